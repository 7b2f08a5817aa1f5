"""One full stint solve beside IPOPT on the same grid, and at ten times the size."""

import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.figure import Figure
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.race import Race
from strategist.model.track import Track
from strategist.stint.lp.regular import regular_boundary
from strategist.stint.ocp import nlp, socp

# A pack for a stint of about 450 km.
BIG_PACK = ("car.battery.capacity_kwh=370", "car.battery.heat_capacity_kj_per_k=2100")
_RUNS = 5
# An interior-point method takes a few more iterations on a larger problem, and misses the cache
# more often. Quadratic growth would make this ratio ten.
_MAX_TIME_PER_INTERVAL_RATIO = 1.5


def run() -> Iterator[Figure]:
    race = read_race_file().race
    runs = [[_apart(solver, race, 11, 300) for solver in ("conic", "ipopt")] for _ in range(_RUNS)]
    (conic_s, gigabytes, intervals), (ipopt_s, _, _) = np.median(runs, axis=0)
    measured, baseline = f"{conic_s:.1f} s, {gigabytes:.2f} GB", f"IPOPT {ipopt_s:.1f} s"
    yield Figure(
        "11-lap stint", measured, baseline, "under 5 s and 1 GB", conic_s < 5 and gigabytes < 1
    )
    speed_up = ipopt_s / conic_s
    faster = f"{speed_up:.1f} times faster"
    yield Figure("The same, against IPOPT", faster, baseline, "2.5 times", speed_up >= 2.5)
    big = with_overrides(race, BIG_PACK)
    for work, long, laps in (("100-lap stint", big, 100), ("11 laps of 43 km", tenfold(big), 11)):
        long_s, gigabytes, more = _apart("conic", long, laps, None)
        ratio = (long_s / more) / (conic_s / intervals)
        yield Figure(
            work,
            f"{long_s:.1f} s, {gigabytes:.2f} GB, {ratio:.2f} times as long for each interval",
            f"11 laps of 4.3 km: {measured}",
            f"under {_MAX_TIME_PER_INTERVAL_RATIO} times",
            ratio < _MAX_TIME_PER_INTERVAL_RATIO,
        )


def tenfold(race: Race) -> Race:
    """The race on a lap that is its own, ten times over."""
    track = race.track
    profiles = (track.curvature, track.slope, track.banking)
    tiled = [np.append(np.tile(profile[:-1], 10), profile[0]) for profile in profiles]
    distance = np.linspace(0, 10 * track.length, len(tiled[0]))
    return replace(race, track=Track(track.name, distance, *tiled))


def _apart(*case: object) -> tuple[float, ...]:
    """Seconds of CPU, peak gigabytes and grid intervals, in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_solve, *case).result()


def _solve(solver: str, race: Race, laps: int, charge_s: float | None) -> tuple[float, ...]:
    solve = {"conic": socp, "ipopt": nlp}[solver].solve_stint
    boundary = regular_boundary(race, laps, charge_s)
    start = time.process_time()
    stint = solve(race, boundary)
    taken = time.process_time() - start
    peak_kib = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return taken, int(peak_kib) * 1024 / 1e9, len(stint.trajectory.time)
