"""How long a charge takes, and how hot it leaves the battery.

Power is the least of the charger's limit, the pack's curve, and what the battery's temperature
allows. A charge therefore has up to three phases: an overheated battery waits until it has
cooled to its charging limit; it charges at full power until it reaches that limit; and it
is then derated to the power whose heat the cooling just removes. Each phase has a closed form in
integrals over stored energy, so any number of charges is worked out without time stepping.
"""

import numpy as np
from numpy.typing import ArrayLike

from strategist.model import physics
from strategist.model.car import Car
from strategist.model.physics import Quantity
from strategist.model.units import Array, cumulative

_STEPS = 400
# Charging heat is taken at this much below the limit, about the mean over a regular stop.
_MEAN_BELOW_LIMIT_K = 5.0


def pack_power(car: Car, energy: Quantity) -> Quantity:
    """The terminal power that the pack's own curve accepts at a stored `energy`."""
    curve, battery = car.charging, car.battery
    if curve.curve == "table" or curve.power_kw is None:
        return 1e3 * np.interp(100 * energy / battery.capacity, curve.table_soe_pct, curve.table_kw)
    at_floor = curve.floor_power_share if curve.curve == "constant_current" else 1.0
    share = np.interp(energy, [battery.floor, battery.capacity], [at_floor, 1.0])
    return 1e3 * curve.power_kw * share


def peak_power(car: Car) -> float:
    return float(np.max(pack_power(car, np.linspace(0, car.battery.capacity, 101))))


class ChargeCurve:
    """Charges of one car on one charger. `rate` scales the power to what was measured."""

    def __init__(self, car: Car, limit_kw: float, rate: float = 1.0) -> None:
        battery = self._battery = car.battery
        self._limit_c = car.charge_limit_c
        self._energy = np.linspace(0, battery.capacity, _STEPS + 1)
        step, middle = self._energy[1], (self._energy[1:] + self._energy[:-1]) / 2
        power = rate * np.minimum(pack_power(car, middle), 1e3 * limit_kw)

        mean_c = self._limit_c - _MEAN_BELOW_LIMIT_K
        short_circuit = physics.short_circuit_power(battery, middle, mean_c)
        stored = -physics.internal_power(battery, -power, short_circuit)
        self._time = cumulative(step / stored)
        # With the integrating factor g = exp(t/τ), g·(θ − θ_coolant) − ∫ g·heat/C dt is invariant.
        self._factor = np.exp(np.minimum(self._time / battery.time_constant, 600))
        steady_rise = (power - stored) / battery.cooling_w_per_k
        self._heat_integral = cumulative(steady_rise * np.diff(self._factor))

        derated = self._derated_power(physics.short_circuit_power(battery, middle, self._limit_c))
        self._derated_time = cumulative(step / np.minimum(stored, derated))
        # The limit can only be reached where full power gives more heat than the cooling takes.
        hot = np.flatnonzero(stored > derated)
        self._hot = slice(hot[0], hot[-1] + 2) if hot.size else slice(0, 1)
        at_limit = self._invariant(self._energy, self._limit_c)
        self._at_limit = np.minimum.accumulate(at_limit[self._hot])

    def time(self, arrival: ArrayLike, departure: ArrayLike, battery_c: ArrayLike) -> Array:
        """Seconds from stored energy `arrival` to `departure`; zero if it is already there."""
        departure = np.maximum(arrival, departure)
        switch = np.clip(self._energy_at_limit(arrival, battery_c), arrival, departure)
        full_power = self._at(switch, self._time) - self._at(arrival, self._time)
        derated = self._at(departure, self._derated_time) - self._at(switch, self._derated_time)
        wait = np.where(departure > arrival, self._cooling_time(battery_c), 0.0)
        return full_power + derated + wait

    def temperature(self, arrival: ArrayLike, departure: ArrayLike, battery_c: ArrayLike) -> Array:
        """The battery's temperature when that charge ends."""
        departure = np.maximum(arrival, departure)
        last_hot = np.clip(self._energy[self._hot][-1], arrival, departure)
        invariant = np.minimum(
            self._invariant(arrival, np.minimum(battery_c, self._limit_c)),
            self._invariant(last_hot, self._limit_c),
        )
        return np.where(departure > arrival, self._temperature(departure, invariant), battery_c)

    def energy_after(self, arrival: float, battery_c: float, seconds: float) -> float:
        """The stored energy after `seconds` on the charger."""
        energy = np.linspace(arrival, max(arrival, self._battery.capacity), _STEPS)
        return float(np.interp(seconds, self.time(arrival, energy, battery_c), energy))

    def arrival_for(self, departure: float, seconds: float) -> float:
        """The lowest energy from which `seconds` at full power reach `departure`."""
        since_empty = self._at(departure, self._time) - seconds
        return float(np.interp(since_empty, self._time, self._energy))

    def hottest_arrival(self, arrival: ArrayLike, departure: float) -> Array:
        """The highest battery temperature from which a charge keeps full power throughout."""
        hot = self._energy[self._hot]
        reachable = (hot[0] < departure) & (np.asarray(arrival) < hot[-1])
        arrival_c = self._temperature(arrival, np.interp(departure, hot, self._at_limit))
        return np.minimum(self._limit_c, np.where(reachable, arrival_c, np.inf))

    def _derated_power(self, short_circuit: Array) -> Array:
        """The stored power P whose heat, P²/P_sc and the share α_ch, equals the cooling."""
        battery = self._battery
        cooling = battery.cooling_w_per_k * (self._limit_c - battery.coolant_c)
        share = battery.charge_loss_share
        root = np.sqrt(share**2 + 4 * (1 - share) * cooling / short_circuit)
        return short_circuit * (root - share) / 2

    def _energy_at_limit(self, arrival: ArrayLike, battery_c: ArrayLike) -> Array:
        invariant = self._invariant(arrival, np.minimum(battery_c, self._limit_c))
        return np.interp(-invariant, -self._at_limit, self._energy[self._hot], right=np.inf)

    def _cooling_time(self, battery_c: ArrayLike) -> Array:
        coolant_c = self._battery.coolant_c
        excess = (np.maximum(battery_c, self._limit_c) - coolant_c) / (self._limit_c - coolant_c)
        return self._battery.time_constant * np.log(excess)

    def _invariant(self, energy: ArrayLike, battery_c: ArrayLike) -> Array:
        rise = np.asarray(battery_c) - self._battery.coolant_c
        return rise * self._at(energy, self._factor) - self._at(energy, self._heat_integral)

    def _temperature(self, energy: ArrayLike, invariant: Quantity) -> Array:
        rise = (invariant + self._at(energy, self._heat_integral)) / self._at(energy, self._factor)
        return self._battery.coolant_c + rise

    def _at(self, energy: Quantity, table: Array) -> Quantity:
        return np.interp(energy, self._energy, table)
