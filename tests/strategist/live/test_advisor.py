"""The advisor with its planner: calls and their reasons, stops, what-ifs and checkpoints."""

import json
import pickle
import subprocess
import sys
from itertools import pairwise

import pytest

from replay.sim.race import SimulatedRace, run_race
from replay.sim.sensors import Sensors
from strategist.files.race_file import with_overrides
from strategist.live.request import solve_request
from strategist.stint.library.lap_library import LapKind
from telemetry.messages.inbound import (
    FlagControl,
    PenaltyControl,
    PitCallControl,
    RaceEndControl,
    StateControl,
)
from telemetry.messages.plan import Notice
from tests.strategist.live.scripted_car import (
    ScriptedCar,
    changed,
    codes,
    five,
    followed,
    new_advisor,
)


@pytest.fixture
def advisor(race, library):
    return new_advisor(race, library)


def warnings(plan):
    return {warning.code for warning in plan.warnings}


def at_the_line(lap):
    return five(lap.end_s, lap.lap, lap.soe_pct, lap.battery_c, lap.motor_c)


def advised(advisor, car):
    """Hands over the messages sent since the last time; gives the plans that they called for."""
    messages, car.messages = car.messages, []
    return [plan for plan in map(advisor.advise, messages) if plan]


@pytest.fixture
def called_in(race, library, advisor):
    """A car at the end of its in-lap, lap 10, with five fields or all."""

    def drive_in(full=True, to=1.0, kind=LapKind.IN):
        car = ScriptedCar(race, library, full=full, soe_pct=30)
        car.messages.append(PitCallControl(lap=10))
        advised(advisor, car)
        car.price = library.time[0].sum(axis=1).searchsorted(advisor.plan.lap_target.time_s - 7.5)
        advised(advisor, car.drive(kind=kind, to=to))
        return car

    return drive_in


def test_a_car_that_drives_the_plan_gets_a_plan_each_lap_and_the_same_call(advisor):
    first = plan = advisor.advise(five(1234.5, 12, 83.2, 54.1, 141.0))
    while plan.laps_completed + 1 < first.pit_lap:
        lap = plan.forecast[0]
        plan = advisor.advise(at_the_line(lap))
        assert (plan.laps_completed, plan.pit_lap, plan.reason) == (lap.lap, first.pit_lap, None)
    assert plan.laps_completed > 14
    assert [estimate["applied"] for estimate in plan.estimates.model_dump().values()] == [1] * 5
    rows = advisor.history().laps
    assert [row.time_s for row in rows] == pytest.approx(
        [row.target_time_s for row in rows], abs=0.1
    )


def test_a_lap_by_lap_feed_is_advised_through_its_stop(advisor):
    plan = advisor.advise(five(1234.5, 12, 25.0))
    call = plan.pit_lap
    while plan.laps_completed < call:
        plan = advisor.advise(at_the_line(plan.forecast[0]))
    assert plan.status == "optimal" and plan.current_stop and "stop_presumed" in warnings(plan)
    plan = advisor.advise(at_the_line(plan.forecast[0]))
    assert (plan.laps_completed, plan.current_stop, plan.warnings) == (call + 1, None, [])
    assert [stop.lap for stop in advisor.history().stops] == [call]


def test_the_floor_holds_for_a_car_that_uses_eight_per_cent_more(race, library):
    race = with_overrides(race, ["race.duration=20min", "start.soe_pct=60"])
    advisor = new_advisor(race, library)
    plan, soe_pct = advisor.advise(five(0, 0, 60.0, 30.0, 65.0)), 60.0
    while not plan.finished:
        assert plan.pit_lap is None or plan.pit_lap > plan.laps_completed + 1 or plan.stops == 1
        lap, per_kwh = plan.forecast[0], 100 / race.car.battery.capacity_kwh
        if plan.current_stop:
            soe_pct = plan.current_stop.soe_leave_pct
        soe_pct -= 1.08 * per_kwh * plan.lap_target.energy_kwh / plan.estimates.energy.applied
        assert soe_pct > race.car.battery.floor_kwh * per_kwh
        plan = advisor.advise(at_the_line(lap).model_copy(update={"soe_pct": soe_pct}))
    assert plan.estimates.energy.applied == pytest.approx(1.08, abs=0.02)
    assert soe_pct < 14


