from dataclasses import replace

import pytest

from strategist.race.finish import has_finished
from tests.strategist.race.planner_inputs import END, at, codes, plan, planner


def last_crossing(answer):
    return answer.forecast[-2].end_s


def test_crossing_five_seconds_before_expiry_plans_one_more_lap_with_its_energy():
    flat_out = plan(at(END - 10, 160, 60)).lap_target.time_s
    answer = plan(at(END - flat_out - 5, 160, 40, motor_c=100))
    assert (answer.total_laps, answer.stops) == (162, 0)
    assert last_crossing(answer) < END < answer.finish_s
    assert answer.stints[0].soe_end_pct >= answer.soe_floor_pct - 1e-3
    assert plan(at(END - 5, 161, 20)).total_laps == 162


def test_crossing_after_expiry_but_before_the_leader_means_one_more_lap():
    state = {"crossings_s": (END - 100, END + 2), "leader_crossed_s": END - 20, "leader_lap_s": 95}
    assert plan(at(END + 2, 160, 30, **state)).finished
    answer = plan(at(END + 2, 160, 30, **state), "race.finish=leader")
    assert (answer.finished, answer.total_laps, answer.stops) == (False, 161, 0)


def test_without_leader_timing_energy_is_carried_for_the_latest_flag_and_that_is_said():
    unknown = plan(at(END - 450, 160, 50), "race.finish=leader")
    latest = at(END - 450, 160, 50, leader_crossed_s=END - 475.1, leader_lap_s=95)
    known = plan(latest, "race.finish=leader")
    assert "leader_unknown" in codes(unknown) - codes(known)
    assert unknown.total_laps >= known.total_laps > plan(at(END - 450, 160, 50)).total_laps


def test_a_car_five_laps_down_carries_energy_for_its_own_laps():
    timing = {"leader_crossed_s": END - 640, "leader_lap_s": 96}
    ahead, down = (
        plan(at(END - 600, lap, 50, **timing), "race.finish=leader") for lap in (165, 160)
    )
    assert ahead.total_laps - down.total_laps == 5
    # The leader takes the flag 632 s from now, in which we cross the line 6 times at about 100 s.
    assert down.stints[0].laps == ahead.stints[0].laps == 6 + 1
    assert down.stints[0].soe_end_pct == pytest.approx(down.soe_floor_pct, abs=0.5)


def test_a_lap_that_the_last_stop_loses_is_counted_and_not_charged_for():
    state = {"place": "box", "crossings_s": (END - 330,)}
    prompt = plan(at(END - 330, 160, 12, 35, **state))
    delayed = plan(at(END - 330, 160, 12, 35, penalty_s=110, **state))
    assert delayed.total_laps == prompt.total_laps - 1
    assert delayed.current_stop.soe_leave_pct < prompt.current_stop.soe_leave_pct - 2
    assert delayed.stints[-1].soe_end_pct == pytest.approx(delayed.soe_floor_pct, abs=1)


@pytest.mark.parametrize(("left_s", "stops"), [(150, 0), (620, 1)])
def test_a_fifth_of_the_pack_near_the_end_is_saved_or_topped_up_never_refilled(left_s, stops):
    state = at(END - left_s, 160, 20, 35)
    best, other = plan(state), plan(replace(state, stops=1 - stops))
    assert best.stops == stops
    assert (best.total_laps, -best.finish_s) >= (other.total_laps, -other.finish_s)
    assert all(stint.soe_start_pct < 50 for stint in best.stints)


def test_a_lap_just_out_of_reach_shows_its_margin_and_the_pace_that_would_make_it():
    first = plan(at(END - 1000, 160, 70))
    near = plan(at(END - 1000 - first.margin.one_more_s + 4, 160, 70))
    assert near.total_laps == first.total_laps
    assert near.margin.one_more_s == pytest.approx(4, abs=1.5)
    laps = near.total_laps - 160
    assert near.margin.one_more_per_lap_s == pytest.approx(near.margin.one_more_s / laps, abs=0.02)
    assert plan(at(near.t_s - 6, 160, 70)).total_laps == first.total_laps + 1


@pytest.mark.parametrize("change_s", [-900, 1800])
def test_a_new_end_gives_the_plan_of_a_race_that_long(change_s):
    moved = plan(at(15_000, 118, 60, end_s=END + change_s))
    shifted = plan(at(15_000 - change_s, 118, 60))
    assert (moved.total_laps, moved.pit_lap) == (shifted.total_laps, shifted.pit_lap)
    assert moved.finish_s == pytest.approx(shifted.finish_s + change_s, abs=0.1)


@pytest.mark.parametrize(
    "state", [{"t_s": END + 20}, {"t_s": 9000, "flag": "finish", "flag_since_s": 8990}]
)
def test_once_time_is_up_the_plan_goes_to_the_line_and_then_is_a_result(state):
    now = state["t_s"]
    running = at(lap=80, soe=10.5, lap_fraction=0.4, crossings_s=(now - 40,), **state)
    answer = plan(running)
    assert (answer.total_laps, answer.stops, answer.pit_lap) == (81, 0, None)
    assert not answer.finished

    car = replace(running.car, t_s=now + 70, laps_completed=81, lap_fraction=0.0)
    over = replace(running, car=replace(car, crossings_s=(now - 40, now + 70)))
    result = plan(over)
    assert has_finished(planner().race, over.car, over.conditions)
    assert (result.finished, result.total_laps, result.finish_s) == (True, 81, now + 70)


def test_with_no_energy_for_another_lap_the_car_is_told_to_cross_after_expiry():
    answer = plan(at(END - 101, 160, 16))
    assert (answer.total_laps, answer.stops) == (161, 0)
    assert END + 1 < answer.finish_s < END + 5
    assert "hold_back" in codes(answer)


def test_each_finish_mode_ends_where_it_says():
    state = at(END - 1500, 150, 90)
    timed, extra = plan(state), plan(state, "race.finish=time+1")
    assert timed.forecast[-2].end_s < END <= timed.finish_s
    assert extra.forecast[-3].end_s < END <= extra.forecast[-2].end_s
    distance = plan(state, "race.finish=distance")
    assert distance.finish_s == END
    assert distance.total_laps == int(distance.distance_laps)
    assert distance.distance_laps >= timed.distance_laps - 0.01
    assert plan(state, "race.finish=laps", "race.laps=190").total_laps == 190


def test_starting_later_never_gains_a_lap_and_the_margins_say_when_one_is_won_or_lost():
    # At some of these times a stop finishes sooner, but only staying out crosses the line in time.
    plans = {t_s: plan(at(t_s, 166, 30)) for t_s in range(END - 480, END - 380, 10)}
    laps = [answer.total_laps for answer in plans.values()]
    assert laps == sorted(laps, reverse=True)
    assert set(laps) == {170, 171}
    for t_s, answer in plans.items():
        in_hand, short = answer.margin.spare_s, answer.margin.one_more_s
        assert plan(at(t_s + in_hand - 2, 166, 30)).total_laps == answer.total_laps
        assert plan(at(t_s - short - 2, 166, 30)).total_laps == answer.total_laps + 1


def test_the_time_in_hand_counts_a_last_lap_that_could_be_crawled():
    first = plan(at(19_500, 152, 50))
    laps = [plan(at(19_500 + first.margin.spare_s + s, 152, 50)).total_laps for s in (-2, 8)]
    assert laps == [first.total_laps, first.total_laps - 1]
