"""Roads and stints whose answers can be worked out by hand."""

from dataclasses import replace

import numpy as np

from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.track import Track
from strategist.stint.ocp.problem import Boundary

CLUB = bundled("configs/club-race.toml")
NEVER_HOT = ("motor.cooling_w_per_k=20000", "battery.cooling_w_per_k=20000")


def club(*car_overrides):
    return read_race_file(CLUB, [f"car.{text}" for text in car_overrides]).race


def on_road(race, length, *car_overrides, radius=np.inf, banking=0.0, slope=0.0):
    """The race on a lap that is the same all the way round."""
    distance = np.linspace(0, length, int(length) + 1)
    profiles = (np.full_like(distance, value) for value in (1 / radius, slope, banking))
    race = with_overrides(race, [f"car.{text}" for text in car_overrides])
    return replace(race, track=Track("road", distance, *profiles))


def easy(race, laps=1, **changes):
    """A stint that starts full and cool, and may end empty and hot."""
    motor, battery = race.car.motor, race.car.battery
    start = battery.capacity, motor.coolant_c + 10, battery.coolant_c + 10
    return replace(Boundary(laps, *start, battery.floor, battery.limit_c), **changes)


def speed_at(stint, share):
    distance = stint.trajectory.grid.distance
    return np.interp(share * distance[-1], distance, stint.trajectory.speed)


def grip_used(axle):
    return np.hypot(axle.x, axle.y) / axle.z
