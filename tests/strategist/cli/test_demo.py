import json
import re

import pytest

from telemetry.journal.records import read_journal


def plans_and_summary(out):
    *plans, last = map(json.loads, out.splitlines())
    return [plan | {"solve_ms": 0} for plan in plans], last["summary"]


@pytest.mark.parametrize(
    ("duration", "solver", "least_laps"),
    [("12min", "dp", 6), pytest.param("6h", "misocp", 165, marks=pytest.mark.validate)],
)
def test_a_demo_breaks_no_limit_and_its_journal_replays_to_the_same_plans(
    pitwall, tmp_path, duration, solver, least_laps
):
    journal = tmp_path / "demo.jsonl"
    race = ("--set", f"race.duration={duration}", "--set", "start.soe_pct=35")
    race += ("--set", "flags.sc.speed_kph=100")  # The least laps depend on it.
    common = ("--headless", "--speed", "max", "--solver", solver, *race)
    status, out, err = pitwall("demo", "--journal", journal, *common)
    plans, summary = plans_and_summary(out)
    assert status == 0
    assert str(journal) in err
    assert (summary["violations"], summary["plans"]) == (0, len(plans))
    assert summary["laps"] == plans[-1]["total_laps"] >= least_laps
    assert summary["stops"] >= 1
    assert {plan["laps_completed"] for plan in plans} == set(range(summary["laps"] + 1))

    flags = {(entry.type, entry.flag) for entry in read_journal(journal) if hasattr(entry, "flag")}
    assert {("clock", "yellow"), ("clock", "green"), ("flag", "fcy")} <= flags
    assert not {("flag", "sc"), ("flag", "green")} & flags

    status, out, _ = pitwall("replay", journal, *common)
    assert (status, plans_and_summary(out)[0]) == (0, plans)


def test_without_a_terminal_it_prints_a_line_for_each_plan(pitwall):
    status, out, _ = pitwall("demo", "--speed", "max", "--solver", "dp", "--set=race.duration=3min")
    assert status == 0
    assert "lap   1  run to the flag" in out
    assert out.splitlines()[-1].startswith("Simulated race: laps 2, stops 0")


def test_a_speed_that_is_no_speed_is_refused(pitwall):
    status, _, err = pitwall("demo", "--speed", "0")
    assert status == 2
    assert "give max" in err


def test_a_fault_comes_early_in_the_demo(pitwall, tmp_path):
    journal, race = tmp_path / "demo.jsonl", ("--solver", "dp", "--set=race.duration=4min")
    faults = ("--fault", "motor:missing", "--fault", "short")
    status, _, err = pitwall("demo", "--headless", "--journal", journal, *race, *faults)
    assert status == 0
    assert "motor:missing from 3:00" in err
    assert "charger:short from 0:00" in err
    assert re.search(r"motor_c\W+null", journal.read_text())


def test_an_unknown_fault_is_refused(pitwall):
    status, _, err = pitwall("demo", "--fault", "gremlin")
    assert status == 2
    assert "CHANNEL:KIND" in err
