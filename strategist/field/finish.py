"""When the race ends: at each car's first crossing after the leader has taken the flag."""

import math
from typing import NamedTuple

from strategist.field.clock import END_TOLERANCE_S
from strategist.field.competitor import Competitor, Passing
from strategist.field.state import FieldState

# The chequered flag may be reported this long after the winner has crossed.
_FLAG_DELAY_S = 10.0


class RaceEnd(NamedTuple):
    expires_s: float | None
    """When time expires, or the chequered flag came out if that was sooner."""
    laps: float
    """The race's distance; infinite in a race against time alone."""
    flag_s: float | None
    """When the leader took the flag, once it has."""


def race_end(field: FieldState, end_s: float | None, race_laps: int | None) -> RaceEnd | None:
    """None if nothing says when the race ends."""
    if field.clock.flag == "finish":
        shown_s = field.clock.since_s
        if end_s is None or shown_s < end_s - END_TOLERANCE_S:
            end_s = shown_s - _FLAG_DELAY_S
    if end_s is None and not race_laps:
        return None
    laps, expires_s = race_laps or math.inf, math.inf if end_s is None else end_s
    passings = [p for car in field.cars.values() if car.status != "excluded" for p in car.passings]
    winning_laps = min(max((p.laps for p in passings if p.t_s < expires_s), default=0) + 1, laps)
    if field.clock.flag == "finish" and winning_laps == laps - 1:
        winning_laps = laps  # The flag came out as the leader began the last lap.
    flag_s = min((p.t_s for p in passings if p.laps >= winning_laps), default=None)
    return RaceEnd(end_s, laps, flag_s)


def finishing_passing(car: Competitor, end: RaceEnd) -> Passing | None:
    """Its crossing under the chequered flag, once made. A slowing-down lap does not count."""
    if end.flag_s is None:
        return None
    return next((passing for passing in car.passings if passing.t_s >= end.flag_s), None)
