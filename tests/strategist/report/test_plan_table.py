import csv

import pytest

from strategist.files.race_file import with_overrides
from strategist.model.rule_state import RuleState
from strategist.race.inputs import CarState
from strategist.report.plan_table import print_plan, write_csv
from telemetry.messages.plan import LapTarget, LiftPoint, Notice, Plan, Stint

CHARGE = {"charge_s": 250.0, "stop_s": 280.0, "charge_kwh": 31.42}
STAND = {"charge_s": 0.0, "stop_s": 180.0}


def plan_of(*stints, start_s=0.0, drive_s=1200.0, warnings=()):
    """Each stint is its driver and the stop after it."""
    states = {"soe_start_pct": 100, "soe_end_pct": 10, "battery_end_c": 50, "motor_peak_c": 120}
    states |= {"lap_time_s": 101.23, "lap_energy_kwh": 2.345, "battery_peak_c": 53}
    rows = [
        Stint(
            laps=100,
            first_lap=1 + 100 * i,
            start_s=start_s + 1.2 * drive_s * i,
            drive_s=drive_s,
            driver=driver,
            **states | ({"soe_leave_pct": 85} | stop if stop else {"charge_s": 0}),
        )
        for i, (driver, stop) in enumerate(stints)
    ]
    return Plan(
        **{"t_s": start_s, "laps_completed": 0, "solver": "dp", "solve_ms": 0, "soe_floor_pct": 9},
        status="feasible" if warnings else "optimal",
        total_laps=100 * len(rows),
        finish_s=rows[-1].start_s + drive_s,
        distance_laps=100 * len(rows),
        stops=len(rows) - 1,
        pit_lap=100,
        stints=rows,
        warnings=list(warnings),
    )


@pytest.fixture
def sheet(race, capsys):
    def printed(plan, *overrides, counts=None):
        car = CarState(plan.t_s, 0, 100, 30, 60, rule_state=counts)
        print_plan(with_overrides(race, overrides), car, plan)
        return capsys.readouterr().out

    return printed


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("stop", "second", "overrides", "advice", "cell"),
    [
        (
            CHARGE,
            "Bo",
            (),
            "charge 4:10 to 85 % (31.4 kWh), stand 4:40 in all, Bo gets in",
            "charge 4:10 31.4",
        ),
        (STAND, "Bo", (), "driver change 3:00, Bo gets in", "change 3:00"),
        (STAND, "Ann", (), "stand 3:00, Ann stays in", "stand 3:00"),
        (STAND, "Bo", ["swap.time=90"], "swap to a pack at 85 %, stand 3:00, Bo", "swap 3:00"),
    ],
)
def test_a_stop_is_called_what_it_is(sheet, stop, second, overrides, advice, cell):
    out = words(sheet(plan_of(("Ann", stop), (second, None)), "drivers.names=Ann,Bo", *overrides))
    assert f"Next stop: end of lap 100, {advice}" in out
    assert f"1 Ann 100 100 0:00 20:00 1:41.2 2.35 100-10 53/120 {cell} 2 {second}" in out
    assert ("charge" in out) == (stop is CHARGE)


def test_a_drivers_total_counts_the_driving_before_the_plan_and_no_stop(sheet):
    counts = RuleState(left_s=3000, driver=1, totals_s=(2000, 500, 0), got_out_s=(None,) * 3)
    plan = plan_of(("Bo", CHARGE), ("Ann", STAND), ("Bo", None), start_s=3100)
    out = words(sheet(plan, "drivers.names=Ann,Bo,Cy", counts=counts))
    assert out.endswith("Ann 53:20 Bo 50:00 Cy 0:00")


def test_the_longest_race_and_names_fit_eighty_columns_with_no_number_cut(sheet):
    name, stop = "[red]W[/]" + "W" * 55, {"charge_s": 7300, "stop_s": 7400, "charge_kwh": 123.4}
    plan = plan_of(*[(name, stop)] * 11, ("名前", None), drive_s=7200)
    out = sheet(plan, f'drivers.names=["{name}", "名前"]')
    assert max(map(len, out.splitlines())) <= 80
    assert " 1100 2:00:00 1:41.2 2.35 100-10 53/120 charge 2:01:40 123.4" in words(out)
    assert "…" not in out and "[red]W[/]" in out


def test_a_plan_that_breaks_a_rule_says_so_before_its_advice(sheet):
    warnings = [Notice(code="max_stint", text="A stint runs over."), Notice(code="x", text="Y.")]
    out = sheet(plan_of((None, CHARGE), (None, None), warnings=warnings))
    assert out.splitlines()[2] == "ILLEGAL: this plan breaks rules.max_stint"
    assert "Warning: A stint runs over." in out
    assert "ILLEGAL" not in sheet(plan_of((None, CHARGE), (None, None), warnings=warnings[1:]))


def test_advice_that_is_no_plan_says_so(sheet):
    plan = plan_of((None, CHARGE), (None, None))
    assert "NO PLAN" not in sheet(plan)
    assert "NO PLAN" in sheet(plan.model_copy(update={"status": "no_plan"}))


def test_new_csv_columns_follow_the_released_ones_and_names_are_no_formulas(race, tmp_path):
    race = with_overrides(race, ["drivers.names==1+1,@Bo"])
    warnings = [Notice(code="min_rest", text="")]
    plan = plan_of(("=1+1", CHARGE), ("=1+1", STAND), ("@Bo", None), warnings=warnings)
    write_csv(tmp_path / "stints.csv", race, plan)
    header, *rows = csv.reader((tmp_path / "stints.csv").read_text("utf-8-sig").splitlines())
    assert " ".join(header[:14]) == (
        "stint laps first_lap start_s drive_s soe_start_pct soe_end_pct battery_end_c "
        "motor_peak_c charge_s stop_s soe_leave_pct race car"
    )
    assert set(Stint.model_fields) < set(header)
    assert rows[0][18:] == ["101.23", "2.345", "53.0"]
    assert [row[14:18] for row in rows] == [
        ["31.42", "'=1+1", "charge", "drivers.min_rest"],
        ["0.0", "'=1+1", "driver change", "drivers.min_rest"],
        ["0.0", "'@Bo", "", "drivers.min_rest"],
    ]


def test_the_advice_has_the_drivers_target_and_both_reasons(sheet):
    lifts = [LiftPoint(distance_m=place, speed_kph=200) for place in (250, 1590)]
    target = LapTarget(lap=7, time_s=110, energy_kwh=2.2, power_cap_kw=135, lift_points=lifts)
    told = {"lap_target": target.model_copy(update={"reason": "motor hot"}), "pit_lap_reason": "X"}
    out = sheet(plan_of((None, CHARGE), (None, None)).model_copy(update=told))
    assert "Lap 7: 1:50.0 on 2.20 kWh, capped at 135 kW; lift at 250, 1590 m" in out
    assert "Slower than usual: motor hot" in out and "Not the cheapest lap: X" in out
