"""A lap at full throttle under a power cap, and what lifting early would save in each zone.

A zone runs from one corner to the next. With F the motor's force at the wheels, each interval obeys

    v²_k+1 = decay_k·v²_k + gain_k·(F_k − load_k)

so a coasting car keeps its level, v²_k/Π decay + Σ gain·load/Π decay, constant. Throttle raises the
level and braking lowers it. To lift and coast is to clip the level's peak in a zone.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_propagation

from strategist.model import physics
from strategist.model.race import Race
from strategist.model.units import GRAVITY, Array, cumulative
from strategist.stint.library.lap_library import LapKind, LapLibrary
from strategist.stint.lp.lap_model import Profiles
from strategist.stint.ocp.chassis import balance
from strategist.stint.ocp.grid import mean, road_at
from strategist.stint.ocp.point_mass import RoadGeometry

# A lap that slows by this many g more than its motor does is using the friction brakes.
_FRICTION_G = 0.02
# A driver brakes on friction at the limit or not at all. Where the trace's friction peaks below
# this in g, as it does to spare a hot motor, a longer coast wastes less energy.
_HARD_BRAKING_G = 0.1
# A corner limits a trace that reaches this share of the flat-out v² there.
_AT_THE_LIMIT = 0.97
# A trace with less than this share of the cap is already slowing for the next corner.
_SLOWING_SHARE = 0.5
# A smaller acceleration from the motor or the brakes, in g, is rounding in the library.
_COASTING_G = 1e-4
# The depths at which a zone is clipped, from no lift to one that needs no braking at all.
_DEPTHS = np.linspace(0, 1, 11)[:, None]


class MixedLap(NamedTuple):
    """A mix of library laps under a speed cap, which takes `slower` times their time."""

    kind: LapKind
    speed_cap: float | None
    profiles: tuple[Profiles, Profiles]
    """Of that kind of lap, and of the flying lap after it."""
    weights: tuple[float, ...]
    slower: float


class ReferenceLap:
    """An optimal lap. Unless it ends in the box, it goes on to the next corner.

    A flying lap also begins at that corner, where its speed does not depend on the cap.
    """

    def __init__(self, race: Race, library: LapLibrary, lap: MixedLap) -> None:
        self.car, kind, mix = race.car, lap.kind, np.divide(lap.weights, sum(lap.weights))
        kinds, count = [kind, LapKind.FLYING], len(library.distance) - 1
        trace = _joined([mix @ each.speed**2 for each in lap.profiles]) / lap.slower**2
        limit = _joined(list(library.speed[kinds, 0] ** 2))
        limit = np.minimum(limit, (lap.speed_cap or math.inf) ** 2)

        inner = trace[1:-1]
        apexes = 1 + np.flatnonzero(
            (inner < trace[:-2]) & (inner <= trace[2:]) & (inner > _AT_THE_LIMIT * limit[1:-1])
        )
        corner = min(apexes[apexes >= count], default=count)
        last = count if kind & LapKind.IN else corner
        first = last - count if kind == LapKind.FLYING else 0
        self.kind, self.length = kind, float(library.distance[-1])
        self.intervals = np.arange(first, last)
        self.in_lap = (self.intervals < count) | (kind == LapKind.FLYING)
        """The intervals that make up the lap. A flying lap may begin anywhere."""
        self.distance = _joined([library.distance, library.distance + self.length])[
            first : last + 1
        ]
        self.step = np.diff(self.distance)
        self.trace, self.limit = trace[first : last + 1], limit[first : last + 1]
        work = np.concatenate([mix @ each.motor_work for each in lap.profiles])[first:last]
        self.power = work / self.step * mean(np.sqrt(self.trace))

        car, road = self.car, road_at(race, mean(self.distance))
        drag = (physics.road_load(car, 1.0) - physics.road_load(car, 0.0)) * self.step / car.mass_kg
        self.decay, self.gain = (1 - drag) / (1 + drag), 2 * self.step / car.mass_kg / (1 + drag)
        self.load = physics.road_load(car, 0.0, road.slope)
        # Centred, so that neither end overflows on a long track.
        exponent = cumulative(np.log(self.decay))
        self.scale = np.exp(exponent - exponent[-1] / 2)
        self.offset = cumulative(self.gain * self.load / self.scale[1:])

        efficiency, lane_m = car.motor.final_drive_efficiency, self.length - race.pit.before_box_m
        regen = np.maximum(-work, 0) / self.step / efficiency
        self.in_lane = (mean(self.distance) > lane_m) & bool(kind & LapKind.IN)
        friction_g = -(self.wheel_force(self.trace) + regen) / (GRAVITY * car.mass_kg)
        self.brakes = binary_propagation(
            friction_g > _HARD_BRAKING_G, mask=friction_g > _FRICTION_G
        )
        """Where the driver may brake at the limit of grip. Elsewhere the motor alone brakes."""
        self.brakes |= self.in_lane
        self.on_the_motor = np.flatnonzero(~self.brakes)[::-1].tolist()
        """The other intervals, from the last to the first."""
        flat_out = np.maximum(-library.motor_work[kinds, 0].ravel()[first:last], 0) / self.step
        grip = np.where(self.brakes, flat_out / efficiency, self._driven_grip(road))
        self.max_regen = np.minimum(np.maximum(grip, regen) * efficiency, car.motor.regen_force)
        """The most force that the motor may brake with, for the driven tyres' sake and its own."""
        self.rows = np.column_stack([self.decay, self.gain, self.load, self.max_regen]).tolist()
        """Those as plain floats, which the passes step through several times faster."""
        self.grip = self.wheel_force(self.limit)
        """The force of the flat-out lap."""
        self.short_circuit = library.short_circuit_power

    def wheel_force(self, v_sq: Array) -> Array:
        """The force of the motor and the brakes together."""
        return (v_sq[..., 1:] - self.decay * v_sq[..., :-1]) / self.gain + self.load

    def _driven_grip(self, road: RoadGeometry) -> Array:
        """The braking force that the driven axle can take: the root of x² + y² = z².

        x and z are linear in the force, so the balance at 0 and at 1 N gives their coefficients.
        """
        car, zero = self.car, np.zeros_like(self.step)
        if car.drive == "all":
            return zero + math.inf
        free, braked = (
            getattr(balance(car, road, mean(self.trace), zero - force, zero, zero), car.drive)
            for force in (0.0, 1.0)
        )
        x, z = braked.x - free.x, braked.z - free.z
        a, b = x**2 - z**2, free.x * x - free.z * z
        spare = np.maximum(free.z**2 - free.y**2 - free.x**2, 0)
        return np.asarray(spare / np.maximum(b + np.sqrt(np.maximum(b**2 + a * spare, 0)), 1e-12))


