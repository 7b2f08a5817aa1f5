"""Solves one race problem: chooses the pit lap, verifies by rollout, and repairs a miss."""

import math
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from strategist.model.errors import InfeasibleError, SolverError
from strategist.race import pit_policy
from strategist.race.candidates.first_stint import ProblemBuilder
from strategist.race.context import PlanningContext
from strategist.race.dp import program_for
from strategist.race.inputs import Solver
from strategist.race.problem import RaceProblem
from strategist.race.rollout import Rollout, roll_out, trim_last_charge
from telemetry.messages.plan import Margin, Notice

BaselinePolicy = Literal["repeat", "repeat_longest", "always_full"]
"""Repeat the best regular stint, repeat the longest one, or charge to full at every stop."""

# The deadline is relaxed by the cost tables' error, so that a rollout decides a near miss. The
# slack is a constant, plus a share of the time left, plus a constant under a caution.
_SLACK_S, _SLACK_SHARE, _CAUTION_SLACK_S = 3.0, 3e-4, 10.0
# With more stops than this to come, a lap won or lost by a second is within the forecast's error.
_MAX_STOPS_NEAR_FLAG = 2


@dataclass(frozen=True)
class _Verified:
    """A rollout, and the problem for which its strategy is optimal."""

    problem: RaceProblem
    rollout: Rollout
    missed_by: float | None = None
    """How late the rollout of one lap more was, if there was one."""


