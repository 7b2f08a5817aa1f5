"""Affine expressions in the variables of a linear program.

A re-plan solves about twenty programs, so a full modelling layer would cost more than the solves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import sub
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from strategist.model.units import Array

Indices = NDArray[np.intp]
_Term = tuple[int, Array, float]
_ONE = np.ones(1)


class Affine:
    """A constant plus terms. A term is a first column, coefficients from it on, and a factor."""

    __slots__ = ("constant", "terms")
    __array_ufunc__ = None  # so that a NumPy number on the left leaves the operation to this class

    def __init__(self, constant: float = 0.0, terms: tuple[_Term, ...] = ()) -> None:
        self.constant, self.terms = constant, terms

    @staticmethod
    def of_column(column: int) -> "Affine":
        return Affine(0.0, ((column, _ONE, 1.0),))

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

    def at(self, values: Array) -> float:
        total = self.constant
        for i, c, f in self.terms:
            total += f * (values.item(i) if c is _ONE else c.dot(values[i : i + len(c)]))
        return float(total)

    def dense(self, columns: int) -> Array:
        """Its coefficient in each column."""
        dense = np.zeros(columns)
        for i, c, f in self.terms:
            if c is _ONE:
                dense[i] += f
            else:
                dense[i : i + len(c)] += f * c
        return dense


@dataclass(frozen=True)
class Vector:
    """The variables in `size` consecutive columns."""

    first: int
    size: int

    def __getitem__(self, index: int) -> Affine:
        return Affine.of_column(self.first + index % self.size)

    def __matmul__(self, coefficients: Array) -> Affine:
        """With fewer coefficients than variables, the last ones are left out."""
        return Affine(0.0, ((self.first, coefficients, 1.0),))

    def part(self, start: int, stop: int) -> "Vector":
        return Vector(self.first + start, stop - start)


class Triplets(NamedTuple):
    """A sparse matrix in coordinate form. Entries in the same place add up."""

    rows: Indices
    columns: Indices
    values: Array

    @classmethod
    def of(cls, expressions: Sequence[tuple[int, Affine]]) -> "Triplets":
        """The terms of each expression, in its row."""
        terms = [(row, *term) for row, expression in expressions for term in expression.terms]
        rows, first, coefficients, factor = zip(*terms, strict=True)
        sizes = list(map(len, coefficients))
        starts = list(accumulate(sizes, initial=0))
        row, shift = np.array([rows, list(map(sub, first, starts))]).repeat(sizes, axis=1)
        values = np.concatenate(coefficients) * np.array(factor).repeat(sizes)
        return cls(row, shift + np.arange(starts[-1]), values)

    def by_column(self, chosen: NDArray[np.bool_]) -> tuple[Indices, Indices, Array]:
        """The chosen columns in compressed form: where each starts, the rows and the values."""
        (kept,) = chosen[self.columns].nonzero()
        place = self.columns[kept] << 32 | self.rows[kept]
        order = place.argsort(kind="stable")
        place = place[order]
        (new,) = np.concatenate([[True], place[1:] != place[:-1]]).nonzero()
        place, values = place[new], np.add.reduceat(self.values[kept[order]], new)
        return place.searchsorted(chosen.nonzero()[0] << 32), place & 0xFFFFFFFF, values
