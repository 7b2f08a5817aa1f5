"""Prints the tables of docs/validation.md."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

import numpy as np

from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file
from strategist.stint.lp.regular import regular_boundary
from strategist.stint.ocp.socp import solve_stint
from tests.support import accuracy, paper

Rows = Iterator[tuple[object, ...]]


def paper_times(line: Path | None) -> Rows:
    race = read_race_file().race
    yield "Stints", "Mean error", "Worst error"
    time_s = solve_stint(race, regular_boundary(race, 11, 300)).time_s
    error = _share(time_s / paper.ELEVEN_LAPS_5_MIN_S - 1)
    yield "11 laps, 5 min charge", "", f"{error} ({time_s:.1f} s against 1126 s)"
    for name, lengths in (("even", paper.HELD_OUT_LAPS), ("odd (fitted)", paper.FITTED_LAPS)):
        errors = paper.errors(race, lengths)
        worst = np.abs(errors).argmax()
        at_worst = f"{_share(errors[worst])} ({lengths[worst]} laps)"
        yield f"Final stints, {name}", _share(np.abs(errors).mean(), sign=""), at_worst


def solvers(line: Path | None) -> Rows:
    yield "Limit", "Laps", "Conic", "IPOPT", "Library", "Slack", "Drift: energy", "motor", "battery"
    for limit in accuracy.LIMITED_STINTS:
        found = accuracy.agreement(limit)
        yield (
            limit,
            found.conic.boundary.laps,
            *(f"{s:.3f} s" for s in (found.conic.time_s, found.ipopt.time_s)),
            _share(found.library_s / found.conic.time_s - 1),
            f"{abs(found.conic.slack_s):.3f} s",
            _share(found.drift.energy_share, sign=""),
            *(f"{kelvin:.2f} K" for kelvin in (found.drift.motor_k, found.drift.battery_k)),
        )


def grid(line: Path | None) -> Rows:
    yield "Car", "Track", "Laps", "Intervals", "Default", "2 m", "Error"
    for race, laps, charge_s in accuracy.grid_cases(line):
        default, fine = accuracy.default_and_fine(race, laps, charge_s)
        times = f"{default.time_s:.2f} s", f"{fine.time_s:.2f} s"
        error = _share(default.time_s / fine.time_s - 1)
        yield race.car.name, race.track.name, laps, len(default.trajectory.time), *times, error


def library(line: Path | None) -> Rows:
    yield "Car", "Track", "Stints", "Mean error", "Lowest", "Highest"
    races = accuracy.races(line)
    samples = list(accuracy.library_samples(races, 30))
    for race in races:
        errors = [sample.error for sample in samples if sample.race is race]
        yield race.car.name, race.track.name, *_summary(errors)


def cooling(line: Path | None) -> Rows:
    yield "Cooling", "Library laps", "Stints", "Mean error", "Lowest", "Highest"
    for divisor in (2, 3, 4):
        sizes = [len(load_map(race).library.prices) for race in accuracy.weakly_cooled(divisor)]
        errors = [sample.error for sample in accuracy.weak_cooling_samples(divisor)]
        yield f"1/{divisor}", f"{min(sizes)} to {max(sizes)}", *_summary(errors)


def _summary(errors: list[float]) -> tuple[object, ...]:
    return len(errors), *map(_share, (fmean(errors), min(errors), max(errors)))


def _share(value: float, sign: str = "+") -> str:
    return f"{100 * value:{sign}.3f} %"


TABLES = {
    "paper": paper_times,
    "solvers": solvers,
    "grid": grid,
    "library": library,
    "cooling": cooling,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    parser.add_argument("--only", choices=list(TABLES), help="print one table")
    parser.add_argument("--line", type=Path, metavar="FILE", help="a racing line, as a third track")
    args = parser.parse_args()
    for name in [args.only] if args.only else TABLES:
        for index, row in enumerate(TABLES[name](args.line)):
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if index == 0:
                print("|" + "---|" * len(row))
        print()


if __name__ == "__main__":
    main()
