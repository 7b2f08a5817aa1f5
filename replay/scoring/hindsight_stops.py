"""The stops of the hindsight dynamic program: who drives on, and what is charged or swapped."""

import numpy as np
from numpy.typing import NDArray

from replay.scoring.caution_schedule import CautionSchedule
from replay.scoring.hindsight_states import (
    BATTERY,
    CHARGED,
    DRIVER,
    DRIVER_OUT,
    ENERGY,
    GOT_IN,
    LEFT,
    MOTOR,
    STOPS,
    TIME,
    RuleRows,
    States,
)
from strategist.model.charging import ChargeCurve
from strategist.model.packs import fresh_pack
from strategist.model.physics import temperature_after
from strategist.model.units import KWH, Array

# Steps of this share of a level spread any number of offsets evenly between two levels.
_GOLDEN = (5**0.5 - 1) / 2
_ROUNDING_S = 0.05
_HALVINGS = 10
# A charge may end just ahead of this many passes of the safety car. A longer one ends at a level.
_PASSES = 8
# A battery that starts a charge this cold stays under its limit.
_NEVER_DERATED_C = -1e30


class StopOptions:
    def __init__(self, counts: RuleRows, schedule: CautionSchedule, socket_free_s: float) -> None:
        race = self._race = counts.race
        self._counts, self._schedule = counts, schedule
        self._socket_free_s, self._battery = socket_free_s, race.car.battery
        car, power_kw = race.car, race.charger.limit_kw
        if race.swap.time:
            power_kw = race.spare_charge_kw
        else:  # A charge in the car keeps inside the battery's reserve, as a lap does.
            headroom = {"headroom_k": max(car.charging.headroom_k, race.reserve.battery_k)}
            car = car.model_copy(update={"charging": car.charging.model_copy(update=headroom)})
        self._curve = ChargeCurve(car, power_kw) if power_kw else None
        self.power = 0.0
        """The stored power in the middle of a charge, in the car or off it."""
        if self._curve:
            self._stored = np.linspace(0, self._battery.capacity, 401)
            self._full_power_s = self._curve.time(0.0, self._stored, _NEVER_DERATED_C)
            self.power = float(self._stored[1] / np.median(np.diff(self._full_power_s)))

    def leave(self, arrivals: States, levels: Array) -> States:
        """Every way to leave the box. Until the end, `TIME` is the arrival and `LEFT` the exit."""
        states = self._seat(arrivals)
        states[LEFT] = self._schedule.release_s(states[LEFT])
        states = (self._swap if self._race.swap.time else self._charge)(states, levels)
        arrived_s, left_s = states[TIME], states[LEFT]
        rested = left_s - arrived_s >= (self._race.drivers.min_rest or np.inf) - 1e-6
        states[GOT_IN] = np.where(rested | np.isnan(states[GOT_IN]), left_s, states[GOT_IN])
        states[MOTOR] = temperature_after(self._race.car.motor, states[MOTOR], left_s - arrived_s)
        states[TIME], states[DRIVER_OUT] = left_s, self._counts.driver_out(states)
        states[STOPS] += 1
        return states

    def _seat(self, arrivals: States) -> States:
        """The driver stays, rests in the box, or hands over to the least used or the best rested.

        `LEFT` becomes the earliest exit, and `GOT_IN` is NaN for a driver who is new.
        """
        counts, drivers = self._counts, self._race.drivers
        stay, t_s, out = arrivals.copy(), arrivals[TIME], counts.at_wheel(arrivals)
        stay[counts.totals] = counts.totals_now(arrivals)
        stay[LEFT] = t_s + self._race.shortest_stop_s
        options = [stay]
        if drivers.min_rest and drivers.max_at_a_time:
            options.append(rest := stay.copy())
            rest[LEFT] = np.maximum(stay[LEFT], t_s + drivers.min_rest)
        if counts.seats > 1 and (drivers.max_at_a_time or drivers.max_total or drivers.min_total):
            least_used = np.where(out, np.inf, stay[counts.totals]).argmin(axis=0)
            best_rested = np.where(out, np.inf, stay[counts.got_out]).argmin(axis=0)
            also = np.flatnonzero((best_rested != least_used) & (drivers.min_rest > 0))
            for driver, some in ((least_used, np.arange(len(t_s))), (best_rested, also)):
                new = stay[:, some]
                rested_s = stay[counts.got_out][driver[some], some] + drivers.min_rest
                new[LEFT] = np.maximum(new[LEFT], np.maximum(new[TIME] + drivers.change, rested_s))
                new[counts.got_out] = np.where(out[:, some], new[TIME], new[counts.got_out])
                new[DRIVER], new[GOT_IN] = driver[some], np.nan
                options.append(new)
        return np.concatenate(options, axis=1)

    def _charge(self, states: States, levels: Array) -> States:
        """No charge, each level, what fits in the time stood anyway, and the most allowed."""
        battery, rules, curve = self._battery, self._race.rules, self._curve
        assert curve
        ready_s = np.maximum(states[TIME] + rules.handling, self._socket_free_s)
        plugged_s = self._schedule.charged_by(ready_s, 0.0)
        plugged_c = temperature_after(battery, states[BATTERY], plugged_s - states[TIME])
        energy, budget_s = states[ENERGY], self._counts.max_charge_s - states[CHARGED]
        most = np.full_like(energy, battery.capacity)
        if rules.max_charge_kwh is not None:
            most = np.minimum(most, energy + KWH * rules.max_charge_kwh)
        if rules.max_charge_total is not None:
            most = np.minimum(most, self._energy_after(energy, plugged_c, budget_s))
        free = np.minimum(most, self._energy_after(energy, plugged_c, states[LEFT] - plugged_s))
        ahead = self._ahead_of_the_queue(states[LEFT], energy, plugged_c, plugged_s)
        parent, target = self._targets(free, levels, most, ahead)

        states, plugged_s, plugged_c = states[:, parent], plugged_s[parent], plugged_c[parent]
        charge_s, charges = curve.time(states[ENERGY], target, plugged_c), target > states[ENERGY]
        done_s = np.where(charges, self._schedule.charged_by(plugged_s, charge_s), states[TIME])
        done_c = curve.temperature(states[ENERGY], target, plugged_c)
        states[LEFT] = self._schedule.release_s(np.maximum(states[LEFT], done_s))
        idle_s = states[LEFT] - np.where(charges, plugged_s + charge_s, states[TIME])
        done_c = np.where(charges, done_c, states[BATTERY])
        states[ENERGY], states[BATTERY] = target, temperature_after(battery, done_c, idle_s)
        states[CHARGED] += charge_s
        return states

    def _swap(self, states: States, levels: Array) -> States:
        """The next pack goes in as it is, or the car waits until it has reached a level."""
        counts, battery, swap_s = self._counts, self._battery, self._race.swap.time or 0.0
        if not counts.spares:
            pack = fresh_pack(self._race)
            states[ENERGY], states[BATTERY] = pack.energy, pack.battery_c
            return states
        rows = [part.start for part in (counts.spare_energy, counts.spare_c, counts.spare_since)]
        energy, pack_c, since_s = states[rows]
        charge_s = np.zeros_like(energy)
        if self._curve:
            ready = self._energy_after(energy, pack_c, states[LEFT] - swap_s - since_s)
            ahead = self._ahead_of_the_queue(states[LEFT], energy, pack_c, since_s + swap_s)
            full = np.full_like(ready, battery.capacity)
            parent, target = self._targets(ready, levels, full, ahead)
            states = states[:, parent]
            energy, pack_c, since_s = states[rows]
            charge_s = self._curve.time(energy, target, pack_c)
            done_s = np.where(target > energy, since_s + charge_s + swap_s, 0.0)
            states[LEFT] = self._schedule.release_s(np.maximum(states[LEFT], done_s))
            energy, pack_c = target, self._curve.temperature(energy, target, pack_c)
        idle_s = np.maximum(states[LEFT] - swap_s - since_s - charge_s, 0)
        for first, row in zip(rows, (ENERGY, BATTERY, LEFT), strict=True):
            queue = states[first : first + counts.spares]
            queue[:] = np.vstack([queue[1:], states[row]])
        states[ENERGY], states[BATTERY] = energy, temperature_after(battery, pack_c, idle_s)
        return states

    def _ahead_of_the_queue(
        self, ready_s: Array, energy: Array, battery_c: Array, plugged_s: Array
    ) -> list[Array]:
        """For each of the safety car's next passes, the most energy that still leaves before it."""
        targets = []
        for _ in range(_PASSES):
            shuts_s = self._schedule.exit_shuts_s(ready_s)
            if np.isinf(shuts_s).all():
                break
            seconds = np.where(np.isinf(shuts_s), 0.0, shuts_s) - plugged_s - 2 * _ROUNDING_S
            targets.append(self._energy_after(energy, battery_c, seconds))
            ready_s = shuts_s + _ROUNDING_S
        return targets

    def _targets(
        self, least: Array, levels: Array, most: Array, others: list[Array]
    ) -> tuple[NDArray[np.intp], Array]:
        """Both ends, and the `others` and the levels between them: (state, energy).

        The levels are offset for each state, so together they leave with far more energies.
        """
        offset = (np.arange(len(least)) * _GOLDEN % 1)[:, None]
        levels = levels[:-1] + offset * np.diff(levels)
        others = [np.where(other < most, other, least) for other in others]
        targets = np.column_stack([least, levels, most, *others])
        wanted = (targets > least[:, None]) & (targets <= most[:, None])
        wanted[:, 0] = True
        return np.nonzero(wanted)[0], targets[wanted]

    def _energy_after(self, energy: Array, battery_c: Array, seconds: Array) -> Array:
        """The energy after `seconds` on charge: at full power, or by bisection if heat slows it."""
        assert self._curve
        if seconds.max() <= 0:
            return energy
        seconds = np.maximum(seconds, 0)
        since_empty_s = np.interp(energy, self._stored, self._full_power_s) + seconds
        gain = np.maximum(np.interp(since_empty_s, self._full_power_s, self._stored) - energy, 0)
        slowed = self._curve.time(energy, energy + gain, battery_c) > seconds + _ROUNDING_S
        if slowed.any():
            start, step, found = energy[slowed], gain[slowed], np.zeros(1)
            for _ in range(_HALVINGS):
                step = step / 2
                took_s = self._curve.time(start, start + found + step, battery_c[slowed])
                found = found + step * (took_s <= seconds[slowed])
            gain[slowed] = found
        return energy + gain
