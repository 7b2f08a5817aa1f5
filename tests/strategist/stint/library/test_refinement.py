import numpy as np
import pytest

from strategist.cli.options import load_map
from strategist.files.paths import bundled, cache_dir
from strategist.files.race_file import with_overrides
from strategist.stint.library import store
from strategist.stint.library.lap_library import LapKind
from strategist.stint.ocp.grid import make_grid
from strategist.stint.ocp.trajectory import Trajectory
from tests.support.accuracy import final_samples
from tests.support.roads import club, grip_used


@pytest.fixture(scope="module")
def weak(race):
    return with_overrides(race, ["car.motor.cooling_w_per_k=18"])


def test_the_examples_need_no_more_laps_than_were_solved(race):
    for example in (race, club()):
        solved = store.load(bundled("data") / store.key_of(example).file_name).library
        for name, value in vars(load_map(example).library).items():
            assert np.array_equal(value, getattr(solved, name))


def test_added_laps_are_the_same_on_every_load_and_are_not_stored(weak, library):
    built, loaded = (load_map(weak).library for _ in range(2))
    assert len(library.prices) < len(built.prices) < 1.5 * len(library.prices)
    assert np.array_equal(built.time, loaded.time)
    stored = store.load(cache_dir() / store.key_of(weak).file_name).library
    assert np.array_equal(stored.time, library.time)


def test_added_laps_keep_to_the_car_s_grip_and_power(weak, library):
    laps, motor, kind = load_map(weak).library, weak.car.motor, LapKind.OUT_AND_IN
    grid, efficiency = make_grid(weak, 1, nodes=laps.distance), motor.final_drive_efficiency
    added = ~np.isin(laps.time[kind].sum(axis=1), library.time[kind].sum(axis=1))
    for speed, work in zip(laps.speed[kind, added], laps.motor_work[kind, added], strict=True):
        wheel = np.minimum(work * efficiency, work / efficiency) / grid.step
        lap = Trajectory.from_speed(weak.car, grid, speed, wheel)
        assert lap.wheel_force == pytest.approx(wheel, abs=5)
        assert lap.motor_power.max() < 1.001e3 * motor.power_kw
        assert max(grip_used(lap.forces.front).max(), grip_used(lap.forces.rear).max()) < 1.001


def test_a_stint_with_a_weakly_cooled_motor_comes_close_to_the_full_solve(weak):
    (sample,) = final_samples([weak], 3)
    assert sample.full.limited_by == ["motor temperature"]
    assert abs(sample.error) < 0.002
