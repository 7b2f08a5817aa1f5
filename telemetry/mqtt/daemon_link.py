"""The daemon's link: a persistent session, a last will, retained topics, and one daemon a car."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from pydantic import BaseModel, ValidationError

from telemetry.errors import ReadError
from telemetry.messages.codec import encode
from telemetry.messages.status import Status
from telemetry.mqtt.connection import ClientSession, Connection, Delivery
from telemetry.mqtt.endpoint import Endpoint
from telemetry.mqtt.link import Link, LinkError

OFFLINE = b'{"state":"offline"}'
RACE_TOPICS = ("plan", "state", "history", "field")

# A daemon that is alive renews its status every second.
_HEARTBEAT_WAIT_S = 3.0


class DaemonLink(Link):
    """`on_session` is told, before each connection delivers, whether the broker kept the queue.

    With `discard_queue`, whatever the broker has kept for this car's last daemon is dropped
    first: it is the end of another race.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        feed_topics: Iterable[str],
        instance: str,
        discard_queue: bool,
        on_session: Callable[[bool], None],
    ) -> None:
        identifier = f"daemon:{endpoint.prefix}:{endpoint.car}"
        self._identity = ClientSession(identifier, OFFLINE, on_connect=on_session)
        read, written = ["control", "whatif/request"], ["status", *RACE_TOPICS]
        super().__init__(endpoint, read, feed_topics, self._identity, written, optional=["timing"])
        self.is_heard = asyncio.Event()
        """Set once the broker has delivered a `status`, and not only acknowledged it."""
        self._instance = instance
        self._discard_queue = discard_queue
        self._has_served = False
        self._retained: dict[str, bytes] = {}
        self._unsent: dict[str, None] = {}
        self._replies: deque[bytes] = deque(maxlen=32)
        self._wake = asyncio.Event()

    def retain(self, name: str, message: BaseModel | bytes) -> None:
        """Has the broker retain the newest `message`, now or when it is next reached."""
        payload = message if isinstance(message, bytes) else encode(message)
        if payload != self._retained.get(name) or name == "status":
            self._retained[name] = payload
            self._unsent[name] = None
            self._wake.set()

    def clear_race(self) -> None:
        for name in RACE_TOPICS:
            if name in self._retained:
                self.retain(name, b"")

    def reply(self, message: BaseModel) -> None:
        self._replies.append(encode(message))
        self._wake.set()

    async def sign_off(self) -> None:
        """Sends what is waiting, and `offline`: a broker sends no will after a clean goodbye."""
        self.retain("status", OFFLINE)
        with contextlib.suppress(LinkError, TimeoutError):
            async with asyncio.timeout(2):
                await self._send_waiting()

    async def _before_connecting(self) -> None:
        """Checks for another daemon first, since connecting with its session would cut it off."""
        seen: asyncio.Queue[Delivery] = asyncio.Queue()

        def note(delivery: Delivery) -> None:
            delivery.acknowledge()
            seen.put_nowait(delivery)

        async with Connection(self.endpoint, note) as probe:
            await probe.subscribe([(self.endpoint.topic(n), 0) for n in ("status", *RACE_TOPICS)])
            # The retained messages are in once the broker has answered a second request.
            await probe.unsubscribe([self.endpoint.topic(name) for name in RACE_TOPICS])
            found = [seen.get_nowait() for _ in range(seen.qsize())]
            if any(map(self._other_daemon, found)):
                await self._give_way_if_alive(seen)
        for delivery in found:
            if delivery.name in RACE_TOPICS:
                self._retained.setdefault(delivery.name, b"")
        if self._discard_queue:
            async with Connection(self.endpoint, note, replace(self._identity, clean=True)):
                self._discard_queue = False

    async def _give_way_if_alive(self, seen: asyncio.Queue[Delivery]) -> None:
        try:
            async with asyncio.timeout(_HEARTBEAT_WAIT_S):
                while (
                    not (other := self._other_daemon(heard := await seen.get())) or heard.retained
                ):
                    pass
        except TimeoutError:
            return
        text = f"another daemon ({other}) is serving car {self.endpoint.car} on {self.endpoint.url}"
        if self._has_served:
            raise LinkError(text)
        raise ReadError(f"{text}; stop it first, or set race.car_number")

    def _other_daemon(self, delivery: Delivery) -> str | None:
        if delivery.name == "status":
            with contextlib.suppress(ValidationError):
                status = Status.model_validate_json(delivery.payload)
                if status.state == "online" and status.instance != self._instance:
                    return ascii(status.instance)[:80]
        return None

    async def _use(self, connection: Connection) -> None:
        self._has_served = True
        if self.endpoint.topic("status") not in self.echoes.topics:
            self.is_heard.set()  # This login may not subscribe to it, so nothing can be checked.
        self._publish_again(self._retained)
        sender = asyncio.create_task(self._send_for_ever())
        try:
            await super()._use(connection)
        finally:
            sender.cancel()

    def _take(self, delivery: Delivery) -> None:
        if delivery.name == "status" and not delivery.retained:
            self.is_heard.set()
            denied = self.echoes.overdue()
            self._publish_again(n for n in self._retained if self.endpoint.topic(n) in denied)
        super()._take(delivery)

    def _publish_again(self, names: Iterable[str]) -> None:
        """A broker that restarted, or whose ACL denied them, lacks the retained topics."""
        self._unsent |= dict.fromkeys(names)
        self._wake.set()

    async def _send_for_ever(self) -> None:
        while True:
            await self._wake.wait()
            self._wake.clear()
            with contextlib.suppress(LinkError):
                await self._send_waiting()

    async def _send_waiting(self) -> None:
        while self._unsent or self._replies:
            if not self._unsent:
                await self.publish("whatif/reply", self._replies.popleft())
                continue
            name = "plan" if "plan" in self._unsent else next(iter(self._unsent))
            del self._unsent[name]
            try:
                await self.publish(name, self._retained[name], retain=True)
            except LinkError:
                self._unsent[name] = None
                raise
