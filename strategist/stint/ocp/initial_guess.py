"""Initial guesses: the NLP's starting point, and the cone program's linearisation point."""

from dataclasses import dataclass

import numpy as np

from strategist.model import physics
from strategist.model.car import Car
from strategist.model.units import Array
from strategist.stint.ocp.grid import Grid
from strategist.stint.ocp.problem import Boundary, OcpSolution
from strategist.stint.ocp.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class InitialGuess:
    trajectory: Trajectory
    energy: Array
    motor_c: Array
    battery_c: Array

    def resampled(self, grid: Grid) -> "InitialGuess":
        old, states = self.trajectory.grid.distance, (self.energy, self.motor_c, self.battery_c)
        new_states = (np.interp(grid.distance, old, state) for state in states)
        return InitialGuess(self.trajectory.resampled(grid), *new_states)


def first_guess(car: Car, grid: Grid, boundary: Boundary) -> InitialGuess:
    """Somewhat under flat out, and no faster than the energy allows on a straight road."""
    speeds = np.geomspace(5, 150, 200)
    per_metre = physics.terminal_power(car, speeds, physics.road_load(car, speeds)) / speeds
    budget = (boundary.start_energy - boundary.end_energy) / grid.distance[-1]
    cruise = speeds[per_metre <= max(budget, per_metre.min())].max()
    speed = np.maximum(np.minimum(0.85 * grid.flat_out, 1.1 * cruise), car.min_speed_mps)
    share = grid.distance / grid.distance[-1]
    return InitialGuess(
        Trajectory.from_speed(car, grid, speed),
        np.interp(share, [0, 1], [boundary.start_energy, boundary.end_energy]),
        np.interp(share, [0, 0.3], [boundary.start_motor_c, car.motor.limit_c]),
        np.interp(share, [0, 1], [boundary.start_battery_c, boundary.end_battery_c]),
    )


def cautious_guess(car: Car, grid: Grid, boundary: Boundary) -> InitialGuess:
    """A trajectory with its simulated states, slowed until they keep to the limits if they can."""
    for share in np.geomspace(0.8, 0.1, 20):
        speed = np.maximum(grid.flat_out * min(0.8, 1.5 * share), car.min_speed_mps)
        speed = np.minimum(speed, share * grid.flat_out.max())
        trajectory = Trajectory.from_speed(car, grid, speed)
        stint = OcpSolution(boundary, trajectory, np.ones_like(grid.step), 0.0)
        motor_ok = stint.motor_c[1:].max() < car.motor.limit_c
        battery_ok = stint.battery_c[-1] < boundary.end_battery_c
        if stint.energy[-1] > boundary.end_energy and motor_ok and battery_ok:
            break
    return InitialGuess(trajectory, stint.energy, stint.motor_c, stint.battery_c)
