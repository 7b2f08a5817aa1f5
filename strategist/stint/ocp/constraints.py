"""The car's second-order cone constraints: the paper's Problem 1 without its slow states.

`socp.py` adds those: the stored energy and the two temperatures. The paper relaxes each loss to an
inequality, and lethargy to dt/ds ≥ 1/v. That is exact while the cost gains nothing from the slack.
Under a thermal limit it does gain: slack in the lethargy gives extra cooling time, and slack in a
loss keeps regenerated power out of the battery. So given a `reference` trajectory, each such term
is linearised about it. The tangents are conservative, reward no slack, and are exact once the
trajectory has converged.

Speeds are divided by a typical speed, and forces by the car's weight.
"""

from dataclasses import replace

import numpy as np

from strategist.model.car import Car, Motor
from strategist.model.units import GRAVITY
from strategist.stint.ocp.chassis import balance
from strategist.stint.ocp.cone_program import AffineVector, ConeProgram
from strategist.stint.ocp.grid import Grid, mean
from strategist.stint.ocp.trajectory import Trajectory

TOLERANCE = 1e-6
"""The solver's, which leaves a stint's time within a few milliseconds of its optimum."""
# Of the limit in traction. A car without regeneration keeps this much, so that it can divide.
_MIN_REGEN_SHARE = 1e-6


