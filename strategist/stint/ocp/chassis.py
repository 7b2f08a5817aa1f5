"""The single-track car's force and moment balances, which are linear in v² and the inputs.

These are the equations of the paper's section "Objective and Longitudinal Dynamics". They take
NumPy arrays, CasADi symbols or affine vectors, so that every solver uses the same model.
"""

from dataclasses import dataclass

import numpy as np

from strategist.model import physics
from strategist.model.car import Car
from strategist.model.physics import Quantity
from strategist.model.units import GRAVITY
from strategist.stint.ocp.point_mass import RoadGeometry


@dataclass(frozen=True, eq=False)
class Axle:
    """Tyre forces as shares of the car's weight; x and y are also divided by their grip.

    The friction ellipse is then x² + y² ≤ z².
    """

    x: Quantity
    y: Quantity
    z: Quantity


@dataclass(frozen=True, eq=False)
class Balance:
    """The net longitudinal force, which is dE_kin/ds, and each axle's tyre forces."""

    net_force: Quantity
    front: Axle
    rear: Axle


def balance(
    car: Car,
    road: RoadGeometry,
    speed_squared: Quantity,
    wheel_force: Quantity,
    brake_force: Quantity,
    front_drive: Quantity,
) -> Balance:
    """The forces on each interval.

    `front_drive` is the part of `wheel_force` on the front axle; only all-wheel drive chooses it.
    """
    weight, wheelbase = car.mass_kg * GRAVITY, car.cog_to_front_m + car.cog_to_rear_m
    turn, slope, banking = car.mass_kg * np.abs(road.curvature), road.slope, road.banking
    drag = physics.drag(car, 1.0) * speed_squared
    downforce = physics.downforce(car, 1.0) * speed_squared

    # The lateral, vertical and longitudinal force balances, over both axles.
    lateral = speed_squared * (turn * np.cos(banking)) - weight * np.sin(banking)
    speed_load = speed_squared * (turn * np.sin(banking) + physics.downforce(car, 1.0))
    vertical = speed_load + weight * np.cos(slope) * np.cos(banking)
    longitudinal = wheel_force - brake_force - car.rolling_resistance * vertical
    pitch_moment = (
        (longitudinal - drag) * car.cog_height_m
        + drag * car.pressure_height_m
        + downforce * car.pressure_behind_cog_m
    )

    front_load = (vertical * car.cog_to_rear_m - pitch_moment) / wheelbase  # pitch equilibrium
    front_lateral = lateral * (car.cog_to_rear_m / wheelbase)  # yaw moment equilibrium
    front_longitudinal = (
        {"rear": 0.0, "front": wheel_force, "all": front_drive}[car.drive]
        - car.brake_front_share * brake_force
        - car.rolling_resistance * front_load
    )

    def axle(x: Quantity, y: Quantity, z: Quantity) -> Axle:
        grip_x, grip_y = car.grip_longitudinal * weight, car.grip_lateral * weight
        return Axle(x / grip_x, y / grip_y, z / weight)

    front = axle(front_longitudinal, front_lateral, front_load)
    rear = axle(longitudinal - front_longitudinal, lateral - front_lateral, vertical - front_load)
    return Balance(longitudinal - drag - weight * np.sin(slope), front, rear)
