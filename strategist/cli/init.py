"""`pitwall init`: the files of the example, or of a class of car, to edit."""

import argparse
import os
import shlex
from pathlib import Path

from strategist.cli import options
from strategist.model.errors import InputError

CLASSES = ("road", "touring", "prototype", "single-seater", "student", "kart")

# The name that each is written under, its bundled source, and what it is for.
_FILES = (
    ("race.toml", "configs/race.toml", "length, rules, pit lane, reserves, broker and channels"),
    ("car.toml", "configs/car.toml", "body, motor, battery and charging"),
    ("track.toml", "data/zandvoort.toml", "a list of corners; or name a CSV, GPX or GeoJSON file"),
    ("server/mosquitto.conf", "configs/mosquitto.conf", "a broker for race day"),
    ("server/mosquitto.acl", "configs/mosquitto.acl", "who may publish and read what"),
    ("server/pitwall@.service", "configs/pitwall@.service", "the daemon under systemd"),
)


def register(commands: options.Commands) -> None:
    example = "pitwall init my-race --class road --mass 1850 --power 250 --capacity 60"
    parser = options.add_command(commands, "init", "write commented files to edit", example, run)
    parser.add_argument("directory", type=Path, metavar="DIR", help="made if it does not exist")
    text = "a typical car, track and rules of this class (default: the example race)"
    parser.add_argument("--class", dest="car_class", choices=CLASSES, help=text)
    sheet = parser.add_argument_group("from the data sheet; the class's other values scale to them")
    for flag, unit, low, high, text in (
        ("--mass", "KG", 50, 10_000, "with the driver"),
        ("--power", "KW", 1, 2500, "peak, of all the motors together"),
        ("--capacity", "KWH", 0.5, 500, "the battery's usable energy"),
        ("--charge-power", "KW", 0.5, 5000, "the most that the battery accepts"),
    ):
        sheet.add_argument(flag, type=options.within(low, high), metavar=unit, help=text)
    sheet.add_argument("--drive", choices=["rear", "front", "all"], help="the driven wheels")


def run(args: argparse.Namespace) -> None:
    directory: Path = args.directory
    if taken := [name for name, _, _ in _FILES if os.path.lexists(directory / name)]:
        raise InputError(
            f"{directory} already has {', '.join(taken)}, so nothing was written; "
            "name another directory, or move them away"
        )
    texts = _texts(args)
    with options.writing(directory):
        (directory / "server").mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            with (directory / name).open("x", encoding="utf-8") as file:
                file.write(text)
    print(f"Wrote to {directory}:")
    for name, _, purpose in _FILES:
        print(f"  {name:<25}{purpose}")
    race = shlex.quote((directory / "race.toml").as_posix())
    if args.car_class:
        print(
            "The values are typical of the class, not measured. Check those at the top of car.toml"
        )
        print("against your data sheet, put in your track and rules, and fit the car to your laps:")
        print(f"  pitwall fit laps laps.csv --race {race} --write")
    else:
        print(f"Edit them, then run: pitwall plan {race}")


def _texts(args: argparse.Namespace) -> dict[str, str]:
    from strategist.files.car_classes import DataSheet, class_files
    from strategist.files.paths import bundled

    sheet = DataSheet(args.mass, args.power, args.capacity, args.charge_power, args.drive)
    texts = {name: bundled(source).read_text(encoding="utf-8") for name, source, _ in _FILES}
    if args.car_class:
        return texts | class_files(args.car_class, sheet)
    if sheet != DataSheet():
        raise InputError(f"values from the data sheet need --class, one of {', '.join(CLASSES)}")
    return texts | {"race.toml": texts["race.toml"].replace("../data/zandvoort.toml", "track.toml")}
