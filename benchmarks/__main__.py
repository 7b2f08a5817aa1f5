"""Runs the benchmarks and prints a Markdown table. Exits with 1 if a target is missed."""

import argparse
import importlib
import os
import platform
import subprocess
import sys

NAMES = (
    "release",
    "replan",
    "examples",
    "startup",
    "stint",
    "library",
    "daemon",
    "endurance",
    "timing",
    "screen",
    "replay",
    "readers",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--rows", choices=NAMES, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.rows:
        return _print_rows(args.rows)
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"no benchmark is called {min(unknown)}; choose from {', '.join(NAMES)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | Measured | Baseline | Target |\n|---|---|---|---|", flush=True)
    # A process each, so that none inherits another's imports, caches or memory.
    commands = [
        [sys.executable, "-m", "benchmarks", "--rows", name] for name in args.names or NAMES
    ]
    return int(any([subprocess.run(command).returncode for command in commands]))  # noqa: C419


def _print_rows(name: str) -> int:
    missed = False
    for figure in importlib.import_module(f"benchmarks.{name}").run():
        verdict = "" if figure.met is None else ": met" if figure.met else ": **missed**"
        print(
            f"| {figure.work} | {figure.measured} | {figure.baseline} | {figure.target}{verdict} |",
            flush=True,
        )
        missed |= figure.met is not None and not figure.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
