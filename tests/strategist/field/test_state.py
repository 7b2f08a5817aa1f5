import pytest

from strategist.field.state import FieldState
from telemetry.messages.timing import MAX_CARS, ClockTiming, EntryTiming, LapTiming


def run(field, times_s, flag="green"):
    return [field.apply(ClockTiming(t_s=t_s, flag=flag)) for t_s in times_s]


def practice():
    field = FieldState()
    run(field, [3000])
    for number in "123":
        field.apply(LapTiming(car=number, laps=25, t_s=2990))
    run(field, [3001, 3002], "finish")
    return field


@pytest.mark.parametrize("first", "34")
def test_a_new_sessions_first_lap_leaves_the_cars_entered_for_it(first):
    field = practice()
    for number in "34":
        field.apply(EntryTiming(car=number, number=number))
    run(field, [0, 1, 2, 100])
    assert (field.clock.t_s, field.clock.flag, field.leader().laps) == (100, "green", 25)
    field.apply(LapTiming(car=first, laps=1, t_s=100.5))
    assert {car.number: car.laps for car in field.in_order()} == {"3": 0, "4": 0} | {first: 1}


def test_results_that_came_between_sessions_go_with_the_first_lap():
    field = FieldState()
    for number in "123":
        field.apply(LapTiming(car=number, laps=25, t_s=2990))
    run(field, [0, 100])
    field.apply(LapTiming(car="2", laps=1, t_s=100.5))
    assert [(car.number, car.laps) for car in field.in_order()] == [("2", 1), ("1", 0), ("3", 0)]


def test_a_late_or_stray_clock_changes_nothing():
    field = practice()
    assert all(run(field, [2998, 2999, 3000, 3001, 5, 90_000, 6], "red"))
    assert (field.clock.t_s, field.clock.flag, field.leader().laps) == (3002, "finish", 25)


@pytest.mark.parametrize("wrong_s", [0, 50_000])
def test_a_clock_that_was_wrong_for_a_while_loses_no_car(wrong_s):
    field = practice()
    run(field, [*range(wrong_s, wrong_s + 9), 3010, 3011, 3012])
    assert (field.clock.t_s, [car.laps for car in field.in_order()]) == (3012, [25, 25, 25])


def test_laps_that_no_time_allows_and_cars_past_the_limit_are_refused():
    field = FieldState()
    assert field.apply(LapTiming(car="1", laps=9999, t_s=3600))
    refused = [field.apply(LapTiming(car=str(n), laps=1, t_s=99)) for n in range(MAX_CARS + 2)]
    assert refused[-3:] == [None, *[f"more than {MAX_CARS} cars"] * 2]
    assert len(field.cars) == MAX_CARS
