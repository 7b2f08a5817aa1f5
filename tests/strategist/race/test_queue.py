"""Plans behind a safety car, and under a caution whose end is not known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from strategist.race.candidates.first_stint import ProblemBuilder
from strategist.race.caution.value_function import QUEUE_STOP_RISK_LAPS
from tests.strategist.race.planner_inputs import END, at, codes, plan, planner

NOW, LAP_S, LENGTH_S = 7000, 4259 / (80 / 3.6), 45
# The margin, and what the pit lane loses to the queue: 120 m at 60 km/h and not 80, from rest.
EARLY_S = 10 + 120 * 3.6 * (1 / 60 - 1 / 80) + 1.5


def queued(soe, gap_s=0, now=NOW, age_s=0, **more):
    known = {} if gap_s is None else {"safety_car_s": now - gap_s - LENGTH_S}
    return at(now, 55, soe, flag="sc", flag_since_s=now - age_s, **known, **more)


def stops_before(answer, t_s):
    return [s for s in answer.stints[:-1] if s.start_s + s.drive_s < t_s]


@pytest.mark.parametrize("gap_s", [5, 60])
def test_the_charge_ends_before_the_safety_car_comes_by_and_a_second_stop_follows(gap_s):
    answer = plan(queued(45, gap_s, place="box"))
    stop = answer.current_stop
    assert stop.leave_by_s == pytest.approx(NOW + LAP_S - LENGTH_S - gap_s - EARLY_S, abs=0.01)
    assert stop.release_s == pytest.approx(stop.leave_by_s, abs=0.3)
    assert 0.1 < stop.miss_cost_laps < 1
    assert answer.pit_lap <= 58


def test_a_car_inside_the_margin_is_sent_out_and_one_past_it_charges_on():
    shuts_s = LAP_S - LENGTH_S - EARLY_S + 10
    nearly, missed = (plan(queued(70, shuts_s + s, place="box")).current_stop for s in (-4, 4))
    assert nearly.release_s == nearly.leave_by_s == NOW
    assert missed.release_s > NOW + LENGTH_S - 4
    assert missed.soe_leave_pct > 95


@pytest.mark.validate
def test_a_stop_that_ends_while_the_queue_passes_waits_for_the_exit():
    answer = plan(queued(100, 120, place="box"), "rules.min_stop=40s")
    assert answer.current_stop.release_s == pytest.approx(NOW + LAP_S - 120 - EARLY_S + 10, abs=0.1)


def test_when_the_caution_is_about_to_end_the_lap_is_not_worth_saving_with_an_empty_pack():
    stop = plan(queued(12, 125, place="box", flag_until_s=NOW + 300)).current_stop
    assert stop.release_s > NOW + 150


@pytest.mark.parametrize("state", [{"flag_until_s": NOW + 100}, {"flag": "fcy"}])
def test_there_is_no_time_to_leave_by_if_no_safety_car_will_come_by(state):
    inputs = queued(45, place="box")
    inputs = replace(inputs, conditions=replace(inputs.conditions, **state))
    assert plan(inputs).current_stop.leave_by_s is None


def test_the_car_catches_up_and_then_laps_with_the_tail():
    answer = plan(queued(100, 90, flag_until_s=NOW + 1000, pit_call=66))
    assert (answer.queue.gap_s, answer.queue.gap_assumed) == (90, False)
    assert "gap_assumed" not in codes(answer)
    ends_s = [lap.end_s - NOW for lap in answer.forecast]
    assert ends_s[0] < 0.8 * LAP_S
    assert ends_s[3] == pytest.approx(4 * LAP_S - 90, abs=4)


def test_an_unknown_gap_is_taken_at_its_mean_and_the_plan_says_so():
    answer = plan(queued(60, None))
    assert answer.queue.gap_s == pytest.approx((LAP_S - LENGTH_S) / 2, abs=0.1)
    assert answer.queue.gap_assumed
    assert "gap_assumed" in codes(answer)


def test_a_car_that_must_last_until_the_lane_opens_does_not_catch_up_flat_out():
    answer = plan(queued(15.5, 140), "flags.sc.pit_opens_after=8min")
    assert answer.status == "optimal"
    assert answer.queue.catch_up_kph < 110
    assert answer.stints[0].start_s + answer.stints[0].drive_s > NOW + 480
    assert answer.stints[0].soe_end_pct >= answer.soe_floor_pct


@pytest.mark.parametrize(
    "settings",
    [["flags.sc.queue=false"], pytest.param(["flags.sc.catch_up=2"], marks=pytest.mark.validate)],
)
def test_with_no_queue_or_none_within_reach_a_safety_car_is_a_speed_limit(settings):
    answer = plan(queued(50, 60, place="box"), *settings)
    assert (answer.queue, answer.current_stop.leave_by_s) == (None, None)
    assert answer.current_stop.soe_leave_pct == 100


@pytest.mark.validate
def test_a_safety_car_under_which_the_field_stands_has_no_queue():
    answer = plan(queued(60, flag_until_s=NOW + 500), "flags.sc.speed_kph=0")
    assert answer.queue is None
    assert answer.forecast[0].end_s > NOW + 500


@pytest.mark.parametrize(("settings", "least_pct"), [([], 7), (["flags.sc.queue=false"], 4)])
@pytest.mark.parametrize("age_s", [0, pytest.param(3000, marks=pytest.mark.validate)])
def test_a_long_safety_car_has_no_small_top_ups(settings, least_pct, age_s):
    answer = plan(queued(97, age_s=age_s), *settings)
    assert answer.pit_lap > 56
    assert min(s.soe_leave_pct - s.soe_end_pct for s in answer.stints[:-1]) > least_pct


def test_a_late_stop_is_worth_less_under_a_caution_that_may_end_before_it():
    usual_s, no_queue = planner().race.flags.sc.usual_length, "flags.sc.queue=false"
    unknown, known = (plan(queued(60, flag_until_s=end), no_queue) for end in (None, NOW + usual_s))
    unknown, known = ({o.pit_lap: o.loss_s for o in each.options} for each in (unknown, known))
    assert unknown[56] == 0 < known[56]
    assert unknown[59] > known[59] + 20


def test_a_safety_car_to_the_flag_calls_no_stop_that_is_not_needed():
    assert plan(queued(30, now=END - 500, flag_until_s=END + 600)).stops == 0


@pytest.mark.validate
def test_the_last_stop_allowed_is_not_spent_on_a_top_up():
    race = "race.duration=3h", "rules.max_stops=3"
    answer = plan(queued(88, now=5000, stops_made=1), *race)
    assert answer.status == "optimal"
    assert not stops_before(answer, 5000 + 600)


@pytest.mark.parametrize(
    "rules",
    [
        ["rules.max_stint=25min"],
        pytest.param(
            ['drivers.names=["A","B"]', "drivers.max_at_a_time=30min"], marks=pytest.mark.validate
        ),
    ],
)
def test_a_car_that_has_just_stopped_is_not_called_in_again_to_restart_its_stint(rules):
    inputs = queued(100, 60, now=END - 1710, age_s=200, place="out_lap", stint_s=3)
    assert plan(inputs, *rules).pit_lap != 56


def test_the_value_of_each_first_stop_is_that_of_the_best_sequence_by_brute_force():
    """Every sequence of stops is driven second by second, against 200 quantiles of the end."""
    chosen = planner("flags.sc.usual_length=7min", "flags.sc.length_spread=0.3")
    context = chosen.context(queued(45, 30))
    policy, pace, curve = ProblemBuilder(context).policy, context.pace, context.tables.pit.curve
    values, queue, cap = policy._values, pace.queue, pace.catch_up_caps[0]
    ends_s = np.interp(
        np.linspace(-1, 0, 200), -policy.ending.survival(policy.ending.times), policy.ending.times
    )
    laps = {speed: pace.lap(speed) for speed in (cap, pace.speed_cap)}

    def expected_laps(stands_s):
        t_s, place, energy, path, stops_s = NOW, 0.0, context.now.powertrain.energy, [], []
        for lap, stand_s in enumerate(stands_s, 1):
            while place < lap:
                each = laps[cap if queue.gap_s(t_s, place) > 0 else pace.speed_cap]
                step = min(2 / each.time[0], lap - place)
                t_s, place, energy = (
                    t_s + step * each.time[0],
                    place + step,
                    energy - step * each.energy[0],
                )
                path.append((t_s, place, energy, 0))
            if stand_s:
                stops_s.append(t_s := t_s + 4)
                leave_s = min(t_s + stand_s, queue.exit_shuts_s(t_s) - 10 + 1e9 * (stand_s > 200))
                for t in np.linspace(t_s, queue.release_s(leave_s), 20):
                    path.append((t, place, curve.energy_after(energy, 40, t - t_s), 1))
                t_s, energy = path[-1][0] + 6, path[-1][2]
        times, places, energies, boxed = np.array(path).T
        place, energy, in_box = (np.interp(ends_s, times, x) for x in (places, energies, boxed))
        rest = [values.at(table, ends_s, energy) for table in (values._at_speed, values._in_box)]
        risk = QUEUE_STOP_RISK_LAPS * sum((ends_s > t).mean() for t in stops_s)
        return (place + np.where(in_box > 0.5, rest[1], rest[0])).mean() - risk

    best = {}
    for first, stand_s, (wait, again_s) in itertools.product(
        (1, 2), (60, 199, 260), [(0, 0), (1, 199), (2, 199), (2, 60)]
    ):
        stands_s = [0] * (first - 1) + [stand_s] + [0] * (wait - 1) + [again_s] + [0] * 4
        best[first] = max(best.get(first, 0), expected_laps(stands_s))
    assert policy.first_stops[1] == 0
    assert policy.first_stops[2] == pytest.approx(best[1] - best[2], abs=0.04)
    assert policy.staying_out > 0.5


def test_the_stop_after_the_restart_ends_a_stint_of_about_the_usual_length():
    first, regular = plan(queued(97, age_s=3000)).stints[:2]
    assert first.soe_end_pct == pytest.approx(regular.soe_end_pct, abs=15)


def test_a_little_energy_left_at_a_distant_flag_starts_no_search(monkeypatch):
    """Over sixty stops the search takes half a minute, and could gain only seconds."""
    monkeypatch.delattr("strategist.race.solve.StopSearch")
    inputs = at(10_110, 78, 83.1, 44.9, 130, flag="sc", flag_since_s=10_110)
    answer = plan(inputs, "race.duration=24h")
    assert answer.status == "optimal" and answer.stops > 50
