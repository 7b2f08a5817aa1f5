"""The head of the race: from the measured state through the next stop, or to the flag.

Under a caution it runs on to the caution's expected end, with as many stops as pay.
"""

import math
from bisect import bisect_left
from dataclasses import astuple, replace

import numpy as np

from strategist.model.units import Array
from strategist.race.candidates.caution_stops import PitExitStates, StopExpander
from strategist.race.candidates.mandatory_stops import with_owed_stops
from strategist.race.context import Aim, PlanningContext
from strategist.race.costs.arrivals import PitArrivals, at_rest, with_onward
from strategist.race.costs.interpolation import filled_in, sample_lengths
from strategist.race.problem import Candidates, RaceProblem, StintChoice, Strategy
from strategist.stint.lp.solver import LpSolution

_AIMS: tuple[Aim, ...] = ("finish", "deadline")
# So many routes with a short last stop are refined, of those within so many seconds of the best.
_REFINED, _CLOSE_S = 5, 15.0


class ProblemBuilder:
    def __init__(self, context: PlanningContext) -> None:
        self._context, self._tables, self._now = context, context.tables, context.now
        self._departures = StopExpander(context)
        self._here = PitExitStates(context.now.clock, *astuple(context.now.powertrain))
        self.slow_laps = 0.0
        """The laps that will have been driven when the caution ends, this one counted whole."""
        if context.speed_cap:
            behind = context.now.position / context.length
            self.slow_laps = float(self._departures.slow_laps(context.now.clock)) + behind
        self.lane_shut = False
        """The car cannot keep above its floor until the pit lane opens."""

    def problem(self) -> RaceProblem:
        context, departures, finish = self._context, self._departures, self._context.finish
        stops, exact = self._stops_required()
        if context.in_box:
            here = PitArrivals.of([()], np.array([self._here.clock, *self._here]))
            arrivals, wholes = departures.resumed(here, first=True)
            wholes = Candidates.joined([wholes, departures.closed(arrivals, first=False)])
        else:
            first = self._first_arrivals()
            racing, slow = (first[(first.time < context.caution_end) == b] for b in (False, True))
            later, resumed = departures.resumed(slow, first=True)
            arrivals = PitArrivals.joined([racing, later])
            closed = [departures.closed(racing, first=True), departures.closed(later, first=False)]
            wholes = Candidates.joined([resumed, *closed, self._without_a_stop(first, exact)])
        return RaceProblem(
            with_owed_stops(context, wholes, stops),
            arrivals.openings(),
            self._tables.body,
            self._tables.endings(context.tail),
            finish.deadline,
            finish.owed,
            context.most_laps,
            stops,
            exact,
        )

    def with_short_last_stops(self, problem: RaceProblem, best: Strategy) -> RaceProblem:
        """Adds the likeliest routes with one short stop, each with its head solved for that stop.

        Heads are solved for a regular stop, and cool the battery more than a short one needs.
        """
        context, wholes, regular = self._context, problem.wholes, self._tables.usual.energy
        if context.in_box:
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
                self._arrival(context.to_stop(self._now, *stop, not self.lane_shut))
                for stop in leaves.items()
            ]
        )
        legs = [(StintChoice(laps, None),) for laps in leaves]
        arrivals = PitArrivals.of(legs, with_onward(context.pit(first=True), regular, rows))
        return replace(
            problem, wholes=Candidates.joined([wholes, self._departures.closed(arrivals, True)])
        )

    def _arrival(self, solution: LpSolution) -> list[float]:
        return at_rest(solution.simulated, self._now.clock + solution.wait_s)

    def _stops_required(self) -> tuple[int, bool]:
        inputs, finish = self._context.inputs, self._context.finish
        if inputs.stops is not None:
            return inputs.stops, True
        if inputs.car.t_s >= finish.expiry:
            return 0, finish.owed <= 1
        return max(self._tables.race.rules.min_stops - inputs.car.stops_made, 0), False

    def _first_arrivals(self) -> PitArrivals:
        context, tables, now = self._context, self._tables, self._now
        regular, laps = tables.usual.energy, self._laps_to_first_stop()

        def solve(n: int) -> list[float] | None:
            solution = context.to_stop(now, n, regular, wait=not self.lane_shut)
            # The first lap that is possible is kept even if it breaks a limit: it breaks least.
            if n > laps.start and not solution.is_feasible:
                return None
            return self._arrival(solution)

        slow = max(math.floor(self.slow_laps), 0)
        green = self._departures.at_green(self._departures.slow_laps(now.clock), self._here)
        usable = float(green.energy) - tables.lap_model.limits.energy
        known, rows = sample_lengths(solve, laps, slow + tables.likely(usable), (slow, slow + 1))
        if not len(known):
            return PitArrivals.joined([])

        def trend(n: Array) -> Array:
            racing = n - max(self.slow_laps, now.position / context.length)
            return tables.trend.arrival(np.maximum(racing, 0), usable, now.from_box)

        rows = filled_in(known, with_onward(context.pit(first=True), regular, rows), trend)
        return PitArrivals.of([(StintChoice(n, None),) for n in laps[: len(rows)]], rows)

    def _laps_to_first_stop(self) -> range:
        """Those that energy and the pit lane allow; failing that, the one that is least bad."""
        context, now, lap_model = self._context, self._now, self._tables.lap_model
        first = earliest = context.earliest_stop
        if context.inputs.car.place == "pit_entry":
            return range(first, min(first + 1, context.most_laps))
        reach = max(self._tables.reach(now.powertrain.energy), 0) + math.ceil(self.slow_laps)
        laps = range(earliest, earliest + reach + 3)

        def first_under(floor: float) -> int:
            return earliest + bisect_left(
                laps, True, key=lambda n: context.min_energy(now, n).lowest_energy < floor
            )

        if wait := context.time_before_opening(now):
            first += bisect_left(laps, wait, key=lambda n: context.min_energy(now, n).time)
            stranded = max(first_under(lap_model.car.battery.floor), earliest + 1)
            self.lane_shut = stranded <= first and stranded <= context.most_laps
            first = stranded - 1 if self.lane_shut else first
        return range(
            first, min(max(first_under(lap_model.limits.energy), first + 1), context.most_laps)
        )

    def _without_a_stop(self, first: PitArrivals, exact: bool) -> Candidates:
        """Routes straight to the flag: the longest that meets the deadline, and one lap more."""
        context, finish, now = self._context, self._context.finish, self._now
        if context.inputs.car.place == "pit_entry" and len(first) and not exact:
            return Candidates.joined([])
        only_way = exact or not len(first)
        to_expiry = now.stint_s + finish.expiry - now.clock
        if finish.for_distance and to_expiry > self._tables.max_stint and not only_way:
            return Candidates.joined([])
        laps, promising = self._guess_to_flag(max(first.laps, default=context.most_laps) + 1)
        found, tried = [], set()
        penalty = context.inputs.conditions.penalty_s
        while (promising or only_way) and laps not in tried:
            tried.add(laps)
            # Laps that must be driven, with no stop to be had, are planned whatever they break.
            regardless = laps == finish.owed and (only_way or laps <= context.earliest_stop)
            for aim in _AIMS:
                solution = context.to_flag(now, laps, aim=aim)
                crossing = context.crossing(now, solution.simulated, laps)
                if solution.is_feasible or regardless:
                    found.append((laps, now.clock + solution.simulated.time + penalty, crossing))
                if crossing <= finish.deadline or not (solution.is_feasible and context.tail):
                    break
            laps += 1 if solution.is_feasible and crossing <= finish.deadline else -1
            laps = min(max(laps, finish.owed), context.most_laps)
        _, times, crossings = np.array(found).reshape(-1, 3).T
        return Candidates.of([(StintChoice(laps, None),) for laps, *_ in found], times, crossings)

    def _guess_to_flag(self, longest: int) -> tuple[int, bool]:
        """About how many laps the car can make with no stop, and whether that could be the best."""
        context, finish, now = self._context, self._context.finish, self._now
        if finish.deadline == math.inf:
            return finish.owed, finish.owed <= longest
        laps = np.arange(1, min(longest, context.most_laps) + 1)
        ahead = np.maximum(laps - now.position / context.length, 0)
        crossing = self._departures.finals(ahead, self._here)[1][0]
        guess = max(int(laps[crossing <= finish.deadline].max(initial=0)), finish.owed)
        racing_s = finish.deadline - max(now.clock, context.caution_end) - self._tables.longest_stop
        with_stops = min(racing_s / self._tables.lap_rate + 0.8 * self.slow_laps, context.most_laps)
        return guess, guess + 3 >= with_stops
