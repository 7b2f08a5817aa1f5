"""Values and order: whatever the logger does, the state is that of the car."""

import json
import math
import random

import numpy as np
import pytest

from strategist.live.timeline import WINDOW
from telemetry.messages import FlagControl, PenaltyControl, StateControl, Telemetry
from tests.strategist.live.outing import (
    AT_THE_LINE,
    Outing,
    changed,
    codes,
    five,
    followed,
    new_advisor,
)

every_rate = pytest.mark.parametrize("period", [1.0, 10.0, AT_THE_LINE])


@pytest.fixture
def laps(race, library):
    """Green laps from lap 9, and a little of the next so that the last crossing is seen."""

    def drive(count, period=1.0, full=False):
        outing = Outing(race, library, period, full).drive(count)
        return outing.drive(to=0.2) if period else outing

    return drive


@pytest.fixture
def follow(race, library):
    return lambda messages: followed(race, library, messages)


def factors(advisor):
    estimates = advisor.request().estimates
    return estimates.pace.factor, estimates.energy.factor


def picture(advisor):
    state = advisor.state().model_dump(exclude={"plan_pending"})
    return state, advisor.history(), advisor.request()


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


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("after_s", [0.0, 1.0, 50.0, 70.0], ids=lambda s: f"{s:g} s into the lap")
def test_a_false_or_double_trigger_is_left_out(laps, follow, after_s, full):
    outing = laps(6, full=full)
    false_s = outing.crossings_s[3] + after_s
    advisor = follow(changed(outing.messages, false_s, lap=lambda m: m.lap + 1))
    assert advisor.state().lap == outing.laps
    assert codes(advisor) == {"lap_mended"}
    assert factors(advisor) == pytest.approx(factors(follow(outing.messages)), abs=0.003)


def test_a_one_second_lap_in_a_sparse_feed_is_left_out(laps, follow):
    clean = laps(5, AT_THE_LINE).messages
    feed = [*clean[:3], clean[2].model_copy(update={"t_s": clean[2].t_s + 1}), *clean[3:]]
    advisor = follow(changed(feed, feed[3].t_s, lap=lambda m: m.lap + 1))
    assert advisor.state().lap == clean[-1].lap
    assert factors(advisor) == pytest.approx(factors(follow(clean)), abs=0.003)


@pytest.mark.parametrize(("period", "full"), [(1.0, False), (1.0, True), (AT_THE_LINE, False)])
@pytest.mark.parametrize("catches_up", [False, True])
def test_a_missed_trigger_is_counted(laps, follow, period, full, catches_up):
    outing = laps(6, period, full)
    missed_s, next_s = outing.crossings_s[3:5]
    feed = [m for m in outing.messages if m.t_s != missed_s]
    advisor = follow(
        changed(feed, missed_s, next_s if catches_up else math.inf, lap=lambda m: m.lap - 1)
    )
    assert advisor.state().lap == outing.laps
    assert [row.lap for row in advisor.history().laps][-5:] == [11, 12, 13, 14, 15]
    assert factors(advisor) == pytest.approx((1, 1), abs=0.005)


def test_a_slow_lap_is_not_taken_for_a_missed_trigger(race, library, follow):
    outing = Outing(race, library).drive(3).drive(pace=2.0).drive(to=0.2)
    assert follow(outing.messages).state().lap == 13


def test_one_wild_lap_number_changes_nothing(laps, follow):
    outing = laps(3)
    for wild in (0, 999):
        assert follow(changed(outing.messages, 1280, 1281, lap=wild)).state().lap == outing.laps


@pytest.mark.parametrize("period", [1.0, AT_THE_LINE])
@pytest.mark.parametrize("session", [False, True])
@pytest.mark.parametrize("restarted", [("lap",), ("seq",), ("t_s",), ("lap", "seq", "t_s")])
def test_the_race_goes_on_when_the_logger_reboots(laps, follow, period, session, restarted):
    outing = laps(7, period)
    feed = [m.model_copy(update={"seq": i}) for i, m in enumerate(outing.messages)]
    boot = next(m for m in feed if m.t_s > 1350)
    since = {
        name: lambda m, name=name: getattr(m, name) - getattr(boot, name) for name in restarted
    }
    if session:
        feed = changed(feed, session=lambda m: "b" if m.t_s >= boot.t_s else "a")
    state = follow(changed(feed, boot.t_s, **since)).state()
    assert state.lap == outing.laps
    assert state.t_s == pytest.approx(feed[-1].t_s, abs=1.1)
    assert state.soe_pct.value == pytest.approx(feed[-1].soe_pct, abs=0.1)


def test_a_reboot_is_told_from_a_repeat_of_the_start(race, library, follow):
    feed = Outing(race, library, t_s=0.0, laps=0, soe_pct=100).drive(5).drive(to=0.5).messages
    rebooted = changed(feed, 550, t_s=lambda m: m.t_s - 550, lap=0)
    assert follow(rebooted).state().t_s == pytest.approx(feed[-1].t_s, abs=1)
    assert picture(follow([*feed, *feed[:200]])) == picture(follow(feed))


