"""Solves the race problem by dynamic programming: a min-plus unbounded knapsack over laps.

Regular stints are the items: n laps take at least T(n) = min over j of T(n − j) + time_j.
Stops are a second dimension of the tables where a rule counts them. Each stint takes its optimal
charge, so under a budget of charging time the answer is only a bound.
"""

import math
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from strategist.model.units import Array
from strategist.race.problem import Candidates, Counts, RaceProblem, RegularCosts, Strategy

Event = Literal["time", "crossing"]


class DynamicProgram:
    """Cost-to-go tables, by the stops made from now on (rows) and the laps left (columns).

    They depend only on the regular and final candidates, so one instance serves any first
    candidates, deadline or lower lap limit.
    """

    def __init__(
        self, regular: RegularCosts, final: Candidates, laps: int, least: int, most: int | None
    ) -> None:
        """For strategies of up to `laps` laps, and from `least` to `most` stops."""
        self._laps = laps + 1
        self._cycle = _min_by(regular.laps, regular.time)
        self._index = {int(length): index for index, length in enumerate(regular.laps)}
        self._last_length = cache(self._best_last_length)

        # The last row stands for any more stops: all allowed, or too many.
        done = np.append(0.0, np.full(laps, math.inf))
        rows = [done if most is None else done + math.inf]
        for length, time in zip(regular.laps, regular.time, strict=True):
            rows[0] = _add_unbounded(rows[0], int(length), time)
        for stops in reversed(range(least if most is None else most + 1)):
            onward = _min_plus(rows[-1], self._cycle)
            rows.append(np.minimum(onward, done) if stops >= least else onward)
        self._regular = np.array(rows[::-1])

        self._finish, self._crossing = np.full((2, *self._regular.shape), math.inf)
        for final_stops in np.unique(final.stops):
            these = final[final.stops == final_stops]
            for table, times in ((self._finish, these.time), (self._crossing, these.crossing)):
                final_time = _min_by(these.laps, times)
                for row in range(len(rows)):
                    before = self._regular[self._row(row + final_stops)]
                    np.minimum(table[row], _min_plus(before, final_time), out=table[row])

    def solve(self, problem: RaceProblem) -> Strategy | None:
        """Backtracks from each start that allows the most laps, in order of its lower bound."""
        max_laps = self._max_laps(problem)
        if (laps := int(max_laps.max(initial=-1))) < 0:
            return None
        bounds = np.where(max_laps == laps, self._times(problem, laps, "time"), math.inf)
        best = None
        for index in np.argsort(bounds, kind="stable"):
            if bounds[index] >= (best.time if best else math.inf):
                break
            strategy = self._backtrack(problem, int(index), laps)
            if strategy and (best is None or strategy.time < best.time):
                best = strategy
        return best

    def earliest_crossing(self, problem: RaceProblem, laps: int) -> float:
        """How soon a strategy of `laps` can make the crossing that must precede the deadline."""
        return float(self._times(problem, laps, "crossing").min(initial=math.inf))

    def best_by_first_stop(self, problem: RaceProblem) -> dict[int, tuple[int, float]]:
        """By feasible first stop: the most laps, and their earliest finish without a deadline."""
        first_stop = _first_stops(problem)
        laps = np.full(first_stop.max(initial=0) + 1, -1)
        np.maximum.at(laps, first_stop, self._max_laps(problem))
        time = _min_by(first_stop, self._times(problem, laps[first_stop], "time"))
        return {int(k): (int(laps[k]), float(time[k])) for k in np.flatnonzero(laps >= 0)}

    def earliest(self, problem: RaceProblem, laps: int, event: Event) -> dict[int, float]:
        """By first stop, the earliest finish or crossing of `laps`, ignoring the deadline."""
        time = _min_by(_first_stops(problem), self._times(problem, laps, event))
        return {int(k): float(time[k]) for k in np.flatnonzero(time < math.inf)}

    def time_to_flag(self, stops: int) -> Array:
        """For each number of laps, the least time from a regular stop that is stop `stops`."""
        return self._finish[min(stops, len(self._finish) - 1)]

    def _row(self, stops: Counts) -> Counts:
        return np.minimum(stops, len(self._regular) - 1)

    def _times(self, problem: RaceProblem, laps: Counts | int, event: Event) -> Array:
        """For each complete and then each first candidate, the earliest `event` of `laps` laps."""
        complete, first = problem.complete, problem.first
        wanted = np.broadcast_to(laps, len(complete) + len(first))
        fits = (complete.laps == wanted[: len(complete)]) & problem.allows(complete.stops)
        left = wanted[len(complete) :] - first.laps
        table = self._finish if event == "time" else self._crossing
        # Column 0 is infinite, since every final candidate has laps; counts out of range use it.
        column = left * (left > 0) * (left < self._laps)
        rest = table[self._row(first.stops), column]
        return np.append(np.where(fits, getattr(complete, event), math.inf), first.time + rest)

    def _max_laps(self, problem: RaceProblem) -> Counts:
        """For each complete and then each first candidate, the most laps; −1 if infeasible."""
        complete, first = problem.complete, problem.first
        left = np.arange(self._laps)
        laps = first.laps[:, None] + left
        rest = self._crossing[self._row(first.stops)]
        via_first = np.where(_in_time(problem, laps, first.time[:, None] + rest), laps, -1)
        fits = _in_time(problem, complete.laps, complete.crossing) & problem.allows(complete.stops)
        return np.append(np.where(fits, complete.laps, -1), via_first.max(axis=1, initial=-1))

    def _backtrack(self, problem: RaceProblem, index: int, laps: int) -> Strategy | None:
        if index < len(problem.complete):
            return Strategy.complete(problem, index)
        first, final, index = problem.first, problem.final, index - len(problem.complete)
        left = laps - first.laps[index] - final.laps
        rows = self._row(first.stops[index] + final.stops)
        regular_time = np.where(left < 0, math.inf, self._regular[rows, left * (left > 0)])
        before = first.time[index] + regular_time
        in_time = before + final.crossing <= problem.deadline_for(laps) + 1e-6
        finish = np.where(in_time, before + final.time, math.inf)
        best = int(np.argmin(finish))
        if finish[best] == math.inf:
            return None
        regular = self._regular_stints(int(rows[best]), int(left[best]))
        return Strategy.from_parts(problem, index, regular, best, problem.regular.charge)

    def _regular_stints(self, row: int, laps: int) -> list[int]:
        stints = []
        while laps:
            row = min(row + 1, len(self._regular) - 1)
            length = self._last_length(row, laps)
            stints.append(self._index[length])
            laps -= length
        return stints

    def _best_last_length(self, row: int, laps: int) -> int:
        lengths = np.arange(min(laps + 1, len(self._cycle)))
        return int(np.argmin(self._regular[row, laps - lengths] + self._cycle[lengths]))


