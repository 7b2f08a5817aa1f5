"""Candidates with the stops that a rule requires and the battery does not.

In the cost tables every stop but the last is a regular one. With little of the race left, that
would charge more than the finish needs.
"""

import numpy as np

from strategist.race.context import PlanningContext
from strategist.race.problem import Candidates, StintChoice, StintChoices
from strategist.stint.library.lap_library import LapKind


def add_mandatory_stops(
    context: PlanningContext, complete: Candidates, required: int
) -> Candidates:
    """Adds a copy of each strategy that lacks stops, its final stint split by short stops."""
    missing = required - complete.stops
    short = [
        index
        for index in np.flatnonzero(missing > 0)
        if (final := complete.stints[index][-1]).energy
        and final.laps > missing[index] + context.laps_after
    ]
    if not short:
        return complete
    stints = [_split_final_stint(context, complete.stints[i], int(missing[i])) for i in short]
    delay = missing[short] * _min_stop_loss(context)
    split = Candidates.of(stints, complete.time[short] + delay, complete.crossing[short] + delay)
    return Candidates.joined(complete, split)


def _split_final_stint(context: PlanningContext, stints: StintChoices, stops: int) -> StintChoices:
    """Splits evenly. A part starts with the energy left to use, less later free charging."""
    *before, (laps, energy) = stints
    assert energy is not None
    pit, floor = context.tables.pit, context.tables.lap_model.limits.energy
    # Charging is free for as long as the minimum stop outlasts the handling.
    free_s = max(pit.rules.min_stop - pit.rules.handling, 0.0)
    free = pit.curve.energy_after(floor, context.tables.reference_state.battery_c, free_s) - floor
    each, per_lap = (laps - context.laps_after) // (stops + 1), (energy - floor) / laps
    needed = ((laps - part * each) * per_lap - (stops - part) * free for part in range(stops))
    parts = [StintChoice(each, floor + max(usable, each * per_lap)) for usable in needed]
    last = laps - stops * each
    return (*before, *parts, StintChoice(last, floor + last * per_lap))


def _min_stop_loss(context: PlanningContext) -> float:
    """The seconds lost to a stop with no charge, its energy priced at the charger."""
    lap_model, rules = context.tables.lap_model, context.tables.pit.rules
    kinds = (LapKind.IN, LapKind.OUT, LapKind.FLYING)
    laps = (lap_model.segment(kind, 0.0, lap_model.length, None) for kind in kinds)
    into, out, flying = ((lap.time + lap.energy / lap_model.charging_power).min() for lap in laps)
    return float(into + out - 2 * flying) + max(rules.min_stop, rules.handling)
