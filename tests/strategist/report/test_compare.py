import json

import numpy as np
import pytest

from strategist.race.inputs import CarState, PlannerInput
from strategist.report.compare import compare
from tests.strategist.race.planner_inputs import planner


def compared(*overrides):
    chosen = planner("race.finish=distance", *overrides)
    grid = PlannerInput(CarState.on_the_grid(chosen.race))
    return {s.name: s.plan for s in compare(chosen, grid, chosen.plan(grid, "dp"))}


def table(soe_pct, kw):
    return (
        "car.charging.curve=table",
        f"car.charging.table_soe_pct={soe_pct}",
        f"car.charging.table_kw={kw}",
    )


@pytest.mark.validate
def test_a_race_with_swaps_is_not_compared_with_charging_to_full():
    plans = compared("race.duration=10min", "swap.time=60", "rules.min_stops=1")
    assert "always to full" not in plans
    assert plans["optimum"].stops == 1


@pytest.mark.validate
def test_an_illegal_plan_is_not_the_optimum_and_gaps_are_to_the_best_legal_one():
    chosen = planner("race.finish=laps", "race.laps=6", "rules.min_stops=1")
    grid = PlannerInput(CarState.on_the_grid(chosen.race), stops=0)
    first, *others = compare(chosen, grid, chosen.plan(grid, "dp"))
    assert (first.name, first.breaks, first.behind_s) == ("this plan", ["rules.min_stops"], None)
    legal = [row for row in others if not row.breaks]
    assert min(row.behind_s for row in legal) == 0
    assert min(row.plan.finish_s for row in legal) > first.plan.finish_s


def test_with_a_tapering_curve_the_plan_stops_short_of_full_and_beats_every_baseline():
    plans = compared("race.duration=2h", *table([0, 55, 80, 100], [420, 500, 280, 40]))
    best = plans.pop("optimum")
    assert max(stint.soe_leave_pct for stint in best.stints[:-1]) < 90
    assert {stint.soe_leave_pct for stint in plans["always to full"].stints[:-1]} == {100}
    assert best.distance_laps > plans["always to full"].distance_laps + 1
    assert len({stint.laps for stint in plans["best stint repeated"].stints[:-1]}) == 1
    assert all(plan.distance_laps <= best.distance_laps + 0.02 for plan in plans.values())


@pytest.mark.validate
def test_with_the_ioniq_5s_curve_the_plan_stops_short_of_full_and_beats_refilling(public_data):
    cars = json.loads(
        (public_data / "telemetry" / "charge_curves_open-ev-data.json").read_text("utf-8")
    )
    (ioniq,) = (car for car in cars["data"] if car["model"].strip() == "Ioniq 5")
    soe_pct, kw = np.array(
        [[p["percentage"], p["power"]] for p in ioniq["dc_charger"]["charging_curve"]]
    ).T
    scaled = table(soe_pct.tolist(), (kw * 57 / ioniq["usable_battery_size"]).tolist())
    plans = compared(*scaled)
    best, full = plans["optimum"], plans["always to full"]
    print(best.distance_laps, full.distance_laps, best.stops, best.stints[0].soe_leave_pct)
    assert max(stint.soe_leave_pct for stint in best.stints[:-1]) < 90
    assert best.distance_laps > full.distance_laps + 1
