"""`pitwall watch`: the screen, on any machine that reaches the broker."""

import argparse
import sys

from strategist.cli.broker import add_broker, endpoint
from strategist.cli.options import Commands, add_command
from strategist.model.errors import InputError


def register(commands: Commands) -> None:
    parser = add_command(
        commands,
        "watch",
        "show the live advice of a running daemon",
        "pitwall watch --broker mqtt://pit-laptop:1883 --car 7",
        run,
    )
    parser.add_argument("--car", default="1", help="the car's number (default: %(default)s)")
    parser.add_argument(
        "--read-only", action="store_true", help="send nothing: no flags and no what-ifs"
    )
    add_broker(parser)


def run(args: argparse.Namespace) -> None:
    broker = endpoint(args, args.car)
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError(
            "watch needs a terminal; for a script, subscribe to the topic "
            f"{broker.topic('plan')} on {broker.url}"
        )

    from strategist.cli.broker_source import BrokerSource
    from strategist.ui.app import show
    from telemetry.mqtt import link

    link.run(show(BrokerSource(broker), read_only=args.read_only))
