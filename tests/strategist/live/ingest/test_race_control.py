"""A control with a wrong time or value does no lasting harm, and can be put right."""

import json

import pytest

from telemetry.messages.inbound import FlagControl, LeaderControl, PitLaneControl, StateControl
from tests.strategist.live.scripted_car import (
    AT_THE_LINE,
    ScriptedCar,
    changed,
    codes,
    five,
    new_advisor,
    observable_state,
)


def split(feed, t_s):
    return [m for m in feed if m.t_s < t_s], [m for m in feed if m.t_s >= t_s]


@pytest.mark.parametrize("ahead_s", [150, 800])
def test_a_control_dated_ahead_of_a_live_car_does_not_cost_it_the_call_to_box(
    race, library, ahead_s
):
    first, second, *_ = ScriptedCar(race, library, 5.0, soe_pct=15).drive(1).messages
    advisor = new_advisor(race, library)
    assert advisor.advise(first).pit_lap == 10
    advisor.advise(PitLaneControl(open=True, t_s=first.t_s + ahead_s))
    plan = advisor.advise(second)
    assert (plan.t_s, plan.pit_lap) == (second.t_s, 10)


@pytest.mark.parametrize("period", [5.0, AT_THE_LINE])
def test_a_live_car_is_not_extrapolated_to_a_controls_date(laps, follow, period):
    before, after = split(laps(3, period).messages, 1150)
    advisor, clean = follow([*before, PitLaneControl(open=True, t_s=1950)]), follow(before)
    for message in after:
        advisor.accept(message)
        clean.accept(message)
        assert advisor.request().inputs.car == clean.request().inputs.car


def test_a_flag_dated_ahead_of_a_live_car_holds_now_and_ends_with_the_next(laps, follow):
    before, after = split(laps(9, 5.0).messages, 1100)
    advisor = follow([*before, FlagControl(flag="sc", t_s=1800, expected_s=300), after[0]])
    assert (advisor.state().flag, advisor.state().flag_until_s) == ("sc", 1400)
    for message in [*after[1:20], FlagControl(flag="green")]:
        advisor.accept(message)
    assert advisor.state().flag == "green"
    for message in after[20:]:
        advisor.accept(message)
    assert advisor.state().flag == "green"


def test_a_backlog_does_not_finish_the_race_before_it_reaches_the_flag(race, library):
    first, *backlog = ScriptedCar(race, library, AT_THE_LINE).drive(4).messages
    advisor = new_advisor(race, library)
    for message in [first, FlagControl(flag="finish", t_s=backlog[-1].t_s - 20), *backlog]:
        advisor.advise(message)
    assert (advisor.plan.finished, advisor.plan.total_laps) == (True, 13)


@pytest.mark.parametrize("period", [5.0, AT_THE_LINE])
def test_controls_that_overtake_a_backlog_keep_their_times(race, library, follow, period):
    car = ScriptedCar(race, library, period).drive(3).flag("sc").cruise(race.track.length + 9, 100)
    car.flag("green").drive(1)
    car.messages.append(StateControl(lap=car.laps, soe_pct=50, t_s=car.t_s + 6))
    feed = sorted(changed(car.drive(2).messages, 1200, soe_pct=None), key=lambda m: m.t_s)
    before, after = split(feed, 1150)
    controls_first = sorted(after, key=lambda m: not hasattr(m, "type"))
    assert observable_state(follow([*before, *controls_first])) == observable_state(follow(feed))


@pytest.mark.parametrize("period", [5.0, AT_THE_LINE])
@pytest.mark.parametrize(
    "wrong", [{"lap": 31}, {"lap": 14}, {"lap": 10, "t_s": 1700}, {"lap": 10, "t_s": 3000}]
)
def test_a_state_typed_ahead_of_a_live_car_is_taken_back(laps, follow, period, wrong):
    before, after = split(laps(8, period).messages, 1150)
    advisor = follow([*before, StateControl(soe_pct=72, **wrong)])
    assert advisor.accept(after[0]).due
    assert (advisor.state().t_s, codes(advisor)) == (after[0].t_s, {"state_withdrawn"})
    for message in after[1:]:
        advisor.accept(message)
    clean = follow([*before, *after])
    assert observable_state(advisor)[:2] == observable_state(clean)[:2]
    assert advisor.request().inputs == clean.request().inputs


def test_a_state_typed_hours_ahead_does_not_move_the_clock(laps, follow):
    feed = laps(1, 5.0).messages
    state = follow([*feed, StateControl(lap=10, soe_pct=72, t_s=13_900)]).state()
    assert (state.t_s, state.soe_pct.value) == (feed[-1].t_s, 72)


def test_a_state_typed_a_moment_ahead_of_a_live_car_stands(laps, follow):
    before, after = split(changed(laps(2).messages, 1050, soe_pct=None), 1150)
    advisor = follow([*before, StateControl(lap=10, soe_pct=50, t_s=1153), *after[:2]])
    assert (advisor.state().soe_pct.value, codes(advisor)) == (pytest.approx(50), {"soe_sensor"})


@pytest.mark.parametrize("wrong", [{"lap": 31}, {"lap": 13, "t_s": 3000}, {"lap": 31, "t_s": 1420}])
def test_a_mistyped_state_is_undone_by_typing_it_again(laps, follow, wrong):
    feed, right = laps(2, 5.0).messages, StateControl(lap=13, soe_pct=66, t_s=1425)
    advisor = follow([*feed, StateControl(soe_pct=66, **wrong), right])
    assert observable_state(advisor) == observable_state(follow([*feed, right]))


def test_a_typed_lap_that_the_time_does_not_allow_invents_no_stop(laps, follow):
    advisor = follow([*laps(2, AT_THE_LINE).messages, StateControl(lap=31, soe_pct=76, t_s=1260)])
    assert (advisor.state().lap, advisor.state().stops_made) == (31, 0)


def test_a_restart_remembers_what_was_dated_ahead(race, library, laps, follow):
    before, after = split(laps(5, 5.0).messages, 1150)
    told = [FlagControl(flag="sc", t_s=1300), StateControl(lap=12, soe_pct=50, t_s=1350)]
    advisor, twin = follow([*before, *told, after[0]]), new_advisor(race, library)
    twin.restore(json.loads(json.dumps(advisor.checkpoint(), allow_nan=False)))
    for message in after[1:]:
        assert twin.accept(message) == advisor.accept(message)
    assert twin.checkpoint() == advisor.checkpoint()


@pytest.mark.parametrize(
    ("first_s", "then_s", "stands_s"),
    [(13_900, 1390, 1390), (1394, 1390, 1390), (1390, 1294, 1390)],
    ids=["in the future", "the same crossing", "the crossing before, come late"],
)
def test_a_wrong_leader_time_can_be_corrected(follow, first_s, then_s, stands_s):
    told = [LeaderControl(crossed_s=crossed_s, lap_s=96) for crossed_s in (first_s, then_s)]
    advisor = follow([five(1395, 13, 70.0), *told])
    assert advisor.request().inputs.conditions.leader_crossed_s == stands_s
