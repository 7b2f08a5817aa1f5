"""The release under the rules: a change of driver, a swap, the caps on charging, a busy socket."""

import pytest

from strategist.model.units import KWH
from telemetry.messages.inbound import ChargerControl, DriverControl
from tests.strategist.live.pit_wall import DRIVERS, FEEDS

slow = pytest.mark.validate
dense_feeds = pytest.mark.parametrize(
    "feed", ["all fields", pytest.param("five fields", marks=slow)]
)


@pytest.fixture
def in_the_box(pit_wall):
    def arrive(feed, rules, **call):
        wall = pit_wall(feed, *rules, soe_pct=40)
        wall.call(1, **call)
        wall.drive_in()
        wall.states()
        return wall, wall.car.t_s

    return arrive


def first_s(states, what):
    return next(s.t_s for s in states if s.countdown and getattr(s.countdown, what))


@pytest.mark.parametrize(
    ("rules", "driver", "not_before_s", "stands_s"),
    [
        ([DRIVERS, "drivers.change=40s"], "Ben", None, 40),
        ([DRIVERS, "drivers.change=40s", "rules.handling=20s"], "Ada", None, 20),
        (["swap.time=30s", "rules.handling=15s"], None, None, 45),
        (["swap.time=30s"], None, 163, 50),
    ],
    ids=["a change", "no change", "a swap", "a pack that is not ready"],
)
def test_the_release_waits_for_the_rules(in_the_box, rules, driver, not_before_s, stands_s):
    wall, arrived_s = in_the_box("all fields", rules, stop_s=stands_s, driver=driver)
    wall.planner.not_before_s = not_before_s
    wall.car.stand(60)
    assert 0 <= first_s(wall.states(), "release") - arrived_s - stands_s + 1 < 5
    assert not wall.alarms


def test_a_change_that_the_engineer_makes_holds_the_car_too(in_the_box):
    wall, _ = in_the_box("once a lap", [DRIVERS, "drivers.change=40s"], stop_s=0, driver="Ada")
    assert wall.state().countdown.release
    assert wall.state(DriverControl(name="Ben")).countdown.left_s == pytest.approx(40)


@dense_feeds
@pytest.mark.parametrize("rate", [0.6, 1.3])
def test_the_charge_ends_inside_the_cap_on_energy_at_any_rate(in_the_box, race, feed, rate):
    rules = ["rules.max_charge_kwh=8", "rules.min_stop=5min"]
    wall, _ = in_the_box(feed, rules, stop_s=300, leave_pct=90, charge_s=60)
    arrival_pct = wall.car.soe_pct
    wall.car.stand(4).charge(65, rate)
    state = next(s for s in wall.states() if s.countdown and s.countdown.unplug)
    true_pct = next(m.soe_pct for m in wall.sent if m.t_s == state.t_s)
    assert 7.4 < (true_pct - arrival_pct) / 100 * race.car.battery.capacity / KWH <= 8
    assert not state.countdown.release, "the minimum stop is not over"


@dense_feeds
@pytest.mark.parametrize("rate", [0.6, 1.3])
def test_the_release_comes_inside_the_cap_on_charging_time_at_any_rate(in_the_box, feed, rate):
    wall, _ = in_the_box(
        feed, ["rules.max_charge_total=100s"], stop_s=60, leave_pct=60, charge_s=60
    )
    wall.car.stand(4).charge(46, rate)
    wall.states()
    used_s = wall.car.t_s - wall.car.crossings_s[0] - 4
    wall.drive_out()
    assert wall.state().charge_left_s == pytest.approx(100 - used_s, abs=4)
    wall.call(3, 200, leave_pct=95, charge_s=200)
    plugged_s = wall.drive_in().stand(4).t_s
    wall.car.charge(80, rate)
    assert 90 < used_s + first_s(wall.states()[50:], "release") - plugged_s <= 100


@pytest.mark.parametrize("feed", FEEDS)
def test_a_busy_socket_is_waited_for_and_teaches_nothing_of_the_charger(in_the_box, feed):
    wall, _ = in_the_box(feed, [], stop_s=200, leave_pct=60, charge_s=80)
    wall.car.stand(6)
    free = wall.state()
    busy = wall.state(ChargerControl(busy_s=120, t_s=free.t_s))
    assert busy.countdown.left_s == pytest.approx(free.countdown.left_s + 120, abs=1)
    assert (busy.charger_free_s, busy.controls[0].text) == (free.t_s + 120, "socket busy for 2:00")
    wall.car.stand(busy.charger_free_s - wall.car.t_s).charge(60)
    wall.drive_out()
    assert (wall.state().stops_made, wall.state().charger_free_s, wall.alarms) == (1, None, set())
    assert wall.advisor.request().estimates.charging.factor == pytest.approx(1, abs=0.03)


def test_the_limit_and_the_socket_are_set_apart_and_a_freed_socket_brings_a_plan(pit_wall):
    wall = pit_wall("all fields")
    state = wall.state(ChargerControl(limit_kw=250), ChargerControl(busy_s=40))
    assert (state.charger_limit_kw, state.charger_free_s) == (250, 40)
    assert wall.state(ChargerControl(limit_kw=200)).charger_free_s == 40
    wall.car.drive(to=0.7)
    wall.states()
    assert 40 <= wall.advisor.plan.t_s <= 56
    assert wall.state(ChargerControl(busy_s=900), ChargerControl(busy_s=0)).charger_free_s is None


@pytest.mark.parametrize(
    "feed", [*(pytest.param(f, marks=slow) for f in list(FEEDS)[:2]), "once a lap"]
)
@pytest.mark.parametrize(("limit_kw", "rate"), [(11, 0.85), (22, 1.0)])
def test_a_stop_of_hours_on_a_slow_charger_is_followed(in_the_box, feed, limit_kw, rate):
    rules = [f"charger.limit_kw={limit_kw}", "rules.max_charge_total=8h"]
    wall, arrived_s = in_the_box(feed, rules, stop_s=11e4 / limit_kw, leave_pct=90, charge_s=5000)
    left_s = wall.car.stand(4).charge(90, rate).t_s
    assert left_s - arrived_s > 3600
    states = wall.states()
    wall.drive_out()
    state, (stop,) = wall.state(), wall.advisor.history().stops
    assert (state.t_s, state.lap, wall.alarms) == (wall.sent[-1].t_s, 2, set())
    assert (stop.end_s, stop.charge_s) == pytest.approx((left_s, left_s - arrived_s), abs=30)
    for each in states[len(states) // 4 :: 200]:
        assert each.countdown.left_s == pytest.approx(left_s - each.t_s, rel=0.05, abs=10)
