"""A race's cautions, from what the timing line saw of the whole field.

The line knows the flag only when a car crosses it. So a caution runs from the first crossing
under its flag to the first under another, and one during which nobody crosses is missed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from telemetry.messages.inbound import Flag
from telemetry.tables.table import Array

# One slow or silent car has its own troubles; it takes a few to speak for the race.
_FIELD = 3
# Nobody crosses for this many ordinary laps: the race was stopped. A safety car takes under 2.
_STOPPED_LAPS = 4
# The field laps this much slower than its pace: it is under a caution. Rain costs less.
_SLOW = 1.3
_STEP_S = 5.0
_LONGEST_FCY_S = 300.0


@dataclass(frozen=True)
class TimedCaution:
    start_s: float
    end_s: float
    flag: Flag
    inferred: bool = False
    """Read from the lap times, where the file shows no such flag."""


@dataclass(frozen=True, eq=False)
class CarLaps:
    """What caution detection needs of one car, with an entry for each lap."""

    crossings_s: Array
    times_s: Array
    pitted: NDArray[np.bool_]
    flags: Sequence[Flag]


def find_cautions(field: Sequence[CarLaps], has_flags: bool) -> tuple[TimedCaution, ...]:
    """The cautions in order, with no overlap."""
    cautions = _flagged(field) if has_flags else _slow_spells(field)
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
    if starts[0] < 2 * max(car.times_s[0] for car in field):
        starts[0] = 0.0
    return [
        TimedCaution(starts[n], starts[n + 1], flag)
        for n, (_, flag) in enumerate(changes)
        if flag not in ("green", "finish")
    ]


def _slow_spells(field: Sequence[CarLaps]) -> list[TimedCaution]:
    """The spells in which most cars, their pit laps aside, were on a lap far off their pace."""
    end_s = max(car.crossings_s[-1] for car in field)
    grid = np.arange(0, end_s, max(_STEP_S, end_s / 50_000))
    running, slow = np.zeros(len(grid)), np.zeros(len(grid))
    for car in field:
        lap = np.searchsorted(car.crossings_s, grid)
        on_track = np.append(~car.pitted, False)[lap]
        off_pace = car.times_s > _SLOW * np.quantile(car.times_s, 0.25)
        running += on_track
        slow += on_track & np.append(off_pace, False)[lap]
    # While nearly everybody is in the pit lane, the last verdict stands.
    decided = np.maximum.accumulate(np.where(running >= _FIELD, np.arange(len(grid)), 0))
    under = ((2 * slow > running) & (running >= _FIELD))[decided]
    edges = np.append(grid, end_s)[np.flatnonzero(np.diff(under, prepend=False, append=False))]
    # A lull shorter than a lap is the field closing up, not a restart.
    lulls = 1 + 2 * np.flatnonzero(edges[2::2] - edges[1:-1:2] < _usual_lap_s(field))
    edges = np.delete(edges, np.concatenate([lulls, lulls + 1]))
    return [
        TimedCaution(start, end, "sc" if end - start > _LONGEST_FCY_S else "fcy", inferred=True)
        for start, end in edges.reshape(-1, 2).tolist()
    ]


def _stoppages(field: Sequence[CarLaps]) -> list[TimedCaution]:
    crossings = np.sort(np.concatenate([car.crossings_s for car in field]))
    stoppages = []
    for before in np.flatnonzero(np.diff(crossings) > _STOPPED_LAPS * _usual_lap_s(field)):
        start, end = crossings[before : before + 2].tolist()
        waited = sum(car.crossings_s[0] <= start and car.crossings_s[-1] >= end for car in field)
        if waited >= _FIELD:
            stoppages.append(TimedCaution(start, end, "red", inferred=True))
    return stoppages


def _usual_lap_s(field: Sequence[CarLaps]) -> float:
    return float(np.median(np.concatenate([car.times_s for car in field])))


def _overlaid(cautions: list[TimedCaution], stoppage: TimedCaution) -> list[TimedCaution]:
    """The cautions with a stoppage cut out of them, unless a red flag already covers it."""
    start, end = stoppage.start_s, stoppage.end_s
    if any(c.flag == "red" and c.start_s <= start and end <= c.end_s for c in cautions):
        return cautions
    before = [replace(c, end_s=min(c.end_s, start)) for c in cautions if c.start_s < start]
    after = [replace(c, start_s=max(c.start_s, end)) for c in cautions if c.end_s > end]
    return [*before, stoppage, *after]
