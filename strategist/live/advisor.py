"""The advisor: the estimator and the re-plan trigger of a receding-horizon controller.

Each message updates the state estimate. When the trigger fires, the rest of the race is planned
again from that estimate. There is no socket or wall clock, so equal messages give equal plans.
"""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from strategist.field.standings import standings
from strategist.field.state import FieldState
from strategist.live.checkpoint import CheckpointCodec
from strategist.live.estimation.history import MAX_ROWS
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.setpoints import Handover
from strategist.live.explain import cause
from strategist.live.ingest.cloning import clone
from strategist.live.ingest.ledger import ControlLedger
from strategist.live.ingest.race_control import describe, describe_in_full
from strategist.live.pipeline import Outcome, Pipeline, PipelineCheckpoint
from strategist.live.request import PlanRequest, solve_request
from strategist.live.snapshot import RaceSnapshot
from strategist.live.timing.alarms import timing_alarms
from strategist.live.timing.follower import TimingFollower
from strategist.live.timing.our_car import our_car
from strategist.live.undo import Logged, UndoLog
from strategist.model.race import Race
from strategist.race.inputs import Solver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.inbound import Control, FlagControl, Telemetry, UndoControl
from telemetry.messages.plan import Notice, Plan
from telemetry.messages.standings import Standings
from telemetry.messages.status import CallRow, Contingency, History, State
from telemetry.messages.timing import ClockTiming, Inbound, TimingMessage

if TYPE_CHECKING:
    from strategist.race.planner import Planner


_PRESUMED = Notice(
    code="stop_presumed",
    text="The car is taken to be in the box, as called. If it stayed out, box this lap.",
)


@dataclass
class _AdvisorState:
    """What was said and answered, which an undo does not roll back."""

    plan: Plan | None = None
    calls: list[CallRow] = field(default_factory=list)
    ledger: ControlLedger = field(default_factory=ControlLedger)
    unanswered: dict[str, tuple[float, str]] = field(default_factory=dict)
    """The time and description of the last control of each type that no plan has yet answered."""
    plan_pending: bool = False


@dataclass(frozen=True)
class _AdvisorCheckpoint(PipelineCheckpoint):
    """The pipeline at its oldest savepoint, and the inputs that bring it up to date."""

    inputs: list[Logged]
    advisor: _AdvisorState
    timing: TimingFollower


_CODEC = CheckpointCodec(_AdvisorCheckpoint)


