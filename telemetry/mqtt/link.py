"""A link to the broker that reconnects for ever."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Coroutine, Iterable
from typing import Any, Self, TypeVar

import aiomqtt
from pydantic import BaseModel

from telemetry.messages.codec import encode
from telemetry.mqtt.connection import ClientSession, Connection, Delivery
from telemetry.mqtt.echo import EchoCheck, denial
from telemetry.mqtt.endpoint import PASSWORD_VARIABLE, USERNAME_VARIABLE, Endpoint

T = TypeVar("T")

log = logging.getLogger("pitwall")
log.addHandler(logging.NullHandler())

_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0
_REMEDIES = {
    "Not authorized": f"check {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}, or --credentials",
    "Bad user name": f"check {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}, or --credentials",
    "mismatch": "use the host name that is in the broker's certificate",
    "CERTIFICATE_VERIFY_FAILED": "give the CA that signed the broker's certificate as --ca-file",
    "Connection refused": "check the address, and that the broker is running",
    "WinError 10061": "check the address, and that the broker is running",
}


class LinkError(ConnectionError):
    """The broker cannot be reached just now. The text says why."""


def run(work: Coroutine[Any, Any, T]) -> T:
    """`asyncio.run` on a selector loop, which aiomqtt needs and Windows does not give unasked."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(work)


class Link:
    """Publishes and receives one car's topics at QoS 1. Entering it does not wait for the broker.

    `subscribe` names topics under the car's prefix, and `topics` gives others in full. `confirm`
    names topics that this link publishes, and whose delivery `echoes` is to check. The link
    works on if the broker refuses it the `optional` topics.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        subscribe: Iterable[str] = (),
        topics: Iterable[str] = (),
        session: ClientSession | None = None,
        confirm: Iterable[str] = (),
        optional: Iterable[str] = (),
    ) -> None:
        self.endpoint = endpoint
        self.problem: str | None = None
        """Why the link is down; None while it is up, and before the first attempt has ended."""
        self._required = [*map(endpoint.topic, subscribe), *topics]
        self._topics = dict.fromkeys([*self._required, *map(endpoint.topic, optional)])
        self._confirm = [*map(endpoint.topic, confirm)]
        self.echoes = EchoCheck()
        self._session = session
        self._inbox: asyncio.Queue[Delivery] = asyncio.Queue()
        self._connection: Connection | None = None
        self._up = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self.stay_connected())
        return self

    async def __aexit__(self, *failure: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def __aiter__(self) -> AsyncIterator[Delivery]:
        """Each message on a subscribed topic, acknowledged as it is read."""
        while True:
            for delivery in await self.receive():
                delivery.acknowledge()
                yield delivery

    @property
    def connected(self) -> bool:
        return self._up.is_set()

    async def ready(self, timeout_s: float | None = None) -> None:
        """Waits until the link is connected and subscribed."""
        try:
            async with asyncio.timeout(timeout_s):
                await self._up.wait()
        except TimeoutError:
            raise self._down() from None

    async def receive(self) -> list[Delivery]:
        """Waits for a message and returns all that have come. The caller acknowledges them."""
        batch = [await self._inbox.get()]
        batch.extend(self._inbox.get_nowait() for _ in range(self._inbox.qsize()))
        return batch

    async def publish(self, name: str, message: BaseModel | bytes, retain: bool = False) -> None:
        """Returns when the broker has the message."""
        if self._connection is None:
            raise self._down()
        payload = message if isinstance(message, bytes) else encode(message)
        try:
            with self.echoes.expecting(topic := self.endpoint.topic(name)):
                await self._connection.publish(topic, payload, 1, retain)
        except aiomqtt.MqttError as error:
            raise LinkError(self._explain(error)) from error

    async def send(self, name: str, message: BaseModel | bytes, retain: bool = False) -> None:
        """Publishes, however long it takes. After a broken link the message may arrive twice."""
        while True:
            await self.ready()
            with contextlib.suppress(LinkError):
                return await self.publish(name, message, retain)
            await asyncio.sleep(_FIRST_PAUSE_S)

    async def stay_connected(self) -> None:
        """Connects, and connects again after each failure, until it is cancelled."""
        pause_s = _FIRST_PAUSE_S
        while True:
            try:
                await self._before_connecting()
                async with Connection(self.endpoint, self._take, self._session) as connection:
                    await self._subscribe(connection)
                    pause_s = _FIRST_PAUSE_S
                    await self._use(connection)
            except (aiomqtt.MqttError, OSError) as error:
                problem = str(error) if isinstance(error, LinkError) else self._explain(error)
                if problem != self.problem:
                    log.warning("%s; trying again", problem)
                self.problem = problem
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _before_connecting(self) -> None:
        """A subclass may put this attempt off by raising LinkError."""

    async def _subscribe(self, connection: Connection) -> None:
        # At QoS 0 an echo does not queue behind a backlog of unacknowledged telemetry.
        wanted = dict.fromkeys(self._confirm, 0) | dict.fromkeys(self._topics, 1)
        granted = await connection.subscribe(list(wanted.items())) if wanted else ()
        readable = {topic for topic, qos in zip(wanted, granted, strict=True) if qos in (0, 1)}
        if refused := [topic for topic in self._required if topic not in readable]:
            raise LinkError(denial(refused))
        self.echoes.reset(readable.intersection(self._confirm))

    async def _use(self, connection: Connection) -> None:
        log.info("connected to %s", self.endpoint.url)
        self._connection, self.problem = connection, None
        self._up.set()
        try:
            await connection.lost()
        finally:
            self._connection = None
            self.echoes.reset()
            self._up.clear()
        raise LinkError(f"lost the connection to {self.endpoint.url}")

    def _take(self, delivery: Delivery) -> None:
        if not delivery.retained:
            self.echoes.hear(delivery.topic)
        # amqtt hands a new client retained messages that match other clients' filters, and a
        # kept session may still be subscribed to the topics of an earlier race file.
        if delivery.topic in self._topics:
            self._inbox.put_nowait(delivery)
        else:
            delivery.acknowledge()

    def _down(self) -> LinkError:
        return LinkError(self.problem or f"not yet connected to {self.endpoint.url}")

    def _explain(self, error: Exception) -> str:
        remedy = next(
            (f"; {text}" for symptom, text in _REMEDIES.items() if symptom in str(error)), ""
        )
        return f"no connection to {self.endpoint.url}: {error}{remedy}"
