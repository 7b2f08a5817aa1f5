"""The advisor: the estimator and the re-plan trigger of a receding-horizon controller.

Each message updates the state estimate. When the trigger fires, the rest of the race is planned
again from that estimate. There is no socket or wall clock, so equal messages give equal plans.
"""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from strategist.live.checkpoint import CheckpointCodec
from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.history import MAX_ROWS
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.setpoints import SetpointHistory
from strategist.live.estimation.tracker import Tracker
from strategist.live.explain import cause
from strategist.live.ingest.cloning import clone
from strategist.live.ingest.manual_entry import PendingEntries, contradicts
from strategist.live.ingest.race_control import RaceControlLog, describe
from strategist.live.ingest.rewind import RewindBuffer
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.live.ingest.time_sync import TimeAligner
from strategist.live.request import PlanRequest, solve_request
from strategist.live.snapshot import RaceSnapshot
from strategist.live.trigger import ReplanTrigger, TriggerState
from strategist.model.race import Race
from strategist.race.inputs import Solver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.inbound import (
    Control,
    FlagControl,
    PenaltyControl,
    PitCallControl,
    StateControl,
    Telemetry,
)
from telemetry.messages.plan import Notice, Plan
from telemetry.messages.status import CallRow, Contingency, History, State

if TYPE_CHECKING:
    from strategist.race.planner import Planner


_MAX_IDS = 10_000
# The most that a control's date may lead the race time while the car is silent, and a sample that
# arrives after it. A control dated further ahead is re-dated to the present.
_MAX_LEAD_SILENT_S = 3600.0
_MAX_LEAD_LIVE_S = 900.0
# A control dated within this of the race time describes the present.
_PRESENT_S = 30.0
_PRESUMED = Notice(
    code="stop_presumed",
    text="The car is taken to be in the box, as called. If it stayed out, box this lap.",
)


class Outcome(NamedTuple):
    due: bool
    """The message calls for a new plan."""
    refused: str | None = None
    """Why it was not used, in a few fixed words."""


@dataclass
class _AdvisorState:
    """What the advisor keeps besides the estimator and its inputs."""

    plan: Plan | None = None
    contingency: Contingency | None = None
    calls: list[CallRow] = field(default_factory=list)
    ids: dict[str, None] = field(default_factory=dict)
    early_controls: list[Control] = field(default_factory=list)
    """Controls that came before the first sample, and so before any race time."""
    last_control_s: float | None = None
    """The time of the latest control since the newest sample; it may be later than the sample."""
    pending_entries: PendingEntries = field(default_factory=PendingEntries)
    unanswered: dict[str, tuple[float, str]] = field(default_factory=dict)
    """The time and description of the last control of each type that no plan has yet answered."""
    trigger: ReplanTrigger = field(default_factory=ReplanTrigger)
    plan_pending: bool = False


@dataclass(frozen=True)
class _AdvisorCheckpoint:
    aligner: TimeAligner
    race_control: RaceControlLog
    setpoints: SetpointHistory
    buffer: tuple[Tracker, list[Sample]]
    state: _AdvisorState


_CODEC = CheckpointCodec(_AdvisorCheckpoint)


