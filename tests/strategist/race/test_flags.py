import pytest

from tests.strategist.race.planner_inputs import at, codes, plan, planner

NOW = 7000


def under(flag, seconds, soe, **more):
    return at(NOW, 55, soe, flag=flag, flag_since_s=NOW, flag_until_s=NOW + seconds, **more)


def stop_starts(answer):
    return [stint.start_s + stint.drive_s for stint in answer.stints[:-1]]


def loss_at(answer, lap):
    return next(option.loss_s for option in answer.options if option.pit_lap == lap)


def test_a_safety_car_with_the_battery_half_empty_calls_the_earliest_stop_inside_it():
    answer = plan(under("sc", 600, 50, battery_c=38))
    assert answer.pit_lap == 56
    assert stop_starts(answer)[0] + answer.stints[0].stop_s < NOW + 600
    assert loss_at(answer, 60) > loss_at(answer, 56) + 30


def test_a_short_yellow_just_after_a_stop_means_stay_out():
    answer = plan(under("fcy", 90, 94, battery_c=56))
    assert stop_starts(answer)[0] > NOW + 400


def test_a_flag_after_pit_entry_has_passed_makes_next_lap_the_earliest():
    before, after = (plan(under("sc", 700, 45, battery_c=38, lap_fraction=f)) for f in (0.9, 0.99))
    assert before.options[0].pit_lap == 56
    assert after.options[0].pit_lap == after.pit_lap == 57


def test_a_closed_pit_lane_is_reached_after_it_opens_by_saving():
    answer = plan(at(NOW, 55, 20, pit_open=False, pit_opens_s=NOW + 600))
    assert answer.status == "optimal"
    assert stop_starts(answer)[0] >= NOW + 600
    assert answer.stints[0].soe_end_pct >= answer.soe_floor_pct
    assert answer.lap_target.energy_kwh < plan(at(NOW, 55, 20)).lap_target.energy_kwh - 0.5


@pytest.mark.parametrize("flag", ["green", pytest.param("sc", marks=pytest.mark.validate)])
def test_a_closed_pit_lane_that_cannot_be_reached_is_said_with_the_best_advice(flag):
    answer = plan(under(flag, 2000, 14, pit_open=False, pit_opens_s=NOW + 2000))
    assert answer.status == "no_plan"
    assert "pit_lane_shut" in codes(answer)
    assert answer.stints[0].soe_end_pct >= 100 * 5 / 57


def test_a_caution_past_its_expected_end_is_still_a_caution():
    overdue = plan(at(NOW, 55, 80, flag="code60", flag_since_s=NOW - 900, flag_until_s=NOW - 300))
    assert overdue.lap_target.reason.startswith("code 60")
    assert overdue.lap_target.time_s > 1.5 * plan(at(NOW, 55, 80)).lap_target.time_s


def test_a_red_flag_is_one_long_lap_with_no_stop_and_no_charge_unless_allowed():
    state = under("red", 2700, 60, lap_fraction=0.5)
    answer = plan(state)
    assert answer.forecast[0].lap == 56
    assert 2700 < answer.forecast[0].end_s - NOW < 2780
    assert answer.forecast[0].soe_pct < 60
    assert answer.total_laps == pytest.approx(
        plan(at(NOW + 2700, 55, 60, lap_fraction=0.5)).total_laps, abs=1
    )
    assert plan(state, "flags.red.charging=true").forecast[0].soe_pct > 90


def test_a_long_caution_has_as_many_stops_as_it_needs_and_ends_nearly_full():
    green = NOW + 3 * 3600
    answer = plan(under("sc", 3 * 3600, 70))
    inside = [start for start in stop_starts(answer) if start < green]
    assert len(inside) >= 2
    assert inside[-1] > green - 900
    assert min(stint.soe_end_pct for stint in answer.stints) >= answer.soe_floor_pct - 1e-3


