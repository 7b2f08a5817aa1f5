"""The rules that tie stints together, as rows of the linear program.

Who drives each stint, and which stops count towards `min_stops`, are chosen first. The rules are
then linear in the stints' times. Each is soft, so that a race which cannot keep one still has a
plan.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from strategist.race.context import PlanningContext
from strategist.race.multistint.rotation import Seat
from strategist.race.multistint.stint import LinearStint
from strategist.race.rollout import StintRollout, stops_of
from strategist.stint.lp.affine import Affine
from strategist.stint.lp.highs import LinearProgram

# Seconds for each second by which a rule is broken: more than driving slowly could ever save.
RULE_PENALTY = 1e3
# For each per cent charged past the budget: after the reserve is spent, but before the floor.
_BUDGET_PENALTY = 2e5
# SoE on arrival is planned this far inside its window, in per cent, or a quarter of its width.
_WINDOW_RESERVE_PCT = 1.0


@dataclass(frozen=True)
class Assignment:
    """The discrete choices that make the rules linear."""

    seats: tuple[Seat, ...] = ()
    counted: tuple[int, ...] = ()
    """The stints whose stop must lie inside the windows."""


def soft(
    lp: LinearProgram, value: Affine, low: float, high: float, penalty: float = RULE_PENALTY
) -> None:
    if math.isfinite(low) or math.isfinite(high):
        lp.require(value + lp.variable(cost=penalty) - lp.variable(cost=penalty), low, high)


def stint_ends(
    context: PlanningContext, stints: Sequence[LinearStint], late_s: Affine
) -> list[Affine]:
    """In a race for distance the last one's clock runs to the flag, even if the car does not."""
    *ends_s, last_s = (stint.end.t_s for stint in stints)
    return [*ends_s, late_s + context.finish.deadline if context.finish.for_distance else last_s]


def add_rules(
    lp: LinearProgram,
    context: PlanningContext,
    stints: Sequence[LinearStint],
    chosen: Assignment,
    late_s: Affine,
) -> None:
    """`late_s` is the slack on the deadline."""
    charge_s = sum((stint.stop.charge_s for stint in stints if stint.stop), Affine())
    lap_model = context.tables.lap_model
    pct_per_s = 100 * lap_model.charging_power / lap_model.car.battery.capacity
    soft(lp, charge_s, -math.inf, context.charge_left_s, _BUDGET_PENALTY * pct_per_s)
    _add_windows(lp, context, stints, chosen.counted)
    if chosen.seats and context.tables.race.drivers.names:
        _add_drivers(lp, context, stints, chosen.seats, late_s)


def _add_drivers(
    lp: LinearProgram,
    context: PlanningContext,
    stints: Sequence[LinearStint],
    seats: Sequence[Seat],
    late_s: Affine,
) -> None:
    race, state = context.tables.race, context.rule_state
    rules, arrived_s = (
        race.drivers,
        context.stop_so_far.arrived_s if context.in_box else context.now.t_s,
    )
    driver, got_in_s, in_box_s = state.driver, Affine(state.got_in_s), Affine(arrived_s)
    totals_s = [Affine(total) for total in state.totals_at(arrived_s)]
    out_s = [None if s is None else Affine(s) for s in state.got_out_s]
    for stint, end_s, seat in zip(stints, stint_ends(context, stints, late_s), seats, strict=True):
        if stint.stop and seat.new_turn:
            out_s[driver], got_in_s = in_box_s, stint.start_s
            stood_s = context.inputs.car.stood_s * (stint is stints[0])
            change_s = context.change_s(next_stop=stint is stints[not context.in_box])
            stint.stop.stand_at_least((change_s - stood_s) * (seat.driver != driver))
            if rules.min_rest and (since_s := out_s[seat.driver]) is not None:
                reserve_s = context.reserve_s(stint.guess.start.t_s)
                lp.require(stint.start_s - since_s, low=rules.min_rest + reserve_s)
        driver, in_box_s = seat.driver, end_s
        totals_s[driver] += end_s - stint.start_s
        reserve_s = context.reserve_s(stint.guess.end_s)
        soft(lp, end_s - got_in_s + reserve_s, -math.inf, rules.max_at_a_time or math.inf)
    # Neither a race that runs on past the flag nor a car that stands on the track makes up a total.
    idle_s = sum((stint.wait_s for stint in stints), late_s)
    for total_s in totals_s:
        # A driver who drives no more needs no reserve.
        reserve = reserve_s if total_s.terms else 0.0
        soft(lp, total_s, -math.inf, (rules.max_total or math.inf) - reserve)
        if rules.min_total:
            driven_s = total_s - idle_s if total_s.terms else total_s
            soft(lp, driven_s, rules.min_total + reserve, math.inf)


def _add_windows(
    lp: LinearProgram,
    context: PlanningContext,
    stints: Sequence[LinearStint],
    counted: Sequence[int],
) -> None:
    for index in counted:
        laps = sum((stint.laps for stint in stints[: index + 1]), Affine())
        values = (
            laps + context.inputs.car.laps_completed,
            stints[index].end.t_s,
            stints[index].end.soe,
        )
        windows = _windows(context, stints[index].guess.end_s)
        for value, (low, high, seconds) in zip(values, windows, strict=True):
            soft(lp, value, low, high, RULE_PENALTY * seconds)


def counted_stops(
    context: PlanningContext, stints: Sequence[StintRollout], owed: int
) -> list[tuple[float, tuple[int, ...]]]:
    """Each run of `owed` stops, with how many seconds it lies outside the windows, best first."""
    if not owed or not any(context.tables.race.rules.windows):
        return [(0.0, ())]
    outside = []
    for stop in list(stops_of(context, stints))[context.in_box :]:
        pairs = zip(
            (stop.lap, stop.arrived_s, stop.soe_pct), _windows(context, stop.arrived_s), strict=True
        )
        outside.append(sum(s * max(low - x, x - high, 0.0) for x, (low, high, s) in pairs))
    runs = (
        tuple(range(i, min(i + owed, len(outside)))) for i in range(max(len(outside) - owed, 0) + 1)
    )
    return sorted((sum(outside[i] for i in run), run) for run in runs)


def _windows(context: PlanningContext, t_s: float) -> Iterator[tuple[float, float, float]]:
    """For laps, time and SoE: the window within its reserve, and the seconds in one unit."""
    race, lap_model = context.tables.race, context.tables.lap_model
    lap_s, lap_j = (
        float(x[lap_model.typical]) for x in (lap_model.flying.time, lap_model.flying.energy)
    )
    units_s = lap_s, 1.0, lap_s * race.car.battery.capacity / 100 / lap_j
    reserves = 0.0, race.reserve.time, _WINDOW_RESERVE_PCT
    for window, reserve, unit_s in zip(race.rules.windows, reserves, units_s, strict=True):
        low, high = window or (-math.inf, math.inf)
        reserve = min(reserve * context.reserve_share(t_s), (high - low) / 4)
        yield low + reserve, high - reserve, unit_s
