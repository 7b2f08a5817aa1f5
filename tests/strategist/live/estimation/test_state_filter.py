"""Whatever the sensors send, SoE and the temperatures are those of the car."""

import math
from dataclasses import replace

import pytest

from strategist.live.estimation.sensor_filter import SensorFilter, SensorSpec
from telemetry.messages.inbound import StateControl
from tests.strategist.live.scripted_car import (
    AT_THE_LINE,
    ScriptedCar,
    changed,
    codes,
    factors,
    five,
    new_advisor,
)

every_rate = pytest.mark.parametrize("period", [1.0, 10.0, AT_THE_LINE])


@pytest.mark.parametrize("period", [0.05, 1.0, 10.0, 30.0, AT_THE_LINE])
def test_five_fields_are_enough_at_any_rate(race, library, follow, period):
    car = ScriptedCar(race, library, period, soe_pct=60).drive(1).stop(90).drive(1).drive(to=0.4)
    advisor = follow(car.messages)
    (stop,) = advisor.history().stops
    assert (advisor.state().lap, advisor.state().stops_made, stop.lap) == (13, 1, 11)
    assert stop.soe_out_pct == pytest.approx(90, abs=1.5)
    assert codes(advisor) == set()


@every_rate
def test_soe_in_whole_per_cent_gives_no_phantom_charge_and_no_wild_estimate(laps, follow, period):
    feed = changed(laps(8, period).messages, soe_pct=lambda m: float(round(m.soe_pct)))
    advisor = follow(feed[:1])
    for message in feed[1:]:
        advisor.accept(message)
        inputs = advisor.request().inputs
        assert inputs.car.place == "track"
        assert inputs.corrections.energy == 1
    assert factors(advisor) == pytest.approx((1, 1), abs=0.03)


@every_rate
@pytest.mark.parametrize("step", [3.0, -3.0])
def test_a_bms_recalibration_is_no_charge_and_moves_no_estimate(laps, follow, period, step):
    car = laps(6, period)
    advisor = follow(changed(car.messages, 1480, soe_pct=lambda m: m.soe_pct + step))
    assert advisor.state().stops_made == 0
    assert advisor.state().soe_pct.value == pytest.approx(car.messages[-1].soe_pct + step, abs=0.1)
    assert factors(advisor) == pytest.approx(factors(follow(car.messages)), abs=0.01)


def test_a_spike_in_a_dense_feed_never_reaches_the_state(laps, follow):
    feed = [m for m in laps(1).messages if m.t_s <= 1050]
    state = follow(changed(feed, 1050, soe_pct=12.0, motor_c=230.0)).state()
    assert state.soe_pct.value == pytest.approx(feed[-1].soe_pct, abs=0.3)
    assert state.motor_c.value == pytest.approx(feed[-1].motor_c, abs=2)
    assert state.alarms == []


@pytest.mark.parametrize("period", [1.0, AT_THE_LINE])
@pytest.mark.parametrize("bad", [-1000.0, math.nan, math.inf, None])
@pytest.mark.parametrize(("field", "within"), [("soe_pct", 1), ("battery_c", 2), ("motor_c", 4)])
def test_a_dead_sensor_is_predicted_by_the_model_and_marked(
    laps, follow, period, bad, field, within
):
    feed = laps(3, period).messages
    advisor = follow(changed(feed, 1200, **{field: bad}))
    state = advisor.state()
    assert codes(advisor) == {f"{field.split('_')[0]}_sensor"}
    for name in ("soe_pct", "battery_c", "motor_c"):
        reading = getattr(state, name)
        assert reading.estimated == (name == field)
        error = within if name == field else 0.3
        assert reading.value == pytest.approx(getattr(feed[-1], name), abs=error)


@pytest.mark.parametrize("period", [1.0, AT_THE_LINE])
@pytest.mark.parametrize(("field", "within"), [("soe_pct", 1), ("motor_c", 5)])
def test_a_stuck_sensor_is_predicted_by_the_model_and_marked(laps, follow, period, field, within):
    feed = laps(5, period).messages
    stuck = getattr(next(m for m in feed if m.t_s > 1050), field)
    reading = getattr(follow(changed(feed, 1050, **{field: stuck})).state(), field)
    assert reading.estimated
    assert abs(reading.value - getattr(feed[-1], field)) < within < abs(reading.value - stuck)


