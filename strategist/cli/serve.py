"""`pitwall serve`: the daemon."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.cli import options
from strategist.cli.broker import add_broker, broker_settings
from strategist.model.errors import InputError
from telemetry.errors import ReadError

if TYPE_CHECKING:
    from strategist.files.race_file import RaceFile
    from strategist.stint.library.lap_library import LapLibrary
    from telemetry.messages.plan import Plan
    from telemetry.mqtt.endpoint import Endpoint

# A subscription that the ACL denies looks just like a silent car, so it only gets a hint.
_FEED_HINT_S = 5.0


def register(commands: options.Commands) -> None:
    parser = options.add_command(
        commands,
        "serve",
        "take telemetry over MQTT, journal it, and publish a plan after each lap and stop",
        "pitwall serve race.toml --broker mqtt://127.0.0.1:1883 --journal race.jsonl",
        run,
    )
    options.add_race(parser)
    options.add_solver(parser)
    parser.add_argument(
        "--journal",
        type=Path,
        metavar="FILE",
        help="where the race is recorded, and read back after a restart "
        "(default: a file for this car and broker in your data directory)",
    )
    parser.add_argument(
        "--timing",
        metavar="URL",
        help="follow live timing at rmonitor://HOST:PORT (default: the race file's timing.source)",
    )
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "--fresh",
        action="store_const",
        const=True,
        help="begin a new race; a journal that is there is renamed",
    )
    start.add_argument(
        "--resume",
        dest="fresh",
        action="store_const",
        const=False,
        help="go on with the journal's race, whatever its name and age",
    )
    add_broker(parser, help="the broker (default: an embedded one on mqtt://127.0.0.1:1883)")


def run(args: argparse.Namespace) -> None:
    from telemetry.mqtt import link

    if args.timing is not None:
        args.set = [*args.set, f"timing.source={_checked(args.timing)}"]
    race_file = options.load(args)
    settings = broker_settings(args, race_file.mqtt)
    if settings.broker is None and (settings.ca_file or settings.credentials_file):
        raise InputError("the embedded broker has no TLS and no passwords; name one with --broker")
    endpoint = settings.endpoint(race_file.race.event.car_number)
    library = options.load_map(race_file.race).library
    with _logging():
        link.run(_serve(args, race_file, library, endpoint, embedded=settings.broker is None))


def _checked(source: str) -> str:
    from telemetry.timing.rmonitor.address import parse_source

    try:
        parse_source(source)
    except ReadError as error:
        raise InputError(f"--timing: {error}") from error
    return source


@contextlib.contextmanager
def _logging() -> Iterator[None]:
    """Writes from a thread, since a terminal that someone has paused blocks its writer."""
    import logging.handlers
    import queue

    log, terminal = logging.getLogger("pitwall"), logging.StreamHandler(sys.stderr)
    terminal.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    handler = logging.handlers.QueueHandler(queue.SimpleQueue())
    writer = logging.handlers.QueueListener(handler.queue, terminal)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    writer.start()
    try:
        yield
    finally:
        log.removeHandler(handler)
        writer.stop()


async def _serve(
    args: argparse.Namespace,
    race_file: "RaceFile",
    library: "LapLibrary",
    endpoint: "Endpoint",
    embedded: bool,
) -> None:
    import asyncio
    import signal

    from strategist.service.daemon import serving
    from telemetry.mqtt.link import log

    def tell(plan: "Plan") -> None:
        call = "no stop to come" if plan.pit_lap is None else f"box on lap {plan.pit_lap}"
        outcome = "NO PLAN" if plan.status == "no_plan" else f"{plan.total_laps} laps at the flag"
        log.info("lap %d: %s, %s", plan.laps_completed, call, outcome)

    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task
    journal = args.journal or _default_journal(endpoint)
    with contextlib.suppress(asyncio.CancelledError):
        async with contextlib.AsyncExitStack() as stack:
            # Windows' event loop takes no signal handlers.
            usual = signal.signal(signal.SIGTERM, lambda *_: loop.call_soon_threadsafe(task.cancel))
            stack.callback(signal.signal, signal.SIGTERM, usual)
            if embedded:
                from telemetry.mqtt.embedded_broker import embedded_broker

                broker = embedded_broker(endpoint.port, endpoint.car, endpoint.prefix)
                endpoint = await stack.enter_async_context(broker)
            log.info("serving %s on %s, journal %s", endpoint.topic("#"), endpoint.url, journal)
            daemon = serving(
                race_file.race,
                library,
                endpoint,
                journal,
                solver=args.solver,
                channels=race_file.channels,
                fresh=args.fresh,
                on_plan=tell,
            )
            running = await stack.enter_async_context(daemon)
            log.info("ready")
            await asyncio.sleep(_FEED_HINT_S)
            if running.session.stats.feed_at is None:
                topics = ", ".join(running.session.mapper.topics)
                log.info("no telemetry yet on %s; if the car is sending, check the ACL", topics)
            await asyncio.Future()
    log.info("stopped")


def _default_journal(endpoint: "Endpoint") -> Path:
    """One for each feed, so that a rehearsal on another broker is not taken for the race."""
    from urllib.parse import quote

    from strategist.files.paths import journal_dir

    name = f"{endpoint.prefix}-{endpoint.car}-{endpoint.host}-{endpoint.port}"
    return journal_dir() / f"{quote(name, safe='')}.jsonl"
