"""The daemon as a process, against Mosquitto, while everything around it fails."""

import random
import time

import pytest

from telemetry.journal import PlanRecord, read_journal
from telemetry.wire import as_control, as_telemetry
from tests.brokers import Mosquitto, wait_for
from tests.daemons import Cable, PitWall, Serve
from tests.feeds import sample, samples

PENALTY = {"type": "penalty", "seconds": 1}


def script(length_s, hz):
    """Penalties that nothing tells apart, not even an id, in a race with stops and a caution."""
    messages = []
    for from_s in range(0, length_s, 20):
        messages += [*samples(from_s, from_s + 20, hz), PENALTY]
        if flag := {300: "fcy", 360: "green"}.get(from_s):
            messages.append({"type": "flag", "flag": flag})
    return messages


def outcome(wall, serve, messages, length_s):
    """The state and history at the script's end, and the plan that is made next."""
    # The standing call depends on which plans a backlog skipped, so both runs are given one.
    call = {"type": "pit_call", "lap": sample(length_s)["lap"] + 2, "id": "call"}
    wall.send([sample(length_s), call])
    wall.wait_for("state", control_ids=["call"], plan_pending=False)
    wall.wait_for("plan", t_s=length_s, pit_lap=call["lap"])
    wall.send([call | {"lap": None, "id": "free"}])
    state = wall.wait_for("state", control_ids=["call", "free"], plan_pending=False)
    heartbeats = len(wall.arrivals["status"])
    wait_for(lambda: len(wall.arrivals["status"]) > heartbeats + 1)
    history = wall.newest["history"]
    applied = [entry for entry in read_journal(serve.journal) if not isinstance(entry, PlanRecord)]
    assert applied[:-3] == [(as_control if "type" in m else as_telemetry)(m) for m in messages]
    # Plans are skipped behind a backlog, so what tells of earlier plans may differ.
    laps = [lap | {"target_time_s": 0, "target_energy_kwh": 0} for lap in history["laps"]]
    plan = wall.newest["plan"] | {"solve_ms": 0, "reason": None}
    return state | {"if_safety_car": None}, laps, history["stops"], plan


def kill_mid_feed(wall, serve, cable, broker, part, rng):
    wall.send(part[: len(part) // 2])
    time.sleep(rng.uniform(0, 0.02))
    serve.kill()
    wall.send(part[len(part) // 2 :])


def kill_before_acknowledging(wall, serve, cable, broker, part, rng):
    write_without_acknowledging(wall, serve, cable, part)
    serve.kill()
    cable.cut()


def kill_with_a_torn_line(wall, serve, cable, broker, part, rng):
    kill_mid_feed(wall, serve, cable, broker, part, rng)
    with serve.journal.open("ab") as journal:
        journal.write(b'{"at":1,"control":{"type":"penalty","seconds":1'[: rng.randrange(1, 47)])


def kill_and_restart_the_broker(wall, serve, cable, broker, part, rng):
    kill_before_acknowledging(wall, serve, cable, broker, part, rng)
    restart(broker, wall)


def cut_the_link(wall, serve, cable, broker, part, rng):
    write_without_acknowledging(wall, serve, cable, part)
    cable.cut()


def restart_the_broker(wall, serve, cable, broker, part, rng):
    write_without_acknowledging(wall, serve, cable, part)
    restart(broker, wall)
    cable.cut()


def write_without_acknowledging(wall, serve, cable, part):
    def penalties():
        return serve.journal.read_bytes().count(b'"control":{"type":"penalty"')

    before, cable.carries_upstream = penalties(), False
    wall.send(part)
    wait_for(lambda: penalties() > before)


def restart(broker, wall):
    broker.stop()
    wait_for(lambda: not wall.connected)
    broker.start()


KILLS = [
    kill_mid_feed,
    kill_before_acknowledging,
    kill_with_a_torn_line,
    kill_and_restart_the_broker,
]


def run(directory, messages, length_s, mishaps, solver):
    rng = random.Random(5)
    mishaps = rng.sample(mishaps, k=len(mishaps))
    share = len(messages) // (len(mishaps) + 1)
    directory.mkdir()
    with (
        Mosquitto(directory) as broker,
        Cable(broker.port) as cable,
        PitWall(broker.endpoint()) as wall,
        Serve(cable.url, directory / "race.jsonl", "--solver", solver) as serve,
    ):
        serve.wait_to_say("connected")
        sent = 0
        for number, mishap in enumerate(mishaps, 1):
            start, end = number * share - rng.randrange(share // 2, share), number * share
            wall.send(messages[sent:start])
            wall.wait_for("status", received=start)
            mishap(wall, serve, cable, broker, messages[start:end], rng)
            if mishap in KILLS:
                serve.start()
            sent = end
        wall.send(messages[sent:])
        return outcome(wall, serve, messages, length_s)


@pytest.mark.parametrize(
    ("length_s", "hz", "mishaps", "solver"),
    [
        (600, 1, [kill_and_restart_the_broker, cut_the_link], "dp"),
        pytest.param(
            7000,
            2,
            5 * KILLS + 3 * [cut_the_link, restart_the_broker],
            "misocp",
            marks=pytest.mark.validate,
        ),
    ],
    ids=["one kill", "twenty kills"],
)
def test_kills_restarts_and_cuts_leave_the_state_and_plan_of_an_undisturbed_run(
    tmp_path, length_s, hz, mishaps, solver
):
    messages = script(length_s, hz)
    undisturbed = run(tmp_path / "undisturbed", messages, length_s, [], solver)
    disturbed = run(tmp_path / "disturbed", messages, length_s, mishaps, solver)
    assert disturbed == undisturbed
    assert disturbed[0]["lap"] == sample(length_s)["lap"]
    assert disturbed[0]["penalty_s"] > 0
