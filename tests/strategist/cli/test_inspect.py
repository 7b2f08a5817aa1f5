import json

import numpy as np
import pytest

from strategist.files.paths import bundled
from tests.support.circuits import STADIUM, csv, degrees, geojson, gpx, gpx_line, lap, waypoint
from tests.support.rmonitor import SESSION, clock, wire

TIMING = """NUMBER;LAP_NUMBER;LAP_TIME;CROSSING_FINISH_LINE_IN_PIT;ELAPSED;FLAG_AT_FL
007;1;1:40.000;B;1:40.000;GF
007;2;2:30.500;;4:10.500;FF
7;1;1:39.000;;1:39.000;GF
7;2;1:39.000;;3:18.000;FF
"""


@pytest.fixture
def inspect(pitwall, tmp_path):
    def run(name, text, *args):
        (tmp_path / name).write_text(text, encoding="utf-8")
        status, out, err = pitwall("inspect", tmp_path / name, "--json", *args)
        assert status == 0, err
        assert pitwall("inspect", tmp_path / name, *args)[1].startswith("kind")
        return json.loads(out)

    return run


def test_a_track_has_its_own_length_beside_that_of_its_racing_line(inspect):
    facts = inspect("t.csv", csv("x_m,y_m", lap()), "--set", "track.width_m=12")
    assert (facts["kind"], facts["line"]) == ("track", "computed")
    assert facts["length_m"] == pytest.approx(STADIUM, abs=0.5)
    assert facts["racing_line_m"] != facts["length_m"]
    assert facts["direction"] == "anticlockwise"


def test_geojson_on_one_line_is_a_track_and_not_a_journal(inspect):
    assert inspect("t.json", geojson(("", "LineString", degrees(lap()))))["kind"] == "track"


def test_a_timing_file_gives_the_named_car_or_the_winner(inspect):
    facts = inspect("t.csv", TIMING, "--car", "007")
    assert (facts["kind"], facts["laps"], facts["pit_laps"]) == ("timing", 2, [1])
    assert (facts["elapsed_s"], facts["position"], facts["cautions"]) == (250.5, 2, [])
    assert inspect("t.csv", TIMING)["car"] == "7"


def test_a_recording_gives_the_named_car_or_the_leader(inspect):
    text = SESSION.decode() + '$G,1,"a7",3,"00:0'
    facts = inspect("r.log", text, "--car", "007", "--set", "timing.yellow=code60")
    assert (facts["kind"], facts["cars"], facts["duration_s"]) == ("timing", ["7", "007"], 600)
    assert (facts["position"], facts["laps"], facts["elapsed_s"]) == (2, 2, 250.25)
    assert (facts["pit_laps"], facts["skipped"]) == ([2], {"torn record": 1})
    cautions = [(c["start_s"], c["end_s"], c["flag"]) for c in facts["cautions"]]
    assert cautions == [(120, 180, "code60"), (180, 200, "red")]
    assert inspect("r.log", text)["car"] == "7"


def test_a_recording_may_have_no_cars_and_end_under_a_caution(inspect):
    facts = inspect("r.log", wire(clock(5, "Yellow"), clock(9, "Yellow")).decode())
    assert (facts["cars"], facts["cautions"][0]["end_s"]) == ([], 9)


def test_a_recording_is_read_as_the_last_session_that_ran(inspect):
    entry = '$A,"c3","3",,"Ohm","","",1'
    text = (SESSION + wire(clock(600, "Finish"), '$I,"15:00:00","01 Jan 00"', entry)).decode()
    assert inspect("r.log", text)["cars"] == ["7", "007"]
    facts = inspect(
        "r.log", text + wire(*map(clock, (0, 1, 2, 91)), '$G,1,"c3",1,"00:01:30.000"').decode()
    )
    assert (facts["cars"], facts["cautions"]) == (["3"], [])
    assert "last session" in facts["notes"][0]


@pytest.mark.parametrize(
    ("command", "sentence"),
    [
        (["inspect", "--car", "8"], "has no car '8'; give --car one of 7, 007"),
        (["fit", "cautions"], "is an RMonitor recording"),
        (["simulate", "--cautions"], "is an RMonitor recording"),
    ],
)
def test_what_a_recording_cannot_give_gets_a_sentence(pitwall, tmp_path, command, sentence):
    (tmp_path / "r.log").write_bytes(SESSION)
    status, out, err = pitwall(*command, tmp_path / "r.log")
    assert (status, out) == (2, "") and f"r.log {sentence}" in err


def test_a_public_recording_gives_its_cautions_and_its_leader(pitwall, public_data):
    path = public_data / "rmonitor" / "lemonpi_test-file.dat"
    facts = json.loads(pitwall("inspect", path, "--json")[1])
    assert (facts["car"], facts["laps"], facts["elapsed_s"]) == ("160", 87, 11266.416)
    cautions = [(c["start_s"], c["end_s"], c["flag"]) for c in facts["cautions"]]
    assert cautions == [(8121, 8138, "red"), (8138, 8340, "sc")]