def test_a_lap_held_back_for_the_flag_gives_no_residuals(advisor):
    advisor.accept(five(7200, 56, 75.0))
    plan = solve_request(advisor.planner, advisor.request(), "dp")
    advisor.adopt(plan.model_copy(update={"warnings": [Notice(code="hold_back", text="")]}))
    advisor.accept(at_the_line(plan.forecast[0]))
    assert advisor.request().estimates.energy.samples == 0


def test_a_wasteful_target_that_is_not_followed_is_not_taken_for_a_frugal_car(advisor):
    advisor.accept(five(7200, 56, 75.0))
    plan = solve_request(advisor.planner, advisor.request(), "dp")
    wasteful = plan.lap_target.model_copy(update={"energy_kwh": 1.2 * plan.lap_target.energy_kwh})
    advisor.adopt(plan.model_copy(update={"lap_target": wasteful}))
    advisor.accept(at_the_line(plan.forecast[0]))
    assert advisor.request().estimates.energy.factor == 1


def test_a_changed_call_says_why_in_one_line(advisor):
    before = advisor.advise(five(7200, 56, 75.0))
    plan = advisor.advise(FlagControl(flag="sc", expected_s=600))
    assert plan.pit_lap < before.pit_lap
    assert plan.reason.startswith(f"Box lap {plan.pit_lap}: safety car (was lap {before.pit_lap}")
    assert [row.reason for row in advisor.history().calls] == ["The first plan.", plan.reason]
    assert advisor.advise(PenaltyControl(seconds=1)).reason is None


def test_race_control_shortening_the_race_gives_a_new_plan_at_once(advisor):
    before = advisor.advise(five(7200, 56, 75.0))
    assert advisor.advise(RaceEndControl(end_s=7500)).total_laps < 61 < before.total_laps
    assert advisor.state().end_s == 7500


def test_after_time_expires_comes_a_plan_to_the_line_and_then_the_result(race, library, advisor):
    car = ScriptedCar(race, library, t_s=21_560.0, laps=168, soe_pct=20).drive(2)
    *_, last_lap, result = advised(advisor, car)
    assert last_lap.t_s >= 21_600
    assert (last_lap.total_laps, last_lap.pit_lap, last_lap.finished) == (169, None, False)
    assert (result.total_laps, result.stops, result.finished) == (169, 0, True)
    assert result.finish_s == pytest.approx(car.crossings_s[0], abs=0.6)
    assert not advisor.state().plan_pending


@pytest.mark.parametrize(
    ("sample", "code"),
    [
        (five(7200, 56, 70.0, motor_c=168.0), "motor_hot"),
        (five(7200, 56, 70.0, battery_c=63.0), "battery_hot"),
        (five(7200, 56, 7.5), "soe_floor"),
    ],
)
def test_a_limit_already_passed_gives_a_recovery_plan_and_an_alarm(advisor, sample, code):
    plan = advisor.advise(sample)
    assert plan.status == "feasible" and plan.stints
    assert [warning.code for warning in plan.warnings].count(code) == 1
    assert codes(advisor) == {code}


def test_a_limit_passed_in_mid_lap_calls_for_a_plan_but_not_with_every_sample(race, library):
    feed = ScriptedCar(race, library).drive(to=0.9).messages
    feed = changed(feed, motor_c=lambda m: 159.0 + 2 * (m.t_s > 1020) * (m.t_s % 2))
    advisor = followed(race, library, feed[:1])
    due = [m.t_s for m in feed[1:] if advisor.accept(m).due]
    assert 1020 < due[0] < 1030
    assert len(due) <= 3


