"""Plans under the rules on stops, swaps and drivers, judged by their published stints alone."""

from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise

import pytest

from strategist.model.packs import Pack
from strategist.model.rule_state import RuleState
from strategist.model.units import KWH
from strategist.race.inputs import CarState, PlannerInput
from tests.strategist.race.planner_inputs import at, codes, planner

HOUR = ("race.duration=1h",)
LAPS = ("race.finish=laps", "race.laps=30")
TWO_PACKS = ("race.duration=90min", "swap.time=40s", "swap.packs=2", "swap.charge_kw=40")
TWO = 'drivers.names=["Ada", "Ben"]'


def from_the_grid(*overrides, solver="dp", **more):
    chosen = planner(*overrides)
    return chosen.plan(PlannerInput(CarState.on_the_grid(chosen.race), **more), solver)


def arrivals(answer):
    return [
        (stint.first_lap + stint.laps - 1, stint.start_s + stint.drive_s, stint.soe_end_pct)
        for stint in answer.stints[:-1]
    ]


def turns(answer):
    """Each driver's name, and when they leave the box and come back to get out."""
    runs = [list(run) for _, run in groupby(answer.stints, lambda stint: stint.driver)]
    return [(run[0].driver, run[0].start_s, run[-1].start_s + run[-1].drive_s) for run in runs]


def test_with_no_charging_a_compulsory_stop_stores_nothing_and_falls_in_its_window():
    rules = "rules.min_stops=1", "rules.window_laps=[15, 15]", "rules.max_charge_kwh=0"
    answer = from_the_grid(*LAPS, *rules, "rules.min_stop=3min")
    assert (answer.status, answer.stops, answer.pit_lap, answer.window) == (
        "optimal",
        1,
        15,
        (15, 15),
    )
    assert (answer.stints[0].charge_s, answer.stints[0].stop_s) == (0, 180)
    assert [option.pit_lap for option in answer.options if option.loss_s < 150] == [15]
    # The whole pack is spread evenly over the race.
    assert answer.stints[0].soe_end_pct == pytest.approx((100 + answer.soe_floor_pct) / 2, abs=1.5)


def test_a_capped_stop_stores_its_cap_inside_a_window_of_soe():
    rules = "rules.min_stops=1", "rules.max_stops=1", "rules.window_soe_pct=[60, 40]"
    answer = from_the_grid(*LAPS, *rules, "rules.max_charge_kwh=3.85", solver="misocp")
    (stop, _), ((_, _, soe_pct),) = answer.stints, arrivals(answer)
    assert (answer.status, stop.charge_kwh) == ("optimal", pytest.approx(3.85, abs=1e-3))
    assert stop.soe_leave_pct - stop.soe_end_pct == pytest.approx(100 * 3.85 / 57, abs=0.01)
    assert 40 < soe_pct < 60


def test_no_stop_waits_for_a_slow_charger_while_the_pack_lasts():
    answer = from_the_grid(*LAPS, "charger.limit_kw=11", "rules.max_stint=15min")
    assert answer.status == "optimal"
    assert all(stint.stop_s <= 5 and stint.drive_s < 900 for stint in answer.stints)
    assert answer.stints[-1].soe_end_pct == pytest.approx(answer.soe_floor_pct, abs=0.1)


def test_a_spare_pack_goes_in_with_what_it_has_gained_off_the_car():
    answer = from_the_grid(*TWO_PACKS)
    first, second, third, *_ = answer.stints
    assert (first.soe_leave_pct, first.stop_s, first.charge_s) == (100, 40, 0)
    gained_kwh = (third.soe_start_pct - first.soe_end_pct) / 100 * 57
    assert gained_kwh == pytest.approx(40 * second.drive_s / 3600, rel=0.03)


def test_the_next_pack_is_the_one_that_the_record_says():
    chosen, spare = (
        planner(*LAPS, "swap.time=40s", "swap.packs=2", "swap.charge_kw=0"),
        Pack(30 * KWH, 40, 100),
    )
    state = replace(RuleState.assumed(chosen.race, 1000, 1), spares=(spare,))
    answer = chosen.plan(at(2000, 18, 15, place="box", stood_s=10, rule_state=state), "dp")
    assert answer.current_stop.soe_leave_pct == pytest.approx(100 * 30 / 57, abs=0.01)
    assert answer.current_stop.release_s == 2030


