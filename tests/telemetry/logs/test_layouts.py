"""Each maker's layout, against the scripted session that was written in it."""

from datetime import datetime

import numpy as np
import pytest

from telemetry.errors import ReadError
from telemetry.logs.export import SIGNALS, as_log, read_log
from telemetry.logs.laps import find_laps
from telemetry.logs.samples import to_messages
from telemetry.messages.channels import Channels
from telemetry.tables.columns import Columns, Remedy
from telemetry.tables.file_kind import table_kind
from telemetry.tables.table import read_table
from tests.support.circuits import STADIUM, at, csv, degrees, read, stadium
from tests.support.loggers import CAPACITY_KWH, LAP_TIMES_S, LAYOUTS, export, session

RUN = session(hz=2)
VBO = "[column names]\nsats time soc\n[data]\n"


@pytest.fixture
def log(tmp_path):
    def opened(text, encoding="utf-8", **channels):
        (tmp_path / "log").write_bytes(text.encode(encoding))
        return read_log(tmp_path / "log", Channels(**channels))

    return opened


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_session_in_our_units(log, layout):
    opened = log(export(layout, RUN).replace("\n", "\r\n"), "cp1252")
    assert table_kind(opened.path) == "log"
    assert opened.duration_s == pytest.approx(RUN.time_s[-1], abs=0.05)
    messages = list(to_messages(opened, CAPACITY_KWH))[:: 1 + (layout == "racecapture")]
    for name, sent, error in (
        ("t_s", RUN.time_s, 0.002),
        ("lap", np.maximum(RUN.crossed - 1, 0), 0),
        ("speed_kph", 3.6 * RUN.speed_mps, 0.02),
        ("soe_pct", RUN.soe_pct, 0.03),
        ("power_kw", RUN.power_kw, 0),
    ):
        away = abs(RUN.time_s - RUN.crossings_s[:, None]).min(axis=0) > 0.01
        values = np.array([getattr(message, name) for message in messages])
        assert values[away] == pytest.approx(sent[away], abs=error + 1e-9), name
    assert {(m.battery_c, m.motor_c) for m in messages} == {
        (None, 100 if layout == "vbo" else None)
    }
    assert np.nanmax(opened.values("longitude")) == pytest.approx(RUN.lon.max())


@pytest.mark.parametrize(
    ("times", "start", "expected"),
    [
        ("095959.50 100000.00 100100.25", None, [0, 0.5, 60.75]),
        ("235959.00 000000.00 000001.00", None, [0, 1, 2]),
        ("000000.00 000000.00 143000.00 143001.00", None, [0, 1]),
        ("135950.00 140010.00", "2026-06-13T16:00:00+02:00", [-10, 10]),
        ("235950.00 000110.00", "2026-06-14T00:01:00Z", [-70, 10]),
    ],
    ids=["hour", "midnight", "no fix yet", "UTC", "start after midnight"],
)
def test_a_vbos_time_is_the_time_of_day(log, times, start, expected):
    text = VBO + "".join(f"008 {time} 90\n" for time in times.split())
    assert list(log(text, start=start and datetime.fromisoformat(start)).time_s) == expected


def test_a_vbos_sections_come_in_any_order_and_its_names_may_have_a_line_each(log):
    text = (
        "[Header]\ntime\nvelocity mph\nPack Temp\n\n[data]\n120000.0\t10 30\n120001.0\t10 30\n\n"
        "[column names]\ntime\nvelocity\nPack Temp\n[laptiming]\nStart 1.0 2.0 3.0 4.0\n"
    )
    opened = log(text)
    assert list(opened.values("speed_kph")) == pytest.approx([16.09344] * 2)
    assert list(opened.values("battery_c")) == [30, 30]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (VBO + "008 100070.00 90\n", "line 4: 'time' holds '100070.0'; write HHMMSS"),
        (VBO, "no rows"),
        (VBO.removesuffix("[data]\n"), r"0 \[data\] sections"),
        (2 * (VBO + "008 100000.00 90\n"), r"2 \[data\] sections"),
    ],
)
def test_a_damaged_vbo_is_refused_for_its_cause(log, text, said):
    with pytest.raises(ReadError, match=said):
        log(text)


def test_a_lap_timer_is_joined_for_a_reader_that_wants_no_laps(log):
    table = read_table(log(export("tesla", RUN)).path)
    columns = Columns(table, {"t_s": SIGNALS["t_s"]}, {}, Remedy("", ""))
    assert as_log(columns).time_s == pytest.approx(RUN.time_s, abs=0.002)


