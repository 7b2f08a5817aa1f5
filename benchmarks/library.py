"""Building the lap library and map, beside a full solve for each of the map's cells."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import joblib
import numpy as np

from benchmarks.figure import Figure, seconds
from benchmarks.stint import BIG_PACK, tenfold
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.race import Race
from strategist.stint.library.stint_map import StintMap
from strategist.stint.lp.regular import regular_boundary
from strategist.stint.ocp.socp import solve_stint
from strategist.stint.precompute import find_or_build


def run() -> Iterator[Figure]:
    race = read_race_file().race
    stint_map, build_s = _build(race)
    cells = np.argwhere(np.isfinite(stint_map.time_s))
    five = cells[np.linspace(0, len(cells) - 1, 11)[1::2].astype(int)].tolist()
    stints = [regular_boundary(race, row + 1, stint_map.charge_s[column]) for row, column in five]
    each_s = seconds(lambda: [solve_stint(race, stint) for stint in stints]) / len(stints)
    count, cores = len(cells) + np.isfinite(stint_map.final_s).sum(), joblib.cpu_count()
    baseline = f"{count * each_s / cores:.0f} s for {count} full solves on {cores} cores"
    yield Figure("Lap library and map", f"{build_s:.0f} s", baseline, "under 60 s", build_s < 60)

    _, long_s = _build(tenfold(with_overrides(race, BIG_PACK)))
    yield Figure("The same for a 43 km lap", f"{long_s:.0f} s", f"4.3 km: {build_s:.0f} s")


def _build(race: Race) -> tuple[StintMap, float]:
    with tempfile.TemporaryDirectory() as empty:
        start = time.perf_counter()
        return find_or_build(race, Path(empty), Path(empty)), time.perf_counter() - start
