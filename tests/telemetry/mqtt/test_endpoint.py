import subprocess
import sys

import pytest
from pydantic import ValidationError

from telemetry.errors import ReadError
from telemetry.mqtt.endpoint import PASSWORD_VARIABLE, USERNAME_VARIABLE, BrokerSettings


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (None, "mqtt://127.0.0.1:1883"),
        ("mqtt://garage.invalid:2000/", "mqtt://garage.invalid:2000"),
        ("garage.invalid:2000", "mqtt://garage.invalid:2000"),
        ("MQTTS://garage.invalid", "mqtts://garage.invalid:8883"),
        ("mqtt://[::1]", "mqtt://[::1]:1883"),
    ],
)
def test_an_address_is_completed(written, meant):
    assert BrokerSettings(broker=written).endpoint("7").url == meant


@pytest.mark.parametrize(
    "url", ["", "http://host", "mqtt://host:port", "mqtt://host:0", "mqtt://host/a", "mqtt://a..b"]
)
def test_a_bad_address_is_refused_with_the_right_form(url):
    with pytest.raises(ValidationError, match="mqtt://HOST:PORT"):
        BrokerSettings(broker=url)


@pytest.mark.parametrize("table", [{"broker": "mqtt://me:s3cret@host"}, {"password": "s3cret"}])
def test_a_password_in_the_race_file_is_refused_and_not_repeated(table):
    with pytest.raises(ValidationError) as caught:
        BrokerSettings(**table)
    assert "s3cret" not in str(caught.value)


def test_topics_lie_under_the_prefix_and_the_car():
    assert BrokerSettings(prefix="team/a/").endpoint("007").topic("plan") == "team/a/007/plan"


def test_wildcards_are_refused_in_the_prefix_and_the_car():
    with pytest.raises(ValidationError, match="prefix"):
        BrokerSettings(prefix="team/#")
    with pytest.raises(ReadError, match="cannot name a topic"):
        BrokerSettings().endpoint("+")


def test_credentials_come_from_the_environment_and_are_never_shown(monkeypatch):
    monkeypatch.setenv(USERNAME_VARIABLE, "me")
    monkeypatch.setenv(PASSWORD_VARIABLE, "s3cret")
    endpoint = BrokerSettings().endpoint("1")
    assert (endpoint.username, endpoint.password) == ("me", "s3cret")
    assert "s3cret" not in repr(endpoint)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_credentials_file_wins_over_the_environment(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv(USERNAME_VARIABLE, "other")
    (tmp_path / "login").write_bytes("me:s3:cret\r\n".encode(encoding))
    endpoint = BrokerSettings(credentials_file=tmp_path / "login").endpoint("1")
    assert (endpoint.username, endpoint.password) == ("me", "s3:cret")


@pytest.mark.parametrize(
    ("key", "remedy"), [("credentials_file", "USER:PASSWORD"), ("ca_file", "PEM")]
)
def test_a_file_of_the_wrong_kind_is_named_but_not_quoted(tmp_path, key, remedy):
    (tmp_path / "wrong").write_text("s3cret\n")
    with pytest.raises(ReadError, match=f"wrong.*{remedy}") as caught:
        BrokerSettings(**{key: tmp_path / "wrong"}).endpoint("1")
    assert "s3cret" not in str(caught.value)


def test_reading_the_settings_loads_no_mqtt_library():
    code = (
        "import sys, telemetry.mqtt.endpoint; sys.exit(bool({'paho', 'amqtt'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
