"""Whatever the lap trigger does, the count is that of the car."""

import math

import pytest

from replay.sim.faults import KINDS, Fault, FaultInjector
from strategist.stint.library.lap_library import LapKind
from tests.strategist.live.scripted_car import AT_THE_LINE, ScriptedCar, changed, codes, factors


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("after_s", [0.0, 1.0, 50.0, 70.0], ids=lambda s: f"{s:g} s into the lap")
def test_a_false_or_double_trigger_is_left_out(laps, follow, after_s, full):
    car = laps(6, full=full)
    false_s = car.crossings_s[3] + after_s
    advisor = follow(changed(car.messages, false_s, lap=lambda m: m.lap + 1))
    assert advisor.state().lap == car.laps
    assert codes(advisor) == {"lap_mended"}
    assert factors(advisor) == pytest.approx(factors(follow(car.messages)), abs=0.003)


def test_a_one_second_lap_in_a_sparse_feed_is_left_out(laps, follow):
    clean = laps(5, AT_THE_LINE).messages
    feed = [*clean[:3], clean[2].model_copy(update={"t_s": clean[2].t_s + 1}), *clean[3:]]
    advisor = follow(changed(feed, feed[3].t_s, lap=lambda m: m.lap + 1))
    assert advisor.state().lap == clean[-1].lap
    assert factors(advisor) == pytest.approx(factors(follow(clean)), abs=0.003)


@pytest.mark.parametrize(("period", "full"), [(1.0, False), (1.0, True), (AT_THE_LINE, False)])
@pytest.mark.parametrize("catches_up", [False, True])
def test_a_missed_trigger_is_counted(laps, follow, period, full, catches_up):
    car = laps(6, period, full)
    missed_s, next_s = car.crossings_s[3:5]
    feed = [m for m in car.messages if m.t_s != missed_s]
    advisor = follow(
        changed(feed, missed_s, next_s if catches_up else math.inf, lap=lambda m: m.lap - 1)
    )
    assert advisor.state().lap == car.laps
    assert [row.lap for row in advisor.history().laps][-5:] == [11, 12, 13, 14, 15]
    assert factors(advisor) == pytest.approx((1, 1), abs=0.005)


def test_a_slow_lap_is_not_taken_for_a_missed_trigger(race, library, follow):
    car = ScriptedCar(race, library).drive(3).drive(pace=2.0).drive(to=0.2)
    assert follow(car.messages).state().lap == 13


@pytest.mark.parametrize(
    ("full", "flagged", "energy"),
    [(True, True, 1.8), (True, False, 1.8), (False, True, 1.8), (False, False, 1.3)],
)
def test_a_thirsty_lap_with_a_long_stoppage_is_one_lap(
    race, library, follow, full, flagged, energy
):
    car = ScriptedCar(race, library, full=full).drive(3).drive(energy=energy, to=0.2)
    shown = car.flag if flagged else lambda _: car
    shown("red").stand(2400, in_pit=False)
    shown("green").drive(energy=energy).drive(2).drive(to=0.2)
    assert follow(car.messages).state().lap == car.laps


def test_one_wild_lap_number_changes_nothing(laps, follow):
    car = laps(3)
    for wild in (0, 999):
        assert follow(changed(car.messages, 1280, 1281, lap=wild)).state().lap == car.laps


def test_a_lap_counted_ahead_of_its_trigger_leaves_the_next_ones_alone(race, library, follow):
    car = ScriptedCar(race, library).drive(3).drive(energy=1.4, to=0.2).stand(800, in_pit=False)
    car.drive(energy=1.4).drive(3).drive(to=0.95)
    advisor = follow(car.messages)
    assert advisor.state().lap == car.laps
    assert advisor.history().laps[-1].time_s == pytest.approx(106, abs=2)


def test_a_charge_that_resumes_after_a_long_pause_adds_no_lap(race, library, follow):
    car = ScriptedCar(race, library, soe_pct=50).drive(3).drive(kind=LapKind.IN).stand(3).charge(60)
    for _ in range(30):
        car.soe_pct -= 0.07
        car.stand(5)
    car.charge(90).drive(kind=LapKind.OUT).drive(2).drive(to=0.2)
    assert follow(car.messages).state().lap == car.laps


