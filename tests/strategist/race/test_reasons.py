"""Why a target is slow, and why a call is not the cheapest. Removing the cause removes each."""

from dataclasses import replace

import pytest

from strategist.model.conditions import Conditions
from strategist.race import solve
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.pit_policy import PitLapLoss, choose_pit_lap
from strategist.race.table_solver import TableSolver
from tests.strategist.race.planner_inputs import END, at, plan, planner

NOW = 7200
SAFETY_CAR = {"flag": "sc", "flag_since_s": NOW, "flag_until_s": NOW + 800}
CLOSED = {"pit_open": False, "pit_opens_s": NOW + 350}
SLOW = {
    "motor hot": (at(NOW, 55, 70, motor_c=159), at(NOW, 55, 70)),
    "battery hot": (at(NOW, 55, 50, 58.8, pit_call=62), at(NOW, 55, 50, 20, pit_call=62)),
    "keeping the battery cool to charge": (
        at(NOW, 55, 30, 45, pit_call=58),
        at(NOW, 55, 30, 20, pit_call=58),
    ),
    "saving energy to reach lap 61": (
        at(NOW, 55, 30, 25, pit_call=61),
        at(NOW, 55, 60, 25, pit_call=61),
    ),
    "saving energy to reach the flag": (at(END - 400, 160, 27), at(END - 400, 160, 60)),
    "not to finish before time expires": (at(END - 110, 160, 14), at(END - 110, 160, 60)),
    "waiting for the pit lane to open": (
        at(NOW, 55, 40, 25, pit_call=58, **CLOSED),
        at(NOW, 55, 40, 25, pit_call=58),
    ),
    "safety car, in-lap": (at(NOW, 55, 40, **SAFETY_CAR), at(NOW, 55, 70)),
    "in-lap": (at(NOW, 55, 40, 25, pit_call=56), at(NOW, 55, 70)),
    "out-lap": (at(NOW, 55, 90, place="out_lap"), at(NOW, 55, 90)),
}


@pytest.mark.parametrize("reason", SLOW)
def test_a_slow_target_names_what_binds(reason):
    slow, usual = (plan(inputs).lap_target for inputs in SLOW[reason])
    assert (slow.reason, usual.reason) == (reason, None)
    assert slow.time_s > usual.time_s + 1


WINDOW = "race.duration=40min", "rules.min_stops=1", "rules.max_stops=1"
WINDOW += ('rules.window_time=["25min", "30min"]',)
BUDGET = "race.duration=50min", "rules.max_charge_total=6min", "rules.max_stint=12min"


@pytest.mark.validate
@pytest.mark.parametrize(
    ("reason", "inputs", "rules"),
    [
        ("waiting for the charger", at(NOW, 55, 20, charger_free_s=NOW + 600), ()),
        ("waiting for the pit window to open", at(105, 1, 30, stint_s=0), WINDOW),
        ("in-lap, saving energy to shorten the charge", at(105, 1, 54, stint_s=105), BUDGET),
    ],
)
def test_a_slow_target_names_the_rule_that_it_waits_or_saves_for(reason, inputs, rules):
    assert plan(inputs, *rules).lap_target.reason == reason


def loss_s(answer):
    losses = {option.pit_lap: option.loss_s for option in answer.options}
    return losses[answer.pit_lap] - min(losses.values())


@pytest.mark.parametrize(
    ("reason", "inputs"),
    [
        ("later, in case a caution comes", at(NOW, 55, 70)),
        ("later, in case a caution comes", at(NOW, 55, 70, standing_call=60)),
        ("held the standing call", at(NOW, 55, 70, standing_call=62)),
        ("the engineer's call", at(NOW, 55, 70, pit_call=64)),
    ],
)
def test_a_call_that_is_not_the_cheapest_says_what_decided(reason, inputs):
    answer = plan(inputs)
    assert loss_s(answer) > 0
    assert answer.pit_lap_reason == reason


def test_the_cheapest_lap_needs_no_reason_whoever_called_it():
    cheapest = min(plan(at(NOW, 55, 70)).options, key=lambda option: option.loss_s).pit_lap
    for called in ({"standing_call": cheapest}, {"pit_call": cheapest}):
        answer = plan(at(NOW, 55, 70, **called))
        assert (answer.pit_lap, answer.pit_lap_reason) == (cheapest, None)


def test_on_the_grid_a_near_tie_on_the_tables_goes_to_the_quicker_rollout():
    race = "race.duration=3h", "rules.min_stop=5min", "car.battery.cooling_w_per_k=300"
    grid = PlannerInput(CarState.on_the_grid(planner(*race).race))
    free = plan(grid, *race)
    cheapest = min(free.options, key=lambda option: option.loss_s).pit_lap
    forced = plan(replace(grid, conditions=Conditions(pit_call=cheapest)), *race)
    assert free.pit_lap_reason == "the best when simulated in full"
    assert free.total_laps == forced.total_laps and free.finish_s < forced.finish_s - 2


def test_of_laps_under_a_caution_that_are_about_equal_the_earliest_is_called():
    context = planner().context(at(NOW, 55, 60, **SAFETY_CAR))
    options = {1: PitLapLoss(9.0, 0), 2: PitLapLoss(1.0, 0), 3: PitLapLoss(0.0, 0)}
    choice = choose_pit_lap(context, options, in_caution=(1, 2, 3))
    assert (choice.laps, choice.reason) == (2, "the caution may end early")


def test_a_lap_that_its_rollout_rules_out_is_named_with_the_rule_or_the_lost_lap():
    inputs = at(END - 1200, 155, 70, stint_s=200)
    context = planner().context(inputs)
    tables = TableSolver(context, "dp", float("inf"), None)
    early, late = (tables.verify(laps).rollout for laps in (5, 9))
    assert solve._fault_of(context, late, late) is None
    assert solve._fault_of(context, replace(late, in_time=False), early).endswith("lose a lap")
    strict = planner("rules.max_stint=14min", "race.finish=distance").context(inputs)
    assert solve._fault_of(strict, late, early) == "lap 164 would break rules.max_stint"


@pytest.mark.validate
def test_the_search_says_why_it_did_not_take_the_cheapest_lap():
    lost = plan(at(700, 6, 70, stint_s=200), *BUDGET[:2], "rules.max_stint=13min")
    assert lost.pit_lap_reason == "lap 11 would lose a lap"
    rounded = plan(at(105, 1, 54, stint_s=105), *BUDGET)
    assert rounded.pit_lap_reason == "the best when simulated in full"
    assert min(loss_s(lost), loss_s(rounded)) > 0
