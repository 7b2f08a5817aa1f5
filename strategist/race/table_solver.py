"""Solves the race on the cost tables, chooses the pit lap, and verifies the strategy by rollout."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

from strategist.model.errors import SolverError
from strategist.race import misocp, pit_policy
from strategist.race.candidates.first_stint import ProblemBuilder
from strategist.race.context import AFTER_DEADLINE_S, BEFORE_DEADLINE_S, PlanningContext, StintStart
from strategist.race.dp import program_for
from strategist.race.inputs import Solver
from strategist.race.multistint.program import Horizon, optimise
from strategist.race.multistint.rules import Assignment
from strategist.race.multistint.simulate import Decision, start_after
from strategist.race.problem import RaceProblem, Strategy
from strategist.race.rollout import Rollout, StintRollout
from strategist.race.verification import bears_out

BaselinePolicy = Literal["repeat", "repeat_longest", "always_full"]
"""Repeat the best regular stint, repeat the longest one, or charge to full at every stop."""

# The deadline is relaxed by the cost tables' error, so that a rollout decides a near miss. The
# slack is a constant, plus a share of the time left, plus a constant under a caution.
_SLACK_S, _SLACK_SHARE, _CAUTION_SLACK_S = 3.0, 3e-4, 10.0
MAX_STOPS_NEAR_FLAG = 2
"""With more to come, a lap won or lost by a second is within the forecast's error."""


@dataclass(frozen=True)
class Verified:
    """A rollout of the strategy that is optimal for `problem`."""

    problem: RaceProblem
    strategy: Strategy
    rollout: Rollout
    missed_by: float | None = None
    """How late the rollout of one lap more was, if there was one."""


