"""The single-track car's force and moment balances, which are linear in v² and the inputs.

They take NumPy arrays, CasADi symbols or cvxpy expressions, so that every solver drives one car.
"""

import operator
from collections.abc import Callable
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
    net_force: Quantity
    """dE_kin/ds."""
    front: Axle
    rear: Axle


def balance(
    car: Car,
    road: RoadGeometry,
    speed_squared: Quantity,
    wheel_force: Quantity,
    brake_force: Quantity,
    front_drive: Quantity,
    times: Callable[[Quantity, Quantity], Quantity] = operator.mul,
) -> Balance:
    """The forces on each interval. `times` multiplies element by element.

    `front_drive` is the part of `wheel_force` on the front axle; only all-wheel drive chooses it.
    """
    weight, wheelbase = car.mass_kg * GRAVITY, car.cog_to_front_m + car.cog_to_rear_m
    turn, slope, banking = car.mass_kg * np.abs(road.curvature), road.slope, road.banking
    drag = physics.drag(car, 1.0) * speed_squared
    downforce = physics.downforce(car, 1.0) * speed_squared

    lateral = times(speed_squared, turn * np.cos(banking)) - weight * np.sin(banking)
    pressed = times(speed_squared, turn * np.sin(banking) + physics.downforce(car, 1.0))
    vertical = pressed + weight * np.cos(slope) * np.cos(banking)
    longitudinal = wheel_force - brake_force - car.rolling_resistance * vertical
    pitch_moment = (
        (longitudinal - drag) * car.cog_height_m
        + drag * car.pressure_height_m
        + downforce * car.pressure_behind_cog_m
    )

    front_load = (vertical * car.cog_to_rear_m - pitch_moment) / wheelbase
    front_lateral = lateral * (car.cog_to_rear_m / wheelbase)  # yaw moment equilibrium
    front_longitudinal = (
        {"rear": 0.0, "front": wheel_force, "all": front_drive}[car.drive]
        - car.brake_front_share * brake_force
        - car.rolling_resistance * front_load
    )

    def axle(x: Quantity, y: Quantity, z: Quantity) -> Axle:
        return Axle(
            x / (car.grip_longitudinal * weight), y / (car.grip_lateral * weight), z / weight
        )

    return Balance(
        longitudinal - drag - weight * np.sin(slope),
        axle(front_longitudinal, front_lateral, front_load),
        axle(longitudinal - front_longitudinal, lateral - front_lateral, vertical - front_load),
    )
