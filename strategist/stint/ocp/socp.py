"""The minimum-time stint by sequential convex programming: a series of second-order cone programs.

Each adds the stored energy and both temperatures to the car's constraints. Cooling per metre,
λ·(θ − θ_coolant)/v, and the short-circuit force, P_sc(E, θ)/v, are not convex. Where the paper fits
them, each is linearised here about the previous iterate, first on a coarse grid, where solves are
cheap. A stint is returned only once its recomputed time and states agree with the solver's.
"""

from itertools import compress

import cvxpy as cp
import numpy as np

from strategist.model import physics
from strategist.model.car import Thermal
from strategist.model.errors import InfeasibleError, SolverError
from strategist.model.race import Race
from strategist.model.units import KWH, Array
from strategist.stint.ocp.constraints import CarConstraints, Expression
from strategist.stint.ocp.grid import make_grid, mean
from strategist.stint.ocp.initial_guess import InitialGuess, first_guess
from strategist.stint.ocp.problem import REGULARISATION_PRICE, Boundary, OcpSolution

_COARSENESS = 3.0
_MAX_ITERATIONS = 25
_MAX_SLACK_S = 0.02
# The cost of breaking a limit by its whole range, in flat-out stint times. The limits are soft
# constraints so that a poor first linearisation cannot make a feasible stint look infeasible.
_PENALTY = 50.0


def solve_stint(race: Race, boundary: Boundary, step: float | None = None) -> OcpSolution:
    """The fastest stint, on the default grid or with nodes `step` metres apart."""
    grid = make_grid(race, boundary.laps, from_box=boundary.start_speed is None, step=step)
    last = _iterate(boundary, _solve_coarse(race, boundary).guess.resampled(grid), coarse=False)
    last.check_limits()
    return last.stint


def check_possible(race: Race, boundary: Boundary) -> None:
    """Raises InfeasibleError, naming the limit, if even a crawl cannot keep to the limits."""
    _solve_coarse(race, boundary).check_limits()


def _solve_coarse(race: Race, boundary: Boundary) -> "_Iteration":
    from_box = boundary.start_speed is None
    grid = make_grid(race, boundary.laps, from_box=from_box, coarseness=_COARSENESS)
    return _iterate(boundary, first_guess(race.car, grid, boundary), coarse=True)


def _iterate(boundary: Boundary, guess: InitialGuess, coarse: bool) -> "_Iteration":
    for _ in range(_MAX_ITERATIONS):
        latest = _Iteration(boundary, guess)
        # Each iteration about squares the error, so those on the coarse grid may stop early.
        error = latest.linearisation_error
        if (coarse and error < 0.02) or (error < 1e-3 and latest.is_consistent):
            return latest
        guess = latest.guess
    if coarse:
        return latest
    latest.check_limits()
    raise SolverError(
        f"the stint did not settle in {_MAX_ITERATIONS} solves; "
        "try another --step, or --solver ipopt"
    )


