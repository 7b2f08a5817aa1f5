"""The release and the charger's alarms, whatever SoE and the charger do."""

import pytest

from strategist.files.race_file import with_overrides
from strategist.stint.library.lap_library import LapKind
from telemetry.messages.inbound import PitCallControl
from tests.strategist.live.scripted_car import ScriptedCar, changed, codes, new_advisor

either_feed = pytest.mark.parametrize("full", [True, False])


@pytest.fixture
def in_the_box(race, library):
    """An advisor that has called a car in, and the car, at rest in the box at about 25 %."""

    def arrive(full, *overrides):
        rules = with_overrides(race, overrides) if overrides else race
        advisor, car = (
            new_advisor(rules, library),
            ScriptedCar(race, library, 2.0, full, soe_pct=30),
        )
        car.messages.append(PitCallControl(lap=10))
        for message in car.drive(kind=LapKind.IN).stand(4).messages:
            advisor.advise(message)
        car.messages = []
        return advisor, car

    return arrive


def released_s(advisor, messages):
    """When the screen first says RELEASE, if it does."""
    for message in messages:
        advisor.advise(message)
        if (countdown := advisor.state().countdown) and countdown.release:
            return message.t_s
    return None


@either_feed
@pytest.mark.parametrize(
    "wrong",
    [
        lambda m, since_s: 100.0,
        lambda m, since_s: min(m.soe_pct + 30, 100.0),
        lambda m, since_s: min(m.soe_pct + since_s, 100.0),
        lambda m, since_s: min(m.soe_pct + 0.35 * since_s, 100.0),
    ],
    ids=["jumps to full", "is offset", "races ahead", "rises faster than the charger"],
)
def test_no_release_comes_before_the_time_bears_it_out(in_the_box, full, wrong):
    advisor, car = in_the_box(full)
    from_s = car.charge(55).t_s
    feed = changed(car.charge(92).messages, from_s, soe_pct=lambda m: wrong(m, m.t_s - from_s))
    assert released_s(advisor, feed) is None
    assert "soe_sensor" in codes(advisor)
    assert advisor.state().soe_pct.value == pytest.approx(92, abs=6)


@pytest.mark.parametrize("witness", ["power", "flag", "the battery's heat"])
def test_a_frozen_soe_is_carried_to_the_release(in_the_box, witness):
    advisor, car = in_the_box(witness != "the battery's heat")
    frozen_pct, target_pct = car.soe_pct, advisor.plan.current_stop.soe_leave_pct
    full_s = car.charge(target_pct).t_s
    feed = changed(car.stand(60).messages, soe_pct=frozen_pct)
    if witness == "power":
        feed = changed(feed, power_kw=lambda m: -460.0 * m.charging)
    assert -8 <= released_s(advisor, feed) - full_s <= 45
    assert advisor.state().soe_pct.estimated


@pytest.mark.parametrize("said", [{}, {"charging": True}, {"charging": True, "power_kw": 0.0}])
def test_a_plug_that_gives_nothing_is_not_taken_for_a_frozen_soe(in_the_box, said):
    advisor, car = in_the_box(True)
    feed = changed(car.stand(400).messages, **said)
    assert released_s(advisor, feed[:20]) is None and codes(advisor) == {"charge_stalled"}
    assert released_s(advisor, feed[20:]) is None and codes(advisor) == {"charge_stalled"}
    assert advisor.state().soe_pct.value == pytest.approx(car.soe_pct, abs=0.2)


@either_feed
@pytest.mark.parametrize("ceiling_pct", [90, pytest.param(94, marks=pytest.mark.validate)])
def test_the_ceiling_is_learned_and_a_fuller_charge_disproves_it(in_the_box, full, ceiling_pct):
    advisor, car = in_the_box(full)
    ended_s = car.charge(ceiling_pct).t_s
    assert released_s(advisor, car.stand(70).messages) - ended_s == pytest.approx(
        max(5 * (100 - ceiling_pct), 35 * (not full)), abs=4
    )
    assert codes(advisor) == {"pack_ceiling"}
    assert max(s.soe_leave_pct or 0 for s in advisor.plan.stints) == pytest.approx(
        ceiling_pct, 0.01
    )
    car.messages = []
    for message in car.charge(99).messages:
        advisor.accept(message)
    assert advisor.request().inputs.corrections.ceiling_pct == 100


@pytest.mark.parametrize("stray", [{"speed_kph": 6.0}, {"speed_kph": 200.0, "in_pit": False}])
def test_a_stray_sample_does_not_restart_the_minimum_stop(in_the_box, stray):
    advisor, car = in_the_box(True, "rules.min_stop=10min")
    arrived_s = car.crossings_s[-1]
    feed = car.charge(100).stand(300).messages
    feed = changed(feed, arrived_s + 500, arrived_s + 502, **stray)
    assert released_s(advisor, feed) == pytest.approx(arrived_s + 600, abs=4)
    assert advisor.state().stops_made == 1


def test_a_short_trip_of_the_charger_near_full_releases_nobody(in_the_box):
    advisor, car = in_the_box(True)
    assert released_s(advisor, car.charge(89).stand(20).charge(93).messages) is None
    assert codes(advisor) == set()


def test_a_call_missed_under_a_safety_car_is_no_stop(race, library):
    car, advisor = ScriptedCar(race, library, 2.0, soe_pct=60), new_advisor(race, library)
    car.messages.append(PitCallControl(lap=11))
    car.drive().drive(to=0.9).flag("sc").cruise(1.2 * race.track.length, 80)
    for message in changed(car.messages, car.crossings_s[1], soe_pct=lambda m: m.soe_pct // 5 * 5):
        advisor.advise(message)
    assert (advisor.state().lap, advisor.state().stops_made) == (car.laps, 0)


def test_a_battery_that_cools_through_a_long_red_flag_shows_no_charge(race, library):
    car = ScriptedCar(race, library, None, soe_pct=60).drive(2).drive(to=0.6).flag("red")
    car.stand(2000, in_pit=False).send()
    advisor = new_advisor(race, library)
    for message in changed(car.messages, car.crossings_s[0], soe_pct=None):
        advisor.advise(message)
    assert advisor.state().stops_made == 0


def test_an_soe_that_returns_above_the_model_after_a_caution_shows_no_charge(race, library, follow):
    car = ScriptedCar(race, library, None, soe_pct=70).drive(2).cruise(5 * race.track.length, 80)
    feed = changed(car.messages, car.crossings_s[1], car.t_s - 1, soe_pct=None)
    assert follow(feed).state().stops_made == 0


@pytest.mark.parametrize(("blind_laps", "kph"), [(9, 120), (12, 80), (12, 120)])
def test_an_soe_that_returns_above_the_model_leaves_a_standing_car_in_the_box(
    race, library, follow, blind_laps, kph
):
    car = ScriptedCar(race, library, None).drive(2).cruise(blind_laps * race.track.length, kph)
    feed = changed(car.messages, car.crossings_s[1], car.t_s - 1, soe_pct=None)
    state = follow(changed(feed, car.t_s - 1, speed_kph=0.0, in_pit=True)).state()
    assert (state.lap, state.stops_made, state.place) == (car.laps, 1, "box")
