"""Chooses the pit lap among near-optimal ones: hysteresis and tie-breaking.

A first stop is identified by the number of laps before it, with 0 for no stop.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

from strategist.race.caution.policy import CautionPolicy
from strategist.race.context import PlanningContext
from strategist.race.dp import DynamicProgram
from strategist.race.problem import RaceProblem

# The optimum is flat, so a call stands until another is better by this much.
HYSTERESIS_S = 2.0
_WINDOW_S = 2.0
# Under green, the latest lap within this loss is called; the cap is a share of the time left.
_LATER_S, _LATER_SHARE = 0.6, 1e-4
# A loss under this share of the time left is within forecast error, and is not said to cost a lap.
_FORECAST_ERROR = 1e-3


@dataclass(frozen=True)
class PitLapLoss:
    """The seconds and the laps that one first stop loses against the best."""

    loss: float
    laps_lost: int


@dataclass(frozen=True)
class PitChoice:
    laps: int | None
    """The first stop to fix, or None to leave it free."""
    reason: str | None = None
    """Why, if it is not the cheapest."""

    def reason_for(self, first_stop: int) -> str | None:
        return self.reason if first_stop == self.laps else None


def pit_lap_losses(
    program: DynamicProgram, problem: RaceProblem, context: PlanningContext
) -> dict[int, PitLapLoss]:
    """The loss of each feasible first stop, over as many laps as the best strategy drives.

    It is the delay to the finish or, if greater, the time by which the deadline is missed. Where
    those laps cannot be driven at all, each missing one counts as an average lap.
    """
    values = program.best_by_first_stop(problem)
    if not values:
        return {}
    max_laps = max(laps for laps, _ in values.values())
    times = program.earliest(problem, max_laps, "time")
    crossings = program.earliest(problem, max_laps, "crossing")
    best = min(time for laps, time in values.values() if laps == max_laps)
    significant = _FORECAST_ERROR * (best - context.now.t_s)
    options = {}
    for first_stop, (laps, time) in values.items():
        fewer = max_laps - laps
        later = times.get(first_stop, time + fewer * context.tables.average_lap_cost_s) - best
        missed = crossings.get(first_stop, -math.inf) - problem.deadline if fewer else 0.0
        loss = max(later, missed, 0.0)
        options[first_stop] = PitLapLoss(loss, fewer * (loss >= significant))
    return options


def expected_losses(
    options: dict[int, PitLapLoss], policy: CautionPolicy, lap_s: float
) -> dict[int, PitLapLoss]:
    """The losses over all the ends that the caution may have, from those at its expected one.

    A stop after that end loses what staying out does, and its own loss against the best such stop.
    """
    later = {n: option.loss for n, option in options.items() if n not in policy.first_stops}
    losses = {n: policy.first_stops[n] * lap_s for n in options if n not in later}
    least_s = min(later.values(), default=0.0)
    losses |= {n: policy.staying_out * lap_s + loss - least_s for n, loss in later.items()}
    # What the policy's own laps cannot reach is offered last.
    worst_s = max(filter(math.isfinite, losses.values()), default=0.0)
    losses = {n: losses[n] if losses[n] < math.inf else worst_s + options[n].loss for n in options}
    best_s = min(losses.values(), default=0.0)
    return {n: PitLapLoss(s - best_s, math.floor((s - best_s) / lap_s)) for n, s in losses.items()}


def choose_pit_lap(
    context: PlanningContext, options: dict[int, PitLapLoss], in_caution: Collection[int] = ()
) -> PitChoice:
    if not options:
        return PitChoice(None)
    inputs = context.inputs
    losses = {first_stop: option.loss for first_stop, option in options.items()}
    cheapest = min(losses, key=lambda first_stop: (not first_stop, losses[first_stop]))
    best = min(losses, key=losses.__getitem__)

    def within(seconds: float) -> list[int]:
        return [first_stop for first_stop, loss in losses.items() if loss <= losses[best] + seconds]

    laps, reason = best if in_caution else None, "later, in case a caution comes"
    if best in in_caution:
        laps, reason = min(set(in_caution) & set(within(_WINDOW_S))), "the caution may end early"
    elif best and inputs.car.t_s > 0:
        # The emptier the battery when a caution comes, the more of a charge it pays for.
        left = context.max_laps * context.tables.average_lap_cost_s
        laps = max(within(min(_LATER_S, _LATER_SHARE * left)))
    standing = (inputs.standing_call or 0) - inputs.car.laps_completed
    if standing > 0 and standing != laps and standing in within(HYSTERESIS_S):
        return PitChoice(standing, "held the standing call")
    return PitChoice(laps) if laps is None or laps == cheapest else PitChoice(laps, reason)


def window(options: dict[int, PitLapLoss], called: int) -> tuple[int, int]:
    """The pit window: consecutive laps around the call that lose little or no more than it."""
    limit, laps_lost = max(options[called].loss, _WINDOW_S), options[called].laps_lost
    cheap = {n for n, o in options.items() if n and o.loss <= limit and o.laps_lost <= laps_lost}
    first = last = called
    while first - 1 in cheap:
        first -= 1
    while last + 1 in cheap:
        last += 1
    return first, last
