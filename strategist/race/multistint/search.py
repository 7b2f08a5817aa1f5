"""Chooses the number of stops and the stints' lengths with the multi-stint linear program.

For one number of stops, the relaxation with free lengths gives a bound on the cost. A pattern
search finds the number with the best bound, and a dive rounds the lengths to whole laps.
"""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from strategist.race.multistint.program import Horizon, MultiStintLp, optimise
from strategist.race.multistint.rotation import rotation, rotations
from strategist.race.multistint.rules import RULE_PENALTY, Assignment, counted_stops
from strategist.race.multistint.simulate import Decision, simulate
from strategist.race.rollout import Rollout, StintRollout, breaches
from strategist.stint.lp.affine import Affine
from strategist.stint.lp.highs import Bounds, Optimum

# Costs closer than a constant plus a share of the time left are taken as equal.
_CLOSE_S, _CLOSE_SHARE = 0.3, 1e-4
# A relaxation that is this far short of a whole lap may yet make it with finer blocks: a constant
# plus a share of its laps.
_NEAR_LAPS, _NEAR_SHARE = 0.03, 5e-4
# The first step of the pattern search, as a share of the stops.
_FIRST_STEP = 0.15
# Another relaxation is rounded only if its bound is better by this many times what counts as equal.
_WORTH_ROUNDING = 4
# After this many it takes a wide gap, of about 1 % of the time left, and time before the deadline.
_FIRST_ROUNDED, _WIDE_GAP = 3, 100
# With more stops than this, one stint's length matters too little to start again for.
_FEW_STOPS = 3
# With so few, this many other assignments are tried.
_MAX_ASSIGNMENTS = 3
# Each iteration's damping, and its trust region on a stint's laps as a share of the mean stint.
_STEPS = ((0.001, math.inf), (0.001, math.inf), (0.005, 0.4), (0.01, 0.2), (0.03, 0.1), (0.1, 0.03))


@dataclass(frozen=True, eq=False)
class Relaxation:
    program: MultiStintLp
    optimum: Optimum
    trust_region: Bounds

    @classmethod
    def of(
        cls, program: MultiStintLp, warm: Optimum | None, radius: float, first_laps: int | None
    ) -> "Relaxation":
        """Solves it with each stint within `radius` laps of its guess."""
        region = {k: v for stint in program.stints for k, v in stint.trust_region(radius).items()}
        bounds = {**region, **(program.stints[0].fixed_at(first_laps) if first_laps else {})}
        return cls(program, program.solve(warm, bounds), region)

    @property
    def cost(self) -> float:
        return self.optimum.cost - self.optimum[self.program.step]

    @property
    def stops(self) -> int:
        return len(self.program.stints) - 1

    @property
    def laps(self) -> float:
        return self.optimum[self.program.laps]

    @property
    def breaks_something(self) -> bool:
        return self.program.violation(self.optimum) > RULE_PENALTY / 10

    @property
    def decisions(self) -> list[Decision]:
        return self.program.decisions(self.optimum)

    def within(self, bounds: Bounds, more_cost: Affine | None = None) -> "Relaxation":
        return replace(self, optimum=self.program.solve(self.optimum, bounds, more_cost))


