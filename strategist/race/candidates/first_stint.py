"""Builds the race problem, with candidates from the current state to the next stop or the flag.

Under a caution the first candidates run on to its expected end, with the stops of its policy.
"""

import math
from bisect import bisect_left
from dataclasses import astuple, replace

import numpy as np

from strategist.model.units import Array
from strategist.race.candidates.caution_stops import StopExpander
from strategist.race.caution.policy import CautionPolicy
from strategist.race.caution_pace import Departure, Passage
from strategist.race.context import PlanningContext
from strategist.race.costs.arrivals import NO_ARRIVALS, PitArrivals, at_rest, with_regular_stop
from strategist.race.costs.interpolation import SAMPLED_LENGTHS, interpolate_lengths, sample_lengths
from strategist.race.problem import NO_CANDIDATES, Candidates, RaceProblem, StintChoice
from strategist.stint.lp.solver import LpSolution

# A stop after the restart is planned again before it comes, so fewer of its laps are solved.
_SAMPLES_UNDER_CAUTION = 5


class ProblemBuilder:
    """Joins the candidates from the current state with those from the cost tables."""

    def __init__(self, context: PlanningContext) -> None:
        self._context, self._tables, self._now = context, context.tables, context.now
        finish, now = context.finish, context.now
        self._green = RaceProblem(
            NO_CANDIDATES,
            NO_CANDIDATES,
            self._tables.regular_costs,
            self._tables.final_candidates(context.laps_after),
            finish.deadline,
            finish.min_laps,
            context.max_laps,
            *context.stop_range,
            level_step=self._tables.level_step,
        )
        self.policy = CautionPolicy(context, self._green) if context.speed_cap else None
        if self.policy:
            context.catch_up_cap = self.policy.catch_up_cap
        self._expander = StopExpander(context, self.policy)
        self._initial = Passage(now.t_s, *astuple(now.powertrain))
        self._start = Departure(context.catch_up_cap, now.from_box, now.position / context.length)
        self._capped = float(self._expander.caution_laps(now.t_s, self._start))
        self.caution_laps = self._capped + self._start.laps if self.policy else 0.0
        """The laps that will have been driven when the caution ends, this one counted whole."""
        self.lane_shut = False
        """The car cannot keep above its floor until the pit lane opens."""
        self.first_arrivals = NO_ARRIVALS
        self.first_laps = (
            range(1, context.max_laps) if context.in_box else self._laps_to_first_stop()
        )

    def problem(self) -> RaceProblem:
        context, expander = self._context, self._expander
        min_stops, max_stops = context.stop_range
        if context.in_box:
            here = PitArrivals.of([()], np.array([self._initial.t_s, *self._initial]))
            arrivals, complete = expander.expand(here, next_stop=True)
            complete = Candidates.joined(complete, expander.with_last_stop(arrivals, False))
        else:
            first = self.first_arrivals = self._first_arrivals()
            in_caution = first.time < context.caution_end
            green = first[~in_caution]
            later, complete = expander.expand(first[in_caution], next_stop=True)
            arrivals = PitArrivals.joined(green, later)
            last_stop = expander.with_last_stop(green, True), expander.with_last_stop(later, False)
            no_stop = self._without_a_stop(first, exact=min_stops == max_stops)
            complete = Candidates.joined(complete, *last_stop, no_stop)
        to_green = Candidates.of(arrivals.stints.tolist(), arrivals.time_after_regular_stop)
        return replace(self._green, complete=complete, first=to_green)

    def _arrival(self, solution: LpSolution) -> list[float]:
        return at_rest(solution.simulated, self._now.t_s + solution.wait_s)

    def _first_arrivals(self) -> PitArrivals:
        """An arrival for each lap of the first stop."""
        context, laps = self._context, self.first_laps
        capped = range(laps.start, min(math.floor(self.caution_laps) + 1, laps.stop))
        rows = self._under_the_caution(capped)
        if len(rows) == len(capped):
            rows = np.vstack([rows, self._under_green(laps[len(capped) :])])
        rows[:, 1] += context.charger_wait(context.pit(next_stop=True), rows[:, 0])
        return PitArrivals.of([(StintChoice(n, None),) for n in laps[: len(rows)]], rows)

    def _under_the_caution(self, laps: range) -> Array:
        """There is one way to drive these. The earliest is kept even if it comes too late."""
        context, pace = self._context, self._context.pace
        driven = np.array(laps) - self._start.laps
        rows = np.column_stack(pace.at_rest(pace.after(self._initial, driven, self._start)))
        in_time = rows[:, 0] <= self._now.t_s + context.max_time(self._now)
        rows = rows[in_time | (np.array(laps) == self.first_laps.start)]
        return with_regular_stop(context.pit(next_stop=True), self._tables.regular_level, rows)

    def _under_green(self, laps: range) -> Array:
        """A sample of these is solved, and the rest interpolated."""
        context, tables, now = self._context, self._tables, self._now
        level = tables.regular_level

        def solve(n: int) -> list[float] | None:
            solution = context.to_stop(now, n, level, wait=not self.lane_shut)
            # The earliest stop is kept even if it violates a limit, since it violates it least.
            if n > self.first_laps.start and not solution.is_feasible:
                return None
            return self._arrival(solution)

        green = self._expander.at_green(self._capped, self._initial, self._start)
        usable = float(green.energy) - tables.lap_model.limits.energy
        likely_laps = max(math.floor(self.caution_laps), 0) + tables.likely_laps(usable)
        count = _SAMPLES_UNDER_CAUTION if self.policy else SAMPLED_LENGTHS
        known, rows = sample_lengths(solve, laps, likely_laps, count=count)
        if not len(known):
            return np.zeros((0, 5))

        def baseline(n: Array) -> Array:
            racing = n - max(self.caution_laps, now.position / context.length)
            return tables.baseline.arrival(np.maximum(racing, 0), usable, now.from_box)

        rows = with_regular_stop(context.pit(next_stop=True), level, rows)
        return interpolate_lengths(known, rows, baseline)

    def _laps_to_first_stop(self) -> range:
        """The lengths that energy and the pit lane allow, or else the least infeasible one."""
        context, now, lap_model = self._context, self._now, self._tables.lap_model
        first = earliest = context.earliest_stop
        if context.inputs.car.place == "pit_entry":
            return range(first, min(first + 1, context.max_laps))
        reach = max(self._tables.max_stint_laps(now.powertrain.energy), 0)
        laps = range(earliest, earliest + reach + math.ceil(self.caution_laps) + 3)

        def first_under(floor: float) -> int:
            return earliest + bisect_left(
                laps, True, key=lambda n: context.min_energy(n).lowest_energy < floor
            )

        if wait := context.time_before_opening(now):
            first += bisect_left(laps, wait, key=lambda n: context.min_energy(n).time)
            stranded = max(first_under(lap_model.car.battery.floor), earliest + 1)
            self.lane_shut = stranded <= first and stranded <= context.max_laps
            first = stranded - 1 if self.lane_shut else first
        end = max(first_under(lap_model.limits.energy), first + 1)
        return range(first, min(end, context.max_laps))

    def _without_a_stop(self, first: PitArrivals, exact: bool) -> Candidates:
        """No-stop strategies: the longest that meets the deadline, and one lap more."""
        context, finish, now = self._context, self._context.finish, self._now
        if context.inputs.car.place == "pit_entry" and len(first) and not exact:
            return NO_CANDIDATES
        only_way = exact or not len(first)
        if finish.for_distance and finish.expiry - now.t_s > context.max_time(now) and not only_way:
            return NO_CANDIDATES
        laps, promising = self._guess_to_flag(max(first.laps, default=context.max_laps) + 1)
        found, tried = [], set()
        penalty = context.inputs.conditions.penalty_s
        while (promising or only_way) and laps not in tried:
            tried.add(laps)
            # Required laps with no stop available are planned even if they violate a limit.
            regardless = laps == finish.min_laps and (only_way or laps <= context.earliest_stop)
            for in_time in (False, True):
                solution = context.to_flag(laps, in_time)
                crossing = context.crossing(now, solution.simulated, laps)
                if solution.is_feasible or regardless:
                    found.append((laps, now.t_s + solution.simulated.time + penalty, crossing))
                if crossing <= finish.deadline or not (solution.is_feasible and context.laps_after):
                    break
            laps += 1 if solution.is_feasible and crossing <= finish.deadline else -1
            laps = min(max(laps, finish.min_laps), context.max_laps)
        _, times, crossings = np.array(found).reshape(-1, 3).T
        return Candidates.of([(StintChoice(laps, None),) for laps, *_ in found], times, crossings)

    def _guess_to_flag(self, longest: int) -> tuple[int, bool]:
        """About how many laps the car can make with no stop, and whether that could be the best."""
        context, finish, now = self._context, self._context.finish, self._now
        if finish.deadline == math.inf:
            return finish.min_laps, finish.min_laps <= longest
        laps = np.arange(1, min(longest, context.max_laps) + 1)
        ahead = np.maximum(laps - now.position / context.length, 0)
        crossing = self._expander.final_times(ahead, self._initial, self._start)[1][0]
        guess = max(int(laps[crossing <= finish.deadline].max(initial=0)), finish.min_laps)
        racing_s = finish.deadline - max(now.t_s, context.caution_end) - self._tables.longest_stop
        with_stops = racing_s / self._tables.average_lap_cost_s + 0.8 * self.caution_laps
        return guess, guess + 3 >= min(with_stops, context.max_laps)
