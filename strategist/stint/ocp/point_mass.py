"""The point-mass speed profile, which places the grid's nodes and scales the solvers."""

import math
from typing import NamedTuple

import numpy as np

from strategist.model import physics
from strategist.model.car import Car
from strategist.model.units import GRAVITY, Array

_MAX_SPEED = 150.0
# A fixed brake balance leaves one axle short of its grip.
_BRAKING_SHARE = 0.92


class RoadGeometry(NamedTuple):
    curvature: Array
    slope: Array
    banking: Array


def cornering_speed(car: Car, road: RoadGeometry) -> Array:
    """The speed at which the turn takes all the lateral grip: F_y = μ·F_z."""
    grip, turn, banking = car.grip_lateral, np.abs(road.curvature), road.banking
    aero = physics.downforce(car, 1.0) / car.mass_kg
    held = GRAVITY * np.maximum(np.sin(banking) + grip * np.cos(road.slope) * np.cos(banking), 1e-3)
    needed = turn * (np.cos(banking) - grip * np.sin(banking)) - grip * aero
    return np.sqrt(held / np.maximum(needed, held / _MAX_SPEED**2))


def flat_out(car: Car, distance: Array, road: RoadGeometry, limit: Array) -> Array:
    """A forward pass at full throttle under the speed `limit`, then a backward pass braking."""
    motor, driven_share = car.motor, _driven_share(car)
    aero = physics.downforce(car, 1.0) / car.mass_kg
    drag = physics.drag(car, 1.0) / car.mass_kg + car.rolling_resistance * aero
    pull = 1e3 * motor.force_kn * motor.final_drive_efficiency / car.mass_kg
    power = 1e3 * motor.power_kw * motor.final_drive_efficiency / car.mass_kg
    turn = (np.abs(road.curvature) * np.cos(road.banking) / car.grip_lateral).tolist()
    lean = (GRAVITY * np.sin(road.banking) / car.grip_lateral).tolist()
    hill = (GRAVITY * (np.sin(road.slope) + car.rolling_resistance)).tolist()
    squared, steps = (limit**2).tolist(), np.diff(distance).tolist()
    slowest, grip_x = car.min_speed_mps**2, car.grip_longitudinal

    def grip(i: int) -> float:
        spare = (GRAVITY + aero * squared[i]) ** 2 - (turn[i] * squared[i] - lean[i]) ** 2
        return grip_x * math.sqrt(spare) if spare > 0 else 0.0

    for i, step in enumerate(steps):
        thrust = min(pull, power / math.sqrt(squared[i]), driven_share * grip(i))
        reached = squared[i] + 2 * step * (thrust - drag * squared[i] - hill[i])
        squared[i + 1] = max(slowest, min(squared[i + 1], reached))
    for i in range(len(steps), 0, -1):
        slowing = _BRAKING_SHARE * grip(i) + drag * squared[i] + hill[i]
        squared[i - 1] = max(slowest, min(squared[i - 1], squared[i] + 2 * steps[i - 1] * slowing))
    return np.sqrt(squared)


def _driven_share(car: Car) -> float:
    """The share of the car's weight on the driven wheels at the limit of traction."""
    wheelbase = car.cog_to_front_m + car.cog_to_rear_m
    transfer = car.grip_longitudinal * car.cog_height_m / wheelbase
    return {
        "rear": min(1.0, car.cog_to_front_m / wheelbase / max(1 - transfer, 0.1)),
        "front": car.cog_to_rear_m / wheelbase / (1 + transfer),
        "all": 1.0,
    }[car.drive]
