"""The car's second-order cone constraints: the paper's Problem 1 without its slow states.

`socp.py` adds those: the stored energy and the two temperatures. The paper relaxes each loss to an
inequality, and lethargy to dt/ds ≥ 1/v. That is exact while the cost gains nothing from the slack.
Under a thermal limit it does gain: slack in the lethargy gives extra cooling time, and slack in a
loss keeps regenerated power out of the battery. So given a `reference` trajectory, each such term
is linearised about it. The tangents are conservative, reward no slack, and are exact once the
trajectory has converged.

Speeds are divided by a typical speed, and forces by the car's weight.
"""

import warnings
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from strategist.model.car import Car
from strategist.model.errors import InfeasibleError, SolverError
from strategist.model.units import GRAVITY
from strategist.stint.ocp.chassis import balance
from strategist.stint.ocp.grid import Grid, mean
from strategist.stint.ocp.trajectory import Trajectory

Expression = Any

# Iterative refinement takes a third of QOCO's time here and changes no digit that is shown.
_SOLVERS: dict[str, dict[str, float]] = {
    "QOCO": {"abstol": 1e-6, "reltol": 1e-6, "max_ir_iters": 0, "max_iters": 100},
    "CLARABEL": {},
}


class CarConstraints:
    """Variables and constraints of chassis, motor, inverter and battery.

    Each force is an energy per metre: a power times the lethargy. In the paper's symbols,
    `motor_heat` is F_m,l, `internal_force` is F_i, and `battery_heat` is F_i − F_b.
    """

    def __init__(self, car: Car, grid: Grid, reference: Trajectory | None) -> None:
        self._car, self._grid, self._reference = car, grid, reference
        self.force_unit = car.mass_kg * GRAVITY
        self.speed_unit = float(np.mean(grid.flat_out))
        self.power_unit = self.force_unit * self.speed_unit
        self.constraints: list[Expression] = []
        self._kinematics()
        self._chassis()
        self._motor()
        self._inverter()

    def battery(self, short_circuit_force: Expression, typical_power: float) -> None:
        """Adds the battery's loss, F_loss·F_sc ≥ F_i², with F_sc in units of `typical_power`."""
        battery, outward = self._car.battery, self._terminal_force
        inward, magnitude, squared = (self._variable() for _ in range(3))
        ohmic = self.power_unit / typical_power * squared
        self.battery_heat = ohmic + battery.charge_loss_share * inward
        self.internal_force = outward + self.battery_heat
        self.constraints += [
            inward >= 0,
            inward >= -self._terminal_force_lower(),
            magnitude >= self.internal_force,
            magnitude >= inward - self.battery_heat,
            _rotated_cone(squared, short_circuit_force, magnitude),
        ]

    def seconds(self) -> Expression:
        return self._grid.step @ self.lethargy / self.speed_unit

    def joules(self, force: Expression) -> Expression:
        return self._grid.step @ force * self.force_unit

    def problem(self, seconds: Expression) -> Expression:
        """The problem of minimising a cost in `seconds`."""
        # A cost of about one for each interval keeps the multipliers near one too.
        scale = self.speed_unit / np.mean(self._grid.step)
        return cp.Problem(cp.Minimize(seconds * scale), self.constraints)

    def solve(self, problem: Expression) -> Trajectory:
        _solve(problem)
        speed = self.speed_unit * np.sqrt(np.maximum(self.kinetic.value, 0))
        speed = np.clip(speed, self._car.min_speed_mps, self._grid.speed_limit)
        inputs = (self.force_unit * force.value for force in self._inputs)
        return Trajectory(self._car, self._grid, speed, *inputs)

    def _kinematics(self) -> None:
        """The kinetic energy and lethargy relaxations, E_kin ≥ ½·m·v² and dt/ds ≥ 1/v."""
        grid, unit = self._grid, self.speed_unit
        self.kinetic, speed = (cp.Variable(len(grid.distance)) for _ in range(2))
        self.lethargy, self._speed = self._variable(), mean(speed)
        # Speed limits that no car reaches would only cost the solver accuracy.
        limited = np.flatnonzero(grid.speed_limit < 1.5 * grid.flat_out)
        typical = grid.flat_out / unit
        self.constraints += [
            _rotated_cone(cp.multiply(1 / typical, self.kinetic), typical, speed),
            _rotated_cone(self.lethargy, self._speed, np.ones(len(grid.step))),
            self.kinetic[limited] <= (grid.speed_limit[limited] / unit) ** 2,
            self.kinetic >= (0.99 * self._car.min_speed_mps / unit) ** 2,
        ]
        self.lethargy_lower, self._speed_upper = self.lethargy, self._speed
        if self._reference is not None:
            # The tangent of v = √E_kin lies above it, and the tangent of 1/v below it.
            at = self._reference.speed / unit
            self._speed_upper = mean(cp.multiply(0.5 / at, self.kinetic) + at / 2)
            self.lethargy_lower = 2 / mean(at) - cp.multiply(mean(at) ** -2, self._speed_upper)

    def _chassis(self) -> None:
        """The final drive, the longitudinal force balance, and each axle's friction ellipse."""
        car, grid = self._car, self._grid
        self._traction, self._regeneration, brake = (self._variable() for _ in range(3))
        efficiency = car.motor.final_drive_efficiency
        wheel = efficiency * self._traction - self._regeneration / efficiency
        front = self._variable() if car.drive == "all" else cp.Constant(0 * grid.step)
        self._inputs = wheel, brake, front
        speed_squared = self.speed_unit**2 * self.kinetic
        newtons = (self.force_unit * force for force in self._inputs)
        forces = balance(car, grid.road, mean(speed_squared), *newtons, times=cp.multiply)  # type: ignore[misc]
        gained = cp.multiply(car.mass_kg / 2 / grid.step, cp.diff(speed_squared))
        self.constraints += [
            (gained - forces.net_force) / self.force_unit == 0,
            brake >= 0,
            *(cp.SOC(axle.z, cp.vstack([axle.x, axle.y])) for axle in (forces.front, forces.rear)),
        ]

    def _motor(self) -> None:
        """The electric machine's torque and power limits, and its loss yᵀQy/v with y = (1, v, F).

        Traction and regeneration are squared apart. That is the same loss while one of them is
        zero, and penalises using both at once, which would act as a brake that the car lacks.
        """
        motor, traction, regeneration = self._car.motor, self._traction, self._regeneration
        for force, max_force, max_power in (
            (traction, 1e3 * motor.force_kn, 1e3 * motor.power_kw),
            (regeneration, motor.regen_force, motor.regen_power),
        ):
            self.constraints += [
                force >= 0,
                force <= max(max_force / self.force_unit, 1e-6),
                force <= max(max_power / self.power_unit, 1e-6) * self.lethargy_lower,
            ]
        units = np.array([1, self.speed_unit, self.force_unit])
        q = motor.loss.matrix * np.outer(units, units) / self.power_unit
        offset = q[0, 2] / q[2, 2]
        constant = q[0, 0] - 2 * q[2, 2] * offset**2
        squared = self._variable()
        roots = traction + offset, regeneration - offset
        self.constraints.append(_rotated_cone(squared, self._speed, *roots))
        self.motor_heat = (
            constant * (self.lethargy if constant >= 0 else self.lethargy_lower)
            + q[1, 1] * self._speed_upper
            + q[2, 2] * squared
            + 2 * (q[0, 1] + q[1, 2] * (traction - regeneration))
        )

    def _inverter(self) -> None:
        """The inverter's loss, (F_dc − F_ac)·dt/ds ≥ α·F_ac², and the auxiliary power."""
        ac, squared = self._variable(), self._variable()
        self.constraints += [
            ac == self._traction - self._regeneration + self.motor_heat,
            _rotated_cone(squared, self.lethargy_lower, ac),
        ]
        loss = max(self._car.motor.inverter_loss_per_w * self.power_unit, 1e-4) * squared
        auxiliary = 1e3 * self._car.auxiliary_kw / self.power_unit * self.lethargy
        self._terminal_force = ac + loss + auxiliary

    def _terminal_force_lower(self) -> Expression:
        """The terminal force's tangent in regeneration, which slack in a loss cannot raise."""
        if self._reference is None:
            return self._terminal_force
        at = replace(self._reference, wheel_force=np.minimum(self._reference.wheel_force, 0))
        harder = replace(at, wheel_force=at.wheel_force - 1.0)
        slope = (at.terminal_power - harder.terminal_power) / at.mean_speed
        intercept = at.terminal_power / at.mean_speed - slope * at.wheel_force
        return cp.multiply(slope, self._inputs[0]) + intercept / self.force_unit

    def _variable(self) -> Expression:
        return cp.Variable(len(self._grid.step))


def _rotated_cone(a: Expression, b: Expression, *roots: Expression) -> Expression:
    """The constraint a·b ≥ Σ root², element by element."""
    return cp.SOC(a + b, cp.vstack([a - b, *(2 * root for root in roots)]))


def _solve(problem: Expression) -> None:
    """Solves with QOCO, which is the faster, or with Clarabel where QOCO fails or is absent."""
    outcomes = []
    for solver, settings in _SOLVERS.items():
        try:
            with warnings.catch_warnings():
                # The status says the same, and is acted on below.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=solver, **settings)
        except cp.SolverError:
            outcomes.append("failed" if solver in cp.installed_solvers() else "not installed")
            continue
        if problem.status == cp.OPTIMAL:
            return
        outcomes.append(problem.status)
    if outcomes[-1] in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError(
            "the car cannot get round this track at any speed; check motor.force_kn and the grip "
            "against the track's slope and banking, and brake_front_share"
        )
    if outcomes[-1] != cp.OPTIMAL_INACCURATE:
        raise SolverError(
            f"the cone solvers gave up (QOCO: {outcomes[0]}, Clarabel: {outcomes[1]}); "
            "check the car file for a value in the wrong unit"
        )
