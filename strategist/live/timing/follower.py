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
from strategist.live.timing.clock_sync import ClockSync
from strategist.live.timing.end import EndFollower
from strategist.live.timing.flag import FlagFollower
from strategist.live.timing.leader import LeaderFollower
from telemetry.limits import LONGEST_LAP_S
from telemetry.messages.inbound import SafetyCarControl
from telemetry.messages.timing import ClockTiming, LiveTiming

# A safety car's laps differ from that at its flag's speed by less than this factor.
_MAX_PACE_RATIO = 3.0
# A reset or a long step makes two strays. With so many, a time that fits does so by chance.
_MAX_STRAYS = 5
# With no sample for so many laps, a new plan would only repeat the last on a stale state.
_SILENT_LAPS = 3
# The safety car passes about this long before the first car of its queue.
_SAFETY_CAR_LEAD_S = 2.0


@dataclass
class TimingFollower:
    state: FieldState = field(default_factory=FieldState)
    sync: ClockSync = field(default_factory=ClockSync)
    flag: FlagFollower = field(default_factory=FlagFollower)
    end: EndFollower = field(default_factory=EndFollower)
    leader: LeaderFollower = field(default_factory=LeaderFollower)
    changed: bool = False
    """A timing message has come since the whole field was last looked at."""
    strays: int = 0
    """Clock messages that did not fit the clock, less those that did; bounded."""
    our_lap: Passing | None = None
    queue_s: float = 0.0
    """With that, the last crossings reported, on the official clock."""

    @property
    def is_live(self) -> bool:
        steady = self.strays < _MAX_STRAYS
        return steady and self.sync.in_step and not self.sync.is_silent(self.state.clock)

    def accept(self, message: LiveTiming) -> str | None:
        """Returns why the message was not used, if it was not."""
        clock = self.state.clock
        before_s, refused = clock.t_s, self.state.apply(message, self.sync.expected_s)
        if isinstance(message, ClockTiming):
            if not refused:
                is_red = clock.flag == "red" and self.flag.refuted_s != clock.since_s
                self.sync.on_tick(clock, clock.t_s - before_s, is_red)
            self.strays = min(max(self.strays + (1 if clock.strays else -1), 0), 2 * _MAX_STRAYS)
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
            yield from filter(None, [self.flag.lapse(), self.leader.lapse()])
            return
        if changed:
            self.flag.check(self.state, self.sync, pipeline.tracker, model)
            yield from filter(None, [self.end.follow(self.state.clock, self.sync, pipeline, model)])
        if report := self.flag.follow(self.state, self.sync, pipeline, model):
            yield report
        silent_s = self.sync.car_time_s(self.state.clock.t_s) - sample_s
        if changed and silent_s < _SILENT_LAPS * model.slow.time:
            leader = self.leader.follow(self.state, self.sync, pipeline, model)
            yield from filter(None, [leader, self._queue(pipeline, model)])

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

    def _queue(self, pipeline: Pipeline, model: ProcessModel) -> TimingReport | None:
        usual = model.queues.get(pipeline.race_control.latest.flag)
        if usual is None or self.state.clock.flag in ("green", "finish"):
            return None
        head = queue_head(self.state, usual.lap_s)
        if head is None or abs(head.t_s - self.queue_s) < usual.lap_s / _MAX_PACE_RATIO:
            return None
        self.queue_s, lap_s = head.t_s, head.lap_s
        longest_s = min(_MAX_PACE_RATIO * usual.lap_s, LONGEST_LAP_S)
        if lap_s and not model.typical.time < lap_s < longest_s:
            lap_s = None
        passes_s = head.t_s - _SAFETY_CAR_LEAD_S + model.box_laps * (lap_s or usual.lap_s)
        return TimingReport(SafetyCarControl(t_s=self.sync.car_time_s(passes_s), lap_s=lap_s))
