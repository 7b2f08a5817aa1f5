"""Stops that a rule demands and the battery does not.

On the curves, every stop but the last is a regular one. With little of the race left, that would
put in more energy than the flag needs.
"""

import numpy as np

from strategist.race.context import PlanningContext
from strategist.race.problem import Candidates, StintChoice, StintChoices
from strategist.stint.library.lap_library import LapKind


def with_owed_stops(context: PlanningContext, wholes: Candidates, required: int) -> Candidates:
    """Adds each route that is short of stops, with its final stint broken by the least of stops."""
    owed = required - wholes.stops
    short = [
        index
        for index in np.flatnonzero(owed > 0)
        if (final := wholes.legs[index][-1]).energy and final.laps > owed[index] + context.tail
    ]
    if not short:
        return wholes
    legs = [_broken(context, wholes.legs[index], int(owed[index])) for index in short]
    delay = owed[short] * _least_stop(context)
    broken = Candidates.of(legs, wholes.time[short] + delay, wholes.crossing[short] + delay)
    return Candidates.joined([wholes, broken])


def _broken(context: PlanningContext, legs: StintChoices, stops: int) -> StintChoices:
    """In even parts. Each starts with the energy left to use, less what later stops give free."""
    *before, (laps, energy) = legs
    assert energy is not None
    pit, floor = context.tables.pit, context.tables.lap_model.limits.energy
    free_s = max(pit.rules.min_stop - pit.rules.handling, 0.0)
    free = pit.curve.energy_after(floor, context.tables.usual.battery_c, free_s) - floor
    each, per_lap = (laps - context.tail) // (stops + 1), (energy - floor) / laps
    parts = [
        StintChoice(
            each,
            floor + max((laps - part * each) * per_lap - (stops - part) * free, each * per_lap),
        )
        for part in range(stops)
    ]
    last = laps - stops * each
    return (*before, *parts, StintChoice(last, floor + last * per_lap))


def _least_stop(context: PlanningContext) -> float:
    """The seconds lost to a stop with no charge, its energy priced at the charger."""
    lap_model, rules = context.tables.lap_model, context.tables.pit.rules
    kinds = (LapKind.IN, LapKind.OUT, LapKind.FLYING)
    laps = (lap_model.segment(kind, 0.0, lap_model.length, None) for kind in kinds)
    into, out, flying = ((lap.time + lap.energy / lap_model.charging_power).min() for lap in laps)
    return float(into + out - 2 * flying) + max(rules.min_stop, rules.handling)