def test_stragglers_from_before_a_reboot_do_not_move_the_clock(laps, follow):
    feed = changed(laps(4).messages, 1300, t_s=lambda m: m.t_s - 1300)
    mixed = [*feed[:280], *feed[290:330], *feed[280:290], *feed[330:]]
    assert picture(follow(mixed)) == picture(follow(feed))


@pytest.mark.parametrize("period", [1.0, AT_THE_LINE])
@pytest.mark.parametrize("ahead_s", [1200.0, 2400.0, 3 * 3600.0, 1.7e9])
@pytest.mark.parametrize("more_laps", [0, 100])
def test_one_message_far_ahead_is_set_aside(laps, follow, period, ahead_s, more_laps):
    feed = laps(7, period).messages
    at = len(feed) // 3
    stray = five(feed[at].t_s + ahead_s, feed[at].lap + more_laps, 20.0)
    assert picture(follow([*feed[: at + 1], stray, *feed[at + 1 :]])) == picture(follow(feed))


def test_a_message_hours_ahead_makes_no_plan(laps, follow):
    feed = laps(2, AT_THE_LINE).messages
    advisor = follow(feed[:2])
    assert advisor.accept(five(12_000, 11, 20.0)) == (False, "set aside: far ahead")
    assert advisor.accept(feed[2]) == (True, None)


def test_a_first_message_hours_ahead_gives_way_to_the_feed(laps, follow):
    feed = laps(2).messages
    assert picture(follow([five(12_000, 9, 95.0), *feed])) == picture(follow(feed))


def test_a_jump_that_the_next_message_bears_out_is_believed(race, library, follow):
    outing = Outing(race, library).drive(1).drive(to=0.5).stand(4000, in_pit=False)
    feed = [m for m in outing.messages if not 1200 < m.t_s < outing.t_s - 2]
    assert follow(feed).state().t_s == feed[-1].t_s


def test_single_messages_far_apart_each_call_for_a_plan(race, library):
    advisor = new_advisor(race, library)
    for message in five(1234.5, 12, 63.2), five(1340, 13, 57.0), five(15_000, 118, 43.0):
        assert advisor.accept(message).due
        car = advisor.request().situation.car
        assert (car.t_s, car.laps_completed, car.soe_pct) == (
            message.t_s,
            message.lap,
            message.soe_pct,
        )
        assert (car.lap_fraction, car.place) == (0, "track")


