import asyncio
import contextlib
import json

import pytest

from strategist.cli.broker_source import BrokerSource
from strategist.ui.source import TopicCleared
from telemetry.mqtt.connection import Connection
from telemetry.mqtt.link import Link
from tests.strategist.ui.scenes import ONLINE, green, plan, standings
from tests.strategist.ui.viewer import SMALL, viewing
from tests.support.brokers import PATIENCE_S, Mosquitto


@pytest.fixture
async def mid_race(tmp_path):
    """A broker that holds a race in progress, and a link on which to play the daemon."""
    with Mosquitto(tmp_path) as broker:
        async with Link(broker.endpoint(), subscribe=["control"]) as link:
            for message in green():
                await link.send(type(message).__name__.lower(), message, retain=True)
            yield broker, link


async def test_a_screen_opened_mid_race_shows_the_past_and_trusts_only_a_live_daemon(mid_race):
    broker, link = mid_race
    async with viewing(BrokerSource(broker.endpoint())) as viewer:
        await viewer.sees("Stopped at 12 %", "NO DAEMON", "STALE plan", call="BOX IN 8")
        await link.send("status", ONLINE)
        await viewer.sees("daemon online", call="BOX IN 8", without=["STALE"])
        await link.send("status", b'{"state": "offline"}')
        await viewer.sees("DAEMON OFFLINE", "STALE plan", call="BOX IN 8")


async def test_a_lost_broker_is_shown_and_nothing_is_sent_late(mid_race):
    broker, link = mid_race
    async with viewing(BrokerSource(broker.endpoint()), SMALL) as viewer:
        await viewer.sees(call="BOX IN 8")
        broker.stop()
        await viewer.sees("NO BROKER", "STALE plan", call="BOX IN 8")
        await viewer.enter("f", "red")
        await viewer.sees("ALARM: NOT SENT: red flag")
        broker.start()
        await viewer.sees("NO DAEMON")
        await link.send("status", ONLINE)
        await viewer.sees("daemon online")
        await viewer.enter("c", "250")
        (first,) = await link.receive()
        assert json.loads(first.payload)["limit_kw"] == 250


@pytest.mark.parametrize(
    ("payload", "shown"),
    [
        (b"", "The first plan is on its way"),
        (b"\xff{", "Cannot read the `plan` message"),
        (b'{"t_s": "soon"}', "t_s: Input should be a valid number"),
        (plan(schema_version=2), "it has schema 2; update pitwall"),
    ],
    ids=["cleared", "not JSON", "not a plan", "newer"],
)
async def test_a_plan_that_is_cleared_or_unreadable_replaces_the_old_one(mid_race, payload, shown):
    broker, link = mid_race
    async with viewing(BrokerSource(broker.endpoint())) as viewer:
        await viewer.sees(call="BOX IN 8")
        await link.send("status", ONLINE)
        await link.send("plan", payload, retain=True)
        await viewer.sees(shown, call="WAITING")


@contextlib.asynccontextmanager
async def updates_from(broker):
    source = BrokerSource(broker.endpoint())
    async with asyncio.timeout(PATIENCE_S), contextlib.aclosing(source.updates()) as updates:
        yield updates


async def test_the_standings_are_retained_and_can_be_cleared(mid_race):
    broker, link = mid_race
    await link.send("field", standings(), retain=True)
    async with updates_from(broker) as updates:
        assert standings() in [await anext(updates) for _ in range(4)]
        await link.send("field", b"", retain=True)
        assert await anext(updates) == TopicCleared("field")


async def test_a_login_that_is_refused_the_standings_gets_the_rest(mid_race, monkeypatch):
    """Mosquitto's ACL file grants every subscription, but other brokers refuse them."""
    subscribe = Connection.subscribe

    async def refusing(connection, wanted):
        granted = zip(wanted, await subscribe(connection, wanted), strict=True)
        return [0x80 if topic.endswith("/field") else qos for (topic, _), qos in granted]

    monkeypatch.setattr(Connection, "subscribe", refusing)
    broker, link = mid_race
    async with updates_from(broker) as updates:
        assert plan() in [await anext(updates) for _ in range(3)]
        await link.send("status", ONLINE)
        assert await anext(updates) == ONLINE
