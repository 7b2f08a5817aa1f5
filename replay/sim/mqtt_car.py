"""The simulated car on a real broker, in lockstep with the daemon that advises it."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace

from replay.sim.cautions import Period, flag_messages
from replay.sim.faults import Fault, draw_faults
from replay.sim.race import DriverKind, ReadState, SimulatedRace
from replay.sim.sensors import Sensors
from replay.sim.timekeeper import Timekeeper
from strategist.model.race import Race
from telemetry.messages.codec import Refusal, parse_control
from telemetry.messages.inbound import Control, FlagControl, Telemetry
from telemetry.messages.plan import Plan
from telemetry.mqtt.endpoint import Endpoint
from telemetry.mqtt.link import Link

CAUTIONS = (Period(400, 560, "fcy"), Period(1850, 2600, "sc"), Period(12_900, 13_800, "sc"))

_SAMPLES_PER_WALL_S = 12
_MAX_PERIOD_S = 5.0
_MAX_CATCH_UP_S = 0.5
_LAST_CAR_S = 300.0
"""How long live timing runs on after our finish, for the others to take the flag."""
_FAULT_START_S = 180.0
"""After a lap or so of good samples, and a few seconds into a demo at its usual speed."""


def demo_faults(names: Iterable[str]) -> list[Fault]:
    """The named faults, early in the race. Those of the charger meet the first stop."""
    faults = []
    for fault in draw_faults(names, duration_s=0.0, seed=0):
        start_s = 0.0 if fault.channel == "charger" else _FAULT_START_S
        faults.append(replace(fault, start_s=start_s, end_s=start_s + fault.end_s))
    return faults


def demo_race(
    race: Race, speed: float, faults: Sequence[Fault] = (), driver: DriverKind = "trace"
) -> SimulatedRace:
    """The car sends often enough for the screen to move, and at any speed once a second."""
    period_s = min(_MAX_PERIOD_S, max(speed / _SAMPLES_PER_WALL_S, min(speed, 1.0)))
    flags = flag_messages(CAUTIONS)
    named = [flag.model_copy(update={"id": f"demo-{i}"}) for i, flag in enumerate(flags)]
    return SimulatedRace(race, named, Sensors(period_s), faults=faults, driver=driver)


class MqttCar:
    """Publishes a simulated race, and obeys the control messages that others publish.

    `settled(n)` gives the daemon's plan once it has dealt with n messages. The race waits for
    that after each one, so the result does not depend on how fast the machine is. With a
    `timekeeper`, only the flags that live timing cannot tell apart are sent as controls.
    """

    def __init__(
        self,
        simulated: SimulatedRace,
        settled: Callable[[int], Awaitable[Plan | None]],
        on_plan: Callable[[Plan], None],
        read_state: ReadState = lambda: None,
        timekeeper: Timekeeper | None = None,
    ) -> None:
        self._simulated, self._settled, self._on_plan = simulated, settled, on_plan
        self._read_state, self._timekeeper = read_state, timekeeper
        self.message_count = 0
        """Telemetry and control messages so far, from anyone."""
        self._own: set[str | None] = set()
        self._obeyed: set[str] = set()
        self._received: list[Control] = []
        self._plan: Plan | None = None

    async def race(self, endpoint: Endpoint, speed: float) -> None:
        async with Link(endpoint, subscribe=["control"]) as link:
            await link.ready()
            listening = asyncio.create_task(self._listen(link))
            try:
                due_at, previous_s = time.monotonic(), 0.0
                for message in self._simulated:
                    t_s = self._simulated.now.t_s
                    due_at += (t_s - previous_s) / speed
                    due_at, previous_s = max(due_at, time.monotonic() - _MAX_CATCH_UP_S), t_s
                    await asyncio.sleep(due_at - time.monotonic())
                    await self._keep_time(t_s)
                    await self._send(link, message)
                await self._keep_time(previous_s + _LAST_CAR_S)
            finally:
                listening.cancel()

    async def _keep_time(self, t_s: float) -> None:
        if self._timekeeper and self._plan and await self._timekeeper.advance(t_s, self._plan):
            await self._await_plan()

    async def _send(self, link: Link, message: Telemetry | Control) -> None:
        if (
            self._timekeeper
            and isinstance(message, FlagControl)
            and self._timekeeper.shows(message.flag)
        ):
            return
        if not isinstance(message, Telemetry):
            self._own.add(message.id)
        self.message_count += 1
        await link.send("telemetry" if isinstance(message, Telemetry) else "control", message)
        await self._await_plan()

    async def _await_plan(self) -> None:
        plan = await self._settled(self.message_count)
        while self._received:
            self._simulated.obey(self._received.pop(0))
        if plan is not None and plan is not self._plan:
            self._plan = plan
            self._simulated.follow(plan)
            self._on_plan(plan)
        self._simulated.read_screen(self._read_state)

    async def _listen(self, link: Link) -> None:
        async for delivery in link:
            with contextlib.suppress(Refusal):
                control = parse_control(delivery.payload)
                if control.id not in self._own | self._obeyed:
                    self._received.append(control)
                if control.id in self._own:
                    continue
                if control.id is not None:
                    self._obeyed.add(control.id)
            self.message_count += 1
