"""The fastest stint by sequential linear programming over the lap library.

The stint is that of `dynamics.py`, and ends in a convex combination u of sampled stops:

    minimise    time + costᵀu
    floor       E_0 − energy − dip ≥ floor
    arrival     the energy left ≥ arrival_energyᵀu, and the battery's θ ≤ arrival_battery_cᵀu

Every limit is a soft constraint with a steep penalty. A state that is already past a limit
therefore still gets the best recovery, and the solution reports each violation.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from strategist.model.state import PowertrainState
from strategist.stint.lp.affine import Affine
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.dynamics import StintDynamics, rise_of
from strategist.stint.lp.highs import LinearProgram, Optimum
from strategist.stint.lp.lap_model import LapModel
from strategist.stint.lp.pit import PitStops
from strategist.stint.lp.simulate import SimulatedStint

# Seconds for each second, kelvin or per cent of the pack. The cheapest limit is violated first.
_LATE_PENALTY = 10.0
_EARLY_PENALTY = 20.0
_OVERTIME_PENALTY = 50.0
_HEAT_PENALTY = 300.0
_ENERGY_PENALTY = 1e5
# Converged once the simulated temperatures are this close to the program's linearised ones.
_TOLERANCE_K, _MAX_ITERATIONS = 0.3, 5


@dataclass(frozen=True)
class TimeBounds:
    """Bounds on time since the start. `not_after_at` is one of the course's marks, or its end."""

    max_time_s: float = math.inf
    not_before: float = 0.0
    not_after: float = math.inf
    not_after_at: float = math.inf


UNTIMED = TimeBounds()


@dataclass(frozen=True)
class LpSolution:
    """The simulated optimum, and by how much it violates each soft constraint."""

    simulated: SimulatedStint
    cost: float = 0.0
    """The objective: the stint, its stop, and the penalties."""
    energy_shortfall: float = 0.0
    excess_k: float = 0.0
    overtime: float = 0.0
    wait_s: float = 0.0
    """Time that must be lost beyond the slowest lap in the library."""

    @property
    def is_feasible(self) -> bool:
        """There is energy enough for the stint, and time enough."""
        return self.energy_shortfall < 1.0 and self.overtime < 1e-3

    @property
    def within_limits(self) -> bool:
        return self.is_feasible and self.excess_k < 1e-3


# A warm start is the nearest neighbour in (log laps, 3·log energy per lap). One further than this
# is a worse guess than a steady pace.
_MAX_WARM_DISTANCE = 0.4
# It is sought among this many of the latest solves: two rows of a cost table.
_MEMORY = 26


class _Solved(NamedTuple):
    features: tuple[float, float]
    shape: tuple[int, ...]
    simulated: SimulatedStint
    optimum: Optimum | None


class StintSolver:
    """Solves stints one after another, each warm-started from the most similar one before.

    That is several times faster, but the last digits depend on the order of the solves.
    """

    def __init__(self, lap_model: LapModel) -> None:
        self._lap_model = lap_model
        self._solved: list[_Solved] = []

    def fastest(
        self,
        course: Course,
        start: PowertrainState,
        stops: PitStops | None = None,
        bounds: TimeBounds = UNTIMED,
        min_iterations: int = 1,
        periodic: bool = False,
        even_pace: bool = False,
    ) -> LpSolution:
        """The fastest way along `course` and through one of `stops`.

        A `periodic` stint is periodic: it starts in its stop's exit state, so `start` is a guess.
        `min_iterations` is the minimum number of iterations, each linearised about the one before.
        """
        lap_model, blocks = self._lap_model, course.blocks(self._lap_model)
        program = _StintLp(stops, bounds, periodic, even_pace)
        sizes = (len(block.segment.time) for block in blocks)
        shape = (periodic, even_pace, len(stops.cost) if stops else 0, *sizes)
        laps = max((course.end - course.start) / lap_model.length, 1e-3)
        lap_budget = (start.energy - lap_model.limits.energy) / laps
        features = (math.log(laps), 3 * math.log(max(lap_budget, 1.0)))
        # Speed is not part of the car's state: it starts at that of the first guess.
        guess = SimulatedStint.steady(lap_model, blocks, start, lap_model.best_within(lap_budget))
        near = sorted(self._solved[:-_MEMORY:-1], key=lambda old: math.dist(old.features, features))
        optimum, first = next((old.optimum for old in near if old.shape == shape), None), 1
        if near and math.dist(near[0].features, features) < _MAX_WARM_DISTANCE:
            warm = near[0].simulated
            guess = replace(
                guess, mixes=warm.mixes_for(guess), start=warm.start if periodic else start
            )
            if min_iterations > 1 and (warm.blocks, warm.start) == (blocks, start):
                guess, first = warm.with_matched_start(), 2
        for iteration in range(first, _MAX_ITERATIONS + 1):
            solution, optimum, error_k = program.solve(guess, optimum)
            if iteration >= min_iterations and error_k < _TOLERANCE_K:
                break
            guess = (
                solution.simulated.with_matched_start()
                if min_iterations > 1
                else solution.simulated
            )
        self._solved.append(_Solved(features, shape, solution.simulated, optimum))
        return solution


