"""The daemon in this process, against Mosquitto. So is its solver, to start quickly."""

import asyncio
import contextlib
import errno
import time
from dataclasses import replace
from pathlib import Path

import pytest

from strategist.live.advisor import LiveAdvisor
from strategist.live.request import solve_request
from strategist.model.errors import SolverError
from strategist.race.inputs import Corrections
from strategist.race.planner import Planner
from strategist.service import daemon as daemon_module
from strategist.service import scheduler
from strategist.service.daemon import serving
from telemetry.journal import writer
from telemetry.journal.records import PlanRecord, read_journal
from telemetry.messages.channels import Channels
from telemetry.mqtt.link import Link
from tests.support.brokers import until
from tests.support.daemons import PitWall
from tests.support.feeds import payload, sample, samples


class InProcessWorker:
    """The real planner behind the worker's interface, with a gate to hold it back."""

    ready = True

    def __init__(self, planner):
        self._planner = planner
        self.gate = asyncio.Event()
        self.gate.set()
        self.asked = []
        self.solver, self.failing = "dp", ()

    async def start(self, warm_up):
        pass

    def stop(self):
        pass

    async def solve(self, request, solver=None):
        solver = solver or self.solver
        self.asked.append(request)
        await self.gate.wait()
        if solver in self.failing:
            raise SolverError("the solver's process died")
        # The scripted car is unlike the model, and each correction would cost new curves.
        inputs = replace(request.inputs, corrections=Corrections())
        return solve_request(self._planner, replace(request, inputs=inputs), solver)


@pytest.fixture(scope="module")
def planner(race, library):
    return Planner(race, library)


@pytest.fixture
def worker(planner, monkeypatch):
    worker = InProcessWorker(planner)
    monkeypatch.setattr(daemon_module, "Worker", lambda *_: worker)
    return worker


@pytest.fixture
def serve(race, library, mosquitto, worker, tmp_path):
    def start(car="1", journal=None, **options):
        journal = journal or tmp_path / f"{car}.jsonl"
        return serving(race, library, mosquitto.endpoint(car), journal, **options)

    return start


@pytest.fixture
def wall(mosquitto):
    with PitWall(mosquitto.endpoint()) as wall:
        yield wall


async def sees(wall, name, **fields):
    return await asyncio.to_thread(wall.wait_for, name, **fields)


async def alarms(wall, *codes):
    await until(lambda: [a["code"] for a in wall.newest["status"].get("alarms", [])] == [*codes])


async def test_each_lap_and_stop_brings_a_plan_journalled_with_its_message(serve, wall, tmp_path):
    feed, plans = list(samples(1000, 1600, hz=0.1)), []
    async with serve(on_plan=plans.append) as daemon:
        for count, message in enumerate(feed, 1):
            wall.publish("telemetry", payload(message))
            await daemon.settled(count)
        await sees(wall, "state", t_s=feed[-1]["t_s"], stops_made=1)
    assert {plan.laps_completed for plan in plans} == {9, 10, 11}
    assert any(plan.current_stop for plan in plans)
    records = [e for e in read_journal(tmp_path / "1.jsonl") if isinstance(e, PlanRecord)]
    assert [record.plan for record in records] == plans
    assert [feed[record.after - 1]["t_s"] for record in records] == [plan.t_s for plan in plans]
    await until(lambda: len(wall.newest["history"]["stops"]) == 1)


async def test_timing_over_mqtt_gives_the_flag_and_the_field(serve, mosquitto):
    with PitWall(mosquitto.endpoint(), ["state", "status", "field"]) as wall:
        async with serve():
            wall.send([sample(1000), {"type": "lap", "car": 7, "laps": 10, "t_s": 990}])
            wall.send([{"type": "lap", "car": "1", "laps": "", "t_s": -1}])
            wall.send([{"type": "clock", "t_s": 1000, "flag": "Yellow"}])
            await sees(wall, "state", flag="sc", flag_by_timing=True)
            status = await sees(wall, "status", refusals={"invalid": 1})
            [car] = (await sees(wall, "field", t_s=1000))["cars"]
    assert status["timing"]["source"] == "mqtt"
    assert [car[key] for key in ("number", "position", "laps", "gap_s")] == ["7", 1, 10, 0]


async def test_a_plan_under_way_when_its_control_is_withdrawn_is_never_published(
    serve, wall, worker
):
    plans = []
    async with serve(on_plan=plans.append) as daemon:
        worker.gate.clear()
        wall.publish("control", payload({"type": "state", "lap": 8, "soe_pct": 5, "id": "x"}))
        await until(lambda: worker.asked)
        wall.publish("telemetry", payload(sample(1000)))
        wall.publish("control", payload({"type": "undo", "of": "x", "id": "u"}))
        await sees(wall, "state", control_ids=["x", "u"])
        worker.gate.set()
        await daemon.settled(3)
    assert [plan.laps_completed for plan in plans] == [9]


