"""Which flag the advisor takes from live timing.

A flag that is in doubt counts as green, as it would with no timing. A false caution is the worse
error: the plan would expect cheap laps, or a closed pit lane, while the car raced on.
"""

from dataclasses import dataclass
from statistics import median

from strategist.field.queue import is_racing, was_raced
from strategist.field.state import FieldState
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.tracker import Tracker
from strategist.live.ingest.timing_report import TimingReport
from strategist.live.timing.clock_sync import CROSSING_ERROR_S, ClockSync
from strategist.model.race import Flag
from telemetry.messages.inbound import FlagControl

# No race control changes the flag so many times in so short a time.
_CHATTER_CHANGES, _CHATTER_S = 8, 300.0
# A car whose laps under a caution are slower by less than this cannot show that there is none.
_MIN_SLOWING = 1.15
_PACE_LAPS = 5
# The chequered flag may be shown this long after the leader has crossed the line.
_FINISH_DELAY_S = 5.0


@dataclass
class FlagFollower:
    told: Flag = "green"
    """The last flag given to the pipeline."""
    believed: Flag = "green"
    """The last flag of the feed's that was believed. Only a change of it overrules a person."""
    refuted_s: float | None = None
    """When the caution began under which the car, or the field, was seen to race."""
    doubt: str | None = None
    """Why the feed's present flag is not taken."""

    def check(self, field: FieldState, sync: ClockSync, car: Tracker, model: ProcessModel) -> None:
        """The field has the last word. Our own lap refutes a caution only where it has none."""
        flag, since_s = _shown(field, model), field.clock.since_s
        if flag in model.cautions:
            racing = is_racing(field, model.slow.time)
            if racing or (
                racing is None and _has_raced(car, model, flag, sync.car_time_s(since_s))
            ):
                self.refuted_s = since_s
            elif racing is False:
                self.refuted_s = None

    def lapse(self) -> TimingReport | None:
        """For a feed that is silent, or of another session. A race that is over stays over."""
        self.doubt = None
        return None if self.told == "finish" else self._tell("green", None, defers=True)

    def follow(
        self, field: FieldState, sync: ClockSync, model: ProcessModel, now_s: float, ending: bool
    ) -> TimingReport | None:
        """`ending` says that the race has no more than a lap or two to run."""
        flag, clock = _shown(field, model), field.clock
        self.doubt = self._doubt(field, flag, ending or self.told == "finish")
        if self.doubt:
            return self._tell("green", None, defers=True)
        t_s: float | None = max(sync.car_time_s(clock.t_s), now_s)
        if flag == "finish" != self.told and (t_s := _finish_s(field, sync, model)) is None:
            return None
        changed, self.believed = flag != self.believed, flag
        return self._tell(flag, t_s, defers=not changed)

    def _doubt(self, field: FieldState, flag: Flag, ending: bool) -> str | None:
        clock = field.clock
        recent = clock.changes[-_CHATTER_CHANGES:]
        if len(recent) == _CHATTER_CHANGES and recent[0].t_s > clock.t_s - _CHATTER_S:
            return "keeps changing its flag"
        if self.refuted_s == clock.since_s:
            return "shows a caution, but the laps are at racing pace"
        return "shows the chequered flag too early" if flag == "finish" and not ending else None

    def _tell(self, flag: Flag, t_s: float | None, defers: bool) -> TimingReport | None:
        if flag == self.told and defers:
            return None
        self.told = flag
        return TimingReport(FlagControl(flag=flag, t_s=t_s), defers)


def _shown(field: FieldState, model: ProcessModel) -> Flag:
    flag = field.clock.flag
    return model.race.timing.yellow if flag == "yellow" else flag


def _has_raced(car: Tracker, model: ProcessModel, flag: Flag, since_s: float) -> bool:
    if not (laps := car.history.laps):
        return False
    green_s = [row.time_s for row in laps[-_PACE_LAPS - 1 : -1] if row.flag == "green"]
    pace_s, slow = median(green_s or [model.typical.time]), model.cautions[flag]
    would_show = slow is None or slow.time > _MIN_SLOWING * pace_s
    return would_show and bool(was_raced(laps[-1].time_s, laps[-1].end_s, pace_s, since_s))


def _finish_s(field: FieldState, sync: ClockSync, model: ProcessModel) -> float | None:
    """When the flag fell: at the leader's crossing, since a car just ahead of it has a lap to go.

    None while that is still to come. Under `time+1` the flag may be shown a lap early.
    """
    leader, shown_s = field.leader(), field.clock.since_s
    if model.race.event.finish == "time+1":
        return None
    if leader is None or not leader.passings:
        return sync.car_time_s(shown_s)
    if leader.crossed_s < shown_s - _FINISH_DELAY_S:
        return None
    # The two clocks differ a little, so the official order settles on which side of it we crossed.
    fell_s, ours = leader.crossed_s, field.find(model.race.timed_number)
    if ours and ours.crossed_s >= fell_s:
        fell_s = min(fell_s, ours.crossed_s - CROSSING_ERROR_S)
    elif ours:
        fell_s = max(fell_s, ours.crossed_s + CROSSING_ERROR_S)
    return sync.car_time_s(fell_s)
