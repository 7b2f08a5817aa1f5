"""A linear program, solved by HiGHS with sifting.

A stint has a column for each library lap in each block, and its optimum uses a handful. So HiGHS
gets the likely ones, and then any with a negative reduced cost, until none is left.
"""

import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from strategist.model.errors import SolverError
from strategist.model.units import Array
from strategist.stint.lp.affine import Affine, Indices, Triplets, Vector

# No presolve, scaling by the largest entry, and Devex pricing cost next to nothing to set up.
_QUICK = {"solver": "simplex", "presolve": "off", "simplex_scale_strategy": 4}
_OPTIONS = {"output_flag": False, "simplex_dual_edge_weight_strategy": 1}
_PRIMAL, _DUAL = (_QUICK | {"simplex_strategy": strategy} for strategy in (4, 1))
# Where both lose their way: presolve and equilibration, and then an interior point.
_CAREFUL = _DUAL | {"presolve": "on", "simplex_scale_strategy": 2}
_LAST_RESORTS = _CAREFUL, _CAREFUL | {"solver": "ipm"}
# A column is left out if all of a block's weight on it would gain less, in seconds.
_PRICING_TOLERANCE = 1e-4
_LOWER, _BASIC, _UPPER, _NONBASIC = range(4)
_STATUSES = np.array(
    [
        getattr(highspy.HighsBasisStatus, name)
        for name in ("kLower", "kBasic", "kUpper", "kNonbasic")
    ]
)
_solvers = threading.local()

Bounds = Mapping[Affine, tuple[float, float]]
"""Other bounds for some of a program's variables."""
_Method = Mapping[str, object]


@dataclass(frozen=True, eq=False)
class Optimum:
    values: Array
    duals: Array
    basis: Indices
    """The status of each column, and then of each row."""
    cost: float
    more_cost: Affine | None

    def __getitem__(self, expression: Affine) -> float:
        return expression.at(self.values)

    def of(self, vector: Vector) -> Array:
        return self.values[vector.first : vector.first + vector.size]


class _Arrays(NamedTuple):
    matrix: Triplets
    cost: Array
    low: Array
    high: Array
    row_low: Array
    row_high: Array


class LinearProgram:
    """Minimises `cost`. Once solved, it can be solved again but not added to."""

    def __init__(self) -> None:
        self.cost, self._columns = Affine(), 0
        self._bounds: list[tuple[int | slice, float, float]] = []
        self._sifted: list[tuple[slice, Indices]] = []
        self._defined: dict[int, int] = {}
        self._expressions: list[tuple[int, Affine]] = []
        self._triplets: list[Triplets] = []
        self._row_low: list[float] = []
        self._row_high: list[float] = []

    def variable(self, low: float = 0.0, high: float = math.inf, cost: float = 0.0) -> Affine:
        variable = Affine.of_column(self._columns)
        if low or high < math.inf:
            self._bounds.append((self._columns, low, high))
        self._columns += 1
        if cost:
            self.cost += variable * cost
        return variable

    def vector(self, size: int, low: float = 0.0) -> Vector:
        first, self._columns = self._columns, self._columns + size
        if low:
            self._bounds.append((slice(first, self._columns), low, math.inf))
        return Vector(first, size)

    def weights(self, size: int, likely: Indices) -> Vector:
        """Variables that are not negative, and probably zero but for the `likely` ones."""
        vector = self.vector(size)
        self._sifted.append((slice(vector.first, self._columns), vector.first + likely))
        return vector

    def equal_to(self, expression: Affine) -> Affine:
        """A variable that stands for `expression`, and keeps the rows that use it sparse."""
        variable = self.variable(-math.inf)
        self.define(self.require(expression - variable, 0.0, 0.0), self._columns - 1)
        return variable

    def absolute(self, expression: Affine) -> Affine:
        """The absolute value, as long as it is given a cost."""
        above, below = self.variable(), self.variable()
        self.define(self.require(expression - above + below, 0.0, 0.0), self._columns - 1)
        return above + below

    def sum_to_one(self, weights: Vector) -> None:
        self.define(self.require(weights @ np.ones(weights.size), 1.0, 1.0), weights.first)

    def define(self, row: int, column: int) -> None:
        """With no warm start, the first basis solves that equation for that variable."""
        self._defined[row] = column

    def require(self, expression: Affine, low: float = -math.inf, high: float = math.inf) -> int:
        """Adds a row, and gives its index among the duals."""
        row = len(self._row_low)
        self._row_low.append(low)
        self._row_high.append(high)
        self.add_to(row, expression)
        return row

    def require_all(self, matrix: Triplets, low: list[float], high: list[float]) -> int:
        """Adds the matrix's rows, and gives the index of the first."""
        first = len(self._row_low)
        self._triplets.append(matrix._replace(rows=matrix.rows + first) if first else matrix)
        self._row_low += low
        self._row_high += high
        return first

    def add_to(self, row: int, expression: Affine) -> None:
        self._expressions.append((row, expression))
        self._row_low[row] -= expression.constant
        self._row_high[row] -= expression.constant

    def solve(
        self, warm: Optimum | None, bounds: Bounds | None = None, more_cost: Affine | None = None
    ) -> Optimum:
        """Starts from the basis of `warm`, if that comes from a program of this shape."""
        arrays, constant, columns = self._arrays, self.cost.constant, self._columns
        if bounds:
            arrays = arrays._replace(low=arrays.low.copy(), high=arrays.high.copy())
            for variable, pair in bounds.items():
                column = variable.terms[0][0]
                arrays.low[column], arrays.high[column] = pair
        if more_cost:
            arrays = arrays._replace(cost=arrays.cost + more_cost.dense(columns))
            constant += more_cost.constant
        fits = warm and (len(warm.values), len(warm.duals)) == (columns, len(self._row_low))
        basis = warm.basis if warm and fits else self._crash_basis()
        chosen = np.ones(columns, bool)
        for sifted, likely in self._sifted:
            chosen[sifted], chosen[likely] = basis[sifted] == _BASIC, True
        # A basis stays dual feasible while only bounds change.
        dual = warm and bounds and warm.more_cost is more_cost
        first, *others = ((_DUAL, _PRIMAL) if dual else (_PRIMAL, _DUAL)) + _LAST_RESORTS
        found = _sift(arrays, chosen, basis, first)
        while found is None and others:
            found = _sift(arrays, np.ones(columns, bool), None, others.pop(0))
        if found is None:
            cause = _solver().modelStatusToString(_solver().getModelStatus())
            raise SolverError(f"a linear program ended as '{cause}'")
        return Optimum(*found, float(arrays.cost @ found[0] + constant), more_cost)

    def _crash_basis(self) -> Indices:
        """The guessed point's: for each equation the column that it defines, or else its slack."""
        basis = np.repeat([_NONBASIC, _BASIC], [self._columns, len(self._row_low)])
        basis[list(self._defined.values())] = _BASIC
        basis[self._columns :][list(self._defined)] = _LOWER
        return basis

    @cached_property
    def _arrays(self) -> _Arrays:
        low, high = np.zeros(self._columns), np.full(self._columns, math.inf)
        for columns, *pair in self._bounds:
            low[columns], high[columns] = pair
        parts = *self._triplets, Triplets.of(self._expressions)
        matrix = Triplets(*map(np.concatenate, zip(*parts, strict=True)))
        rows = np.array(self._row_low), np.array(self._row_high)
        return _Arrays(matrix, self.cost.dense(self._columns), low, high, *rows)


