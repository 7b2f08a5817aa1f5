"""The car in the cone program, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq

from strategist.model.errors import InfeasibleError
from strategist.stint.ocp.socp import solve_stint
from tests.support.roads import NEVER_HOT, club, easy, grip_used, on_road, speed_at

G = 9.81
SLIPPERY = ("drag_area_m2=0.05", "rolling_resistance=0", "pressure_behind_cog_m=0", *NEVER_HOT)


def resistance(car, speed, slope=0.0):
    pressure, weight = 0.5 * car.air_density_kg_per_m3 * speed**2, car.mass_kg * G
    load = weight * np.cos(slope) + pressure * car.downforce_area_m2
    return pressure * car.drag_area_m2 + car.rolling_resistance * load + weight * np.sin(slope)


@pytest.mark.parametrize("slope", [0.0, 0.06])
def test_top_speed_on_a_straight_is_where_power_meets_resistance(race, slope):
    race = on_road(race, 6000, *NEVER_HOT, slope=slope)
    power = 1e3 * race.car.motor.power_kw * race.car.motor.final_drive_efficiency
    top = brentq(lambda v: resistance(race.car, v, slope) * v - power, 10, 150)
    assert solve_stint(race, easy(race)).trajectory.speed.max() == pytest.approx(top, rel=1e-3)


@pytest.mark.parametrize(("degrees", "downforce"), [(0, 4.4), (15, 4.4), (-8, 4.4), (0, -1.5)])
def test_steady_speed_on_a_circle_takes_all_the_grip(race, degrees, downforce):
    radius, banking, wings = 60, np.radians(degrees), f"downforce_area_m2={downforce}"
    race = on_road(race, 1200, *SLIPPERY, wings, radius=radius, banking=banking)
    car, sin, cos = race.car, np.sin(banking), np.cos(banking)
    grip, aero = car.grip_lateral, car.air_density_kg_per_m3 * car.downforce_area_m2 / 2
    turn = (cos - grip * sin) / radius - grip * aero / car.mass_kg
    stint = solve_stint(race, easy(race))

    assert speed_at(stint, 0.5) == pytest.approx(np.sqrt(G * (sin + grip * cos) / turn), rel=2e-3)
    halfway = np.searchsorted(stint.trajectory.grid.distance, 600)
    for axle in (stint.trajectory.forces.front, stint.trajectory.forces.rear):
        assert grip_used(axle)[halfway] == pytest.approx(1, abs=5e-3)


def test_a_motor_at_its_limit_cruises_where_its_loss_equals_its_cooling(race):
    race = on_road(race, 20_000, "motor.cooling_w_per_k=25", "motor.heat_capacity_kj_per_k=1")
    car, motor = race.car, race.car.motor

    def surplus(speed):
        force = resistance(car, speed) / motor.final_drive_efficiency
        loss = motor.loss.constant_w + motor.loss.speed2_w_per_mps2 * speed**2
        return loss + motor.loss.force2_w_per_n2 * force**2 - 25 * (motor.limit_c - motor.coolant_c)

    stint = solve_stint(race, easy(race, start_motor_c=motor.limit_c))
    assert speed_at(stint, 0.5) == pytest.approx(brentq(surplus, 5, 100), rel=2e-3)
    assert stint.limited_by == ["motor temperature"]


def test_temperatures_settle_where_cooling_carries_off_the_heat(race):
    light = ("motor.heat_capacity_kj_per_k=2", "motor.cooling_w_per_k=200", "motor.power_kw=100")
    race = on_road(race, 15_000, *light)
    stint, motor = solve_stint(race, easy(race)), race.car.motor
    speed = speed_at(stint, 0.7)
    heat = motor.loss.constant_w + motor.loss.speed2_w_per_mps2 * speed**2
    heat += motor.loss.force2_w_per_n2 * (100e3 / speed) ** 2
    settled_c = np.interp(10_500, stint.trajectory.grid.distance, stint.motor_c)
    assert settled_c == pytest.approx(motor.coolant_c + heat / 200, abs=0.05)


@pytest.mark.parametrize("drive", ["rear", "front", "all"])
def test_a_launch_is_limited_by_the_load_on_the_driven_axles(race, drive):
    strong = ("motor.force_kn=40", "motor.power_kw=1000", "battery.short_circuit_full_kw=50000")
    race = on_road(race, 600, *SLIPPERY, *strong, "downforce_area_m2=0", f"drive={drive}")
    car, grip = race.car, race.car.grip_longitudinal
    wheelbase = car.cog_to_front_m + car.cog_to_rear_m
    share = {
        "rear": car.cog_to_front_m / (wheelbase - grip * car.cog_height_m),
        "front": car.cog_to_rear_m / (wheelbase + grip * car.cog_height_m),
        "all": 1.0,
    }[drive]
    launch = solve_stint(race, easy(race)).trajectory
    assert np.diff(launch.speed)[0] / launch.time[0] == pytest.approx(grip * G * share, rel=2e-3)


def test_regeneration_keeps_to_its_own_limits():
    race = club("motor.regen_power_kw=20", "motor.regen_force_kn=1")
    trajectory = solve_stint(
        race, easy(race, end_energy=0.985 * race.car.battery.capacity)
    ).trajectory
    assert trajectory.motor_power.min() == pytest.approx(-20e3, rel=5e-3)
    assert trajectory.motor_force.min() == pytest.approx(-1e3, rel=1e-3)
    assert trajectory.motor_power.max() > 60e3


def test_a_car_without_regeneration_stops_on_its_brakes():
    race = club("motor.regen_power_kw=0")
    trajectory = solve_stint(
        race, easy(race, end_energy=0.985 * race.car.battery.capacity)
    ).trajectory
    assert trajectory.motor_power.min() > -10
    assert trajectory.brake_force[-1] > 0.3 * race.car.mass_kg * G


def test_a_car_without_regeneration_keeps_to_its_power():
    race = club("motor.regen_power_kw=0")
    trajectory = solve_stint(race, easy(race)).trajectory
    assert trajectory.motor_power.max() == pytest.approx(1e3 * race.car.motor.power_kw, rel=1e-3)


def test_a_hill_that_the_car_cannot_climb_is_refused(race):
    race = on_road(race, 1000, "motor.force_kn=0.5", slope=0.1)
    with pytest.raises(InfeasibleError, match="cannot get round"):
        solve_stint(race, easy(race))
