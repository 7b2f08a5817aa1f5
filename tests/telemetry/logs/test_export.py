import tomllib

import pytest

from telemetry.errors import ReadError
from telemetry.logs.export import read_log
from telemetry.logs.samples import flag_changes, to_messages
from telemetry.messages.channels import Channels
from telemetry.tables.file_kind import table_kind

ROWS = "0,90,30,60\n50,80,35,70\n100,70,40,80\n150,60,45,90\n200,50,50,100\n"
HEADER = "Time,SoC,Battery Temp,Motor Temp"
EXPECTED = [(50 * n, n // 2, 90 - 10 * n, 30 + 5 * n, 60 + 10 * n) for n in range(5)]
MOTEC = (
    '"Format","MoTeC CSV File",,,"Workbook",""\n"Venue","Assen",,,"Worksheet",""\n'
    '"Sample Rate","0.020","Hz",,"End Time","200.000","s"\n"Beacon Markers","99.500 199.100 "\n\n\n'
    f'{HEADER}\n"s","%","C","C"\n\n\n{ROWS}'
)
AIM = (
    '"Format","AiM CSV File"\n"Time","11:02 AM"\n"Beacon Markers","99.5","199.1","250"\n\n'
    f'"Time","PackSOC","HiThermVal","MotorTemp"\n"s","#","#","°C"\n\n{ROWS}'
)


def with_column(name, *cells, header=HEADER):
    rows = zip([header, *ROWS.split()], [name, *cells], strict=True)
    return "".join(f"{row},{cell}\n" for row, cell in rows)


PLAIN = with_column("Lap", 0, 0, 1, 1, 2)


@pytest.fixture
def log(tmp_path):
    def read(text, toml=""):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return read_log(tmp_path / "log.csv", Channels(**tomllib.loads(toml)))

    return read


def five(log, **options):
    messages = to_messages(log, capacity_kwh=50, **options)
    return [(m.t_s, m.lap, m.soe_pct, m.battery_c, m.motor_c) for m in messages]


@pytest.mark.parametrize(
    ("layout", "text"),
    [
        ("plain", PLAIN),
        ("plain", PLAIN.replace(HEADER, "t_s,soe_pct,battery_c,motor_c")),
        ("plain", PLAIN.upper()),
        ("motec", MOTEC),
        ("motec", MOTEC.replace(",", ";").replace(".", ",")),
        ("aim", AIM),
        ("aim", AIM.replace('"°C"\n', '"°C"\n"1","2","3","4"\n')),
    ],
    ids=[
        "plain",
        "our names",
        "capitals",
        "motec",
        "motec with decimal commas",
        "aim",
        "aim with channel numbers",
    ],
)
def test_every_layout_gives_the_same_messages(log, layout, text):
    read = log(text)
    assert (read.layout, read.rows, read.duration_s, read.missing()) == (layout, 5, 200, [])
    assert five(read) == EXPECTED
    assert table_kind(read.path) == "log"


@pytest.mark.parametrize(
    "header",
    [
        "Time (ms),SoE [kWh],Battery Temp (°F),Motor Temp (K),Lap",
        "time_ms,soe_kwh,battery_temp_f,motor_k,lap",
        "Time,SoE,Battery Temp,Motor Temp,Lap\nms,kWh,degF,K,",
    ],
)
def test_units_are_taken_from_the_file(log, header):
    assert five(log(f"{header}\n9000,25,104,373.15,0\n")) == [(9, 0, 50, 40, 100)]


def test_an_unknown_unit_is_refused_until_the_mapping_gives_it(log):
    text = PLAIN.replace("SoC", "SoC (Ah)")
    with pytest.raises(ReadError, match=r"'SoC', 'Ah' is not one of.*unit ="):
        five(log(text))
    assert five(log(text, 'soe_pct = { unit = "%" }')) == EXPECTED


def test_an_ambiguous_channel_must_be_named(log):
    text = with_column("Pack Temp", 1, 2, 3, 4, 5).replace("Time", "Beacon Markers,99,199\nTime")
    with pytest.raises(ReadError, match="could be 'Battery Temp' or 'Pack Temp'"):
        five(log(text))
    assert five(log(text, 'battery_c = "battery temp"')) == EXPECTED


def test_every_missing_channel_is_named_with_its_likeliest_column(log):
    with pytest.raises(ReadError, match=r"(?s)lap, .*soe_pct, .*'State of Energy 2'"):
        five(log("Time,Battery Temp,State of Energy 2\n0,30,60\n"))


def test_a_temperature_that_is_not_found_is_null_and_noted_with_its_likeliest_column(log):
    read = log(
        PLAIN.replace("Motor Temp", "Motor Temp RL").replace("Battery Temp", "Pack Temp (%)")
    )
    assert five(read) == [(*row[:3], None, None) for row in EXPECTED]
    assert "carries the battery temperature, battery_c: 'Pack Temp' is in %" in read.notes[-2]
    assert "carries the motor temperature" in read.notes[-1] and "'Motor Temp RL'" in read.notes[-1]


def test_a_sensor_that_the_car_lacks_is_null(log):
    assert [row[4] for row in five(log(PLAIN, "motor_c = false"))] == [None] * 5


def test_a_column_that_the_mapping_names_must_exist_even_if_optional(log):
    with pytest.raises(ReadError, match="no column 'vCar'"):
        five(log(PLAIN, 'speed_kph = "vCar"'))


@pytest.mark.parametrize("name", ["Speed (rpm)", "Lap (s)", "Motor Temp F (C)", "Battery (V)"])
def test_a_column_that_only_sounds_like_a_signal_is_not_taken_for_it(log, name):
    assert log(f"Time,{name}\n0,1\n").recognised() == {"t_s": "Time"}


@pytest.mark.parametrize(
    "column",
    [
        ("Lap Number", 1, 1, 2, 2, 3),
        ("Laps", 0, "", 1, 1.5, 2),
        ("Lap Distance (km)", 0, 3.9, 0.1, 3.8, 0),
    ],
)
def test_laps_completed_come_from_any_kind_of_counter(log, column):
    assert five(log(with_column(*column))) == EXPECTED


def test_laps_are_estimated_from_speed_as_a_last_resort(log):
    rows = "".join(f"{t},90,30,60,36\n" for t in range(250))
    read = log(f"{HEADER},Speed\n{rows}")
    assert [row[1] for row in five(read, lap_length_m=995)] == [10 * t // 995 for t in range(250)]
    assert any("estimated" in note for note in read.notes)


START = "start = 2026-06-13T23:59:00+02:00\n"


@pytest.mark.parametrize(
    ("toml", "times"),
    [
        ("t_s = { offset = -300 }", ["290", "300", "390"]),
        (START, ["23:58:50", "23:59:00", "00:00:30"]),
        (START, ["2026-06-13T21:58:50Z", "2026-06-13T21:59:00Z", "2026-06-13T22:00:30Z"]),
        (START + 't_s = { unit = "unix" }', ["1781387930", "1781387940", "1781388030"]),
    ],
)
def test_rows_before_the_start_are_left_out_on_any_clock(log, toml, times):
    rows = "".join(f"{time},90,30,60,0\n" for time in times)
    assert [row[0] for row in five(log(f"{HEADER},Lap\n{rows}", toml))] == [0, 90]


@pytest.mark.parametrize(
    ("times", "said"), [((1781387930, 1781387940), "Unix time"), ((2, 1), "oldest first")]
)
def test_a_time_that_is_no_race_time_is_refused(log, times, said):
    with pytest.raises(ReadError, match=said):
        log("Time,SoC\n" + "".join(f"{time},90\n" for time in times))


def test_a_slow_channel_is_held_through_its_empty_cells_but_not_for_ever(log):
    text = f"{HEADER},Lap\n0,90,30,60,0\n20,89,,61,\n40,88,,62,\n"
    assert [row[3] for row in five(log(text))] == [30, 30, None]


def test_switches_may_be_words_and_power_is_positive_when_the_battery_drains(log):
    rows = "".join(f"{t},{90 - t},30,60,0,{'On' if t > 7 else 'off'},500,-40\n" for t in range(10))
    read = log(f"{HEADER},Lap,In Pit,Pack Voltage,Pack Current\n{rows}")
    messages = list(to_messages(read, 50))
    assert [m.in_pit for m in messages] == [False] * 8 + [True] * 2
    assert {m.power_kw for m in messages} == {20}


@pytest.mark.parametrize("cells", [(0, 3, 3, 0, 5), ("green", "SC", "", "green", "finish")])
def test_a_flag_channel_gives_a_control_at_each_change(log, cells):
    changes = flag_changes(log(with_column("Flag", *cells)))
    assert [(c.t_s, c.flag) for c in changes] == [(50, "sc"), (150, "green"), (200, "finish")]


def test_a_flag_channel_of_another_meaning_is_left_out(log):
    read = log(with_column("Flag", 0, 1, 64, 0, 0))
    assert flag_changes(read) == []
    assert "'Flag' is left out" in read.notes[-1]


def test_the_real_aim_log_needs_no_mapping(public_data):
    log = read_log(public_data / "telemetry/aim_fsae_ev_ut23_accel.csv")
    assert (log.rows, len(log.channels), log.duration_s) == (4460, 135, 222.95)
    rows = five(log)
    assert rows[-1][:3] == (222.95, 0, 81)
    assert max(row[3] for row in rows) == 77


@pytest.mark.parametrize(
    ("name", "rows", "missing"),
    [
        ("motec_fsae_ev_rutgers_2026-05-22", 16701, ["lap", "soe_pct"]),
        ("motec_simulator_beacons_1hz", 305, ["soe_pct", "battery_c", "motor_c"]),
    ],
)
def test_the_real_motec_logs_are_refused_for_what_they_lack(public_data, name, rows, missing):
    log = read_log(public_data / f"telemetry/{name}.csv")
    assert (log.layout, log.rows, log.missing()) == ("motec", rows, missing)
    with pytest.raises(ReadError, match="soe_pct, the state of energy, is missing"):
        five(log)
