"""Consistency checks across the race, car and track files, which no single table can make."""

from collections.abc import Iterator

from strategist.files.rule_checks import rule_conflicts
from strategist.model.race import Race
from telemetry.errors import ReadError
from telemetry.timing.rmonitor.address import parse_source

_MIN_USABLE_PCT = 10.0
_MIN_HEADROOM_K = 3.0


def conflicts(race: Race) -> Iterator[str]:
    """An error message for each set of keys that contradict one another."""
    yield from _pit_lane(race)
    yield from _energy(race)
    yield from _temperatures(race)
    yield from rule_conflicts(race)
    yield from _timing(race)


def _pit_lane(race: Race) -> Iterator[str]:
    pit, lap = race.pit, race.track.length
    lane = pit.before_box_m + pit.after_box_m
    if lane >= lap:
        yield (
            f"pit.before_box_m and pit.after_box_m make a pit lane of {lane:.0f} m, but the lap "
            f"of track.file is only {lap:.0f} m; shorten them"
        )
    if abs(pit.box_m) > lap / 2:
        yield (
            f"pit.box_m = {pit.box_m:g} is over half the lap of track.file ({lap:.0f} m); "
            "measure it the short way from the timing line, negative before the line"
        )


def _energy(race: Race) -> Iterator[str]:
    battery, start_pct = race.car.battery, race.start.soe_pct
    floor_pct = battery.floor_pct + race.reserve.soe_pct
    if floor_pct > 100 - _MIN_USABLE_PCT:
        yield (
            f"car.battery.floor_kwh and reserve.soe_pct leave only {100 - floor_pct:.0f} % of "
            "car.battery.capacity_kwh to race on; lower one of them"
        )
    if start_pct <= floor_pct:
        yield (
            f"start.soe_pct = {start_pct:g} is not above the floor of {floor_pct:.1f} % "
            "(car.battery.floor_kwh plus reserve.soe_pct); give a higher charge, in per cent"
        )


def _temperatures(race: Race) -> Iterator[str]:
    for name, part, reserve_k, start_c in (
        ("motor", race.car.motor, race.reserve.motor_k, race.start.motor_c),
        ("battery", race.car.battery, race.reserve.battery_k, race.start.battery_c),
    ):
        if part.limit_c - reserve_k < part.coolant_c + _MIN_HEADROOM_K:
            yield (
                f"reserve.{name}_k = {reserve_k:g} leaves under {_MIN_HEADROOM_K:g} K between "
                f"car.{name}.coolant_c ({part.coolant_c:g}) and car.{name}.limit_c "
                f"({part.limit_c:g}); lower the reserve"
            )
        if start_c is not None and start_c > part.limit_c:
            yield (
                f"start.{name}_c = {start_c:g} is above car.{name}.limit_c ({part.limit_c:g}); "
                "give a lower temperature, in °C"
            )


def _timing(race: Race) -> Iterator[str]:
    try:
        if race.timing.source is not None:
            parse_source(race.timing.source)
    except ReadError as error:
        yield f"timing.source cannot be used: {error}"
