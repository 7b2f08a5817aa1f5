"""The minimum-time stint by sequential convex programming: a series of second-order cone programs.

Each adds the stored energy and both temperatures to the car's constraints. Cooling per metre,
λ·(θ − θ_coolant)/v, and the short-circuit force, P_sc(E, θ)/v, are not convex. Where the paper fits
them, each is linearised here about the previous iterate, first on a coarse grid, where solves are
cheap. A stint is returned only once its recomputed time and states agree with the solver's.
"""

from itertools import compress

import numpy as np

from strategist.model import physics
from strategist.model.car import Thermal
from strategist.model.errors import InfeasibleError, SolverError
from strategist.model.race import Race
from strategist.model.units import KWH, Array
from strategist.stint.ocp.cone_program import AffineVector
from strategist.stint.ocp.constraints import TOLERANCE, CarConstraints
from strategist.stint.ocp.grid import make_grid, mean
from strategist.stint.ocp.initial_guess import InitialGuess, first_guess
from strategist.stint.ocp.problem import REGULARISATION_PRICE, Boundary, OcpSolution

# The coarse grid's intervals, as a multiple of the default's. About any coarser one, the default
# grid usually needs a second solve.
_COARSENESS = 3.0
# The solver's tolerance there. Its error is then well under that of the coarse grid itself.
_COARSE_TOLERANCE = 1e-4
_MAX_ITERATIONS = 25
_MAX_SLACK_S = 0.02
# The cost of breaking a limit by its whole range, in flat-out stint times. The limits are soft
# constraints so that a poor first linearisation cannot make a feasible stint look infeasible.
_PENALTY = 50.0
# Nodes that share one copy of a limit's excess: few enough to keep its column sparse.
_NODES_PER_EXCESS = 32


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
        latest = _Iteration(boundary, guess, _COARSE_TOLERANCE if coarse else TOLERANCE)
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

    def __init__(self, boundary: Boundary, reference: InitialGuess, tolerance: float) -> None:
        car, grid = self._car, self._grid = reference.trajectory.car, reference.trajectory.grid
        self._boundary, self._reference = boundary, reference
        model = self._model = CarConstraints(car, grid, reference.trajectory)
        self._lethargy = model.speed_unit / reference.trajectory.mean_speed
        penalty_s = model.variable(3)
        model.nonnegative(penalty_s)
        self._penalty = _PENALTY * np.sum(grid.step / mean(grid.flat_out))
        self._excess = penalty_s / self._penalty
        ranges_k = (part.limit_c - part.coolant_c for part in (car.motor, car.battery))
        self._ranges = np.array([car.battery.capacity, *ranges_k])
        self._energy = self._state(boundary.start_energy, 1.0)
        self._motor_c = self._state(boundary.start_motor_c, car.motor.heat_capacity)
        self._battery_c = self._state(boundary.start_battery_c, car.battery.heat_capacity)
        self._dynamics()
        self._limits()

        energy_price = REGULARISATION_PRICE / (1e3 * car.motor.power_kw)
        regularisation = energy_price * model.joules(model.internal_force)
        trajectory = model.solve(model.seconds() + regularisation + penalty_s.sum(), tolerance)
        cooling, full = map(model.value, (self._battery_cooling, self._full_cooling))
        used = np.divide(cooling, full, np.ones_like(full), where=full > 1e-12)
        solver_time_s = model.value(model.seconds()).item()
        self.stint = OcpSolution(boundary, trajectory, np.clip(used, 0, 1), solver_time_s)
        states = map(model.value, (self._energy, self._motor_c, self._battery_c))
        self.guess = InitialGuess(trajectory, *states)

    @property
    def linearisation_error(self) -> float:
        """The relative error in the stint's time when the lethargy is taken from its tangent."""
        model = self._model
        tangent_s = self._grid.step @ model.value(model.lethargy_lower) / model.speed_unit
        return abs(1 - float(tangent_s) / self.stint.time_s)

    @property
    def is_consistent(self) -> bool:
        """Whether the recomputed time is the solver's, and the states are close and no worse."""
        stint, solved = self.stint, self.guess
        hotter_k = stint.motor_c - solved.motor_c, stint.battery_c - solved.battery_c
        worse = np.array([solved.energy - stint.energy, *hotter_k]) / self._ranges[:, None]
        return bool(abs(stint.slack_s) < _MAX_SLACK_S and -2e-3 < worse.min() <= worse.max() < 1e-4)

    def check_limits(self) -> None:
        energy, motor_k, battery_k = excess = self._model.value(self._excess) * self._ranges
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

    def _state(self, start: float, capacity: float) -> AffineVector:
        """A state on the nodes. Its variable counts joules, in car weights times an interval."""
        unit = self._model.force_unit * np.mean(self._grid.step) / capacity
        nodes = np.arange(len(self._grid.distance))
        return start + unit * (nodes > 0) * self._model.variable(nodes[-1])[nodes - 1]

    def _dynamics(self) -> None:
        """The short-circuit force, dE/ds = −F_i, and each part's C·dθ/ds = F_loss − F_cooling."""
        model, reference = self._model, self._reference
        motor, battery = self._car.motor, self._car.battery
        energy, battery_c = mean(reference.energy), mean(reference.battery_c)
        power = physics.short_circuit_power(battery, energy, battery_c)
        per_joule = (physics.short_circuit_power(battery, energy + KWH, battery_c) - power) / KWH
        per_kelvin = physics.short_circuit_power(battery, energy, battery_c + 1) - power
        change = per_joule * (mean(self._energy) - energy)
        change += per_kelvin * (mean(self._battery_c) - battery_c)
        model.battery(self._per_metre(power, change) / power.mean(), power.mean())

        def gained(joules: AffineVector) -> AffineVector:
            return joules.diff() / (self._grid.step * model.force_unit)

        self._battery_cooling = model.battery_heat - gained(battery.heat_capacity * self._battery_c)
        self._full_cooling = self._cooling(battery, self._battery_c, reference.battery_c)
        motor_cooling = self._cooling(motor, self._motor_c, reference.motor_c)
        model.zero(
            gained(self._energy) + model.internal_force,
            gained(motor.heat_capacity * self._motor_c) - (model.motor_heat - motor_cooling),
        )
        cooling, full = self._battery_cooling, self._full_cooling
        # A battery that starts below its coolant is warmed by it, so its cooling is always on.
        if self._boundary.start_battery_c < battery.coolant_c:
            model.zero(full - cooling)
        else:
            model.nonnegative(cooling, full - cooling)

    def _limits(self) -> None:
        """The bounds on energy and both temperatures, along the stint and at its end."""
        boundary, motor, battery = self._boundary, self._car.motor, self._car.battery
        model, last_lap = self._model, self._grid.lap_ends[-2]
        self._soft_limit(0, self._energy[last_lap:] - battery.floor)
        self._soft_limit(0, self._energy[-1:] - boundary.end_energy)
        self._soft_limit(1, motor.limit_c - self._motor_c)
        self._soft_limit(2, battery.limit_c - self._battery_c)
        self._soft_limit(2, boundary.end_battery_c - self._battery_c[-1:])
        if boundary.start_speed is not None:
            model.nonnegative((boundary.start_speed / model.speed_unit) ** 2 - model.kinetic[:1])

    def _soft_limit(self, state: int, margin: AffineVector) -> None:
        """Requires margin + excess ≥ 0, with a copy of the state's excess for each run of nodes.

        One variable in every node's row is a dense column, whose ordering costs quadratic time.
        """
        run = np.arange(len(margin.constant)) // _NODES_PER_EXCESS
        excess = self._model.variable(run[-1] + 1) / self._penalty
        self._model.zero((excess - self._excess[[state]]) * self._penalty)
        self._model.nonnegative(margin / self._ranges[state] + excess[run])

    def _cooling(
        self, part: Thermal, temperature: AffineVector, reference_c: Array
    ) -> AffineVector:
        above, change = mean(reference_c) - part.coolant_c, mean(temperature) - mean(reference_c)
        return part.cooling_w_per_k / self._model.power_unit * self._per_metre(above, change)

    def _per_metre(self, rate: Array, change: AffineVector) -> AffineVector:
        """The tangent of (rate + change)·dt/ds."""
        return rate * self._model.lethargy_lower + self._lethargy * change
