"""`pitwall serve` against Mosquitto on loopback: a lap's plan, alone and under a heavy feed."""

import contextlib
import itertools
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.feed import samples
from benchmarks.figure import Figure
from telemetry.journal.records import PlanRecord, read_journal
from tests.support.brokers import Mosquitto, wait_for
from tests.support.daemons import PitWall, Serve
from tests.support.feeds import payload

LAPS = 60
RATE_PER_S = 1000
LOAD_S = 60


def run() -> Iterator[Figure]:
    yield lap_to_plan()
    yield from under_load()


@contextlib.contextmanager
def garage(*options: str, topics: Iterable[str] = ()) -> Iterator[tuple[Mosquitto, Serve, PitWall]]:
    with (
        tempfile.TemporaryDirectory() as directory,
        Mosquitto(Path(directory)) as broker,
        Serve(broker.url, Path(directory, "race.jsonl"), *options) as serve,
        PitWall(broker.endpoint(), ["plan", "status", "echo", *topics]) as wall,
    ):
        serve.wait_to_say("ready")
        yield broker, serve, wall


@contextlib.contextmanager
def logger(broker: Mosquitto) -> Iterator[Callable[[Iterable[dict]], None]]:
    """Publishes through `mosquitto_pub`, so that the sender takes little of the machine."""
    address = ["-h", "127.0.0.1", "-p", str(broker.port), "-t", "pitwall/1/telemetry"]
    command = ["mosquitto_pub", *address, "-q", "1", "--nodelay", "-l"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:

        def send(messages: Iterable[dict]) -> None:
            process.stdin.write(b"".join(payload(message) + b"\n" for message in messages))
            process.stdin.flush()

        yield send


def lap_to_plan() -> Figure:
    """Each lap's first sample is sent to an idle daemon, as it is in a race."""
    plans_s, echoes_s, sent = [], [], 0
    with garage() as (_, serve, wall):
        feed = itertools.islice(samples(), 0, None, 5)
        solver = serve.family()[1]
        for lap, group in itertools.islice(itertools.groupby(feed, lambda m: m["lap"]), LAPS):
            first, *rest = group
            echoes_s.append(_echo_s(wall, first))
            plans_s.append(_plan_s(wall, first, lap))
            wall.send(rest)
            sent += 1 + len(rest)
            wall.wait_for("status", received=sent)
            _wait_until_idle(solver)
    p95_ms = 1e3 * np.percentile(plans_s, 95)
    return Figure(
        f"Lap message published to plan received, through Mosquitto, {LAPS} laps",
        f"p95 {p95_ms:.0f} ms, median {1e3 * np.median(plans_s):.0f} ms",
        f"a bare round trip: p95 {1e3 * np.percentile(echoes_s, 95):.2f} ms",
        "p95 under 600 ms",
        bool(p95_ms < 600),
    )


def under_load() -> Iterator[Figure]:
    """A 10 Hz race at a hundred times its speed: a lap ends about every second."""
    total, batch = RATE_PER_S * LOAD_S, 10
    feed, lap_sent_at = iter(list(itertools.islice(samples(), total))), {}
    with garage() as (broker, serve, wall), logger(broker) as send:
        daemon = serve.family()[0]
        start, cpu_s = time.perf_counter(), sum(daemon.cpu_times()[:2])
        for count in range(0, total, batch):
            time.sleep(max(0.0, start + count / RATE_PER_S - time.perf_counter()))
            messages = list(itertools.islice(feed, batch))
            lap_sent_at.setdefault(messages[-1]["lap"], time.perf_counter())
            send(messages)
        sending_s = time.perf_counter() - start
        status = wall.wait_for("status", received=total)
        cpu_share = (sum(daemon.cpu_times()[:2]) - cpu_s) / sending_s
        wait_for(lambda: wall.newest["plan"]["laps_completed"] >= max(lap_sent_at))
        journalled = sum(not isinstance(e, PlanRecord) for e in read_journal(serve.journal))
    lost = total - journalled + status["refused"]
    yield Figure(
        f"{RATE_PER_S:,} messages a second for {LOAD_S} s, while solving",
        f"{lost} lost or refused; {status['plans']} plans; {cpu_share:.0%} of a core besides them",
        f"{total:,} sent in {sending_s:.1f} s",
        "none lost",
        lost == 0 and sending_s < LOAD_S + 1,
    )
    # A lap whose own plan was overtaken is answered by the next lap's.
    waits_s = [_first(wall.arrivals["plan"], at, lap) - at for lap, at in lap_sent_at.items()]
    yield Figure(
        f"A lap's plan under that load, {len(waits_s)} laps",
        f"worst {max(waits_s):.2f} s, median {np.median(waits_s):.2f} s",
        "the idle daemon, above",
        "within 1.5 s",
        max(waits_s) < 1.5,
    )


def _echo_s(wall: PitWall, message: dict) -> float:
    start = time.perf_counter()
    wall.publish("echo", payload(message))
    return wait_for(lambda: _first(wall.arrivals["echo"], start)) - start


def _plan_s(wall: PitWall, message: dict, lap: int) -> float:
    start = time.perf_counter()
    wall.publish("telemetry", payload(message))
    return wait_for(lambda: _first(wall.arrivals["plan"], start, lap)) - start


def _first(arrivals: list[tuple[float, int]], since: float, lap: int = 0) -> float | None:
    """When the first answer came that knows of `lap`."""
    return next((at for at, laps in arrivals if at > since and laps >= lap), None)


def _wait_until_idle(solver: psutil.Process) -> None:
    """Long enough for the plan that ends a backlog, and the safety-car call after it."""
    wait_for(lambda: solver.cpu_percent(interval=0.4) == 0)
