"""The `pitwall` command. Each subcommand imports what it needs only when it runs."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from strategist.model.errors import InfeasibleError, InputError, SolverError
from telemetry.errors import ReadError

COMMANDS = (
    "demo",
    "init",
    "map",
    "pace",
    "stint",
    "plan",
    "serve",
    "watch",
    "replay",
    "simulate",
    "fit",
    "inspect",
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pitwall",
        description="Race strategist for fully electric endurance racing.",
        epilog="example: pitwall demo",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        importlib.import_module(f"strategist.cli.{name}").register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command. Returns 0 when done, 2 for bad input, 3 for no feasible answer, else 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Files and pipes get UTF-8 whatever the locale; a terminal gets ? for what it cannot show.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    args = build_parser().parse_args(argv)
    try:
        return args.run(args) or 0
    except (InputError, ReadError) as error:
        return _fail(error, 2)
    except InfeasibleError as error:
        return _fail(error, 3)
    except BrokenPipeError:
        # The reader has gone (`| head`); keep the interpreter's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (SolverError, OSError) as error:
        return _fail(error, 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)


def _fail(cause: object, status: int) -> int:
    print(f"pitwall: {cause}", file=sys.stderr)
    return status
