"""A smooth closed curve through noisy or sparse points.

The curve p is a periodic cubic spline that minimises

    Σ |p(tᵢ) − xᵢ|² + λ ∫ w(t) |p‴(t)|² dt

where t is distance along the line, so p‴ is mostly the rate at which curvature changes: the
steering. The points' own scatter sets λ, by restricted maximum likelihood (Eilers and Marx,
"Flexible smoothing with B-splines and penalties", for the spline). One λ for a whole lap would
either round the hairpins or leave ripples on the straights, so the fit is repeated with weights
w that are heavy where the last fit hardly steered.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import splu

from strategist.files.track.road import SHORTEST_LAP_M, TrackFault
from strategist.model.units import Array, cumulative

_KNOT_M = 3.0
_FEWEST_KNOTS = 300
_ROUNDS = 4
# A straight is taken to need at least this share of the lap's mean squared steering.
_LEAST_STEERING = 0.02


@dataclass(frozen=True, eq=False)
class Curve:
    """A closed curve, by distance from the place nearest the first point."""

    length: float
    places: Array
    """The distance at which each point lies."""
    scatter: float
    """The root mean square of the points' distances from the curve."""
    _spline: BSpline
    _parameter: Array
    _distance: Array

    def xy(self, distance: Array) -> Array:
        return self._spline(np.interp(distance, self._distance, self._parameter))

    def curvature(self, distance: Array) -> Array:
        parameter = np.interp(distance, self._distance, self._parameter)
        (dx, dy), (ddx, ddy) = self._spline(parameter, 1).T, self._spline(parameter, 2).T
        return (dx * ddy - dy * ddx) / np.hypot(dx, dy) ** 3


def smooth(points: Array, least_error: float, smoothing_m: float | None = None) -> Curve:
    """Fits the (n, 2) `points` of one lap, taking each to be off by `least_error` or more.

    `smoothing_m` fixes λ instead, so that detail shorter than about that length is lost.
    """
    steps = np.hypot(*(np.roll(points, -1, axis=0) - points).T)
    length, places = steps.sum(), np.cumsum(steps) - steps
    count = max(round(length / _KNOT_M), _FEWEST_KNOTS)
    weights = np.ones(count)
    for _ in range(_ROUNDS):
        fit = _SplineProblem(points, places / length, weights)
        spacing, knot = length / len(points), length / count
        if smoothing_m is None:
            penalty = fit.likeliest_penalty(least_error)
        else:
            penalty = (smoothing_m / knot) ** 6 * knot / spacing
        curve = fit.curve(penalty)
        length, places = curve.length, curve.places
        if length < 0.9 * SHORTEST_LAP_M:
            raise TrackFault(
                f"smoothing leaves a lap of only {length:.0f} m; give more exact points, "
                "or a smaller track.smoothing_m"
            )
        weights = fit.stiffness(penalty, blur=np.clip(1.5 * spacing, 6, 15) / knot)
    return curve


class _SplineProblem:
    """The least-squares problem for points at given `shares` of the lap."""

    def __init__(self, points: Array, shares: Array, weights: Array) -> None:
        count = len(weights)
        self._points, self._shares = points, shares % 1
        self._knots = np.arange(-3, count + 4) / count
        # The last three B-splines are the first three again.
        self._wrap = sparse.eye_array(count, format="csr")[np.arange(count + 3) % count]
        self._basis = BSpline.design_matrix(self._shares, self._knots, 3) @ self._wrap
        third = sparse.diags_array([-1.0, 3, -3, 1], offsets=range(4), shape=(count, count + 3))
        self._third = third @ self._wrap
        self._closeness = self._basis.T @ self._basis
        self._roughness = self._third.T @ sparse.diags_array(weights) @ self._third
        self._weights = weights

    def solve(self, penalty: float) -> tuple[Array, float]:
        """The spline's coefficients, and the log-determinant of the normal equations."""
        normal = (self._closeness + penalty * self._roughness).tocsc()
        factors = splu(normal, permc_spec="NATURAL", diag_pivot_thresh=0)
        middle = self._points.mean(axis=0)
        coefficients = factors.solve(self._basis.T @ (self._points - middle)) + middle
        return coefficients, np.log(np.abs(factors.U.diagonal())).sum()

    def likeliest_penalty(self, least_error: float) -> float:
        freedom = len(self._points) - 1

        def deviance(log_penalty: float) -> float:
            coefficients, log_determinant = self.solve(np.exp(log_penalty))
            misfit = np.sum((self._basis @ coefficients - self._points) ** 2)
            roughness = np.sum(self._weights @ (self._third @ coefficients) ** 2)
            misfit += np.exp(log_penalty) * roughness
            # Only errors across the line are seen; one along it moves the point's place.
            variance = max(misfit / freedom, least_error**2)
            prior = (len(self._weights) - 1) * log_penalty
            return freedom * np.log(variance) + misfit / variance + log_determinant - prior

        best = minimize_scalar(deviance, bounds=(-6, 16), method="bounded", options={"xatol": 0.1})
        return float(np.exp(best.x))

    def stiffness(self, penalty: float, blur: float) -> Array:
        """Weights for the next fit. Being 1/|p‴|, they make the penalty about ∫ |p‴| dt."""
        steering = np.sum((self._third @ self.solve(penalty)[0]) ** 2, axis=1)
        steering = gaussian_filter1d(steering, blur, mode="wrap")
        weights = (steering + _LEAST_STEERING * steering.mean()) ** -0.5
        return weights / np.exp(np.log(weights).mean())

    def curve(self, penalty: float) -> Curve:
        spline = BSpline(self._knots, self._wrap @ self.solve(penalty)[0], 3, "periodic")
        parameter = np.linspace(0, 1, 8 * len(self._weights) + 1)
        steps = np.hypot(*np.diff(spline(parameter), axis=0).T)
        distance = cumulative(steps)
        tangent = spline(self._shares, 1)
        tangent /= np.hypot(*tangent.T)[:, None]
        (dx, dy), (tx, ty) = (self._points - spline(self._shares)).T, tangent.T
        places = np.interp(self._shares, parameter, distance) + dx * tx + dy * ty
        scatter = np.sqrt(np.mean((dy * tx - dx * ty) ** 2))
        return Curve(distance[-1], places, float(scatter), spline, parameter, distance)