@pytest.mark.parametrize("full", [True, False])
def test_a_stop_counts_down_to_its_release(advisor, called_in, full):
    car = called_in(full)
    advised(advisor, car.stand(2).charge(40))
    target_pct = advisor.plan.current_stop.soe_leave_pct
    told, told_s = advisor.state().countdown, car.t_s
    assert advised(advisor, car.charge(target_pct - 0.5)) == []
    assert not (told.release or advisor.state().countdown.release)
    advised(advisor, car.charge(target_pct))
    assert told.left_s == pytest.approx(car.t_s - told_s, abs=5)
    assert told.power_kw == pytest.approx(440, rel=0.05)
    advised(advisor, car.stand(4))
    assert advisor.state().countdown.release


def test_the_countdown_waits_for_a_penalty(advisor, called_in):
    advised(advisor, called_in().stand(2).charge(40))
    left_s = advisor.state().countdown.left_s
    advisor.advise(PenaltyControl(seconds=30))
    assert advisor.state().countdown.left_s == pytest.approx(left_s + 30, abs=3)


def test_half_the_charging_power_re_plans_the_stop_and_the_race(advisor, called_in):
    car = called_in()
    before = advised(advisor, car.stand(2))[-1]
    after = advised(advisor, car.charge(35, rate=0.5))[-1]
    assert after.total_laps < before.total_laps - 5
    assert codes(advisor) == {"charge_slow"}
    told, told_s = advisor.state().countdown, car.t_s
    assert told.left_s == pytest.approx(car.charge(told.soe_leave_pct, 0.5).t_s - told_s, rel=0.03)


def test_a_stop_that_overruns_is_re_planned(advisor, called_in):
    car = called_in()
    before = advised(advisor, car.stand(2).charge(30)) or [advisor.plan]
    after = advised(advisor, car.stand(120))
    assert after[-1].current_stop.release_s > before[-1].current_stop.release_s + 60
    assert len(after) <= 4
    assert codes(advisor) == {"charge_stalled"}


def test_a_red_flag_that_forbids_charging_raises_no_alarm_about_the_charger(advisor, called_in):
    car = called_in()
    advised(advisor, car.stand(2).charge(30).flag("red", 900))
    assert advised(advisor, car.stand(400)) == []
    assert codes(advisor) == set()
    assert advisor.state().countdown.left_s > 500
    advised(advisor, car.flag("green").charge(45))
    assert advisor.plan.estimates.charging.applied == 1


@pytest.mark.parametrize("full", [True, False])
def test_a_car_that_leaves_early_is_re_planned_from_what_it_took(advisor, called_in, full):
    car = called_in(full)
    advised(advisor, car.stand(2).charge(40))
    planned = advisor.plan
    (plan,) = advised(advisor, car.drive(kind=LapKind.OUT, to=0.5))
    assert plan.current_stop is None and plan.pit_lap < planned.pit_lap
    assert "the car left at 40 %" in plan.reason


@pytest.mark.parametrize("full", [True, False])
def test_a_missed_call_is_re_planned(advisor, called_in, full):
    advised(advisor, called_in(full, kind=LapKind.FLYING).drive(to=0.3))
    plan = advisor.plan
    assert (plan.laps_completed, plan.current_stop, advisor.state().stops_made) == (10, None, 0)
    assert 11 <= plan.pit_lap <= 14
    assert "the car stayed out" in advisor.history().calls[-1].reason


def test_a_car_wrongly_taken_to_be_in_the_box_is_found_out_by_its_soe(advisor, called_in):
    plans = advised(advisor, called_in(full=False).drive(to=0.4))
    assert [plan.current_stop is not None for plan in plans] == [True, False]
    assert advisor.state().stops_made == 0
    assert "the car stayed out" in plans[-1].reason


