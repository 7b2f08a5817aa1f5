"""Finds a race's cautions from the whole field's crossings of the timing line.

The flag is recorded only when a car crosses it. So a caution runs from the first crossing
under its flag to the first under another, and one during which nobody crosses is missed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from telemetry.messages.inbound import Flag
from telemetry.tables.table import Array

# One slow or stopped car may have a fault of its own, so an inference needs this many cars.
_MIN_CARS = 3
# No crossing for this many median laps means a stoppage. A safety-car lap takes under 2.
_STOPPED_LAPS = 4
# A lap this many times a car's lower-quartile time suggests a caution. Rain costs less.
_SLOW_FACTOR = 1.3
_STEP_S = 5.0
_MAX_FCY_S = 300.0


@dataclass(frozen=True)
class TimedCaution:
    start_s: float
    end_s: float
    flag: Flag
    inferred: bool = False
    """Read from the lap times, where the file shows no such flag."""


@dataclass(frozen=True, eq=False)
class CarLaps:
    """One car's laps. The arrays have an entry for each lap that the file lists."""

    lap_numbers: NDArray[np.int64]
    crossings_s: Array
    lap_times_s: Array
    pit_laps: tuple[int, ...]
    """The laps that ended in the pit lane: stops, drive-throughs and stoppages alike."""
    pit_times_s: Array
    """Time in the pit lane, or 0. It is normally listed on the lap after the in-lap."""
    flags: tuple[Flag, ...]
    """The flag at each crossing."""


def find_cautions(field: Sequence[CarLaps], has_flags: bool) -> tuple[TimedCaution, ...]:
    """The cautions in order, with no overlap."""
    cautions = _flagged(field) if has_flags else _slow_periods(field)
    for stoppage in _stoppages(field):
        cautions = _overlaid(cautions, stoppage)
    return tuple(caution for caution in cautions if caution.end_s > caution.start_s)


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
        pitted = np.isin(car.lap_numbers, car.pit_laps) | (car.pit_times_s > 0)
        on_track = np.append(~pitted, False)[lap]
        off_pace = car.lap_times_s > _SLOW_FACTOR * np.quantile(car.lap_times_s, 0.25)
        running += on_track
        slow += on_track & np.append(off_pace, False)[lap]
    # While nearly everybody is in the pit lane, the last state is held.
    decided = np.maximum.accumulate(np.where(running >= _MIN_CARS, np.arange(len(grid)), 0))
    under = ((2 * slow > running) & (running >= _MIN_CARS))[decided]
    edges = np.append(grid, end_s)[np.flatnonzero(np.diff(under, prepend=False, append=False))]
    # A green gap shorter than a lap is the field closing up, not a restart.
    gaps = 1 + 2 * np.flatnonzero(edges[2::2] - edges[1:-1:2] < _median_lap_s(field))
    edges = np.delete(edges, np.concatenate([gaps, gaps + 1]))
    return [
        TimedCaution(start, end, "sc" if end - start > _MAX_FCY_S else "fcy", inferred=True)
        for start, end in edges.reshape(-1, 2).tolist()
    ]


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
