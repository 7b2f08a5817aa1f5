"""How the car laps under a caution: at the flag's speed, or first catching up with the queue.

With a gap g, and laps of T in the queue and T_c while catching up, the car reaches the tail after
g / (T − T_c) laps. Under green and under a red flag there is no cap, and nothing to catch.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from strategist.model.car import Thermal
from strategist.model.conditions import Conditions
from strategist.model.physics import Quantity, temperature_after
from strategist.model.queue import LEAVE_MARGIN_S, Queue, can_catch_up
from strategist.model.units import KPH, cumulative
from strategist.race.costs.calibrated_model import CalibratedModel
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.lap_model import Segment, ThermalResponse

# The laps on which a car may catch up, as shares of the way from the quickest to the queue's.
_CATCH_UP_SHARES = (0.0, 0.4)


class Passage(NamedTuple):
    """Times and states at some place, as arrays that broadcast together."""

    t_s: Quantity
    energy: Quantity
    motor_c: Quantity
    battery_c: Quantity

    def pick(self, index: Quantity) -> "Passage":
        return Passage(*(values[index] for values in self))


class Departure(NamedTuple):
    """Where a run of laps begins, and the cap under which it catches up."""

    cap: float | None
    from_box: bool = True
    laps: float = 0.0
    """Past the box's place."""


