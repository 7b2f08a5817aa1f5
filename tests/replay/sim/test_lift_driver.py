"""The planner's power cap and lift points, driven by a car that shares no solver with it."""

import math
import statistics
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from replay.scoring.scores import Team, Trial
from replay.sim.car import drive
from replay.sim.cautions import random_cautions
from replay.sim.grip import GripModel
from replay.sim.lift_driver import LiftDriver
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.state import PowertrainState
from strategist.model.units import KPH, KWH
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.planner import Planner
from telemetry.messages.plan import LapTarget
from tests.replay.scoring.drawn_races import CARS
from tests.strategist.race.planner_inputs import END, at, plan, planner
from tests.support.examples import EXAMPLES

NOW = 7200
LAPS = {
    "flying": at(NOW, 55, 70),
    "mid-lap": at(NOW, 55, 70, lap_fraction=0.6),
    "out-lap": at(NOW, 55, 90, place="out_lap"),
    "in-lap": at(NOW, 55, 40, pit_call=56),
    "hot motor": at(NOW, 55, 70, motor_c=156),
    "hot battery": at(NOW, 55, 50, 58.8, pit_call=62),
    "saving hard": at(NOW, 55, 17, 25, pit_call=58),
    "caution": at(NOW, 55, 97, flag="fcy", flag_since_s=NOW, flag_until_s=NOW + 350),
}


@cache
def grip_of(race, library):
    return GripModel(race, library.distance, exact=True)


def driven(race, library, target, car, cap=math.inf):
    """The lap of a driver with no error, who is given the cap and the points and nothing else."""
    driver = LiftDriver(grip_of(race, library), push_std=0.0, seed=0)
    told = {"power_cap_kw": target.power_cap_kw, "lift_points": target.lift_points}
    state = PowertrainState(
        car.soe_pct / 100 * race.car.battery.capacity, car.motor_c, car.battery_c
    )
    driver.set_target(LapTarget(time_s=1, energy_kwh=1, **told), state)
    speed = KPH * target.speed_kph[0]
    out_lap, in_lap = (KPH * target.speed_kph[end] < 2 for end in (0, -1))
    if not (out_lap or in_lap):
        speed = driver.rest_of_lap(0, speed, False, False, cap, False).speed[-1]
    demand = driver.rest_of_lap(0, speed, out_lap, in_lap, cap, False)
    return demand, drive(race.car, demand, 0.0, state)


def example_lap(inputs):
    race, target = planner().race, plan(inputs).lap_target
    cap = race.flags.fcy.speed_kph * KPH if inputs.conditions.flag == "fcy" else math.inf
    return target, *driven(race, planner().library, target, inputs.car, cap)


def used_kwh(lap):
    return (lap.energy[0] - lap.energy) / KWH


@pytest.mark.parametrize("name", LAPS)
def test_the_cap_and_the_points_meet_the_laps_energy_time_and_limits(race, name):
    target, _, lap = example_lap(LAPS[name])
    assert 0.96 < used_kwh(lap)[-1] / target.energy_kwh < 1.02
    assert 0.995 < lap.time[-1] / target.time_s < 1.015
    assert lap.motor_c.max() < race.car.motor.limit_c - race.reserve.motor_k + 0.5
    assert lap.battery_c.max() < race.car.battery.limit_c - race.reserve.battery_k + 0.1
    places = np.linspace(0, race.track.length, len(target.used_kwh))
    along = np.interp(places, target.distance_m, used_kwh(lap))
    assert along == pytest.approx(target.used_kwh, abs=0.03 * target.energy_kwh)


def test_a_flat_out_lap_has_no_cap_and_no_lift(race):
    target, _, lap = example_lap(at(END - 10, 160, 80, motor_c=70))
    assert (target.power_cap_kw, target.lift_points) == (race.car.motor.power_kw, [])
    assert lap.time[-1] == pytest.approx(target.time_s, rel=0.006)


def test_the_driver_is_at_the_cap_before_a_lift_and_off_the_motor_after_it(race, library):
    target, demand, _ = example_lap(LAPS["flying"])
    grip = grip_of(race, library)
    wheels = grip.wheel_force(0, demand.speed**2) * grip.step / demand.duration
    power_kw = wheels / race.car.motor.final_drive_efficiency / 1e3
    assert power_kw.max() == pytest.approx(target.power_cap_kw, rel=0.002)
    assert demand.terminal_power.min() > -1e3 * target.power_cap_kw
    lift = max(target.lift_points, key=lambda point: point.brake_m - point.distance_m)
    start, end = grip.distance[:-1], grip.distance[1:]
    assert power_kw[end < lift.distance_m][-1] == pytest.approx(target.power_cap_kw, rel=0.002)
    coasting = power_kw[(start > lift.distance_m) & (end < lift.brake_m - 10)]
    assert len(coasting) > 3
    assert abs(coasting).max() < 1e-6


