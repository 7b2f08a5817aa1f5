import json
import random

import pytest
from pydantic import TypeAdapter

from strategist.field.estimates import OurCar
from strategist.field.standings import standings
from strategist.field.state import FieldState
from telemetry.messages.timing import ClockTiming, EntryTiming, LapTiming, PitTiming
from tests.support.timing_feeds import applied, field_after

STATE = TypeAdapter(FieldState)


def test_gaps_are_to_the_leader_and_to_the_leader_of_the_class():
    laps_s = {"1": [100] * 20, "2": [102] * 20, "3": [120] * 20, "4": [121] * 20, "5": []}
    field = field_after(laps_s, 1010, classes={"3": "GT", "4": "GT", "5": "GT"})
    table = standings(field, OurCar("4"), None)
    assert [
        (r.laps, r.gap_s, r.laps_down, r.class_position, r.class_gap_s, r.class_laps_down)
        for r in table.cars
    ] == [
        (10, 0, 0, 1, 0, 0),
        (9, 18, 0, 2, 18, 0),
        (8, 160, 1, 1, 0, 0),
        (8, 168, 1, 2, 8, 0),
        (0, None, 9, 3, None, 7),
    ]
    assert (table.our_position, table.stops_inferred) == (4, True)
    assert {row.projected for row in table.cars} == {None}


def test_a_car_many_laps_down_has_a_gap():
    field = field_after({"1": [50] * 100, "2": [100] * 50}, 5000)
    assert standings(field, OurCar(""), None).cars[1].gap_s == pytest.approx(2500)


def test_a_car_that_stopped_while_leading_is_behind_and_in_the_pits():
    field = field_after({"1": [100] * 5, "2": [101] * 9}, 750)
    stopped = standings(field, OurCar(""), None).cars[1]
    assert (stopped.number, stopped.gap_s, stopped.in_pit) == ("1", 750 - 606, True)


def test_nobody_is_late_under_a_red_flag():
    field = field_after({"1": [100] * 5, "2": [101] * 5}, 2000, flags=[(550, "red")])
    assert not any(row.in_pit for row in standings(field, OurCar(""), None).cars)


def test_the_state_stops_growing():
    laps_s = {"1": ([20] * 9 + [60]) * 80}
    short, long = (len(STATE.dump_json(field_after(laps_s, t_s))) for t_s in (3000, 18_000))
    assert long < 1.3 * short


def absurd_message(rng, field):
    key = rng.choice("123456")
    car = field.cars.get(key)
    laps, crossed_s = (car.laps, car.crossed_s) if car else (0, 0)

    def near(t_s):
        usual = t_s + rng.choice([0, 1e-9, 5, 40, 100, 100, 100, 800, -30])
        return min(max(rng.choices([usual, 0, rng.uniform(0, 4e5)], [40, 1, 1])[0], 0), 360_000)

    flag = rng.choice(["green"] * 12 + ["sc", "fcy", "code60", "yellow", "red", "finish"])
    status = rng.choice(["running", "running", "retired", "excluded"])
    laps = min(max(laps + rng.choice([1] * 20 + [0, -1, 3, -1000, 10**6]), 1), 10**6)
    messages = [
        ClockTiming(t_s=near(field.clock.t_s), flag=flag, to_go_s=near(0)),
        LapTiming(car=key, laps=laps, t_s=near(crossed_s), lap_s=rng.choice([None, near(0)])),
        EntryTiming(car=key, number=rng.choice("12"), class_name=rng.choice("ab"), status=status),
        PitTiming(car=key, in_pit=rng.random() < 0.5),
    ]
    return rng.choices(messages, [10, 40, 2, 3 if field.has_pit_records else 0.2])[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(6))
def test_absurd_messages_give_finite_standings_that_a_restart_repeats(seed):
    rng, field = random.Random(seed), FieldState()
    for _ in range(30):
        ours = OurCar("1", *(rng.choice([None, 0, 1, 300, 360_000]) for _ in range(3)))
        end = rng.choice([None, 0, 5000, 720_000]), rng.choice([None, 1, 50, 10**6])
        table = standings(field, ours, *end)
        json.dumps([table.model_dump(), STATE.dump_python(field)], allow_nan=False)
        assert standings(STATE.validate_json(STATE.dump_json(field)), ours, *end) == table
        for row in table.cars:
            assert row.gap_s is None or row.gap_s >= 0
            if projected := row.projected:
                assert projected.laps_range[0] <= projected.laps <= projected.laps_range[1]
        applied((absurd_message(rng, field) for _ in range(20)), field)
