from itertools import pairwise

import pytest

from strategist.field import racing_time
from strategist.field.estimates import OurCar
from strategist.field.standings import standings
from telemetry.messages.timing import ClockTiming, EntryTiming, LapTiming
from tests.support.timing_feeds import applied, field_after, timing_feed

STEADY = {"1": [100] * 80, "2": [104] * 80, "3": [125] * 80}
NOBODY = OurCar("")


@pytest.fixture
def no_cautions(monkeypatch):
    monkeypatch.setattr(racing_time, "_PRIOR_SHARE", 0.0)


def projected(field, end_s, race_laps=None, ours=NOBODY):
    return {row.number: row.projected for row in standings(field, ours, end_s, race_laps).cars}


def laps(*args, **kwargs):
    return {number: car.laps for number, car in projected(*args, **kwargs).items()}


def test_each_car_finishes_at_its_first_crossing_after_the_leaders():
    """The leader takes the flag at 1,100 s."""
    assert laps(field_after(STEADY, 910), 1050) == {"1": 11, "2": 11, "3": 9}


@pytest.mark.parametrize(("end_s", "race_laps"), [(None, 11), (5000, 11), (1050, 30)])
def test_the_laps_or_the_time_end_the_race_whichever_come_first(end_s, race_laps):
    assert laps(field_after(STEADY, 910), end_s, race_laps) == {"1": 11, "2": 11, "3": 9}


@pytest.mark.usefixtures("no_cautions")
def test_a_leader_with_long_charges_keeps_its_place_but_is_projected_fewer_laps():
    """With their stops, car 1's laps take 190 s and car 2's 160 s."""
    field = field_after({"1": ([100] * 19 + [1900]) * 2, "2": ([130] * 9 + [430]) * 4}, 5650)
    cars = projected(field, 15_000)
    assert (cars["1"].class_position, cars["1"].class_position_range) == (1, (1, 2))
    assert (cars["1"].laps, cars["2"].laps) == pytest.approx((82, 94), abs=3)


@pytest.mark.usefixtures("no_cautions")
def test_stops_to_come_are_counted():
    """Stints of 10 laps and 300 s take 1,300 s, so lap 100 ends at 13,000 s."""
    field = field_after({"1": ([100] * 9 + [400]) * 9}, 4000)
    assert laps(field, 13_400)["1"] == pytest.approx(104, abs=2.5)


def test_a_late_car_loses_a_stop_and_a_very_late_one_has_retired():
    def car_at(t_s):
        return projected(field_after({"1": [100] * 10, "2": [101] * 80}, t_s), 7200)["1"]

    assert car_at(1150).laps == pytest.approx(car_at(1050).laps - 1, abs=1)
    assert car_at(4000).laps == 10


def test_a_retired_car_keeps_its_laps_and_an_excluded_one_is_last():
    field = field_after(STEADY, 910)
    field.apply(EntryTiming(car="1", number="1", status="excluded"))
    field.apply(EntryTiming(car="2", number="2", status="retired"))
    cars = projected(field, 3600)
    assert (cars["2"].laps_range, cars["1"].class_position_range) == ((8, 8), (3, 3))


def test_the_present_flag_costs_laps():
    by_flag = [
        laps(field_after(STEADY, 910, flags=[(900, flag)]), 7200)["1"]
        for flag in ("green", "fcy", "sc", "red")
    ]
    assert by_flag == sorted(set(by_flag), reverse=True)


def test_our_car_follows_its_plan_less_the_cautions_to_come(request):
    field, ours = field_after(STEADY, 910), OurCar("1", laps_to_go=100, finish_s=14_450)
    car = projected(field, 14_400, ours=ours)["1"]
    assert 95 < car.laps < 108 and car.laps_range[1] - car.laps_range[0] > 5
    request.getfixturevalue("no_cautions")
    cars = laps(field, 14_400, ours=ours)
    assert cars["1"] == pytest.approx(109, abs=1.5)
    # No rival has charged yet, but they will have to.
    assert cars["2"] == pytest.approx(105, abs=2)


@pytest.mark.parametrize("end_s", [1050, None])
def test_after_the_flag_it_is_the_result_whatever_the_slowing_down_laps(end_s):
    laps_s = {"1": [100] * 11 + [190], "2": [101] * 11 + [120], "3": [125] * 10, "4": [99] * 6}
    for t_s in (1130, 1250, 3000):
        cars = projected(field_after(laps_s, t_s, flags=[(1101, "finish")]), end_s)
        assert [(cars[n].laps_range, cars[n].class_position_range) for n in "1234"] == [
            ((count, count), (place, place)) for place, count in enumerate((11, 11, 9, 6), 1)
        ]


def test_joined_in_mid_race_a_car_goes_on_at_its_mean_lap_so_far():
    field = applied([ClockTiming(t_s=7210, flag="green")])
    applied([LapTiming(car="1", laps=60, t_s=7200), LapTiming(car="2", laps=50, t_s=7150)], field)
    assert laps(field, 14_400) == pytest.approx({"1": 120.5, "2": 101.5}, abs=2.5)


def test_it_is_steady_through_a_round_of_stops():
    cycle = [100] * 9 + [180]
    feed = timing_feed({str(n): [100 + 7 * n, *cycle * 4] for n in range(4)}, 3500)
    start = feed.index(ClockTiming(t_s=3100, flag="green"))
    field = applied(feed[:start])
    history = [laps(applied([message], field), 20_000)["2"] for message in feed[start:]]
    assert max(abs(b - a) for a, b in pairwise(history)) < 1
