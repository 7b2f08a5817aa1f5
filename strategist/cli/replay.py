"""`pitwall replay`: a recorded race through the advisor."""

import argparse
import json
import math
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.cli import broker, options

if TYPE_CHECKING:
    from replay.regression import RecordedCall
    from replay.run import Played, Replay
    from telemetry.mqtt.endpoint import Endpoint

_SCREEN_SPEED = 10.0


def register(commands: options.Commands) -> None:
    parser = options.add_command(
        commands,
        "replay",
        "run a journal, a logger's export or a timing file through the advisor",
        "pitwall replay race.jsonl --race race.toml --speed 30\n"
        "  pitwall replay race.jsonl --headless > plans.jsonl\n"
        "  pitwall replay race.jsonl --check plans.jsonl",
        run,
    )
    parser.add_argument("log", type=Path, metavar="LOG", help="the file to replay")
    options.add_race(parser, "--race")
    parser.add_argument(
        "--car", help="the car of a timing file (default: the winner), and of --publish's topics"
    )
    defaults = "10 on the screen, 1 with --publish, max headless"
    options.add_playback(parser, f"race seconds per second (default: {defaults})")
    parser.add_argument(
        "--solver",
        choices=["misocp", "dp"],
        help="default: the one that made each of a journal's plans, else misocp",
    )
    parser.add_argument(
        "--check",
        type=Path,
        metavar="PLANS",
        help="compare the calls with saved plans or a journal's own; exit 1 if they differ",
    )
    broker.add_broker(parser, "--publish", "play the log into this broker, with no screen")


def run(args: argparse.Namespace) -> int:
    from replay.regression import differences, read_calls
    from strategist.cli.debrief import print_debrief, print_differences

    saved = read_calls(args.check) if args.check else None
    replay, endpoint = _open(args)
    if args.headless or args.check or endpoint or not sys.stdout.isatty():
        # A rehearsal or a check prints plans only when asked; output to a pipe implies headless.
        args.headless |= not (args.check or endpoint)
        calls = _play(replay, endpoint, args)
    else:
        calls = _show(replay, args.speed or _SCREEN_SPEED)

    summary = replay.summary()
    options.print_notes(summary["notes"][len(replay.recording.notes) :])
    different = [] if saved is None else list(differences(saved, calls))
    if saved is not None:
        summary["differences"] = len(different)
    if args.headless:
        print(json.dumps({"summary": summary}), flush=True)
    prose = sys.stderr if args.headless else sys.stdout
    if saved is None:
        print_debrief(summary, replay.debrief(), prose)
    else:
        print_differences(different, args.check, len(saved), prose)
    return 1 if different else 0


def _open(args: argparse.Namespace) -> tuple["Replay", "Endpoint | None"]:
    from replay.run import Replay
    from replay.sources import open_recording
    from strategist.files.settings import override_key
    from telemetry.messages.channels import Channels

    file = options.load(args)
    library = cache(lambda: options.load_map(file.race).library)
    keep_length = "race.duration" in map(override_key, args.set)
    recording = open_recording(args.log, file.race, library, file.channels, args.car, keep_length)
    endpoint = None
    if args.broker:
        endpoint = broker.endpoint(args, recording.race.event.car_number, file.mqtt)
        print(f"pitwall: publishing on {endpoint.topic('#')} at {endpoint.url}", file=sys.stderr)
        if file.channels != Channels():
            recording.notes.append(
                "the messages are published as mapped, so run the daemon without [channels]"
            )
    options.print_notes(recording.notes)
    # In a rehearsal the daemon's plans are the ones that count, and ours must not delay the feed.
    quick = endpoint and not (args.headless or args.check)
    return Replay(recording, library(), args.solver or ("dp" if quick else None)), endpoint


def _show(replay: "Replay", speed: float) -> list["RecordedCall"]:
    from replay.player import Player
    from strategist.ui.app import show
    from telemetry.mqtt import link

    with Player(replay, speed) as player:
        link.run(show(player, playback=player, read_only=True))
    return []


def _play(
    replay: "Replay", endpoint: "Endpoint | None", args: argparse.Namespace
) -> list["RecordedCall"]:
    from rich.console import Console
    from rich.progress import Progress

    from replay.publish import paced
    from replay.regression import RecordedCall
    from telemetry.messages.plan import Plan

    calls: list[RecordedCall] = []
    console = Console(stderr=True)
    quiet = not console.is_terminal or (args.headless and sys.stdout.isatty())
    with Progress(console=console, transient=True, redirect_stdout=False, disable=quiet) as bar:
        task = bar.add_task("Replaying", total=replay.recording.end_s)

        def handle(played: "Played") -> None:
            if isinstance(played, Plan):
                calls.append(RecordedCall.of(played))
                lap = played.laps_completed + 1
                bar.update(task, completed=played.t_s, description=f"Lap {lap}")
                if args.headless:
                    print(played.model_dump_json(), flush=True)

        if endpoint:
            _publish(replay, args.speed or (math.inf if args.headless else 1.0), endpoint, handle)
        else:
            for played in paced(replay, args.speed or math.inf):
                handle(played)
    return calls


def _publish(
    replay: "Replay", speed: float, endpoint: "Endpoint", handle: Callable[["Played"], None]
) -> None:
    import logging

    from replay.publish import published
    from telemetry.mqtt import link

    async def play() -> None:
        async for played in published(replay, speed, endpoint):
            handle(played)

    # The link waits for a broker that has gone, and says so only in its log.
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("pitwall: %(message)s"))
    link.log.addHandler(handler)
    try:
        link.run(play())
    finally:
        link.log.removeHandler(handler)
