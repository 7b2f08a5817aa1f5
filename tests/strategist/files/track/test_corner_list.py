import numpy as np
import pytest

from strategist.model.errors import InputError
from tests.support.circuits import at, read

OVAL = """
length_m = 1200
corners = [
    { apex_m = 20, radius_m = 40, angle_deg = -180, banking_deg = 10, name = "One" },
    { apex_m = 620, radius_m = 40, angle_deg = -180 },
]
"""


def test_a_corner_turns_by_its_angle_even_across_the_timing_line(tmp_path):
    track = read(tmp_path, "t.toml", OVAL).track
    assert np.trapezoid(track.curvature, track.distance) == pytest.approx(-2 * np.pi, rel=1e-4)
    assert at(track, "curvature", 20) == pytest.approx(-1 / 40)
    assert at(track, "curvature", 1180) == pytest.approx(at(track, "curvature", 60))
    assert np.degrees(at(track, "banking", [20, 620])) == pytest.approx([10, 0])
    assert (track.corners, track.notes) == (((20, "One"),), ())


def test_heights_give_an_even_grade_between_them_and_back_to_the_first(tmp_path):
    heights = "heights = [{at_m = 100, height_m = 50}, {at_m = 300, height_m = 60}]"
    track = read(tmp_path, "t.toml", OVAL + heights).track
    assert np.sin(at(track, "slope", [200, 800, 50])) == pytest.approx([0.05, -0.01, -0.01])


def test_angles_that_do_not_close_the_lap_are_noted(tmp_path):
    (note,) = read(tmp_path, "t.toml", OVAL.replace("-180 }", "-90 }")).track.notes
    assert "add up to -270°" in note


@pytest.mark.parametrize(
    ("old", "new", "sentence"),
    [
        (
            "620, radius_m",
            "620, radius",
            r"corners\[2\].radius; did you mean corners\[2\].radius_m",
        ),
        ("620", "1620", r"corners\[2\].apex_m = 1620 is past the end"),
        ("620", "20", "the same apex_m"),
        ("620, radius_m = 40", "620, radius_m = 400", "more than the lap"),
        ("620, radius_m = 40", "620, radius_m = -40", "at least 3"),
        ("1200", "1.2", "length_m = 1.2, but it must be at least 200"),
        ("\n]", "]\nheights = [{at_m = 9, height_m = 0}, {at_m = 5, height_m = 0}]", "must rise"),
        ("\n]", "]\nheights = [{at_m = 0, height_m = 0}, {at_m = 5, height_m = 9}]", "grade"),
    ],
)
def test_a_mistake_is_refused_by_its_key(tmp_path, old, new, sentence):
    with pytest.raises(InputError, match=f"t.toml: .*{sentence}"):
        read(tmp_path, "t.toml", OVAL.replace(old, new))
