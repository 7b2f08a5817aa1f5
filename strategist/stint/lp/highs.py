"""A linear program, stated in affine expressions and solved by HiGHS directly.

A re-plan solves about twenty of them, so a full modelling layer would cost more than the solves.
"""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from strategist.model.errors import SolverError
from strategist.model.units import Array

_Term = tuple[int, Array, float]

# No presolve, scaling by the largest entry, and Devex pricing cost next to nothing to set up.
_QUICK = {"solver": "simplex", "presolve": "off", "simplex_scale_strategy": 4}
_OPTIONS = {"output_flag": False, "simplex_dual_edge_weight_strategy": 1}
_PRIMAL, _DUAL = (_QUICK | {"simplex_strategy": strategy} for strategy in (4, 1))
# Where both lose their way: presolve and equilibration, and then an interior point.
_CAREFUL = _DUAL | {"presolve": "on", "simplex_scale_strategy": 2}
_LAST_RESORTS = _CAREFUL, _CAREFUL | {"solver": "ipm"}
_ONE = np.ones(1)
_solvers = threading.local()


class Affine:
    """A constant plus terms. A term is a first column, coefficients from it on, and a factor."""

    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # so that a NumPy number on the left leaves the operation to this class

    def __init__(self, constant: float = 0.0, terms: tuple[_Term, ...] = ()) -> None:
        self.constant, self.terms = constant, terms

    def __add__(self, other: "Affine | float") -> "Affine":
        if isinstance(other, Affine):
            return Affine(self.constant + other.constant, self.terms + other.terms)
        return Affine(self.constant + other, self.terms)

    def __mul__(self, factor: float) -> "Affine":
        return Affine(self.constant * factor, tuple([(i, c, f * factor) for i, c, f in self.terms]))

    def __sub__(self, other: "Affine | float") -> "Affine":
        if isinstance(other, Affine):
            negated = tuple([(i, c, -f) for i, c, f in other.terms])
            return Affine(self.constant - other.constant, self.terms + negated)
        return Affine(self.constant - other, self.terms)

    def __rsub__(self, other: float) -> "Affine":
        return self * -1.0 + other

    __radd__, __rmul__ = __add__, __mul__


Bounds = Mapping[Affine, tuple[float, float]]
"""Other bounds for some of a program's variables."""


@dataclass(frozen=True, eq=False)
class Mix:
    """A vector of `size` weights, none negative. Those that are not `chosen` are zero."""

    first: int
    size: int
    chosen: NDArray[np.intp] | slice

    def __matmul__(self, coefficients: Array) -> Affine:
        return Affine(0.0, ((self.first, coefficients[self.chosen], 1.0),))


@dataclass(frozen=True, eq=False)
class Optimum:
    values: Array
    duals: Array
    basis: highspy.HighsBasis
    cost: float
    more_cost: Affine | None

    def __getitem__(self, expression: Affine) -> float:
        values, total = self.values, expression.constant
        return float(total + sum(f * (c @ values[i : i + len(c)]) for i, c, f in expression.terms))

    def weights(self, mix: Mix) -> Array:
        weights = np.zeros(mix.size)
        weights[mix.chosen] = self.values[mix.first : mix.first + weights[mix.chosen].size]
        return np.maximum(weights, 0)


