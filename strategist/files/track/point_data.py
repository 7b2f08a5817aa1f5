"""Adds a file's widths, pit lane, slope and banking to a road, in the model's sign convention."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from strategist.files.track.options import TrackOptions
from strategist.files.track.road import MAX_GRADE, Road, TrackError, interp_lap
from strategist.files.track.trace import PointData
from strategist.model.units import Array

# Heights from a map's terrain model or a GPS receiver are good to a metre or two at best.
_HEIGHT_SIGMA_M = 20.0
_RECORDED_HEIGHT_SIGMA_M = 50.0
_MAX_BANKING_DEG = 45


def with_columns(road: Road, along: Array, columns: PointData, options: TrackOptions) -> Road:
    """Interpolates the file's columns, given at the distances `along`, to the road's stations."""

    def column(name: str) -> Array:
        return interp_lap(road.distance, along, columns[name], road.length)

    if "left" in columns:
        road = replace(road, widths=np.column_stack([column("left"), column("right")]))
    if "pit" in columns:
        road = replace(road, marks=(*road.marks, *_pit_marks(road, column("pit"))))
    if options.flat:
        return road
    if "slope" in columns:
        road = _with_climb(road, np.sin(column("slope")))
    elif "height" in columns:
        road = _with_climb(road, _climb(road, along, columns))
    if "banking" in columns:
        road = replace(road, banking=_inward(column("banking"), road.curvature, options.banking))
    return road


def _pit_marks(road: Road, flags: Array) -> list[tuple[float, str]]:
    beside = flags >= 0.5
    entries = np.flatnonzero(beside & ~np.roll(beside, 1))
    exits = np.flatnonzero(~beside & np.roll(beside, 1))
    if len(entries) > 1:
        raise TrackError(f"its pit column marks {len(entries)} stretches; mark one, or remove it")
    ends = zip((*entries, *exits), ("pit entry", "pit exit"), strict=False)
    return [(index * road.step, name) for index, name in ends]


def _climb(road: Road, along: Array, columns: PointData) -> Array:
    """Metres of height for each metre driven."""
    height, sigma = columns["height"], max(_HEIGHT_SIGMA_M, float(np.median(np.diff(along))) / 2)
    if "time" in columns:
        # A recorded altitude drifts, so the lap ends higher or lower than it began.
        height = height - (height[-1] - height[0]) * np.linspace(0, 1, len(height))
        sigma = max(sigma, _RECORDED_HEIGHT_SIGMA_M)
    height = interp_lap(road.distance, along, height, road.length)
    height = gaussian_filter1d(height, sigma / road.step, mode="wrap")
    return (np.roll(height, -1) - np.roll(height, 1)) / (2 * road.step)


def _with_climb(road: Road, climb: Array) -> Road:
    """Removes the height misclosure, or the car would gain or lose energy on every lap."""
    steepest = int(np.abs(climb).argmax())
    if abs(climb[steepest]) > MAX_GRADE:
        raise TrackError(
            f"the grade is {100 * climb[steepest]:.0f} % at {steepest * road.step:.0f} m; check "
            "the heights and their unit, or set track.flat = true to leave them out"
        )
    rise = climb.mean() * road.length
    if abs(rise) > 1:
        road = road.with_notes(
            f"the slope adds up to {rise:+.1f} m in a lap, which was levelled out"
        )
    return replace(road, slope=np.arcsin(climb - climb.mean()))


def _inward(banking: Array, curvature: Array, convention: str | None) -> Array:
    """Banking into the turn. A raised left edge helps in a right turn, and the other way round."""
    by_side, inward = float(banking @ curvature), float(banking @ np.abs(curvature))
    if convention in ("left_up", "right_up"):
        banking = banking * np.sign(curvature) * (-1 if convention == "left_up" else 1)
    elif convention is None and abs(by_side) > 1.2 * max(inward, 0):
        raise TrackError(
            "its banking seems to be signed by the side that is higher; set track.banking to "
            '"left_up" or "right_up" for what a positive value means, or to "inward" if '
            "a negative one is off-camber"
        )
    if (steepest := np.degrees(abs(banking).max())) > _MAX_BANKING_DEG:
        raise TrackError(
            f"its banking reaches {steepest:.0f}°, and may be at most "
            f"{_MAX_BANKING_DEG}°; check its unit"
        )
    return banking
