"""What the rules count, folded stop by stop, and each rule that a stint or a stop breaks.

A driver's *total* is the time from leaving the box or the grid to the box or the flag. A *turn*
is the time at the wheel at one go, with the stops that the driver stays in for. It ends at a stop
where another driver gets in, or which lasts a whole `min_rest`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from strategist.model.packs import Pack, fresh_pack
from strategist.model.race import Race
from strategist.model.units import clock


@dataclass(frozen=True)
class Stop:
    """A stop at the end of `lap`. The SoE and the temperature are those on arrival."""

    lap: int
    arrived_s: float
    left_s: float
    soe_pct: float
    battery_c: float
    charge_s: float = 0.0
    stored_kwh: float = 0.0
    driver: int = 0
    """Who drives on, as an index into `drivers.names`."""


class Breach(NamedTuple):
    key: str
    """The rule's key in the race file."""
    excess: float
    """In seconds, kilowatt-hours or stops, as the rule is."""
    text: str


@dataclass(frozen=True)
class RuleState:
    """The counts as the car leaves the box or the grid, at `left_s`."""

    left_s: float = 0.0
    stops: int = 0
    counted_stops: int = 0
    """Those that count towards `min_stops`."""
    charge_s: float = 0.0
    driver: int = 0
    got_in_s: float = 0.0
    totals_s: tuple[float, ...] = (0.0,)
    """For each driver, or for one if the race names none."""
    got_out_s: tuple[float | None, ...] = (None,)
    spares: tuple[Pack, ...] = ()
    """In the order in which they go in; none where the packs are not limited."""

    @classmethod
    def assumed(cls, race: Race, left_s: float = 0.0, stops: int = 0) -> Self:
        """The grid, or a race joined later with no record of it.

        Then every stop has counted, nothing has been charged, the spare packs are full, and the
        drivers have had equal shares and are rested.
        """
        drivers, spares = max(len(race.drivers.names), 1), (race.swap.packs or 1) - 1
        totals_s = (max(left_s, 0.0) / drivers,) * drivers
        packs = (fresh_pack(race),) * spares
        return cls(left_s, stops, stops, 0.0, 0, left_s, totals_s, (None,) * drivers, packs)

    def totals_at(self, t_s: float) -> tuple[float, ...]:
        """With the stint under way, up to `t_s`."""
        stint_s = t_s - self.left_s
        return tuple(s + stint_s * (i == self.driver) for i, s in enumerate(self.totals_s))

    def ends_turn(self, race: Race, stop: Stop) -> bool:
        rested = 0 < race.drivers.min_rest <= stop.left_s - stop.arrived_s
        return rested or stop.driver != self.driver

    def after(self, race: Race, stop: Stop) -> Self:
        state = replace(
            self,
            left_s=stop.left_s,
            stops=self.stops + 1,
            counted_stops=self.counted_stops
            + race.rules.counts(stop.lap, stop.arrived_s, stop.soe_pct),
            charge_s=self.charge_s + stop.charge_s,
            totals_s=self.totals_at(stop.arrived_s),
        )
        if self.spares:
            energy = stop.soe_pct / 100 * race.car.battery.capacity
            spares = (*self.spares[1:], Pack(energy, stop.battery_c, stop.left_s))
            state = replace(state, spares=spares)
        if not self.ends_turn(race, stop):
            return state
        out_s = (stop.arrived_s if i == self.driver else s for i, s in enumerate(self.got_out_s))
        return replace(state, driver=stop.driver, got_in_s=stop.left_s, got_out_s=tuple(out_s))

    def driver_left_s(self, race: Race, t_s: float) -> float:
        """How long after `t_s` the driver may stay at the wheel; infinite with no limit."""
        turn_s = (race.drivers.max_at_a_time or math.inf) - (t_s - self.got_in_s)
        return min(turn_s, (race.drivers.max_total or math.inf) - self.totals_at(t_s)[self.driver])

    def past_breaches(self, race: Race) -> Iterator[Breach]:
        """The limits for the whole race that these counts are over already."""
        yield from _over_the_caps(race, self.stops, self.charge_s)
        for driver, total_s in enumerate(self.totals_s):
            what = f"{_name(race, driver)}'s total"
            yield from _overrun("drivers.max_total", race.drivers.max_total, total_s, what)

    def stint_breaches(self, race: Race, end_s: float) -> Iterator[Breach]:
        """For the stint under way, if it lasts until `end_s`."""
        drivers, name = race.drivers, _name(race, self.driver)
        turn_s, total_s = end_s - self.got_in_s, self.totals_at(end_s)[self.driver]
        yield from _overrun("rules.max_stint", race.rules.max_stint, end_s - self.left_s, "A stint")
        yield from _overrun(
            "drivers.max_at_a_time", drivers.max_at_a_time, turn_s, f"{name}'s turn"
        )
        yield from _overrun("drivers.max_total", drivers.max_total, total_s, f"{name}'s total")

    def stop_breaches(self, race: Race, stop: Stop) -> Iterator[Breach]:
        """For the stop that ends the stint under way."""
        rules, drivers, stood_s = race.rules, race.drivers, stop.left_s - stop.arrived_s
        changed, out_s = stop.driver != self.driver, self.got_out_s[stop.driver]
        rest_s = stop.left_s - out_s if changed and out_s is not None else math.inf
        for key, least_s, seconds, what in (
            ("rules.min_stop", rules.min_stop, stood_s, "A stop"),
            ("swap.time", race.swap.time or 0.0, stood_s, "A stop"),
            ("drivers.change", drivers.change * changed, stood_s, "A stop"),
            ("drivers.min_rest", drivers.min_rest, rest_s, f"{_name(race, stop.driver)}'s rest"),
        ):
            if (short := least_s - seconds) > 0:
                yield Breach(key, short, f"{what} is {clock(short)} short of {key}.")
        if (
            rules.max_charge_kwh is not None
            and (over := stop.stored_kwh - rules.max_charge_kwh) > 0
        ):
            key = "rules.max_charge_kwh"
            yield Breach(key, over, f"A stop stores {over:.2f} kWh over {key}.")
        charged_s = self.charge_s + stop.charge_s if stop.charge_s > 0 else 0.0
        yield from _over_the_caps(race, self.stops + 1, charged_s)

    def flag_breaches(self, race: Race, finish_s: float) -> Iterator[Breach]:
        """For the race as a whole, if the stint under way takes the flag at `finish_s`."""
        rules, key = race.rules, "drivers.min_total"
        if (short := rules.min_stops - self.counted_stops) > 0:
            keys = zip(("laps", "time", "soe_pct"), rules.windows, strict=True)
            windows = " and ".join(f"rules.window_{name}" for name, window in keys if window)
            text = f"The stops{windows and f' inside {windows}'} come to {self.counted_stops}"
            yield Breach(
                "rules.min_stops", short, f"{text}, but rules.min_stops = {rules.min_stops}."
            )
        shorts_s = [race.drivers.min_total - total_s for total_s in self.totals_at(finish_s)]
        if texts := [
            f"{_name(race, driver)}'s total is {clock(short_s)} short of {key}."
            for driver, short_s in enumerate(shorts_s)
            if short_s > 0
        ]:
            yield Breach(key, max(shorts_s), " ".join(texts))


def _over_the_caps(race: Race, stops: int, charge_s: float) -> Iterator[Breach]:
    yield from _overrun("rules.max_charge_total", race.rules.max_charge_total, charge_s, "Charging")
    key, most = "rules.max_stops", race.rules.max_stops
    if most is not None and stops > most:
        yield Breach(key, stops - most, f"The stops come to {stops}, but {key} = {most}.")


def _overrun(key: str, limit_s: float | None, seconds: float, what: str) -> Iterator[Breach]:
    if limit_s is not None and (over := seconds - limit_s) > 0:
        yield Breach(key, over, f"{what} runs {clock(over)} over {key}.")


def _name(race: Race, driver: int) -> str:
    return race.drivers.names[driver] if race.drivers.names else "The driver"
