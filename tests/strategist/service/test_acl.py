"""Mosquitto acknowledges what its ACL denies. Under the shipped config, each client notices."""

import asyncio
import signal
import sys
from dataclasses import replace

import pytest

from strategist.cli.broker_source import BrokerSource
from telemetry.mqtt import echo
from tests.strategist.ui.scenes import ONLINE, green
from tests.strategist.ui.viewer import viewing
from tests.support.brokers import until, wait_for
from tests.support.daemons import PitWall, Serve
from tests.support.feeds import sample, samples
from tests.support.race_broker import RaceBroker

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="SIGHUP reloads the ACL")


@pytest.fixture
def broker(tmp_path, library):
    with RaceBroker(tmp_path) as broker:
        yield broker


def serve(broker, user, *options):
    access = ["--ca-file", broker.directory / "ca.crt", "--credentials", broker.directory / user]
    return Serve(broker.url, broker.directory / "race.jsonl", "--solver", "dp", *access, *options)


def edit_acl(broker, old, new):
    acl = broker.directory / "mosquitto.acl"
    assert old in acl.read_text()
    acl.write_text(acl.read_text().replace(old, new))
    log = next(broker.directory.glob("mosquitto-*.log"))
    reloads = log.read_text().count("Reloading")
    broker.process.send_signal(signal.SIGHUP)
    wait_for(lambda: log.read_text().count("Reloading") > reloads)


def alarm_codes(wall):
    return [alarm["code"] for alarm in wall.newest["status"].get("alarms", [])]


@pytest.mark.parametrize(
    ("user", "prefix"),
    [("car", "pitwall"), pytest.param("daemon", "team", marks=pytest.mark.validate)],
)
def test_serve_with_the_wrong_login_or_prefix_names_the_acl_and_is_not_ready(broker, user, prefix):
    with serve(broker, user, "--prefix", prefix) as daemon:
        daemon.wait_to_say(f"the broker's ACL denies this login {prefix}/1/status")
        assert daemon.process.poll() is None
    assert "ready" not in daemon.log


@pytest.mark.validate
def test_a_denied_daemon_keeps_the_race_and_is_heard_once_the_acl_is_mended(broker):
    with (
        serve(broker, "viewer") as daemon,
        PitWall(broker.login("engineer")) as wall,
        PitWall(broker.login("car")) as car,
    ):
        daemon.wait_to_say("connected")
        car.send([sample(500)])
        daemon.wait_to_say("pitwall/1/plan")
        assert not wall.newest
        edit_acl(broker, "user viewer\ntopic read", "user viewer\ntopic readwrite")
        wall.wait_for("plan", t_s=500)
        wall.wait_for("status", alarms=[])
        daemon.wait_to_say("ready")


@pytest.mark.validate
def test_one_topic_denied_in_mid_race_is_an_alarm_until_mended_and_a_backlog_is_none(broker):
    with (
        serve(broker, "daemon") as daemon,
        PitWall(broker.login("viewer")) as wall,
        PitWall(broker.login("car")) as car,
    ):
        daemon.wait_to_say("ready")
        daemon.kill()
        car.send(samples(0, 900, hz=20))
        daemon.start()
        wall.wait_for("status", received=18_000)
        wall.wait_for("plan", laps_completed=8)
        assert "ACL" not in daemon.log

        edit_acl(broker, "topic write pitwall/+/plan\n", "")
        car.send(samples(900, 1000))
        wait_for(lambda: alarm_codes(wall) == ["acl"])
        assert "denies this login pitwall/1/plan;" in wall.newest["status"]["alarms"][0]["text"]

        edit_acl(broker, "user daemon\n", "user daemon\ntopic write pitwall/+/plan\n")
        wall.wait_for("plan", laps_completed=9)
        wall.wait_for("status", alarms=[])


@pytest.mark.validate
def test_a_feed_that_never_comes_gets_a_hint(broker):
    """The daemon may not write the feed, so it cannot tell this from a silent car."""
    edit_acl(broker, "user daemon\n", "user daemon\ntopic deny pitwall/+/telemetry\n")
    with serve(broker, "daemon") as daemon, PitWall(broker.login("car")) as car:
        daemon.wait_to_say("connected")
        car.send([sample(1)])
        daemon.wait_to_say("on pitwall/1/telemetry; if the car is sending, check the ACL")


@pytest.mark.parametrize(("user", "prefix"), [("car", "pitwall"), ("viewer", "team")])
async def test_watch_with_the_wrong_login_or_prefix_names_the_acl(broker, user, prefix):
    async with viewing(BrokerSource(replace(broker.login(user), prefix=prefix))) as viewer:
        await viewer.sees("NO DAEMON", "ACL")


@pytest.mark.parametrize(("user", "denied"), [("viewer", True), ("engineer", False)])
async def test_watch_says_when_the_acl_drops_a_flag_or_a_what_if(broker, monkeypatch, user, denied):
    monkeypatch.setattr(echo, "ECHO_TIMEOUT_S", 1.0)
    with PitWall(broker.login("daemon"), ["control"]) as daemon:
        for message in green():
            daemon.publish(type(message).__name__.lower(), message.model_dump_json(), retain=True)
        async with viewing(BrokerSource(broker.login(user))) as viewer:
            await viewer.sees(call="BOX IN 8")
            daemon.publish("status", ONLINE.model_dump_json())
            await viewer.enter("f", "red")
            if denied:
                denial = "ACL denies this login pitwall/1/"
                await viewer.sees("NOT CONFIRMED: red flag", f"{denial}control")
                await viewer.enter("w", "sc")
                await viewer.sees("No reply yet", f"{denial}whatif/request")
            else:
                await until(lambda: daemon.newest["control"])
                await asyncio.sleep(1.5)
                await viewer.sees(without=["NOT SENT", "NOT CONFIRMED", "ACL"])
    assert bool(daemon.newest["control"]) != denied


async def test_a_login_that_may_not_read_its_controls_is_not_told_that_they_were_unsent(
    broker, monkeypatch
):
    """The engineer would send a penalty again, and it would count twice."""
    monkeypatch.setattr(echo, "ECHO_TIMEOUT_S", 0.5)
    reads = "".join(f"topic read pitwall/+/{name}\n" for name in ("plan", "state", "history"))
    edit_acl(broker, "user engineer\ntopic read pitwall/#\n", f"user engineer\n{reads}")
    with PitWall(broker.login("daemon"), ["control"]) as daemon:
        for message in green():
            daemon.publish(type(message).__name__.lower(), message.model_dump_json(), retain=True)
        async with viewing(BrokerSource(broker.login("engineer"))) as viewer:
            await viewer.sees(call="BOX IN 8")
            await viewer.enter("t", "30")
            await viewer.sees("NOT CONFIRMED: a penalty", without=["NOT SENT"])
    assert daemon.newest["control"]["seconds"] == 30


async def test_each_of_two_denied_messages_in_a_row_is_reported(monkeypatch):
    monkeypatch.setattr(echo, "ECHO_TIMEOUT_S", 0.05)
    echoes = echo.EchoCheck()
    echoes.reset(["control"])

    async def send():
        with echoes.expecting("control"):
            pass
        return await echoes.came_back("control")

    assert await asyncio.gather(send(), send()) == [False, False]
