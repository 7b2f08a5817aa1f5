"""Reads the race file, and the car and track files that it names."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from strategist.files.checks import conflicts
from strategist.files.paths import bundled
from strategist.files.rule_checks import idle_rules
from strategist.files.settings import Origin, Settings, read_model, resolve_path
from strategist.files.toml_file import encoding_notes, read_toml_of
from strategist.files.track.options import TrackTable
from strategist.files.track_file import read_circuit
from strategist.model.car import Car
from strategist.model.errors import InputError
from strategist.model.race import (
    Charger,
    Drivers,
    Event,
    Flags,
    Race,
    Reserve,
    Rules,
    Start,
    Swap,
    Timing,
)
from strategist.model.section import Section
from strategist.model.track import PitLane
from telemetry.messages.channels import Channels
from telemetry.mqtt.endpoint import BrokerSettings

_CAR_FILE = ("car", "file")


class _RaceTables(Section):
    """The tables that become the fields of a `Race`."""

    race: Event = Event()
    car: Car
    pit: PitLane = PitLane()
    charger: Charger = Charger()
    rules: Rules = Rules()
    swap: Swap = Swap()
    drivers: Drivers = Drivers()
    reserve: Reserve = Reserve()
    start: Start = Start()
    flags: Flags = Flags()
    timing: Timing = Timing()

    def race_fields(self) -> dict[str, Any]:
        return {_field(table): getattr(self, table) for table in _RaceTables.model_fields}


class Tables(_RaceTables):
    """Every table of a race file, with the car file's keys under `car`."""

    track: TrackTable
    mqtt: BrokerSettings = BrokerSettings()
    channels: Channels = Channels()


@dataclass(frozen=True, eq=False)
class RaceFile:
    race: Race
    mqtt: BrokerSettings
    channels: Channels
    notes: tuple[str, ...] = ()
    """What a user should know about how the files were read, the track's notes included."""
    path: Path = Path()
    car_path: Path | None = None
    """None where the whole car stands in the race file."""


def read_race_file(path: Path | str | None = None, overrides: Sequence[str] = ()) -> RaceFile:
    """Reads `path`, or the bundled example, with `KEY=VALUE` overrides."""
    settings, path, car_path = _layered_settings(path, overrides)
    tables = settings.build()
    if not tables.track.file.exists():
        raise settings.refusal(_missing("track.file", tables.track.file))
    circuit = read_circuit(tables.track.file, tables.track)
    if circuit.pit:
        settings.add_defaults({"pit": circuit.pit}, Origin(f"{tables.track.file}, by its marks"))
        tables = settings.build()
    race = _checked(Race(track=circuit.track, **tables.race_fields()), settings)

    notes = [*settings.notes, *circuit.track.notes, *idle_rules(race)]
    if race.event.laps and race.event.finish != "laps":
        notes.append('race.laps is not used unless race.finish is "laps".')
    return RaceFile(race, tables.mqtt, tables.channels, tuple(notes), path, car_path)


def read_tables(path: Path | None = None, overrides: Sequence[str] = ()) -> Tables:
    """The race file's tables, without reading its track."""
    return _layered_settings(path, overrides)[0].build()


def read_car_file(path: Path) -> Car:
    return read_model(Car, "car", path)


def with_overrides(race: Race, overrides: Sequence[str], option: str = "--set") -> Race:
    """The same race on the same track, with `KEY=VALUE` overrides that came from `option`."""
    settings = Settings(_RaceTables, Origin(option))
    tables = {table: getattr(race, _field(table)) for table in _RaceTables.model_fields}
    settings.add({table: part.model_dump() for table, part in tables.items()}, Origin(option))
    for assignment in overrides:
        key = settings.override(assignment, option)
        if key == _CAR_FILE or key[0] in Tables.model_fields.keys() - tables.keys():
            raise InputError(
                f"{option} cannot change {assignment.partition('=')[0]}; "
                f"it takes single keys of {', '.join(tables)}"
            )
    fields = settings.build().race_fields()
    changed = {name: part for name, part in fields.items() if part != getattr(race, name)}
    return _checked(replace(race, **changed), settings)


def _field(table: str) -> str:
    return "event" if table == "race" else table


def _layered_settings(
    path: Path | str | None, overrides: Sequence[str]
) -> tuple[Settings[Tables], Path, Path | None]:
    """In rising precedence: the flags' defaults, the car file, the race file, the overrides.

    Also gives the race file and the car file that were read.
    """
    path = Path(path or bundled("configs/race.toml"))
    if path.is_dir():
        path /= "race.toml"
    main = Origin(str(path), path.parent)
    settings = Settings(Tables, main)
    settings.add(read_toml_of("race", path), main)
    settings.notes += encoding_notes(path)
    for assignment in overrides:
        settings.override(assignment, "--set")

    name, origin = settings.pop(_CAR_FILE) or (None, main)
    car_path = None if name is None else resolve_path(str(name), origin)
    if car_path:
        if not car_path.exists():
            raise InputError(f"{origin.label}: {_missing('car.file', car_path)}")
        settings.add_defaults(read_toml_of("car", car_path), Origin(str(car_path), prefix=("car",)))
        settings.notes += encoding_notes(car_path)
    elif ("car", "mass_kg") not in settings:
        raise InputError(f'{path}: car.file is missing; add file = "car.toml" under [car]')
    settings.add_defaults({"flags": Flags().model_dump()}, main)
    return settings, path, car_path


def _checked(race: Race, settings: Settings[Any]) -> Race:
    if conflict := next(conflicts(race), None):
        raise settings.refusal(conflict)
    return race


def _missing(key: str, path: Path) -> str:
    siblings = [other.name for other in path.parent.glob("*")]
    remedy = "a path in a file is relative to that file, and one in --set to the working directory"
    if close := difflib.get_close_matches(path.name, siblings, 1, 0.8):
        remedy = f"did you mean {close[0]}?"
    return f"{key} names {path}, which does not exist; {remedy}"
