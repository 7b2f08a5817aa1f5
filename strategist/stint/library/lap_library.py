"""The lap library: Pareto-optimal laps for a range of prices on energy and on heat."""

from dataclasses import dataclass
from enum import IntEnum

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


def typical_short_circuit_power(car: Car) -> float:
    """P_sc for the library's battery heat: two thirds full, at the reference temperature."""
    battery, energy = car.battery, car.battery.capacity * 2 / 3
    return float(physics.short_circuit_power(battery, energy, battery.reference_c))
