"""A 24 h race at 10 Hz through Mosquitto, as fast as the daemon takes it, and a late restart."""

import itertools
import time
from collections.abc import Callable, Iterable, Iterator

from benchmarks.daemon import garage, logger
from benchmarks.feed import HZ, samples
from benchmarks.figure import Figure
from tests.support.brokers import wait_for
from tests.support.daemons import PitWall, Serve

HOUR = 3600
HOURS = 23
CHUNK = 6000
# What the allocator and the lap-by-lap history may add without there being a leak.
GROWTH_MB = 20


def run() -> Iterator[Figure]:
    feed = samples()
    with garage("--set", "race.duration=24h") as (broker, serve, wall), logger(broker) as send:
        memory_mb = [_drive(feed, hour, send, serve, wall) for hour in range(HOURS)]
        yield _restart(feed, serve, wall)
    peak_mb, first_mb = max(memory_mb), memory_mb[0]
    yield Figure(
        "Memory of the daemon and its solver, hour by hour to the restart",
        f"peak {peak_mb:.0f} MB; {memory_mb[11]:.0f} MB at 12 h, {memory_mb[-1]:.0f} MB at 23 h",
        f"after the first hour: {first_mb:.0f} MB",
        f"under 500 MB, and within {GROWTH_MB} MB of the first hour",
        peak_mb < min(500, first_mb + GROWTH_MB),
    )


def _drive(
    feed: Iterator[dict],
    hour: int,
    send: Callable[[Iterable[dict]], None],
    serve: Serve,
    wall: PitWall,
) -> float:
    """Sends an hour of the race, and returns the resident memory in MB."""
    for sent in range(hour * HOUR * HZ, (hour + 1) * HOUR * HZ, CHUNK):
        # Status comes once a second, and the daemon must not run dry in between.
        wait_for(lambda least=sent - 3 * CHUNK: wall.newest["status"].get("received", 0) >= least)
        send(itertools.islice(feed, CHUNK))
    if hour in (0, HOURS - 1):
        wall.wait_for("status", received=(hour + 1) * HOUR * HZ, refused=0)
    return sum(process.memory_info().rss for process in serve.family()) / 1e6


def _restart(feed: Iterator[dict], serve: Serve, wall: PitWall) -> Figure:
    """A lap ends while the daemon is dead, so the plan that is timed has to be solved."""
    serve.kill()
    lap = wall.newest["plan"]["laps_completed"] + 2
    wall.send([*itertools.takewhile(lambda sample: sample["lap"] < lap, feed), next(feed)])
    size_mb, restart_s = serve.journal.stat().st_size / 1e6, _to_a_plan(serve, wall, lap)
    cpu_s = sum(sum(process.cpu_times()[:2]) for process in serve.family())
    serve.kill()
    serve.journal.unlink()
    wall.newest.clear()
    start = time.perf_counter()
    serve.start()
    serve.wait_to_say("connected")
    wall.send([next(samples())])
    wall.wait_for("plan", laps_completed=0)
    return Figure(
        f"Start to a new plan, 23 h into a race logged at 10 Hz ({size_mb:.0f} MB)",
        f"{restart_s:.1f} s ({cpu_s:.1f} s of CPU)",
        f"with no journal: {time.perf_counter() - start:.1f} s",
        "within 10 s",
        restart_s < 10,
    )


def _to_a_plan(serve: Serve, wall: PitWall, lap: int) -> float:
    start = time.perf_counter()
    serve.start()
    wait_for(lambda: wall.newest["plan"]["laps_completed"] >= lap)
    return time.perf_counter() - start
