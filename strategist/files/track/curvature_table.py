"""Builds a track from curvature against distance, as a lap simulation or a logger gives it."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d

from strategist.files.track.options import TrackOptions
from strategist.files.track.point_data import with_columns
from strategist.files.track.road import Road, TrackError, check_length, stations, turning_notes
from strategist.files.track.trace import PointData
from strategist.model.units import Array

_MIN_ROWS = 4
# Noise is filtered down to this curvature, which is too slight to slow a racing car.
_NOISE_TARGET = 2e-4
_MAX_SIGMA_M = 10.0


def road_from_curvature(
    distance: Array, curvature: Array, columns: PointData, lines: NDArray, options: TrackOptions
) -> Road:
    """`lines` holds the file's line number of each row, for error messages."""
    rows, notes = _one_lap(distance, curvature, lines, options.lap)
    along, curvature = distance[rows] - distance[rows][0], curvature[rows]
    length = _lap_length(along, curvature)
    factor = options.length_m / length if options.length_m else 1.0
    along, curvature, length = factor * along, curvature / factor, factor * length
    check_length(length)

    even = _mean_over_stations(along, curvature, length)
    if sigma := options.smoothing_m or _filter_sigma(along, curvature):
        even = gaussian_filter1d(even, sigma * len(even) / length, mode="wrap")
    flat = np.zeros_like(even)
    road = Road(length, even, flat, flat, source=f"s,curvature CSV, {len(along)} rows")
    # Unsigned curvature is enough, unless a racing line is to be computed.
    signed = curvature.min() < 0 or options.width_m or "left" in columns
    road = road.with_notes(*notes, *(turning_notes(even, road.step) if signed else ()))
    return with_columns(road, along, {name: v[rows] for name, v in columns.items()}, options)


def _one_lap(
    distance: Array, curvature: Array, lines: NDArray, number: int | None
) -> tuple[slice, tuple[str, ...]]:
    """The rows of one lap. A lap starts where the distance resets or the curvature repeats."""
    steps, span = np.diff(distance), np.ptp(distance)
    if len(distance) < _MIN_ROWS or span == 0:
        raise TrackError(f"it has too few rows; give at least {_MIN_ROWS} round the whole lap")
    if (back := np.flatnonzero((steps < 0) & (steps > -span / 2))).size:
        raise TrackError(
            f"line {lines[back[0] + 1]}: the distance goes back from {distance[back[0]]:g} to "
            f"{distance[back[0] + 1]:g}; list the rows in the order they are driven"
        )
    resets = np.flatnonzero(steps < 0) + 1
    starts = resets if resets.size else _lap_starts(distance, curvature)
    laps = [slice(a, b) for a, b in zip([0, *starts], [*starts, len(distance)], strict=True)]
    lengths = [np.ptp(distance[lap]) for lap in laps]
    laps = [lap for lap, length in zip(laps, lengths, strict=True) if length > 0.95 * max(lengths)]
    if (number or 1) > len(laps):
        raise TrackError(f"track.lap = {number}, but the last whole lap is {len(laps)}")
    if number or len(laps) == 1:
        return laps[(number or 1) - 1], ()
    return laps[0], (f"it holds {len(laps)} laps, and lap 1 was read; track.lap picks another",)


def _lap_starts(distance: Array, curvature: Array) -> NDArray[np.intp]:
    """The rows at which further laps start, from the peak of the autocorrelation of curvature."""
    turned = abs(float(np.trapezoid(curvature, distance))) / (2 * np.pi)
    if not 1.5 < turned < len(distance) / _MIN_ROWS:
        return np.array([], int)
    along = np.linspace(distance[0], distance[-1], 2**16)
    signal = np.interp(along, distance, curvature)
    signal -= signal.mean()
    correlation = np.fft.irfft(np.abs(np.fft.rfft(signal, 2 * len(signal))) ** 2)[: len(signal)]
    correlation /= np.arange(len(signal), 0, -1)
    # Search only near the lag of one full turn, since an oval also repeats after half a lap.
    low, high = (round(share * len(signal) / turned) for share in (0.7, 1.3))
    lag = low + int(correlation[low:high].argmax())
    if correlation[lag] <= 0.7 * correlation[0] or not low < lag < high - 1:
        return np.array([], int)
    starts = np.searchsorted(distance, along[lag::lag] - np.median(np.diff(distance)) / 2)
    return np.unique(starts[(starts > 0) & (starts < len(distance))])


def _lap_length(along: Array, curvature: Array) -> float:
    """An evenly spaced table stops a step short of the lap, unless it repeats its first row."""
    steps = np.diff(along)
    even = np.ptp(steps) < 0.05 * steps.mean()
    return float(along[-1] + (steps.mean() if even and curvature[-1] != curvature[0] else 0))


def _mean_over_stations(along: Array, curvature: Array, length: float) -> Array:
    """Curvature at the stations. Rows closer than that are averaged, to avoid aliasing noise."""
    at = stations(length)
    values = np.interp(at, np.append(along, length), np.append(curvature, curvature[0]))
    if np.median(np.diff(along)) > 0.7:
        return values
    heading = cumulative_trapezoid(curvature, along, initial=0)
    bounds = np.clip(np.append(at, length) - at[1] / 2, 0, along[-1])
    return np.diff(np.interp(bounds, along, heading)) / np.diff(bounds)


def _filter_sigma(along: Array, curvature: Array) -> float:
    """The filter's σ in metres. A Gaussian passes h/(2√π·σ) of noise variance in rows h apart."""
    spacing = float(np.median(np.diff(along)))
    if len(along) < 100 or spacing > 2 * _MAX_SIGMA_M:
        return 0.0
    # Third differences remove the smooth signal; for white noise their median size is 3.02 std.
    noise = np.median(np.abs(np.diff(curvature, 3))) / 3.02
    sigma = min(spacing * (noise / _NOISE_TARGET) ** 2 / (2 * np.sqrt(np.pi)), _MAX_SIGMA_M)
    return float(sigma) if noise > _NOISE_TARGET else 0.0
