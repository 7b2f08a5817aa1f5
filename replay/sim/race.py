"""A simulated race in closed loop: the car sends messages, and drives the plans it is given.

    for message in simulated:
        if plan := advisor.advise(message):
            simulated.follow(plan)

The car has its own parameters. All that it knows of the advisor's model is the plan.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from replay.sim.breaches import Resolution, rule_breaches
from replay.sim.car import SimulatedTrajectory, charge, drive, rest
from replay.sim.charger import FaultyCharger
from replay.sim.crew import Crew
from replay.sim.driver import Driver
from replay.sim.faults import Fault, FaultInjector
from replay.sim.grip import GripModel
from replay.sim.race_control import RaceControl
from replay.sim.sensors import Logger, Sensors, TrueState
from replay.sim.spares import SparePacks
from strategist.model.race import Race
from strategist.model.rule_state import RuleState, Stop
from strategist.model.state import PowertrainState
from strategist.model.units import KWH
from strategist.race.inputs import CarState
from telemetry.messages.inbound import Control, Telemetry
from telemetry.messages.plan import LapTarget, Plan
from telemetry.messages.status import State

Messages = Iterator[Telemetry | Control]
Advise = Callable[[Telemetry | Control], Plan | None]
ReadState = Callable[[], State | None]
"""Gives what the advisor shows on the screen."""

_STATIONS = 200
_DERATE_HYSTERESIS_K = 3.0
_SOE_NOISE_PCT = 2.0
_TICK_S = 1e-3
"""Time stamps are in milliseconds, and no two samples share one."""
_RESOLUTION = Resolution(time_s=2 * _TICK_S, soe_pct=1e-6)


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

    `push_std` is the standard deviation, from lap to lap, of how hard the driver pushes.
    """

    def __init__(
        self,
        race: Race,
        controls: Iterable[Control] = (),
        sensors: Sensors | None = None,
        seed: int = 0,
        push_std: float = 0.01,
        faults: Sequence[Fault] = (),
    ) -> None:
        sensors = sensors or Sensors()
        self._race, self._car, self._seed, self._push_std = race, race.car, seed, push_std
        self._controls = deque(sorted(controls, key=lambda control: control.t_s or 0.0))
        self._race_control = RaceControl(race)
        self._logger = Logger(sensors, race.car.battery.capacity, race.track.length, seed)
        self._period_s, self._sample_s, self._sampled_s = sensors.period_s, 0.0, -math.inf
        self._injector = FaultInjector(faults, race.track.length)
        self._charger, self._crew = FaultyCharger(faults, race.car.battery.capacity), Crew(race)
        self._spares = SparePacks(race)
        self._target: LapTarget | None = None
        self._laps = 0
        self._stops: list[Stop] = []
        self._lap_ends_s: dict[int, float] = {}
        self._inputs_changed = self._in_pit = self._derated = self._stranded = self._over = False
        self._expiry_distance: float | None = None
        self._breaches: dict[tuple[int, str], None] = {}
        self.now = TrueState(0.0, race.pit.box_m, on_the_grid(race))

    def follow(self, plan: Plan) -> None:
        self._crew.follow(plan, self.now.t_s, self._in_pit)
        self._inputs_changed = True
        if plan.lap_target and len(plan.lap_target.distance_m) > 1:
            self._target = plan.lap_target

    def read_screen(self, read_state: ReadState) -> None:
        """The crew reads the lap with each plan, and in the box looks for UNPLUG and RELEASE."""
        crew, in_box = self._crew, self._in_pit and self.now.speed == 0
        if (in_box or crew.new_plan) and (state := read_state()):
            crew.released = in_box and bool(state.countdown and state.countdown.release)
            crew.unplugged |= in_box and bool(state.countdown and state.countdown.unplug)
            low_pct = (
                100 * self.now.powertrain.energy / self._car.battery.capacity - state.soe_pct.value
            )
            crew.screen_low_pct = low_pct if low_pct > _SOE_NOISE_PCT else 0.0
            # In the box the screen counts the in-lap, on whichever side the line lies.
            to_line = self.now.distance > (self._laps + 0.5) * self._race.track.length
            laps = self._laps + (state.place == "box" and self._in_pit and to_line)
            crew.count_error = state.lap - laps if crew.new_plan else crew.count_error
        crew.new_plan = False

    def obey(self, control: Control) -> None:
        """Applies a control message from elsewhere, at once."""
        if control.t_s is None:
            control = control.model_copy(update={"t_s": self.now.t_s})
        self._race_control.apply(control)
        self._inputs_changed = True

    def result(self) -> Result:
        distance = self.now.distance if self._expiry_distance is None else self._expiry_distance
        grid = replace(RuleState.assumed(self._race), driver=self._drivers()[0])
        stops = self.stops()
        broken = rule_breaches(self._race, grid, stops, self._lap_ends_s, self._over, _RESOLUTION)
        return Result(
            self._laps,
            max(0.0, distance / self._race.track.length),
            self.now.t_s + self._race_control.penalty_s,
            len(stops),
            self._stranded,
            tuple(sorted({*self._breaches, *broken})),
        )

    def stops(self) -> list[Stop]:
        drivers = self._drivers()[1:]
        return [replace(stop, driver=i) for stop, i in zip(self._stops, drivers, strict=True)]

    def _drivers(self, to_s: float = math.inf) -> list[int]:
        """Each stint's driver: whom the crew put in, unless a control has named another."""
        bounds = pairwise([-math.inf, *(stop.arrived_s for stop in self._stops), to_s])
        put_in = [0, *(stop.driver for stop in self._stops)]
        return [self._race_control.driver(*span, i) for span, i in zip(bounds, put_in, strict=True)]

    def __iter__(self) -> Messages:
        yield from self._stand(0.0)
        evenly = np.linspace(0, self._race.track.length, _STATIONS)
        grip = GripModel(self._race, np.array(self._target.distance_m) if self._target else evenly)
        driver = Driver(grip, self._push_std, self._seed)
        out_lap, lap = True, 0
        while not self._over:
            lap, start_s = lap + 1, self.now.t_s
            out_lap = yield from self._lap(grip, driver, lap, out_lap)
            self._lap_ends_s[lap] = self.now.t_s
            if out_lap and not self._over:
                yield from self._pit_stop(lap, self.now.t_s - start_s)
        yield from self._sample()

    def _lap(
        self, grip: GripModel, driver: Driver, lap: int, out_lap: bool
    ) -> Generator[Telemetry | Control, None, bool]:
        """Drives from the box's place to the same place. Returns whether it ends in the box."""
        driver.begin_lap()
        origin = self._race.pit.box_m + (lap - 1) * self._race.track.length
        node, in_lap = 0, False
        while node < len(grip.step) and not self._over:
            while self._race_control.speed_cap == 0 and not self._over:
                self._over = self._expiry_distance is not None
                yield from self._stand(self._next_s() - self.now.t_s)
            if self._over:
                break
            if self._target:
                driver.set_target(self._target, self.now.powertrain)
            self._target, self._inputs_changed = None, False
            speed, cap = max(self.now.speed, self._car.min_speed_mps), self._race_control.speed_cap
            if node < grip.pit_entry or (node == grip.pit_entry and not self._in_pit):
                can_stop = speed**2 <= 1.02 * float(grip.ceiling(out_lap, True)[node])
                in_lap = (in_lap or can_stop) and self._is_called_in(lap)
            demand = driver.rest_of_lap(node, speed, out_lap, in_lap, cap, self._derated)
            trajectory = drive(self._car, demand, self.now.t_s, self.now.powertrain)
            events = [grip.line, *[grip.pit_exit] * out_lap, *[grip.pit_entry] * in_lap]
            last = min([node + self._limit_node(trajectory), *(n for n in events if n > node)])
            node += yield from self._drive(trajectory, origin + grip.distance[node : last + 1])
            self._check_limits()
            yield from self._pass_node(grip, node, in_lap)
        return in_lap

    def _is_called_in(self, lap: int) -> bool:
        return self._race_control.pit_open and self._crew.calls_in(lap)

    def _pass_node(self, grip: GripModel, node: int, in_lap: bool) -> Messages:
        """Handles the pit lane's ends and the line. The line and a stop's events get a sample."""
        entering = in_lap and node == grip.pit_entry
        self._in_pit = entering or (self._in_pit and node != grip.pit_exit)
        crossing = node == grip.line and self.now.distance > self._race.track.length / 2
        if crossing:
            self._laps += 1
            self._over |= self._race_control.cross(self.now.t_s, self._laps)
        if in_lap and node == len(grip.step):
            self.now = replace(self.now, speed=0.0, power=0.0)
        if crossing or (self._period_s and (entering or self.now.speed == 0)):
            yield from self._sample()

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
        lap = self._laps + 1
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
            self._stranded = self._over = True

    def _breach(self, lap: int, what: str) -> None:
        self._breaches[lap, what] = None

    def _drive(
        self, trajectory: SimulatedTrajectory, distance: np.ndarray
    ) -> Generator[Telemetry | Control, None, int]:
        """Drives to the end of `distance`, or the node after a new plan or control; returns it."""
        last, time, power = len(distance) - 1, trajectory.time, trajectory.power.tolist()
        values = trajectory.speed, trajectory.energy, trajectory.motor_c, trajectory.battery_c
        nodes = np.column_stack([distance, *(value[: last + 1] for value in values)])
        while (t_s := self._next_s()) < time[last] - _TICK_S and not self._over:
            k = max(0, int(time.searchsorted(t_s, "right")) - 1)
            share = (t_s - time[k]) / (time[k + 1] - time[k])
            place, speed, *state = (nodes[k] + share * (nodes[k + 1] - nodes[k])).tolist()
            self.now = TrueState(t_s, place, PowertrainState(*state), speed, power[k])
            yield from self._send_due()
            if self._inputs_changed:
                last = k + 1
        if not self._over:
            place, speed, *state = nodes[last].tolist()
            t_s = float(time[last])
            self.now = TrueState(t_s, place, PowertrainState(*state), speed, power[last - 1])
        return last

    def _pit_stop(self, lap: int, lap_s: float) -> Messages:
        """Penalties and handling come first, then the charge or swap, until the crew lets go."""
        race, race_control, crew = self._race, self._race_control, self._crew
        arrived_s, arrival = self.now.t_s, self.now.powertrain
        soe_pct = 100 * arrival.energy / self._car.battery.capacity
        outgoing = self._drivers(arrived_s)[-1]
        stop = Stop(lap, arrived_s, math.inf, soe_pct, arrival.battery_c, driver=outgoing)
        penalty_s, race_control.penalty_s = race_control.penalty_s, 0.0
        crew.begin_stop(arrived_s)
        self._charger.begin_stop(arrived_s, arrival.energy)
        yield from self._stand(penalty_s + race.rules.handling)
        swap_s, taken_out = race.swap.time or 0.0, None
        while not self._over:
            t_s, energy = self.now.t_s, self.now.powertrain.energy
            closes_s = race_control.exit_closes_s(lap_s)
            longest_s = max(min(self._next_s(), closes_s) - t_s, _TICK_S)
            driver = race_control.driver(arrived_s, math.inf, crew.driver(outgoing))
            stop = replace(stop, driver=driver)
            least_s = max(race.rules.min_stop, race.drivers.change * (driver != outgoing))
            # Where the flag allows no charge, the crew does not wait for one.
            charges = race_control.may_charge and not race.swap.time
            target = crew.charge_target(arrival.energy) if charges else 0.0
            ceiling = self._charger.ceiling(t_s)
            if ceiling <= energy < target:
                crew.charge_ended_short(t_s)
            goal = min(target, ceiling)
            leave_s = max(arrived_s + penalty_s + least_s, crew.holds_until_s(energy >= target))
            # The swap comes last, so that the spare pack has the longest on its charger.
            wait_s = leave_s - swap_s - t_s
            if t_s >= closes_s:
                self._over = True
            elif wait_s <= _TICK_S and swap_s:
                swap_s, taken_out = 0.0, (yield from self._swap(swap_s))
            elif wait_s <= _TICK_S and race_control.speed_cap > 0:
                break
            elif energy < goal:
                charge_s = yield from self._charge(goal, longest_s)
                stored_kwh = (self.now.powertrain.energy - arrival.energy) / KWH
                stop = replace(stop, charge_s=stop.charge_s + charge_s, stored_kwh=stored_kwh)
            elif wait_s <= _TICK_S:
                self._over = self._expiry_distance is not None
                yield from self._stand(longest_s)
            else:
                yield from self._stand(min(wait_s, longest_s))
        crew.end_stop()
        if self._expiry_distance is not None:
            late_s = max(self.now.t_s - max(arrived_s, race_control.end_s), 0.0)
            self._expiry_distance -= late_s / lap_s * race.track.length
        # A stop past the line belongs to its in-lap, so standing through the flag wins no lap.
        if self._laps == lap:
            self._over |= race_control.time_is_up(self.now.t_s, lap)
        if self._over:
            # A stop that the end of the race cut short was not too short.
            least_s = max(race.rules.min_stop, race.swap.time or 0.0)
            self._stops.append(replace(stop, left_s=self.now.t_s + least_s, driver=outgoing))
            return
        self._stops.append(replace(stop, left_s=self.now.t_s))
        if taken_out:
            self._spares.put(self.now.t_s, taken_out)
        self.now = replace(self.now, speed=self._car.min_speed_mps, power=0.0)
        if self._period_s:
            yield from self._sample()

    def _swap(self, swap_s: float) -> Generator[Telemetry | Control, None, PowertrainState]:
        """The readings step halfway through. Returns the pack that came out."""
        pack = self._spares.take(self.now.t_s)
        yield from self._stand(swap_s / 2)
        taken_out = self.now.powertrain
        self.now = replace(self.now, powertrain=replace(pack, motor_c=taken_out.motor_c))
        yield from self._stand(swap_s / 2)
        return taken_out

    def _charge(
        self, target: float, longest_s: float
    ) -> Generator[Telemetry | Control, None, float]:
        """One step towards the stored energy `target`, or of waiting. Returns the time charging."""
        now, limit_kw = self.now, self._race_control.charger_kw
        busy_s = max(self._race_control.charger_free_s - now.t_s, 0.0)
        if pause_s := busy_s or self._charger.pause_s(now.t_s, now.powertrain.energy, target):
            yield from self._stand(min(max(pause_s, _TICK_S), longest_s))
            return 0.0
        step_s, power, after = charge(self._car, now.powertrain, limit_kw, target, longest_s)
        self.now = TrueState(now.t_s + step_s, now.distance, after, 0.0, -power)
        yield from self._send_due()
        return step_s

    def _stand(self, duration: float) -> Messages:
        until_s = self.now.t_s + duration
        while not self._over:
            now, t_s = self.now, max(self.now.t_s, min(self._next_s(), until_s))
            powertrain = rest(self._car, now.powertrain, t_s - now.t_s)
            self.now = TrueState(t_s, now.distance, powertrain)
            yield from self._send_due()
            if t_s >= until_s:
                break

    def _next_s(self) -> float:
        """The time of the next scheduled event: a sample, a control or the expiry of race time."""
        control_s = (self._controls[0].t_s or 0.0) if self._controls else math.inf
        end_s = self._race_control.end_s if self._expiry_distance is None else math.inf
        return max(self.now.t_s, min(self._sample_s, control_s, end_s))

    def _send_due(self) -> Messages:
        t_s = self.now.t_s + 1e-9
        if t_s >= self._sample_s:
            period_s = self._period_s or math.inf
            self._sample_s = (t_s // period_s + 1) * period_s
            yield from self._sample()
        while self._controls and (self._controls[0].t_s or 0.0) <= t_s:
            control = self._controls.popleft()
            self.obey(control)
            yield control
        if t_s < self._race_control.end_s:
            self._expiry_distance = None
        elif self._expiry_distance is None:
            self._expiry_distance = self.now.distance
            self._over |= self._race.event.finish == "distance"

    def _sample(self) -> Messages:
        """Sends a sample now, unless one already has this time stamp."""
        t_s = round(self.now.t_s, 3)
        if t_s > self._sampled_s:
            self._sampled_s = t_s
            yield self._injector.apply(self._logger.sample(self.now, self._laps, self._in_pit))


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
