"""A small linear program, put together column by column and solved by HiGHS directly.

A re-plan solves about twenty of them, so a modelling layer would cost more than the solves.
"""

import math
import threading

import highspy
import numpy as np

from strategist.model.errors import SolverError
from strategist.model.units import Array

Basis = highspy.HighsBasis

_PRIMAL, _DUAL = 4, 1
_solvers = threading.local()


class LinearProgram:
    """Minimises the cost. Columns are not negative, and a row is free until it is bounded."""

    def __init__(self, rows: int, columns: int) -> None:
        self.lower, self.upper = np.full(rows, -math.inf), np.full(rows, math.inf)
        self._matrix = np.zeros((columns, rows))
        self.cost, self._column_lower = np.zeros((2, columns))
        self._added = 0

    def fix(self, row: int, value: float) -> None:
        self.lower[row] = self.upper[row] = value

    def add_columns(self, cost: Array, entries: dict[int, Array | float]) -> slice:
        """Adds a column for each cost, with `entries` by row."""
        columns = slice(self._added, self._added + len(cost))
        self._added, self.cost[columns] = columns.stop, cost
        for row, values in entries.items():
            self._matrix[columns, row] = values
        return columns

    def add_column(self, cost: float, entries: dict[int, float], free: bool = False) -> int:
        column = self._added
        self._added, self.cost[column] = column + 1, cost
        self._column_lower[column] = -math.inf if free else 0.0
        for row, value in entries.items():
            self._matrix[column, row] = value
        return column

    def solve(self, basis: Basis | None) -> tuple[Array, Array, Basis]:
        """The columns' values, the rows' duals, and a basis to warm-start a similar program."""
        highs, (columns, rows) = _solver(), self._matrix.shape
        (filled,) = (self._matrix.ravel() != 0).nonzero()
        highs.passModel(
            *(columns, rows, len(filled), 1, 1, 0.0),  # column-wise, minimise, no offset
            *(self.cost, self._column_lower, np.full(columns, math.inf), self.lower, self.upper),
            np.searchsorted(filled, np.arange(columns) * rows).astype(np.int32),
            (filled % rows).astype(np.int32),
            self._matrix.ravel()[filled],
            np.zeros(columns, np.int32),
        )
        for strategy in (_PRIMAL, _DUAL):
            if basis is not None:
                highs.setBasis(basis)
            highs.setOptionValue("simplex_strategy", strategy)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = highs.getSolution()
                return np.array(solution.col_value), np.array(solution.row_dual), highs.getBasis()
            cause, basis = highs.modelStatusToString(highs.getModelStatus()), None
            highs.clearSolver()
        raise SolverError(f"a stint's linear program ended as '{cause}'")


def _solver() -> highspy.Highs:
    if not hasattr(_solvers, "highs"):
        _solvers.highs = highspy.Highs()
        options = {"output_flag": False, "presolve": "off", "simplex_scale_strategy": 0}
        for name, value in options.items():
            _solvers.highs.setOptionValue(name, value)
    return _solvers.highs