async def test_a_backlog_is_planned_for_its_newest_state_and_not_lap_by_lap(serve, wall, worker):
    worker.gate.clear()
    async with serve() as daemon:
        wall.send(samples(0, 1000))
        await until(lambda: daemon.session.stats.received == 1000)
        worker.gate.set()
        await sees(wall, "plan", t_s=999)
        assert daemon.session.stats.plans <= 2


async def test_the_end_of_a_backlog_gets_a_plan_though_no_lap_ends_in_it(serve, wall, worker):
    worker.gate.clear()
    async with serve() as daemon:
        wall.send([sample(110)])
        await until(lambda: worker.asked)
        wall.send(samples(111, 200))
        await until(lambda: daemon.session.stats.received == 90)
        worker.gate.set()
        await sees(wall, "plan", t_s=199)


async def test_silence_is_marked_stale_and_the_plan_stays_up(serve, wall):
    async with serve() as daemon:
        wall.send([sample(500)])
        plan = await sees(wall, "plan", t_s=500)
        message_at = daemon.session.stats.sample_at
        assert not daemon.status(message_at + 2).stale
        assert daemon.status(message_at + 4).stale
        assert (await sees(wall, "status", stale=True))["feed_age_s"] >= 3
        assert wall.newest["plan"] == plan
        wall.send([sample(504)])
        await sees(wall, "status", stale=False)


async def test_status_gives_the_age_of_a_sample_from_the_grid(serve, wall):
    async with serve():
        wall.send([sample(0) | {"t_s": -30}])
        assert (await sees(wall, "status", received=1))["feed_age_s"] is not None


async def test_a_flag_sent_while_the_feed_is_dead_is_dated_by_the_wall_clock(
    serve, wall, monkeypatch
):
    async with serve() as daemon:
        wall.send([sample(500)])
        await sees(wall, "status", received=1)
        real_time = time.time
        monkeypatch.setattr(time, "time", lambda: real_time() + 300)
        wall.send([{"type": "flag", "flag": "sc", "expected_s": 600}])
        await daemon.settled(2)
        assert daemon.advisor.state().flag_until_s == pytest.approx(500 + 300 + 600, abs=60)


async def test_a_refused_message_is_counted_on_status_with_its_reason(serve, wall):
    async with serve():
        wall.publish("telemetry", b"{" + b" " * 100_000)
        wall.publish("control", b'{"type": "penalty", "seconds": -1}')
        status = await sees(wall, "status", refused=2)
    assert status["refusals"] == {"too_large": 1, "invalid": 1}
    assert status["last_refusal"].startswith("control: penalty.seconds")


async def test_a_what_if_is_answered_and_changes_nothing(serve, wall):
    async with serve() as daemon:
        wall.publish("whatif/request", payload({"id": "early", "controls": []}))
        assert "no telemetry" in (await sees(wall, "whatif/reply", id="early"))["error"]
        wall.send([sample(500)])
        plan = await daemon.settled(1)
        shorter = {"type": "race_end", "end_s": 7200}
        wall.publish("whatif/request", payload({"id": "a", "controls": [shorter]}))
        reply = await sees(wall, "whatif/reply", id="a")
        wall.publish("whatif/request", payload({"id": "b", "controls": [{"type": "rain"}]}))
        assert "rain" in (await sees(wall, "whatif/reply", id="b"))["error"]
        assert reply["plan"]["total_laps"] < plan.total_laps / 2
        assert (daemon.advisor.plan, daemon.advisor.state().end_s) == (plan, 21_600)


async def test_a_plan_goes_ahead_of_what_ifs_and_the_safety_car_call_comes_last(
    serve, wall, worker
):
    worker.gate.clear()
    async with serve() as daemon:
        wall.send([sample(100)])
        await until(lambda: worker.asked)
        wall.publish("whatif/request", payload({"id": "a", "controls": []}))
        wall.send([sample(104.5)])
        await until(lambda: daemon.session.stats.received == 2)
        worker.gate.set()
        await sees(wall, "whatif/reply", id="a")
        assert wall.newest["plan"]["t_s"] == 104.5
        await until(lambda: wall.newest["state"].get("if_safety_car"))
        flags = [request.inputs.conditions.flag for request in worker.asked]
        assert flags == ["green", "green", "green", "sc"]


