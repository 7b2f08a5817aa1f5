"""The lap library scaled to one car, and reduced to each segment's totals and thermal response."""

from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from strategist.model import physics
from strategist.model.car import Car, Thermal
from strategist.model.charging import peak_power
from strategist.model.queue import cap_for
from strategist.model.race import Race
from strategist.model.state import PowertrainState
from strategist.model.units import Array, cumulative
from strategist.stint.library.lap_library import LapKind, LapLibrary

# At its greatest power, P_sc/4, the slope of a battery's heat is infinite.
_MAX_LOAD = 0.9
# A lap's neighbours: enough for about ten that spare the motor or the battery. Laps on the frontier
# count as nearer, since most stints mix only those.
_NEIGHBOURS, _FRONTIER_STRIDE, _FRONTIER_PREFERENCE = 24, 5, 2.0
# Seconds for each kelvin that a lap adds to a part at its limit, so that it is the last choice.
_OVERHEAT_S_PER_K = 1e3
_LOWER_PRICES = np.geomspace(1e-3, 1, 25).tolist()


@dataclass(frozen=True, eq=False)
class Profiles:
    """One kind of lap, a row for each library lap: speed on the nodes, the rest on intervals."""

    speed: Array
    time: Array
    motor_work: Array
    motor_heat: Array
    terminal_energy: Array
    battery_heat: Array


@dataclass(frozen=True, eq=False)
class ThermalResponse:
    """The motor's or the battery's temperature along a segment, a row for each library lap.

    Above the coolant's it is θ(t) = θ(0)·decay(t) + forced(t): the free response, with decay =
    exp(−t/τ), plus the forced response, the convolution of heat/C with that decay.
    """

    decay: Array
    forced: Array
    max_start_k: Array
    """The highest θ(0) from which the whole segment stays within the limit, at any energy."""
    full_pack_gain_k: Array
    """How much higher it is with a full pack. It is concave in the energy, so a chord is safe."""

    @classmethod
    def of(cls, part: Thermal, limit_c: float, time: Array, heat: Array, scales: Array) -> Self:
        """`scales` are the factors on the heat at the floor and when full."""
        decay = np.exp(-np.minimum(cumulative(time) / part.time_constant, 600))
        midway = np.sqrt(decay[:, 1:] * decay[:, :-1])
        forced = cumulative(heat / midway) * decay / part.heat_capacity
        max_start_k = (limit_c - part.coolant_c - scales[..., None] * forced) / decay
        at_floor, when_full = max_start_k.min(axis=2)[[0, -1]]
        return cls(decay, forced, at_floor, when_full - at_floor)


class SegmentTotals(NamedTuple):
    """A segment's totals under one mix of library laps."""

    time: float
    terminal_energy: float
    battery_heat: float
    kinetic_in: float
    kinetic_out: float
    dip: float
    heat_exponent: float
    motor_decay: float
    motor_forced: float
    battery_decay: float
    battery_forced: float


class Passes(NamedTuple):
    """Several passes through a segment, with a column for each library lap.

    The thermal responses have a row for the motor and one for the battery.
    """

    time: Array
    terminal_energy: Array
    battery_heat: Array
    kinetic_in: Array
    kinetic_out: Array
    dip: Array
    decay: Array
    forced: Array
    max_start_k: Array
    full_pack_gain_k: Array
    lap_decay: Array
    lap_forced: Array

    @classmethod
    def joined(cls, tables: list[Array]) -> "Passes":
        table = np.concatenate(tables, axis=1)
        return cls(*table[:6], *table[6:].reshape(6, 2, -1))


@dataclass(frozen=True, eq=False)
class Segment:
    """All or part of a lap, with an entry in each array for each library lap."""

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
    heat_exponent: Array
    """The battery's heat goes as P_sc to minus this power: 1 at a low load, more near P_sc/4."""
    motor: ThermalResponse
    battery: ThermalResponse
    _passes: dict[int, Array] = field(default_factory=dict)

    @cached_property
    def energy(self) -> Array:
        return self.terminal_energy + self.battery_heat

    @cached_property
    def table(self) -> Array:
        """The columns of `SegmentTotals`, so that one product mixes them all."""
        ends = [w[:, -1] for part in (self.motor, self.battery) for w in (part.decay, part.forced)]
        energies = (self.terminal_energy, self.battery_heat, self.kinetic_in, self.kinetic_out)
        return np.column_stack([self.time, *energies, self.dip, self.heat_exponent, *ends])

    def totals(self, mix: Array) -> SegmentTotals:
        return SegmentTotals(*(mix @ self.table).tolist())

    def passes(self, count: int) -> Array:
        """The rows of `Passes`, in one table."""
        if count not in self._passes:
            parts = self.motor, self.battery
            decay = np.array([part.decay[:, -1] for part in parts])
            forced = np.array([part.forced[:, -1] for part in parts])
            peak = [part.max_start_k for part in parts], [part.full_pack_gain_k for part in parts]
            summed = count * np.array([self.time, self.terminal_energy, self.battery_heat])
            once = [self.kinetic_in, self.kinetic_out, self.dip]
            over = decay**count, forced * (1 - decay**count) / (1 - decay)
            self._passes[count] = np.concatenate([summed, once, *over, *peak, decay, forced])
        return self._passes[count]


