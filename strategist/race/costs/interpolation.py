"""Interpolates stint results between the few lengths and energies at which they are solved.

Lap time is strongly curved in energy, so what is interpolated is the residual from a cheap
baseline with the same curvature.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.interpolate import PchipInterpolator

from strategist.model.physics import Quantity
from strategist.model.units import Array
from strategist.race.costs.calibrated_model import CalibratedModel
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.lap_model import LapModel

SAMPLED_LENGTHS = 10
# Fractions of the range of log energy, densest where the motor's limit may become active.
_ENERGY_GRID = np.array([0, 0.15, 0.26, 0.34, 0.41, 0.48, 0.55, 0.62, 0.7, 0.78, 0.88, 1])
_FINE_POINTS = 50
# The energies from which a change from the prior is bisected: the ends, and about a typical lap's.
_FIRST_ENERGIES = 0, 7, 11
# Two changes from the prior are alike within: seconds, a share of the stint's time, and a share of
# what it loses to a typical pace, since very slow stints are rarely chosen.
_TOLERANCE_S, _TOLERANCE_SHARE, _SLOW_SHARE = 0.2, 1e-3, 0.02
# A change grows almost linearly with the laps, so two lengths' may differ by this many times more.
_LENGTHS_SLACK = 12


class Baseline:
    """Stints of identical laps on the time–energy frontier, with no thermal limits."""

    def __init__(self, lap_model: LapModel) -> None:
        lap, rows = lap_model.flying, lap_model.frontier
        self._energy, self._time = lap.energy[rows], lap.time[rows]
        self._typical, self._power = lap.energy[lap_model.typical], lap_model.charging_power
        out = lap_model.segment(LapKind.OUT, 0.0, lap_model.length, None)
        into = lap_model.segment(LapKind.IN, 0.0, lap_model.length, None)
        # In laps' worth of energy, since a slower lap also has less speed to gain and to lose.
        self._starting = out.energy[lap_model.typical] / self._typical - 1
        self._stopping = (into.energy + into.dip)[lap_model.typical] / self._typical - 1

    def final(self, laps: Quantity, usable: Quantity) -> Array:
        """The time of a final stint and of its last lap, along a new last axis."""
        lap_s = np.interp(usable / (laps + self._starting), self._energy, self._time)
        return np.stack([laps * lap_s, lap_s], axis=-1)

    def arrival(self, laps: Quantity, usable: Quantity, from_box: bool = True) -> Array:
        """The columns of `PitArrivals`, along a new last axis."""
        equivalent_laps = np.maximum(laps + self._stopping + self._starting * from_box, 1e-3)
        lap = np.minimum(usable / equivalent_laps, self._typical)
        time, left = laps * np.interp(lap, self._energy, self._time), usable - equivalent_laps * lap
        return np.stack([time, time - left / self._power, left, 0 * left, 0 * left], axis=-1)


def sample_lengths(
    solve: Callable[[int], Sequence[float] | Array | None],
    lengths: range,
    likely_laps: int,
    breakpoints: Iterable[int] = (),
    count: int = SAMPLED_LENGTHS,
) -> tuple[Array, Array]:
    """A sample of the `lengths` for which `solve` is feasible, and a row of results for each.

    It has `count` up to `likely_laps`, and the `breakpoints`, where the results have kinks.
    """
    solved = cache(solve)
    last, beyond = lengths.start - 1, lengths.stop
    probe = beyond - 1
    while beyond - last > 1:
        last, beyond = (last, probe) if solved(probe) is None else (probe, beyond)
        probe = (last + beyond) // 2
    samples = _lengths(lengths.start, likely_laps, last, count, breakpoints)
    known = [laps for laps in samples if solved(laps) is not None]
    return np.array(known, float), np.array([solved(laps) for laps in known], float)


def _lengths(first: int, likely: int, last: int, count: int, more: Iterable[int]) -> list[int]:
    likely = min(max(likely, first), last)
    samples = {
        *np.rint(first + (likely - first) * np.linspace(0, 1, count) ** 1.25),
        *np.rint(np.geomspace(max(likely, 1), max(last, 1), 3)),
        *more,
    }
    return [int(laps) for laps in sorted(samples) if first <= laps <= last]


def interpolate_lengths(
    known: Array, rows: Array, baseline: Callable[[Array], Quantity] = lambda laps: 0.0
) -> Array:
    """A row for every length from the first that is known to the last."""
    if len(known) < 2:
        return rows
    every = np.arange(known[0], known[-1] + 1)
    return PchipInterpolator(known, rows - baseline(known))(every) + baseline(every)


class StintInterpolant:
    """Results of a stint from the box against its laps, whole or not, and its usable energy.

    `solve` gives a row of results for an energy of up to `max_energy` of the laps. The `prior` is
    this table for the uncorrected car. Only the change from it is then interpolated, so solves are
    needed only where that change, in the `key` column, is uneven.
    """

    def __init__(
        self,
        model: CalibratedModel,
        solve: Callable[[int, float], Sequence[float] | Array],
        max_energy: Callable[[Quantity], Quantity],
        baseline: Callable[[Quantity, Quantity], Array],
        longest: int,
        prior: "StintInterpolant | None",
        key: int,
    ) -> None:
        self._energy_needed, self._max_energy = model.energy_needed, max_energy
        self._baseline, self._longest = baseline, longest
        typical_s = float(model.lap_model.flying.time[model.lap_model.typical])

        def nodes(laps: int) -> tuple[list[float], Array, Array]:
            """The energies, the baseline at each, and the tolerance."""
            least, most = self._span(laps)
            energies = least * (most / least) ** _ENERGY_GRID
            time, *_ = (base := baseline(laps, energies)).T
            slow_s = np.maximum(time - laps * typical_s, 0)
            tolerance_s = _TOLERANCE_S + _TOLERANCE_SHARE * time + _SLOW_SHARE * slow_s
            return energies.tolist(), base, tolerance_s

        if prior is None:
            likely = model.likely_laps(model.usable)
            lengths = _lengths(1, likely, longest, SAMPLED_LENGTHS, (2, 3, 4))
            rows = [np.array([solve(n, e) for e in nodes(n)[0]]) - nodes(n)[1] for n in lengths]
        else:
            lengths = [*(laps for laps in list(prior._solved)[:-1] if laps < longest), longest]
            known = [prior._solved[min(prior._solved, key=lambda m: abs(m - n))] for n in lengths]

            def change(row: int) -> Array:
                energies, base, tolerance_s = nodes(laps := lengths[row])
                return _bisected(
                    lambda k: solve(laps, energies[k]) - base[k] - known[row][k],
                    _ENERGY_GRID,
                    _FIRST_ENERGIES,
                    lambda k, difference: abs(difference[key]) <= tolerance_s[k],
                )

            def is_even(row: int, difference: Array) -> bool:
                return all(abs(difference[:, key]) <= _LENGTHS_SLACK * nodes(lengths[row])[2])

            first = {*range(0, len(lengths), 2), len(lengths) - 1}
            rows = list(known + _bisected(change, np.array(lengths), first, is_even))
        self._solved: dict[int, Array] = dict(zip(lengths, rows, strict=True))
        fine = PchipInterpolator(_ENERGY_GRID, rows, axis=1)(np.linspace(0, 1, _FINE_POINTS))
        every = interpolate_lengths(np.array(lengths), fine)
        self._rows = np.concatenate([every, every[-1:]])

    def __call__(self, laps: Quantity, energy: Quantity) -> Array:
        """The results, along a new first axis; NaN where the stint cannot be driven."""
        laps, energy = np.broadcast_arrays(laps, energy)
        least, most = self._span(laps)
        within = np.clip(energy, least, most)
        share = np.log(within / least) / np.log(most / least)
        row, down = _cell(np.clip(laps, 1, self._longest) - 1)
        column, along = _cell(np.minimum(share * (_FINE_POINTS - 1), _FINE_POINTS - 1 - 1e-9))
        upper, lower = (
            (1 - along) * self._rows[r, column] + along * self._rows[r, column + 1]
            for r in (row, row + 1)
        )
        results = (1 - down) * upper + down * lower + self._baseline(laps, within)
        drivable = (energy >= least) & (laps <= self._longest)
        return np.where(drivable, np.moveaxis(results, -1, 0), np.nan)

    def _span(self, laps: Quantity) -> tuple[Array, Array]:
        least = self._energy_needed(laps)
        return least, np.maximum(self._max_energy(laps), 1.001 * least)


def _bisected(
    solve: Callable[[int], Array],
    places: Array,
    first: Iterable[int],
    is_even: Callable[[int, Array], bool],
) -> Array:
    """A result for the index of each place: solved at the `first`, and between them as needed.

    It is interpolated where it `is_even`, by the middle index and the difference across it.
    """
    solved = {k: solve(k) for k in sorted(first)}
    while middles := [
        (a + b) // 2
        for a, b in pairwise(sorted(solved))
        if b > a + 1 and not is_even((a + b) // 2, solved[b] - solved[a])
    ]:
        solved |= {k: solve(k) for k in middles}
    known = sorted(solved)
    weights = [np.interp(places, places[known], unit) for unit in np.eye(len(known))]
    return np.tensordot(weights, [solved[k] for k in known], (0, 0))


def _cell(place: Array) -> tuple[Quantity, Array]:
    index, share = np.divmod(place, 1)
    return index.astype(int), share[..., None]
