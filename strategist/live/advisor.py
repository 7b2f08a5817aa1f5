"""The advisor: messages in, plans out, with no socket and no clock but the messages' own."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from operator import gt
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import TypeAdapter

from strategist.live.alarms import limits_passed
from strategist.live.briefs import Briefs
from strategist.live.causes import cause
from strategist.live.clock import Clock
from strategist.live.controls import ControlLog, describe, renewed
from strategist.live.logbook import MOST_ROWS
from strategist.live.moment import Moment
from strategist.live.nominal import Nominal
from strategist.live.request import Request, answer
from strategist.live.sample import DENSE_S, Sample
from strategist.live.timeline import SavedTimeline, Timeline, clone
from strategist.live.tracker import Tracker
from strategist.live.world import World
from strategist.model.race import LONGEST_RACE_S, Race
from strategist.race.situation import Corrections, Solver
from strategist.stint.library import LapLibrary
from telemetry.messages import Control, FlagControl, PitCallControl, StateControl, Telemetry
from telemetry.plan import Notice, Plan
from telemetry.wall import CallRow, Contingency, History, State

if TYPE_CHECKING:
    from strategist.race.planner import Planner

__all__ = ["Advisor", "Outcome", "Request", "answer"]

CHECKPOINT_FORMAT = 1

_MOST_IDS = 10_000
# A control dated further ahead of the car than this takes effect now.
_AHEAD_S = 900.0
# In the box the plan is checked this often, and made again if the release has moved this far.
_STOP_CHECK_S = 15.0
_STOP_DRIFT_S = 10.0
_PRESUMED = Notice(
    code="stop_presumed",
    text="The car is taken to be in the box, as called. If it stayed out, box this lap.",
)


class Outcome(NamedTuple):
    due: bool
    """The message calls for a new plan."""
    refused: str | None = None
    """Why it was not used, in a few fixed words."""


class _Cue(NamedTuple):
    """A plan is due whenever this changes."""

    laps: int
    crossed_s: float | None
    place: str
    corrections: Corrections
    soe_steps: int
    troubles: tuple[bool, ...]

    @classmethod
    def of(cls, tracker: Tracker, world: World) -> "_Cue":
        return cls(
            tracker.odometer.laps,
            tracker.result.t_s if tracker.result else None,
            tracker.place(world),
            tracker.learner.corrections,
            round(tracker.lap.gained_pct / 2),
            limits_passed(tracker, world.nominal.race) + tracker.vitals.carried,
        )


@dataclass
class _Desk:
    """What the advisor keeps besides the feed."""

    plan: Plan | None = None
    contingency: Contingency | None = None
    calls: list[CallRow] = field(default_factory=list)
    ids: dict[str, None] = field(default_factory=dict)
    waiting: list[Control] = field(default_factory=list)
    """Controls that came before the first sample, and so before any race time."""
    told_s: float | None = None
    """The time of the latest control, which may be ahead of the car's."""
    news: list[tuple[float, str]] = field(default_factory=list)
    cue: _Cue | None = None
    due_s: float = 0.0
    troubled_s: float = -1e3
    pending: bool = False
    check_s: float = 0.0
    """When next to ask whether time alone has made the plan old."""


@dataclass(frozen=True)
class _Saved:
    clock: Clock
    controls: ControlLog
    briefs: Briefs
    timeline: SavedTimeline
    desk: _Desk


