"""`pitwall fit`: keys of the car file from a team's own data."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.cli import options

if TYPE_CHECKING:
    from strategist.fit.result import Fit
    from telemetry.tables.columns import Columns


def register(commands: options.Commands) -> None:
    summary = "fit car parameters to data, and print them as TOML"
    parser = commands.add_parser(
        "fit", help=summary, description=summary, epilog="example: pitwall fit thermal stint.csv"
    )
    fits = parser.add_subparsers(title="fits", metavar="motor|battery|thermal", required=True)

    summary = "fit the motor's loss to a loss or efficiency map"
    example = "map.csv --gear-ratio 6.2 --wheel-radius 0.35"
    motor = _add_fit(fits, "motor", summary, example, _motor)
    text = "turns of the motor for one of the wheel"
    motor.add_argument("--gear-ratio", type=options.within(0.1, 100), metavar="RATIO", help=text)
    text = "rolling radius"
    motor.add_argument("--wheel-radius", type=options.within(0.05, 1), metavar="METRES", help=text)
    text = "how many such motors the car has (default: 1)"
    count = options.within(1, 16, int)
    motor.add_argument("--motors", type=count, default=1, metavar="N", help=text)

    summary = "fit short-circuit power to open-circuit voltage and resistance"
    example = "cell.csv --cells 3240"
    battery = _add_fit(fits, "battery", summary, example, _battery)
    text = "how many of the measured cell or module the pack has (series times parallel)"
    battery.add_argument("--cells", type=options.within(1, 100_000, int), metavar="N", help=text)

    summary = "fit heat capacity and cooling of motor and battery to logs"
    example = "stint.csv --race race.toml --motor-coolant 55"
    thermal = _add_fit(fits, "thermal", summary, example, _thermal)
    text = "race file whose car gives the losses and whose [channels] name the columns"
    thermal.add_argument("--race", type=Path, help=text)
    celsius = options.within(-50, 260)
    for part in ("motor", "battery"):
        text = f"temperature of the {part}'s coolant during the log (default: fitted)"
        thermal.add_argument(f"--{part}-coolant", type=celsius, metavar="CELSIUS", help=text)


def _add_fit(
    fits: options.Commands, name: str, summary: str, example: str, run: options.Handler
) -> argparse.ArgumentParser:
    parser = options.add_command(fits, name, summary, f"pitwall fit {name} {example}", run)
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="CSV files")
    parser.add_argument(
        "--channel",
        action="append",
        default=[],
        metavar="NAME=COLUMN[:UNIT]",
        help="name a column that is not recognised; repeatable",
    )
    options.add_plot(parser, "the fit and its data")
    options.add_json(parser)
    return parser


def _motor(args: argparse.Namespace) -> None:
    import numpy as np

    from strategist.fit.data import open_files
    from strategist.fit.motor import fit_motor
    from strategist.fit.motor_map import QUANTITIES, Gearing, read_map

    files = open_files(args.files, QUANTITIES, args.channel)
    gearing = Gearing(args.gear_ratio, args.wheel_radius, args.motors)
    _show(args, files, [fit_motor(np.vstack([read_map(columns, gearing) for columns in files]))])


def _battery(args: argparse.Namespace) -> None:
    from strategist.fit.battery import QUANTITIES, fit_battery, read_points
    from strategist.fit.data import open_files

    files = open_files(args.files, QUANTITIES, args.channel)
    _show(args, files, [fit_battery(read_points(files, args.cells))])


def _thermal(args: argparse.Namespace) -> None:
    from strategist.files.race_file import read_race_file
    from strategist.fit.data import open_files
    from strategist.fit.heat import QUANTITIES
    from strategist.fit.logs import fit_logs
    from telemetry.logs.export import LIMIT_MB, as_log
    from telemetry.messages.channels import Channels

    # The example car's losses would be a wrong guess for anybody's own, so there is no default.
    loaded = read_race_file(args.race) if args.race else None
    channels = loaded.channels if loaded else Channels()
    files = open_files(args.files, QUANTITIES, args.channel, channels.signals(), LIMIT_MB)
    fits, problems = fit_logs(
        [as_log(columns, channels.start) for columns in files],
        loaded.race.car if loaded else None,
        {"motor": args.motor_coolant, "battery": args.battery_coolant},
    )
    _show(args, files, fits, *problems)


def _show(args: argparse.Namespace, files: list["Columns"], fits: list["Fit"], *extra: str) -> None:
    notes = [f"{columns.table.path.name}: {note}" for columns in files for note in columns.notes]
    notes += extra
    options.print_notes(notes)
    toml = "\n\n".join(fit.toml() for fit in fits)
    if args.json:
        print(json.dumps({"fits": [fit.json() for fit in fits], "toml": toml, "notes": notes}))
    else:
        print(toml)
    if args.plot:
        from strategist.report.fit_plot import plot_fit

        with options.writing(args.plot):
            plot_fit([chart for fit in fits for chart in fit.charts], args.plot)
