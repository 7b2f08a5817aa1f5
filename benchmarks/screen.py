"""The screen's share of a core, and how soon it answers a key, in a real pseudo-terminal.

`pitwall watch` runs in its own process. A simulated 24 h race is played to it at ten times its
pace, with its history padded to the size of the 20th hour's, and a `state` for each of 20 samples
a second, which is more than the daemon passes on. The standings of 150 cars come once a second.
The baseline is a Textual app that has one label, and changes it as often.
"""

import asyncio
import contextlib
import itertools
import os
import random
import statistics
import sys
import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

from benchmarks.figure import Figure
from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file
from strategist.live.advisor import LiveAdvisor
from telemetry.messages.codec import encode
from telemetry.messages.standings import CarRow, Standings
from telemetry.messages.status import History, Status, TimingStatus
from telemetry.mqtt.embedded_broker import embedded_broker
from telemetry.mqtt.link import Link

RATE_HZ = 20
SPEED = 10
MEASURE_S = 25
PRESSES = 60
EARLIER_LAPS = 560
CARS = 150

Frame = list[tuple[str, bytes]]

BARE_APP = """
import itertools
from textual.app import App
from textual.widgets import Label

class Bare(App):
    ticks, words = itertools.count(), "Pit window"
    def compose(self):
        yield Label()
    def on_mount(self):
        self.set_interval(1 / 20, self.tick)
    def tick(self):
        self.query_one(Label).update(f"{next(self.ticks)} {self.words}", layout=True)
    def on_key(self, event):
        answers = {"f": "for example", "escape": "quit", "4": "Motor, C", "1": "Pit window"}
        answers["6"] = "Projected"
        self.words = answers.get(event.key, "Look")
        self.tick()

Bare().run()
"""
KEYS = {
    b"f": b"for example",
    b"\x1b[27u": b"quit",
    b"?": b"Look",
    b"4": b"Motor, ",
    b"6": b"Projected",
    b"1": b"Pit window",
}
"""Each key, and words that only its answer draws. The second is Escape."""


def run() -> Iterator[Figure]:
    if sys.platform != "linux":
        return
    (share, delays), (bare_share, bare_delays) = asyncio.run(_compare(_record()))
    yield Figure(
        "Screen at 120×40 with telemetry at 20 Hz: share of one core",
        f"{share:.1%}",
        f"{bare_share:.1%} for one Textual label at 20 Hz",
        "under 15 %",
        share < 0.15,
    )
    yield Figure(
        "Screen, key pressed to answer drawn (a prompt, or another page)",
        _spread(delays),
        f"{_spread(bare_delays)} for that label",
        "p95 under 100 ms",
        _p95(delays) < 0.1,
    )


def _record() -> list[Frame]:
    """What the daemon would publish after each sample, with the history of 20 h before it."""
    race = read_race_file(None, ["race.duration=24h"]).race
    advisor = LiveAdvisor(race, load_map(race).library, "dp")
    simulated = SimulatedRace(race, sensors=Sensors(period_s=SPEED / RATE_HZ, noisy=True))
    frames: list[Frame] = []
    for message in itertools.islice(simulated, 3000):
        plan = advisor.advise(message)
        frames.append([("state", encode(advisor.state()))])
        if plan:
            simulated.follow(plan)
            frames[-1] += [("plan", encode(plan)), ("history", encode(_long(advisor.history())))]
    return frames


def _long(history: History) -> History:
    """The same history, with its rows repeated to the size of a long race's."""
    return History(
        laps=(history.laps[:1] * EARLIER_LAPS) + history.laps,
        stops=history.stops,
        calls=(history.calls[:1] * (EARLIER_LAPS // 4)) + history.calls,
    )


def _standings(t_s: float) -> Standings:
    """One class, whose gaps all change each second."""
    cars = [
        CarRow(number=str(n), position=n, laps=EARLIER_LAPS, gap_s=n + t_s, name=f"Team {n}")
        for n in range(1, CARS + 1)
    ]
    return Standings(t_s=t_s, cars=cars, our_position=CARS // 2)


async def _compare(frames: list[Frame]) -> list[tuple[float, list[float]]]:
    async with embedded_broker() as endpoint, Link(endpoint) as link:
        playing = asyncio.create_task(_play(link, frames))
        watch = await _measure("-m", "strategist", "watch", "--broker", endpoint.url)
        playing.cancel()
    return [watch, await _measure("-c", BARE_APP)]


async def _play(link: Link, frames: list[Frame]) -> None:
    start, timing = time.monotonic(), TimingStatus(source="mqtt", age_s=0)
    for number, frame in enumerate(itertools.cycle(frames)):
        await asyncio.sleep(start + number / RATE_HZ - time.monotonic())
        if number % RATE_HZ == 0:
            await link.send("status", Status(state="online", feed_age_s=0, timing=timing))
            await link.send("field", _standings(number / RATE_HZ), retain=True)
        for topic, payload in frame:
            await link.send(topic, payload, retain=True)


class Terminal:
    def __init__(self, descriptor: int, pid: int) -> None:
        self._descriptor, self._pid = descriptor, pid
        self._output, self._more = bytearray(), asyncio.Event()

    def read(self) -> None:
        with contextlib.suppress(OSError):
            self._output += os.read(self._descriptor, 1 << 16)
        self._more.set()

    async def answer_s(self, key: bytes, expected: bytes) -> float:
        self._output.clear()
        start = time.perf_counter()
        os.write(self._descriptor, key)
        async with asyncio.timeout(30):
            while expected not in self._output:
                self._more.clear()
                await self._more.wait()
        return time.perf_counter() - start

    def cpu_s(self) -> float:
        fields = Path(f"/proc/{self._pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextlib.asynccontextmanager
async def _terminal(*arguments: str) -> AsyncIterator[Terminal]:
    import termios

    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (40, 120))
    size = {"COLUMNS": "120", "LINES": "40", "TERM": "xterm-256color", "COLORTERM": "truecolor"}
    process = await asyncio.create_subprocess_exec(
        sys.executable,
        *arguments,
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | size,
    )
    terminal, loop = Terminal(ours, process.pid), asyncio.get_running_loop()
    loop.add_reader(ours, terminal.read)
    try:
        yield terminal
    finally:
        process.kill()
        await process.wait()
        loop.remove_reader(ours)
        os.close(ours)
        os.close(theirs)


async def _measure(*arguments: str) -> tuple[float, list[float]]:
    async with _terminal(*arguments) as terminal:
        await terminal.answer_s(b"", b"Pit window")
        await asyncio.sleep(2)
        cpu_s, start = terminal.cpu_s(), time.perf_counter()
        await asyncio.sleep(MEASURE_S)
        share = (terminal.cpu_s() - cpu_s) / (time.perf_counter() - start)
        delays, chance = [], random.Random(0)
        for key, expected in itertools.islice(itertools.cycle(KEYS.items()), PRESSES):
            await asyncio.sleep(chance.uniform(0.2, 0.45))
            delays.append(await terminal.answer_s(key, expected))
    return share, delays


def _p95(delays: list[float]) -> float:
    return statistics.quantiles(delays, n=20)[-1]


def _spread(delays: list[float]) -> str:
    return f"median {1e3 * statistics.median(delays):.0f} ms, p95 {1e3 * _p95(delays):.0f} ms"
