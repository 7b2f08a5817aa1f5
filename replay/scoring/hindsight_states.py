"""The states of the hindsight dynamic program: a column for each, with what the rules count."""

import math

import numpy as np
from numpy.typing import NDArray

from strategist.model import physics
from strategist.model.race import Race
from strategist.model.units import Array
from strategist.race.inputs import CarState

States = Array
"""(rows, states). After the rows below come those that `RuleRows` lays out."""

TIME, ENERGY, MOTOR, BATTERY = range(4)
"""The energy is stored plus kinetic."""
STOPS, OWED, CHARGED = range(4, 7)
"""Stops made, stops that `min_stops` still asks for, and seconds of charging."""
LEFT, DRIVER, GOT_IN, DRIVER_OUT = range(7, 11)
"""When the stint began, who drives it, since when, and by when that driver must be out."""
LEFT_LAP, PATH = range(11, 13)
"""The laps completed when the stint began, and the state's place in the record of its last lap."""
_FIXED_ROWS = 13

LONG_AGO_S = -1e9


class RuleRows:
    """The rows for each driver and spare pack, and the limits, `reserve.time` inside the rules."""

    def __init__(self, race: Race) -> None:
        self.race, rules, drivers = race, race.rules, race.drivers
        seats, spares = max(len(drivers.names), 1), (race.swap.packs or 1) - 1
        edges = _FIXED_ROWS + np.cumsum([0, seats, seats, spares, spares, spares])
        self.totals, self.got_out, self.spare_energy, self.spare_c, self.spare_since = (
            slice(*edges[k : k + 2]) for k in range(5)
        )
        self.seats, self.spares = seats, spares

        def inside(limit_s: float | None) -> float:
            return math.inf if limit_s is None else max(limit_s - race.reserve.time, 0.0)

        self.max_stint, self.max_charge_s = inside(rules.max_stint), inside(rules.max_charge_total)
        self.max_turn, self.max_total = inside(drivers.max_at_a_time), inside(drivers.max_total)
        self.min_total = drivers.min_total and drivers.min_total + race.reserve.time
        self.max_stops = math.inf if rules.max_stops is None else rules.max_stops

    def start(self, car: CarState, lap_s: float) -> States:
        known = car.known_or_assumed(self.race)
        left_lap = car.laps_completed - (car.t_s - known.left_s) / lap_s
        energy = car.soe_pct / 100 * self.race.car.battery.capacity
        owed = max(self.race.rules.min_stops - known.counted_stops, 0)
        column = [
            *(car.t_s, energy, car.motor_c, car.battery_c, known.stops, owed, known.charge_s),
            *(known.left_s, known.driver, known.got_in_s, 0.0, left_lap, 0, *known.totals_s),
            *(LONG_AGO_S if out_s is None else out_s for out_s in known.got_out_s),
            *(pack.energy for pack in known.spares),
            *(pack.battery_c for pack in known.spares),
            # An unused pack neither charges nor cools.
            *(math.inf if pack.since_s is None else pack.since_s for pack in known.spares),
        ]
        states = np.array(column, dtype=float)[:, None]
        states[DRIVER_OUT] = self.driver_out(states)
        return states

    def driver_out(self, states: States) -> Array:
        total_s = (states[self.totals] * self.at_wheel(states)).sum(axis=0)
        return np.minimum(states[GOT_IN] + self.max_turn, states[LEFT] + self.max_total - total_s)

    def box_by(self, states: States) -> Array:
        """The time by which the stint must end."""
        return np.minimum(states[LEFT] + self.max_stint, states[DRIVER_OUT])

    def at_wheel(self, states: States) -> NDArray[np.bool_]:
        return np.arange(self.seats)[:, None] == states[DRIVER]

    def totals_now(self, states: States) -> Array:
        return states[self.totals] + self.at_wheel(states) * (states[TIME] - states[LEFT])

    def driving_owed(self, states: States) -> Array:
        """(drivers, states): the seconds that each still lacks of `min_total`."""
        return np.maximum(self.min_total - self.totals_now(states), 0)

    def in_window(self, arrivals: States, lap: int) -> Array:
        rules, reserve_s = self.race.rules, self.race.reserve.time
        soe_pct = 100 * arrivals[ENERGY] / self.race.car.battery.capacity
        inside = np.ones(arrivals.shape[1], dtype=bool)
        for window, value, margin in zip(
            rules.windows, (lap, arrivals[TIME], soe_pct), (0, reserve_s, 0), strict=True
        ):
            if window:
                inside &= (window[0] + margin <= value) & (value <= window[1] - margin)
        return inside

    def spares_now(self, states: States, power: float) -> tuple[Array, Array]:
        """Roughly, for ranking: the energy that the spare packs lack, and their summed warmth."""
        battery = self.race.car.battery
        idle_s = np.maximum(states[TIME] - states[self.spare_since], 0)
        lack = np.maximum(battery.capacity - states[self.spare_energy] - power * idle_s, 0)
        warm_c = physics.temperature_after(battery, states[self.spare_c], idle_s)
        return lack.sum(axis=0), warm_c.sum(axis=0)
