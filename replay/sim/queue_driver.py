"""The simulated driver behind a safety car, who catches up with the queue and then follows it."""

import math

import numpy as np

from replay.sim.car import MotorDemand
from replay.sim.driver import EASE_DECELERATION, TraceDriver
from replay.sim.grip import GripModel
from replay.sim.lift_driver import LiftDriver
from replay.sim.race_control import RaceControl
from strategist.model.queue import Queue, can_catch_up, cap_for
from strategist.model.units import Array, cumulative

# With less than this share of the lap left, a correction of the gap would be a jerk, so it waits.
_MIN_CORRECTION_LAPS = 0.25
# A car this near to the tail at the start of a lap is still in the queue.
_IN_QUEUE_S = 1.5


class QueueDriver:
    """Sets the speed cap for `racer`, a driver who is given only the targets taken under green.

    So the car catches up on its racing profile, whatever the advisor believes about the flag.
    """

    def __init__(
        self, grip: GripModel, racer: TraceDriver | LiftDriver, race_control: RaceControl
    ) -> None:
        self._grip, self.racer, self._race_control = grip, racer, race_control
        self._laps = grip.distance / grip.distance[-1]
        self._queue: Queue | None = None
        self._can_catch_up = False
        self._catch_up_cap = self._queue_cap = math.inf
        self._tail_s: float | None = None
        """When the tail passed the box to start the lap that the car is on."""
        self._follow_cap: float | None = None
        """Once the car has joined the queue, the cap to the end of this lap."""

    @property
    def queue(self) -> Queue | None:
        """None if there is none, or the car could not catch it and has only a speed limit."""
        queue, caution = self._race_control.queue, self._race_control.caution
        if queue != self._queue:
            self._queue, self._tail_s, self._follow_cap = queue, None, None
            if queue and caution:
                step, flying = self._grip.step, self._flying_lap()
                racing_s = float(flying.duration.sum())
                self._can_catch_up = can_catch_up(caution, queue.lap_s, racing_s)
                self._catch_up_cap = cap_for(flying.speed, step, caution.catch_up * racing_s)
                self._queue_cap = cap_for(flying.speed, step, queue.lap_s)
        return queue if self._can_catch_up else None

    def release_s(self, t_s: float) -> float:
        """When a car that is ready at `t_s` may leave the box."""
        return float(queue.release_s(t_s)) if (queue := self.queue) else t_s

    def begin_lap(self, t_s: float, out_lap: bool) -> None:
        """The car keeps behind the same tail, unless it has stood or the queue has lapped it."""
        self.racer.begin_lap()
        self._follow_cap = None
        if (queue := self._queue) and self._tail_s is not None:
            self._tail_s += queue.lap_s
            if out_lap or t_s - self._tail_s >= queue.lap_s - queue.length_s:
                self._tail_s = None

    def rest_of_lap(
        self,
        t_s: float,
        node: int,
        speed: float,
        kind: tuple[bool, bool],
        advised_cap: float,
        derated: bool,
    ) -> tuple[MotorDemand, int]:
        """The rest of the lap, and the node up to which it holds. `kind` is (out-lap, in-lap)."""
        queue, end = self.queue, len(self._grip.step)
        assert queue
        if self._tail_s is None:
            laps = self._laps[node]
            self._tail_s = float(t_s - queue.gap_s(t_s, laps) - laps * queue.lap_s)
        tail_s = self._tail_s + self._laps[node:] * queue.lap_s
        if self._follow_cap is None:
            cap = max(min(self._catch_up_cap, advised_cap), self._queue_cap)
            demand = self.racer.rest_of_lap(node, speed, *kind, cap, derated)
            gap_s = t_s + cumulative(demand.duration) - tail_s - self._easing_gain_s(demand.speed)
            if kind[0]:  # The pit lane runs beside the queue.
                gap_s[: max(self._grip.pit_exit - node, 0)] = math.inf
            passing = np.flatnonzero(gap_s < 0)
            joins = int(passing[0]) - 1 if passing.size else end - node
            if joins > 0 and (node or gap_s[0] > _IN_QUEUE_S):
                return demand, node + joins
            self._follow_cap = self._cap_to(tail_s[-1] - t_s, node, speed, kind[0])
        return self.racer.rest_of_lap(node, speed, *kind, self._follow_cap, derated), end

    def _cap_to(self, left_s: float, node: int, speed: float, out_lap: bool) -> float:
        """The cap under which the car passes the box in `left_s`, as the tail does."""
        if 1 - self._laps[node] < _MIN_CORRECTION_LAPS:
            return self._queue_cap
        step, start = self._grip.step[node:], min(speed, self._queue_cap)
        free = self.racer.rest_of_lap(node, start, out_lap, False, math.inf, False)
        left_s += float(self._easing_gain_s(np.array(speed)))
        return min(cap_for(free.speed, step, max(left_s, 1.0)), self._catch_up_cap)

    def _easing_gain_s(self, speed: Array) -> Array:
        """The gap that a car closes while it slows from v to the cap c: (v − c)² / (2·a·c)."""
        excess = np.maximum(speed - self._queue_cap, 0)
        return excess**2 / (2 * EASE_DECELERATION * self._queue_cap)

    def _flying_lap(self) -> MotorDemand:
        """The second of two racing laps, so that it starts as it ends."""
        first = self.racer.rest_of_lap(
            0, self._grip.car.min_speed_mps, False, False, math.inf, False
        )
        return self.racer.rest_of_lap(0, float(first.speed[-1]), False, False, math.inf, False)
