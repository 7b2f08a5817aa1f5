"""The stint as a nonlinear program in CasADi, with no relaxation, tangent or convex fit.

IPOPT solves it. It is slower than `socp.py` and proves only a local optimum; it is a cross-check.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from strategist.model import physics
from strategist.model.car import Thermal
from strategist.model.errors import SolverError
from strategist.model.physics import Quantity
from strategist.model.race import Race
from strategist.model.units import GRAVITY
from strategist.stint.ocp.chassis import balance
from strategist.stint.ocp.grid import make_grid, mean
from strategist.stint.ocp.initial_guess import InitialGuess, cautious_guess
from strategist.stint.ocp.problem import REGULARISATION_PRICE, Boundary, OcpSolution
from strategist.stint.ocp.trajectory import Trajectory

# The final drive's loss has a kink at zero force, so traction and regeneration are separate
# variables. This penalty on their product keeps one of the two at zero.
_COMPLEMENTARITY_PENALTY = 1.0
_IPOPT: dict[str, Any] = {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 400}


def solve_stint(race: Race, boundary: Boundary, step: float | None = None) -> OcpSolution:
    """The fastest stint, on the cone program's grid but with nothing taken from its answer."""
    grid = make_grid(race, boundary.laps, from_box=boundary.start_speed is None, step=step)
    with numpy_on_symbols():
        return _StintNlp(boundary, cautious_guess(race.car, grid, boundary)).solve()


@contextlib.contextmanager
def numpy_on_symbols() -> Iterator[None]:
    """CasADi 3.8 announces a new mode for NumPy calls on symbols; `physics` suits either mode."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)
        yield


class _StintNlp:
    """The direct transcription: states on the nodes, and inputs on the intervals."""

    def __init__(self, boundary: Boundary, start: InitialGuess) -> None:
        self._opti, self._boundary = ca.Opti(), boundary
        car, grid = self._car, self._grid = start.trajectory.car, start.trajectory.grid
        motor, battery, trajectory = car.motor, car.battery, start.trajectory
        weight = self._weight = car.mass_kg * GRAVITY
        limit = grid.speed_limit.copy()
        limit[0] = min(limit[0], boundary.start_speed or np.inf)
        v_min, typical = 0.99 * car.min_speed_mps, np.mean(grid.flat_out)

        self._speed2 = self._variable(trajectory.speed**2, typical**2, v_min**2, limit**2)
        self._traction = self._variable(trajectory.motor_force, weight, 0, 1e3 * motor.force_kn)
        self._regeneration = self._variable(-trajectory.motor_force, weight, 0, motor.regen_force)
        self._brake = self._variable(trajectory.brake_force, weight, 0)
        front = trajectory.front_drive
        self._front = self._variable(front, weight) if car.drive == "all" else ca.MX(front)
        self._cooling = self._variable(np.ones_like(grid.step), 1, 0, 1)
        self._energy = self._variable(start.energy, battery.capacity / 10, battery.floor)
        self._motor_c = self._variable(start.motor_c, 10, upper=motor.limit_c)
        self._battery_c = self._variable(start.battery_c, 10, upper=battery.limit_c)

        efficiency = motor.final_drive_efficiency
        self._wheel = self._traction * efficiency - self._regeneration / efficiency
        self._time = grid.step / mean(ca.sqrt(self._speed2))
        self._chassis()
        self._powertrain(trajectory)
        self._boundary_conditions()

    def solve(self) -> OcpSolution:
        opti, car = self._opti, self._car
        seconds = ca.sum1(self._time)
        used = self._energy[0] - self._energy[-1]
        regularisation = REGULARISATION_PRICE * used / (1e3 * car.motor.power_kw)
        both = ca.dot(self._traction, self._regeneration) / self._weight**2
        opti.minimize(seconds + regularisation + _COMPLEMENTARITY_PENALTY * both)
        opti.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, _IPOPT)
        try:
            value: Any = opti.solve().value
        except RuntimeError as error:
            cause = opti.return_status()
            raise SolverError(f"IPOPT ended with {cause}; try --solver conic") from error
        inputs = map(value, (self._wheel, self._brake, self._front))
        trajectory = Trajectory(car, self._grid, np.sqrt(value(self._speed2)), *inputs)
        return OcpSolution(self._boundary, trajectory, value(self._cooling), float(value(seconds)))

    def _chassis(self) -> None:
        car, grid = self._car, self._grid
        forces = balance(car, grid.road, mean(self._speed2), self._wheel, self._brake, self._front)
        self._energy_balance(car.mass_kg / 2 * self._speed2, forces.net_force * grid.step)
        for axle in (forces.front, forces.rear):
            self._opti.subject_to((axle.x**2 + axle.y**2) / ca.fmax(axle.z, 1e-3) <= axle.z)

    def _powertrain(self, start: Trajectory) -> None:
        car, speed, require = self._car, self._grid.step / self._time, self._opti.subject_to
        motor, battery, unit = car.motor, car.battery, 1e3 * car.motor.power_kw
        force = self._traction - self._regeneration
        require(self._opti.bounded(-motor.regen_power / unit, force * speed / unit, 1))

        terminal = physics.terminal_power(car, speed, force)
        inward = self._variable(-start.terminal_power, unit, 0)
        require((inward + terminal) / unit >= 0)
        internal = self._variable(start.terminal_power, unit)
        energy, battery_c = mean(self._energy), mean(self._battery_c)
        short_circuit = physics.short_circuit_power(battery, energy, battery_c)
        loss = internal**2 / short_circuit + battery.charge_loss_share * inward
        require((internal - terminal - loss) / unit == 0)

        self._energy_balance(self._energy, -internal * self._time)
        self._thermal(motor, self._motor_c, physics.motor_loss(motor, speed, force), 1.0)
        self._thermal(battery, self._battery_c, loss, self._cooling)

    def _boundary_conditions(self) -> None:
        boundary, unit, require = self._boundary, self._car.battery.capacity, self._opti.subject_to
        require(self._energy[0] / unit == boundary.start_energy / unit)
        require(self._motor_c[0] == boundary.start_motor_c)
        require(self._battery_c[0] == boundary.start_battery_c)
        require(self._energy[-1] / unit >= boundary.end_energy / unit)
        require(self._battery_c[-1] <= boundary.end_battery_c)

    def _thermal(self, part: Thermal, part_c: Quantity, heat: Quantity, share: Quantity) -> None:
        cooling = share * part.cooling_w_per_k * (mean(part_c) - part.coolant_c)
        self._energy_balance(part.heat_capacity * part_c, (heat - cooling) * self._time)

    def _energy_balance(self, stored: Quantity, gained: Quantity) -> None:
        """The defect constraint: the joules `stored` change by those `gained` on each interval."""
        unit = self._weight * np.mean(self._grid.step)
        self._opti.subject_to((ca.diff(stored) - gained) / unit == 0)

    def _variable(
        self, start: Quantity, unit: Quantity, lower: Quantity = -np.inf, upper: Quantity = np.inf
    ) -> Quantity:
        scaled = self._opti.variable(len(start))
        self._opti.set_initial(scaled, np.clip(start, lower, upper) / unit)
        self._opti.subject_to(self._opti.bounded(lower / unit, scaled, upper / unit))
        return float(unit) * scaled
