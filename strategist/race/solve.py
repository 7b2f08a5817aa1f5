"""The search for one situation's route: pose the problem, choose the call, solve, and drive."""

import math
import time
from dataclasses import dataclass, replace
from typing import Literal

from strategist.model.errors import InfeasibleError, SolverError
from strategist.race import pit_policy
from strategist.race.candidates.first_stint import ProblemBuilder
from strategist.race.context import PlanningContext
from strategist.race.dp import program_for
from strategist.race.inputs import Solver
from strategist.race.problem import RaceProblem, Strategy
from strategist.race.rollout import Rollout, roll_out, trimmed
from telemetry.messages.plan import Margin, Notice

BaselinePolicy = Literal["repeat", "repeat_longest", "always_full"]

# A route that misses the deadline on the curves by no more than their error is driven to see:
# so many seconds, this share of the time left, and more when a caution is in the way.
_DOUBT_S, _DOUBT_SHARE, _CAUTION_DOUBT_S = 3.0, 3e-4, 10.0
# With more stops than this to come, a lap won or lost by a second is within the forecast's error.
_STOPS_FAR_FROM_FLAG = 2


@dataclass(frozen=True)
class _Verified:
    """A trip as driven, and a problem of which its route is the best."""

    problem: RaceProblem
    trip: Rollout
    missed_by: float | None = None
    """How late a trip of one lap more was, if one was driven."""


class RaceSolver:
    """`until` is the moment of `time.perf_counter` by which SCIP must have answered."""

    def __init__(
        self,
        context: PlanningContext,
        solver: Solver,
        until: float | None,
        habit: BaselinePolicy | None,
    ) -> None:
        self._context, self._head = context, ProblemBuilder(context)
        self.notices: list[Notice] = []
        self.forced = False
        """The stop is on the lap that the engineer called."""
        self._pose(habit)
        self._settled = self._choose()
        self.solver: Solver = "dp"
        if solver == "misocp":
            self._solve_the_cone_program(until)
        self.lane_shut = self._head.lane_shut
        self.trip = trimmed(context, self._settled.trip, self.lane_shut)

    def options(self) -> dict[int, pit_policy.PitLapLoss]:
        """With the deadline moved by the error that driving showed."""
        trip = self.trip
        spare = max(self._context.finish.deadline - trip.crossing, 0.0) + 1e-6
        most = min(trip.route.laps + (self._settled.missed_by is None), self._problem.most_laps)
        problem = replace(self._problem, deadline=trip.route.crossing + spare, most_laps=most)
        return pit_policy.options_of(self._program, problem, self._context)

    def margin(self) -> Margin | None:
        finish, laps, problem = self._context.finish, self.trip.route.laps, self._settled.problem
        if finish.deadline == math.inf:
            return None
        # The trip aims at the earliest finish. Another of as many laps may cross sooner.
        sooner = self.trip.route.crossing - self._program.earliest_crossing(problem, laps)
        in_hand = finish.deadline - self.trip.crossing + max(sooner, 0.0)
        spare = round(in_hand, 1) if laps > finish.owed else None
        short = self._settled.missed_by
        if short is None:
            soonest = self._program.earliest_crossing(problem, laps + 1)
            short = soonest - finish.deadline
        if short == math.inf or laps >= finish.most:
            return Margin(spare_s=spare, one_more_s=None, one_more_per_lap_s=None)
        short = max(short, 0.1)
        return Margin(
            spare_s=spare,
            one_more_s=round(short, 1),
            one_more_per_lap_s=round(short / max(laps + 1 - finish.tail, 1), 3),
        )

    def _pose(self, habit: BaselinePolicy | None) -> None:
        context, problem = self._context, self._head.problem()
        if habit in ("repeat", "repeat_longest"):
            tables = context.tables
            problem = problem.repeating(tables.best_length if habit == "repeat" else tables.longest)
        left = max(problem.deadline - context.now.clock, 0)
        doubt = _DOUBT_S + _DOUBT_SHARE * left + _CAUTION_DOUBT_S * bool(context.speed_cap)
        problem = replace(problem, deadline=problem.deadline + doubt)

        best = program_for(problem).solve(problem)
        if best is None and (problem.stops or problem.exact_stops):
            if context.inputs.stops is not None:
                text = f"The race cannot be run with {problem.stops} more stops; this plan differs."
                self.notices.append(Notice(code="stops_impossible", text=text))
            problem = replace(problem, stops=0, exact_stops=False)
            best = program_for(problem).solve(problem)
        if best is None:
            raise InfeasibleError("no route covers the laps that are left within the rules")
        self._problem = self._head.with_short_last_stops(problem, best)
        self._program, self._most = program_for(problem), best.laps

    def _choose(self) -> _Verified:
        context, problem = self._context, self._problem
        options = pit_policy.options_of(self._program, problem, context)
        called = context.inputs.conditions.pit_call or 0
        if (first := called - context.inputs.car.laps_completed) > 0:
            if first in options and (held := self._settle(first)).trip.in_time:
                self.forced = True
                return held
            text = f"The car cannot stop on lap {called} as called, so the best lap is planned."
            self.notices.append(Notice(code="pit_call_refused", text=text))

        preferred = pit_policy.choose_pit_lap(context, options, self._head.slow_laps)
        held = self._settle(preferred)
        if preferred is None:
            return held
        if not held.trip.in_time:
            return self._settle(None)
        near_the_flag = len(held.trip.runs) - 1 <= _STOPS_FAR_FROM_FLAG
        if near_the_flag and (held.trip.route.laps < self._most or held.missed_by is not None):
            free = self._settle(None)
            ours, best = held.trip.route, free.trip.route
            if (best.laps, -best.time) > (ours.laps, pit_policy.HYSTERESIS_S - ours.time):
                return free
        return held

    def _settle(self, first_stop: int | None) -> _Verified:
        """Drives the best route, and gives up laps until one meets the deadline."""
        problem = self._problem if first_stop is None else self._problem.stopping_after(first_stop)
        settled, missed_by = None, None
        while route := self._program.solve(problem):
            settled = _Verified(problem, self._drive(route), missed_by)
            if settled.trip.in_time:
                break
            soonest = self._program.earliest_crossing(problem, route.laps)
            if soonest < route.crossing - 0.2:
                problem = replace(problem, deadline=soonest + 0.1)
            else:
                missed_by = settled.trip.crossing - self._context.finish.deadline
                most = route.laps - 1
                problem = replace(problem, deadline=self._problem.deadline, most_laps=most)
        if settled is None:
            raise SolverError("the dynamic program lost a route that it had found")
        return settled

    def _drive(self, route: Strategy) -> Rollout:
        return roll_out(self._context, route, self._head.lane_shut)

    def _solve_the_cone_program(self, until: float | None) -> None:
        """Its route replaces the dynamic program's, unless that one alone survives the drive."""
        from strategist.race import misocp  # cvxpy takes a second to import

        known = self._settled.trip
        limit_s = None if until is None else until - time.perf_counter()
        try:
            route = misocp.solve(misocp.presolved(self._settled.problem, known.route), limit_s)
        except SolverError as error:
            text = f"The dynamic program answered, because {error}."
            self.notices.append(Notice(code="solver_fallback", text=text))
            return
        if route is None or route.laps < known.route.laps:
            return
        trip = known if route.legs == known.route.legs else self._drive(route)
        if trip.in_time:
            self._settled, self.solver = replace(self._settled, trip=trip), "misocp"
