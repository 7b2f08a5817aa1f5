import asyncio
import itertools
import socket
import time

import pytest

from telemetry.messages.timing import ClockTiming, EntryTiming, LapTiming
from telemetry.timing.rmonitor.client import FeedClient
from telemetry.timing.rmonitor.server import FeedServer
from tests.support.rmonitor import clock, listening, raw_feed, until, wire

CLIENT = "telemetry.timing.rmonitor.client"
TICK = ClockTiming(t_s=5, flag="green")


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(f"{CLIENT}._FIRST_PAUSE_S", 0.005)


async def test_a_client_gets_the_refresh_and_what_it_missed_during_a_cut():
    entry, lap = EntryTiming(car="a7", number="7"), LapTiming(car="a7", laps=1, t_s=99)
    async with FeedServer() as server:
        await server.send(entry)
        async with listening(client := FeedClient(server.url)) as heard:
            await server.joined()
            assert (await server.send(TICK)).startswith(b"$F,")
            server.cut()
            await server.send(lap)
            await until(lambda: lap in heard)
    assert heard == [entry, TICK, entry, lap]
    assert client.problem is None and time.time() - client.heard_at < 20


async def test_a_feed_that_starts_late_is_found_and_its_absence_logged_once(caplog):
    async with FeedServer() as gone:
        client = FeedClient(gone.url)
    async with listening(client) as heard:
        await until(lambda: client.problem)
        await asyncio.sleep(0.05)
        assert client.heard_at is None and "check the address" in client.problem
        assert caplog.text.count("trying again") == 1
        async with FeedServer(int(gone.url.rpartition(":")[2])) as server:
            await server.joined()
            await server.send(TICK)
            await until(lambda: heard)
            assert (heard, client.problem) == ([TICK], None)


async def test_half_a_line_is_not_joined_to_the_next_connection_and_classes_are_kept():
    red = wire(clock(4, "Red"))
    first, second = wire('$C,1,"Pro"') + red[:20], red[20:] + wire('$A,"a7","7",,"","","",1')
    async with raw_feed([first], [second]) as url, listening(client := FeedClient(url)) as heard:
        await until(lambda: heard)
    assert heard == [EntryTiming(car="a7", number="7", class_name="Pro")]
    assert client.skipped == {"torn record": 1, "unknown record": 1}


@pytest.mark.parametrize("chunks", [None, itertools.repeat(b"hello\n")], ids=["silent", "other"])
async def test_a_connection_without_records_is_given_up(monkeypatch, caplog, chunks):
    monkeypatch.setattr(f"{CLIENT}.SILENCE_S", 0.05)
    feed = raw_feed(chunks, *[[wire(clock(5))]] * 10)
    async with feed as url, listening(FeedClient(url)) as heard:
        await until(lambda: heard)
    assert "sent no record" in caplog.text


async def test_a_failed_lookup_and_an_unanswered_connection_are_tried_again(monkeypatch, caplog):
    attempts = itertools.count()

    async def connect(host, port):
        if next(attempts) == 0:
            raise socket.gaierror("no such name")
        await asyncio.Event().wait()

    monkeypatch.setattr(asyncio, "open_connection", connect)
    monkeypatch.setattr(f"{CLIENT}.CONNECT_TIMEOUT_S", 0.01)
    async with listening(FeedClient("timing.invalid")):
        await until(lambda: "no answer" in caplog.text)
    assert "rmonitor://timing.invalid:50000: no such name" in caplog.text


async def test_a_flood_leaves_other_tasks_their_turn():
    flood = itertools.repeat(wire(clock(5)) * 10_000)
    async with raw_feed(flood) as url, listening(FeedClient(url)) as heard:
        while (before := len(heard)) < 5000:
            await asyncio.sleep(0)
            assert len(heard) - before < 200