@dataclass(frozen=True)
class _StintLp:
    """What stays the same from one iteration's program to the next."""

    stops: PitStops | None
    bounds: TimeBounds
    periodic: bool
    even_pace: bool

    def solve(
        self, guess: SimulatedStint, warm: Optimum | None
    ) -> tuple[LpSolution, Optimum, float]:
        """Also gives the largest error of the linearised temperatures."""
        lp, stops, bounds, car = LinearProgram(), self.stops, self.bounds, guess.lap_model.car
        pct_per_j = 100 / car.battery.capacity
        energy, rise = Affine(guess.start.energy * pct_per_j), rise_of(guess)
        if stops is not None:
            stop = lp.vector(len(stops.cost))
            lp.sum_to_one(stop)
            lp.cost += stop @ stops.cost
            if self.periodic:
                energy = stop @ (stops.energy * pct_per_j)
                exit_c = (
                    stops.motor_c - car.motor.coolant_c,
                    stops.battery_c - car.battery.coolant_c,
                )
                rise = [stop @ part for part in exit_c]
        stint = StintDynamics(lp, guess, rise)
        short, too_hot = lp.variable(cost=_ENERGY_PENALTY), lp.variable()
        left = energy - stint.used + short
        lp.cost += stint.time + (stint.excess + too_hot) * _HEAT_PENALTY
        if self.even_pace:
            lp.cost += stint.unevenness()
        for drawn in stint.deepest:
            lp.require(energy - drawn + short, low=guess.lap_model.limits.energy * pct_per_j)
        if stops is not None:
            lp.require(left - stop @ (stops.arrival_energy * pct_per_j), low=0.0)
            hottest = stop @ (stops.arrival_battery_c - car.battery.coolant_c)
            lp.require(stint.end_rise[1] - hottest - too_hot, high=0.0)

        overtime, wait = lp.variable(cost=_OVERTIME_PENALTY), lp.variable(cost=_EARLY_PENALTY)
        late, unused = lp.variable(cost=_LATE_PENALTY), Affine()
        time = stint.time if bounds.max_time_s < math.inf or bounds.not_before else unused
        lp.require(time - overtime, high=bounds.max_time_s)
        lp.require(time + wait, low=bounds.not_before)
        passing = stint.time_at(bounds.not_after_at) if bounds.not_after < math.inf else unused
        lp.require(passing - late, high=bounds.not_after)

        optimum = lp.solve(warm)
        simulated, linear_c = stint.simulated(optimum), stint.temperatures(optimum)
        if self.periodic:
            start = PowertrainState(optimum[energy] / pct_per_j, *linear_c[:, 0].tolist())
            simulated = replace(simulated, start=start)
        violations = optimum[short] / pct_per_j, max(stint.max_excess_k(optimum), optimum[too_hot])
        solution = LpSolution(
            simulated, optimum.cost, *violations, optimum[overtime], optimum[wait]
        )
        simulated_c = [(state.motor_c, state.battery_c) for state in simulated.states]
        return solution, optimum, float(abs(linear_c.T - simulated_c).max())
