"""Seeded races over six cars, chargers and lengths, with rules that mostly bind and can be kept."""

import math
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.charging import peak_power
from strategist.model.conditions import Conditions
from strategist.model.packs import Pack
from strategist.model.race import Race
from strategist.model.rule_state import RuleState
from strategist.model.units import KWH
from strategist.race.inputs import CarState, PlannerInput
from strategist.stint.library.lap_library import LapLibrary

ROOT = Path(__file__).resolve().parents[3]
OTHER_CARS = ROOT.parent / "shared" / "cases" / "cars"
CARS = {
    "example": ROOT / "configs" / "race.toml",
    "club": ROOT / "configs" / "club-race.toml",
    **{n: OTHER_CARS / n / "race.toml" for n in ("kart", "road-car", "single-seater", "student")},
}
_RULES = (
    *("min_stops", "max_stops", "max_stint", "max_charge_kwh", "max_charge_total"),
    *("socket", "swap", "drivers"),
)


@dataclass(frozen=True, eq=False)
class DrawnRace:
    car: str
    overrides: tuple[str, ...]
    race: Race
    library: LapLibrary
    inputs: PlannerInput


@cache
def base_race(car: str) -> tuple[Race, LapLibrary]:
    race = read_race_file(CARS[car]).race
    return race, load_map(race).library


def from_the_grid(car: str, *overrides: str) -> DrawnRace:
    base, library = base_race(car)
    race = with_overrides(base, overrides)
    return DrawnRace(car, overrides, race, library, PlannerInput(CarState.on_the_grid(race)))


def three_laps_with_two_owed_stops() -> DrawnRace:
    overrides = "race.finish=laps", "race.laps=3", "rules.min_stops=2", "start.soe_pct=20"
    return from_the_grid("example", *overrides)


def draw(seed: int) -> DrawnRace:
    """The cars take turns. Two races in five are joined at the line, part of the way through."""
    return _Draw(list(CARS)[seed % len(CARS)], np.random.default_rng([13, seed])).race()