async def test_a_failed_solver_gives_way_to_the_other_and_then_to_an_alarm(
    serve, wall, worker, monkeypatch
):
    monkeypatch.setattr(scheduler, "_RETRY_S", 0.05)
    async with serve() as daemon:
        worker.solver, worker.failing = "misocp", ["misocp"]
        wall.send([sample(100)])
        plan = await daemon.settled(1)
        assert plan.solver == "dp"
        assert "process died" in plan.warnings[-1].text
        worker.failing = ["misocp", "dp"]
        wall.send([sample(105)])
        await alarms(wall, "solver")
        assert daemon.advisor.plan == plan
        worker.failing = ["misocp"]
        await sees(wall, "plan", t_s=105)
        await alarms(wall)


async def test_a_fault_in_one_topic_raises_an_alarm_and_the_plans_go_on(serve, wall, monkeypatch):
    monkeypatch.setattr(LiveAdvisor, "history", lambda self: 1 / 0)
    async with serve():
        wall.send([sample(100)])
        await alarms(wall, "fault")
        wall.send([sample(105)])
        await sees(wall, "plan", t_s=105)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
async def test_a_full_disk_raises_an_alarm_and_the_advice_goes_on(serve, wall):
    async with serve(journal=Path("/dev/full")) as daemon:
        wall.send(samples(0, 300))
        await sees(wall, "plan", laps_completed=2)
        await alarms(wall, "journal")
        assert "No space left" in daemon.status(time.time()).alarms[0].text


async def test_a_new_race_inherits_neither_the_brokers_queue_nor_the_retained_plan(serve, wall):
    async with serve():
        wall.send([sample(5000)])
        await sees(wall, "plan", t_s=5000)
    wall.send([sample(5001), {"type": "penalty", "seconds": 30}])
    wall.publish("telemetry", payload(sample(5002)), retain=True).wait_for_publish()
    async with serve(fresh=True):
        await until(lambda: not any(wall.newest[name] for name in ("plan", "state", "history")))
        await alarms(wall, "new_race")
        wall.send([sample(1)])
        assert (await sees(wall, "state", t_s=1))["penalty_s"] == 0


async def test_two_cars_share_a_broker(serve, wall, mosquitto):
    async with serve("1") as one, serve("01") as other, Link(mosquitto.endpoint("01")) as car:
        await car.send("telemetry", payload(sample(900)))
        wall.send([sample(200)])
        assert ((await one.settled(1)).t_s, (await other.settled(1)).t_s) == (200, 900)


async def test_a_daemon_that_finds_its_place_taken_waits_and_takes_it_back(
    serve, wall, mosquitto, tmp_path
):
    async with serve() as first, contextlib.AsyncExitStack() as stack:
        back = asyncio.Event()
        look = first.link._before_connecting

        async def look_when_back():
            await back.wait()
            await look()

        first.link._before_connecting = look_when_back
        mosquitto.stop()
        mosquitto.start()
        second = await stack.enter_async_context(serve(journal=tmp_path / "spare.jsonl"))
        await sees(wall, "status", instance=second.status(0).instance)
        back.set()
        await until(lambda: "another daemon" in (first.link.problem or ""))
        assert second.link.connected
        await stack.aclose()
        await first.link.ready()


async def test_a_loggers_own_topic_fields_and_units_are_mapped(serve, wall, mosquitto):
    channels = Channels(
        topic="pitwall/1/logger",
        t_s={"field": "ms", "unit": "ms"},
        soe_pct={"field": "bms.soc", "unit": "fraction"},
        motor_c={"field": "motor", "unit": "K"},
    )
    message = {"ms": 1_234_500, "lap": 12, "bms": {"soc": 0.632}, "battery_c": 54, "motor": 423.15}
    async with serve(channels=channels):
        wall.publish("logger", payload(message))
        state = await sees(wall, "state", t_s=1234.5)
    assert (state["soe_pct"]["value"], state["motor_c"]["value"]) == pytest.approx((63.2, 150))


async def test_a_failed_sync_is_an_alarm_until_one_succeeds_and_a_checkpoint_follows(
    serve, wall, monkeypatch, tmp_path
):
    def fail(descriptor):
        raise OSError(errno.EIO, "Input/output error")

    def checkpoints():
        return (tmp_path / "1.jsonl").read_bytes().count(b'{"checkpoint"')

    async with serve() as daemon:
        before = checkpoints()
        with monkeypatch.context() as patch:
            patch.setattr(writer, "_sync", fail)
            wall.send([sample(1)])
            await alarms(wall, "journal")
            # The plan is a later write, which succeeds.
            await daemon.settled(1)
            assert [alarm.code for alarm in daemon.status(time.time()).alarms] == ["journal"]
        await alarms(wall)
        await until(lambda: checkpoints() == before + 1)
