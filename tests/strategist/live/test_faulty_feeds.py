"""Feeds with one fault each, written after what users report of other telemetry tools."""

import json
from functools import cache
from types import SimpleNamespace

import pytest

from strategist.files.race_file import with_overrides
from telemetry.messages.codec import as_telemetry
from tests.strategist.live.scripted_car import new_advisor


@pytest.fixture(scope="module")
def play(race, library, faulty_feeds):
    """The last state and plan, every state by its time, and each warning's first plan."""

    @cache
    def played(name, *overrides):
        advisor = new_advisor(with_overrides(race, overrides) if overrides else race, library)
        states, warned, calls = {}, {}, []
        for line in (faulty_feeds / f"{name}.jsonl").read_text(encoding="utf-8").splitlines():
            if plan := advisor.advise(as_telemetry(json.loads(line))):
                warned = {w.code: (plan.t_s, w.text) for w in plan.warnings} | warned
                calls.append(plan.pit_lap)
            states[round(advisor.t_s, 1)] = advisor.state()
        released = [t for t, state in states.items() if state.countdown and state.countdown.release]
        last = {"state": advisor.state(), "plan": advisor.plan, "laps": advisor.history().laps}
        return SimpleNamespace(states=states, warned=warned, calls=calls, released=released, **last)

    return played


@pytest.mark.parametrize(
    ("name", "laps", "stops", "blamed"),
    [
        ("speed-dead-stays-in-box", 26, 1, {"speed_sensor"}),
        ("speed-dropout-loses-laps", 15, 1, {"speed_sensor"}),
        ("speed-stale-no-countdown", 9, 1, {"speed_sensor"}),
        ("inpit-latched-phantom-stops", 15, 1, {"in_pit_sensor"}),
        ("power-sign-phantom-stops", 3, 0, {"power_sensor"}),
        ("soc-sag-phantom-stop", 2, 0, {"soe_sensor"}),
        ("lap-counter-runs", 9, 0, {"lap_sensor"}),
        ("lap-minus-one", 3, 0, {"lap_sensor"}),
        ("distance-offset-early-laps", 2, 0, set()),
        ("motor-temp-jump-calls-box", 5, 0, {"motor_sensor"}),
    ],
)
def test_laps_and_stops_are_right_and_the_right_channel_is_blamed(play, name, laps, stops, blamed):
    run = play(name)
    assert (run.state.lap, run.state.stops_made) == (laps, stops)
    assert run.warned.keys() - {"soe_floor"} == blamed
    assert run.plan.total_laps == 171 or "soe_floor" in run.warned


def test_with_speed_dead_the_car_is_still_called_in(play):
    run = play("speed-dead-stays-in-box")
    assert (run.state.place, run.plan.pit_lap) == ("track", 27)
    assert max(run.released) < 1190


def test_with_speed_stale_the_stop_counts_down(play):
    assert play("speed-stale-no-countdown").state.countdown.left_s == pytest.approx(68, abs=5)


def test_the_alarm_names_the_remedy(play):
    assert "sign" in play("power-sign-phantom-stops").warned["power_sensor"][1]
    assert "offset = 1" in play("lap-minus-one").warned["lap_sensor"][1]


def test_a_runaway_counter_moves_no_estimate(play):
    estimates = play("lap-counter-runs").plan.estimates
    assert (estimates.pace.factor, estimates.energy.applied) == pytest.approx((1, 1), abs=0.002)


def test_with_an_offset_distance_laps_end_at_the_trigger(play):
    run = play("distance-offset-early-laps")
    assert [row.end_s for row in run.laps] == pytest.approx([111, 214], abs=1)


def test_a_motor_reading_that_leaps_and_sticks_calls_nobody_in(play):
    run = play("motor-temp-jump-calls-box")
    assert run.state.motor_c.estimated and min(run.calls) > 8


def test_one_stray_speed_does_not_restart_the_minimum_stop(play):
    run = play("speed-blip-restarts-min-stop", "rules.min_stop=240s")
    assert run.states[1150.7].countdown.left_s == pytest.approx(32, abs=1)


def test_soe_that_jumps_to_full_releases_nobody(play):
    run = play("soc-jumps-to-100-release")
    assert (run.released, set(run.warned)) == ([], {"soe_sensor"})
    assert run.state.countdown.left_s == pytest.approx(150, abs=5)


def test_one_wild_soe_in_a_sparse_feed_leaves_the_call(play):
    run = play("soc-spike-cancels-call")
    assert run.calls[1:3] == [161, 162], "box this lap, before and after"
    assert (run.state.stops_made, run.states[20309].soe_pct.estimated) == (0, True)


def test_a_frozen_soe_is_carried_to_a_release_on_time(play):
    run = play("soc-frozen-on-charger")
    assert run.state.soe_pct.estimated and run.released[0] == 1172.7


def test_a_pack_that_ends_at_97_is_released_and_planned_for(play):
    run = play("pack-stops-at-97")
    assert run.released[0] == 1172.7
    assert max(stint.soe_leave_pct or 0 for stint in run.plan.stints) == pytest.approx(97)


def test_a_charge_that_never_starts_is_an_alarm_within_45_s(play):
    assert play("charge-never-starts").warned["charge_stalled"][0] <= 942.7 + 45


def test_a_clock_that_steps_an_hour_is_ignored(play):
    run = play("clock-steps-1h")
    assert (run.plan.total_laps, set(run.warned)) == (171, {"clock_stepped"})
