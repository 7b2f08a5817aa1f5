"""GPX and GeoJSON: their projection, their several lines, and their named places."""

import numpy as np
import pytest

from strategist.model.errors import InputError
from tests.support.circuits import (
    STADIUM,
    at,
    csv,
    degrees,
    geojson,
    gpx,
    gpx_line,
    lap,
    read,
    stadium,
    waypoint,
)

RING = degrees(np.vstack([lap(), lap()[:1]]))


@pytest.mark.parametrize(
    "text",
    [
        gpx(gpx_line(lap())),
        gpx(gpx_line(lap(), tag="rte")),
        gpx(gpx_line(lap())).replace("<trkseg>", '<trkseg><trkpt lat="0" lon="0"/>'),
        geojson(("", "LineString", RING)),
        geojson(("", "Polygon", [RING])),
        geojson(("", "MultiLineString", [RING[:50], RING[120:], RING[49:121]])),
        geojson(("", "LineString", np.column_stack([(RING[:, 0] - 5) % 360 - 180, RING[:, 1]]))),
        csv("Latitude (deg),Longitude (deg)", RING[:, ::-1]),
        csv("X,Y", RING),
    ],
    ids=["track", "route", "no fix", "line", "polygon", "pieces", "date line", "lat lon", "GIS"],
)
def test_degrees_become_metres_on_the_ellipsoid(tmp_path, text):
    track = read(tmp_path, "track", text).track
    assert track.length == pytest.approx(STADIUM, abs=0.5)
    assert np.ptp(track.xy, axis=0) == pytest.approx([500, 100], abs=0.7)
    assert at(track, "curvature", 280) == pytest.approx(1 / 50, rel=0.03)


@pytest.mark.parametrize(
    ("kind", "rings", "way"),
    [
        ("Polygon", [RING], "anticlockwise"),
        ("MultiPolygon", [[RING[::-1]]], "clockwise"),
        ("Polygon", [degrees(lap(radius=55)), degrees(lap(radius=45))[::-1]], "anticlockwise"),
    ],
)
def test_a_polygons_direction_is_an_assumption_until_it_is_set(tmp_path, kind, rings, way):
    text = geojson(("", kind, rings))
    (note,) = [note for note in read(tmp_path, "t", text).track.notes if "direction" in note]
    assert f"assumed to run {way}" in note and "track.reverse" in note
    assert note not in read(tmp_path, "t", text, reverse=False).track.notes


def test_a_lines_direction_is_its_own(tmp_path):
    assert not read(tmp_path, "t", geojson(("", "LineString", RING))).track.notes


def test_heights_give_the_slope(tmp_path):
    xy = lap()
    text = gpx(gpx_line(xy, heights=np.round(300 + 0.06 * xy[:, 0])))
    track = read(tmp_path, "t.gpx", text).track
    assert np.sin(at(track, "slope", [0, 557])) == pytest.approx([0.06, -0.06], abs=0.004)
    assert not read(tmp_path, "t.gpx", text, flat=True).track.slope.any()


def test_a_recorded_altitude_that_drifts_makes_no_hill(tmp_path):
    seconds = np.arange(len(lap())) / 5
    text = gpx(gpx_line(lap(), heights=100 + 0.3 * seconds, seconds=seconds))
    assert np.abs(read(tmp_path, "t.gpx", text).track.slope).max() < 1e-3


def test_several_routes_are_refused_until_one_is_picked(tmp_path):
    text = gpx(gpx_line(lap(), "Club"), gpx_line(lap(radius=150), "Grand Prix"))
    with pytest.raises(InputError, match=r"track\.route .* 1 'Club' \(11.. m\), 2 'Grand Prix'"):
        read(tmp_path, "t.gpx", text)
    assert read(tmp_path, "t.gpx", text, route="grand prix").track.name == "Grand Prix"
    assert read(tmp_path, "t.gpx", text, route=1).track.name == "Club"
    with pytest.raises(InputError, match="'3' names no single line"):
        read(tmp_path, "t.gpx", text, route=3)


def test_two_edges_give_the_line_of_the_track_between_them(tmp_path):
    inner = np.roll(lap(radius=44)[::-1], 70, axis=0)
    edges = read(tmp_path, "t.gpx", gpx(gpx_line(lap(radius=56)), gpx_line(inner)))
    centre = read(tmp_path, "c.gpx", gpx(gpx_line(lap())), width_m=12)
    assert edges.file_length == pytest.approx(STADIUM, abs=1)
    assert edges.track.curvature[:1000] == pytest.approx(centre.track.curvature[:1000], abs=5e-4)


def test_waypoints_place_the_timing_line_the_pit_lane_and_the_corners(tmp_path):
    places = {"Start/Finish": 500, "PIT IN": 400, "Box": 560, "pit_exit": 700, "Hairpin": 835}
    text = gpx(*(waypoint(*place) for place in places.items()), gpx_line(lap()))
    circuit = read(tmp_path, "t.gpx", text)
    assert circuit.pit == pytest.approx(
        {"box_m": 60, "before_box_m": 160, "after_box_m": 140}, abs=1.5
    )
    assert circuit.track.corners == ((pytest.approx(335, abs=1.5), "Hairpin"),)


@pytest.mark.parametrize("way", [1, -1])
def test_a_line_named_pit_lane_is_the_pit_lane(tmp_path, way):
    lane = degrees(stadium([-120, 0, 180]) - [0, 20])[::way]
    text = geojson(("Pit lane", "LineString", lane), ("Circuit", "LineString", RING))
    assert read(tmp_path, "t.geojson", text).pit == pytest.approx(
        {"box_m": 30, "before_box_m": 150, "after_box_m": 150}, abs=1.5
    )


def test_a_whole_lap_with_pit_in_its_name_is_no_pit_lane(tmp_path):
    assert read(tmp_path, "t.gpx", gpx(gpx_line(lap(), "Lap from the pits"))).pit == {}


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        (gpx(gpx_line(lap()))[:-50], "not well-formed XML"),
        (gpx(waypoint("Box", 0)), "holds no line"),
        (gpx(gpx_line(lap())).replace('lon="5.00000000"', "", 1), "point 1: lon is missing"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "XML entities"),
        ("<kml/>", "it is KML, not GPX"),
        (geojson(("", "LineString", RING))[:-9], "line 1 is not JSON"),
        (geojson(("", "LineString", lap() + 5e5)), "export the line in degrees"),
        (geojson(("", "LineString", [[5, 52], [5]])), "position 2 is not"),
        (geojson(("", "LineString", "5 52")), "not a list of positions"),
        ('{"features": ' + "[" * 100_000, "nested too deeply"),
        (gpx(gpx_line(lap(), heights=2 * lap()[:, 0])), r"track\.flat"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, text, sentence):
    with pytest.raises(InputError, match=f"track: .*{sentence}"):
        read(tmp_path, "track", text)
