"""`pitwall replay` as a whole process: a 6 h journal, and two that are ten times its size."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count, pairwise
from pathlib import Path

import psutil

from benchmarks.figure import Figure
from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file
from strategist.live.advisor import LiveAdvisor
from telemetry.messages.inbound import Telemetry
from tests.support.journals import write_journal

TARGET_S = 15
SMOOTH = ("t_s", "soe_pct", "battery_c", "motor_c", "speed_kph", "power_kw")
READ_ONLY = (
    "import sys, pathlib, replay.run, telemetry.journal.records as journal\n"
    "for _ in journal.read_journal(pathlib.Path(sys.argv[1])): pass"
)


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    memory_mb: float

    def __str__(self) -> str:
        return f"{self.wall_s:.1f} s ({self.cpu_s:.1f} s of CPU), {self.memory_mb:.0f} MB"


def run() -> Iterator[Figure]:
    samples = _simulated_race()
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory) / "journal.jsonl"
        base, size = _replay(path, samples), path.stat().st_size
        yield Figure(
            f"Replay of a simulated 6 h journal at 1 Hz ({size / 1e6:.1f} MB), `--solver dp`",
            str(base),
            f"importing and reading it: {_cost('-c', READ_ONLY, path)}",
            f"under {TARGET_S} s",
            base.wall_s < TARGET_S,
        )
        for work, longer, duration in (
            ("The same race at 10 Hz", _denser(samples, 10), "6h"),
            ("Its stints repeated for 60 h", _repeated(samples, 60 * 3600), "60h"),
        ):
            cost = _replay(path, longer, "--set", f"race.duration={duration}")
            grown = path.stat().st_size / size
            slower, larger = cost.cpu_s / base.cpu_s, cost.memory_mb / base.memory_mb
            yield Figure(
                f"{work}, {grown:.1f} times the size",
                f"{cost}: {slower:.1f} times the CPU and {larger:.1f} times the memory",
                f"6 h at 1 Hz: {base}",
                "time and memory grow no faster than the log",
                max(slower, larger) <= grown,
            )


def _simulated_race() -> list[Telemetry]:
    race = read_race_file().race
    advisor = LiveAdvisor(race, load_map(race).library, "dp")
    car, samples = SimulatedRace(race, sensors=Sensors(period_s=1.0)), []
    for message in car:
        assert isinstance(message, Telemetry)
        samples.append(message.model_copy(update={"seq": None}))
        if plan := advisor.advise(message):
            car.follow(plan)
    return samples


def _denser(samples: list[Telemetry], times: int) -> Iterator[Telemetry]:
    for first, second in pairwise(samples):
        a, b = vars(first), vars(second)
        smooth = [*SMOOTH, "lap_distance_m"] if first.lap == second.lap else SMOOTH
        for step in range(times if second.t_s - first.t_s > 0.1 else 1):
            between = {n: round(a[n] + (b[n] - a[n]) * step / times, 3) for n in smooth}
            yield first.model_copy(update=between)
    yield samples[-1]


def _repeated(samples: list[Telemetry], duration_s: float) -> Iterator[Telemetry]:
    """From the end of the second charge to the end of the last but one, again and again."""
    charged = [i for i, (a, b) in enumerate(pairwise(samples), 1) if a.charging and not b.charging]
    first, last = charged[1], charged[-2]
    lap_s, laps = samples[last].t_s - samples[first].t_s, samples[last].lap - samples[first].lap
    yield from samples[:first]
    for turn in count():
        for sample in samples[first:last]:
            if (t_s := round(sample.t_s + turn * lap_s, 3)) > duration_s:
                return
            yield sample.model_copy(update={"t_s": t_s, "lap": sample.lap + turn * laps})


def _replay(path: Path, samples: Iterable[Telemetry], *options: str) -> Cost:
    write_journal(path, samples)
    return _cost("-m", "strategist", "replay", path, "--headless", "--solver", "dp", *options)


def _cost(*arguments: str | Path) -> Cost:
    """Memory is sampled, since a child's own record of its peak starts from its parent's."""
    began, before, memory = time.perf_counter(), os.times(), 0
    quiet = subprocess.DEVNULL
    child = psutil.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet)
    while child.poll() is None:
        memory = max(memory, child.memory_info().rss)
        time.sleep(0.05)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    after = os.times()
    cpu_s = after.children_user + after.children_system - sum(before[2:4])
    return Cost(time.perf_counter() - began, cpu_s, memory / 1e6)