@pytest.mark.parametrize("soe_pct", [34.5, 100])
def test_in_a_swap_the_plan_is_the_same_whichever_pack_is_being_read(soe_pct):
    chosen = planner(*TWO_PACKS)
    box = {"place": "box", "stood_s": 30, "stint_s": 900, "stops_made": 1, "arrival": (34.5, 30.8)}
    answer = chosen.plan(at(930, 9, soe_pct, 30.8, **box), "dp")
    gained_kwh = (answer.stints[0].soe_leave_pct - 34.5) / 100 * 57
    assert answer.status == "optimal"
    assert gained_kwh == pytest.approx(40 * answer.stints[0].drive_s / 3600, rel=0.03)


def test_drivers_change_before_their_limit_and_rest_and_each_drives_enough():
    rules = "drivers.max_at_a_time=25min", "drivers.min_rest=18min", "drivers.min_total=30min"
    answer = from_the_grid("race.duration=90min", TWO, *rules, "drivers.change=5min")
    driven = turns(answer)
    assert answer.status == "optimal"
    assert [name for name, *_ in driven] == ["Ada", "Ben", "Ada", "Ben"][: len(driven)]
    assert all(end_s - start_s <= 1500 for _, start_s, end_s in driven)
    assert all(b[1] - a[2] >= 300 - 0.02 for a, b in pairwise(driven))
    assert all(b[1] - a[2] >= 1080 for a, b in zip(driven, driven[2:], strict=False))
    for name in ("Ada", "Ben"):
        assert sum(stint.drive_s for stint in answer.stints if stint.driver == name) >= 1800


def test_a_car_that_needs_no_charge_stops_for_a_driver_whose_time_is_up():
    chosen = planner(*HOUR, TWO, "drivers.max_at_a_time=50min", "drivers.change=30s")
    state = replace(RuleState.assumed(chosen.race, 2000, 1), got_in_s=200.0)
    answer = chosen.plan(at(2900, 25, 90, stint_s=900, stops_made=1, rule_state=state), "dp")
    assert [stint.driver for stint in answer.stints] == ["Ada", "Ben"]
    assert arrivals(answer)[0][1] <= 3200
    assert answer.stints[0].stop_s >= 30


@pytest.mark.parametrize("penalty_s", [0, 30])
def test_in_the_box_the_driver_who_is_said_to_be_in_drives_on_once_the_change_is_over(penalty_s):
    chosen = planner(*HOUR, TWO, "drivers.max_at_a_time=50min", "drivers.change=10min")
    box = {"place": "box", "stood_s": 20, "stint_s": 900, "stops_made": 1}
    answer = chosen.plan(at(920, 9, 50, next_driver=1, penalty_s=penalty_s, **box), "dp")
    assert answer.stints[0].driver == "Ben"
    assert answer.current_stop.not_before_s == answer.current_stop.release_s == 1500 + penalty_s


def test_one_driver_rests_in_the_box():
    rules = 'drivers.names=["Ada"]', "drivers.max_at_a_time=30min", "drivers.min_rest=10min"
    answer = from_the_grid(*LAPS, *rules)
    assert (answer.status, answer.stops) == ("optimal", 1)
    assert answer.stints[0].stop_s >= 600


def test_a_charge_that_outlasts_a_rest_still_holds_the_car_for_it_should_it_end_early():
    rules = 'drivers.names=["Ada"]', "drivers.max_at_a_time=40min", "drivers.min_rest=60s"
    box = {"place": "box", "stood_s": 10, "stint_s": 1500, "stops_made": 1}
    stop = planner(*HOUR, *rules).plan(at(1510, 14, 15, **box), "dp").current_stop
    assert stop.charge_s > 100
    assert 1560 <= stop.not_before_s < 1570


def test_a_stop_that_must_be_made_while_the_socket_is_taken_does_not_wait_for_it():
    busy = at(300, 3, 80, stint_s=300, charger_free_s=1700)
    answer = planner(*LAPS, "rules.max_stint=16min").plan(busy, "dp")
    first, second, *_ = answer.stints
    assert (first.charge_s, first.stop_s) == (0, 5)
    assert second.start_s + second.drive_s + second.stop_s - second.charge_s >= 1700 - 0.02


