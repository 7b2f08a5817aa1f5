"""The typical race, car and track of a class, as the commented files that `pitwall init` writes."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import tomlkit

from strategist.files.paths import bundled
from strategist.files.settings import Origin, Settings
from strategist.files.toml_file import read_toml
from strategist.model.car import Car

_TABLE = re.compile(r"\[([\w.]+)\]")
_ASSIGNMENT = re.compile(r"(?:# )?(?P<key>[\w.]+) = (?P<value>.*?)(?:\s+(?P<comment># .*))?")


@dataclass(frozen=True)
class DataSheet:
    """What a team knows of its car. A value that is None stays the class's."""

    mass_kg: float | None = None
    power_kw: float | None = None
    capacity_kwh: float | None = None
    charge_kw: float | None = None
    drive: str | None = None


def class_files(name: str, sheet: DataSheet) -> dict[str, str]:
    """The text of `race.toml`, `car.toml` and `track.toml`."""
    path = bundled(f"configs/classes/{name}.toml")
    race = read_toml(path)
    car = race.pop("car")
    if "file" in car:
        car = read_toml(path.parent / car.pop("file")) | car
    track, race["track"] = path.parent / race["track"]["file"], {"file": "track.toml"}
    template = bundled("configs/classes/car.template").read_text("utf-8").format(name=name)
    car_text = _filled(template, _scaled(dict(_dotted(car)), sheet))
    _check(name, car_text)
    return {
        "race.toml": _filled(bundled("configs/race.toml").read_text("utf-8"), dict(_dotted(race))),
        "car.toml": car_text,
        "track.toml": track.read_text("utf-8"),
    }


def _check(name: str, car_text: str) -> None:
    settings = Settings(Car, origin := Origin(f"the data sheet is too far from class {name}"))
    table = tomlkit.parse(car_text).unwrap()
    settings.add({key: value for key, value in table.items() if key != "format"}, origin)
    settings.build()


def _scaled(car: dict[str, Any], sheet: DataSheet) -> dict[str, Any]:
    """The class's car with the data sheet's values, and the parts that go with them to scale.

    It launches and regenerates at the class's acceleration, and its motor and battery have the
    class's efficiency and temperatures at the same share of their size.
    """
    given = {
        "mass_kg": sheet.mass_kg,
        "motor.power_kw": sheet.power_kw,
        "battery.capacity_kwh": sheet.capacity_kwh,
    }
    mass, power, pack = ((value or car[key]) / car[key] for key, value in given.items())
    peak_kw = car.get("charging.power_kw") or max(car["charging.table_kw"])
    factors = {
        r"motor\.(regen_)?force_kn": mass,
        r"motor\.(regen_power|heat_capacity|cooling|loss\.constant|loss\.speed2)_.*": power,
        r"motor\.loss\.force2_w_per_n2": power / mass**2,
        r"motor\.inverter_loss_per_w": 1 / power,
        r"battery\.(floor|heat_capacity|cooling)_.*": pack,
        # A small pack behind a strong motor is built of cells of a lower resistance.
        r"battery\.short_circuit_(full|empty)_kw": max(pack, power),
        r"charging\.(power|table)_kw": sheet.charge_kw / peak_kw if sheet.charge_kw else pack,
    }
    scaled = {
        key: _times(value, factor)
        for key, value in car.items()
        for pattern, factor in factors.items()
        if re.fullmatch(pattern, key)
    }
    return car | scaled | {k: v for k, v in (given | {"drive": sheet.drive}).items() if v}


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [_times(item, factor) for item in value]
    return float(f"{value * factor:.3g}")


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _filled(template: str, values: Mapping[str, Any]) -> str:
    """Sets those keys, even where commented out, and drops the keys still marked `?`."""
    lines, table = [], ""
    for line in template.splitlines():
        if header := _TABLE.match(line):
            table = f"{header[1]}."
        elif match := _ASSIGNMENT.fullmatch(line):
            if (value := values.get(table + match["key"])) is not None:
                line = f"{match['key']} = {_written(value)}"
                if match["comment"]:
                    line = f"{line:<{match.start('comment') - 2}}  {match['comment']}"
            elif match["value"] == "?":
                continue
        lines.append(line)
    return "\n".join(lines) + "\n"


def _written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return f"{value:g}" if isinstance(value, float) else tomlkit.item(value).as_string()
