"""A broker's address, topic prefix and login. Every command imports this, so it stays light."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import BaseModel, ConfigDict, field_validator

from telemetry.address import LOOPBACK, join_url, split_url
from telemetry.errors import ReadError, unreadable
from telemetry.text import read_text

if TYPE_CHECKING:
    import ssl

PORTS = {"mqtt": 1883, "mqtts": 8883}
USERNAME_VARIABLE = "PITWALL_MQTT_USERNAME"
PASSWORD_VARIABLE = "PITWALL_MQTT_PASSWORD"


@dataclass(frozen=True)
class Endpoint:
    """One car's topics on one broker."""

    host: str = LOOPBACK
    port: int = PORTS["mqtt"]
    car: str = "1"
    prefix: str = "pitwall"
    tls: "ssl.SSLContext | None" = field(default=None, repr=False)
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    @property
    def url(self) -> str:
        return join_url("mqtts" if self.tls else "mqtt", self.host, self.port)

    def topic(self, name: str) -> str:
        return f"{self.prefix}/{self.car}/{name}"


class BrokerSettings(BaseModel):
    """The race file's `[mqtt]` table."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    broker: str | None = None
    """`mqtt://HOST:PORT` or `mqtts://HOST:PORT`; None for the embedded broker."""
    prefix: str = "pitwall"
    ca_file: Path | None = None
    """The authority that signed the broker's certificate. Naming one turns TLS on."""
    credentials_file: Path | None = None
    """One line, `USER:PASSWORD`. Without it the environment is asked."""

    @field_validator("broker")
    @classmethod
    def _is_an_address(cls, url: str | None) -> str | None:
        if url is not None:
            _split(url)
        return url

    @field_validator("prefix")
    @classmethod
    def _is_a_topic(cls, prefix: str) -> str:
        prefix = prefix.rstrip("/")
        if not _fits_a_topic(prefix) or prefix.startswith("$"):
            raise ValueError("a prefix has 1 to 200 characters, no + or #, and no $ at its start")
        return prefix

    def endpoint(self, car: str) -> Endpoint:
        """Reads the CA file and the credentials now, so that a mistake shows at the start."""
        if not _fits_a_topic(car) or "/" in car:
            raise ReadError(f"car {car!r} cannot name a topic; leave out /, + and #")
        scheme, host, port = _split(self.broker or LOOPBACK)
        secure = scheme == "mqtts" or self.ca_file is not None
        port = port or PORTS["mqtts" if secure else "mqtt"]
        tls = _tls_context(self.ca_file) if secure else None
        return Endpoint(host, port, car, self.prefix, tls, *_credentials(self.credentials_file))


def _fits_a_topic(text: str) -> bool:
    return 0 < len(text) <= 200 and text.isprintable() and not set(text) & set("+#")


def _split(url: str) -> tuple[str, str, int | None]:
    """Scheme, host and port. No error repeats the address, in case it holds a password."""
    if "@" in url:
        raise ValueError(
            f"the address must not hold credentials; put them in {USERNAME_VARIABLE} and "
            f"{PASSWORD_VARIABLE}, or in a credentials file"
        )
    form = ValueError("write the broker as mqtt://HOST:PORT or, for TLS, mqtts://HOST:PORT")
    try:
        scheme, host, port = split_url(url, "mqtt")
    except ValueError:
        raise form from None
    if scheme not in PORTS or not host:
        raise form
    return scheme, host, port


def _tls_context(ca_file: Path | None) -> "ssl.SSLContext":
    """Trusts `ca_file` alone, or else the system's authorities, and checks the host's name."""
    import ssl

    try:
        return ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError as error:
        raise ReadError(f"{ca_file} holds no certificate; give the CA's, in PEM form") from error
    except OSError as error:
        raise unreadable(ca_file, error) from error


def _credentials(path: Path | None) -> tuple[str | None, str | None]:
    if path is None:
        username, password = os.environ.get(USERNAME_VARIABLE), os.environ.get(PASSWORD_VARIABLE)
        if password and not username:
            raise ReadError(f"{PASSWORD_VARIABLE} is set without {USERNAME_VARIABLE}; set both")
        return username or None, password or None
    line = read_text(path, limit_mb=0.01).strip()
    username, colon, password = line.partition(":")
    if not (username and colon) or "\n" in line:
        raise ReadError(f"{path} must hold one line, USER:PASSWORD")
    return username, password
