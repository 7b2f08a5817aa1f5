"""Regular stints: for each length, the best stint and stop to repeat for ever."""

from dataclasses import replace

import numpy as np

from strategist.model.charging import pack_power
from strategist.model.errors import InfeasibleError
from strategist.model.state import PowertrainState
from strategist.model.units import Array
from strategist.race.costs.arrivals import PitArrivals, at_rest, with_onward
from strategist.race.costs.calibrated_model import CalibratedModel
from strategist.race.costs.interpolation import filled_in, sample_lengths
from strategist.race.problem import Candidates, StintChoice
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.pit import ThermalTerminalCost
from strategist.stint.lp.solver import LpSolution, StintSolver, TimeBounds

# Likely lengths are all solved, up to so many; the rest are sampled.
_SOLVED_LENGTHS = 30


class PeriodicStints:
    """Each length starts as its own stop leaves the car, which is exact between like stints.

    Between unlike ones, the difference in starting temperatures is paid for at what it costs the
    best stint. Those payments cancel along any run of stints, so their order does not matter.
    """

    def __init__(self, car: CalibratedModel) -> None:
        self._car, self._solver = car, StintSolver(car.lap_model)
        # Below the peak of the pack's curve, a fuller window is never slower.
        power = pack_power(car.lap_model.car, car.levels)
        self._stops = car.pit.sample(*car.levels[np.flatnonzero(power == power.max())[-1] :][::-2])
        self._solutions: dict[int, LpSolution] = {}

        likely, lengths = car.likely(car.usable), range(1, car.reach(car.usable) + 1)
        known, rates = sample_lengths(
            self._rate, lengths, likely, range(min(likely, _SOLVED_LENGTHS))
        )
        if not len(known):
            raise InfeasibleError(
                "the car cannot drive one lap from a full battery within its limits and "
                "rules.max_stint; check the battery, the cooling and the reserves"
            )
        best = int(known[rates.argmin()])
        simulated = self._solutions[best].simulated
        self.usual = car.pit.stop(simulated.end, car.nearest_level(simulated.start.energy)).leaving
        """The state in which the best of them leaves the box."""
        self.terminal_cost = ThermalTerminalCost(
            *(self._price(best, part) for part in ("motor", "battery"))
        )
        self.pit = replace(car.pit, terminal_cost=self.terminal_cost)

        rows = filled_in(known, np.array([self._row(int(laps)) for laps in known]), self._trend)
        cycle, self.charge, energy = rows[:, :3].T
        legs = [
            (StintChoice(laps, float(start)),)
            for laps, start in enumerate(car.nearest_level(energy), 1)
        ]
        self.stints = Candidates.of(legs, cycle)
        self.arrivals = PitArrivals.of(legs, rows[:, 3:])
        """The same stints from the end of a regular stop to the box, for another stop to follow."""

    def _rate(self, laps: int) -> list[float] | None:
        car = self._car
        guess = PowertrainState(
            float(car.levels[-1]),
            float(self._stops.motor_c.mean()),
            car.lap_model.car.charge_limit_c,
        )
        course, timing = (
            Course(0.0, laps * car.lap_model.length),
            TimeBounds(max_time_s=car.max_stint),
        )
        solution = self._solver.fastest(course, guess, self._stops, timing, repeating=True)
        self._solutions[laps], simulated = solution, solution.simulated
        stand = float(car.pit.stop(simulated.end, simulated.start.energy).stand)
        return [(simulated.time + stand) / laps] if solution.within_limits else None

    def _price(self, laps: int, part: str) -> Array:
        """The stint's cost against one part's starting temperature, from coolant to limit."""
        car, name = self._car, f"{part}_c"
        usual_c, limit_c = getattr(self.usual, name), getattr(car.lap_model.limits, name)
        ends = [getattr(car.lap_model.car, part).coolant_c, usual_c, max(limit_c - 1, usual_c)]
        starts_c = np.interp([0, 0.5, 0.8, 1, 1.5, 2], [0, 1, 2], ends)
        course, stops = Course(0.0, laps * car.lap_model.length), car.pit.sample(self.usual.energy)
        starts = [replace(self.usual, **{name: start_c}) for start_c in starts_c.tolist()]
        cost = np.array([self._solver.fastest(course, start, stops).cost for start in starts])
        return np.array([starts_c, cost - np.interp(usual_c, starts_c, cost)])

    def _row(self, laps: int) -> list[float]:
        """The cycle's time, its charge and starting energy, and its arrival."""
        simulated, usual = self._solutions[laps].simulated, self.usual
        start = simulated.start
        stop = self.pit.stop(simulated.end, start.energy)
        credit = float(self.terminal_cost(start.motor_c, start.battery_c))
        top_up = float(self.pit.curve.time(usual.energy, start.energy, usual.battery_c))
        (arrival,) = with_onward(
            self.pit, usual.energy, np.array([at_rest(simulated, top_up - credit)])
        )
        return [
            simulated.time + float(stop.cost) - credit,
            float(stop.charge),
            start.energy,
            *arrival,
        ]

    def _trend(self, laps: Array) -> Array:
        arrival = self._car.trend.arrival(laps, self._car.usable)
        return np.column_stack([arrival[:, 1], 0 * laps, 0 * laps, arrival])
