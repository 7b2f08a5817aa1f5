"""`pitwall serve` as a process, and a plain MQTT client to feed and watch it with."""

import collections
import contextlib
import json
import socket
import subprocess
import sys
import threading
import time

import paho.mqtt.client as paho
import psutil

from telemetry.mqtt.endpoint import LOOPBACK
from tests.support.brokers import wait_for
from tests.support.feeds import payload, topic_of


class Serve:
    def __init__(self, url, journal, *options):
        self.journal = journal
        self._log = journal.with_suffix(".log")
        self._command = [sys.executable, "-m", "strategist", "serve", "--broker", url]
        self._command += ["--journal", journal, *options]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *failure):
        self.kill()

    @property
    def log(self):
        return self._log.read_text("utf-8", "replace")

    def start(self):
        with self._log.open("wb") as output:
            self.process = subprocess.Popen(self._command, stdout=output, stderr=output)

    def wait_to_say(self, words):
        wait_for(lambda: words in self.log or self.process.poll() is not None)
        assert words in self.log, self.log

    def family(self):
        daemon = psutil.Process(self.process.pid)
        return [daemon, *daemon.children(recursive=True)]

    def kill(self):
        self.process.kill()
        self.process.wait()


class PitWall:
    """Keeps the newest message of each of the daemon's topics, and when each plan came."""

    NAMES = ("plan", "state", "history", "status", "whatif/reply")

    def __init__(self, endpoint, names=NAMES):
        self.newest = collections.defaultdict(dict)
        self.arrivals = collections.defaultdict(list)
        self._endpoint, self._subscribed = endpoint, threading.Event()
        self._topics = [(endpoint.topic(name), 1) for name in names]
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_connect, client.on_message = self._subscribe, self._keep
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.reconnect_delay_set(0.05, 0.2)
        client.max_inflight_messages_set(200)
        if endpoint.tls:
            client.tls_set_context(endpoint.tls)
            client.username_pw_set(endpoint.username, endpoint.password)

    def __enter__(self):
        self._client.connect(self._endpoint.host, self._endpoint.port)
        self._client.loop_start()
        wait_for(self._subscribed.is_set)
        return self

    def __exit__(self, *failure):
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def connected(self):
        return self._client.is_connected()

    def publish(self, name, data, retain=False):
        return self._client.publish(self._endpoint.topic(name), data, 1, retain)

    def send(self, messages):
        """Returns when the broker has them all."""
        wait_for(lambda: self.connected)
        sent = [self.publish(topic_of(message), payload(message)) for message in messages]
        wait_for(lambda: all(info.is_published() for info in sent))

    def wait_for(self, name, **fields):
        def holds():
            message = self.newest[name]
            return message if fields.items() <= message.items() else None

        return wait_for(holds)

    def _subscribe(self, client, *_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(self._topics)

    def _keep(self, client, userdata, message):
        now, name = time.perf_counter(), message.topic.removeprefix(self._endpoint.topic(""))
        self.newest[name] = content = json.loads(message.payload or "{}")
        self.arrivals[name].append((now, content.get("laps_completed", 0)))


class Cable:
    """A relay to a local port. It can lose all that the client sends, and it can be cut."""

    def __init__(self, port):
        self.carries_upstream = True
        self._port, self._ends = port, []
        self._server = socket.create_server((LOOPBACK, 0))
        self.url = f"mqtt://{LOOPBACK}:{self._server.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *failure):
        self._ends.append(self._server)
        self.cut()

    def cut(self):
        ends, self._ends = self._ends, []
        for end in ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()
        self.carries_upstream = True

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._server.accept()
                far = socket.socket()
                self._ends += [near, far]
                far.connect_ex((LOOPBACK, self._port))
                for way in ((near, far, True), (far, near, False)):
                    threading.Thread(target=self._carry, args=way, daemon=True).start()

    def _carry(self, source, sink, upstream):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                if self.carries_upstream or not upstream:
                    sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
