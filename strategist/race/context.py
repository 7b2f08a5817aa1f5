"""The initial condition and active constraints of one plan, and the stints solved under them."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal

import numpy as np

from strategist.model.physics import Quantity, temperature_after
from strategist.model.state import PowertrainState
from strategist.model.units import KPH
from strategist.race.costs.cost_tables import CostTables
from strategist.race.finish import FinishRule
from strategist.race.inputs import PlannerInput
from strategist.stint.lp.blocks import Course, distance_under_cap
from strategist.stint.lp.pit import PitModel, PitStops
from strategist.stint.lp.simulate import SimulatedStint
from strategist.stint.lp.solver import LpSolution, StintSolver, TimeBounds

# The margins of the crossings of the line just before and just after the deadline. Making the
# second one early by accident would add a lap for which no energy is carried.
_BEFORE_DEADLINE_S, _AFTER_DEADLINE_S = 0.5, 3.0
_EVEN_PACE_S = 0.3

Aim = Literal["finish", "deadline", "plan"]
"""The constraints on a final stint: "finish" ignores the deadline, "deadline" crosses the line
before it, and "plan" also makes the next crossing after it."""


@dataclass(frozen=True)
class StintStart:
    """The start of a stint, or of what is left of one."""

    t_s: float
    powertrain: PowertrainState
    position: float = 0.0
    """Metres past the box's place; negative if the line has been crossed and the box not."""
    from_box: bool = True
    stint_s: float = 0.0


