"""From a situation to a plan: build the problem, choose the call, solve, and drive the answer."""

import gc
import math
import time
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from strategist.model.errors import InfeasibleError, SolverError
from strategist.model.race import Race
from strategist.race import call, sheet
from strategist.race.curves import Curves
from strategist.race.dp import program_for
from strategist.race.finish import Finish, finish_of
from strategist.race.head import Head
from strategist.race.measured import planning_floor
from strategist.race.notices import FATAL, RECOVERY, notices
from strategist.race.outlook import Outlook
from strategist.race.plan import Margin, Notice, PitOption, RacePlan
from strategist.race.routes import Problem, Route
from strategist.race.situation import Corrections, Situation, Solver
from strategist.race.target import lap_target
from strategist.race.trip import Trip, drive, run_out_the_clock
from strategist.stint.library import LapLibrary

Habit = Literal["repeat", "repeat_longest", "always_full"]

# A route that misses the deadline on the curves by no more than their error is driven to see:
# so many seconds, this share of the time left, and more when a caution is in the way.
_DOUBT_S, _DOUBT_SHARE, _CAUTION_DOUBT_S = 3.0, 3e-4, 10.0
# With more stops than this to come, a lap won or lost by a second is within the forecast's error.
_STOPS_FAR_FROM_FLAG = 2


class Planner:
    """Plans one race from any situation. It keeps no state but caches.

    A `habit` restricts it to a simpler strategy, for comparison.
    """

    def __init__(self, race: Race, library: LapLibrary, habit: Habit | None = None) -> None:
        self.race, self.library, self._habit = race, library, habit
        self._curves = lru_cache(3)(self._build_curves)

    def plan(
        self, situation: Situation, solver: Solver = "misocp", deadline_s: float | None = None
    ) -> RacePlan:
        """Past `deadline_s` of wall-clock time, SCIP gives way to the dynamic program."""
        began = time.perf_counter()
        finish = finish_of(self.race, situation.car, situation.conditions)
        plan = self._standing_still(situation, finish, solver)
        if not finish.over:
            try:
                search = _Search(self.outlook(situation), self._habit)
                plan = search.plan(plan, None if deadline_s is None else began + deadline_s)
            except (InfeasibleError, SolverError) as error:
                advice = Notice("cannot_lap", f"No plan, because {error}. Box when you can.")
                plan = replace(plan, status="no_plan", warnings=(advice,))
        return replace(plan, solve_ms=round(1e3 * (time.perf_counter() - began), 1))

    def outlook(self, situation: Situation) -> Outlook:
        charger_kw = situation.conditions.charger_limit_kw or self.race.charger.limit_kw
        finish = finish_of(self.race, situation.car, situation.conditions)
        return Outlook(self._curves(situation.corrections, charger_kw), situation, finish)

    def _build_curves(self, corrections: Corrections, charger_kw: float) -> Curves:
        if self._curves.cache_info().currsize > 2:
            gc.collect()  # curves that were dropped hold megabytes, in cycles through their caches
        return Curves(
            self.race, self.library, corrections, charger_kw, self._habit == "always_full"
        )

    def _standing_still(self, situation: Situation, finish: Finish, solver: Solver) -> RacePlan:
        """The race as far as it has been run, which is the result once the flag has been taken."""
        car = situation.car
        ended = car.crossings_s[-1] if car.crossings_s else car.t_s
        ended = finish.expiry if finish.for_distance else ended
        lap_s = float(self.library.time[0, 0].sum())
        floor = planning_floor(self.race, situation.corrections)
        return RacePlan(
            t_s=car.t_s,
            laps_completed=car.laps_completed,
            status="optimal",
            solver=solver,
            solve_ms=0.0,
            total_laps=car.laps_completed,
            finish_s=ended + situation.conditions.penalty_s,
            distance_laps=round(sheet.distance_driven(car, finish.expiry, lap_s), 4),
            stops=0,
            pit_lap=None,
            soe_floor_pct=round(100 * floor / self.race.car.battery.capacity, 3),
            finished=finish.over,
        )


@dataclass(frozen=True)
class _Settled:
    """A trip that meets the deadline as driven, and a problem of which its route is the best."""

    problem: Problem
    trip: Trip
    missed_by: float | None = None
    """How late a trip of one lap more was, if one was driven."""


