"""`np.clip` and `np.interp` for one float, on which NumPy spends most of its time in overhead."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import partial

from strategist.model.units import Array


def clip(value: float, low: float, high: float) -> float:
    """As `min(max(value, low), high)`, in a third of the time."""
    value = low if value < low else value
    return high if value > high else value


def interp(x: Sequence[float], y: Sequence[float], value: float) -> float:
    """The piecewise linear function through the points, constant beyond them. `x` never falls."""
    i = bisect_right(x, value)
    if not 0 < i < len(x):
        return y[-1] if i else y[0]
    return (y[i] - y[i - 1]) / (x[i] - x[i - 1]) * (value - x[i - 1]) + y[i - 1]


def interpolant(x: Array, y: Array) -> Callable[[float], float]:
    """`interp` through these points, which are read faster from lists."""
    return partial(interp, x.tolist(), y.tolist())
