"""Finds a race's cautions from the whole field's crossings of the timing line.

The flag is recorded only when a car crosses it. So a caution runs from the first crossing
under its flag to the first under another, and one during which nobody crosses is missed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from telemetry.messages.inbound import Flag
from telemetry.timing.bunching import queued
from telemetry.timing.laps import CarLaps

# One slow or stopped car may have a fault of its own, so an inference needs this many cars.
_MIN_CARS = 3
# No crossing for this many median laps means a stoppage. A safety-car lap takes under 2.
_STOPPED_LAPS = 4
# A lap this many times a car's racing lap suggests a caution. Rain costs less.
_SLOW_FACTOR = 1.3
_STEP_S = 5.0
# Speed limits last up to 6 min, and safety cars 7 min or more. It decides where bunching cannot.
_MAX_LIMIT_S = 400.0


@dataclass(frozen=True)
class TimedCaution:
    start_s: float
    end_s: float
    flag: Flag
    inferred: bool = False
    """Read from the lap times, where the file shows no such flag."""

    @property
    def length_s(self) -> float:
        return self.end_s - self.start_s


def find_cautions(field: Sequence[CarLaps], has_flags: bool) -> tuple[TimedCaution, ...]:
    """The cautions in order, with no overlap."""
    cautions = _flagged(field) if has_flags else _slow_periods(field)
    for stoppage in _stoppages(field):
        cautions = _overlaid(cautions, stoppage)
    return tuple(caution for caution in cautions if caution.end_s > caution.start_s)


def behind_safety_car(
    field: Sequence[CarLaps], cautions: Sequence[TimedCaution]
) -> tuple[bool, str]:
    """Whether these cautions, all of one kind, were run behind a safety car; and the evidence.

    Each votes with its length, since a short one gives the field no time to close up.
    """
    votes = [(queued(field, c.start_s, c.end_s), c.length_s) for c in cautions]
    if votes := [vote for vote in votes if vote[0] is not None]:
        closed_up = [length_s for verdict, length_s in votes if verdict]
        evidence = f"the field closed up in {len(closed_up)} of {len(votes)} measurable periods"
        return 2 * sum(closed_up) > sum(length_s for _, length_s in votes), evidence
    median_s = float(np.median([caution.length_s for caution in cautions]))
    evidence = f"its median length is {median_s / 60:.1f} min, and the field's gaps tell nothing"
    return median_s > _MAX_LIMIT_S, evidence


def with_fcy_as(flag: Flag, cautions: Sequence[TimedCaution]) -> tuple[TimedCaution, ...]:
    """Gives each `fcy` that flag, and joins it to a neighbour that has the same."""
    joined: list[TimedCaution] = []
    for caution in (replace(c, flag=flag) if c.flag == "fcy" else c for c in cautions):
        if joined and (joined[-1].flag, joined[-1].end_s) == (caution.flag, caution.start_s):
            joined[-1] = replace(joined[-1], end_s=caution.end_s)
        else:
            joined.append(caution)
    return tuple(joined)


def flags_under(cautions: Sequence[TimedCaution], car: CarLaps) -> tuple[Flag, ...]:
    """The flag at each of a car's crossings, as the cautions have it."""
    flags = np.array(["finish" if flag == "finish" else "green" for flag in car.flags], object)
    for caution in cautions:
        flags[slice(*np.searchsorted(car.crossings_s, [caution.start_s, caution.end_s]))] = (
            caution.flag
        )
    return tuple(flags)


def _flagged(field: Sequence[CarLaps]) -> list[TimedCaution]:
    seen = sorted(
        pair for car in field for pair in zip(car.crossings_s.tolist(), car.flags, strict=True)
    )
    changes = [next(run) for _, run in groupby(seen, key=lambda pair: pair[1])]
    starts = [t_s for t_s, _ in changes] + [seen[-1][0]]
    # A flag at the very first crossing is a start behind the safety car.
    if starts[0] < 2 * max(car.lap_times_s[0] for car in field):
        starts[0] = 0.0
    return [
        TimedCaution(starts[n], starts[n + 1], flag)
        for n, (_, flag) in enumerate(changes)
        if flag not in ("green", "finish")
    ]


def _slow_periods(field: Sequence[CarLaps]) -> list[TimedCaution]:
    """The periods in which most cars, their pit laps aside, were on a lap far off their pace."""
    end_s = max(car.crossings_s[-1] for car in field)
    grid = np.arange(0, end_s, max(_STEP_S, end_s / 50_000))
    running, slow = np.zeros(len(grid)), np.zeros(len(grid))
    for car in field:
        lap = np.searchsorted(car.crossings_s, grid)
        on_track = np.append(car.flying, False)[lap]
        off_pace = car.lap_times_s > _SLOW_FACTOR * car.racing_lap_s
        running += on_track
        slow += on_track & np.append(off_pace, False)[lap]
    # While nearly everybody is in the pit lane, the last state is held.
    decided = np.maximum.accumulate(np.where(running >= _MIN_CARS, np.arange(len(grid)), 0))
    under = ((2 * slow > running) & (running >= _MIN_CARS))[decided]
    edges = np.append(grid, end_s)[np.flatnonzero(np.diff(under, prepend=False, append=False))]
    # A green gap shorter than a lap is the field closing up, not a restart.
    gaps = 1 + 2 * np.flatnonzero(edges[2::2] - edges[1:-1:2] < _median_lap_s(field))
    edges = np.delete(edges, np.concatenate([gaps, gaps + 1]))
    periods = (
        TimedCaution(start, end, "fcy", True) for start, end in edges.reshape(-1, 2).tolist()
    )
    return [replace(c, flag="sc") if behind_safety_car(field, [c])[0] else c for c in periods]


def _stoppages(field: Sequence[CarLaps]) -> list[TimedCaution]:
    crossings = np.sort(np.concatenate([car.crossings_s for car in field]))
    stoppages = []
    for before in np.flatnonzero(np.diff(crossings) > _STOPPED_LAPS * _median_lap_s(field)):
        start, end = crossings[before : before + 2].tolist()
        waited = sum(car.crossings_s[0] <= start and car.crossings_s[-1] >= end for car in field)
        if waited >= _MIN_CARS:
            stoppages.append(TimedCaution(start, end, "red", inferred=True))
    return stoppages


def _median_lap_s(field: Sequence[CarLaps]) -> float:
    return float(np.median(np.concatenate([car.lap_times_s for car in field])))


def _overlaid(cautions: list[TimedCaution], stoppage: TimedCaution) -> list[TimedCaution]:
    """The cautions with a stoppage cut out of them, unless a red flag already covers it."""
    start, end = stoppage.start_s, stoppage.end_s
    if any(c.flag == "red" and c.start_s <= start and end <= c.end_s for c in cautions):
        return cautions
    before = [replace(c, end_s=min(c.end_s, start)) for c in cautions if c.start_s < start]
    after = [replace(c, start_s=max(c.start_s, end)) for c in cautions if c.end_s > end]
    return [*before, stoppage, *after]
