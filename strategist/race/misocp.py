"""The remaining race as a mixed-integer second-order cone program, stated by counts.

There is a binary for each complete, first and final candidate. For each length j of regular
stint there is an integer count n_j and the total charge time c_j of those stints. By the
perspective of the function in `RegularCosts`, they take n_j·time_j + u_j, where

    u_j·(c_j − pole_j·n_j) ≥ curvature_j·(c_j − charge_j·n_j)²

is a rotated cone. One variable for each stint would make every order of the same stints a
separate solution, which branch and bound then has to tell apart; counts have no such symmetry.
"""

import math
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np

from strategist.model.errors import SolverError
from strategist.race.problem import RaceProblem, Strategy


def solve(problem: RaceProblem, limit_s: float | None = None) -> Strategy | None:
    """The best strategy, or None if there is none. Raises SolverError past `limit_s`."""
    complete, first, regular = problem.complete, problem.first, problem.regular
    parts = (complete, first, regular, problem.final)
    # Each vector has a spare entry that is held at zero, since cvxpy has no empty variables.
    use_complete, use_first, use_final = (
        cp.Variable(len(part) + 1, boolean=True) for part in (complete, first, problem.final)
    )
    count = cp.Variable(len(regular) + 1, integer=True)
    chosen = (use_complete, use_first, count, use_final)

    def total(field: str) -> cp.Expression:
        pairs = zip(parts, chosen, strict=True)
        return sum(np.append(getattr(part, field), 0) @ variable for part, variable in pairs)

    # Charge times are in units of each length's optimum, and `lost` is u.
    charge, lost = (cp.Variable(count.size, nonneg=True) for _ in range(2))
    above_pole = charge - cp.multiply(np.append(regular.pole_s / regular.charge, 0), count)
    scale = 2 * np.sqrt(np.append(regular.curvature * regular.charge, 0))
    deviation = cp.multiply(scale, charge - count)
    laps, stops = total("laps"), total("stops")
    constraints = [
        *(variable[-1] == 0 for variable in chosen),
        cp.sum(use_complete) + cp.sum(use_first) == 1,
        cp.sum(use_final) == cp.sum(use_first),
        count >= 0,
        cp.sum(count) <= problem.max_laps * cp.sum(use_first),
        cp.SOC(lost + above_pole, cp.vstack([deviation, lost - above_pole])),
        laps >= problem.min_laps,
        laps <= problem.max_laps,
        stops == problem.stops if problem.exact_stops else stops >= problem.stops,
    ]
    # A lap is worth more than any difference in finishing time.
    lap_value = sum(np.ptp(part.time) if len(part) else 0.0 for part in parts) + 1e4
    if problem.deadline < math.inf:
        only_min_laps = cp.Variable(boolean=True)
        latest = max(complete.crossing.max(initial=0), first.time.max(initial=0)) + lap_value
        late = max(latest - problem.deadline, 0)
        constraints += [
            total("crossing") + cp.sum(lost) <= problem.deadline + late * only_min_laps,
            laps <= problem.min_laps + problem.max_laps * (1 - only_min_laps),
        ]
    cost = lap_value * (problem.max_laps - laps) + total("time") + cp.sum(lost)
    if not _solved(cp.Problem(cp.Minimize(cost), constraints), limit_s):
        return None

    if use_complete.value.max() > 0.5:
        return Strategy.complete(problem, int(use_complete.value.argmax()))
    stints = np.repeat(np.arange(count.size), np.rint(count.value).astype(int)).tolist()
    first_index, final_index = int(use_first.value.argmax()), int(use_final.value.argmax())
    return Strategy.from_parts(problem, first_index, stints, final_index)


def presolved(problem: RaceProblem, known: Strategy) -> RaceProblem:
    """Reduced-cost fixing: drops candidates that cannot match `known`, which has the most laps.

    With ρ the least average cost of a lap, a candidate's reduced cost is time − ρ·laps. It is
    dropped if that, plus the least reduced costs of the parts it needs, exceeds that of `known`.
    """
    rate = float((problem.regular.time / problem.regular.laps).min())
    parts = (problem.complete, problem.first, problem.regular, problem.final)
    complete, first, regular, final = (part.time - rate * part.laps for part in parts)
    min_first, min_final = first.min(initial=math.inf), final.min(initial=math.inf)
    bound = known.time + 0.1 - rate * known.laps
    return replace(
        problem,
        complete=problem.complete[(problem.complete.laps == known.laps) & (complete <= bound)],
        first=problem.first[first + min_final <= bound],
        regular=problem.regular[min_first + regular + min_final <= bound],
        final=problem.final[min_first + final <= bound],
        max_laps=known.laps,
    )


def _solved(program: cp.Problem, limit_s: float | None) -> bool:
    # Outer approximation handles these cones; calling Ipopt on the way only takes time.
    parameters = {"limits/absgap": 0.01, "numerics/feastol": 1e-7, "nlp/disable": True}
    if limit_s is not None:
        if limit_s <= 0:
            raise SolverError("no time was left for SCIP")
        parameters["limits/time"] = limit_s
    try:
        with warnings.catch_warnings():
            # cvxpy calls reaching the gap limit inaccurate, so SCIP's own status is checked.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(solver=cp.SCIP, scip_params=parameters)
    except (cp.SolverError, KeyError) as error:
        raise SolverError("SCIP found no strategy in time") from error
    if program.status in (cp.INFEASIBLE, "infeasible_or_unbounded"):
        return False
    if (status := program.solver_stats.extra_stats["scip_status"]) not in ("optimal", "gaplimit"):
        raise SolverError(f"SCIP stopped at its {status}")
    return True
