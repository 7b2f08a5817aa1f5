"""The actions of the hindsight dynamic program: each library lap, as the true car drives it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from replay.sim.car import MotorDemand, temperatures
from replay.sim.driver import follow_profile, resample_profile
from replay.sim.grip import GripModel
from strategist.model import physics
from strategist.model.car import Car
from strategist.model.charging import peak_power
from strategist.model.queue import cap_for
from strategist.model.race import Race
from strategist.model.units import Array, cumulative
from strategist.stint.library.lap_library import LapKind, LapLibrary

# The laps of a set take turns to close on a queue at these shares of the quickest rate allowed.
# A gentle catch-up saves energy and heat where there is time for it.
_CLOSING_SHARES = (1.0, 0.5, 1.0, 0.25)
# Faster than any car, in m/s. A finite cap has the lap driven on the true car, even `as_solved`.
_NO_CAP = 1e3


@dataclass(frozen=True, eq=False)
class LapActions:
    """Whole laps of one kind, one in each column."""

    time: Array
    energy: Array
    """Out of the terminals, less the gain in kinetic energy."""
    kinetic: Array
    """Kinetic energy at the lap's end."""
    dip: Array
    """How far below its final value the stored energy falls, before regeneration lifts it."""
    motor_heat: Array
    """The constant power that would leave the motor as warm at the lap's end."""
    max_start_c: Array
    """The motor temperature from which the lap's peak just reaches the limit."""
    battery_peak_k: Array
    """How far above its final temperature the battery peaks, in a lap that ends near the limit."""
    fixed_heat: Array
    ohmic_heat: Array
    """The battery's heat in joules is `fixed_heat + ohmic_heat / P_sc`."""


class ActionPool:
    """Drives the library's laps as they are asked for, and chooses the sets to search."""

    def __init__(self, race: Race, library: LapLibrary, as_solved: bool) -> None:
        self.race, self.library, self._as_solved = race, library, as_solved
        self._grip = GripModel(race, library.distance)
        self.totals = cache(lambda kind, row, cap: _totals(race, self._drive(kind, row, cap)))
        self._flying_speed = cache(lambda row: self._drive(LapKind.FLYING, row, _NO_CAP).speed)
        time, motor_heat, battery_heat, terminal = (
            rows[LapKind.FLYING].sum(axis=1)
            for rows in (
                library.time,
                library.motor_heat,
                library.battery_heat,
                library.terminal_energy,
            )
        )
        cost = time + library.prices @ np.array([terminal + battery_heat, motor_heat, battery_heat])
        self._loss = cost / cost.min(axis=1, keepdims=True) - 1
        """(prices, laps): the share that each lap loses against the best at that price."""
        power = min(1e3 * race.charger.limit_kw, peak_power(race.car))
        self._at_charger = int(np.argmin(time + (terminal + battery_heat) / power))

    def spread(self, count: int) -> "ActionSet":
        """The best lap at the charger's price, then each time one for the price worst served."""
        rows = [self._at_charger]
        while len(rows) < count and (loss := self._loss[:, rows].min(axis=1)).max() > 0:
            rows.append(int(self._loss[loss.argmax()].argmin()))
        return ActionSet(self, rows)

    def near(self, driven: Sequence[int], count: int) -> "ActionSet":
        """The laps most like those `driven`, which each give a lap votes of 1 / its rank."""
        rows, times = np.unique(driven, return_counts=True)
        rank = self._loss[rows].argsort(axis=1).argsort(axis=1) + 1
        votes = np.sqrt(times) @ (1 / rank)
        return ActionSet(self, np.argsort(-votes)[:count].tolist())

    def cap_for(self, row: int, lap_s: float) -> float:
        """The speed cap under which a flying lap takes `lap_s`."""
        return cap_for(self._flying_speed(row), self._grip.step, lap_s)

    def _drive(self, kind: LapKind, price: int, cap: float) -> MotorDemand:
        library, time = self.library, self.library.time[kind, price]
        if self._as_solved and cap == math.inf:
            loss, energy = library.motor_heat[kind, price], library.terminal_energy[kind, price]
            return MotorDemand(library.speed[kind, price], time, loss / time, energy / time)
        power = library.motor_work[kind, price] / time
        profile = resample_profile(self._grip, library.distance, library.speed[kind, price], power)
        ceiling = self._grip.ceiling(bool(kind & LapKind.OUT), bool(kind & LapKind.IN))
        speed = min(cap, math.sqrt(min(profile.v_sq[0], ceiling[0])))
        return follow_profile(self._grip, profile, ceiling, 0, speed, cap)


