from dataclasses import replace

import numpy as np
import pytest

from strategist.model.errors import InputError
from strategist.model.track import PitLane
from strategist.model.units import cumulative
from strategist.stint.ocp.grid import make_grid
from tests.support.roads import club, on_road


def test_nodes_lie_on_the_pit_lines_and_the_slow_apexes(race):
    distance = make_grid(race, 2).distance
    for place in (0, 120, 412, 885, 3126, 4259, 4259 + 412, 2 * 4259 - 120, 2 * 4259):
        assert np.abs(distance - place).min() < 1e-6
    assert np.diff(distance).min() > 0


def test_the_default_grid_is_finer_in_a_hairpin_than_on_a_straight(race):
    grid = make_grid(race, 1)
    hairpin, straight = grid.step[np.searchsorted(grid.distance, [885, 2850])]
    assert straight > 3 * hairpin


def test_a_step_gives_even_intervals(race):
    assert make_grid(race, 1, step=4).step == pytest.approx(4, rel=0.01)


def test_the_lap_runs_from_the_box(race):
    moved = make_grid(replace(race, pit=PitLane(box_m=-200)), 1)
    tightest = np.argmin(np.where(abs(moved.distance - 600) < 150, moved.speed_limit, np.inf))
    assert moved.distance[tightest] == pytest.approx(412 + 200)


def test_even_a_coarse_grid_climbs_the_track_s_own_height():
    grid = make_grid(club(), 1, step=100)
    height = cumulative(np.sin(grid.road.slope) * grid.step)
    fine = make_grid(club(), 1, step=1)
    true = cumulative(np.sin(fine.road.slope) * fine.step)
    assert np.ptp(true) > 10
    assert height == pytest.approx(np.interp(grid.distance, fine.distance, true), abs=1e-3)


def test_a_pit_lane_as_long_as_the_lap_is_refused(race):
    with pytest.raises(InputError, match=r"pit\.before_box_m"):
        make_grid(on_road(race, 250), 1)


def test_a_grid_too_large_to_solve_is_refused(race):
    with pytest.raises(InputError, match="longer --step"):
        make_grid(race, 100, step=1)
