"""The example race in closed loop, beside release b1b3a05, and at ten times the length."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.figure import Figure

RELEASE = "b1b3a05"
ROOT = Path(__file__).resolve().parents[1]
RUNS = 3
# The solver, the hours, whether the car is unlike its model with noisy sensors, and the cautions.
RACES = {
    "As modelled": ("misocp", 6, False, False),
    "Disturbed": ("misocp", 6, True, False),
    "Disturbed, with cautions": ("misocp", 6, True, True),
    "Disturbed, `--solver dp`": ("dp", 6, True, False),
}
SPEED_UPS = {"median re-plan": 2, "slowest re-plan": 3, "whole race": 2, "first plan": None}


def run() -> Iterator[Figure]:
    measured = {}
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=archive, check=True)
        for name, race in RACES.items():
            # In turn, so that a host which slows down slows both.
            runs = [(_timed(ROOT, race), _timed(Path(release), race)) for _ in range(RUNS)]
            for work, wanted in SPEED_UPS.items():
                now_s, then_s = (median(pair[tree][work] for pair in runs) for tree in (0, 1))
                measured[name, work], speed_up = now_s, then_s / now_s
                yield Figure(
                    f"{name}: {work}",
                    f"{_text(now_s)}, {speed_up:.1f} times faster",
                    f"release: {_text(then_s)}",
                    *((f"{wanted} times", speed_up >= wanted) if wanted else ()),
                )
    name = "Disturbed, with cautions"
    for work, long_s in _timed(ROOT, ("misocp", 60, True, True)).items():
        ratio, baseline = long_s / measured[name, work], f"6 h: {_text(measured[name, work])}"
        yield Figure(f"{name}, 60 h: {work}", _text(long_s), baseline, "10 times", ratio <= 10)


def _timed(tree: Path, race: tuple) -> dict[str, float]:
    command = [sys.executable, "-P", str(ROOT / "benchmarks" / "timed_race.py"), json.dumps(race)]
    settings = {"PYTHONPATH": str(tree), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    times = json.loads(subprocess.check_output(command, cwd=tree, env=os.environ | settings))
    seconds = median(times["replans"]), max(times["replans"]), times["race"], times["first"]
    return dict(zip(SPEED_UPS, seconds, strict=True))


def _text(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 2 else f"{1e3 * seconds:.0f} ms"