def test_a_sensor_that_comes_back_is_believed_and_makes_no_stop(laps, follow):
    feed = laps(6).messages
    advisor = follow(changed(feed, 1110, 1500, soe_pct=None))
    state = advisor.state()
    assert (state.soe_pct.estimated, state.stops_made, state.alarms) == (False, 0, [])
    assert state.soe_pct.value == pytest.approx(feed[-1].soe_pct, abs=0.1)
    assert factors(advisor) == pytest.approx((1, 1), abs=0.015)


def test_the_reserve_grows_while_soe_runs_open_loop(laps, follow):
    feed = laps(9).messages
    reserves = [
        follow(changed(feed, from_s, soe_pct=None)).request().inputs.corrections.reserve_soe_pct
        for from_s in (9000, 1700, 1400)
    ]
    assert reserves[0] == 0 < reserves[1] < reserves[2]


def test_a_standing_car_is_not_taken_for_stuck_sensors(race, library, follow):
    car = ScriptedCar(race, library).drive(1).drive(to=0.5).stand(900, in_pit=False).drive(1)
    assert codes(follow(car.drive(to=0.1).messages)) == set()


@pytest.mark.parametrize(
    ("field", "wrong", "unit"),
    [
        ("soe_pct", lambda m: m.soe_pct / 100, "fraction"),
        ("battery_c", lambda m: m.battery_c + 273.15, "kelvin"),
        ("motor_c", lambda m: m.motor_c + 273.15, "kelvin"),
    ],
)
@pytest.mark.parametrize("from_s", [0, 1050])
def test_a_wrong_unit_is_named_in_a_warning(laps, follow, field, wrong, unit, from_s):
    feed = laps(1).messages
    advisor = follow(changed(feed, from_s, **{field: wrong}))
    (alarm,) = advisor.request().alarms
    assert unit in alarm.text
    assert getattr(advisor.state(), field).value == pytest.approx(getattr(feed[-1], field), abs=0.3)


def test_a_battery_that_really_runs_below_one_per_cent_is_not_read_as_a_fraction(follow):
    advisor = follow([five(1000, 9, 12.0), five(1100, 10, 6.0), five(1200, 11, 0.8)])
    assert advisor.state().soe_pct.value == 0.8
    assert codes(advisor) == {"soe_floor"}


@pytest.mark.parametrize("blip", [None, -1000.0, 80.0])
def test_a_stuck_soe_is_not_believed_again_after_one_other_reading(laps, follow, blip):
    feed = laps(6, 5.0).messages
    stuck = changed(feed, 1050, soe_pct=feed[10].soe_pct)
    state = follow(changed(stuck, 1560, 1561, soe_pct=blip)).state()
    assert (state.soe_pct.estimated, state.stops_made, state.place) == (True, 0, "track")
    assert state.soe_pct.value == pytest.approx(feed[-1].soe_pct, abs=1.5)


def test_a_sensor_that_comes_back_with_its_last_reading_is_stuck(laps, follow):
    feed = laps(5, 5.0).messages
    frozen = changed(changed(feed, 1050, soe_pct=feed[10].soe_pct), 1055, 1500, soe_pct=None)
    state = follow(frozen).state()
    assert (state.soe_pct.estimated, state.stops_made, state.place) == (True, 0, "track")
    assert state.soe_pct.value == pytest.approx(feed[-1].soe_pct, abs=1.5)


@pytest.mark.parametrize("period", [5.0, AT_THE_LINE])
def test_a_stuck_sensor_that_moves_again_is_believed(laps, follow, period):
    feed = laps(6, period).messages
    stuck = next(m for m in feed if m.t_s > 1050).soe_pct
    state = follow(changed(feed, 1050, 1500, soe_pct=stuck)).state()
    assert (state.soe_pct.estimated, state.stops_made) == (False, 0)
    assert state.soe_pct.value == pytest.approx(feed[-1].soe_pct, abs=0.1)


