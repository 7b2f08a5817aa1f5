"""The advisor: messages in, plans out, with no socket and no clock but the messages' own."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from strategist.live.checkpoint import CheckpointCodec
from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.history import MOST_ROWS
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


_MOST_IDS = 10_000
# A control may be dated this far ahead of a silent car, and this far ahead of one that is heard.
# Any further and it is dated now.
_AHEAD_OF_SILENCE_S = 3600.0
_AHEAD_OF_FEED_S = 900.0
# A control dated within this of the race time speaks of the present.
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
    """What the advisor keeps besides the feed."""

    plan: Plan | None = None
    contingency: Contingency | None = None
    calls: list[CallRow] = field(default_factory=list)
    ids: dict[str, None] = field(default_factory=dict)
    waiting: list[Control] = field(default_factory=list)
    """Controls that came before the first sample, and so before any race time."""
    told_s: float | None = None
    """The time of the latest control since the car was last heard, which may be ahead of it."""
    withdrawn: PendingEntries = field(default_factory=PendingEntries)
    news: dict[str, tuple[float, str]] = field(default_factory=dict)
    """By type of control: when it came, and what it said, if no plan has answered it yet."""
    cue: ReplanTrigger = field(default_factory=ReplanTrigger)
    pending: bool = False


@dataclass(frozen=True)
class _AdvisorCheckpoint:
    clock: TimeAligner
    controls: RaceControlLog
    briefs: SetpointHistory
    timeline: tuple[Tracker, list[Sample]]
    desk: _AdvisorState


_CODEC = CheckpointCodec(_AdvisorCheckpoint)


class LiveAdvisor:
    """Follows one car through one race.

    `advise` does everything. A caller that solves elsewhere uses its four parts instead:
    `accept`, `request`, `solve_request` and `adopt`. Only `accept` and `adopt` change anything.
    """

    def __init__(self, race: Race, library: LapLibrary, solver: Solver = "misocp") -> None:
        self.race, self.library, self.solver = race, library, solver
        self._world = EstimatorContext(ProcessModel(race, library))
        self._clock = TimeAligner(self._world.nominal.typical.time)
        self._timeline = RewindBuffer(self._stepper(), Tracker.on_the_grid(self._world), [])
        self._desk = _AdvisorState()

    @cached_property
    def planner(self) -> "Planner":
        # Imported here, so that a process which only follows the feed loads no solver.
        from strategist.race.planner import Planner

        return Planner(self.race, self.library)

    @property
    def plan(self) -> Plan | None:
        """The standing plan: the last one adopted."""
        return self._desk.plan

    @property
    def t_s(self) -> float:
        """The race time, as far as the messages have told it."""
        last = self._timeline.latest.newest
        heard_s = last.t_s if last else 0.0
        near_s = self._world.controls.last_s(heard_s + self._slack_s)
        return max(heard_s, near_s, self._desk.told_s or 0.0, 0.0)

    @property
    def _slack_s(self) -> float:
        """How far ahead of a car that is heard a time can be right: until its next sample."""
        return min(self._clock.gap_s, self._clock.lap_s / 2)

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
            self._desk.cue.due_s, self._desk.pending = self.t_s, True
        return outcome

    def request(self) -> PlanRequest | None:
        """The question as it stands now; None until the car has been heard from."""
        moment, standing = self._moment(), self.plan
        if moment is None:
            return None
        tracker, inputs = moment.tracker, moment.inputs
        notices = moment.alarms() + self._desk.withdrawn.alarms(self.t_s)
        if tracker.stop and tracker.stop.presumed and tracker.last and not tracker.last.in_pit:
            notices.append(_PRESUMED)
        request = PlanRequest(inputs, tracker.learner.estimates, tuple(notices))
        if standing is None:
            return request
        news = [text for _, text in sorted(self._desk.news.values())]
        why = cause(standing, tracker, inputs, news)
        return replace(request, call=standing.pit_lap, cause=why)

    def adopt(self, plan: Plan) -> None:
        """Makes `plan` the standing one, as from the race time that it was made for."""
        desk, world = self._desk, self._world
        green = self.race.flags.caution(world.controls.before(plan.t_s + 1e-6).flag) is None
        stops = self._timeline.settled().book.stops
        left_box = bool(stops) and stops[-1].lap == plan.laps_completed
        from_box = plan.current_stop is not None or plan.laps_completed == 0 or left_box
        world.briefs.add(plan, green, from_box)
        world.briefs.prune(self._timeline.since_s)
        self._timeline.revisit(plan.t_s)
        if plan.reason is not None or desk.plan is None:
            reason = plan.reason or "The first plan."
            row = CallRow(
                t_s=plan.t_s, lap=plan.laps_completed, pit_lap=plan.pit_lap, reason=reason
            )
            desk.calls = [*desk.calls[1 - MOST_ROWS :], row]
        desk.news = {kind: item for kind, item in desk.news.items() if item[0] > plan.t_s}
        desk.plan, desk.pending = plan, plan.t_s < desk.cue.due_s and not plan.finished

    def what_if(self, controls: Iterable[Control]) -> PlanRequest | None:
        """The question as it would be after these messages."""
        twin, world = copy(self), self._world
        twin._world = EstimatorContext(world.nominal, clone(world.controls), world.briefs)
        twin._timeline = self._timeline.fork(twin._stepper())
        twin._desk = replace(clone(self._desk), ids={}, news={})
        for control in controls:
            twin.accept(control)
        return twin.request()

    def contingency(self) -> PlanRequest | None:
        """The question if a safety car came now; None where that makes no sense."""
        moment = self._moment()
        if moment is None or moment.finished or moment.inputs.conditions.flag != "green":
            return None
        return None if moment.tracker.stop else self.what_if([FlagControl(flag="sc")])

    def adopt_contingency(self, plan: Plan) -> None:
        stint = plan.stints[0] if plan.stints and plan.pit_lap is not None else None
        ends_s = plan.t_s + self.race.flags.sc.usual_length
        self._desk.contingency = Contingency(
            laps_completed=plan.laps_completed,
            pit_lap=plan.pit_lap,
            stop_in_caution=stint is not None and stint.start_s + stint.drive_s < ends_s,
            charge_s=stint.charge_s if stint else 0.0,
            soe_leave_pct=stint.soe_leave_pct if stint else None,
            total_laps=plan.total_laps,
        )

    def state(self) -> State | None:
        moment, desk = self._moment(), self._desk
        if moment is None:
            return None
        state, ready = moment.state(), desk.contingency
        holds = ready and ready.laps_completed == state.lap and state.flag == "green"
        return state.model_copy(
            update={
                "if_safety_car": ready if holds and state.place != "box" else None,
                "alarms": state.alarms + desk.withdrawn.alarms(self.t_s),
                "plan_pending": desk.pending,
                "control_ids": list(desk.ids)[-16:],
            }
        )

    def history(self) -> History:
        tracker, moment = self._timeline.settled(), self._moment()
        last_lap = moment.inputs.car.laps_completed if moment else 0
        stopped = {stop.lap for stop in tracker.book.stops}
        if tracker.stop and not tracker.stop.presumed:
            stopped.add(tracker.stop.lap)
        laps = [
            row.model_copy(update={"pitted": True}) if row.lap in stopped else row
            for row in tracker.book.laps
            if row.lap <= last_lap
        ]
        return History(laps=laps, stops=tracker.book.stops, calls=self._desk.calls)

    def checkpoint(self) -> dict[str, Any]:
        """Everything, as strict JSON. An advisor restored from it goes on exactly as this one."""
        world = self._world
        saved = _AdvisorCheckpoint(
            self._clock, world.controls, world.briefs, self._timeline.saved(), self._desk
        )
        return _CODEC.dump(saved)

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Raises ValueError, and changes nothing, if it is not a checkpoint of this layout."""
        saved = _CODEC.load(checkpoint)
        self._world = EstimatorContext(self._world.nominal, saved.controls, saved.briefs)
        self._timeline = RewindBuffer(self._stepper(), *saved.timeline)
        self._clock, self._desk = saved.clock, saved.desk

    def _stepper(self) -> Callable[[Tracker, Sample], None]:
        return partial(Tracker.step, world=self._world)

    def _moment(self) -> RaceSnapshot | None:
        tracker = self._timeline.settled()
        return (
            None
            if tracker.last is None
            else RaceSnapshot(tracker, self._world, self.t_s, self.plan)
        )

    def _accept_telemetry(self, message: Telemetry) -> Outcome:
        timeline, desk, last = self._timeline, self._desk, self._timeline.latest.newest
        was_s, previous = self.t_s, self._clock.newest
        samples, refused, retract_after_s = self._clock.place(message, was_s)
        heard = self._clock.newest if self._clock.newest is not previous else None
        if retract_after_s is not None:
            timeline.retract(retract_after_s)
            last = None
        if heard and self._check_typed(heard.t_s):
            last = None
        for sample in samples:
            if desk.withdrawn.put_back(timeline, sample.t_s):
                last = None
            refused = timeline.add(sample)
        if heard:
            self._go_by_the_car(heard.t_s)
        tracker, newest = timeline.latest, timeline.latest.newest
        if self.t_s < was_s:
            last = None
        if newest is None or newest is last or refused:
            return Outcome(False, refused)
        if desk.waiting:
            self._release_waiting()
            self._go_by_the_car(newest.t_s)
        if tracker.passed and last is not None:
            return Outcome(False)
        due = desk.cue.is_due(tracker, self._world, desk.plan, newest.t_s)
        if desk.plan is not None and desk.plan.finished and newest.t_s >= desk.plan.t_s:
            return Outcome(False)
        # In a sparse feed every sample is news.
        return Outcome(due or last is None or newest.t_s - last.t_s > 4 * DENSE_S)

    def _check_typed(self, heard_s: float) -> bool:
        """Withdraws any typed states that are well ahead of the car, and returns True if so."""
        until_s = heard_s + max(self._slack_s, DENSE_S)
        ahead = self._timeline.withdraw_typed(lambda typed: typed.t_s > until_s)
        if ahead:
            self._desk.withdrawn.hold(ahead, heard_s)
        self._desk.withdrawn.undated_s = None
        return bool(ahead)

    def _go_by_the_car(self, heard_s: float) -> None:
        """A car that is heard is not dead-reckoned to the time of a control.

        The controls keep their dates, which are right if the samples are a backlog.
        """
        desk = self._desk
        self._world.controls.bring_forward(heard_s + _AHEAD_OF_FEED_S, heard_s)
        desk.told_s = None
        if desk.news:
            now_s = self.t_s
            desk.news = {kind: (min(t_s, now_s), text) for kind, (t_s, text) in desk.news.items()}

    def _accept_control(self, control: Control) -> Outcome:
        desk, tracker = self._desk, self._timeline.settled()
        if control.id is not None and control.id in desk.ids:
            return Outcome(False, "duplicate")
        if isinstance(control, PitCallControl) and (control.lap or 1e9) <= tracker.odometer.laps:
            return Outcome(False, "pit call for a lap that is over")
        if control.id is not None:
            desk.ids[control.id] = None
            if len(desk.ids) > _MOST_IDS:
                del desk.ids[next(iter(desk.ids))]
        if isinstance(control, StateControl):
            self._type_in(control)
        elif tracker.last is None:
            desk.waiting = [*desk.waiting[-MOST_ROWS:], control]
            return Outcome(False)
        else:
            self._apply(control)
        desk.news[control.type] = self.t_s, describe(self._world.controls.standing(control))
        return Outcome(True)

    def _believed_s(self, control: Control) -> float | None:
        """The control's own time, unless that is too far ahead to be right."""
        stopped = self._world.controls.latest.flag == "red"
        far = control.t_s is not None and control.t_s > self.t_s + _AHEAD_OF_SILENCE_S
        return None if far and not stopped else control.t_s

    def _apply(self, control: Control) -> None:
        controls, now_s, t_s = self._world.controls, self.t_s, self._believed_s(control)
        if t_s is None:
            t_s = now_s
        if abs(t_s - now_s) <= _PRESENT_S and not isinstance(control, PenaltyControl):
            # Word of the present replaces what came earlier, whatever date that bore.
            after_s = now_s if control.t_s is None else now_s + 2 * _PRESENT_S
            controls.bring_forward(after_s, t_s, control.type)
        controls.add(t_s, control)
        self._timeline.revisit(t_s)
        self._desk.told_s = max(now_s, t_s)

    def _release_waiting(self) -> None:
        for control in self._desk.waiting:
            self._apply(control)
        self._desk.waiting.clear()

    def _type_in(self, control: StateControl) -> None:
        mistyped = self._timeline.withdraw_typed(lambda typed: contradicts(control, typed))
        self._desk.withdrawn.correct(control)
        tracker = self._timeline.settled()
        last = tracker.newest
        if mistyped and (self._desk.told_s or 0.0) >= mistyped[0].t_s:
            self._desk.told_s = None
        t_s = self._believed_s(control) if last else control.t_s
        if t_s is None:
            t_s = tracker.reckoned_s(control.lap, self._world, self.t_s)
            self._desk.withdrawn.undated_s = min(t_s, self._desk.withdrawn.undated_s or t_s)
        t_s, seq = (max(t_s, last.t_s), last.seq + 1) if last else (t_s, 0)
        values = control.soe_pct, control.battery_c, control.motor_c
        self._timeline.add(Sample(t_s, seq, control.lap, *values, origin="typed"))
        self._release_waiting()
        self._desk.cue.marks = TriggerState.of(self._timeline.latest, self._world)
