"""The motor's loss as a convex function of speed and force.

This is the semidefinite fit of "Optimal Endurance Race Strategies for a Fully Electric Race Car
under Thermal Constraints": least squares on the loss as a force,

    minimise Σ ((yᵀQy − P_loss) / v)²  over Q ⪰ 0,  with y = (1, v, F).
"""

import cvxpy as cp
import numpy as np

from strategist.fit.result import Chart, ChartSeries, Fit, out_of_range, rms, rounded
from strategist.model.car import MotorLoss
from strategist.model.errors import InputError, SolverError
from strategist.model.units import KPH, Array

# Each key's place in Q. Where the data cannot tell two terms apart, the earlier is kept.
_TERMS = {
    "constant_w": (0, 0),
    "force2_w_per_n2": (2, 2),
    "speed2_w_per_mps2": (1, 1),
    "speed_w_per_mps": (0, 1),
    "force_w_per_n": (0, 2),
    "speed_force_w_per_w": (1, 2),
}
# Loss / speed is unbounded at rest, so the speed is floored at this share of the top speed.
_MIN_SPEED_SHARE = 0.05
_MIN_POINTS = 6


def fit_motor(points: Array) -> Fit:
    """Fits rows of road speed, force at the wheels and loss."""
    speed, force, loss = points.T
    if len(points) < _MIN_POINTS or not (speed.any() and force.any() and loss.any()):
        raise InputError(
            f"a motor map needs {_MIN_POINTS} points or more, at several speeds and torques"
        )
    remarks = []
    fitted = points
    if min(-force.min(), force.max()) < 0.1 * abs(force).max():
        # Fitted to one side alone, the terms odd in F could all but cancel the loss on the other.
        fitted = np.vstack([points, points * [1, -1, 1]])
        remarks.append("The map covers one direction of torque; the other is taken to mirror it.")
    matrix, unknown_terms = _solve(*fitted.T)
    if "force2_w_per_n2" in unknown_terms:
        raise InputError(
            "the map has one torque only, which cannot identify how loss rises with it"
        )
    values = _rounded_terms(matrix)
    if problem := out_of_range(MotorLoss, values):
        raise InputError(f"{problem}; check the map's units, --gear-ratio and --wheel-radius")

    model = MotorLoss(**values)
    residual = _loss(model, speed, force) - loss
    floored = np.maximum(speed, _MIN_SPEED_SHARE * speed.max())
    errors = {
        "nrmse_pct": rounded(100 * rms(residual / floored) / abs(force + loss / floored).max(), 3),
        "rmse_w": rounded(rms(residual), 3),
        "worst_w": rounded(abs(residual).max(), 3),
    }
    summary = (
        f"Fitted to {len(points)} points: RMS error {errors['nrmse_pct']:g} % of the largest input "
        f"force, or {errors['rmse_w']:g} W on a mean loss of {loss.mean():.0f} W."
    )
    why = "the map has too few speeds or torques to tell it from the others, so it is held at 0"
    unidentified = dict.fromkeys(unknown_terms, why)
    charts = _charts(model, speed, force, loss)
    return Fit("motor.loss", values, errors, [summary, *remarks], charts, unidentified)


def _solve(speed: Array, force: Array, loss: Array) -> tuple[Array, list[str]]:
    """Q, and the terms that the points cannot identify."""
    scales = np.array([1, speed.max(), abs(force).max()])
    y = np.column_stack([np.ones_like(speed), speed, force]) / scales
    weight = 1 / np.maximum(y[:, 1], _MIN_SPEED_SHARE)
    features = {
        key: (1 if i == j else 2) * y[:, i] * y[:, j] * weight for key, (i, j) in _TERMS.items()
    }
    kept: list[str] = []
    for key in _TERMS:
        design = np.column_stack([features[term] for term in (*kept, key)])
        if np.linalg.matrix_rank(design, rtol=1e-3) > len(kept):
            kept.append(key)
    unknown_terms = [key for key in _TERMS if key not in kept]

    # The QR factors shrink any number of points to one row for each term.
    basis, triangle = np.linalg.qr(np.column_stack([features[key] for key in kept]))
    target = basis.T @ (loss * weight)
    size = np.linalg.norm(target)
    matrix = cp.Variable((3, 3), PSD=True)
    terms = cp.hstack([matrix[_TERMS[key]] for key in kept])
    norm = np.linalg.norm(triangle)
    problem = cp.Problem(
        cp.Minimize(cp.norm(triangle / norm @ terms - target / size)),
        [matrix[_TERMS[key]] == 0 for key in unknown_terms],
    )
    problem.solve(cp.CLARABEL)
    if matrix.value is None:
        raise SolverError(f"the semidefinite fit ended {problem.status}; check the map for strays")
    # Entries below the solver's tolerance are zeros.
    clean = np.where(abs(matrix.value) < 1e-6 * abs(matrix.value).max(), 0, matrix.value)
    return clean * size / norm / np.outer(scales, scales), unknown_terms


def _rounded_terms(matrix: Array) -> dict[str, float]:
    """The keys to five digits, with Q still positive semidefinite after the rounding."""
    diagonal = np.maximum(np.diag(matrix), [0, 0, 1e-12])
    root = np.sqrt(diagonal)
    outer = np.outer(root, root)
    cross = np.divide(matrix, outer, out=np.zeros((3, 3)), where=outer > 0)
    np.fill_diagonal(cross, 0)
    # The fit often ends on the edge of the cone, where I + cross has an eigenvalue of 0.
    cross *= min(1, (1 - 5e-4) / max(-np.linalg.eigvalsh(cross).min(), 1e-9))
    terms = np.diag(diagonal) + 2 * cross * outer
    return {key: rounded(terms[_TERMS[key]], 5) for key in MotorLoss.model_fields}


def _loss(model: MotorLoss, speed: Array, force: Array) -> Array:
    y = np.column_stack([np.ones_like(speed), speed, force])
    return np.einsum("ni,ij,nj->n", y, model.matrix, y)


def _charts(model: MotorLoss, speed: Array, force: Array, loss: Array) -> list[Chart]:
    series = []
    for at in np.unique(np.quantile(speed, [0.1, 0.5, 0.9], method="nearest")):
        near = abs(speed - at) <= 0.02 * speed.max()
        forces = np.linspace(force[near].min(), force[near].max(), 50)
        label = f"{at / KPH:.0f} km/h"
        series.append(ChartSeries(label, force[near] / 1e3, loss[near] / 1e3, measured=True))
        series.append(ChartSeries(label, forces / 1e3, _loss(model, np.full(50, at), forces) / 1e3))
    span = np.array([0, loss.max() / 1e3])
    every_point = [
        ChartSeries("points", loss / 1e3, _loss(model, speed, force) / 1e3, measured=True),
        ChartSeries("no error", span, span),
    ]
    return [
        Chart("Motor loss: map and fit", "Force at the wheels (kN)", "Loss (kW)", series),
        Chart("Every point", "Loss in the map (kW)", "Fitted loss (kW)", every_point),
    ]