class ActionSet:
    """Some green laps of each kind, a typical one first, and the one lap under each speed cap."""

    def __init__(self, pool: ActionPool, rows: list[int]) -> None:
        self._pool, self.rows = pool, rows
        self.prices = pool.library.prices[rows]
        """(laps, 3) the prices on energy, motor heat and battery heat at which each is the best."""
        self._laps: dict[tuple[LapKind, float], LapActions] = {}
        self._behind: dict[tuple[LapKind, float, float], tuple[LapActions, LapActions]] = {}
        # Under a flag's cap the laps differ only in the slowest corners; any fast one will do.
        self._capped_row = len(pool.library.prices) // 3

    def laps(self, kind: LapKind, cap: float = math.inf) -> LapActions:
        if (kind, cap) not in self._laps:
            rows = self.rows if cap == math.inf else [self._capped_row]
            totals = [self._pool.totals(kind, row, cap) for row in rows]
            self._laps[kind, cap] = LapActions(*np.array(totals).T)
        return self._laps[kind, cap]

    def behind(self, kind: LapKind, lap_s: float, catch_up: float) -> tuple[LapActions, LapActions]:
        """Each green lap as it catches up with a queue that laps in `lap_s`, and the lap in it."""
        if (key := (kind, lap_s, catch_up)) not in self._behind:
            pool = self._pool
            closing_s = np.maximum(lap_s - catch_up * self.laps(LapKind.FLYING).time, 0)
            times = lap_s - closing_s * np.resize(_CLOSING_SHARES, len(self.rows))
            pairs = zip(self.rows, times, strict=True)
            totals = [pool.totals(kind, row, pool.cap_for(row, time)) for row, time in pairs]
            following = self.laps(kind, pool.cap_for(self._capped_row, lap_s))
            self._behind[key] = LapActions(*np.array(totals).T), following
        return self._behind[key]


def _totals(race: Race, demand: MotorDemand) -> tuple[float, ...]:
    car, motor = race.car, race.car.motor
    times = cumulative(demand.duration)
    rise = temperatures(motor, motor.coolant_c, times, demand.motor_loss) - motor.coolant_c
    decay = np.exp(-np.minimum(times / motor.time_constant, 600))
    room = motor.limit_c - race.reserve.motor_k - motor.coolant_c
    start, end = car.mass_kg / 2 * demand.speed[[0, -1]] ** 2
    battery, power = car.battery, demand.terminal_power
    short_circuit = physics.short_circuit_power(battery, battery.capacity / 3, battery.limit_c)
    internal = physics.internal_power(battery, power, short_circuit)
    used = cumulative(internal * demand.duration)
    battery_c = temperatures(battery, battery.limit_c, times, internal - power)
    return (
        times[-1],
        demand.terminal_power @ demand.duration + start - end,
        end,
        used.max() - used[-1],
        motor.cooling_w_per_k * rise[-1] / (1 - decay[-1]),
        motor.coolant_c + ((room - rise) / decay).min(),
        battery_c.max() - battery_c[-1],
        *_battery_heat(car, demand),
    )


def _battery_heat(car: Car, demand: MotorDemand) -> tuple[float, float]:
    """Fits heat = fixed + ohmic / P_sc through a nearly full and a nearly empty pack."""
    battery, power = car.battery, demand.terminal_power
    energy = battery.capacity * np.array([[0.85], [0.25]])
    short_circuit = physics.short_circuit_power(battery, energy, battery.limit_c - 15)
    full, empty = (physics.internal_power(battery, power, short_circuit) - power) @ demand.duration
    strong, weak = short_circuit[:, 0]
    if math.isclose(strong, weak):
        return 0.0, full * strong
    ohmic = (empty - full) / (1 / weak - 1 / strong)
    return full - ohmic / strong, ohmic
