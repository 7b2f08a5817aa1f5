import json
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from telemetry.journal.records import PlanRecord, read_journal
from telemetry.mqtt import endpoint
from tests.support.brokers import PATIENCE_S, Mosquitto, free_port, needs_sigterm, wait_for
from tests.support.daemons import PitWall, Serve
from tests.support.race_broker import RaceBroker, password

FIVE_FIELDS = {"t_s": 1234.5, "lap": 12, "soe_pct": 63.2, "battery_c": 54.1, "motor_c": 151.0}


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def listening_on(port):
    sockets = psutil.Process().net_connections()
    return [s for s in sockets if s.status == psutil.CONN_LISTEN and s.laddr.port == port]


@pytest.fixture(scope="module")
def garage(tmp_path_factory, library):
    """A daemon that was started before its broker."""
    directory = tmp_path_factory.mktemp("garage")
    broker = Mosquitto(directory)
    with Serve(broker.url, directory / "race.jsonl") as serve:
        serve.wait_to_say("trying again")
        with broker:
            serve.wait_to_say("ready")
            yield broker, serve


@pytest.mark.skipif(not shutil.which("mosquitto_pub"), reason="needs Mosquitto's clients")
def test_five_fields_from_mosquitto_pub_give_a_retained_plan_to_mosquitto_sub(garage):
    broker, serve = garage
    address = ["-h", "127.0.0.1", "-p", str(broker.port), "-q", "1"]
    publish = ["mosquitto_pub", *address, "-t", "pitwall/1/telemetry", "-m"]
    subprocess.run([*publish, "not JSON"], check=True)
    subprocess.run([*publish, json.dumps(FIVE_FIELDS)], check=True)
    subscribe = ["mosquitto_sub", *address, "-t", "pitwall/1/plan", "-C", "1", "-F", "%r %p"]
    subprocess.run(subscribe, check=True, capture_output=True, timeout=PATIENCE_S)
    retained, text = subprocess.check_output(subscribe, timeout=PATIENCE_S).split(b" ", 1)

    plan = json.loads(text)
    assert retained == b"1"
    assert (plan["schema"], plan["t_s"], plan["laps_completed"]) == (1, 1234.5, 12)
    assert plan["status"] != "no_plan"
    assert 12 < plan["pit_lap"] < plan["total_laps"]
    (record,) = (entry for entry in read_journal(serve.journal) if isinstance(entry, PlanRecord))
    assert (record.after, record.plan.model_dump(mode="json")) == (1, plan)


def test_a_second_daemon_for_the_car_leaves_without_touching_the_first(garage, pitwall, tmp_path):
    broker, serve = garage
    status, _, error = pitwall("serve", "--broker", broker.url, "--journal", tmp_path / "other")
    assert status == 2
    assert "is serving car 1" in error
    assert "lost the connection" not in serve.log


def test_a_second_daemon_for_the_journal_leaves(garage, pitwall):
    broker, serve = garage
    status, _, error = pitwall("serve", "--broker", broker.url, "--journal", serve.journal)
    assert status == 2
    assert "another daemon is writing" in error


@needs_sigterm
def test_a_killed_daemon_leaves_its_will_and_no_solver_and_comes_back_with_its_plan(
    tmp_path, library
):
    access = ["--ca-file", tmp_path / "ca.crt", "--credentials", tmp_path / "daemon"]
    with (
        RaceBroker(tmp_path) as broker,
        Serve(broker.url, tmp_path / "race.jsonl", "--solver", "dp", *access) as serve,
    ):
        serve.wait_to_say("connected")
        with PitWall(broker.login("viewer")) as viewer, PitWall(broker.login("car")) as car:
            car.send([FIVE_FIELDS])
            plan = viewer.wait_for("plan", laps_completed=12)
            _, solver = serve.family()
            serve.kill()
            viewer.wait_for("status", state="offline")
            wait_for(lambda: has_ended(solver))
        first_log = serve.log

        broker.stop()
        (tmp_path / "mosquitto.db").unlink()
        broker.start()
        serve.start()
        with PitWall(broker.login("viewer")) as viewer:
            assert viewer.wait_for("plan", laps_completed=12) == plan
            viewer.wait_for("status", state="online", received=1)
            family = serve.family()
            serve.process.send_signal(signal.SIGTERM)
            assert serve.process.wait(PATIENCE_S) == 0
            viewer.wait_for("status", state="offline")
    assert all(map(has_ended, family))
    assert "Traceback" not in serve.log
    assert password("daemon") not in first_log + serve.log + serve.journal.read_text()


def test_without_a_broker_it_starts_one_on_loopback_and_keeps_a_journal_of_its_own(
    pitwall, monkeypatch, tmp_path, library
):
    monkeypatch.setitem(endpoint.PORTS, "mqtt", port := free_port())
    monkeypatch.setenv("PITWALL_JOURNAL_DIR", str(tmp_path))
    usual = signal.getsignal(signal.SIGTERM)

    def drive():
        try:
            (listener,) = wait_for(lambda: listening_on(port))
            with PitWall(endpoint.Endpoint(port=port)) as wall:
                wall.wait_for("status", state="online")
                wall.send([FIVE_FIELDS])
                return listener.laddr.ip, wall.wait_for("plan", laps_completed=12)
        finally:
            if signal.getsignal(signal.SIGTERM) != usual:
                signal.raise_signal(signal.SIGTERM)

    with ThreadPoolExecutor() as pool:
        driver = pool.submit(drive)
        status, output, _ = pitwall("serve", "--solver", "dp")
    address, plan = driver.result()
    assert (status, output, address, plan["t_s"]) == (0, "", "127.0.0.1", 1234.5)
    (journal,) = tmp_path.iterdir()
    assert len(list(read_journal(journal))) == 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--broker", "mqtt://me:s3cret@127.0.0.1:1"], "must not hold credentials"),
        (["--broker", "http://127.0.0.1:1"], "mqtt://HOST:PORT"),
        (["--broker", "mqtt://127.0.0.1:1", "--ca-file", "absent.crt"], "cannot read absent.crt"),
        (["--ca-file", "absent.crt"], "embedded broker has no TLS"),
    ],
)
def test_a_mistake_in_the_brokers_settings_gets_a_sentence(pitwall, arguments, words):
    status, _, error = pitwall("serve", *arguments)
    assert status == 2
    assert words in error
    assert "s3cret" not in error
