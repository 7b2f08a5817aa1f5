import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from replay.sim.car import charge, drive, motor_demand
from replay.sim.driver import SpeedProfile, follow_profile, resample_profile
from replay.sim.grip import GripModel
from strategist.files.race_file import with_overrides
from strategist.model import physics
from strategist.model.charging import ChargeCurve
from strategist.model.race import Race
from strategist.model.state import PowertrainState
from strategist.model.track import Track
from strategist.model.units import GRAVITY, KWH
from tests.replay.scripted import lap_near


def circle(race, radius):
    distance = np.linspace(0, 2 * math.pi * radius, 101)
    flat = np.zeros_like(distance)
    return GripModel(
        Race(race.car, Track("circle", distance, flat + 1 / radius, flat, flat)), distance
    )


def follow(race, library, kind, price):
    grip, speed = GripModel(race, library.distance), library.speed[kind, price]
    power = library.motor_work[kind, price] / library.time[kind, price]
    ceiling = grip.ceiling(bool(kind & 1), bool(kind & 2))
    start = min(speed[0], math.sqrt(ceiling[0]))
    profile = resample_profile(grip, library.distance, speed, power)
    return follow_profile(grip, profile, ceiling, 0, start, math.inf)


def test_without_wings_a_circle_is_driven_at_the_speed_of_its_grip(race):
    bare = with_overrides(race, ["car.downforce_area_m2=0", "car.drag_area_m2=0.05"])
    grip = circle(bare, 80)
    ceiling = grip.ceiling(False, False)
    demand = follow_profile(
        grip, SpeedProfile(ceiling, np.full(100, np.inf)), ceiling, 0, 20.0, math.inf
    )
    assert demand.speed[-1] == pytest.approx(
        math.sqrt(race.car.grip_lateral * GRAVITY * 80), rel=0.01
    )


def test_on_a_straight_the_car_ends_at_the_speed_that_its_power_holds(race):
    grip = circle(race, 2000)
    top = math.sqrt(grip.reachable(0, np.r_[900.0, np.full(100, 1e5)])[-1])
    assert physics.road_load(race.car, top) * top == pytest.approx(0.97 * 450e3, rel=0.01)


def test_energy_and_heat_agree_with_an_ode_solver(race):
    car, grip, start = race.car, circle(race, 2000), PowertrainState(50 * KWH, 70.0, 30.0)
    trajectory = drive(
        car, motor_demand(grip, 0, np.full(101, 60.0**2), np.full(100, np.inf)), 0.0, start
    )
    force = physics.road_load(car, 60.0) / 0.97
    power, loss = physics.terminal_power(car, 60.0, force), physics.motor_loss(car.motor, 60, force)

    def warming(part, celsius, heat):
        return (heat - part.cooling_w_per_k * (celsius - part.coolant_c)) / part.heat_capacity

    def rates(_, state):
        energy, motor_c, battery_c = state
        short_circuit = physics.short_circuit_power(car.battery, energy, battery_c)
        internal = physics.internal_power(car.battery, power, short_circuit)
        motor = warming(car.motor, motor_c, loss)
        return -internal, motor, warming(car.battery, battery_c, internal - power)

    exact = solve_ivp(rates, (0, trajectory.time[-1]), [50 * KWH, 70, 30], rtol=1e-9).y[:, -1]
    assert [
        trajectory.energy[-1],
        trajectory.motor_c[-1],
        trajectory.battery_c[-1],
    ] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("kind", range(4))
@pytest.mark.parametrize("seconds", [97, 104, 120])
def test_the_modelled_car_drives_the_optimisers_laps_as_the_optimiser_says(
    race, library, kind, seconds
):
    price = lap_near(library, seconds)
    demand = follow(race, library, kind, price)
    assert demand.duration.sum() == pytest.approx(library.time[kind, price].sum(), rel=0.002)
    energy, heat = library.terminal_energy[kind, price], library.motor_heat[kind, price]
    assert demand.terminal_power @ demand.duration == pytest.approx(energy.sum(), rel=0.01)
    assert demand.motor_loss @ demand.duration == pytest.approx(heat.sum(), rel=0.01)


def test_more_drag_costs_the_work_done_against_it(race, library):
    price = lap_near(library, 110)
    modelled = follow(race, library, 0, price)
    more = with_overrides(race, [f"car.drag_area_m2={1.1 * race.car.drag_area_m2}"])
    draggy = follow(more, library, 0, price)
    work = 0.1 * np.trapezoid(physics.drag(race.car, modelled.speed), library.distance)
    extra = draggy.terminal_power @ draggy.duration - modelled.terminal_power @ modelled.duration
    assert extra == pytest.approx(work, rel=0.15)


@pytest.mark.parametrize("weaker", ["car.grip_lateral=1.2", "car.motor.force_kn=3"])
def test_a_weaker_car_cannot_keep_to_the_speed_profile(race, library, weaker):
    price = lap_near(library, 100)
    demand = follow(with_overrides(race, [weaker]), library, 0, price)
    assert demand.duration.sum() > library.time[0, price].sum() + 2


@pytest.mark.parametrize("battery_c", [25.0, 50.0, 64.0])
def test_a_charge_step_by_step_takes_as_long_as_the_closed_form(race, battery_c):
    car, full = race.car, race.car.battery.capacity
    powertrain, elapsed = PowertrainState(8 * KWH, 150.0, battery_c), 0.0
    while powertrain.energy < full:
        step_s, _, powertrain = charge(car, powertrain, 600, full, 5.0)
        elapsed += step_s
    curve = ChargeCurve(car, 600)
    assert elapsed == pytest.approx(curve.time(8 * KWH, full, battery_c), rel=0.015)
    assert powertrain.battery_c <= car.charge_limit_c + 0.01