def test_finding_a_sensor_stuck_does_not_count_the_models_change_twice():
    spec = SensorSpec(0, 100, 0.2, gate=0.6, process_var=0.0, stuck_drift=2.5)
    channel = SensorFilter("soe", spec, 100.0)
    for change in (0.0, -5.0):
        channel.read(70.0, 100.0)
        channel.predict(change)
        channel.update(100.0, dense=False)
    assert (channel.fault, channel.value, channel.drift) == ("stuck", 65, -5)


@pytest.mark.parametrize("period", [5.0, AT_THE_LINE])
@pytest.mark.parametrize("cold_c", [-40.0, -12.5])
@pytest.mark.parametrize(("field", "within"), [("battery_c", 2), ("motor_c", 4)])
def test_an_open_thermistor_is_not_taken_for_a_cold_part(
    laps, follow, period, cold_c, field, within
):
    feed = laps(3, period).messages
    reading = getattr(follow(changed(feed, 1200, **{field: cold_c})).state(), field)
    assert reading.estimated
    assert reading.value == pytest.approx(getattr(feed[-1], field), abs=within)


def test_a_thermistor_that_is_open_from_the_first_sample_is_not_believed(follow):
    assert codes(follow([five(1000, 9, 60.0, motor_c=-40.0)])) == {"motor_sensor"}


def test_a_car_that_is_really_colder_than_its_coolant_is_believed(follow):
    advisor = follow([five(0, 0, 100.0, 2.0, 3.0), five(200, 0, 100.0, 2.5, 2.5)])
    assert (advisor.state().motor_c.value, codes(advisor)) == (2.5, set())


@pytest.mark.parametrize("between", [[], [None], [255.0]])
def test_soe_sent_as_a_fraction_stays_one_across_an_unseen_charge(follow, between):
    before = [five(1060 + 106 * i, 10 + i, soe) for i, soe in enumerate([0.4, 0.32, 0.24, 0.16])]
    odd = [five(1400, 13, soe) for soe in between]
    advisor = follow([*before, *odd, five(1800, 14, 0.85), five(1906, 15, 0.77)])
    assert advisor.state().soe_pct.value == pytest.approx(77)
    assert "soe_unit" in codes(advisor)


def test_a_reading_in_per_cent_ends_the_fraction(follow):
    advisor = follow([five(1000, 9, 0.14), five(1106, 10, 7.0), five(1212, 11, 0.8)])
    assert (advisor.state().soe_pct.value, codes(advisor)) == (0.8, {"soe_floor"})


def test_joining_mid_race_without_soe_calls_the_car_in_and_asks_for_a_typed_state(race, library):
    advisor = new_advisor(race, library)
    plan = advisor.advise(five(10_800, 85, None))
    assert (plan.status, plan.pit_lap) == ("optimal", 86)
    assert "soe_unknown" in {warning.code for warning in plan.warnings}
    plan = advisor.advise(StateControl(lap=85, soe_pct=70))
    assert plan.stints[0].soe_start_pct == pytest.approx(70)
    assert codes(advisor) == {"soe_sensor"}


def test_without_soe_early_in_the_race_the_car_has_at_least_what_it_cannot_have_used(
    race, library, follow
):
    car = ScriptedCar(race, library, t_s=0.0, laps=0, soe_pct=100).drive(2)
    state = follow([five(car.t_s, 2, None)]).state()
    assert car.soe_pct - 10 < state.soe_pct.value < car.soe_pct
    assert follow([five(0, 0, None)]).state().soe_pct.value == 100


@pytest.mark.parametrize("period", [5.0, AT_THE_LINE])
@pytest.mark.parametrize("typed", [False, True])
def test_the_first_known_soe_is_not_taken_for_a_charge(race, library, follow, period, typed):
    car = ScriptedCar(race, library, period, t_s=10_800.0, laps=85).drive(2)
    feed = changed(car.messages, to_s=math.inf if typed else 10_803, soe_pct=None)
    if typed:
        feed.append(StateControl(lap=88, soe_pct=75, t_s=car.t_s + 106))
    advisor = follow(feed)
    assert (advisor.state().stops_made, advisor.state().place) == (0, "track")
    assert "soe_unknown" not in codes(advisor)
    assert advisor.request().inputs.car.stint_s < 600


