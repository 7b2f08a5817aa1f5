"""A simulated race in closed loop: the car sends messages, and drives the plans it is given.

    for message in simulated:
        if plan := advisor.advise(message):
            simulated.follow(plan)

The car has its own parameters. All that it knows of the advisor's model is the plan.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from replay.sim.car import SimulatedTrajectory, charge, drive, rest
from replay.sim.driver import Driver
from replay.sim.grip import GripModel
from replay.sim.race_control import RaceControl
from replay.sim.sensors import Logger, Sensors, TrueState
from strategist.model.race import Race
from strategist.model.state import PowertrainState
from strategist.race.inputs import CarState
from telemetry.messages.inbound import Control, Telemetry
from telemetry.messages.plan import LapTarget, Plan

Messages = Iterator[Telemetry | Control]
Advise = Callable[[Telemetry | Control], Plan | None]

_STATIONS = 200
_DERATES_FOR_K = 3.0
_TICK_S = 1e-3
"""Time stamps are in milliseconds, and no two samples share one."""


@dataclass(frozen=True)
class Result:
    laps: int
    distance_laps: float
    """Laps covered, with the fraction, when time expired or the race ended before that."""
    finish_s: float
    stops: int
    stranded: bool = False
    breaches: tuple[tuple[int, str], ...] = ()
    """Each lap in which a hard limit was passed or a rule was broken, and which."""

    @property
    def violations(self) -> int:
        return len({lap for lap, _ in self.breaches})


def on_the_grid(race: Race) -> PowertrainState:
    grid = CarState.on_the_grid(race)
    energy = grid.soe_pct / 100 * race.car.battery.capacity
    return PowertrainState(energy, grid.motor_c, grid.battery_c)


class SimulatedRace:
    """One car's race. `controls` are sent, and obeyed, each at its `t_s`.

    `miss` is the standard deviation, from lap to lap, of how hard the driver pushes.
    """

    def __init__(
        self,
        race: Race,
        controls: Iterable[Control] = (),
        sensors: Sensors | None = None,
        seed: int = 0,
        miss: float = 0.01,
    ) -> None:
        sensors = sensors or Sensors()
        self._race, self._car, self._seed, self._miss = race, race.car, seed, miss
        self._controls = deque(sorted(controls, key=lambda control: control.t_s or 0.0))
        self._officials = RaceControl(race)
        self._logger = Logger(sensors, race.car.battery.capacity, race.track.length, seed)
        self._period_s, self._sample_s, self._sampled_s = sensors.period_s, 0.0, -math.inf
        self._plan: Plan | None = None
        self._target: LapTarget | None = None
        self._leave_pct, self._hold_s = 100.0, 0.0
        self._laps = self._stops = 0
        self._news = self._in_pit = self._derated = self._stranded = self._over = False
        self._at_expiry: float | None = None
        self._breaches: dict[tuple[int, str], None] = {}
        self.now = TrueState(0.0, race.pit.box_m, on_the_grid(race))

    def follow(self, plan: Plan) -> None:
        self._plan, self._news = plan, True
        if plan.lap_target and len(plan.lap_target.distance_m) > 1:
            self._target = plan.lap_target
        if stop := plan.current_stop:
            self._leave_pct = stop.soe_leave_pct
            waits = stop.release_s > plan.t_s + stop.charge_s + 1
            self._hold_s = stop.release_s if waits else 0.0
        elif plan.stints and plan.stints[0].soe_leave_pct and not self._in_pit:
            self._leave_pct = plan.stints[0].soe_leave_pct

    def obey(self, control: Control) -> None:
        """Applies a control message from elsewhere, at once."""
        self._officials.apply(control)
        self._news = True

    def result(self) -> Result:
        distance = self.now.distance if self._at_expiry is None else self._at_expiry
        return Result(
            self._laps,
            max(0.0, distance / self._race.track.length),
            self.now.t_s + self._officials.penalty_s,
            self._stops,
            self._stranded,
            tuple(self._breaches),
        )

    def __iter__(self) -> Messages:
        yield from self._stand(0.0)
        evenly = np.linspace(0, self._race.track.length, _STATIONS)
        road = GripModel(self._race, np.array(self._target.distance_m) if self._target else evenly)
        driver = Driver(road, self._miss, self._seed)
        standing, left_s, lap = True, 0.0, 0
        while not self._over:
            lap += 1
            standing = yield from self._lap(road, driver, lap, standing)
            if self.now.t_s - left_s > (self._race.rules.max_stint or math.inf):
                self._breach(lap, "stint too long")
            if standing and not self._over:
                yield from self._pit_stop()
                left_s = self.now.t_s
        if self._stops < self._race.rules.min_stops:
            self._breach(lap, "too few stops")
        yield from self._mark()

    def _lap(
        self, road: GripModel, driver: Driver, lap: int, standing: bool
    ) -> Generator[Telemetry | Control, None, bool]:
        """Drives from the box's place to the same place. Returns whether it ends in the box."""
        driver.begin_lap()
        origin = self._race.pit.box_m + (lap - 1) * self._race.track.length
        node, stopping = 0, False
        while node < len(road.step) and not self._over:
            while self._officials.speed_cap == 0 and not self._over:
                self._over = self._at_expiry is not None
                yield from self._stand(self._next_s() - self.now.t_s)
            if self._over:
                break
            if self._target:
                driver.brief(self._target, self.now.vitals)
            self._target, self._news = None, False
            speed, cap = max(self.now.speed, self._car.min_speed_mps), self._officials.speed_cap
            if node <= road.pit_entry:
                can_stop = speed**2 <= 1.02 * float(road.ceiling(standing, True)[node])
                stopping = (stopping or can_stop) and self._comes_in(lap)
            effort = driver.rest_of_lap(node, speed, standing, stopping, cap, self._derated)
            leg = drive(self._car, effort, self.now.t_s, self.now.vitals)
            marks = [road.line, *[road.pit_exit] * standing, *[road.pit_entry] * stopping]
            last = min([node + self._check_ahead(leg), *(n for n in marks if n > node)])
            node += yield from self._drive(leg, origin + road.distance[node : last + 1])
            self._check()
            yield from self._pass(road, node, stopping)
        return stopping

    def _comes_in(self, lap: int) -> bool:
        return self._officials.pit_open and self._plan is not None and self._plan.pit_lap == lap

    def _pass(self, road: GripModel, node: int, stopping: bool) -> Messages:
        """What happens at a node: the pit lane begins or ends, or the line is crossed."""
        entering = stopping and node == road.pit_entry
        self._in_pit = entering or (self._in_pit and node != road.pit_exit)
        crossing = node == road.line and self.now.distance > self._race.track.length / 2
        if crossing:
            self._laps += 1
            self._over |= self._officials.cross(self.now.t_s, self._laps)
        if stopping and node == len(road.step):
            self.now = replace(self.now, speed=0.0, power=0.0)
        if entering or crossing or self.now.speed == 0:
            yield from self._mark()

    def _check_ahead(self, leg: SimulatedTrajectory) -> int:
        """The first node of `leg` at which a limit needs attention, or its last."""
        motor, battery = self._car.motor, self._car.battery
        over = np.maximum(leg.motor_c - motor.limit_c, leg.battery_c - battery.limit_c)
        changes = over < -_DERATES_FOR_K if self._derated else over > 0
        low = leg.energy < (battery.floor if leg.energy[0] >= battery.floor else 0)
        found = np.flatnonzero((changes | low)[1:])
        return int(found[0]) + 1 if found.size else len(over) - 1

    def _check(self) -> None:
        lap = self._laps + 1
        state, motor, battery = self.now.vitals, self._car.motor, self._car.battery
        over = {
            "motor": state.motor_c - motor.limit_c,
            "battery": state.battery_c - battery.limit_c,
        }
        hottest = max(over, key=over.__getitem__)
        self._derated = over[hottest] > (-_DERATES_FOR_K if self._derated else 0)
        if self._derated:
            self._breach(lap, f"{hottest} too hot")
        if state.energy < battery.floor:
            self._breach(lap, "under the SoE floor")
        if state.energy < 0:
            self._stranded = self._over = True

    def _breach(self, lap: int, what: str) -> None:
        self._breaches[lap, what] = None

    def _drive(
        self, leg: SimulatedTrajectory, distance: np.ndarray
    ) -> Generator[Telemetry | Control, None, int]:
        """Follows `leg` to the last of `distance`, or to the first node after any news."""
        last = len(distance) - 1
        values = np.column_stack([leg.speed, leg.energy, leg.motor_c, leg.battery_c])
        columns = np.column_stack([distance, values[: last + 1]])
        while (t_s := self._next_s()) < leg.time[last] - _TICK_S and not self._over:
            k = max(0, int(leg.time.searchsorted(t_s, "right")) - 1)
            share = (t_s - leg.time[k]) / (leg.time[k + 1] - leg.time[k])
            place, speed, *state = (columns[k] + share * (columns[k + 1] - columns[k])).tolist()
            self.now = TrueState(t_s, place, PowertrainState(*state), speed, float(leg.power[k]))
            yield from self._due()
            if self._news:
                last = k + 1
        if not self._over:
            place, speed, *state = columns[last].tolist()
            t_s, power = float(leg.time[last]), float(leg.power[last - 1])
            self.now = TrueState(t_s, place, PowertrainState(*state), speed, power)
        return last

    def _pit_stop(self) -> Messages:
        """Penalties and handling come first; the car leaves when it is charged and released."""
        rules, officials = self._race.rules, self._officials
        penalty_s, officials.penalty_s = officials.penalty_s, 0.0
        earliest_s = self.now.t_s + penalty_s + rules.min_stop
        self._stops += 1
        yield from self._stand(penalty_s + rules.handling)
        while not self._over:
            now, longest_s = self.now, max(self._next_s() - self.now.t_s, _TICK_S)
            target = min(self._leave_pct, 100) / 100 * self._car.battery.capacity
            wait_s = max(earliest_s, self._hold_s) - now.t_s
            if now.vitals.energy < target and officials.may_charge:
                limit_kw = officials.charger_kw
                step_s, power, after = charge(self._car, now.vitals, limit_kw, target, longest_s)
                self.now = TrueState(now.t_s + step_s, now.distance, after, 0.0, -power)
                yield from self._due()
            elif officials.speed_cap == 0:
                self._over = self._at_expiry is not None
                yield from self._stand(longest_s)
            elif wait_s > _TICK_S:
                yield from self._stand(min(wait_s, longest_s))
            else:
                break
        self._hold_s = 0.0
        if not self._over:
            self.now = replace(self.now, speed=self._car.min_speed_mps, power=0.0)
            yield from self._mark()

    def _stand(self, duration: float) -> Messages:
        until_s = self.now.t_s + duration
        while not self._over:
            now, t_s = self.now, max(self.now.t_s, min(self._next_s(), until_s))
            vitals = rest(self._car, now.vitals, t_s - now.t_s)
            self.now = TrueState(t_s, now.distance, vitals)
            yield from self._due()
            if t_s >= until_s:
                break

    def _next_s(self) -> float:
        """When something next happens by the clock: a sample, a control or the end of time."""
        control_s = (self._controls[0].t_s or 0.0) if self._controls else math.inf
        end_s = self._officials.end_s if self._at_expiry is None else math.inf
        return max(self.now.t_s, min(self._sample_s, control_s, end_s))

    def _due(self) -> Messages:
        t_s = self.now.t_s + 1e-9
        if t_s >= self._sample_s:
            self._sample_s = (t_s // self._period_s + 1) * self._period_s
            yield from self._mark()
        while self._controls and (self._controls[0].t_s or 0.0) <= t_s:
            control = self._controls.popleft()
            self.obey(control)
            yield control
        if t_s < self._officials.end_s:
            self._at_expiry = None
        elif self._at_expiry is None:
            self._at_expiry = self.now.distance
            self._over |= self._race.event.finish == "distance"

    def _mark(self) -> Messages:
        """A sample now. The logger also sends one at the line and at each event of a stop."""
        t_s = round(self.now.t_s, 3)
        if t_s > self._sampled_s:
            self._sampled_s = t_s
            yield self._logger.sample(self.now, self._laps, self._in_pit)


def run_race(simulated: SimulatedRace, advise: Advise) -> Result:
    for message in simulated:
        if plan := advise(message):
            simulated.follow(plan)
    return simulated.result()
