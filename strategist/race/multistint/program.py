"""The stints to the flag as one linear program, and its sequential solution.

The time, energy and temperatures at the end of each stint or stop start the next:

    minimise    the finish, less the worth of the laps
    subject to  the limits of each stint, the rules, and the last crossing before the deadline

With free lengths each stint may gain or lose any fraction of a lap, which is a relaxation. An ℓ1
penalty on the step from the guess damps the flat directions, and grows until the iterates settle.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from strategist.race.context import AFTER_DEADLINE_S, BEFORE_DEADLINE_S, PlanningContext
from strategist.race.multistint import rules
from strategist.race.multistint.rules import Assignment, soft
from strategist.race.multistint.simulate import Decision, is_next_stop, next_spare, simulate
from strategist.race.multistint.stint import ENERGY_TOLERANCE_PCT, LinearStint
from strategist.race.multistint.stop import LinearCharge, LinearState, LinearStop, LinearSwap
from strategist.race.rollout import Rollout, StintRollout
from strategist.stint.lp.affine import Affine
from strategist.stint.lp.highs import LinearProgram, Optimum
from strategist.stint.lp.solver import LpSolution

# A lap is worth this many of the slowest, so that the car drives as many as the deadline allows.
_LAP_WORTH = 3.0
_LAPS_PENALTY = 1e7
# The penalty on a step in each iteration, for each second of charging that it moves.
_DAMPING = (0.001, 0.005, 0.03, 0.1, 0.5, 2.0)
# A step of one lap counts as this many seconds of charging.
_DAMPING_LAP_S = 10.0
_PART_LAP_ITERATIONS = 3
# That part may then end this long after time expires. The distance is counted at expiry.
_PART_LAP_S = 2.0
# Converged once the simulation is this close to the program.
_TOLERANCE_S, _FULLER_PCT, _MOTOR_K, _BATTERY_K = 0.2, 0.05, 0.3, 0.1


@dataclass(frozen=True)
class Horizon:
    """What the program goes on from: the present, or the end of the stints `before`."""

    context: PlanningContext
    first_laps: range
    """The laps after which the first stop may come."""
    lane_shut: bool
    before: tuple[StintRollout, ...] = ()
    passes: int = 0
    """How many stops take no charge, so as not to wait for a charger that is closed or taken."""
    keeps_charges: bool = False
    """Stops under a caution charge as guessed, which allows for its ending at any time."""


class MultiStintLp:
    """One iteration's program, linearised about the simulation `guess`."""

    def __init__(
        self,
        horizon: Horizon,
        guess: Sequence[StintRollout],
        assignment: Assignment,
        damping: float,
        free: bool,
    ) -> None:
        self._context, self._horizon, self._free = horizon.context, horizon, free
        context, lp = horizon.context, LinearProgram()
        self._lp, self.solve, self.assignment = lp, lp.solve, assignment
        self.stints: list[LinearStint] = []
        state = LinearState.of(context, context.now.t_s, context.now.powertrain)
        if horizon.before:
            state = LinearState.after(context, horizon.before[-1])
        for index in range(len(horizon.before), len(guess)):
            stop = self._add_stop(state, guess[:index], guess[index])
            lengths = self._lengths(guess[index], final=index == len(guess) - 1)
            start = stop.exit if stop else state
            self.stints.append(LinearStint(lp, context, start, stop, guess[index], lengths))
            state = self.stints[-1].end
        self.late_s = lp.variable()
        if not horizon.before:
            rules.add_rules(lp, context, self.stints, assignment, self.late_s)
            self._add_first_stint()
        ends_s = rules.stint_ends(context, self.stints, self.late_s)
        for stint, end_s in zip(self.stints, ends_s, strict=True):
            soft(lp, end_s - stint.start_s, -math.inf, context.max_time(stint.guess.start))

        stops = [stint.stop for stint in self.stints if stint.stop]
        steps = [
            lp.absolute(s.change) * _DAMPING_LAP_S if free else s.drift_s() for s in self.stints
        ]
        self.step = sum([*steps, *(stop.step for stop in stops)], Affine()) * damping
        self.step += sum((stop.preference for stop in stops), Affine())
        self.finish_s = state.t_s + (0 if stops else context.inputs.conditions.penalty_s)
        lp.cost += self.finish_s + self.step
        self._add_finish(sum(stint.laps for stint in guess))

    def decisions(self, optimum: Optimum) -> list[Decision]:
        """The optimum, with the laps at each stop rounded."""
        ends = np.floor(np.cumsum([optimum[stint.laps] for stint in self.stints]) + 0.5 + 1e-6)
        lengths, found = np.diff(ends, prepend=0).astype(int).tolist(), []
        drivers = [seat.driver for seat in self.assignment.seats] or [0] * len(lengths)
        for stint, laps, driver in zip(self.stints, lengths, drivers, strict=True):
            decision = Decision(laps, None, solution=stint.solution(optimum), driver=driver)
            found.append(stint.stop.decided(optimum, decision) if stint.stop else decision)
        if self._context.finish.for_distance:
            last = self.stints[-1]
            found[-1] = replace(found[-1], laps=optimum[last.laps], until_s=optimum[last.end.t_s])
        return found

    def has_converged(self, optimum: Optimum, simulated: Sequence[StintRollout]) -> bool:
        """The program may take a part to be hotter than it is, where that costs nothing."""
        for stint, true in zip(self.stints, simulated[len(self._horizon.before) :], strict=True):
            linear, end = stint.end, LinearState.after(self._context, true)
            emptier = optimum[linear.soe - end.soe]
            if (
                abs(optimum[end.t_s - linear.t_s]) > _TOLERANCE_S
                or not -_FULLER_PCT < emptier < ENERGY_TOLERANCE_PCT
                or optimum[end.motor - linear.motor] > _MOTOR_K
                or optimum[end.battery - linear.battery] > _BATTERY_K
            ):
                return False
        return True

    def violation(self, optimum: Optimum) -> float:
        """The penalties on the limits and rules."""
        return optimum[self._lp.cost - self.finish_s - self.step - self.late_cost + self._worth]

    def holds_back(self, optimum: Optimum) -> bool:
        return self._not_early is not None and bool(optimum.duals[self._not_early] > 1e-6)

    def _add_stop(
        self, arrival: LinearState, before: Sequence[StintRollout], stint: StintRollout
    ) -> LinearStop | None:
        if stint.stop_before is None:
            return None
        context, pit = self._context, self._context.pit(is_next_stop(before))
        parts = self._lp, context, pit, arrival, stint
        stops = [earlier.stop for earlier in self.stints if earlier.stop]
        if pit.pack:
            spares = len(context.rule_state.spares)
            taken_out = stops[-spares] if 0 < spares <= len(stops) else None
            return LinearSwap(*parts).add(next_spare(context, before) or pit.pack, taken_out)
        passes = len(stops) < self._horizon.passes
        charge = LinearCharge(*parts).add(0.0 if passes else context.max_stored(not before))
        if self._horizon.keeps_charges and charge.arrived_s < context.caution_end:
            charge.keep_the_guess()
        return charge

    def _lengths(self, stint: StintRollout, final: bool) -> tuple[float, float]:
        context, first_laps, laps = self._context, self._horizon.first_laps, stint.laps
        if final and context.finish.for_distance:
            driven = (context.now.position + context.tables.race.pit.box_m) / context.length
            return 1 if stint.stop_before else driven + 1e-3, math.inf
        if not self._free:
            return laps, laps
        if final:
            return max(context.laps_after, 1), math.inf
        return (1, math.inf) if self.stints else (first_laps.start, first_laps.stop - 1)

    def _add_first_stint(self) -> None:
        """It sets the driver's target, and must not reach a pit lane that is closed."""
        context, first = self._context, self.stints[0]
        self._lp.cost += first.dynamics.unevenness()
        if len(self.stints) > 1 and not self._horizon.lane_shut:
            start = first.guess.start
            self._lp.require(first.end.t_s, low=start.t_s + context.time_before_opening(start))

    def _add_finish(self, guessed_laps: int) -> None:
        context, lp, last = self._context, self._lp, self.stints[-1]
        finish, times = context.finish, context.tables.lap_model.flying.time
        self.laps = lp.variable(finish.min_laps, context.max_laps)
        driven = Affine(sum(stint.laps for stint in self._horizon.before))
        soft(lp, sum((s.laps for s in self.stints), driven) - self.laps, 0.0, 0.0, _LAPS_PENALTY)
        lap_worth_s = _LAP_WORTH * max(context.tables.average_lap_cost_s, float(times.max()))
        self.late_cost = self.late_s * (2 * lap_worth_s / float(times.min()))
        self._worth = self.laps * lap_worth_s
        lp.cost += self.late_cost - self._worth

        course = context.course(last.guess.start, last.guess.laps, final=True)
        *_, after, before = math.inf, math.inf, *course.marks
        self.crossing, self._not_early = last.time_at(before), None
        if self._free and last.stop and context.laps_after:
            # A short stint loses laps at its guessed pace, which must not make the rest too quick.
            laps_before = last.laps - context.laps_after
            soft(lp, self.crossing - last.start_s - laps_before * float(times.min()), 0.0, math.inf)
        if finish.for_distance:
            lp.require(last.end.t_s - self.late_s, high=finish.deadline)
        elif context.laps_after and (self._free or guessed_laps > finish.min_laps):
            lp.require(self.crossing - self.late_s, high=finish.deadline - BEFORE_DEADLINE_S)
        if (
            context.laps_after
            and not self._free
            and guessed_laps < finish.max_laps
            and after > course.start
        ):
            next_crossing = last.time_at(after) + last.wait_s
            self._not_early = lp.require(next_crossing, low=finish.deadline + AFTER_DEADLINE_S)


