"""Chooses the power cap and the lift points: the quickest lap within the optimal lap's budget.

For one cap it is a continuous knapsack problem: the lifts that lose least time for what they save
are taken first, until the budget is met. The cap is found by hill climbing over round figures.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from strategist.model.units import Array
from strategist.race.output.capped_lap import CappedLap, ReferenceLap

# Round figures in watts, 2 to 5 % apart, and the strides in which they are searched.
_ROUND_CAPS = np.outer(10.0 ** np.arange(-1, 5), np.r_[100:200:5, 200:500:10, 500:1000:20]).ravel()
_STRIDES = 3, 1
# Another cap must be better by this share of the lap's time.
_WORTH_CHANGING = 1e-4
# A budget is met to within this share, which is about the error of the lap's model.
_TOLERANCE = 1e-3
# Where no lift is left to shorten and more of the budget is unused, the cap is bisected.
_MAX_UNUSED, _BISECTIONS = 5e-3, 3
# The share of the lap's time that it costs to exceed the budget by all of it.
_EXCESS_PENALTY = 100.0
# The budget bounds time from below, since a lap may be slow on purpose, and the rest from above.
_SIGNS = np.array([-1.0, 1.0, 1.0, 1.0])

# A stint's laps try the same few caps on the same few references. Each takes about 20 kB.
_capped_lap = lru_cache(256)(CappedLap)


@dataclass(frozen=True, eq=False)
class LiftAndCoast:
    lap: CappedLap
    depths: Array
    """How deeply each zone is clipped."""
    excess: float
    """The largest share by which a part of the budget is exceeded; negative if none is reached."""
    merit: float
    """Least is best."""


class Budget:
    """`limits` are the least time, and the most stored energy, motor heat and battery heat.

    `prices` are those of the last three in seconds for each joule. Each joule of the battery's heat
    in the library takes `heat_scale` joules of stored energy.
    """

    def __init__(self, limits: Array, prices: Array, heat_scale: float) -> None:
        # From a capped lap's costs, whose energy is that at the terminals, to the limited ones.
        limited = np.eye(4)
        limited[1, 3] = heat_scale
        self.time = float(limits[0])
        self.prices = prices @ limited[1:]
        self.merit = np.array([1.0, 0.0, *prices[1:]])
        """The weights of the costs in a lap's merit. Energy is there to be used."""
        self._shares = limited * (_SIGNS / limits)[:, None]

    def excess(self, costs: Array) -> Array:
        """The share by which each limit is exceeded, for each column of costs."""
        return self._shares @ costs - _SIGNS[:, None]


def lift_and_coast(
    reference: ReferenceLap, entry: float, budget: Budget, guess: float
) -> LiftAndCoast:
    """`entry` is the most v² at the lap's start, and `guess` is a cap in watts."""
    full = 1e3 * reference.car.motor.power_kw
    caps = [*_ROUND_CAPS[0.95 * full > _ROUND_CAPS].tolist(), full]

    @cache
    def under(cap: float) -> LiftAndCoast:
        return _within(_capped_lap(reference, cap, entry), budget)

    def merit(index: int) -> float:
        return under(caps[index]).merit if 0 <= index < len(caps) else math.inf

    at, side = int(np.abs(np.log(np.array(caps) / max(guess, 1.0))).argmin()), -1
    for stride in _STRIDES:
        start = at
        for step in (side * stride, -side * stride):
            while merit(at + step) < merit(at) - _WORTH_CHANGING:
                at += step
            if at != start:
                break
        if stride > 1:
            side = -1 if merit(at - stride) < merit(at + stride) else 1

    best, high = under(caps[at]), caps[min(at + 1, len(caps) - 1)]
    for _ in range(_BISECTIONS):
        if best.excess > -_MAX_UNUSED or under(high).excess < _TOLERANCE:
            break
        middle = under(float(f"{(best.lap.cap + high) / 2:.3g}"))
        best, high = (middle, high) if middle.merit < best.merit else (best, middle.lap.cap)
    return best


def _within(lap: CappedLap, budget: Budget) -> LiftAndCoast:
    """The least lifting that meets the budget, or else that comes nearest to it."""
    costs = lap.zone_costs
    _, levels, zones = costs.steps.shape
    lost, saved = costs.steps[0], -(budget.prices @ costs.steps.swapaxes(0, 1))
    # Each zone's steps are taken in their own order, and only while they save something.
    ratio = np.divide(lost, saved, out=np.full(lost.shape, np.inf), where=saved > 1e-9)
    ratio = np.maximum.accumulate(ratio).ravel()
    order = ratio.argsort(kind="stable")[: np.count_nonzero(ratio < np.inf)]
    steps = costs.lap_steps.reshape(-1, levels * zones).take(order, axis=1)
    totals = np.concatenate([costs.unlifted[:, None], steps], axis=1).cumsum(axis=1)

    excess = budget.excess(totals)
    worst = excess.max(axis=0)
    count = int(np.maximum(worst, _TOLERANCE).argmin())
    taken = np.bincount(order[:count] % zones, minlength=zones).astype(float)
    total, reached = totals[:, count], float(worst[count])
    if count and reached < 0:
        pairs = excess[:, count - 1 : count + 1].tolist()
        spare = 1 - max(before / (before - after) for before, after in pairs if before > 0)
        taken[order[count - 1] % zones] -= spare
        total, reached = total - spare * steps[:, count - 1], 0.0
    # What an out-lap's last lift does to the lap after it counts too, at the prices.
    beyond = costs.beyond[:, taken.round().astype(int), np.arange(zones)].sum(axis=1)
    cost = float(budget.merit @ total + beyond[0] + budget.prices @ beyond) / budget.time
    penalty = _EXCESS_PENALTY * max(reached - _TOLERANCE, 0)
    return LiftAndCoast(lap, taken / levels, reached, cost + penalty)
