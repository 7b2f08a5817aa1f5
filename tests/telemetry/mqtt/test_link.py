import asyncio
import socket

import psutil
import pytest

from telemetry.errors import ReadError
from telemetry.mqtt import connection
from telemetry.mqtt.connection import ClientSession
from telemetry.mqtt.embedded_broker import embedded_broker, free_port
from telemetry.mqtt.endpoint import Endpoint
from telemetry.mqtt.link import Link, LinkError
from tests.support.brokers import PATIENCE_S, until


async def read(link, count):
    deliveries = []
    async with asyncio.timeout(PATIENCE_S):
        while len(deliveries) < count:
            deliveries += await link.receive()
    return deliveries


async def test_the_embedded_broker_carries_each_cars_messages_to_that_cars_readers():
    async with embedded_broker(car="7") as endpoint, Link(endpoint, ["plan"]) as other_reader:
        await other_reader.send("plan", b"kept", retain=True)
        async with Link(endpoint, ["control"]) as link:
            await link.send("control", b"flag")
            (delivery,) = await read(link, 1)
    assert (delivery.topic, delivery.name, delivery.payload) == (
        "pitwall/7/control",
        "control",
        b"flag",
    )


async def test_a_port_in_use_is_refused_with_a_remedy():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(ReadError, match="--broker"),
    ):
        async with embedded_broker(taken.getsockname()[1]):
            pass


async def test_a_link_may_start_before_the_broker_and_outlives_its_restart(mosquitto):
    mosquitto.stop()
    async with Link(mosquitto.endpoint(), ["control"]) as link:
        await until(lambda: link.problem)
        with pytest.raises(LinkError, match="broker is running"):
            await link.publish("control", b"lost")
        for payload in (b"first", b"second"):
            sending = asyncio.create_task(link.send("control", payload))
            mosquitto.start()
            await sending
            assert [delivery.payload for delivery in await read(link, 1)] == [payload]
            mosquitto.stop()
            await until(lambda: not link.connected)


async def test_a_refusal_as_windows_words_it_has_the_remedy_too(monkeypatch):
    def refuse(*args, **options):
        raise ConnectionRefusedError("[WinError 10061] No connection could be made")

    monkeypatch.setattr(socket, "create_connection", refuse)
    async with Link(Endpoint(port=free_port())) as link:
        assert "broker is running" in await until(lambda: link.problem)


async def test_a_frozen_broker_is_not_taken_for_a_live_one(mosquitto, monkeypatch):
    monkeypatch.setattr(connection, "_KEEPALIVE_S", 1)
    async with Link(mosquitto.endpoint()) as link:
        await link.ready(PATIENCE_S)
        psutil.Process(mosquitto.process.pid).suspend()
        try:
            await until(lambda: not link.connected)
            await asyncio.sleep(0.5)
            assert not link.connected
        finally:
            psutil.Process(mosquitto.process.pid).resume()
        await link.ready(PATIENCE_S)


async def test_what_was_delivered_but_not_acknowledged_is_delivered_again(mosquitto):
    """Fails if aiomqtt or paho change the private parts that hold the acknowledgement back."""
    payloads = [b"%d" % i for i in range(100)]
    async with Link(mosquitto.endpoint(), ["control"], session=ClientSession("reader")) as link:
        for payload in payloads:
            await link.send("control", payload)
        first = await read(link, 100)
        for delivery in first[:10]:
            delivery.acknowledge()
    async with Link(mosquitto.endpoint(), ["control"], session=ClientSession("reader")) as link:
        second = await read(link, 90)
    assert [delivery.payload for delivery in second] == payloads[10:]
    assert [d.packet_id for d in second] == [d.packet_id for d in first[10:]]
    assert all(delivery.redelivered for delivery in second)