def optimise(horizon: Horizon, decisions: Sequence[Decision], assignment: Assignment) -> Rollout:
    """The best way to drive and to charge for stints of the given lengths."""
    context, finish, warm = horizon.context, horizon.context.finish, None
    stints = simulate(context, horizon.before, decisions)
    for iteration, damping in enumerate(_DAMPING):
        program = MultiStintLp(horizon, stints, assignment, damping, free=False)
        # The part of a lap that ends a race for distance settles first, and then the rest.
        settled, last = finish.for_distance and iteration >= _PART_LAP_ITERATIONS, stints[-1]
        bounds = program.stints[-1].fixed_at(last.laps + last.part_lap) if settled else None
        optimum = program.solve(warm, bounds)
        decisions, warm = program.decisions(optimum), optimum
        if settled:
            decisions[-1] = replace(decisions[-1], until_s=None)
        stints = simulate(context, horizon.before, decisions)
        if iteration and program.has_converged(optimum, stints):
            break
    else:
        stints = [replace(s, solution=_with_true_excess(s.solution)) for s in stints]
    last, laps = stints[-1], sum(stint.laps for stint in stints)
    crossing = context.crossing(last.start, last.solution.simulated, last.laps)
    if finish.for_distance:
        in_time = optimum[program.late_s] < _PART_LAP_S
    else:
        in_time = crossing < finish.deadline or laps == finish.min_laps
    return Rollout(tuple(stints), crossing, in_time, program.holds_back(optimum))


def _with_true_excess(solution: LpSolution) -> LpSolution:
    """The temperatures of a program that has not converged say nothing of its simulation's."""
    simulated, limits = solution.simulated, solution.simulated.lap_model.limits
    over = simulated.motor_peak_c - limits.motor_c, simulated.battery_peak_c - limits.battery_c
    return replace(solution, excess_k=max(solution.excess_k, max(over) - _MOTOR_K))
