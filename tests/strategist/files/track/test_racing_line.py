import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial import KDTree

from strategist.model.errors import InputError
from tests.support.circuits import csv, ellipse, lap, read


def bending(track):
    return np.trapezoid(track.curvature**2, track.distance)


def polygon_bending(xy):
    """∫ κ² ds of a closed polygon, from its coordinates alone."""
    sides = np.roll(xy @ [1, 1j], -1) - xy @ [1, 1j]
    turns = np.angle(sides / np.roll(sides, 1))
    return np.sum(2 * turns**2 / (abs(sides) + abs(np.roll(sides, 1))))


@pytest.mark.parametrize(("reverse", "turning"), [(False, 1), (True, -1)])
def test_on_a_ring_the_line_is_the_outer_edge_less_the_margin(tmp_path, reverse, turning):
    text = csv("x,y,w_tr_right_m,w_tr_left_m", ellipse(100, 80, 80), [7] * 100, [3] * 100)
    track = read(tmp_path, "t.csv", text, margin_m=1.5, reverse=reverse).track
    assert track.curvature == pytest.approx(turning / 85.5, rel=1e-3)
    assert track.length == pytest.approx(2 * np.pi * 85.5, rel=1e-3)


def test_the_line_bends_as_little_as_a_general_optimiser_finds(tmp_path):
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    outward = np.column_stack([np.cos(angle), np.sin(angle)])
    centre = (70 + 14 * np.cos(3 * angle))[:, None] * outward
    tangent = -42 * np.sin(3 * angle)[:, None] * outward + centre[:, ::-1] * [-1, 1]
    normal = tangent[:, ::-1] * [-1, 1] / np.hypot(*tangent.T)[:, None]
    best = minimize(
        lambda offsets: 1e3 * polygon_bending(centre + offsets[:, None] * normal),
        np.zeros(90),
        bounds=[(-4, 4)] * 90,
        method="SLSQP",
        options={"maxiter": 500},
    )
    track = read(tmp_path, "t.csv", csv("x,y", centre), width_m=10).track
    assert bending(track) == pytest.approx(best.fun / 1e3, rel=0.01)
    assert bending(track) < 0.8 * polygon_bending(centre)


def test_the_line_keeps_its_margin_and_its_points_agree_with_its_curvature(tmp_path):
    track = read(tmp_path, "t.csv", csv("x,y", lap(radius=15)), width_m=12).track
    away = KDTree(lap(0.05, radius=15)).query(track.xy)[0]
    assert away.max() == pytest.approx(5, abs=0.1)
    assert polygon_bending(track.xy[:-1:3]) == pytest.approx(bending(track), rel=0.02)


def test_a_hairpin_tighter_than_the_tracks_half_width_is_opened_out(tmp_path):
    track = read(tmp_path, "t.csv", csv("x,y", lap(2.5, radius=7)), width_m=20).track
    assert np.abs(track.curvature).max() < 1 / 10


def test_a_table_of_curvature_gives_the_same_line_as_its_points(tmp_path):
    centre = read(tmp_path, "t.csv", csv("x,y", lap())).track
    table = csv("s_m,curvature", centre.distance, centre.curvature)
    from_points = read(tmp_path, "t.csv", csv("x,y", lap()), width_m=10).track
    from_table = read(tmp_path, "s.csv", table, width_m=10).track
    assert from_table.curvature == pytest.approx(from_points.curvature, abs=1e-4)


def test_a_centre_line_is_noted_unless_it_is_known_to_be_driven(tmp_path):
    angle = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    radius = 330 + 25 * np.tanh(3 * np.sin(9 * angle))
    xy = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    assert "track.width_m" in read(tmp_path, "t.csv", csv("x,y", xy)).track.notes[0]
    assert read(tmp_path, "t.csv", csv("x,y", xy), as_driven=True).track.notes == ()
    assert read(tmp_path, "t.csv", csv("x,y,time", xy, 20 * angle)).track.notes == ()


def test_a_flowing_line_is_not_taken_for_a_centre_line(tmp_path):
    assert read(tmp_path, "t.csv", csv("x,y", ellipse(300, 500, 150))).track.notes == ()


def test_a_track_narrower_than_the_margins_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"too narrow.*track\.margin_m"):
        read(tmp_path, "t.csv", csv("x,y", lap()), width_m=3, margin_m=2)
