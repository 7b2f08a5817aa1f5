"""Who gets in, and what each may write, under the shipped Mosquitto config and ACL."""

import asyncio
from dataclasses import replace

import pytest

from telemetry.mqtt.link import Link
from tests.support.brokers import PATIENCE_S, until
from tests.support.race_broker import RaceBroker

TOPICS = ["telemetry", "control", "whatif/request", "whatif/reply", "plan", "state", "history"]


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with RaceBroker(tmp_path_factory.mktemp("broker")) as broker:
        yield broker


async def why_not(endpoint):
    async with Link(endpoint) as link:
        await until(lambda: link.problem or link.connected)
        assert not link.connected
        return link.problem


async def test_a_client_with_no_password_cannot_connect(broker):
    assert "PITWALL_MQTT_PASSWORD" in await why_not(broker.login(None))


async def test_a_wrong_password_is_refused_and_not_repeated(broker):
    problem = await why_not(replace(broker.login("viewer"), password="gue55"))
    assert "Not authorized" in problem
    assert "gue55" not in problem


async def test_a_certificate_that_the_ca_did_not_sign_is_refused(broker):
    assert "CERTIFICATE_VERIFY_FAILED" in await why_not(broker.login("viewer", ca="other-ca"))


async def test_a_certificate_for_another_host_is_refused(broker):
    assert "host name" in await why_not(broker.login("viewer", host="localhost"))


async def test_a_client_without_tls_is_told_that_the_port_may_expect_it(broker):
    assert "TLS" in await why_not(broker.login("viewer", ca=None))


@pytest.mark.parametrize(
    ("user", "allowed"),
    [
        ("viewer", []),
        ("car", ["telemetry"]),
        ("engineer", ["control", "whatif/request"]),
        ("daemon", ["whatif/reply", "plan", "state", "history", "status", "field"]),
        ("timing", ["timing"]),
    ],
)
async def test_each_user_writes_only_its_own_topics(broker, user, allowed):
    topics = [*TOPICS, "status", "field", "timing"]
    async with asyncio.timeout(PATIENCE_S), Link(broker.login("viewer"), topics) as viewer:
        await viewer.ready()
        async with Link(broker.login(user)) as writer, Link(broker.login("car")) as car:
            for name in topics:
                await writer.send(name, b"tried")
            await car.send("telemetry", b"last")
        heard = []
        async for delivery in viewer:
            if delivery.payload == b"last":
                break
            heard.append(delivery.name)
    assert heard == allowed
