"""Stint results that are solved at a few lengths and energies, and interpolated between.

Lap time bends sharply against energy, so what is interpolated is a result's difference from a
trend that bends the same way and costs nothing to work out.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from strategist.model.physics import Quantity
from strategist.model.units import Array
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.lap_model import LapModel

_LENGTHS = 10
# Shares of the span of energy, closest where the motor's heat may begin to bind.
_ENERGIES = np.array([0, 0.15, 0.26, 0.34, 0.41, 0.48, 0.55, 0.62, 0.7, 0.78, 0.88, 1])
_REFINED = 50


class Baseline:
    """Stints of like laps on the frontier of time against energy, with no regard for heat."""

    def __init__(self, lap_model: LapModel) -> None:
        lap, rows = lap_model.flying, lap_model.frontier
        self._energy, self._time = lap.energy[rows], lap.time[rows]
        self._typical, self._power = lap.energy[lap_model.typical], lap_model.charging_power
        out, into = (
            lap_model.segment(kind, 0.0, lap_model.length, None)
            for kind in (LapKind.OUT, LapKind.IN)
        )
        # In laps' worth of energy, since a slower lap also has less speed to gain and to lose.
        self._starting = out.energy[lap_model.typical] / self._typical - 1
        self._stopping = (into.energy + into.dip)[lap_model.typical] / self._typical - 1

    def final(self, laps: Quantity, usable: Quantity) -> Array:
        """The time of a final stint and of its last lap, along a new last axis."""
        lap_s = np.interp(usable / (laps + self._starting), self._energy, self._time)
        return np.stack([laps * lap_s, lap_s], axis=-1)

    def arrival(self, laps: Quantity, usable: Quantity, from_box: bool = True) -> Array:
        """The columns of `Arrivals`, along a new last axis."""
        worth = np.maximum(laps + self._stopping + self._starting * from_box, 1e-3)
        lap = np.minimum(usable / worth, self._typical)
        time, left = laps * np.interp(lap, self._energy, self._time), usable - worth * lap
        return np.stack([time, time - left / self._power, left, 0 * left, 0 * left], axis=-1)


def sample_lengths(
    solve: Callable[[int], Sequence[float] | Array | None],
    lengths: range,
    likely: int,
    corners: Iterable[int] = (),
) -> tuple[Array, Array]:
    """Some of `lengths`, as far as `solve` has an answer, and a row of its results for each.

    Lengths up to `likely` are sampled closely. `corners` are those at which the results bend.
    """
    solved = cache(solve)
    last, beyond = lengths.start - 1, lengths.stop
    probe = beyond - 1
    while beyond - last > 1:
        last, beyond = (last, probe) if solved(probe) is None else (probe, beyond)
        probe = (last + beyond) // 2
    first = lengths.start
    likely = min(max(likely, first), last)
    samples = {
        *np.rint(first + (likely - first) * np.linspace(0, 1, _LENGTHS) ** 1.25),
        *np.rint(np.geomspace(max(likely, 1), max(last, 1), 3)),
        *corners,
    }
    known = [int(n) for n in sorted(samples) if first <= n <= last and solved(int(n)) is not None]
    return np.array(known, float), np.array([solved(laps) for laps in known], float)


def filled_in(
    known: Array, rows: Array, trend: Callable[[Array], Quantity] = lambda laps: 0.0
) -> Array:
    """A row for every length from the first that is known to the last."""
    if len(known) < 2:
        return rows
    every = np.arange(known[0], known[-1] + 1)
    return PchipInterpolator(known, rows - trend(known))(every) + trend(every)


class StintInterpolant:
    """Results of a stint from the box against its laps, whole or not, and its usable energy.

    `solve` gives a row for each of several energies, and `span` the least and the most energy
    worth solving for.
    """

    def __init__(
        self,
        solve: Callable[[int, Array], Array],
        span: Callable[[Quantity], tuple[Array, Array]],
        trend: Callable[[Quantity, Quantity], Array],
        longest: int,
        likely: int,
    ) -> None:
        self._longest, self._span, self._trend = longest, span, trend
        refined = np.linspace(0, 1, _REFINED)

        def row(laps: int) -> Array:
            least, most = span(laps)
            energies = least * (most / least) ** _ENERGIES
            return PchipInterpolator(_ENERGIES, solve(laps, energies) - trend(laps, energies))(
                refined
            )

        rows = filled_in(*sample_lengths(row, range(1, longest + 1), likely, (2, 3, 4)))
        self._rows = np.concatenate([rows, rows[-1:]])

    def __call__(self, laps: Quantity, energy: Quantity) -> Array:
        """The results, along a new first axis; NaN where the stint cannot be driven."""
        laps, energy = np.broadcast_arrays(laps, energy)
        least, most = self._span(laps)
        within = np.clip(energy, least, most)
        share = np.log(within / least) / np.log(most / least)
        row, down = _cell(np.clip(laps, 1, self._longest) - 1)
        column, along = _cell(np.minimum(share * (_REFINED - 1), _REFINED - 1 - 1e-9))
        upper, lower = (
            (1 - along) * self._rows[r, column] + along * self._rows[r, column + 1]
            for r in (row, row + 1)
        )
        results = (1 - down) * upper + down * lower + self._trend(laps, within)
        drivable = (energy >= least) & (laps <= self._longest)
        return np.where(drivable, np.moveaxis(results, -1, 0), np.nan)


def _cell(place: Array) -> tuple[Quantity, Array]:
    index, share = np.divmod(place, 1)
    return index.astype(int), share[..., None]