@dataclass(frozen=True)
class Lift:
    """Places in metres from the box's, and the speed at the first."""

    start: float
    brake: float
    end: float
    speed: float
    friction: bool


class ZoneCosts(NamedTuple):
    """Along the first axis of each: time, terminal energy, motor heat and battery heat."""

    unlifted: Array
    """Of the lap with no lift."""
    steps: Array
    """(cost, depth, zone): what each step in depth adds to the zone's."""
    lap_steps: Array
    """The part of that inside the lap."""
    beyond: Array
    """(cost, depth, zone): the zone's after the lap's end."""


class CappedLap:
    """`cap` limits the motor's mechanical power both ways, unless it is the motor's full power.

    The lap begins at the reference's v², or at `entry` if that is lower.
    """

    def __init__(self, reference: ReferenceLap, cap: float, entry: float) -> None:
        self.reference, self.cap, motor = reference, cap, reference.car.motor
        capped = cap < 1e3 * motor.power_kw
        self._regen_power = min(cap, motor.regen_power) if capped else motor.regen_power
        self._regenerates = bool(motor.regen_power and motor.regen_force)
        self._braking = self._backward_pass()
        self._full = self._forward_pass(min(entry, float(reference.trace[0])))
        self._coasting = _COASTING_G * GRAVITY * reference.car.mass_kg

        level = self._full / reference.scale + reference.offset
        self.edges, passed = self._zones(level)
        """The nodes at which zones begin, and the last node."""
        starts, ends = self.edges[:-1], self.edges[1:]
        self._zone = np.append(np.repeat(np.arange(len(starts)), ends - starts), -1)
        self._peak = np.maximum.reduceat(level[:-1], starts)
        self._top = np.minimum(self._peak, np.minimum.reduceat(passed, starts))
        self._bottom = np.minimum(np.maximum(level[starts], level[ends]), self._top)
        self._bottom = np.where(reference.in_lane[ends - 1], self._top, self._bottom)

    @cached_property
    def zone_costs(self) -> ZoneCosts:
        costs, starts = self.costs(self.speeds(_DEPTHS)), self.edges[:-1]
        whole = np.add.reduceat(costs, starts, axis=-1)
        inside = np.add.reduceat(costs * self.reference.in_lap, starts, axis=-1)
        steps = np.diff(whole, axis=1), np.diff(inside, axis=1)
        return ZoneCosts(inside[:, 0].sum(axis=1), *steps, whole - inside)

    def speeds(self, depths: Array) -> Array:
        """v² at each node, with each zone clipped at its depth."""
        lap, level = self.reference, self._top + depths * (self._bottom - self._top)
        coasting = (level[..., self._zone] - lap.offset) * lap.scale
        coasting[..., -1] = math.inf
        return np.maximum(np.minimum(self._full, coasting), lap.car.min_speed_mps**2)

    def costs(self, v_sq: Array) -> Array:
        """Along a new first axis: each interval's time, terminal energy, and the two heats."""
        lap, car, speed = self.reference, self.reference.car, np.sqrt(v_sq)
        speed, wheels = (speed[..., 1:] + speed[..., :-1]) / 2, lap.wheel_force(v_sq)
        efficiency, time = car.motor.final_drive_efficiency, lap.step / speed
        force = np.maximum(wheels / efficiency, wheels * efficiency)
        force = np.maximum(force, -np.minimum(lap.max_regen, self._regen_power / speed))
        terminal = physics.terminal_power(car, speed, force)
        heat = physics.internal_power(car.battery, terminal, lap.short_circuit) - terminal
        powers = terminal, physics.motor_loss(car.motor, speed, force), heat
        return np.array([time, *(power * time for power in powers)])

    def lifts(self, depths: Array) -> list[Lift]:
        """In each zone where the driver does not go straight from throttle to hard braking."""
        lap, motor, v_sq = self.reference, self.reference.car.motor, self.speeds(depths)
        speed, force = np.sqrt(v_sq), lap.wheel_force(v_sq)
        efficiency, average = motor.final_drive_efficiency, mean(speed)
        pull = np.minimum(1e3 * motor.force_kn, self.cap / average) * efficiency
        regen = np.minimum(lap.max_regen, self._regen_power / average) / efficiency
        on_motor = (v_sq >= self._braking) & (self._braking < 0.995 * lap.limit)
        clipped = self._top + depths * (self._bottom - self._top) < self._peak
        friction = force < -regen - _FRICTION_G * GRAVITY * lap.car.mass_kg
        friction |= not self._regenerates
        forces, distance, found = force.tolist(), lap.distance.tolist(), []
        for (a, b), is_clipped in zip(pairwise(self.edges.tolist()), clipped, strict=True):
            if not (is_clipped or on_motor[a + 1 : b].any()):
                continue
            # Where the driver lifts or starts to brake, an interval has the mean of two forces.
            k = next((i for i in reversed(range(a, b)) if forces[i] > self._coasting), a)
            grip = max(lap.grip[max(k - 1, a)], lap.grip[k])
            throttle = max(forces[k], 0) / max(forces[k], min(grip, pull[k]), self._coasting)
            j = next((i for i in range(k, b) if forces[i] < -self._coasting), b - 1)
            braking = min(max(-forces[j], 0) / max(regen[j], self._coasting), 1)
            start = float(distance[k] + throttle * lap.step[k])
            brake = float(distance[j + 1] - braking * lap.step[j])
            lift_speed = float(speed[k] + throttle * (speed[k + 1] - speed[k]))
            found.append(Lift(start, brake, distance[b], lift_speed, bool(friction[k:b].any())))
        return found

    def _backward_pass(self) -> Array:
        """The highest v² from which the car can slow for what is ahead, as it is allowed to."""
        lap, v_sq = self.reference, self.reference.limit.tolist()
        efficiency, power = lap.car.motor.final_drive_efficiency, self._regen_power
        for k in lap.on_the_motor if self._regenerates else ():
            if (entry := v_sq[k]) > (leaving := v_sq[k + 1]):
                decay, gain, load, max_regen = lap.rows[k]
                for _ in range(2):
                    force = power / math.sqrt((entry + leaving) / 2)
                    force = force if force < max_regen else max_regen
                    entry = (leaving + gain * (force / efficiency + load)) / decay
                    entry = entry if entry > leaving else leaving
                if entry < v_sq[k]:
                    v_sq[k] = entry
        return np.array(v_sq)

    def _forward_pass(self, entry: float) -> Array:
        """Full throttle. The limit on grip is that of the flat-out lap, which `_braking` holds."""
        lap, motor, v_sq = self.reference, self.reference.car.motor, self._braking.tolist()
        most, power = (motor.final_drive_efficiency * x for x in (1e3 * motor.force_kn, self.cap))
        v_sq[0], slowest = min(v_sq[0], entry), lap.car.min_speed_mps**2
        for k, (decay, gain, load, _) in enumerate(lap.rows):
            coasting = decay * v_sq[k] - gain * load
            if coasting >= v_sq[k + 1]:
                continue
            # A predictor at the entry speed, then a corrector at the mean speed.
            speed = math.sqrt(v_sq[k])
            leaving = coasting + gain * min(most, power / speed)
            if leaving > slowest:
                leaving = coasting + gain * min(most, 2 * power / (speed + math.sqrt(leaving)))
            if leaving < v_sq[k + 1]:
                v_sq[k + 1] = max(leaving, slowest)
        return np.array(v_sq)

    def _zones(self, level: Array) -> tuple[NDArray[np.intp], Array]:
        """Their edges, and at each node any level that a car must be under to coast through.

        A zone ends where braking does, but for a bend that the trace rolls through below its limit.
        """
        lap, pulls = self.reference, self.reference.wheel_force(self._full) > self._coasting
        edges = np.r_[0, 1 + np.flatnonzero(pulls[1:] & ~pulls[:-1]), len(pulls)]
        rolls = lap.trace[:-1] < _AT_THE_LIMIT * self._full[:-1]
        rolls &= lap.power < _SLOWING_SHARE * self.cap
        passed = np.full_like(lap.step, math.inf)
        while True:
            inner, height = edges[1:-1], level[edges]
            bends = inner[rolls[inner] & (height[1:-1] > np.maximum(height[:-2], height[2:]))]
            if not bends.size:
                return edges, passed
            passed[bends], edges = level[bends], np.setdiff1d(edges, bends)


def _joined(laps: list[Array]) -> Array:
    """Values on the nodes of two laps as one row."""
    return np.concatenate([laps[0], laps[1][1:]])
