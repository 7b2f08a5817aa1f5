"""The daemon as a process, against Mosquitto, while everything around it fails.

The undisturbed run is the simulated car with a bare advisor. Its messages are then sent to the
daemon, each stretch up to a plan, and mishaps strike in stretches picked by a seed.
"""

import random
import re
import time
from dataclasses import dataclass

import pytest

from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from strategist.live.advisor import LiveAdvisor
from telemetry.journal.records import PlanRecord, read_journal
from telemetry.messages.inbound import FlagControl, PenaltyControl, Telemetry
from tests.support.brokers import Mosquitto, needs_sigterm, wait_for
from tests.support.daemons import Cable, PitWall, Serve


def undisturbed(race, library, length_s):
    """The advisor at the end, and each plan with the messages since the one before."""
    penalties = [PenaltyControl(t_s=t_s, seconds=1) for t_s in range(50, length_s, 90)]
    flags = [FlagControl(t_s=400, flag="fcy"), FlagControl(t_s=460, flag="green")]
    car = SimulatedRace(race, penalties + flags, Sensors(period_s=1, noisy=True))
    advisor, stretches, messages = LiveAdvisor(race, library, "dp"), [], []
    for message in car:
        if not isinstance(message, Telemetry):
            # Nothing tells one penalty from the next: no id, and not even a time.
            message = message.model_copy(update={"t_s": None})
        messages.append(message)
        if plan := advisor.advise(message):
            car.follow(plan)
            stretches.append((messages, plan))
            messages = []
            if plan.t_s > length_s:
                break
    return advisor, stretches


@dataclass
class Garage:
    broker: Mosquitto
    cable: Cable
    wall: PitWall
    serve: Serve
    rng: random.Random

    def kill_mid_feed(self, messages):
        sent = self.rng.randrange(len(messages))
        self.wall.send(messages[:sent])
        self.serve.kill()
        self.wall.send(messages[sent:])
        self.serve.start()

    def kill_while_solving_and_tear_a_line(self, messages):
        self.wall.send(messages)
        time.sleep(self.rng.uniform(0, 0.1))
        self.serve.kill()
        torn = b'{"at":1,"control":{"type":"penalty","seconds":1'
        with self.serve.journal.open("ab") as journal:
            journal.write(torn[: self.rng.randrange(1, len(torn))])
        self.serve.start()

    def kill_before_acknowledging(self, messages):
        self._write_without_acknowledging(messages)
        self.serve.kill()
        self.cable.cut()
        self.serve.start()

    def kill_and_restart_the_broker(self, messages):
        self._write_without_acknowledging(messages)
        self.serve.kill()
        self._restart_the_broker()
        self.serve.start()

    def cut_the_link(self, messages):
        self._write_without_acknowledging(messages)
        self.cable.cut()

    def restart_the_broker(self, messages):
        self._write_without_acknowledging(messages)
        self._restart_the_broker()

    def journalled(self, key):
        pattern = rb'^\{"at":[\d.]+,(?:"receipt":\d+,)?"(?:%s)"' % key
        return len(re.findall(pattern, self.serve.journal.read_bytes(), re.MULTILINE))

    def wait_for_heartbeats(self):
        heard = self.wall.arrivals["status"]
        before = len(heard)
        wait_for(lambda: len(heard) > before + 1 and self.wall.newest["status"].get("instance"))

    def _write_without_acknowledging(self, messages):
        self.cable.carries_upstream = False
        all_in = self.journalled(b"telemetry|control") + len(messages)
        self.wall.send(messages)
        wait_for(lambda: self.journalled(b"telemetry|control") >= all_in)

    def _restart_the_broker(self):
        self.broker.stop()
        wait_for(lambda: not self.wall.connected)
        self.cable.cut()
        self.broker.start()


KILLS = [
    Garage.kill_mid_feed,
    Garage.kill_while_solving_and_tear_a_line,
    Garage.kill_before_acknowledging,
    Garage.kill_and_restart_the_broker,
]
CUTS = [Garage.cut_the_link, Garage.restart_the_broker]


def drive(garage, stretches, mishaps):
    for number, (messages, _) in enumerate(stretches):
        messages = [message.model_dump(exclude_none=True) for message in messages]
        if number in mishaps:
            garage.wait_for_heartbeats()
            mishaps[number](garage, messages)
        else:
            garage.wall.send(messages)
        wait_for(lambda plans=number + 1: garage.journalled(b"after") >= plans)
    garage.wait_for_heartbeats()


@needs_sigterm
@pytest.mark.parametrize(
    ("length_s", "mishaps", "on_penalties"),
    [
        (150, [Garage.kill_and_restart_the_broker, Garage.cut_the_link], True),
        pytest.param(3000, 5 * KILLS + 3 * CUTS, False, marks=pytest.mark.validate),
    ],
    ids=["one kill", "twenty kills"],
)
def test_kills_restarts_and_cuts_leave_the_state_and_plans_of_an_undisturbed_run(
    race, library, tmp_path, length_s, mishaps, on_penalties
):
    advisor, stretches = undisturbed(race, library, length_s)
    rng = random.Random(5)
    targets = [
        number
        for number, (messages, _) in enumerate(stretches)
        if isinstance(messages[-1], PenaltyControl) or not on_penalties
    ]
    with (
        Mosquitto(tmp_path) as broker,
        Cable(broker.port) as cable,
        PitWall(broker.endpoint()) as wall,
        Serve(cable.url, tmp_path / "race.jsonl", "--solver", "dp") as serve,
    ):
        serve.wait_to_say("connected to")
        moments = dict(zip(rng.sample(targets, len(mishaps)), mishaps, strict=True))
        drive(Garage(broker, cable, wall, serve, rng), stretches, moments)

    entries = list(read_journal(serve.journal))
    applied = [entry for entry in entries if not isinstance(entry, PlanRecord)]
    plans = [entry.plan for entry in entries if isinstance(entry, PlanRecord)]
    assert applied == [message for messages, _ in stretches for message in messages]
    for plan, (_, expected) in zip(plans, stretches, strict=True):
        assert plan.model_dump(exclude={"solve_ms"}) == expected.model_dump(exclude={"solve_ms"})
    assert wall.newest["plan"] == plans[-1].model_dump(mode="json")
    assert wall.newest["history"] == advisor.history().model_dump(mode="json")
    assert wall.newest["state"] | {"if_safety_car": None} == advisor.state().model_dump(mode="json")
