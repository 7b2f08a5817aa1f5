"""On the frontier time = a·(100 + 60 / energy·b), whose parameters a and b are known."""

import numpy as np
import pytest

from strategist.fit.laps.regression import ENERGY_STD, MeasuredLaps, Regression

ENERGY = np.geomspace(5, 0.6, 140)
FRONTIER = np.column_stack([100 + 60 / ENERGY, ENERGY, 0.9 * ENERGY])
PRIOR_STD = np.array([0.05, 0.2])
TRUE = np.array([0.8, -0.7])


def regression(energy, random, noise=1.0, delays_s=0.0, at_terminals=False):
    a, b = np.exp(PRIOR_STD * TRUE)
    time = a * (100 + 60 * b / energy) + noise * random.normal(0, 0.3, len(energy))
    read = energy * (1 + noise * random.normal(0, ENERGY_STD, len(energy))) * 0.9**at_terminals
    laps = MeasuredLaps(time + delays_s, read, ENERGY_STD * read, np.full(len(time), at_terminals))
    slopes = np.broadcast_to([[1, 0], [0, 1], [0, 1]] * PRIOR_STD, (len(ENERGY), 3, 2))
    return Regression(laps, FRONTIER, slopes, np.zeros(2), np.array([[-5, -5], [5, 5]]))


@pytest.mark.parametrize("at_terminals", [False, True])
def test_the_error_of_the_fit_is_the_one_that_it_states(at_terminals):
    random, errors = np.random.default_rng(1), []
    for _ in range(40):
        model = regression(np.geomspace(1, 4, 6), random, at_terminals=at_terminals)
        z, std = model.fit(np.ones(6, bool), 1.0)
        errors.append((z - TRUE) / std)
    assert (abs(np.mean(errors, axis=0)) < 0.5).all()
    assert np.std(errors, axis=0) == pytest.approx([1, 1], abs=0.3)


@pytest.mark.parametrize(("count", "slow"), [(3, 1), (5, 1), (6, 2), (20, 11)])
def test_traffic_is_left_out_even_where_it_is_most_of_the_laps(count, slow):
    random = np.random.default_rng(count)
    delays_s = random.permutation(np.r_[random.uniform(8, 30, slow), np.zeros(count - slow)])
    model = regression(random.uniform(1.5, 4, count), random, delays_s=delays_s)
    assert model.consensus()[0].tolist() == (delays_s == 0).tolist()


def test_one_lap_that_cut_the_track_does_not_turn_the_others_into_traffic():
    delays_s = np.array([0, 0, -15, 0, 0, 0])
    model = regression(np.geomspace(1, 4, 6), np.random.default_rng(2), delays_s=delays_s)
    assert model.consensus()[0].tolist() == (delays_s == 0).tolist()


def test_a_driver_who_scatters_more_keeps_their_laps():
    random = np.random.default_rng(3)
    found = [regression(random.uniform(1, 4, 40), random, noise=4).consensus() for _ in range(5)]
    assert min(used.sum() for used, _ in found) >= 38
    assert np.mean([scatter for _, scatter in found]) == pytest.approx(4, rel=0.25)


def test_of_two_laps_one_is_left_out_only_if_it_is_the_worse_in_both():
    random = np.random.default_rng(4)
    assert regression(np.array([3, 2.5]), random, delays_s=np.array([0, 9])).consensus()[0].all()
    worse = regression(np.array([3, 3.2]), random, delays_s=np.array([0, 20]))
    assert worse.consensus()[0].tolist() == [True, False]
