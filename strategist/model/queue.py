"""The queue behind a safety car, and a car's gap to it.

The gap is the time since the queue's tail passed the car's place. Standing widens it by a second
each second, and catching up closes it. The safety car comes round again when it reaches the queue's
lap time less its length: the car is lapped, and once the tail has passed the gap is 0 again.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import brentq

from strategist.model.physics import Quantity
from strategist.model.race import Caution, Race
from strategist.model.units import KPH, Array

LEAVE_MARGIN_S = 10.0
"""How long before the pit exit shuts a car is to leave: about 5 % of a safety car's lap."""
# A car that catches up by less than this share of a lap in each lap never gets there in time.
_MIN_CLOSING_SHARE = 0.03
# About what a car loses in getting from rest to the pit lane's speed.
_PULL_AWAY_S = 1.5


@dataclass(frozen=True)
class Queue:
    passes_s: float
    """A time at which the safety car passes the box. It does so again every `lap_s`."""
    lap_s: float
    length_s: float
    """From the safety car to the last car."""
    exit_s: float
    """What a car loses to the queue between the box and the pit exit."""

    @classmethod
    def of(cls, race: Race, caution: Caution, passes_s: float, lap_s: float | None = None) -> Self:
        """By default the safety car laps at the flag's speed."""
        lap_s, lane = lap_s or race.track.length / (caution.speed_kph * KPH), race.pit
        slower = 1 / (lane.speed_limit_kph * KPH) - lap_s / race.track.length
        exit_s = _PULL_AWAY_S + max(lane.after_box_m * slower, 0.0)
        length_s = min(caution.queue_length, lap_s / 3)
        return cls(passes_s, lap_s, length_s, min(exit_s, length_s))

    @property
    def mean_gap_s(self) -> float:
        """Of a car that could be anywhere behind the tail."""
        return (self.lap_s - self.length_s) / 2

    def with_gap(self, gap_s: float, t_s: float, laps: float = 0.0) -> Self:
        """The queue that is `gap_s` ahead of a car `laps` past the box."""
        return replace(self, passes_s=t_s - laps * self.lap_s - gap_s - self.length_s)

    def gap_s(self, t_s: Quantity, laps: Quantity = 0.0) -> Quantity:
        """The gap of a car that is `laps` past the box. It is negative inside the queue."""
        return (t_s - self.passes_s - laps * self.lap_s) % self.lap_s - self.length_s

    def exit_shuts_s(self, t_s: Quantity) -> Quantity:
        """The time from which a car leaves the box too late for the safety car's next pass."""
        return t_s + (self.passes_s - self.exit_s - t_s) % self.lap_s

    def release_s(self, t_s: Quantity, margin_s: Quantity = 0.0) -> Quantity:
        """When a car that is ready at `t_s` can leave.

        The exit is shut while the queue passes, and is taken to shut `margin_s` before that.
        """
        since_s = (t_s - self.passes_s + self.exit_s + margin_s) % self.lap_s
        return t_s + np.maximum(self.length_s + margin_s - since_s, 0.0)


def can_catch_up(caution: Caution, queue_lap_s: float, racing_lap_s: float) -> bool:
    """Where a car cannot, the safety car is only a speed limit for it."""
    return caution.catch_up * racing_lap_s < (1 - _MIN_CLOSING_SHARE) * queue_lap_s


def cap_for(speed: Array, step: Array, lap_s: float) -> float:
    """The speed cap under which a lap takes `lap_s`; its top speed if it takes longer with none.

    `speed` is on the lap's nodes, and `step` is the distance from each to the next.
    """

    def spare_s(cap: float) -> float:
        capped = np.minimum(speed, cap)
        return lap_s - float((2 * step / (capped[1:] + capped[:-1])).sum())

    top = float(speed.max())
    return top if spare_s(top) <= 0 else float(brentq(spare_s, step.sum() / lap_s / 2, top))
