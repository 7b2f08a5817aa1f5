"""The minimum-time stint as a cone program: the car's cones with energy and both temperatures.

Cooling per metre, λ·(θ − θ_coolant)/v, and the short-circuit force, P_sc(E, θ)/v, are not convex.
Each is replaced by its tangent about the previous solve, first on a coarse grid, where solves are
cheap. A stint is returned only once the car's own equations bear out what the solver claimed.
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
from strategist.stint.ocp.grid import lay_out, mean
from strategist.stint.ocp.initial_guess import InitialGuess, first_guess
from strategist.stint.ocp.problem import TOKEN_PRICE, Boundary, OcpSolution

_COARSENESS = 3.0
_MOST_ROUNDS = 25
_MOST_SLACK_S = 0.02
# What breaking a limit by its whole range costs, in flat-out stints. The limits give way at this
# price so that a poor first tangent cannot make a drivable stint look impossible.
_PENALTY = 50.0


def solve_stint(race: Race, boundary: Boundary, step: float | None = None) -> OcpSolution:
    """The fastest stint, on the default grid or with nodes `step` metres apart."""
    grid = lay_out(race, boundary.laps, from_box=boundary.start_speed is None, step=step)
    last = _converge(boundary, _roughly(race, boundary).estimate.on(grid), rough=False)
    last.refuse_broken_limits()
    return last.stint


def check_possible(race: Race, boundary: Boundary) -> None:
    """Raises InfeasibleError, naming the limit, if even a crawl cannot keep to the limits."""
    _roughly(race, boundary).refuse_broken_limits()


def _roughly(race: Race, boundary: Boundary) -> "_Iteration":
    grid = lay_out(
        race, boundary.laps, from_box=boundary.start_speed is None, coarseness=_COARSENESS
    )
    return _converge(boundary, first_guess(race.car, grid, boundary), rough=True)


def _converge(boundary: Boundary, estimate: InitialGuess, rough: bool) -> "_Iteration":
    for _ in range(_MOST_ROUNDS):
        latest = _Iteration(boundary, estimate)
        # Each round about squares what the tangents miss, so a rough one may stop early.
        settled = latest.moved < 0.02 if rough else (latest.moved < 1e-3 and latest.borne_out)
        if settled:
            return latest
        estimate = latest.estimate
    if rough:
        return latest
    latest.refuse_broken_limits()
    raise SolverError(
        f"the stint did not settle in {_MOST_ROUNDS} solves; try another --step, or --solver ipopt"
    )


class _Iteration:
    """One cone program about one estimate, solved."""

    def __init__(self, boundary: Boundary, about: InitialGuess) -> None:
        car, grid = self._car, self._grid = about.trajectory.car, about.trajectory.grid
        self._boundary, self._about = boundary, about
        cones = self._cones = CarConstraints(car, grid, about.trajectory)
        self._lethargy = cones.speed_unit / about.trajectory.mean_speed
        penalty_s = cp.Variable(3, nonneg=True)
        self._excess = penalty_s / (_PENALTY * np.sum(grid.step / mean(grid.flat_out)))
        self._ranges = np.array(
            [
                car.battery.capacity,
                car.motor.limit_c - car.motor.coolant_c,
                car.battery.limit_c - car.battery.coolant_c,
            ]
        )
        self._energy = self._state(boundary.start_energy, 1.0)
        self._motor_c = self._state(boundary.start_motor_c, car.motor.heat_capacity)
        self._battery_c = self._state(boundary.start_battery_c, car.battery.heat_capacity)
        self._dynamics()
        self._limits()

        token = TOKEN_PRICE / (1e3 * car.motor.power_kw) * cones.joules(cones.internal_force)
        trajectory = cones.solve(cones.seconds() + token + cp.sum(penalty_s))
        used = self._battery_cooling.value / np.maximum(self._full_cooling.value, 1e-12)
        self.stint = OcpSolution(
            boundary, trajectory, np.clip(used, 0, 1), float(cones.seconds().value)
        )
        self.estimate = InitialGuess(
            trajectory, self._energy.value, self._motor_c.value, self._battery_c.value
        )

    @property
    def moved(self) -> float:
        """The share of the stint's time that the tangents missed."""
        tangent_s = self._grid.step @ self._cones.least_lethargy.value / self._cones.speed_unit
        return abs(1 - tangent_s / self.stint.time_s)

    @property
    def borne_out(self) -> bool:
        """Whether the true time is the claimed one, and the true states are close and no worse."""
        true, claimed = self.stint, self.estimate
        worse = np.array(
            [
                claimed.energy - true.energy,
                true.motor_c - claimed.motor_c,
                true.battery_c - claimed.battery_c,
            ]
        )
        worse /= self._ranges[:, None]
        return bool(abs(true.slack_s) < _MOST_SLACK_S and -2e-3 < worse.min() <= worse.max() < 1e-4)

    def refuse_broken_limits(self) -> None:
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
        unit = self._cones.force_unit * np.mean(self._grid.step) / capacity
        return start + unit * cp.hstack([0.0, cp.Variable(len(self._grid.step))])

    def _dynamics(self) -> None:
        cones, about, motor, battery = self._cones, self._about, self._car.motor, self._car.battery
        energy, battery_c = mean(about.energy), mean(about.battery_c)
        power = physics.short_circuit_power(battery, energy, battery_c)
        per_joule = (physics.short_circuit_power(battery, energy + KWH, battery_c) - power) / KWH
        per_kelvin = physics.short_circuit_power(battery, energy, battery_c + 1) - power
        change = cp.multiply(per_joule, mean(self._energy) - energy)
        change += cp.multiply(per_kelvin, mean(self._battery_c) - battery_c)
        cones.battery(self._per_metre(power, change) / power.mean(), power.mean())

        def gained(joules: Expression) -> Expression:
            return cp.multiply(cp.diff(joules), 1 / (self._grid.step * cones.force_unit))

        self._battery_cooling = cones.battery_heat - gained(battery.heat_capacity * self._battery_c)
        self._full_cooling = self._cooling(battery, self._battery_c, about.battery_c)
        motor_cooling = self._cooling(motor, self._motor_c, about.motor_c)
        cones.constraints += [
            gained(self._energy) == -cones.internal_force,
            gained(motor.heat_capacity * self._motor_c) == cones.motor_heat - motor_cooling,
            self._battery_cooling >= 0,
            self._battery_cooling <= self._full_cooling,
        ]

    def _limits(self) -> None:
        boundary, motor, battery = self._boundary, self._car.motor, self._car.battery
        cones, (energy, motor_c, battery_c) = self._cones, self._ranges
        short, motor_over, battery_over = self._excess
        cones.constraints += [
            (battery.floor - self._energy[self._grid.lap_ends[-2] :]) / energy <= short,
            (boundary.end_energy - self._energy[-1]) / energy <= short,
            (self._motor_c - motor.limit_c) / motor_c <= motor_over,
            (self._battery_c - battery.limit_c) / battery_c <= battery_over,
            (self._battery_c[-1] - boundary.end_battery_c) / battery_c <= battery_over,
        ]
        if boundary.start_speed is not None:
            cones.constraints.append(
                cones.kinetic[0] <= (boundary.start_speed / cones.speed_unit) ** 2
            )

    def _cooling(self, part: Thermal, temperature: Expression, about_c: Array) -> Expression:
        above, change = mean(about_c) - part.coolant_c, mean(temperature) - mean(about_c)
        return part.cooling_w_per_k / self._cones.power_unit * self._per_metre(above, change)

    def _per_metre(self, rate: Array, change: Expression) -> Expression:
        """The tangent of (rate + change)·dt/ds."""
        return cp.multiply(rate, self._cones.least_lethargy) + cp.multiply(self._lethargy, change)
