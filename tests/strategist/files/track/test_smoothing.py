import numpy as np
import pytest
from scipy.special import ellipe

from strategist.files.track.smoothing import smooth
from strategist.model.errors import InputError
from tests.support.circuits import STADIUM, at, csv, ellipse, lap, read, stadium

STRAIGHTS = np.r_[0:150, 410:700, 970:1100]
APEXES = np.array([278.5, 835.6])


def test_exact_points_give_the_ellipses_own_length_and_curvature():
    curve = smooth(ellipse(300), 0.01)
    assert curve.length == pytest.approx(4 * 400 * ellipe(0.75), rel=1e-5)
    ends = curve.curvature(curve.length * np.array([0, 0.25]))
    assert ends == pytest.approx([400 / 200**2, 200 / 400**2], rel=0.005)


@pytest.mark.parametrize(("spacing", "noise"), [(0.2, 0.5), (1, 0.05), (5, 1.0), (20, 0.5)])
@pytest.mark.parametrize("seed", range(2))
def test_noise_makes_no_false_corner_and_leaves_the_real_ones(tmp_path, spacing, noise, seed):
    xy = lap(spacing)
    xy += np.random.default_rng(seed).normal(0, noise, xy.shape)
    track = read(tmp_path, "t.csv", csv("x,y", xy), as_driven=True).track
    assert track.length == pytest.approx(STADIUM, rel=0.005)
    assert np.abs(at(track, "curvature", STRAIGHTS)).max() < 1 / 400
    corners = at(track, "curvature", APEXES[:, None] + np.arange(-50, 51))
    assert corners.mean(axis=1) == pytest.approx(1 / 50, rel=0.05)
    assert track.curvature.max() < 1 / 40


@pytest.mark.parametrize("points_in_a_bend", [9, 60])
def test_a_straight_drawn_with_its_two_ends_stays_straight(tmp_path, points_in_a_bend):
    bend = np.linspace(200, 200 + 50 * np.pi, points_in_a_bend)
    xy = stadium(np.concatenate([bend, bend + STADIUM / 2]))
    track = read(tmp_path, "t.csv", csv("x,y", xy)).track
    assert np.abs(track.xy[:, 1]).max() < 52
    assert track.length == pytest.approx(STADIUM, rel=0.003)


def test_a_given_smoothing_length_removes_a_weave_that_is_no_noise():
    xy = lap(2)
    xy[:, 1] += 0.3 * np.sin(xy[:, 0] / 5)
    straight = np.arange(100.0)
    assert np.abs(smooth(xy, 0.01).curvature(straight)).max() > 1 / 100
    assert np.abs(smooth(xy, 0.01, smoothing_m=15).curvature(straight)).max() < 1 / 1000


def test_smoothing_that_swallows_the_lap_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a smaller track\.smoothing_m"):
        read(tmp_path, "t.csv", csv("x,y", ellipse(40, 50, 40)), smoothing_m=100)
