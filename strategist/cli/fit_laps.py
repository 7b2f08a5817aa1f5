"""`pitwall fit laps`: the car's grip, drag and efficiency from its practice laps."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.cli import fit_output, options
from strategist.model.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from strategist.files.race_file import RaceFile

KEEPABLE = ("grip", "drag", "downforce", "rolling", "regeneration", "efficiency")


def register(fits: options.Commands) -> None:
    summary = "fit grip, drag and efficiency to lap times and the energy that each lap used"
    text = "a table of laps, a logger's export or a journal"
    parser = fit_output.add_fit(
        fits, "laps", summary, "laps.csv --race race.toml --write", run, text
    )
    options.add_race(parser, "--race")
    text = "leave this as the car file has it; repeatable"
    parser.add_argument("--keep", action="append", default=[], choices=KEEPABLE, help=text)


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from strategist.fit.laps.practice import fit_practice
    from strategist.report.lap_tables import lap_rows, print_practice

    file = fit_output.race_file(args) or options.load(args)
    read = [_read(path, file, args.channel) for path in args.files]
    laps = pd.concat([laps for laps, _ in read])
    try:
        with options.progress_bar("Fitting the car") as progress:
            practice = fit_practice(file.race, laps, args.keep, progress)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, args.files))}: {error}") from error
    if not args.json:
        print_practice(practice.laps)
    notes = [note for _, notes in read for note in notes]
    fit_output.show(args, file, [practice.fit], notes, {"laps": lap_rows(practice.laps)})


def _read(path: Path, file: "RaceFile", named: list[str]) -> tuple["pd.DataFrame", list[str]]:
    from replay.practice import laps_of_recording
    from strategist.fit.data import open_files
    from strategist.fit.laps.table import QUANTITIES, is_lap_table, read_laps
    from telemetry.logs.export import LIMIT_MB
    from telemetry.tables.file_kind import table_kind
    from telemetry.text import is_json, read_head

    columns = None
    if not is_json(read_head(path)) and table_kind(path) != "timing":
        (columns,) = open_files([path], QUANTITIES, named, limit_mb=LIMIT_MB)
    if columns and is_lap_table(columns):
        laps, notes = read_laps(columns, file.race.car), columns.notes
    elif named:
        raise InputError(f"{path} is no table of laps; name a log's columns under [channels]")
    else:
        del columns
        laps, notes = laps_of_recording(path, file)
    return laps, [f"{path.name}: {note}" for note in notes]
