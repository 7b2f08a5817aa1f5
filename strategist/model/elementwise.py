"""NumPy's elementwise functions for formulas that take both floats and arrays.

Floats stay floats and skip NumPy, whose overhead is many times the work on one number.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from strategist.model import scalar
from strategist.model.physics import Quantity
from strategist.model.units import Array


def broadcast(*values: Quantity) -> Sequence[Quantity]:
    """Floats if all are single numbers, and else arrays of one shape."""
    for value in values:
        if not isinstance(value, (float, int)):
            return np.broadcast_arrays(*values)
    return [float(value) for value in values]


def maximum(a: Quantity, b: Quantity) -> Quantity:
    if isinstance(a, float) and isinstance(b, float):
        return b if b > a else a
    return np.maximum(a, b)


def minimum(a: Quantity, b: Quantity) -> Quantity:
    if isinstance(a, float) and isinstance(b, float):
        return b if b < a else a
    return np.minimum(a, b)


def clip(value: Quantity, low: Quantity, high: Quantity) -> Quantity:
    return minimum(maximum(value, low), high)


def where(condition: Quantity, then: Quantity, otherwise: Quantity) -> Quantity:
    single = isinstance(condition, (bool, np.bool_))
    if single and isinstance(then, float) and isinstance(otherwise, float):
        return then if condition else otherwise
    return np.where(condition, then, otherwise)


def log(value: Quantity) -> Quantity:
    return math.log(value) if isinstance(value, float) else np.log(value)


def interp(value: Quantity, x: Sequence[float], y: Sequence[float]) -> Quantity:
    return scalar.interp(x, y, value) if isinstance(value, float) else np.interp(value, x, y)


class Interpolant:
    """The piecewise linear function through the points, constant beyond them. `x` never falls."""

    def __init__(self, x: Array, y: Array) -> None:
        self.x, self.y = x, y

    def __call__(self, value: Quantity) -> Quantity:
        if isinstance(value, float):
            return self._at_float(float(value))
        return np.interp(value, self.x, self.y)

    @cached_property
    def _at_float(self) -> Callable[[float], float]:
        return scalar.interpolant(self.x, self.y)
