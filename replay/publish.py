"""Paces a replay, and publishes it to a broker as car, race control and timing would."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Iterator
from time import monotonic, sleep

from replay.run import Played, Replay
from telemetry.messages.inbound import RaceEndControl, Telemetry
from telemetry.messages.plan import Plan
from telemetry.messages.timing import Inbound, TimingMessage, topic_of
from telemetry.mqtt.endpoint import Endpoint
from telemetry.mqtt.link import Link

_CONNECT_S = 5.0
_LATE_START_S = 300.0


class Pace:
    """Says how long to wait for race time to pass `speed` times as fast as the wall clock."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._origin_s: float | None = None
        self._t_s = 0.0

    def wait_s(self, t_s: float) -> float:
        now = monotonic()
        # A log may begin hours into the race, and the clock stands at 0 until it does.
        if self._origin_s is None or (not self._t_s and t_s > _LATE_START_S):
            self._origin_s = now - t_s / self._speed
        self._t_s = t_s
        return max(self._origin_s + t_s / self._speed - now, 0.0)


def paced(replay: Replay, speed: float) -> Iterator[Played]:
    pace = Pace(speed)
    for played in replay:
        if wait_s := pace.wait_s(replay.advisor.t_s):
            sleep(wait_s)
        yield played


async def published(replay: Replay, speed: float, endpoint: Endpoint) -> AsyncIterator[Played]:
    """Yields each message once the broker has it. Plans are yielded too, but not published."""
    pace, playing = Pace(speed), iter(replay)
    async with Link(endpoint) as link:
        await link.ready(_CONNECT_S)
        if replay.recording.source in ("timing", "simulated"):
            await _send(link, RaceEndControl(end_s=replay.recording.race.event.duration))
        # A solve must not hold up the loop that keeps the link alive.
        while (played := await asyncio.to_thread(next, playing, None)) is not None:
            await asyncio.sleep(pace.wait_s(replay.advisor.t_s))
            if not isinstance(played, Plan):
                await _send(link, played)
            yield played


async def _send(link: Link, message: Inbound) -> None:
    if isinstance(message, Telemetry | TimingMessage):
        await link.send(topic_of(message), message)
    else:
        # With an id, a control that is sent again after a broken link is applied only once.
        control_id = message.id or uuid.uuid4().hex
        await link.send("control", message.model_copy(update={"id": control_id}))
