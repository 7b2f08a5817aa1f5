"""The estimator's process model: laps and charging, cheap enough to evaluate at every sample."""

from functools import lru_cache, partial
from typing import NamedTuple, get_args

import numpy as np

from strategist.live.estimation import settings
from strategist.model import physics
from strategist.model.charging import pack_power
from strategist.model.queue import Queue, can_catch_up
from strategist.model.race import Flag, Race
from strategist.model.scalar import interpolant
from strategist.model.units import KPH, cumulative
from strategist.stint.library.lap_library import LapKind, LapLibrary
from strategist.stint.lp.lap_model import LapModel, lap_budget


class LapCost(NamedTuple):
    """What one lap takes: seconds, and joules of stored energy and of heat."""

    time: float
    energy: float = 0.0
    motor_heat: float = 0.0
    battery_heat: float = 0.0

    def corrected(self, pace: float, energy: float) -> "LapCost":
        """As the planner corrects a lap: `energy` scales what leaves the battery's terminals."""
        stored = (self.energy - self.battery_heat) * energy + self.battery_heat
        return LapCost(self.time * pace, stored, self.motor_heat, self.battery_heat)

    def lasting(self, seconds: float) -> "LapCost":
        return LapCost(seconds, self.energy, self.motor_heat, self.battery_heat)

    def times(self, laps: float) -> "LapCost":
        time, energy, motor_heat, battery_heat = self
        return LapCost(laps * time, laps * energy, laps * motor_heat, laps * battery_heat)

    def plus(self, lap: "LapCost", laps: float) -> "LapCost":
        return LapCost(
            self.time + laps * lap.time,
            self.energy + laps * lap.energy,
            self.motor_heat + laps * lap.motor_heat,
            self.battery_heat + laps * lap.battery_heat,
        )


NO_COST = LapCost(0.0)


