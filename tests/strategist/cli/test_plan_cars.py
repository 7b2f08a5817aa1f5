"""`pitwall plan` on four cars unlike the example, whose files are kept beside the public data."""

import json

import pytest

pytestmark = pytest.mark.validate

STUDENT = ("rules.max_charge_kwh=0", "rules.window_laps=12,12", "drivers.names=A,B")


@pytest.fixture
def plan(pitwall, public_data):
    if not (folder := public_data.parent / "cases" / "cars").is_dir():
        pytest.skip("the four cars are not in ../shared/cases/cars")

    def run(car, overrides=(), *args):
        sets = [word for override in overrides for word in ("--set", override)]
        status, out, err = pitwall("plan", folder / car / "race.toml", *sets, *args)
        assert status == 0, err
        return json.loads(out) if "--json" in args else out

    return run


def test_a_longest_stint_moves_the_students_one_stop_and_adds_none(plan):
    result = plan("student", ["rules.max_stint=10min"], "--json")
    assert (result["status"], result["stops"]) == ("optimal", 1)
    assert result["finish_s"] == pytest.approx(21 * 60 + 8, abs=5)
    assert max(stint["drive_s"] for stint in result["stints"]) <= 600


def test_the_student_changes_driver_at_half_distance_and_charges_nothing(plan):
    out = plan("student", [*STUDENT, "drivers.min_total=5min"])
    assert "end of lap 12" in out and "driver change 3:00, B gets in" in out
    assert "charge" not in out


def test_the_students_comparison_is_in_seconds_and_marks_the_row_with_no_stop(plan):
    table, _, illegal = plan("student", (), "--compare").split("Behind, s")[1].partition("Illegal")
    behind = {line[:24].strip(): line[24:].split()[1:2] for line in table.splitlines()}
    assert (behind["optimum"], behind["0 stops"]) == (["0.0"], ["illegal"])
    # Another stop stands for 3 min, and the rest that it gives the pack wins little of that back.
    assert 150 < float(behind["2 stops"][0]) < 200
    assert "0 stops breaks rules.min_stops" in illegal


def test_the_single_seater_stores_no_more_than_its_cap(plan):
    result = plan("single-seater", ["rules.max_charge_kwh=3.85", "rules.max_stops=1"], "--json")
    first, _ = result["stints"]
    assert result["status"] == "optimal"
    assert 3.7 < first["charge_kwh"] <= 3.85


def test_the_kart_with_a_swap_does_not_overheat(plan):
    result = plan("kart", ["swap.time=60s"], "--json")
    assert result["status"] == "optimal"
    assert result["total_laps"] == pytest.approx(150, abs=5)
    assert {(s["charge_s"], s["soe_leave_pct"]) for s in result["stints"][:-1]} == {(0, 100)}
