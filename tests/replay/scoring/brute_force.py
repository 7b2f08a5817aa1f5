"""The best of all short races with one library lap: any stops, and any driver in each stint.

`RuleState` judges each race. Each charge is the least that reaches the next stop or the flag and
leaves the later, capped charges able to do the same. The car is taken to stay cool.
"""

import math
from itertools import product

import numpy as np

from strategist.model.charging import ChargeCurve
from strategist.model.packs import SpareCharger
from strategist.model.rule_state import Stop
from strategist.model.units import KWH


def best_finish(race, library, car, socket_free_s=0.0):
    laps, seats = race.event.laps - car.laps_completed, max(len(race.drivers.names), 1)
    racer = _Racer(race, library, car, socket_free_s)
    choices = product([None, *range(seats)], repeat=laps - 1)
    return min(racer.finish_s(after_each_lap) for after_each_lap in choices)


class _Racer:
    def __init__(self, race, library, car, socket_free_s):
        self.race, self.car, self.socket_free_s = race, car, socket_free_s
        self.battery = battery = race.car.battery
        self.floor = battery.floor + race.reserve.soe_pct / 100 * battery.capacity
        self.curve, self.spares = ChargeCurve(race.car, race.charger.limit_kw), SpareCharger(race)
        used = (library.terminal_energy + library.battery_heat)[:, 0].cumsum(axis=1)
        self.lap_s, self.lap_j = library.time[:, 0].sum(axis=1), used[:, -1]
        self.dip = used.max(axis=1) - used[:, -1]

    def stints(self, after_each_lap):
        """(last lap, seconds, energy used, energy needed, the next driver) of each stint."""
        out, seconds, joules = self.car.place == "out_lap", 0.0, 0.0
        for n, driver in enumerate([*after_each_lap, None], 1):
            kind = out + 2 * (driver is not None)
            seconds, joules, out = seconds + self.lap_s[kind], joules + self.lap_j[kind], kind > 1
            if out or n > len(after_each_lap):
                yield self.car.laps_completed + n, seconds, joules, joules + self.dip[kind], driver
                seconds = joules = 0.0

    def finish_s(self, after_each_lap):
        race, capacity, stints = self.race, self.battery.capacity, [*self.stints(after_each_lap)]
        cap = math.inf if race.rules.max_charge_kwh is None else KWH * race.rules.max_charge_kwh
        needs = [self.floor + stints[-1][3]]
        for _, _, used, needed, _ in reversed(stints[:-1]):
            needs.insert(0, max(self.floor + needed, needs[0] - cap + used))
        state, t_s = self.car.known_or_assumed(race), self.car.t_s
        energy = self.car.soe_pct / 100 * capacity
        for n, (lap, seconds, used, needed, driver) in enumerate(stints):
            t_s += seconds
            if energy < self.floor + needed - 1 or any(state.stint_breaches(race, t_s)):
                return math.inf
            if driver is None:
                break
            energy -= used
            stop, energy = self.stop(
                state, lap, t_s, energy, needs[n + 1], driver, stints[n + 1][1]
            )
            if any(breach.excess > 1e-6 for breach in state.stop_breaches(race, stop)):
                return math.inf
            state, t_s = state.after(race, stop), stop.left_s
        return math.inf if any(state.flag_breaches(race, t_s)) else t_s

    def stop(self, state, lap, t_s, energy, need, driver, next_stint_s):
        """The shortest stop that lets `driver` go with the energy `need`, and the energy then."""
        race, drivers, capacity = self.race, self.race.drivers, self.battery.capacity
        left_s = t_s + race.rules.handling + (race.swap.time or 0)
        charge_s, leave = 0.0, capacity if race.swap.time else max(energy, need)
        if not race.swap.time and need > energy:
            charge_s = float(self.curve.time(energy, need, 30))
            left_s = max(left_s, self.socket_free_s) + charge_s
        if driver != state.driver:
            rested_s = (state.got_out_s[driver] or -math.inf) + drivers.min_rest
            left_s = max(left_s, t_s + drivers.change, rested_s)
        elif left_s + next_stint_s - state.got_in_s > (drivers.max_at_a_time or math.inf):
            left_s = max(left_s, t_s + drivers.min_rest + 1e-6)
        if state.spares:
            times = left_s + np.array([0, 3600])
            held = [self.spares.pack_at(state.spares[0], each).energy for each in times]
            if held[0] < need < held[1]:
                pack = state.spares[0]
                wait_s = ChargeCurve(race.car, race.swap.charge_kw).time(pack.energy, need, 30)
                left_s = pack.since_s + float(wait_s) + race.swap.time + 0.01
            leave = self.spares.pack_at(state.spares[0], left_s).energy
        stored_kwh = 0 if race.swap.time else (leave - energy) / KWH
        soe_pct = 100 * energy / capacity
        return Stop(lap, t_s, left_s, soe_pct, 30, charge_s, stored_kwh, driver), leave
