"""Library laps, or stretches of them, reduced to what a stint needs to know about each."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from strategist.model import physics
from strategist.model.car import Car, Thermal
from strategist.model.charging import peak_power
from strategist.model.state import PowertrainState
from strategist.model.units import Array, cumulative
from strategist.stint.library.lap_library import LapKind, LapLibrary


@dataclass(frozen=True, eq=False)
class Profiles:
    """Ways to drive one kind of lap, a row each: speed at the nodes, the rest on the intervals."""

    speed: Array
    time: Array
    motor_work: Array
    motor_heat: Array
    terminal_energy: Array
    battery_heat: Array


@dataclass(frozen=True, eq=False)
class ThermalResponse:
    """How a part's temperature moves along a stretch, a row for each way to drive it.

    Above the coolant's it is θ(t) = θ(0)·fading(t) + rise(t), where fading is exp(−t/τ) and
    rise is the heat so far over the heat capacity, each joule faded since it was made.
    """

    decay: Array
    forced: Array
    max_start_k: Array
    """The highest θ(0) from which the whole stretch stays within the limit."""

    @classmethod
    def of(
        cls, part: Thermal, limit_c: float, time: Array, heat: Array, worst: float
    ) -> "ThermalResponse":
        """`worst` is the most by which the heat may have to be scaled."""
        decay = np.exp(-np.minimum(cumulative(time) / part.time_constant, 600))
        midway = np.sqrt(decay[:, 1:] * decay[:, :-1])
        forced = cumulative(heat / midway) * decay / part.heat_capacity
        return cls(decay, forced, ((limit_c - part.coolant_c - worst * forced) / decay).min(axis=1))


class SegmentTotals(NamedTuple):
    """A stretch as one mix drives it."""

    time: float
    terminal_energy: float
    battery_heat: float
    kinetic_in: float
    kinetic_out: float
    dip: float
    motor_decay: float
    motor_forced: float
    battery_decay: float
    battery_forced: float


@dataclass(frozen=True, eq=False)
class Segment:
    """All or part of a lap, with an entry in each array for each way to drive it."""

    kind: LapKind
    start: float
    end: float
    speed_cap: float | None
    time: Array
    terminal_energy: Array
    battery_heat: Array
    kinetic_in: Array
    kinetic_out: Array
    dip: Array
    """How far below its final value the stored energy falls, before regeneration lifts it."""
    motor: ThermalResponse
    battery: ThermalResponse

    @cached_property
    def energy(self) -> Array:
        return self.terminal_energy + self.battery_heat

    @cached_property
    def table(self) -> Array:
        """The columns of `SegmentTotals`, so that one product mixes them all."""
        ends = [w[:, -1] for part in (self.motor, self.battery) for w in (part.decay, part.forced)]
        energies = (self.terminal_energy, self.battery_heat, self.kinetic_in, self.kinetic_out)
        return np.column_stack([self.time, *energies, self.dip, *ends])

    def totals(self, mix: Array) -> SegmentTotals:
        return SegmentTotals(*(mix @ self.table).tolist())


class LapModel:
    """The library as one car drives it, within `limits`.

    `pace` scales racing lap times and `energy` the energy at the terminals, to what was measured.
    `charging_power` says what a joule is worth in seconds; by default it is the pack's peak.
    """

    def __init__(
        self,
        car: Car,
        library: LapLibrary,
        limits: PowertrainState | None = None,
        pace: float = 1.0,
        energy: float = 1.0,
        charging_power: float | None = None,
    ) -> None:
        self.car, self.library = car, library
        self.limits = limits or PowertrainState(
            car.battery.floor, car.motor.limit_c, car.battery.limit_c
        )
        self.length = float(library.distance[-1])
        self._pace, self._energy = pace, energy
        self.profiles = lru_cache(32)(self._profiles)
        # A stretch holds about a megabyte, and most parts of a lap are asked for by one plan only.
        self._whole, self._part = lru_cache(32)(self._segment), lru_cache(8)(self._segment)
        self.flying = self.segment(LapKind.FLYING, 0.0, self.length, None)

        self.charging_power = charging_power or peak_power(car)
        self.typical = self.best_at(1.0)
        """The row of a lap such as a regular stint would use."""
        self.min_energy = int(np.argmin(self.flying.energy))

    def segment(self, kind: LapKind, start: float, end: float, speed_cap: float | None) -> Segment:
        cached = self._whole if end - start == self.length else self._part
        return cached(kind, start, end, speed_cap)

    @cached_property
    def frontier(self) -> list[int]:
        """The rows on the lower convex hull of flying-lap time against energy, least energy first.

        No mix of other laps is faster on the same energy. It is found by the monotone chain.
        """
        energy, time = self.flying.energy, self.flying.time
        hull: list[int] = []
        for i in np.lexsort((time, energy)).tolist():
            if hull and time[i] >= time[hull[-1]]:
                continue
            while len(hull) > 1:
                a, b = hull[-2:]
                before = (time[b] - time[a]) * (energy[i] - energy[b])
                if before < (time[i] - time[b]) * (energy[b] - energy[a]):
                    break
                hull.pop()
            hull.append(i)
        return hull

    def best_at(self, price: float) -> int:
        """The best lap that the motor can keep up, when a joule costs `price` times its charge."""
        lap, motor = self.flying, self.flying.motor
        cooled = (self.limits.motor_c - self.car.motor.coolant_c) * (1 - motor.decay[:, -1])
        overheats = np.maximum(motor.forced[:, -1] - cooled, 0)
        return int(np.argmin(lap.time + price * lap.energy / self.charging_power + 1e3 * overheats))

    def heat_scale(self, energy: float, battery_c: float) -> float:
        """The battery's heat in this state, over the library's."""
        battery = self.car.battery
        stored = min(max(energy, 0.0), battery.capacity)
        now = physics.short_circuit_power(battery, stored, battery_c)
        return self.library.short_circuit_power / float(now)

    def _profiles(self, kind: LapKind, speed_cap: float | None) -> Profiles:
        if speed_cap is not None:
            return self._capped(kind, speed_cap)
        laps = self.library
        return Profiles(
            laps.speed[kind],
            laps.time[kind] * self._pace,
            laps.motor_work[kind],
            laps.motor_heat[kind],
            laps.terminal_energy[kind] * self._energy,
            laps.battery_heat[kind],
        )

    def _capped(self, kind: LapKind, speed_cap: float) -> Profiles:
        """The one way to drive under a caution: the typical lap, no faster than the cap."""
        car, motor = self.car, self.car.motor
        step = np.diff(self.library.distance)
        speed = np.minimum(self.library.speed[kind, [self.typical]], speed_cap)
        mean = (speed[:, 1:] + speed[:, :-1]) / 2
        time = step / mean
        wheels = car.mass_kg * np.diff(speed**2) / (2 * step) + physics.road_load(car, mean)
        efficiency = motor.final_drive_efficiency
        regeneration = np.minimum(motor.regen_force, motor.regen_power / mean)
        force = np.maximum(np.maximum(wheels / efficiency, wheels * efficiency), -regeneration)
        terminal = physics.terminal_power(car, mean, force)
        stored = physics.internal_power(car.battery, terminal, self.library.short_circuit_power)
        return Profiles(
            speed,
            time,
            force * step,
            physics.motor_loss(motor, mean, force) * time,
            terminal * time * self._energy,
            (stored - terminal) * time,
        )

    def _segment(self, kind: LapKind, start: float, end: float, speed_cap: float | None) -> Segment:
        lap, distance = self.profiles(kind, speed_cap), self.library.distance
        share = np.diff(np.clip(distance, start, end)) / np.diff(distance)
        time, terminal, heat = (
            share * whole for whole in (lap.time, lap.terminal_energy, lap.battery_heat)
        )
        used = cumulative(terminal + heat)
        kinetic = self.car.mass_kg * lap.speed**2 / 2
        battery, limits = self.car.battery, self.limits
        worst = self.heat_scale(limits.energy, limits.battery_c)
        return Segment(
            kind,
            start,
            end,
            speed_cap,
            time.sum(axis=1),
            terminal.sum(axis=1),
            heat.sum(axis=1),
            _at(start, distance, kinetic),
            _at(end, distance, kinetic),
            used.max(axis=1) - used[:, -1],
            ThermalResponse.of(self.car.motor, limits.motor_c, time, share * lap.motor_heat, 1.0),
            ThermalResponse.of(battery, limits.battery_c, time, heat, worst),
        )


def _at(place: float, distance: Array, rows: Array) -> Array:
    after = int(np.clip(np.searchsorted(distance, place), 1, len(distance) - 1))
    share = (place - distance[after - 1]) / (distance[after] - distance[after - 1])
    return (1 - share) * rows[:, after - 1] + share * rows[:, after]