class LiveAdvisor:
    """Follows one car through one race.

    `advise` does everything. A caller that solves elsewhere uses its four parts instead:
    `accept`, `request`, `solve_request` and `adopt`. Only `accept` and `adopt` change anything.
    """

    def __init__(self, race: Race, library: LapLibrary, solver: Solver = "misocp") -> None:
        self.race, self.library, self.solver = race, library, solver
        self._ctx = EstimatorContext(ProcessModel(race, library))
        self._aligner = TimeAligner(self._ctx.model.typical.time)
        self._buffer = RewindBuffer(self._stepper(), Tracker.on_the_grid(self._ctx), [])
        self._state = _AdvisorState()

    @cached_property
    def planner(self) -> "Planner":
        # Imported here, so that a process which only follows the feed loads no solver.
        from strategist.race.planner import Planner

        return Planner(self.race, self.library)

    @property
    def plan(self) -> Plan | None:
        """The standing plan: the last one adopted."""
        return self._state.plan

    @property
    def t_s(self) -> float:
        """The race time: that of the newest sample, or of a later control."""
        last = self._buffer.latest.newest
        sample_s = last.t_s if last else 0.0
        near_s = self._ctx.race_control.last_s(sample_s + self._slack_s)
        return max(sample_s, near_s, self._state.last_control_s or 0.0, 0.0)

    @property
    def _slack_s(self) -> float:
        """How far a valid time may lead the newest sample: one period, up to half a lap."""
        return min(self._aligner.gap_s, self._aligner.lap_s / 2)

    def advise(self, message: Telemetry | Control) -> Plan | None:
        """Takes a message, and gives a new plan if it calls for one."""
        request = self.request() if self.accept(message).due else None
        if request is None:
            return None
        plan = solve_request(self.planner, request, self.solver)
        self.adopt(plan)
        return plan

    def accept(self, message: Telemetry | Control) -> Outcome:
        if isinstance(message, Telemetry):
            outcome = self._accept_telemetry(message)
        else:
            outcome = self._accept_control(message)
        if outcome.due:
            self._state.trigger.due_s, self._state.plan_pending = self.t_s, True
        return outcome

    def request(self) -> PlanRequest | None:
        """The planning problem for the current state estimate; None before the first sample."""
        snapshot, standing = self._snapshot(), self.plan
        if snapshot is None:
            return None
        tracker, inputs = snapshot.tracker, snapshot.inputs
        notices = snapshot.alarms() + self._state.pending_entries.alarms(self.t_s)
        if tracker.stop and tracker.stop.presumed and tracker.last and not tracker.last.in_pit:
            notices.append(_PRESUMED)
        request = PlanRequest(inputs, tracker.parameters.estimates, tuple(notices))
        if standing is None:
            return request
        unanswered = [text for _, text in sorted(self._state.unanswered.values())]
        why = cause(standing, tracker, inputs, unanswered)
        return replace(request, call=standing.pit_lap, cause=why)

    def adopt(self, plan: Plan) -> None:
        """Makes `plan` the standing one, as from the race time that it was made for."""
        state, ctx = self._state, self._ctx
        green = self.race.flags.caution(ctx.race_control.before(plan.t_s + 1e-6).flag) is None
        stops = self._buffer.up_to_date().history.stops
        left_box = bool(stops) and stops[-1].lap == plan.laps_completed
        from_box = plan.current_stop is not None or plan.laps_completed == 0 or left_box
        ctx.setpoints.add(plan, green, from_box)
        ctx.setpoints.prune(self._buffer.since_s)
        self._buffer.invalidate(plan.t_s)
        if plan.reason is not None or state.plan is None:
            lap, reason = plan.laps_completed, plan.reason or "The first plan."
            row = CallRow(t_s=plan.t_s, lap=lap, pit_lap=plan.pit_lap, reason=reason)
            state.calls = [*state.calls[1 - MAX_ROWS :], row]
        state.unanswered = {k: item for k, item in state.unanswered.items() if item[0] > plan.t_s}
        state.plan, state.plan_pending = plan, plan.t_s < state.trigger.due_s and not plan.finished

    def what_if(self, controls: Iterable[Control]) -> PlanRequest | None:
        """The planning problem as it would be after these messages. The advisor is unchanged."""
        twin, ctx = copy(self), self._ctx
        twin._ctx = EstimatorContext(ctx.model, clone(ctx.race_control), ctx.setpoints)
        twin._buffer = self._buffer.fork(twin._stepper())
        twin._state = replace(clone(self._state), ids={}, unanswered={})
        for control in controls:
            twin.accept(control)
        return twin.request()

    def contingency(self) -> PlanRequest | None:
        """The planning problem if a safety car came now; None unless racing under green."""
        snapshot = self._snapshot()
        if snapshot is None or snapshot.finished or snapshot.inputs.conditions.flag != "green":
            return None
        return None if snapshot.tracker.stop else self.what_if([FlagControl(flag="sc")])

    def adopt_contingency(self, plan: Plan) -> None:
        stint = plan.stints[0] if plan.stints and plan.pit_lap is not None else None
        ends_s = plan.t_s + self.race.flags.sc.usual_length
        self._state.contingency = Contingency(
            laps_completed=plan.laps_completed,
            pit_lap=plan.pit_lap,
            stop_in_caution=stint is not None and stint.start_s + stint.drive_s < ends_s,
            charge_s=stint.charge_s if stint else 0.0,
            soe_leave_pct=stint.soe_leave_pct if stint else None,
            total_laps=plan.total_laps,
        )

    def state(self) -> State | None:
        snapshot, state = self._snapshot(), self._state
        if snapshot is None:
            return None
        status, contingency = snapshot.state(), state.contingency
        holds = contingency and contingency.laps_completed == status.lap and status.flag == "green"
        update = {
            "if_safety_car": contingency if holds and status.place != "box" else None,
            "alarms": status.alarms + state.pending_entries.alarms(self.t_s),
            "plan_pending": state.plan_pending,
            "control_ids": list(state.ids)[-16:],
        }
        return status.model_copy(update=update)

    def history(self) -> History:
        tracker, snapshot = self._buffer.up_to_date(), self._snapshot()
        last_lap = snapshot.inputs.car.laps_completed if snapshot else 0
        stopped = {stop.lap for stop in tracker.history.stops}
        if tracker.stop and not tracker.stop.presumed:
            stopped.add(tracker.stop.lap)
        laps = [
            row.model_copy(update={"pitted": True}) if row.lap in stopped else row
            for row in tracker.history.laps
            if row.lap <= last_lap
        ]
        return History(laps=laps, stops=tracker.history.stops, calls=self._state.calls)

    def checkpoint(self) -> dict[str, Any]:
        """Everything, as strict JSON. An advisor restored from it goes on exactly as this one."""
        log, setpoints, buffer = self._ctx.race_control, self._ctx.setpoints, self._buffer.saved()
        return _CODEC.dump(_AdvisorCheckpoint(self._aligner, log, setpoints, buffer, self._state))

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Raises ValueError, and changes nothing, if it is not a checkpoint of this layout."""
        saved = _CODEC.load(checkpoint)
        self._ctx = EstimatorContext(self._ctx.model, saved.race_control, saved.setpoints)
        self._buffer = RewindBuffer(self._stepper(), *saved.buffer)
        self._aligner, self._state = saved.aligner, saved.state

    def _stepper(self) -> Callable[[Tracker, Sample], None]:
        return partial(Tracker.step, ctx=self._ctx)

    def _snapshot(self) -> RaceSnapshot | None:
        tracker = self._buffer.up_to_date()
        return RaceSnapshot(tracker, self._ctx, self.t_s, self.plan) if tracker.last else None

    def _accept_telemetry(self, message: Telemetry) -> Outcome:
        # `last` is cleared whenever the estimate's past is rewritten, which forces a new plan.
        buffer, state, last = self._buffer, self._state, self._buffer.latest.newest
        before_s, previous = self.t_s, self._aligner.newest
        samples, refused, retract_after_s = self._aligner.align(message, before_s)
        advanced = self._aligner.newest if self._aligner.newest is not previous else None
        if retract_after_s is not None:
            buffer.retract(retract_after_s)
            last = None
        if advanced and self._withdraw_typed_ahead(advanced.t_s):
            last = None
        for sample in samples:
            if state.pending_entries.reinstate(buffer, sample.t_s):
                last = None
            refused = buffer.add(sample)
        if advanced:
            self._sync_to_telemetry(advanced.t_s)
        tracker, newest = buffer.latest, buffer.latest.newest
        if self.t_s < before_s:
            last = None
        if newest is None or newest is last or refused:
            return Outcome(False, refused)
        if state.early_controls:
            self._apply_early_controls()
            self._sync_to_telemetry(newest.t_s)
        if tracker.skipped and last is not None:
            return Outcome(False)
        due = state.trigger.is_due(tracker, self._ctx, state.plan, newest.t_s)
        if state.plan is not None and state.plan.finished and newest.t_s >= state.plan.t_s:
            return Outcome(False)
        # A sample that follows a long silence always triggers a plan.
        return Outcome(due or last is None or newest.t_s - last.t_s > 4 * DENSE_S)

    def _withdraw_typed_ahead(self, sample_s: float) -> bool:
        """Withdraws any typed states that are well ahead of the car, and returns True if so."""
        until_s = sample_s + max(self._slack_s, DENSE_S)
        ahead = self._buffer.withdraw_typed(lambda typed: typed.t_s > until_s)
        if ahead:
            self._state.pending_entries.hold(ahead, sample_s)
        self._state.pending_entries.undated_s = None
        return bool(ahead)

    def _sync_to_telemetry(self, sample_s: float) -> None:
        """Returns the race time to a new sample's, after any dead reckoning to a control's date.

        Plausible controls keep their dates, which are right if the samples are a backlog.
        """
        self._ctx.race_control.bring_forward(sample_s + _MAX_LEAD_LIVE_S, sample_s)
        self._state.last_control_s = None
        for kind, (t_s, text) in self._state.unanswered.items():
            self._state.unanswered[kind] = min(t_s, self.t_s), text

    def _accept_control(self, control: Control) -> Outcome:
        state, tracker = self._state, self._buffer.up_to_date()
        if control.id is not None and control.id in state.ids:
            return Outcome(False, "duplicate")
        if isinstance(control, PitCallControl) and (control.lap or 1e9) <= tracker.counter.laps:
            return Outcome(False, "pit call for a lap that is over")
        if control.id is not None:
            state.ids[control.id] = None
            if len(state.ids) > _MAX_IDS:
                del state.ids[next(iter(state.ids))]
        if isinstance(control, StateControl):
            self._apply_typed_state(control)
        elif tracker.last is None:
            state.early_controls = [*state.early_controls[-MAX_ROWS:], control]
            return Outcome(False)
        else:
            self._apply(control)
        latest = self._ctx.race_control.latest_of_type(control)
        state.unanswered[control.type] = self.t_s, describe(latest)
        return Outcome(True)

    def _plausible_time_s(self, control: Control) -> float | None:
        """The control's own time, unless that is too far ahead to be right."""
        stopped = self._ctx.race_control.latest.flag == "red"
        far = control.t_s is not None and control.t_s > self.t_s + _MAX_LEAD_SILENT_S
        return None if far and not stopped else control.t_s

    def _apply(self, control: Control) -> None:
        log, now_s, t_s = self._ctx.race_control, self.t_s, self._plausible_time_s(control)
        if t_s is None:
            t_s = now_s
        if abs(t_s - now_s) <= _PRESENT_S and not isinstance(control, PenaltyControl):
            # A control for the present overrides those of its type that were dated ahead.
            after_s = now_s if control.t_s is None else now_s + 2 * _PRESENT_S
            log.bring_forward(after_s, t_s, control.type)
        log.add(t_s, control)
        self._buffer.invalidate(t_s)
        self._state.last_control_s = max(now_s, t_s)

    def _apply_early_controls(self) -> None:
        for control in self._state.early_controls:
            self._apply(control)
        self._state.early_controls.clear()

    def _apply_typed_state(self, control: StateControl) -> None:
        mistyped = self._buffer.withdraw_typed(lambda typed: contradicts(control, typed))
        entries, tracker = self._state.pending_entries, self._buffer.up_to_date()
        entries.correct(control)
        last = tracker.newest
        if mistyped and (self._state.last_control_s or 0.0) >= mistyped[0].t_s:
            self._state.last_control_s = None
        t_s = self._plausible_time_s(control) if last else control.t_s
        if t_s is None:
            t_s = tracker.reckoned_s(control.lap, self._ctx, self.t_s)
            entries.undated_s = min(t_s, entries.undated_s or t_s)
        t_s, seq = (max(t_s, last.t_s), last.seq + 1) if last else (t_s, 0)
        values = control.soe_pct, control.battery_c, control.motor_c
        self._buffer.add(Sample(t_s, seq, control.lap, *values, origin="typed"))
        self._apply_early_controls()
        self._state.trigger.previous = TriggerState.of(self._buffer.latest, self._ctx)
