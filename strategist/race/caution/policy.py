"""The decisions under a caution, each by a one-step lookahead on the value function.

The caution's end is the only thing unknown. So a policy is one sequence of stops, followed for as
long as the caution lasts, and left for a green plan whenever it ends.
"""

import math
from dataclasses import astuple
from functools import cache

import numpy as np

from strategist.model.physics import Quantity
from strategist.model.queue import LEAVE_MARGIN_S
from strategist.model.units import Array
from strategist.race.caution.ending import Ending
from strategist.race.caution.terminal_value import TerminalValue
from strategist.race.caution.value_function import ValueFunction
from strategist.race.caution_pace import Departure, Passage
from strategist.race.context import PlanningContext
from strategist.race.problem import Counts, RaceProblem

# A slower catch-up is advised only for this gain in laps, so that the driver is not told for less.
_WORTH_SLOWING_LAPS = 0.02
# The coming lap's stop is called, and cancelled at the restart, if the caution is this likely to
# last until the car gets there.
_WORTH_CALLING = 0.25
# Later stops begin with the battery as it is after so many laps under the caution.
_COOLING_LAPS = 2.0


class CautionPolicy:
    def __init__(self, context: PlanningContext, problem: RaceProblem) -> None:
        """`problem` needs no first or complete candidates."""
        self._context, self._pace, now = context, context.pace, context.now
        self._here = Passage(now.t_s, *astuple(now.powertrain))
        cooled = self._pace.after(self._here, _COOLING_LAPS, self._pace.from_box)
        battery_c = min(float(cooled.battery_c), context.tables.lap_model.limits.battery_c)
        self._terminal = TerminalValue(context, problem, battery_c)
        flag_s, until_s = self._flag()
        self.ending = Ending.of(context, flag_s)
        self._end_s = min(context.caution_end, flag_s)
        self._values = ValueFunction(context, self._terminal, self.ending, self._made(), until_s)
        self._at_speed = cache(self._before_any_stop)
        self.catch_up_cap = self._pace.catch_up_caps[0]
        self.first_stops: dict[int, float] = {}
        """The expected laps lost by stopping after so many, for each stop that may be called."""
        self.staying_out = 0.0
        """The same, for making none of them."""
        if not context.in_box:
            self._weigh_first_stops()

    def leave_energy(self, arrivals: Passage, next_stop: bool) -> Array:
        """The best charge in each of these stops."""
        energy, value = self._charges(arrivals, next_stop)
        return np.take_along_axis(energy, value.argmax(axis=1)[:, None], 1)[:, 0]

    def laps_to_next_stop(self, exits: Passage) -> Counts:
        """For cars that leave the box; 0 if the caution is expected to end first."""
        context, pace = self._context, self._pace
        most = pace.laps_until(exits.t_s, self._end_s, pace.from_box)
        laps = np.arange(1, math.ceil(min(np.max(most), context.max_laps)) + 3)
        passing = pace.after(exits.pick(np.s_[:, None]), laps, pace.from_box)
        arrives_s = np.asarray(pace.at_rest(passing).t_s)
        driven_s = arrives_s - np.asarray(exits.t_s)[:, None]
        too_far = (driven_s > context.tables.max_stint) | self._runs_out(passing)
        stops = (self._values.stop_gain(passing)[:, :-1] > 0) | too_far[:, 1:]
        stops &= arrives_s[:, :-1] < self._end_s
        return np.where(stops.any(axis=1), stops.argmax(axis=1) + 1, 0)

    def miss_cost_laps(self, leave_by_s: float) -> float:
        """What it costs the car in the box to leave only after the queue has passed."""
        here = Passage(*np.atleast_1d(*self._here))
        least_s = leave_by_s + LEAVE_MARGIN_S + 1 - self._context.now.t_s
        best, missed = (self._charges(here, True, s)[1].max() for s in (0.0, least_s))
        return max(float(best - missed), 0.0)

    def _start(self, cap: float | None) -> Departure:
        now = self._context.now
        return Departure(cap, now.from_box, now.position / self._context.length)

    def _made(self) -> int:
        """The stops that the rules will have counted after the next."""
        context, car = self._context, self._context.inputs.car
        lap, rules = car.laps_completed + context.earliest_stop, context.tables.race.rules
        wasted = context.stops_left[0] and not rules.counts(lap, car.t_s, car.soe_pct)
        return int(not (context.in_box or wasted))

    def _flag(self) -> tuple[float, float]:
        """When a caution ceases to matter, and the time up to which laps are counted.

        A race over laps is taken for one over the time that they take with no stop in the caution.
        """
        context, pace, tables = self._context, self._pace, self._context.tables
        finish, lap_model = context.finish, tables.lap_model
        lap_s = float(lap_model.flying.time[lap_model.usual])
        if context.max_laps < finish.max_laps:
            return finish.deadline, finish.deadline + context.laps_after * lap_s
        start = self._start(pace.catch_up_caps[0])
        laps = max(finish.max_laps - start.laps, 0.0)
        slow = min(float(pace.laps_until(context.now.t_s, context.caution_end, start)), laps)
        t_s, energy = pace.drive(context.now.t_s, context.now.powertrain.energy, slow, start)
        level = np.searchsorted(self._terminal.energies[1:], energy)
        times = self._terminal.at_speed(0)[:, min(int(level), len(self._terminal.energies) - 1)]
        racing_s = float(np.interp(laps - slow, np.arange(len(times)), times))
        if not math.isfinite(racing_s):
            racing_s = (laps - slow) * tables.average_lap_cost_s
        end_s = min(float(t_s) + racing_s, finish.deadline + context.laps_after * lap_s)
        return end_s, end_s

    def _runs_out(self, passing: Passage) -> Array:
        return np.asarray(passing.energy < self._context.tables.lap_model.limits.energy)

    def _charges(
        self, arrivals: Passage, next_stop: bool, least_s: float = 0.0
    ) -> tuple[Array, Array]:
        context, tables = self._context, self._context.tables
        t_s, energy, motor_c, battery_c = arrivals.pick(np.s_[:, None])
        is_now = next_stop and context.in_box
        levels = tables.levels if tables.always_full else np.append(0.0, tables.levels)
        leave = np.clip(levels, energy, energy + context.max_stored(is_now))
        state = energy, motor_c, battery_c
        stops = context.stops(next_stop, t_s, state, leave, least_s, for_the_exit=False)
        return self._values.charges(np.asarray(t_s), stops.stand, stops.energy, is_now)

    def _weigh_first_stops(self) -> None:
        """At the best pace of catching up. If none gets the car to a stop, that is the slowest."""
        context, caps = self._context, self._pace.catch_up_caps
        now, car = context.now.powertrain, context.tables.lap_model.car
        motor_k, battery_k = (
            now.motor_c - car.motor.coolant_c,
            now.battery_c - car.battery.coolant_c,
        )
        best = -math.inf
        for cap in caps:
            lap = self._pace.lap(cap)
            too_hot = motor_k > lap.motor.max_start_k[0] or battery_k > lap.battery.max_start_k[0]
            if too_hot and cap != caps[-1]:
                continue
            stops, staying_out = self._first_stop_values(self._start(cap))
            value = max([staying_out, *stops.values()])
            if value > best + _WORTH_SLOWING_LAPS:
                best, self.catch_up_cap = value, cap
                self.first_stops = {laps: value - each for laps, each in stops.items()}
                self.staying_out = value - staying_out
        if best == -math.inf:
            self.catch_up_cap = caps[-1]

    def _first_stop_values(self, start: Departure) -> tuple[dict[int, float], float]:
        """The expected laps with each stop that may be called, and with none of those."""
        context, pace, ending, now_s = self._context, self._pace, self.ending, self._context.now.t_s
        most = start.laps + float(pace.laps_until(now_s, ending.latest_s, start))
        laps = np.arange(1, max(min(math.ceil(most), context.max_laps), context.earliest_stop) + 1)
        driven = np.maximum(laps - start.laps, 0)
        passing = pace.after(self._here, driven, start)
        arrivals = pace.at_rest(passing)
        in_time = arrivals.t_s <= now_s + context.max_time(context.now)
        reached = np.logical_not(self._runs_out(passing)) & in_time

        times = np.append(now_s, passing.t_s)
        energy = np.append(self._here.energy, passing.energy)
        began_s = now_s - context.inputs.car.stint_s
        restart = np.append(0, driven) + self._restart(times, energy, began_s)
        stop = driven + self._charges(arrivals, True)[1].max(axis=1) - self._values.stop_risk
        stop -= self._stint_used(np.asarray(arrivals.t_s))
        may_stop = reached & (laps >= context.earliest_stop) & self._terminal.allows(1)
        may_stop &= arrivals.t_s >= now_s + context.time_before_opening(context.now)
        reward, chance = ending.along(times, restart)
        values = np.where(may_stop, reward + chance * stop, -math.inf)
        never = reward[-1] + chance[-1] * restart[-1] if reached[-1] else -math.inf

        called = np.asarray(arrivals.t_s < self._end_s)
        called |= (laps == context.earliest_stop) & (ending.survival(arrivals.t_s) > _WORTH_CALLING)
        stops = dict(zip(laps[called].tolist(), values[called].tolist(), strict=True))
        return stops, float(values[~called].max(initial=never))

    def _before_any_stop(self, stint_laps: int) -> Array:
        return self._values.tabulated(self._terminal.at_speed(0, stint_laps))

    def _restart(self, t_s: Array, energy: Array, began_s: Quantity) -> Array:
        """The terminal value in a stint that began at `began_s`, under `rules.max_stint`."""
        tables, values = self._context.tables, np.zeros(t_s.shape)
        left_s = (tables.race.rules.max_stint or math.inf) + began_s - t_s
        lap_s = tables.lap_model.flying.time[tables.lap_model.usual]
        stint_laps = np.clip(left_s / lap_s, 0, tables.longest).astype(int)
        for laps in np.unique(stint_laps).tolist():
            these = stint_laps == laps
            values[these] = self._values.at(self._at_speed(laps), t_s[these], energy[these])
        return values

    def _stint_used(self, stops_s: Array) -> Quantity:
        """What the restart is expected to lose as the stint from each of these stops has aged.

        The value function has no stint's clock, and takes it to start at the restart.
        """
        tables = self._context.tables
        if tables.race.rules.max_stint is None:
            return 0.0
        began_s = stops_s[:, None] + tables.race.rules.min_stop
        ends_s = np.maximum(self.ending.times, began_s)
        full = np.full(ends_s.shape, tables.levels[-1])
        lost = self._restart(ends_s, full, ends_s) - self._restart(ends_s, full, began_s)
        later = self.ending.times >= stops_s[:, None]
        return np.asarray((lost * later).sum(axis=1) / np.maximum(later.sum(axis=1), 1))
