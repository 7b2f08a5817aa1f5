"""The five ways a race ends, reduced to one rule.

The car drives `tail` more laps after its last crossing of the line before a `deadline`.
"""

import math
from dataclasses import dataclass

from strategist.model.conditions import Conditions
from strategist.model.race import MOST_LAPS, Race
from strategist.race.inputs import CarState


@dataclass(frozen=True)
class FinishRule:
    expiry: float
    """When time expires; infinite in a race over laps."""
    deadline: float
    """Infinite once the number of laps left is settled."""
    tail: int
    owed: int
    """The laps that the car must drive whatever it does."""
    most: int
    """The laps that it may drive at most."""
    leader_unknown: bool = False

    @property
    def for_distance(self) -> bool:
        return self.tail == 0 and self.expiry < math.inf

    @property
    def over(self) -> bool:
        return self.owed == 0 and self.deadline == math.inf


def finish_of(race: Race, car: CarState, conditions: Conditions) -> FinishRule:
    mode, most = race.event.finish, MOST_LAPS
    expiry = race.event.duration if conditions.end_s is None else conditions.end_s
    if mode == "laps":
        most = max((race.event.laps or 0) - car.laps_completed, 0)
        expiry = math.inf if conditions.end_s is None else expiry

    deadline, tail, leader_unknown = expiry, 1, False
    if mode == "distance" and (car.t_s >= expiry or conditions.flag != "finish"):
        return FinishRule(expiry, expiry if car.t_s < expiry else math.inf, 0, 0, most)
    if conditions.flag == "finish":
        deadline = min(conditions.flag_since_s, car.t_s)
        expiry = min(expiry, deadline)
    elif expiry == math.inf:
        return FinishRule(expiry, expiry, 0, most, most)
    elif mode == "leader":
        crossed, lap_s = conditions.leader_crossed_s, conditions.leader_lap_s
        if crossed is not None and lap_s is not None:
            deadline = crossed + math.ceil((expiry - crossed) / lap_s) * lap_s
        else:
            # A leader no slower than us takes the flag before our second crossing after expiry.
            tail, leader_unknown = 2, True
    elif mode == "time+1":
        tail = 2

    at_the_line = car.place == "track" and car.lap_fraction == 0
    crossings = car.crossings_s or ((car.t_s,) if at_the_line else ())
    owed = min(max(tail - sum(crossing >= deadline for crossing in crossings), 0), most)
    if car.t_s >= deadline or owed == most:
        deadline, most = math.inf, owed
    return FinishRule(expiry, deadline, tail, owed, most, leader_unknown)


def has_finished(race: Race, car: CarState, conditions: Conditions) -> bool:
    """Whether the car has taken the flag."""
    return finish_of(race, car, conditions).over