class StopSearch:
    """Searches on construction, from the `start` that the cost tables give.

    `owed` stops must lie inside the windows. Once `time.perf_counter` has reached `until`, the
    first number of stops that keeps the limits and rules is taken.
    """

    def __init__(
        self,
        horizon: Horizon,
        start: Sequence[Decision],
        stops: tuple[int, int | None],
        owed: int,
        until: float,
    ) -> None:
        self._horizon, self._context = horizon, horizon.context
        self._owed, self._until = owed, until
        context, first_laps = horizon.context, horizon.first_laps
        most = context.max_laps - first_laps.start if first_laps else 0
        most = most if stops[1] is None else min(most, stops[1])
        least = min(max(stops[0], context.inputs.car.place == "pit_entry"), most)
        by_laps_s = context.max_laps * context.tables.average_lap_cost_s
        left_s = min(context.finish.deadline - context.now.t_s, by_laps_s)
        self._close_s = _CLOSE_S + _CLOSE_SHARE * left_s
        self.relaxations: dict[int, Relaxation] = {}
        self.missed: dict[int, float] = {}
        """By laps, the earliest last crossing of the rounded plans that missed the deadline."""
        self._runners_up: list[Relaxation] = []
        self._tried_stops: set[int] = set()
        self._pattern_search(start, least, most)

    def _pattern_search(self, start: Sequence[Decision], least: int, most: int) -> None:
        # The cost tables are the better guide to a change, but they know nothing of few packs.
        standing = self._context.inputs.standing_stops
        if (
            abs((standing or 0) - len(start) + 1) > _FEW_STOPS
            and not self._context.rule_state.spares
        ):
            standing = None
        at = min(max(len(start) - 1 if standing is None else standing, least), most)
        self.relaxations[at] = self._relax(self._resampled(start, at))
        step, direction = max(round(_FIRST_STEP * at * (standing is None)), 1), -1
        gains, bracketed = 0, False
        while step and (self._has_time or self.relaxations[at].breaks_something):
            best = self.relaxations[at]
            trials = [min(max(at + sign * step, least), most) for sign in (direction, -direction)]
            better = next((n for n in trials if self._with_stops(n, best).cost < best.cost), None)
            if better is not None:
                gains, at, direction = gains + 1, better, 1 if better > at else -1
                step *= 2 if gains > 1 and not bracketed else 1
                continue
            # A parabola through the three dips by at most an eighth of their greater difference.
            rise = max(self.relaxations[n].cost for n in trials) - best.cost
            step, bracketed = step // 2 if rise / 8 > self._close_s else 0, True
        variants = sorted(self._variants(self.relaxations[at]), key=lambda each: each.cost)
        self.relaxations[at], *self._runners_up = variants

    @property
    def _has_time(self) -> bool:
        return time.perf_counter() < self._until

    @property
    def ranked(self) -> list[Relaxation]:
        return sorted([*self.relaxations.values(), *self._runners_up], key=lambda each: each.cost)

    def best(self) -> Rollout:
        """Rounds the best relaxations, for as long as the next one's bound is better."""
        found: list[Rollout] = []
        bound = math.inf
        for relaxation in self.ranked:
            gap = _WIDE_GAP if self._has_time else math.inf
            gap = gap if len(found) >= _FIRST_ROUNDED else _WORTH_ROUNDING
            if relaxation.cost > bound - gap * self._close_s:
                break
            # Of two with the same whole laps, the one with the larger fraction may finish later.
            at_whole_laps = self._total(relaxation, self._whole_laps(relaxation))
            if found and relaxation.within(at_whole_laps).cost > bound - gap * self._close_s:
                continue
            rollout, cost = self._rounded(relaxation, {})
            found.append(rollout)
            bound = min(bound, cost + RULE_PENALTY * self.rank(rollout)[0])
        return min(found, key=self.rank)

    def stopping_after(self, relaxation: Relaxation, laps: int) -> Rollout:
        """The best with as many stops as `relaxation`, the first of them after `laps`."""
        first = relaxation.program.stints[0]
        moved = abs(laps - first.guess.laps) > 1
        relaxation = relaxation.within(first.fixed_at(laps))
        if moved:
            relaxation = self._relax(relaxation.decisions, relaxation.program.assignment, laps)
        return self._rounded(relaxation, relaxation.program.stints[0].fixed_at(laps))[0]

    def is_as_good(self, rollout: Rollout, best: Rollout, slack_s: float) -> bool:
        """Within `slack_s`, and what two roundings may differ by."""
        (*rank, end_s), (*best_rank, best_s) = self.rank(rollout), self.rank(best)
        return (rank, end_s) <= (best_rank, best_s + slack_s + 2 * self._close_s)

    def rank(self, rollout: Rollout) -> tuple[float, int, float]:
        """Least first: the limits and rules violated, then fewer laps, then the finish."""
        context, solutions = self._context, [stint.solution for stint in rollout.stints]
        per_pct = context.tables.race.car.battery.capacity / 100
        limits = sum(s.energy_shortfall / per_pct + s.excess_k for s in solutions)
        broken = breaches(context, rollout.stints)
        waived = context.waived if self._owed else (*context.waived, "rules.min_stops")
        rules = sum(1 + breach.excess for breach in broken if breach.key not in waived)
        if not rollout.in_time and context.tables.race.drivers.min_total:
            rules += rollout.finish_s - context.finish.deadline  # never driven, so in no total
        violation = round(100 * limits + rules + (not rollout.in_time))
        if context.finish.for_distance:
            distance = rollout.laps + rollout.stints[-1].part_lap
            return violation, 0, -distance * context.tables.average_lap_cost_s
        return violation, -rollout.laps, rollout.finish_s

    def _with_stops(self, stops: int, like: Relaxation) -> Relaxation:
        """The tables' own number is solved again too, as their lengths may be a poor start."""
        if stops not in self._tried_stops and stops != like.stops:
            self._tried_stops.add(stops)
            found = self._relax(self._resampled(like.decisions, stops))
            known = self.relaxations.get(stops, found)
            self.relaxations[stops] = min(known, found, key=lambda each: each.cost)
        return self.relaxations[stops]

    def _relax(
        self,
        decisions: Sequence[Decision],
        assignment: Assignment | None = None,
        first_laps: int | None = None,
    ) -> Relaxation:
        """With no `assignment`, one is made for the lengths that are best without it.

        For as long as that breaks something, another is tried for the lengths that it led to.
        """
        context, warm, cost, broken, laps_moved = self._context, None, math.inf, False, 0.0
        guess = given = simulate(context, (), decisions, coarse=True)
        assignments, tried = [assignment or Assignment()], set[Assignment]()
        for iteration, (damping, share) in enumerate(_STEPS):
            if iteration:
                guess = simulate(context, (), decisions, coarse=True)
            if iteration == 1 and assignment is None:
                assignments = self._first_assignments(guess, given)
            elif broken and assignment is None:
                assignments += islice((a for a in self._assignments(guess) if a not in tried), 1)
            tried.update(assignments)
            mean_laps = sum(stint.laps for stint in guess) / len(guess)
            # The region damps the trade of laps between stints. It must not hold back their total.
            radius = math.inf if broken else max(1 + share * mean_laps, laps_moved)
            programs = [MultiStintLp(self._horizon, guess, a, damping, True) for a in assignments]
            solved = [Relaxation.of(program, warm, radius, first_laps) for program in programs]
            relaxation = min(solved, key=lambda each: each.cost)
            program, optimum = relaxation.program, relaxation.optimum
            assignments = [program.assignment]
            step = max(abs(optimum[stint.change]) for stint in program.stints)
            settled = abs(relaxation.cost - cost) < 3 * self._close_s
            if settled and step <= 1 + _STEPS[-2][1] * mean_laps:
                break
            decisions, warm, cost = relaxation.decisions, optimum, relaxation.cost
            broken = relaxation.breaks_something
            laps_moved = abs(relaxation.laps - mean_laps * len(guess))
        return relaxation

    def _first_assignments(
        self, guess: Sequence[StintRollout], even: Sequence[StintRollout]
    ) -> list[Assignment]:
        """Lengths that ignore the drivers may suit no rotation, where the `even` ones suit one."""
        best = next(self._assignments(guess))
        if cost_s := rotation(self._context, guess).cost_s:
            other = rotation(self._context, even)
            if other.cost_s < cost_s and other.seats != best.seats:
                return [best, replace(best, seats=other.seats)]
        return [best]

    def _assignments(self, guess: Sequence[StintRollout]) -> Iterator[Assignment]:
        best, *others = rotations(self._context, guess)
        runs = [counted for _, counted in counted_stops(self._context, guess, self._owed)]
        yield from (Assignment(best.seats, counted) for counted in runs[:2])
        if best.cost_s or self._context.tables.race.drivers.change:
            yield from (Assignment(other.seats, runs[0]) for other in others)

    def _variants(self, best: Relaxation) -> Iterator[Relaxation]:
        """The same number of stops, with the next best assignments, and from even lengths."""
        yield best
        decisions, tried, last = best.decisions, [best.program.assignment], best
        # Each assignment gives other lengths, for which yet another may be the best.
        for _ in range(_MAX_ASSIGNMENTS if best.stops <= _FEW_STOPS else 1):
            guess = simulate(self._context, (), last.decisions, coarse=True)
            others = [other for other in self._assignments(guess) if other not in tried]
            if best.stops > 2 * _FEW_STOPS:
                others = [other for other in others if other.counted != tried[0].counted]
            if not others:
                break
            tried.append(others[0])
            last = self._relax(last.decisions, others[0])
            yield last
        # A stint of a lap or two has no flying laps, and can be a local optimum for that alone.
        if 0 < best.stops <= _FEW_STOPS and min(decision.laps for decision in decisions) < 3:
            whole = replace(decisions[0], laps=sum(decision.laps for decision in decisions))
            yield self._relax(self._resampled([whole], best.stops))

    def _resampled(self, like: Sequence[Decision], stops: int) -> list[Decision]:
        """About the same laps with another number of stops, evenly spread after the first."""
        context, tables, first_laps = self._context, self._context.tables, self._horizon.first_laps
        if len(like) == stops + 1 and (like[0].laps in first_laps or not stops):
            return list(like)
        total = round(sum(decision.laps for decision in like))
        total = max(total, first_laps.start + stops if stops else 1)
        first = like[0].laps * len(like) / (stops + 1)
        in_caution = len(like) > 1 and context.speed_cap
        first = round(like[0].laps if in_caution else first)
        first = min(first, first_laps.stop - 1, total - stops)
        first = max(first, first_laps.start) if stops else total
        ends = np.floor(np.linspace(first, total, stops + 1) + 0.5).astype(int)
        later = like[1:] or [replace(like[0], leave=tables.regular_level)]
        nearest = np.rint(np.linspace(0, len(later) - 1, stops)).astype(int)
        cap = context.max_stored(in_progress=False)
        rest = [
            replace(later[i], laps=laps, max_stored=cap, least_stand_s=0.0, until_s=None)
            for i, laps in zip(nearest.tolist(), np.diff(ends).tolist(), strict=True)
        ]
        return [replace(like[0], laps=first, until_s=None), *rest]

    def _whole_laps(self, relaxation: Relaxation) -> int:
        near = math.floor(relaxation.laps * (1 + _NEAR_SHARE) + _NEAR_LAPS)
        return max(min(near, self._context.max_laps), self._fewest_laps(relaxation))

    def _fewest_laps(self, relaxation: Relaxation) -> int:
        return max(self._context.finish.min_laps, relaxation.stops + 1)

    def _total(self, relaxation: Relaxation, laps: int) -> Bounds:
        """Its trust region, with `laps` in all. A race for distance keeps its fraction."""
        total = {} if self._context.finish.for_distance else {relaxation.program.laps: (laps, laps)}
        return {**relaxation.trust_region, **total}

    def _rounded(self, relaxation: Relaxation, bounds: Bounds) -> tuple[Rollout, float]:
        """The rollout with the most laps that is in time, and its cost in the program."""
        program, finish = relaxation.program, self._context.finish
        fewest, stops = self._fewest_laps(relaxation), range(relaxation.stops)
        region, laps = {**relaxation.trust_region, **bounds}, self._whole_laps(relaxation)
        for attempt in count():
            fixed = {**self._total(relaxation, laps), **bounds}
            start = relaxation.within(fixed)
            whole = self._dive(start, dict(fixed), stops)
            if whole.breaks_something and not (start.breaks_something or finish.for_distance):
                # The last stint took what rounding left over. The first may have more room for it.
                backwards = self._dive(start, dict(fixed), range(relaxation.stops, 0, -1))
                whole = min(whole, backwards, key=lambda each: each.cost)
            rollout = optimise(self._horizon, whole.decisions, program.assignment)
            if not rollout.in_time:
                self.missed[laps] = min(self.missed.get(laps, math.inf), rollout.crossing)
            # One lap fewer may mend what rounding broke, but not what the relaxation breaks too.
            unavoidable = laps <= relaxation.laps and (attempt or relaxation.breaks_something)
            if rollout.in_time and (unavoidable or not self.rank(rollout)[0]):
                break
            if laps <= fewest or finish.for_distance:
                break
            # Whole stints may hold fewer laps than their relaxation. After that, steps double.
            fewer = laps - 2 ** max(attempt - 2, 0)
            held = self._whole_laps(self._dive(relaxation, dict(region), stops))
            laps = max(min(fewer, held), fewest)
        # The simulation may differ from the relaxation by more than rounding did.
        later_s = max(rollout.finish_s - whole.optimum[program.finish_s], 0.0)
        return rollout, whole.cost + later_s

    def _dive(
        self, start: Relaxation, fixed: dict[Affine, tuple[float, float]], stints: range
    ) -> Relaxation:
        """Rounds these stints' lengths together or, if that costs much, half of them at a time."""
        chosen = [start.program.stints[index] for index in stints]
        exact = np.array([start.optimum[stint.laps] for stint in chosen])
        lengths = np.diff(np.floor(np.cumsum(exact) + 0.5), prepend=0)

        def rounded_to(laps: Sequence[float]) -> tuple[Relaxation, Bounds]:
            bounds = {
                k: v for s, n in zip(chosen, laps, strict=True) for k, v in s.fixed_at(n).items()
            }
            exactly = np.allclose(laps, exact, rtol=0, atol=1e-6)
            return start if exactly else start.within(fixed | bounds), bounds

        trials = [rounded_to(lengths.tolist())]
        if trials[0][0].cost > start.cost + self._close_s:
            if len(stints) > 1:
                half = len(stints) // 2
                return self._dive(self._dive(start, fixed, stints[:half]), fixed, stints[half:])
            trials.append(rounded_to([lengths[0] + np.sign(exact[0] - lengths[0])]))
        best, bounds = min(trials, key=lambda trial: trial[0].cost)
        fixed |= bounds
        return best
