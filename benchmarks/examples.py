"""Every re-plan of each example race, raced in closed loop with a car unlike its model."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil

from benchmarks.figure import Figure
from replay.scoring.scores import Team, Trial
from replay.sim.sensors import Sensors
from strategist.cli.options import load_map
from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file
from tests.support.examples import EXAMPLES, unlike

SIX_DRIVERS = "shared-socket"


def run() -> Iterator[Figure]:
    measured = {}
    for name, path in {"race": bundled("configs/race.toml"), **EXAMPLES}.items():
        load_map(read_race_file(path).race)
        # A process each, so that neither the map's build nor another race counts as its memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            measured[name] = process.submit(_race, path).result()
    usual_ms, usual_mb = measured.pop("race")
    for name, (solve_ms, _) in measured.items():
        p95, median = np.percentile(solve_ms, [95, 50])
        yield Figure(
            f"Re-plan, `{name}`, {len(solve_ms)} plans",
            f"p95 {p95:.0f} ms, median {median:.0f} ms",
            f"the 6 h example: p95 {np.percentile(usual_ms, 95):.0f} ms",
            "p95 under 1 s",
            p95 < 1000,
        )
    peak_mb = measured[SIX_DRIVERS][1]
    work, baseline = "Memory, 24 h with six drivers", f"the 6 h example: {usual_mb:.0f} MB"
    yield Figure(work, f"peak {peak_mb:.0f} MB", baseline, "under 500 MB", peak_mb < 500)


def _race(path) -> tuple[list[float], float]:
    """Each plan's time, and the peak memory of the advisor, its solver and the simulated car."""
    race = read_race_file(path).race
    advisor, solve_ms, memory = Team(race, load_map(race).library, "misocp").advisor(), [], []

    def advise(message):
        if (plan := advisor.advise(message)) and not plan.finished:
            solve_ms.append(plan.solve_ms)
            memory.append(psutil.Process().memory_info().rss / 1e6)
        return plan

    Trial(unlike(race, 0), (), 0, Sensors(noisy=True)).run(advise, advisor.state)
    return solve_ms, max(memory)
