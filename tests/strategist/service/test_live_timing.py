"""A timing file served as RMonitor to `pitwall serve`, with telemetry through Mosquitto."""

import json
from itertools import groupby, pairwise

import pytest

from replay.run import Replay
from replay.sim.cautions import cautions_of, flag_messages
from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from replay.sources import open_recording
from strategist.files.race_file import with_overrides
from telemetry.journal.records import PlanRecord, read_journal
from telemetry.messages.inbound import Telemetry
from telemetry.messages.plan import Plan
from telemetry.messages.timing import ClockTiming, topic_of
from telemetry.timing.al_kamel import read_timing
from telemetry.timing.messages import timed_messages
from telemetry.timing.rmonitor.server import FeedServer
from tests.strategist.live.scripted_car import new_advisor
from tests.support.brokers import until
from tests.support.daemons import PitWall, Serve
from tests.support.fields import write_field

STEP_S = 20


def telemetry(race, library, timing):
    """Of a simulated car that was told the file's flags."""
    car = SimulatedRace(race, flag_messages(cautions_of(timing)), Sensors(period_s=5.0))
    advisor = new_advisor(race, library)
    for message in car:
        if plan := advisor.advise(message):
            car.follow(plan)
        if isinstance(message, Telemetry):
            yield message.t_s, message


class JournalTail:
    def __init__(self, path):
        self._file, self._rest = path.open("rb"), b""
        self.clock_s, self.sample_s, self.plan_s = -1, -1, -1

    def read(self):
        *lines, self._rest = (self._rest + self._file.read()).split(b"\n")
        for record in (json.loads(line) for line in lines if line.endswith(b"}")):
            if record.get("timing", {}).get("type") == "clock":
                self.clock_s = record["timing"]["t_s"]
            self.sample_s = record.get("telemetry", {}).get("t_s", self.sample_s)
            self.plan_s = record.get("plan", {}).get("t_s", self.plan_s)
        return self

    def close(self):
        self._file.close()


async def raced(broker, journal, options, messages, killed=(), cut=()):
    """Sends the race in lockstep. `killed` and `cut` are spans of race time."""
    async with FeedServer() as server:
        serve = Serve(broker.url, journal, "--timing", server.url, *options)
        with serve, PitWall(broker.endpoint(), [*PitWall.NAMES, "field"]) as wall:
            await until(lambda: "ready" in serve.log)
            tail, flag = JournalTail(journal), "green"
            for step, items in groupby(messages, lambda item: item[0] // STEP_S):
                t_s, sent = step * STEP_S, [message for _, message in items]
                is_dead, is_cut = (any(a <= t_s < b for a, b in spans) for spans in (killed, cut))
                if is_dead != (serve.process.poll() is not None):
                    serve.kill() if is_dead else serve.start()
                if is_dead or is_cut:
                    server.cut()
                else:
                    await server.joined()
                for message in sent:
                    if not isinstance(message, Telemetry):
                        await server.send(message)
                samples = [message for message in sent if isinstance(message, Telemetry)]
                clock = [message for message in sent if isinstance(message, ClockTiming)][-1]
                if not (is_dead or is_cut):
                    await until(lambda clock=clock: tail.read().clock_s >= clock.t_s)
                wall.send([sample.model_dump() for sample in samples])
                if samples and not is_dead:
                    await until(lambda last=samples[-1]: tail.read().sample_s >= last.t_s)
                    if clock.flag != flag and not is_cut:
                        flag = clock.flag
                        await until(lambda t_s=t_s: tail.read().plan_s >= t_s - STEP_S)
            tail.close()
            await until(lambda: wall.newest["field"].get("t_s") == clock.t_s)
            await until(lambda: wall.newest["plan"].get("finished"))
            assert wall.newest["status"]["timing"]["source"] == server.url
            return wall.newest["field"]["cars"]


def plans_in(journal):
    return [entry.plan for entry in read_journal(journal) if isinstance(entry, PlanRecord)]


def flags_planned_for(advisor, journal):
    """Each journalled plan's time, and the flag in the state that it was made from."""
    flags = ["green"]
    for entry in read_journal(journal):
        if isinstance(entry, PlanRecord):
            advisor.adopt(entry.plan)
            yield entry.plan.t_s, flags[entry.after]
        else:
            assert topic_of(entry) != "control"
            flags.append(advisor.state().flag if advisor.accept(entry).due else flags[-1])


def assert_followed(timing, cars, journal, advisor):
    shown = [(car["position"], car["number"], car["laps"]) for car in cars]
    assert shown == [(n, car.number, car.laps) for n, car in enumerate(timing.cars.values(), 1)]
    second = list(timing.cars.values())[1]
    assert cars[1]["gap_s"] == pytest.approx(second.elapsed_s - timing.winner.elapsed_s, abs=0.06)
    planned = list(flags_planned_for(advisor, journal))
    for caution in timing.cautions:
        during = {flag for t_s, flag in planned if caution.start_s <= t_s <= caution.end_s}
        assert ("red" if caution.flag == "red" else "sc") in during, caution
    for before, after in pairwise(timing.cautions):
        between = (before.end_s + 2 * STEP_S, after.start_s - STEP_S)
        assert {flag for t_s, flag in planned if between[0] < t_s < between[1]} <= {"green"}


def prepared(race, library, path, *more):
    timing = read_timing(path)
    overrides = [f"race.duration={timing.duration_s}", *more]
    race = with_overrides(race, overrides)
    messages = [*timed_messages(timing), *telemetry(race, library, timing)]
    options = ["--solver", "dp", *(f"--set={override}" for override in overrides)]
    return timing, race, options, sorted(messages, key=lambda item: item[0])


async def test_flags_and_standings_outlive_a_kill_and_a_cut_and_replay_alike(
    race, library, mosquitto, tmp_path
):
    cautions = [(110, 260, "SF", True), (380, 540, "SF", True)]
    path, journal = write_field(tmp_path / "race.csv", cautions, 600), tmp_path / "race.jsonl"
    timing, race, options, messages = prepared(race, library, path)
    cars = await raced(mosquitto, journal, options, messages, [(180, 220)], [(340, 440)])
    assert_followed(timing, cars, journal, new_advisor(race, library))

    replay = Replay(open_recording(journal, race, lambda: library), library)
    again, timeless = [p for p in replay if isinstance(p, Plan)], {"solve_ms": 0}
    assert [p.model_copy(update=timeless) for p in again] == [
        p.model_copy(update=timeless) for p in plans_in(journal)
    ]
    assert replay.advisor.standings().model_dump(mode="json")["cars"] == cars


@pytest.mark.validate
@pytest.mark.parametrize("name", ["wec_2025_spa_6h.csv", "wec_2025_cota_6h.csv"])
async def test_a_real_6_h_race_needs_no_key(race, library, mosquitto, tmp_path, public_data, name):
    timing, race, options, messages = prepared(race, library, public_data / "timing" / name)
    first, *_, last = (c for c in timing.cautions if c.length_s > 400)
    killed = [(first.start_s + 100, first.start_s + 300), (12_800, 13_000)]
    cut = [(last.start_s - 200, last.start_s + 200), (9000, 9600)]
    for label, mishaps in ("calm", ()), ("troubled", (killed, cut)):
        journal = tmp_path / f"{label}.jsonl"
        cars = await raced(mosquitto, journal, options, messages, *mishaps)
        assert_followed(timing, cars, journal, new_advisor(race, library))