def program_for(problem: RaceProblem) -> DynamicProgram:
    """Tables are made a little larger than needed, so that the next laps' plans can share them."""
    laps = 32 * (problem.max_laps // 32 + 1)
    max_stops = problem.max_stops if (problem.max_stops or 0) < laps else None
    return _tables(problem.regular, problem.final, laps, problem.min_stops, max_stops)


_tables = lru_cache(2)(DynamicProgram)


def _first_stops(problem: RaceProblem) -> Counts:
    return np.concatenate([problem.complete.first_stop, problem.first.first_stop])


def _in_time(problem: RaceProblem, laps: Counts, crossing: Array) -> NDArray[np.bool_]:
    allowed = (laps >= problem.min_laps) & (laps <= problem.max_laps)
    return allowed & (crossing < math.inf) & (crossing <= problem.deadline_for(laps))


def _min_by(key: Counts, time: Array) -> Array:
    """The least time for each value of `key`; infinite where there is none."""
    least = np.full(key.max(initial=0) + 1, math.inf)
    np.minimum.at(least, key, time)
    return least


def _min_plus(first: Array, then: Array) -> Array:
    """The min-plus convolution: the least first[n − j] + then[j] for each n."""
    padded = np.append(np.full(len(then) - 1, math.inf), first)
    return (sliding_window_view(padded, len(then)) + then[::-1]).min(axis=1)


def _add_unbounded(times: Array, laps: int, time: float) -> Array:
    """The least times[n − m·laps] + m·time over m ≥ 0, as a running minimum down each column."""
    folded = np.append(times, np.full(-len(times) % laps, math.inf)).reshape(-1, laps)
    repeats = time * np.arange(len(folded))[:, None]
    return (np.minimum.accumulate(folded - repeats) + repeats).ravel()[: len(times)]
