"""What the advisor counts for the rules: drivers' times, stops and time on the charger."""

import json

import pytest

from telemetry.messages.inbound import DriverControl, PenaltyControl, Telemetry, UndoControl
from tests.strategist.live.pit_wall import DRIVERS, FEEDS
from tests.strategist.live.scripted_car import observable_state

every_feed = pytest.mark.parametrize("feed", FEEDS)


def totals(state):
    return [row.total_s for row in state.drivers]


@pytest.fixture
def in_the_box(pit_wall):
    """Ada has driven two laps, and the plan puts Ben in."""

    def arrive(feed="once a lap", *rules):
        wall = pit_wall(feed, DRIVERS, "drivers.change=60s", "drivers.max_at_a_time=1h", *rules)
        wall.call(2, 60, driver="Ben")
        wall.car.drive()
        wall.drive_in().stand(10)
        assert wall.state().place == "box"
        return wall

    return arrive


def leave(wall):
    wall.car.stand(50)
    wall.drive_out()
    return wall.state()


@every_feed
def test_the_driver_whom_the_plan_named_goes_out_and_each_time_is_counted(in_the_box, feed):
    wall = in_the_box(feed, "rules.max_stops=30", "rules.max_stint=30min")
    arrived_s, car, state = wall.car.crossings_s[-1], wall.inputs.car, wall.state()
    assert (car.rule_state.stops, car.rule_state.driver, car.next_driver) == (0, 0, None)
    arrival = next(message for message in wall.sent if message.t_s >= arrived_s)
    assert car.arrival == pytest.approx((arrival.soe_pct, arrival.battery_c), abs=0.3)
    assert (state.driver, state.next_driver, state.stops_left) == ("Ada", "Ben", 29)

    state = leave(wall)
    stint_s = state.t_s - arrived_s - 60
    assert (state.driver, state.times_assumed) == ("Ben", False)
    assert state.stint_s > stint_s - 2, "a clock that runs short would break the limit"
    assert totals(state) == pytest.approx([arrived_s, stint_s, 0], abs=8)
    assert (state.stint_s, state.stint_left_s, state.driver_left_s) == pytest.approx(
        (stint_s, 1800 - stint_s, 3600 - stint_s), abs=8
    )
    assert wall.inputs.car.rule_state.got_out_s[0] == pytest.approx(arrived_s, abs=3)
    assert [stop.driver for stop in wall.advisor.history().stops] == ["Ben"]


@every_feed
def test_in_the_box_the_engineer_says_who_goes_out(in_the_box, feed):
    wall = in_the_box(feed)
    assert wall.advisor.accept(DriverControl(name="cLEO ")).due
    state = wall.state()
    assert (state.driver, state.next_driver, wall.inputs.car.next_driver) == ("Ada", "Cleo", 2)
    assert state.controls[0].text == "Cleo is in the car"
    assert leave(wall).driver == "Cleo"


def test_on_track_the_stint_is_corrected_from_its_start_until_that_is_undone(in_the_box):
    wall = in_the_box()
    before = leave(wall)
    ada_s, ben_s, _ = totals(before)
    state = wall.state(DriverControl(name="Ada", id="a"))
    assert totals(state) == pytest.approx([ada_s + ben_s, 0, 0])
    assert state.driver_left_s == pytest.approx(3600 - state.t_s), "she stayed in through the stop"
    assert wall.advisor.history().stops[0].driver == "Ada"
    assert totals(wall.state(UndoControl(of="a"))) == totals(before)


def test_a_backdated_control_corrects_only_the_stint_of_its_date(in_the_box):
    wall = in_the_box()
    first_s, second_s, _ = totals(leave(wall))
    assert totals(wall.state(DriverControl(name="Cleo", t_s=50))) == [0, second_s, first_s]


def test_undoing_another_control_leaves_the_drivers_as_the_crew_changed_them(in_the_box):
    wall = in_the_box()
    wall.state(PenaltyControl(seconds=1, id="p"))
    wall.call(4, 60, driver="Cleo")
    leave(wall)
    wall.drive_in().stand(10)
    assert leave(wall).driver == "Cleo"
    assert wall.state(UndoControl(of="p")).driver == "Cleo"


def test_a_what_if_puts_another_driver_in_and_changes_nothing(in_the_box):
    wall = in_the_box()
    assert wall.advisor.what_if([DriverControl(name="cleo")]).inputs.car.next_driver == 2
    assert wall.inputs.car.next_driver is None


@pytest.mark.parametrize(
    ("rules", "reason"), [([DRIVERS], "not in drivers.names"), ([], "no drivers.names")]
)
def test_a_name_that_the_race_file_lacks_is_refused(pit_wall, rules, reason):
    state = pit_wall("once a lap", *rules).state(DriverControl(name="Zed", id="z"))
    assert reason in state.controls_refused["z"] and not state.controls


def test_the_counts_survive_a_checkpoint_and_samples_that_come_late(in_the_box):
    wall = in_the_box("all fields")
    wall.state(PenaltyControl(seconds=0), DriverControl(name="Cleo"))
    restored = wall.new_advisor()
    restored.restore(json.loads(json.dumps(wall.advisor.checkpoint())))
    known = len(wall.sent)
    leave(wall)
    rest = wall.sent[known:]
    assert all(isinstance(message, Telemetry) for message in rest)
    for message in [*rest[:20], *rest[30:-1], *rest[20:30], rest[-1]]:
        restored.advise(message)
    assert restored.state().driver == "Cleo"
    assert observable_state(restored)[2].inputs.car == wall.inputs.car


def test_after_joining_in_mid_race_the_times_are_equal_shares_and_marked_as_assumed(pit_wall):
    wall = pit_wall("once a lap", DRIVERS, t_s=9000.0, laps=80, soe_pct=100.0)
    state = wall.state(DriverControl(name="Ben"))
    assert (state.driver, state.times_assumed, totals(state)) == ("Ben", True, [3000] * 3)


@pytest.mark.parametrize(
    ("rule", "code"),
    [
        ("rules.max_stint", "stint"),
        ("drivers.max_at_a_time", "driver"),
        ("drivers.max_total", "driver"),
    ],
)
def test_an_alarm_comes_three_laps_before_a_limit_and_another_once_it_will_be_missed(
    pit_wall, rule, code
):
    wall = pit_wall("once a lap", DRIVERS, f"{rule}=10min", "race.duration=20min")
    wall.car.drive(6)  # Of 106 s, so that the sixth ends after the limit.
    alarms = [[alarm.code for alarm in state.alarms] for state in wall.states()]
    assert alarms == [[]] * 3 + [[f"{code}_limit"]] * 2 + [[f"{code}_over"]] * 2


def test_no_alarm_comes_for_a_limit_that_lies_after_the_flag(pit_wall):
    wall = pit_wall("once a lap", "rules.max_stint=10min")
    wall.planner.finish_s = 530
    wall.car.drive(4)
    assert not any(state.alarms for state in wall.states())
