"""The minimum-curvature line between a track's edges.

The line lies n(s) to the left of the centre line and minimises ∫ κ² ds, after Heilmeier et al.,
"Minimum curvature trajectory planning and control for an autonomous race car". It is worked out
from the centre line's curvature alone, so it also serves a track that has no coordinates.

Between two stations h apart the centre line turns by δ. In the frame of its chord the line goes

    ahead = h − (n₀ + n₁)·sin(δ/2),    aside = (n₁ − n₀)·cos(δ/2),

so at each station it turns by the centre line's angle plus the change in atan(aside / ahead).
The integral is the sum of turn² / length: a bounded least-squares problem, solved by Gauss–Newton.
"""

from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.ndimage import maximum_filter1d

from strategist.files.track.road import Road, TrackError, interp_lap, left_normals, stations
from strategist.model.units import Array, cumulative

_STEP_M = 4.0
_STATIONS = (200, 8000)
_MAX_ITERATIONS = 12
_COST_TOLERANCE = 1e-4
# The largest inward offset, as a share of the radius. Near 1 the normals cross each other.
_MAX_INWARD_SHARE = 0.8
# With a metre to either side, four racing lines lost 4 to 8 % of ∫ κ² ds, and five centre lines
# or edges 9 to 14 %.
_CENTRE_LINE_GAIN = 0.085


def racing_line(centre: Road, widths: Array, margin: float) -> Road:
    """The line that keeps `margin` metres inside the edges, `widths` to the left and right."""
    corridor = _Corridor(centre, widths - margin)
    offsets = corridor.solve(_MAX_ITERATIONS)
    turns, steps = corridor.shape(offsets)
    along = cumulative(steps)
    length = float(along[-1])
    centre_s = np.append(corridor.distance, centre.length)

    distance = stations(length)
    on_centre = np.interp(distance, along, centre_s)
    line = centre.resampled(on_centre)
    curvature = interp_lap(distance, along[:-1], turns / _at_stations(steps), length)
    xy = line.xy
    if xy is not None:
        offset = CubicSpline(centre_s, np.append(offsets, offsets[0]), bc_type="periodic")
        xy = xy + offset(on_centre)[:, None] * left_normals(xy)
    # The height gained is the same, but over a longer or shorter distance.
    length_ratio = np.diff(on_centre, append=centre.length) / (length / len(distance))
    return replace(
        line,
        length=length,
        curvature=curvature,
        slope=np.arcsin(np.clip(np.sin(line.slope) * length_ratio, -0.5, 0.5)),
        # Where the line turns against the road, the road's banking works against it.
        banking=np.where(curvature * line.curvature < 0, -line.banking, line.banking),
        xy=xy,
        widths=None,
        marks=tuple((float(np.interp(at, centre_s, along)), name) for at, name in centre.marks),
    )


def looks_like_centre_line(road: Road) -> bool:
    """Whether a narrow corridor cuts ∫ κ² ds by much. On a racing line it does not."""
    room = min(1.0, road.length / 2000)
    corridor = _Corridor(road, np.full((len(road.curvature), 2), room))
    as_given = corridor.cost(np.zeros(len(corridor.distance)))
    return corridor.cost(corridor.solve(2)) < (1 - _CENTRE_LINE_GAIN) * as_given


