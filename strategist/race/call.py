"""Which lap to call, of those that are nearly as good, and what each would cost."""

import math
from dataclasses import dataclass

from strategist.race.dp import DynamicProgram
from strategist.race.outlook import Outlook
from strategist.race.routes import Problem

# The optimum is flat, so a call stands until another is better by this much.
HYSTERESIS_S = 2.0
WINDOW_S = 2.0
# A loss under this share of the time left cannot be said to cost a lap: no forecast is so good.
_FORECAST_ERROR = 1e-3


@dataclass(frozen=True)
class Option:
    loss: float
    laps_lost: int


def options_of(program: DynamicProgram, problem: Problem, outlook: Outlook) -> dict[int, Option]:
    """By the laps before the first stop, with 0 for none.

    The loss is over the best route's laps. Where those cannot be driven at all, each missing
    lap counts as a regular one.
    """
    choices = program.choices(problem)
    if not choices:
        return {}
    laps = max(choice.laps for choice in choices.values())
    times = program.finishes(problem, laps)
    best = min(times.values())
    options = {}
    for first, choice in choices.items():
        fewer = laps - choice.laps
        loss = max(times.get(first, choice.time + fewer * outlook.curves.lap_rate) - best, 0.0)
        options[first] = Option(
            loss, fewer * (loss >= _FORECAST_ERROR * (best - outlook.now.clock))
        )
    return options


def preferred(outlook: Outlook, options: dict[int, Option], slow_laps: float) -> int | None:
    """A first stop to hold to, or None to take the best. `slow_laps` are left of the caution."""
    situation = outlook.situation
    losses = {first: option.loss for first, option in options.items()}
    inside = sorted(first for first in losses if 0 < first <= slow_laps)
    outside = [
        loss
        for first, loss in losses.items()
        if first > slow_laps or (first == 0 and not options[0].laps_lost)
    ]
    if inside and outside and not outlook.in_box:
        # The caution may end early. Taking its end as memoryless, each lap of waiting risks
        # having to stop under green after all.
        for first in inside:
            missed = -math.expm1(-(first - inside[0]) / slow_laps)
            losses[first] += missed * max(min(outside) - losses[first], 0)
    best = min(losses, key=losses.__getitem__)

    standing = (situation.standing_call or 0) - situation.car.laps_completed
    if standing > 0 and losses.get(standing, math.inf) <= losses[best] + HYSTERESIS_S:
        return standing
    if best in inside and not outlook.in_box:
        return next(first for first in inside if losses[first] <= losses[best] + WINDOW_S)
    return None


def window(options: dict[int, Option], called: int) -> tuple[int, int]:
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
