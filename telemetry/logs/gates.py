"""Finds the laps in a trace of positions, by where it crosses a gate: a short line across it."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

HALF_WIDTH_M = 12.0
_GATES = 60
_COSINE = math.cos(math.radians(40))


def survey(xy: Array, along: Array) -> dict[int, Array]:
    """The crossings of gates all along the trace, by each gate's point."""
    gates = np.unique(np.searchsorted(along, np.linspace(0, along[-1], _GATES, endpoint=False)))
    return {int(gate): crossings(xy, along, gate) for gate in gates[gates < len(xy) - 1]}


def lap_line(gates: dict[int, Array]) -> int:
    """The first gate that is crossed as often as most: a recording may start in the paddock."""
    median = int(np.median([len(at) for at in gates.values()]))
    return next((gate for gate, at in gates.items() if len(at) >= max(median, 2)), min(gates))


def crossings(xy: Array, along: Array, gate: int, half_width_m: float = HALF_WIDTH_M) -> Array:
    """The distances at which the trace crosses the gate at point `gate`, in that direction."""
    onward = np.minimum(np.searchsorted(along, along + 10), len(xy) - 1)
    tangents = xy[onward[:-1]] - xy[:-1]
    tangents /= np.maximum(np.hypot(*tangents.T), 1e-9)[:, None]
    offsets = xy - xy[gate]
    ahead, aside = offsets @ tangents[gate], offsets @ (tangents[gate, 1], -tangents[gate, 0])
    # The last lap counts even if the trace stops just short of the gate.
    ahead[-1] = max(ahead[-1], 1e-9) if ahead[-1] > -2 * np.median(np.diff(along)) else ahead[-1]
    aligned = tangents @ tangents[gate] > _COSINE
    index = np.flatnonzero((ahead[:-1] <= 0) & (ahead[1:] > 0) & aligned)
    share = ahead[index] / (ahead[index] - ahead[index + 1])
    near = np.abs(aside[index] + share * (aside[index + 1] - aside[index])) < half_width_m
    at = (along[index] + share * (along[index + 1] - along[index]))[near]
    # A car that stands at the gate drifts through it more than once.
    return at[np.diff(at, prepend=-np.inf) > 100]