def test_joining_mid_race_without_temperatures_does_not_assume_a_cold_car(follow):
    state = follow([five(10_800, 85, 60.0, None, None)]).state()
    assert state.motor_c.limit - 10 < state.motor_c.value < state.motor_c.limit
    assert state.battery_c.limit - 5 < state.battery_c.value < state.battery_c.limit


@every_rate
@pytest.mark.parametrize(
    ("field", "step", "within"), [("soe_pct", 20, 2), ("motor_c", -40, 6), ("motor_c", 70, 6)]
)
def test_an_offset_that_the_car_cannot_have_made_is_not_believed(
    race, library, follow, period, field, step, within
):
    feed = ScriptedCar(race, library, period, soe_pct=75).drive(7).messages
    offset = {field: lambda m: getattr(m, field) + step}
    advisor = follow(changed(feed, 1380, **offset))
    assert codes(advisor) == {f"{field.split('_')[0]}_sensor"}
    reading = getattr(advisor.state(), field)
    assert reading.estimated and reading.value == pytest.approx(
        getattr(feed[-1], field), abs=within
    )
    assert codes(follow(changed(feed, 1380, 1500, **offset))) == set()


@pytest.mark.parametrize("period", [1.0, AT_THE_LINE])
@pytest.mark.parametrize("step", [3.5, -20.0])
def test_the_plan_is_safe_on_the_lower_of_two_credible_soes(laps, follow, period, step):
    feed = laps(7, period).messages
    inputs = follow(changed(feed, 1480, soe_pct=lambda m: m.soe_pct + step)).request().inputs
    usable_pct = inputs.car.soe_pct - inputs.corrections.reserve_soe_pct
    assert usable_pct == pytest.approx(feed[-1].soe_pct + min(step, 0), abs=1)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("depth", [2, 4, 7])
def test_soe_that_sags_under_load_makes_no_stop_and_blames_no_other(laps, follow, full, depth):
    car = laps(4, 2.0, full)
    sagging = changed(car.messages, soe_pct=lambda m: m.soe_pct - depth * math.sin(m.t_s / 7) ** 2)
    advisor = follow(sagging)
    assert (advisor.state().lap, advisor.state().stops_made) == (car.laps, 0)
    assert codes(advisor) <= {"soe_sensor"}


@pytest.mark.parametrize("after_s", [None, 10_830])
def test_a_typed_soe_ends_the_call_that_was_made_on_a_guess(race, library, after_s):
    advisor, told = new_advisor(race, library), new_advisor(race, library)
    assert advisor.advise(five(10_800, 85, None)).pit_lap == 86
    plan = advisor.advise(StateControl(lap=85, soe_pct=70, t_s=after_s))
    assert advisor.request().inputs.standing_call is None
    assert plan.pit_lap == pytest.approx(told.advise(five(10_800, 85, 70.0)).pit_lap, abs=1)


@pytest.mark.parametrize("kph", [110, 130])
def test_a_slow_out_lap_under_an_unreported_caution_blames_no_sensor(race, library, follow, kph):
    length = race.track.length
    car = ScriptedCar(race, library, AT_THE_LINE, soe_pct=70).drive(2).cruise(5 * length, 80)
    car.stand(3).charge(80).cruise(length, kph)
    advisor = follow(car.messages)
    assert advisor.state().stops_made == 1 and not codes(advisor)


@pytest.mark.parametrize("applied", [0.5, 0.7])
def test_a_cooling_factor_that_lags_its_estimate_does_not_lock_the_sensor_out(
    race, library, follow, applied
):
    car = ScriptedCar(race, library, AT_THE_LINE).drive(2)
    advisor, seen = follow(car.messages), len(car.messages)
    # As after one lap that understated the cooling: the factor may rise only after six.
    parameters = advisor._pipeline.tracker.parameters
    parameters.corrections = replace(parameters.corrections, motor_cooling=applied)
    parameters.refresh()
    for message in car.drive(7).messages[seen:]:
        advisor.accept(message)
        assert not codes(advisor)
    assert advisor.request().estimates.motor_cooling.applied == pytest.approx(1, abs=0.06)
