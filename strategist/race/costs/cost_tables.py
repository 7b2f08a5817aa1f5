"""The cost curves that both solvers read. Rules, reserves and estimates shape them here, once."""

import math
from dataclasses import replace
from functools import cache, cached_property, lru_cache

import numpy as np

from strategist.model.physics import Quantity
from strategist.model.race import Race
from strategist.model.state import PowertrainState
from strategist.model.units import Array
from strategist.race.costs.arrivals import at_rest, finishing, with_onward
from strategist.race.costs.calibrated_model import CalibratedModel
from strategist.race.costs.interpolation import StintInterpolant
from strategist.race.costs.periodic import PeriodicStints
from strategist.race.inputs import Corrections
from strategist.race.problem import Candidates, RegularCosts
from strategist.stint.library.lap_library import LapLibrary
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.pit import PitStops
from strategist.stint.lp.simulate import SimulatedStint
from strategist.stint.lp.solver import LpSolution, StintSolver, TimeBounds

# The laps after the deadline may be driven as if energy cost this many times as much.
_CRAWLS = (3.0, 11.0)
# Temperatures are rounded by at most so many kelvin, and at a cost of at most so many seconds.
_MOTOR_STEP_K, _BATTERY_STEP_K, _STEP_S = 1.0, 0.25, 0.1


