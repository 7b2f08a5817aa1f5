"""`pitwall init`: the example's files, to edit."""

import argparse
import os
import shlex
from pathlib import Path

from strategist.cli import options
from strategist.model.errors import InputError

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
    parser = options.add_command(
        commands, "init", "write commented example files to edit", "pitwall init my-race", run
    )
    parser.add_argument("directory", type=Path, metavar="DIR", help="made if it does not exist")


def run(args: argparse.Namespace) -> None:
    from strategist.files.paths import bundled

    directory: Path = args.directory
    if taken := [name for name, _, _ in _FILES if os.path.lexists(directory / name)]:
        raise InputError(
            f"{directory} already has {', '.join(taken)}, so nothing was written; "
            "name another directory, or move them away"
        )
    with options.writing(directory):
        (directory / "server").mkdir(parents=True, exist_ok=True)
        for name, source, _ in _FILES:
            text = bundled(source).read_text(encoding="utf-8")
            with (directory / name).open("x", encoding="utf-8") as file:
                file.write(text.replace("../data/zandvoort.toml", "track.toml"))
    print(f"Wrote to {directory}:")
    for name, _, purpose in _FILES:
        print(f"  {name:<25}{purpose}")
    print(f"Edit them, then run: pitwall plan {shlex.quote((directory / 'race.toml').as_posix())}")
