"""The remaining race as a mixed-integer second-order cone program, stated by counts.

There is a binary for each complete, first and final candidate. For each length j of regular
stint there is an integer count n_j and the total charge time c_j of those stints. By the
perspective of the function in `RegularCosts`, they take n_j·time_j + u_j, where

    u_j·(c_j − pole_j·n_j) ≥ curvature_j·(c_j − charge_j·n_j)²

is a rotated cone. A budget on Σ c_j couples the stints, and then the laps of the other candidates
share one more cone, as a fractional count of the best regular stint.

One variable for each stint would make every order of the same stints a separate solution, which
branch and bound then has to tell apart; counts have no such symmetry.
"""

import math
import threading
import time
from dataclasses import replace

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Expr, Model, quicksum

from strategist.model.errors import SolverError
from strategist.race.bounds import LagrangianBounds
from strategist.race.problem import RaceProblem, RegularCosts, Strategy

_GAP_S = 0.01
# The first candidates tried are within this of the lower bound. Each failure widens it fourfold.
_FIRST_TRY_S = 1.5
# The gap for a problem that is itself good to about this share of the time left and no better.
_ROUGH_GAP = 1e-3
# Seconds for each second from the optimal charge. The cone is flat there, and cutting planes would
# take many rounds to find its minimum.
_KINK = 1e-3
# The cones are scaled down, so that SCIP does not hold them to a tenth of a microsecond.
_SCALE = 1e-3
_SETTINGS = {
    # Outer approximation handles these cones; calling Ipopt on the way only takes time.
    "nlp/disable": True,
    "constraints/nonlinear/tightenlpfeastol": False,
    "constraints/nonlinear/propfreq": -1,
    "constraints/nonlinear/sepafreq": 0,
    "propagating/obbt/freq": -1,
    # The relaxations are so small that strong branching costs more than the nodes it saves.
    "branching/pscost/priority": 100_000,
    # Counts have no symmetry, and the search for it crashes SCIP on some unpresolved problems.
    "misc/usesymmetry": 0,
    "numerics/feastol": 1e-7,
    # A hundred times what a race takes. Past it the dynamic program answers, on any machine alike.
    "limits/totalnodes": 20_000,
}
_models = threading.local()


def solve(problem: RaceProblem, until: float = math.inf) -> Strategy | None:
    """The best strategy, or None if there is none.

    Each number of laps is tried in turn, from the most that the bounds allow. Raises SolverError
    once `time.perf_counter` reaches `until`.
    """
    bounds = LagrangianBounds(problem)
    for laps in range(bounds.max_laps(), max(problem.min_laps, 0) - 1, -1):
        if strategy := _by_reduced_cost(problem, bounds, laps, until):
            return strategy
    return None


def _by_reduced_cost(
    problem: RaceProblem, bounds: LagrangianBounds, laps: int, until: float
) -> Strategy | None:
    """Solves over ever more candidates, until those left out cannot do better."""
    finishes = bounds.finishes(laps)
    finite = np.concatenate(finishes)[np.isfinite(np.concatenate(finishes))]
    if not len(finite):
        return None
    lowest, gap_s = float(finite.min()), _GAP_S
    if problem.is_approximate or problem.charge_budget_s < math.inf:
        gap_s += _ROUGH_GAP * laps * float((problem.regular.time / problem.regular.laps).min())
        problem = replace(problem, deadline=problem.deadline + gap_s)
    cutoff, tried, best = lowest + _FIRST_TRY_S, 0, None
    while True:
        if (count := int((finite <= cutoff).sum())) > tried:
            complete, first, regular, final = (bound <= cutoff for bound in finishes)
            kept = replace(
                problem,
                complete=problem.complete[complete],
                first=problem.first[first],
                regular=problem.regular[regular],
                final=problem.final[final],
            )
            typical = problem.regular[np.array([problem.regular.fastest])]
            better_than = best.time if best else math.inf
            best = _solve_for_laps(kept, laps, typical, until, gap_s, better_than) or best
            tried = count
        if tried == len(finite) or (best and best.time - gap_s <= cutoff):
            return best
        cutoff = min(lowest + 4 * (cutoff - lowest), best.time if best else math.inf)