def test_a_car_that_restarts_after_a_lift_point_does_not_coast_to_a_halt(race, library):
    target, grip = plan(LAPS["flying"]).lap_target, grip_of(race, library)
    driver = LiftDriver(grip, 0.0, 0)
    driver.set_target(target, None)
    lift = max(target.lift_points, key=lambda point: point.brake_m - point.distance_m)
    node = int(grip.distance.searchsorted(lift.distance_m))
    assert driver.rest_of_lap(node, 1.0, False, False, math.inf, False).speed[1:].min() > 10


def test_a_target_from_before_the_cap_opens_and_is_driven_flat_out(race, library):
    old = '{"time_s": 103, "energy_kwh": 3, "lift_points": [{"distance_m": 9, "speed_kph": 190}]}'
    target = LapTarget.model_validate_json(old).model_copy(update={"speed_kph": [250.0]})
    _, lap = driven(race, library, target, LAPS["flying"].car)
    assert target.power_cap_kw is None
    assert lap.time[-1] == pytest.approx(library.time[0, 0].sum(), rel=0.006)


def loss_pct(race, library, trial):
    """Of the distance, or of the time in a race over laps. Neither driver may break a limit."""
    results = []
    for driver in ("trace", "lift"):
        advisor = Team(race, library).advisor()
        results.append(replace(trial, driver=driver).run(advisor.advise, advisor.state))
    trace, lift = results
    assert trace.breaches == lift.breaches == ()
    if race.event.finish == "laps":
        return 100 * (lift.finish_s / trace.finish_s - 1)
    return 100 * (1 - lift.distance_laps / trace.distance_laps)


def test_a_short_race_with_a_stop_loses_little_to_the_trace(race, library):
    short = with_overrides(race, ["race.finish=laps", "race.laps=5", "rules.min_stops=1"])
    short = with_overrides(short, ["start.soe_pct=25"])
    assert 0 < loss_pct(short, library, Trial(short)) < 0.5


@cache
def loaded(name):
    path = {**CARS, **EXAMPLES}[name]
    if not path.exists():
        pytest.skip("the four other cars are not in ../shared/cases/cars")
    race = read_race_file(path).race
    return race, load_map(race).library


@pytest.mark.validate
@pytest.mark.parametrize("name", [*CARS, *EXAMPLES])
def test_the_cap_and_the_points_meet_the_energy_of_any_car(name):
    race, library = loaded(name)
    solver, grid = Planner(race, library), CarState.on_the_grid(race)
    first = solver.plan(PlannerInput(grid), "dp")
    lap = first.forecast[first.stints[0].laps // 3]
    state = lap.end_s, lap.lap, lap.soe_pct, lap.battery_c, lap.motor_c
    for car in (grid, CarState(*state, stint_s=lap.end_s)):
        target = solver.plan(PlannerInput(car), "dp").lap_target
        _, driven_lap = driven(race, library, target, car)
        # Where heat binds first, some of the energy stays unused.
        assert 0.9 < used_kwh(driven_lap)[-1] / target.energy_kwh < 1.02
        assert driven_lap.time[-1] < 1.015 * target.time_s


@pytest.mark.validate
@pytest.mark.parametrize(
    ("name", "overrides", "cautions"),
    [
        ("example", (), False),
        ("example", (), True),
        ("club", ("race.duration=1h",), False),
        ("compulsory-stop", (), False),
        ("single-seater", (), False),
    ],
)
def test_the_lift_driver_finishes_within_half_a_per_cent_of_the_trace(name, overrides, cautions):
    race, library = loaded(name)
    race = with_overrides(race, overrides)
    flags = [random_cautions(race.event.duration, seed) * cautions for seed in range(3)]
    losses = [loss_pct(race, library, Trial(race, flags[seed], seed)) for seed in range(3)]
    assert statistics.fmean(losses) < 0.5


@pytest.mark.validate
@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("student", ()),
        ("driver-change", ()),
        ("example", ("car.motor.cooling_w_per_k=40", "race.duration=1h")),
    ],
)
def test_a_car_at_a_temperature_limit_keeps_it_and_loses_under_half_a_per_cent(name, overrides):
    race, library = loaded(name)
    race = with_overrides(race, overrides)
    losses = [loss_pct(race, library, Trial(race, seed=seed)) for seed in range(2)]
    assert statistics.fmean(losses) < 0.5
