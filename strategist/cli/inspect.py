"""`pitwall inspect`: what a file was read as."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.cli import options
from strategist.model.errors import InputError

if TYPE_CHECKING:
    from strategist.files.inspection import Facts
    from strategist.files.track_file import Circuit


def register(commands: options.Commands) -> None:
    summary = "say what a track, log, timing, race or car file was read as"
    example = "pitwall inspect circuit.geojson --set track.width_m=10 --plot circuit.png"
    parser = options.add_command(commands, "inspect", summary, example, run)
    parser.add_argument("file", type=Path, metavar="FILE")
    parser.add_argument("--car", metavar="NUMBER", help="a timing file's car (default: the leader)")
    options.add_plot(parser, "the track")
    options.add_race(parser, "--race")
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    facts = _read(args)
    options.print_notes(facts.get("notes", ()))
    if args.json:
        print(json.dumps(facts, allow_nan=False))
    else:
        from strategist.report.inspect_output import print_facts

        print_facts(facts)


def _read(args: argparse.Namespace) -> "Facts":
    from strategist.files import inspection
    from strategist.files.race_file import read_car_file, read_race_file, read_tables
    from strategist.files.settings import override_key
    from strategist.files.track_file import read_circuit

    kind = inspection.file_kind(args.file)
    # A log with positions is read as a track if --plot or a track option is given.
    track_option = any(override_key(text).startswith("track.") for text in args.set)
    if kind == "log" and (args.plot or track_option):
        kind = "track"
    if args.plot and kind not in ("track", "race"):
        raise InputError(f"--plot draws a track, and {args.file} is a {kind} file; leave it out")
    tables = read_tables(args.file if kind == "race" else args.race, args.set)
    match kind:
        case "race":
            loaded = read_race_file(args.file, args.set)
            if args.plot:
                _plot(read_circuit(tables.track.file, tables.track), args.plot)
            return inspection.race_facts(loaded.race) | {"notes": list(loaded.notes)}
        case "track":
            circuit = read_circuit(args.file, tables.track)
            if args.plot:
                _plot(circuit, args.plot)
            return inspection.track_facts(circuit)
        case "car":
            return inspection.car_facts(read_car_file(args.file))
        case "timing":
            return inspection.timing_facts(args.file, args.car, tables.timing)
        case "recording":
            return inspection.recording_facts(args.file, args.car, tables.timing)
        case "log":
            return inspection.log_facts(args.file, tables.channels)
        case "journal":
            return inspection.journal_facts(args.file)


def _plot(circuit: "Circuit", path: Path) -> None:
    from strategist.report.track_plot import plot_track

    with options.writing(path):
        plot_track(circuit, path)