def test_the_lap_that_ends_an_unreported_caution_is_one_lap(race, library, follow):
    length = library.distance[-1]
    car = ScriptedCar(race, library).drive(2).cruise(3 * length, 80).cruise(0.2 * length, 80)
    car.stand(200, in_pit=False).drive().drive(2).drive(to=0.2)
    assert follow(car.messages).state().lap == car.laps


@pytest.mark.parametrize("stood_s", [60, 150, 800, 2400])
@pytest.mark.parametrize("energy", [1.4, 1.8])
def test_an_unflagged_stoppage_never_puts_the_count_ahead(race, library, follow, stood_s, energy):
    car = ScriptedCar(race, library, 2.0).drive(3).drive(energy=energy, to=0.2)
    car.stand(stood_s, in_pit=False).drive(energy=energy).drive(to=0.2)
    advisor = follow([])
    for message in car.messages:
        advisor.accept(message)
        assert advisor.state().lap == message.lap


@pytest.mark.parametrize(("period", "full"), [(2.0, True), (2.0, False), (AT_THE_LINE, False)])
@pytest.mark.parametrize("kind", KINDS["lap"])
def test_a_faulty_counter_is_carried_through_a_stop(race, library, follow, period, full, kind):
    car = ScriptedCar(race, library, period, full, soe_pct=70).drive(5).stop(95).drive(4)
    injector = FaultInjector([Fault("lap", kind, 1340, 2250, seed=1)], race.track.length)
    advisor = follow(map(injector.apply, car.drive(to=0.3).messages))
    assert (advisor.state().lap, advisor.state().stops_made) == (car.laps, 1)
    assert factors(advisor) == pytest.approx((1, 1), abs=0.01)


def test_a_count_by_reckoning_is_marked(laps, follow):
    car = laps(6)
    state = follow(changed(car.messages, 1300, lap=11)).state()
    assert (state.lap, state.lap_estimated, state.alarms[0].code) == (car.laps, True, "lap_sensor")


@pytest.mark.parametrize("low_pct", [8, 25])
def test_a_fall_in_soe_that_did_not_heat_the_motor_adds_no_lap(race, library, follow, low_pct):
    car = ScriptedCar(race, library, AT_THE_LINE).drive(4).cruise(race.track.length, 80)
    advisor = follow(changed(car.messages, car.t_s, soe_pct=car.soe_pct - low_pct))
    assert advisor.state().lap == car.laps


@pytest.mark.parametrize("share", [0.66, 0.98])
def test_a_message_from_mid_lap_does_not_stand_in_for_the_trigger(race, library, follow, share):
    car = ScriptedCar(race, library, AT_THE_LINE, full=True).drive(3).drive(pace=1.02)
    car.drive(to=share).stand(800, in_pit=False).send()
    assert follow(car.messages).state().lap == car.laps


def test_a_counter_that_counts_double_adds_no_lap_under_a_caution(race, library, follow):
    car = ScriptedCar(race, library, 2.0, full=True).drive(3).cruise(3.2 * race.track.length, 80)
    advisor = follow(changed(car.messages, car.crossings_s[2] + 9, lap=lambda m: 2 * m.lap - 12))
    assert advisor.state().lap == car.laps


@pytest.mark.parametrize("dead_value", [0, 1])
@pytest.mark.parametrize("to_pct", [90, 100])
def test_a_counter_that_returns_after_a_stop_loses_no_message(
    race, library, follow, dead_value, to_pct
):
    car = ScriptedCar(race, library, AT_THE_LINE, laps=30, soe_pct=55).drive(3).stop(to_pct)
    feed = changed(car.messages, car.crossings_s[2], car.t_s, lap=dead_value)
    state = follow(feed).state()
    assert (state.lap, state.stops_made) == (car.laps, 1)
