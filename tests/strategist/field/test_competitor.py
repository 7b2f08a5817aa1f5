import pytest

from telemetry.messages.timing import ClockTiming, LapTiming, PitTiming
from tests.support.timing_feeds import applied, field_after, timing_feed


def pack(laps_s, cars=8):
    """Cars 3 s apart that all do the same laps."""
    return {str(n): [laps_s[0] + 3 * n, *laps_s[1:]] for n in range(cars)}


def stops(field):
    return {car.number: car.stops for car in field.cars.values() if car.stops}


@pytest.mark.parametrize("cars", [1, 8])
@pytest.mark.parametrize(
    ("lap_s", "losses_s"),
    [(40, [25]), (100, [80]), (100, [40, 40]), (100, [300]), (120, [30, 3600])],
)
def test_a_long_lap_or_two_in_a_row_are_one_stop_and_leave_the_pace_alone(cars, lap_s, losses_s):
    laps_s = pack([lap_s] * 14, cars)
    laps_s["0"][5 : 5 + len(losses_s)] = [lap_s + loss_s for loss_s in losses_s]
    field = field_after(laps_s)
    car = field.cars["0"]
    assert stops(field) == {"0": 1}
    assert (car.pace_s, car.stint_laps) == (lap_s, 8)
    assert car.last_stops[0].loss_s == pytest.approx(sum(losses_s))


def test_a_standing_start_and_a_spin_are_no_stops():
    assert stops(field_after({"1": [160, 100, 100, 115, 100]})) == {}


def test_rain_is_no_stop_and_the_pace_follows_it():
    laps_s = pack([100] * 10 + [135] * 15)
    laps_s["slow"] = [125] * 8 + [169] * 12
    field = field_after(laps_s)
    assert stops(field) == {}
    assert field.cars["0"].pace_s == 135


@pytest.mark.parametrize(("flag", "slow_s"), [("sc", 200), ("red", 1500)])
def test_laps_under_a_caution_are_neither_stops_nor_pace(flag, slow_s):
    flags = [(530, flag), (490 + 3 * slow_s, "green")]
    field = field_after(pack([100] * 5 + [slow_s] * 3 + [100] * 2), flags=flags)
    assert stops(field) == {}
    assert {car.pace_s for car in field.cars.values()} == {100}


def test_a_stop_under_a_caution_is_found_against_the_other_cars():
    laps_s = pack([100] * 5 + [200] * 4)
    laps_s["3"][6] += 70
    assert stops(field_after(laps_s, flags=[(530, "fcy")])) == {"3": 1}


def test_laps_missed_while_the_feed_was_cut_add_no_stop():
    feed = timing_feed({"1": [100] * 4 + [180] + [100] * 5})
    car = applied(m for m in feed if not 350 < getattr(m, "t_s", 0) < 750).cars["1"]
    assert (car.laps, car.stops, car.pace_s, car.stint_laps) == (10, 0, 100, None)


@pytest.mark.parametrize(
    "crossings",
    [
        [(6, 680), (6, 680)],
        [(6, 680.4)],
        [(6, 640), (7, 780)],
        [(4, 680), (5, 780), (6, 880)],
        [(3, 300), (4, 400), (5, 580), (6, 680)],
        [(2, 200), (3, 680), (4, 780)],
    ],
    ids=["repeated", "re-timed", "re-timed far back", "laps docked", "sent again", "restored"],
)
def test_a_correction_adds_no_stop(crossings):
    field = field_after({"1": [100] * 4 + [180, 100]})
    applied((LapTiming(car="1", laps=laps, t_s=t_s) for laps, t_s in crossings), field)
    car = field.cars["1"]
    assert (car.laps, car.stops, car.pace_s) == (crossings[-1][0], 1, 100)


def test_with_pit_records_a_visit_counts_once_and_a_long_lap_does_not():
    feed = timing_feed({"1": [100] * 3 + [105, 160] + [100] * 2 + [200, 100]})
    for t_s, in_pit in [(0, False), (400, True), (410, True), (470, False), (480, False)]:
        at = feed.index(ClockTiming(t_s=t_s, flag="green"))
        feed.insert(at + 1, PitTiming(car="1", in_pit=in_pit))
    car = applied(feed).cars["1"]
    assert (car.stops, car.in_pit, car.pace_s, car.stint_laps) == (1, False, 100, 5)
    assert car.last_stops[0].loss_s == pytest.approx(65)


def test_a_car_that_laps_is_not_in_the_pits_though_its_exit_was_lost():
    feed = timing_feed({"1": [100] * 8})
    feed.insert(30, PitTiming(car="1", in_pit=True))
    assert not applied(feed).cars["1"].in_pit


def test_a_charge_on_the_first_lap_after_joining_is_not_its_pace():
    crossings = [LapTiming(car="1", laps=50, t_s=6000), LapTiming(car="1", laps=51, t_s=7900)]
    assert applied(crossings).cars["1"].pace_s is None
