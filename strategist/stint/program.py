"""The fastest stint as a linear program over the lap library.

Block b is driven n_b times with a convex mix w_b of the library's laps, and the stint ends in a
convex mix u of sampled stops. With θ_b a part's temperature above its coolant's before block b:

    minimise    Σ n_b·timeᵀw_b + costᵀu
    floor       E_0 − Σ n_b·energyᵀw_b − dipᵀw_last ≥ floor
    carry       θ_b+1 = fading^n_b·θ_b + rise_nᵀw_b           for the motor and the battery
    peak        θ_b ≤ hottest_startᵀw_b, and the same before the block's last lap
    arrival     the energy left ≥ arrival_energyᵀu, and the battery's θ ≤ arrival_battery_cᵀu

`fading` depends on the lap time, and the battery's heat on its state, so both are linearised
about a guess. Every limit is elastic at a steep price. A state that is already past a limit
therefore still gets the best recovery, and the solution says by how much it fell short.
"""

import math
import threading
from dataclasses import dataclass

import highspy
import numpy as np

from strategist.model.errors import SolverError
from strategist.model.units import Array
from strategist.stint.course import Block, Course
from strategist.stint.driven import Driven, kinetic_at_start
from strategist.stint.laps import LapBook, Vitals, Warming
from strategist.stint.pit import HeatPrice, Stops

# Prices in seconds, in the order in which limits give way. Energy is in per cent of the pack.
_LATE = 10.0
_EARLY = 20.0
_OVERTIME = 50.0
_PER_KELVIN = 300.0
_UNDER_FLOOR = 1e5
# Of two stints that take the same time, prefer the one that uses less.
_THRIFT = 1e-3


@dataclass(frozen=True)
class Timing:
    """Bounds on time since the start. A place is one of the course's marks, or its end."""

    most: float = math.inf
    not_before: float = 0.0
    not_before_at: float = math.inf
    by: float = math.inf
    by_at: float = math.inf


@dataclass(frozen=True)
class Solution:
    driven: Driven
    leave: float | None
    """The energy at which the closing stop ends."""
    heat_price: HeatPrice
    short_energy: float
    excess_k: float
    overtime: float
    early: float
    """Time that must be lost beyond the slowest lap in the library."""
    held_back: bool
    """The stint is slower than it could be, so as not to be early."""

    @property
    def within_limits(self) -> bool:
        return self.short_energy < 1.0 and self.excess_k < 1e-3 and self.overtime < 1e-3


def fastest(
    book: LapBook,
    course: Course,
    start: Vitals,
    stops: Stops | None = None,
    timing: Timing = Timing(),  # noqa: B008
    rounds: int = 2,
    repeating: bool = False,
) -> Solution:
    """The fastest way along `course` and through one of `stops`.

    A `repeating` stint starts as its own stop leaves the car, and `start` is only a guess.
    Each of the `rounds` is linearised about the one before.
    """
    guess = _first_guess(book, course.blocks(book), start)
    for _ in range(rounds):
        solution = _Program(guess, stops, timing, repeating).solve()
        guess = solution.driven
    return solution


def _first_guess(book: LapBook, blocks: list[Block], start: Vitals) -> Driven:
    """The typical lap throughout, or where energy is short the fastest lap that it allows."""
    row, lap = book.typical, book.flying
    laps = sum(b.count * (b.stretch.end - b.stretch.start) for b in blocks) / book.length
    allowance = (start.energy - book.limits.energy) / laps
    if allowance < lap.energy[row]:
        row = int(np.argmin(lap.time + np.maximum(lap.energy - allowance, 0)))
    return Driven.steady(book, blocks, start, row)


# The rows that span the stint, then the rows of each block, then those of each part in a block.
_FLOOR, _ARRIVAL_ENERGY, _ARRIVAL_HEAT, _MOST, _NOT_BEFORE, _BY, _STOP_MIX = range(7)
_START, _BLOCKS = 7, 9
_CARRY, _FIRST_PEAK, _LAST_PEAK = range(3)
_BLOCK_ROWS = 7


