"""Which lap to call, of those that are nearly as good, and what each would cost."""

import math
from dataclasses import dataclass

from strategist.race.context import PlanningContext
from strategist.race.dp import DynamicProgram
from strategist.race.problem import RaceProblem
from strategist.stint.library.lap_library import LapKind

# The optimum is flat, so a call stands until another is better by this much.
HYSTERESIS_S = 2.0
WINDOW_S = 2.0
# A later lap is worth this much under green, and no more than this share of the race left.
_LATER_S, _LATER_SHARE = 0.6, 1e-4
# A stop has risks that the model leaves out; under a caution, a small one is charged so much.
_TOP_UP_S = 6.0
# A loss under this share of the time left cannot be said to cost a lap: no forecast is so good.
_FORECAST_ERROR = 1e-3


@dataclass(frozen=True)
class PitLapLoss:
    loss: float
    laps_lost: int


def options_of(
    program: DynamicProgram, problem: RaceProblem, context: PlanningContext
) -> dict[int, PitLapLoss]:
    """By the laps before the first stop, with 0 for none.

    The loss is over the best route's laps: the later finish, or if it is more, the time by which
    the deadline is missed. Where those laps cannot be driven at all, each missing one counts as
    a regular lap.
    """
    choices = program.choices(problem)
    if not choices:
        return {}
    laps = max(choice.laps for choice in choices.values())
    times = program.earliest(problem, laps, "time")
    crossings = program.earliest(problem, laps, "crossing")
    best = min(choice.time for choice in choices.values() if choice.laps == laps)
    options = {}
    for first, choice in choices.items():
        fewer = laps - choice.laps
        later = times.get(first, choice.time + fewer * context.tables.lap_rate) - best
        missed = crossings.get(first, -math.inf) - problem.deadline if fewer else 0.0
        loss = max(later, missed, 0.0)
        options[first] = PitLapLoss(
            loss, fewer * (loss >= _FORECAST_ERROR * (best - context.now.clock))
        )
    return options


def choose_pit_lap(
    context: PlanningContext, options: dict[int, PitLapLoss], slow_laps: float
) -> int | None:
    """A first stop to hold to, or None to take the best. `slow_laps` are left of the caution."""
    inputs = context.inputs
    losses = {first: option.loss for first, option in options.items()}
    inside = [] if context.in_box else [first for first in losses if 0 < first <= slow_laps]
    gains = {first: _gain(context, first) for first in inside}
    # An early stop must pay for itself and for the one that will top it up before the green.
    paying = [n for n in inside if gains[n] >= _TOP_UP_S * (2 if n > slow_laps - 2 else 5)]
    for first in inside:
        # The caution may end early. Taking its end as memoryless, each lap of waiting risks
        # what a stop now would gain.
        missed = -math.expm1(-(first - inside[0]) / slow_laps)
        losses[first] += missed * gains[inside[0]] + _TOP_UP_S * (first not in paying)
    best = min(losses, key=losses.__getitem__)

    def within(seconds: float) -> list[int]:
        return [first for first, loss in losses.items() if loss <= losses[best] + seconds]

    standing = (inputs.standing_call or 0) - inputs.car.laps_completed
    if standing > 0 and standing in within(HYSTERESIS_S):
        return standing
    if best in inside:
        return min(set(paying) & set(within(WINDOW_S)), default=best)
    if best and inputs.car.t_s > 0:
        # The emptier the battery when a caution comes, the more of a charge it pays for.
        left = context.most_laps * context.tables.lap_rate
        return max(within(min(_LATER_S, _LATER_SHARE * left)))
    return best if inside else None


def _gain(context: PlanningContext, laps: int) -> float:
    """About what it saves to refill after so many caution laps, and not under green."""
    tables = context.tables
    lap_model, power = tables.lap_model, tables.lap_model.charging_power
    lap = lap_model.segment(LapKind.FLYING, 0.0, lap_model.length, context.speed_cap)
    room = tables.usual.energy - context.now.powertrain.energy + laps * lap.energy[0]
    # A second stood still costs this much: the share of a lap not driven, less its energy.
    standing = (tables.lap_rate - lap.energy[0] / power) / lap.time[0]
    return max(float(room / power), 0.0) * max(1 - float(standing), 0.0)


def window(options: dict[int, PitLapLoss], called: int) -> tuple[int, int]:
    """The unbroken run of laps around the call that cost next to nothing more."""
    limit = max(options[called].loss, WINDOW_S)

    def cheap(first: int) -> bool:
        option = options.get(first) if first else None
        return bool(
            option and option.loss <= limit and option.laps_lost <= options[called].laps_lost
        )

    first = last = called
    while cheap(first - 1):
        first -= 1
    while cheap(last + 1):
        last += 1
    return first, last
