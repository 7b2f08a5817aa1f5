"""The remaining race as a dynamic program over laps, and over stops where a rule counts them."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from strategist.model.units import Array
from strategist.race.problem import Candidates, Counts, RaceProblem, RegularCosts, Strategy

Event = Literal["time", "crossing"]


@dataclass(frozen=True)
class FirstStopValue:
    """The best that can be done with a given first stop."""

    laps: int
    time: float
    """The earliest finish of so many laps, were there no deadline."""


class DynamicProgram:
    """Tables by the stops still required (rows) and the laps still to drive (columns).

    They depend on the body and the endings alone, so one instance answers for any openings,
    deadline or lower lap limit.
    """

    def __init__(
        self, body: RegularCosts, endings: Candidates, laps: int, stops: int, exact: bool
    ) -> None:
        regular = body.stints
        self._laps, self._exact = laps + 1, exact
        self._cycle = _by_laps(regular.laps, regular.time)
        self._stint = {int(length): index for index, length in enumerate(regular.laps)}
        self._last_length = cache(self._best_last_length)

        rows = [np.append(0.0, np.full(laps, math.inf))]
        if not exact:
            for length, time in zip(regular.laps, regular.time, strict=True):
                rows[0] = _any_number_of(rows[0], int(length), time)
        for _ in range(stops):
            rows.append(_followed_by(rows[-1], self._cycle))
        # The last row stands for more stops than are allowed.
        self._body = np.array([*rows, np.full(self._laps, math.inf)])

        self._finish, self._crossing = np.full((2, *self._body.shape), math.inf)
        for in_ending in np.unique(endings.stops):
            these = endings[endings.stops == in_ending]
            for table, times in ((self._finish, these.time), (self._crossing, these.crossing)):
                ending = _by_laps(these.laps, times)
                for row in range(stops + 1):
                    before = self._body[self._row(row - in_ending)]
                    np.minimum(table[row], _followed_by(before, ending), out=table[row])

    def solve(self, problem: RaceProblem) -> Strategy | None:
        reach = self._reach(problem)
        if (laps := int(reach.max(initial=-1))) < 0:
            return None
        bounds = np.where(reach == laps, self._times(problem, laps, "time"), math.inf)
        best = None
        for index in np.argsort(bounds, kind="stable"):
            if bounds[index] >= (best.time if best else math.inf):
                break
            route = self._route(problem, int(index), laps)
            if route and (best is None or route.time < best.time):
                best = route
        return best

    def earliest_crossing(self, problem: RaceProblem, laps: int) -> float:
        """How soon a race of `laps` can make the crossing that the deadline binds."""
        return float(self._times(problem, laps, "crossing").min(initial=math.inf))

    def choices(self, problem: RaceProblem) -> dict[int, FirstStopValue]:
        """By the laps before the first stop (0 for none), where that is feasible."""
        first = np.concatenate([problem.wholes.first_stop, problem.openings.first_stop])
        reach = self._reach(problem)
        most = np.full(first.max(initial=0) + 1, -1)
        np.maximum.at(most, first, reach)
        time = np.full(len(most), math.inf)
        np.minimum.at(time, first, self._times(problem, most[first], "time"))
        return {
            int(k): FirstStopValue(int(most[k]), float(time[k])) for k in np.flatnonzero(most >= 0)
        }

    def earliest(self, problem: RaceProblem, laps: int, which: Event) -> dict[int, float]:
        """By first stop, the earliest finish or crossing of `laps`, were there no deadline."""
        first = np.concatenate([problem.wholes.first_stop, problem.openings.first_stop])
        time = np.full(first.max(initial=0) + 1, math.inf)
        np.minimum.at(time, first, self._times(problem, laps, which))
        return {int(k): float(time[k]) for k in np.flatnonzero(time < math.inf)}

    def _row(self, stops: Counts) -> Counts:
        return np.maximum(stops, -1 if self._exact else 0)

    def _times(self, problem: RaceProblem, laps: Counts | int, which: Event) -> Array:
        """For each whole route and then each opening, the least `which` over so many laps."""
        wholes, openings = problem.wholes, problem.openings
        wanted = np.broadcast_to(laps, len(wholes) + len(openings))
        fits = (wholes.laps == wanted[: len(wholes)]) & problem.allows(wholes.stops)
        left = wanted[len(wholes) :] - openings.laps
        table = self._finish if which == "time" else self._crossing
        # No ending has no laps, so column 0 serves for every count that is out of range.
        rest = table[
            self._row(problem.stops - openings.stops), left * (left > 0) * (left < self._laps)
        ]
        return np.append(np.where(fits, getattr(wholes, which), math.inf), openings.time + rest)

    def _reach(self, problem: RaceProblem) -> Counts:
        """For each whole route and then each opening, the most laps it allows; else −1."""
        wholes, openings = problem.wholes, problem.openings
        left = np.arange(self._laps)
        laps = openings.laps[:, None] + left
        rest = self._crossing[self._row(problem.stops - openings.stops)]
        opened = np.where(_in_time(problem, laps, openings.time[:, None] + rest), laps, -1)
        whole = _in_time(problem, wholes.laps, wholes.crossing) & problem.allows(wholes.stops)
        return np.append(np.where(whole, wholes.laps, -1), opened.max(axis=1, initial=-1))

    def _route(self, problem: RaceProblem, index: int, laps: int) -> Strategy | None:
        if index < len(problem.wholes):
            return Strategy.whole(problem, index)
        opening = index - len(problem.wholes)
        openings, endings = problem.openings, problem.endings
        left = laps - openings.laps[opening] - endings.laps
        rows = self._row(problem.stops - openings.stops[opening] - endings.stops)
        before = openings.time[opening] + np.where(
            left < 0, math.inf, self._body[rows, left * (left > 0)]
        )
        in_time = before + endings.crossing <= problem.deadline_for(laps) + 1e-6
        finish = np.where(in_time, before + endings.time, math.inf)
        ending = int(np.argmin(finish))
        if finish[ending] == math.inf:
            return None
        stints = self._stints(int(rows[ending]), int(left[ending]))
        return Strategy.through(problem, opening, stints, ending)

    def _stints(self, row: int, laps: int) -> list[int]:
        stints = []
        while laps:
            row = max(row - 1, 0)
            length = self._last_length(row, laps)
            stints.append(self._stint[length])
            laps -= length
        return stints

    def _best_last_length(self, row: int, laps: int) -> int:
        lengths = np.arange(min(laps + 1, len(self._cycle)))
        return int(np.argmin(self._body[row, laps - lengths] + self._cycle[lengths]))


def program_for(problem: RaceProblem) -> DynamicProgram:
    """Tables are made a little larger than needed, so that the next laps' plans can share them."""
    laps = 32 * (problem.most_laps // 32 + 1)
    return _tables(problem.body, problem.endings, laps, problem.stops, problem.exact_stops)


_tables = lru_cache(2)(DynamicProgram)


def _in_time(problem: RaceProblem, laps: Counts, crossing: Array) -> NDArray[np.bool_]:
    allowed = (laps >= problem.least_laps) & (laps <= problem.most_laps)
    return allowed & (crossing < math.inf) & (crossing <= problem.deadline_for(laps))


def _by_laps(laps: Counts, time: Array) -> Array:
    least = np.full(laps.max(initial=0) + 1, math.inf)
    np.minimum.at(least, laps, time)
    return least


def _followed_by(first: Array, then: Array) -> Array:
    """The min-plus convolution: the least first[n − j] + then[j] for each n."""
    padded = np.append(np.full(len(then) - 1, math.inf), first)
    return (sliding_window_view(padded, len(then)) + then[::-1]).min(axis=1)


def _any_number_of(times: Array, laps: int, time: float) -> Array:
    """The least times[n − m·laps] + m·time over m ≥ 0, as a running minimum down each column."""
    folded = np.append(times, np.full(-len(times) % laps, math.inf)).reshape(-1, laps)
    repeats = time * np.arange(len(folded))[:, None]
    return (np.minimum.accumulate(folded - repeats) + repeats).ravel()[: len(times)]