class ProcessModel:
    """The nominal car on this track, without the estimated corrections."""

    def __init__(self, race: Race, library: LapLibrary) -> None:
        self.race, self.length = race, race.track.length
        self.joules_per_pct = race.car.battery.capacity / 100
        self.charges = race.swap.time is None and race.rules.max_charge_kwh != 0
        """Whether a stop may charge the car."""
        work_s = race.shortest_stop_s
        most_pct = 100 * 1e3 * race.charger.limit_kw * work_s / race.car.battery.capacity
        unseen = race.rules.min_stops and most_pct < settings.VISIBLE_CHARGE_PCT
        expected = race.drivers.names or not self.charges or unseen
        self.no_charge_s = max(work_s, race.drivers.change) if expected else 0.0
        """How long a stop with no charge lasts, where the rules make such stops usual; else 0."""

        flying = LapKind.FLYING
        lap_model = LapModel(race.car, library, lap_budget=lap_budget(race, library))
        stored = library.terminal_energy[flying] + library.battery_heat[flying]
        heats = library.motor_heat[flying], library.battery_heat[flying]
        time, energy, *_ = costs = np.sum([library.time[flying], stored, *heats], axis=2)
        hull, usual = lap_model.frontier, lap_model.typical
        self._frontier = [interpolant(energy[hull], cost[hull]) for cost in costs]
        self.energy_at = interpolant(time[hull][::-1], energy[hull][::-1])
        self.fastest_s = float(time.min())
        self.typical = LapCost(*(float(cost[usual]) for cost in costs))
        """A lap such as a regular stint uses, assumed until a plan gives a target."""

        # Share of time against share of distance: from the box, and then from the timing line.
        elapsed = cumulative(library.time[flying, usual]) / time[usual]
        self.box_laps, fraction = race.pit.box_m / self.length, np.linspace(0, 1, 201)
        laps, within = np.divmod(fraction - self.box_laps, 1)
        share = laps + np.interp(within, library.distance / library.distance[-1], elapsed)
        self.time_share = interpolant(fraction, share - share[0])
        self.fraction_at = interpolant(share - share[0], fraction)
        heat = library.motor_heat[flying, usual]
        self.motor_heat_centre = float(np.average(elapsed[1:] + elapsed[:-1], weights=heat)) / 2
        """The share of a lap's time at which, on average, the motor's heat arises."""
        self.in_lap_loss_s = float(library.time[LapKind.IN, usual].sum() - time[usual])
        out_lap_loss_s = float(library.time[LapKind.OUT, usual].sum() - time[usual])
        self.pit_loss_s = self.in_lap_loss_s + out_lap_loss_s
        spent = np.cumsum(stored[hull], axis=1)
        regenerated = float((np.maximum.accumulate(spent, axis=1) - spent).max())
        self.regen_pct = regenerated / self.joules_per_pct  # The most that SoE rises in a lap.

        rules = {flag: rule for flag in get_args(Flag) if (rule := race.flags.caution(flag))}
        self.capped = lru_cache(16)(partial(_capped_lap, lap_model))
        self.cautions = {
            flag: self.capped(rule.speed_kph * KPH) if rule.speed_kph else None
            for flag, rule in rules.items()
        }
        """A lap under each caution; None where the field stands."""
        self.queues: dict[Flag, Queue] = {}
        self.catching_up: dict[Flag, LapCost] = {}
        """The quickest lap that each flag with a queue allows."""
        racing_s = float(time[lap_model.usual])
        for flag, rule in rules.items():
            queue = Queue.of(race, rule, 0.0) if rule.queues else None
            if queue and can_catch_up(rule, queue.lap_s, racing_s):
                self.queues[flag] = queue
                self.catching_up[flag] = self.capped(lap_model.cap_for(rule.catch_up * racing_s))
        self.slow = next(filter(None, self.cautions.values()), self.typical)
        """A lap under a caution that nobody has reported."""
        self.least_lap_pct = 0.7 * self.slow.energy / self.joules_per_pct
        pit = race.pit
        self.pit_lane_s = (pit.before_box_m + pit.after_box_m) / (pit.speed_limit_kph * KPH)
        lane_m = pit.before_box_m + pit.after_box_m
        self.line_to_box_s = self.pit_lane_s * max(pit.box_m, 0.0) / (lane_m or 1.0)
        soe = np.linspace(0, 100, 101)
        battery, held = race.car.battery, soe * self.joules_per_pct
        self._pack_power = interpolant(soe, pack_power(race.car, held))
        empty, full = physics.short_circuit_power(battery, held[[0, -1]], battery.limit_c - 5)
        self._short_circuit = float(empty), float(full - empty) / 100  # At 0 %, and for each 1 %.

    def lap_at(self, energy: float) -> LapCost:
        """The lap on the time–energy frontier that uses `energy`."""
        return LapCost(*(cost(energy) for cost in self._frontier))

    def charging(self, limit_kw: float, soe_pct: float, rate: float = 1.0) -> tuple[float, float]:
        """The SoE gained per second and the heat in watts, if temperature does not limit them."""
        return self.stored(soe_pct, rate * min(self._pack_power(soe_pct), 1e3 * limit_kw))

    def stored(self, soe_pct: float, power: float) -> tuple[float, float]:
        """The same for a `power` flowing in at the terminals."""
        empty, per_pct = self._short_circuit
        stored = -physics.internal_power(self.race.car.battery, -power, empty + per_pct * soe_pct)
        return stored / self.joules_per_pct, power - stored

    def charge_time(self, limit_kw: float, from_pct: float, to_pct: float) -> float:
        """The time to charge between two SoEs at full power, by the midpoint rule."""
        steps = 1 + int(abs(to_pct - from_pct) / 10)
        step = (to_pct - from_pct) / steps
        middles = (from_pct + (i + 0.5) * step for i in range(steps))
        return sum(step / self.charging(limit_kw, soe_pct)[0] for soe_pct in middles)

    def gain(self, limit_kw: float, from_pct: float, seconds: float) -> float:
        """The SoE gained in a time at full power: the inverse of `charge_time`."""
        soe_pct = from_pct
        while soe_pct < 100 and seconds > 0:
            per_s = self.charging(limit_kw, min(soe_pct + 2.5, 100.0))[0]
            soe_pct, seconds = soe_pct + min(5.0, per_s * seconds), seconds - 5.0 / per_s
        return min(soe_pct, 100.0) - from_pct


def _capped_lap(lap_model: LapModel, speed_cap: float) -> LapCost:
    lap = lap_model.profiles(LapKind.FLYING, speed_cap)
    costs = lap.time, lap.terminal_energy + lap.battery_heat, lap.motor_heat, lap.battery_heat
    return LapCost(*(float(cost.sum()) for cost in costs))
