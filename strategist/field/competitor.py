"""One car of the field: its last crossings, its pace and its stops."""

from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from strategist.field.clock import OfficialClock
from telemetry.limits import SHORTEST_LAP_S
from telemetry.messages.timing import CarStatus

_CROSSINGS_KEPT = 12
_MILESTONES_KEPT = 16
_STOPS_KEPT = 5
# Enough laps for a median to ignore a stop, and few enough to follow rain or a new driver.
_PACE_LAPS = 9
# One more than the long laps that a stop makes: its in-lap and its out-lap.
_SLOW_LAPS = 3
# The mean lap is over about this many, so that it takes in each of the car's drivers. Fitted.
_MEAN_LAPS = 100
# A spin or traffic costs less than this, and a stop more. Fitted.
_MIN_LOSS_S, _MIN_LOSS_LAPS = 15.0, 0.1
# The times are published to a millisecond.
_SAME_TIME_S = 1e-3
MAX_SLOWDOWN = 1.5
"""Rain or a slow zone lengthens a lap by no more than this factor."""
MAX_EARLY_S = 60.0
"""A crossing may come ahead of the clock that follows it by about this much."""


class Passing(NamedTuple):
    """A crossing of the line, and the lap count that it made."""

    laps: int
    t_s: float


class SeenStop(NamedTuple):
    laps: int
    """The lap count at its end."""
    t_s: float
    loss_s: float
    stint_laps: int | None
    """Of the stint that it ended; None if that is not known, or a caution cut it short."""
    green: bool


def least_loss_s(pace_s: float) -> float:
    """The least time lost that is taken for a stop."""
    return _MIN_LOSS_S + _MIN_LOSS_LAPS * pace_s


