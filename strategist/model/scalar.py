"""`np.clip` and `np.interp` for one float, on which NumPy spends most of its time in overhead."""

from bisect import bisect_right
from collections.abc import Callable

from strategist.model.units import Array


def clip(value: float, low: float, high: float) -> float:
    """As `min(max(value, low), high)`, in a third of the time."""
    value = low if value < low else value
    return high if value > high else value


def interpolant(x: Array, y: Array) -> Callable[[float], float]:
    """The piecewise linear function through the points, constant beyond them. `x` never falls."""
    xs: list[float] = x.tolist()
    ys: list[float] = y.tolist()
    count = len(xs)

    def at(value: float) -> float:
        i = bisect_right(xs, value)
        if not 0 < i < count:
            return ys[-1] if i else ys[0]
        return (ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1]) * (value - xs[i - 1]) + ys[i - 1]

    return at
