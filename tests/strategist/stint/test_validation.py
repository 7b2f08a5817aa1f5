"""The accuracy that docs/validation.md reports, at full size."""

import numpy as np
import pytest

from strategist.stint.lp.regular import regular_boundary
from strategist.stint.ocp.socp import solve_stint
from tests.support import accuracy, paper

pytestmark = pytest.mark.validate


@pytest.fixture
def spa(public_data):
    return public_data / "tracks" / "tum_raceline_Spa.csv"


def test_the_paper_s_stints_that_were_left_out_of_the_fit_come_out(race):
    assert np.abs(paper.errors(race, paper.HELD_OUT_LAPS)).max() < 0.015
    stint = solve_stint(race, regular_boundary(race, 11, 300))
    assert stint.time_s == pytest.approx(paper.ELEVEN_LAPS_5_MIN_S, rel=0.015)


@pytest.mark.parametrize("limit", accuracy.LIMITED_STINTS)
def test_both_solvers_and_the_forward_simulation_agree(limit):
    found = accuracy.agreement(limit)
    assert limit in found.conic.limited_by
    assert found.conic.time_s == pytest.approx(found.ipopt.time_s, rel=0.001)
    assert found.library_s == pytest.approx(found.conic.time_s, rel=0.002)
    assert abs(found.conic.slack_s) < 0.05
    assert found.drift.energy_share < 0.005
    assert max(found.drift.motor_k, found.drift.battery_k) < 1


def test_the_default_grid_is_close_to_one_of_two_metres(spa):
    for case in accuracy.grid_cases(spa):
        default, fine = accuracy.default_and_fine(*case)
        assert default.time_s == pytest.approx(fine.time_s, rel=0.0015)


def test_the_library_is_close_to_the_full_solve_on_random_stints(spa):
    errors = [sample.error for sample in accuracy.library_samples(accuracy.races(spa), 30)]
    assert np.abs(errors).max() < 0.002


@pytest.mark.parametrize("divisor", [2, 3, 4])
def test_the_library_is_close_to_the_full_solve_with_weak_cooling(divisor):
    samples = accuracy.weak_cooling_samples(divisor)
    errors = [sample.error for sample in samples if set(sample.full.limited_by) - {"energy"}]
    assert len(errors) > len(samples) / 3
    assert np.abs(errors).max() < 0.0025
