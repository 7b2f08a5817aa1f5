"""A simulated race in closed loop: the car sends messages, and drives the plans it is given.

    for message in simulated:
        if plan := advisor.advise(message):
            simulated.follow(plan)

The car has its own parameters. All that it knows of the advisor's model is the plan.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from replay.sim.breaches import Resolution, rule_breaches
from replay.sim.car import SimulatedTrajectory, drive
from replay.sim.crew import Crew
from replay.sim.driver import TraceDriver
from replay.sim.events import TICK_S, EventLoop, Messages
from replay.sim.faults import Fault
from replay.sim.grip import GripModel
from replay.sim.lift_driver import LiftDriver
from replay.sim.pit_box import PitBox
from replay.sim.queue_driver import QueueDriver
from replay.sim.sensors import Sensors, TrueState
from strategist.model.race import Race
from strategist.model.rule_state import RuleState, Stop
from strategist.model.state import PowertrainState
from strategist.model.units import KPH
from strategist.race.inputs import CarState
from telemetry.messages.inbound import Control, Telemetry
from telemetry.messages.plan import LapTarget, Plan
from telemetry.messages.status import State

Advise = Callable[[Telemetry | Control], Plan | None]
ReadState = Callable[[], State | None]
"""Gives what the advisor shows on the screen."""
DriverKind = Literal["trace", "lift"]
"""Follows the target's speed trace, or only its power cap and lift points."""

_STATIONS = 200
_DERATE_HYSTERESIS_K = 3.0
_SOE_NOISE_PCT = 2.0
_RESOLUTION = Resolution(time_s=2 * TICK_S, soe_pct=1e-6)


@dataclass(frozen=True)
class Result:
    laps: int
    distance_laps: float
    """Laps covered, with the fraction, when time expired or the race ended before that.

    Time in the box after expiry comes off it, since that paid for energy that was spent before.
    """
    finish_s: float
    stops: int
    stranded: bool = False
    breaches: tuple[tuple[int, str], ...] = ()
    """Each lap in which a hard limit was passed or a rule was broken, and which."""
    counted_laps: int | None = None
    """The advisor's count at the end; None for a policy that keeps none."""
    counted_stops: int | None = None

    @property
    def violations(self) -> int:
        return len({lap for lap, _ in self.breaches})


def on_the_grid(race: Race) -> PowertrainState:
    grid = CarState.on_the_grid(race)
    energy = grid.soe_pct / 100 * race.car.battery.capacity
    return PowertrainState(energy, grid.motor_c, grid.battery_c)