class LiveAdvisor:
    """Follows one car through one race.

    `advise` does everything. A caller that solves elsewhere uses its four parts instead:
    `accept`, `request`, `solve_request` and `adopt`. Only `accept` and `adopt` change anything.
    """

    def __init__(self, race: Race, library: LapLibrary, solver: Solver = "misocp") -> None:
        self.race, self.library, self.solver = race, library, solver
        self._model = ProcessModel(race, library)
        self._log = UndoLog(Pipeline(self._model))
        self._state, self._timing = _AdvisorState(), TimingFollower()

    @cached_property
    def planner(self) -> "Planner":
        # Imported here, so that a process which only follows the feed loads no solver.
        from strategist.race.planner import Planner

        planner = Planner(self.race, self.library)
        planner.prepare()
        return planner

    @property
    def plan(self) -> Plan | None:
        """The standing plan: the last one adopted."""
        return self._state.plan

    @property
    def t_s(self) -> float:
        """The race time: that of the newest sample, or of a later control."""
        return self._pipeline.t_s

    @property
    def field(self) -> FieldState:
        return self._timing.state

    @property
    def _pipeline(self) -> Pipeline:
        return self._log.pipeline

    def advise(self, message: Inbound) -> Plan | None:
        """Takes a message, and gives a new plan if it calls for one."""
        request = self.request() if self.accept(message).due else None
        if request is None:
            return None
        plan = solve_request(self.planner, request, self.solver)
        self.adopt(plan)
        return plan

    def accept(self, message: Inbound) -> Outcome:
        state = self._state
        if isinstance(message, Telemetry):
            outcome = self._log.apply(message)
        elif isinstance(message, TimingMessage):
            outcome = Outcome(False, self._timing.accept(message))
        else:
            refused = state.ledger.bar(message)
            outcome = Outcome(False, refused) if refused else self._accept_control(message)
            state.ledger.note(message, outcome.refused)
        # The whole field is looked at once a second, and not at each car's crossing.
        if isinstance(message, (Telemetry, ClockTiming)) and self._follow_timing():
            outcome = outcome._replace(due=True)
        for kind, (t_s, text) in state.unanswered.items():
            state.unanswered[kind] = min(t_s, self.t_s), text  # The race time may have gone back.
        state.plan_pending |= outcome.due
        return outcome

    def target_of(self, undo: UndoControl) -> Control | None:
        """The control that `undo` would withdraw, if there is one."""
        return None if self._state.ledger.is_withdrawn(undo.of) else self._log.find(undo.of)

    def request(self) -> PlanRequest | None:
        """The planning problem for the current state estimate; None before the first sample."""
        snapshot, standing = self._pipeline.snapshot(), self.plan
        if snapshot is None:
            return None
        tracker, inputs = snapshot.tracker, snapshot.inputs
        notices = snapshot.alarms() + self._alarms(snapshot)
        if tracker.stop and tracker.stop.presumed and tracker.last and not tracker.last.in_pit:
            notices.append(_PRESUMED)
        request = PlanRequest(inputs, tracker.parameters.estimates, tuple(notices))
        if standing is None:
            return request
        unanswered = sorted(self._state.unanswered.values(), key=itemgetter(0))
        why = cause(standing, tracker, inputs, [text for _, text in unanswered])
        return replace(request, call=standing.pit_lap, cause=why)

    def adopt(self, plan: Plan) -> None:
        """Makes `plan` the standing one, as from the race time that it was made for."""
        state = self._state
        # The pipeline needs only the first stop, and the undo log keeps what it is given.
        self._log.apply(plan.model_copy(update={"stints": plan.stints[:2], "forecast": []}))
        if self.race.drivers.names:
            self._log.apply(Handover(plan.t_s, plan.next_driver, plan.current_stop is not None))
        if plan.reason is not None or state.plan is None:
            lap, reason = plan.laps_completed, plan.reason or "The first plan."
            row = CallRow(t_s=plan.t_s, lap=lap, pit_lap=plan.pit_lap, reason=reason)
            state.calls = [*state.calls[1 - MAX_ROWS :], row]
        state.unanswered = {k: item for k, item in state.unanswered.items() if item[0] > plan.t_s}
        state.plan, state.plan_pending = plan, plan.t_s < self._pipeline.due_s and not plan.finished

    def what_if(self, controls: Iterable[Control]) -> PlanRequest | None:
        """The planning problem as it would be after these messages. The advisor is unchanged."""
        twin, refusals = copy(self), []
        twin._log, twin._state = self._log.fork(), replace(clone(self._state), unanswered={})
        for control in controls:
            if refused := twin._accept_control(control).refused:
                refusals.append(Notice(code="refused", text=f"Left out: {refused}."))
        request = twin.request()
        return request and replace(request, alarms=(*request.alarms, *refusals))

    def contingency(self) -> PlanRequest | None:
        """The planning problem if a safety car came now; None unless racing under green."""
        snapshot = self._pipeline.snapshot()
        if snapshot is None or snapshot.finished or snapshot.inputs.conditions.flag != "green":
            return None
        return None if snapshot.tracker.stop else self.what_if([FlagControl(flag="sc")])

    def adopt_contingency(self, plan: Plan) -> None:
        stint = plan.stints[0] if plan.stints and plan.pit_lap is not None else None
        ends_s = plan.t_s + self.race.flags.sc.usual_length
        contingency = Contingency(
            laps_completed=plan.laps_completed,
            pit_lap=plan.pit_lap,
            stop_in_caution=stint is not None and stint.start_s + stint.drive_s < ends_s,
            charge_s=stint.charge_s if stint else 0.0,
            soe_leave_pct=stint.soe_leave_pct if stint else None,
            total_laps=plan.total_laps,
            driver=plan.next_driver,
            queues=plan.queue is not None,
        )
        self._log.apply(contingency)

    def state(self) -> State | None:
        snapshot, state = self._pipeline.snapshot(), self._state
        if snapshot is None:
            return None
        status, contingency = snapshot.state(), self._pipeline.contingency
        holds = contingency and contingency.laps_completed == status.lap and status.flag == "green"
        update = {
            "if_safety_car": contingency if holds and status.place != "box" else None,
            "alarms": status.alarms + self._alarms(snapshot),
            "plan_pending": state.plan_pending,
            "control_ids": state.ledger.confirmed,
            "controls": self._pipeline.controls.copy(),
            "controls_refused": state.ledger.refused.copy(),
        }
        return status.model_copy(update=update)

    def history(self) -> History:
        tracker, snapshot = self._pipeline.tracker, self._pipeline.snapshot()
        last_lap = snapshot.inputs.car.laps_completed if snapshot else 0
        stopped = {stop.lap for stop in tracker.history.stops}
        if tracker.stop and not tracker.stop.presumed:
            stopped.add(tracker.stop.lap)
        laps = [
            row.model_copy(update={"pitted": True}) if row.lap in stopped else row
            for row in tracker.history.laps
            if row.lap <= last_lap
        ]
        return History(
            laps=laps, stops=snapshot.stops() if snapshot else [], calls=self._state.calls
        )

    def standings(self) -> Standings | None:
        """None until live timing has named a car."""
        if not self.field.cars:
            return None
        event, timing = self.race.event, self._timing
        ours = our_car(timing, self._pipeline.snapshot(), self.plan, self._model)
        end_s = self._pipeline.race_control.latest.end_s
        if end_s is not None and timing.sync.in_step:
            end_s += timing.sync.offset_s
        elif event.finish == "laps" or not timing.sync.in_step:
            end_s = self.field.clock.end_s
        if event.finish == "laps":
            return standings(self.field, ours, end_s, event.laps)
        return standings(self.field, ours, end_s or event.duration)

    def checkpoint(self) -> dict[str, Any]:
        """Everything, as strict JSON. An advisor restored from it goes on exactly as this one."""
        oldest, inputs = self._log.saved()
        parts = vars(oldest.saved())
        saved = _AdvisorCheckpoint(**parts, inputs=inputs, advisor=self._state, timing=self._timing)
        return _CODEC.dump(saved)

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Raises ValueError, and changes nothing, if it is not a checkpoint of this layout."""
        saved = _CODEC.load(checkpoint)
        self._log, self._state = UndoLog(Pipeline(self._model, saved), saved.inputs), saved.advisor
        self._timing = saved.timing

    def _alarms(self, snapshot: RaceSnapshot) -> list[Notice]:
        return self._pipeline.alarms() + timing_alarms(self._timing, snapshot, self.race)

    def _follow_timing(self) -> bool:
        """Returns whether a plan is due."""
        due = False
        for report in self._timing.reports(self._pipeline, self._model):
            if self._log.apply(report).due:
                due = True
                if control := report.control:
                    self._await_answer(control.type, describe(control))
        return due

    def _accept_control(self, control: Control) -> Outcome:
        if isinstance(control, UndoControl):
            return self._undo(control)
        outcome = self._log.apply(self._state.ledger.named(control))
        if outcome.due:
            latest = self._pipeline.race_control.latest_of_type(control)
            self._await_answer(control.type, describe(latest))
        return outcome

    def _undo(self, undo: UndoControl) -> Outcome:
        state, control = self._state, self.target_of(undo)
        refused = state.ledger.note_undo(undo, found=control is not None)
        if control is None:
            return Outcome(False, refused)
        self._log.withdraw(undo)
        now = {"t_s": self.t_s}
        state.calls = [c.model_copy(update=now) if c.t_s > self.t_s else c for c in state.calls]
        state.unanswered.pop(control.type, None)
        if self._pipeline.tracker.last is None:
            state.plan = None  # Nothing is known of the car.
        else:
            self._await_answer(undo.type, f"{describe_in_full(control)} withdrawn")
        return Outcome(True)

    def _await_answer(self, kind: str, text: str) -> None:
        self._state.unanswered.pop(kind, None)
        self._state.unanswered[kind] = self.t_s, text
