"""Fits a smooth closed curve (a penalised B-spline) to noisy or sparse points.

The curve p is a periodic cubic spline that minimises

    Σ |p(tᵢ) − xᵢ|² + λ ∫ w(t) |p‴(t)|² dt

where t is distance along the line, so p‴ is mostly the rate at which curvature changes.
The points' own scatter sets λ, by restricted maximum likelihood (REML; see Eilers and Marx,
"Flexible smoothing with B-splines and penalties", for the spline). One λ for a whole lap would
either round the hairpins or leave ripples on the straights, so the fit is repeated with weights
w that are large where |p‴| was small in the last fit (iteratively reweighted least squares).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import splu

from strategist.files.track.road import MIN_LAP_M, TrackError
from strategist.model.units import Array, cumulative

_KNOT_M = 3.0
_MIN_KNOTS = 300
_ITERATIONS = 4
# This share of the lap's mean |p‴|² is added everywhere, to bound the weights on a straight.
_ROUGHNESS_FLOOR = 0.02


@dataclass(frozen=True, eq=False)
class Curve:
    """A closed curve, parameterised by arc length from beside the first point."""

    length: float
    along: Array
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


def smooth(points: Array, min_std: float, smoothing_m: float | None = None) -> Curve:
    """Fits the (n, 2) `points` of one lap, whose standard deviation is `min_std` or more.

    `smoothing_m` fixes λ instead, so that detail shorter than about that length is lost.
    """
    steps = np.hypot(*(np.roll(points, -1, axis=0) - points).T)
    length, along = steps.sum(), np.cumsum(steps) - steps
    count = max(round(length / _KNOT_M), _MIN_KNOTS)
    weights = np.ones(count)
    for _ in range(_ITERATIONS):
        fit = _SplineProblem(points, along / length, weights)
        spacing, knot = length / len(points), length / count
        if smoothing_m is None:
            penalty = fit.reml_penalty(min_std)
        else:
            penalty = (smoothing_m / knot) ** 6 * knot / spacing
        curve = fit.curve(penalty)
        length, along = curve.length, curve.along
        if length < 0.9 * MIN_LAP_M:
            raise TrackError(
                f"smoothing leaves a lap of only {length:.0f} m; give more exact points, "
                "or a smaller track.smoothing_m"
            )
        weights = fit.next_weights(penalty, sigma=np.clip(1.5 * spacing, 6, 15) / knot)
    return curve


class _SplineProblem:
    """The least-squares problem for points at given fractions (`shares`) of the lap."""

    def __init__(self, points: Array, shares: Array, weights: Array) -> None:
        count = len(weights)
        self._points, self._shares = points, shares % 1
        self._knots = np.arange(-3, count + 4) / count
        # The last three B-splines are the first three again.
        self._wrap = sparse.eye_array(count, format="csr")[np.arange(count + 3) % count]
        self._basis = BSpline.design_matrix(self._shares, self._knots, 3) @ self._wrap
        third = sparse.diags_array([-1.0, 3, -3, 1], offsets=range(4), shape=(count, count + 3))
        self._third = third @ self._wrap
        self._gram = self._basis.T @ self._basis
        self._roughness = self._third.T @ sparse.diags_array(weights) @ self._third
        self._weights = weights

    def solve(self, penalty: float) -> tuple[Array, float]:
        """The spline's coefficients, and the log-determinant of the normal equations."""
        normal = (self._gram + penalty * self._roughness).tocsc()
        factors = splu(normal, permc_spec="NATURAL", diag_pivot_thresh=0)
        middle = self._points.mean(axis=0)
        coefficients = factors.solve(self._basis.T @ (self._points - middle)) + middle
        return coefficients, np.log(np.abs(factors.U.diagonal())).sum()

    def reml_penalty(self, min_std: float) -> float:
        dof = len(self._points) - 1

        def deviance(log_penalty: float) -> float:
            coefficients, log_determinant = self.solve(np.exp(log_penalty))
            misfit = np.sum((self._basis @ coefficients - self._points) ** 2)
            roughness = np.sum(self._weights @ (self._third @ coefficients) ** 2)
            misfit += np.exp(log_penalty) * roughness
            # Only lateral errors count, since an error along the line just shifts the point's t.
            variance = max(misfit / dof, min_std**2)
            prior = (len(self._weights) - 1) * log_penalty
            return dof * np.log(variance) + misfit / variance + log_determinant - prior

        best = minimize_scalar(deviance, bounds=(-6, 16), method="bounded", options={"xatol": 0.1})
        return float(np.exp(best.x))

    def next_weights(self, penalty: float, sigma: float) -> Array:
        """Weights for the next fit. Being 1/|p‴|, they make the penalty about ∫ |p‴| dt."""
        roughness = np.sum((self._third @ self.solve(penalty)[0]) ** 2, axis=1)
        roughness = gaussian_filter1d(roughness, sigma, mode="wrap")
        weights = (roughness + _ROUGHNESS_FLOOR * roughness.mean()) ** -0.5
        return weights / np.exp(np.log(weights).mean())

    def curve(self, penalty: float) -> Curve:
        spline = BSpline(self._knots, self._wrap @ self.solve(penalty)[0], 3, "periodic")
        parameter = np.linspace(0, 1, 8 * len(self._weights) + 1)
        steps = np.hypot(*np.diff(spline(parameter), axis=0).T)
        distance = cumulative(steps)
        tangent = spline(self._shares, 1)
        tangent /= np.hypot(*tangent.T)[:, None]
        (dx, dy), (tx, ty) = (self._points - spline(self._shares)).T, tangent.T
        along = np.interp(self._shares, parameter, distance) + dx * tx + dy * ty
        scatter = np.sqrt(np.mean((dy * tx - dx * ty) ** 2))
        return Curve(distance[-1], along, float(scatter), spline, parameter, distance)