def test_an_uncalled_stop_is_re_planned(race, library, advisor):
    car = ScriptedCar(race, library, soe_pct=80).drive(kind=LapKind.IN).stand(2)
    assert advised(advisor, car)[-1].pit_lap > 10
    assert sum(advisor.accept(message).due for message in car.charge(85).messages) == 1
    request = advisor.request()
    assert request.cause == "the car stopped on lap 10, uncalled"
    assert solve_request(advisor.planner, request, "dp").current_stop


def test_a_called_car_in_the_pit_lane_is_committed(advisor, called_in):
    called_in(to=0.995)
    assert advisor.state().place == "pit_entry"


def test_with_soe_dead_and_five_fields_the_stop_is_taken_to_go_as_planned(advisor, called_in):
    car = called_in(full=False, to=0.5).drive(kind=LapKind.IN)
    target_pct = advisor.plan.stints[0].soe_leave_pct
    car.charge(target_pct).drive(kind=LapKind.OUT).drive(to=0.1)
    car.messages = changed(car.messages, soe_pct=None)
    advised(advisor, car)
    state = advisor.state()
    assert (state.lap, state.stops_made) == (11, 1)
    assert car.soe_pct - 4 < state.soe_pct.value < car.soe_pct + 1


def test_with_soe_dead_a_stop_that_was_only_assumed_is_taken_back(advisor, called_in):
    car = called_in(full=False, to=0.5).drive(kind=LapKind.IN).drive().drive(to=0.05)
    car.messages = changed(car.messages, soe_pct=None)
    assert any(plan.current_stop for plan in advised(advisor, car))
    assert advisor.state().lap == 11
    assert advisor.state().soe_pct.value == pytest.approx(car.soe_pct, abs=2.5)


def test_a_pack_that_ends_its_charge_just_short_of_the_target_is_released(advisor, called_in):
    car = called_in()
    advised(advisor, car.stand(2).charge(40))
    advised(advisor, car.charge(advisor.plan.current_stop.soe_leave_pct - 0.3).stand(2))
    assert advisor.state().countdown.release


def test_a_what_if_answers_as_the_control_would_and_changes_nothing(advisor):
    advisor.advise(five(7200, 56, 75.0))
    controls = [FlagControl(flag="sc", id="a"), StateControl(lap=57, soe_pct=45, t_s=7350)]
    before = advisor.checkpoint()
    asked = advisor.what_if(controls)
    assert advisor.checkpoint() == before
    for control in controls:
        advisor.accept(control)
    assert pickle.loads(pickle.dumps(asked)) == advisor.request()


def test_the_answer_to_a_safety_car_is_ready_before_it_comes(advisor):
    advisor.advise(five(7200, 56, 75.0))
    advisor.adopt_contingency(solve_request(advisor.planner, advisor.contingency(), "dp"))
    ready = advisor.state().if_safety_car
    plan = advisor.advise(FlagControl(flag="sc"))
    assert (ready.pit_lap, ready.total_laps, ready.stop_in_caution) == (
        plan.pit_lap,
        plan.total_laps,
        True,
    )
    assert advisor.state().if_safety_car is None and advisor.contingency() is None


def test_a_plan_adopted_late_leaves_the_same_state(race, library):
    feed = ScriptedCar(race, library, full=True).drive(2).drive(to=0.5).messages
    prompt, slow, waiting = new_advisor(race, library), new_advisor(race, library), {}
    for i, message in enumerate(feed):
        if plan := prompt.advise(message):
            waiting[i + 8] = plan
        slow.accept(message)
        if waiting:
            assert slow.state().plan_pending
        if i in waiting:
            slow.adopt(waiting.pop(i))
    assert (slow.state(), slow.history(), slow.request()) == (
        prompt.state(),
        prompt.history(),
        prompt.request(),
    )