class _Search:
    def __init__(self, outlook: Outlook, habit: Habit | None) -> None:
        self._outlook, self._head = outlook, Head(outlook)
        self._notices: list[Notice] = []
        self._forced = False
        problem = self._head.problem()
        if habit in ("repeat", "repeat_longest"):
            curves = outlook.curves
            problem = problem.repeating(curves.best_length if habit == "repeat" else curves.longest)
        left = max(problem.deadline - outlook.now.clock, 0)
        doubt = _DOUBT_S + _DOUBT_SHARE * left + _CAUTION_DOUBT_S * bool(outlook.speed_cap)
        self._pose(replace(problem, deadline=problem.deadline + doubt))
        if not self._options and (problem.stops or problem.exact_stops):
            if outlook.situation.stops is not None:
                text = f"The race cannot be run with {problem.stops} more stops; this plan differs."
                self._notices.append(Notice("stops_impossible", text))
            self._pose(replace(self._problem, stops=0, exact_stops=False))

    def plan(self, base: RacePlan, until: float | None) -> RacePlan:
        outlook, car = self._outlook, self._outlook.situation.car
        settled = self._choose()
        trip, solver = settled.trip, base.solver
        if solver == "misocp":
            trip, solver = self._by_misocp(settled, until)
        for_distance = outlook.finish.for_distance
        margin = self._margin(replace(settled, trip=trip))
        if for_distance:
            trip = run_out_the_clock(outlook, trip)

        warnings = (*self._notices, *notices(outlook, trip, self._head.lane_shut))
        codes = {warning.code for warning in warnings}
        compromised = self._forced or codes & RECOVERY
        first, stops = trip.route.first_stop, len(trip.runs) - 1
        unserved = 0.0 if trip.runs[-1].stop_before else outlook.situation.conditions.penalty_s
        options = self._options_around(settled)
        window = call.window(options, first) if first in options and first else None
        return replace(
            base,
            status="no_plan" if codes & FATAL else "feasible" if compromised else "optimal",
            solver=solver,
            total_laps=car.laps_completed + trip.route.laps,
            finish_s=round(
                (outlook.finish.expiry if for_distance else trip.runs[-1].end_s) + unserved, 2
            ),
            distance_laps=round(sheet.distance_laps(outlook, trip), 4),
            stops=stops,
            pit_lap=car.laps_completed + first if first else None,
            stints=sheet.stints(outlook, trip),
            lap_target=lap_target(outlook.curves.race, trip.runs[0], car.laps_completed + 1),
            options=tuple(
                PitOption(car.laps_completed + laps, round(option.loss, 2), option.laps_lost)
                for laps, option in options.items()
                if laps
            ),
            window=window and (car.laps_completed + window[0], car.laps_completed + window[1]),
            warnings=warnings,
            margin=margin,
            current_stop=sheet.current_stop(outlook, trip),
            forecast=sheet.forecast(outlook, trip),
        )

    def _pose(self, problem: Problem) -> None:
        self._problem, self._program = problem, program_for(problem)
        self._options = call.options_of(self._program, problem, self._outlook)

    def _choose(self) -> _Settled:
        outlook, problem, options = self._outlook, self._problem, self._options
        if not options:
            laps = max(outlook.finish.owed, 1)
            raise InfeasibleError(f"no route covers the {laps} laps that are left within the rules")
        car, forced = outlook.situation.car, outlook.situation.conditions.pit_call
        if forced is not None and forced > car.laps_completed:
            self._forced = forced - car.laps_completed in options
            if self._forced:
                return self._settle(problem.stopping_after(forced - car.laps_completed))
            text = f"The car cannot stop on lap {forced} as called, so the best lap is planned."
            self._notices.append(Notice("pit_call_refused", text))

        first = call.preferred(outlook, options, self._head.slow_laps)
        if first is None:
            return self._settle(problem)
        held = self._settle(problem.stopping_after(first))
        near_the_flag = len(held.trip.runs) - 1 <= _STOPS_FAR_FROM_FLAG
        if near_the_flag and (options[first].laps_lost or held.missed_by is not None):
            free = self._settle(problem)
            ours, best = held.trip.route, free.trip.route
            if (best.laps, -best.time) > (ours.laps, call.HYSTERESIS_S - ours.time):
                return free
        return held

    def _settle(self, problem: Problem) -> _Settled:
        """Drives the best route, and gives up laps until one meets the deadline."""
        best: _Settled | None = None
        missed_by = None
        while route := self._program.solve(problem):
            best = _Settled(problem, self._drive(route), missed_by)
            if best.trip.in_time:
                break
            missed_by = best.trip.crossing - self._outlook.finish.deadline
            soonest = self._program.earliest_crossing(problem, route.laps)
            if soonest < route.crossing - 0.2:
                problem = replace(problem, deadline=soonest + 0.1)
            else:
                problem = replace(
                    problem, deadline=self._problem.deadline, most_laps=route.laps - 1
                )
        if best is None:
            raise SolverError("the dynamic program lost a route that it had found")
        gave_up = best.problem.most_laps < self._problem.most_laps
        return best if gave_up else replace(best, missed_by=None)

    def _drive(self, route: Route) -> Trip:
        return drive(self._outlook, route, self._head.lane_shut)

    def _by_misocp(self, settled: _Settled, until: float | None) -> tuple[Trip, Solver]:
        from strategist.race import misocp  # cvxpy takes a second to import

        known = settled.trip
        limit_s = None if until is None else until - time.perf_counter()
        try:
            route = misocp.solve(misocp.presolved(settled.problem, known.route), limit_s)
        except SolverError as error:
            text = f"The dynamic program answered, because {error}."
            self._notices.append(Notice("solver_fallback", text))
            return known, "dp"
        if route is None:
            return known, "dp"
        trip = known if route.legs == known.route.legs else self._drive(route)
        return (
            (trip, "misocp") if trip.in_time and route.laps == known.route.laps else (known, "dp")
        )

    def _options_around(self, settled: _Settled) -> dict[int, call.Option]:
        """The options again, with the deadline moved by the error that driving showed."""
        trip, deadline = settled.trip, self._outlook.finish.deadline
        deadline = trip.route.crossing + max(deadline - trip.crossing, 0.0) + 1e-6
        most = trip.route.laps + (settled.missed_by is None)
        problem = replace(
            self._problem, deadline=deadline, most_laps=min(most, self._problem.most_laps)
        )
        return call.options_of(self._program, problem, self._outlook)

    def _margin(self, settled: _Settled) -> Margin | None:
        trip, finish = settled.trip, self._outlook.finish
        if finish.deadline == math.inf:
            return None
        laps = trip.route.laps
        spare = round(finish.deadline - trip.crossing, 1) if laps > finish.owed else None
        short = settled.missed_by
        if short is None:
            short = self._program.earliest_crossing(settled.problem, laps + 1) - finish.deadline
        if short == math.inf or laps >= finish.most:
            return Margin(spare, None, None)
        short = max(short, 0.1)
        return Margin(spare, round(short, 1), round(short / max(laps + 1 - finish.tail, 1), 3))
