"""Reduces the five ways in which a race can end to one terminal constraint."""

import math
from dataclasses import dataclass

from strategist.model.conditions import Conditions
from strategist.model.race import MAX_LAPS, Race
from strategist.race.inputs import CarState


@dataclass(frozen=True)
class FinishRule:
    """The race ends `laps_after_deadline` laps after the last line crossing before `deadline`."""

    expiry: float
    """When time expires; infinite in a race over laps."""
    deadline: float
    """Infinite once the number of laps left is settled."""
    laps_after_deadline: int
    min_laps: int
    """The laps that must still be driven, whatever the strategy."""
    max_laps: int
    leader_unknown: bool = False

    @property
    def for_distance(self) -> bool:
        return self.laps_after_deadline == 0 and self.expiry < math.inf

    @property
    def over(self) -> bool:
        return self.min_laps == 0 and self.deadline == math.inf


def finish_of(race: Race, car: CarState, conditions: Conditions) -> FinishRule:
    mode, max_laps = race.event.finish, MAX_LAPS
    expiry = race.event.duration if conditions.end_s is None else conditions.end_s
    if mode == "laps":
        max_laps = max((race.event.laps or 0) - car.laps_completed, 0)
        expiry = math.inf if conditions.end_s is None else expiry

    deadline, laps_after_deadline, leader_unknown = expiry, 1, False
    if mode == "distance" and (car.t_s >= expiry or conditions.flag != "finish"):
        return FinishRule(expiry, expiry if car.t_s < expiry else math.inf, 0, 0, max_laps)
    if conditions.flag == "finish":
        deadline = min(conditions.flag_since_s, car.t_s)
        expiry = min(expiry, deadline)
    elif expiry == math.inf:
        return FinishRule(expiry, expiry, 0, max_laps, max_laps)
    elif mode == "leader":
        crossed, lap_s = conditions.leader_crossed_s, conditions.leader_lap_s
        if crossed is not None and lap_s is not None:
            deadline = crossed + math.ceil((expiry - crossed) / lap_s) * lap_s
        else:
            # A leader no slower than us takes the flag before our second crossing after expiry.
            laps_after_deadline, leader_unknown = 2, True
    elif mode == "time+1":
        laps_after_deadline = 2

    at_the_line = car.place == "track" and car.lap_fraction == 0
    crossings = car.crossings_s or ((car.t_s,) if at_the_line else ())
    driven_after = sum(crossing >= deadline for crossing in crossings)
    min_laps = min(max(laps_after_deadline - driven_after, 0), max_laps)
    if car.t_s >= deadline or min_laps == max_laps:
        deadline, max_laps = math.inf, min_laps
    return FinishRule(expiry, deadline, laps_after_deadline, min_laps, max_laps, leader_unknown)


def has_finished(race: Race, car: CarState, conditions: Conditions) -> bool:
    """Whether the car has taken the flag."""
    return finish_of(race, car, conditions).over
