"""Chooses the pit lap among near-optimal ones: hysteresis, tie-breaking and caution risk.

A first stop is identified by the number of laps before it, with 0 for no stop.
"""

import math
from dataclasses import dataclass

from strategist.race.context import PlanningContext
from strategist.race.dp import DynamicProgram
from strategist.race.problem import RaceProblem
from strategist.stint.library.lap_library import LapKind

# The optimum is flat, so a call stands until another is better by this much.
HYSTERESIS_S = 2.0
_WINDOW_S = 2.0
# Under green, the latest lap within this loss is called; the cap is a share of the time left.
_LATER_S, _LATER_SHARE = 0.6, 1e-4
# The penalty on a small top-up under a caution, for the risks of a stop that the model omits.
_TOP_UP_S = 6.0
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


def choose_pit_lap(
    context: PlanningContext, options: dict[int, PitLapLoss], caution_laps: float
) -> PitChoice:
    """The caution ends after `caution_laps`."""
    if not options:
        return PitChoice(None)
    inputs = context.inputs
    losses = {first_stop: option.loss for first_stop, option in options.items()}
    cheapest = min(losses, key=lambda first_stop: (not first_stop, losses[first_stop]))
    inside = [] if context.in_box else [n for n in losses if 0 < n <= caution_laps]
    gains = {first_stop: _caution_gain(context, first_stop) for first_stop in inside}
    # An early stop must pay for itself and for the one that will top it up before the green.
    worthwhile = [n for n in inside if gains[n] >= _TOP_UP_S * (2 if n > caution_laps - 2 else 5)]
    for first_stop in inside:
        # The caution may end early. With an exponential duration, waiting loses the gain of a
        # stop now with probability 1 − exp(−laps waited / caution_laps).
        risk = -math.expm1(-(first_stop - inside[0]) / caution_laps)
        losses[first_stop] += risk * gains[inside[0]] + _TOP_UP_S * (first_stop not in worthwhile)
    best = min(losses, key=losses.__getitem__)

    def within(seconds: float) -> list[int]:
        return [first_stop for first_stop, loss in losses.items() if loss <= losses[best] + seconds]

    laps = best if inside else None
    if best in inside:
        laps = min(set(worthwhile) & set(within(_WINDOW_S)), default=best)
    elif best and inputs.car.t_s > 0:
        # The emptier the battery when a caution comes, the more of a charge it pays for.
        left = context.max_laps * context.tables.average_lap_cost_s
        laps = max(within(min(_LATER_S, _LATER_SHARE * left)))
    standing = (inputs.standing_call or 0) - inputs.car.laps_completed
    if standing > 0 and standing != laps and standing in within(HYSTERESIS_S):
        return PitChoice(standing, "held the standing call")
    if laps is None or laps == cheapest:
        return PitChoice(laps)
    if cheapest in set(inside) - set(worthwhile) and losses[cheapest] - _TOP_UP_S < losses[laps]:
        return PitChoice(laps, "a top-up is not worth the risk")
    if cheapest in inside or laps in inside:
        return PitChoice(laps, "the caution may end early")
    return PitChoice(laps, "later, in case a caution comes")


def _caution_gain(context: PlanningContext, laps: int) -> float:
    """The approximate time saved by charging after `laps` caution laps, and not under green."""
    tables = context.tables
    lap_model, power = tables.lap_model, tables.lap_model.charging_power
    lap = lap_model.segment(LapKind.FLYING, 0.0, lap_model.length, context.speed_cap)
    room = tables.regular_level - context.now.powertrain.energy + laps * lap.energy[0]
    # The cost of a second at rest: the caution distance not covered, net of its energy.
    rest_cost = (tables.average_lap_cost_s - lap.energy[0] / power) / lap.time[0]
    return max(float(room / power), 0.0) * max(1 - float(rest_cost), 0.0)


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
