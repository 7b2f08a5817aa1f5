"""The field's last laps, against which one car's long lap is told from a slow track."""

from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from strategist.field.clock import OfficialClock
from strategist.field.competitor import MAX_SLOWDOWN, Competitor, Passing

# A lap is compared with so many that ended before it, and as many after. Fitted.
_NEIGHBOURS = 8
# In a thin field it waits no longer than this for those after it.
_MAX_WAIT_S = 30.0
# Laps under a caution scatter as the queue forms, so this share of a lap is no loss. Fitted.
_CAUTION_SCATTER = 0.05


class FieldLap(NamedTuple):
    car: str
    end: Passing
    lap_s: float
    slowdown: float
    """The lap's time over the car's pace."""


@dataclass
class RecentLaps:
    laps: list[FieldLap] = field(default_factory=list)
    waiting: int = 0
    """So many of the last are yet to be classified."""

    def add(self, lap: FieldLap) -> None:
        self.laps = [*self.laps[-2 * _NEIGHBOURS :], lap]
        self.waiting += 1

    def classify(self, cars: dict[str, Competitor], clock: OfficialClock, infer: bool) -> None:
        """Hands each lap whose neighbours are in to its car, unless it has been withdrawn."""
        while self.waiting:
            index = len(self.laps) - self.waiting
            key, end, lap_s, _ = self.laps[index]
            if (
                self.waiting <= min(_NEIGHBOURS, len(cars) - 1)
                and clock.t_s < end.t_s + _MAX_WAIT_S
            ):
                return
            self.waiting -= 1
            car, green = cars.get(key), clock.is_green(end.t_s - lap_s, end.t_s)
            if car and any(
                p.laps == end.laps and p.t_s > end.t_s - lap_s / 2 for p in car.passings
            ):
                stopped = not green and "red" in clock.flags(end.t_s - lap_s, end.t_s)
                loss_s = 0.0 if stopped else self._loss_s(index, green)
                car.classify(end, lap_s, loss_s, green, infer)

    def slowdown(self, since_s: float) -> float | None:
        """The median of the laps that were begun after a time."""
        recent = [lap.slowdown for lap in self.laps if lap.end.t_s - lap.lap_s >= since_s]
        return median(recent) if recent else None

    def _loss_s(self, index: int, green: bool) -> float:
        """loss = lap − pace · the field's slowdown.

        That is the lower quartile of the other cars' laps, since some of them stop too. It is
        taken before and after this lap and the greater is used, since a shower has two edges.
        """
        lap = self.laps[index]
        sides = self.laps[max(index - _NEIGHBOURS, 0) : index], self.laps[index + 1 :]
        others = [sorted(o.slowdown for o in side if o.car != lap.car) for side in sides]
        quartiles = [side[len(side) // 4] for side in others if side]
        if green:
            slowdown = min(max([1.0, *quartiles]), MAX_SLOWDOWN)
        else:
            slowdown = max(quartiles, default=lap.slowdown) * (1 + _CAUTION_SCATTER)
        return lap.lap_s * (1 - slowdown / lap.slowdown)
