"""Runs a recording through the advisor, to give the plans that the pit wall would have seen."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from replay.debrief import Debrief, DebriefRecorder
from replay.sources import PlanPublished, PlanRequested, Recording
from replay.violations import ViolationMonitor
from strategist.live.advisor import LiveAdvisor
from strategist.live.request import PlanRequest, solve_request
from strategist.model.units import clock
from strategist.race.inputs import Solver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.inbound import Telemetry
from telemetry.messages.plan import Plan
from telemetry.messages.timing import Inbound

Played = Inbound | Plan

_COOL_DOWN_S = 600.0


class Replay:
    """Iterating gives each message and each plan, once `advisor` has taken it in.

    With no `solver`, each plan is made by the solver that made it in the journal, or else by the
    MISOCP.
    """

    def __init__(
        self, recording: Recording, library: LapLibrary, solver: Solver | None = None
    ) -> None:
        self.recording, self.library, self._solver = recording, library, solver
        self.advisor = LiveAdvisor(recording.race, library)
        self.planner = self.advisor.planner
        self._recorder = DebriefRecorder(self.advisor)
        self._monitor = ViolationMonitor(self.advisor)
        self._refused: Counter[str] = Counter()
        self._plans = 0
        self._unread = {"battery", "motor"}

    def __iter__(self) -> Iterator[Played]:
        advisor, journalled = self.advisor, self.recording.journalled_plans
        request = None
        for event in self.recording.events:
            if isinstance(event, PlanRequested):
                request = advisor.request()
            elif isinstance(event, PlanPublished):
                journalled -= 1
                yield from self._plan(request, event.solver)
            else:
                outcome = advisor.accept(event)
                if outcome.refused:
                    self._refused[outcome.refused] += 1
                elif isinstance(event, Telemetry):
                    self._monitor.check(event)
                    self._unread = {p for p in self._unread if getattr(event, f"{p}_c") is None}
                yield event
                if outcome.due and not journalled:
                    yield from self._plan(advisor.request(), "misocp")

    def debrief(self) -> Debrief:
        """The debrief of the race as far as it has been played."""
        debrief = self._recorder.debrief(self.recording.source != "timing")
        # A temperature that the model carries cannot judge the model.
        judged = (error for error in debrief.predictions if error.quantity not in self._unread)
        return replace(debrief, predictions=tuple(judged))

    def summary(self) -> dict[str, Any]:
        state, history = self.advisor.state(), self.advisor.history()
        simulation = self.recording.simulation
        breaches = simulation.result().breaches if simulation else self._monitor.breaches()
        return {
            "laps": state.lap if state else 0,
            "stops": state.stops_made if state else len(history.stops),
            "plans": self._plans,
            "violations": len({lap for lap, _ in breaches}),
            "source": self.recording.source,
            "estimated": self.recording.caveat is not None,
            "breaches": [{"lap": lap, "what": what} for lap, what in breaches],
            "refused": dict(self._refused),
            "notes": [*self.recording.notes, *self._overrun()],
            "debrief": asdict(self.debrief()),
        }

    def _overrun(self) -> Iterator[str]:
        plan, end_s = self.advisor.plan, self.recording.end_s
        if plan and plan.finished and end_s > plan.finish_s + _COOL_DOWN_S:
            yield (
                f"the race ended at {clock(plan.finish_s)} and the log goes on to {clock(end_s)}; "
                "give its length with --race or --set race.duration"
            )

    def _plan(self, request: PlanRequest | None, solver: Solver) -> Iterator[Plan]:
        if request is None:
            return
        plan = solve_request(self.planner, request, self._solver or solver)
        if caveat := self.recording.caveat:
            plan = plan.model_copy(update={"warnings": [*plan.warnings, caveat]})
        self.advisor.adopt(plan)
        self._recorder.record(request.inputs, plan)
        if simulation := self.recording.simulation:
            simulation.follow(plan)
        self._plans += 1
        yield plan
