"""The latest time at which the leader is likely to take the flag, under `finish = "leader"`.

A flag that falls later than planned adds a lap with no energy for it. So the leader is taken to be
a little quick where that gives it one more lap, and a little slow in driving it.
"""

import math
from dataclasses import dataclass

from strategist.field.state import FieldState
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.ingest.timing_report import TimingReport
from strategist.live.pipeline import Pipeline
from strategist.live.timing.clock_sync import CROSSING_ERROR_S, ClockSync
from strategist.live.timing.end import leader_finish_s, planned_end_s
from strategist.model.race import MAX_RACE_S
from telemetry.limits import LONGEST_LAP_S
from telemetry.messages.inbound import LeaderControl

# Further from the end, one stop or caution may put the leader's last crossing anywhere in a lap.
_NEAR_LAPS = 6
# Traffic and a last push change its laps by about this share.
_PACE_ERROR = 0.02
# No car in one race laps this many times quicker, or slower, than another under the same flag.
_MAX_PACE_RATIO = 3.0
# Far from the end, a change of the flag by less than this share of a lap is worth no new plan.
_FAR_STEP_LAPS = 0.2


@dataclass
class LeaderFollower:
    told_s: float | None = None
    has_flag: bool = False

    def lapse(self) -> TimingReport | None:
        """Back to the rule for an unknown leader, unless it has been seen to take the flag."""
        if self.told_s is None or self.has_flag:
            return None
        self.told_s = None
        return TimingReport(drops_leader=True)

    def follow(
        self, field: FieldState, sync: ClockSync, pipeline: Pipeline, model: ProcessModel
    ) -> TimingReport | None:
        expiry_s = planned_end_s(pipeline, model.race)
        if model.race.event.finish != "leader" or expiry_s is None:
            return None
        official_s, lap_s = expiry_s + sync.offset_s, model.typical.time
        is_up = field.clock.t_s >= official_s
        taken_s = leader_finish_s(field, sync, pipeline, model.race) if is_up else None
        had_flag, self.has_flag = self.has_flag, bool(taken_s)
        near = field.clock.t_s > official_s - _NEAR_LAPS * lap_s
        flag_s = taken_s or _latest_flag_s(field, official_s, near, model)
        if flag_s is None or not expiry_s <= (flag_s := flag_s - sync.offset_s) <= MAX_RACE_S:
            return self.lapse()
        step_s = 0.0 if self.has_flag != had_flag or near else _FAR_STEP_LAPS * lap_s
        if self.told_s is not None and abs(flag_s - self.told_s) <= step_s:
            return None
        # As a crossing on a long lap, it is the only one that the rule finds after expiry.
        self.told_s, t_s = flag_s, min(flag_s, pipeline.t_s)
        return TimingReport(LeaderControl(t_s=t_s, crossed_s=flag_s, lap_s=LONGEST_LAP_S))


def _latest_flag_s(
    field: FieldState, expiry_s: float, near: bool, model: ProcessModel
) -> float | None:
    """None if the leader is late at the line near the end, or is our car, whose plan sets it."""
    leader, now_s = field.leader(), field.clock.t_s
    if leader is None or leader.number == model.race.timed_number:
        return None
    green = field.clock.flag in ("green", "finish")
    lap_s = (leader.pace_s if green else None) or leader.last_lap_s or 0.0
    if not model.typical.time / _MAX_PACE_RATIO < lap_s < _MAX_PACE_RATIO * model.slow.time:
        return None
    quick_s, slow_s = lap_s * (1 - _PACE_ERROR), lap_s * (1 + _PACE_ERROR)
    latest_s = expiry_s + slow_s + CROSSING_ERROR_S
    if not near:
        return latest_s
    if not leader.crossed_s - slow_s < now_s < leader.crossed_s + slow_s:
        return None
    laps = math.ceil((expiry_s + CROSSING_ERROR_S - leader.crossed_s) / quick_s)
    return min(leader.crossed_s + max(laps, 1) * slow_s + CROSSING_ERROR_S, latest_s)
