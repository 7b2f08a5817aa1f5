"""The pit stop's duration and exit state, and the sampled stops that end a stint's program."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from strategist.model.car import Car
from strategist.model.charging import ChargeCurve
from strategist.model.physics import Quantity, temperature_after
from strategist.model.race import Rules
from strategist.model.state import PowertrainState
from strategist.model.units import Array


@dataclass(frozen=True, eq=False)
class PitStops:
    """Any number of stops, as arrays of one shape."""

    arrival_energy: Array
    arrival_battery_c: Array
    charge: Array
    stand: Array
    """All the time at rest."""
    cost: Array
    """`stand` plus the terminal cost of the exit temperatures."""
    energy: Array
    motor_c: Array
    battery_c: Array

    @property
    def leaving(self) -> PowertrainState:
        """The state after a single stop."""
        return PowertrainState(float(self.energy), float(self.motor_c), float(self.battery_c))


@dataclass(frozen=True, eq=False)
class ThermalTerminalCost:
    """The terminal cost of a stop: the seconds that its exit temperatures cost a regular stint.

    Each part has a row of temperatures and a row of seconds, zero at the usual start.
    """

    motor: Array
    battery: Array

    def __call__(self, motor_c: Quantity, battery_c: Quantity) -> Quantity:
        return np.interp(motor_c, *self.motor) + np.interp(battery_c, *self.battery)


@dataclass(frozen=True, eq=False)
class PitModel:
    """A stop's duration, cost and exit state, from the arrival state and the energy to reach."""

    car: Car
    curve: ChargeCurve
    rules: Rules
    limits: PowertrainState
    terminal_cost: ThermalTerminalCost | None = None

    def stops(
        self,
        energy: ArrayLike,
        motor_c: ArrayLike,
        battery_c: ArrayLike,
        leave: ArrayLike,
        wait: Array | float = 0.0,
    ) -> PitStops:
        """Stops from a state of arrival to the energy `leave`, after `wait` for the charger."""
        energy, battery_c, leave = np.broadcast_arrays(energy, battery_c, leave)
        # An overheated battery is not sent out again: even the least charge waits for it to cool.
        overheated = battery_c > self.car.battery.limit_c
        leave = np.where(overheated, np.maximum(leave, energy + 1.0), leave)
        charge = self.curve.time(energy, leave, battery_c)
        stand = np.maximum(self.rules.min_stop, self.rules.handling + wait + charge)
        charged_c = self.curve.temperature(energy, leave, battery_c)
        # Handling and waiting may come before the charge, so they do not count as battery cooling.
        idle = stand - self.rules.handling - wait - charge
        exit_c = (
            temperature_after(self.car.motor, np.asarray(motor_c), stand),
            temperature_after(self.car.battery, charged_c, idle),
        )
        cost = stand + (self.terminal_cost(*exit_c) if self.terminal_cost else 0.0)
        return PitStops(energy, battery_c, charge, stand, cost, np.maximum(energy, leave), *exit_c)

    def stop(self, arrival: PowertrainState, leave: ArrayLike) -> PitStops:
        return self.stops(arrival.energy, arrival.motor_c, arrival.battery_c, leave)

    def sample(self, *leaves: float, arrivals: int = 12) -> PitStops:
        """Stops to each energy in `leaves` from a grid of arrivals, the cost's kinks included.

        The motor is taken to arrive at its limit.
        """
        free_charge_s = self.rules.min_stop - self.rules.handling
        floor, limit_c = self.limits.energy, self.limits.battery_c
        columns = []
        for leave in leaves:
            energy = np.linspace(floor, leave, arrivals)
            if free_charge_s > 0:
                energy = np.append(energy, max(floor, self.curve.arrival_for(leave, free_charge_s)))
            cold_c = self.car.battery.coolant_c
            hottest_c = np.clip(self.curve.hottest_arrival(energy, leave), cold_c, limit_c)
            for battery_c in (cold_c, hottest_c, limit_c):
                columns.append(np.broadcast_arrays(energy, battery_c, leave))
        energy, battery_c, leave_all = np.concatenate(columns, axis=1)
        return self.stops(energy, self.limits.motor_c, battery_c, leave_all)