@pytest.mark.parametrize(("period", "full"), [(1.0, True), (1.0, False), (AT_THE_LINE, False)])
@pytest.mark.parametrize("seed", range(3))
def test_duplicates_and_reordering_give_the_state_of_a_clean_feed(
    race, library, follow, period, full, seed
):
    outing = Outing(race, library, period, full, soe_pct=70).drive(2).flag("fcy", 100)
    feed = outing.cruise(2000, 80).flag("green").drive(1).stop(80).drive(2).messages
    chance = random.Random(seed)
    places = [*range(len(feed)), *chance.choices(range(len(feed)), k=len(feed) // 3)]
    places.sort(key=lambda i: i + chance.uniform(0, 20 if period else 3) * (i > 0))
    assert picture(follow(feed[i] for i in places)) == picture(follow(feed))


def test_a_backlog_behind_live_messages_fills_the_gap_and_calls_for_no_old_plan(
    race, library, follow
):
    feed = Outing(race, library, soe_pct=70).drive(2).stop(80).drive(2).messages
    advisor = follow([*feed[:150], *feed[-20:]])
    for message in feed[150:-20]:
        assert advisor.accept(message) == (False, None)
        assert advisor.t_s == feed[-1].t_s
    assert picture(advisor) == picture(follow(feed))


def test_a_radio_gap_over_a_stop_loses_neither_laps_nor_the_stop(race, library, follow):
    outing = Outing(race, library, soe_pct=60).drive(2).stop(95).drive(1).drive(to=0.3)
    gap = outing.crossings_s[1] + 50, outing.crossings_s[3] + 50
    state = follow(m for m in outing.messages if not gap[0] < m.t_s < gap[1]).state()
    assert (state.lap, state.stops_made) == (outing.laps, 1)


def test_a_message_overtaken_by_too_many_is_refused(race, library, follow):
    feed = Outing(race, library, 0.05).drive(2).messages
    assert len(feed) > WINDOW + 500
    advisor = follow([*feed[:100], *feed[101:]])
    assert advisor.accept(feed[100]) == (False, "too late")
    assert advisor.accept(feed[-5]) == (False, "duplicate")


def test_starting_three_hours_in_gives_a_plan_from_the_first_sample(race, library):
    plan = new_advisor(race, library).advise(five(10_800, 85, 63.2, 50.0, 151.0))
    assert (plan.status, plan.t_s, plan.laps_completed) == ("optimal", 10_800, 85)
    assert plan.stints[0].soe_start_pct == pytest.approx(63.2)
    assert 85 < plan.pit_lap < 97
    assert 165 < plan.total_laps < 176


def test_laps_to_the_grid_are_not_race_laps(follow):
    feed = [five(-200, 0, 100.0), five(-20, 1, 98.0), five(0.5, 1, 98.0), five(110, 2, 92.0)]
    assert follow(feed[:2]).state().t_s == 0
    assert follow(feed).state().lap == 1


def spoiled(feed, chance):
    """The feed with absurd values, strays, repeats and controls, and out of order."""
    absurd = [None, math.nan, math.inf, -math.inf, -1000.0, 1e9, -1e300]
    for message in feed:
        luck = chance.random()
        if luck < 0.15:
            fields = ["soe_pct", "battery_c", "motor_c", "speed_kph", "lap_distance_m", "power_kw"]
            yield message.model_copy(update={chance.choice(fields): chance.choice(absurd)})
            continue
        if luck < 0.17:
            t_s = chance.choice([message.t_s + chance.uniform(4e3, 3e5), 1.7e9, -1e12])
            yield five(t_s, chance.choice([message.lap, 10**6]) if t_s > 1e9 else message.lap, 11.0)
        elif luck < 0.175:
            yield PenaltyControl(seconds=1, id=str(chance.randrange(5)))
        elif luck < 0.4:
            yield message
        yield message


def test_ten_thousand_spoiled_messages_never_reach_a_plan(race, library):
    outing = Outing(race, library, 0.5, full=True)
    for _ in range(4):
        outing.drive(6).stop(95)
    chance = random.Random(5)
    feed = list(enumerate(spoiled(outing.messages, chance)))
    feed.sort(key=lambda item: item[0] + chance.uniform(0, 12))
    assert len(feed) > 10_000
    truth = np.array(
        [
            [getattr(m, name) for name in ("t_s", "soe_pct", "battery_c", "motor_c", "lap")]
            for m in outing.messages
        ]
    )

    advisor, asked = new_advisor(race, library), 0
    for _, message in feed:
        outcome = advisor.accept(message)
        assert not (outcome.due and outcome.refused)
        if outcome.due and asked:
            car = advisor.request().situation.car
            true = [np.interp(car.t_s, truth[:, 0], column) for column in truth.T[1:]]
            seen = car.soe_pct, car.battery_c, car.motor_c, car.laps_completed
            assert (np.abs(np.subtract(seen, true)) <= [1, 1, 4, 1]).all()
        asked += outcome.due
    state = advisor.state()
    assert (state.lap, state.stops_made) == (outing.messages[-1].lap, 4)
    assert 32 < asked < 120
    assert advisor.advise(FlagControl(flag="green")).status == "optimal"


@pytest.mark.parametrize("seed", range(3))
def test_nonsense_of_every_kind_leaves_a_state_that_can_be_shown_and_saved(race, library, seed):
    chance, advisor, t_s, lap = random.Random(seed), new_advisor(race, library), 0.0, 0
    for _ in range(500):
        t_s += chance.choice(
            [0, 0.01, 1, 1, 1, 20, 100, -3, chance.uniform(-1, 1) * 3e3 * (chance.random() < 0.1)]
        )
        lap = max(lap + chance.choice([0] * 8 + [1, 1, 2, -1, -lap, 50]), 0)
        fields = {
            name: chance.choice([None, 0.0, 0.5, 45.0, chance.uniform(-50, 450)])
            for name in (
                "soe_pct",
                "battery_c",
                "motor_c",
                "speed_kph",
                "lap_distance_m",
                "power_kw",
            )
        }
        fields |= {
            name: chance.choice([None, None, True, False]) for name in ("in_pit", "charging")
        }
        message = Telemetry(
            t_s=t_s, lap=lap, session=chance.choice([None] * 20 + ["a", "b"]), **fields
        )
        if chance.random() < 0.05:
            when = {"t_s": chance.choice([None, abs(t_s) + chance.uniform(0, 2000)])}
            flag = FlagControl(flag=chance.choice(["green", "sc", "red", "fcy"]), **when)
            message = chance.choice([flag, StateControl(lap=lap, soe_pct=50, **when)])
        if advisor.accept(message).due:
            car = advisor.request().situation.car
            assert 0 <= car.soe_pct <= 100 and 0 <= car.lap_fraction < 1
            assert min(car.t_s, car.stint_s, car.stood_s, car.charged_s, car.laps_completed) >= 0
    twin = new_advisor(race, library)
    twin.restore(json.loads(json.dumps(advisor.checkpoint(), allow_nan=False)))
    assert picture(twin) == picture(advisor)