def test_a_logger_that_restarts_is_no_lap_timer(log):
    assert list(log("Time,Lap\n0,3\n10,3\n20,3\n0,0\n10,0\n").time_s) == [0, 10, 20, 0, 10]


def test_racechronos_unix_time_needs_no_start(log):
    text = export("racechrono", RUN).replace("elapsed_time", "other")
    assert log(text).time_s == pytest.approx(RUN.time_s)
    start = datetime.fromisoformat("2026-05-01T12:00:10+02:00")
    assert log(text, start=start).time_s == pytest.approx(RUN.time_s - 10)


@pytest.mark.parametrize(
    ("markers", "laps"),
    [("250", 2), ("0,250", 2), ("99,198,250", 2), ("125,250", 2), ("60,250", 1)],
)
def test_a_marker_at_the_end_is_a_lap_only_if_it_is_like_the_others(log, markers, laps):
    rows = "".join(f"{t},36\n" for t in range(251))
    opened = log(f"Format,AiM CSV File\nBeacon Markers,{markers}\n\nTime,Speed\ns,km/h\n\n{rows}")
    assert find_laps(opened, 1000).completed[-1] == laps


@pytest.mark.parametrize("scale", [0.95, 1.0, 1.04])
def test_laps_from_speed_do_not_drift_with_the_sensors_scale(log, scale):
    distance = np.arange(0, 30_300, 5.0)
    speed = 30 + 8 * np.sin(distance / 1000 * 2 * np.pi) + 6 * np.sin(distance / 1000 * 6 * np.pi)
    time_s = np.cumsum(5 / speed)
    laps = find_laps(log(csv("time_s,speed_mps", time_s, scale * speed)), 1000)
    assert laps.crossings_s == pytest.approx(time_s[200::200], abs=0.5)


def test_gps_counts_a_lap_through_the_pit_lane_where_the_counter_is_dead(log):
    distance = np.arange(0, 5.2 * STADIUM, 10.0)
    xy = stadium(distance)
    xy[:, 1] -= 30 * np.clip(2 - abs(distance - 3 * STADIUM) / 90, 0, 1)
    xy[150] += 500
    opened = log(csv("Time,Lap,Lon,Lat", distance / 25, 0 * distance, degrees(xy)))
    laps = find_laps(opened)
    assert np.diff(laps.crossings_s) == pytest.approx([STADIUM / 25] * 5, abs=0.05)
    assert laps.completed[-1] == 5 and "'Lap' never changes" in opened.notes[-1]


def test_power_with_no_soe_to_check_it_against_is_positive_while_the_car_drives(log):
    opened = log(
        csv("time_s,lap,speed_mps,power_kw", RUN.time_s, RUN.crossed, RUN.speed_mps, -RUN.power_kw)
    )
    messages = to_messages(opened, CAPACITY_KWH, soe_from_power=lambda t, kw, first: 100 - kw)
    assert {(m.power_kw, m.soe_pct) for m in messages} == {(0, 100), (90, 10)}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_export_with_gps_is_a_track_from_its_own_timing_line(tmp_path, layout):
    track = read(tmp_path, "log", export(layout, session(noise_m=0.5, stop=2))).track
    assert track.length == pytest.approx(STADIUM, abs=2)
    assert at(track, "curvature", [100, 280, 460]) == pytest.approx([0, 1 / 50, 0], abs=0.002)
    (note,) = track.notes
    assert f"{len(LAP_TIMES_S)} laps, and lap 3, the quickest" in note


def test_a_receiver_that_wanders_at_rest_makes_no_track_and_x_and_y_may_be_accelerations(tmp_path):
    run = session(stop=2)
    wander = np.random.default_rng(1).normal(0, 1.5, (len(run.time_s), 2)) / 1e5
    fixes = np.column_stack([run.lon, run.lat]) + wander * (run.speed_mps == 0)[:, None]
    text = csv("Time,X,Y,Z,Longitude,Latitude", run.time_s, 1e5 * wander, run.power_kw, fixes)
    track = read(tmp_path, "log", text).track
    assert track.length == pytest.approx(STADIUM, abs=1) and not track.slope.any()


def test_the_real_tesla_log_has_one_lap_and_no_temperatures(public_data):
    opened = read_log(public_data / "telemetry/tesla_model3_trackmode_2020-03-05.csv")
    assert opened.missing() == ["battery_c", "motor_c"]
    assert np.diff(find_laps(opened).crossings_s) == pytest.approx([165.987], abs=0.03)
    assert opened.duration_s == pytest.approx(5.185 + 165.987 + 3.22, abs=0.1)
