"""Chooses the power cap and the lift points: the quickest lap within the optimal lap's budget.

For one cap it is a continuous knapsack problem: the lifts that lose least time for what they save
are taken first, until the budget is met. The cap is found by hill climbing over round figures.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from strategist.model.units import Array, cumulative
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
_SIGNS = np.array([-1.0, 1.0, 1.0, 1.0])[:, None]


@dataclass(frozen=True, eq=False)
class LiftAndCoast:
    lap: CappedLap
    depths: Array
    """How deeply each zone is clipped."""
    excess: float
    """The largest share by which a part of the budget is exceeded; negative if none is reached."""
    merit: float
    """Least is best."""


def lift_and_coast(
    reference: ReferenceLap, budget: Array, prices: Array, guess: float
) -> LiftAndCoast:
    """`budget` is the least time, and the most stored energy, motor heat and battery heat.

    `prices` are those of the last three in seconds for each joule, and `guess` is a cap in watts.
    """
    full = 1e3 * reference.car.motor.power_kw
    caps = [*_ROUND_CAPS[0.95 * full > _ROUND_CAPS].tolist(), full]

    @cache
    def under(cap: float) -> LiftAndCoast:
        return _within(CappedLap(reference, cap), budget, prices)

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


def _within(lap: CappedLap, budget: Array, prices: Array) -> LiftAndCoast:
    """The least lifting that meets the budget, or else that comes nearest to it."""
    whole, inside = lap.zone_costs
    lost, *used = np.diff(whole, axis=1)
    saved = -np.tensordot(prices, used, 1)
    # Each zone's steps are taken in their own order, and only while they save something.
    ratio = np.divide(lost, saved, out=np.full_like(lost, np.inf), where=saved > 1e-9)
    ratio = np.maximum.accumulate(ratio).ravel()
    order = np.argsort(ratio, kind="stable")[: np.isfinite(ratio).sum()]
    steps = np.diff(inside, axis=1).reshape(len(budget), -1)[:, order]
    totals = inside[:, 0].sum(axis=1, keepdims=True) + cumulative(steps)

    excess = _SIGNS * (totals / budget[:, None] - 1)
    worst = excess.max(axis=0)
    count = int(np.maximum(worst, _TOLERANCE).argmin())
    taken, total, reached = np.ones(count), totals[:, count], worst[count]
    if count and reached < 0:
        before, after = excess[:, count - 1], excess[:, count]
        taken[-1] = (before[before > 0] / (before - after)[before > 0]).max()
        total, reached = total - (1 - taken[-1]) * steps[:, count - 1], 0.0
    levels, zones = lost.shape
    depths = np.bincount(order[:count] % zones, taken, zones) / levels
    # What an out-lap's last lift does to the lap after it counts too, at the prices.
    beyond = (whole - inside)[:, np.rint(depths * levels).astype(int), np.arange(zones)].sum(axis=1)
    cost = (total[0] + prices[1:] @ total[2:] + beyond[0] + prices @ beyond[1:]) / budget[0]
    return LiftAndCoast(lap, depths, reached, cost + _EXCESS_PENALTY * max(reached - _TOLERANCE, 0))
