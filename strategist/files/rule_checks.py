"""Rules that no car could keep together, and rules that have no effect.

Each bound is generous, so that what is refused here needs no solve to be sure of. Whether this
car has the energy to keep the rules is the planner's question.
"""

import math
from collections.abc import Iterator

from strategist.model.charging import ChargeCurve
from strategist.model.race import MIN_CAUTION_KPH, Race
from strategist.model.section import Section
from strategist.model.units import KPH, KWH, clock

_WINDOWS = "window_laps", "window_time", "window_soe_pct"
_LAPS_AFTER_EXPIRY = {"distance": 0, "time": 1, "time+1": 2, "leader": 2}


def rule_conflicts(race: Race) -> Iterator[str]:
    """An error message for each set of rules that contradict one another, the plainest first."""
    rules, drivers = race.rules, race.drivers
    if rules.max_stops is not None and rules.min_stops > rules.max_stops:
        yield (
            f"rules.min_stops = {rules.min_stops} is over rules.max_stops = {rules.max_stops}; "
            "change one of them"
        )
    if not race.swap.time and (keys := _given("swap", race.swap, "packs", "charge_kw")):
        yield f"swap.time is missing, and is needed by {keys}; give the time that a swap takes"
    limits = _given("drivers", drivers, "max_at_a_time", "min_rest", "min_total", "max_total")
    if limits and not drivers.names:
        yield f"drivers.names is missing, and is needed by {limits}; list the drivers, as in [A, B]"
    if drivers.max_total is not None and drivers.min_total > drivers.max_total:
        yield (
            f"drivers.min_total ({clock(drivers.min_total)}) is over drivers.max_total "
            f"({clock(drivers.max_total)}); change one of them"
        )
    yield from _too_little_driving(race)
    yield from _too_much_driving(race)
    if rules.min_stops:
        yield from _windows(race)


def idle_rules(race: Race) -> Iterator[str]:
    """A note for each key that changes nothing, since another is missing or overrules it."""
    rules, drivers = race.rules, race.drivers
    for idle, keys, reason in (
        (not rules.min_stops, _given("rules", rules, *_WINDOWS), "rules.min_stops is 0"),
        (
            race.swap.time,
            _given("rules", rules, "max_charge_kwh", "max_charge_total"),
            "with swap.time nothing is charged in the car",
        ),
        (
            not race.swap.packs,
            _given("swap", race.swap, "charge_kw"),
            "without swap.packs there is always a full pack",
        ),
        (
            len(drivers.names) < 2,
            _given("drivers", drivers, "change"),
            "drivers.names has no second driver",
        ),
    ):
        if idle and keys:
            yield f"{keys} will have no effect: {reason}."


def _too_little_driving(race: Race) -> Iterator[str]:
    """Limits that the car could only keep by being parked, with nothing to stand still for."""
    rules, drivers, count = race.rules, race.drivers, len(race.drivers.names)
    timed, turn_s = race.event.finish != "laps", drivers.max_at_a_time
    race_s = race.event.duration if timed else (race.event.laps or 0) * _fastest_lap_s(race)
    length = f"race.duration is {clock(race_s)}"
    if not timed:
        length = f"race.laps = {race.event.laps} takes over {clock(race_s)}"
    if count == 1 and not drivers.min_rest and turn_s and turn_s < race_s:
        yield (
            f"drivers.max_at_a_time ends the turn of the one driver in drivers.names after "
            f"{clock(turn_s)}, but {length}; name another driver, or give drivers.min_rest"
        )
    stints = math.inf if rules.max_stops is None else rules.max_stops + 1
    with_stops = f"and rules.max_stops = {rules.max_stops}"
    for limit_s, times, keys in (
        (rules.max_stint, stints, f"rules.max_stint {with_stops}"),
        (turn_s, stints, f"drivers.max_at_a_time {with_stops}"),
        (drivers.max_total, count, f"drivers.max_total and the {count} in drivers.names"),
        (drivers.max_total, stints, f"drivers.max_total {with_stops}"),
    ):
        driving_s = limit_s * times if limit_s else math.inf
        if driving_s < race_s and driving_s + timed * _most_standing_s(race, driving_s) < race_s:
            yield (
                f"{keys} allow {clock(driving_s)} of driving, but {length}"
                f"{', and the stops cannot fill the rest' * timed}; raise one of them"
            )


