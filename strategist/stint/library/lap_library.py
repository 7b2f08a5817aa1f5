"""The lap library: Pareto-optimal laps for a range of prices on energy and on heat."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from strategist.model import physics
from strategist.model.car import Car
from strategist.model.units import Array


class LapKind(IntEnum):
    """Bit 0: the lap starts standing in the box. Bit 1: it ends there."""

    FLYING = 0
    OUT = 1
    IN = 2
    OUT_AND_IN = 3


@dataclass(frozen=True, eq=False)
class LapLibrary:
    """Laps from the box's place on the track to the same place, all on one grid.

    Profiles are indexed by lap kind, price and position. They hold no energy or temperature
    state, so one library serves any cooling, charger and rules. Prices run from the fastest lap to
    the slowest.
    """

    distance: Array
    """(nodes,) metres from the box."""
    prices: Array
    """(prices, 3) the cost's weights, in s/J, on stored energy, motor heat and battery heat."""
    speed: Array
    """(kinds, prices, nodes)"""
    time: Array
    """(kinds, prices, intervals) seconds that each interval takes."""
    motor_work: Array
    """(kinds, prices, intervals) mechanical joules out of the motor; negative in regeneration."""
    motor_heat: Array
    """(kinds, prices, intervals) joules lost in the motor."""
    terminal_energy: Array
    """(kinds, prices, intervals) joules out of the battery's terminals."""
    battery_heat: Array
    """(kinds, prices, intervals) joules lost in the battery, at `short_circuit_power`."""
    short_circuit_power: float


def lap_profiles(car: Car, step: Array, speed: Array, motor_force: Array) -> dict[str, Array]:
    """The library's profiles of these laps, whose last axis runs along the track."""
    mean_speed = (speed[..., 1:] + speed[..., :-1]) / 2
    time, terminal = step / mean_speed, physics.terminal_power(car, mean_speed, motor_force)
    internal = physics.internal_power(car.battery, terminal, typical_short_circuit_power(car))
    return {
        "speed": speed,
        "time": time,
        "motor_work": motor_force * step,
        "motor_heat": physics.motor_loss(car.motor, mean_speed, motor_force) * time,
        "terminal_energy": terminal * time,
        "battery_heat": (internal - terminal) * time,
    }


def lap_totals(profiles: Mapping[str, Array]) -> Array:
    """Time, stored energy, motor heat and battery heat, along the last axis."""
    stored = profiles["terminal_energy"] + profiles["battery_heat"]
    parts = profiles["time"], stored, profiles["motor_heat"], profiles["battery_heat"]
    return np.stack([part.sum(axis=-1) for part in parts], axis=-1)


def typical_short_circuit_power(car: Car) -> float:
    """P_sc for the library's battery heat: two thirds full, at the reference temperature."""
    battery, energy = car.battery, car.battery.capacity * 2 / 3
    return float(physics.short_circuit_power(battery, energy, battery.reference_c))