class TableSolver:
    """SCIP must answer before `time.perf_counter` reaches `until`, or the dynamic program does."""

    def __init__(
        self,
        context: PlanningContext,
        solver: Solver,
        until: float,
        policy: BaselinePolicy | None,
    ) -> None:
        self._context, self.solver, self.until, self._policy = context, solver, until, policy
        self.failure: SolverError | None = None
        self.builder = builder = ProblemBuilder(context)
        problem, tables = builder.problem(), context.tables
        self.horizon = Horizon(context, builder.first_laps, builder.lane_shut)
        if policy in ("repeat", "repeat_longest"):
            problem = problem.repeating(
                tables.best_length if policy == "repeat" else tables.longest
            )
        left = max(problem.deadline - context.now.t_s, 0)
        slack_s = _SLACK_S + _SLACK_SHARE * left + _CAUTION_SLACK_S * bool(context.speed_cap)
        if self._end_is_unknown:
            slack_s = 0.0  # No miss is near, beside the error in that end.
        few_packs = bool(context.rule_state.spares)
        self.problem = replace(
            problem, deadline=problem.deadline + slack_s, is_approximate=few_packs
        )
        self._program = program_for(problem)
        self._fixed: dict[int, Strategy | None] = {}

    @cached_property
    def best(self) -> Strategy | None:
        # The best plan for a caution's expected end is not the best plan, so it is not sought.
        called = self.preferred.laps if self._end_is_unknown else None
        fixed = None if called is None else self.stopping_after(called)[1]
        return fixed or self.solve(self.problem)

    def solve(self, problem: RaceProblem) -> Strategy | None:
        if self.solver == "misocp":
            try:
                return misocp.solve(problem, self.until)
            except SolverError as error:
                self.solver, self.failure = "dp", error
        same_tables = problem.regular is self.problem.regular
        return (self._program if same_tables else program_for(problem)).solve(problem)

    def within_the_caps(self, first_stop: int | None) -> Strategy | None:
        """The best strategy whose regular stints keep to the caps on charging, or else any."""
        context, (problem, strategy) = self._context, self.stopping_after(first_stop)
        regular, cap = problem.regular, context.tables.max_stored
        if context.max_stored(in_progress=False) < math.inf and len(capped := regular.capped(cap)):
            regular = capped
        stored = context.now.powertrain.energy - context.tables.lap_model.limits.energy
        budget_s = context.charge_left_s + float(stored / regular.power[regular.fastest])
        if regular is not problem.regular or (budget_s < math.inf and self.solver == "misocp"):
            strategy = (
                self.solve(replace(problem, regular=regular, charge_budget_s=budget_s)) or strategy
            )
        return strategy or self.best

    def options(self, verified: Verified | None = None) -> dict[int, pit_policy.PitLapLoss]:
        """Each pit lap's loss, with the deadline corrected by any error that a rollout showed."""
        problem = self.problem
        if verified:
            strategy, deadline = verified.strategy, self._context.finish.deadline
            spare = max(deadline - verified.rollout.crossing, 0.0) + 1e-6
            max_laps = min(strategy.laps + (verified.missed_by is None), problem.max_laps)
            problem = replace(problem, deadline=strategy.crossing + spare, max_laps=max_laps)
        options = pit_policy.pit_lap_losses(self._program, problem, self._context)
        if (policy := self.builder.policy) is None or self._context.in_box:
            return options
        return pit_policy.expected_losses(options, policy, self._context.tables.average_lap_cost_s)

    def crossings(self, verified: Verified) -> tuple[float, float]:
        """The earliest last crossing of its laps, and of one lap more."""
        problem, strategy = verified.problem, verified.strategy
        # The strategy minimises the finish time. Another of as many laps may cross sooner.
        sooner = strategy.crossing - self._program.earliest_crossing(problem, strategy.laps)
        soonest = verified.rollout.crossing - max(sooner, 0.0)
        if verified.missed_by is None:
            return soonest, self._program.earliest_crossing(problem, strategy.laps + 1)
        return soonest, self._context.finish.deadline + verified.missed_by

    @cached_property
    def preferred(self) -> pit_policy.PitChoice:
        """The first stop that the pit policy would fix."""
        in_caution = self.builder.policy.first_stops if self.builder.policy else ()
        return pit_policy.choose_pit_lap(self._context, self.table_options, in_caution)

    @cached_property
    def table_options(self) -> dict[int, pit_policy.PitLapLoss]:
        """The options by the tables alone, with no rollout to correct them."""
        return self.options()

    def choose(self) -> Verified | None:
        """Verifies the policy's lap, or else the free optimum."""
        preferred = self.preferred.laps
        chosen = self.verify(preferred)
        if preferred is None:
            return chosen and self._best_nearby(chosen)
        if chosen is None or not chosen.rollout.in_time:
            return self.verify(None)
        strategy = chosen.strategy
        near_the_flag = chosen.rollout.stops <= MAX_STOPS_NEAR_FLAG and not self._end_is_unknown
        if near_the_flag and (chosen.missed_by is not None or self._loses_a_lap(strategy)):
            free = self.verify(None) or chosen
            best = free.strategy
            # The policy's lap gives way if it costs a lap, or more than the hysteresis.
            if (best.laps, -best.time) > (strategy.laps, pit_policy.HYSTERESIS_S - strategy.time):
                return free
        return chosen

    def _best_nearby(self, free: Verified) -> Verified:
        """The tables may misorder first stops a lap apart, so near ties go to the rollout."""
        context, first_stop = self._context, free.rollout.first_stop
        if not first_stop or self._policy or context.finish.for_distance:
            return free
        options, best = self.table_options, free
        for laps in first_stop - 1, first_stop + 1:
            is_close = laps and laps in options and options[laps].loss <= pit_policy.HYSTERESIS_S
            other = self.verify(laps) if is_close else None
            if other and bears_out(context, other.rollout, other.strategy):
                sooner_s = best.rollout.finish_s - other.rollout.finish_s
                if other.rollout.laps >= best.rollout.laps and sooner_s > pit_policy.HYSTERESIS_S:
                    best = other
        return best

    def _loses_a_lap(self, strategy: Strategy) -> bool:
        return self.best is not None and strategy.laps < self.best.laps

    @property
    def _end_is_unknown(self) -> bool:
        return self.builder.policy is not None and not self.builder.policy.ending.is_known

    def stopping_after(self, first_stop: int | None) -> tuple[RaceProblem, Strategy | None]:
        if first_stop is None:
            return self.problem, self.best
        problem = self.problem.stopping_after(first_stop)
        if first_stop not in self._fixed:
            self._fixed[first_stop] = self.solve(problem)
        return problem, self._fixed[first_stop]

    def verify(self, first_stop: int | None) -> Verified | None:
        """Rolls out the best strategy, and tightens the problem until one meets the deadline."""
        (problem, strategy), verified, missed_by = self.stopping_after(first_stop), None, None
        while strategy:
            verified = Verified(problem, strategy, self._roll_out(strategy), missed_by)
            if verified.rollout.in_time:
                break
            late_s = verified.rollout.crossing - self._context.finish.deadline
            laps_late = late_s / self._context.tables.average_lap_cost_s
            soonest = self._program.earliest_crossing(problem, strategy.laps)
            if laps_late < 1 and soonest < strategy.crossing - 0.2:
                problem = replace(problem, deadline=soonest + 0.1)
            else:
                missed_by, max_laps = late_s, strategy.laps - max(math.ceil(laps_late), 1)
                problem = replace(problem, deadline=self.problem.deadline, max_laps=max_laps)
            strategy = self.solve(problem)
        return verified

    def _roll_out(self, strategy: Strategy) -> Rollout:
        """Solves few stints as one program. Of many, each is solved for its stop but the last."""
        context, decisions = self._context, [Decision(*choice) for choice in strategy.stints]
        whole = len(decisions) <= MAX_STOPS_NEAR_FLAG + 1 and not self._policy
        singly = 0 if whole else len(decisions) - 1
        stints: list[StintRollout] = []
        for decision, following in pairwise(decisions[: singly + 1]):
            start, stop = start_after(context, stints, decision)
            if stints:
                start = StintStart(start.t_s, context.tables.rounded_up(start.powertrain))
            laps, leave, wait = (
                int(decision.laps),
                following.leave or 0.0,
                not self.horizon.lane_shut,
            )
            solution = context.to_stop(start, laps, leave, wait, precise=not stints)
            stints.append(StintRollout(start, laps, solution, stop))
        if len(stints) > MAX_STOPS_NEAR_FLAG and (free := self._untimed(stints, decisions[-1])):
            return free
        horizon = replace(self.horizon, before=tuple(stints), keeps_charges=self._end_is_unknown)
        return optimise(horizon, decisions[singly:], Assignment())

    def _untimed(self, before: list[StintRollout], last: Decision) -> Rollout | None:
        """With the quickest last stint, if the deadline neither hurries it nor holds it back.

        That stint does not depend on the time, so the plans of many laps share it.
        """
        context, finish, laps = self._context, self._context.finish, int(last.laps)
        start, stop = start_after(context, before, last)
        course = context.course(start, laps, final=True)
        if finish.for_distance or course.speed_cap or laps <= finish.laps_after_deadline:
            return None
        start = StintStart(start.t_s, context.tables.rounded_up(start.powertrain))
        solution = context.tables.stint(course, start.powertrain, None)
        crossing = context.crossing(start, solution.simulated, laps)
        next_crossing = context.crossing(start, solution.simulated, laps + 1)
        is_free = (
            crossing + BEFORE_DEADLINE_S <= finish.deadline <= next_crossing - AFTER_DEADLINE_S
        )
        if not solution.within_limits or not (is_free or finish.deadline == math.inf):
            return None
        return Rollout((*before, StintRollout(start, laps, solution, stop)), crossing, True, False)
