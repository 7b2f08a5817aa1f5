"""The surrogate cost tables that both solvers read."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from strategist.model.physics import Quantity
from strategist.model.state import PowertrainState
from strategist.model.units import Array
from strategist.race.costs.arrivals import at_rest, with_final_stint, with_regular_stop
from strategist.race.costs.calibrated_model import CalibratedModel
from strategist.race.costs.interpolation import Baseline, StintInterpolant
from strategist.race.costs.periodic import PeriodicStints
from strategist.race.problem import Candidates, RegularCosts
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.solver import LpSolution, StintSolver, TimeBounds

# The laps after the deadline may be driven slowly, with energy priced at these multiples.
_CRAWL_PRICES = (3.0, 11.0)
# Starting temperatures are rounded up by at most these steps, at a cost of at most `_STEP_S`.
_MOTOR_STEP_K, _BATTERY_STEP_K, _STEP_S = 1.0, 0.25, 0.1
# Any regular stint may come before the last stop at one cost. This much a lap picks the shortest.
_TIE_BREAK_S = 0.02
# A compromise between the earliest finish and the earliest crossing is within this of one of them.
_NEAR_S = 3.0
# The share of a change in temperature that may outlast a regular stint and its stop. The terminal
# cost counts what a change does to one stint only.
_MAX_MEMORY = 0.4


@dataclass(eq=False)
class CostTables(CalibratedModel):
    """What each kind of stint costs the calibrated car. A table is built when it is first read."""

    nominal: "CostTables | None" = None
    """Those of the uncorrected car, which spare the solves that the corrections do not affect."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.baseline = Baseline(self.lap_model)
        self._periodic = periodic = PeriodicStints(self, self.baseline)
        self.terminal_cost, self.pit = periodic.terminal_cost, periodic.pit
        self.reference_state = periodic.reference_state
        self.regular_level = self.reference_state.energy
        """The energy at which a regular stop ends."""
        lap_costs = periodic.cycles.time / periodic.cycles.laps
        self.longest, self.best_length = len(lap_costs), int(lap_costs.argmin()) + 1
        self.average_lap_cost_s = float(lap_costs.min())
        """The least time that a lap takes in the long run, stops included."""
        self.longest_stop = float(self.pit.stop(self.lap_model.limits, self.levels[-1]).stand)
        car, cycle_s = self.lap_model.car, periodic.cycles.time[self.best_length - 1]
        parts = (car.motor,) if self.pit.pack else (car.motor, car.battery)
        memory = max(math.exp(-cycle_s / part.time_constant) for part in parts)
        self.forgets_heat = memory < _MAX_MEMORY
        """Whether a regular stop leaves the car with little memory of how the stint began."""

        self.final_candidates = cache(self._final_candidates)
        self.level_finals = cache(self._level_finals)
        self.stint = lru_cache(256)(self._stint)
        self.stop = lru_cache(256)(self.pit.stop)
        self.stops_to = lru_cache(64)(self.pit.sample)

    @cached_property
    def regular_costs(self) -> RegularCosts:
        """Fits `RegularCosts` at each optimal charge time, with curvature from shorter charges."""
        periodic = self._periodic
        cycles, charge = periodic.cycles, np.maximum(periodic.charge, 1.0)
        needed = self.energy_needed(cycles.laps)
        used = np.maximum(periodic.start_energy - periodic.arrivals.energy, 1.01 * needed)
        shares = np.linspace((1 + needed / used) / 2, 1, 3)
        drive = self._finals(cycles.laps, shares * used)[0]
        pole_s = charge * needed / used / 2
        # Second differences remove a + b·c from a + b·c + d/(c − pole), which leaves d.
        (d,) = np.diff(drive, 2, axis=0) / np.diff(1 / (charge * shares - pole_s), 2, axis=0)
        curvature = np.fmax(d / (charge - pole_s) ** 2, 1e-3)
        cone = {"curvature": curvature, "pole_s": pole_s, "least_charge": 2 * pole_s}
        return RegularCosts(**vars(cycles), **cone, charge=charge, power=used / charge)

    def rounded_up(self, start: PowertrainState) -> PowertrainState:
        """With slightly higher temperatures, so that a stint which repeats is solved only once."""
        pairs = zip((start.motor_c, start.battery_c), self._steps_k, strict=True)
        motor_c, battery_c = (step * math.ceil(c / step - 1e-6) for c, step in pairs)
        return PowertrainState(start.energy, motor_c, battery_c)

    @cached_property
    def _steps_k(self) -> list[float]:
        motor_c, battery_c = self.reference_state.motor_c, self.reference_state.battery_c
        motor = self.terminal_cost(motor_c + 1, battery_c)
        battery = self.terminal_cost(motor_c, battery_c + 1)
        per_kelvin = np.maximum([motor, battery], 1e-9)
        return np.minimum([_MOTOR_STEP_K, _BATTERY_STEP_K], _STEP_S / per_kelvin).tolist()

    def final_times(self, laps: Quantity, energy: Quantity, laps_after: int) -> tuple[Array, Array]:
        """A final stint's time, and its time before the last `laps_after` laps; NaN if infeasible.

        Along a new first axis, those laps are driven at racing pace and then at each crawl price.
        """
        laps, usable = np.broadcast_arrays(laps, energy - self.lap_model.limits.energy)
        time, last_lap = self._fractional_final(laps, usable)
        times = [time]
        crossings = [np.where(laps > laps_after, time - laps_after * last_lap, 0 * time)]
        for price in _CRAWL_PRICES if laps_after else ():
            lap, row = self.lap_model.flying, self.lap_model.best_at(price)
            crawl_energy = laps_after * lap.energy[row]
            crossing, _ = self._fractional_final(laps - laps_after, usable - crawl_energy)
            crossings.append(np.where(laps >= laps_after + 1, crossing, np.nan))
            times.append(crossings[-1] + laps_after * lap.time[row])
        allowed = np.array(times) <= self.max_final
        return np.where(allowed, times, np.nan), np.where(allowed, crossings, np.nan)

    @cached_property
    def to_regular_stop(self) -> StintInterpolant:
        """Stints that end in a regular stop. The results are the columns of `PitArrivals`."""
        solver, level = StintSolver(self.lap_model), self.regular_level

        def solve(laps: int, usable: float) -> list[float]:
            course = Course(0.0, laps * self.lap_model.length)
            stint = solver.fastest(course, self._start_with(usable), self.stops_to(level)).simulated
            return with_regular_stop(self.pit, level, [at_rest(stint)])[0]

        usable, prior = self.usable, self.nominal.to_regular_stop if self.nominal else None
        baseline = self.baseline.arrival
        return StintInterpolant(self, solve, lambda _: usable, baseline, self.longest, prior, key=1)

    @cached_property
    def _finals(self) -> StintInterpolant:
        """The time of a final stint, and of its last lap."""
        solver, length = StintSolver(self.lap_model), self.lap_model.length
        flat_out = 1.1 * float(self.lap_model.flying.energy.max())

        def solve(laps: int, usable: float) -> list[float]:
            line = laps * length - self.race.pit.box_m
            course = Course(0.0, line, to_box=False, marks=(line - length,))
            stint = solver.fastest(course, self._start_with(usable)).simulated
            return [stint.time, stint.time - stint.time_at(line - length)]

        def max_energy(laps: Quantity) -> Quantity:
            # A smooth minimum, so that the table has no kink where the pack becomes the limit.
            return 1.2 * ((laps * flat_out) ** -4 + self.usable**-4) ** -0.25

        baseline, prior = self.baseline.final, self.nominal._finals if self.nominal else None
        return StintInterpolant(self, solve, max_energy, baseline, self.longest, prior, key=0)

    def _fractional_final(self, laps: Array, usable: Array) -> Array:
        """Part of a lap is taken as that share of a whole one."""
        share = np.clip(laps, 1e-6, 1)
        return share * self._finals(np.maximum(laps, 1), usable / share)

    def _start_with(self, usable: float) -> PowertrainState:
        return replace(self.reference_state, energy=self.lap_model.limits.energy + usable)

    def _stint(self, course: Course, start: PowertrainState, leave: float | None) -> LpSolution:
        """To a stop that charges to `leave`, or with None to the flag.

        It uses a new solver, so that no warm start makes the result depend on earlier calls.
        """
        stops, bounds = None if leave is None else self.stops_to(leave), TimeBounds(self.max_stint)
        return StintSolver(self.lap_model).fastest(course, start, stops, bounds, min_iterations=2)

    def _level_finals(self, laps_after: int) -> tuple[Array, Array]:
        """`final_times` for each whole number of laps and each level."""
        return self.final_times(np.arange(1, self.longest + 1)[:, None], self.levels, laps_after)

    def _final_candidates(self, laps_after: int) -> Candidates:
        """A final stint from a regular stop, or a regular stint, any stop and a final stint."""
        laps, levels, reference = np.arange(1, self.longest + 1), self.levels, self.reference_state
        finals, fuller = self.level_finals(laps_after), levels >= reference.energy
        top_up = self.pit.curve.time(reference.energy, levels[fuller], reference.battery_c)
        time, crossing = (top_up + times[..., fuller] for times in finals)
        alone = with_final_stint([()] * len(laps), laps, levels[fuller], time, crossing)

        # Time is convex in laps, so two stints of very different lengths are never the best pair.
        max_difference = self.likely_laps(self.usable) // 2 + 2
        row, length = np.nonzero(abs(laps - laps[:, None]) <= max_difference)
        arrivals = self._periodic.arrivals
        exit_s = arrivals.exit_times(self.pit, reference.energy, levels)
        exit_s += _TIE_BREAK_S * (laps[:, None] - self.best_length)
        # Of the pairs with one total, only the quickest few at each pace can be among the best.
        near = np.zeros(len(row), bool)
        for final_s in np.nan_to_num([finals[0][0], *finals[1]], nan=np.inf):
            quickest = (exit_s[:, None] + final_s).min(axis=-1)[row, length]
            least = np.full(2 * len(laps), np.inf)
            np.minimum.at(least, row + length, quickest)
            near |= (quickest <= least[row + length] + _NEAR_S) & (quickest < np.inf)
        row, length = row[near], length[near]
        time, crossing = (exit_s[row] + times[:, length] for times in finals)
        paired = with_final_stint(
            arrivals.stints[row].tolist(), laps[length], levels, time, crossing
        )
        return Candidates.joined(alone, paired).best()
