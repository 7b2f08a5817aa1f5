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
from strategist.model.elementwise import Interpolant, clip, interp, log, maximum, minimum, where
from strategist.model.physics import Quantity
from strategist.model.units import Array, cumulative

_STEPS = 400
# Charging heat is taken at this much below the limit, about the mean over a regular stop.
_MEAN_BELOW_LIMIT_K = 5.0


def pack_power(car: Car, energy: Quantity) -> Quantity:
    """The terminal power that the pack's own curve accepts at a stored `energy`."""
    curve, battery = car.charging, car.battery
    if curve.curve == "table" or curve.power_kw is None:
        return 1e3 * interp(100 * energy / battery.capacity, curve.table_soe_pct, curve.table_kw)
    at_floor = curve.floor_power_share if curve.curve == "constant_current" else 1.0
    share = interp(energy, [battery.floor, battery.capacity], [at_floor, 1.0])
    return 1e3 * curve.power_kw * share


def peak_power(car: Car) -> float:
    return float(np.max(pack_power(car, np.linspace(0, car.battery.capacity, 101))))


class ChargeCurve:
    """Charges of one car on one charger. `rate` scales the power to what was measured.

    `time` and `temperature` broadcast their arguments, and give a float for floats.
    """

    def __init__(self, car: Car, limit_kw: float, rate: float = 1.0) -> None:
        battery = self._battery = car.battery
        self._limit_c = car.charge_limit_c
        energy = np.linspace(0, battery.capacity, _STEPS + 1)
        step, middle = energy[1], (energy[1:] + energy[:-1]) / 2
        power = rate * np.minimum(pack_power(car, middle), 1e3 * limit_kw)

        mean_c = self._limit_c - _MEAN_BELOW_LIMIT_K
        short_circuit = physics.short_circuit_power(battery, middle, mean_c)
        stored = -physics.internal_power(battery, -power, short_circuit)
        time = cumulative(step / stored)
        # With the integrating factor g = exp(t/τ), g·(θ − θ_coolant) − ∫ g·heat/C dt is invariant.
        factor = np.exp(np.minimum(time / battery.time_constant, 600))
        steady_rise = (power - stored) / battery.cooling_w_per_k
        self._time, self._factor = Interpolant(energy, time), Interpolant(energy, factor)
        self._heat_integral = Interpolant(energy, cumulative(steady_rise * np.diff(factor)))

        derated = self._derated_power(physics.short_circuit_power(battery, middle, self._limit_c))
        self._derated_time = Interpolant(energy, cumulative(step / np.minimum(stored, derated)))
        # The limit can only be reached where full power gives more heat than the cooling takes.
        hot = np.flatnonzero(stored > derated)
        self._hot = energy[hot[0] : hot[-1] + 2] if hot.size else energy[:1]
        self._at_limit = np.minimum.accumulate(self._invariant(self._hot, self._limit_c))
        self._limit_energy = Interpolant(-self._at_limit, self._hot)

    def time(self, arrival: Quantity, departure: Quantity, battery_c: Quantity) -> Quantity:
        """Seconds from stored energy `arrival` to `departure`; zero if it is already there."""
        departure = maximum(arrival, departure)
        switch = clip(self._energy_at_limit(arrival, battery_c), arrival, departure)
        full_power = self._time(switch) - self._time(arrival)
        derated = self._derated_time(departure) - self._derated_time(switch)
        wait = where(departure > arrival, self._cooling_time(battery_c), 0.0)
        return full_power + derated + wait

    def temperature(self, arrival: Quantity, departure: Quantity, battery_c: Quantity) -> Quantity:
        """The battery's temperature when that charge ends."""
        departure = maximum(arrival, departure)
        last_hot = clip(self._hot.item(-1), arrival, departure)
        invariant = minimum(
            self._invariant(arrival, minimum(battery_c, self._limit_c)),
            self._invariant(last_hot, self._limit_c),
        )
        return where(departure > arrival, self._temperature(departure, invariant), battery_c)

    def energy_after(self, arrival: float, battery_c: float, seconds: float) -> float:
        """The stored energy after `seconds` on the charger."""
        energy = np.linspace(arrival, max(arrival, self._battery.capacity), _STEPS)
        return float(np.interp(seconds, self.time(arrival, energy, battery_c), energy))

    def arrival_for(self, departure: float, seconds: float) -> float:
        """The lowest energy from which `seconds` at full power reach `departure`."""
        since_empty = self._time(departure) - seconds
        return float(np.interp(since_empty, self._time.y, self._time.x))

    def hottest_arrival(self, arrival: ArrayLike, departure: float) -> Array:
        """The highest battery temperature from which a charge keeps full power throughout."""
        hot = self._hot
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

    def _energy_at_limit(self, arrival: Quantity, battery_c: Quantity) -> Quantity:
        invariant = self._invariant(arrival, minimum(battery_c, self._limit_c))
        return where(invariant < self._at_limit.item(-1), np.inf, self._limit_energy(-invariant))

    def _cooling_time(self, battery_c: Quantity) -> Quantity:
        coolant_c = self._battery.coolant_c
        excess = (maximum(battery_c, self._limit_c) - coolant_c) / (self._limit_c - coolant_c)
        return self._battery.time_constant * log(excess)

    def _invariant(self, energy: Quantity, battery_c: Quantity) -> Quantity:
        rise = battery_c - self._battery.coolant_c
        return rise * self._factor(energy) - self._heat_integral(energy)

    def _temperature(self, energy: Quantity, invariant: Quantity) -> Quantity:
        rise = (invariant + self._heat_integral(energy)) / self._factor(energy)
        return self._battery.coolant_c + rise
