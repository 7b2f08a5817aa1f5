"""One MQTT connection. Every use of aiomqtt's and paho's private parts is in this file.

aiomqtt acknowledges a QoS 1 message before the application has seen it, so a crash loses what
was still in its queue. Here a message is acknowledged only when its reader says so.
"""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import aiomqtt
from paho.mqtt.client import MQTTMessage

from telemetry.mqtt.endpoint import Endpoint

T = TypeVar("T")

_KEEPALIVE_S = 10
_REPLY_TIMEOUT_S = 10.0
_DISCONNECT_TIMEOUT_S = 1.0
_MAX_BATCH = 100
# Failures are raised, and a line on the terminal would tear the screen.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)


@dataclass(frozen=True, slots=True)
class Delivery:
    """A message as the broker handed it over."""

    topic: str
    name: str
    """The topic without the car's prefix, such as `plan`; any other topic in full."""
    payload: bytes
    retained: bool = False
    """It comes from the broker's store, and may be of any age."""
    packet_id: int = 0
    """The broker's number for it, which a redelivery keeps; 0 at QoS 0."""
    redelivered: bool = False
    acknowledge: Callable[[], None] = lambda: None


@dataclass(frozen=True)
class ClientSession:
    """A fixed identity, for which the broker queues messages while its owner is away."""

    identifier: str
    will: bytes | None = None
    """What the broker leaves retained on `status` when the owner vanishes."""
    clean: bool = False
    """Discard the queue, and keep none."""
    on_connect: Callable[[bool], None] = lambda resumed: None
    """Called, before the first delivery, with whether the broker still knew the session."""


class Connection(aiomqtt.Client):
    """Never reused: a reused aiomqtt client reports success against a frozen broker."""

    def __init__(
        self,
        endpoint: Endpoint,
        deliver: Callable[[Delivery], None],
        session: ClientSession | None = None,
    ) -> None:
        will = session and session.will
        super().__init__(
            endpoint.host,
            endpoint.port,
            username=endpoint.username,
            password=endpoint.password,
            tls_context=endpoint.tls,
            identifier=session.identifier if session else None,
            clean_session=session.clean if session else True,
            will=aiomqtt.Will(endpoint.topic("status"), will, 1, True) if will else None,
            keepalive=_KEEPALIVE_S,
            logger=_SILENT,
            # Nagle's algorithm would hold a plan back until the broker's delayed TCP ACK.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._client.manual_ack_set(True)
        self._read_one, self._client.loop_read = self._client.loop_read, self._read_many  # type: ignore[method-assign, assignment]
        self._messages = 0
        self._root = endpoint.topic("")
        self._deliver = deliver
        self._session = session

    async def __aenter__(self) -> Self:
        # The socket is opened in a thread, which cancelling does not stop.
        opening = asyncio.ensure_future(super().__aenter__())
        try:
            return await asyncio.shield(opening)
        except BaseException:
            opening.add_done_callback(self._close)
            raise

    async def __aexit__(self, *failure: object) -> None:
        try:
            if not self._disconnected.done():
                self._client.disconnect()
                await asyncio.wait([self._disconnected], timeout=_DISCONNECT_TIMEOUT_S)
        finally:
            self._close(self._disconnected)

    async def lost(self) -> None:
        """Returns when the connection has broken."""
        await asyncio.wait([self._disconnected])

    def _close(self, outcome: "asyncio.Future[Any]") -> None:
        if outcome.done() and not outcome.cancelled():
            outcome.exception()  # Read, so that asyncio does not log it as forgotten.
        with contextlib.suppress(OSError):
            self._client._sock_close()
        self._disconnected.cancel()

    async def _wait_for(self, fut: Awaitable[T], timeout: float | None) -> T:  # noqa: ASYNC109
        """Unlike aiomqtt's, this ends with the connection and never swallows a cancellation."""
        answer = asyncio.ensure_future(fut)
        either: list[asyncio.Future[Any]] = [answer, self._disconnected]
        try:
            await asyncio.wait(
                either, timeout=_REPLY_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED
            )
            if not answer.done():
                raise aiomqtt.MqttError("the broker does not answer")
            return answer.result()
        finally:
            answer.cancel()

    def _read_many(self) -> None:
        """paho reads one packet for each turn of the loop; a backlog is cheaper in batches."""
        for _ in range(_MAX_BATCH):
            before = self._messages
            self._read_one()
            if self._messages == before:
                return

    def _on_connect(self, client: Any, userdata: Any, flags: Any, code: Any, _: Any = None) -> None:
        if self._session and not code.is_failure:
            self._session.on_connect(flags.session_present)
        super()._on_connect(client, userdata, flags, code)

    def _on_disconnect(self, *event: Any) -> None:
        if not self._connected.done():
            hint = "it hung up at once; check whether this port expects TLS"
            self._connected.set_exception(aiomqtt.MqttError(hint))
        else:
            super()._on_disconnect(*event)

    def _on_message(self, client: Any, userdata: Any, message: MQTTMessage) -> None:
        def acknowledge() -> None:
            if not self._disconnected.done():
                client.ack(message.mid, message.qos)

        self._messages += 1
        topic = message.topic
        name = topic.removeprefix(self._root)
        flags = bool(message.retain), message.mid, bool(message.dup)
        self._deliver(Delivery(topic, name, bytes(message.payload), *flags, acknowledge))

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            try:
                client.loop_write()
            except OSError:
                self._close(self._disconnected)

        def watch() -> None:
            # aiomqtt's own would register a descriptor that has been closed in the meantime.
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)
