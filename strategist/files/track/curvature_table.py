"""A track as curvature against distance, as a lap simulation or a data logger gives it."""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import gaussian_filter1d

from strategist.files.track.options import TrackOptions
from strategist.files.track.relief import with_columns
from strategist.files.track.road import Road, TrackFault, check_length, stations, turning_notes
from strategist.files.track.trace import PointData
from strategist.model.units import Array

_FEWEST_ROWS = 4
# Noise is smoothed down to this, a bend that costs a racing car no speed.
_QUIET_PER_M = 2e-4
_MOST_BLUR_M = 10.0


def road_from_curvature(
    distance: Array, curvature: Array, columns: PointData, lines: NDArray, options: TrackOptions
) -> Road:
    """`lines` holds the file's line number of each row, for error messages."""
    rows, notes = _one_lap(distance, curvature, lines, options.lap)
    places, curvature = distance[rows] - distance[rows][0], curvature[rows]
    length = _lap_length(places, curvature)
    factor = options.length_m / length if options.length_m else 1.0
    places, curvature, length = factor * places, curvature / factor, factor * length
    check_length(length)

    even = _mean_over_stations(places, curvature, length)
    if blur := options.smoothing_m or _blur(places, curvature):
        even = gaussian_filter1d(even, blur * len(even) / length, mode="wrap")
    flat = np.zeros_like(even)
    road = Road(length, even, flat, flat, source=f"s,curvature CSV, {len(places)} rows")
    # A table of magnitudes is as good as a signed one, until a racing line is wanted.
    signed = curvature.min() < 0 or options.width_m or "left" in columns
    road = road.noting(*notes, *(turning_notes(even, road.step) if signed else ()))
    return with_columns(road, places, {name: v[rows] for name, v in columns.items()}, options)


def _one_lap(
    distance: Array, curvature: Array, lines: NDArray, number: int | None
) -> tuple[slice, tuple[str, ...]]:
    """A new lap starts where the distance goes back to zero, or the corners come round again."""
    steps, span = np.diff(distance), np.ptp(distance)
    if len(distance) < _FEWEST_ROWS or span == 0:
        raise TrackFault(f"it has too few rows; give at least {_FEWEST_ROWS} round the whole lap")
    if (back := np.flatnonzero((steps < 0) & (steps > -span / 2))).size:
        raise TrackFault(
            f"line {lines[back[0] + 1]}: the distance goes back from {distance[back[0]]:g} to "
            f"{distance[back[0] + 1]:g}; list the rows in the order they are driven"
        )
    starts = np.flatnonzero(steps < 0) + 1 if (steps < 0).any() else _repeats(distance, curvature)
    laps = [slice(a, b) for a, b in zip([0, *starts], [*starts, len(distance)], strict=True)]
    lengths = [np.ptp(distance[lap]) for lap in laps]
    laps = [lap for lap, length in zip(laps, lengths, strict=True) if length > 0.95 * max(lengths)]
    if (number or 1) > len(laps):
        raise TrackFault(f"track.lap = {number}, but the last whole lap is {len(laps)}")
    if number or len(laps) == 1:
        return laps[(number or 1) - 1], ()
    return laps[0], (f"it holds {len(laps)} laps, and lap 1 was read; track.lap picks another",)


def _repeats(distance: Array, curvature: Array) -> NDArray[np.intp]:
    """The rows at which further laps start, if the table turns round more than once."""
    turned = abs(float(np.trapezoid(curvature, distance))) / (2 * np.pi)
    if not 1.5 < turned < len(distance) / _FEWEST_ROWS:
        return np.array([], int)
    places = np.linspace(distance[0], distance[-1], 2**16)
    wave = np.interp(places, distance, curvature)
    wave -= wave.mean()
    likeness = np.fft.irfft(np.abs(np.fft.rfft(wave, 2 * len(wave))) ** 2)[: len(wave)]
    likeness /= np.arange(len(wave), 0, -1)
    # Only near the shift at which one turn is complete: an oval also repeats after half a lap.
    low, high = (round(share * len(wave) / turned) for share in (0.7, 1.3))
    shift = low + int(likeness[low:high].argmax())
    if likeness[shift] <= 0.7 * likeness[0] or not low < shift < high - 1:
        return np.array([], int)
    starts = np.searchsorted(distance, places[shift::shift] - np.median(np.diff(distance)) / 2)
    return np.unique(starts[(starts > 0) & (starts < len(distance))])


def _lap_length(places: Array, curvature: Array) -> float:
    """An evenly spaced table stops a step short of the lap, unless it repeats its first row."""
    steps = np.diff(places)
    even = np.ptp(steps) < 0.05 * steps.mean()
    return float(places[-1] + (steps.mean() if even and curvature[-1] != curvature[0] else 0))


def _mean_over_stations(places: Array, curvature: Array, length: float) -> Array:
    """Rows closer than the stations are averaged, so that none of their noise is picked out."""
    at = stations(length)
    values = np.interp(at, np.append(places, length), np.append(curvature, curvature[0]))
    if np.median(np.diff(places)) > 0.7:
        return values
    heading = cumulative_trapezoid(curvature, places, initial=0)
    bounds = np.clip(np.append(at, length) - at[1] / 2, 0, places[-1])
    return np.diff(np.interp(bounds, places, heading)) / np.diff(bounds)


def _blur(places: Array, curvature: Array) -> float:
    """A Gaussian of width σ leaves h/(2√π·σ) of the variance of noise in rows h apart."""
    spacing = float(np.median(np.diff(places)))
    if len(places) < 100 or spacing > 2 * _MOST_BLUR_M:
        return 0.0
    # Third differences are blind to the corners; for noise their median size is 3.02 deviations.
    noise = np.median(np.abs(np.diff(curvature, 3))) / 3.02
    blur = min(spacing * (noise / _QUIET_PER_M) ** 2 / (2 * np.sqrt(np.pi)), _MOST_BLUR_M)
    return float(blur) if noise > _QUIET_PER_M else 0.0