def test_a_cap_counts_what_the_stop_in_progress_has_stored():
    box = {"place": "box", "stood_s": 20, "charged_s": 20, "arrival": (30, 40), "stops_made": 1}
    stop = (
        planner(*LAPS, "rules.max_charge_kwh=11.4").plan(at(1000, 9, 35, **box), "dp").current_stop
    )
    assert (stop.soe_leave_pct, stop.charge_kwh) == pytest.approx((50, 11.4), abs=0.01)


def test_noise_in_the_soe_of_a_car_that_is_not_plugged_in_is_no_charge():
    box = {"place": "box", "stood_s": 20, "arrival": (54, 40), "stops_made": 1}
    rules = "rules.min_stops=1", "rules.window_laps=[15, 15]", "rules.max_charge_kwh=0"
    answer = planner(*LAPS, *rules, "rules.min_stop=3min").plan(at(1700, 15, 54.4, **box), "dp")
    assert (answer.status, answer.current_stop.charge_kwh) == ("optimal", 0)


def test_a_stop_that_is_under_way_outside_the_window_is_followed_by_one_inside():
    rules = "rules.min_stops=1", "rules.window_soe_pct=[68, 80]", "rules.max_charge_total=245"
    chosen = planner("race.duration=82min", "charger.limit_kw=110", "rules.handling=30", *rules)
    flag = {"flag": "code60", "flag_since_s": 190}
    answer = chosen.plan(at(200, 2, 92, 30, 65, place="pit_entry", **flag), "dp")
    assert answer.status == "optimal"
    assert any(68 <= soe_pct <= 80 for _, _, soe_pct in arrivals(answer))


def test_a_safety_car_is_used_for_the_one_stop_that_is_allowed():
    flag = {"flag": "sc", "flag_since_s": 1200, "flag_until_s": 1900, "stint_s": 1200}
    answer = planner(*HOUR, "rules.max_stops=1", "rules.max_charge_kwh=20").plan(
        at(1200, 10, 50, **flag), "dp"
    )
    assert (answer.status, answer.stops) == ("optimal", 1)
    assert arrivals(answer)[0][1] + answer.stints[0].stop_s < 1900


def test_a_red_flag_stores_nothing_unasked_under_a_cap_on_charging_time():
    chosen = planner(*HOUR, "rules.max_charge_total=10min", "flags.red.charging=true")
    answer = chosen.plan(at(900, 8, 60, flag="red", flag_since_s=900, flag_until_s=1500), "dp")
    assert (answer.status, answer.stints[0].soe_start_pct) == ("optimal", 60)


def test_a_window_that_has_closed_is_named_and_no_stop_is_made_for_it():
    answer = planner(*LAPS, "rules.min_stops=1", "rules.window_laps=[5, 9]").plan(
        at(2800, 26, 90), "dp"
    )
    assert (answer.status, answer.stops, codes(answer)) == ("feasible", 0, {"min_stops"})
    assert "rules.window_laps" in answer.warnings[0].text


@pytest.mark.parametrize(
    "rule",
    [
        "max_stops=0",
        *(
            pytest.param(cap, marks=pytest.mark.validate)
            for cap in ("max_charge_kwh=0", "max_charge_total=10s")
        ),
    ],
)
def test_a_cap_that_would_strand_the_car_is_named_and_the_advice_gets_it_home(rule):
    answer = planner(*LAPS, f"rules.{rule}").plan(at(100, 1, 30), "dp")
    assert answer.status == "no_plan"
    assert f"rules.{rule.partition('=')[0]}" in answer.warnings[0].text
    assert min(stint.soe_end_pct for stint in answer.stints) >= answer.soe_floor_pct - 1e-3


def test_in_a_timed_race_a_cap_that_would_park_the_car_is_named_and_broken():
    answer = planner(*HOUR, "rules.max_charge_kwh=0").plan(at(1200, 11, 15), "dp")
    assert (answer.status, codes(answer)) == ("no_plan", {"cannot_finish", "max_charge_kwh"})
    assert answer.stints[0].charge_kwh > 0


