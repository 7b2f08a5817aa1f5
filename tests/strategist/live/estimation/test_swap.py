"""Battery swaps, and stops that take no charge."""

from functools import partial

import pytest

from tests.strategist.live.pit_wall import DRIVERS, FEEDS
from tests.strategist.live.scripted_car import changed

SWAP = "swap.time=100s"
slow = partial(pytest.param, marks=pytest.mark.validate)
every_feed = pytest.mark.parametrize("feed", FEEDS)
either_side = pytest.mark.parametrize("box", ["pit.box_m=0", slow("pit.box_m=-40")])
called_or_not = pytest.mark.parametrize("called", [True, slow(False)])


def pack_out(messages, from_s, to_s, logger):
    if logger == "is silent":
        return [m for m in messages if not from_s < m.t_s < to_s]
    lost = {"sends null": None, "sends 0": 0.0}
    if logger in lost:
        return changed(messages, from_s + 1, to_s, soe_pct=lost[logger], battery_c=lost[logger])
    return messages


@every_feed
@either_side
@called_or_not
@pytest.mark.parametrize(
    ("pack_pct", "logger", "out_s"),
    [
        (98, "runs on", (0, 0)),
        (35, "is silent", (10, 76)),
        slow(35, "runs on", (0, 0)),
        slow(98, "is silent", (0, 104)),
        slow(98, "is silent", (50, 80)),
        slow(98, "sends null", (10, 76)),
        slow(80, "sends null", (10, 104)),
        slow(80, "sends 0", (10, 76)),
    ],
)
def test_a_swap_is_believed_and_leaves_nothing_behind(
    pit_wall, feed, box, called, pack_pct, logger, out_s
):
    wall = pit_wall(feed, SWAP, box, soe_pct=70)
    if called:
        wall.call(1, 100, leave_pct=100)
    car = wall.drive_in()
    arrived_s, arrival_pct = car.t_s, car.soe_pct
    car.swap(100, pack_pct)
    wall.drive_out()
    logger = logger if car.period else "runs on"
    wall.states(lambda feed: pack_out(feed, *(arrived_s + s for s in out_s), logger))
    state, (stop,) = wall.advisor.state(), wall.advisor.history().stops
    assert (state.lap, state.stops_made, stop.lap, stop.charge_s) == (2, 1, 1, 0)
    assert (state.soe_pct.value, state.battery_c.value) == pytest.approx(
        (car.soe_pct, car.battery_c), abs=0.5
    )
    assert (stop.soe_in_pct, stop.soe_out_pct) == pytest.approx((arrival_pct, pack_pct), abs=1.5)
    assert (stop.start_s, stop.end_s) == pytest.approx((arrived_s, arrived_s + 100), abs=15)
    (unswapped := pit_wall(feed, soe_pct=70)).drive_in().drive(to=0.1)
    assert wall.inputs.corrections == unswapped.inputs.corrections
    assert wall.advisor.request().estimates.charging.samples == 0
    # With five fields, a car short of the line or uncalled is seen in the box only after a while.
    unseen = feed == "five fields" and "sends" in logger and not (called and box.endswith("=0"))
    assert wall.alarms == ({"soe_sensor", "battery_sensor"} if unseen else set())


@every_feed
def test_a_step_out_on_track_is_still_a_fault(pit_wall, feed):
    wall = pit_wall(feed, SWAP, soe_pct=60)
    car = wall.car.drive(2)
    wall.states(lambda feed: changed(feed, 160, soe_pct=lambda m: m.soe_pct + 40))
    state = wall.advisor.state()
    assert (state.stops_made, wall.alarms) == (0, {"soe_sensor"})
    assert state.soe_pct.value == pytest.approx(car.soe_pct, abs=1)


@every_feed
def test_with_soe_dead_the_pack_is_taken_to_be_as_planned(pit_wall, feed):
    wall = pit_wall(feed, SWAP, soe_pct=40)
    wall.call(1, 100, leave_pct=90)
    car = wall.drive_in().swap(100, 90)
    wall.drive_out()
    state = wall.states(lambda feed: changed(feed, 50, soe_pct=None))[-1]
    assert (state.stops_made, wall.alarms) == (1, {"soe_sensor"})
    assert state.soe_pct.value == pytest.approx(car.soe_pct, abs=3)


@every_feed
@either_side
@called_or_not
@pytest.mark.parametrize("rule", [slow("rules.max_charge_kwh=0"), "rules.min_stop=0"])
def test_a_change_of_driver_is_a_stop_with_no_charge_and_no_alarm(
    pit_wall, feed, box, called, rule
):
    wall = pit_wall(feed, DRIVERS, "drivers.change=90s", box, rule)
    if called:
        wall.call(1, 90, leave_pct=92, driver="Ben")
    car = wall.drive_in()
    arrived_s, arrival_pct = car.t_s, car.soe_pct
    car.stand(90)
    wall.drive_out()
    states = wall.states()
    state, (stop,) = states[-1], wall.advisor.history().stops
    assert (state.lap, state.stops_made, state.driver) == (2, 1, "Ben" if called else "Ada")
    assert (stop.start_s, stop.end_s) == pytest.approx((arrived_s, arrived_s + 90), abs=15)
    assert (stop.charge_s, stop.soe_out_pct) == pytest.approx((0, arrival_pct), abs=1)
    assert not any(each.countdown.charge_s for each in states if each.countdown)
    assert not wall.alarms


@every_feed
@pytest.mark.parametrize("rule", [SWAP, "drivers.change=100s"])
def test_a_car_that_misses_its_call_has_made_no_stop_and_keeps_its_driver(pit_wall, feed, rule):
    wall = pit_wall(feed, DRIVERS, rule)
    wall.call(1, 100, leave_pct=92, driver="Ben")
    wall.car.drive(2)
    state = wall.state()
    assert (state.stops_made, state.driver) == (0, "Ada")
