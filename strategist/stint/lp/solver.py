"""The fastest stint by sequential linear programming over the lap library.

Block b is driven n_b times with a convex combination w_b of library laps, and the stint ends in a
convex combination u of sampled stops. With θ_b a temperature above the coolant's before block b:

    minimise    Σ n_b·timeᵀw_b + costᵀu
    floor       E_0 − Σ n_b·energyᵀw_b − dipᵀw_last ≥ floor
    dynamics    θ_b+1 = decay^n_b·θ_b + forced_nᵀw_b          for the motor and the battery
    peak        θ_b ≤ max_start_kᵀw_b, and the same before the block's last lap
    arrival     the energy left ≥ arrival_energyᵀu, and the battery's θ ≤ arrival_battery_cᵀu

`decay` depends on the lap time, and the battery's heat on its state, so both are linearised
about a guess. Every limit is a soft constraint with a steep penalty. A state that is already past
a limit therefore still gets the best recovery, and the solution reports each violation.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from strategist.model.state import PowertrainState
from strategist.model.units import Array
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.highs import Basis, LinearProgram
from strategist.stint.lp.lap_model import LapModel
from strategist.stint.lp.pit import PitStops
from strategist.stint.lp.simulate import SimulatedStint

# Seconds for each second, kelvin or per cent of the pack. The cheapest limit is violated first.
_LATE_PENALTY = 10.0
_EARLY_PENALTY = 20.0
_OVERTIME_PENALTY = 50.0
_HEAT_PENALTY = 300.0
_ENERGY_PENALTY = 1e5
# Of two stints that take the same time, prefer the one that uses less energy.
_ENERGY_TIE_BREAK = 1e-3
# Converged once the simulated temperatures are this close to the program's linearised ones.
_TOLERANCE_K, _MAX_ITERATIONS = 0.3, 5


@dataclass(frozen=True)
class TimeBounds:
    """Bounds on time since the start. Each `_at` is one of the course's marks, or its end."""

    max_time_s: float = math.inf
    not_before: float = 0.0
    not_before_at: float = math.inf
    not_after: float = math.inf
    not_after_at: float = math.inf

    def allows(self, simulated: SimulatedStint) -> bool:
        late_enough = simulated.time_at(self.not_before_at) >= self.not_before
        return late_enough and simulated.time_at(self.not_after_at) <= self.not_after


UNTIMED = TimeBounds()


@dataclass(frozen=True)
class LpSolution:
    """The simulated optimum, and by how much it violates each soft constraint."""

    simulated: SimulatedStint
    cost: float
    """The objective: the stint, its stop, and the penalties."""
    energy_shortfall: float
    excess_k: float
    overtime: float
    wait_s: float
    """Time that must be lost beyond the slowest lap in the library."""
    held_back: bool
    """The stint is slower than it could be, so as not to be early."""

    @property
    def is_feasible(self) -> bool:
        """There is energy enough for the stint, and time enough."""
        return self.energy_shortfall < 1.0 and self.overtime < 1e-3

    @property
    def within_limits(self) -> bool:
        return self.is_feasible and self.excess_k < 1e-3


# A warm start is the nearest neighbour in (log laps, 3·log energy per lap).
_Features = tuple[float, float]
_Solved = tuple[_Features, SimulatedStint, Basis | None]


class StintSolver:
    """Solves stints one after another, each warm-started from the most similar one before.

    That is several times faster, but the last digits depend on the order of the solves.
    """

    def __init__(self, lap_model: LapModel) -> None:
        self._lap_model = lap_model
        self._solved: dict[tuple[int, ...], list[_Solved]] = defaultdict(list)

    def fastest(
        self,
        course: Course,
        start: PowertrainState,
        stops: PitStops | None = None,
        bounds: TimeBounds = UNTIMED,
        min_iterations: int = 1,
        periodic: bool = False,
    ) -> LpSolution:
        """The fastest way along `course` and through one of `stops`.

        A `periodic` stint is periodic: it starts in its stop's exit state, so `start` is a guess.
        `min_iterations` is the minimum number of iterations, each linearised about the one before.
        """
        lap_model, blocks = self._lap_model, course.blocks(self._lap_model)
        shape = (len(stops.cost) if stops else 0, *(len(block.segment.time) for block in blocks))
        laps = max((course.end - course.start) / lap_model.length, 1e-3)
        lap_budget = (start.energy - lap_model.limits.energy) / laps
        features = (math.log(laps), 3 * math.log(max(lap_budget, 1.0)))
        # Speed is not part of the car's state: it starts at that of the first guess.
        guess = SimulatedStint.steady(lap_model, blocks, start, _first_guess(lap_model, lap_budget))
        basis = None
        if solved := self._solved[shape]:
            other, warm, basis = min(reversed(solved), key=lambda old: math.dist(old[0], features))
            if math.dist(other, features) < 1.5:
                guess = replace(guess, mixes=warm.mixes, start=warm.start if periodic else start)
        for iteration in range(1, _MAX_ITERATIONS + 1):
            solution, basis, error_k = _StintLp(guess, stops, bounds, periodic).solve(basis)
            if iteration >= min_iterations and error_k < _TOLERANCE_K:
                break
            guess = (
                solution.simulated.with_matched_start()
                if min_iterations > 1
                else solution.simulated
            )
        solved.append((features, solution.simulated, basis))
        return solution


