import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.fields import CARS, write_field


@pytest.mark.validate
def test_the_benchmark_finds_what_a_stop_costs_with_and_without_a_queue(tmp_path):
    stops = dict.fromkeys(range(1, CARS, 2), (7, 100))
    files = [
        write_field(tmp_path / name, [(500, 2500, "SF", queue)], 3000, stops=stops)
        for name, queue in (("queue.csv", True), ("limit.csv", False))
    ]
    command = [sys.executable, "-m", "benchmarks.pit_cost", *files]
    lines = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True).splitlines()
    queue, _, limit, model = (cell.split() for cell in lines[2].split("|")[2:6])
    assert float(queue[0]) == pytest.approx(0, abs=0.1)
    # Between crossings a place is interpolated, which errs where the speed changes.
    assert float(limit[0]) == pytest.approx(0.5, abs=0.1)
    assert (limit[1], model) == ("(6)", ["0.50"])
