"""The path of each input: dated, put in order, applied to the estimator, shown to the trigger."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.history import MAX_ROWS
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.rule_counts import driver_index
from strategist.live.estimation.setpoints import Handover, SetpointHistory
from strategist.live.estimation.state_filter import StateFilter
from strategist.live.estimation.tracker import Tracker
from strategist.live.ingest.cloning import clone
from strategist.live.ingest.manual_entry import PendingEntries, contradicts
from strategist.live.ingest.race_control import RaceControlLog, describe_in_full
from strategist.live.ingest.rewind import RewindBuffer
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.live.ingest.time_sync import Cooling, TimeAligner
from strategist.live.ingest.timing_report import OfficialLap, TimingReport
from strategist.live.snapshot import RaceSnapshot
from strategist.live.trigger import ReplanTrigger, TriggerState
from telemetry.messages.inbound import (
    Control,
    DriverControl,
    PenaltyControl,
    PitCallControl,
    SafetyCarControl,
    StateControl,
    Telemetry,
    UndoControl,
)
from telemetry.messages.plan import Notice, Plan
from telemetry.messages.status import Contingency, ControlRow

# The most that a control's date may lead the race time while the car is silent, and a sample that
# arrives after it. A control dated further ahead is re-dated to the present.
_MAX_LEAD_SILENT_S = 3600.0
_MAX_LEAD_LIVE_S = 900.0
# A control dated within this of the race time describes the present.
_PRESENT_S = 30.0
# Controls listed in `state`: as many as an 80×24 screen shows under the call.
_MAX_LISTED = 6
# A sample that is later than so many laps is not held against the official count again.
_MAX_OFFICIAL_LAPS = 20
# A caution that timing shows before and after a doubt or a silence this short never ended.
_MAX_INTERRUPTION_S = 600.0
_UNKNOWN_DRIVER = "driver who is not in drivers.names"
_NO_DRIVERS = "driver in a race with no drivers.names"

Input = Telemetry | Control | Plan | Handover | Contingency | TimingReport


class Outcome(NamedTuple):
    due: bool
    """The message calls for a new plan."""
    refused: str | None = None
    """Why it was not used, in a few fixed words."""


@dataclass
class _PipelineState:
    """What the pipeline keeps besides the estimator and its inputs."""

    plan: Plan | None = None
    contingency: Contingency | None = None
    controls: list[ControlRow] = field(default_factory=list)
    early_controls: list[Control] = field(default_factory=list)
    """Controls that came before the first sample, and so before any race time."""
    last_control_s: float | None = None
    """The time of the latest control since the newest sample; it may be later than the sample."""
    pending_entries: PendingEntries = field(default_factory=PendingEntries)
    trigger: ReplanTrigger = field(default_factory=ReplanTrigger)


@dataclass(frozen=True)
class PipelineCheckpoint:
    aligner: TimeAligner
    race_control: RaceControlLog
    setpoints: SetpointHistory
    official_laps: list[OfficialLap]
    buffer: tuple[Tracker, list[Sample]]
    state: _PipelineState


def _aligner(model: ProcessModel) -> TimeAligner:
    car, lap = model.race.car, model.typical
    parts: tuple[Cooling, ...] = (
        Cooling.of("battery_c", car.battery, lap.battery_heat, least_k=3.0, charge_heats=True),
        Cooling.of("motor_c", car.motor, lap.motor_heat, least_k=8.0, charge_heats=False),
    )
    charge_pct_per_s = model.charging(model.race.charger.limit_kw, 70.0)[0]
    if swap_s := model.race.swap.time:  # Another pack's temperature says nothing of the time.
        charge_pct_per_s, parts = 100 / swap_s, parts[1:]
    return TimeAligner(lap.time, lap.energy / model.joules_per_pct, charge_pct_per_s, parts)


class Pipeline:
    """A function of the inputs given to `apply`, in order. A person's control has an id."""

    def __init__(self, model: ProcessModel, saved: PipelineCheckpoint | None = None) -> None:
        if saved is None:
            grid = Tracker(StateFilter.on_the_grid(model))
            context = RaceControlLog(), SetpointHistory()
            saved = PipelineCheckpoint(_aligner(model), *context, [], (grid, []), _PipelineState())
        self._ctx = EstimatorContext(
            model, saved.race_control, saved.setpoints, saved.official_laps
        )
        self._buffer = RewindBuffer(self._stepper(), *saved.buffer)
        self._aligner, self._state = saved.aligner, saved.state

    @property
    def t_s(self) -> float:
        """The race time: that of the newest sample, or of a later control."""
        log, t_s = self._ctx.race_control, self.sample_s or 0.0
        if log.entries and log.entries[-1].t_s > t_s:
            t_s = max(t_s, log.last_s(t_s + self._slack_s))
        return max(t_s, self._state.last_control_s or 0.0, 0.0)

    @property
    def sample_s(self) -> float | None:
        """The time of the newest sample."""
        last = self._buffer.latest.newest
        return last.t_s if last else None

    @property
    def _slack_s(self) -> float:
        """How far a valid time may lead the newest sample: one period, up to half a lap."""
        return min(self._aligner.gap_s, self._aligner.lap_s / 2)

    @property
    def due_s(self) -> float:
        """When a plan was last called for."""
        return self._state.trigger.due_s

    @property
    def tracker(self) -> Tracker:
        return self._buffer.up_to_date()

    @property
    def race_control(self) -> RaceControlLog:
        return self._ctx.race_control

    @property
    def contingency(self) -> Contingency | None:
        return self._state.contingency

    @property
    def controls(self) -> list[ControlRow]:
        """The last few controls that stand, the newest first."""
        return self._state.controls

    def alarms(self) -> list[Notice]:
        return self._state.pending_entries.alarms(self.t_s)

    def snapshot(self) -> RaceSnapshot | None:
        tracker, plan = self.tracker, self._state.plan
        return RaceSnapshot(tracker, self._ctx, self.t_s, plan) if tracker.last else None

    def condition(self, control_id: str) -> Control | None:
        """The control with that id, if it is in force or waiting. A typed state is never found."""
        entry = self._ctx.race_control.find(control_id)
        early = (control for control in self._state.early_controls if control.id == control_id)
        return entry.control if entry else next(early, None)

    def apply(self, item: Input) -> Outcome:
        outcome = Outcome(False)
        if isinstance(item, Telemetry):
            outcome = self._accept_telemetry(item)
        elif isinstance(item, Plan):
            self._adopt(item)
        elif isinstance(item, Handover):
            self._ctx.setpoints.add_handover(item)
            self._buffer.invalidate(item.t_s)
        elif isinstance(item, Contingency):
            self._state.contingency = item
        elif isinstance(item, TimingReport):
            outcome = self._accept_report(item)
        else:
            outcome = self._accept_control(item)
        if outcome.due:
            self._state.trigger.due_s = self.t_s
        return outcome

    def fork(self) -> Self:
        """An independent copy."""
        twin = copy(self)
        twin._ctx = clone(self._ctx)
        twin._buffer = self._buffer.fork(twin._stepper())
        twin._aligner, twin._state = clone(self._aligner), clone(self._state)
        return twin

    def saved(self) -> PipelineCheckpoint:
        context = self._ctx.race_control, self._ctx.setpoints, self._ctx.official_laps
        return PipelineCheckpoint(self._aligner, *context, self._buffer.saved(), self._state)

    def _stepper(self) -> Callable[[Tracker, Sample], None]:
        return partial(Tracker.step, ctx=self._ctx)

    def _adopt(self, plan: Plan) -> None:
        ctx, stops = self._ctx, self.tracker.history.stops
        green = ctx.model.race.flags.caution(ctx.race_control.before(plan.t_s + 1e-6).flag) is None
        left_box = bool(stops) and stops[-1].lap == plan.laps_completed
        from_box = plan.current_stop is not None or plan.laps_completed == 0 or left_box
        ctx.setpoints.add(plan, green, from_box)
        ctx.setpoints.prune(self._buffer.since_s)
        self._buffer.invalidate(plan.t_s)
        self._state.plan = plan

    def _accept_telemetry(self, message: Telemetry) -> Outcome:
        # `last` is cleared whenever the estimate's past is rewritten, which forces a new plan.
        buffer, state, last = self._buffer, self._state, self._buffer.latest.newest
        before_s, previous = self.t_s, self._aligner.newest
        red = self._ctx.race_control.latest.flag == "red"
        plan, laps = state.plan, buffer.latest.laps
        stand_s = plan.stand_s if plan and (plan.current_stop or plan.pit_lap == laps + 1) else 0.0
        samples, refused, retract_after_s = self._aligner.align(message, before_s, red, stand_s)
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
        ahead = self._buffer.withdraw_typed(
            lambda typed: typed.t_s > sample_s + max(self._slack_s, DENSE_S)
        )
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

    def _accept_control(self, control: Control) -> Outcome:
        state, tracker = self._state, self._buffer.up_to_date()
        if isinstance(control, UndoControl):
            self._remove(control.of)
            return Outcome(True)
        if isinstance(control, PitCallControl) and (control.lap or 1e9) <= tracker.laps:
            return Outcome(False, "pit call for a lap that is over")
        if isinstance(control, SafetyCarControl) and tracker.last:
            if self._ctx.race_control.latest.flag not in self._ctx.model.queues:
                return Outcome(False, "safety car's pass under a flag with no queue")
        elif isinstance(control, DriverControl):
            race = self._ctx.model.race
            if (driver := driver_index(race, control.name)) is None:
                return Outcome(False, _UNKNOWN_DRIVER if race.drivers.names else _NO_DRIVERS)
            control = control.model_copy(update={"name": race.drivers.names[driver]})
        if isinstance(control, StateControl):
            self._apply_typed_state(control)
        elif tracker.last is None:
            state.early_controls = [*state.early_controls[-MAX_ROWS:], control]
        else:
            self._apply(control)
        t_s = self.t_s if control.t_s is None else control.t_s
        text = describe_in_full(control)
        row = ControlRow(id=str(control.id), t_s=t_s, type=control.type, text=text)
        # These come every lap, and would push all else off the list.
        repeated = row.type if row.type in ("leader", "safety_car") else None
        others = [other for other in state.controls if other.type != repeated]
        state.controls = [row, *others][:_MAX_LISTED]
        return Outcome(self.tracker.last is not None)

    def _accept_report(self, report: TimingReport) -> Outcome:
        ctx, control, log = self._ctx, report.control, self._ctx.race_control
        if lap := report.lap:
            # A correction replaces the crossing that it corrects.
            kept = [old for old in ctx.official_laps if old.t_s < lap.t_s - ctx.model.fastest_s / 2]
            ctx.official_laps = [*kept[-_MAX_OFFICIAL_LAPS:], lap]
            self._buffer.invalidate(lap.t_s)
        if report.drops_leader:
            log.remove(lambda other: other.type == "leader" and other.id is None)
        if control is None or (report.defers and log.is_timed(control.type) is False):
            return Outcome(report.drops_leader)
        before = log.latest
        if control.type == "flag" and control.t_s is not None:
            lapse = log.interruption(control.flag, control.t_s - _MAX_INTERRUPTION_S)
            if report.defers and lapse:
                log.remove(lambda other: other is lapse.control)
                self._buffer.invalidate(lapse.t_s)
            log.bring_forward(control.t_s, control.t_s, control.type)  # The newest flag stands.
        self._apply(control)
        return Outcome(log.latest != before)

    def _remove(self, control_id: str) -> None:
        """Takes a control out of the conditions. What has left the buffer stays as estimated."""
        state, log = self._state, self._ctx.race_control
        state.controls = [row for row in state.controls if row.id != control_id]
        state.early_controls = [early for early in state.early_controls if early.id != control_id]
        if (entry := log.find(control_id)) is None:
            return
        # The time served is a running total too, and would otherwise swallow the next penalty.
        served = entry.after.penalty_s <= self.tracker.history.served_s
        if not (served and isinstance(entry.control, PenaltyControl)):
            log.remove(lambda other: other is entry.control)
            self._buffer.invalidate(entry.t_s)
            state.plan = state.contingency = None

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
