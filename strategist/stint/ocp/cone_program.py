"""A second-order cone program, stated in affine vectors and handed to its solver directly.

    minimise cᵀx   subject to   Ax = b,   h − Gx in a product of orthants and second-order cones

A transcription needs only element-wise arithmetic and slices, so its matrices take a few array
operations to assemble. A general modelling layer takes about as long as the solver.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix

from strategist.model.errors import InfeasibleError, SolverError
from strategist.model.units import Array

try:
    import qoco
except ImportError:  # It has no wheel for some platforms.
    qoco = None

# Iterative refinement takes a third of QOCO's time here and changes no digit that is shown.
# Without it, the default regularisation of 1e-13 lets the last factorisations lose their pivots.
_QOCO = {"max_ir_iters": 0, "kkt_static_reg_G": 1e-8, "max_iters": 100}


@dataclass(frozen=True, eq=False)
class AffineVector:
    """Element i is constant[i] + Σ_k coefficients[k, i]·x[columns[k, i]]. It broadcasts."""

    constant: Array
    columns: NDArray[np.intp]
    coefficients: Array

    __array_ufunc__: ClassVar = None  # so that an array on the left leaves the operation to this

    def __add__(self, other: "Operand") -> "AffineVector":
        other = _affine(other)
        constant = self.constant + other.constant

        def stacked(*parts: NDArray[Any]) -> NDArray[Any]:
            return np.vstack([np.broadcast_to(p, (len(p), len(constant))) for p in parts])

        columns = stacked(self.columns, other.columns)
        return AffineVector(constant, columns, stacked(self.coefficients, other.coefficients))

    def __mul__(self, factor: Array | float) -> "AffineVector":
        coefficients = self.coefficients * factor
        columns = np.broadcast_to(self.columns, coefficients.shape)
        return AffineVector(self.constant * factor, columns, coefficients)

    def __sub__(self, other: "Operand") -> "AffineVector":
        return self + other * -1.0

    def __rsub__(self, other: Array | float) -> "AffineVector":
        return self * -1.0 + other

    def __truediv__(self, divisor: Array | float) -> "AffineVector":
        return self * (1 / divisor)

    __radd__, __rmul__ = __add__, __mul__

    def __getitem__(self, index: slice | list[int] | NDArray[np.intp]) -> "AffineVector":
        terms = self.columns[:, index], self.coefficients[:, index]
        return AffineVector(self.constant[index], *terms)

    def diff(self) -> "AffineVector":
        return self[1:] - self[:-1]

    def sum(self) -> "AffineVector":
        terms = self.columns.reshape(-1, 1), self.coefficients.reshape(-1, 1)
        return AffineVector(self.constant.sum(keepdims=True), *terms)


Operand = AffineVector | Array | float


class ConeProgram:
    """Collects variables and constraints. It can be solved again with another cost."""

    def __init__(self) -> None:
        self._size, self._solution = 0, np.empty(0)
        self._zero: list[list[AffineVector]] = []
        self._nonnegative: list[list[AffineVector]] = []
        self._cones: list[list[AffineVector]] = []

    def variable(self, size: int) -> AffineVector:
        columns = self._size + np.arange(size)
        self._size += size
        return AffineVector(np.zeros(size), columns[None], np.ones((1, size)))

    def zero(self, *vectors: AffineVector) -> None:
        self._zero += [[vector] for vector in vectors]

    def nonnegative(self, *vectors: AffineVector) -> None:
        self._nonnegative += [[vector] for vector in vectors]

    def cone(self, bound: AffineVector, *parts: Operand) -> None:
        """The constraint bound ≥ ‖parts‖, element by element."""
        self._cones.append([bound, *map(_affine, parts)])

    def rotated_cone(self, a: AffineVector, b: Operand, *roots: Operand) -> None:
        """The constraint a·b ≥ Σ root², element by element."""
        self.cone(a + b, a - b, *(2 * root for root in roots))

    def value(self, vector: AffineVector) -> Array:
        """At the latest solution."""
        return vector.constant + (vector.coefficients * self._solution[vector.columns]).sum(axis=0)

    def minimise(self, cost: AffineVector, tolerance: float) -> None:
        """Solves with QOCO, which is the faster, or with Clarabel where QOCO fails or is absent.

        `tolerance` is QOCO's, on its relative residuals and gap. Clarabel keeps its default.
        """
        c = np.bincount(cost.columns.ravel(), cost.coefficients.ravel(), self._size)
        equations, orthant = (
            sum(len(vector.constant) for (vector,) in group)
            for group in (self._zero, self._nonnegative)
        )
        cones = [len(cone) for cone in self._cones for _ in cone[0].constant]
        outcome = "not installed"
        if qoco is not None:
            a, b = self._rows(self._zero) if equations else (None, None)
            g, h = self._rows(self._nonnegative + self._cones)
            solver, sizes = qoco.QOCO(), (self._size, len(h), equations)
            options = _QOCO | {"abstol": tolerance, "reltol": tolerance}
            solver.setup(*sizes, None, c, a, b, g, h, orthant, len(cones), cones, **options)
            result = solver.solve()
            self._solution, outcome = np.array(result.x), result.status
            if outcome == "QOCO_SOLVED":
                return

        kinds = [clarabel.ZeroConeT(equations), clarabel.NonnegativeConeT(orthant)]
        kinds += map(clarabel.SecondOrderConeT, cones)
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        rows = self._rows(self._zero + self._nonnegative + self._cones)
        no_quadratic = csc_matrix((self._size, self._size))
        result = clarabel.DefaultSolver(no_quadratic, c, *rows, kinds, settings).solve()
        self._solution, status = np.array(result.x), str(result.status)
        if status.endswith("PrimalInfeasible"):
            raise InfeasibleError(
                "the car cannot get round this track at any speed; check motor.force_kn and the "
                "grip against the track's slope and banking, and brake_front_share"
            )
        if not status.endswith("Solved"):
            raise SolverError(
                f"the cone solvers gave up (QOCO: {outcome}, Clarabel: {status}); "
                "check the car file for a value in the wrong unit"
            )

    def _rows(self, groups: list[list[AffineVector]]) -> tuple[csc_matrix, Array]:
        """G and h, such that h − Gx holds these vectors, with those of each group interleaved."""
        constants, entries, first = [], [], 0
        for group in groups:
            constants.append(np.column_stack(np.broadcast_arrays(*(v.constant for v in group))))
            for offset, vector in enumerate(group):
                rows = first + offset + len(group) * np.arange(len(constants[-1]))
                terms = np.broadcast_arrays(-vector.coefficients, rows, vector.columns)
                entries.append([part.ravel() for part in terms])
            first += constants[-1].size
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        matrix = csc_matrix((values, (rows, columns)), (first, self._size))
        matrix.sum_duplicates()  # SciPy 1.13.0 leaves them, and the solvers do not add them up.
        matrix.eliminate_zeros()
        return matrix, np.concatenate(constants, axis=None)


def _affine(value: Operand) -> AffineVector:
    if isinstance(value, AffineVector):
        return value
    constant = np.atleast_1d(value)
    no_terms = 0, len(constant)
    return AffineVector(constant, np.empty(no_terms, np.intp), np.empty(no_terms))
