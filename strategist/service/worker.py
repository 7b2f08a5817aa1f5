"""Solves in a process of its own.

SCIP holds the interpreter's lock, so in a thread it would stop the feed; and a solver that
crashes or hangs must not take the daemon with it. The two ends exchange pickles over the
worker's standard input and output. That input ends when the daemon does, however it dies, and
so does the worker.
"""

import asyncio
import contextlib
import ctypes
import gc
import os
import pickle
import subprocess
import sys
import traceback
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from strategist.live.advisor import LiveAdvisor
from strategist.live.request import PlanRequest, solve_request
from strategist.model.errors import SolverError
from strategist.model.race import Race
from strategist.race.inputs import CarState, Solver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.inbound import Telemetry
from telemetry.messages.plan import Plan

if TYPE_CHECKING:
    from strategist.race.planner import Planner

_START_S = 120.0


class Worker:
    """Solves one request at a time. A process that dies, or outlasts `timeout_s`, is replaced."""

    def __init__(
        self, race: Race, library: LapLibrary, solver: Solver, deadline_s: float | None = None
    ) -> None:
        self._setup = (race, library, solver)
        self._solver, self._deadline_s = solver, deadline_s
        self.timeout_s = 20.0
        self._started = False
        self.process: subprocess.Popen[bytes] | None = None

    @property
    def ready(self) -> bool:
        return self._started and self.process is not None and self.process.poll() is None

    async def start(self, warm_up: bool = False) -> None:
        """Starts the process unless it is ready. A warm-up makes the first answer a quick one."""
        if self.ready:
            return
        self.stop()
        # Idle BLAS threads spin, and the problems are too small to gain from them.
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        self.process = subprocess.Popen(  # noqa: ASYNC220 (Windows' selector loop has no other way)
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | threads | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,  # Ctrl-C is for the daemon, which then stops this.
        )
        await self._ask((*self._setup, warm_up), _START_S)
        self._started = True

    def stop(self) -> None:
        self._started = False
        if self.process:
            with contextlib.suppress(OSError), self.process:
                self.process.kill()
            self.process = None

    async def solve(self, request: PlanRequest, solver: Solver | None = None) -> Plan:
        await self.start()
        question = (request, solver or self._solver, self._deadline_s)
        plan: Plan = await self._ask(question, self.timeout_s)
        return plan

    async def _ask(self, question: object, timeout_s: float) -> Any:
        assert self.process
        try:
            async with asyncio.timeout(timeout_s):
                reply = await asyncio.to_thread(_exchange, self.process, question)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            self.stop()
            hung = isinstance(error, TimeoutError)
            cause = f"gave no answer in {timeout_s:g} s" if hung else "died"
            raise SolverError(f"the solver's process {cause}") from None
        if isinstance(reply, SolverError):
            raise reply
        return reply


def _exchange(process: "subprocess.Popen[bytes]", question: object) -> Any:
    assert process.stdin and process.stdout
    process.stdin.write(pickle.dumps(question))
    process.stdin.flush()
    return pickle.load(process.stdout)


def _serve() -> None:
    # Solvers print. Whatever they print goes to standard error, and not among the replies.
    questions, replies = os.fdopen(0, "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    planner = None
    while questions.peek(1):
        question = pickle.load(questions)
        reply: Plan | SolverError | None = None
        try:
            if planner is None:
                planner = _planner(*question)
            else:
                reply = solve_request(planner, *question)
        except Exception as error:  # noqa: BLE001 (the daemon decides what follows a failure)
            reply = SolverError(f"the solver failed: {error!r}")
            reply.add_note(traceback.format_exc())
        pickle.dump(reply, replies)
        replies.flush()
        _return_free_memory()


def _planner(race: Race, library: LapLibrary, solver: Solver, warm_up: bool) -> "Planner":
    advisor = LiveAdvisor(race, library)
    planner = advisor.planner
    # A full collection that walks the libraries' objects would add its time to some lap's plan.
    gc.freeze()
    if warm_up:
        # Real requests may still succeed if this one fails.
        with contextlib.suppress(Exception):
            _warm_up(advisor, solver)
    return planner


def _warm_up(advisor: LiveAdvisor, solver: Solver) -> None:
    """Plans from the grid, which builds the cost tables that a race starts with."""
    grid = CarState.on_the_grid(advisor.race)
    advisor.accept(Telemetry.model_validate(asdict(grid) | {"lap": 0}))
    if request := advisor.request():
        advisor.planner.plan(request.inputs, solver, deadline_s=2.0)


def _return_free_memory() -> None:
    """A plan leaves megabytes in reference cycles, and glibc keeps what is freed unless asked."""
    gc.collect()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


if __name__ == "__main__":
    _serve()
