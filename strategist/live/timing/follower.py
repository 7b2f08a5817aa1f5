"""Turns live timing into reports for the pipeline: flag, end, leader, queue and our own laps.

After each message it compares what the field's state supports with what it has already reported.
So a feed that stutters or repeats itself says nothing twice, and one that dies is taken back.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from strategist.field.competitor import Passing
from strategist.field.queue import queue_head
from strategist.field.state import FieldState
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.tracker import Tracker
from strategist.live.ingest.timing_report import OfficialLap, TimingReport
from strategist.live.pipeline import Pipeline
from strategist.live.timing.clock_sync import CROSSING_ERROR_S, ClockSync
from strategist.live.timing.flag import FlagFollower
from strategist.model.race import MAX_RACE_S
from telemetry.messages.inbound import LeaderControl, RaceEndControl, SafetyCarControl
from telemetry.messages.timing import ClockTiming, LiveTiming

# An end further than this factor from the race file's is more likely another session's length.
_MAX_END_FACTOR = 2.0
# Race control gives at least this much notice of an earlier end.
_MIN_NOTICE_S = 300.0
# While a red flag stops the clock, the end is moved in steps of this, and not each second.
_STOPPED_STEP_S = 120.0
# Further from the end, one stop or caution moves the leader's last crossing by most of a lap.
_LEADER_LAPS = 6
# No car in one race laps this many times quicker, or slower, than another under the same flag.
_MAX_PACE_RATIO = 3.0
# The chequered flag is believed within so many laps of the end.
_ENDING_LAPS = 2
# With no sample for so many laps, a new plan would only repeat the last on a stale state.
_SILENT_LAPS = 3
# The safety car passes about this long before the first car of its queue.
_SAFETY_CAR_LEAD_S = 2.0


@dataclass
class TimingFollower:
    state: FieldState = field(default_factory=FieldState)
    sync: ClockSync = field(default_factory=ClockSync)
    flag: FlagFollower = field(default_factory=FlagFollower)
    changed: bool = False
    """A timing message has come since the whole field was last looked at."""
    our_lap: Passing | None = None
    leader_lap: Passing | None = None
    queue_s: float = 0.0
    """With those two, the last crossings reported, on the official clock."""
    end_s: float | None = None
    end_moved_s: float = 0.0
    """The last end reported, on the car's clock, and when."""
    refused_end_s: float | None = None

    @property
    def is_live(self) -> bool:
        return self.sync.in_step and not self.sync.is_silent(self.state.clock)

    def accept(self, message: LiveTiming) -> str | None:
        """Returns why the message was not used, if it was not."""
        clock = self.state.clock
        before_s, refused = clock.t_s, self.state.apply(message)
        if isinstance(message, ClockTiming) and not refused:
            self.sync.on_tick(clock, clock.t_s - before_s)
        self.changed = True
        return refused

    def reports(self, pipeline: Pipeline, model: ProcessModel) -> Iterator[TimingReport]:
        """What is new. Each must be applied before the next is asked for."""
        sample_s = pipeline.sample_s
        if not (self.state.clock.changes and model.race.timing.advise) or sample_s is None:
            return
        self.sync.on_sample(sample_s, self.state.clock)
        changed, self.changed = self.changed, False
        if changed:
            yield from self._our_laps(pipeline.tracker, model)
        if not self.is_live:
            yield from filter(None, [self.flag.lapse(), self._drop_leader()])
            return
        if changed:
            self.flag.check(self.state, self.sync, pipeline.tracker, model)
            yield from self._end(pipeline, model)
        ending = self.state.clock.flag == "finish" and self._is_ending(pipeline, model)
        if report := self.flag.follow(self.state, self.sync, model, pipeline.t_s, ending):
            yield report
        silent_s = self.sync.car_time_s(self.state.clock.t_s) - sample_s
        if changed and silent_s < _SILENT_LAPS * model.slow.time:
            yield from filter(None, [self._leader(pipeline, model), self._queue(pipeline, model)])

    def _our_laps(self, car: Tracker, model: ProcessModel) -> Iterator[TimingReport]:
        ours = self.state.find(model.race.timed_number)
        if not ours or not ours.passings or ours.passings[-1] == self.our_lap:
            return
        before, self.our_lap = self.our_lap, ours.passings[-1]
        # The newest crossing may not have come from the car yet.
        if before and before.t_s < ours.crossed_s and not car.counter.ignored:
            self.sync.on_crossing(before.t_s, (t_s for _, t_s in car.counter.crossings))
        if self.is_live:
            t_s = ours.crossed_s - self.sync.offset_s
            yield TimingReport(lap=OfficialLap(t_s, ours.laps, ours.crossed_s))

    def _end(self, pipeline: Pipeline, model: ProcessModel) -> Iterator[TimingReport]:
        """With no time to go, the race file's end is moved only for a car that has lost time."""
        event, official_s = model.race.event, self.state.clock.end_s
        timed, self.refused_end_s = event.finish != "laps", None
        if official_s is None and timed and pipeline.tracker.history.clock_fault:
            official_s = event.duration
        if official_s is None:
            return
        end_s, now_s = official_s - self.sync.offset_s, pipeline.t_s
        told_s = self.end_s or (event.duration if timed else MAX_RACE_S)
        step_s = _STOPPED_STEP_S if self.state.clock.flag == "red" else CROSSING_ERROR_S
        if abs(end_s - told_s) <= step_s:
            return
        usual = 1 / _MAX_END_FACTOR <= official_s / event.duration <= _MAX_END_FACTOR
        if (timed and not usual) or not min(told_s, now_s + _MIN_NOTICE_S) < end_s <= MAX_RACE_S:
            self.refused_end_s = end_s
        else:
            self.end_s, self.end_moved_s = end_s, now_s
            yield TimingReport(RaceEndControl(end_s=end_s))

    def _is_ending(self, pipeline: Pipeline, model: ProcessModel) -> bool:
        event, end_s = model.race.event, pipeline.race_control.latest.end_s
        if event.finish == "laps":
            leader = self.state.leader()
            laps = max(pipeline.tracker.laps, leader.laps if leader else 0)
            if abs(laps - (event.laps or 0)) <= _ENDING_LAPS:
                return True
        elif end_s in (None, self.end_s):  # The feed's own flag outweighs its time to go.
            end_s = min(end_s or event.duration, event.duration)
        return end_s is not None and pipeline.t_s > end_s - _ENDING_LAPS * model.slow.time

    def _leader(self, pipeline: Pipeline, model: ProcessModel) -> TimingReport | None:
        """A car that leads keeps energy for the latest flag, as it cannot time its own."""
        event, lap_s = model.race.event, model.typical.time
        end_s = pipeline.race_control.latest.end_s or event.duration
        told = self.leader_lap
        has_flag = told is not None and told.t_s - self.sync.offset_s >= end_s
        if event.finish != "leader" or has_flag or pipeline.t_s < end_s - _LEADER_LAPS * lap_s:
            return None
        leader = self.state.leader()
        if leader is None or not leader.passings or leader.passings[-1] == told:
            return None
        green = self.state.clock.flag in ("green", "finish")
        next_s = (leader.pace_s if green else None) or leader.last_lap_s or 0.0
        crossed_s = leader.crossed_s - self.sync.offset_s
        recent = abs(self.state.clock.t_s - leader.crossed_s) < _MAX_PACE_RATIO * lap_s
        plausible = recent and lap_s / _MAX_PACE_RATIO < next_s < _MAX_PACE_RATIO * model.slow.time
        if leader.number == model.race.timed_number or not plausible or crossed_s < 0:
            return self._drop_leader()
        self.leader_lap, t_s = leader.passings[-1], min(crossed_s, pipeline.t_s)
        next_s = min(max(next_s, 5.0), 7200.0)
        return TimingReport(LeaderControl(t_s=t_s, crossed_s=crossed_s, lap_s=next_s))

    def _drop_leader(self) -> TimingReport | None:
        told, self.leader_lap = self.leader_lap, None
        return TimingReport(drops_leader=True) if told and self.flag.told != "finish" else None

    def _queue(self, pipeline: Pipeline, model: ProcessModel) -> TimingReport | None:
        usual = model.queues.get(pipeline.race_control.latest.flag)
        if usual is None or self.state.clock.flag in ("green", "finish"):
            return None
        head = queue_head(self.state, usual.lap_s)
        if head is None or abs(head.t_s - self.queue_s) < usual.lap_s / _MAX_PACE_RATIO:
            return None
        self.queue_s, lap_s = head.t_s, head.lap_s
        if lap_s and not model.typical.time < lap_s < min(_MAX_PACE_RATIO * usual.lap_s, 7200):
            lap_s = None
        passes_s = head.t_s - _SAFETY_CAR_LEAD_S + model.box_laps * (lap_s or usual.lap_s)
        return TimingReport(SafetyCarControl(t_s=self.sync.car_time_s(passes_s), lap_s=lap_s))
