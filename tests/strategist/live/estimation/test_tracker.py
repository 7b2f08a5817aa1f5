"""Laps, stops, flags and the finish, as the advisor follows them. No plan is needed."""

from dataclasses import replace
from itertools import pairwise

import pytest

from strategist.files.race_file import with_overrides
from strategist.live.estimation.history import MAX_ROWS
from strategist.stint.library.lap_library import LapKind
from telemetry.messages.inbound import (
    ChargerControl,
    FlagControl,
    LeaderControl,
    PenaltyControl,
    PitCallControl,
    PitLaneControl,
    RaceEndControl,
    StateControl,
)
from tests.strategist.live.scripted_car import (
    AT_THE_LINE,
    ScriptedCar,
    changed,
    five,
    followed,
    new_advisor,
)

every_feed = pytest.mark.parametrize(
    ("period", "full"), [(1.0, True), (1.0, False), (AT_THE_LINE, False)]
)
dense_feeds = pytest.mark.parametrize("full", [True, False])


def inputs(advisor):
    return advisor.request().inputs


@dense_feeds
def test_regeneration_is_not_charging_and_lap_energy_is_net(race, library, follow, full):
    car = ScriptedCar(race, library, 0.5, full)
    stored = library.terminal_energy[0] + library.battery_heat[0]
    car.price = int(stored.clip(max=0).sum(axis=1).argmin())
    feed = car.drive(3).drive(to=0.1).messages
    rising = {b.t_s for a, b in pairwise(feed) if b.soe_pct > a.soe_pct}
    assert len(rising) > 50
    advisor = follow(changed(feed, charging=lambda m: m.t_s in rising) if full else feed)
    assert advisor.state().stops_made == 0
    net_kwh = stored[car.price].sum() / 3.6e6
    assert advisor.history().laps[-1].energy_kwh == pytest.approx(net_kwh, rel=0.02)


@every_feed
@pytest.mark.parametrize("line", ["before", "after"])
def test_one_lap_and_one_stop_on_whichever_side_of_the_box_the_counter_ticks(
    race, library, period, full, line
):
    # One message a lap cannot show the side, so there the race file must.
    if period is AT_THE_LINE and line == "after":
        race = with_overrides(race, ["pit.box_m=-40"])
    car = ScriptedCar(race, library, period, full, soe_pct=40).drive(2).stop(95, line=line)
    advisor = followed(race, library, car.drive(1).drive(to=0.1).messages)
    state, history = advisor.state(), advisor.history()
    assert (state.lap, state.stops_made, state.alarms) == (14, 1, [])
    assert [(row.lap, row.pitted) for row in history.laps][-4:] == [
        (11, False),
        (12, True),
        (13, False),
        (14, False),
    ]
    assert all(100 < row.time_s < 125 and 1.5 < row.energy_kwh < 4 for row in history.laps)
    (stop,) = history.stops
    assert (stop.soe_in_pct, stop.soe_out_pct) == pytest.approx((25.6, 95), abs=1.5)


@dense_feeds
@pytest.mark.parametrize("to", [1.0, 0.99], ids=["line before the box", "line after it"])
def test_in_the_box_the_in_lap_and_the_stop_are_counted(race, library, follow, full, to):
    car = ScriptedCar(race, library, full=full, soe_pct=40).drive(1).drive(kind=LapKind.IN, to=to)
    arrived_s = car.t_s
    estimate = inputs(follow(car.stand(3).charge(50).messages)).car
    assert (estimate.place, estimate.laps_completed, estimate.stops_made) == ("box", 11, 1)
    assert estimate.stood_s == pytest.approx(car.t_s - arrived_s, abs=6)
    assert estimate.charged_s == pytest.approx(car.t_s - arrived_s - 3, abs=6)


@every_feed
@pytest.mark.parametrize("flag", ["green", "sc"])
def test_a_drive_through_is_not_a_stop_nor_a_new_stint(race, library, follow, period, full, flag):
    car = ScriptedCar(race, library, period, full).drive(1).flag(flag)
    left_s = 1106 - inputs(follow(car.messages)).car.stint_s
    car.drive(to=0.97).cruise(260, 60, in_pit=True).drive(to=0.3)
    advisor = follow(car.messages)
    estimate = inputs(advisor).car
    assert (estimate.laps_completed, estimate.stops_made, estimate.place) == (11, 0, "track")
    assert estimate.t_s - estimate.stint_s == pytest.approx(left_s, abs=3)
    assert advisor.history().stops == []


