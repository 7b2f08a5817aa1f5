"""Whether the field queued under a caution, and how long the queue was.

A speed limit keeps the cars as far apart as it found them. A safety car closes them up.
"""

import math
from collections.abc import Sequence

import numpy as np

from telemetry.timing.laps import CarLaps

# Fewer cars than this are often close together by chance.
_MIN_CARS = 5
# The share of the cars whose spread is measured, which leaves out the stragglers.
_BULK = 0.75
# Real fields are spread over 0.1 to 0.25 lap at a restart, and 0.4 to 0.65 lap in a green race.
_BUNCHED_LAPS = 1 / 3
# A field has closed up if its spread has shrunk to this share.
_CLOSED_UP = 0.6
# It cannot do so in fewer racing laps than this, though a round of stops can make it look so.
_MIN_CLOSING_LAPS = 2
# The slowest class crosses the line at least once in this many of the field's laps.
_WINDOW_LAPS = 1.5
# Cars in a queue follow each other by a second or two; one this far behind is not in it.
_MAX_HEADWAY_S = 10.0


def queued(field: Sequence[CarLaps], start_s: float, end_s: float) -> bool | None:
    """None where the crossings cannot tell, as when the field was bunched already."""
    lap_s = float(np.median([car.racing_lap_s for car in field]))
    after = _spread_laps(field, end_s, lap_s)
    if after is None:
        return None
    if after > _BUNCHED_LAPS:
        return False
    if end_s - start_s < _MIN_CLOSING_LAPS * lap_s:
        return None
    before = _spread_laps(field, start_s - _WINDOW_LAPS * lap_s, lap_s)
    return True if before and after < _CLOSED_UP * before else None


def queue_length_s(field: Sequence[CarLaps], end_s: float, queue_lap_s: float) -> float | None:
    """How long the queue last took to cross the line, if over half of the cars were in it."""
    from_s = end_s - _WINDOW_LAPS * queue_lap_s
    seen = [
        car.crossings_s[(car.crossings_s >= from_s) & (car.crossings_s < end_s)] for car in field
    ]
    crossings_s = np.sort(np.concatenate(seen))
    trains = np.split(crossings_s, 1 + np.flatnonzero(np.diff(crossings_s) > _MAX_HEADWAY_S))
    queue_s, running = max(trains, key=len), sum(map(np.any, seen))
    return float(np.ptp(queue_s)) if max(running / 2, _MIN_CARS - 1) < len(queue_s) else None


def _spread_laps(field: Sequence[CarLaps], from_s: float, lap_s: float) -> float | None:
    """The least share of a lap that holds the bulk of the cars, at their next crossings."""
    crossings_s = []
    for car in field:
        lap = int(np.searchsorted(car.crossings_s, from_s))
        racing_on = 0 < lap < len(car.crossings_s) - 1 and car.flying[lap]
        if racing_on and car.crossings_s[lap] < from_s + _WINDOW_LAPS * lap_s:
            crossings_s.append(car.crossings_s[lap])
    if len(crossings_s) < _MIN_CARS:
        return None
    places = np.sort(np.array(crossings_s) / lap_s % 1)
    behind = math.ceil(_BULK * len(places)) - 1
    return float(((np.roll(places, -behind) - places) % 1).min())
