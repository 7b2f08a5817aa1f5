import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from strategist.files import schema
from strategist.files.paths import bundled
from strategist.files.race_file import Tables, read_race_file, with_overrides
from strategist.model.errors import InputError
from tests.support import circuits

MINIMAL = '[car]\nfile = "car.toml"\n[track]\nfile = "track.toml"\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "car.toml").write_bytes(bundled("configs/car.toml").read_bytes())
    (tmp_path / "track.toml").write_bytes(bundled("data/zandvoort.toml").read_bytes())
    return tmp_path


def read(folder, text=MINIMAL, *overrides):
    (folder / "race.toml").write_text(text, encoding="utf-8")
    return read_race_file(folder / "race.toml", overrides)


def refusal(folder, text=MINIMAL, *overrides):
    with pytest.raises(InputError) as caught:
        read(folder, text, *overrides)
    return str(caught.value).replace(f"{folder}{os.sep}", "")


def edit_car(folder, old, new):
    path = folder / "car.toml"
    path.write_text(re.sub(old, new, path.read_text("utf-8"), count=1), "utf-8")


def test_the_example_is_read_without_the_heavy_libraries():
    code = (
        "import sys; from strategist.files.race_file import read_race_file; read_race_file();"
        "print(sorted({'pandas', 'scipy', 'cvxpy', 'aiomqtt'} & sys.modules.keys()))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_example_has_nothing_to_note():
    assert read_race_file().notes == ()


def test_overrides_beat_the_race_file_which_beats_the_car_file(folder, race):
    text = MINIMAL + "[car.motor]\ncooling_w_per_k = 40\nlimit_c = 150\n"
    motor = read(folder, text, "car.motor.limit_c=140").race.car.motor
    assert (motor.cooling_w_per_k, motor.limit_c) == (40, 140)
    assert motor.power_kw == race.car.motor.power_kw


def test_a_partial_flag_keeps_that_flags_other_defaults(folder):
    flags = read(folder, MINIMAL + '[flags.red]\nusual_length = "1h"\n').race.flags
    assert (flags.red.usual_length, flags.red.pit_open, flags.sc.speed_kph) == (3600, False, 80)


def test_paths_follow_their_file_and_overrides_the_working_directory(folder, monkeypatch):
    (folder / "elsewhere").mkdir()
    monkeypatch.chdir(folder / "elsewhere")
    Path("oval.csv").write_text(circuits.csv("x_m,y_m", circuits.lap()))
    text = MINIMAL + "[mqtt]\nca_file = 'keys\\ca.crt'\n"
    loaded = read(folder, text, "track.file=oval.csv", "mqtt.credentials_file=login")
    assert loaded.race.track.name == "oval"
    assert loaded.mqtt.ca_file == folder / "keys" / "ca.crt"
    assert loaded.mqtt.credentials_file == Path("login")


def test_override_values_are_read_as_their_keys_need(folder):
    loaded = read(
        folder,
        MINIMAL + '[rules]\nmax_stint = "40min"\n',
        "race.car_number=007",
        "race.name=true",
        " Race.Duration = 4:10:00 ",
        "race.finish=Time+1",
        "rules.max_stint=none",
        "flags.sc.pit_open=false",
        "car.charging={curve='table', table_soe_pct=[0, 100], table_kw=[400, 100]}",
        "channels.motor_c=false",
    )
    event = loaded.race.event
    assert (event.car_number, event.name) == ("007", "true")
    assert (event.duration, event.finish) == (15_000, "time+1")
    assert loaded.race.rules.max_stint is None
    assert not loaded.race.flags.sc.pit_open
    assert loaded.race.car.charging.table_kw == (400, 100)
    assert not loaded.channels.motor_c.present


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_the_same_from_any_editor(folder, encoding):
    text = MINIMAL + '[RACE]\nName = "Nürburg"\nduration = 04:00:00\n'
    (folder / "race.toml").write_text(text, encoding=encoding, newline="\r\n")
    loaded = read_race_file(folder)
    assert (loaded.race.event.name, loaded.race.event.duration) == ("Nürburg", 14_400)
    assert any("not UTF-8" in note for note in loaded.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        ("[race]\nduraton = '6h'", "unknown key race.duraton; did you mean race.duration?"),
        ("[reserves]\nsoe_pct = 2", "unknown key reserves; did you mean reserve?"),
        ("[rules]\nlimit_kw = 300", "did you mean charger.limit_kw?"),
        ("[pit]\nspeed_limit_mph = 40", "did you mean pit.speed_limit_kph?"),
        ("[flags.blue]\nspeed_kph = 40", "the keys there are fcy, code60, sc, red"),
        ("[reserve]\nsoe_pct = 40", "soe_pct = 40, but it must be at least 0 and at most 15"),
        ("[reserve]\nsoe_pct = true", "reserve.soe_pct = 'true', but it must be a number"),
        ("[reserve]\nsoe_pct = nan", "must be a finite number"),
        ("[race]\nduration = 6", "a bare number is seconds"),
        ("[race]\nfinish = 'lap'", "'time', 'time+1', 'leader', 'laps' or 'distance'"),
        ("[race]\nfinish = 'laps'", "needs race.laps"),
        ("[race]\nduration = 6h", "line 6: cannot read 'duration = 6h'"),
        ("[reserve]\nsoe_pct = 1,5", "with a decimal point"),
        ("[race]\nname = “Spa”", "use straight quotes"),
        ('[mqtt]\nca_file = "C:\\keys"', "forward slashes"),
        ('[mqtt]\nca_file = "C:\\temp"', "forward slashes"),
        ("[race]\nlaps = 1\nlaps = 2", "given twice"),
        ("[race]\nlaps = 1\nLAPS = 2", "given twice"),
        ("x = " + "[" * 5000, "nested"),
        ("[pit]\nbefore_box_m = 1500\nafter_box_m = 1500\nbox_m = 1501", "pit.box_m = 1501"),
        ("[start]\nsoe_pct = 0.95", "start.soe_pct = 0.95 is not above the floor"),
        ("[start]\nbattery_c = 86", "start.battery_c = 86 is above car.battery.limit_c"),
        ("[reserve]\nmotor_k = 30\n[car.motor]\nlimit_c = 85", "lower the reserve"),
        ("[reserve]\nsoe_pct = 15\n[car.battery]\nfloor_kwh = 45", "to race on"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_gets_one_sentence_that_names_the_file(folder, text, sentence):
    message = refusal(folder, MINIMAL + text)
    assert message.startswith("race.toml") and "\n" not in message
    assert sentence in message


def test_a_misspelt_key_is_blamed_on_the_car_file_and_not_also_reported_missing(folder):
    edit_car(folder, "\nforce_kn", "\nforse_kn")
    assert refusal(folder) == "car.toml: unknown key motor.forse_kn; did you mean motor.force_kn?"


def test_a_missing_key_is_blamed_on_the_car_file_despite_overrides_beside_it(folder):
    edit_car(folder, "\nforce_kn", "\n#")
    message = refusal(folder, MINIMAL, "car.motor.limit_c=150")
    assert message.startswith("car.toml: motor.force_kn is missing")


def test_several_mistakes_are_listed_at_once(folder):
    edit_car(folder, r"mass_kg = \d+", "mass_kg = 1.25")
    places = [line.split(":")[0] for line in refusal(folder, MINIMAL, "pit.box=3").split("\n")]
    assert places == ["--set", "car.toml"]


@pytest.mark.parametrize(
    ("override", "sentence"),
    [
        ("car.mass_kg", "write KEY=VALUE"),
        ("mass_kg=1300", "did you mean car.mass_kg?"),
        ("car.motor.limit_c=56", "limit_c must be at least 5 K above coolant_c"),
        ("car.battery.limit_c=25", "start.battery_c = 30 is above"),
        ("car.charging.table_kw=[1,", "close its quotes and brackets"),
        ("track.file=nowhere.csv", "track.file names nowhere.csv, which does not exist"),
        ("track.width_m=100", "at most 40"),
    ],
)
def test_a_bad_override_is_blamed_on_the_option(override, sentence):
    with pytest.raises(InputError, match=f"^--set.*{re.escape(sentence)}"):
        read_race_file(None, [override])


def test_a_pit_lane_longer_than_the_lap_is_refused(folder):
    (folder / "track.toml").write_text("length_m = 230\ncorners = []")
    assert "pit lane of 240 m, but the lap of track.file is only 230 m" in refusal(folder)


def test_a_misspelt_file_name_gets_a_suggestion(folder):
    assert "did you mean car.toml?" in refusal(folder, MINIMAL.replace("car.toml", "Car.toml"))


def test_a_file_of_the_wrong_kind_is_named(folder):
    with pytest.raises(InputError, match="is a car file; name a race file"):
        read_race_file(folder / "car.toml")


@pytest.mark.parametrize("name", ["car.toml", "track.toml"])
def test_a_newer_format_is_refused_before_its_new_keys(folder, name):
    (folder / name).write_text("format = 2\nnew_key = 1")
    assert refusal(folder).startswith(f"{name}: format = 2 is newer")


@pytest.mark.parametrize(
    "line", ["password = 'hunter2'", "broker = mqtt://me:hunter2@host", "broker = ['hunter2']"]
)
def test_no_refusal_repeats_a_password(folder, line):
    assert "hunter2" not in refusal(folder, f"{MINIMAL}[mqtt]\n{line}")


def test_laps_that_do_not_end_the_race_are_noted():
    assert "race.laps is not used" in read_race_file(None, ["race.laps=100"]).notes[0]


def test_the_race_file_overrides_the_pit_lane_that_the_track_marks(folder):
    marks = circuits.waypoint("Pit entry", -150), circuits.waypoint("Pit exit", 50)
    (folder / "track.gpx").write_text(circuits.gpx(*marks, circuits.gpx_line(circuits.lap())))
    text = MINIMAL.replace("track.toml", "track.gpx") + "[pit]\nafter_box_m = 80"
    pit = read(folder, text).race.pit
    assert (pit.box_m, pit.before_box_m, pit.after_box_m) == pytest.approx((-50, 100, 80), abs=1.5)


def test_overriding_a_race_changes_only_what_is_named(race):
    changed = with_overrides(race, ["car.battery.cooling_w_per_k=300"])
    assert changed.car == read_race_file(None, ["car.battery.cooling_w_per_k=300"]).race.car
    assert changed.car != race.car
    assert changed.track is race.track and changed.flags is race.flags


@pytest.mark.parametrize(
    "override", ["track.width_m=10", "car.file=other.toml", "car.mas_kg=1", "start.soe_pct=2"]
)
def test_overriding_a_race_refuses_in_the_name_of_its_option(race, override):
    with pytest.raises(InputError, match=f"^--true.*{override.partition('=')[0]}"):
        with_overrides(race, [override], "--true")


def test_the_manual_lists_every_key():
    docs = Path(__file__).parents[3] / "docs"
    text = "".join((docs / page).read_text("utf-8") for page in ("configuration.md", "tracks.md"))
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))
    assert {key[-1] for key in schema.all_keys(Tables)} <= quoted


def test_a_list_of_missing_keys_says_how_many_more_there_are(tmp_path):
    (tmp_path / "car.toml").write_text("mass_kg = 1800\nmotor.power_kw = 200\n")
    with pytest.raises(InputError) as refusal:
        read_race_file(None, [f"car.file={tmp_path / 'car.toml'}"])
    *listed, more = str(refusal.value).splitlines()
    # The body needs 12 keys, the motor 8 and its loss 3, the battery 8, and charging 1.
    assert all("is missing" in line for line in listed)
    assert more.startswith(f"{32 - 2 - len(listed)} more keys are missing")