def test_being_held_at_pit_exit_behind_the_safety_car_is_not_a_stop(race, library, follow):
    car = ScriptedCar(race, library, full=True).drive(1).flag("sc").cruise(4200, 100)
    car.cruise(150, 60, in_pit=True).stand(20).cruise(500, 100)
    assert follow(car.messages).state().stops_made == 0


@pytest.mark.parametrize("told", [{"in_pit": False}, {"speed_kph": 90.0}])
@pytest.mark.parametrize("seen_charging", [True, False])
def test_a_stop_told_in_a_few_messages_is_one_stop(follow, told, seen_charging):
    arriving = [five(1000, 9, 30.0), five(1110, 10, 24.0)]
    charging = [five(1200, 10, 40.0, in_pit=True, charging=True)] * seen_charging
    advisor = follow([*arriving, *charging, five(1500, 10, 95.0, **told)])
    assert (advisor.state().lap, advisor.state().place) == (10, "out_lap")
    advisor.accept(five(1605, 11, 89.0))
    (stop,) = advisor.history().stops
    assert (advisor.state().lap, stop.lap, stop.soe_in_pct, stop.soe_out_pct) == (11, 10, 24, 95)


def test_a_driver_change_with_no_charge_is_a_stop(race, library, follow):
    car = ScriptedCar(race, library, full=True).drive(kind=LapKind.IN).stand(30)
    (stop,) = follow(car.drive(kind=LapKind.OUT).messages).history().stops
    assert (stop.lap, stop.charge_s) == (10, 0)
    assert stop.end_s - stop.start_s == pytest.approx(30, abs=2)


@every_feed
def test_a_red_flag_is_one_lap_and_no_stop(race, library, follow, period, full):
    car = ScriptedCar(race, library, period, full).drive(3).drive(to=0.5).flag("red")
    car.cruise(2100, 60).stand(2600).flag("green").drive(2).drive(to=0.1)
    advisor = follow(car.messages)
    assert (advisor.state().lap, advisor.state().stops_made) == (14, 0)
    assert [row.lap for row in advisor.history().laps if row.flag == "red"] == [13]
    assert advisor.request().estimates.pace.factor == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(("period", "full"), [(1.0, True), (1.0, False), (AT_THE_LINE, False)])
def test_a_control_is_answered_from_the_place_in_the_lap(race, library, follow, period, full):
    car = ScriptedCar(race, library, period, full).drive(2).drive(to=0.6)
    advisor = follow(car.messages)
    assert advisor.accept(FlagControl(flag="sc", t_s=car.t_s)).due
    estimate = inputs(advisor).car
    assert (estimate.t_s, estimate.laps_completed) == (car.t_s, 11)
    assert estimate.lap_fraction == pytest.approx(car.metres / race.track.length, abs=0.02)
    assert estimate.soe_pct == pytest.approx(car.soe_pct, abs=1)


def test_the_place_in_the_lap_allows_for_the_caution(race, library, follow):
    car = ScriptedCar(race, library).drive(2).drive(to=0.2).flag("code60").cruise(2000, 60)
    fraction = follow(car.messages).state().lap_fraction
    assert fraction == pytest.approx(car.metres / race.track.length, abs=0.02)


@pytest.mark.parametrize(
    ("control", "changes"),
    [
        (
            FlagControl(flag="fcy", expected_s=600),
            {"flag": "fcy", "flag_since_s": 1000, "flag_until_s": 1600},
        ),
        (PitLaneControl(open=False, expected_s=90), {"pit_open": False, "pit_opens_s": 1090}),
        (RaceEndControl(end_s=20_700), {"end_s": 20_700}),
        (PenaltyControl(seconds=30), {"penalty_s": 30}),
        (ChargerControl(limit_kw=250), {"charger_limit_kw": 250}),
        (LeaderControl(crossed_s=990, lap_s=96.4), {"leader_crossed_s": 990, "leader_lap_s": 96.4}),
        (PitCallControl(lap=11), {"pit_call": 11}),
    ],
)
def test_every_control_calls_for_a_plan_and_is_applied_once(follow, control, changes):
    advisor = follow([five(1000, 9, 60.0)])
    before, control = inputs(advisor).conditions, control.model_copy(update={"id": "x"})
    assert advisor.accept(control) == (True, None)
    assert advisor.accept(control) == (False, "duplicate")
    assert inputs(advisor).conditions == replace(before, **changes)
    assert advisor.state().control_ids == ["x"]


