"""A situation in the planner's terms: where the car starts, and what flags and rules allow."""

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

# The plan crosses the line this long before a deadline, and this long after one that it must
# not beat: crossing early by accident would add a lap for which no energy is carried.
BEFORE_DEADLINE_S = 0.5
AFTER_DEADLINE_S = 3.0
_STEADY_S = 0.3

Aim = Literal["finish", "deadline", "plan"]
"""The earliest finish; that, with the crossing before the deadline; and, to be driven, both
with no crossing too many."""


@dataclass(frozen=True)
class StintStart:
    """The start of a stint, or of what is left of one."""

    clock: float
    powertrain: PowertrainState
    position: float = 0.0
    """Metres past the box's place; negative if the line has been crossed and the box not."""
    from_box: bool = True
    stint_s: float = 0.0


class PlanningContext:
    def __init__(self, tables: CostTables, inputs: PlannerInput, finish: FinishRule) -> None:
        self.tables, self.inputs, self.finish = tables, inputs, finish
        self.length = tables.lap_model.length
        self.in_box = inputs.car.place == "box"
        self.speed_cap: float | None = None
        self.caution_end = self.pit_opens = self.charging_opens = -math.inf
        self.restart = inputs.car.t_s
        """When the field moves again after a red flag; otherwise now."""
        self._read_the_flag()
        self.now = self._now()

        self.tail, self.most_laps = 0, finish.most
        if finish.deadline < math.inf:
            flat_out = max(finish.deadline - self.now.clock, 0) / tables.lap_model.flying.time.min()
            self.tail, self.most_laps = finish.tail, min(finish.most, math.ceil(flat_out) + 4)

        self._solver = StintSolver(tables.lap_model)
        self._first_stops = cache(self.pit(first=True).sample)

    @property
    def earliest_stop(self) -> int:
        """The fewest laps before the car can be in the box, whether or not the lane is open."""
        if self.in_box or self.inputs.car.place == "pit_entry":
            return 1
        return 1 + max(
            0, math.floor((self.now.position + self.tables.race.pit.before_box_m) / self.length)
        )

    def pit(self, first: bool) -> PitModel:
        """The pit for the next stop, which serves any penalty, or for a later one."""
        pit, car, penalty = self.tables.pit, self.inputs.car, self.inputs.conditions.penalty_s
        if not first:
            return pit
        handling, least = pit.rules.handling + penalty, pit.rules.min_stop + penalty
        if self.in_box:
            handling = max(handling - (car.stood_s - car.charged_s), 0)
            least = max(least - car.stood_s, self.restart - car.t_s)
        return replace(
            pit, rules=pit.rules.model_copy(update={"handling": handling, "min_stop": least})
        )

    def stops(
        self,
        first: bool,
        clock: Quantity,
        arrival: tuple[Quantity, Quantity, Quantity],
        leave: Quantity,
    ) -> PitStops:
        """Stops that begin at `clock`, and wait for the charger if the flag has closed it."""
        pit = self.pit(first)
        closed = np.maximum(self.charging_opens - clock - pit.rules.handling, 0)
        return pit.stops(*arrival, leave, wait=closed * (leave > arrival[0]))

    def course(self, at: StintStart, laps: float, final: bool) -> Course:
        end = laps * self.length - (self.tables.race.pit.box_m if final else 0)
        marks = tuple(end - n * self.length for n in range(1, self.finish.tail + 1) if final)
        course = Course(at.position, end, at.from_box, not final, marks=marks)
        if self.speed_cap is None or at.clock >= self.caution_end:
            return course
        left = self.caution_end - at.clock
        until = distance_under_cap(
            self.tables.lap_model, at.position, at.from_box, self.speed_cap, left
        )
        return replace(course, speed_cap=self.speed_cap, capped_until=until)

    def min_energy(self, at: StintStart, laps: float, final: bool = False) -> SimulatedStint:
        lap_model = self.tables.lap_model
        return SimulatedStint.steady(
            lap_model,
            self.course(at, laps, final).blocks(lap_model),
            at.powertrain,
            lap_model.min_energy,
        )

    def time_before_opening(self, at: StintStart) -> float:
        """The least time to the box that has the car enter the pit lane after it opens."""
        lane = self.tables.race.pit
        if self.inputs.car.place == "pit_entry" and at is self.now:
            return 0.0
        return max(self.pit_opens - at.clock + lane.before_box_m / (lane.speed_limit_kph * KPH), 0)

    def to_stop(
        self, at: StintStart, laps: int, leave: float, wait: bool, precise: bool = False
    ) -> LpSolution:
        """The fastest stint to a stop that ends at `leave`; with `wait`, once the lane is open."""
        tables, course = self.tables, self.course(at, laps, False)
        not_before = self.time_before_opening(at) if wait else 0.0
        if at is not self.now and not not_before and course.speed_cap is None:
            return tables.stint(course, at.powertrain, leave)
        stops = self._first_stops(leave) if at is self.now else tables.stops_to(leave)
        timing = TimeBounds(tables.max_stint - at.stint_s, not_before)
        return self._fastest(at, course, stops, timing, precise)

    def to_flag(self, at: StintStart, laps: float, aim: Aim, laps_before: int = 0) -> LpSolution:
        """A final stint, after `laps_before` in earlier ones."""
        course, finish, total = self.course(at, laps, True), self.finish, laps_before + laps
        timing = TimeBounds(self.tables.max_stint - at.stint_s)
        if self.tail and aim != "finish":
            left, (*_, after, before) = finish.deadline - at.clock, (course.end, *course.marks)
            if total > finish.owed:
                timing = replace(timing, by=left - BEFORE_DEADLINE_S, by_at=before)
            if aim == "plan" and total < finish.most and after > at.position:
                timing = replace(timing, not_before=left + AFTER_DEADLINE_S, not_before_at=after)
        if at is not self.now and course.speed_cap is None:
            untimed = self.tables.stint(course, at.powertrain, None)
            if timing.allows(untimed.simulated):
                return untimed
        return self._fastest(at, course, None, timing, aim == "plan")

    def crossing(self, at: StintStart, simulated: SimulatedStint, laps: int) -> float:
        """When a final stint makes the crossing that the deadline binds, or else leaves the box."""
        line = (laps - self.finish.tail) * self.length - self.tables.race.pit.box_m
        return at.clock + (simulated.time_at(line) if self.finish.tail else simulated.time)

    def _fastest(
        self,
        at: StintStart,
        course: Course,
        stops: PitStops | None,
        timing: TimeBounds,
        precise: bool,
    ) -> LpSolution:
        solve = partial(self._solver.fastest, start=at.powertrain, stops=stops, timing=timing)
        if not precise:
            return solve(course)
        best = solve(course, rounds=2)
        limits, powertrain = self.tables.lap_model.limits, at.powertrain
        recovering = powertrain.motor_c > limits.motor_c or powertrain.battery_c > limits.battery_c
        if recovering or (at.clock > self.now.clock and not self.in_box):
            return best
        # The driver is told this one. A steady target is worth more than a tenth or two.
        even = solve(replace(course, even=True), rounds=2)
        return even if even.cost <= best.cost + _STEADY_S else best

    def _read_the_flag(self) -> None:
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

    def _now(self) -> StintStart:
        race, car = self.tables.race, self.inputs.car
        capacity = race.car.battery.capacity
        powertrain = PowertrainState(
            min(car.soe_pct, 100) / 100 * capacity, car.motor_c, car.battery_c
        )
        if self.in_box:
            return StintStart(car.t_s, powertrain)
        position = car.lap_fraction * self.length - race.pit.box_m
        if car.place == "out_lap":
            position = max(position, 0.0) if car.lap_fraction else 0.0
        elif car.place == "pit_entry":
            position = float(
                np.clip(position, self.length - race.pit.before_box_m, self.length - 2)
            )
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
