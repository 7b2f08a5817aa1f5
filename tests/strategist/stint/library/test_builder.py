import subprocess
import sys

import numpy as np
import pytest

from strategist.cli.options import load_map
from strategist.stint.library.builder import build_library
from strategist.stint.library.lap_library import LapKind
from tests.support.accuracy import library_samples
from tests.support.roads import CLUB, club


@pytest.fixture(scope="module")
def small():
    seen = []
    return build_library(club(), lambda *at: seen.append(at), max_prices=10, workers=1), seen


def test_progress_runs_from_nothing_to_all(small):
    _, seen = small
    assert (seen[0], seen[-1]) == ((0, 10), (10, 10))
    assert seen == sorted(seen)


def test_the_shipped_library_holds_the_laps_that_the_builder_gives_today(small):
    shipped = load_map(club()).library
    assert small[0].distance == pytest.approx(shipped.distance, abs=0.5)
    for price, lap_s in zip(small[0].prices, small[0].time.sum(axis=2).T, strict=True):
        nearest = np.abs(shipped.prices - price).sum(axis=1).argmin()
        assert lap_s == pytest.approx(shipped.time[:, nearest].sum(axis=1), rel=5e-4)


def test_each_kind_of_lap_starts_and_ends_as_its_name_says(race, library):
    for kind in LapKind:
        at_rest = np.isclose(library.speed[kind][:, [0, -1]], race.car.min_speed_mps, rtol=0.01)
        assert (at_rest == [bool(kind & LapKind.OUT), bool(kind & LapKind.IN)]).all()
    flying = library.speed[LapKind.FLYING]
    assert flying[:, 0] == pytest.approx(flying[:, -1])


def test_stored_times_follow_from_stored_speeds_across_the_seam_too(library):
    from_speed = 2 * np.diff(library.distance) / (library.speed[..., 1:] + library.speed[..., :-1])
    assert np.abs(library.time / from_speed - 1).max() < 1e-4


def test_no_lap_is_cheaper_at_a_price_than_the_one_solved_for_it(library):
    stored = library.terminal_energy + library.battery_heat
    profiles = library.time, stored, library.motor_heat, library.battery_heat
    time, *uses = (p[[LapKind.OUT, LapKind.IN]].sum(axis=(0, 2)) for p in profiles)
    cost = time + library.prices @ uses
    assert np.diag(cost) == pytest.approx(cost.min(axis=1), rel=2e-4)


def test_the_library_reaches_from_flat_out_to_deep_saving(library):
    time, energy = library.time[0].sum(axis=1), library.terminal_energy[0].sum(axis=1)
    assert time[0] == time.min()
    assert energy.min() < energy[0] / 5


def test_mixed_laps_come_close_to_the_full_solve():
    assert all(abs(sample.error) < 0.002 for sample in library_samples([club()], 2, seed=3))


@pytest.mark.validate
def test_a_script_with_no_main_guard_builds_on_several_processes(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import pathlib, sys\n"
        "from strategist.files.race_file import read_race_file\n"
        "from strategist.stint.library.builder import build_library\n"
        "print('started')\n"
        "race = read_race_file(pathlib.Path(sys.argv[1])).race\n"
        "print(len(build_library(race, max_prices=8, workers=2).prices))\n"
    )
    done = subprocess.run(
        [sys.executable, script, CLUB], capture_output=True, text=True, timeout=300, check=True
    )
    assert done.stdout.split() == ["started", "8"]
