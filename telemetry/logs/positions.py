"""A log's satellite positions, and when they cross the timing line."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from telemetry import units
from telemetry.logs import gates
from telemetry.logs.export import Log
from telemetry.logs.signals import STANDING_KPH, optional
from telemetry.tables.table import Array

# On a sphere, which is near enough to find a line again.
_DEGREE_M = 111_195.0
# Half the distance from the track to the far side of a pit lane.
_PIT_LANE_M = 45.0
# Over this time, the wander of a receiver at rest comes to less than walking pace.
_WANDER_S = 6.0
# Of the top speed: a track that was walked is not all standing.
_STANDING_SHARE = 0.3
# A gate needs no finer trace than this.
_SPACING_M = 2.0


class Fixes(NamedTuple):
    rows: np.ndarray
    degrees: Array
    """(n, 2) longitude and latitude."""


def has_positions(log: Log) -> bool:
    """Whether both are there and are angles: `Lat` and `Long` may be accelerations."""
    found = [log.columns.candidates(name) for name in ("longitude", "latitude")]
    return all(len(each) == 1 and units.lookup(each[0].unit or "deg") for each in found)


def moving_fixes(log: Log) -> Fixes:
    """The rows with a new position, without those of a car at rest, whose receiver wanders."""
    degrees = np.column_stack([log.values("longitude"), log.values("latitude")])
    # A receiver with no fix reports 0, 0, and a faster logger repeats the last fix.
    rows = np.flatnonzero(np.isfinite(degrees).all(axis=1) & degrees.any(axis=1))
    rows = rows[np.diff(degrees[rows], axis=0, prepend=np.nan).any(axis=1)]
    if len(rows) < 2:
        return Fixes(rows, degrees[rows])
    speed_kph = optional(log, "speed_kph")
    if speed_kph is not None and (speed_kph > 0).any():
        speed_kph = speed_kph[rows]
    else:
        time_s, xy = np.maximum.accumulate(log.time_s[rows]), _metres(degrees[rows], degrees[rows])
        before = (np.searchsorted(time_s, time_s - _WANDER_S / 2, "right") - 1).clip(0)
        after = np.searchsorted(time_s, time_s + _WANDER_S / 2).clip(max=len(rows) - 1)
        span_s = np.maximum(time_s[after] - time_s[before], _WANDER_S)
        speed_kph = 3.6 * np.hypot(*(xy[after] - xy[before]).T) / span_s
    top_kph = np.quantile(np.nan_to_num(speed_kph), 0.99)
    rows = rows[~(speed_kph < min(STANDING_KPH, _STANDING_SHARE * top_kph))]
    return Fixes(rows, degrees[rows])


def start_line(log: Log) -> Array | None:
    """The longitude and latitude of the timing line, if the file states them."""
    stated = re.fullmatch(r"(-?\d+\.\d+) (-?\d+\.\d+)", log.details.get("Start line", ""))
    return np.array(stated.groups(), float) if stated else None


def crossings_s(log: Log) -> Array:
    """When the car crosses the file's timing line, or else the first place that each lap passes."""
    rows, degrees = moving_fixes(log)
    if len(rows) < 2:
        return np.empty(0)
    xy = _metres(degrees, degrees)
    # A stray fix lies far from the median of its neighbours.
    middle = pd.DataFrame(xy).rolling(3, center=True).median().to_numpy()
    sound = ~(np.hypot(*(xy - middle).T) > _PIT_LANE_M)
    xy, rows = xy[sound], rows[sound]
    kept = np.unique(_along(xy) // _SPACING_M, return_index=True)[1]
    xy, rows = xy[kept], rows[kept]
    if len(xy) < 3:
        return np.empty(0)
    along, line = _along(xy), start_line(log)
    apart = np.full(1, np.inf) if line is None else np.hypot(*(xy - _metres(line, degrees))[:-1].T)
    stated = apart.min() < _PIT_LANE_M
    gate = int(apart.argmin()) if stated else gates.lap_line(gates.survey(xy, along))
    at = gates.crossings(xy, along, gate)
    if len(at) < 2:
        return np.empty(0)
    # A wider gate takes in the pit lane, but also other parts of the lap, which come too soon.
    least_m = 0.7 * float(np.diff(at).min())
    for passed in gates.crossings(xy, along, gate, _PIT_LANE_M):
        if np.abs(at - passed).min() > least_m:
            at = np.sort(np.append(at, passed))
    return np.interp(at, along, log.time_s[rows])


def _along(xy: Array) -> Array:
    return np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))


def _metres(degrees: Array, circuit: Array) -> Array:
    origin = np.median(circuit, axis=0)
    return ((degrees - origin + 180) % 360 - 180) * _DEGREE_M * (np.cos(np.radians(origin[1])), 1)
