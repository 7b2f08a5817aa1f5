"""The simulated driver: follows the target's speed trace, a little off, with an eye on the dash."""

from dataclasses import dataclass

import numpy as np

from replay.sim.car import MotorDemand, drive, motor_demand
from replay.sim.grip import GripModel
from strategist.model.state import PowertrainState
from strategist.model.units import GRAVITY, KPH, KWH, Array
from telemetry.messages.plan import LapTarget

_EASING = 4.0
"""How hard a driver slows for a flag or a lower target, in m/s²."""
_ON_THE_BRAKES = 0.04
"""A trace that slows by this many g more than its motor does is using the friction brakes."""
_MOST_LIFT = 0.03
_LIMP = 1.3
"""A car that derates regenerates nothing, and goes this much faster than in a slow corner."""


@dataclass(frozen=True, eq=False)
class SpeedProfile:
    """A way to drive the lap: v² at each node, and the most regeneration after it."""

    squared: Array
    most_regen: Array

    def pushed(self, share: float) -> "SpeedProfile":
        """With the speed gained between each corner and the next larger by `share`."""
        nodes, inner = np.arange(len(self.squared)), self.squared[1:-1]
        slowest = np.r_[True, (inner <= self.squared[:-2]) & (inner <= self.squared[2:]), True]
        base = np.interp(nodes, nodes[slowest], self.squared[slowest])
        gained = np.maximum(self.squared - base, 0)
        return SpeedProfile(self.squared + share * gained, self.most_regen)


def read_trace(road: GripModel, distance: Array, speed: Array, power: Array) -> SpeedProfile:
    """A speed and motor power trace, moved onto the road's stations."""
    squared = np.interp(road.distance, distance, np.maximum(speed, road.car.min_speed_mps) ** 2)
    force = power / np.maximum((speed[:-1] + speed[1:]) / 2, road.car.min_speed_mps)
    force = force[np.searchsorted(distance[1:-1], road.middle)]
    slack = _ON_THE_BRAKES * GRAVITY * road.car.mass_kg
    braking = road.wheel_force(0, squared) < np.minimum(force, 0) - slack
    return SpeedProfile(squared, np.where(braking, np.maximum(-force, 0), np.inf))


def steer(
    road: GripModel, trace: SpeedProfile, ceiling: Array, node: int, speed: float, cap: float
) -> MotorDemand:
    """The rest of the lap from `speed` at `node`, as near `trace` as the car and `cap` allow."""
    easing = speed**2 - 2 * _EASING * (road.distance[node:] - road.distance[node])
    wanted = np.maximum(np.minimum(trace.squared[node:], cap**2), easing)
    wanted = np.minimum(wanted, ceiling[node:])
    wanted[0] = speed**2
    return motor_demand(road, node, road.reachable(node, wanted), trace.most_regen[node:])


class Driver:
    """Drives flat out until told otherwise, and then as last told.

    An out-lap differs from a flying lap only before the first slow corner, and an in-lap only
    after the last. The driver remembers those ends both ways, and so can stop, or stay out,
    against the target.
    """

    def __init__(self, road: GripModel, miss: float, seed: int) -> None:
        self._road, self._miss = road, miss
        self._random = np.random.default_rng([seed, 1])
        flying = road.ceiling(False, False)
        track = np.arange(road.pit_exit, road.pit_entry + 1)
        early, _, late = np.array_split(track, 3)
        self._corners = [int(nodes[flying[nodes].argmin()]) for nodes in (early, late)]
        self._limp = _LIMP * float(flying[self._corners].min()) ** 0.5
        self._latest = SpeedProfile(flying, np.full_like(road.step, np.inf))
        self._starts = dict.fromkeys((False, True), self._latest)
        self._ends = dict(self._starts)
        self._lift = self._push = 0.0

    def brief(self, target: LapTarget, vitals: PowertrainState) -> None:
        """Takes a target. Where it would use more than its energy, the driver lifts a little."""
        road = self._road
        speed, power = KPH * np.array(target.speed_kph), 1e3 * np.array(target.power_kw)
        trace = read_trace(road, np.array(target.distance_m), speed, power)
        standing, stopping = (bool(end < 2 * road.car.min_speed_mps) for end in speed[[0, -1]])
        self._latest = self._starts[standing] = self._ends[stopping] = trace

        lap = drive(road.car, motor_demand(road, 0, trace.squared, trace.most_regen), 0.0, vitals)
        excess = (vitals.energy - lap.energy[-1]) / max(KWH * target.energy_kwh, 1.0) - 1
        # A target that is much slower than its trace allows for a caution, not for lifting.
        green = target.time_s < 1.05 * lap.time[-1]
        self._lift = float(np.clip(excess, 0, _MOST_LIFT)) if green else 0.0

    def begin_lap(self) -> None:
        self._push = self._miss * float(np.clip(self._random.standard_normal(), -2.5, 2.5))

    def rest_of_lap(
        self, node: int, speed: float, standing: bool, stopping: bool, cap: float, derated: bool
    ) -> MotorDemand:
        parts = self._starts[standing], self._latest, self._ends[stopping]
        ceiling = self._road.ceiling(standing, stopping)
        squared = np.minimum(self._splice([part.squared for part in parts]), ceiling)
        most_regen = self._splice([part.most_regen for part in parts])
        if derated:
            most_regen, cap = np.zeros_like(most_regen), min(cap, self._limp)
        trace = SpeedProfile(squared, most_regen).pushed(self._push - self._lift)
        return steer(self._road, trace, ceiling, node, speed, cap)

    def _splice(self, parts: list[Array]) -> Array:
        (start, middle, end), (first, last) = parts, self._corners
        return np.concatenate([start[:first], middle[first:last], end[last:]])
