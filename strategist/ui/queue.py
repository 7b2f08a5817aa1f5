"""Words the car's place against the queue behind a safety car."""

import math
import re

from strategist.model.units import clock
from telemetry.messages.status import Countdown, QueueState, State

PASSING_KEY = "x"
"""For "the safety car is passing the pits now". No word that is typed begins with it."""
_IN_QUEUE_S = 2.0


def in_queue(queue: QueueState) -> bool:
    return queue.gap_s < _IN_QUEUE_S


def queue_wordings(state: State, queue: QueueState, read_only: bool) -> list[str]:
    """The call board's line about the queue, from its longest wording to its shortest."""
    assumed = queue.source == "assumed"
    about = "~" * assumed
    passes = f"safety car at the pits in {about}{_time_left(queue.passes_s - state.t_s)}"
    if state.place != "box":
        gap = "In the queue" if in_queue(queue) else f"Gap {about}{clock(queue.gap_s)}"
        line = f"{gap}{' ASSUMED' * assumed}  ·  {passes}"
    else:
        deadline = state.countdown and _deadline(state.countdown, state.t_s, about)
        line = (deadline or passes.capitalize()) + "  ·  gap ASSUMED" * assumed
    if assumed and not read_only:
        line += f"  ·  press {PASSING_KEY} as the safety car passes"
    short = re.sub("(the )?[Ss]afety car", "SC", line)
    return [line, short, short.replace("  ·  ", " · ")]


def _deadline(stop: Countdown, now_s: float, about: str) -> str | None:
    if stop.leave_by_s is None:
        return None
    left_s, laps = stop.leave_by_s - now_s, stop.miss_cost_laps
    cost = "the lap" if laps is None else f"{laps:z.1f} lap"
    if left_s <= 0:
        return f"LATE by {about}{_time_left(-left_s)}: {cost} at risk"
    if stop.left_s > left_s + 1:
        return f"Release {about}{_time_left(stop.left_s - left_s)} too late: {cost} at risk"
    return f"Out within {about}{_time_left(left_s)} or lose {cost}"


def _time_left(seconds: float) -> str:
    """Rounded up as the countdown is, so that the two agree."""
    return clock(math.ceil(max(seconds, 0)))
