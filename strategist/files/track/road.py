"""The intermediate form of a lap, which the reader of every kind of track file returns."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from strategist.model.units import Array

MIN_LAP_M = 200
MAX_LAP_M = 100_000
MIN_RADIUS_M = 3
MAX_GRADE = 0.35


class TrackError(ValueError):
    """A cause and its remedy, to which the caller adds the file's name."""


@dataclass(frozen=True, eq=False)
class Road:
    """A closed line at evenly spaced stations, the first of which is not repeated.

    Signs are those of `Track`: curvature to the left, slope uphill, banking into the turn.
    """

    length: float
    curvature: Array
    slope: Array
    banking: Array
    xy: Array | None = None
    widths: Array | None = None
    """(stations, 2) metres from the line to the left edge and to the right edge."""
    marks: tuple[tuple[float, str], ...] = ()
    """Named points by their distance: corners, the timing line and the pit lane."""
    name: str = ""
    source: str = ""
    """What kind of file it came from, in a few words."""
    points: Array | None = None
    """(n, 2) the file's own points on this lap."""
    polygon_ratio: float = 1.0
    """The length of the polygon through the file's points, over that of the fitted curve."""
    recorded: bool = False
    """The points have times, so a car drove them."""
    notes: tuple[str, ...] = ()

    @property
    def step(self) -> float:
        return self.length / len(self.curvature)

    @property
    def distance(self) -> Array:
        return np.linspace(0, self.length, len(self.curvature), endpoint=False)

    def with_notes(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))

    def resampled(self, along: Array) -> Self:
        """The road interpolated at the distances `along`. The caller updates length and marks."""

        def at(values: Array) -> Array:
            return interp_lap(along, self.distance, values, self.length)

        return replace(
            self,
            curvature=at(self.curvature),
            slope=at(self.slope),
            banking=at(self.banking),
            xy=None if self.xy is None else at(self.xy),
            widths=None if self.widths is None else at(self.widths),
        )

    def started_at(self, start: float) -> Self:
        marks = tuple(((s - start) % self.length, name) for s, name in self.marks)
        return replace(self.resampled(self.distance + start), marks=marks)

    def reversed(self) -> Self:
        back = self.resampled(-self.distance)
        return replace(
            back,
            curvature=-back.curvature,
            slope=-back.slope,
            widths=None if back.widths is None else back.widths[:, ::-1],
            marks=tuple((-s % self.length, name) for s, name in self.marks),
        )

    def scaled_to(self, length: float) -> Self:
        factor = length / self.length
        road = self.resampled(stations(length) / factor)
        return replace(
            road,
            length=length,
            curvature=road.curvature / factor,
            xy=None if road.xy is None else factor * road.xy,
            widths=None if road.widths is None else factor * road.widths,
            points=None if road.points is None else factor * road.points,
            marks=tuple((factor * s, name) for s, name in self.marks),
        )


def stations(length: float) -> Array:
    """Evenly spaced distances round a lap, about a metre apart."""
    return np.linspace(0, length, int(length) + 1)[:-1]


def interp_lap(at: Array, along: Array, values: Array, length: float) -> Array:
    """Interpolates `values`, which may have several columns, round a closed lap."""
    columns = [np.interp(at, along, column, period=length) for column in np.atleast_2d(values.T)]
    return np.column_stack(columns) if values.ndim == 2 else columns[0]


def left_normals(xy: Array) -> Array:
    """Unit vectors to the left of a closed line."""
    dx, dy = (np.roll(xy, -1, axis=0) - np.roll(xy, 1, axis=0)).T
    return np.column_stack([-dy, dx]) / np.hypot(dx, dy)[:, None]


def check_length(length: float) -> None:
    if not MIN_LAP_M <= length <= MAX_LAP_M:
        raise TrackError(
            f"the lap is {length:.4g} m long, and must be from {MIN_LAP_M} m to "
            f"{MAX_LAP_M // 1000} km; name the unit in the header, as in x_km, or scale the "
            "line with track.length_m"
        )


def turning_notes(curvature: Array, step: float) -> tuple[str, ...]:
    """A note on angular misclosure: a lap turns by ±360°, or by 0° if it crosses itself."""
    turned = float(np.degrees(curvature.sum() * step))
    if abs(turned - 360 * np.clip(round(turned / 360), -1, 1)) <= 30:
        return ()
    return (
        f"the corners add up to {turned:.0f}°, but a closed lap turns by ±360°; check their unit "
        "and signs (right turns are negative), and that none is missing",
    )