def test_a_log_says_which_signals_it_lacks_until_they_are_named(inspect):
    text = csv("Time,Lap,SoC,Battery Temp,T_wind", [[t, 0, 90, 30, 70] for t in range(11)])
    facts = inspect("l.csv", text)
    assert (facts["kind"], facts["rows"], facts["duration_s"]) == ("telemetry", 11, 10)
    assert (facts["channels"][-1], facts["missing"]) == ("T_wind", ["motor_c"])
    assert inspect("l.csv", text, "--set", "channels.motor_c=T_wind")["missing"] == []


@pytest.mark.parametrize("option", ["track.lap=1", "Track.Lap=1", " track.lap = 1"])
def test_a_log_with_positions_is_a_track_when_asked_for_as_one(inspect, option):
    seconds = np.arange(len(lap()))
    text = csv("Time,SoC,GPS Longitude,GPS Latitude", seconds, 90 + 0 * seconds, degrees(lap()))
    assert inspect("l.csv", text)["kind"] == "telemetry"
    assert inspect("l.csv", text, "--set", option)["kind"] == "track"


def test_a_file_of_messages_is_counted_with_its_bad_lines(inspect):
    sample = {"lap": 3, "soe_pct": 60, "battery_c": 40, "motor_c": 90}
    lines = [json.dumps({"t_s": t} | sample) for t in (5, 6, 12.5)]
    facts = inspect("j.jsonl", "\n".join([*lines, '{"type": "flag", "flag": "sc"}', "{torn"]))
    assert (facts["kind"], facts["rows"], facts["duration_s"]) == ("telemetry", 3, 7.5)
    assert (facts["controls"], facts["skipped"]) == (1, 1)
    assert facts["channels"] == ["t_s", *sample]


def test_timing_messages_are_counted_apart_from_controls(inspect):
    lap = {"type": "lap", "car": "7", "laps": 1, "t_s": 100}
    records = [{"type": "flag", "flag": "sc"}, lap, {"timing": lap | {"car": "8"}}]
    facts = inspect("j.jsonl", "\n".join(map(json.dumps, records)))
    assert (facts["controls"], facts["timing_messages"], facts["skipped"]) == (1, 2, 0)


@pytest.mark.parametrize("kind", ["race", "car"])
def test_race_and_car_files_are_checked_too(pitwall, kind):
    status, out, _ = pitwall("inspect", bundled(f"configs/{kind}.toml"), "--json")
    assert (status, json.loads(out)["kind"]) == (0, kind)


def test_names_stay_text_on_the_screen_and_in_the_plot(pitwall, tmp_path):
    name = "[red]$x^$"
    marks = waypoint(name, 280), waypoint("Pit in", -99), waypoint("Pit out", 99)
    (tmp_path / "t.gpx").write_text(gpx(*marks, gpx_line(lap(), heights=lap()[:, 0] / 20)))
    options = "--set", f"track.name={name}\x1b[2J", "--set", "track.width_m=9"
    status, out, _ = pitwall("inspect", tmp_path / "t.gpx", *options, "--plot", tmp_path / "t.svg")
    assert status == 0 and out.count(name) == 2 and "\x1b" not in out
    picture = (tmp_path / "t.svg").read_text("utf-8")
    assert all(text in picture for text in (name, "pit lane", "edges", "height (m)"))


@pytest.mark.parametrize(
    ("text", "plot", "sentence"),
    [
        (TIMING, "t.png", "--plot draws a track"),
        (csv("x,y", lap()), "t.doc", "end the name with"),
        (csv("x,y", lap()), "no/t.png", "cannot write"),
    ],
    ids=["timing", "format", "folder"],
)
def test_a_plot_that_cannot_be_made_gets_a_sentence(pitwall, tmp_path, text, plot, sentence):
    (tmp_path / "t.csv").write_text(text)
    status, out, err = pitwall("inspect", tmp_path / "t.csv", "--plot", tmp_path / plot)
    assert (status, out) == (2, "") and sentence in err


@pytest.mark.parametrize(
    ("name", "car", "laps", "stops", "elapsed_s"),
    [
        ("wec_2025_spa_6h.csv", "51", 150, 7, 21667.299),
        ("wec_2025_cota_6h.csv", "6", 120, 4, 21685.310),
        ("wec_2024_le_mans_24h.csv", "50", 311, 26, 86515.856),
        ("wec_2020_spa_6h_noflags.csv", "7", 143, 6, 21602.534),
        ("imsa_2024_watkins_glen_6h_comma.csv", "7", 148, 6, 21670.521),
    ],
)
def test_public_timing_files_give_their_winners_race(
    pitwall, public_data, name, car, laps, stops, elapsed_s
):
    facts = json.loads(pitwall("inspect", public_data / "timing" / name, "--car", car, "--json")[1])
    assert (facts["laps"], len(facts["pit_laps"]), facts["elapsed_s"]) == (laps, stops, elapsed_s)