def test_no_charge_begins_while_the_flag_forbids_it():
    answer = plan(under("sc", 900, 14), "flags.sc.charging=false")
    first = answer.stints[0]
    assert stop_starts(answer)[0] + first.stop_s - first.charge_s >= NOW + 900 - 0.1


def test_a_charger_at_half_power_replans_this_stop_and_the_race():
    full, half = (plan(at(NOW, 55, 45, 35, place="box", charger_limit_kw=kw)) for kw in (600, 230))
    stored_kwh = (half.current_stop.soe_leave_pct - 45) / 100 * 57
    assert half.current_stop.charge_s == pytest.approx(3600 * stored_kwh / 230, rel=0.07)
    assert half.total_laps < full.total_laps - 10


@pytest.mark.parametrize(("battery_c", "full_power"), [(35, True), (60 + 8, False)])
def test_a_battery_that_arrives_8_k_too_hot_is_charged_more_slowly(battery_c, full_power):
    stop = plan(at(NOW, 55, 12, battery_c, place="box")).current_stop
    mean_kw = (stop.soe_leave_pct - 12) / 100 * 57 * 3600 / stop.charge_s
    # The pack takes 410 kW at its floor and more above it, of which a tenth becomes heat.
    assert (mean_kw > 0.9 * 410) == full_power


def test_a_charge_that_starts_8_k_hotter_than_planned_stays_under_the_limit():
    usual_c = plan(at(NOW, 55, 100)).stints[2].battery_end_c
    usual, hot = (plan(at(NOW, 55, 30, c, place="box")) for c in (usual_c, usual_c + 8))
    assert max(lap.battery_c for lap in hot.forecast) <= 60
    assert hot.distance_laps < usual.distance_laps


def test_a_penalty_is_stood_at_the_next_stop_or_added_to_the_finish():
    served = plan(at(NOW, 55, 50, penalty_s=30))
    assert served.stints[0].stop_s == pytest.approx(served.stints[0].charge_s + 30, abs=0.02)
    assert served.stints[1].stop_s == served.stints[1].charge_s
    late = [plan(at(21_300, 165, 60, penalty_s=seconds)) for seconds in (0, 30)]
    assert late[1].finish_s == pytest.approx(late[0].finish_s + 30, abs=0.02)


def test_a_called_lap_is_obeyed_unless_the_car_cannot_get_there():
    called = plan(at(NOW, 55, 80, pit_call=57))
    assert (called.pit_lap, called.status) == (57, "feasible")
    too_far = plan(at(NOW, 55, 20, pit_call=90))
    assert too_far.pit_lap < 60
    assert "pit_call_refused" in codes(too_far)


def test_a_car_in_the_pit_lane_stops_this_lap():
    assert plan(at(NOW, 55, 90, place="pit_entry", lap_fraction=0.98)).pit_lap == 56


def test_a_long_safety_car_does_not_call_a_nearly_full_car_in_for_a_top_up():
    assert plan(under("sc", 1500, 97, battery_c=55)).pit_lap > 58


def test_a_car_short_of_energy_does_not_count_on_a_longer_safety_car():
    race = "race.finish=laps", "race.laps=52", "charger.limit_kw=18"
    state = at(200, 2, 92, 30, 65, place="pit_entry", flag="sc", flag_since_s=190)
    answer = plan(state, *race)
    assert (answer.status, codes(answer)) == ("optimal", set())
    assert answer.stints[-1].soe_end_pct >= answer.soe_floor_pct


def test_a_flag_that_hardly_slows_the_car_does_not_overheat_its_battery():
    race = "race.duration=140min", "flags.sc.speed_kph=250", "car.battery.cooling_w_per_k=100"
    answer = plan(under("sc", 900, 90, battery_c=57), *race)
    assert (answer.status, codes(answer) - {"hold_back"}) == ("optimal", set())
    assert max(lap.battery_c for lap in answer.forecast) < planner().race.car.battery.limit_c