class CarConstraints(ConeProgram):
    """Variables and constraints of chassis, motor, inverter and battery.

    Each force is an energy per metre: a power times the lethargy. In the paper's symbols,
    `motor_heat` is F_m,l, `internal_force` is F_i, and `battery_heat` is F_i − F_b.
    """

    def __init__(self, car: Car, grid: Grid, reference: Trajectory | None) -> None:
        super().__init__()
        self._car, self._grid, self._reference = car, grid, reference
        self.force_unit = car.mass_kg * GRAVITY
        self.speed_unit = float(np.mean(grid.flat_out))
        self.power_unit = self.force_unit * self.speed_unit
        self._kinematics()
        self._chassis()
        self._motor()
        self._inverter()

    def battery(self, short_circuit_force: AffineVector, typical_power: float) -> None:
        """Adds the battery's loss, F_loss·F_sc ≥ F_i², with F_sc in units of `typical_power`.

        F_i is split into what the cells give and what they store, which are squared apart. While
        they store, loss = ohmic + α_ch·(stored + loss), which is solved here for the loss.
        """
        share = self._car.battery.charge_loss_share
        stored, squared = self._on_intervals(), self._on_intervals()
        ohmic = self.power_unit / typical_power * squared
        self.battery_heat = ohmic + share / (1 - share) * stored
        self.internal_force = self._terminal_force + self.battery_heat
        self.nonnegative(stored, stored + self._terminal_force_lower() + self.battery_heat)
        roots = self.internal_force + stored, stored / np.sqrt(1 - share)
        self.rotated_cone(squared, short_circuit_force, *roots)

    def seconds(self) -> AffineVector:
        return (self._grid.step * self.lethargy).sum() / self.speed_unit

    def joules(self, force: AffineVector) -> AffineVector:
        return (self._grid.step * force).sum() * self.force_unit

    def solve(self, seconds: AffineVector, tolerance: float = TOLERANCE) -> Trajectory:
        """Minimises a cost in `seconds`."""
        # A cost of about one for each interval keeps the multipliers near one too.
        self.minimise(seconds * (self.speed_unit / float(np.mean(self._grid.step))), tolerance)
        speed = self.speed_unit * np.sqrt(np.maximum(self.value(self.kinetic), 0))
        speed = np.clip(speed, self._car.min_speed_mps, self._grid.speed_limit)
        inputs = (self.force_unit * self.value(force) for force in self._inputs)
        return Trajectory(self._car, self._grid, speed, *inputs)

    def _kinematics(self) -> None:
        """The kinetic energy and lethargy relaxations, E_kin ≥ ½·m·v² and dt/ds ≥ 1/v."""
        grid, unit = self._grid, self.speed_unit
        self.kinetic, speed = (self.variable(len(grid.distance)) for _ in range(2))
        self.lethargy, self._speed = self._on_intervals(), mean(speed)
        typical = grid.flat_out / unit
        self.rotated_cone(self.kinetic / typical, typical, speed)
        self.rotated_cone(self.lethargy, self._speed, 1.0)
        # Speed limits that no car reaches would only cost the solver accuracy.
        limited = np.flatnonzero(grid.speed_limit < 1.5 * grid.flat_out)
        self.nonnegative(
            (grid.speed_limit[limited] / unit) ** 2 - self.kinetic[limited],
            self.kinetic - (0.99 * self._car.min_speed_mps / unit) ** 2,
        )
        self.lethargy_lower, self._speed_upper = self.lethargy, self._speed
        if self._reference is not None:
            # The tangent of v = √E_kin lies above it, and the tangent of 1/v below it.
            at = self._reference.speed / unit
            self._speed_upper = mean(self.kinetic / at + at) / 2
            self.lethargy_lower = 2 / mean(at) - self._speed_upper / mean(at) ** 2

    def _chassis(self) -> None:
        """The final drive, the longitudinal force balance, and each axle's friction ellipse."""
        car, grid = self._car, self._grid
        # Scaled by its limit, so that the solver's tolerance on it cannot free any traction.
        self._regeneration = min(_regen_shares(car.motor)) * self._on_intervals()
        self._traction = self._on_intervals()
        efficiency = car.motor.final_drive_efficiency
        wheel = efficiency * self._traction - self._regeneration / efficiency
        front = self._on_intervals() if car.drive == "all" else 0 * wheel
        speed_squared = self.speed_unit**2 * self.kinetic
        # The brakes take whatever the balance leaves over, which saves a variable and an equation.
        gained = car.mass_kg / 2 * speed_squared.diff() / grid.step
        coasting = balance(car, grid.road, mean(speed_squared), 0.0, 0.0, 0.0).net_force
        brake = wheel + (coasting - gained) / self.force_unit
        self._inputs = wheel, brake, front
        newtons = (self.force_unit * force for force in self._inputs)
        forces = balance(car, grid.road, mean(speed_squared), *newtons)
        self.nonnegative(brake)
        for axle in (forces.front, forces.rear):
            self.cone(axle.z, axle.x, axle.y)

    def _motor(self) -> None:
        """The electric machine's torque and power limits, and its loss yᵀQy/v with y = (1, v, F).

        Traction and regeneration are squared apart, and share each limit. That is exact while one
        of them is zero, and penalises using both, which would act as a brake that the car lacks.
        """
        motor, traction, regeneration = self._car.motor, self._traction, self._regeneration
        force_share, power_share = _regen_shares(motor)
        max_power = 1e3 * motor.power_kw / self.power_unit
        self.nonnegative(
            traction,
            regeneration / min(force_share, power_share),
            1e3 * motor.force_kn / self.force_unit - traction - regeneration / force_share,
            max_power * self.lethargy_lower - traction - regeneration / power_share,
        )
        units = np.array([1, self.speed_unit, self.force_unit])
        q = motor.loss.matrix * np.outer(units, units) / self.power_unit
        offset = q[0, 2] / q[2, 2]
        constant = q[0, 0] - 2 * q[2, 2] * offset**2
        squared = self._on_intervals()
        self.rotated_cone(squared, self._speed, traction + offset, regeneration - offset)
        self.motor_heat = (
            constant * (self.lethargy if constant >= 0 else self.lethargy_lower)
            + q[1, 1] * self._speed_upper
            + q[2, 2] * squared
            + 2 * (q[0, 1] + q[1, 2] * (traction - regeneration))
        )

    def _inverter(self) -> None:
        """The inverter's loss, (F_dc − F_ac)·dt/ds ≥ α·F_ac², and the auxiliary power."""
        ac, squared = self._traction - self._regeneration + self.motor_heat, self._on_intervals()
        self.rotated_cone(squared, self.lethargy_lower, ac)
        loss = max(self._car.motor.inverter_loss_per_w * self.power_unit, 1e-4) * squared
        auxiliary = 1e3 * self._car.auxiliary_kw / self.power_unit * self.lethargy
        self._terminal_force = ac + loss + auxiliary

    def _terminal_force_lower(self) -> AffineVector:
        """The terminal force's tangent in regeneration, which slack in a loss cannot raise."""
        if self._reference is None:
            return self._terminal_force
        at = replace(self._reference, wheel_force=np.minimum(self._reference.wheel_force, 0))
        harder = replace(at, wheel_force=at.wheel_force - 1.0)
        slope = (at.terminal_power - harder.terminal_power) / at.mean_speed
        intercept = at.terminal_power / at.mean_speed - slope * at.wheel_force
        return slope * self._inputs[0] + intercept / self.force_unit

    def _on_intervals(self) -> AffineVector:
        return self.variable(len(self._grid.step))


def _regen_shares(motor: Motor) -> list[float]:
    """The limits on force and on power in regeneration, as shares of those in traction."""
    shares = motor.regen_force / (1e3 * motor.force_kn), motor.regen_power / (1e3 * motor.power_kw)
    return [max(share, _MIN_REGEN_SHARE) for share in shares]
