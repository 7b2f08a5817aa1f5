"""Whatever the sensors send, SoE and the temperatures are those of the car."""

import math

import pytest

from tests.strategist.live.outing import (
    AT_THE_LINE,
    Outing,
    changed,
    codes,
    factors,
    five,
)

every_rate = pytest.mark.parametrize("period", [1.0, 10.0, AT_THE_LINE])


@pytest.mark.parametrize("period", [0.05, 1.0, 10.0, 30.0, AT_THE_LINE])
def test_five_fields_are_enough_at_any_rate(race, library, follow, period):
    outing = Outing(race, library, period, soe_pct=60).drive(1).stop(90).drive(1).drive(to=0.4)
    advisor = follow(outing.messages)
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
        situation = advisor.request().situation
        assert situation.car.place == "track"
        assert situation.corrections.energy == 1
    assert factors(advisor) == pytest.approx((1, 1), abs=0.03)


@every_rate
@pytest.mark.parametrize("step", [3.0, -3.0])
def test_a_bms_recalibration_is_no_charge_and_no_lesson(laps, follow, period, step):
    outing = laps(6, period)
    advisor = follow(changed(outing.messages, 1480, soe_pct=lambda m: m.soe_pct + step))
    assert advisor.state().stops_made == 0
    assert advisor.state().soe_pct.value == pytest.approx(
        outing.messages[-1].soe_pct + step, abs=0.1
    )
    assert factors(advisor) == pytest.approx(factors(follow(outing.messages)), abs=0.01)


def test_a_spike_in_a_dense_feed_never_reaches_the_state(laps, follow):
    feed = [m for m in laps(1).messages if m.t_s <= 1050]
    state = follow(changed(feed, 1050, soe_pct=12.0, motor_c=230.0)).state()
    assert state.soe_pct.value == pytest.approx(feed[-1].soe_pct, abs=0.3)
    assert state.motor_c.value == pytest.approx(feed[-1].motor_c, abs=2)
    assert state.alarms == []


@pytest.mark.parametrize("period", [1.0, AT_THE_LINE])
@pytest.mark.parametrize("bad", [-1000.0, math.nan, math.inf, None])
@pytest.mark.parametrize(("field", "within"), [("soe_pct", 1), ("battery_c", 2), ("motor_c", 4)])
def test_a_dead_sensor_is_carried_by_the_model_and_marked(laps, follow, period, bad, field, within):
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
def test_a_stuck_sensor_is_carried_by_the_model_and_marked(laps, follow, period, field, within):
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


def test_the_reserve_grows_while_soe_is_carried(laps, follow):
    feed = laps(9).messages
    reserves = [
        follow(changed(feed, from_s, soe_pct=None)).request().situation.corrections.reserve_soe_pct
        for from_s in (9000, 1700, 1400)
    ]
    assert reserves[0] == 0 < reserves[1] < reserves[2]


def test_a_standing_car_is_not_taken_for_stuck_sensors(race, library, follow):
    outing = Outing(race, library).drive(1).drive(to=0.5).stand(900, in_pit=False).drive(1)
    assert codes(follow(outing.drive(to=0.1).messages)) == set()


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
