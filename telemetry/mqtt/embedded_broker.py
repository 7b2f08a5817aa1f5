"""The embedded broker, for demos and practice. It keeps nothing: races use Mosquitto."""

import contextlib
import logging
import socket
from collections.abc import AsyncIterator

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from telemetry.address import LOOPBACK
from telemetry.errors import ReadError
from telemetry.mqtt.endpoint import Endpoint


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


@contextlib.asynccontextmanager
async def embedded_broker(
    port: int = 0, car: str = "1", prefix: str = "pitwall"
) -> AsyncIterator[Endpoint]:
    """Runs amqtt in this event loop, on loopback alone. Port 0 takes a free one."""
    for chatty in ("amqtt", "transitions"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)
    port = port or free_port()
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}
    broker = Broker({"listeners": {"default": listener}, "plugins": anonymous})
    try:
        await broker.start()
    except BrokerError as error:
        raise ReadError(
            f"the embedded broker cannot listen on {LOOPBACK}:{port}, which is in use; "
            f"to use a broker that is running there, give --broker mqtt://{LOOPBACK}:{port}"
        ) from error
    try:
        yield Endpoint(LOOPBACK, port, car, prefix)
    finally:
        await broker.shutdown()
