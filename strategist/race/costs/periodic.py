"""Regular stints: for each length, the best stint and stop to repeat indefinitely.

"Regular stint" is the paper's term for a periodic steady-state stint, whose stop returns the car
to the state in which it started. A regular stop is the one that ends at the reference state.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from strategist.model.charging import pack_power
from strategist.model.errors import InfeasibleError
from strategist.model.state import PowertrainState
from strategist.model.units import Array
from strategist.race.costs.arrivals import PitArrivals, at_rest, with_regular_stop
from strategist.race.costs.calibrated_model import CalibratedModel
from strategist.race.costs.interpolation import Baseline, interpolate_lengths, sample_lengths
from strategist.race.problem import Candidates, StintChoice
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.pit import ThermalTerminalCost
from strategist.stint.lp.solver import LpSolution, StintSolver, TimeBounds

# Every likely length up to this one is solved; the rest are sampled.
_MAX_SOLVED_LENGTHS = 30


class PeriodicStints:
    """Solves each length with a periodic boundary condition, which is exact between equal stints.

    Between unequal ones, the thermal terminal cost prices the difference in starting temperatures.
    Those terms telescope along any sequence of stints, so their order does not matter.
    """

    def __init__(self, model: CalibratedModel, baseline: Baseline) -> None:
        self._model, self._solver = model, StintSolver(model.lap_model)
        # Below the peak of the charging curve, a higher window of SoE is never slower.
        power = pack_power(model.lap_model.car, model.levels)
        peak = np.flatnonzero(power == power.max())[-1]
        self._stops = model.pit.sample(*model.levels[peak:][::-2])
        self._solutions: dict[int, LpSolution] = {}

        likely_laps, longest = model.likely_laps(model.usable), model.max_stint_laps(model.usable)
        solved = range(min(likely_laps, _MAX_SOLVED_LENGTHS))
        known, costs = sample_lengths(self._lap_cost, range(1, longest + 1), likely_laps, solved)
        if not len(known):
            raise InfeasibleError(
                "the car cannot drive one lap from a full battery within its limits, "
                "rules.max_stint and the drivers' limits; check those, the cooling and the reserves"
            )
        best = int(known[costs.argmin()])
        simulated = self._solutions[best].simulated
        level = model.nearest_level(simulated.start.energy)
        self.reference_state = model.pit.stop(simulated.end, level).leaving
        """The state in which the best regular stint leaves the box."""
        motor, battery = (self._temperature_cost(best, part) for part in ("motor", "battery"))
        self.terminal_cost = ThermalTerminalCost(motor, battery)
        self.pit = replace(model.pit, terminal_cost=self.terminal_cost)

        rows = np.array([self._row(int(laps)) for laps in known])
        rows = interpolate_lengths(known, rows, partial(self._baseline_rows, baseline))
        cycle, self.charge, energy = rows[:, :3].T
        self.start_energy = np.asarray(model.nearest_level(energy))
        stints = [(StintChoice(*stint),) for stint in enumerate(self.start_energy.tolist(), 1)]
        self.cycles = Candidates.of(stints, cycle)
        self.arrivals = PitArrivals.of(stints, rows[:, 3:])
        """The same stints from the end of a regular stop to the box, for another stop to follow."""

    def _lap_cost(self, laps: int) -> list[float] | None:
        """The average time per lap of a regular stint and its stop; None if it breaks a limit."""
        model, motor_c = self._model, float(self._stops.motor_c.mean())
        car = model.lap_model.car
        guess = PowertrainState(float(model.levels[-1]), motor_c, car.charge_limit_c)
        course, bounds = Course(0.0, laps * model.lap_model.length), TimeBounds(model.max_stint)
        solution = self._solver.fastest(course, guess, self._stops, bounds, periodic=True)
        self._solutions[laps], simulated = solution, solution.simulated
        stand = float(model.pit.stop(simulated.end, simulated.start.energy).stand)
        return [(simulated.time + stand) / laps] if solution.within_limits else None

    def _temperature_cost(self, laps: int, part: str) -> Array:
        """The stint's cost against one part's starting temperature, from coolant to limit."""
        lap_model, reference, name = self._model.lap_model, self.reference_state, f"{part}_c"
        reference_c, limit_c = getattr(reference, name), getattr(lap_model.limits, name)
        ends = [getattr(lap_model.car, part).coolant_c, reference_c, max(limit_c - 1, reference_c)]
        starts_c = np.interp([0, 0.5, 0.8, 1, 1.5, 2], [0, 1, 2], ends)
        course = Course(0.0, laps * lap_model.length)
        stops = self._model.pit.sample(reference.energy)
        starts = [replace(reference, **{name: start_c}) for start_c in starts_c.tolist()]
        cost = np.array([self._solver.fastest(course, start, stops).cost for start in starts])
        return np.array([starts_c, cost - np.interp(reference_c, starts_c, cost)])

    def _row(self, laps: int) -> list[float]:
        """The cycle's time, charge time and starting energy, then the columns of `PitArrivals`."""
        pit, simulated, reference = self.pit, self._solutions[laps].simulated, self.reference_state
        start = simulated.start
        stop = pit.stop(simulated.end, start.energy)
        credit = float(self.terminal_cost(start.motor_c, start.battery_c))
        top_up = float(pit.curve.time(reference.energy, start.energy, reference.battery_c))
        (arrival,) = with_regular_stop(pit, reference.energy, [at_rest(simulated, top_up - credit)])
        cycle = simulated.time + float(stop.cost) - credit
        return [cycle, float(stop.charge), start.energy, *arrival]

    def _baseline_rows(self, baseline: Baseline, laps: Array) -> Array:
        arrival = baseline.arrival(laps, self._model.usable)
        return np.column_stack([arrival[:, 1], 0 * laps, 0 * laps, arrival])