def _sift(
    arrays: _Arrays, chosen: NDArray[np.bool_], basis: Indices | None, method: _Method
) -> tuple[Array, Array, Indices] | None:
    """The optimum's values, duals and basis, from the `chosen` columns on; None if HiGHS fails."""
    highs, (matrix, cost, low, high, row_low, row_high) = _solver(), arrays
    (columns,), (starts, rows, entries) = chosen.nonzero(), matrix.by_column(chosen)
    highs.passModel(
        *(len(columns), len(row_low), len(entries), 1, 1, 0.0),  # by column, minimise
        *(cost[columns], low[columns], high[columns], row_low, row_high, starts, rows, entries),
        np.zeros(len(columns), np.int32),
    )
    if basis is not None:
        start = highspy.HighsBasis()
        start.col_status = _STATUSES[basis[columns]].tolist()
        start.row_status = _STATUSES[basis[len(cost) :]].tolist()
        highs.setBasis(start)
    _use(method)
    while True:
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        duals = np.array(solution.row_dual)
        priced = np.bincount(matrix.columns, matrix.values * duals[matrix.rows], len(cost))
        entering = (cost - priced < -_PRICING_TOLERANCE) & ~chosen
        if not (new := entering.nonzero()[0]).size:
            break
        starts, rows, entries = matrix.by_column(entering)
        highs.addCols(len(new), cost[new], low[new], high[new], len(entries), starts, rows, entries)
        _use(_PRIMAL)
        chosen, columns = chosen | entering, np.concatenate([columns, new])
    values = np.zeros(len(cost))
    values[columns] = solution.col_value
    at_high = np.concatenate([values >= high, (duals < 0) | (row_low == -math.inf)])
    basis, (_, basic) = np.where(at_high, _UPPER, _LOWER), highs.getBasicVariables()
    basis[np.where(basic < 0, len(cost) - 1 - basic, columns[np.maximum(basic, 0)])] = _BASIC
    return values, duals, basis


def _use(method: _Method) -> None:
    if method is not getattr(_solvers, "method", None):
        _solvers.method = method
        for name, value in method.items():
            _solver().setOptionValue(name, value)


def _solver() -> highspy.Highs:
    if not hasattr(_solvers, "highs"):
        _solvers.highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _solvers.highs.setOptionValue(name, value)
    return _solvers.highs
