import json

import numpy as np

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


def test_with_a_tapering_curve_the_plan_stops_short_of_full_and_beats_every_baseline():
    plans = compared("race.duration=2h", *table([0, 55, 80, 100], [420, 500, 280, 40]))
    best = plans.pop("optimum")
    assert max(stint.soe_leave_pct for stint in best.stints[:-1]) < 90
    assert {stint.soe_leave_pct for stint in plans["always to full"].stints[:-1]} == {100}
    assert best.distance_laps > plans["always to full"].distance_laps + 1
    assert len({stint.laps for stint in plans["best stint repeated"].stints[:-1]}) == 1
    assert all(plan.distance_laps <= best.distance_laps + 0.02 for plan in plans.values())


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
