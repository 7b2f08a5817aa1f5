"""The head of the race: from the measured state through the next stop, or to the flag.

Under a caution it runs on to the caution's expected end, with as many stops as pay.
"""

import math
from bisect import bisect_left
from dataclasses import astuple, replace

import numpy as np

from strategist.model.units import Array
from strategist.race.candidates.caution_stops import Departures, Leaving
from strategist.race.candidates.mandatory_stops import with_owed_stops
from strategist.race.context import Aim, Outlook
from strategist.race.costs.arrivals import Arrivals, at_rest, with_onward
from strategist.race.costs.interpolation import filled_in, sample_lengths
from strategist.race.problem import Leg, Pieces, Problem, Route
from strategist.stint.lp.solver import Solution

_AIMS: tuple[Aim, ...] = ("finish", "deadline")
# So many routes with a short last stop are refined, of those within so many seconds of the best.
_REFINED, _CLOSE_S = 5, 15.0


class Head:
    def __init__(self, outlook: Outlook) -> None:
        self._outlook, self._curves, self._now = outlook, outlook.curves, outlook.now
        self._departures = Departures(outlook)
        self._here = Leaving(outlook.now.clock, *astuple(outlook.now.vitals))
        self.slow_laps = 0.0
        """The laps that will have been driven when the caution ends, this one counted whole."""
        if outlook.speed_cap:
            behind = outlook.now.position / outlook.length
            self.slow_laps = float(self._departures.slow_laps(outlook.now.clock)) + behind
        self.lane_shut = False
        """The car cannot keep above its floor until the pit lane opens."""

    def problem(self) -> Problem:
        outlook, departures, finish = self._outlook, self._departures, self._outlook.finish
        stops, exact = self._stops_required()
        if outlook.in_box:
            here = Arrivals.of([()], np.array([self._here.clock, *self._here]))
            arrivals, wholes = departures.resumed(here, first=True)
            wholes = Pieces.joined([wholes, departures.closed(arrivals, first=False)])
        else:
            first = self._first_arrivals()
            racing, slow = (first[(first.time < outlook.caution_end) == b] for b in (False, True))
            later, resumed = departures.resumed(slow, first=True)
            arrivals = Arrivals.joined([racing, later])
            closed = [departures.closed(racing, first=True), departures.closed(later, first=False)]
            wholes = Pieces.joined([resumed, *closed, self._without_a_stop(first, exact)])
        return Problem(
            with_owed_stops(outlook, wholes, stops),
            arrivals.openings(),
            self._curves.body,
            self._curves.endings(outlook.tail),
            finish.deadline,
            finish.owed,
            outlook.most_laps,
            stops,
            exact,
        )

    def with_short_last_stops(self, problem: Problem, best: Route) -> Problem:
        """Adds the likeliest routes with one short stop, each with its head solved for that stop.

        Heads are solved for a regular stop, and cool the battery more than a short one needs.
        """
        outlook, wholes, regular = self._outlook, problem.wholes, self._curves.usual.energy
        if outlook.in_box:
            return problem
        close = (
            (wholes.stops == 1) & (wholes.laps == best.laps) & (wholes.time < best.time + _CLOSE_S)
        )
        leaves: dict[int, float] = {}
        for first, final in wholes[close].legs[np.argsort(wholes.time[close])]:
            if len(leaves) < _REFINED and first.laps > self.slow_laps and final.energy < regular:
                leaves.setdefault(first.laps, final.energy)
        if not leaves:
            return problem
        rows = np.array(
            [
                self._arrival(outlook.to_stop(self._now, *stop, not self.lane_shut))
                for stop in leaves.items()
            ]
        )
        legs = [(Leg(laps, None),) for laps in leaves]
        arrivals = Arrivals.of(legs, with_onward(outlook.pit(first=True), regular, rows))
        return replace(
            problem, wholes=Pieces.joined([wholes, self._departures.closed(arrivals, True)])
        )

    def _arrival(self, solution: Solution) -> list[float]:
        return at_rest(solution.driven, self._now.clock + solution.early)

    def _stops_required(self) -> tuple[int, bool]:
        situation, finish = self._outlook.situation, self._outlook.finish
        if situation.stops is not None:
            return situation.stops, True
        if situation.car.t_s >= finish.expiry:
            return 0, finish.owed <= 1
        return max(self._curves.race.rules.min_stops - situation.car.stops_made, 0), False

    def _first_arrivals(self) -> Arrivals:
        outlook, curves, now = self._outlook, self._curves, self._now
        regular, laps = curves.usual.energy, self._laps_to_first_stop()

        def solve(n: int) -> list[float] | None:
            solution = outlook.to_stop(now, n, regular, wait=not self.lane_shut)
            # The first lap that is possible is kept even if it breaks a limit: it breaks least.
            if n > laps.start and not solution.lasts:
                return None
            return self._arrival(solution)

        slow = max(math.floor(self.slow_laps), 0)
        green = self._departures.at_green(self._departures.slow_laps(now.clock), self._here)
        usable = float(green.energy) - curves.book.limits.energy
        known, rows = sample_lengths(solve, laps, slow + curves.likely(usable), (slow, slow + 1))
        if not len(known):
            return Arrivals.joined([])

        def trend(n: Array) -> Array:
            racing = n - max(self.slow_laps, now.position / outlook.length)
            return curves.trend.arrival(np.maximum(racing, 0), usable, now.from_box)

        rows = filled_in(known, with_onward(outlook.pit(first=True), regular, rows), trend)
        return Arrivals.of([(Leg(n, None),) for n in laps[: len(rows)]], rows)

    def _laps_to_first_stop(self) -> range:
        """Those that energy and the pit lane allow; failing that, the one that is least bad."""
        outlook, now, book = self._outlook, self._now, self._curves.book
        first = earliest = outlook.earliest_stop
        if outlook.situation.car.place == "pit_entry":
            return range(first, min(first + 1, outlook.most_laps))
        reach = max(self._curves.reach(now.vitals.energy), 0) + math.ceil(self.slow_laps)
        laps = range(earliest, earliest + reach + 3)

        def first_under(floor: float) -> int:
            return earliest + bisect_left(
                laps, True, key=lambda n: outlook.thriftiest(now, n).lowest_energy < floor
            )

        if wait := outlook.time_before_opening(now):
            first += bisect_left(laps, wait, key=lambda n: outlook.thriftiest(now, n).time)
            stranded = max(first_under(book.car.battery.floor), earliest + 1)
            self.lane_shut = stranded <= first and stranded <= outlook.most_laps
            first = stranded - 1 if self.lane_shut else first
        return range(first, min(max(first_under(book.limits.energy), first + 1), outlook.most_laps))

    def _without_a_stop(self, first: Arrivals, exact: bool) -> Pieces:
        """Routes straight to the flag: the longest that meets the deadline, and one lap more."""
        outlook, finish, now = self._outlook, self._outlook.finish, self._now
        if outlook.situation.car.place == "pit_entry" and len(first) and not exact:
            return Pieces.joined([])
        only_way = exact or not len(first)
        to_expiry = now.stint_s + finish.expiry - now.clock
        if finish.for_distance and to_expiry > self._curves.max_stint and not only_way:
            return Pieces.joined([])
        laps, promising = self._guess_to_flag(max(first.laps, default=outlook.most_laps) + 1)
        found, tried = [], set()
        penalty = outlook.situation.conditions.penalty_s
        while (promising or only_way) and laps not in tried:
            tried.add(laps)
            # Laps that must be driven, with no stop to be had, are planned whatever they break.
            regardless = laps == finish.owed and (only_way or laps <= outlook.earliest_stop)
            for aim in _AIMS:
                solution = outlook.to_flag(now, laps, aim=aim)
                crossing = outlook.crossing(now, solution.driven, laps)
                if solution.lasts or regardless:
                    found.append((laps, now.clock + solution.driven.time + penalty, crossing))
                if crossing <= finish.deadline or not (solution.lasts and outlook.tail):
                    break
            laps += 1 if solution.lasts and crossing <= finish.deadline else -1
            laps = min(max(laps, finish.owed), outlook.most_laps)
        _, times, crossings = np.array(found).reshape(-1, 3).T
        return Pieces.of([(Leg(laps, None),) for laps, *_ in found], times, crossings)

    def _guess_to_flag(self, longest: int) -> tuple[int, bool]:
        """About how many laps the car can make with no stop, and whether that could be the best."""
        outlook, finish, now = self._outlook, self._outlook.finish, self._now
        if finish.deadline == math.inf:
            return finish.owed, finish.owed <= longest
        laps = np.arange(1, min(longest, outlook.most_laps) + 1)
        ahead = np.maximum(laps - now.position / outlook.length, 0)
        crossing = self._departures.finals(ahead, self._here)[1][0]
        guess = max(int(laps[crossing <= finish.deadline].max(initial=0)), finish.owed)
        racing_s = finish.deadline - max(now.clock, outlook.caution_end) - self._curves.longest_stop
        with_stops = min(racing_s / self._curves.lap_rate + 0.8 * self.slow_laps, outlook.most_laps)
        return guess, guess + 3 >= with_stops