def test_controls_count_in_the_order_of_their_times(follow):
    green, sc = FlagControl(flag="green", t_s=1080), FlagControl(flag="sc", t_s=1020)
    advisor = follow([five(1000, 9, 60.0), five(1130, 10, 56.0), green, sc])
    assert advisor.state().flag == "green"
    assert inputs(advisor).conditions.flag_since_s == 1080
    assert advisor.request().estimates.pace.samples == 0


def test_a_control_before_the_first_sample_waits_for_it(race, library):
    advisor = new_advisor(race, library)
    assert advisor.advise(FlagControl(flag="sc", expected_s=600)) is None
    assert advisor.state() is None
    advisor.accept(five(10_800, 85, 60.0))
    assert advisor.state().flag_until_s == 11_400


@pytest.mark.parametrize("t_s", [3000, 20_000])
def test_a_control_dated_far_ahead_takes_effect_without_moving_the_clock(follow, t_s):
    advisor = follow([five(1000, 9, 60.0), PenaltyControl(seconds=10, t_s=t_s)])
    advisor.accept(five(1001, 9, 59.9))
    assert (advisor.state().t_s, advisor.state().penalty_s) == (1001, 10)


def test_an_unseen_departure_under_a_caution_loses_no_lap(race, library, follow):
    car = ScriptedCar(race, library, soe_pct=60).drive(3).flag("sc").cruise(race.track.length, 100)
    car.charge(100).cruise(2.2 * race.track.length, 100)
    advisor = follow(changed(car.messages, soe_pct=lambda m: float(round(m.soe_pct))))
    assert (advisor.state().lap, advisor.state().stops_made, advisor.state().alarms) == (15, 1, [])


def test_a_caution_that_outlasts_its_expected_end_is_renewed(race, library, follow):
    car = ScriptedCar(race, library).drive(1).flag("sc", 60)
    ends_s, advisor = car.t_s + 60, follow(car.messages)
    car.messages = []
    due = [m.t_s for m in car.cruise(4000, 100).messages if advisor.accept(m).due]
    state = advisor.state()
    assert any(ends_s <= t_s < ends_s + 20 for t_s in due)
    assert state.flag == "sc"
    assert state.flag_until_s > state.t_s + 50


def test_a_closed_pit_lane_stays_closed_but_an_open_one_follows_the_next_flag(follow):
    start = five(1000, 9, 60.0)
    assert not follow([start, PitLaneControl(open=False), FlagControl(flag="sc")]).state().pit_open
    assert not follow([start, PitLaneControl(open=True), FlagControl(flag="red")]).state().pit_open
    assert follow([start, FlagControl(flag="red"), PitLaneControl(open=True)]).state().pit_open


def test_the_engineers_call_lapses_with_its_lap(follow):
    advisor = follow([five(1000, 9, 60.0), PitCallControl(lap=10)])
    assert advisor.state().pit_call == 10
    advisor.accept(five(1105, 10, 55.0))
    assert advisor.state().pit_call is None
    assert advisor.accept(PitCallControl(lap=10)) == (False, "pit call for a lap that is over")


@every_feed
def test_a_penalty_is_owed_until_the_next_stop_is_over(race, library, follow, period, full):
    car = ScriptedCar(race, library, period, full, soe_pct=50).drive(1)
    car.messages += [PenaltyControl(seconds=20), PenaltyControl(seconds=10)]
    car.drive(kind=LapKind.IN).stand(30).charge(70)
    assert follow(car.messages).state().penalty_s == 30
    assert follow(car.drive(kind=LapKind.OUT).messages).state().penalty_s == 0


def test_a_penalty_given_as_the_car_leaves_is_still_owed(race, library, follow):
    car = ScriptedCar(race, library, full=True, soe_pct=50).drive(kind=LapKind.IN).charge(70)
    car.messages.append(PenaltyControl(seconds=30))
    assert follow(car.drive(kind=LapKind.OUT).messages).state().penalty_s == 30