def _first_guess(lap_model: LapModel, lap_budget: float) -> int:
    """The typical lap, or where energy is short the fastest lap within `lap_budget`."""
    lap = lap_model.flying
    if lap_budget >= lap.energy[lap_model.typical]:
        return lap_model.typical
    return int(np.argmin(lap.time + np.maximum(lap.energy - lap_budget, 0)))


# The rows that span the stint, then the rows of each block, then those of each part in a block.
_FLOOR, _ARRIVAL_ENERGY, _ARRIVAL_HEAT, _MAX_TIME, _NOT_BEFORE, _NOT_AFTER, _STOP_MIX = range(7)
_START, _BLOCKS = 7, 9
_DYNAMICS, _FIRST_PEAK, _LAST_PEAK = range(3)
_BLOCK_ROWS = 7
# Five slacks and two final temperatures. Each block adds two temperatures and two slacks.
_SCALARS = 7


class _StintLp:
    """One iteration's program. A `part` is 0 for the motor and 1 for the battery."""

    def __init__(
        self, guess: SimulatedStint, stops: PitStops | None, bounds: TimeBounds, periodic: bool
    ) -> None:
        self._guess, self._stops, self._periodic = guess, stops, periodic
        car, count = guess.lap_model.car, len(guess.blocks)
        self._pct_per_j = 100 / car.battery.capacity
        self._coolant_c = np.array([car.motor.coolant_c, car.battery.coolant_c])
        mixes = sum(len(mix) for mix in guess.mixes) + (len(stops.cost) if stops else 0)
        self._lp = lp = LinearProgram(_BLOCKS + _BLOCK_ROWS * count, mixes + _SCALARS + 4 * count)
        self._decay = np.zeros((count, 2))
        self._mixes = [self._add_block(index, bounds) for index in range(count)]
        self._stop_mix = None if stops is None else self._add_stops(stops)

        energy = 0.0 if periodic else guess.start.energy * self._pct_per_j
        lp.upper[_FLOOR] = energy - guess.lap_model.limits.energy * self._pct_per_j
        lp.upper[_ARRIVAL_ENERGY] = math.inf if stops is None else energy
        lp.upper[_ARRIVAL_HEAT] = math.inf if stops is None else 0.0
        lp.upper[_MAX_TIME], lp.upper[_NOT_AFTER] = bounds.max_time_s, bounds.not_after
        lp.lower[_NOT_BEFORE] = bounds.not_before or -math.inf
        self._short = lp.add_column(_ENERGY_PENALTY, {_FLOOR: -1, _ARRIVAL_ENERGY: -1})
        self._overtime = lp.add_column(_OVERTIME_PENALTY, {_MAX_TIME: -1})
        self._wait = lp.add_column(_EARLY_PENALTY, {_NOT_BEFORE: 1})
        lp.add_column(_LATE_PENALTY, {_NOT_AFTER: -1})
        self._excess = [lp.add_column(_HEAT_PENALTY, {_ARRIVAL_HEAT: -1})]
        self._temperatures = np.array([self._add_temperatures(part) for part in (0, 1)]).T

    def solve(self, basis: Basis | None) -> tuple[LpSolution, Basis, float]:
        """Also gives the largest error of the linearised temperatures."""
        values, duals, basis = self._lp.solve(basis)
        guess, stops = self._guess, self._stops
        start, linear_c = guess.start, self._coolant_c + values[self._temperatures]
        if self._periodic and stops is not None:
            leave = float(values[self._stop_mix] @ stops.energy)
            start = PowertrainState(leave, *linear_c[0].tolist())
        mixes = [np.maximum(values[mix], 0) for mix in self._mixes]
        solution = LpSolution(
            replace(guess, mixes=mixes, start=start),
            float(values @ self._lp.cost),
            float(values[self._short]) / self._pct_per_j,
            float(values[self._excess].max()),
            float(values[self._overtime]),
            float(values[self._wait]),
            bool(duals[_NOT_BEFORE] > 1e-6),
        )
        simulated_c = [(state.motor_c, state.battery_c) for state in solution.simulated.states]
        return solution, basis, float(abs(linear_c - simulated_c).max())

    def _add_block(self, index: int, bounds: TimeBounds) -> slice:
        guess, lap_model = self._guess, self._guess.lap_model
        block, state = guess.blocks[index], guess.states[index]
        segment, count = block.segment, block.count
        midway = (state.energy + guess.states[index + 1].energy) / 2
        scale = lap_model.heat_scale(midway, min(state.battery_c, lap_model.limits.battery_c))

        # Kinetic energy that one block hands to the next cancels, and any mismatch is paid for.
        last = index == len(guess.blocks) - 1
        energy = count * (segment.terminal_energy + scale * segment.battery_heat)
        energy += segment.kinetic_in - (0 if index else guess.kinetic)
        energy = (energy - (0 if last else segment.kinetic_out)) * self._pct_per_j
        time = count * segment.time
        first_row = _BLOCKS + _BLOCK_ROWS * index
        entries: dict[int, Array | float] = {
            _FLOOR: energy + (segment.dip * self._pct_per_j if last else 0),
            _ARRIVAL_ENERGY: energy,
            first_row: 1.0,
        }
        if bounds.max_time_s < math.inf:
            entries[_MAX_TIME] = time
        if bounds.not_before > 0 and block.start < bounds.not_before_at - 1:
            entries[_NOT_BEFORE] = time
        if bounds.not_after < math.inf and block.start < bounds.not_after_at - 1:
            entries[_NOT_AFTER] = time
        self._lp.fix(first_row, 1.0)
        for part, heat_scale in enumerate((1.0, scale)):
            response, row = (segment.motor, segment.battery)[part], self._row(index, part)
            decay, forced = response.decay[:, -1], heat_scale * response.forced[:, -1]
            block_decay = decay**count
            self._decay[index, part] = guessed = guess.mixes[index] @ block_decay
            correction = (block_decay - guessed) * self._guessed_rise(index, part)
            entries[row + _DYNAMICS] = forced * (block_decay - 1) / (1 - decay) - correction
            entries[row + _FIRST_PEAK] = -response.max_start_k
            if count > 1:
                entries[row + _LAST_PEAK] = -(decay * response.max_start_k + forced)
        return self._lp.add_columns(time + _ENERGY_TIE_BREAK * energy, entries)

    def _add_stops(self, stops: PitStops) -> slice:
        entries: dict[int, Array | float] = {
            _ARRIVAL_ENERGY: stops.arrival_energy * self._pct_per_j,
            _ARRIVAL_HEAT: self._coolant_c[1] - stops.arrival_battery_c,
            _STOP_MIX: 1.0,
        }
        if self._periodic:
            entries[_FLOOR] = -stops.energy * self._pct_per_j
            entries[_ARRIVAL_ENERGY] = (stops.arrival_energy - stops.energy) * self._pct_per_j
            entries[_START] = self._coolant_c[0] - stops.motor_c
            entries[_START + 1] = self._coolant_c[1] - stops.battery_c
        self._lp.fix(_STOP_MIX, 1.0)
        return self._lp.add_columns(stops.cost, entries)

    def _add_temperatures(self, part: int) -> list[int]:
        """Adds a column for one part's θ before each block, and after the last."""
        guess, lp = self._guess, self._lp
        start = _temperature(guess.start, part) - self._coolant_c[part]
        lp.fix(_START + part, 0.0 if self._periodic else start)
        columns, entries = [], {_START + part: 1.0}
        for index, block in enumerate(guess.blocks):
            row = self._row(index, part)
            entries |= {row + _DYNAMICS: -self._decay[index, part], row + _FIRST_PEAK: 1.0}
            columns.append(lp.add_column(0.0, entries, free=True))
            entries = {row + _DYNAMICS: 1.0, row + _LAST_PEAK: 1.0}
            lp.fix(row + _DYNAMICS, 0.0)
            lp.upper[row + _FIRST_PEAK] = 0.0
            lp.upper[row + _LAST_PEAK] = 0.0 if block.count > 1 else math.inf
            slack = lp.add_column(_HEAT_PENALTY, {row + _FIRST_PEAK: -1, row + _LAST_PEAK: -1})
            self._excess.append(slack)
        if part:
            entries[_ARRIVAL_HEAT] = 1.0
        columns.append(lp.add_column(0.0, entries, free=True))
        if not self._periodic:
            # A start above the limit is not penalised, but any further rise is.
            over = _temperature(guess.start, part) - _temperature(guess.lap_model.limits, part)
            lp.upper[self._row(0, part) + _FIRST_PEAK] = max(over, 0.0)
        return columns

    def _guessed_rise(self, index: int, part: int) -> float:
        guess = self._guess
        ceiling = max(_temperature(guess.lap_model.limits, part), _temperature(guess.start, part))
        return min(_temperature(guess.states[index], part), ceiling) - self._coolant_c[part]

    @staticmethod
    def _row(index: int, part: int) -> int:
        return _BLOCKS + _BLOCK_ROWS * index + 1 + 3 * part


def _temperature(state: PowertrainState, part: int) -> float:
    return state.battery_c if part else state.motor_c
