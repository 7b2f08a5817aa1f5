"""Reboots, jumps and disorder: each sample counts at its race time."""

import random

import pytest

from strategist.live.ingest.rewind import WINDOW
from telemetry.messages.inbound import FlagControl
from tests.strategist.live.scripted_car import (
    AT_THE_LINE,
    ScriptedCar,
    changed,
    codes,
    five,
    new_advisor,
    observable_state,
)


@pytest.mark.parametrize("period", [1.0, AT_THE_LINE])
@pytest.mark.parametrize("session", [False, True])
@pytest.mark.parametrize("restarted", [("lap",), ("seq",), ("t_s",), ("lap", "seq", "t_s")])
def test_the_race_goes_on_when_the_logger_reboots(laps, follow, period, session, restarted):
    car = laps(7, period)
    feed = [m.model_copy(update={"seq": i}) for i, m in enumerate(car.messages)]
    boot = next(m for m in feed if m.t_s > 1350)
    since = {
        name: lambda m, name=name: getattr(m, name) - getattr(boot, name) for name in restarted
    }
    if session:
        feed = changed(feed, session=lambda m: "b" if m.t_s >= boot.t_s else "a")
    state = follow(changed(feed, boot.t_s, **since)).state()
    assert state.lap == car.laps
    assert state.t_s == pytest.approx(feed[-1].t_s, abs=1.1)
    assert state.soe_pct.value == pytest.approx(feed[-1].soe_pct, abs=0.1)


def test_a_reboot_is_told_from_a_repeat_of_the_start(race, library, follow):
    feed = ScriptedCar(race, library, t_s=0.0, laps=0, soe_pct=100).drive(5).drive(to=0.5).messages
    again = changed(feed, 550, t_s=lambda m: m.t_s - 550, lap=0)
    assert follow(again).state().t_s == pytest.approx(feed[-1].t_s, abs=1)
    assert observable_state(follow([*feed, *feed[:200]])) == observable_state(follow(feed))


def test_stragglers_from_before_a_reboot_do_not_move_the_clock(laps, follow):
    feed = changed(laps(4).messages, 1300, t_s=lambda m: m.t_s - 1300)
    mixed = [*feed[:280], *feed[290:330], *feed[280:290], *feed[330:]]
    assert observable_state(follow(mixed)) == observable_state(follow(feed))


@pytest.mark.parametrize("period", [1.0, AT_THE_LINE])
@pytest.mark.parametrize("ahead_s", [1200.0, 2400.0, 3 * 3600.0, 1.7e9])
@pytest.mark.parametrize("more_laps", [0, 100])
def test_one_message_far_ahead_is_set_aside(laps, follow, period, ahead_s, more_laps):
    feed = laps(7, period).messages
    at = len(feed) // 3
    stray = five(feed[at].t_s + ahead_s, feed[at].lap + more_laps, 20.0)
    assert observable_state(follow([*feed[: at + 1], stray, *feed[at + 1 :]])) == observable_state(
        follow(feed)
    )


def test_a_message_hours_ahead_makes_no_plan(laps, follow):
    feed = laps(2, AT_THE_LINE).messages
    advisor = follow(feed[:2])
    assert advisor.accept(five(12_000, 11, 20.0)) == (False, "set aside: far ahead")
    assert advisor.accept(feed[2]) == (True, None)


def test_a_first_message_hours_ahead_gives_way_to_the_feed(laps, follow):
    feed = laps(2).messages
    assert observable_state(follow([five(12_000, 9, 95.0), *feed])) == observable_state(
        follow(feed)
    )


def test_a_jump_that_the_next_message_confirms_is_accepted(race, library, follow):
    car = ScriptedCar(race, library).drive(1).drive(to=0.5).stand(4000, in_pit=False)
    feed = [m for m in car.messages if not 1200 < m.t_s < car.t_s - 2]
    assert follow(feed).state().t_s == feed[-1].t_s


def test_single_messages_far_apart_each_call_for_a_plan(race, library):
    advisor = new_advisor(race, library)
    for message in five(1234.5, 12, 63.2), five(1340, 13, 57.0), five(15_000, 118, 43.0):
        assert advisor.accept(message).due
        estimate = advisor.request().inputs.car
        assert (estimate.t_s, estimate.laps_completed, estimate.soe_pct) == (
            message.t_s,
            message.lap,
            message.soe_pct,
        )
        assert (estimate.lap_fraction, estimate.place) == (0, "track")