@dataclass
class Competitor:
    """Its size does not grow with the race, since it is saved in every checkpoint."""

    number: str
    name: str = ""
    class_name: str = ""
    status: CarStatus = "running"
    entered: bool = False
    """Its entry has come since its last lap."""
    passings: list[Passing] = field(default_factory=list)
    """The last few, in order. Laps are missing where the feed was cut."""
    milestones: list[Passing] = field(default_factory=list)
    """A few from the whole race, for the gaps of cars that are many laps behind this one."""
    timed_s: float = 0.0
    """Its latest crossing, even if since withdrawn, so that no lap is taken in twice."""
    classified_s: float = 0.0
    """The end of its last lap that has been booked as racing or as a stop."""
    green_laps_s: list[float] = field(default_factory=list)
    pace_s: float | None = None
    """Its recent racing lap, with no cautions or stops."""
    mean_lap_s: float = 0.0
    mean_laps: int = 0
    """The running mean of its green laps with no stop, and how many laps that is over."""
    in_pit: bool = False
    """By the pit records alone."""
    stops: int = 0
    last_stops: list[SeenStop] = field(default_factory=list)
    stint_start: int | None = 0
    """The in-lap of its last stop, or the first long lap; None if a stop may have been missed."""

    @property
    def laps(self) -> int:
        return self.passings[-1].laps if self.passings else 0

    @property
    def crossed_s(self) -> float:
        return self.passings[-1].t_s if self.passings else 0.0

    @property
    def last_lap_s(self) -> float | None:
        """None if the crossing before the last was missed."""
        if len(self.passings) > 1 and self.passings[-2].laps == self.laps - 1:
            return self.crossed_s - self.passings[-2].t_s
        return None

    @property
    def stint_laps(self) -> int | None:
        return None if self.stint_start is None else max(self.laps - self.stint_start, 0)

    @property
    def stopped_s(self) -> float:
        """Its last pit record, or the end of its last long lap; negative before the first."""
        return self.last_stops[-1].t_s if self.last_stops else -1.0

    def cross(self, passing: Passing, clock: OfficialClock) -> float | None:
        """Takes in a lap count or a correction. Returns the lap's time, if it is a new lap."""
        (laps, t_s), new_laps, before_s = passing, passing.laps - self.laps, self.crossed_s
        self.passings = [*_before(passing, self.passings)[1 - _CROSSINGS_KEPT :], passing]
        marks = self.milestones = _before(passing, self.milestones)
        if not marks or laps - marks[-1].laps > laps / _MILESTONES_KEPT:
            self.milestones = [*(marks if len(marks) < _MILESTONES_KEPT else marks[::2]), passing]
        timed_s = min(self.timed_s, clock.t_s + MAX_EARLY_S)
        self.timed_s = max(timed_s, t_s)
        if new_laps > 1:
            pace_s = self.pace_s or 0.0
            if not pace_s or t_s - before_s > new_laps * pace_s + least_loss_s(pace_s):
                self.stint_start = None
        if (
            new_laps != 1
            or (lap_s := self.last_lap_s or 0) < SHORTEST_LAP_S
            or t_s - lap_s / 2 < timed_s
        ):
            return None
        if self.stopped_s < t_s - lap_s - (self.pace_s or lap_s):
            self.in_pit = False  # It has done whole laps since, so its exit was lost.
        lap_s = min(lap_s, t_s - timed_s)
        plausible = self.pace_s or lap_s < MAX_SLOWDOWN * (t_s - lap_s) / (laps - 1)
        if plausible and clock.is_green(t_s - lap_s, t_s) and not self.was_in_pit(t_s - lap_s):
            self._update_pace(lap_s)
        return lap_s

    def pit(self, in_pit: bool, clock: OfficialClock) -> None:
        if in_pit and not self.in_pit:
            self._add_stop(self.laps + 1, clock.t_s, clock.is_green(clock.t_s, clock.t_s))
        elif self.in_pit and not in_pit:
            self._extend_stop(self.laps, clock.t_s, 0.0)
        self.in_pit = in_pit

    def classify(self, end: Passing, lap_s: float, loss_s: float, green: bool, infer: bool) -> None:
        """Books a lap as part of a stop or as racing. `loss_s` is against the rest of the field.

        Long laps in a row are one stop, as an in-lap and its out-lap are. A car that has been as
        slow for some laps, as in the wet, has not stopped.
        """
        start_s, pace_s = end.t_s - lap_s, self.pace_s or lap_s
        self.classified_s = end.t_s
        # Its own last laps measure the loss better, since others may have stopped with it.
        own_s = lap_s - min(self.green_laps_s[-_SLOW_LAPS:], default=lap_s) if green else loss_s
        if infer and min(loss_s, own_s) > least_loss_s(pace_s):
            if not self.last_stops or abs(end.laps - self.last_stops[-1].laps) > 1:
                self._add_stop(end.laps, end.t_s, green)
            self._extend_stop(end.laps, end.t_s, own_s)
        elif not infer and self.was_in_pit(start_s):
            self._extend_stop(end.laps, self.stopped_s, max(own_s, 0.0))
        elif green and self.pace_s:
            self.mean_laps = min(self.mean_laps + 1, _MEAN_LAPS)
            self.mean_lap_s += (lap_s - self.mean_lap_s) / self.mean_laps

    def was_in_pit(self, since_s: float) -> bool:
        return self.in_pit or self.stopped_s > since_s + _SAME_TIME_S

    def _update_pace(self, lap_s: float) -> None:
        """The median of the last green laps that are not long beside their lower quartile."""
        laps_s = self.green_laps_s = [*self.green_laps_s[1 - _PACE_LAPS :], lap_s]
        quick_s = sorted(laps_s)[len(laps_s) // 4]
        self.pace_s = median(s for s in laps_s if s < quick_s + least_loss_s(quick_s))

    def _add_stop(self, laps: int, t_s: float, green: bool) -> None:
        stint = laps - self.stint_start if green and self.stint_start is not None else 0
        stop = SeenStop(laps, t_s, 0.0, stint if stint > 1 else None, green)
        self.last_stops = [*self.last_stops[1 - _STOPS_KEPT :], stop]
        self.stops, self.stint_start = self.stops + 1, laps

    def _extend_stop(self, laps: int, t_s: float, loss_s: float) -> None:
        stop = self.last_stops[-1]
        self.last_stops[-1] = stop._replace(laps=laps, t_s=t_s, loss_s=stop.loss_s + loss_s)


def _before(passing: Passing, passings: list[Passing]) -> list[Passing]:
    return [p for p in passings if p.laps < passing.laps and p.t_s < passing.t_s]