class _Iteration:
    """One cone program, linearised about `reference` and solved."""

    def __init__(self, boundary: Boundary, reference: InitialGuess) -> None:
        car, grid = self._car, self._grid = reference.trajectory.car, reference.trajectory.grid
        self._boundary, self._reference = boundary, reference
        model = self._model = CarConstraints(car, grid, reference.trajectory)
        self._lethargy = model.speed_unit / reference.trajectory.mean_speed
        penalty_s = cp.Variable(3, nonneg=True)
        self._excess = penalty_s / (_PENALTY * np.sum(grid.step / mean(grid.flat_out)))
        ranges_k = (part.limit_c - part.coolant_c for part in (car.motor, car.battery))
        self._ranges = np.array([car.battery.capacity, *ranges_k])
        self._energy = self._state(boundary.start_energy, 1.0)
        self._motor_c = self._state(boundary.start_motor_c, car.motor.heat_capacity)
        self._battery_c = self._state(boundary.start_battery_c, car.battery.heat_capacity)
        self._dynamics()
        self._limits()

        energy_price = REGULARISATION_PRICE / (1e3 * car.motor.power_kw)
        regularisation = energy_price * model.joules(model.internal_force)
        trajectory = model.solve(
            model.problem(model.seconds() + regularisation + cp.sum(penalty_s))
        )
        full = self._full_cooling.value
        used = np.divide(self._battery_cooling.value, full, np.ones_like(full), where=full > 1e-12)
        solver_time_s = float(model.seconds().value)
        self.stint = OcpSolution(boundary, trajectory, np.clip(used, 0, 1), solver_time_s)
        states = self._energy.value, self._motor_c.value, self._battery_c.value
        self.guess = InitialGuess(trajectory, *states)

    @property
    def linearisation_error(self) -> float:
        """The relative error in the stint's time when the lethargy is taken from its tangent."""
        tangent_s = self._grid.step @ self._model.lethargy_lower.value / self._model.speed_unit
        return abs(1 - tangent_s / self.stint.time_s)

    @property
    def is_consistent(self) -> bool:
        """Whether the recomputed time is the solver's, and the states are close and no worse."""
        stint, solved = self.stint, self.guess
        hotter_k = stint.motor_c - solved.motor_c, stint.battery_c - solved.battery_c
        worse = np.array([solved.energy - stint.energy, *hotter_k]) / self._ranges[:, None]
        return bool(abs(stint.slack_s) < _MAX_SLACK_S and -2e-3 < worse.min() <= worse.max() < 1e-4)

    def check_limits(self) -> None:
        energy, motor_k, battery_k = excess = self._excess.value * self._ranges
        causes = [
            f"it needs {energy / KWH:.3g} kWh more than it may use",
            f"the motor would pass its limit by {motor_k:.3g} K",
            f"the battery would be {battery_k:.3g} K too hot",
        ]
        if broken := list(compress(causes, excess > 1e-4 * self._ranges)):
            raise InfeasibleError(
                f"no {self._boundary.laps}-lap stint is possible, even at a crawl: "
                f"{' and '.join(broken)}; try fewer laps or another charge time"
            )

    def _state(self, start: float, capacity: float) -> Expression:
        """A state on the nodes. Its variable counts joules, in car weights times an interval."""
        unit = self._model.force_unit * np.mean(self._grid.step) / capacity
        return start + unit * cp.hstack([0.0, cp.Variable(len(self._grid.step))])

    def _dynamics(self) -> None:
        """The short-circuit force, dE/ds = −F_i, and each part's C·dθ/ds = F_loss − F_cooling."""
        model, reference = self._model, self._reference
        motor, battery = self._car.motor, self._car.battery
        energy, battery_c = mean(reference.energy), mean(reference.battery_c)
        power = physics.short_circuit_power(battery, energy, battery_c)
        per_joule = (physics.short_circuit_power(battery, energy + KWH, battery_c) - power) / KWH
        per_kelvin = physics.short_circuit_power(battery, energy, battery_c + 1) - power
        change = cp.multiply(per_joule, mean(self._energy) - energy)
        change += cp.multiply(per_kelvin, mean(self._battery_c) - battery_c)
        model.battery(self._per_metre(power, change) / power.mean(), power.mean())

        def gained(joules: Expression) -> Expression:
            return cp.multiply(cp.diff(joules), 1 / (self._grid.step * model.force_unit))

        self._battery_cooling = model.battery_heat - gained(battery.heat_capacity * self._battery_c)
        self._full_cooling = self._cooling(battery, self._battery_c, reference.battery_c)
        motor_cooling = self._cooling(motor, self._motor_c, reference.motor_c)
        # A battery that starts below its coolant is warmed by it, so its cooling is always on.
        cold = self._boundary.start_battery_c < battery.coolant_c
        model.constraints += [
            gained(self._energy) == -model.internal_force,
            gained(motor.heat_capacity * self._motor_c) == model.motor_heat - motor_cooling,
        ]
        cooling, full = self._battery_cooling, self._full_cooling
        model.constraints += [cooling == full] if cold else [cooling >= 0, cooling <= full]

    def _limits(self) -> None:
        """The bounds on energy and both temperatures, along the stint and at its end."""
        boundary, motor, battery = self._boundary, self._car.motor, self._car.battery
        model, (energy, motor_c, battery_c) = self._model, self._ranges
        short, motor_over, battery_over = self._excess
        model.constraints += [
            (battery.floor - self._energy[self._grid.lap_ends[-2] :]) / energy <= short,
            (boundary.end_energy - self._energy[-1]) / energy <= short,
            (self._motor_c - motor.limit_c) / motor_c <= motor_over,
            (self._battery_c - battery.limit_c) / battery_c <= battery_over,
            (self._battery_c[-1] - boundary.end_battery_c) / battery_c <= battery_over,
        ]
        if boundary.start_speed is not None:
            start_kinetic = (boundary.start_speed / model.speed_unit) ** 2
            model.constraints.append(model.kinetic[0] <= start_kinetic)

    def _cooling(self, part: Thermal, temperature: Expression, reference_c: Array) -> Expression:
        above, change = mean(reference_c) - part.coolant_c, mean(temperature) - mean(reference_c)
        return part.cooling_w_per_k / self._model.power_unit * self._per_metre(above, change)

    def _per_metre(self, rate: Array, change: Expression) -> Expression:
        """The tangent of (rate + change)·dt/ds."""
        return cp.multiply(rate, self._model.lethargy_lower) + cp.multiply(self._lethargy, change)
