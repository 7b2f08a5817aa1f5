"""The simulated car's limits of tyre grip and motor force, on each interval of the lap.

The force balances are written independently of the optimiser's, so that a mistake in one shows
as a difference from the other. Speeds are squared throughout (`v_sq`): a constant force changes
v² in proportion to distance.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from strategist.model import physics
from strategist.model.race import Race
from strategist.model.scalar import interpolant
from strategist.model.units import GRAVITY, KPH, Array

# A target on the very limit of grip must stay drivable after rounding and interpolation.
_GRIP_MARGIN = 1.01
_TOP_SPEED = 150.0
_SPEEDS = 64


class GripModel:
    """A quasi-steady-state lap from box to box, with nodes at `stations` and the timing line.

    A driver who finds the limit for themselves gets the `exact` grip. Any margin would be pace.
    """

    def __init__(self, race: Race, stations: Array, exact: bool = False) -> None:
        self.car, track, pit = race.car, race.track, race.pit
        self.box_m = pit.box_m
        self._margin = 1.0 if exact else _GRIP_MARGIN
        line = -pit.box_m % track.length or track.length
        stations = stations * track.length / stations[-1]
        if np.abs(stations - line).min() > 0.5:
            stations = np.sort(np.append(stations, line))
        self.distance, self.step = stations, np.diff(stations)
        self.middle = stations[:-1] + self.step / 2
        self.line = max(1, self._node(line))
        self.pit_entry = self._node(track.length - pit.before_box_m)
        self.pit_exit = self._node(pit.after_box_m)
        self._pit_v_sq = (pit.speed_limit_kph * KPH) ** 2
        self._least_v_sq = race.car.min_speed_mps**2

        # An apex is tighter than the middle of the interval on either side of it.
        self._lay(race, stations)
        self._node_limit = self._lateral_limit() if exact else np.full_like(stations, _TOP_SPEED**2)
        self._lay(race, self.middle)
        self._tabulate()
        self._ceilings = {key: self._brake_pass(*key) for key in product((False, True), repeat=2)}

    def ceiling(self, out_lap: bool, in_lap: bool) -> Array:
        """The backward pass: the highest v² at each node that can brake for all that is ahead."""
        return self._ceilings[out_lap, in_lap]

    def reachable(self, node: int, wanted: Array) -> Array:
        """The forward pass: `wanted` v² from `node` on, cut to what acceleration can reach."""
        v_sq = wanted.tolist()
        for k in range(len(v_sq) - 1):
            if v_sq[k + 1] > v_sq[k]:
                v_sq[k + 1] = min(v_sq[k + 1], self.accelerated(node + k, v_sq[k]))
        return np.array(v_sq)

    def wheel_force(self, node: int, v_sq: Array) -> Array:
        """The force of motor and brakes together that gives these speeds from `node` on."""
        car, part = self.car, slice(node, node + len(v_sq) - 1)
        mean = (v_sq[:-1] + v_sq[1:]) / 2
        inertia = car.mass_kg * np.diff(v_sq) / (2 * self.step[part])
        rolling = car.rolling_resistance * self._vertical(mean, part)
        return inertia + physics.drag(car, 1.0) * mean + rolling + self._climbing[part]

    def max_regen(self, node: int, v_sq: Array) -> Array:
        """The most that the motor may brake from `node` on, beside brakes with a fixed balance."""
        car, whole = self.car, np.pad(v_sq, (node, 0), "edge")
        force = np.maximum(-self.wheel_force(0, whole), 0)
        front, rear = self._spare_grip((whole[:-1] + whole[1:]) / 2, -force, _GRIP_MARGIN)
        if car.drive == "all":
            return np.full_like(force[node:], np.inf)
        share = car.brake_front_share
        driven, share = (rear, 1 - share) if car.drive == "rear" else (front, share)
        regen = np.maximum(driven - share * force, 0) / max(1 - share, 1e-6)
        return regen[node:] * car.motor.final_drive_efficiency

    def coasting(self) -> tuple[Array, Array, Array]:
        """Each interval's (a, b, c), with which a wheel force F takes v² to a·v² + b·(F − c)."""
        rest = self.wheel_force(0, np.zeros_like(self.distance))
        drag = self.wheel_force(0, np.ones_like(self.distance)) - rest
        inertia = self.car.mass_kg / (2 * self.step)
        return (inertia - drag / 2) / (inertia + drag / 2), 1 / (inertia + drag / 2), rest

    def accelerated(self, k: int, v_sq: float) -> float:
        """v² after interval `k` at full throttle."""
        return max(self._full_throttle[k](v_sq), self._least_v_sq)

    def motor_braking(self, power: float) -> tuple[Array, Array]:
        """Tables of each interval's v² at entry and exit, braking on the motor alone."""
        car, motor = self.car, self.car.motor
        force = np.minimum(motor.regen_force, power / np.sqrt(self._mean))
        rolling = car.rolling_resistance * self._vertical(self._mean)
        force = force / motor.final_drive_efficiency + rolling
        # The undriven axle's rolling resistance takes none of the driven axle's grip.
        return self._ends(-np.minimum(force, self._driven_grip + rolling / 2))

    @cached_property
    def _driven_grip(self) -> Array:
        limit = 2 * self.car.grip_longitudinal * self._vertical(self._mean)
        return _bisect(lambda force: self._can_accelerate(self._mean, -force), limit)

    def _ends(self, tyre_force: Array) -> tuple[Array, Array]:
        car, mean = self.car, self._mean
        resistance = physics.drag(car, 1.0) * mean + self._climbing
        change = (tyre_force - resistance) * self.step / car.mass_kg
        before, after = np.maximum.accumulate([mean - change, mean + change], axis=1)
        return before.T.copy(), after.T.copy()

    def _lay(self, race: Race, distance: Array) -> None:
        """Sets the road's forces at each distance: a part at rest, and a part for each v²."""
        car, track, weight = self.car, race.track, self.car.mass_kg * GRAVITY
        place = (distance + race.pit.box_m) % track.length
        turn = car.mass_kg * np.abs(np.interp(place, track.distance, track.curvature))
        self.slope = np.interp(place, track.distance, track.slope)
        banking = np.interp(place, track.distance, track.banking)
        self._climbing = weight * np.sin(self.slope)
        self._load_at_rest = weight * np.cos(self.slope) * np.cos(banking)
        self._load_per_v_sq = turn * np.sin(banking) + physics.downforce(car, 1.0)
        self._lateral_at_rest = -weight * np.sin(banking)
        self._lateral_per_v_sq = turn * np.cos(banking)

    def _lateral(self, v_sq: Array) -> Array:
        return self._lateral_at_rest + self._lateral_per_v_sq * v_sq

    def _lateral_limit(self) -> Array:
        """The v² at which the turn takes all the grip of both axles."""
        grip, top = self.car.grip_lateral, np.full_like(self.slope, _TOP_SPEED**2)
        return _bisect(lambda v_sq: self._lateral(v_sq) <= grip * self._vertical(v_sq), top)

    def _node(self, distance: float) -> int:
        return int(np.abs(self.distance - distance).argmin())

    def _vertical(self, v_sq: Array, part: slice = slice(None)) -> Array:
        return self._load_at_rest[part] + self._load_per_v_sq[part] * v_sq

    def _spare_grip(self, v_sq: Array, force: Array, margin: float) -> tuple[Array, Array]:
        """What each axle's friction ellipse leaves to drive or brake; negative if it slides."""
        car, vertical = self.car, self._vertical(v_sq)
        wheelbase = car.cog_to_front_m + car.cog_to_rear_m
        lateral = np.abs(self._lateral(v_sq))
        pitch = force * car.cog_height_m + v_sq * (
            physics.drag(car, 1.0) * (car.pressure_height_m - car.cog_height_m)
            + physics.downforce(car, 1.0) * car.pressure_behind_cog_m
        )
        front_share = car.cog_to_rear_m / wheelbase
        front_load = vertical * front_share - pitch / wheelbase

        def left(load: Array, share: float) -> Array:
            used = share * lateral / car.grip_lateral
            spare = np.maximum(margin * load, 0) ** 2 - used**2
            return np.where(spare < 0, -1.0, car.grip_longitudinal * np.sqrt(np.abs(spare)))

        return left(front_load, front_share), left(vertical - front_load, 1 - front_share)

    def _can_accelerate(self, v_sq: Array, force: Array) -> NDArray[np.bool_]:
        front, rear = self._spare_grip(v_sq, force, self._margin)
        driven = {"rear": rear, "front": front, "all": front + rear}[self.car.drive]
        return (np.minimum(front, rear) >= 0) & (np.abs(force) <= driven)

    def _can_brake(self, v_sq: Array, force: Array) -> NDArray[np.bool_]:
        """The friction brakes have a fixed balance; regeneration shifts it to the driven axle."""
        car, (front, rear) = self.car, self._spare_grip(v_sq, -force, self._margin)
        regen = np.minimum(car.motor.regen_force, car.motor.regen_power / np.sqrt(v_sq))
        regen = np.minimum(force, regen / car.motor.final_drive_efficiency)
        share = car.brake_front_share
        least_front = share * (force - regen * (car.drive != "front"))
        most_front = share * force + (1 - share) * regen * (car.drive != "rear")
        fits = np.maximum(least_front, force - rear) <= np.minimum(most_front, front)
        return (np.minimum(front, rear) >= 0) & fits

    def _tabulate(self) -> None:
        """Tabulates each interval's v² at entry and exit, under full throttle and full braking."""
        car, motor = self.car, self.car.motor
        top = np.full_like(self.step, _TOP_SPEED**2)
        cornering = _bisect(lambda v_sq: self._can_accelerate(v_sq, 0 * v_sq), top)
        # Grip changes fastest near the cornering limit, and the motor's force at low speed.
        mean = cornering * np.sin(np.linspace(0.003, np.pi / 2, _SPEEDS))[:, None] ** 2
        self._mean = mean
        rolling = car.rolling_resistance * self._vertical(mean)
        limit = 2 * car.grip_longitudinal * self._vertical(mean)
        drive = 1e3 * np.minimum(motor.force_kn, motor.power_kw / np.sqrt(mean))
        traction = _bisect(lambda force: self._can_accelerate(mean, force), limit)
        traction = np.minimum(traction, drive * motor.final_drive_efficiency - rolling)
        brake = _bisect(lambda force: self._can_brake(mean, force), limit)
        self._full_throttle = list(map(interpolant, *self._ends(traction)))
        entries, exits = self._ends(-brake)
        self._before_braking = list(map(interpolant, exits, entries))

    def _brake_pass(self, out_lap: bool, in_lap: bool) -> Array:
        v_sq = self._node_limit.copy()
        if in_lap:
            v_sq[self.pit_entry :] = self._pit_v_sq
            v_sq[-1] = self._least_v_sq
        for _ in range(1 if in_lap else 2):  # the second time round, for the next lap's corners
            if not in_lap:
                v_sq[-1] = v_sq[0]
            for k in reversed(range(len(self.step))):
                v_sq[k] = min(v_sq[k], self._before_braking[k](v_sq[k + 1]))
        if out_lap:
            v_sq[: self.pit_exit + 1] = np.minimum(v_sq[: self.pit_exit + 1], self._pit_v_sq)
        return v_sq


def _bisect(holds: Callable[[Array], NDArray[np.bool_]], bound: Array) -> Array:
    """The largest value up to `bound` for which `holds`, by bisection."""
    value = np.zeros_like(bound)
    for halving in range(1, 19):
        trial = value + bound / 2**halving
        value = np.where(holds(trial), trial, value)
    return value
