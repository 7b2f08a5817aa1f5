"""The gap to the queue as the advisor sees it, against the simulator's own queue."""

import pytest

from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from strategist.files.race_file import with_overrides
from telemetry.messages.inbound import FlagControl, SafetyCarControl, UndoControl
from telemetry.messages.plan import CurrentStop
from tests.replay.scripted import Script, lap_near
from tests.strategist.live.pit_wall import PitWall
from tests.strategist.live.scripted_car import five, followed, new_advisor, plan_with

LAP_S, LENGTH_S = 4259 / (80 / 3.6), 45
FEEDS = {
    "all fields": Sensors(noisy=True),
    "five fields": Sensors(minimal=True),
    "once a lap": Sensors(None, minimal=True),
}


def states(race, library, sensors, passes_s, *truth, stop=()):
    """Behind a safety car from 250 s to 1150 s, of which the advisor is told only the flags."""
    race = with_overrides(race, ["race.duration=23min"])
    flags = [FlagControl(flag="sc", t_s=250), FlagControl(flag="green", t_s=1150)]
    controls = [*flags, SafetyCarControl(t_s=passes_s)]
    simulated = SimulatedRace(with_overrides(race, truth), controls, sensors, push_std=0)
    script = Script(library, lap_near(library, 106), stop, stop={"charge_s": 0, "stop_s": 60})
    advisor, seen = followed(race, library, []), []
    for message in simulated:
        if plan := script.advise(message):
            simulated.follow(plan)
        if not isinstance(message, SafetyCarControl):
            advisor.accept(message)
            seen.append(advisor.state())
    assert seen[-1].lap == simulated.result().laps
    assert not {alarm.code for state in seen for alarm in state.alarms}
    return seen, advisor


def error_s(state, passes_s, lap_s=LAP_S):
    return (state.queue.passes_s - passes_s + lap_s / 2) % lap_s - lap_s / 2


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize(
    "passes_s", [330, *(pytest.param(s, marks=pytest.mark.validate) for s in range(255, 440, 20))]
)
def test_the_gap_is_assumed_until_the_car_is_seen_to_follow(race, library, feed, passes_s):
    seen, advisor = states(race, library, FEEDS[feed], passes_s)
    queued = [state for state in seen if state.queue]
    assert queued[0].queue.source == "assumed"
    assert queued[0].queue.gap_s == pytest.approx((LAP_S - LENGTH_S) / 2, abs=1)
    known = [state for state in queued if state.queue.source == "speed"]
    assert known[0].t_s < 900
    assert abs(error_s(known[-1], passes_s)) < 5
    estimates = advisor.request().estimates
    assert (estimates.pace.factor, estimates.energy.factor) == pytest.approx((1, 1), abs=0.02)


def test_a_safety_car_that_is_not_at_the_flags_speed_is_timed_by_following_it(race, library):
    seen, _ = states(race, library, FEEDS["all fields"], 330, "flags.sc.speed_kph=88")
    last = [state for state in seen if state.queue][-1]
    assert abs(error_s(last, 330, LAP_S * 80 / 88)) < 3


def test_the_gap_stays_known_through_a_stop(race, library):
    seen, _ = states(race, library, FEEDS["all fields"], 330, stop=[6])
    in_box = [state for state in seen if state.place == "box" and state.queue]
    assert in_box[-1].queue.gap_s == pytest.approx(62, abs=4)
    assert all(abs(error_s(s, 330)) < 5 for s in seen if s.queue and s.t_s >= in_box[0].t_s)


def test_reports_place_the_queue_and_time_its_lap_and_can_be_undone(race, library):
    advisor = followed(race, library, [five(1000, 9, 60.0)])
    assert (
        advisor.accept(SafetyCarControl()).refused == "safety car's pass under a flag with no queue"
    )
    advisor.accept(FlagControl(flag="sc"))
    advisor.accept(SafetyCarControl(t_s=1010))
    assert advisor.state().queue.source == "reported"
    advisor.accept(five(1100, 9, 59.0))
    advisor.accept(SafetyCarControl(t_s=1180, id="late"))
    advisor.accept(five(1190, 10, 58.0))
    assert advisor.state().queue.passes_s == 1350
    advisor.accept(UndoControl(of="late"))
    assert advisor.state().queue.passes_s == pytest.approx(1010 + LAP_S)


def test_if_a_safety_car_came_now_the_stop_would_fit_the_assumed_gap(race, library):
    advisor = new_advisor(race, library)
    advisor.advise(five(3000, 24, 45.0))
    advisor.adopt_contingency(advisor.planner.plan(advisor.contingency().inputs, "dp"))
    then = advisor.state().if_safety_car
    assert (then.queues, then.stop_in_caution) == (True, True)
    assert 60 < then.charge_s < LAP_S - LENGTH_S


@pytest.mark.parametrize(("soe_pct", "sent_out"), [(45, True), (13, False)])
def test_a_slow_charge_is_cut_short_to_leave_in_time_unless_too_little_is_in(
    race, library, soe_pct, sent_out
):
    wall = PitWall(race, library, "all fields", soe_pct=soe_pct + 5)
    wall.call(1, 200, 90, 200)
    arrived_s = wall.drive_in().flag("sc").stand(4).t_s
    wall.states()
    stop = CurrentStop(
        soe_leave_pct=90, charge_s=20, release_s=0, leave_by_s=arrived_s + 20, miss_cost_laps=0.7
    )
    wall.advisor.adopt(plan_with(library, t_s=arrived_s, laps_completed=1, current_stop=stop))
    wall.car.charge(wall.car.soe_pct + 3, rate=0.5)
    countdowns = {}
    for message in wall.car.messages:
        wall.advisor.accept(message)
        countdowns[message.t_s - arrived_s] = wall.advisor.state().countdown
    assert {(c.leave_by_s, c.miss_cost_laps) for c in countdowns.values()} == {
        (arrived_s + 20, 0.7)
    }
    assert all(c.release == (sent_out and t_s >= 20) for t_s, c in countdowns.items())
    assert max(countdowns) > 20
