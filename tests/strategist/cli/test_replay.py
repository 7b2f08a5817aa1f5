import json
import os

import pytest

from replay.regression import RecordedCall, differences
from strategist.files.paths import bundled
from telemetry.messages.plan import Plan
from tests.replay.recorded import (
    ARGUMENTS,
    YELLOW,
    output_of,
    raced,
    shared_planners,  # noqa: F401
    steady_laps,
    timed_laps,
    timeless,
    write_bare,
    write_log,
    write_timing,
)
from tests.support.journals import write_journal

TIMING_FILES = {
    "wec_2025_spa_6h.csv": 6,
    "wec_2025_cota_6h.csv": 6,
    "wec_2020_spa_6h_noflags.csv": 6,
    "imsa_2024_watkins_glen_6h_comma.csv": 6,
    "wec_2024_le_mans_24h.csv": 24,
}


@pytest.fixture
def short(race, library):
    return raced(race, library)


@pytest.fixture
def replay(pitwall):
    def headless(*args):
        status, out, err = pitwall("replay", *args, "--headless")
        assert status == 0, err
        return *output_of(out), err

    return headless


@pytest.fixture
def opening(short, tmp_path):
    """The race's first three laps."""
    return write_bare(tmp_path / "opening.jsonl", short.messages[:170])


def assert_usable_on_every_lap(plans, summary):
    assert {plan["laps_completed"] for plan in plans} == set(range(summary["laps"] + 1))
    assert [plan for plan in plans if plan["status"] == "no_plan"] == []


def test_a_journal_prints_each_plan_then_the_summary_and_a_debrief(replay, short, tmp_path):
    write_journal(path := tmp_path / "journal.jsonl", short.messages, race="Last year's race")

    plans, summary, err = replay(path, *ARGUMENTS)

    assert list(map(timeless, plans)) == list(map(timeless, short.plans))
    assert len(summary["debrief"]["stops"]) == summary["stops"] == short.result.stops
    assert "Stops against the advice" in err
    assert max(map(len, err.partition("Replayed")[2].splitlines())) <= 80
    assert 'the journal is of "Last year\'s race"' in err


@pytest.mark.parametrize("layout", ["plain", "motec", "aim"])
def test_a_loggers_export_replays_to_the_same_calls_as_the_journal(replay, short, tmp_path, layout):
    plans, summary, _ = replay(write_log(tmp_path / "log.csv", short.messages, layout), *ARGUMENTS)

    calls = [RecordedCall.of(Plan.model_validate(plan)) for plan in plans]
    assert list(differences(map(RecordedCall.of, short.plans), calls)) == []
    assert (summary["source"], summary["plans"]) == ("log", len(short.plans))


def test_a_log_is_read_through_the_race_files_channel_mapping(pitwall, replay, tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "Time,Lap,Juice,Battery Temp,Motor Temp\n0,0,0.5,30,70\n1,0,0.5,30,70\n"
    )

    status, _, err = pitwall("replay", path, "--headless")
    assert (status, "soe_pct" in err) == (2, True)

    mapping = "--set", "channels.soe_pct.field=Juice", "--set", "channels.soe_pct.unit=fraction"
    plans, _, _ = replay(path, *mapping, "--solver", "dp")
    assert plans[0]["stints"][0]["soe_start_pct"] == pytest.approx(50)


def test_a_timing_file_is_reconstructed_along_stints_that_the_car_could_drive(
    replay, short, tmp_path
):
    cars = {"7": steady_laps(19, 112), "007": timed_laps(short.samples, YELLOW)}

    plans, summary, err = replay(write_timing(tmp_path / "t.csv", cars), "--car", "007", *ARGUMENTS)

    assert (summary["source"], summary["estimated"]) == ("timing", True)
    assert (summary["laps"], summary["stops"]) == (short.result.laps, short.result.stops)
    assert_usable_on_every_lap(plans, summary)
    assert all("estimated" in [warning["code"] for warning in plan["warnings"]] for plan in plans)
    assert [error["quantity"] for error in summary["debrief"]["predictions"]] == ["lap time"]
    assert "estimated by the model" in err


