"""Mosquitto as it ships in configs/, with certificates and passwords made as the runbook says."""

import re
import shutil
import subprocess

import pytest

from strategist.files.paths import bundled
from telemetry.mqtt.embedded_broker import free_port
from telemetry.mqtt.endpoint import BrokerSettings
from tests.support.brokers import Mosquitto

USERS = ("car", "daemon", "engineer", "viewer", "timing")


def password(user):
    return f"{user}-s3cret"


class RaceBroker(Mosquitto):
    def __init__(self, directory):
        for tool in ("openssl", "mosquitto_passwd"):
            if not shutil.which(tool):
                pytest.skip(f"{tool} is not installed")
        if not re.match(rb"OpenSSL [3-9]", subprocess.check_output(["openssl", "version"])):
            pytest.skip("signing a certificate in one command needs OpenSSL 3")
        self.directory = directory
        self._certify("ca", "-subj", "/CN=ca", "-addext", "keyUsage=critical,keyCertSign")
        self._certify("other-ca", "-subj", "/CN=ca", "-addext", "keyUsage=critical,keyCertSign")
        signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
        self._certify("broker", "-subj", "/CN=b", "-addext", "subjectAltName=IP:127.0.0.1", *signed)
        (directory / "passwords").touch(0o600)
        for user in USERS:
            self._run("mosquitto_passwd", "-b", "passwords", user, password(user))
            (directory / user).write_text(f"{user}:{password(user)}\n")
        shutil.copy(bundled("configs/mosquitto.acl"), directory)
        port = free_port()
        config = bundled("configs/mosquitto.conf").read_text()
        config = config.replace("listener 8883", f"listener {port}")
        for shipped in ("/etc/mosquitto/pitwall", "/var/lib/mosquitto"):
            config = config.replace(shipped, str(directory))
        super().__init__(directory, config, port)

    def login(self, user, ca="ca", host="127.0.0.1"):
        return BrokerSettings(
            broker=f"mqtt://{host}:{self.port}",
            ca_file=ca and self.directory / f"{ca}.crt",
            credentials_file=user and self.directory / user,
        ).endpoint("1")

    def _certify(self, name, *options):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
        files = ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
        self._run("openssl", "req", "-x509", *key, *files, *options)

    def _run(self, *command):
        subprocess.run(command, cwd=self.directory, check=True, capture_output=True)
