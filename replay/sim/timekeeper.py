"""Serves a simulated field as RMonitor, in lockstep with the daemon that follows it."""

import asyncio
import time
from collections.abc import Callable

from replay.sim.field import SimulatedField
from replay.sim.race import SimulatedRace
from strategist.model.race import Flag, Race
from telemetry.messages.plan import Plan
from telemetry.messages.timing import ClockTiming, LiveTiming
from telemetry.timing.rmonitor.server import FeedServer

# Loopback takes far less. What is not heard by then was lost in a reconnection.
_PATIENCE_S = 1.0


class Timekeeper:
    """`heard_s` gives the official clock as the daemon has it."""

    def __init__(
        self, race: Race, ours: SimulatedRace, server: FeedServer, heard_s: Callable[[], float]
    ) -> None:
        self._race, self._ours, self._server, self._heard_s = race, ours, server, heard_s
        self._field: SimulatedField | None = None

    def shows(self, flag: Flag) -> bool:
        """Whether the advisor gets that flag from the feed, which has one yellow."""
        timing = self._race.timing
        return timing.advise and flag in ("green", "red", timing.yellow)

    async def advance(self, t_s: float, plan: Plan) -> bool:
        """Sends what is due by `t_s`, and returns whether that was anything."""
        messages: list[LiveTiming] = []
        if self._field is None:
            self._field = SimulatedField(self._race, self._ours, plan)
            messages += self._field.entries()
        messages += self._field.advance(t_s)
        await self._server.joined()
        for message in messages:
            await self._server.send(message)
        sent_s = max((m.t_s for m in messages if isinstance(m, ClockTiming)), default=0.0)
        until = time.monotonic() + _PATIENCE_S
        while self._heard_s() < sent_s and time.monotonic() < until:  # noqa: ASYNC110
            await asyncio.sleep(0)
        return bool(messages)
