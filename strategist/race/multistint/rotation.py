"""Chooses the driver of each stint, by list scheduling.

For a target length of turn, a driver stays in until it is reached or a limit is near, and is then
relieved by whoever has driven least. Of all targets, the best rotation breaks the fewest seconds
of the rules and holds the car least, and then has the fewest changes and the most even totals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from strategist.race.context import PlanningContext
from strategist.race.rollout import StintRollout

# Other stint lengths may mend a breach, so a second of it is worth only so many in the box.
_BREACH_WEIGHT = 10.0
_MAX_TARGETS = 16


class Seat(NamedTuple):
    driver: int
    new_turn: bool


@dataclass(frozen=True)
class Rotation:
    seats: tuple[Seat, ...]
    cost_s: float
    """0 if it keeps every rule, with half its reserve, at these times."""
    totals_s: tuple[float, ...]

    @property
    def rank(self) -> tuple[float, int, float]:
        changes = sum(a.driver != b.driver for a, b in pairwise(self.seats))
        return round(self.cost_s, 1), changes, sum(total**2 for total in self.totals_s)


def rotation(context: PlanningContext, stints: Sequence[StintRollout]) -> Rotation:
    return rotations(context, stints)[0]


def rotations(context: PlanningContext, stints: Sequence[StintRollout]) -> list[Rotation]:
    """Each different one, the best first."""
    drivers, span_s = context.tables.race.drivers, stints[-1].end_s - context.rule_state.got_in_s
    if not (drivers.max_at_a_time or drivers.max_total or drivers.min_total):
        return [_schedule(context, stints, math.inf, False)]
    fewest = min(math.ceil(span_s / (drivers.max_at_a_time or span_s + 1)), len(stints))
    more = np.geomspace(1, len(stints) - fewest + 3, _MAX_TARGETS).round().astype(int)
    targets_s = [math.inf, *(span_s / max(fewest - 1 + n, 1) for n in np.unique(more).tolist())]
    found = (_schedule(context, stints, s, waits) for s in targets_s for waits in (False, True))
    return sorted({each.seats: each for each in found}.values(), key=lambda each: each.rank)


def _schedule(
    context: PlanningContext, stints: Sequence[StintRollout], target_s: float, waits: bool
) -> Rotation:
    """With `waits`, the car waits for whoever has driven least; else it takes who is ready."""
    race, state, car = context.tables.race, context.rule_state, context.inputs.car
    rules, count = race.drivers, len(state.totals_s)
    max_turn_s, max_total_s = rules.max_at_a_time or math.inf, rules.max_total or math.inf
    t_s = context.stop_so_far.arrived_s if context.in_box else context.now.t_s
    driver, got_in_s, totals_s = state.driver, state.got_in_s, list(state.totals_at(t_s))
    out_s = [-math.inf if s is None else s for s in state.got_out_s]
    left_s = sum(stint.end_s - stint.start.t_s for stint in stints)
    seats, held_s, breach_s = [], 0.0, 0.0
    for index, stint in enumerate(stints):
        drive_s, new_turn = stint.end_s - stint.start.t_s, False
        reserve_s = context.reserve_s(stint.end_s) / 2
        if stint.stop_before:
            leave_s, out_s[driver] = stint.start.t_s + held_s, t_s
            changed_s = t_s + context.change_s(next_stop=index == (not context.in_box))
            ready_s = [max(s + rules.min_rest, changed_s, leave_s) for s in out_s]
            ready_s[driver] = max(t_s + rules.min_rest, leave_s) if rules.min_rest else math.inf
            over_s = [max(total + drive_s + reserve_s - max_total_s, 0.0) for total in totals_s]
            owed_s = [max(rules.min_total + reserve_s - total, 0.0) for total in totals_s]
            turn_s = leave_s + drive_s - got_in_s
            due = turn_s + reserve_s > max_turn_s or turn_s - drive_s / 2 > target_s
            due |= over_s[driver] > 0 or sum(owed_s) - owed_s[driver] > left_s - drive_s / 2
            # Of equals, the next in the list of names.
            able = [
                i % count
                for i in range(driver + 1, driver + count + 1)
                if ready_s[i % count] < math.inf
            ]
            ranks = [(over_s[i], 0 if waits else ready_s[i], totals_s[i]) for i in able]
            relief = able[ranks.index(min(ranks))] if able else driver
            if index == 0 and car.next_driver is not None:
                relief, due = car.next_driver, car.next_driver != driver or turn_s > max_turn_s
            if due and ready_s[relief] < math.inf:
                driver, new_turn, held_s = relief, True, held_s + ready_s[relief] - leave_s
            got_in_s = stint.start.t_s + held_s if new_turn else got_in_s
        t_s, left_s = stint.end_s + held_s, left_s - drive_s
        totals_s[driver] += drive_s
        breach_s += min(max(t_s - got_in_s + reserve_s - max_turn_s, 0.0), drive_s)
        seats.append(Seat(driver, new_turn))
    least_s = rules.min_total and rules.min_total + reserve_s
    breach_s += sum(max(least_s - s, s + reserve_s - max_total_s, 0.0) for s in totals_s)
    return Rotation(tuple(seats), held_s + _BREACH_WEIGHT * breach_s, tuple(totals_s))
