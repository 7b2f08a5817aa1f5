"""Which flag the advisor takes from live timing.

A flag that is in doubt counts as green, as it would with no timing. A false caution is the worse
error: the plan would expect cheap laps, or a closed pit lane, while the car raced on.
"""

import math
from dataclasses import dataclass
from statistics import median

from strategist.field.queue import is_racing, was_raced
from strategist.field.state import FieldState
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.tracker import Tracker
from strategist.live.ingest.timing_report import TimingReport
from strategist.live.pipeline import Pipeline
from strategist.live.timing.clock_sync import CROSSING_ERROR_S, ClockSync
from strategist.live.timing.end import leader_finish_s, planned_end_s
from strategist.model.race import MAX_RACE_S, Flag
from telemetry.messages.inbound import FlagControl

# No race control changes the flag so many times in so short a time.
_CHATTER_CHANGES, _CHATTER_S = 8, 300.0
# A car whose laps under a caution are slower by less than this cannot show that there is none.
_MIN_SLOWING = 1.15
_PACE_LAPS = 5
# A car with no green lap, as after a start under a caution, is taken to race at this times our lap.
_UNTIMED_PACE = 1.1
# A chequered flag may come out so many laps before the end.
_ENDING_LAPS = 2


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
            racing = is_racing(field, model.slow.time, _UNTIMED_PACE * model.typical.time)
            if racing or (
                racing is None and _has_raced(car, model, flag, sync.car_time_s(since_s))
            ):
                self.refuted_s = since_s
            elif racing is False and model.cautions[flag]:  # Slow laps do not show a red flag.
                self.refuted_s = None

    def lapse(self) -> TimingReport | None:
        """For a feed that is silent, or of another session. A race that is over stays over."""
        self.doubt = None
        return None if self.told == "finish" else self._tell("green", None, defers=True)

    def follow(
        self, field: FieldState, sync: ClockSync, pipeline: Pipeline, model: ProcessModel
    ) -> TimingReport | None:
        flag = _shown(field, model)
        t_s: float | None = max(sync.car_time_s(field.clock.t_s), pipeline.t_s)
        too_early = False
        if flag == "finish" != self.told:
            # Told before time is up, it would have the plan spend the energy for the laps left.
            up_s, shown_s = _time_up_s(field, pipeline, model), sync.car_time_s(field.clock.since_s)
            too_early = shown_s < up_s - _ENDING_LAPS * model.slow.time
            t_s = _finish_s(field, sync, pipeline, model) if (t_s or 0.0) >= up_s else None
        self.doubt = self._doubt(field, too_early)
        if self.doubt:
            return self._tell("green", None, defers=True)
        if t_s is None:
            return None
        changed, self.believed = flag != self.believed, flag
        return self._tell(flag, min(t_s, MAX_RACE_S), defers=not changed)

    def _doubt(self, field: FieldState, too_early: bool) -> str | None:
        clock = field.clock
        recent = clock.changes[-_CHATTER_CHANGES:]
        if len(recent) == _CHATTER_CHANGES and recent[0].t_s > clock.t_s - _CHATTER_S:
            return "keeps changing its flag"
        if self.refuted_s == clock.since_s:
            return "shows a caution, but the laps are at racing pace"
        return "shows the chequered flag too early" if too_early else None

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


def _finish_s(
    field: FieldState, sync: ClockSync, pipeline: Pipeline, model: ProcessModel
) -> float | None:
    """When the flag fell: at the leader's crossing, since a car just ahead of it has a lap to go.

    None while that is still to come. Under `time+1` the flag may be shown a lap early.
    """
    event, leader = model.race.event, field.leader()
    fell_s: float | None = field.clock.since_s
    if leader and leader.passings:
        fell_s = leader_finish_s(field, sync, pipeline, model.race)
    if fell_s is None or event.finish == "time+1":
        return None
    # The two clocks differ a little, so the official order settles on which side of it we crossed.
    if (ours := field.find(model.race.timed_number)) and ours.crossed_s >= fell_s:
        fell_s = min(fell_s, ours.crossed_s - CROSSING_ERROR_S)
    elif ours:
        fell_s = max(fell_s, ours.crossed_s + CROSSING_ERROR_S)
    # Too late a flag costs a lap's energy, and too early a one strands the car.
    return max(sync.car_time_s(fell_s), fell_s - sync.offset_s)


def _time_up_s(field: FieldState, pipeline: Pipeline, model: ProcessModel) -> float:
    """From when a chequered flag can be right: by the race file, or by the race's new end."""
    event, leader = model.race.event, field.leader()
    end_s = planned_end_s(pipeline, model.race) or math.inf
    if event.finish == "laps":
        laps = max(pipeline.tracker.laps, leader.laps if leader else 0)
        return pipeline.t_s if 0 <= laps - (event.laps or 0) <= _ENDING_LAPS else end_s
    # The feed's own flag outweighs its time to go.
    return min(end_s, event.duration) if pipeline.race_control.is_timed("race_end") else end_s
