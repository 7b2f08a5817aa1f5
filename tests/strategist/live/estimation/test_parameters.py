"""What the advisor learns about a car that differs from its model, and what it does not."""

import random

import pytest

from strategist.files.race_file import with_overrides
from strategist.stint.library.lap_library import LapKind
from telemetry.messages.inbound import ChargerControl
from tests.strategist.live.scripted_car import (
    AT_THE_LINE,
    ScriptedCar,
    changed,
    codes,
    followed,
    frontier_lap,
)

every_feed = pytest.mark.parametrize(
    ("period", "full"), [(1.0, True), (1.0, False), (AT_THE_LINE, False)]
)


@pytest.fixture
def learned(race, library):
    def request(car):
        return followed(race, library, car.drive(to=0.05).messages).request()

    return request


@every_feed
@pytest.mark.parametrize("laps_before", [0, 6])
def test_eight_per_cent_more_energy_is_learned_within_three_green_laps(
    race, library, learned, period, full, laps_before
):
    car = ScriptedCar(race, library, period, full).drive(laps_before).drive(3, energy=1.08)
    request = learned(car)
    assert request.estimates.energy.factor == pytest.approx(1.08, abs=0.01)
    assert request.inputs.corrections.energy == pytest.approx(1.08, abs=0.015)
    assert request.inputs.corrections.pace == pytest.approx(1, abs=0.005)


@every_feed
def test_a_slower_car_is_learned_as_pace(race, library, learned, period, full):
    corrections = learned(
        ScriptedCar(race, library, period, full).drive(4, pace=1.03)
    ).inputs.corrections
    assert (corrections.pace, corrections.energy) == pytest.approx((1.03, 1), abs=0.005)


def test_a_car_both_slower_and_thirstier_is_learned_as_both(race, library, learned):
    car = ScriptedCar(race, library, AT_THE_LINE).drive(4, pace=1.02, energy=1.1)
    corrections = learned(car).inputs.corrections
    assert (corrections.pace, corrections.energy) == pytest.approx((1.02, 1.1), abs=0.006)


@pytest.mark.parametrize("lap_s", [98, 118], ids=["pushes", "saves"])
def test_a_driver_who_trades_time_for_energy_is_not_taken_for_another_car(
    race, library, learned, lap_s
):
    car = ScriptedCar(race, library, AT_THE_LINE)
    told = car.price
    car.price = frontier_lap(library, lap_s)
    assert abs(library.time[0, car.price].sum() - library.time[0, told].sum()) > 4
    estimates = learned(car.drive(5)).estimates
    assert estimates.pace.samples >= 4
    assert (estimates.pace.factor, estimates.energy.factor) == pytest.approx((1, 1), abs=0.005)


@every_feed
@pytest.mark.parametrize("lap", ["caution", "unreported caution", "in and out", "spin"])
def test_odd_laps_are_left_out_of_pace_and_energy(race, library, learned, period, full, lap):
    car = ScriptedCar(race, library, period, full, soe_pct=70).drive(3)
    if lap == "caution":
        car.flag("fcy").cruise(300, 80).flag("green").drive(1)
    elif lap == "unreported caution":
        car.cruise(4 * race.track.length, 100)
    elif lap == "in and out":
        car.stop(80)
    else:
        car.drive(to=0.4).stand(9, in_pit=False).drive(energy=1.06)
    request = learned(car.drive(1))
    for estimate in (request.estimates.pace, request.estimates.energy):
        assert estimate.factor == pytest.approx(1, abs=0.006)
        assert estimate.samples == (4 if period is AT_THE_LINE else 3)
        assert estimate.applied == 1


@every_feed
@pytest.mark.parametrize("part", ["motor", "battery"])
def test_weak_cooling_is_learned(race, library, learned, period, full, part):
    weak = 0.75 * getattr(race.car, part).cooling_w_per_k
    true_race = with_overrides(race, [f"car.{part}.cooling_w_per_k={weak}"])
    corrections = learned(ScriptedCar(true_race, library, period, full).drive(4)).inputs.corrections
    found = {"motor": corrections.motor_cooling, "battery": corrections.battery_cooling}
    assert found.pop(part) == pytest.approx(0.75, abs=0.03)
    assert list(found.values()) == [1]


