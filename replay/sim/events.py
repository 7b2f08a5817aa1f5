"""The simulation's event loop: the true state, and the samples and controls that fall due."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from replay.sim.car import rest
from replay.sim.faults import Fault, FaultInjector
from replay.sim.race_control import RaceControl
from replay.sim.sensors import Logger, Sensors, TrueState
from replay.sim.spotter import Spotter
from strategist.model.race import Race
from telemetry.messages.inbound import Control, Telemetry

Messages = Iterator[Telemetry | Control]
TICK_S = 1e-3
"""Time stamps are in milliseconds, and no two samples share one."""


class EventLoop:
    """Whoever moves `now` on stops at `next_s`, and calls `send_due` there."""

    def __init__(
        self,
        race: Race,
        start: TrueState,
        controls: Iterable[Control],
        sensors: Sensors,
        faults: Sequence[Fault],
        seed: int,
        spotter: bool,
    ) -> None:
        self._race, self.now, self.race_control = race, start, RaceControl(race)
        self._controls = deque(sorted(controls, key=lambda control: control.t_s or 0.0))
        self._logger = Logger(sensors, race.car.battery.capacity, race.track.length, seed)
        self._injector = FaultInjector(faults, race.track.length)
        self.period_s, self._sample_s, self._sampled_s = sensors.period_s, 0.0, -math.inf
        self._spotter = Spotter(seed) if spotter else None
        self._pit_opens_s = math.inf
        """When the lane will open with no message, while that is still to come."""
        self.laps = 0
        self.in_pit = self.over = False
        self.inputs_changed = False
        """A plan or a control has come since the driver last looked."""
        self.expiry_distance: float | None = None
        """The distance covered when race time expired, once it has."""

    def obey(self, control: Control) -> None:
        """Applies a control message from elsewhere, at once."""
        if control.t_s is None:
            control = control.model_copy(update={"t_s": self.now.t_s})
        self.race_control.apply(control)
        self.inputs_changed = True
        opens_s = self.race_control.pit_opens_s
        self._pit_opens_s = opens_s if opens_s > self.now.t_s else math.inf
        if self._spotter:
            self._spotter.watch(self.race_control.queue, self.now.t_s)

    def stand(self, duration: float) -> Messages:
        until_s = self.now.t_s + duration
        while not self.over:
            now, t_s = self.now, max(self.now.t_s, min(self.next_s(), until_s))
            powertrain = rest(self._race.car, now.powertrain, t_s - now.t_s)
            self.now = TrueState(t_s, now.distance, powertrain)
            yield from self.send_due()
            if t_s >= until_s:
                break

    def next_s(self) -> float:
        """The time of the next sample, control, opening of the pit lane or expiry of race time."""
        control_s = (self._controls[0].t_s or 0.0) if self._controls else math.inf
        end_s = self.race_control.end_s if self.expiry_distance is None else math.inf
        spotted_s = self._spotter.due_s if self._spotter else math.inf
        due_s = min(self._sample_s, control_s, spotted_s, self._pit_opens_s, end_s)
        return max(self.now.t_s, due_s)

    def send_due(self) -> Messages:
        t_s = self.now.t_s + 1e-9
        if t_s >= self._sample_s:
            period_s = self.period_s or math.inf
            self._sample_s = (t_s // period_s + 1) * period_s
            yield from self.sample()
        while self._controls and (self._controls[0].t_s or 0.0) <= t_s:
            control = self._controls.popleft()
            self.obey(control)
            yield control
        if self._spotter and t_s >= self._spotter.due_s:
            yield self._spotter.report()
        if t_s >= self._pit_opens_s:
            self._pit_opens_s, self.inputs_changed = math.inf, True
        if t_s < self.race_control.end_s:
            self.expiry_distance = None
        elif self.expiry_distance is None:
            self.expiry_distance = self.now.distance
            self.over |= self._race.event.finish == "distance"

    def sample(self) -> Messages:
        """Sends a sample now, unless one already has this time stamp."""
        t_s = round(self.now.t_s, 3)
        if t_s > self._sampled_s:
            self._sampled_s = t_s
            yield self._injector.apply(self._logger.sample(self.now, self.laps, self.in_pit))