class _Program:
    def __init__(self, guess: Driven, stops: Stops | None, timing: Timing, repeating: bool) -> None:
        self._guess, self._stops, self._repeating = guess, stops, repeating
        car, count = guess.book.car, len(guess.blocks)
        self._per_cent = 100 / car.battery.capacity
        self._coolant_c = np.array([car.motor.coolant_c, car.battery.coolant_c])
        self._lp = lp = _Columns(_BLOCKS + _BLOCK_ROWS * count)
        self._mixes = [self._add_block(index, timing) for index in range(count)]
        self._stop_mix = None if stops is None else self._add_stops(stops)

        energy = 0.0 if repeating else guess.start.energy * self._per_cent
        lp.upper[_FLOOR] = energy - guess.book.limits.energy * self._per_cent
        lp.upper[_ARRIVAL_ENERGY] = math.inf if stops is None else energy
        lp.upper[_ARRIVAL_HEAT] = math.inf if stops is None else 0.0
        lp.upper[_MOST], lp.upper[_BY] = timing.most, timing.by
        lp.lower[_NOT_BEFORE] = timing.not_before
        self._short = lp.single(_UNDER_FLOOR, {_FLOOR: -1, _ARRIVAL_ENERGY: -1})
        self._overtime = lp.single(_OVERTIME, {_MOST: -1})
        self._early = lp.single(_EARLY, {_NOT_BEFORE: 1})
        lp.single(_LATE, {_BY: -1})
        self._excess = [lp.single(_PER_KELVIN, {_ARRIVAL_HEAT: -1})]
        self._first_state = [self._add_temperatures(part) for part in (0, 1)]

    def solve(self) -> Solution:
        values, duals = self._lp.solve()
        guess, stops = self._guess, self._stops
        leave = None if stops is None else float(values[self._stop_mix] @ stops.energy)
        start = guess.start
        if self._repeating and leave is not None:
            start = Vitals(leave, *(self._coolant_c + values[self._first_state]).tolist())
        mixes = [np.maximum(values[mix], 0) for mix in self._mixes]
        return Solution(
            Driven(guess.book, guess.blocks, mixes, start),
            leave,
            HeatPrice(start, *np.maximum(duals[_START : _START + 2], 0).tolist()),
            float(values[self._short]) / self._per_cent,
            float(values[self._excess].max()),
            float(values[self._overtime]),
            float(values[self._early]),
            bool(duals[_NOT_BEFORE] > 1e-6),
        )

    def _add_block(self, index: int, timing: Timing) -> slice:
        guess, book = self._guess, self._guess.book
        block, state = guess.blocks[index], guess.states[index]
        stretch, count = block.stretch, block.count
        midway = (state.energy + guess.states[index + 1].energy) / 2
        scale = float(book.heat_scale(midway, min(state.battery_c, book.limits.battery_c)))

        # Kinetic energy that one block hands to the next cancels, and any mismatch is paid for.
        last = index == len(guess.blocks) - 1
        energy = count * (stretch.terminal_energy + scale * stretch.battery_heat)
        energy += stretch.kinetic_in - (0 if index else kinetic_at_start(book, stretch))
        energy = (energy - (0 if last else stretch.kinetic_out)) * self._per_cent
        time = count * stretch.time
        first_row = _BLOCKS + _BLOCK_ROWS * index
        entries = {
            _FLOOR: energy + (stretch.dip * self._per_cent if last else 0),
            _ARRIVAL_ENERGY: energy,
            first_row: np.ones_like(time),
        }
        if timing.most < math.inf:
            entries[_MOST] = time
        if timing.not_before > 0 and block.start < timing.not_before_at - 1:
            entries[_NOT_BEFORE] = time
        if timing.by < math.inf and block.start < timing.by_at - 1:
            entries[_BY] = time
        self._lp.fix(first_row, 1.0)
        for part, heat_scale in enumerate((1.0, scale)):
            warming, row = self._warming(index, part), self._row(index, part)
            fading, rise = warming.fading[:, -1], heat_scale * warming.rise[:, -1]
            faded = fading**count
            slower = (faded - guess.mixes[index] @ faded) * self._guessed(index, part)
            entries[row + _CARRY] = -rise * (1 - faded) / (1 - fading) - slower
            entries[row + _FIRST_PEAK] = -warming.hottest_start
            if count > 1:
                entries[row + _LAST_PEAK] = -(fading * warming.hottest_start + rise)
        return self._lp.add(time + _THRIFT * energy, entries)

    def _add_stops(self, stops: Stops) -> slice:
        entries = {
            _ARRIVAL_ENERGY: stops.arrival_energy * self._per_cent,
            _ARRIVAL_HEAT: self._coolant_c[1] - stops.arrival_battery_c,
            _STOP_MIX: np.ones_like(stops.cost),
        }
        if self._repeating:
            entries[_FLOOR] = -stops.energy * self._per_cent
            entries[_ARRIVAL_ENERGY] += entries[_FLOOR]
            entries[_START] = self._coolant_c[0] - stops.motor_c
            entries[_START + 1] = self._coolant_c[1] - stops.battery_c
        self._lp.fix(_STOP_MIX, 1.0)
        return self._lp.add(stops.cost, entries)

    def _add_temperatures(self, part: int) -> int:
        """Adds one part's θ before each block and after the last; gives the first one's column."""
        guess, lp = self._guess, self._lp
        start = _temperature(guess.start, part) - self._coolant_c[part]
        lp.fix(_START + part, 0.0 if self._repeating else start)
        columns, entries = [], {_START + part: 1.0}
        for index, block in enumerate(guess.blocks):
            row = self._row(index, part)
            faded = guess.mixes[index] @ self._warming(index, part).fading[:, -1] ** block.count
            entries |= {row + _CARRY: -faded, row + _FIRST_PEAK: 1.0}
            columns.append(lp.single(0.0, entries, free=True))
            entries = {row + _CARRY: 1.0, row + _LAST_PEAK: 1.0}
            lp.fix(row + _CARRY, 0.0)
            lp.upper[row + _FIRST_PEAK] = 0.0
            lp.upper[row + _LAST_PEAK] = 0.0 if block.count > 1 else math.inf
            self._excess.append(
                lp.single(_PER_KELVIN, {row + _FIRST_PEAK: -1, row + _LAST_PEAK: -1})
            )
        lp.single(0.0, entries | ({_ARRIVAL_HEAT: 1.0} if part else {}), free=True)
        if not self._repeating:
            # Heat that is already there cannot be undone; it only must not grow.
            over = _temperature(guess.start, part) - _temperature(guess.book.limits, part)
            lp.upper[self._row(0, part) + _FIRST_PEAK] = max(over, 0.0)
        return columns[0]

    def _warming(self, index: int, part: int) -> Warming:
        stretch = self._guess.blocks[index].stretch
        return stretch.battery if part else stretch.motor

    def _guessed(self, index: int, part: int) -> float:
        guess = self._guess
        ceiling = max(_temperature(guess.book.limits, part), _temperature(guess.start, part))
        return min(_temperature(guess.states[index], part), ceiling) - self._coolant_c[part]

    @staticmethod
    def _row(index: int, part: int) -> int:
        return _BLOCKS + _BLOCK_ROWS * index + 1 + 3 * part


