import json
from dataclasses import replace

import pytest

from replay.regression import RecordedCall, differences, read_calls
from strategist.model.errors import InputError
from telemetry.journal.records import header_line, line_of
from tests.replay.recorded import (
    raced,
    shared_planners,  # noqa: F401
)

CALLS = [RecordedCall(100.0 * lap, lap, True, 5, 20, 240.0, 80.0) for lap in range(4)]


def changed(lap, **changes):
    return [replace(call, **changes) if call.laps_completed == lap else call for call in CALLS]


def laps_that_differ(saved, replayed):
    return [difference.lap for difference in differences(saved, replayed)]


@pytest.mark.parametrize(
    "change",
    [
        {"pit_lap": 6},
        {"pit_lap": None},
        {"total_laps": 21},
        {"usable": False},
        {"driver": "B"},
        {"charge_s": 246.0},
        {"soe_leave_pct": 78.9},
    ],
    ids=str,
)
def test_a_changed_call_is_found_at_its_lap(change):
    assert laps_that_differ(CALLS, changed(2, **change)) == [2]


def test_a_charge_that_differs_by_a_rounding_is_the_same_call():
    assert laps_that_differ(CALLS, changed(2, charge_s=243.0, soe_leave_pct=80.6)) == []


def test_an_extra_plan_counts_only_if_it_changes_the_call():
    extra = replace(CALLS[1], t_s=150.0)
    assert laps_that_differ(CALLS, [*CALLS, extra]) == []
    assert laps_that_differ(CALLS, [*CALLS, replace(extra, pit_lap=2)]) == [1]


def test_the_first_of_two_plans_at_one_moment_is_compared_too():
    assert laps_that_differ([CALLS[0], CALLS[0]], [replace(CALLS[0], pit_lap=9), CALLS[0]]) == [0]


def test_laps_that_only_one_side_has_are_differences():
    assert laps_that_differ(CALLS, CALLS[:2]) == laps_that_differ(CALLS[:2], CALLS) == [2, 3]


@pytest.fixture
def plans(race, library):
    return raced(race, library).plans[:3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_saved_plans_are_read_as_any_shell_saves_them(plans, tmp_path, encoding):
    lines = [*(plan.model_dump_json() for plan in plans), "", '{"summary": {"laps": 2}}']
    (path := tmp_path / "plans.jsonl").write_text("\r\n".join(lines), encoding=encoding)
    assert read_calls(path) == [RecordedCall.of(plan) for plan in plans]


def test_a_journal_with_a_torn_last_line_gives_its_plans(plans, tmp_path):
    records = [line_of({"plan": plan, "after": 1}) for plan in plans]
    (path := tmp_path / "journal").write_bytes(b"".join([header_line("1", ""), *records, b'{"pl']))
    assert read_calls(path) == [RecordedCall.of(plan) for plan in plans]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('{"summary": {}}', "holds no plans"),
        ("lap,call\n", "line 1: not JSON"),
        ('{"t_s": 0, "lap": 0}', r"line 1 is not a plan \(laps_completed"),
        (json.dumps({"schema": 2}), "schema 2.*upgrade"),
    ],
)
def test_a_file_that_is_not_saved_plans_is_refused_by_name(tmp_path, text, complaint):
    (path := tmp_path / "plans.jsonl").write_text(text)
    with pytest.raises(InputError, match=f"plans.jsonl.*{complaint}"):
        read_calls(path)
