"""Decides whether a strategy's rollout bears out the cost tables that chose it."""

import numpy as np

from strategist.race.context import PlanningContext
from strategist.race.multistint.rotation import rotation
from strategist.race.multistint.rules import counted_stops
from strategist.race.problem import Strategy
from strategist.race.rollout import Rollout, breaches, stops_of

# The tables must be as accurate as a plan is to be: to a share of the time left, or a second if
# that is more. A caution adds a constant.
_ERROR_SHARE, _LEAST_ERROR_S, CAUTION_ERROR_S = 1e-3, 1.0, 20.0
# They know the pace of a last lap that is driven against the clock to about this share of a lap.
_LAST_LAP_ERROR = 0.5
# A last stint that leaves this share of the usable energy shows that some was charged for nothing.
_UNUSED_SHARE = 0.02
# So does one whose laps take this many times a regular stint's energy.
_THIRSTY = 1.2
# Within a second, or this many joules, of a cap on charging, the cap is what decides.
_AT_THE_CAP_J = 1e3
# Regular stints that would charge for this many times the budget cannot keep it.
_OVER_BUDGET = 1.1
# Over so many stints heat comes to a steady state, however slowly a stop removes it.
_MANY_STINTS = 8


def may_hold(context: PlanningContext, strategy: Strategy | None) -> bool:
    """Whether the strategy is worth a rollout."""
    tables = context.tables
    if strategy is None or context.rule_state.spares:
        return False
    regular = tables.regular_costs[np.array([tables.best_length - 1])]
    stored = context.now.powertrain.energy - tables.lap_model.limits.energy
    charge_s = (regular.charge * strategy.laps / regular.laps - stored / regular.power).item()
    if charge_s > _OVER_BUDGET * context.charge_left_s + float(regular.charge[0]) / 2:
        return False
    return tables.forgets_heat or len(strategy.stints) > _MANY_STINTS


def bears_out(context: PlanningContext, rollout: Rollout, strategy: Strategy) -> bool:
    # Nothing could spare a car that stops as soon as it can.
    earliest = rollout.first_stop == context.earliest_stop and not context.in_box
    return (
        rollout.in_time
        and all(stint.solution.within_limits for stint in rollout.stints[earliest:])
        and _no_rule_binds(context, rollout)
        and _uses_its_energy(context, rollout)
        and _is_as_predicted(context, rollout, strategy)
    )


def _no_rule_binds(context: PlanningContext, rollout: Rollout) -> bool:
    """Of the rules that the tables do not know. The rollout has no drivers yet."""
    stints, pit = rollout.stints, context.pit(next_stop=False)
    # Under a red flag a car that waits for the charger could not have left.
    could_leave = context.charging_opens > context.restart
    waits = (context.charger_wait(pit, stop.arrived_s) for stop in stops_of(context, stints))
    stops = [stint.stop_before for stint in stints if stint.stop_before]
    stored = [0.0 if pit.pack else float(stop.energy - stop.arrival_energy) for stop in stops]
    charging = bool(stops) and (
        max(stored) > context.max_stored(in_progress=context.in_box) - _AT_THE_CAP_J
        or sum(float(stop.charge) for stop in stops) > context.charge_left_s - 1
        or (could_leave and any(waits))
    )
    outside_s, _ = counted_stops(context, stints, context.stops_left[0])[0]
    keys = {breach.key for breach in breaches(context, stints)} - set(context.waived)
    broken = any(key.startswith("rules.") for key in keys)
    return not (charging or outside_s or broken or rotation(context, stints).cost_s)


def _uses_its_energy(context: PlanningContext, rollout: Rollout) -> bool:
    """Energy that the last stint cannot use should have spared an earlier charge."""
    last, tables = rollout.stints[-1], context.tables
    if rollout.stops < 2 or not last.stop_before or tables.pit.pack:
        return True
    if rollout.stints[-2].end_s < context.caution_end:  # It is carried for an early restart.
        return True
    unused = last.solution.simulated.lowest_energy - tables.lap_model.limits.energy
    regular = tables.regular_costs
    usual = float((regular.charge * regular.power / regular.laps)[regular.fastest])
    unused += max(
        last.start.powertrain.energy
        - last.solution.simulated.end.energy
        - _THIRSTY * usual * (last.laps + 1),
        0,
    )
    # Far from the flag, the time to charge it is within the tables' error.
    negligible = _error_s(context, rollout) * float(regular.power[regular.fastest])
    return unused < max(_UNUSED_SHARE * tables.usable, negligible) and bool(last.stop_before.charge)


def _error_s(context: PlanningContext, rollout: Rollout) -> float:
    return max(_ERROR_SHARE * (rollout.finish_s - context.now.t_s), _LEAST_ERROR_S)


def _is_as_predicted(context: PlanningContext, rollout: Rollout, strategy: Strategy) -> bool:
    finish, last, lap_model = context.finish, rollout.stints[-1], context.tables.lap_model
    lap_s = float(lap_model.flying.time[lap_model.typical])
    error_s = _error_s(context, rollout) + CAUTION_ERROR_S * bool(context.speed_cap)
    if finish.for_distance or rollout.crossing > finish.deadline - 1:
        error_s += _LAST_LAP_ERROR * lap_s
    finish_s = rollout.finish_s - (rollout.laps + last.part_lap - strategy.laps) * lap_s
    finish_s += 0.0 if last.stop_before else context.inputs.conditions.penalty_s
    return abs(finish_s - strategy.time) <= error_s
