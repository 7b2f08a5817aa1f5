"""The paper's own race problem, as a baseline: a variable for each stint, and big-M to skip it."""

import math
import warnings

import cvxpy as cp
import numpy as np

from strategist.stint.library.stint_map import StintMap


def solve(stint_map: StintMap, seconds: float, cap_s: float) -> tuple[int | None, bool]:
    """The most laps found within `cap_s` for a race of `seconds`, and whether that is proven."""
    root, final = _surface(stint_map), _final_curve(stint_map)
    longest, most_charge = len(stint_map.final_s), stint_map.charge_s[-1] / 60
    slots = math.ceil(seconds / 900)
    laps, taken = cp.Variable(slots, integer=True), cp.Variable(slots, boolean=True)
    trajectory, charge = cp.Variable(slots, nonneg=True), cp.Variable(slots, nonneg=True)
    last = cp.Variable(integer=True)
    relaxed = trajectory + 200 * (1 - taken)
    z = root.T @ cp.vstack([np.ones(slots), charge, laps])
    problem = cp.Problem(
        cp.Maximize(cp.sum(laps) + last),
        [
            cp.SOC(relaxed + charge, cp.vstack([2 * z, cp.vstack([relaxed - charge])])),
            charge <= most_charge,
            laps >= 0,
            laps <= longest * taken,
            taken[1:] >= taken[:-1],
            last >= 0,
            last <= longest,
            cp.sum(trajectory + charge) + final[0] * last**2 + final[1] * last + final[2]
            <= seconds / 60,
        ],
    )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=cp.SCIP, scip_params={"limits/time": cap_s})
    except (cp.SolverError, KeyError):
        return None, False
    return round(problem.value), problem.status == cp.OPTIMAL


def _surface(stint_map: StintMap) -> np.ndarray:
    """L of the fit t = xᵀLLᵀx with x = (1, c, N)/√c, in minutes, over stints at racing pace."""
    laps = np.arange(1, len(stint_map.time_s) + 1)[:, None]
    per_lap = stint_map.time_s / laps
    row, column = np.nonzero(per_lap < 1.4 * per_lap.min())
    charge = stint_map.charge_s[column] / 60
    x = np.column_stack([np.ones(len(row)), charge, row + 1]) / np.sqrt(charge)[:, None]
    q = cp.Variable((3, 3), PSD=True)
    fitted = cp.sum(cp.multiply(x @ q, x), axis=1)
    cp.Problem(cp.Minimize(cp.norm(fitted - stint_map.time_s[row, column] / 60))).solve(cp.CLARABEL)
    values, vectors = np.linalg.eigh(q.value)
    return vectors * np.sqrt(np.maximum(values, 0))


def _final_curve(stint_map: StintMap) -> np.ndarray:
    (rows,) = np.nonzero(np.isfinite(stint_map.final_s))
    return np.polyfit(rows + 1, stint_map.final_s[rows] / 60, 2)
