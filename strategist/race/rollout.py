"""A route driven through the lap library and the true charging curve, stint by stint.

The curves that chose the route are interpolated, and assume a regular start for most stints.
Every number in a plan comes from here instead, with each stint starting as the last one ended.
"""

from dataclasses import astuple, dataclass, replace

from strategist.race.context import PlanningContext, StintStart
from strategist.race.costs.cost_tables import CostTables
from strategist.race.problem import StintChoice, Strategy
from strategist.stint.lp.pit import PitStops
from strategist.stint.lp.solver import LpSolution

_MENDS = 3
# A last charge is moved by at most so many levels, each of which must gain so many seconds.
_TRIMS, _TRIM_GAIN_S = 3, 0.2


@dataclass(frozen=True)
class StintRollout:
    """One stint as driven."""

    start: StintStart
    laps: int
    solution: LpSolution
    stop_before: PitStops | None

    @property
    def end_s(self) -> float:
        return self.start.clock + self.solution.simulated.time + self.solution.wait_s


@dataclass(frozen=True)
class Rollout:
    route: Strategy
    runs: tuple[StintRollout, ...]
    crossing: float
    in_time: bool


def roll_out(context: PlanningContext, route: Strategy, lane_shut: bool) -> Rollout:
    runs: list[StintRollout] = []
    laps_before = 0
    for index, leg in enumerate(route.legs):
        leave = route.legs[index + 1].energy if index + 1 < len(route.legs) else None
        for _ in range(_MENDS):
            start, stop = _start(context, runs, leg)
            if leave is None:
                solution = context.to_flag(start, leg.laps, "plan", laps_before)
            else:
                solution = context.to_stop(start, leg.laps, leave, not lane_shut, precise=True)
            if not (mended := _mended(context.tables, leg, start, solution)):
                break
            leg = mended
        runs.append(StintRollout(start, leg.laps, solution, stop))
        laps_before += leg.laps
    last, finish = runs[-1], context.finish
    crossing = context.crossing(last.start, last.solution.simulated, last.laps)
    return Rollout(
        route, tuple(runs), crossing, crossing < finish.deadline or route.laps == finish.owed
    )


def trimmed(context: PlanningContext, trip: Rollout, lane_shut: bool) -> Rollout:
    """Where the next stop is the last, tries shorter charges for as long as they finish sooner.

    The curves start a final stint at the usual temperatures. A hotter motor can use less energy.
    """
    *before, last = trip.route.legs
    if last.energy is None or any(leg.energy is not None for leg in before):
        return trip
    levels = context.tables.levels
    for energy in levels[levels < last.energy][::-1][:_TRIMS].tolist():
        shorter = replace(trip.route, legs=(*before, StintChoice(last.laps, energy)))
        trial = roll_out(context, shorter, lane_shut)
        gain = trip.runs[-1].end_s - trial.runs[-1].end_s
        if gain < _TRIM_GAIN_S or not (trial.in_time and trial.runs[-1].solution.within_limits):
            break
        trip = trial
    return trip


def run_out_the_clock(context: PlanningContext, trip: Rollout) -> Rollout:
    """In a race for distance, drives on into the last lap until time expires."""
    last, lap_model = trip.runs[-1], context.tables.lap_model
    best, part, most = last, 0.0, 0.999
    lap_s = float(lap_model.flying.time[lap_model.typical])
    for _ in range(5):
        if abs(left := context.finish.deadline - best.end_s) < 0.05:
            break
        trial = min(max(part + left / lap_s, 0.0), most)
        run = replace(last, solution=context.to_flag(last.start, last.laps + trial, "plan"))
        if run.solution.short_energy > max(last.solution.short_energy, 1):
            most = (part + trial) / 2
        elif trial != part:
            lap_s = max(
                (run.end_s - best.end_s) / (trial - part), float(lap_model.flying.time.min()) / 2
            )
            best, part = run, trial
        else:
            break
    return replace(trip, runs=(*trip.runs[:-1], best))


def _start(
    context: PlanningContext, before: list[StintRollout], leg: StintChoice
) -> tuple[StintStart, PitStops | None]:
    if leg.energy is None:
        return context.now, None
    if before:
        clock, arrival = before[-1].end_s, before[-1].solution.simulated.end
    else:
        clock, arrival = context.now.clock, context.now.powertrain
    first = not any(run.stop_before for run in before[:2])
    if first or clock < context.charging_opens:
        stop = context.stops(first, clock, astuple(arrival), leg.energy)
    else:
        stop = context.tables.stop(arrival, leg.energy)
    powertrain = context.tables.rounded_up(stop.leaving) if before else stop.leaving
    return StintStart(clock + float(stop.stand), powertrain), stop


def _mended(
    tables: CostTables, leg: StintChoice, start: StintStart, solution: LpSolution
) -> StintChoice | None:
    """The leg after a longer charge, if it needs one and can have one."""
    capacity = tables.lap_model.car.battery.capacity
    if solution.is_feasible or leg.energy is None or start.powertrain.energy >= capacity:
        return None
    more = solution.short_energy + capacity * (0.1 if solution.overtime else 0.002)
    return StintChoice(leg.laps, min(start.powertrain.energy + more, capacity))
