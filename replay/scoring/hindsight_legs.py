"""The parts of a hindsight lap under one flag. Behind a safety car they follow from the gap."""

import math
from typing import NamedTuple

import numpy as np

from replay.scoring.caution_schedule import FlagPeriod
from replay.scoring.hindsight_actions import ActionSet, LapActions
from replay.scoring.hindsight_grid import Indices
from strategist.model.units import Array
from strategist.stint.library.lap_library import LapKind

_ONLY_LAP = np.zeros(1, dtype=np.intp)
# Keeps rounding from putting a car that left as the exit opened ahead of the safety car.
_ROUNDING_S = 1e-6


class Leg(NamedTuple):
    """A share of the lap, driven as column `row` of `laps` at a pace of `lap_s` a lap."""

    laps: LapActions
    row: Indices
    share: Array
    lap_s: Array


def legs(
    actions: ActionSet, period: FlagPeriod, kind: LapKind, action: Indices, t_s: Array, left: Array
) -> list[Leg]:
    """How the share `left` of a lap would be driven from `t_s`, if the period did not end.

    Behind a queue the car catches up and then follows. The lap ends no sooner than the tail passes
    the box, plus what an in-lap loses to it.
    """
    if not (queue := period.queue):
        laps, row = actions.laps(kind, period.cap), action if period.cap == math.inf else _ONLY_LAP
        return [Leg(laps, row, left, laps.time[row])]
    catching, following = actions.behind(kind, queue.lap_s, period.catch_up)
    staying_out = actions.behind(LapKind(kind & ~LapKind.IN), queue.lap_s, period.catch_up)[1]
    in_loss_s, catch_up_s = following.time - staying_out.time, catching.time[action]
    tail_s = left * (queue.lap_s + in_loss_s) - queue.gap_s(t_s + _ROUNDING_S, 1 - left)
    closing_s = np.maximum(following.time - catch_up_s, _ROUNDING_S)
    caught = np.clip((left * following.time - tail_s) / closing_s, 0, left)
    # A car that finds itself inside the queue drops back to its tail.
    follow_s = np.maximum(following.time, tail_s / np.maximum(left, 1e-9))
    return [
        Leg(catching, action, caught, catch_up_s),
        Leg(following, _ONLY_LAP, left - caught, follow_s),
    ]
