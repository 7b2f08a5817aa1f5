"""The simulated driver who follows the target's speed profile with a random error each lap."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from replay.sim.car import MotorDemand, drive, motor_demand
from replay.sim.grip import GripModel
from strategist.model.scalar import clip
from strategist.model.state import PowertrainState
from strategist.model.units import GRAVITY, KPH, KWH, Array
from telemetry.messages.plan import LapTarget

EASE_DECELERATION = 4.0
"""How hard a driver slows for a flag or a lower target, in m/s²."""
_BRAKING_G = 0.04
"""A profile that slows by this many g more than its motor does is using the friction brakes."""
_MAX_LIFT = 0.03
_LIMP_FACTOR = 1.3
"""A car that derates regenerates nothing, and goes this much faster than in a slow corner."""


@dataclass(frozen=True, eq=False)
class SpeedProfile:
    """A way to drive the lap: v² at each node, and the regeneration force limit after it."""

    v_sq: Array
    max_regen: Array

    def pushed(self, share: float) -> "SpeedProfile":
        """The profile with the rise in v² between each corner and the next larger by `share`."""
        nodes, inner = np.arange(len(self.v_sq)), self.v_sq[1:-1]
        slowest = np.ones(len(nodes), bool)
        slowest[1:-1] = (inner <= self.v_sq[:-2]) & (inner <= self.v_sq[2:])
        base = np.interp(nodes, nodes[slowest], self.v_sq[slowest])
        gained = np.maximum(self.v_sq - base, 0)
        return SpeedProfile(self.v_sq + share * gained, self.max_regen)


def resample_profile(grip: GripModel, distance: Array, speed: Array, power: Array) -> SpeedProfile:
    """Interpolates a lap's speed and motor power onto the grip model's nodes."""
    v_sq = np.interp(grip.distance, distance, np.maximum(speed, grip.car.min_speed_mps) ** 2)
    force = power / np.maximum((speed[:-1] + speed[1:]) / 2, grip.car.min_speed_mps)
    force = force[np.searchsorted(distance[1:-1], grip.middle)]
    slack = _BRAKING_G * GRAVITY * grip.car.mass_kg
    braking = grip.wheel_force(0, v_sq) < np.minimum(force, 0) - slack
    return SpeedProfile(v_sq, np.where(braking, np.maximum(-force, 0), np.inf))


def easing(grip: GripModel, node: int, speed: float) -> Array:
    """v² from `node` on, for a driver who slows without a corner to brake for."""
    return np.asarray(
        speed**2 - 2 * EASE_DECELERATION * (grip.distance[node:] - grip.distance[node])
    )


def limp_speed(grip: GripModel) -> float:
    track = grip.ceiling(False, False)[grip.pit_exit : grip.pit_entry + 1]
    early, _, late = np.array_split(track, 3)
    return float(_LIMP_FACTOR * min(early.min(), late.min()) ** 0.5)


def follow_profile(
    grip: GripModel, profile: SpeedProfile, ceiling: Array, node: int, speed: float, cap: float
) -> MotorDemand:
    """The rest of the lap from `speed` at `node`, as near `profile` as the car and `cap` allow."""
    wanted = np.maximum(np.minimum(profile.v_sq[node:], cap**2), easing(grip, node, speed))
    wanted = np.minimum(wanted, ceiling[node:])
    wanted[0] = speed**2
    return motor_demand(grip, node, grip.reachable(node, wanted), profile.max_regen[node:])


def _lift_for(
    target: LapTarget, grip: GripModel, profile: SpeedProfile, start: PowertrainState
) -> float:
    """The share by which to push less, so that a lap from `start` keeps to the target's energy."""
    lap = drive(grip.car, motor_demand(grip, 0, profile.v_sq, profile.max_regen), 0.0, start)
    excess = float(start.energy - lap.energy[-1]) / max(KWH * target.energy_kwh, 1.0) - 1
    # A target that is much slower than its profile includes a caution, so it needs no lift.
    green = target.time_s < 1.05 * lap.time[-1]
    return clip(excess, 0.0, _MAX_LIFT) if green else 0.0


class TraceDriver:
    """Drives flat out until given a target, and then follows the latest one.

    An out-lap differs from a flying lap only before the first slow corner, and an in-lap only
    after the last. The driver keeps the latest profile for each kind of start and end, and splices
    them, so the car can stop, or stay out, whatever kind of lap the target was for.
    """

    def __init__(self, grip: GripModel, push_std: float, seed: int) -> None:
        self._grip, self._push_std = grip, push_std
        self._random = np.random.default_rng([seed, 1])
        flying = grip.ceiling(False, False)
        track = np.arange(grip.pit_exit, grip.pit_entry + 1)
        early, _, late = np.array_split(track, 3)
        self._corners = [int(nodes[flying[nodes].argmin()]) for nodes in (early, late)]
        self._latest = SpeedProfile(flying, np.full_like(grip.step, np.inf))
        self._starts = dict.fromkeys((False, True), self._latest)
        self._ends = dict(self._starts)
        self._push = 0.0
        self._lift: Callable[[], float] = lambda: 0.0
        """Worked out on first use, as the driver for a safety car drives few of its targets."""

    def set_target(self, target: LapTarget, start: PowertrainState) -> None:
        """Takes a target. Where it would use more than its energy, the driver lifts a little."""
        grip = self._grip
        speed, power = KPH * np.array(target.speed_kph), 1e3 * np.array(target.power_kw)
        profile = resample_profile(grip, np.array(target.distance_m), speed, power)
        out_lap, in_lap = (bool(end < 2 * grip.car.min_speed_mps) for end in speed[[0, -1]])
        self._latest = self._starts[out_lap] = self._ends[in_lap] = profile
        self._lift = cache(partial(_lift_for, target, grip, profile, start))

    def begin_lap(self) -> None:
        self._push = self._push_std * clip(self._random.standard_normal(), -2.5, 2.5)

    def rest_of_lap(
        self, node: int, speed: float, out_lap: bool, in_lap: bool, cap: float, derated: bool
    ) -> MotorDemand:
        parts = self._starts[out_lap], self._latest, self._ends[in_lap]
        ceiling = self._grip.ceiling(out_lap, in_lap)
        v_sq = np.minimum(self._splice([part.v_sq for part in parts]), ceiling)
        max_regen = self._splice([part.max_regen for part in parts])
        if derated:
            max_regen, cap = np.zeros_like(max_regen), min(cap, limp_speed(self._grip))
        profile = SpeedProfile(v_sq, max_regen).pushed(self._push - self._lift())
        return follow_profile(self._grip, profile, ceiling, node, speed, cap)

    def _splice(self, parts: list[Array]) -> Array:
        (start, middle, end), (first, last) = parts, self._corners
        return np.concatenate([start[:first], middle[first:last], end[last:]])