class Advisor:
    """Follows one car through one race.

    `advise` does everything. A caller that solves elsewhere uses its four parts instead:
    `accept`, `request`, `answer` and `adopt`. Only `accept` and `adopt` change anything.
    """

    def __init__(self, race: Race, library: LapLibrary, solver: Solver = "misocp") -> None:
        self.race, self.library, self.solver = race, library, solver
        self._world = World(Nominal(race, library))
        self._clock = Clock(self._world.nominal.typical.time)
        self._timeline = Timeline(self._world)
        self._desk = _Desk()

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
        return max(last.t_s if last else 0.0, self._desk.told_s or 0.0, 0.0)

    def advise(self, message: Telemetry | Control) -> Plan | None:
        """Takes a message, and gives a new plan if it calls for one."""
        request = self.request() if self.accept(message).due else None
        if request is None:
            return None
        plan = answer(self.planner, request, self.solver)
        self.adopt(plan)
        return plan

    def accept(self, message: Telemetry | Control) -> Outcome:
        if isinstance(message, Telemetry):
            outcome = self._accept_telemetry(message)
        else:
            outcome = self._accept_control(message)
        if outcome.due:
            self._desk.due_s, self._desk.pending = self.t_s, True
        return outcome

    def request(self) -> Request | None:
        """The question as it stands now; None until the car has been heard from."""
        moment, standing = self._moment(), self.plan
        if moment is None:
            return None
        tracker, situation = moment.tracker, moment.situation
        notices = moment.alarms()
        if tracker.stop and tracker.stop.presumed and tracker.last and not tracker.last.in_pit:
            notices.append(_PRESUMED)
        request = Request(situation, tracker.learner.estimates, tuple(notices))
        if standing is None:
            return request
        why = cause(standing, tracker, situation.car, [text for _, text in self._desk.news])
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
        desk.news = [item for item in desk.news if item[0] > plan.t_s]
        desk.plan, desk.pending = plan, plan.t_s < desk.due_s and not plan.finished

    def what_if(self, controls: Iterable[Control]) -> Request | None:
        """The question as it would be after these messages."""
        twin, world = copy(self), self._world
        twin._world = World(world.nominal, clone(world.controls), world.briefs)
        twin._timeline = self._timeline.fork(twin._world)
        twin._desk = replace(clone(self._desk), ids={})
        for control in controls:
            twin.accept(control)
        return twin.request()

    def contingency(self) -> Request | None:
        """The question if a safety car came now; None where that makes no sense."""
        moment = self._moment()
        if moment is None or moment.finished or moment.situation.conditions.flag != "green":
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
                "plan_pending": desk.pending,
                "control_ids": list(desk.ids)[-16:],
            }
        )

    def history(self) -> History:
        tracker, moment = self._timeline.settled(), self._moment()
        last_lap = moment.situation.car.laps_completed if moment else 0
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
        saved = _Saved(
            self._clock, world.controls, world.briefs, self._timeline.saved(), self._desk
        )
        return {"format": CHECKPOINT_FORMAT, **_saving().dump_python(saved, mode="json")}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Raises ValueError, and changes nothing, if it is not a checkpoint of this format."""
        found = checkpoint.get("format")
        if found != CHECKPOINT_FORMAT:
            raise ValueError(f"the checkpoint has format {found!r}, not {CHECKPOINT_FORMAT}")
        saved = _saving().validate_python(checkpoint)
        self._world = World(self._world.nominal, saved.controls, saved.briefs)
        self._timeline = Timeline(self._world, saved.timeline)
        self._clock, self._desk = saved.clock, saved.desk

    def _moment(self) -> Moment | None:
        tracker = self._timeline.settled()
        return None if tracker.last is None else Moment(tracker, self._world, self.t_s, self.plan)

    def _accept_telemetry(self, message: Telemetry) -> Outcome:
        timeline, last = self._timeline, self._timeline.latest.last
        samples, refused, retract_after_s = self._clock.place(message)
        if retract_after_s is not None:
            timeline.retract(retract_after_s)
            self._desk.told_s, self._desk.check_s, last = None, 0.0, None
        for sample in samples:
            refused = timeline.add(sample)
        newest = timeline.latest.last
        if newest is None or newest is last:
            return Outcome(False, refused)
        self._release_waiting()
        # In a sparse feed every sample is news.
        apart = last is None or newest.t_s - last.t_s > 4 * DENSE_S
        return Outcome(self._is_due(newest.t_s, apart), refused)

    def _is_due(self, t_s: float, apart: bool) -> bool:
        desk, tracker, plan = self._desk, self._timeline.latest, self.plan
        old, cue = desk.cue, _Cue.of(tracker, self._world)
        desk.cue = cue
        if plan is not None and plan.finished and t_s >= plan.t_s:
            return False
        if old is None or apart or cue[:-1] != old[:-1]:
            return True
        if cue.troubles != old.troubles and any(map(gt, cue.troubles, old.troubles)):
            # A value that hovers at its limit must not ask for a plan with every sample.
            if t_s >= desk.troubled_s + 2 * DENSE_S:
                desk.troubled_s = t_s
                return True
            desk.cue = old
        return t_s >= desk.check_s and self._has_aged(t_s)

    def _has_aged(self, t_s: float) -> bool:
        """Whether the standing plan has been overtaken by the clock."""
        desk, told, plan = self._desk, self._world.controls.latest, self.plan
        desk.check_s = t_s + _STOP_CHECK_S
        then, now = (renewed(told, self.race.flags, at_s) for at_s in (desk.due_s, t_s))
        if then != now:
            desk.news = [*desk.news[-3:], (t_s, "the caution goes on")]
            return True
        if desk.due_s < (told.end_s or self.race.event.duration) <= t_s:
            return True
        moment = self._moment() if self._timeline.latest.stop else None
        if moment and plan and plan.current_stop and (countdown := moment.countdown()):
            late_s = t_s + countdown.left_s - plan.current_stop.release_s
            return abs(late_s) > _STOP_DRIFT_S and t_s >= desk.due_s + 2 * _STOP_CHECK_S
        return t_s > desk.due_s + 3 * self._clock.lap_s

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
        desk.news = [*desk.news[-3:], (self.t_s, describe(control))]
        return Outcome(True)

    def _apply(self, control: Control) -> None:
        now_s, t_s = self.t_s, control.t_s
        if t_s is None or t_s > now_s + _AHEAD_S:
            t_s = now_s
        self._world.controls.add(t_s, control)
        self._timeline.revisit(t_s)
        self._desk.told_s = max(now_s, t_s)

    def _release_waiting(self) -> None:
        for control in self._desk.waiting:
            self._apply(control)
        self._desk.waiting.clear()

    def _type_in(self, control: StateControl) -> None:
        """With no time given and a dead feed, the laps since the last sample tell the time."""
        tracker, t_s = self._timeline.settled(), control.t_s
        last, odometer = tracker.newest, tracker.odometer
        laps = control.lap - odometer.laps - odometer.fraction
        if t_s is None:
            live = last is not None and last.origin != "typed" and odometer.dense and laps < 2
            lap_s = self._world.green_lap(self.t_s, tracker.learner.corrections).time
            reckoned_s = (last.t_s if last else 0.0) + (0.0 if live else laps * lap_s)
            t_s = max(self.t_s, min(reckoned_s, LONGEST_RACE_S))
        t_s, seq = (max(t_s, last.t_s), last.seq + 1) if last else (t_s, 0)
        values = control.soe_pct, control.battery_c, control.motor_c
        self._timeline.add(Sample(t_s, seq, control.lap, *values, origin="typed"))
        self._release_waiting()
        self._desk.cue = _Cue.of(self._timeline.latest, self._world)


@cache
def _saving() -> TypeAdapter[_Saved]:
    return TypeAdapter(_Saved)
