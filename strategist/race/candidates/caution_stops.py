"""From a stop that may end at any energy: on through what is left of a caution, or to the flag."""

import math
from typing import NamedTuple

import numpy as np

from strategist.model.car import Thermal
from strategist.model.physics import Quantity, temperature_after
from strategist.model.units import Array
from strategist.race.context import PlanningContext
from strategist.race.costs.arrivals import PitArrivals, finishing
from strategist.race.problem import Candidates, Counts, StintChoice
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.lap_model import ThermalResponse

# A later stop under a caution is tried on each of this many laps before its expected end.
_LAST_CAUTION_LAPS = 4
# Past this many stops under a caution, departures are tried at every third level only, and each
# first stop keeps only its most promising ways to reach green.
_MANY_ARRIVALS, _KEPT = 8, 8


class PitExitStates(NamedTuple):
    """Any number of departures, as arrays of one shape."""

    clock: Quantity
    energy: Quantity
    motor_c: Quantity
    battery_c: Quantity

    def pick(self, which: Quantity) -> "PitExitStates":
        return PitExitStates(*(values[which] for values in self))


class StopExpander:
    def __init__(self, context: PlanningContext) -> None:
        self._context, self._tables = context, context.tables
        lap_model = context.tables.lap_model
        self._slow = lap_model.segment(LapKind.FLYING, 0.0, lap_model.length, context.speed_cap)
        self._slow_s = float(self._slow.time.max())
        self._slowest_s = max(self._slow_s, float(lap_model.flying.time.max()))

    def slow_laps(self, clock: Quantity) -> Quantity:
        """The laps, with the fraction, that are left of the caution."""
        left = np.maximum(self._context.caution_end - clock, 0)
        return np.minimum(left / self._slow_s, self._context.most_laps)

    def finals(self, laps: Quantity, leaving: PitExitStates) -> tuple[Array, Array]:
        """As `Curves.final`, on the race's clock and with any caution laps first."""
        slow, tail = np.minimum(self.slow_laps(leaving.clock), laps), self._context.tail
        green = self.at_green(slow, leaving)
        time, crossing = self._tables.final(laps - slow, green.energy, tail)
        crossing -= np.clip(tail - (laps - slow), 0, slow) * self._slow_s
        start = green.clock + np.where(
            slow * self._slow_s + time <= self._tables.max_final, 0, np.nan
        )
        return start + time, start + crossing

    def closed(self, arrivals: PitArrivals, first: bool) -> Candidates:
        """Each arrival under green, followed by a last stop and a final stint."""
        tables = self._tables
        time, crossing = tables.level_finals(self._context.tail)
        run, laps = self._within_reach(arrivals, np.fmin.reduce(time[0], axis=1))
        if not len(run):
            return Candidates.joined([])
        leaving = arrivals.leaving(self._context.pit(first), tables.usual.energy, tables.levels)[
            run
        ]
        levels = np.broadcast_to(tables.levels, leaving.shape)
        time, crossing = leaving + time[:, laps - 1], leaving + crossing[:, laps - 1]
        return self._near_the_flag(arrivals[run], laps, levels, time, crossing)

    def resumed(self, arrivals: PitArrivals, first: bool) -> tuple[PitArrivals, Candidates]:
        """From the stop that the car stands in, or stops under a caution.

        Gives the next arrivals under green, and the routes that go straight to the flag.
        """
        if not len(arrivals):
            return arrivals, Candidates.joined([])
        tables, clock = self._tables, arrivals.time[:, None]
        levels = tables.levels[::-3][::-1] if len(arrivals) > _MANY_ARRIVALS else tables.levels
        state = (arrivals.energy[:, None], arrivals.motor_c[:, None], arrivals.battery_c[:, None])
        stops = self._context.stops(first, clock, state, levels)
        leaving = PitExitStates(clock + stops.stand, stops.energy, stops.motor_c, stops.battery_c)
        slow = np.floor(self.slow_laps(leaving.clock[:, -1])).astype(int)

        longest = min(slow.max(), self._slow_range()) + tables.longest
        run, laps = self._within_reach(
            arrivals, np.arange(1, longest + 1) * tables.lap_model.flying.time.min()
        )
        finals = self.finals(laps[:, None], leaving.pick(run))
        wholes = self._near_the_flag(arrivals[run], laps, leaving.energy[run], *finals)

        (lasts,) = np.nonzero(slow <= self._slow_range())
        onward = self._onward(arrivals[lasts], slow[lasts], leaving.pick(lasts))
        again, later = self.resumed(self._again(arrivals, slow, leaving.pick(np.s_[:, -1])), False)
        return PitArrivals.joined([onward, again]), Candidates.joined([wholes, later])

    def _onward(self, arrivals: PitArrivals, slow: Counts, leaving: PitExitStates) -> PitArrivals:
        """For each length of a next stint that ends under green, its best departure."""
        tables = self._tables
        lengths = (
            tables.longest if len(arrivals) <= _MANY_ARRIVALS else tables.likely(tables.usable)
        )
        run, more = np.indices((len(arrivals), lengths + 1)).reshape(2, -1)
        laps, slow_exactly = slow[run] + more + 1, self.slow_laps(leaving.clock)
        green = self.at_green(slow_exactly, leaving).pick(run)
        racing = laps[:, None] - slow_exactly[run]
        rows = tables.onward(np.maximum(racing, 1), green.energy - tables.lap_model.limits.energy)
        rows[:2] += green.clock
        allowed = (racing >= 1) & (rows[0] - leaving.clock[run] <= tables.max_stint)
        onward = np.where(allowed, rows[1], math.inf)
        (found,) = np.nonzero(onward.min(axis=1) < math.inf)
        if len(arrivals) > _MANY_ARRIVALS:
            excess = (
                onward[found].min(axis=1) - tables.lap_rate * (arrivals.laps[run] + laps)[found]
            )
            first_stop = np.array([legs[0].laps for legs in arrivals.legs])[run[found]]
            found = found[_least_in_each(first_stop, excess, _KEPT)]
        level = onward[found].argmin(axis=1)
        energy = leaving.energy[run[found], level]
        return _extended(arrivals[run[found]], laps[found], energy, rows[:, found, level].T)

    def _again(self, arrivals: PitArrivals, slow: Counts, full: PitExitStates) -> PitArrivals:
        """Further stops under a long caution: when a full pack runs out, and just before green."""
        lap_model, most = self._tables.lap_model, self._slow_range()
        laps = slow[:, None] - np.arange(_LAST_CAUTION_LAPS)
        laps[:, 0] = np.minimum(laps[:, 0], most)
        in_the_race = arrivals.laps[:, None] + laps < self._context.most_laps
        run, column = np.nonzero(
            (laps >= min(_LAST_CAUTION_LAPS, max(most, 1))) & (laps <= most) & in_the_race
        )
        laps = laps[run, column]
        if not len(laps):
            return arrivals[run]
        end = self._after(laps, full.pick(run))
        box_to_box = lap_model.segment(
            LapKind.OUT_AND_IN, 0.0, lap_model.length, self._context.speed_cap
        )
        time = end.clock + box_to_box.time[0] - self._slow_s
        return _extended(
            arrivals[run], laps, full.energy[run], np.column_stack([time, time, *end[1:]])
        )

    def _slow_range(self) -> int:
        """The caution laps that a full pack and the rules allow in one stint."""
        tables = self._tables
        laps = (tables.usable - tables.need(1)) / self._slow.energy.min()
        return math.floor(min(laps, tables.max_stint / self._slow_s - 0.2))

    def at_green(self, slow: Array, leaving: PitExitStates) -> PitExitStates:
        """The state after the caution, with the price of its temperatures on the clock."""
        end = self._after(slow, leaving)
        return end._replace(
            clock=end.clock + self._tables.terminal_cost(end.motor_c, end.battery_c)
        )

    def _after(self, laps: Quantity, start: PitExitStates) -> PitExitStates:
        car, seconds = self._tables.lap_model.car, laps * self._slow_s

        def warmed(part: Thermal, response: ThermalResponse, start_c: Quantity) -> Quantity:
            heat = part.cooling_w_per_k * response.forced[0, -1] / (1 - response.decay[0, -1])
            return temperature_after(part, start_c, seconds, heat)

        return PitExitStates(
            start.clock + seconds,
            start.energy - laps * self._slow.energy[0],
            warmed(car.motor, self._slow.motor, start.motor_c),
            warmed(car.battery, self._slow.battery, start.battery_c),
        )

    def _within_reach(self, arrivals: PitArrivals, quickest: Array) -> tuple[Counts, Counts]:
        """Pairs of an arrival and a final stint's laps that could end about when the race does.

        `quickest` is the least time of a final stint of one lap, of two, and so on.
        """
        context, finish = self._context, self._context.finish
        laps = np.arange(1, len(quickest) + 1)
        total = arrivals.laps[:, None] + laps
        near = total == context.most_laps
        if finish.deadline < math.inf:
            left = finish.deadline - arrivals.time[:, None]
            stop_s = self._tables.longest_stop + context.inputs.conditions.penalty_s
            near |= (laps + 2) * self._slowest_s + stop_s >= left
            if context.inputs.stops is None:
                # Fewer laps than regular stints would fit in cannot be the best way on.
                racing = np.minimum(left, finish.deadline - context.caution_end) - stop_s
                near &= (laps + 3 >= racing / self._tables.lap_rate) | (total == finish.most)
            near &= (quickest <= left + (finish.tail + 2) * self._slowest_s) | (
                total == finish.owed
            )
        run, length = np.nonzero(near & (total <= context.most_laps))
        return run, laps[length]

    def _near_the_flag(
        self, arrivals: PitArrivals, laps: Counts, levels: Array, time: Array, crossing: Array
    ) -> Candidates:
        """Of the pairs that were within reach, those that do end within two laps of the race."""
        finish, total = self._context.finish, arrivals.laps + laps
        keep = (total == finish.owed) | (total == finish.most)
        if finish.deadline < math.inf:
            earliest = np.fmin.reduce(crossing, axis=(0, 2), initial=math.inf)
            keep |= abs(earliest - finish.deadline) <= (finish.tail + 1) * self._slowest_s
        before = arrivals.legs[keep].tolist()
        return finishing(before, laps[keep], levels[keep], time[:, keep], crossing[:, keep])


def _least_in_each(group: Counts, value: Array, count: int) -> Counts:
    order = np.lexsort((value, group))
    rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return order[rank < count]


def _extended(before: PitArrivals, laps: Counts, energy: Array, rows: Array) -> PitArrivals:
    stints = zip(before.legs, laps.tolist(), energy.tolist(), strict=True)
    return PitArrivals.of([(*legs, StintChoice(n, start)) for legs, n, start in stints], rows)
