"""When time expires by live timing, on the car's clock, and when the leader takes the flag."""

from dataclasses import dataclass

from strategist.field.clock import OfficialClock
from strategist.field.finish import race_end
from strategist.field.state import FieldState
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.ingest.timing_report import TimingReport
from strategist.live.pipeline import Pipeline
from strategist.live.timing.clock_sync import CROSSING_ERROR_S, ClockSync
from strategist.model.race import MAX_RACE_S, Race
from telemetry.messages.inbound import RaceEndControl

# An end further than this factor from the race file's is more likely another session's length.
_MAX_END_FACTOR = 2.0
# Race control gives at least this much notice of an earlier end.
_MIN_NOTICE_S = 300.0
# While a red flag stops the clock, the end is moved in steps of this, and not each second.
_STOPPED_STEP_S = 120.0


def planned_end_s(pipeline: Pipeline, race: Race) -> float | None:
    """None in a race over laps with no time limit."""
    by_file_s = None if race.event.finish == "laps" else race.event.duration
    return pipeline.race_control.latest.end_s or by_file_s


def leader_finish_s(
    field: FieldState, sync: ClockSync, pipeline: Pipeline, race: Race
) -> float | None:
    """When the leader took the flag, on the official clock; None until it has."""
    end_s = planned_end_s(pipeline, race)
    laps = race.event.laps if race.event.finish == "laps" else None
    end = race_end(field, end_s and end_s + sync.offset_s, laps)
    return end.flag_s if end else None


@dataclass
class EndFollower:
    told_s: float | None = None
    moved_s: float = 0.0
    """The last end given to the pipeline, and when."""
    believed_s: float | None = None
    """That end on the official clock. Only a change of it overrules a person."""
    refused_s: float | None = None
    start_offset_s: float = 0.0
    """The clocks' offset before the logger's own failed."""

    def follow(
        self, clock: OfficialClock, sync: ClockSync, pipeline: Pipeline, model: ProcessModel
    ) -> TimingReport | None:
        """With no time to go, the race file's end is moved only by what the logger has lost."""
        event, self.refused_s = model.race.event, None
        timed = event.finish != "laps"
        if not pipeline.tracker.history.clock_fault:
            self.start_offset_s = sync.offset_s
        if clock.end_s is None and (not timed or self.start_offset_s == sync.offset_s):
            return None
        end_s = (clock.end_s or event.duration + self.start_offset_s) - sync.offset_s
        told_s = self.told_s or (event.duration if timed else MAX_RACE_S)
        if abs(end_s - told_s) <= (_STOPPED_STEP_S if clock.flag == "red" else CROSSING_ERROR_S):
            return None
        official_s = clock.end_s or event.duration
        if timed:
            usual = 1 / _MAX_END_FACTOR <= official_s / event.duration <= _MAX_END_FACTOR
        else:
            usual = official_s >= (event.laps or 0) * model.fastest_s
        if not (usual and min(told_s, pipeline.t_s + _MIN_NOTICE_S) < end_s <= MAX_RACE_S):
            self.refused_s = end_s
            return None
        same = abs(official_s - (self.believed_s or event.duration * timed)) <= CROSSING_ERROR_S
        self.told_s, self.moved_s, self.believed_s = end_s, pipeline.t_s, official_s
        return TimingReport(RaceEndControl(end_s=end_s), defers=same)
