import asyncio
import json

import pytest

from strategist.service.daemon import serving
from telemetry.messages.codec import parse_telemetry
from telemetry.mqtt.link import Link
from tests.replay.recorded import (
    ARGUMENTS,
    raced,
    shared_planners,  # noqa: F401
    write_bare,
)
from tests.support.brokers import PATIENCE_S, free_port


async def test_a_log_reaches_a_real_broker_whole_and_in_order(
    pitwall, mosquitto, race, library, tmp_path
):
    short = raced(race, library)
    messages = [message for message in short.messages if 1200 <= message.t_s < 1500]
    path = write_bare(tmp_path / "race.jsonl", messages)
    publish = "--publish", mosquitto.url, "--car", "007", "--speed", "max"

    async with Link(mosquitto.endpoint("007"), ["telemetry", "control", "plan"]) as link:
        await link.ready(PATIENCE_S)
        status, _, err = await asyncio.to_thread(pitwall, "replay", path, *publish, *ARGUMENTS)
        assert status == 0, err
        heard = []
        async with asyncio.timeout(PATIENCE_S):
            while len(heard) < len(messages):
                heard += await link.receive()
                for delivery in heard:
                    delivery.acknowledge()

    samples = [parse_telemetry(d.payload) for d in heard if d.name == "telemetry"]
    controls = [json.loads(d.payload) for d in heard if d.name != "telemetry"]
    assert samples == [sample for sample in short.samples if sample in messages]
    assert [control["flag"] for control in controls] == ["fcy", "green"]
    assert len({control["id"] for control in controls}) == 2


@pytest.mark.validate
async def test_a_daemon_advises_on_a_rehearsal_and_its_journal_replays_to_the_same_calls(
    pitwall, mosquitto, race, library, tmp_path
):
    short, journal = raced(race, library), tmp_path / "journal.jsonl"
    path = write_bare(tmp_path / "race.jsonl", short.messages)
    publish = "--publish", mosquitto.url, "--speed", "max"

    async with serving(short.race, library, mosquitto.endpoint(), journal, solver="dp") as daemon:
        await asyncio.to_thread(pitwall, "replay", path, *publish, *ARGUMENTS)
        result = await asyncio.wait_for(daemon.settled(len(short.messages)), PATIENCE_S)

    assert (result.finished, result.total_laps) == (True, short.result.laps)
    status, out, _ = pitwall("replay", journal, "--check", journal, *ARGUMENTS)
    assert status == 0, out


def test_a_broker_that_is_not_there_is_named(pitwall, race, library, tmp_path, monkeypatch):
    monkeypatch.setattr("replay.publish._CONNECT_S", 0.5)
    path = write_bare(tmp_path / "race.jsonl", raced(race, library).messages[:5])
    url = f"mqtt://127.0.0.1:{free_port()}"

    status, _, err = pitwall("replay", path, "--publish", url)

    assert status == 1
    assert url in err.splitlines()[-1]
