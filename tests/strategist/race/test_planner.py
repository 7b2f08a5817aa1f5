from dataclasses import replace

import pytest

from strategist.race.inputs import CarState, Corrections, PlannerInput
from strategist.race.planner import Planner
from tests.strategist.race.planner_inputs import at, codes, plan, planner

NOW = 7000


@pytest.mark.parametrize(
    ("state", "code"),
    [
        ({"motor_c": 178}, "motor_hot"),
        ({"battery_c": 68}, "battery_hot"),
        ({"soe": 7}, "soe_floor"),
    ],
)
def test_a_car_past_a_limit_gets_a_recovery_plan_and_an_alarm(state, code):
    answer = plan(at(NOW, 55, **({"soe": 70} | state)))
    assert answer.status == "feasible"
    assert code in codes(answer)
    assert answer.lap_target.time_s > plan(at(NOW, 55, 70)).lap_target.time_s + 3
    assert all(stint.motor_peak_c <= 156.01 for stint in answer.stints[1:])
    assert all(lap.battery_c <= 59.01 and lap.motor_c <= 156.01 for lap in answer.forecast[4:])
    assert code != "soe_floor" or answer.pit_lap == 56


def test_a_car_that_cannot_reach_the_box_gets_no_plan_with_the_cause():
    answer = plan(at(NOW, 55, 0.5))
    assert (answer.status, answer.pit_lap) == ("no_plan", 56)
    assert "stranded" in codes(answer)


def test_a_car_that_cannot_lap_within_the_rules_gets_no_plan_and_no_exception():
    answer = plan(at(NOW, 55, 70), "rules.max_stint=70s")
    assert answer.status == "no_plan"
    assert "max_stint" in answer.warnings[0].text


def test_the_call_stands_when_another_lap_is_barely_better_and_moves_when_clearly_so():
    best = plan(at(NOW, 55, 90, 55))
    near = min((o for o in best.options if o.pit_lap != best.pit_lap), key=lambda o: o.loss_s)
    far = next(o for o in best.options if o.loss_s > 5)
    assert near.loss_s < 1
    assert plan(at(NOW, 55, 90, 55, standing_call=near.pit_lap)).pit_lap == near.pit_lap
    assert plan(at(NOW, 55, 90, 55, standing_call=far.pit_lap)).pit_lap == best.pit_lap


def test_each_options_loss_is_what_stopping_on_that_lap_costs():
    rules = ("race.finish=laps", "race.laps=175")
    best = plan(at(NOW, 55, 70, 50), *rules)
    for option in best.options[:14:2]:
        forced = plan(at(NOW, 55, 70, 50, pit_call=option.pit_lap), *rules)
        assert forced.finish_s - best.finish_s == pytest.approx(option.loss_s, abs=2.5)


def test_the_same_input_gets_the_same_plan_whatever_was_asked_before(race, library):
    state = at(NOW, 55, 62, flag="sc", flag_since_s=NOW)
    for other in (at(100, 1, 90), at(20_000, 158, 40, place="box")):
        plan(other)
    fresh = Planner(race, library).plan(state, "dp")
    assert plan(state).model_copy(update={"solve_ms": fresh.solve_ms}) == fresh


def test_past_its_deadline_scip_gives_way_to_the_dynamic_program_and_says_so():
    answer = planner().plan(at(NOW, 55, 70), "misocp", deadline_s=1e-6)
    assert answer.solver == "dp"
    assert "solver_fallback" in codes(answer)
    assert answer.total_laps == plan(at(NOW, 55, 70)).total_laps


def test_a_thirstier_car_is_given_more_energy_for_the_same_lap_and_a_wider_reserve():
    state = at(NOW, 55, 70)
    corrected = plan(replace(state, corrections=Corrections(energy=1.08, reserve_soe_pct=2)))
    nominal = plan(state)
    assert corrected.soe_floor_pct == pytest.approx(nominal.soe_floor_pct + 2)
    assert corrected.distance_laps < nominal.distance_laps - 1


def test_the_lap_target_is_the_lap_that_its_trace_drives(race):
    answer = plan(at(NOW, 55, 70))
    target, first = answer.lap_target, answer.forecast[0]
    steps = zip(
        target.distance_m,
        target.distance_m[1:],
        target.speed_kph,
        target.speed_kph[1:],
        strict=False,
    )
    assert sum(7.2 * (b - a) / (u + v) for a, b, u, v in steps) == pytest.approx(
        target.time_s, abs=0.3
    )
    assert first.end_s - NOW == pytest.approx(target.time_s, abs=0.02)
    assert (70 - first.soe_pct) / 100 * 57 == pytest.approx(target.energy_kwh, abs=0.1)
    apexes = {name: apex for apex, name in race.track.corners}
    tarzan = next(lift for lift in target.lift_points if lift.corner == "Tarzan")
    assert tarzan.apex_m == pytest.approx(apexes["Tarzan"], abs=20)
    assert 50 < apexes["Tarzan"] - tarzan.brake_m < 350
    assert 50 < (tarzan.brake_m - tarzan.distance_m) % race.track.length < 350


def test_a_fixed_number_of_stops_is_kept_and_never_beats_the_optimum(race):
    grid = PlannerInput(CarState.on_the_grid(race))
    best = plan(grid)
    for stops in (6, best.stops + 5):
        fixed = plan(replace(grid, stops=stops))
        assert fixed.stops == stops
        assert (fixed.total_laps, -fixed.finish_s) < (best.total_laps, -best.finish_s)
    assert plan(replace(grid, stops=0)).status == "no_plan"
