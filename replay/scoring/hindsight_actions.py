"""The actions of the hindsight dynamic program: each library lap, as the true car drives it."""

import math
from dataclasses import dataclass

import numpy as np

from replay.sim.car import MotorDemand, temperatures
from replay.sim.driver import follow_profile, resample_profile
from replay.sim.grip import GripModel
from strategist.model import physics
from strategist.model.car import Car
from strategist.model.race import Race
from strategist.model.units import Array, cumulative
from strategist.stint.library.lap_library import LapKind, LapLibrary


@dataclass(frozen=True, eq=False)
class LapActions:
    """Whole laps of one kind, one in each column."""

    time: Array
    energy: Array
    """Out of the terminals, less the gain in kinetic energy."""
    kinetic: Array
    """Kinetic energy at the lap's end."""
    motor_heat: Array
    """The constant power that would leave the motor as warm at the lap's end."""
    max_start_c: Array
    """The motor temperature from which the lap's peak just reaches the limit."""
    fixed_heat: Array
    ohmic_heat: Array
    """The battery's heat in joules is `fixed_heat + ohmic_heat / P_sc`."""


class ActionSet:
    """Green laps of each kind, and the one lap of each kind under a speed cap."""

    def __init__(self, race: Race, library: LapLibrary) -> None:
        self._race, self._library = race, library
        self._grip = GripModel(race, library.distance)
        self._laps: dict[tuple[LapKind, float], LapActions] = {}

    def laps(self, kind: LapKind, cap: float = math.inf) -> LapActions:
        if (kind, cap) not in self._laps:
            count = len(self._library.prices)
            # Under a cap the laps differ only in the slowest corners; any fast one will do.
            prices = range(count) if cap == math.inf else [count // 3]
            totals = [_totals(self._race, self._drive(kind, price, cap)) for price in prices]
            self._laps[kind, cap] = LapActions(*np.array(totals).T)
        return self._laps[kind, cap]

    def _drive(self, kind: LapKind, price: int, cap: float) -> MotorDemand:
        library = self._library
        power = library.motor_work[kind, price] / library.time[kind, price]
        profile = resample_profile(self._grip, library.distance, library.speed[kind, price], power)
        ceiling = self._grip.ceiling(bool(kind & LapKind.OUT), bool(kind & LapKind.IN))
        speed = min(cap, math.sqrt(min(profile.v_sq[0], ceiling[0])))
        return follow_profile(self._grip, profile, ceiling, 0, speed, cap)


def _totals(race: Race, demand: MotorDemand) -> tuple[float, ...]:
    car, motor = race.car, race.car.motor
    times = cumulative(demand.duration)
    rise = temperatures(motor, motor.coolant_c, times, demand.motor_loss) - motor.coolant_c
    decay = np.exp(-np.minimum(times / motor.time_constant, 600))
    room = motor.limit_c - race.reserve.motor_k - motor.coolant_c
    start, end = car.mass_kg / 2 * demand.speed[[0, -1]] ** 2
    return (
        times[-1],
        demand.terminal_power @ demand.duration + start - end,
        end,
        motor.cooling_w_per_k * rise[-1] / (1 - decay[-1]),
        motor.coolant_c + ((room - rise) / decay).min(),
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
