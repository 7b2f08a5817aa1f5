"""Rolls a strategy forward through the lap library and the true charging curve.

The cost tables are interpolated and start most stints from the reference state. Here each stint
starts as the last stop left the car. A plan's stints, forecast, lap target and finish come from
the rollout; its options, window and margin come from the tables, corrected by the rollout.
"""

from dataclasses import astuple, dataclass, replace
from itertools import zip_longest

from strategist.race.context import PlanningContext, StintStart
from strategist.race.costs.cost_tables import CostTables
from strategist.race.problem import StintChoice, Strategy
from strategist.stint.lp.pit import PitStops
from strategist.stint.lp.solver import LpSolution

_MAX_ATTEMPTS = 3
# The last charge is lowered by up to `_MAX_TRIMS` levels, each of which must gain `_TRIM_GAIN_S`.
_MAX_TRIMS, _TRIM_GAIN_S = 3, 0.2


@dataclass(frozen=True)
class StintRollout:
    """One simulated stint, and the stop before it unless it is already under way."""

    start: StintStart
    laps: int
    solution: LpSolution
    stop_before: PitStops | None

    @property
    def end_s(self) -> float:
        return self.start.t_s + self.solution.simulated.time + self.solution.wait_s


@dataclass(frozen=True)
class Rollout:
    strategy: Strategy
    stints: tuple[StintRollout, ...]
    crossing: float
    in_time: bool
    """Whether `crossing` meets the deadline, or need not."""


def roll_out(context: PlanningContext, strategy: Strategy, lane_shut: bool) -> Rollout:
    """Solves each stint in turn, and lengthens the charge before one that is infeasible."""
    stints: list[StintRollout] = []
    leaves = [choice.energy for choice in strategy.stints[1:]]
    for choice, leave in zip_longest(strategy.stints, leaves):
        for _ in range(_MAX_ATTEMPTS):
            start, stop = _stint_start(context, stints, choice)
            if leave is None:
                laps_before = strategy.laps - choice.laps
                solution = context.to_flag(start, choice.laps, "plan", laps_before)
            else:
                solution = context.to_stop(start, choice.laps, leave, not lane_shut, precise=True)
            if not (repaired := _repair_charge(context.tables, choice, start, solution)):
                break
            choice = repaired
        stints.append(StintRollout(start, choice.laps, solution, stop))
    last, finish = stints[-1], context.finish
    crossing = context.crossing(last.start, last.solution.simulated, last.laps)
    in_time = crossing < finish.deadline or strategy.laps == finish.min_laps
    return Rollout(strategy, tuple(stints), crossing, in_time)


def trim_last_charge(context: PlanningContext, rollout: Rollout, lane_shut: bool) -> Rollout:
    """Where the next stop is the last, tries shorter charges for as long as they finish sooner.

    The tables assume the reference temperatures, but a hotter motor can use less energy.
    """
    *before, last = rollout.strategy.stints
    if last.energy is None or any(choice.energy is not None for choice in before):
        return rollout
    levels = context.tables.levels
    for energy in levels[levels < last.energy][::-1][:_MAX_TRIMS].tolist():
        shorter = replace(rollout.strategy, stints=(*before, StintChoice(last.laps, energy)))
        trial = roll_out(context, shorter, lane_shut)
        gain = rollout.stints[-1].end_s - trial.stints[-1].end_s
        if gain < _TRIM_GAIN_S or not (trial.in_time and trial.stints[-1].solution.within_limits):
            break
        rollout = trial
    return rollout


def run_out_the_clock(context: PlanningContext, rollout: Rollout) -> Rollout:
    """In a race for distance, finds by secant steps the part-lap driven until time expires."""
    last, lap_model = rollout.stints[-1], context.tables.lap_model
    times = lap_model.flying.time
    best, part, max_part = last, 0.0, 0.999
    lap_s, min_lap_s = float(times[lap_model.typical]), float(times.min()) / 2
    for _ in range(5):
        if abs(left := context.finish.deadline - best.end_s) < 0.05:
            break
        trial = min(max(part + left / lap_s, 0.0), max_part)
        stint = replace(last, solution=context.to_flag(last.start, last.laps + trial, "plan"))
        if stint.solution.energy_shortfall > max(last.solution.energy_shortfall, 1):
            max_part = (part + trial) / 2
        elif trial != part:
            lap_s = max((stint.end_s - best.end_s) / (trial - part), min_lap_s)
            best, part = stint, trial
        else:
            break
    return replace(rollout, stints=(*rollout.stints[:-1], best))


def _stint_start(
    context: PlanningContext, before: list[StintRollout], choice: StintChoice
) -> tuple[StintStart, PitStops | None]:
    if choice.energy is None:
        return context.now, None
    if before:
        t_s, arrival = before[-1].end_s, before[-1].solution.simulated.end
    else:
        t_s, arrival = context.now.t_s, context.now.powertrain
    next_stop = not any(stint.stop_before for stint in before[:2])
    if next_stop or t_s < context.charging_opens:
        stop = context.stops(next_stop, t_s, astuple(arrival), choice.energy)
    else:
        stop = context.tables.stop(arrival, choice.energy)
    powertrain = context.tables.rounded_up(stop.leaving) if before else stop.leaving
    return StintStart(t_s + float(stop.stand), powertrain), stop


def _repair_charge(
    tables: CostTables, choice: StintChoice, start: StintStart, solution: LpSolution
) -> StintChoice | None:
    """The stint with more starting energy, if it is infeasible and the pack has room."""
    capacity = float(tables.levels[-1])
    if solution.is_feasible or choice.energy is None or start.powertrain.energy >= capacity:
        return None
    more = solution.energy_shortfall + capacity * (0.1 if solution.overtime else 0.002)
    return StintChoice(choice.laps, min(start.powertrain.energy + more, capacity))
