"""What live timing adds to `pitwall serve`: a 24 h race as fast as it goes, then a real minute."""

import itertools
import socket
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.daemon import garage
from benchmarks.figure import Figure
from telemetry.address import LOOPBACK
from tests.support.brokers import wait_for
from tests.support.feeds import sample

CARS = 150
RACE_S = 24 * 3600
REAL_TIME_S = 60
CHUNK_S = 600
SAMPLE_S = 5
REFRESH_S = 30


class Cost(NamedTuple):
    peak_mb: float
    cpu_s: float
    """For the race up to its last minutes."""
    share: float
    """Of one core, in real time at its end."""
    journal_mb: float


def run() -> Iterator[Figure]:
    alone = _raced(0)
    one, ten = (Cost(*np.subtract(_raced(cars), alone)) for cars in (CARS, 10 * CARS))
    yield Figure(
        f"Live timing of {CARS} cars for 24 h adds",
        _text(one),
        f"with no timing: {_text(alone)}",
        "under 50 MB and 5 %",
        one.peak_mb < 50 and one.share < 0.05,
    )
    ratios = np.divide(ten, one)
    yield Figure(
        f"{10 * CARS:,} cars add",
        _text(ten),
        f"times {CARS} cars: {', '.join(f'{ratio:.1f}' for ratio in ratios)}",
        "each at most 10 times",
        bool(ratios.max() <= 10),
    )


def _text(cost: Cost) -> str:
    return (
        f"{cost.peak_mb:.0f} MB, {cost.cpu_s:.0f} s of CPU, {cost.share:.1%} of a core, "
        f"{cost.journal_mb:.0f} MB of journal"
    )


def _raced(cars: int) -> Cost:
    with socket.create_server((LOOPBACK, 0)) as server:
        feed = ["--timing", f"rmonitor://{LOOPBACK}:{server.getsockname()[1]}"] * bool(cars)
        options = "--set=race.duration=24h", "--solver=dp", *feed
        with garage(*options, topics=["state", "field"]) as (_, serve, wall):
            daemon, seconds, client = serve.family()[0], _records(cars), _Newest(server)
            peak_mb, live_s = 0.0, RACE_S - CHUNK_S
            for from_s in range(0, live_s, CHUNK_S):
                to_s = from_s + CHUNK_S
                if cars:
                    client.send(b"".join(itertools.islice(seconds, CHUNK_S)))
                    wall.wait_for("field", t_s=to_s - 1)
                wall.send([sample(t_s) for t_s in range(from_s, to_s, SAMPLE_S)])
                wait_for(lambda to_s=to_s: wall.newest["state"].get("t_s", 0) >= to_s - SAMPLE_S)
                peak_mb = max(peak_mb, daemon.memory_info().rss / 1e6)
            cpu_s, start = sum(daemon.cpu_times()[:2]), time.monotonic()
            for second in range(REAL_TIME_S):
                if cars:
                    client.send(next(seconds))
                wall.send([sample(live_s + second)])
                time.sleep(max(start + second + 1 - time.monotonic(), 0))
            share = (sum(daemon.cpu_times()[:2]) - cpu_s) / (time.monotonic() - start)
            assert len(wall.newest["field"].get("cars", [])) == cars
            assert not wall.newest["status"]["refused"]
            return Cost(peak_mb, cpu_s, share, serve.journal.stat().st_size / 1e6)


class _Newest:
    """The daemon's newest connection. It makes another whenever the feed pauses for long."""

    def __init__(self, server: socket.socket) -> None:
        self._server, self._client = server, None
        server.setblocking(False)

    def send(self, data: bytes) -> None:
        while True:
            try:
                self._client = self._server.accept()[0]
            except BlockingIOError:
                if self._client:
                    return self._client.sendall(data)


def _records(cars: int) -> Iterator[bytes]:
    """Each second of a simulated field in five classes, with IMSA's refresh every 30 s."""
    random = np.random.default_rng(0)
    pace_s = random.uniform(100, 120, cars)
    laps, last_s, next_s = np.zeros(cars, int), np.zeros(cars), pace_s.copy()
    entries = "".join(
        f'$A,"{n}","{n}",{n},"Team {n}","","",{n % 5}\r\n'
        f'$COMP,"{n}","{n}",{n % 5},"Team {n}","","",""\r\n'
        for n in range(cars)
    )
    entries += "".join(f'$C,{n},"Class {n}"\r\n' for n in range(5))
    standings: dict[int, str] = {}
    for t_s in itertools.count():
        lines = [entries, *standings.values()] * (t_s % REFRESH_S == 0)
        slow = t_s % 7200 > 6300
        for n in np.flatnonzero(next_s <= t_s).tolist():
            laps[n] += 1
            standings[n] = f'$G,{n + 1},"{n}",{laps[n]},"{_time(next_s[n])}"\r\n'
            lines += (
                f'$J,"{n}","{_time(next_s[n] - last_s[n])}","{_time(next_s[n])}"\r\n',
                standings[n],
            )
            last_s[n] = next_s[n]
            lap_s = (1.6 if slow else 1) * pace_s[n] * random.normal(1, 0.005)
            next_s[n] += lap_s + 400 * (laps[n] % (10 + n % 4) == 0)
        times = ",".join(f'"{_time(s)[:-4]}"' for s in (RACE_S - t_s, t_s, t_s))
        yield "".join([*lines, f'$F,9999,{times},"{"Yellow" if slow else "Green "}"\r\n']).encode()


def _time(t_s: float) -> str:
    minutes, milliseconds = divmod(round(1000 * t_s), 60_000)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{milliseconds / 1000:06.3f}"