class LapModel:
    """The library as one car drives it, within `limits`.

    `pace` scales racing lap times and `energy` the energy at the terminals, to what was measured.
    `charging_power` converts joules to seconds of charging; by default it is the pack's peak.
    `lap_budget` is the energy for each lap if one pack had to last the race.
    """

    def __init__(
        self,
        car: Car,
        library: LapLibrary,
        limits: PowertrainState | None = None,
        pace: float = 1.0,
        energy: float = 1.0,
        charging_power: float | None = None,
        lap_budget: float = 0.0,
    ) -> None:
        self.car, self.library = car, library
        hard_limits = PowertrainState(car.battery.floor, car.motor.limit_c, car.battery.limit_c)
        self.limits = limits or hard_limits
        self.length = float(library.distance[-1])
        self._pace, self._energy = pace, energy
        self.profiles = lru_cache(32)(self._profiles)
        self.neighbours = cache(self._neighbours)
        # A segment holds about a megabyte, and most partial laps are asked for by one plan only.
        self._whole, self._partial = lru_cache(32)(self._segment), lru_cache(12)(self._segment)
        self.flying = self._segment(LapKind.FLYING, 0.0, self.length, None)

        self.charging_power = charging_power or peak_power(car)
        self.typical = self.best_at(1.0)
        """The row of a lap such as a regular stint would use."""
        self.min_energy = int(np.argmin(self.flying.energy))
        # A car that need not charge values energy at less than its time on the charger.
        affordable = (p for p in _LOWER_PRICES if self.flying.energy[self.best_at(p)] <= lap_budget)
        self._price = min(affordable, default=1.0)
        self.usual = self.best_at(self._price)
        """The typical lap, or a quicker one if one pack holds a race of those."""

    def segment(self, kind: LapKind, start: float, end: float, speed_cap: float | None) -> Segment:
        if end - start != self.length:
            return self._partial(kind, start, end, speed_cap)
        racing = kind == LapKind.FLYING and speed_cap is None
        return self.flying if racing else self._whole(kind, start, end, speed_cap)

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

    def _neighbours(self, row: int) -> NDArray[np.intp]:
        """That row, those nearest in time and energy, and a few along the whole frontier."""
        lap = self.flying
        time, energy = (
            np.log(x / x[row]) / np.log(x.max() / x.min() + 1e-9) for x in (lap.time, lap.energy)
        )
        distance = np.hypot(time, energy)
        distance[self.frontier] /= _FRONTIER_PREFERENCE
        distance[[*self.frontier[::_FRONTIER_STRIDE], self.frontier[-1]]], distance[row] = 0, -1
        return np.argsort(distance, kind="stable")[:_NEIGHBOURS]

    def best_at(self, price: float) -> int:
        """The best lap that the motor can sustain, if a joule costs `price` × its charge time."""
        return int(np.argmin(self._cost(price)))

    def _cost(self, price: float) -> Array:
        lap, motor = self.flying, self.flying.motor
        cooled = (self.limits.motor_c - self.car.motor.coolant_c) * (1 - motor.decay[:, -1])
        overheats = np.maximum(motor.forced[:, -1] - cooled, 0)
        return lap.time + price * lap.energy / self.charging_power + _OVERHEAT_S_PER_K * overheats

    def _caution_row(self, speed_cap: float) -> int:
        """The usual lap, or a gentler one where the flag leaves it too hot for the battery.

        A lap under a caution is not optimised, so it must be safe for as long as that lasts.
        """
        battery, limits = self.car.battery, self.limits
        laps = self._capped(LapKind.FLYING, speed_cap, slice(None))
        heat = self.heat_scale(limits.energy, limits.battery_c) * laps.battery_heat.sum(axis=1)
        cooled = battery.cooling_w_per_k * (limits.battery_c - battery.coolant_c) * laps.time.sum(1)
        overheats = np.maximum(heat - cooled, 0) / battery.heat_capacity
        return int(np.argmin(self._cost(self._price) + _OVERHEAT_S_PER_K * overheats))

    def cap_for(self, lap_s: float) -> float:
        """The speed cap under which the usual lap takes `lap_s`."""
        speed = self.library.speed[LapKind.FLYING, self.usual]
        return cap_for(speed, np.diff(self.library.distance), lap_s)

    def best_within(self, energy: float) -> int:
        """The typical lap, or where that takes more than `energy` the fastest that does not."""
        lap = self.flying
        if energy >= lap.energy[self.typical]:
            return self.typical
        return int(np.argmin(lap.time + np.maximum(lap.energy - energy, 0)))

    def heat_scale(self, energy: float, battery_c: float) -> float:
        """The battery's heat at a low load in this state, over its heat in the library."""
        battery = self.car.battery
        stored = min(max(energy, 0.0), battery.capacity)
        now = physics.short_circuit_power(battery, stored, battery_c)
        return self.library.short_circuit_power / float(now)

    def _profiles(self, kind: LapKind, speed_cap: float | None) -> Profiles:
        if speed_cap is not None:
            return self._capped(kind, speed_cap, [self._caution_row(speed_cap)])
        laps = self.library
        time, terminal = laps.time[kind] * self._pace, laps.terminal_energy[kind] * self._energy
        work, motor_heat = laps.motor_work[kind], laps.motor_heat[kind]
        return Profiles(laps.speed[kind], time, work, motor_heat, terminal, laps.battery_heat[kind])

    def _capped(self, kind: LapKind, speed_cap: float, rows: list[int] | slice) -> Profiles:
        """These laps, driven no faster than the cap."""
        car, motor = self.car, self.car.motor
        step = np.diff(self.library.distance)
        speed = np.minimum(self.library.speed[kind, rows], speed_cap)
        mean = (speed[:, 1:] + speed[:, :-1]) / 2
        time = step / mean
        wheels = car.mass_kg * np.diff(speed**2) / (2 * step) + physics.road_load(car, mean)
        efficiency = motor.final_drive_efficiency
        regeneration = np.minimum(motor.regen_force, motor.regen_power / mean)
        force = np.maximum(np.maximum(wheels / efficiency, wheels * efficiency), -regeneration)
        terminal = physics.terminal_power(car, mean, force)
        stored = physics.internal_power(car.battery, terminal, self.library.short_circuit_power)
        motor_heat = physics.motor_loss(motor, mean, force) * time
        energy, battery_heat = terminal * time * self._energy, (stored - terminal) * time
        return Profiles(speed, time, force * step, motor_heat, energy, battery_heat)

    def _segment(self, kind: LapKind, start: float, end: float, speed_cap: float | None) -> Segment:
        lap, distance = self.profiles(kind, speed_cap), self.library.distance
        share = np.diff(np.clip(distance, start, end)) / np.diff(distance)
        time, motor_heat = share * lap.time, share * lap.motor_heat
        terminal, battery_heat = share * lap.terminal_energy, share * lap.battery_heat
        totals = time.sum(axis=1), terminal.sum(axis=1), battery_heat.sum(axis=1)
        kinetic = self.car.mass_kg * lap.speed**2 / 2
        kinetic_ends = _at(start, distance, kinetic), _at(end, distance, kinetic)
        used = cumulative(terminal + battery_heat)
        dip = used.max(axis=1) - used[:, -1]
        car, limits = self.car, self.limits
        load = np.minimum(
            4 * lap.terminal_energy / lap.time / self.library.short_circuit_power, _MAX_LOAD
        )
        ohmic = battery_heat + self.car.battery.charge_loss_share * np.minimum(terminal, 0)
        exponent = (ohmic / np.sqrt(1 - load)).sum(axis=1) / np.maximum(totals[2], 1e-9)
        ends = [self.heat_scale(e, limits.battery_c) for e in (limits.energy, car.battery.capacity)]
        scales = np.power.outer(ends, exponent)
        motor = ThermalResponse.of(car.motor, limits.motor_c, time, motor_heat, np.ones((1, 1)))
        battery = ThermalResponse.of(car.battery, limits.battery_c, time, battery_heat, scales)
        return Segment(
            kind, start, end, speed_cap, *totals, *kinetic_ends, dip, exponent, motor, battery
        )


def lap_budget(race: Race, library: LapLibrary) -> float:
    """The energy for each lap, if one pack had to last the race at about the quickest pace."""
    event, battery = race.event, race.car.battery
    by_time = event.duration / float(library.time[LapKind.FLYING].sum(axis=1).min())
    laps = event.laps if event.finish == "laps" and event.laps else by_time
    return (battery.capacity - battery.floor) / laps


def _at(place: float, distance: Array, rows: Array) -> Array:
    """Interpolates every row linearly at `place`."""
    after = int(np.clip(np.searchsorted(distance, place), 1, len(distance) - 1))
    share = (place - distance[after - 1]) / (distance[after] - distance[after - 1])
    return (1 - share) * rows[:, after - 1] + share * rows[:, after]