def test_the_flag_does_not_fall_before_the_timed_cars_last_lap(replay, tmp_path):
    path = write_timing(tmp_path / "t.csv", {"7": steady_laps(4, 111)})
    plans, summary, _ = replay(path, "--solver", "dp")
    assert (summary["laps"], plans[-1]["finished"], plans[-1]["finish_s"]) == (4, True, 444)


@pytest.mark.parametrize("key", ["race.duration", "Race.Duration"])
def test_a_duration_that_is_set_overrides_the_timing_files(replay, tmp_path, key):
    path = write_timing(tmp_path / "t.csv", {"7": steady_laps(4, 111)})
    plans, _, _ = replay(path, "--set", f"{key}=20min", "--solver", "dp")
    assert plans[0]["finish_s"] >= 1200


def test_a_log_that_outlasts_the_race_is_noted(replay, short, tmp_path):
    path = write_bare(tmp_path / "race.jsonl", short.messages)
    _, _, err = replay(path, "--set", "race.duration=1min", "--solver", "dp")
    assert "the log goes on to 44:" in err


def test_stints_that_it_could_not_drive_give_way_to_the_simulated_car(replay, tmp_path):
    path = write_timing(tmp_path / "petrol.csv", {"7": steady_laps(17, 107)})

    plans, summary, err = replay(path, "--set", "start.soe_pct=35", "--solver", "dp")

    assert "could not have driven the stints of car 7" in err
    assert (summary["source"], summary["violations"]) == ("simulated", 0)
    assert summary["stops"] > 0
    assert_usable_on_every_lap(plans, summary)
    assert plans[-1]["finished"]
    assert 1800 < plans[-1]["finish_s"] < 2000


def test_a_race_on_another_circuit_is_not_reconstructed(replay, tmp_path):
    lines = (
        write_timing(path := tmp_path / "t.csv", {"7": steady_laps(2, 210)}).read_text().split("\n")
    )
    path.write_text("\n".join([lines[0] + "KPH;", *(line + "233.6;" for line in lines[1:3])]))
    _, summary, err = replay(path, "--solver", "dp")
    assert summary["source"] == "simulated"
    assert "a lap of 13627 m, and the race's track is 4259 m" in err


def test_a_check_passes_on_the_saved_plans_and_fails_where_a_call_differs(
    pitwall, opening, tmp_path
):
    saved = tmp_path / "plans.jsonl"
    saved.write_text(pitwall("replay", opening, "--headless", *ARGUMENTS)[1])
    status, out, _ = pitwall("replay", opening, "--check", saved, *ARGUMENTS)
    assert (status, "agree" in out) == (0, True)

    plans, _ = output_of(saved.read_text())
    plans[1]["pit_lap"] += 1
    saved.write_text("\n".join(map(json.dumps, plans)))
    status, out, err = pitwall("replay", opening, "--check", saved, "--headless", *ARGUMENTS)

    assert (status, output_of(out)[1]["differences"]) == (1, 1)
    assert f"box lap {plans[1]['pit_lap']}," in err


def test_unusable_lines_are_skipped_and_the_first_is_named(replay, opening):
    lines = opening.read_text().splitlines()
    opening.write_text("\n".join([*lines[:4], "not JSON", '{"t_s": "x"}', *lines[4:]]))

    _, summary, err = replay(opening, *ARGUMENTS)

    assert summary["laps"] == 3
    assert "skipped 2 unusable lines; the first is line 5" in err


