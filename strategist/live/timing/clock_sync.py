"""The official clock against the car's: whether they are of one race, and how far apart.

There is no wall clock here, so each feed's silence is timed by the other.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from strategist.field.clock import OfficialClock
from strategist.model.race import MAX_RACE_S

# Clocks further apart are of different sessions, unless our car's crossings show otherwise.
_MAX_APART_S = 900.0
# Longer than a reconnection takes, and shorter than a lap.
LAPSE_S = 60.0
# Two readings of the official clock this close together have no gap in the feed between them.
_MAX_TICK_S = 5.0
# A clock that has stood for so many ticks has been stopped. Each is taken to last `_TICK_S`.
_STOPPED_TICKS, _TICK_S = 5, 1.0
# The most by which a live message is delayed, on either feed.
_MAX_LATENCY_S = 10.0
# The error of a crossing that the estimator has timed.
CROSSING_ERROR_S = 3.0


@dataclass
class ClockSync:
    offset_s: float = 0.0
    """The official time of an event less the car's."""
    candidate_s: float | None = None
    """The same by our last crossing."""
    lead_s: float = 0.0
    """The same by the order of arrival, which includes the latency of both feeds."""
    reading_s: float | None = None
    """The last measurement of the lead. A backlog gives a different one each time."""
    in_step: bool = False
    sample_s: float | None = None
    """The time of the car's newest sample."""
    age_s: float = 0.0
    """About how old that is, by the official clock's ticks."""
    heard_s: float | None = None
    """The time of the first sample since the official clock last ran; None until that comes."""
    repeats: int = 0
    """How many ticks in a row have not moved it."""

    @property
    def expected_s(self) -> float | None:
        """The official time, by the car."""
        return None if self.sample_s is None else self.sample_s + self.offset_s

    def on_sample(self, sample_s: float, clock: OfficialClock) -> None:
        if sample_s != self.sample_s:
            self.sample_s, self.age_s = sample_s, 0.0
            self.in_step = abs(self._apart_s(clock, sample_s)) < _MAX_APART_S
            self.heard_s = min(sample_s, sample_s if self.heard_s is None else self.heard_s)

    def on_tick(self, clock: OfficialClock, step_s: float, may_stand: bool) -> None:
        """A clock that stands shows no life, unless it `may_stand`, as under a red flag."""
        self.repeats = 0 if step_s else self.repeats + 1
        if self.sample_s is None or not (step_s or may_stand):
            return
        steady, sampled = 0 <= step_s <= _MAX_TICK_S, self.heard_s is not None
        if self.repeats >= _STOPPED_TICKS and self.in_step:
            now_s = self.sample_s + self.age_s + _TICK_S
            self.offset_s = self.lead_s = min(self.offset_s, clock.t_s - now_s)
        elif steady and sampled:
            before_s, self.reading_s = self.reading_s, clock.t_s - self.sample_s
            if before_s is not None and abs(self.reading_s - before_s) <= CROSSING_ERROR_S:
                self.lead_s = self.reading_s
        self.age_s, self.heard_s = self.age_s + (step_s or _TICK_S) * steady, None
        apart_s = self._apart_s(clock, self.sample_s)
        near = abs(apart_s) < _MAX_APART_S
        if sampled:
            self.in_step = near
        else:
            # A silent car vouches for no clock but the one that runs on ahead of it.
            self.in_step &= step_s >= 0 and (near or (steady and apart_s > 0))

    def on_crossing(self, official_s: float, crossings_s: Iterable[float]) -> None:
        """Takes a new offset once two of our crossings in a row, on both clocks, agree on it."""
        offsets_s = (official_s - crossed_s for crossed_s in crossings_s)
        found_s = next((s for s in offsets_s if abs(s - self.lead_s) <= _MAX_LATENCY_S), None)
        before_s, self.candidate_s = self.candidate_s, found_s
        if found_s is None or before_s is None:
            return
        if abs(found_s - before_s) <= CROSSING_ERROR_S < abs(found_s - self.offset_s):
            self.offset_s = round((found_s + before_s) / 2, 1)

    def is_silent(self, clock: OfficialClock) -> bool:
        """A backlog of telemetry makes no silence, since it stays behind the official clock."""
        if self.sample_s is None or self.heard_s is None:
            return False
        return min(self.sample_s - self.heard_s, -self._apart_s(clock, self.sample_s)) > LAPSE_S

    def car_time_s(self, official_s: float) -> float:
        """By the offset, unless the order of arrival shows that to be far out."""
        fits = abs(self.lead_s - self.offset_s) <= _MAX_LATENCY_S
        return min(max(official_s - (self.offset_s if fits else self.lead_s), 0.0), MAX_RACE_S)

    def _apart_s(self, clock: OfficialClock, sample_s: float) -> float:
        return clock.t_s - self.offset_s - sample_s