@pytest.mark.parametrize(("period", "full"), [(1.0, True), (1.0, False), (AT_THE_LINE, False)])
@pytest.mark.parametrize("seed", range(3))
def test_duplicates_and_reordering_give_the_state_of_a_clean_feed(
    race, library, follow, period, full, seed
):
    car = ScriptedCar(race, library, period, full, soe_pct=70).drive(2).flag("fcy", 100)
    feed = car.cruise(2000, 80).flag("green").drive(1).stop(80).drive(2).messages
    chance = random.Random(seed)
    places = [*range(len(feed)), *chance.choices(range(len(feed)), k=len(feed) // 3)]
    places.sort(key=lambda i: i + chance.uniform(0, 20 if period else 3) * (i > 0))
    assert observable_state(follow(feed[i] for i in places)) == observable_state(follow(feed))


def test_a_backlog_behind_live_messages_fills_the_gap_and_calls_for_no_old_plan(
    race, library, follow
):
    feed = ScriptedCar(race, library, soe_pct=70).drive(2).stop(80).drive(2).messages
    advisor = follow([*feed[:150], *feed[-20:]])
    for message in feed[150:-20]:
        assert advisor.accept(message) == (False, None)
        assert advisor.t_s == feed[-1].t_s
    assert observable_state(advisor) == observable_state(follow(feed))


def test_a_radio_gap_over_a_stop_loses_neither_laps_nor_the_stop(race, library, follow):
    car = ScriptedCar(race, library, soe_pct=60).drive(2).stop(95).drive(1).drive(to=0.3)
    gap = car.crossings_s[1] + 50, car.crossings_s[3] + 50
    state = follow(m for m in car.messages if not gap[0] < m.t_s < gap[1]).state()
    assert (state.lap, state.stops_made) == (car.laps, 1)


def test_a_message_overtaken_by_too_many_is_refused(race, library, follow):
    feed = ScriptedCar(race, library, 0.05).drive(2).messages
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


@pytest.mark.parametrize("period", [1.0, 5.0])
@pytest.mark.parametrize("boots_s", [(1300, 1550), (1300, 1380), (1300, 1450, 1600)])
@pytest.mark.parametrize("booting_s", [0, 20])
def test_a_reboot_soon_after_another_is_not_taken_for_late_samples(
    laps, follow, period, boots_s, booting_s
):
    car = laps(7, period)
    feed = car.messages
    for boot_s in reversed(boots_s):
        feed = rebooted(feed, boot_s, booting_s)
    state = follow(feed).state()
    assert state.t_s == pytest.approx(car.messages[-1].t_s, abs=len(boots_s) * period)
    assert state.soe_pct.value == pytest.approx(feed[-1].soe_pct, abs=0.1)
    assert (state.lap, state.stops_made) == (car.laps, 0)


def rebooted(feed, boot_s, booting_s=0):
    """From the first sample at `boot_s` on, time and laps count from 0 until the next reboot."""
    first = next(i for i, m in enumerate(feed) if m.t_s >= boot_s)
    end = next((i for i in range(first + 1, len(feed)) if feed[i].t_s < boot_s), len(feed))
    lap = feed[first].lap
    since = changed(feed[first:end], t_s=lambda m: m.t_s - boot_s, lap=lambda m: m.lap - lap)
    return [*feed[:first], *(m for m in since if m.t_s >= booting_s), *feed[end:]]


def test_a_reboot_in_the_first_minutes_of_the_race_is_seen(race, library, follow):
    feed = ScriptedCar(race, library, t_s=0.0, laps=0, soe_pct=100).drive(2).drive(to=0.5).messages
    assert follow(rebooted(feed, 200)).state().t_s == pytest.approx(feed[-1].t_s, abs=1)


def test_repeats_and_a_backlog_just_after_a_reboot_are_not_another(laps, follow):
    feed = rebooted(laps(5).messages, 1300)
    mixed = [*feed[:340], *feed[-20:], *feed[340:-20], *feed[300:400]]
    assert observable_state(follow(mixed)) == observable_state(follow(feed))


def test_a_control_dated_while_the_logger_was_off_tells_how_long_that_was(laps, follow):
    feed = laps(8, 5.0).messages
    before, after = [m for m in feed if m.t_s < 1200], [m for m in feed if m.t_s >= 1700]
    advisor = follow([*before, FlagControl(flag="green", t_s=1695), *rebooted(after, 1700)])
    assert advisor.state().t_s == pytest.approx(feed[-1].t_s, abs=6)
    assert (advisor.state().lap, advisor.state().stops_made) == (feed[-1].lap, 0)
    assert advisor.state().lap_fraction < 0.5
    assert "clock_restarted" in codes(advisor)


def test_a_car_that_stood_while_its_logger_was_off_gains_no_laps(race, library, follow):
    car = ScriptedCar(race, library, 5.0).drive(2).drive(to=0.3).stand(500, in_pit=False)
    feed = car.drive(to=0.6).messages
    before, after = [m for m in feed if m.t_s < 1250], [m for m in feed if m.t_s >= 1740]
    state = follow([*before, FlagControl(flag="green", t_s=1735), *rebooted(after, 1740)]).state()
    assert (state.lap, state.stops_made) == (11, 0)
    assert state.lap_fraction == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize("period", [1.0, 10.0, AT_THE_LINE])
@pytest.mark.parametrize("step_s", [600, 3600, -900])
@pytest.mark.parametrize("until_s", [1650, 9000], ids=["and back", "for good"])
def test_a_clock_that_steps_while_the_car_runs_on_is_ignored(laps, follow, period, step_s, until_s):
    car = laps(8, period)
    advisor = follow(changed(car.messages, 1380, until_s, t_s=lambda m: m.t_s + step_s))
    state = advisor.state()
    assert (state.lap, state.stops_made) == (car.laps, 0)
    assert state.t_s == pytest.approx(car.messages[-1].t_s, abs=6)
    assert codes(advisor) <= {"clock_stepped"}


def test_a_step_that_a_long_lap_hid_is_taken_back_when_the_clock_returns(race, library, follow):
    car = ScriptedCar(race, library, AT_THE_LINE).drive(3).stand(900, in_pit=False).drive(7)
    from_s, to_s = car.crossings_s[3] - 1, car.crossings_s[6] - 1
    state = follow(changed(car.messages, from_s, to_s, t_s=lambda m: m.t_s + 700)).state()
    assert (state.lap, state.t_s) == (car.laps, pytest.approx(car.t_s, abs=1))


def test_a_stepped_clock_is_an_alarm(laps, follow):
    feed = changed(laps(2).messages, 1100, t_s=lambda m: m.t_s + 3600)
    assert codes(follow(feed)) == {"clock_stepped"}
