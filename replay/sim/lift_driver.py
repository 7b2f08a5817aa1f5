"""The simulated driver who is told only a power cap and the lift points.

They know the track and the limit of grip, and nothing of the target's speeds, time or energy.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from replay.sim.car import MotorDemand, motor_demand
from replay.sim.driver import easing, limp_speed
from replay.sim.grip import GripModel
from strategist.model.scalar import clip
from strategist.model.state import PowertrainState
from strategist.model.units import KPH, Array
from telemetry.messages.plan import LapTarget, LiftPoint

_LATE_S_PER_PUSH = 10.0
"""With the usual `push_std` of 0.01, the timing of each lift has a standard deviation of 0.1 s."""
_SLOWEST_LIFT = 0.93
"""A car under this share of the point's speed, as after a restart, is kept on the throttle."""


class _Approach(NamedTuple):
    """One interval on the way to a corner. Speeds are v², at its end unless they say otherwise."""

    lifted: float
    """The share of it off the throttle."""
    braked: float
    """The share of it braking on the motor from a given point."""
    corner: float
    slowest: float
    fastest: float
    fastest_in: float
    """At its start."""


class LiftDriver:
    """Full throttle under the cap, and at each point a lift and a coast.

    After a lift the driver brakes on the motor, as late as that makes the corner, unless the point
    calls for the friction brakes too. Elsewhere, and whenever they must, they brake at the limit.
    """

    def __init__(self, grip: GripModel, push_std: float, seed: int) -> None:
        self._grip, self._late_std_s = grip, _LATE_S_PER_PUSH * push_std
        self._random = np.random.default_rng([seed, 1])
        self._coasting: list[list[float]] = np.transpose(grip.coasting()).tolist()
        self._motor_braking = lru_cache(4)(grip.motor_braking)
        self._cap, self._late_s = math.inf, np.zeros_like(grip.distance)
        self._points: list[LiftPoint] = []

    def set_target(self, target: LapTarget, start: PowertrainState) -> None:
        cap_kw, self._points = target.power_cap_kw or math.inf, target.lift_points
        self._cap = 1e3 * cap_kw if cap_kw < self._grip.car.motor.power_kw else math.inf

    def begin_lap(self) -> None:
        """Draws the error of a lift for a corner at each node, so that a new plan keeps it."""
        errors = self._random.standard_normal(len(self._late_s))
        self._late_s = self._late_std_s * np.clip(errors, -2.5, 2.5)

    def rest_of_lap(
        self, node: int, speed: float, out_lap: bool, in_lap: bool, cap: float, derated: bool
    ) -> MotorDemand:
        grip, motor = self._grip, self._grip.car.motor
        cap = min(cap, limp_speed(grip)) if derated else cap
        ceiling, least = grip.ceiling(out_lap, in_lap), grip.car.min_speed_mps**2
        allowed = np.minimum(ceiling[node:], np.maximum(cap**2, easing(grip, node, speed))).tolist()
        regen_power = 0.0 if derated else min(self._cap, motor.regen_power)
        entries, exits = self._motor_braking(regen_power)
        on_track = np.minimum(grip.ceiling(False, in_lap), cap**2)
        approaches = self._approaches(on_track, out_lap, entries, exits)

        v_sq = [speed**2]
        for k in range(node, len(grip.step)):
            (a, b, c), entry = self._coasting[k], v_sq[-1]
            coasting, leaving, most = a * entry - b * c, entry, grip.accelerated(k, entry)
            for _ in range(3):
                mean = (math.sqrt(entry) + math.sqrt(leaving)) / 2
                pull = self._cap * motor.final_drive_efficiency / mean
                leaving = max(min(coasting + b * pull, most), least)
            leaving = throttle = max(min(leaving, cap**2), coasting)
            if here := approaches.get(k):
                leaving += here.lifted * (coasting - throttle)
                if not here.braked or entry < here.corner:
                    leaving = max(leaving, min(here.slowest, throttle))
                else:
                    slowed = here.braked * (coasting - np.interp(entry, entries[k], exits[k]))
                    leaving = max(leaving - slowed, min(leaving, here.corner))
                # A car that is too fast for the motor to slow meets the ceiling further on.
                leaving = min(leaving, here.fastest * max(entry / here.fastest_in, 1))
            v_sq.append(clip(leaving, least, allowed[len(v_sq)]))

        speeds = np.sqrt(driven := np.array(v_sq))
        max_regen = 2 * regen_power / (speeds[:-1] + speeds[1:])
        return motor_demand(grip, node, driven, np.minimum(max_regen, grip.max_regen(node, driven)))

    def _approaches(
        self, ceiling: Array, out_lap: bool, entries: Array, exits: Array
    ) -> dict[int, _Approach]:
        """By interval, worked backwards from each corner that has a lift point."""
        grip, length, found = self._grip, float(self._grip.distance[-1]), {}
        for point in self._points:
            if point.apex_m is None or point.brake_m is None:
                continue
            apex_m = (point.apex_m - grip.box_m) % length or length
            end = int(np.abs(grip.distance - apex_m).argmin())
            coast_m, brake_m = (
                (point.apex_m - m) % length for m in (point.distance_m, point.brake_m)
            )
            late_m = float(self._late_s[end]) * point.speed_kph * KPH
            corner = fastest = float(ceiling[end])
            to_go, k, intervals = 0.0, end, {}
            while to_go < coast_m + max(-late_m, 0):
                k = (k - 1) % len(grip.step)
                step = float(grip.step[k])
                lifted = clip((coast_m - late_m - to_go) / step, 0, 1)
                braked = clip((brake_m - to_go) / step, 0, lifted) * point.friction
                before = math.inf if point.friction else np.interp(fastest, exits[k], entries[k])
                before = float(min(before, ceiling[k]))
                intervals[k] = _Approach(lifted, braked, corner, 0.0, fastest, before)
                fastest, to_go = before, to_go + step
            slowest = (_SLOWEST_LIFT * point.speed_kph * KPH) ** 2
            for k, here in reversed(intervals.items()):
                a, b, c = self._coasting[k]
                slowest = a * slowest - b * c
                # From the box, the car has not passed a point that lies before it.
                if not (out_lap and k < end and coast_m > apex_m):
                    found[k] = here._replace(slowest=slowest)
        return found
