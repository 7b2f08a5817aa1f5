"""Refines a library for a car's cooling, by interpolating between its laps.

The solved laps thin out away from the flat-out pace, which is where weak cooling makes a car race.
The car's motion is linear in kinetic energy and force, so the mean of two laps in those terms is a
lap too. Its time and losses are convex, so by Jensen's inequality it beats the linear program's mix
of the two, and is close to the optimum at their mean price. It takes no solve.
"""

import numpy as np
from numpy.typing import NDArray

from strategist.model.car import Car
from strategist.model.units import Array
from strategist.stint.library.lap_library import LapKind, LapLibrary, lap_profiles, lap_totals

# The share of its time that a new lap must save at its price. Every lap slows every linear program,
# and a stint loses less than this, since its prices vary from lap to lap.
_MIN_GAIN = 1.25e-3
# Laps to pair each lap with: enough to reach past those of its own pace to the next along an axis.
_NEIGHBOURS = 32


def refined(library: LapLibrary, car: Car) -> LapLibrary:
    """The library with laps added, greedily, wherever they gain enough under a thermal limit."""
    laps = lap_totals(vars(library))[LapKind.FLYING]
    pairs = _thermally_limited_pairs(car, laps, library.prices)
    prices = library.prices[pairs].mean(axis=1)
    between = lap_totals(_midway(library, car, pairs, LapKind.FLYING))
    weights = np.column_stack([np.ones(len(pairs)), prices]) / between[:, :1]
    cost = (weights * between).sum(axis=1)
    gain = (weights @ laps.T).min(axis=1) - cost
    chosen: list[int] = []
    while gain.max(initial=0) > _MIN_GAIN:
        chosen.append(int(gain.argmax()))
        gain = np.minimum(gain, weights @ between[chosen[-1]] - cost)

    added = _midway(library, car, pairs[chosen], slice(None))
    joined = {name: np.hstack([getattr(library, name), rows]) for name, rows in added.items()}
    order = np.argsort(joined["time"][[LapKind.OUT, LapKind.IN]].sum(axis=(0, 2)), kind="stable")
    return LapLibrary(
        distance=library.distance,
        short_circuit_power=library.short_circuit_power,
        prices=np.vstack([library.prices, prices[chosen]])[order],
        **{name: rows[:, order] for name, rows in joined.items()},
    )


def _thermally_limited_pairs(car: Car, laps: Array, prices: Array) -> NDArray[np.intp]:
    """Neighbouring laps that price a part's heat, and heat it faster than it cools at its limit."""
    logs = np.log(np.maximum(laps, 1.0))
    nearest = np.linalg.norm(logs[:, None] - logs, axis=2).argsort(axis=1)[:, 1 : 1 + _NEIGHBOURS]
    pairs = np.column_stack([np.indices(nearest.shape)[0].ravel(), nearest.ravel()])
    pairs = np.unique(np.sort(pairs), axis=0)
    cooling = [p.cooling_w_per_k * (p.limit_c - p.coolant_c) for p in (car.motor, car.battery)]
    surplus = laps[:, 2:] - np.outer(laps[:, 0], cooling)
    return pairs[((surplus[pairs].sum(axis=1) > 0) & prices[pairs, 1:].any(axis=1)).any(axis=1)]


def _midway(
    library: LapLibrary, car: Car, pairs: NDArray[np.intp], kinds: int | slice
) -> dict[str, Array]:
    speed = np.sqrt(np.mean(library.speed[kinds][..., pairs, :] ** 2, axis=-2))
    work = np.mean(library.motor_work[kinds][..., pairs, :], axis=-2)
    step = np.diff(library.distance)
    return lap_profiles(car, step, speed, work / step)