class LinearProgram:
    """Minimises `cost`. Once solved, it can be solved again but not added to."""

    def __init__(self) -> None:
        self.cost, self._columns = Affine(), 0
        self._bounds: dict[Affine, tuple[float, float]] = {}
        self._defined: dict[int, int] = {}
        self._rows: list[Affine] = []
        self._row_bounds: list[tuple[float, float]] = []

    def mix(self, size: int, chosen: NDArray[np.intp] | None = None) -> Mix:
        first = self._columns
        self._columns += size if chosen is None else len(chosen)
        return Mix(first, size, slice(None) if chosen is None else chosen)

    def variable(self, low: float = 0.0, high: float = math.inf, cost: float = 0.0) -> Affine:
        variable = Affine(0.0, ((self._columns, _ONE, 1.0),))
        self._columns += 1
        self._bounds[variable] = low, high
        if cost:
            self.cost += variable * cost
        return variable

    def equal_to(self, expression: Affine) -> Affine:
        """A variable that stands for `expression`, and keeps the rows that use it sparse."""
        variable = self.variable(-math.inf)
        self._defined[self.require(expression - variable, 0.0, 0.0)] = self._columns - 1
        return variable

    def absolute(self, expression: Affine) -> Affine:
        """The absolute value, as long as it is given a cost."""
        above, below = self.variable(), self.variable()
        self._defined[self.require(expression - above + below, 0.0, 0.0)] = self._columns - 1
        return above + below

    def sum_to_one(self, total: Affine, mix: Mix, likely: int) -> None:
        """Requires the `total` of a mix's weights to be 1, most of it `likely` in that column."""
        self._defined[self.require(total, 1.0, 1.0)] = mix.first + likely

    def require(self, expression: Affine, low: float = -math.inf, high: float = math.inf) -> int:
        """Adds a row, and gives its index among the duals."""
        self._rows.append(expression)
        self._row_bounds.append((low - expression.constant, high - expression.constant))
        return len(self._rows) - 1

    def solve(
        self, warm: Optimum | None, bounds: Bounds | None = None, more_cost: Affine | None = None
    ) -> Optimum:
        """Starts from the basis of `warm`, if that comes from a program of this shape."""
        highs, (matrix, cost, low, high, row_low, row_high) = _solver(), self._compiled
        if bounds:
            low, high = low.copy(), high.copy()
            _apply(bounds, low, high)
        constant = self.cost.constant
        if more_cost:
            cost, constant = cost + self._dense(more_cost), constant + more_cost.constant
        highs.passModel(
            *(self._columns, len(self._rows), matrix.nnz, 2, 1, 0.0),  # by row, minimise
            *(cost, low, high, row_low, row_high, matrix.indptr[:-1], matrix.indices, matrix.data),
            np.zeros(self._columns, np.int32),
        )
        if warm and (len(warm.values), len(warm.duals)) == (self._columns, len(self._rows)):
            highs.setBasis(warm.basis)
        else:
            highs.setBasis(self._crash_basis())
        # A basis stays dual feasible while only bounds change.
        dual = warm and bounds and warm.more_cost is more_cost
        for method in ((_DUAL, _PRIMAL) if dual else (_PRIMAL, _DUAL)) + _LAST_RESORTS:
            for name, value in method.items():
                highs.setOptionValue(name, value)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                values, duals = np.array(solution.col_value), np.array(solution.row_dual)
                objective = float(cost @ values + constant)
                return Optimum(values, duals, highs.getBasis(), objective, more_cost)
            cause = highs.modelStatusToString(highs.getModelStatus())
            highs.clearSolver()
        raise SolverError(f"a linear program ended as '{cause}'")

    def _crash_basis(self) -> highspy.HighsBasis:
        """The guessed point's: for each equation the column that it defines, or else its slack."""
        status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
        columns, rows = [status.kNonbasic] * self._columns, [status.kBasic] * len(self._rows)
        for row, column in self._defined.items():
            rows[row], columns[column] = status.kLower, status.kBasic
        basis.col_status, basis.row_status = columns, rows
        return basis

    @cached_property
    def _compiled(self) -> tuple[csr_array, Array, Array, Array, Array, Array]:
        low, high = np.zeros(self._columns), np.full(self._columns, math.inf)
        _apply(self._bounds, low, high)
        starts, columns, coefficients = _entries([*self._rows, self.cost])
        end = starts[-2]
        cost = np.bincount(columns[end:], coefficients[end:], self._columns).astype(float)
        shape = len(self._rows), self._columns
        matrix = csr_array((coefficients[:end], columns[:end], starts[:-1]), shape)
        matrix.sum_duplicates()
        row_low, row_high = np.array(self._row_bounds).T.copy()
        return matrix, cost, low, high, row_low, row_high

    def _dense(self, expression: Affine) -> Array:
        _, columns, coefficients = _entries([expression])
        return np.bincount(columns, coefficients, self._columns).astype(float)


def _apply(bounds: Bounds, low: Array, high: Array) -> None:
    for variable, pair in bounds.items():
        column = variable.terms[0][0]
        low[column], high[column] = pair


def _entries(rows: Sequence[Affine]) -> tuple[np.ndarray, np.ndarray, Array]:
    """The rows in compressed sparse form: where each starts, the columns and the coefficients."""
    first, coefficients, factor = zip(*chain.from_iterable(row.terms for row in rows), strict=True)
    sizes = np.array([0, *map(len, coefficients)])
    ends = np.cumsum(sizes)
    columns = np.repeat(np.array(first) - ends[:-1], sizes[1:]) + np.arange(ends[-1])
    starts = ends[np.cumsum([0, *(len(row.terms) for row in rows)])]
    values = np.concatenate(coefficients) * np.repeat(factor, sizes[1:])
    return starts.astype(np.int32), columns.astype(np.int32), values


def _solver() -> highspy.Highs:
    if not hasattr(_solvers, "highs"):
        _solvers.highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _solvers.highs.setOptionValue(name, value)
    return _solvers.highs
