"""The decisions for consecutive stints, and their nonlinear simulation."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from itertools import islice

import numpy as np

from strategist.model.packs import Pack
from strategist.model.units import cumulative
from strategist.race.context import PlanningContext, StintStart
from strategist.race.rollout import StintRollout, stops_of
from strategist.stint.lp.pit import PitStops
from strategist.stint.lp.simulate import SimulatedStint
from strategist.stint.lp.solver import LpSolution


@dataclass(frozen=True)
class Decision:
    """A stint, and the stop before it unless the stint is under way."""

    laps: float
    """Whole, but for the last stint of a race for distance."""
    leave: float | None
    """The energy to charge to; None for the stint under way."""
    max_stored: float = math.inf
    least_stand_s: float = 0.0
    solution: LpSolution | None = None
    """The mixes to drive, and the violations expected. None for a first guess."""
    until_s: float | None = None
    """In a race for distance, the time at which to end the stint, part-way through a lap."""
    driver: int = 0


def simulate(
    context: PlanningContext,
    before: Sequence[StintRollout],
    decisions: Sequence[Decision],
    coarse: bool = False,
) -> list[StintRollout]:
    """`before`, continued to the flag. A `coarse` stint drives all its flying laps alike."""
    stints = list(before)
    for decision in decisions:
        start, stop = start_after(context, stints, decision)
        final, laps = decision is decisions[-1], decision.laps
        if decision.until_s is not None:
            about = _drive(context, start, decision, laps, final, coarse)
            laps = _laps_until(context, about, decision.until_s - start.t_s)
        simulated = _drive(context, start, decision, laps, final, coarse)
        shortfall = max(simulated.lap_model.limits.energy - simulated.lowest_energy, 0.0)
        solution = decision.solution or LpSolution(simulated)
        solution = replace(solution, simulated=simulated, energy_shortfall=shortfall)
        stints.append(StintRollout(start, int(laps), solution, stop, decision.driver, laps % 1))
    return stints


def start_after(
    context: PlanningContext, before: Sequence[StintRollout], decision: Decision
) -> tuple[StintStart, PitStops | None]:
    """The stint's start, and the stop that leads to it."""
    if decision.leave is None:
        return context.now, None
    t_s, arrival = context.now.t_s, context.now.powertrain
    if before:
        t_s, arrival = before[-1].end_s, before[-1].solution.simulated.end
    next_stop, least_s = is_next_stop(before), decision.least_stand_s
    leave = min(decision.leave, arrival.energy + decision.max_stored)
    may_wait = t_s < max(context.charging_opens, context.caution_end)
    if next_stop or least_s or may_wait or context.rule_state.spares:
        stop = context.stops(next_stop, t_s, astuple(arrival), leave, least_s)
    else:
        stop = context.tables.stop(arrival, leave)
    if spare := next_spare(context, before):
        pack = context.tables.spare_charger.pack_at(spare, t_s + float(stop.stand))
        stop = context.stops(next_stop, t_s, astuple(arrival), leave, least_s, pack)
    return StintStart(t_s + float(stop.stand), stop.leaving), stop


def is_next_stop(before: Sequence[StintRollout]) -> bool:
    return not any(stint.stop_before for stint in before[:2])


def next_spare(context: PlanningContext, before: Sequence[StintRollout]) -> Pack | None:
    """The pack for the stop after these stints, as it came off the car; None with no limit."""
    spares, capacity = context.rule_state.spares, context.tables.race.car.battery.capacity
    index = sum(stint.stop_before is not None for stint in before)
    if index < len(spares) or not spares:
        return spares[index] if spares else None
    stop = next(islice(stops_of(context, before), index - len(spares), None))
    return Pack(stop.soe_pct / 100 * capacity, stop.battery_c, stop.left_s)


def _drive(
    context: PlanningContext,
    start: StintStart,
    decision: Decision,
    laps: float,
    final: bool,
    coarse: bool,
) -> SimulatedStint:
    lap_model, state = context.tables.lap_model, start.powertrain
    blocks = replace(context.course(start, laps, final), single_block=coarse).blocks(lap_model)
    if decision.solution:
        return decision.solution.simulated.along(blocks, state).with_matched_start()
    row = lap_model.best_within((state.energy - lap_model.limits.energy) / max(laps, 1))
    return SimulatedStint.steady(lap_model, blocks, state, row)


def _laps_until(context: PlanningContext, stint: SimulatedStint, seconds: float) -> float:
    """The laps, with the fraction, driven after `seconds`, which is about when the stint ends."""
    step, distance = stint.steps[-1], stint.lap_model.library.distance
    segment = step.segment
    elapsed = cumulative(step.mix @ stint.lap_model.profiles(segment.kind, segment.speed_cap).time)
    more, into_lap = divmod(
        np.interp(segment.end, distance, elapsed) + seconds - step.time, elapsed[-1]
    )
    place = step.place - segment.end + np.interp(into_lap, elapsed, distance)
    return float(more + (place + context.tables.race.pit.box_m) / context.length)