def _solve_for_laps(
    problem: RaceProblem,
    laps: int,
    typical: RegularCosts,
    until: float,
    gap_s: float,
    better_than: float,
) -> Strategy | None:
    """The cone program itself. `typical` is the one regular stint that stands for the others."""
    model, regular = _empty_model(), problem.regular
    parts = problem.complete, problem.first, regular, problem.final
    complete, first, count, final = chosen = [
        [model.addVar(vtype="I", ub=laps // n if part is regular else 1) for n in part.laps]
        for part in parts
    ]

    def total(field: str) -> Expr:
        pairs = zip(parts, chosen, strict=True)
        return quicksum(
            value * x
            for part, variables in pairs
            for value, x in zip(getattr(part, field).tolist(), variables, strict=True)
        )

    cones = [_add_cone(model, regular, j, n) for j, n in enumerate(count)]
    regular_laps = quicksum(int(length) * n for length, n in zip(regular.laps, count, strict=True))
    if problem.charge_budget_s < math.inf:
        cones.append(_add_cone(model, typical, 0, (laps - regular_laps) / int(typical.laps[0])))
        model.addCons(quicksum(charge for charge, _ in cones) <= problem.charge_budget_s)
    lost = quicksum(u for _, u in cones)
    model.addCons(quicksum(complete + first) == 1)
    model.addCons(quicksum(final) == quicksum(first))
    model.addCons(total("laps") == laps)
    model.addCons(total("stops") >= problem.min_stops)
    if problem.max_stops is not None:
        model.addCons(total("stops") <= problem.max_stops)
    if (deadline := float(problem.deadline_for(laps))) < math.inf:
        model.addCons(total("crossing") + lost <= deadline)
    model.addCons(regular_laps <= laps * quicksum(first))
    model.setObjective(total("time") + lost)
    model.setObjlimit(min(better_than - gap_s, model.infinity()))
    if not _solved(model, until, gap_s):
        return None

    use_complete, use_first, counts, use_final = (
        np.array([round(model.getVal(x)) for x in variables], int) for variables in chosen
    )
    if use_complete.any():
        strategy = Strategy.complete(problem, int(use_complete.argmax()))
    else:
        charge = np.array([model.getVal(c) for c, _ in cones[: len(count)]]) / np.maximum(counts, 1)
        stints = np.repeat(np.arange(len(counts)), counts).tolist()
        ends = int(use_first.argmax()), int(use_final.argmax())
        strategy = Strategy.from_parts(problem, ends[0], stints, ends[1], charge)
    return strategy.delayed(sum(model.getVal(u) for _, u in cones))


def _add_cone(model: Model, costs: RegularCosts, j: int, count: Expr) -> tuple[Expr, Expr]:
    """The total charge time c and the time lost u of `count` regular stints."""
    optimal_s, weight = float(costs.charge[j]), float(costs.curvature[j] * costs.charge[j])
    # These two are in units of the optimal charge time.
    deviation, above_pole, lost = model.addVar(lb=None), model.addVar(), model.addVar()
    charge = optimal_s * (count + deviation)
    model.addCons(charge >= float(costs.least_charge[j]) * count)
    model.addCons(optimal_s * above_pole == charge - float(costs.pole_s[j]) * count)
    model.addCons(_SCALE * (weight * deviation * deviation - lost * above_pole) <= 0)
    for sign in (1, -1):
        model.addCons(lost >= sign * _KINK * optimal_s * deviation)
    return charge, lost


def _empty_model() -> Model:
    """Each thread keeps one, since loading SCIP's plug-ins takes longer than a solve."""
    if not hasattr(_models, "model"):
        model = _models.model = Model()
        model.hideOutput()
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setSeparating(SCIP_PARAMSETTING.FAST)
        model.setParams(_SETTINGS)
    _models.model.freeProb()
    _models.model.createProbBasic()
    return _models.model


def _solved(model: Model, until: float, gap_s: float) -> bool:
    if (limit_s := until - time.perf_counter()) <= 0:
        raise SolverError("no time was left for SCIP")
    model.setParams({"limits/absgap": gap_s, "limits/time": min(limit_s, 1e20)})
    model.optimize()
    if (status := model.getStatus()) not in ("optimal", "gaplimit", "infeasible", "inforunbd"):
        raise SolverError(f"SCIP stopped at its {status}")
    return status in ("optimal", "gaplimit")
