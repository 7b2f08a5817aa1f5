"""A log's laps, from the best evidence that it has of where the line is."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from telemetry.errors import ReadError
from telemetry.logs import positions
from telemetry.logs.export import Log
from telemetry.logs.signals import distance_m, forward_filled, optional
from telemetry.messages.inbound import MAX_LAPS
from telemetry.tables.table import Array

# Nobody has completed a lap this early in a race.
_EARLY_S = 5.0
# Nor in this share of the shortest other lap: by distance, and by time, since laps may hold stops.
_RUN_UP_SHARE = (0.5, 0.1)
# How far a speed sensor's scale, or the line driven, may take a lap from the track's length.
_LENGTH_ERROR = 0.08
# The autocorrelation of speed at which its peak is a lap, and not a likeness of two corners.
_REPEATS = 0.5


class Laps(NamedTuple):
    completed: Array
    """In each row."""
    crossings_s: Array
    """Each crossing of the line. The first completes no lap if the log starts just before it."""


def find_laps(log: Log, lap_length_m: float | None = None) -> Laps | None:
    """By the lap channel, else the beacons, the lap distance, the positions or the speed."""
    columns, counted = log.columns, None
    if columns.has("lap"):
        counted = _by_counter(log)
        # A logger that knows no start line never counts.
        if counted.crossings_s.size or columns.channel("lap").field:
            return counted
    elif log.is_unclear("lap"):
        return None
    found = _by_beacons(log) or _by_distance(log) or _by_positions(log)
    crossings_s, note = found or _by_speed(log, lap_length_m) or (None, "")
    if counted and (crossings_s is None or not (crossings_s > _EARLY_S).any()):
        return counted
    if crossings_s is None:
        if not log.ends_at_marker:
            return None
        crossings_s, note = np.empty(0), "the only beacon marker is the session's end, not a lap"
    columns.note(f"{columns.label('lap')} never changes, so {note}" if counted else note)
    ends_s = crossings_s[crossings_s >= 0][int(_has_run_up(log, crossings_s)) :]
    count = np.searchsorted(ends_s[ends_s > _EARLY_S], log.time_s, side="right")
    return Laps(count.astype(float), crossings_s)


def dated(time_s: Array, rows: np.ndarray, lap_distance_m: Array | None) -> Array:
    """When the line was crossed before each of `rows`, by the distance that the car is past it."""
    if lap_distance_m is None or not rows.size:
        return time_s[rows]
    ahead = np.minimum(rows + 1, len(time_s) - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        speed = (lap_distance_m[ahead] - lap_distance_m[rows]) / (time_s[ahead] - time_s[rows])
        ago_s = lap_distance_m[rows] / speed
    within = (ago_s >= 0) & (ago_s <= 1.2 * (time_s[rows] - time_s[rows - 1]))
    return np.maximum(time_s[rows] - np.where(within, ago_s, 0.0), time_s[rows - 1])


def _by_counter(log: Log) -> Laps:
    columns, read = log.columns, log.values("lap")
    known = np.isfinite(read)
    laps = pd.Series(read).ffill().bfill().to_numpy()
    if log.layout == "racechrono":
        # It gives the lap being driven, and nothing before the first lap or after a stint's last.
        begun = np.maximum.accumulate(known)
        laps = np.where(begun, laps + ~known, laps - 1) if known.any() else np.zeros(log.rows)
    if not (np.abs(laps) <= MAX_LAPS).all():
        raise ReadError(
            f"{log.path}: {columns.label('lap')} is not a count of laps; "
            f"name the right column with {columns.remedy('lap')}"
        )
    # An export that interpolates between samples gives fractions of a lap.
    laps = np.floor(laps + 1e-9)
    rows = np.flatnonzero(np.diff(laps) > 0) + 1
    crossings_s = dated(log.time_s, rows, optional(log, "lap_distance_m"))
    if len(log.restarts_s):
        nearest_s = log.restarts_s[np.abs(log.restarts_s - crossings_s[:, None]).argmin(axis=1)]
        crossings_s = np.where(abs(nearest_s - crossings_s) < _EARLY_S, nearest_s, crossings_s)
    start = np.argmax(log.time_s >= 0)
    free = log.time_s[start] < _EARLY_S and "offset" not in columns.channel("lap").model_fields_set
    if free and (laps[start] == 1 or (laps[start] == 0 and _has_run_up(log, crossings_s))):
        cause = "starts at 1" if laps[start] else "turns 1 too soon for a lap"
        columns.note(f"{columns.label('lap')} {cause}, so it is read as the lap being driven")
        laps = np.maximum(laps - 1, 0)
    return Laps(laps, crossings_s)


def _has_run_up(log: Log, crossings_s: Array) -> bool:
    """Whether the first crossing only begins a lap, as it does from a grid behind the line."""
    marks, speed_kph = np.append(0, crossings_s[crossings_s >= 0]), optional(log, "speed_kph")
    if len(marks) < 3:
        return False
    if speed_kph is not None:
        marks = np.interp(marks, log.time_s, distance_m(log.time_s, speed_kph))
    first, *others = np.diff(marks)
    return bool(first < _RUN_UP_SHARE[speed_kph is None] * min(others))


def _by_beacons(log: Log) -> tuple[Array, str] | None:
    crossed = (log.beacons_s > _EARLY_S).any()
    return (log.beacons_s, "laps are counted at the beacon markers") if crossed else None


def _by_distance(log: Log) -> tuple[Array, str] | None:
    if (read_m := optional(log, "lap_distance_m")) is None:
        return None
    distance = np.nan_to_num(forward_filled(read_m))
    rows = np.flatnonzero(np.diff(distance, prepend=distance[0]) < -np.quantile(distance, 0.99) / 2)
    return dated(log.time_s, rows, distance), "laps are counted where the lap distance starts again"


def _by_positions(log: Log) -> tuple[Array, str] | None:
    if not positions.has_positions(log) or not (crossings_s := positions.crossings_s(log)).size:
        return None
    return crossings_s, "laps are counted by the GPS positions"


def _by_speed(log: Log, lap_length_m: float | None) -> tuple[Array, str] | None:
    if (speed_kph := optional(log, "speed_kph")) is None or not lap_length_m:
        return None
    driven_m = distance_m(log.time_s, speed_kph * (log.time_s >= 0))
    note = f"laps are estimated from the speed and the track's {lap_length_m:.0f} m"
    if period_m := _period_m(driven_m, speed_kph, lap_length_m):
        note = f"laps are estimated from the speed, which repeats every {period_m:.0f} m"
    length_m = period_m or lap_length_m
    lines_m = length_m * np.arange(1, driven_m[-1] // length_m + 1)
    return np.interp(lines_m, driven_m, log.time_s), note


def _period_m(driven_m: Array, speed_kph: Array, near_m: float) -> float | None:
    """The lap as the speed sensor measures it: the peak of speed's autocorrelation in distance."""
    if driven_m[-1] < 3 * near_m:
        return None
    step_m = near_m / 2000
    speed = np.interp(np.arange(0, driven_m[-1], step_m), driven_m, np.nan_to_num(speed_kph))
    if not speed.std():
        return None
    spectrum = np.fft.rfft((speed - speed.mean()) / speed.std(), 2 * len(speed))
    lags = np.arange(round(2000 * (1 - _LENGTH_ERROR)), round(2000 * (1 + _LENGTH_ERROR)))
    correlation = np.fft.irfft(abs(spectrum) ** 2)[lags] / (len(speed) - lags)
    peak = int(correlation.argmax())
    inside = 0 < peak < len(lags) - 1
    return float(step_m * lags[peak]) if inside and correlation[peak] > _REPEATS else None
