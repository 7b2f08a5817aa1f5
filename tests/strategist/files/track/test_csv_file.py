import numpy as np
import pytest

from strategist.model.errors import InputError
from tests.support.circuits import STADIUM, at, csv, degrees, lap, read

XY = lap()
ONES = np.ones(len(XY))
S = np.arange(0, 1500, 5.0)
# Three left turns and three gentler right turns, which add up to one turn.
KAPPA = 2 * np.pi / 1500 * (1 + 3 * np.sin(6 * np.pi * S / 1500 + 1))


@pytest.mark.parametrize(
    "text",
    [
        csv("", XY),
        csv("# a title\n# x_m,y_m", XY),
        csv("Y (ft),Speed,X (ft)", XY[:, 1] / 0.3048, ONES, XY[:, 0] / 0.3048),
        csv("x_km,y_km", XY / 1000),
        csv("easting,northing", XY + np.array([612_000, 5_805_000])),
        csv("x,y", XY).replace(",", ";").replace(".", ","),
        csv("x,y,width_m", XY).replace("\n", ",\n"),
    ],
    ids=["bare", "comment", "feet", "km", "UTM", "semicolons", "empty column"],
)
def test_points_read_the_same_however_they_are_written(tmp_path, text):
    track = read(tmp_path, "t.csv", text).track
    assert track.length == pytest.approx(STADIUM, abs=0.1)
    assert at(track, "curvature", [100, 280]) == pytest.approx([0, 1 / 50], abs=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        csv("s_m,kappa_radpm", S, KAPPA),
        csv("", S + 100, KAPPA),
        csv("Distance (km),Curvature (1/km)", S / 1000, KAPPA * 1000),
        csv("distance,radius", S, 1 / KAPPA),
        csv("s,curvature", [*S, 1500], [*KAPPA, KAPPA[0]]),
        csv("s,curvature", np.tile(S, 3)[:-99], np.tile(KAPPA, 3)[:-99]),
        csv("s,curvature", np.arange(0, 4500, 5), np.tile(KAPPA, 3)),
    ],
    ids=["plain", "bare", "km", "radius", "closed", "laps", "laps without a reset"],
)
def test_curvature_reads_the_same_however_it_is_written(tmp_path, text):
    track = read(tmp_path, "t.csv", text).track
    assert track.length == pytest.approx(1500)
    assert at(track, "curvature", S) == pytest.approx(KAPPA, abs=1e-6)


@pytest.mark.parametrize("spacing", [0.25, 2])
def test_a_loggers_noisy_curvature_is_smoothed(tmp_path, spacing):
    s = np.arange(0, 1500, spacing)
    noisy = np.interp(s, S, KAPPA, period=1500) + np.random.default_rng(0).normal(0, 0.002, len(s))
    track = read(tmp_path, "t.csv", csv("s,curvature", s, noisy)).track
    assert at(track, "curvature", S) == pytest.approx(KAPPA, abs=0.0015)


@pytest.mark.parametrize(
    ("name", "per_radian"), [("slope_deg", 180 / np.pi), ("grade (%)", 100), ("slope_rad", 1)]
)
def test_slope_is_read_in_its_unit(tmp_path, name, per_radian):
    slope = 0.04 * np.sin(2 * np.pi * S / 1500)
    track = read(tmp_path, "t.csv", csv(f"s,curvature,{name}", S, KAPPA, per_radian * slope)).track
    assert at(track, "slope", S) == pytest.approx(slope, abs=1e-4)


def test_a_lap_that_is_downhill_all_the_way_is_levelled(tmp_path):
    track = read(tmp_path, "t.csv", csv("x,y,slope_pct", XY, -ONES)).track
    assert track.slope == pytest.approx(0, abs=1e-9)
    assert "adds up to -11.1 m" in track.notes[0]


def test_banking_signed_by_side_is_refused_until_its_side_is_named(tmp_path):
    inward = 300 * np.abs(KAPPA)
    expected = read(tmp_path, "t.csv", csv("s,k,banking_deg", S, KAPPA, inward)).track.banking
    assert np.degrees(expected[::5][:-1]) == pytest.approx(inward, abs=1e-4)
    by_side = csv("s,k,banking_deg", S, KAPPA, -300 * KAPPA)
    with pytest.raises(InputError, match=r"track\.banking"):
        read(tmp_path, "t.csv", by_side)
    banking = read(tmp_path, "t.csv", by_side, banking="left_up").track.banking
    assert banking[::5] == pytest.approx(expected[::5], abs=1e-6)


def test_a_pit_column_places_the_pit_lane_across_the_timing_line(tmp_path):
    text = csv("s,curvature,pit", S, KAPPA, (S >= 1400) | (S <= 200))
    assert read(tmp_path, "t.csv", text).pit == pytest.approx(
        {"box_m": 50, "before_box_m": 152, "after_box_m": 152}, abs=1.5
    )


def test_a_column_that_looks_important_and_was_not_read_is_noted(tmp_path):
    notes = read(tmp_path, "t.csv", csv("x,y,camber_deg", XY, ONES), as_driven=True).track.notes
    assert "'camber_deg' was not read" in notes[0]


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        (csv("a,b", XY), "its columns are 'a', 'b'; a track needs"),
        (csv("", XY, ONES, ONES), "add a first line that names them"),
        (csv("", degrees(XY)), "lat,lon or lon,lat"),
        (csv("n/a,-50.0", XY), "neither a header nor two plain numbers"),
        (csv("x,y,slope", XY, ONES), "'slope' has no unit"),
        (csv("x (kg),y", XY), "'x' is in 'kg'"),
        (csv("x,y,banking_rad", XY, 9 * ONES), "check its unit"),
        (csv("x,y,width", XY, 1200 * ONES), "widths in metres"),
        (csv("s,k", np.where(S == 50, 20, S), KAPPA), "line 12: the distance goes back"),
        (csv("s,k", S / 1000, KAPPA), "the lap is 1.5 m long"),
        (csv("s,k", S, np.degrees(KAPPA)), "no car turns tighter"),
    ],
    ids=lambda value: value[:20],
)
def test_an_ambiguous_or_impossible_table_is_refused(tmp_path, text, sentence):
    with pytest.raises(InputError, match=f"t.csv: .*{sentence}"):
        read(tmp_path, "t.csv", text)
