"""Polylines as a file gives them, and their projection from WGS 84 to metres."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from strategist.files.track.road import TrackError
from strategist.model.units import Array, cumulative

_COLLINEAR_RAD = 0.3
_EQUATOR_RADIUS_M = 6_378_137.0
_ECCENTRICITY2 = 6.694_379_990_14e-3

PointData = dict[str, Array]
"""What is known at each point beside its position, in SI: any of `height`, `slope`, `banking`,
`left` and `right` (metres to the edges), `time`, and `pit` (1 beside the pit lane)."""


@dataclass(frozen=True, eq=False)
class Trace:
    """A polyline, with any spacing, any noise and any number of laps."""

    xy: Array
    """(n, 2) metres."""
    columns: PointData = field(default_factory=dict)
    name: str = ""
    is_ring: bool = False
    """It bounds a polygon, so the order of its points need not be the direction of the race."""

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        return self.map(lambda values: values[rows])

    def map(self, function: Callable[[Array], Array]) -> Self:
        """The trace with `function` applied to its points and to each of its columns."""
        columns = {name: function(values) for name, values in self.columns.items()}
        return replace(self, xy=function(self.xy), columns=columns)

    @property
    def steps(self) -> Array:
        return np.hypot(*np.diff(self.xy, axis=0).T)

    @property
    def along(self) -> Array:
        """The distance of each point from the first, along the line."""
        return cumulative(self.steps)

    @property
    def gap(self) -> float:
        """The misclosure: the distance from the last point back to the first."""
        return float(np.hypot(*(self.xy[-1] - self.xy[0])))

    @property
    def is_drawn(self) -> bool:
        """Whether it was drawn by hand: its points are far apart and have no times."""
        return "time" not in self.columns and bool(np.median(self.steps) >= 10)

    @property
    def collinear(self) -> NDArray[np.bool_]:
        """Whether each segment, the closing one included, is in line with both its neighbours."""
        steps = (np.roll(self.xy, -1, axis=0) - self.xy) @ np.array([1, 1j])
        turns = np.abs(np.angle(steps * np.roll(steps, 1).conj()))
        return np.maximum(turns, np.roll(turns, -1)) < _COLLINEAR_RAD

    def resampled_xy(self, step: float) -> Array:
        """Points at an even `step` along the line."""
        along = self.along
        at = np.arange(0, along[-1] + 1e-9, step)
        return np.column_stack([np.interp(at, along, axis) for axis in self.xy.T])


@dataclass(frozen=True, eq=False)
class Drawing:
    """All the polylines and named waypoints of one file."""

    source: str
    """What kind of file it is, in a few words."""
    traces: tuple[Trace, ...]
    geographic: bool = False
    waypoints: tuple[tuple[str, Array], ...] = ()
    notes: tuple[str, ...] = ()


def to_local_plane(drawing: Drawing) -> Drawing:
    """Projects longitude and latitude to metres east and north, on the local tangent plane of the
    WGS 84 ellipsoid. Over a circuit, the scale is right to a part in a million."""
    # A receiver with no fix reports 0, 0.
    traces = [trace[np.flatnonzero(trace.xy.any(axis=1))] for trace in drawing.traces]
    traces = [trace for trace in traces if len(trace) > 1]
    if not traces:
        raise TrackError("it holds no line; export the lap as a track, a route or a LineString")
    for trace in traces:
        if (outside := np.flatnonzero((np.abs(trace.xy) > (360, 90)).any(axis=1))).size:
            longitude, latitude = trace.xy[outside[0]]
            raise TrackError(
                f"longitude {longitude:g}, latitude {latitude:g} is not on the Earth; "
                "export the line in degrees (WGS 84)"
            )
    longest = max(traces, key=len).xy
    origin = longest[np.argsort(longest[:, 1])[len(longest) // 2]]
    return replace(
        drawing,
        geographic=True,
        traces=tuple(replace(trace, xy=_east_north(trace.xy, origin)) for trace in traces),
        waypoints=tuple((name, _east_north(point, origin)) for name, point in drawing.waypoints),
    )


def _east_north(degrees: Array, origin: Array) -> Array:
    def earth_centred(point: Array) -> tuple[Array, Array, Array]:
        longitude, latitude = np.radians(point[..., 0] - origin[0]), np.radians(point[..., 1])
        radius = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY2 * np.sin(latitude) ** 2)
        across = radius * np.cos(latitude)
        up = radius * (1 - _ECCENTRICITY2) * np.sin(latitude)
        return across * np.cos(longitude), across * np.sin(longitude), up

    (x, east, z), (x0, _, z0) = earth_centred(degrees), earth_centred(origin)
    latitude = np.radians(origin[1])
    return np.stack([east, (z - z0) * np.cos(latitude) - (x - x0) * np.sin(latitude)], axis=-1)
