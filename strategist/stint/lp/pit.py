"""The pit stop's duration and exit state, and the sampled stops that end a stint's program."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from strategist.model.car import Car
from strategist.model.charging import ChargeCurve
from strategist.model.elementwise import broadcast, maximum, where
from strategist.model.packs import Pack
from strategist.model.physics import Quantity, temperature_after
from strategist.model.race import Rules
from strategist.model.state import PowertrainState
from strategist.model.units import Array


@dataclass(frozen=True, eq=False)
class PitStops:
    """Any number of stops, as arrays of one shape, or a single one as floats."""

    arrival_energy: Quantity
    arrival_battery_c: Quantity
    charge: Quantity
    stand: Quantity
    """All the time at rest."""
    cost: Quantity
    """`stand` plus the terminal cost of the exit temperatures."""
    energy: Quantity
    motor_c: Quantity
    battery_c: Quantity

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
    pack: Pack | None = None
    """The pack that a stop swaps in, in place of a charge. `rules.handling` includes the swap."""
    terminal_cost: ThermalTerminalCost | None = None

    def stops(
        self,
        energy: Quantity,
        motor_c: Quantity,
        battery_c: Quantity,
        leave: Quantity,
        wait: Array | float = 0.0,
        least_s: Quantity = 0.0,
    ) -> PitStops:
        """Stops of at least `least_s` to the energy `leave`, after `wait` for the charger."""
        energy, battery_c, leave = broadcast(energy, battery_c, leave)
        rules = self.rules
        least_s = maximum(least_s, max(rules.min_stop, rules.handling))
        if self.pack:
            zero = np.zeros(np.shape(energy))
            charge, stand = zero, zero + least_s
            leave, exit_battery_c = zero + self.pack.energy, zero + self.pack.battery_c
        else:
            # An overheated battery is not sent out again: it waits to cool, as for a charge.
            overheated = battery_c > self.car.battery.limit_c
            leave, wait = maximum(leave, energy), wait * (leave > energy)
            target = where(overheated, maximum(leave, energy + 1.0), leave)
            busy_s = self.curve.time(energy, target, battery_c)
            charge = busy_s * (leave > energy)
            stand = maximum(least_s, rules.handling + wait + busy_s)
            charged_c = self.curve.temperature(energy, target, battery_c)
            # Handling and waiting may come before the charge, so they do not count as cooling.
            idle = stand - rules.handling - wait - busy_s
            exit_battery_c = temperature_after(self.car.battery, charged_c, idle)
        (motor_c,) = broadcast(motor_c)
        exit_c = temperature_after(self.car.motor, motor_c, stand), exit_battery_c
        cost = stand + (self.terminal_cost(*exit_c) if self.terminal_cost else 0.0)
        return PitStops(energy, battery_c, charge, stand, cost, leave, *exit_c)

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
            temperatures: list[ArrayLike] = [cold_c, hottest_c, limit_c]
            if free_charge_s > 0:  # Some derating is free too. Its delay is about linear in heat.
                quick_s, slow_s = (self.curve.time(energy, leave, c) for c in temperatures[1:])
                share = np.clip(
                    (free_charge_s - quick_s) / np.maximum(slow_s - quick_s, 1e-9), 0, 1
                )
                temperatures.append(hottest_c + share * (limit_c - hottest_c))
            for battery_c in temperatures:
                columns.append(np.broadcast_arrays(energy, battery_c, leave))
        energy, battery_c, leave_all = np.concatenate(columns, axis=1)
        return self.stops(energy, self.limits.motor_c, battery_c, leave_all)