class _Corridor:
    """The least-squares problem in the lateral offsets n, which `room` bounds on each side."""

    def __init__(self, centre: Road, room: Array) -> None:
        count = int(np.clip(centre.length / _STEP_M, *_STATIONS))
        self._step = centre.length / count
        self.distance = np.linspace(0, centre.length, count, endpoint=False)
        middles = (centre.curvature + np.roll(centre.curvature, -1)) / 2
        heading = cumulative(middles * centre.step)
        ends = np.append(self.distance, centre.length)
        self._bends = np.diff(np.interp(ends, np.append(centre.distance, centre.length), heading))
        self._chords = self._step * np.sinc(self._bends / (2 * np.pi))

        left, right = interp_lap(self.distance, centre.distance, room, centre.length).T
        if (left + right).min() < 0:
            raise TrackError(
                f"the track is too narrow at {self.distance[(left + right).argmin()]:.0f} m to "
                "keep track.margin_m from both edges; lower it, or check the widths"
            )
        tightest = (maximum_filter1d(side * self._bends, 3, mode="wrap") for side in (1, -1))
        inner_left, inner_right = (_MAX_INWARD_SHARE * self._step / t.clip(1e-9) for t in tightest)
        self._high = np.maximum(np.minimum(left, inner_left), -right)
        self._low = np.minimum(-np.minimum(right, inner_right), self._high)
        self._next = sparse.eye_array(count, format="csr")[np.roll(np.arange(count), -1)]

    def shape(self, offsets: Array) -> tuple[Array, Array]:
        """The line's turn at each station, and its length from there to the next."""
        ahead, aside = self._chord_components(offsets)
        angles = np.arctan2(aside, ahead)
        return _at_stations(self._bends) + angles - np.roll(angles, 1), np.hypot(ahead, aside)

    def cost(self, offsets: Array) -> float:
        turns, steps = self.shape(offsets)
        return float(np.sum(turns**2 / _at_stations(steps)))

    def solve(self, iterations: int) -> Array:
        offsets = np.clip(0.0, self._low, self._high)
        for _ in range(iterations):
            move, cost = self._gauss_newton(offsets), self.cost(offsets)
            trials = [offsets + share * move for share in (1, 0.5, 0.25, 0)]
            offsets = min(trials, key=self.cost)
            if self.cost(offsets) >= (1 - _COST_TOLERANCE) * cost:
                break
        return offsets

    def _chord_components(self, offsets: Array) -> tuple[Array, Array]:
        following, half = np.roll(offsets, -1), self._bends / 2
        ahead = self._chords - (offsets + following) * np.sin(half)
        return ahead, (following - offsets) * np.cos(half)

    def _gauss_newton(self, offsets: Array) -> Array:
        """The step that minimises the residuals turn / √length, linearised about `offsets`."""
        (ahead, aside), (turns, steps) = self._chord_components(offsets), self.shape(offsets)
        eye, diag = sparse.eye_array(len(offsets)), sparse.diags_array
        d_ahead = diag(-np.sin(self._bends / 2)) @ (self._next + eye)
        d_aside = diag(np.cos(self._bends / 2)) @ (self._next - eye)
        d_angles = diag(ahead / steps**2) @ d_aside - diag(aside / steps**2) @ d_ahead
        d_steps = diag(ahead / steps) @ d_ahead + diag(aside / steps) @ d_aside
        root = np.sqrt(_at_stations(steps))
        jacobian = diag(1 / root) @ (eye - self._next.T) @ d_angles
        jacobian -= diag(turns / root**3 / 4) @ (eye + self._next.T) @ d_steps
        # Scaled so that the solver's tolerances mean the same on any track.
        scale = self._step**1.5 * 30
        low, high = self._low - offsets, self._high - offsets
        return _bounded_lsq(scale * jacobian, scale * turns / root, low, high)


def _at_stations(between: Array) -> Array:
    return (between + np.roll(between, 1)) / 2


def _bounded_lsq(matrix: sparse.sparray, residual: Array, low: Array, high: Array) -> Array:
    """The x between `low` and `high` that minimises |matrix·x + residual|."""
    eye = sparse.eye_array(len(low))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solver = clarabel.DefaultSolver(
        sparse.triu(matrix.T @ matrix, format="csc"),
        matrix.T @ residual,
        sparse.vstack([eye, -eye], format="csc"),
        np.concatenate([high, -low]),
        [clarabel.NonnegativeConeT(2 * len(low))],
        settings,
    )
    return np.clip(solver.solve().x, low, high)
