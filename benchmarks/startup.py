"""Whole commands, from starting the process to its end."""

import statistics
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.figure import Figure, seconds

RUNS = 5


def run() -> Iterator[Figure]:
    imports = _median(
        "-c", "import cvxpy, highspy, pydantic, pyscipopt, rich.table, scipy.interpolate"
    )
    plan = _median("-m", "strategist", "plan")
    baseline = f"{imports:.2f} s to import its dependencies"
    yield Figure("pitwall plan, cached map", f"{plan:.2f} s", baseline, "under 2.5 s", plan < 2.5)
    usage, bare = _median("-m", "strategist", "--help"), _median("-c", "pass")
    baseline = f"{bare:.2f} s to start Python"
    yield Figure("pitwall --help", f"{usage:.2f} s", baseline, "under 0.5 s", usage < 0.5)


def _median(*args: str) -> float:
    def command() -> None:
        subprocess.run([sys.executable, *args], check=True, stdout=subprocess.DEVNULL)

    return statistics.median(seconds(command) for _ in range(RUNS))