class RaceSolver:
    """Solves on construction. SCIP must answer before `time.perf_counter` reaches `until`."""

    def __init__(
        self,
        context: PlanningContext,
        solver: Solver,
        until: float | None,
        policy: BaselinePolicy | None,
    ) -> None:
        self._context, self._builder = context, ProblemBuilder(context)
        self.notices: list[Notice] = []
        self.forced = False
        """The stop is on the lap that the engineer called."""
        self._build_problem(policy)
        self.lane_shut = self._builder.lane_shut
        self._roll_out = partial(roll_out, context, lane_shut=self.lane_shut)
        self._verified = self._choose()
        self.solver: Solver = "dp"
        if solver == "misocp":
            self._solve_misocp(until)
        self.rollout = trim_last_charge(context, self._verified.rollout, self.lane_shut)

    def options(self) -> dict[int, pit_policy.PitLapLoss]:
        """Each pit lap's loss, with the deadline corrected by the error that the rollout showed."""
        strategy = self.rollout.strategy
        spare = max(self._context.finish.deadline - self.rollout.crossing, 0.0) + 1e-6
        max_laps = min(strategy.laps + (self._verified.missed_by is None), self._problem.max_laps)
        problem = replace(self._problem, deadline=strategy.crossing + spare, max_laps=max_laps)
        return pit_policy.pit_lap_losses(self._program, problem, self._context)

    def margin(self) -> Margin | None:
        """The time in hand before a lap is lost, and the time to be found for one lap more."""
        finish, problem = self._context.finish, self._verified.problem
        if finish.deadline == math.inf:
            return None
        # The strategy minimises the finish time. Another of as many laps may cross sooner.
        laps, crossing = self.rollout.strategy.laps, self.rollout.strategy.crossing
        sooner = crossing - self._program.earliest_crossing(problem, laps)
        in_hand = finish.deadline - self.rollout.crossing + max(sooner, 0.0)
        spare = round(in_hand, 1) if laps > finish.min_laps else None
        if (short := self._verified.missed_by) is None:
            short = self._program.earliest_crossing(problem, laps + 1) - finish.deadline
        if short == math.inf or laps >= finish.max_laps:
            return Margin(spare_s=spare, one_more_s=None, one_more_per_lap_s=None)
        short = max(short, 0.1)
        per_lap = round(short / max(laps + 1 - finish.laps_after_deadline, 1), 3)
        return Margin(spare_s=spare, one_more_s=round(short, 1), one_more_per_lap_s=per_lap)

    def _build_problem(self, policy: BaselinePolicy | None) -> None:
        """Sets the problem and its dynamic program. An infeasible count of stops is dropped."""
        context, problem = self._context, self._builder.problem()
        if policy in ("repeat", "repeat_longest"):
            tables = context.tables
            laps = tables.best_length if policy == "repeat" else tables.longest
            problem = problem.repeating(laps)
        left = max(problem.deadline - context.now.t_s, 0)
        caution_s = _CAUTION_SLACK_S if context.speed_cap else 0.0
        deadline_slack_s = _SLACK_S + _SLACK_SHARE * left + caution_s
        problem = replace(problem, deadline=problem.deadline + deadline_slack_s)

        best = program_for(problem).solve(problem)
        if best is None and (problem.stops or problem.exact_stops):
            if context.inputs.stops is not None:
                text = f"The race cannot be run with {problem.stops} more stops; this plan differs."
                self.notices.append(Notice(code="stops_impossible", text=text))
            problem = replace(problem, stops=0, exact_stops=False)
            best = program_for(problem).solve(problem)
        if best is None:
            raise InfeasibleError("no strategy covers the laps that are left within the rules")
        self._problem = self._builder.with_short_last_stops(problem, best)
        self._program, self._best_laps = program_for(problem), best.laps

    def _choose(self) -> _Verified:
        """Verifies the engineer's call, or else the policy's lap, or else the free optimum."""
        context, problem = self._context, self._problem
        options = pit_policy.pit_lap_losses(self._program, problem, context)
        called = context.inputs.conditions.pit_call or 0
        if (first_stop := called - context.inputs.car.laps_completed) > 0:
            if first_stop in options and (chosen := self._verify(first_stop)).rollout.in_time:
                self.forced = True
                return chosen
            text = f"The car cannot stop on lap {called} as called, so the best lap is planned."
            self.notices.append(Notice(code="pit_call_refused", text=text))

        preferred = pit_policy.choose_pit_lap(context, options, self._builder.caution_laps)
        chosen = self._verify(preferred)
        if preferred is None:
            return chosen
        if not chosen.rollout.in_time:
            return self._verify(None)
        strategy = chosen.rollout.strategy
        near_the_flag = len(strategy.stints) - 1 <= _MAX_STOPS_NEAR_FLAG
        if near_the_flag and (strategy.laps < self._best_laps or chosen.missed_by is not None):
            free = self._verify(None)
            best = free.rollout.strategy
            # The policy's lap gives way if it costs a lap, or more than the hysteresis.
            if (best.laps, -best.time) > (strategy.laps, pit_policy.HYSTERESIS_S - strategy.time):
                return free
        return chosen

    def _verify(self, first_stop: int | None) -> _Verified:
        """Rolls out the best strategy, and tightens the problem until one meets the deadline."""
        problem = self._problem if first_stop is None else self._problem.stopping_after(first_stop)
        verified, missed_by = None, None
        while strategy := self._program.solve(problem):
            verified = _Verified(problem, self._roll_out(strategy), missed_by)
            if verified.rollout.in_time:
                break
            soonest = self._program.earliest_crossing(problem, strategy.laps)
            if soonest < strategy.crossing - 0.2:
                problem = replace(problem, deadline=soonest + 0.1)
            else:
                missed_by = verified.rollout.crossing - self._context.finish.deadline
                max_laps = strategy.laps - 1
                problem = replace(problem, deadline=self._problem.deadline, max_laps=max_laps)
        if verified is None:
            raise SolverError("the dynamic program lost a strategy that it had found")
        return verified

    def _solve_misocp(self, until: float | None) -> None:
        """Takes the cone program's strategy, unless it has fewer laps or its rollout is late."""
        from strategist.race import misocp  # cvxpy takes a second to import

        problem, known = self._verified.problem, self._verified.rollout
        limit_s = None if until is None else until - time.perf_counter()
        try:
            strategy = misocp.solve(misocp.presolved(problem, known.strategy), limit_s)
        except SolverError as error:
            text = f"The dynamic program answered, because {error}."
            self.notices.append(Notice(code="solver_fallback", text=text))
            return
        if strategy is None or strategy.laps < known.strategy.laps:
            return
        rollout = known if strategy.stints == known.strategy.stints else self._roll_out(strategy)
        if rollout.in_time:
            self._verified, self.solver = replace(self._verified, rollout=rollout), "misocp"