def _too_much_driving(race: Race) -> Iterator[str]:
    rules, drivers, count = race.rules, race.drivers, len(race.drivers.names)
    if not drivers.min_total:
        return
    asked = f"drivers.min_total ({clock(drivers.min_total)}) for the {count} in drivers.names"
    if count * drivers.min_total > _latest_finish_s(race):
        yield (
            f"{asked} adds up to {clock(count * drivers.min_total)}, but race.duration is "
            f"{clock(race.event.duration)}; lower it"
        )
    longest_s, key = _longest_stint(race)
    each = max(math.ceil(drivers.min_total / longest_s), 1)
    stops = count * each - 1
    needs = f"{asked}{f', with {key},' * (each > 1)} needs {stops} stop{'s' * (stops != 1)}"
    if rules.max_stops is not None and stops > rules.max_stops:
        yield f"{needs}, but rules.max_stops = {rules.max_stops}; change one of them"
    if race.event.finish == "laps" and stops >= (race.event.laps or 0):
        yield f"{needs}, but race.laps = {race.event.laps}; change one of them"


def _windows(race: Race) -> Iterator[str]:
    rules, event, lap_s = race.rules, race.event, _fastest_lap_s(race)
    owed, end_s = f"rules.min_stops = {rules.min_stops}", _latest_finish_s(race)
    if rules.window_soe_pct:
        floor_pct, top_pct = race.car.battery.floor_pct + race.reserve.soe_pct, 100
        if rules.window_soe_pct[1] < floor_pct or rules.window_soe_pct[0] >= top_pct:
            yield (
                f"rules.window_soe_pct lies outside the {floor_pct:.1f} to {top_pct} % at which "
                f"the car can reach the box, so no stop counts for {owed}; give it in per cent"
            )
    opens_s, closes_s = rules.window_time or (0, end_s)
    if opens_s > end_s:
        yield (
            f"rules.window_time opens at {clock(opens_s)}, but race.duration is "
            f"{clock(event.duration)}, so no stop counts for {owed}; move the window"
        )
    if not (keys := _given("rules", rules, "window_laps", "window_time")):
        return
    first, last = rules.window_laps or (1, math.inf)
    longest_s, key = _longest_stint(race)
    if rules.max_stops == rules.min_stops and longest_s < max(opens_s, (first - 1) * lap_s):
        yield (
            f"{key} calls for a stop by {clock(longest_s)}, but with {owed} and rules.max_stops = "
            f"{rules.max_stops} every stop must lie inside {keys}; change one of them"
        )
    last = min(last, closes_s / lap_s, (event.laps or 0) - 1 if event.finish == "laps" else last)
    room = min(last - max(first, 1), (closes_s - opens_s) / (lap_s + race.shortest_stop_s)) + 1
    if room < rules.min_stops:
        length = f"race.laps = {event.laps}" if event.finish == "laps" else "race.duration"
        yield (
            f"{owed}, but at one stop a lap there is room for {max(math.floor(room), 0)} inside "
            f"{keys} and {length}; widen or move the window"
        )


def _longest_stint(race: Race) -> tuple[float, str]:
    return min(
        (race.rules.max_stint or math.inf, "rules.max_stint"),
        (race.drivers.max_at_a_time or math.inf, "drivers.max_at_a_time"),
    )


def _fastest_lap_s(race: Race) -> float:
    """At the speed at which drag alone takes all the motor's power."""
    car = race.car
    speed = (2e3 * car.motor.power_kw / (car.air_density_kg_per_m3 * car.drag_area_m2)) ** (1 / 3)
    return float(race.track.length / speed)


def _latest_finish_s(race: Race) -> float:
    if race.event.finish == "laps":
        return math.inf
    slowest_lap_s = race.track.length / (MIN_CAUTION_KPH * KPH)
    return race.event.duration + _LAPS_AFTER_EXPIRY[race.event.finish] * slowest_lap_s


def _most_standing_s(race: Race, driving_s: float) -> float:
    """For a car that draws its peak power throughout, and charges a hot pack from empty."""
    car, battery, rules, drivers = race.car, race.car.battery, race.rules, race.drivers
    max_stops = math.inf if rules.max_stops is None else rules.max_stops
    energy = 1e3 * (car.motor.power_kw + car.auxiliary_kw) * driving_s
    fills = energy / (battery.capacity - battery.floor)
    stops = max(fills, energy / (KWH * (rules.max_charge_kwh or math.inf)))
    stops += rules.min_stops + len(drivers.names)
    stops += sum(driving_s / s for s in (rules.max_stint, drivers.max_at_a_time) if s)
    curve = ChargeCurve(car, race.swap.charge_kw or race.charger.limit_kw)
    fill_s = float(curve.time(0.0, battery.capacity, battery.limit_c))
    stand_s = max(race.shortest_stop_s, drivers.change, drivers.min_rest)
    return min(math.ceil(fills), max_stops) * fill_s + min(stops, max_stops) * stand_s


def _given(table: str, section: Section, *names: str) -> str:
    """Those of the keys that are not at their defaults, as words in a sentence."""
    fields = type(section).model_fields
    given = (name for name in names if getattr(section, name) != fields[name].default)
    return " and ".join(f"{table}.{name}" for name in given)
