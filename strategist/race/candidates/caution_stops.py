"""Extends arrivals in the box: through that stop, any more under a caution, and the next stint."""

import math

import numpy as np

from strategist.model.physics import Quantity
from strategist.model.units import Array
from strategist.race.caution.policy import CautionPolicy
from strategist.race.caution_pace import Departure, Passage
from strategist.race.context import PlanningContext
from strategist.race.costs.arrivals import PitArrivals, with_final_stint
from strategist.race.problem import NO_CANDIDATES, Candidates, Counts, StintChoice
from strategist.stint.library.lap_library import LapKind


class StopExpander:
    """Continues arrivals to green or to the flag, were the caution to end as expected.

    `capped` counts laps under the caution.
    """

    def __init__(self, context: PlanningContext, policy: CautionPolicy | None) -> None:
        self._context, self._tables, self._pace = context, context.tables, context.pace
        self._policy, self._lap_s = policy, context.pace.lap_s(context.speed_cap)
        self._slowest_lap_s = max(self._lap_s, float(context.tables.lap_model.flying.time.max()))

    def caution_laps(self, t_s: Quantity, start: Departure) -> Quantity:
        """The laps, with the fraction, that are left of the caution."""
        laps = self._pace.laps_until(t_s, self._context.caution_end, start)
        return np.minimum(laps, self._context.max_laps)

    def at_green(self, capped: Quantity, before: Passage, start: Departure) -> Passage:
        """The state after the caution, timed as if a stint of the tables began there.

        Those start from the box, and at the temperatures for which the terminal cost is zero.
        """
        end, slowed = self._pace.after(before, capped, start), np.asarray(capped) > 0
        lane_s, lane_j = self._pace.lane_loss(None, LapKind.OUT)
        t_s = np.where(slowed, end.t_s - lane_s, before.t_s)
        t_s = t_s + self._tables.terminal_cost(end.motor_c, end.battery_c)
        return end._replace(t_s=t_s, energy=np.where(slowed, end.energy + lane_j, before.energy))

    def final_times(self, laps: Quantity, before: Passage, start: Departure) -> tuple[Array, Array]:
        """As `CostTables.final_times`, but in race time and with any caution laps first."""
        laps_after = self._context.laps_after
        capped = np.minimum(self.caution_laps(before.t_s, start), laps)
        green = self.at_green(capped, before, start)
        time, crossing = self._tables.final_times(laps - capped, green.energy, laps_after)
        slow_end_s, _ = self._pace.drive(before.t_s, 0.0, capped, start)
        last_start_s, _ = self._pace.drive(
            before.t_s, 0.0, np.clip(laps - laps_after, 0, capped), start
        )
        start_s = np.where(
            slow_end_s - before.t_s + time <= self._tables.max_final, green.t_s, np.nan
        )
        return start_s + time, start_s + crossing - (slow_end_s - last_start_s)

    def with_last_stop(self, arrivals: PitArrivals, next_stop: bool) -> Candidates:
        """Each arrival under green, followed by a last stop and a final stint."""
        tables, pit = self._tables, self._context.pit(next_stop)
        time, crossing = tables.level_finals(self._context.laps_after)
        row, laps = self._reachable_pairs(arrivals, np.fmin.reduce(time[0], axis=1))
        if not len(row):
            return NO_CANDIDATES
        exit_s = arrivals.exit_times(pit, tables.regular_level, tables.levels)[row]
        levels = np.broadcast_to(tables.levels, exit_s.shape)
        time, crossing = exit_s + time[:, laps - 1], exit_s + crossing[:, laps - 1]
        return self._near_the_flag(arrivals[row], laps, levels, time, crossing)

    def expand(self, arrivals: PitArrivals, next_stop: bool) -> tuple[PitArrivals, Candidates]:
        """Returns the next arrivals under green, and the strategies that reach the flag first.

        Under a caution the policy gives the charge and any further stop. Only where its end is
        known, as under green, is the solver also offered each charge level with no further stop.
        """
        if not len(arrivals):
            return arrivals, NO_CANDIDATES
        policy, levels = self._policy, self._tables.levels
        if policy is None:
            return self._onward(arrivals, self._exits(arrivals, next_stop, levels))
        at_rest = Passage(arrivals.time, arrivals.energy, arrivals.motor_c, arrivals.battery_c)
        chosen = policy.leave_energy(at_rest, next_stop)[:, None]
        exits = self._exits(arrivals, next_stop, chosen)
        further = self._stop_again(arrivals, exits.pick(np.s_[:, 0]), policy)
        (last,) = np.nonzero((further[0] == 0) | policy.ending.is_known)
        if policy.ending.is_known:
            every = np.broadcast_to(levels, (len(chosen), len(levels)))
            exits = self._exits(arrivals, next_stop, np.hstack([every, chosen]))
        green, complete = self._onward(arrivals[last], exits.pick(last))
        later_green, later = self.expand(further[1], False)
        return PitArrivals.joined(green, later_green), Candidates.joined(complete, later)

    def _exits(self, arrivals: PitArrivals, next_stop: bool, levels: Array) -> Passage:
        t_s = arrivals.time[:, None]
        stops = self._context.stops(next_stop, t_s, arrivals.state, levels)
        return Passage(t_s + stops.stand, stops.energy, stops.motor_c, stops.battery_c)

    def _onward(self, arrivals: PitArrivals, exits: Passage) -> tuple[PitArrivals, Candidates]:
        """One more stint from each arrival's best exit, to a green stop or to the flag."""
        if not len(arrivals):
            return arrivals, NO_CANDIDATES
        tables, start = self._tables, self._pace.from_box
        capped = np.asarray(self.caution_laps(exits.t_s, start))
        longest = math.floor(capped.max()) + tables.longest
        quickest = np.arange(1, longest + 1) * tables.lap_model.flying.time.min()
        row, laps = self._reachable_pairs(arrivals, quickest)
        finals = self.final_times(laps[:, None], exits.pick(row), start)
        complete = self._near_the_flag(arrivals[row], laps, np.asarray(exits.energy)[row], *finals)

        fewest, most = np.floor(capped.min(axis=1)).astype(int), np.floor(capped.max(axis=1))
        more = tables.longest + int((most - fewest).max()) + 1
        row, extra = np.indices((len(arrivals), more)).reshape(2, -1)
        laps, green = fewest[row] + extra + 1, self.at_green(capped, exits, start).pick(row)
        racing = laps[:, None] - capped[row]
        usable = green.energy - tables.lap_model.limits.energy
        rows = tables.to_regular_stop(np.maximum(racing, 1), usable)
        rows[:2] += green.t_s
        allowed = (racing >= 1) & (rows[0] - exits.pick(row).t_s <= tables.max_stint)
        cost = np.where(allowed, rows[1], math.inf)
        (found,) = np.nonzero(cost.min(axis=1) < math.inf)
        level = cost[found].argmin(axis=1)
        energy = np.asarray(exits.energy)[row[found], level]
        next_stops = _extended(arrivals[row[found]], laps[found], energy, rows[:, found, level].T)
        return next_stops, complete

    def _stop_again(
        self, arrivals: PitArrivals, exits: Passage, policy: CautionPolicy
    ) -> tuple[Counts, PitArrivals]:
        """The laps to each one's next stop under the caution, or 0, and the arrivals there."""
        context, pace, most = self._context, self._pace, self._context.stop_range[1]
        made = np.array([len(stints) for stints in arrivals.stints])
        laps = policy.laps_to_next_stop(exits)
        laps *= (arrivals.laps + laps < context.max_laps) & (most is None or made < most)
        (row,) = np.nonzero(laps)
        end = pace.at_rest(pace.after(exits.pick(row), laps[row], pace.from_box))
        rows = np.column_stack([end.t_s, *end])
        return laps, _extended(arrivals[row], laps[row], np.asarray(exits.energy)[row], rows)

    def _reachable_pairs(self, arrivals: PitArrivals, quickest: Array) -> tuple[Counts, Counts]:
        """Pairs of an arrival and a final stint's laps that could end about when the race does.

        `quickest` is the least time of a final stint of one lap, of two, and so on.
        """
        context, finish = self._context, self._context.finish
        laps = np.arange(1, len(quickest) + 1)
        total = arrivals.laps[:, None] + laps
        near = total == context.max_laps
        if finish.deadline < math.inf:
            left = finish.deadline - arrivals.time[:, None]
            stop_s = self._tables.longest_stop + context.inputs.conditions.penalty_s
            near |= (laps + 2) * self._slowest_lap_s + stop_s >= left
            if context.inputs.stops is None:
                # A candidate with far fewer laps than regular stints would fit in cannot be best.
                racing = np.minimum(left, finish.deadline - context.caution_end) - stop_s
                regular_laps = racing / self._tables.average_lap_cost_s
                near &= (laps + 3 >= regular_laps) | (total == finish.max_laps)
            latest = left + (finish.laps_after_deadline + 2) * self._slowest_lap_s
            near &= (quickest <= latest) | (total == finish.min_laps)
        row, length = np.nonzero(near & (total <= context.max_laps))
        return row, laps[length]

    def _near_the_flag(
        self, arrivals: PitArrivals, laps: Counts, levels: Array, time: Array, crossing: Array
    ) -> Candidates:
        """The reachable pairs that end at a lap limit or cross the line near the deadline."""
        finish, total = self._context.finish, arrivals.laps + laps
        keep = (total == finish.min_laps) | (total == finish.max_laps)
        if finish.deadline < math.inf:
            earliest = np.fmin.reduce(crossing, axis=(0, 2), initial=math.inf)
            tolerance = (finish.laps_after_deadline + 1) * self._slowest_lap_s
            keep |= abs(earliest - finish.deadline) <= tolerance
        before = arrivals.stints[keep].tolist()
        return with_final_stint(before, laps[keep], levels[keep], time[:, keep], crossing[:, keep])


def _extended(before: PitArrivals, laps: Counts, energy: Array, rows: Array) -> PitArrivals:
    parts = zip(before.stints, laps.tolist(), energy.tolist(), strict=True)
    return PitArrivals.of([(*stints, StintChoice(n, start)) for stints, n, start in parts], rows)
