"""Adaptive sampling of the Pareto front: the prices (weights) at which to solve library laps.

The best lap's cost φ(p) = min time + p·use is concave in the prices p. Each solved lap bounds φ
from above at every price, and the concave hull of the solved costs bounds it from below. The gap
between the two limits what a mix of the library's laps can lose there, so the next laps are
solved where it is widest. This is known as a sandwich algorithm.

Time and the three uses (energy, motor heat, battery heat) are shares of the flat-out lap's, so
the same prices suit a kart and a prototype.
"""

from itertools import product

import numpy as np
from scipy.spatial import ConvexHull

from strategist.model.units import Array

# Energy always has a small price: without one, the relaxed losses could be left slack.
MIN_PRICE = np.array([1e-3, 0.0, 0.0])
_MAX_PRICE = np.array([20.0, 20.0, 50.0])
CORNERS = np.array(list(product(*zip(MIN_PRICE, _MAX_PRICE, strict=True))))
"""The corners of the box of prices."""
INITIAL_PRICES = np.vstack([CORNERS, np.outer(np.geomspace(0.1, 12, 24), [1, 0, 0])])
"""Most stints are short of energy alone, so the first prices sample that axis finely."""

_AXES = [
    np.concatenate([[low], np.geomspace(0.01, high, count)])
    for low, high, count in zip(MIN_PRICE, _MAX_PRICE, (50, 30, 16), strict=True)
]
_CANDIDATES = np.array(list(product(*_AXES)))
_GAP_TOLERANCE = 2e-4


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
    while len(chosen) < count and gap.max() > _GAP_TOLERANCE:
        widest = int(gap.argmax())
        chosen.append(widest)
        gap[(facet == facet[widest]) | (best_lap == best_lap[widest])] = 0
    return _CANDIDATES[chosen]


def _weights(prices: Array) -> Array:
    """(1, p) scaled to sum to one, which keeps low and high prices equally well conditioned."""
    weights = np.column_stack([np.ones(len(prices)), prices])
    return weights / weights.sum(axis=1, keepdims=True)