def test_a_wait_that_the_rules_force_is_not_taken_for_a_lack_of_energy():
    rules = "rules.min_stops=1", "rules.max_stops=1", "rules.window_laps=[2, 3]"
    answer = from_the_grid(*HOUR, *rules, "rules.max_stint=35min")
    assert (answer.status, answer.stops) == ("optimal", 1)
    assert answer.stints[0].stop_s > 600


def test_drivers_who_each_need_two_turns_get_them():
    names, turn = 'drivers.names=["Ada", "Ben", "Cy"]', "drivers.max_at_a_time=15min"
    answer = from_the_grid(*HOUR, names, turn, "drivers.min_total=16min", "rules.handling=30s")
    totals_s = Counter()
    for stint in answer.stints:
        totals_s[stint.driver] += stint.drive_s
    assert (answer.status, len(totals_s)) == ("optimal", 3)
    assert min(totals_s.values()) > 16 * 60


@pytest.mark.parametrize(
    ("counts", "code"),
    [
        ({"stops": 4}, "max_stops"),
        ({"charge_s": 700}, "max_charge_total"),
        ({"totals_s": (500, 2500)}, "max_total"),
    ],
)
def test_a_rule_that_is_broken_already_keeps_the_plan_from_being_optimal(counts, code):
    rules = "rules.max_stops=3", "rules.max_charge_total=10min", TWO, "drivers.max_total=40min"
    chosen = planner(*HOUR, *rules)
    state = replace(RuleState.assumed(chosen.race, 3100), **counts)
    answer = chosen.plan(at(3200, 28, 80, stint_s=100, rule_state=state), "dp")
    assert (answer.status, codes(answer)) == ("feasible", {code})


@pytest.mark.parametrize("finish", ["time", "distance"])
def test_the_race_does_not_run_on_for_drivers_who_are_short_and_each_is_named(finish):
    rules = 'drivers.names=["Ada", "Ben", "Cy"]', "drivers.min_total=15min"
    chosen = planner(*HOUR, f"race.finish={finish}", *rules)
    state = replace(RuleState.assumed(chosen.race, 3100, 1), totals_s=(3000, 0, 0))
    answer = chosen.plan(at(3200, 28, 80, stint_s=100, rule_state=state), "dp")
    assert (answer.status, codes(answer)) == ("feasible", {"min_total"})
    assert [name in answer.warnings[0].text for name in ("Ada", "Ben", "Cy")] == [False, True, True]
    assert answer.total_laps <= 33
    assert answer.finish_s < 3600 + 240


@pytest.mark.parametrize(
    ("rules", "state"),
    [
        (("rules.min_stops=6",), at(3310, 28, 95)),
        (
            ("rules.min_stops=1", 'rules.window_time=["40min", "50min"]'),
            at(1310, 12, 60, end_s=2000),
        ),
    ],
)
def test_stops_that_would_come_after_the_flag_are_named_and_not_made(rules, state):
    answer = planner(*HOUR, *rules).plan(state, "dp")
    assert (answer.status, answer.stops) == ("feasible", 0)
    assert "min_stops" in codes(answer)


def test_more_stops_than_there_is_time_for_cannot_be_asked_for():
    answer = planner(*HOUR).plan(replace(at(3310, 28, 90), stops=4), "dp")
    assert (answer.status, answer.stops, codes(answer)) == ("no_plan", 0, {"stops_impossible"})


def test_in_a_race_for_distance_the_last_stint_is_timed_to_the_flag():
    chosen = planner(*HOUR, "race.finish=distance", "rules.max_stint=4min", "rules.min_stop=5min")
    answer = chosen.plan(at(3310, 28, 95, stint_s=100), "dp")
    assert answer.pit_lap == 29
    assert answer.distance_laps == pytest.approx(29, abs=0.1)


def test_a_call_that_breaks_a_rule_is_obeyed_with_a_warning():
    rules = "rules.min_stops=1", "rules.max_stops=1", "rules.window_laps=[14, 16]"
    answer = planner(*LAPS, *rules).plan(at(300, 3, 85, pit_call=6), "dp")
    assert (answer.pit_lap, answer.status) == (6, "feasible")
    assert "min_stops" in codes(answer)
