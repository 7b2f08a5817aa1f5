"""The initial condition and active constraints of one plan, and the stints solved under them."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from strategist.model.packs import Pack
from strategist.model.physics import Quantity, temperature_after
from strategist.model.rule_state import Stop
from strategist.model.state import PowertrainState
from strategist.model.units import KPH, KWH
from strategist.race.caution_pace import CautionPace
from strategist.race.costs.calibrated_model import MIN_RESERVE_S
from strategist.race.costs.cost_tables import CostTables
from strategist.race.finish import FinishRule
from strategist.race.inputs import PlannerInput
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.pit import PitModel, PitStops
from strategist.stint.lp.simulate import SimulatedStint
from strategist.stint.lp.solver import LpSolution, StintSolver, TimeBounds

# The margins of the crossings of the line just before and just after the deadline. Making the
# second one early by accident would add a lap for which no energy is carried.
BEFORE_DEADLINE_S, AFTER_DEADLINE_S = 0.5, 3.0
# A reserve against a rule is whole this far ahead. Nearer, it shrinks as a random walk's error
# does, so that a car which runs a little late uses it up and is not called in for it.
_FULL_RESERVE_S = 600.0


@dataclass(frozen=True)
class StintStart:
    """The start of a stint, or of what is left of one."""

    t_s: float
    powertrain: PowertrainState
    position: float = 0.0
    """Metres past the box's place; negative if the line has been crossed and the box not."""
    from_box: bool = True


