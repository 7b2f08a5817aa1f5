"""The options that apply to any track, and the public files."""

import numpy as np
import pytest

from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file
from strategist.files.track.options import TrackOptions
from strategist.files.track_file import read_circuit
from strategist.model.errors import InputError
from strategist.stint.lp.regular import regular_boundary
from strategist.stint.ocp.socp import solve_stint
from tests.support.circuits import STADIUM, at, csv, gpx, gpx_line, lap, read

# Lengths as their publishers state them, or else from point to point.
PUBLIC_LENGTHS = {
    "tum_raceline_Zandvoort.csv": 4244.4,
    "tum_centreline_Zandvoort.csv": 4316.5,
    "tum_raceline_Spa.csv": 6938.3,
    "tum_raceline_Norisring.csv": 2260.3,
    "tum_raceline_Suzuka.csv": 5747.4,
    "Zandvoort_nl-1948.geojson": 4259,
    "Spa_be-1925.geojson": 7004,
    "nordschleife.gpx": 20_583 + 167,
    "Zandvoort_edges.gpx": (4283 + 4217) / 2,
}
CENTRE_LINES = {"Zandvoort_nl-1948.geojson", "Spa_be-1925.geojson", "nordschleife.gpx"}


def example(**options):
    return read_circuit(bundled("data/zandvoort.toml"), TrackOptions(**options)).track


def stint_s(path, laps, *overrides):
    race = read_race_file(None, [f"track.file={path}", *overrides]).race
    return solve_stint(race, regular_boundary(race, laps, None if laps < 3 else 300)).time_s


def test_moving_the_timing_line_moves_the_corners():
    moved = example(start_m=500)
    assert at(moved, "curvature", 4259 - 88) == pytest.approx(-1 / 36)
    assert (4171, "Tarzan") in moved.corners


def test_a_reversed_track_turns_and_climbs_the_other_way(tmp_path):
    xy = lap()
    text = csv("x_m,y_m,z_m", xy, 0.05 * xy[:, 0])
    track = read(tmp_path, "t.csv", text, reverse=True).track
    assert at(track, "curvature", 280) == pytest.approx(-1 / 50, rel=0.01)
    assert at(track, "slope", 50) == pytest.approx(-0.05, rel=0.01)
    assert track.xy[50, 0] == pytest.approx(-50, abs=0.1)


def test_a_scale_model_is_refused_until_its_real_length_is_given(tmp_path):
    text = csv("x_m,y_m", lap(2, radius=12) / 4.2)
    with pytest.raises(InputError, match=r"scale model.*track\.length_m"):
        read(tmp_path, "t.csv", text)
    track = read(tmp_path, "t.csv", text, length_m=800 + 24 * np.pi).track
    assert at(track, "curvature", np.arange(209, 230)).mean() == pytest.approx(1 / 12, rel=0.03)


def test_a_drawing_in_pixels_is_scaled_to_its_length(tmp_path):
    track = read(tmp_path, "t.csv", csv("x,y", lap() / 900), length_m=STADIUM).track
    assert track.length == STADIUM
    assert at(track, "curvature", 280) == pytest.approx(1 / 50, rel=0.01)


def test_a_file_is_known_by_its_content_whatever_its_name(tmp_path):
    assert read(tmp_path, "t.txt", gpx(gpx_line(lap()))).source.startswith("GPX")


def test_every_track_ends_on_its_first_station(tmp_path):
    xy = lap()
    track = read(tmp_path, "t.csv", csv("x,y,z", xy, 0.05 * xy[:, 0]), width_m=10).track
    assert np.diff(track.distance) == pytest.approx(1, abs=1e-3)
    for values in (track.curvature, track.slope, track.banking, track.xy):
        assert len(values) == len(track.distance) and np.array_equal(values[0], values[-1])


@pytest.mark.parametrize(("name", "length"), PUBLIC_LENGTHS.items())
def test_public_tracks_have_their_length_and_centre_lines_are_noted(public_data, name, length):
    circuit = read_circuit(public_data / "tracks" / name, TrackOptions())
    assert circuit.file_length == pytest.approx(length, rel=0.003)
    assert 1 / np.abs(circuit.track.curvature).max() > 12
    noted = any("looks like a centre line" in note for note in circuit.track.notes)
    assert noted == (name in CENTRE_LINES)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("f1tenth_Zandvoort_raceline.csv", "scale model"),
        ("kart_session_polar.gpx", "several laps that do not follow one line"),
    ],
)
def test_public_files_that_are_no_circuit_are_refused_with_the_cause(public_data, name, cause):
    with pytest.raises(InputError, match=cause):
        read_circuit(public_data / "tracks" / name, TrackOptions())


@pytest.mark.validate
@pytest.mark.parametrize("name", PUBLIC_LENGTHS)
def test_a_stint_solves_on_every_public_track(public_data, name):
    time_s = stint_s(public_data / "tracks" / name, 2)
    print(f"{name}: 2 laps in {time_s:.1f} s")
    assert 30 < 2 * PUBLIC_LENGTHS[name] / time_s < 60


@pytest.mark.validate
def test_computed_lines_lap_like_the_public_racing_line(public_data):
    tracks = public_data / "tracks"
    public = stint_s(tracks / "tum_raceline_Zandvoort.csv", 11)
    for name, overrides, low, high in [
        ("tum_centreline_Zandvoort.csv", [], -0.02, 0.02),
        ("Zandvoort_nl-1948.geojson", ["track.width_m=10"], -0.05, 0.05),
        ("Zandvoort_edges.gpx", ["track.flat=true"], -0.05, 0.05),
        ("tum_centreline_Zandvoort.csv", ["track.as_driven=true"], 0.05, 0.2),
    ]:
        slower = stint_s(tracks / name, 11, *overrides) / public - 1
        print(f"{name} {overrides}: {slower:+.2%} on {public:.1f} s")
        assert low < slower < high


@pytest.mark.validate
def test_noise_and_sparse_points_hardly_change_a_stint(public_data, tmp_path):
    path = public_data / "tracks" / "tum_raceline_Zandvoort.csv"
    clean, xy = stint_s(path, 11), np.loadtxt(path, delimiter=",")
    for every, noise in [(1, 0.5), (1, 1.5), (5, 0), (5, 1.0), (8, 0)]:
        points = xy[::every] + np.random.default_rng(0).normal(0, noise, xy[::every].shape)
        (tmp_path / "rough.csv").write_text(csv("x_m,y_m", points))
        slower = stint_s(tmp_path / "rough.csv", 11) / clean - 1
        print(f"every {5 * every} m, noise {noise} m: {slower:+.2%}")
        assert abs(slower) < 0.015
