"""What the worker solves next: a plan that is due, else a what-if, else the safety-car call.

Each request is for the state as it is when the worker comes free, so a backlog costs one plan and
not one for each lap in it. What-ifs and the safety-car call use the quicker dynamic program,
because a solve cannot be interrupted and a lap may end meanwhile.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Callable

from strategist.live.request import PlanRequest
from strategist.model.errors import SolverError
from strategist.service.recovery import JournalledSession
from strategist.service.worker import Worker
from telemetry.messages.codec import Refusal
from telemetry.messages.inbound import WhatIfRequest
from telemetry.messages.plan import Notice, Plan
from telemetry.messages.status import WhatIfReply

log = logging.getLogger("pitwall")

MAX_WHAT_IFS = 8

_RETRY_S = 2.0
# If the race moves on this far during one solve, a backlog is being read; and if it moves less
# than that between two ticks, the backlog has ended.
_BEHIND_S = 10.0
_CAUGHT_UP_S = 2.0


class Scheduler:
    def __init__(
        self,
        journalled: JournalledSession,
        worker: Worker,
        on_plan: Callable[[Plan], None],
        on_reply: Callable[[WhatIfReply], None],
    ) -> None:
        self._journalled, self._worker = journalled, worker
        self._on_plan, self._on_reply = on_plan, on_reply
        self._what_ifs: deque[WhatIfRequest] = deque()
        self._contingency_due = True
        self._behind, self._ticked_s = False, 0.0
        self._work, self._progress = asyncio.Event(), asyncio.Event()
        self.fault: str | None = None
        """Why no plan can be had."""

    async def run(self) -> None:
        while True:
            self._work.clear()
            try:
                await self._worker.start(warm_up=not self._journalled.session.plan_due)
                self._progress.set()
                await self._next()
            except Exception as error:
                if (fault := str(error) or repr(error)) != self.fault:
                    log.exception("no new plan")
                self.fault = fault
                self._progress.set()
                await asyncio.sleep(_RETRY_S)

    def ask(self, question: WhatIfRequest) -> None:
        if len(self._what_ifs) >= MAX_WHAT_IFS:
            raise Refusal("too_fast", f"{MAX_WHAT_IFS} what-ifs are waiting; ask again")
        self._what_ifs.append(question)
        self._work.set()

    def notify(self) -> None:
        """Messages have been applied."""
        self._progress.set()
        if self._journalled.session.plan_due:
            self._work.set()

    def tick(self) -> None:
        """Replaces a worker that died idle, and plans for the end of a backlog."""
        session = self._journalled.session
        if self._behind and session.advisor.t_s - self._ticked_s < _CAUGHT_UP_S:
            self._behind = False
            session.plan_again()
        self._ticked_s = session.advisor.t_s
        if session.plan_due or not self._worker.ready:
            self._work.set()

    async def settled(self, received: Callable[[], int]) -> None:
        while True:
            session = self._journalled.session
            idle = self._worker.ready and not session.plan_due
            if session.stats.received >= received() and (idle or self.fault):
                return
            self._progress.clear()
            await self._progress.wait()

    async def _next(self) -> None:
        if self._journalled.session.plan_due:
            await self._plan()
        elif self._what_ifs:
            self._on_reply(await self._what_if(self._what_ifs.popleft()))
        elif self._contingency_due:
            await self._contingency()
        else:
            self.fault = None
            await self._work.wait()

    async def _plan(self) -> None:
        session = self._journalled.session
        after, t_s, request = session.stats.messages, session.advisor.t_s, session.advisor.request()
        if request is None:
            session.stats.planned_after = after
            return
        plan = await self._answer(request)
        if session is not self._journalled.session or session.stats.withdrawn_after > after:
            return  # A new race has begun meanwhile, or a control has been withdrawn.
        self._journalled.adopt(plan, after)
        self.fault, self._contingency_due = None, True
        self._behind = session.advisor.t_s - t_s > _BEHIND_S
        self._on_plan(plan)

    async def _answer(self, request: PlanRequest) -> Plan:
        try:
            return await self._worker.solve(request)
        except SolverError as error:
            plan = await self._worker.solve(request, "dp")
            log.warning("%s; the dynamic program answered", error)
            notice = Notice(code="fallback", text=f"The dynamic program answered: {error}.")
            return plan.model_copy(update={"warnings": [*plan.warnings, notice]})

    async def _what_if(self, question: WhatIfRequest) -> WhatIfReply:
        request = self._journalled.session.advisor.what_if(question.controls)
        if request is None:
            return WhatIfReply(id=question.id, error="no telemetry has come yet")
        try:
            return WhatIfReply(id=question.id, plan=await self._worker.solve(request, "dp"))
        except SolverError as error:
            return WhatIfReply(id=question.id, error=str(error))

    async def _contingency(self) -> None:
        self._contingency_due, advisor = False, self._journalled.session.advisor
        if request := advisor.contingency():
            try:
                advisor.adopt_contingency(await self._worker.solve(request, "dp"))
            except SolverError as error:
                log.warning("no call for a safety car: %s", error)
