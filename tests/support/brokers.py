"""A real Mosquitto on a free loopback port, and ways to wait for what happens on it."""

import asyncio
import getpass
import os
import shutil
import subprocess
import sys
import time

import pytest

from telemetry.mqtt.embedded_broker import free_port
from telemetry.mqtt.endpoint import LOOPBACK, Endpoint

PATIENCE_S = 90
PROGRAM = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))

needs_sigterm = pytest.mark.skipif(
    sys.platform == "win32", reason="Windows kills a process outright, so it saves nothing"
)


class Mosquitto:
    """A broker that keeps its sessions in `directory`. `config` replaces its own settings."""

    def __init__(self, directory, config=None, port=None):
        if not PROGRAM:
            pytest.skip("Mosquitto is not installed")
        self.port = port or free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        self.process = None
        self._config = directory / f"mosquitto-{self.port}.conf"
        config = config or (
            f"listener {self.port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\n"
            f"persistence true\npersistence_location {directory}/\n"
            "max_queued_messages 1000000\nmax_inflight_messages 200\n"
        )
        # Started as root, it would become a user who cannot read the directory.
        self._config.write_text(f"user {getpass.getuser()}\n{config}")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *failure):
        self.stop()

    def endpoint(self, car="1"):
        return Endpoint(LOOPBACK, self.port, car)

    def start(self):
        log = self._config.with_suffix(".log")
        with log.open("wb") as output:
            command = [PROGRAM, "-c", self._config]
            self.process = subprocess.Popen(command, stdout=output, stderr=output)
        # It listens before it handles signals, and says "running" after both.
        wait_for(lambda: self.process.poll() is not None or " running\n" in log.read_text())
        assert self.process.poll() is None, log.read_text()

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def wait_for(condition, patience_s=PATIENCE_S):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return value


async def until(condition, patience_s=PATIENCE_S):
    """`wait_for`, inside an event loop."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.01)
    return value
