"""Arguments and steps that several commands share."""

import argparse
import contextlib
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from strategist.model.errors import InputError

if TYPE_CHECKING:
    from strategist.files.race_file import RaceFile
    from strategist.model.race import Race
    from strategist.stint.library.stint_map import StintMap

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Handler = Callable[[argparse.Namespace], int | None]

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_command(
    commands: Commands, name: str, summary: str, example: str, run: Handler
) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"example:\n  {example}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.set_defaults(run=run)
    return parser


def add_race(parser: argparse.ArgumentParser, flag: str = "race") -> None:
    """Adds the race file, as a positional argument or as `--race`, and `--set`."""
    text = "race file (default: the example, 6 h at Zandvoort)"
    parser.add_argument(
        flag, type=Path, metavar="RACE", help=text, nargs=None if flag[0] == "-" else "?"
    )
    text = "override a key of the race or car file, such as car.mass_kg=1300; repeatable"
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON alone on standard output")


def add_solver(parser: argparse.ArgumentParser, default: str = "misocp") -> None:
    text = "mixed-integer cone program or dynamic program (default: %(default)s)"
    parser.add_argument("--solver", choices=["misocp", "dp"], default=default, help=text)


def add_playback(parser: argparse.ArgumentParser, speed_help: str) -> None:
    parser.add_argument("--speed", type=_speed, metavar="N|max", help=speed_help)
    text = "print each plan and then a summary as JSON Lines, with no screen"
    parser.add_argument("--headless", "--json", action="store_true", help=text)


def add_plot(parser: argparse.ArgumentParser, subject: str) -> None:
    kinds = ", ".join(_PLOT_SUFFIXES)

    def picture(text: str) -> Path:
        if Path(text).suffix.lower() not in _PLOT_SUFFIXES:
            raise argparse.ArgumentTypeError(f"end the name with one of {kinds}")
        return Path(text)

    parser.add_argument("--plot", type=picture, metavar="FILE", help=f"draw {subject}, as {kinds}")


def within(low: float, high: float, kind: type = float) -> Callable[[str], float]:
    def number(text: str) -> float:
        with contextlib.suppress(ValueError):
            if low <= (value := kind(text)) <= high:
                return value
        what = "a whole number" if kind is int else "a number"
        raise argparse.ArgumentTypeError(f"{text!r} is not {what} between {low} and {high}")

    return number


def _speed(text: str) -> float:
    """Parses a playback speed, as a multiple of real time."""
    with contextlib.suppress(ValueError):
        if (factor := math.inf if text.lower() == "max" else float(text)) >= 0.01:
            return factor
    raise argparse.ArgumentTypeError(f"{text!r} is no speed; give max, or a number from 0.01 up")


def duration(text: str) -> float:
    from strategist.model.units import parse_duration

    try:
        return parse_duration(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def load(args: argparse.Namespace) -> "RaceFile":
    """The race that `add_race`'s arguments name."""
    from strategist.files.race_file import read_race_file

    loaded = read_race_file(args.race, args.set)
    print_notes(loaded.notes)
    return loaded


def print_notes(notes: Iterable[str]) -> None:
    from strategist.ui.formatting import printable

    for note in notes:
        print(f"pitwall: note: {printable(note)}", file=sys.stderr)


def load_map(race: "Race", rebuild: bool = False) -> "StintMap":
    """The race's map: bundled, cached, or built now with a progress bar on standard error."""
    from strategist.files.paths import bundled, cache_dir
    from strategist.stint.precompute import find_or_build

    with progress_bar("Building the lap library") as progress:
        return find_or_build(race, cache_dir(), bundled("data"), progress, rebuild)


@contextlib.contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Gives a function of (done, total). The bar is on standard error, from its first call."""
    from rich.console import Console
    from rich.progress import Progress

    with contextlib.ExitStack() as stack:
        bar = Progress(console=Console(stderr=True), redirect_stdout=False)

        def progress(done: int, total: int) -> None:
            if not bar.tasks:
                stack.enter_context(bar).add_task(title)
            bar.update(bar.task_ids[0], completed=done, total=total)

        yield progress


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Turns a failure to write the user's `path` into an `InputError`."""
    try:
        yield path
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another path") from error