def _temperature(state: Vitals, part: int) -> float:
    return state.battery_c if part else state.motor_c


class _Columns:
    """A linear program put together column by column. A row is free until it is bounded."""

    _local = threading.local()

    def __init__(self, rows: int) -> None:
        self.lower, self.upper = np.full(rows, -math.inf), np.full(rows, math.inf)
        self._cost: list[float] = []
        self._sizes: list[int] = []
        self._free: list[int] = []
        self._rows: list[Array | list[int]] = []
        self._values: list[Array | list[float]] = []

    def fix(self, row: int, value: float) -> None:
        self.lower[row] = self.upper[row] = value

    def add(self, cost: Array, entries: dict[int, Array]) -> slice:
        first = len(self._cost)
        self._cost += cost.tolist()
        self._sizes += [len(entries)] * len(cost)
        self._rows.append(np.tile(list(entries), len(cost)))
        self._values.append(np.array(list(entries.values())).T.ravel())
        return slice(first, len(self._cost))

    def single(self, cost: float, entries: dict[int, float], free: bool = False) -> int:
        column = len(self._cost)
        self._cost.append(cost)
        self._sizes.append(len(entries))
        self._free += [column] * free
        self._rows.append(list(entries))
        self._values.append(list(entries.values()))
        return column

    def solve(self) -> tuple[Array, Array]:
        """The value of each column, and the dual of each row."""
        if not hasattr(self._local, "highs"):
            self._local.highs = highspy.Highs()
            for option in (("output_flag", False), ("presolve", "off"), ("threads", 1)):
                self._local.highs.setOptionValue(*option)
        highs, columns = self._local.highs, len(self._cost)
        least = np.zeros(columns)
        least[self._free] = -math.inf
        values = np.concatenate(self._values)
        highs.passModel(
            *(columns, len(self.lower), len(values), 1, 1, 0.0),
            *(np.array(self._cost), least, np.full(columns, math.inf), self.lower, self.upper),
            np.cumsum([0, *self._sizes[:-1]], dtype=np.int32),
            np.concatenate(self._rows, dtype=np.int32),
            values,
            np.zeros(columns, dtype=np.int32),
        )
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            cause = highs.modelStatusToString(highs.getModelStatus())
            raise SolverError(f"a stint's linear program ended as '{cause}'; rebuild the map")
        solution = highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)