def test_a_restored_advisor_goes_on_exactly_as_the_first(race, library, advisor, called_in):
    car = called_in().stand(2).flag("fcy").charge(60)
    car.messages.append(PenaltyControl(seconds=5, id="p"))
    advised(advisor, car)
    twin = new_advisor(race, library)
    twin.restore(json.loads(json.dumps(advisor.checkpoint(), allow_nan=False)))
    assert twin.plan == advisor.plan
    rest = car.charge(80).flag("green").drive(kind=LapKind.OUT).drive(to=0.2).messages
    for message in [PenaltyControl(seconds=5, id="p"), *rest[1:], rest[0]]:
        assert twin.accept(message) == advisor.accept(message)
    assert twin.request() == advisor.request()
    assert twin.checkpoint() == advisor.checkpoint()


@pytest.mark.parametrize(
    ("change", "text"),
    [({"format": 3}, "format 3"), ({"layout": "other"}, "layout"), ({"aligner": 7}, "aligner")],
)
def test_a_checkpoint_of_another_format_is_refused(advisor, change, text):
    advisor.accept(five(7200, 56, 75.0))
    with pytest.raises(ValueError, match=text):
        advisor.restore(advisor.checkpoint() | change)
    assert advisor.state().lap == 56


def test_following_a_feed_loads_no_solver():
    script = (
        "import sys, strategist.live.advisor; sys.exit(bool({'cvxpy', 'highspy'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def late_changes(race, library, sensors, seed):
    """For each stint of a simulated race, how often its call changed in its last five laps."""
    advisor, plans = new_advisor(race, library), []

    def advise(message):
        if plan := advisor.advise(message):
            plans.append(plan)
        return plan

    result = run_race(SimulatedRace(race, sensors=sensors, seed=seed), advise)
    stops = [stop.lap for stop in advisor.history().stops]
    assert (result.violations, result.laps, result.stops) == (0, advisor.state().lap, len(stops))
    changes = []
    for left, stop in pairwise([0, *stops]):
        # The call that stood as those five laps began is the one that the first may change.
        stint = [plan for plan in plans if left <= plan.laps_completed < stop]
        pairs = pairwise(stint)
        changes.append(
            sum(a.pit_lap != b.pit_lap for a, b in pairs if b.laps_completed >= stop - 5)
        )
    return changes


def test_noisy_sensors_leave_the_call_steady(race, library):
    race = with_overrides(race, ["race.duration=45min", "start.soe_pct=80"])
    assert max(late_changes(race, library, Sensors(noisy=True), seed=1)) <= 1


@pytest.mark.validate
@pytest.mark.parametrize(
    "sensors",
    [Sensors(noisy=True), Sensors(noisy=True, minimal=True, soe_step_pct=1.0)],
    ids=["all fields", "five fields in whole per cent"],
)
@pytest.mark.parametrize("seed", [1, 2])
def test_in_a_noisy_six_hour_race_a_call_changes_at_most_once_in_its_last_five_laps(
    race, library, sensors, seed
):
    changes = late_changes(race, library, sensors, seed)
    assert len(changes) > 10
    assert max(changes) <= 1, changes


@pytest.mark.parametrize(
    "period",
    [20.0, 90.0, None, *(pytest.param(s, marks=pytest.mark.validate) for s in (30.0, 60.0))],
)
@pytest.mark.parametrize("late_laps", [0, 1], ids=["as called", "a lap late"])
def test_a_slow_feed_counts_one_stop_and_blames_no_channel(
    race, library, advisor, period, late_laps
):
    car = ScriptedCar(race, library, period, soe_pct=45).drive(2)
    car.messages.append(PitCallControl(lap=12))
    car.drive(late_laps).stop(97).drive(2).drive(to=0.9)
    plans = advised(advisor, car)
    assert (advisor.state().lap, advisor.state().stops_made) == (car.laps, 1)
    assert not [code for plan in plans for code in warnings(plan) if code.endswith("_sensor")]
