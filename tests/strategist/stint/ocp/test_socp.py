"""The cone program's stints, against the nonlinear program and the forward simulation."""

from dataclasses import replace

import numpy as np
import pytest

from strategist.model.errors import InfeasibleError
from strategist.model.units import KPH, KWH
from strategist.stint.ocp import nlp, socp
from strategist.stint.ocp.verify import drift
from tests.support.roads import club, easy, grip_used

CROSS_TERMS = (
    "motor.loss.force_w_per_n=0.3",
    "motor.loss.speed_w_per_mps=-3",
    "motor.loss.speed_force_w_per_w=0.01",
)
CASES = {
    "energy": ("energy", (), {"end_energy": 21.5 * KWH}),
    "all-wheel drive": ("energy", ("drive=all", *CROSS_TERMS), {"end_energy": 21.2 * KWH}),
    "motor": ("motor temperature", ("motor.cooling_w_per_k=12",), {"start_motor_c": 148}),
    "battery": (
        "battery temperature",
        ("battery.cooling_w_per_k=10",),
        {"start_battery_c": 54, "end_battery_c": 54, "start_speed": 25.0},
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    limit, overrides, changes = CASES[request.param]
    race = club(*overrides)
    return limit, race, socp.solve_stint(race, easy(race, 2, **changes))


def test_the_nonlinear_program_finds_the_same_time(case):
    limit, race, stint = case
    assert stint.limited_by == [limit]
    reference = nlp.solve_stint(race, stint.boundary)
    assert stint.time_s == pytest.approx(reference.time_s, rel=5e-4)


def test_the_lethargy_has_no_slack_and_every_limit_holds(case):
    _, race, stint = case
    trajectory, motor, boundary = stint.trajectory, race.car.motor, stint.boundary
    assert abs(stint.slack_s) < 0.02
    assert stint.energy[-1] > boundary.end_energy - 0.003 * KWH
    assert stint.motor_c.max() < motor.limit_c + 0.02
    assert stint.battery_c[-1] < boundary.end_battery_c + 0.01
    assert trajectory.motor_power.max() < 1.001e3 * motor.power_kw
    assert (
        max(grip_used(trajectory.forces.front).max(), grip_used(trajectory.forces.rear).max())
        < 1.001
    )


def test_the_forward_simulation_of_its_inputs_gives_its_states(case):
    _, race, stint = case
    error = drift(race, stint)
    assert error.energy_share < 0.005
    assert max(error.motor_k, error.battery_k) < 0.1


def test_the_forward_simulation_notices_inputs_that_do_not_give_the_speeds():
    race = club()
    stint = socp.solve_stint(race, easy(race))
    harder = replace(stint.trajectory, brake_force=stint.trajectory.brake_force + 100)
    assert drift(race, replace(stint, trajectory=harder)).time_s > 1


def test_the_car_starts_and_ends_at_rest_and_keeps_the_pit_limit():
    race = club()
    trajectory = socp.solve_stint(race, easy(race, 2), step=10).trajectory
    distance, speed = trajectory.grid.distance, trajectory.speed
    in_lane = (distance <= race.pit.after_box_m) | (distance >= 2800 - race.pit.before_box_m)
    assert speed[[0, -1]] == pytest.approx(race.car.min_speed_mps)
    assert speed[in_lane].max() == pytest.approx(race.pit.speed_limit_kph * KPH)
    assert np.interp(1400, distance, speed) > 2 * speed[in_lane].max()


@pytest.mark.parametrize(
    ("overrides", "changes", "cause"),
    [
        ((), {"end_energy": 21.99 * KWH}, "kWh more than it may use"),
        (("motor.cooling_w_per_k=0.5",), {"start_motor_c": 150}, "motor would pass its limit"),
        (("battery.cooling_w_per_k=5",), {"start_battery_c": 54, "end_battery_c": 30}, "too hot"),
    ],
)
def test_an_impossible_stint_names_the_limit_in_the_way(overrides, changes, cause):
    race = club(*overrides)
    with pytest.raises(InfeasibleError, match=cause):
        socp.solve_stint(race, easy(race, **changes))
