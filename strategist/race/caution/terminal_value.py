"""The laps from the restart to the flag, against the time and the energy, from the cost tables.

The tables give the least time T(N, E) for N laps on the energy E. Interpolating N at the time that
is left gives laps with a fraction, as befits a restart whose time is not known.
"""

import math
from functools import cache

import numpy as np

from strategist.model.units import Array
from strategist.race.context import PlanningContext
from strategist.race.dp import program_for
from strategist.race.problem import RaceProblem
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.pit import PitStops

# The value is concave and smooth in energy, so that few points serve.
_ENERGY_POINTS = 21
# Beyond the ends of a table, laps go on at their average for this many.
_FAR_LAPS = 1e4


class TerminalValue:
    """Tables have a row for each number of laps from 0, and a column for each of `energies`.

    `stops` counts those made from now until the restart, without one in progress.
    """

    def __init__(self, context: PlanningContext, problem: RaceProblem, battery_c: float) -> None:
        """Stops begin with the battery at `battery_c`. `problem` needs no first candidates."""
        self._context, self._problem, tables = context, problem, context.tables
        floor, pit = tables.lap_model.limits.energy, tables.pit
        self.energies = np.linspace(floor, tables.levels[-1], _ENERGY_POINTS)
        self._battery_c = battery_c
        self._stops = self.stops_to(self.energies)

        laps = np.arange(1, tables.longest + 1)[:, None]
        self._final = _finite(tables.final_times(laps, self.energies, 0)[0][0])
        self._arrive, onward = _finite(tables.to_regular_stop(laps, self.energies - floor)[:2])
        self._onward = np.where(self._arrive <= tables.max_stint, onward, math.inf)
        # A last stop ends at the best level for its final stint, not at the regular one.
        levels = np.append(tables.levels, tables.regular_level)
        stand_s = pit.stops(floor, 0.0, pit.car.battery.coolant_c, levels).stand
        more_s, finals = stand_s[:-1] - stand_s[-1], tables.level_finals(context.laps_after)[0][0]
        best = _finite(more_s + finals).argmin(axis=1)
        self._last_stop = more_s[best, None], _finite(finals[np.arange(len(best)), best, None])
        self._tables = cache(self._time_from_box)

    def stops_to(self, levels: Array) -> PitStops:
        """From each of `energies` (rows) to `levels`, as far as the rules allow."""
        tables, arrival = self._context.tables, self.energies[:, None]
        levels = np.maximum(levels, tables.levels[-1] * tables.always_full)
        leave = np.clip(levels, arrival, arrival + self._context.max_stored(in_progress=False))
        return tables.pit.stops(arrival, tables.reference_state.motor_c, self._battery_c, leave)

    def _from_box(self, stops: int, stint_laps: float = math.inf) -> Array:
        """Stops that no rule counts share one table."""
        problem = self._problem
        counted = min(stops, problem.min_stops) if problem.max_stops is None else stops
        return self._tables(counted, int(min(stint_laps, len(self._final))))

    def allows(self, stops: int) -> bool:
        return self._problem.max_stops is None or stops <= self._problem.max_stops

    def in_box(self, stops: int) -> Array:
        """T for a car that could leave, and may first charge some more."""
        times, more_s = (
            self._from_box(stops),
            self._stops.stand - self._stops.stand[:, :1],
        )
        level = np.searchsorted(self.energies, self._stops.energy + 1.0) - 1
        return np.asarray((times[:, level] + more_s).min(axis=-1))

    def at_speed(self, stops: int, stint_laps: float = math.inf) -> Array:
        """T for a car at the box's place, which may stop there, and must within `stint_laps`."""
        lane_loss = self._context.pace.lane_loss
        stop_s = lane_loss(None, LapKind.IN)[0] + self._stops.stand[:, 0]
        driving_on = self._from_box(stops, stint_laps) - lane_loss(None, LapKind.OUT)[0]
        return np.minimum(driving_on, stop_s + self.in_box(stops + 1))

    def laps(self, times: Array, left_s: Array) -> Array:
        """The laps that a table gives in each of `left_s` (rows), on each energy."""
        lap_s, columns = self._context.tables.average_lap_cost_s, []
        for time in np.minimum.accumulate(times[::-1])[::-1].T:
            known = time[time < math.inf] if time[0] < math.inf else np.zeros(1)
            more = _FAR_LAPS * (len(known) == len(time))
            knots = np.r_[known[0] - _FAR_LAPS * lap_s, known, known[-1] + more * lap_s]
            counts = np.r_[-_FAR_LAPS, np.arange(len(known)), len(known) - 1 + more]
            columns.append(np.interp(left_s, knots, counts))
        return np.column_stack(columns)

    def _time_from_box(self, stops: int, longest: int) -> Array:
        problem = self._problem
        rows = problem.max_laps + 1
        times = np.full((rows + 2 * len(self._final), len(self.energies)), math.inf)
        if not self.allows(stops):
            return times[:rows]
        times[0] = 0.0
        if stops >= problem.min_stops:
            times[1 : longest + 1] = self._final[:longest]
        rest = program_for(problem).time_to_flag(stops + 1)[1:rows, None]
        last = self.allows(stops + 1) and stops + 1 >= problem.min_stops
        (more_s, final_s), least_s = self._last_stop, float(self._stops.stand.min())
        for laps in range(1, longest + 1):
            later, onward = times[laps + 1 :], self._onward[laps - 1]
            np.minimum(later[: len(rest)], onward + rest, out=later[: len(rest)])
            if last:
                to_flag = np.maximum(onward + more_s, self._arrive[laps - 1] + least_s) + final_s
                np.minimum(later[: len(to_flag)], to_flag, out=later[: len(to_flag)])
        return times[:rows]


def _finite(times: Array) -> Array:
    """The tables give NaN for what cannot be driven; a minimum needs infinity."""
    return np.where(np.isnan(times), math.inf, times)
