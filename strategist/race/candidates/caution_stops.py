"""Extends arrivals in the box by a beam search over charge levels and stops under a caution."""

import math
from typing import NamedTuple

import numpy as np

from strategist.model.car import Thermal
from strategist.model.physics import Quantity, temperature_after
from strategist.model.units import Array
from strategist.race.context import PlanningContext
from strategist.race.costs.arrivals import PitArrivals, with_final_stint
from strategist.race.problem import NO_CANDIDATES, Candidates, Counts, StintChoice
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.lap_model import ThermalResponse

# A later stop under a caution is tried on each of this many laps before its expected end.
_LAST_CAUTION_LAPS = 4
# With more arrivals than `_MANY_ARRIVALS`, only every third charge level is tried, and each
# first stop keeps only its `_BEAM_WIDTH` best continuations to green.
_MANY_ARRIVALS, _BEAM_WIDTH = 8, 8


class PitExitStates(NamedTuple):
    """Times and states on leaving the box, as arrays of one shape."""

    t_s: Quantity
    energy: Quantity
    motor_c: Quantity
    battery_c: Quantity

    def pick(self, index: Quantity) -> "PitExitStates":
        return PitExitStates(*(values[index] for values in self))


class StopExpander:
    """Continues arrivals to green or to the flag. `capped` counts laps at the caution's speed."""

    def __init__(self, context: PlanningContext) -> None:
        self._context, self._tables = context, context.tables
        lap_model = context.tables.lap_model
        self._lap = lap_model.segment(LapKind.FLYING, 0.0, lap_model.length, context.speed_cap)
        self._lap_s = float(self._lap.time.max())
        self._slowest_lap_s = max(self._lap_s, float(lap_model.flying.time.max()))

    def caution_laps(self, t_s: Quantity) -> Quantity:
        """The laps, with the fraction, that are left of the caution."""
        left = np.maximum(self._context.caution_end - t_s, 0)
        return np.minimum(left / self._lap_s, self._context.max_laps)

    def final_times(self, laps: Quantity, exits: PitExitStates) -> tuple[Array, Array]:
        """As `CostTables.final_times`, but in race time and with any caution laps first."""
        laps_after = self._context.laps_after
        capped = np.minimum(self.caution_laps(exits.t_s), laps)
        green = self.at_green(capped, exits)
        time, crossing = self._tables.final_times(laps - capped, green.energy, laps_after)
        crossing -= np.clip(laps_after - (laps - capped), 0, capped) * self._lap_s
        start = np.where(capped * self._lap_s + time <= self._tables.max_final, green.t_s, np.nan)
        return start + time, start + crossing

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
        """Tries each charge level at the stop in progress or at stops under a caution.

        Returns the next arrivals under green, and the strategies that reach the flag first.
        """
        if not len(arrivals):
            return arrivals, NO_CANDIDATES
        tables, t_s = self._tables, arrivals.time[:, None]
        levels = tables.levels[::-3][::-1] if len(arrivals) > _MANY_ARRIVALS else tables.levels
        stops = self._context.stops(next_stop, t_s, arrivals.state, levels)
        exits = PitExitStates(t_s + stops.stand, stops.energy, stops.motor_c, stops.battery_c)
        capped = np.floor(self.caution_laps(exits.t_s[:, -1])).astype(int)

        longest = min(capped.max(), self._max_caution_stint()) + tables.longest
        quickest = np.arange(1, longest + 1) * tables.lap_model.flying.time.min()
        row, laps = self._reachable_pairs(arrivals, quickest)
        finals = self.final_times(laps[:, None], exits.pick(row))
        complete = self._near_the_flag(arrivals[row], laps, exits.energy[row], *finals)

        (in_range,) = np.nonzero(capped <= self._max_caution_stint())
        # From these arrivals one full pack outlasts the caution.
        green = self._to_green(arrivals[in_range], capped[in_range], exits.pick(in_range))
        full = exits.pick(np.s_[:, -1])
        later_green, later = self.expand(self._stop_again(arrivals, capped, full), False)
        return PitArrivals.joined(green, later_green), Candidates.joined(complete, later)

    def _to_green(self, arrivals: PitArrivals, capped: Counts, exits: PitExitStates) -> PitArrivals:
        """For each length of a next stint that ends under green, the best charge level."""
        tables, many = self._tables, len(arrivals) > _MANY_ARRIVALS
        lengths = tables.likely_laps(tables.usable) if many else tables.longest
        row, more = np.indices((len(arrivals), lengths + 1)).reshape(2, -1)
        laps, caution_laps = capped[row] + more + 1, self.caution_laps(exits.t_s)
        green = self.at_green(caution_laps, exits).pick(row)
        racing = laps[:, None] - caution_laps[row]
        usable = green.energy - tables.lap_model.limits.energy
        rows = tables.to_regular_stop(np.maximum(racing, 1), usable)
        rows[:2] += green.t_s
        allowed = (racing >= 1) & (rows[0] - exits.t_s[row] <= tables.max_stint)
        cost = np.where(allowed, rows[1], math.inf)
        (found,) = np.nonzero(cost.min(axis=1) < math.inf)
        if many:
            excess = cost.min(axis=1) - tables.average_lap_cost_s * (arrivals.laps[row] + laps)
            first_stop = np.array([stints[0].laps for stints in arrivals.stints])[row[found]]
            found = found[_least_in_each(first_stop, excess[found], _BEAM_WIDTH)]
        level = cost[found].argmin(axis=1)
        energy = exits.energy[row[found], level]
        return _extended(arrivals[row[found]], laps[found], energy, rows[:, found, level].T)

    def _stop_again(
        self, arrivals: PitArrivals, capped: Counts, full: PitExitStates
    ) -> PitArrivals:
        """Further stops under a long caution: when a full pack runs out, and just before green."""
        context, max_laps = self._context, self._max_caution_stint()
        laps = capped[:, None] - np.arange(_LAST_CAUTION_LAPS)
        laps[:, 0] = np.minimum(laps[:, 0], max_laps)
        in_the_race = arrivals.laps[:, None] + laps < context.max_laps
        min_laps = min(_LAST_CAUTION_LAPS, max(max_laps, 1))
        row, column = np.nonzero((laps >= min_laps) & (laps <= max_laps) & in_the_race)
        laps = laps[row, column]
        if not len(laps):
            return arrivals[row]
        end = self._after_caution_laps(laps, full.pick(row))
        segment = self._tables.lap_model.segment
        box_to_box = segment(LapKind.OUT_AND_IN, 0.0, context.length, context.speed_cap)
        time = end.t_s + box_to_box.time[0] - self._lap_s
        rows = np.column_stack([time, time, *end[1:]])
        return _extended(arrivals[row], laps, full.energy[row], rows)

    def _max_caution_stint(self) -> int:
        """The caution laps that a full pack and the rules allow in one stint."""
        tables = self._tables
        laps = (tables.usable - tables.energy_needed(1)) / self._lap.energy.min()
        return math.floor(min(laps, tables.max_stint / self._lap_s - 0.2))

    def at_green(self, capped: Array, exits: PitExitStates) -> PitExitStates:
        """The state after the caution, with its thermal terminal cost added to the time."""
        end = self._after_caution_laps(capped, exits)
        return end._replace(t_s=end.t_s + self._tables.terminal_cost(end.motor_c, end.battery_c))

    def _after_caution_laps(self, laps: Quantity, start: PitExitStates) -> PitExitStates:
        car, seconds = self._tables.lap_model.car, laps * self._lap_s

        def warmed(part: Thermal, response: ThermalResponse, start_c: Quantity) -> Quantity:
            heat = part.cooling_w_per_k * response.forced[0, -1] / (1 - response.decay[0, -1])
            return temperature_after(part, start_c, seconds, heat)

        return PitExitStates(
            start.t_s + seconds,
            start.energy - laps * self._lap.energy[0],
            warmed(car.motor, self._lap.motor, start.motor_c),
            warmed(car.battery, self._lap.battery, start.battery_c),
        )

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


def _least_in_each(group: Counts, value: Array, count: int) -> Counts:
    """The indices of the `count` lowest values in each group."""
    order = np.lexsort((value, group))
    rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return order[rank < count]


def _extended(before: PitArrivals, laps: Counts, energy: Array, rows: Array) -> PitArrivals:
    parts = zip(before.stints, laps.tolist(), energy.tolist(), strict=True)
    return PitArrivals.of([(*stints, StintChoice(n, start)) for stints, n, start in parts], rows)