class CautionPace:
    def __init__(
        self, model: CalibratedModel, conditions: Conditions, t_s: float, position: float
    ) -> None:
        """With no word of the safety car, the gap of a car at `position` is taken at its mean."""
        race, lap_model = model.race, model.lap_model
        self._lap_model, caution = lap_model, race.flags.caution(conditions.flag)
        self.speed_cap = caution.speed_kph * KPH or None if caution else None
        self.queue: Queue | None = None
        self.catch_up_caps = [self.speed_cap]
        """The quickest first. The last is the queue's own, under which the gap stays as it is."""
        self.gap_assumed = conditions.gap_assumed or conditions.safety_car_s is None
        self._known: dict[tuple[float | None, LapKind], tuple[float, float]] = {}
        if not (caution and caution.queues):
            return
        queue = Queue.of(race, caution, conditions.safety_car_s or 0.0, conditions.safety_car_lap_s)
        if conditions.safety_car_s is None:
            queue = queue.with_gap(queue.mean_gap_s, t_s, position / lap_model.length)
        racing_s = float(lap_model.flying.time[lap_model.usual])
        if can_catch_up(caution, queue.lap_s, racing_s):
            quickest_s = caution.catch_up * racing_s
            laps_s = np.interp([*_CATCH_UP_SHARES, 1], [0, 1], [quickest_s, queue.lap_s])
            self.catch_up_caps = [lap_model.cap_for(lap_s) for lap_s in laps_s.tolist()]
            self.speed_cap, self.queue = self.catch_up_caps[-1], queue

    @property
    def from_box(self) -> Departure:
        return Departure(self.catch_up_caps[0])

    def lap(self, cap: float | None, kind: LapKind = LapKind.FLYING) -> Segment:
        return self._lap_model.segment(kind, 0.0, self._lap_model.length, cap)

    def lap_s(self, cap: float | None) -> float:
        return self._totals(cap)[0]

    def leave_by_s(self, t_s: Quantity) -> Quantity:
        """When to leave ahead of the safety car, if ready at `t_s`. In the margin, that is now."""
        assert self.queue is not None
        return np.maximum(self.queue.exit_shuts_s(t_s) - LEAVE_MARGIN_S, t_s)

    def drive(
        self, t_s: Quantity, energy: Quantity, laps: Quantity, start: Departure
    ) -> tuple[Quantity, Quantity]:
        """The time and the energy after `laps` under the caution, still at speed."""
        quick = np.minimum(self._laps_to_the_tail(t_s, start), laps)
        lost, catching, following = self._lost(start), *map(self._totals, self._caps(start))
        time, used = (
            a + quick * b + (laps - quick) * c
            for a, b, c in zip(lost, catching, following, strict=True)
        )
        return t_s + time, energy - used

    def after(self, before: Passage, laps: Quantity, start: Departure) -> Passage:
        """As `drive`, with the temperatures."""
        car, (t_s, energy, motor_c, battery_c) = self._lap_model.car, before
        quick = np.minimum(self._laps_to_the_tail(t_s, start), laps)
        for cap, count in zip(self._caps(start), (quick, laps - quick), strict=True):
            lap, seconds = self.lap(cap), count * self.lap_s(cap)
            motor_c = _warmed(car.motor, lap.motor, motor_c, seconds)
            battery_c = _warmed(car.battery, lap.battery, battery_c, seconds)
        return Passage(*self.drive(t_s, energy, laps, start), motor_c, battery_c)

    def at_rest(self, passing: Passage) -> Passage:
        """The arrival in the box of a car that would otherwise have passed it so."""
        lost_s, used = self.lane_loss(self.speed_cap, LapKind.IN)
        return passing._replace(t_s=passing.t_s + lost_s, energy=passing.energy - used)

    def laps_until(self, t_s: Quantity, end_s: float, start: Departure) -> Quantity:
        """The laps, with the fraction, from `t_s` to `end_s`."""
        left_s, quick_s = np.maximum(end_s - t_s - self._lost(start)[0], 0), self.lap_s(start.cap)
        quick = np.minimum(self._laps_to_the_tail(t_s, start), left_s / quick_s)
        return quick + (left_s - quick * quick_s) / self.lap_s(self.speed_cap)

    def capped(self, course: Course, t_s: float, end_s: float, cap: float | None) -> Course:
        """The course of a car that starts it at `t_s`, under a caution that ends at `end_s`."""
        length = self._lap_model.length
        start = Departure(cap, course.from_box, course.start / length)
        tail = course.start + length * float(self._laps_to_the_tail(t_s, start))
        if tail == course.start:
            until = self._place_after(course.start, course.from_box, self.speed_cap, end_s - t_s)
            return replace(course, speed_cap=self.speed_cap, capped_until=until)
        until = self._place_after(course.start, course.from_box, cap, end_s - t_s)
        if until > tail:
            until = course.start + length * float(self.laps_until(t_s, end_s, start))
        return replace(
            course,
            speed_cap=self.speed_cap,
            capped_until=until,
            catch_up_cap=cap,
            caught_up_at=min(tail, until),
        )

    def _caps(self, start: Departure) -> tuple[float | None, float | None]:
        return start.cap, self.speed_cap

    def _totals(self, cap: float | None, kind: LapKind = LapKind.FLYING) -> tuple[float, float]:
        if (cap, kind) not in self._known:
            lap, row = self.lap(cap, kind), 0 if cap else self._lap_model.usual
            self._known[cap, kind] = float(lap.time[row]), float(lap.energy[row])
        return self._known[cap, kind]

    def lane_loss(self, cap: float | None, kind: LapKind) -> tuple[float, float]:
        """The time and the energy that an in-lap or an out-lap takes beyond a flying lap."""
        (time, energy), (flying_s, flying_j) = self._totals(cap, kind), self._totals(cap)
        return time - flying_s, energy - flying_j

    def _lost(self, start: Departure) -> tuple[float, float]:
        in_the_lane = start.from_box and start.laps <= 0
        return self.lane_loss(start.cap, LapKind.OUT) if in_the_lane else (0.0, 0.0)

    def _laps_to_the_tail(self, t_s: Quantity, start: Departure) -> Quantity:
        closing_s = self.lap_s(self.speed_cap) - self.lap_s(start.cap)
        if self.queue is None or closing_s <= 0:
            return 0.0
        return np.maximum(self.queue.gap_s(t_s, start.laps) + self._lost(start)[0], 0) / closing_s

    def _place_after(
        self, start: float, from_box: bool, cap: float | None, seconds: float
    ) -> float:
        """Where the car is after `seconds` under one cap."""
        lap_model, distance = self._lap_model, self._lap_model.library.distance
        first, flying = (
            cumulative(lap_model.profiles(kind, cap).time[0])
            for kind in (LapKind.OUT if from_box else LapKind.FLYING, LapKind.FLYING)
        )
        lap, place = divmod(start, lap_model.length)
        clock = seconds + np.interp(place, distance, first)
        if clock <= first[-1]:
            return lap * lap_model.length + float(np.interp(clock, first, distance))
        more, clock = divmod(clock - first[-1], flying[-1])
        return float((lap + 1 + more) * lap_model.length + np.interp(clock, flying, distance))


def _warmed(part: Thermal, lap: ThermalResponse, start_c: Quantity, seconds: Quantity) -> Quantity:
    heat = part.cooling_w_per_k * lap.forced[0, -1] / (1 - lap.decay[0, -1])
    return temperature_after(part, start_c, seconds, heat)