def test_a_typed_in_state_carries_the_race_when_the_feed_is_dead(race, library, follow):
    advisor = follow(ScriptedCar(race, library).drive(2).drive(to=0.3).messages)
    assert advisor.accept(StateControl(lap=14, soe_pct=64)).due
    state = advisor.state()
    assert (state.lap, state.soe_pct.value, state.typed_in) == (14, 64, True)
    assert state.t_s == pytest.approx(1000 + 5 * 105, abs=10)
    advisor.accept(StateControl(lap=16, soe_pct=93, motor_c=120, t_s=2000))
    state = advisor.state()
    assert (state.t_s, state.lap, state.stops_made, state.motor_c.value) == (2000, 16, 1, 120)
    advisor.accept(five(2105, 17, 88.0))
    assert (advisor.state().lap, advisor.state().typed_in) == (17, False)


def test_a_typed_in_lap_corrects_the_count_of_a_live_feed(race, library, follow):
    car = ScriptedCar(race, library).drive(1).drive(to=0.5)
    car.messages.append(StateControl(lap=11, soe_pct=car.soe_pct))
    state = follow(car.drive(1).drive(to=0.1).messages).state()
    assert (state.lap, state.t_s) == (12, car.messages[-1].t_s)


def test_a_dead_soe_sensor_is_predicted_through_a_flagged_charge(race, library, follow):
    car = ScriptedCar(race, library, full=True, soe_pct=50).drive(2).stop(90)
    state = follow(changed(car.drive(to=0.1).messages, 1150, soe_pct=None)).state()
    assert (state.stops_made, state.soe_pct.estimated) == (1, True)
    assert state.soe_pct.value == pytest.approx(car.soe_pct, abs=2)


@every_feed
@pytest.mark.parametrize(
    ("finish", "extra", "laps"),
    [
        ("time", [], 12),
        ("time+1", [], 13),
        ("leader", [LeaderControl(crossed_s=1240, lap_s=100, t_s=1240)], 13),
        ("leader", [LeaderControl(crossed_s=1210, lap_s=100, t_s=1210)], 12),
        ("time", [FlagControl(flag="finish", t_s=1150)], 11),
    ],
)
def test_the_result_stands_through_the_cool_down_laps(
    race, library, period, full, finish, extra, laps
):
    race = with_overrides(race, ["race.duration=1300", f"race.finish={finish}"])
    car = ScriptedCar(race, library, period, full).drive(6)
    advisor = followed(race, library, sorted([*car.messages, *extra], key=lambda m: m.t_s))
    assert (advisor.state().finished, advisor.state().lap) == (True, laps)
    assert advisor.history().laps[-1].lap == laps
    assert inputs(advisor).car.t_s == pytest.approx(car.crossings_s[laps - 10], abs=0.6)


def test_a_crossing_just_before_time_expires_starts_one_more_lap(race, library):
    car = ScriptedCar(race, library).drive(3).drive(to=0.5)
    race = with_overrides(race, [f"race.duration={car.crossings_s[-1] + 5}"])
    assert not followed(race, library, car.messages).state().finished


def test_a_race_that_is_extended_after_the_flag_goes_on(race, library):
    race = with_overrides(race, ["race.duration=1300"])
    advisor = followed(race, library, ScriptedCar(race, library).drive(4).drive(to=0.1).messages)
    advisor.accept(RaceEndControl(end_s=3000))
    assert (advisor.state().finished, advisor.state().lap) == (False, 13)


def test_a_race_for_distance_ends_where_the_car_is_when_time_expires(race, library):
    race = with_overrides(race, ["race.duration=1260", "race.finish=distance"])
    feed = ScriptedCar(race, library, full=True).drive(4).messages
    estimate = inputs(followed(race, library, feed)).car
    there = next(m for m in feed if m.t_s == 1260)
    assert (estimate.t_s, estimate.laps_completed) == (1260, 11)
    assert estimate.lap_fraction == pytest.approx(there.lap_distance_m / race.track.length)


def test_history_keeps_the_latest_laps_of_a_very_long_race(race, library):
    race = with_overrides(race, ["race.duration=48h"])
    feed = [five(100 + 105 * lap, lap + 1, None) for lap in range(MAX_ROWS + 20)]
    laps = followed(race, library, feed).history().laps
    assert (len(laps), laps[-1].lap) == (MAX_ROWS, MAX_ROWS + 20)
