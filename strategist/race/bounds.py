"""Lower bounds on any strategy that uses a candidate, by Lagrangian relaxation.

Put a price σ on a stop and ν on a second of charging, and let ρ be the least cost of a lap in a
regular stint at those prices. A candidate's reduced cost is then r = cost − ρ·laps, and a strategy
of N laps takes at least

    ρ·N − σ·(the stops allowed) − ν·(the charging time allowed) + Σ r.

Any prices give a valid bound, so the best over a grid of them is taken.
"""

import math

import numpy as np

from strategist.model.units import Array
from strategist.race.problem import Candidates, RaceProblem

# Seconds for each stop, and for each second of charging.
_STOP_PRICES, _CHARGE_PRICES = np.geomspace(0.3, 3e4, 40), np.geomspace(0.01, 100, 40)


class LagrangianBounds:
    def __init__(self, problem: RaceProblem) -> None:
        self._problem, regular = problem, problem.regular
        stop_price, charge_price, allowed = _prices(problem)
        # Where the derivative of the time lost is −ν.
        share = np.sqrt(regular.curvature / (regular.curvature + charge_price))
        charge = regular.pole_s + share * (regular.charge - regular.pole_s)
        charge = np.maximum(charge, regular.least_charge)
        charging = regular.lost(charge) + charge_price * charge
        per_lap = (charging / regular.laps)[:, [regular.fastest]]
        cycle = regular.time + charging + stop_price
        self._rate = (cycle / regular.laps).min(axis=1, keepdims=True)

        def at_no_laps(event: str) -> list[Array]:
            def reduced(part: Candidates) -> Array:
                priced = stop_price * part.stops + (per_lap - self._rate) * part.laps
                return getattr(part, event) + priced

            complete, first, final = map(reduced, (problem.complete, problem.first, problem.final))
            start, end = (r.min(axis=1, keepdims=True, initial=math.inf) for r in (first, final))
            between = cycle - self._rate * regular.laps + start + end
            return [r - allowed for r in (complete, first + end, between, start + final)]

        self._time, self._crossing = at_no_laps("time"), at_no_laps("crossing")

    def max_laps(self) -> int:
        """No strategy that meets the deadline has more laps."""
        problem = self._problem
        if problem.deadline == math.inf:
            return problem.max_laps
        by_first = ((problem.deadline - self._crossing[1]) / self._rate).min(axis=0)
        most = max(by_first.max(initial=0), problem.complete.laps.max(initial=0), problem.min_laps)
        return min(math.floor(most + 1e-9), problem.max_laps)

    def finishes(self, laps: int) -> list[Array]:
        """For each complete, first, regular and final candidate; infinite where it is no use."""
        problem, deadline = self._problem, self._problem.deadline_for(laps) + 1e-6
        complete, first, final = problem.complete, problem.first, problem.final
        start, end = first.laps.min(initial=laps), final.laps.min(initial=laps)
        fits = (
            (complete.laps == laps) & problem.allows(complete.stops),
            first.laps + end <= laps,
            start + problem.regular.laps + end <= laps,
            start + final.laps <= laps,
        )
        driving = self._rate * laps
        return [
            np.where(
                fit & ((crossing + driving).max(0) <= deadline), (time + driving).max(0), np.inf
            )
            for fit, time, crossing in zip(fits, self._time, self._crossing, strict=True)
        ]


def _prices(problem: RaceProblem) -> tuple[Array, Array, Array]:
    """Columns of σ, of ν, and of the worth at those prices of what the rules allow."""
    stops = [(0.0, 0.0)]
    if problem.min_stops:
        # A reward for each stop that outweighed its stint would leave no bound.
        rewards = _STOP_PRICES[problem.regular.time.min() > _STOP_PRICES]
        stops += [(-price, -price * problem.min_stops) for price in rewards]
    if problem.max_stops is not None:
        stops += [(price, price * problem.max_stops) for price in _STOP_PRICES]
    charges = [(0.0, 0.0)]
    if problem.charge_budget_s < math.inf:
        charges += [(price, price * problem.charge_budget_s) for price in _CHARGE_PRICES]
    rows = np.array([(stop, charge, a + b) for stop, a in stops for charge, b in charges])
    return rows[:, :1], rows[:, 1:2], rows[:, 2:]