class CostTables(CalibratedModel):
    """What each kind of stint costs that car. A table is built when it is first read."""

    def __init__(
        self,
        race: Race,
        library: LapLibrary,
        corrections: Corrections,
        charger_kw: float,
        always_full: bool = False,
    ) -> None:
        super().__init__(race, library, corrections, charger_kw, always_full)
        self._regular = regular = PeriodicStints(self)
        self.usual, self.terminal_cost, self.pit = regular.usual, regular.terminal_cost, regular.pit
        rates = regular.stints.time / regular.stints.laps
        self.longest, self.best_length = len(rates), int(rates.argmin()) + 1
        self.lap_rate = float(rates.min())
        """The least time that a lap takes in the long run, stops included."""
        self.longest_stop = float(self.pit.stop(self.lap_model.limits, self.levels[-1]).stand)

        self.endings = cache(self._endings)
        self.level_finals = cache(self._level_finals)
        self.stint = lru_cache(256)(self._stint)
        self.stop = lru_cache(256)(self.pit.stop)
        self.stops_to = lru_cache(64)(self.pit.sample)

    @cached_property
    def body(self) -> RegularCosts:
        """Each curve is least at its stint's best charge, and bends as over the shorter ones."""
        stints, charge = self._regular.stints, np.maximum(self._regular.charge, 1.0)
        need, start = self.need(stints.laps), np.array([leg.energy for (leg,) in stints.legs])
        used = np.maximum(start - self._regular.arrivals.energy, 1.01 * need)
        shares = np.linspace((1 + need / used) / 2, 1, 3)
        drive = self._finals(stints.laps, shares * used)[0]
        pole = charge * need / used / 2
        (d,) = np.diff(drive, 2, axis=0) / np.diff(1 / (charge * shares - pole), 2, axis=0)
        return RegularCosts(stints, charge, np.fmax(d / (charge - pole) ** 2, 1e-3), pole)

    def rounded_up(self, start: PowertrainState) -> PowertrainState:
        """With slightly higher temperatures, so that a stint which repeats is solved only once."""
        pairs = zip((start.motor_c, start.battery_c), self._steps_k, strict=True)
        return PowertrainState(
            start.energy, *(step * math.ceil(c / step - 1e-6) for c, step in pairs)
        )

    @cached_property
    def _steps_k(self) -> list[float]:
        motor_c, battery_c = self.usual.motor_c, self.usual.battery_c
        prices = (
            self.terminal_cost(motor_c + 1, battery_c),
            self.terminal_cost(motor_c, battery_c + 1),
        )
        per_kelvin = np.maximum(prices, 1e-9)
        return np.minimum([_MOTOR_STEP_K, _BATTERY_STEP_K], _STEP_S / per_kelvin).tolist()

    def final(self, laps: Quantity, energy: Quantity, tail: int) -> tuple[Array, Array]:
        """A final stint's time, and its time before the last `tail` laps; NaN if not drivable.

        Along a new first axis, those laps are driven at racing pace and then ever more slowly.
        """
        laps, usable = np.broadcast_arrays(laps, energy - self.lap_model.limits.energy)
        time, last_lap = self._part_final(laps, usable)
        times, crossings = [time], [np.where(laps > tail, time - tail * last_lap, 0 * time)]
        for price in _CRAWLS if tail else ():
            lap, row = self.lap_model.flying, self.lap_model.best_at(price)
            crossing, _ = self._part_final(laps - tail, usable - tail * lap.energy[row])
            crossings.append(np.where(laps >= tail + 1, crossing, np.nan))
            times.append(crossings[-1] + tail * lap.time[row])
        allowed = np.array(times) <= self.max_final
        return np.where(allowed, times, np.nan), np.where(allowed, crossings, np.nan)

    @cached_property
    def onward(self) -> StintInterpolant:
        """Stints that end in a regular stop, by their usable energy; results as in `Arrivals`."""
        solver, regular = StintSolver(self.lap_model), self.usual.energy

        def solve(laps: int, usable: Array) -> Array:
            course = Course(0.0, laps * self.lap_model.length)
            stints = self._from_the_box(solver, course, usable, self.stops_to(regular))
            return with_onward(self.pit, regular, np.array([at_rest(stint) for stint in stints]))

        def span(laps: Quantity) -> tuple[Array, Array]:
            return self.need(laps), np.maximum(self.usable, 1.001 * self.need(laps))

        return StintInterpolant(
            solve, span, self.trend.arrival, self.longest, self.likely(self.usable)
        )

    @cached_property
    def _finals(self) -> StintInterpolant:
        """The time of a final stint, and of its last lap."""
        solver, length = StintSolver(self.lap_model), self.lap_model.length
        flat_out = 1.1 * float(self.lap_model.flying.energy.max())

        def solve(laps: int, usable: Array) -> Array:
            line = laps * length - self.race.pit.box_m
            course = Course(0.0, line, to_box=False, marks=(line - length,))
            stints = self._from_the_box(solver, course, usable, None)
            return np.array([[s.time, s.time - s.time_at(line - length)] for s in stints])

        def span(laps: Quantity) -> tuple[Array, Array]:
            # A smooth minimum, so that the table has no corner where the pack becomes the limit.
            most = 1.2 * ((laps * flat_out) ** -4 + self.usable**-4) ** -0.25
            return self.need(laps), np.maximum(most, 1.001 * self.need(laps))

        return StintInterpolant(
            solve, span, self.trend.final, self.longest, self.likely(self.usable)
        )

    def _part_final(self, laps: Array, usable: Array) -> Array:
        """Part of a lap is taken as that share of a whole one."""
        share = np.clip(laps, 1e-6, 1)
        return share * self._finals(np.maximum(laps, 1), usable / share)

    def _from_the_box(
        self, solver: StintSolver, course: Course, usable: Array, stops: PitStops | None
    ) -> list[SimulatedStint]:
        starts = [
            replace(self.usual, energy=e) for e in (self.lap_model.limits.energy + usable).tolist()
        ]
        return [solver.fastest(course, start, stops).simulated for start in starts]

    def _stint(self, course: Course, start: PowertrainState, leave: float | None) -> LpSolution:
        """One stint solved afresh, so that what was asked before cannot change the answer."""
        stops, timing = None if leave is None else self.stops_to(leave), TimeBounds(self.max_stint)
        return StintSolver(self.lap_model).fastest(course, start, stops, timing, rounds=2)

    def _level_finals(self, tail: int) -> tuple[Array, Array]:
        """`final` for each whole number of laps and each level."""
        return self.final(np.arange(1, self.longest + 1)[:, None], self.levels, tail)

    def _endings(self, tail: int) -> Candidates:
        """A final stint from a regular stop, or a regular stint, any stop and a final stint."""
        laps, levels, usual = np.arange(1, self.longest + 1), self.levels, self.usual
        finals, fuller = self.level_finals(tail), levels >= usual.energy
        top_up = self.pit.curve.time(usual.energy, levels[fuller], usual.battery_c)
        time, crossing = (top_up + times[..., fuller] for times in finals)
        alone = finishing([()] * len(laps), laps, levels[fuller], time, crossing)

        # Time is convex in laps, so two stints of very unlike lengths are never the best pair.
        run, length = np.nonzero(abs(laps - laps[:, None]) <= self.likely(self.usable) // 2 + 2)
        arrivals = self._regular.arrivals
        leaving = arrivals.leaving(self.pit, usual.energy, levels)[run]
        time, crossing = (leaving + times[:, length] for times in finals)
        paired = finishing(arrivals.legs[run].tolist(), laps[length], levels, time, crossing)
        return Candidates.joined([alone, paired]).best()
