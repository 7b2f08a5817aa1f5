"""Chooses the prices at which to solve the library's laps: wherever it may be most wrong.

The best lap's cost φ(p) = min time + p·use is concave in the prices p. Each solved lap bounds φ
from above at every price, and the concave hull of the solved costs bounds it from below. The gap
between the two limits what a mix of the library's laps can lose there, so the next laps are
solved where it is widest.

Time and the three uses (energy, motor heat, battery heat) are shares of the flat-out lap's, so
the same prices suit a kart and a prototype.
"""

from itertools import product

import numpy as np
from scipy.spatial import ConvexHull

from strategist.model.units import Array

# Energy always has a small price: without one, nothing would keep the losses from going slack.
FLAT_OUT = np.array([1e-3, 0.0, 0.0])
_DEAREST = np.array([20.0, 20.0, 50.0])
CORNERS = np.array(list(product(*zip(FLAT_OUT, _DEAREST, strict=True))))
"""The corners of the box of prices."""
FIRST = np.vstack([CORNERS, np.outer(np.geomspace(0.1, 12, 24), [1, 0, 0])])
"""Most stints are short of energy alone, so its prices start with a close ladder."""

_AXES = [
    np.concatenate([[least], np.geomspace(0.01, most, count)])
    for least, most, count in zip(FLAT_OUT, _DEAREST, (50, 30, 16), strict=True)
]
_CANDIDATES = np.array(list(product(*_AXES)))
_CLOSE_ENOUGH = 2e-4


def next_prices(prices: Array, laps: Array, count: int) -> Array:
    """Up to `count` prices to solve next, given (time, *uses) of the `laps` solved at `prices`."""
    solved, candidates = _weights(prices), _weights(_CANDIDATES)
    costs = candidates @ laps.T
    best_lap, upper = costs.argmin(axis=1), costs.min(axis=1)

    points = np.column_stack([solved[:, 1:], (solved @ laps.T).min(axis=1)])
    planes = ConvexHull(points, qhull_options="QJ").equations
    planes = planes[planes[:, 3] > 1e-4]
    heights = np.column_stack([candidates[:, 1:], np.ones(len(candidates))]) @ (
        planes[:, [0, 1, 2, 4]].T / -planes[:, 3]
    )
    facet = heights.argmin(axis=1)
    lower = heights[np.arange(len(facet)), facet]

    # Races are driven near the flat-out pace, so that is where accuracy counts most.
    gap = (1 - lower / upper) / laps[best_lap, 0] ** 3
    chosen: list[int] = []
    while len(chosen) < count and gap.max() > _CLOSE_ENOUGH:
        widest = int(gap.argmax())
        chosen.append(widest)
        gap[(facet == facet[widest]) | (best_lap == best_lap[widest])] = 0
    return _CANDIDATES[chosen]


def _weights(prices: Array) -> Array:
    """(1, p) scaled to sum to one, which keeps cheap and dear prices equally well conditioned."""
    weights = np.column_stack([np.ones(len(prices)), prices])
    return weights / weights.sum(axis=1, keepdims=True)
