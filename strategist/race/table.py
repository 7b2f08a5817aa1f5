"""Stint results that are solved at a few lengths and energies, and interpolated between."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from strategist.model.units import Array

_LENGTHS = 10
_ENERGIES = 8
_REFINED = 99


def by_length(
    solve: Callable[[int], ArrayLike | None],
    lengths: range,
    likely: int,
    corners: Iterable[int] = (),
    complete: Callable[[Array], Array] = np.asarray,
) -> Array:
    """Rows of `solve` for `lengths`, as far as it has an answer.

    Lengths up to `likely` are sampled closely. `corners` are those at which the results bend.
    The sampled rows go through `complete` together, before they are interpolated.
    """
    solved = cache(solve)
    low, high = lengths.start - 1, lengths.stop
    probe = high - 1
    while high - low > 1:
        low, high = (low, probe) if solved(probe) is None else (probe, high)
        probe = (low + high) // 2
    first, last = lengths.start, low
    if last < first:
        return np.zeros((0, 0))
    likely = int(np.clip(likely, first, last))
    samples = {
        *np.rint(first + (likely - first) * np.linspace(0, 1, _LENGTHS) ** 1.25),
        *np.rint(np.geomspace(max(likely, 1), max(last, 1), 3)),
        *corners,
    }
    known = sorted(int(n) for n in samples if first <= n <= last and solved(int(n)) is not None)
    rows = complete(np.array([solved(laps) for laps in known], float))
    return smooth(np.array(known, float), rows, np.arange(first, last + 1.0))


class StintTable:
    """Results of a stint from the box against its laps, whole or not, and its usable energy.

    `span` gives the least and the most energy worth solving for, in so many laps.
    """

    def __init__(
        self,
        solve: Callable[[int, float], Sequence[float]],
        span: Callable[[Array], tuple[Array, Array]],
        longest: int,
        likely: int,
        corners: Iterable[int],
        complete: Callable[[Array], Array] = np.asarray,
    ) -> None:
        self.longest, self._span = longest, span
        solved, refined = np.linspace(0, 1, _ENERGIES), np.linspace(0, 1, _REFINED)

        def row(laps: int) -> Array:
            least, most = span(np.array(laps))
            results = [solve(laps, float(least * (most / least) ** share)) for share in solved]
            return smooth(solved, complete(np.array(results)), refined)

        rows = by_length(row, range(1, longest + 1), likely, corners)
        self._rows = np.concatenate([rows, rows[-1:]])

    def __call__(self, laps: ArrayLike, energy: ArrayLike) -> Array:
        """The results, along a new first axis; NaN where the stint cannot be driven."""
        laps, energy = np.broadcast_arrays(laps, energy)
        least, most = self._span(laps)
        share = np.log(np.clip(energy, least, most) / least) / np.log(most / least)
        row, down = np.divmod(np.clip(laps, 1, self.longest) - 1, 1)
        column, along = np.divmod(np.minimum(share * (_REFINED - 1), _REFINED - 1 - 1e-9), 1)
        row, column, down, along = (
            row.astype(int),
            column.astype(int),
            down[..., None],
            along[..., None],
        )
        upper, lower = (
            (1 - along) * self._rows[r, column] + along * self._rows[r, column + 1]
            for r in (row, row + 1)
        )
        drivable = (energy >= least) & (laps <= self.longest)
        return np.where(drivable, np.moveaxis((1 - down) * upper + down * lower, -1, 0), np.nan)


def smooth(x: Array, y: Array, at: Array) -> Array:
    """Monotone cubic interpolation along the first axis of `y`."""
    return y if len(x) == 1 else PchipInterpolator(x, y)(at)
