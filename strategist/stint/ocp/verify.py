"""Checks a solution by forward simulation: how far its states drift from the continuous model's.

Only the wheel force, the brake force and the battery's cooling are taken from the stint. Speed,
time, energy and both temperatures are integrated from the start by RK4, in CasADi, on a finer grid.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from strategist.model import physics
from strategist.model.car import Car
from strategist.model.race import Race
from strategist.stint.ocp.chassis import balance
from strategist.stint.ocp.grid import mean, road_at
from strategist.stint.ocp.nlp import numpy_on_symbols
from strategist.stint.ocp.problem import OcpSolution

_SUBSTEPS = 8


@dataclass(frozen=True)
class Drift:
    """The largest differences along the stint between the simulation and the solution."""

    energy_share: float
    """A share of the energy that the stint uses."""
    motor_k: float
    battery_k: float
    time_s: float


def drift(race: Race, stint: OcpSolution) -> Drift:
    car, trajectory, grid = race.car, stint.trajectory, stint.trajectory.grid
    nodes = np.arange(len(grid.distance))
    distance = np.interp(np.arange(0, nodes[-1] + 1e-9, 1 / _SUBSTEPS), nodes, grid.distance)
    road = road_at(race, mean(distance))
    wheel, brake, cooling = (
        np.repeat(held, _SUBSTEPS)
        for held in (trajectory.wheel_force, trajectory.brake_force, stint.battery_cooling)
    )
    at_rest, moving = (balance(car, road, v2, wheel, brake, 0.0).net_force for v2 in (0.0, 1.0))
    inputs = np.array([np.diff(distance), at_rest, moving - at_rest, wheel, cooling])

    states = trajectory.speed**2, stint.energy, stint.motor_c, stint.battery_c, stint.elapsed
    solved = np.array(states)
    with numpy_on_symbols():
        step = _runge_kutta_step(car)
    simulated = step.mapaccum(len(wheel))(solved[:, 0], inputs).full()
    max_error = np.abs(simulated[:, _SUBSTEPS - 1 :: _SUBSTEPS] - solved[:, 1:]).max(axis=1)
    _, energy, motor_k, battery_k, time_s = max_error.tolist()
    return Drift(energy / float(stint.energy[0] - stint.energy[-1]), motor_k, battery_k, time_s)


def _runge_kutta_step(car: Car) -> ca.Function:
    state, inputs = ca.SX.sym("state", 5), ca.SX.sym("inputs", 5)
    step, force_at_rest, force_per_speed_squared, wheel, cooling = ca.vertsplit(inputs)
    motor, battery = car.motor, car.battery

    def per_metre(state: ca.SX) -> ca.SX:
        speed_squared, energy, motor_c, battery_c, _ = ca.vertsplit(state)
        speed = ca.sqrt(ca.fmax(speed_squared, car.min_speed_mps**2))
        force = ca.fmax(wheel / motor.final_drive_efficiency, wheel * motor.final_drive_efficiency)
        terminal = physics.terminal_power(car, speed, force)
        short_circuit = physics.short_circuit_power(battery, energy, battery_c)
        internal = physics.internal_power(battery, terminal, short_circuit)
        motor_cooling = motor.cooling_w_per_k * (motor_c - motor.coolant_c)
        battery_cooling = cooling * battery.cooling_w_per_k * (battery_c - battery.coolant_c)
        return ca.vertcat(
            2 * (force_at_rest + force_per_speed_squared * speed_squared) / car.mass_kg,
            -internal / speed,
            (physics.motor_loss(motor, speed, force) - motor_cooling) / motor.heat_capacity / speed,
            (internal - terminal - battery_cooling) / battery.heat_capacity / speed,
            1 / speed,
        )

    k1 = per_metre(state)
    k2 = per_metre(state + step / 2 * k1)
    k3 = per_metre(state + step / 2 * k2)
    k4 = per_metre(state + step * k3)
    return ca.Function("step", [state, inputs], [state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])