class _Draw:
    """Each rule is sized for what is left of the race, from a rough estimate of how it is run."""

    def __init__(self, car: str, random: np.random.Generator) -> None:
        self.car, self.random = car, random
        self.base, library = base_race(car)
        self.keys: dict[str, object] = {}
        battery = self.base.car.battery
        self.duration = 60 * round(self.log_uniform(20, 24 * 60))
        self.charger_kw = round(self.log_uniform(11, 600))
        self.power = 0.85 * min(1e3 * self.charger_kw, peak_power(self.base.car))
        self.usable = battery.capacity - battery.floor

        # The best lap at the charger's price, of those whose heat the battery can bear.
        time, heat = library.time[0].sum(axis=1), library.battery_heat[0].sum(axis=1)
        energy = library.terminal_energy[0].sum(axis=1) + heat
        cooling = battery.cooling_w_per_k + battery.heat_capacity / self.duration
        too_hot = heat / time > 0.6 * cooling * (battery.limit_c - battery.coolant_c)
        row = np.argmin(time + energy / self.power + 1e6 * too_hot)
        self.lap_s, self.lap_energy = float(time[row]), float(energy[row])
        self.least_power = float((energy / time).min())
        self.cycle_s = self.lap_s + self.lap_energy / self.power

        self.joined = random.random() < 0.4
        self.t_s = round(self.uniform(0.1, 0.75) * self.duration) * self.joined
        self.left_s = self.duration - self.t_s
        self.laps_done = math.ceil(self.t_s / self.cycle_s)
        low = self.joined or random.random() < 0.3
        self.soe_pct = round(self.uniform(30, 95)) if low else 100
        self.aboard = self.soe_pct / 100 * battery.capacity - battery.floor
        self.laps_left = max(round((self.left_s + self.aboard / self.power) / self.cycle_s), 1)
        self.laps_left = min(self.laps_left, math.ceil(self.left_s / self.lap_s))
        self.stint_s = 0.8 * self.usable / self.lap_energy * self.lap_s
        self.stops_made = int(self.t_s / self.stint_s)
        self.longest_s = self.base.rules.max_stint or math.inf
        """The longest stint that the rules drawn so far allow."""
        self.owed = self.base.rules.min_stops
        self.known: dict[str, object] = {}
        self.free_s = 0.0

    def uniform(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def log_uniform(self, low: float, high: float) -> float:
        return math.exp(self.uniform(math.log(low), math.log(high)))

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def race(self) -> DrawnRace:
        keys, finish = self.keys, self.pick(*["time"] * 3, *["laps"] * 2, "distance", "time+1")
        keys |= {"race.finish": finish, "race.duration": self.duration}
        if finish == "laps":
            keys["race.laps"] = self.laps_done + self.laps_left
        keys |= {"charger.limit_kw": self.charger_kw, "rules.handling": self.pick(5, 10, 30, 60)}
        if not self.joined:
            keys["start.soe_pct"] = self.soe_pct
        if self.random.random() < 0.25:
            keys["rules.min_stop"] = self.pick(45, 90, 180)
        chosen = set(self.random.choice(_RULES, self.pick(0, 1, 1, 1, 2, 2, 2, 3), replace=False))
        if "swap" in chosen:
            chosen -= {"max_charge_kwh", "max_charge_total", "socket"}
        # The caps come last, since they must leave room for what the other rules ask.
        for rule in ("swap", "max_stint", "drivers", "min_stops", "socket", *_RULES[3:5]):
            if rule in chosen:
                getattr(self, rule)()
        if "max_stops" in chosen:
            self.max_stops()
        overrides = [f"{key}={value}".replace("'", '"') for key, value in keys.items()]
        drawn = from_the_grid(self.car, *overrides)
        car = self.at_the_line(drawn.race) if self.joined else drawn.inputs.car
        return replace(drawn, inputs=PlannerInput(car, Conditions(charger_free_s=self.free_s)))

    def at_the_line(self, race: Race) -> CarState:
        motor, battery, seats = race.car.motor, race.car.battery, max(len(race.drivers.names), 1)
        stint_s = self.t_s
        if self.stops_made or self.t_s > 0.5 * self.longest_s:
            stint_s = round(self.uniform(0.1, 0.5) * min(self.t_s, self.stint_s, self.longest_s))
        left_s, stops = self.t_s - stint_s, self.stops_before()
        known = replace(RuleState.assumed(race, left_s, stops), counted_stops=0, **self.known)
        if stops and seats > 1:
            driver = int(self.random.integers(seats))
            out_s = [left_s - 60 if i == (driver - 1) % seats else None for i in range(seats)]
            known = replace(known, driver=driver, got_out_s=tuple(out_s))
        if stops and known.spares:
            used = Pack(battery.floor + 0.1 * self.usable, battery.limit_c - 10, left_s)
            known = replace(known, spares=(*known.spares[1:], used))
        motor_c, battery_c = (
            round(part.coolant_c + self.uniform(0.3, 0.85) * (part.limit_c - part.coolant_c), 1)
            for part in (motor, battery)
        )
        return CarState(
            *(self.t_s, self.laps_done, self.soe_pct, battery_c, motor_c),
            stops_made=stops,
            stint_s=stint_s,
            rule_state=known,
        )

    def stops_before(self) -> int:
        return max(self.stops_made, int(self.t_s > 0.5 * self.longest_s))

    def swap(self) -> None:
        self.keys["swap.time"] = self.pick(20, 60, 100)
        if self.random.random() < 0.65:
            packs = self.keys["swap.packs"] = self.pick(2, 2, 3, 4)
            needed_kw = self.lap_energy / self.lap_s / (packs - 1) / 1e3
            self.keys["swap.charge_kw"] = round(self.uniform(0.4, 1.5) * needed_kw, 1)

    def max_stint(self) -> None:
        wanted_s = self.uniform(0.4, 0.9) * min(self.stint_s, self.left_s)
        self.longest_s = round(min(max(wanted_s, 4 * self.lap_s), self.longest_s))
        self.keys["rules.max_stint"] = self.longest_s

    def drivers(self) -> None:
        seats = self.pick(2, 2, 3, 4, 6) if self.left_s > 40 * self.lap_s else 2
        keys, share_s = self.keys, self.duration / seats
        keys["drivers.names"] = ["Ada", "Ben", "Cy", "Dee", "Eli", "Flo"][:seats]
        keys["drivers.change"] = self.pick(20, 45, 90)
        limits = self.pick("turn", "turn rest", "turn rest", "least", "most", "turn least most")
        if "turn" in limits:
            wanted_s = self.uniform(0.5, 2.5) * min(self.stint_s, self.left_s / 3)
            turn_s = keys["drivers.max_at_a_time"] = round(max(wanted_s, 5 * self.lap_s))
            self.longest_s = min(self.longest_s, turn_s)
        if "rest" in limits:
            keys["drivers.min_rest"] = round(self.uniform(0.4, 0.9) * turn_s * (seats - 1))
        driving = self.lap_s * self.laps_left / self.left_s
        if "least" in limits:
            keys["drivers.min_total"] = round(self.uniform(0.4, 0.8) * driving * share_s)
        if "most" in limits:
            total_s = round(self.uniform(1.1, 1.4) * share_s + 2 * self.lap_s)
            keys["drivers.max_total"], self.longest_s = total_s, min(self.longest_s, total_s)
        if "least" in limits or "most" in limits:
            self.owed = max(self.owed, seats - 1)
            self.stops_made = max(self.stops_made, (seats - 1) * self.joined)

    def min_stops(self) -> None:
        natural = int(self.left_s / self.stint_s)
        window = self.pick(None, "laps", "time", "soe_pct")
        stops = self.pick(1, 1, 2) if window else min(natural, 8) + self.pick(1, 2)
        stops = self.keys["rules.min_stops"] = max(min(stops, self.laps_left // 4), 1)
        opens = self.uniform(0.1, 0.6)
        if window == "laps":
            first = self.laps_done + math.ceil(opens * self.laps_left)
            self.keys["rules.window_laps"] = [first, first + stops + self.pick(0, 1, 3)]
        elif window == "time":
            first = round(self.t_s + opens * self.left_s)
            self.keys["rules.window_time"] = [first, round(first + (2 * stops + 1) * self.cycle_s)]
        elif window == "soe_pct":
            reach = self.laps_left * self.lap_energy / self.base.car.battery.capacity
            top = round(max(self.soe_pct - self.uniform(10, 40) * min(reach, 1), 25))
            self.keys["rules.window_soe_pct"] = [top - 12, top]
        self.owed = max(self.owed, stops) + bool(window)

    def socket(self) -> None:
        empty_s = self.aboard / self.lap_energy * self.lap_s
        self.free_s = round(self.t_s + min(self.uniform(0.8, 1.6) * empty_s, 0.7 * self.left_s))

    def shortfall(self) -> tuple[float, float]:
        """The energy to be charged: the least that safely lasts the race, and the usual."""
        slow_laps = 1.25 * self.least_power * self.left_s
        if self.keys["race.finish"] == "laps":
            slow_laps *= 2 * self.lap_s * self.laps_left / self.left_s
        usual = self.laps_left * self.lap_energy
        return max(slow_laps - self.aboard, 0), max(usual - self.aboard, 0)

    def max_charge_kwh(self) -> None:
        none = self.shortfall()[0] == 0 and self.random.random() < 0.6
        cap = 0 if none else round(self.uniform(0.12, 0.5) * self.usable / KWH, 2)
        self.keys["rules.max_charge_kwh"] = cap

    def max_charge_total(self) -> None:
        least, usual = self.shortfall()
        seconds = (1.3 * least + self.uniform(0.3, 0.8) * max(usual - least, 0)) / self.power
        self.known["charge_s"] = used_s = round(0.1 * self.t_s) * bool(self.stops_before())
        self.keys["rules.max_charge_total"] = round(used_s + seconds + 20)

    def max_stops(self) -> None:
        least, usual = self.shortfall()
        each = KWH * self.keys.get("rules.max_charge_kwh", 0) or 0.8 * self.usable
        by_time = self.left_s / (0.85 * self.longest_s) + 0.5 * self.joined
        fewest = max(math.ceil(least / each), int(by_time), self.owed)
        stops = max(fewest, int(self.uniform(0.3, 0.9) * usual / each))
        self.keys["rules.max_stops"] = self.stops_before() + stops
