"""What every `pitwall fit` shares: its options, and printing, plotting and saving the result."""

import argparse
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from strategist.cli import options
from strategist.model.errors import InputError

if TYPE_CHECKING:
    from strategist.files.race_file import RaceFile
    from strategist.fit.result import Fit


def add_fit(
    fits: options.Commands,
    name: str,
    summary: str,
    example: str,
    run: options.Handler,
    files_help: str = "CSV files",
) -> argparse.ArgumentParser:
    parser = options.add_command(fits, name, summary, f"pitwall fit {name} {example}", run)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help=files_help)
    parser.add_argument(
        "--channel",
        action="append",
        default=[],
        metavar="NAME=COLUMN[:UNIT]",
        help="name a column that is not recognised; repeatable",
    )
    text = "put the values in the car file of --race, keeping its comments and the old values"
    parser.add_argument("--write", action="store_true", help=text)
    options.add_plot(parser, "the fit and its data")
    options.add_json(parser)
    parser.set_defaults(set=[])
    return parser


def race_file(args: argparse.Namespace) -> "RaceFile | None":
    """The file of `--race`. Fails now, before a long fit, if `--write` could not save to it."""
    from strategist.files.car_writer import check_writable

    if args.write and not args.race:
        raise InputError("--write needs --race, the race file that names the car")
    file = options.load(args) if args.race else None
    if file and args.write:
        check_writable(file)
    return file


def print_fits(
    args: argparse.Namespace,
    fits: Sequence["Fit"],
    notes: Sequence[str],
    prefix: str = "",
    more_json: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Gives the values by their `--set` keys, which start with `prefix`."""
    options.print_notes(notes)
    toml = "\n\n".join(fit.toml() for fit in fits)
    values = {
        ".".join(filter(None, (prefix, fit.table, key))): value
        for fit in fits
        for key, value in fit.values.items()
    }
    if args.json:
        fields = {"fits": [fit.json() for fit in fits], "toml": toml, "notes": notes}
        print(json.dumps({"set": values, **fields, **(more_json or {})}))
    else:
        print(toml)
    return values


def show(
    args: argparse.Namespace,
    file: "RaceFile | None",
    fits: Sequence["Fit"],
    notes: Sequence[str],
    more_json: Mapping[str, Any] | None = None,
) -> None:
    """Prints, plots and saves keys of the car file."""
    values = print_fits(args, fits, notes, "car", more_json)
    if args.plot:
        from strategist.report.fit_plot import plot_fit

        with options.writing(args.plot):
            plot_fit([chart for fit in fits for chart in fit.charts], args.plot)
    if file and args.write:
        from strategist.files.car_writer import write_car
        from strategist.files.settings import override_key

        saved = [f"wrote the fitted values to {path}" for path in write_car(file, values)]
        given = set(map(override_key, args.set)) - values.keys()
        saved += [
            f"they hold with {key} as given here, which is not saved"
            for key in sorted(given)
            if key.startswith(("car.", "track."))
        ]
        options.print_notes(saved or ["the files already hold these values"])