class PlanningContext:
    """What flags, rules and penalties allow from the initial condition `now`."""

    def __init__(self, tables: CostTables, inputs: PlannerInput, finish: FinishRule) -> None:
        self.tables, self.inputs, self.finish = tables, inputs, finish
        self.length = tables.lap_model.length
        self.in_box = inputs.car.place == "box"
        self.speed_cap: float | None = None
        self.caution_end = self.pit_opens = self.charging_opens = -math.inf
        self.restart = inputs.car.t_s
        """When the field moves again after a red flag; otherwise now."""
        self._apply_flag()
        self.now = self._initial_state()

        self.laps_after, self.max_laps = 0, finish.max_laps
        """`laps_after` is the rule's `laps_after_deadline`, or 0 once no deadline is left."""
        if finish.deadline < math.inf:
            flat_out = max(finish.deadline - self.now.t_s, 0) / tables.lap_model.flying.time.min()
            self.laps_after = finish.laps_after_deadline
            self.max_laps = min(finish.max_laps, math.ceil(flat_out) + 4)

        self._solver = StintSolver(tables.lap_model)
        self._first_stops = cache(self.pit(next_stop=True).sample)

    @property
    def earliest_stop(self) -> int:
        """The fewest laps before the car can be in the box, whether or not the lane is open."""
        if self.in_box or self.inputs.car.place == "pit_entry":
            return 1
        entries_passed = (self.now.position + self.tables.race.pit.before_box_m) / self.length
        return 1 + max(0, math.floor(entries_passed))

    def pit(self, next_stop: bool) -> PitModel:
        """The pit model for the next stop, which serves any penalty, or for a later one."""
        pit, car, penalty = self.tables.pit, self.inputs.car, self.inputs.conditions.penalty_s
        if not next_stop:
            return pit
        handling, min_stop = pit.rules.handling + penalty, pit.rules.min_stop + penalty
        if self.in_box:
            handling = max(handling - (car.stood_s - car.charged_s), 0)
            min_stop = max(min_stop - car.stood_s, self.restart - car.t_s)
        rules = pit.rules.model_copy(update={"handling": handling, "min_stop": min_stop})
        return replace(pit, rules=rules)

    def stops(
        self, next_stop: bool, t_s: Quantity, arrival: tuple[Quantity, ...], leave: Quantity
    ) -> PitStops:
        """Stops that begin at `t_s`, and wait for the charger if the flag has closed it."""
        pit, (energy, motor_c, battery_c) = self.pit(next_stop), arrival
        closed = np.maximum(self.charging_opens - t_s - pit.rules.handling, 0)
        return pit.stops(energy, motor_c, battery_c, leave, wait=closed * (leave > energy))

    def _course(self, start: StintStart, laps: float, final: bool) -> Course:
        end = laps * self.length - (self.tables.race.pit.box_m if final else 0)
        laps_after = self.finish.laps_after_deadline if final else 0
        marks = tuple(end - n * self.length for n in range(1, laps_after + 1))
        course = Course(start.position, end, start.from_box, not final, marks=marks)
        if self.speed_cap is None or start.t_s >= self.caution_end:
            return course
        lap_model, left = self.tables.lap_model, self.caution_end - start.t_s
        until = distance_under_cap(lap_model, start.position, start.from_box, self.speed_cap, left)
        return replace(course, speed_cap=self.speed_cap, capped_until=until)

    def min_energy(self, laps: int) -> SimulatedStint:
        """The current stint, driven to the box on the least energy."""
        lap_model = self.tables.lap_model
        blocks = self._course(self.now, laps, False).blocks(lap_model)
        return SimulatedStint.steady(lap_model, blocks, self.now.powertrain, lap_model.min_energy)

    def time_before_opening(self, start: StintStart) -> float:
        """The least time to the box for which the car enters the pit lane after it opens."""
        lane = self.tables.race.pit
        if self.inputs.car.place == "pit_entry" and start is self.now:
            return 0.0
        return max(self.pit_opens - start.t_s + lane.before_box_m / (lane.speed_limit_kph * KPH), 0)

    def to_stop(
        self, start: StintStart, laps: int, leave: float, wait: bool, precise: bool = False
    ) -> LpSolution:
        """The fastest stint to a stop that charges to the energy `leave`.

        With `wait` it arrives after the pit lane opens. With `precise` it is linearised twice.
        """
        tables, course = self.tables, self._course(start, laps, False)
        not_before = self.time_before_opening(start) if wait else 0.0
        if start is not self.now and not not_before and course.speed_cap is None:
            return tables.stint(course, start.powertrain, leave)
        stops = self._first_stops(leave) if start is self.now else tables.stops_to(leave)
        bounds = TimeBounds(tables.max_stint - start.stint_s, not_before)
        return self._fastest(start, course, stops, bounds, precise)

    def to_flag(self, start: StintStart, laps: float, aim: Aim, laps_before: int = 0) -> LpSolution:
        """The fastest final stint, after `laps_before` laps in earlier stints."""
        course, finish, total = self._course(start, laps, True), self.finish, laps_before + laps
        bounds = TimeBounds(self.tables.max_stint - start.stint_s)
        if self.laps_after and aim != "finish":
            left, (*_, after, before) = finish.deadline - start.t_s, (course.end, *course.marks)
            if total > finish.min_laps:
                bounds = replace(bounds, not_after=left - _BEFORE_DEADLINE_S, not_after_at=before)
            if aim == "plan" and total < finish.max_laps and after > start.position:
                bounds = replace(bounds, not_before=left + _AFTER_DEADLINE_S, not_before_at=after)
        if start is not self.now and course.speed_cap is None:
            untimed = self.tables.stint(course, start.powertrain, None)
            if bounds.allows(untimed.simulated):
                return untimed
        return self._fastest(start, course, None, bounds, aim == "plan")

    def crossing(self, start: StintStart, simulated: SimulatedStint, laps: int) -> float:
        """When a final stint starts its laps after the deadline; its end if it has none."""
        laps_after = self.finish.laps_after_deadline
        line = (laps - laps_after) * self.length - self.tables.race.pit.box_m
        return start.t_s + (simulated.time_at(line) if laps_after else simulated.time)

    def _fastest(
        self,
        start: StintStart,
        course: Course,
        stops: PitStops | None,
        bounds: TimeBounds,
        precise: bool,
    ) -> LpSolution:
        solve = partial(self._solver.fastest, start=start.powertrain, stops=stops, bounds=bounds)
        if not precise:
            return solve(course)
        best = solve(course, min_iterations=2)
        limits, powertrain = self.tables.lap_model.limits, start.powertrain
        recovering = powertrain.motor_c > limits.motor_c or powertrain.battery_c > limits.battery_c
        if recovering or (start.t_s > self.now.t_s and not self.in_box):
            return best
        # This stint sets the driver's target, and an even pace is worth a few tenths of a second.
        steady = solve(replace(course, single_block=True), min_iterations=2)
        return steady if steady.cost <= best.cost + _EVEN_PACE_S else best

    def _apply_flag(self) -> None:
        flags = self.tables.race.flags
        conditions = self.inputs.conditions.with_expected_ends(flags, self.restart)
        if (caution := flags.caution(conditions.flag)) and (end := conditions.flag_until_s):
            if not caution.charging:
                self.charging_opens = end
            if caution.speed_kph:
                self.speed_cap, self.caution_end = caution.speed_kph * KPH, end
            else:
                self.restart = end
        if conditions.pit_opens_s and not conditions.is_pit_open(flags):
            self.pit_opens = conditions.pit_opens_s

    def _initial_state(self) -> StintStart:
        race, car = self.tables.race, self.inputs.car
        energy = min(car.soe_pct, 100) / 100 * race.car.battery.capacity
        powertrain = PowertrainState(energy, car.motor_c, car.battery_c)
        if self.in_box:
            return StintStart(car.t_s, powertrain)
        position = car.lap_fraction * self.length - race.pit.box_m
        if car.place == "out_lap":
            position = max(position, 0.0) if car.lap_fraction else 0.0
        elif car.place == "pit_entry":
            position = min(max(position, self.length - race.pit.before_box_m), self.length - 2)
        if wait := self.restart - car.t_s:
            powertrain = self._after_standing(powertrain, wait)
        return StintStart(self.restart, powertrain, position, car.place == "out_lap", car.stint_s)

    def _after_standing(self, powertrain: PowertrainState, seconds: float) -> PowertrainState:
        """Under a red flag the car is switched off and cools, and charges if the rules allow."""
        car, curve = self.tables.lap_model.car, self.tables.pit.curve
        energy = powertrain.energy
        if self.charging_opens < self.restart:
            energy = curve.energy_after(powertrain.energy, powertrain.battery_c, seconds)
        idle = seconds - curve.time(powertrain.energy, energy, powertrain.battery_c)
        charged_c = curve.temperature(powertrain.energy, energy, powertrain.battery_c)
        return PowertrainState(
            energy,
            float(temperature_after(car.motor, powertrain.motor_c, seconds)),
            float(temperature_after(car.battery, charged_c, idle)),
        )