class SimulatedRace:
    """One car's race. `controls` are sent, and obeyed, each at its `t_s`.

    `push_std` is the standard deviation, from lap to lap, of how hard the driver pushes. With a
    `spotter`, the crew reports each pass of a safety car.
    """

    def __init__(
        self,
        race: Race,
        controls: Iterable[Control] = (),
        sensors: Sensors | None = None,
        seed: int = 0,
        push_std: float = 0.01,
        faults: Sequence[Fault] = (),
        driver: DriverKind = "trace",
        spotter: bool = False,
    ) -> None:
        self._lifts = driver == "lift"
        self._race, self._car, self._seed, self._push_std = race, race.car, seed, push_std
        start = TrueState(0.0, race.pit.box_m, on_the_grid(race))
        self._events = EventLoop(race, start, controls, sensors or Sensors(), faults, seed, spotter)
        self.crossings_s: list[float] = []
        self.race_control, self._crew = self._events.race_control, Crew(race)
        self._box = PitBox(race, self._events, self._crew, faults)
        self._derated = self._stranded = False
        self._target: LapTarget | None = None
        self._green_target: LapTarget | None = None
        self._catch_up_cap = math.inf
        self._lap_ends_s: dict[int, float] = {}
        self._breaches: dict[tuple[int, str], None] = {}

    @property
    def now(self) -> TrueState:
        return self._events.now

    def follow(self, plan: Plan) -> None:
        self._crew.follow(plan, self.now.t_s, self._events.in_pit)
        self._events.inputs_changed = True
        if plan.lap_target and len(plan.lap_target.distance_m) > 1:
            self._target = plan.lap_target
            if not self.race_control.caution:
                self._green_target = plan.lap_target
        self._catch_up_cap = KPH * ((plan.queue.catch_up_kph if plan.queue else None) or math.inf)

    def read_screen(self, read_state: ReadState) -> None:
        """The crew reads the lap with each plan, and in the box looks for UNPLUG and RELEASE."""
        crew, in_box = self._crew, self._events.in_pit and self.now.speed == 0
        if (in_box or crew.new_plan) and (state := read_state()):
            crew.released = in_box and bool(state.countdown and state.countdown.release)
            crew.unplugged |= in_box and bool(state.countdown and state.countdown.unplug)
            low_pct = (
                100 * self.now.powertrain.energy / self._car.battery.capacity - state.soe_pct.value
            )
            crew.screen_low_pct = low_pct if low_pct > _SOE_NOISE_PCT else 0.0
            # In the box the screen counts the in-lap, on whichever side the line lies.
            to_line = self.now.distance > (self._events.laps + 0.5) * self._race.track.length
            laps = self._events.laps + (state.place == "box" and self._events.in_pit and to_line)
            crew.count_error = state.lap - laps if crew.new_plan else crew.count_error
        crew.new_plan = False

    def obey(self, control: Control) -> None:
        """Applies a control message from elsewhere, at once."""
        self._events.obey(control)

    def stops(self) -> list[Stop]:
        return self._box.stops()

    def result(self) -> Result:
        events = self._events
        distance = self.now.distance if events.expiry_distance is None else events.expiry_distance
        grid = replace(RuleState.assumed(self._race), driver=self._box.drivers()[0])
        stops = self.stops()
        broken = rule_breaches(self._race, grid, stops, self._lap_ends_s, events.over, _RESOLUTION)
        return Result(
            events.laps,
            max(0.0, distance / self._race.track.length),
            self.now.t_s + self.race_control.penalty_s,
            len(stops),
            self._stranded,
            tuple(sorted({*self._breaches, *broken})),
        )

    def __iter__(self) -> Messages:
        yield from self._events.stand(0.0)
        evenly = np.linspace(0, self._race.track.length, _STATIONS)
        stations = np.array(self._target.distance_m) if self._target else evenly
        grip = GripModel(self._race, stations, exact=self._lifts)
        kind = LiftDriver if self._lifts else TraceDriver
        driver, racer = (kind(grip, self._push_std, self._seed) for _ in range(2))
        queued = QueueDriver(grip, racer, self.race_control)
        out_lap, lap = True, 0
        while not self._events.over:
            lap, start_s = lap + 1, self.now.t_s
            out_lap = yield from self._lap(grip, driver, queued, lap, out_lap)
            self._lap_ends_s[lap] = self.now.t_s
            if out_lap and not self._events.over:
                yield from self._box.stop(lap, self.now.t_s - start_s, queued.release_s)
        yield from self._events.sample()

    def _lap(
        self,
        grip: GripModel,
        driver: TraceDriver | LiftDriver,
        queued: QueueDriver,
        lap: int,
        out_lap: bool,
    ) -> Generator[Telemetry | Control, None, bool]:
        """Drives from the box's place to the same place. Returns whether it ends in the box."""
        driver.begin_lap()
        queued.begin_lap(self.now.t_s, out_lap)
        origin = self._race.pit.box_m + (lap - 1) * self._race.track.length
        node, in_lap = 0, False
        while node < len(grip.step) and not self._events.over:
            while self.race_control.speed_cap == 0 and not self._events.over:
                self._events.over = self._events.expiry_distance is not None
                yield from self._events.stand(self._events.next_s() - self.now.t_s)
            if self._events.over:
                break
            if self._target:
                driver.set_target(self._target, self.now.powertrain)
            if self._green_target:
                queued.racer.set_target(self._green_target, self.now.powertrain)
            self._target, self._green_target, self._events.inputs_changed = None, None, False
            speed, cap = max(self.now.speed, self._car.min_speed_mps), self.race_control.speed_cap
            if node < grip.pit_entry or (node == grip.pit_entry and not self._events.in_pit):
                can_stop = speed**2 <= 1.02 * float(grip.ceiling(out_lap, True)[node])
                in_lap = (in_lap or can_stop) and self._is_called_in(lap)
            if queued.queue:
                demand, until = queued.rest_of_lap(
                    self.now.t_s, node, speed, (out_lap, in_lap), self._catch_up_cap, self._derated
                )
            else:
                demand = driver.rest_of_lap(node, speed, out_lap, in_lap, cap, self._derated)
                until = len(grip.step)
            trajectory = drive(self._car, demand, self.now.t_s, self.now.powertrain)
            events = [until, grip.line, *[grip.pit_exit] * out_lap, *[grip.pit_entry] * in_lap]
            last = min([node + self._limit_node(trajectory), *(n for n in events if n > node)])
            node += yield from self._drive(trajectory, origin + grip.distance[node : last + 1])
            self._check_limits()
            yield from self._pass_node(grip, node, in_lap)
        return in_lap

    def _is_called_in(self, lap: int) -> bool:
        return self.race_control.pit_open(self.now.t_s + TICK_S) and self._crew.calls_in(lap)

    def _pass_node(self, grip: GripModel, node: int, in_lap: bool) -> Messages:
        """Handles the pit lane's ends and the line. The line and a stop's events get a sample."""
        entering = in_lap and node == grip.pit_entry
        self._events.in_pit = entering or (self._events.in_pit and node != grip.pit_exit)
        crossing = node == grip.line and self.now.distance > self._race.track.length / 2
        if crossing:
            self._events.laps += 1
            self.crossings_s.append(self.now.t_s)
            self._events.over |= self.race_control.cross(self.now.t_s, self._events.laps)
        if in_lap and node == len(grip.step):
            self._events.now = replace(self.now, speed=0.0, power=0.0)
        if crossing or (self._events.period_s and (entering or self.now.speed == 0)):
            yield from self._events.sample()

    def _limit_node(self, trajectory: SimulatedTrajectory) -> int:
        """The first node at which derating changes or energy runs low, or else the last node."""
        motor, battery = self._car.motor, self._car.battery
        motor_c, battery_c, energy = trajectory.motor_c, trajectory.battery_c, trajectory.energy
        over = np.maximum(motor_c - motor.limit_c, battery_c - battery.limit_c)
        changes = over < -_DERATE_HYSTERESIS_K if self._derated else over > 0
        low = energy < (battery.floor if energy[0] >= battery.floor else 0)
        found = np.flatnonzero((changes | low)[1:])
        return int(found[0]) + 1 if found.size else len(over) - 1

    def _check_limits(self) -> None:
        lap = self._events.laps + 1
        state, motor, battery = self.now.powertrain, self._car.motor, self._car.battery
        over = {
            "motor": state.motor_c - motor.limit_c,
            "battery": state.battery_c - battery.limit_c,
        }
        hottest = max(over, key=over.__getitem__)
        self._derated = over[hottest] > (-_DERATE_HYSTERESIS_K if self._derated else 0)
        if self._derated:
            self._breach(lap, f"{hottest} too hot")
        if state.energy < battery.floor:
            self._breach(lap, "under the SoE floor")
        if state.energy < 0:
            self._stranded = self._events.over = True

    def _breach(self, lap: int, what: str) -> None:
        self._breaches[lap, what] = None

    def _drive(
        self, trajectory: SimulatedTrajectory, distance: np.ndarray
    ) -> Generator[Telemetry | Control, None, int]:
        """Drives to the end of `distance`, or the node after a new plan or control; returns it."""
        events, last = self._events, len(distance) - 1
        time, power = trajectory.time.tolist(), trajectory.power.tolist()
        values = distance, trajectory.speed, trajectory.energy, trajectory.motor_c
        columns = [column.tolist() for column in (*values, trajectory.battery_c)]
        while (t_s := events.next_s()) < time[last] - TICK_S and not events.over:
            k = max(0, bisect_right(time, t_s) - 1)
            share = (t_s - time[k]) / (time[k + 1] - time[k])
            place, speed, *state = [each[k] + share * (each[k + 1] - each[k]) for each in columns]
            events.now = TrueState(t_s, place, PowertrainState(*state), speed, power[k])
            yield from events.send_due()
            if events.inputs_changed:
                last = k + 1
        if not events.over:
            place, speed, *state = [each[last] for each in columns]
            powertrain = PowertrainState(*state)
            events.now = TrueState(time[last], place, powertrain, speed, power[last - 1])
        return last


def run_race(
    simulated: SimulatedRace, advise: Advise, read_state: ReadState = lambda: None
) -> Result:
    for message in simulated:
        if plan := advise(message):
            simulated.follow(plan)
        simulated.read_screen(read_state)
    result, state = simulated.result(), read_state()
    if state is None:
        return result
    return replace(result, counted_laps=state.lap, counted_stops=state.stops_made)