class PlanningContext:
    """What flags, rules and penalties allow from the initial condition `now`."""

    def __init__(
        self,
        tables: CostTables,
        inputs: PlannerInput,
        finish: FinishRule,
        waived: tuple[str, ...] = (),
    ) -> None:
        """`waived` is the race's `caps`, to plan without them, or else empty."""
        self.tables, self.inputs, self.finish, self.waived = tables, inputs, finish, waived
        self.length = tables.lap_model.length
        self.in_box = inputs.car.place == "box"
        self.conditions = inputs.conditions.with_expected_ends(tables.race.flags, inputs.car.t_s)
        self.caution_end = self.pit_opens = -math.inf
        """An end that is not known is taken at its median."""
        self.charging_opens = inputs.conditions.charger_free_s
        self.restart = inputs.car.t_s
        """When the field moves again after a red flag; otherwise now."""
        self._apply_flag()
        self.rule_state = inputs.car.known_or_assumed(tables.race)
        self.now = self._initial_state()
        self.pace = CautionPace(tables, self.conditions, self.now.t_s, self.now.position)
        self.speed_cap = self.pace.speed_cap
        self.catch_up_cap = self.pace.catch_up_caps[0]
        """For the stint under way. The caution's policy may lower it, before any is solved."""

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

    @cached_property
    def stop_so_far(self) -> Stop:
        """The stop that the car is standing in, as if it left now."""
        car, state = self.inputs.car, self.rule_state
        soe_pct, battery_c = car.arrival or (car.soe_pct, car.battery_c)
        # Off the charger, a rise in SoE is the sensor's noise or a swap.
        charged = car.charged_s > 0 and not self.tables.pit.pack
        gained_pct = max(car.soe_pct - soe_pct, 0.0) * charged
        stored_kwh = gained_pct / 100 * self.tables.race.car.battery.capacity_kwh
        times = car.t_s - car.stood_s, car.t_s
        return Stop(
            car.laps_completed, *times, soe_pct, battery_c, car.charged_s, stored_kwh, state.driver
        )

    @cached_property
    def stops_left(self) -> tuple[int, int | None]:
        """The stops to come that must yet count for `min_stops`, and the most that are allowed."""
        race, state = self.tables.race, self.rule_state
        if self.in_box:
            state = state.after(race, self.stop_so_far)
        if self.inputs.car.t_s >= self.finish.expiry:
            return 0, 0 if self.finish.min_laps <= 1 else None
        owed, most = max(race.rules.min_stops - state.counted_stops, 0), race.rules.max_stops
        return owed, max(most - state.stops, 0) if most is not None and not self.waived else None

    @property
    def stop_range(self) -> tuple[int, int | None]:
        """The least and the most stops to plan. A number that was asked for overrules the rules."""
        if self.inputs.stops is not None:
            return self.inputs.stops, self.inputs.stops
        owed, most = self.stops_left
        return owed if most is None else min(owed, most), most

    @property
    def charge_left_s(self) -> float:
        """The time on the charger that the plan may still use."""
        if self.tables.pit.pack or self.waived:
            return math.inf
        return max(self.inputs.car.charge_left_s(self.tables.race) - self.reserve_s(math.inf), 0.0)

    def max_stored(self, in_progress: bool) -> float:
        """The most energy that the stop in progress, or a later one, may yet store."""
        if self.waived:
            return math.inf
        stored = self.stop_so_far.stored_kwh * KWH if in_progress else 0.0
        return max(self.tables.max_stored - stored, 0.0) if self.charge_left_s else 0.0

    def reserve_share(self, t_s: float) -> float:
        """How much of a reserve against a rule to keep for an event at `t_s`."""
        return math.sqrt(min(max(t_s - self.now.t_s, 0.0) / _FULL_RESERVE_S, 1.0))

    def reserve_s(self, t_s: float) -> float:
        """How far inside a rule on time to plan an event at `t_s`."""
        return max(self.tables.race.reserve.time * self.reserve_share(t_s), MIN_RESERVE_S)

    def max_time(self, start: StintStart) -> float:
        """How long the stint may yet last. A red flag that is out does not count for it."""
        if start is not self.now:
            return self.tables.max_stint
        race = self.tables.race
        stint_s = (race.rules.max_stint or math.inf) - self.inputs.car.stint_s
        left_s = min(stint_s, self.rule_state.driver_left_s(race, start.t_s))
        return left_s - self.reserve_s(start.t_s + left_s)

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

    def change_s(self, next_stop: bool) -> float:
        """The least length of a stop that changes the driver. Any penalty is served first."""
        return self.tables.race.drivers.change + self.inputs.conditions.penalty_s * next_stop

    def stops(
        self,
        next_stop: bool,
        t_s: Quantity,
        arrival: tuple[Quantity, ...],
        leave: Quantity,
        least_s: Quantity = 0.0,
        pack: Pack | None = None,
        for_the_exit: bool = True,
    ) -> PitStops:
        """Stops that begin at `t_s`. They wait for the charger, and for the pit exit to open."""
        pit = replace(self.pit(next_stop), pack=pack) if pack else self.pit(next_stop)
        energy, motor_c, battery_c = arrival
        timed = partial(pit.stops, energy, motor_c, battery_c, leave, self.charger_wait(pit, t_s))
        stops, queue = timed(least_s), self.pace.queue
        if queue is None or not for_the_exit:
            return stops
        release_s = np.minimum(queue.release_s(t_s + stops.stand), self.caution_end)
        return timed(np.maximum(least_s, release_s - t_s))

    def charger_wait(self, pit: PitModel, t_s: Quantity) -> Quantity:
        return np.maximum(self.charging_opens - t_s - pit.rules.handling, 0) * (pit.pack is None)

    def course(self, start: StintStart, laps: float, final: bool) -> Course:
        end = laps * self.length - (self.tables.race.pit.box_m if final else 0)
        laps_after = self.finish.laps_after_deadline if final else 0
        marks = tuple(end - n * self.length for n in range(1, laps_after + 1))
        course = Course(start.position, end, start.from_box, not final, marks=marks)
        if self.speed_cap is None or start.t_s >= self.caution_end:
            return course
        cap = self.catch_up_cap if start is self.now else self.pace.catch_up_caps[0]
        return self.pace.capped(course, start.t_s, self.caution_end, cap)

    def min_energy(self, laps: int) -> SimulatedStint:
        """The current stint, driven to the box on the least energy."""
        lap_model = self.tables.lap_model
        blocks = self.course(self.now, laps, False).blocks(lap_model)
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

        With `wait` it arrives after the pit lane opens. With `precise` it is linearised twice,
        and keeps an even pace.
        """
        tables, course = self.tables, self.course(start, laps, False)
        not_before = self.time_before_opening(start) if wait else 0.0
        if start is not self.now and not not_before and course.speed_cap is None:
            return tables.stint(course, start.powertrain, leave)
        stops = self._first_stops(leave) if start is self.now else tables.stops_to(leave)
        bounds = TimeBounds(self.max_time(start), not_before)
        return self._solver.fastest(
            course, start.powertrain, stops, bounds, 1 + precise, even_pace=precise
        )

    def to_flag(self, laps: int, in_time: bool) -> LpSolution:
        """The fastest way to the flag with no stop; if `in_time`, one that meets the deadline."""
        course, bounds = self.course(self.now, laps, True), TimeBounds(self.max_time(self.now))
        if in_time and self.laps_after and laps > self.finish.min_laps:
            left = self.finish.deadline - BEFORE_DEADLINE_S - self.now.t_s
            bounds = replace(bounds, not_after=left, not_after_at=course.marks[-1])
        return self._solver.fastest(course, self.now.powertrain, None, bounds)

    def crossing(self, start: StintStart, simulated: SimulatedStint, laps: int) -> float:
        """When a final stint starts its laps after the deadline; its end if it has none."""
        laps_after = self.finish.laps_after_deadline
        line = (laps - laps_after) * self.length - self.tables.race.pit.box_m
        return start.t_s + (simulated.time_at(line) if laps_after else simulated.time)

    def _apply_flag(self) -> None:
        flags, conditions = self.tables.race.flags, self.conditions
        if (caution := flags.caution(conditions.flag)) and (end := conditions.flag_until_s):
            if not caution.charging:
                self.charging_opens = max(self.charging_opens, end)
            if caution.speed_kph:
                self.caution_end = end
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
        return StintStart(self.restart, powertrain, position, car.place == "out_lap")

    def _after_standing(self, powertrain: PowertrainState, seconds: float) -> PowertrainState:
        """Under a red flag the car is switched off and cools, and charges if the rules allow."""
        race, car, curve = self.tables.race, self.tables.lap_model.car, self.tables.pit.curve
        energy = powertrain.energy
        unlimited = self.tables.max_stored == self.inputs.car.charge_left_s(race) == math.inf
        if self.charging_opens < self.restart and unlimited and not self.tables.pit.pack:
            energy = curve.energy_after(powertrain.energy, powertrain.battery_c, seconds)
        idle = seconds - curve.time(powertrain.energy, energy, powertrain.battery_c)
        charged_c = curve.temperature(powertrain.energy, energy, powertrain.battery_c)
        return PowertrainState(
            energy,
            float(temperature_after(car.motor, powertrain.motor_c, seconds)),
            float(temperature_after(car.battery, charged_c, idle)),
        )
