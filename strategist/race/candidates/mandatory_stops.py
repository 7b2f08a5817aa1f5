"""Stops that a rule demands and the battery does not.

On the curves, every stop but the last is a regular one. With little of the race left, that would
put in more energy than the flag needs.
"""

import numpy as np

from strategist.race.context import Outlook
from strategist.race.problem import Leg, Legs, Pieces
from strategist.stint.library.lap_library import LapKind


def with_owed_stops(outlook: Outlook, wholes: Pieces, required: int) -> Pieces:
    """Adds each route that is short of stops, with its final stint broken by the least of stops."""
    owed = required - wholes.stops
    short = [
        index
        for index in np.flatnonzero(owed > 0)
        if (final := wholes.legs[index][-1]).energy and final.laps > owed[index] + outlook.tail
    ]
    if not short:
        return wholes
    legs = [_broken(outlook, wholes.legs[index], int(owed[index])) for index in short]
    delay = owed[short] * _least_stop(outlook)
    broken = Pieces.of(legs, wholes.time[short] + delay, wholes.crossing[short] + delay)
    return Pieces.joined([wholes, broken])


def _broken(outlook: Outlook, legs: Legs, stops: int) -> Legs:
    """In even parts. Each starts with the energy left to use, less what later stops give free."""
    *before, (laps, energy) = legs
    assert energy is not None
    pit, floor = outlook.curves.pit, outlook.curves.book.limits.energy
    free_s = max(pit.rules.min_stop - pit.rules.handling, 0.0)
    free = pit.curve.energy_after(floor, outlook.curves.usual.battery_c, free_s) - floor
    each, per_lap = (laps - outlook.tail) // (stops + 1), (energy - floor) / laps
    parts = [
        Leg(
            each,
            floor + max((laps - part * each) * per_lap - (stops - part) * free, each * per_lap),
        )
        for part in range(stops)
    ]
    last = laps - stops * each
    return (*before, *parts, Leg(last, floor + last * per_lap))


def _least_stop(outlook: Outlook) -> float:
    """The seconds lost to a stop with no charge, its energy priced at the charger."""
    book, rules = outlook.curves.book, outlook.curves.pit.rules
    kinds = (LapKind.IN, LapKind.OUT, LapKind.FLYING)
    laps = (book.stretch(kind, 0.0, book.length, None) for kind in kinds)
    into, out, flying = ((lap.time + lap.energy / book.charging_power).min() for lap in laps)
    return float(into + out - 2 * flying) + max(rules.min_stop, rules.handling)
