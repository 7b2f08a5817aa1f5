"""`pitwall fit`: keys of the car file from a team's own data, and flags from a series' timing."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.cli import fit_laps, options
from strategist.cli.fit_output import add_fit, print_fits, race_file, show
from strategist.model.errors import InputError
from telemetry.limits import MAX_C, MIN_C

if TYPE_CHECKING:
    from strategist.files.race_file import RaceFile
    from strategist.model.car import Car
    from telemetry.logs.export import Log
    from telemetry.tables.columns import Columns, Quantities


def register(commands: options.Commands) -> None:
    summary = "fit the car or the flags to data, and print them as TOML"
    parser = commands.add_parser(
        "fit", help=summary, description=summary, epilog="example: pitwall fit laps laps.csv"
    )
    fits = parser.add_subparsers(title="fits", metavar="FIT", required=True)
    fit_laps.register(fits)

    summary = "fit the motor's loss to a loss or efficiency map"
    example = "map.csv --gear-ratio 6.2 --wheel-radius 0.35"
    motor = add_fit(fits, "motor", summary, example, _motor)
    text = "turns of the motor for one of the wheel"
    motor.add_argument("--gear-ratio", type=options.within(0.1, 100), metavar="RATIO", help=text)
    text = "rolling radius"
    motor.add_argument("--wheel-radius", type=options.within(0.05, 1), metavar="METRES", help=text)
    text = "how many such motors the car has (default: 1)"
    count = options.within(1, 16, int)
    motor.add_argument("--motors", type=count, default=1, metavar="N", help=text)

    summary = "fit short-circuit power to open-circuit voltage and resistance"
    example = "cell.csv --cells 3240"
    battery = add_fit(fits, "battery", summary, example, _battery)
    text = "how many of the measured cell or module the pack has (series times parallel)"
    battery.add_argument("--cells", type=options.within(1, 100_000, int), metavar="N", help=text)

    for parser in (motor, battery):
        parser.add_argument("--race", type=Path, help="race file whose car --write changes")

    summary = "fit heat capacity and cooling of motor and battery to logs"
    example = "stint.csv --race race.toml --motor-coolant 55"
    thermal = add_fit(fits, "thermal", summary, example, _thermal)
    text = "race file whose car gives the losses and whose [channels] name the columns"
    thermal.add_argument("--race", type=Path, help=text)
    celsius = options.within(MIN_C, MAX_C)
    for part in ("motor", "battery"):
        text = f"temperature of the {part}'s coolant during the log (default: fitted)"
        thermal.add_argument(f"--{part}-coolant", type=celsius, metavar="CELSIUS", help=text)
    text = "time in the log from which a fit to what came before is tested (default: after 60 %%)"
    thermal.add_argument("--predict-from", type=options.duration, metavar="TIME", help=text)

    summary = "fit road load and drivetrain efficiency to logs of speed and power"
    drive = add_fit(fits, "drive", summary, "stint.csv --mass 920", _drive)
    text = "mass with the driver (default: that of the car of --race)"
    drive.add_argument("--mass", type=options.within(50, 10_000), metavar="KG", help=text)
    text = "race file whose car keeps its motor's losses and whose [channels] name the columns"
    drive.add_argument("--race", type=Path, help=text)

    summary = "fit the charging curve to logs of a charge"
    charging = add_fit(fits, "charging", summary, "charge.csv", _charging)
    text = "the pack's capacity, for a log with no power (default: that of the car of --race)"
    charging.add_argument("--capacity", type=options.within(0.5, 500), metavar="KWH", help=text)
    text = "race file whose car gives the battery's losses and whose [channels] name the columns"
    charging.add_argument("--race", type=Path, help=text)

    summary = "fit the race file's [flags] to a series' lap timing"
    example = "pitwall fit cautions sebring.csv watkins-glen.csv"
    cautions = options.add_command(fits, "cautions", summary, example, _cautions)
    text = "lap timing in Al Kamel's layout, a file for each race"
    cautions.add_argument("files", nargs="+", type=Path, metavar="TIMING", help=text)
    options.add_race(cautions, "--race")
    options.add_json(cautions)


def _motor(args: argparse.Namespace) -> None:
    import numpy as np

    from strategist.fit.data import open_files
    from strategist.fit.motor import fit_motor
    from strategist.fit.motor_map import QUANTITIES, Gearing, read_map

    files = open_files(args.files, QUANTITIES, args.channel)
    gearing = Gearing(args.gear_ratio, args.wheel_radius, args.motors)
    show(
        args,
        race_file(args),
        [fit_motor(np.vstack([read_map(columns, gearing) for columns in files]))],
        _notes(files),
    )


def _battery(args: argparse.Namespace) -> None:
    from strategist.fit.battery import QUANTITIES, fit_battery, read_points
    from strategist.fit.data import open_files

    files = open_files(args.files, QUANTITIES, args.channel)
    show(args, race_file(args), [fit_battery(read_points(files, args.cells))], _notes(files))


def _thermal(args: argparse.Namespace) -> None:
    from strategist.fit.heat import QUANTITIES
    from strategist.fit.logs import fit_logs

    logs, file, car = _open_logs(args, QUANTITIES)
    fits, problems = fit_logs(
        logs, car, {"motor": args.motor_coolant, "battery": args.battery_coolant}, args.predict_from
    )
    show(args, file, fits, [*_notes(log.columns for log in logs), *problems])


def _drive(args: argparse.Namespace) -> None:
    from strategist.fit.drive import fit_drive
    from strategist.fit.motion import read_motion
    from strategist.fit.power import QUANTITIES

    if not (args.mass or args.race):
        raise InputError("give the car's mass with its driver, as --mass KG, or its --race file")
    logs, file, car = _open_logs(args, QUANTITIES)
    mass_kg = car.mass_kg if car and not args.mass else args.mass
    if car and mass_kg != car.mass_kg:
        args.set = [f"car.mass_kg={mass_kg}"]
    fits = fit_drive(read_motion(logs, mass_kg), mass_kg, car)
    show(args, file, fits, _notes(log.columns for log in logs))


def _charging(args: argparse.Namespace) -> None:
    from strategist.fit.charges import QUANTITIES, read_charges
    from strategist.fit.charging import fit_charging

    logs, file, car = _open_logs(args, QUANTITIES)
    battery = car.battery if car else None
    capacity_kwh = args.capacity or (battery.capacity_kwh if battery else None)
    charges = [charge for log in logs for charge in read_charges(log, capacity_kwh)]
    fits = [fit_charging(charges, capacity_kwh, battery)]
    show(args, file, fits, _notes(log.columns for log in logs))


def _cautions(args: argparse.Namespace) -> None:
    from strategist.files.race_file import read_tables
    from strategist.fit.cautions import fit_cautions
    from telemetry.timing.al_kamel import read_timing

    if toml := [path for path in args.files if path.suffix.lower() == ".toml"]:
        raise InputError(f"{toml[0]} is not lap timing; give a race file as --race {toml[0]}")
    fcy = read_tables(args.race, args.set).timing.fcy
    races = [read_timing(path, fcy) for path in dict.fromkeys(args.files)]
    notes = [f"{race.path.name}: {note}" for race in races for note in race.notes]
    notes += [f"{race.path.name}: it has no cautions" for race in races if not race.cautions]
    print_fits(args, fit_cautions(races), notes)


def _open_logs(
    args: argparse.Namespace, quantities: "Quantities"
) -> tuple[list["Log"], "RaceFile | None", "Car | None"]:
    from strategist.fit.data import open_files
    from telemetry.logs.export import LIMIT_MB, as_log
    from telemetry.messages.channels import Channels

    # The example car's losses would be a wrong guess for anybody's own, so there is no default.
    file = race_file(args)
    channels = file.channels if file else Channels()
    files = open_files(args.files, quantities, args.channel, channels.signals(), LIMIT_MB)
    logs = [as_log(columns, channels.start) for columns in files]
    return logs, file, file.race.car if file else None


def _notes(files: Iterable["Columns"]) -> list[str]:
    return [f"{columns.table.path.name}: {note}" for columns in files for note in columns.notes]
