"""The arguments of every command that talks to a broker."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.model.errors import InputError

if TYPE_CHECKING:
    from telemetry.mqtt.endpoint import BrokerSettings, Endpoint


def add_broker(
    parser: argparse.ArgumentParser,
    flag: str = "--broker",
    help: str = "the broker (default: mqtt://127.0.0.1:1883)",
) -> None:
    group = parser.add_argument_group("broker")
    group.add_argument(flag, dest="broker", metavar="mqtt://HOST:PORT", help=help)
    group.add_argument("--prefix", help="the topics' first level (default: pitwall)")
    group.add_argument(
        "--ca-file", type=Path, metavar="FILE", help="use TLS, and trust this certificate authority"
    )
    group.add_argument(
        "--credentials",
        dest="credentials_file",
        type=Path,
        metavar="FILE",
        help="one line, USER:PASSWORD (default: $PITWALL_MQTT_USERNAME, $PITWALL_MQTT_PASSWORD)",
    )


def broker_settings(
    args: argparse.Namespace, settings: "BrokerSettings | None" = None
) -> "BrokerSettings":
    """`add_broker`'s arguments, laid over a race file's `[mqtt]` table."""
    from pydantic import ValidationError

    from telemetry.mqtt.endpoint import BrokerSettings

    given = {key: getattr(args, key) for key in BrokerSettings.model_fields}
    merged = dict(settings or {}) | {key: v for key, v in given.items() if v is not None}
    try:
        return BrokerSettings(**merged)
    except ValidationError as error:
        raise InputError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def endpoint(
    args: argparse.Namespace, car: str, settings: "BrokerSettings | None" = None
) -> "Endpoint":
    return broker_settings(args, settings).endpoint(car)