def test_better_cooling_is_counted_on_only_after_more_laps(race, library, learned):
    strong = 1.25 * race.car.motor.cooling_w_per_k
    true_race = with_overrides(race, [f"car.motor.cooling_w_per_k={strong}"])
    early, late = (learned(ScriptedCar(true_race, library, AT_THE_LINE).drive(n)) for n in (3, 7))
    assert early.inputs.corrections.motor_cooling == 1
    assert late.inputs.corrections.motor_cooling == pytest.approx(1.25, abs=0.04)


@pytest.mark.parametrize("full", [True, False])
@pytest.mark.parametrize("rate", [0.5, 0.7, 1.0])
def test_the_charging_rate_is_learned_within_the_stop(race, library, full, rate):
    car = ScriptedCar(race, library, full=full, soe_pct=30).drive(kind=LapKind.IN).charge(40, rate)
    advisor = followed(race, library, car.messages)
    assert advisor.request().inputs.corrections.charging == pytest.approx(rate, abs=0.04)


@pytest.mark.parametrize("rate", [0.5, 1.0])
def test_one_message_a_lap_shows_the_charging_rate_by_the_length_of_the_stop(
    race, library, learned, rate
):
    car = ScriptedCar(race, library, AT_THE_LINE, soe_pct=40).drive(2).stop(80, rate).drive(1)
    assert learned(car).inputs.corrections.charging == pytest.approx(rate, abs=0.08)


def test_a_hot_battery_is_not_taken_for_a_weak_charger(race, library):
    car = ScriptedCar(race, library, full=True, soe_pct=30).drive(kind=LapKind.IN)
    car.battery_c, car.messages, from_s = 58.0, [], car.t_s
    advisor = followed(race, library, car.charge(60).messages)
    cold_s = ScriptedCar(race, library, soe_pct=25, t_s=0.0).charge(60).t_s
    assert car.t_s - from_s > 1.2 * cold_s
    assert advisor.request().inputs.corrections.charging == pytest.approx(1, abs=0.05)
    assert codes(advisor) == set()


def test_a_reported_charger_limit_replaces_the_shortfall_that_was_learned(race, library):
    car = ScriptedCar(race, library, full=True, soe_pct=30).drive(kind=LapKind.IN).charge(40, 0.5)
    advisor = followed(race, library, [*car.messages, ChargerControl(limit_kw=220)])
    assert advisor.request().inputs.corrections.charging == 1


def test_the_uncertainty_and_the_reserve_shrink_as_laps_are_seen(race, library, learned):
    first, later = (learned(ScriptedCar(race, library, AT_THE_LINE).drive(laps)) for laps in (0, 5))
    assert first.estimates.energy.sigma > 10 * later.estimates.energy.sigma > 0
    reserves = [request.inputs.corrections.reserve_soe_pct for request in (first, later)]
    assert reserves[0] > reserves[1] == 0


@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_seldom_moves_the_corrections(race, library, seed):
    car, noise = ScriptedCar(race, library, 2.0, full=True), random.Random(seed)
    for _ in range(4):
        car.drive(8).stop(95)
    feed = changed(
        car.messages,
        soe_pct=lambda m: m.soe_pct + noise.gauss(0, 0.2),
        battery_c=lambda m: m.battery_c + noise.gauss(0, 0.3),
        motor_c=lambda m: m.motor_c + noise.gauss(0, 0.7),
    )
    advisor, seen = followed(race, library, []), set()
    for message in feed:
        if advisor.accept(message).due and message.lap > 14:
            seen.add(advisor.request().inputs.corrections)
    assert len(seen) <= 2
    assert advisor.state().stops_made == 4


def test_an_unreported_caution_is_not_learned_as_pace_while_soe_is_dead(race, library):
    car = ScriptedCar(race, library, AT_THE_LINE).drive(3).cruise(4 * race.track.length, 80)
    advisor = followed(race, library, changed(car.messages, car.crossings_s[2], soe_pct=None))
    assert advisor.request().estimates.pace.factor == pytest.approx(1, abs=0.01)
