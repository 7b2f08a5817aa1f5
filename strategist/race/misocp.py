"""The remaining race as a mixed-integer second-order cone program, stated by counts.

There is a binary for each whole route, opening and ending. For each length j of regular stint
there is an integer count n_j and the total charge time c_j of those stints. By the perspective
of `Body`'s curve, they take n_j·time_j + u_j, where

    u_j·(c_j − pole_j·n_j) ≥ bend_j·(c_j − charge_j·n_j)²

is a rotated cone. One variable for each stint would make every order of the same stints a
separate solution, which branch and bound then has to tell apart; counts have no such symmetry.
"""

import math
import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np

from strategist.model.errors import SolverError
from strategist.race.problem import Candidates, RaceProblem, Strategy


def solve(problem: RaceProblem, limit_s: float | None = None) -> Strategy | None:
    """The best route, or None if there is none. Raises SolverError past `limit_s`."""
    wholes, openings, body, endings = (
        problem.wholes,
        problem.openings,
        problem.body,
        problem.endings,
    )
    parts = (wholes, openings, body.stints, endings)
    # Each vector has a spare entry that is held at zero, since cvxpy has no empty variables.
    whole, opening, ending = (
        cp.Variable(len(p) + 1, boolean=True) for p in (wholes, openings, endings)
    )
    count = cp.Variable(len(body.stints) + 1, integer=True)
    chosen = (whole, opening, count, ending)

    def total(field: str) -> cp.Expression:
        pairs = zip(parts, chosen, strict=True)
        return sum(np.append(getattr(part, field), 0) @ variable for part, variable in pairs)

    # Charge times are in units of each length's best.
    charge, lost = (cp.Variable(count.size, nonneg=True) for _ in range(2))
    above_pole = charge - cp.multiply(np.append(body.pole / body.charge, 0), count)
    off_best = cp.multiply(2 * np.sqrt(np.append(body.bend * body.charge, 0)), charge - count)
    laps, stops = total("laps"), total("stops")
    constraints = [
        *(variable[-1] == 0 for variable in chosen),
        cp.sum(whole) + cp.sum(opening) == 1,
        cp.sum(ending) == cp.sum(opening),
        count >= 0,
        cp.sum(count) <= problem.most_laps * cp.sum(opening),
        cp.SOC(lost + above_pole, cp.vstack([off_best, lost - above_pole])),
        laps >= problem.least_laps,
        laps <= problem.most_laps,
        stops == problem.stops if problem.exact_stops else stops >= problem.stops,
    ]
    # A lap is worth more than any difference in finishing time.
    lap_value = sum(np.ptp(part.time) if len(part) else 0.0 for part in parts) + 1e4
    if problem.deadline < math.inf:
        only_owed = cp.Variable(boolean=True)
        latest = max(wholes.crossing.max(initial=0), openings.time.max(initial=0)) + lap_value
        late = max(latest - problem.deadline, 0)
        constraints += [
            total("crossing") + cp.sum(lost) <= problem.deadline + late * only_owed,
            laps <= problem.least_laps + problem.most_laps * (1 - only_owed),
        ]
    lost_laps = problem.most_laps - laps
    program = cp.Problem(
        cp.Minimize(lap_value * lost_laps + total("time") + cp.sum(lost)), constraints
    )
    if not _solved(program, limit_s):
        return None

    if whole.value.max() > 0.5:
        return Strategy.whole(problem, int(whole.value.argmax()))
    stints = np.repeat(np.arange(count.size), np.rint(count.value).astype(int)).tolist()
    return Strategy.through(
        problem, int(opening.value.argmax()), stints, int(ending.value.argmax())
    )


def presolved(problem: RaceProblem, known: Strategy) -> RaceProblem:
    """Without the pieces that cannot be in a route as good as `known`, which has the most laps.

    At the best regular stint's rate ρ, a route takes ρ·laps plus its pieces' excesses over ρ.
    A piece goes when its own excess, with the least of the other kinds, is already too much.
    """
    regular = problem.body.stints
    rate = float((regular.time / regular.laps).min())

    def excess(pieces: Candidates) -> np.ndarray:
        return pieces.time - rate * pieces.laps

    opening, ending = (excess(p).min(initial=math.inf) for p in (problem.openings, problem.endings))
    room = known.time + 0.1 - rate * known.laps
    wholes = problem.wholes
    return replace(
        problem,
        wholes=wholes[(wholes.laps == known.laps) & (excess(wholes) <= room)],
        openings=problem.openings[excess(problem.openings) + ending <= room],
        body=problem.body[opening + excess(regular) + ending <= room],
        endings=problem.endings[opening + excess(problem.endings) <= room],
        most_laps=known.laps,
    )


def _solved(program: cp.Problem, limit_s: float | None) -> bool:
    # Outer approximation handles these cones; calling Ipopt on the way only takes time.
    parameters: dict[str, float] = {
        "limits/absgap": 0.01,
        "numerics/feastol": 1e-7,
        "nlp/disable": True,
    }
    if limit_s is not None:
        if limit_s <= 0:
            raise SolverError("no time was left for SCIP")
        parameters["limits/time"] = limit_s
    try:
        with warnings.catch_warnings():
            # cvxpy calls a stop at the gap that was asked for inaccurate; SCIP's word is used.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(solver=cp.SCIP, scip_params=parameters)
    except (cp.SolverError, KeyError) as error:
        raise SolverError("SCIP found no route in time") from error
    if program.status in (cp.INFEASIBLE, "infeasible_or_unbounded"):
        return False
    if (status := program.solver_stats.extra_stats["scip_status"]) not in ("optimal", "gaplimit"):
        raise SolverError(f"SCIP stopped at its {status}")
    return True
