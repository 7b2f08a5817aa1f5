import numpy as np
import pytest

from strategist.model.errors import InputError
from tests.support.circuits import STADIUM, csv, gpx, gpx_line, lap, read, stadium


def session(speeds, noise=0.3):
    """Out of a paddock, a stand, then a lap at each speed and a part of one more, at 5 Hz."""
    steps = np.concatenate([np.full(round(5 * STADIUM / v), v / 5) for v in speeds])
    driven = stadium(np.cumsum([*steps, *[4] * 60]))
    paddock = np.linspace([-90, -150], driven[0], 40)
    xy = np.vstack([np.repeat(paddock[:1], 100, axis=0), paddock, driven])
    xy += np.random.default_rng(1).normal(0, noise, xy.shape)
    return gpx(gpx_line(xy, seconds=np.arange(len(xy)) / 5))


def test_a_session_is_read_as_its_quickest_lap(tmp_path):
    track = read(tmp_path, "t.gpx", session([20, 25, 30, 22])).track
    assert track.length == pytest.approx(STADIUM, rel=0.003)
    assert "4 laps, and lap 3, the quickest" in track.notes[0]
    assert "track.start_m" in track.notes[1]


def test_a_lap_is_picked_by_its_number(tmp_path):
    text = csv("x,y", np.vstack([lap(), lap(radius=55), lap()]))
    assert read(tmp_path, "t.csv", text).track.length == pytest.approx(STADIUM, abs=1)
    longer = read(tmp_path, "t.csv", text, lap=2).track.length
    assert longer == pytest.approx(STADIUM + 10 * np.pi, abs=3)
    with pytest.raises(InputError, match="the last whole lap is 3"):
        read(tmp_path, "t.csv", text, lap=4)


@pytest.mark.parametrize("laps", [0.98, 1, 1.002, 1.03, 1.5, 2, 2.7])
def test_a_trace_that_overlaps_or_falls_just_short_is_one_lap_from_its_first_point(tmp_path, laps):
    text = csv("x,y", stadium(np.linspace(0, laps * STADIUM, round(200 * laps))))
    track = read(tmp_path, "t.csv", text).track
    assert track.length == pytest.approx(STADIUM, abs=0.5)
    assert track.xy[0] == pytest.approx([0, -50], abs=0.1)


def test_a_track_that_crosses_itself_is_one_lap(tmp_path):
    angle = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    xy = np.column_stack([600 * np.sin(angle), 90 * np.sin(2 * angle)])
    sides = np.hypot(*(np.roll(xy, 1, axis=0) - xy).T)
    assert read(tmp_path, "t.csv", csv("x,y", xy)).track.length == pytest.approx(sides.sum(), abs=2)


@pytest.mark.parametrize("row", [0, 60, -1])
def test_a_stray_fix_is_left_out(tmp_path, row):
    xy = lap()
    xy[row] += [80, 300]
    track = read(tmp_path, "t.csv", csv("x,y", xy)).track
    assert track.length == pytest.approx(STADIUM, abs=0.5)
    assert "1 stray point" in track.notes[0]


@pytest.mark.parametrize(("rows", "noted"), [(range(5, 30), False), (range(45, 65), True)])
def test_missing_points_are_noted_in_a_corner_but_not_on_a_straight(tmp_path, rows, noted):
    text = csv("x,y", np.delete(lap(), rows, axis=0))
    notes = read(tmp_path, "t.csv", text, as_driven=True).track.notes
    assert any("the line there is a guess" in note for note in notes) == noted


def test_laps_that_wander_are_refused(tmp_path):
    distance = np.arange(0, 8 * STADIUM, 10)
    xy = stadium(distance) + np.column_stack([0 * distance, distance / 50])
    with pytest.raises(InputError, match="do not follow one line"):
        read(tmp_path, "t.csv", csv("x,y", xy))


@pytest.mark.parametrize(
    ("xy", "sentence"),
    [
        (lap()[:150], "ends 2.. m from its start"),
        (np.column_stack([np.arange(100.0) * 10, np.zeros(100)]), "one whole lap"),
        (np.ones((50, 2)), "only 1 points"),
        (np.random.default_rng(0).permutation(lap()), "in the order they are driven"),
        (lap() * 1000, "must be from 200 m to 100 km"),
        (lap() * 1e9, "from the origin"),
    ],
    ids=["cut short", "straight", "standing", "shuffled", "millimetres", "absurd"],
)
def test_points_that_are_no_lap_are_refused(tmp_path, xy, sentence):
    with pytest.raises(InputError, match=sentence):
        read(tmp_path, "t.csv", csv("x,y", xy))