def test_a_set_speed_waits_for_race_time(replay, opening, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("replay.publish.monotonic", lambda: now[0])
    monkeypatch.setattr("replay.publish.sleep", lambda seconds: now.append(now.pop() + seconds))

    replay(opening, "--speed", "20", *ARGUMENTS)

    assert now[0] == pytest.approx(json.loads(opening.read_text().splitlines()[-1])["t_s"] / 20)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "is empty"),
        ("# Spa\n", "nothing but comments"),
        ("[1, 2]", "not a JSON object"),
        ("x_m,y_m\n0,0\n1,1\n", "is not a log of a race"),
        ('{"type": "flag", "flag": "sc"}\n', "holds no telemetry"),
        ('{"journal": 2}\n', "upgrade"),
        ('{"t_s": 0, "lap": 0}\n', "line 1"),
    ],
)
def test_a_file_that_is_no_log_is_refused_by_name(pitwall, tmp_path, text, complaint):
    (path := tmp_path / "odd.txt").write_text(text)
    status, out, err = pitwall("replay", path, "--headless")
    assert (status, out) == (2, "")
    assert "odd.txt" in err
    assert complaint in err and "CSV" not in err


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_before_any_of_it_is_lost(pitwall, tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    status, _, err = pitwall("replay", path, "--headless")
    assert (status, "is a pipe" in err) == (2, True)


def test_the_example_log_replays(replay):
    plans, summary, _ = replay(bundled("data/example_simulated.jsonl"), "--solver", "dp")
    assert_usable_on_every_lap(plans, summary)
    assert summary["stops"] > 0


def test_the_real_aim_log_gives_a_plan(replay, public_data):
    plans, _, _ = replay(public_data / "telemetry/aim_fsae_ev_ut23_accel.csv", "--solver", "dp")
    assert plans[0]["status"] == "optimal"
    assert plans[0]["stints"][0]["soe_start_pct"] == pytest.approx(82)


@pytest.mark.parametrize(
    "name", ["motec_fsae_ev_rutgers_2026-05-22", "motec_simulator_beacons_1hz"]
)
def test_the_real_motec_logs_are_refused_with_the_missing_channel(pitwall, public_data, name):
    status, out, err = pitwall("replay", public_data / f"telemetry/{name}.csv", "--headless")
    assert (status, out) == (2, "")
    assert "soe_pct" in err


@pytest.mark.validate
@pytest.mark.parametrize(("name", "hours"), TIMING_FILES.items())
def test_each_real_race_replays_to_its_end(replay, public_data, name, hours):
    plans, summary, _ = replay(public_data / "timing" / name, "--solver", "dp")
    assert_usable_on_every_lap(plans, summary)
    assert plans[-1]["finished"]
    assert plans[-1]["finish_s"] == pytest.approx(3600 * hours + 300, abs=300)
    assert summary["violations"] == 0


@pytest.mark.validate
def test_the_demos_journal_replays_to_the_demos_plans(pitwall, replay, tmp_path, monkeypatch):
    monkeypatch.setenv("PITWALL_JOURNAL_DIR", str(tmp_path))
    status, out, err = pitwall("demo", "--headless", "--speed", "max")
    assert status == 0, err
    published, raced_summary = output_of(out)

    plans, summary, _ = replay(*tmp_path.glob("*.jsonl"))

    assert list(map(timeless, plans)) == list(map(timeless, published))
    for key in ("laps", "stops", "plans", "violations"):
        assert summary[key] == raced_summary[key]


@pytest.mark.validate
def test_every_real_recording_replays_under_its_own_flags(replay, pitwall, public_data):
    for path in sorted((public_data / "rmonitor").iterdir()):
        plans, summary, _ = replay(path, "--solver", "dp")
        assert (summary["source"], summary["violations"]) == ("simulated", 0), path
        for caution in json.loads(pitwall("inspect", path, "--json")[1])["cautions"]:
            during = [p for p in plans if caution["start_s"] <= p["t_s"] < caution["end_s"]]
            assert any(p["queue"] for p in during) == (caution["flag"] == "sc"), (path, caution)
