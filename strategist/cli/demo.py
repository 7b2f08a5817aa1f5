"""`pitwall demo`: broker, simulated cars, live timing, daemon and screen in one command."""

import argparse
import contextlib
import json
import math
import os
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.cli import options

if TYPE_CHECKING:
    from strategist.model.race import Race
    from strategist.stint.library.lap_library import LapLibrary
    from telemetry.messages.plan import Plan
    from telemetry.mqtt.endpoint import Endpoint

_SPEED = 30.0


def register(commands: options.Commands) -> None:
    parser = options.add_command(
        commands,
        "demo",
        "watch a simulated race with its cautions: broker, car, timing, daemon and screen in one",
        "pitwall demo --speed 60",
        run,
    )
    options.add_race(parser)
    options.add_playback(
        parser, f"race seconds in each second (default: {_SPEED:.0f}; max when headless)"
    )
    parser.add_argument(
        "--journal",
        type=Path,
        metavar="FILE",
        help="where the race is recorded (default: a new file in your data directory)",
    )
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="NAME",
        help="break a sensor 3 min into the race, or the charger at the first stop; "
        "names are as for simulate, such as soe:stale; repeatable",
    )
    options.add_solver(parser)


def run(args: argparse.Namespace) -> None:
    from strategist.files.paths import journal_dir
    from telemetry.mqtt import link

    race = options.load(args).race
    name = f"demo-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.jsonl"
    demo = _Demo(args, race, options.load_map(race).library, args.journal or journal_dir() / name)
    try:
        link.run(demo.run())
    finally:
        if demo.plans:
            print(f"pitwall: to see it again: pitwall replay {demo.journal}", file=sys.stderr)
    demo.print_summary()


class _Demo:
    def __init__(
        self, args: argparse.Namespace, race: "Race", library: "LapLibrary", journal: Path
    ) -> None:
        from replay.sim.mqtt_car import demo_faults, demo_race

        self._args, self._race, self._library, self.journal = args, race, library, journal
        self._speed = args.speed or (math.inf if args.headless else _SPEED)
        self._on_screen = not args.headless and sys.stdout.isatty() and sys.stdin.isatty()
        faults = demo_faults(args.fault)
        options.print_notes(f"simulated fault {fault}" for fault in faults)
        self._simulated = demo_race(race, self._speed, faults, driver="lift")
        self.plans = 0

    async def run(self) -> None:
        from telemetry.mqtt.embedded_broker import embedded_broker

        async with embedded_broker(car=self._race.event.car_number) as endpoint:
            print(f"pitwall: broker {endpoint.url}, journal {self.journal}", file=sys.stderr)
            await (self._show(endpoint) if self._on_screen else self._run_race(endpoint))

    async def _show(self, endpoint: "Endpoint") -> None:
        """The screen comes up while the solver warms, and stays up after the flag."""
        import asyncio

        from strategist.cli.broker_source import BrokerSource
        from strategist.ui.app import show

        tasks = [
            asyncio.create_task(self._run_race(endpoint, linger=True)),
            asyncio.create_task(show(BrokerSource(endpoint))),
        ]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        for task in tasks:
            with contextlib.suppress(asyncio.CancelledError):
                task.result()

    async def _run_race(self, endpoint: "Endpoint", linger: bool = False) -> None:
        import asyncio

        from replay.sim.mqtt_car import MqttCar
        from replay.sim.timekeeper import Timekeeper
        from strategist.service.daemon import serving
        from telemetry.timing.rmonitor.server import FeedServer

        async with contextlib.AsyncExitStack() as stack:
            server = await stack.enter_async_context(FeedServer())
            timing = self._race.timing.model_copy(update={"source": server.url})
            race, solver = replace(self._race, timing=timing), self._args.solver
            daemon = await stack.enter_async_context(
                serving(
                    race,
                    self._library,
                    endpoint,
                    self.journal,
                    solver=solver,
                    deadline_s=None,
                    fresh=True,
                )
            )
            keeper = Timekeeper(
                race, self._simulated, server, lambda: daemon.advisor.field.clock.t_s
            )
            car = MqttCar(
                self._simulated,
                daemon.settled,
                self._on_plan,
                lambda: daemon.advisor.state(),
                keeper,
            )
            await car.race(endpoint, self._speed)
            if linger:
                await asyncio.Future()

    def _on_plan(self, plan: "Plan") -> None:
        self.plans += 1
        if self._args.headless:
            print(plan.model_dump_json(), flush=True)
        elif not self._on_screen:
            print(_plan_line(plan), flush=True)

    def print_summary(self) -> None:
        result = self._simulated.result()
        counts = {"laps": result.laps, "stops": result.stops, "plans": self.plans}
        counts["violations"] = result.violations
        if self._args.headless:
            more = {"distance_laps": round(result.distance_laps, 3), "journal": str(self.journal)}
            print(json.dumps({"summary": counts | more}))
        else:
            print("Simulated race: " + ", ".join(f"{name} {n}" for name, n in counts.items()))


def _plan_line(plan: "Plan") -> str:
    from strategist.model.units import clock

    if plan.finished:
        call = "chequered flag"
    elif stop := plan.current_stop:
        call = f"charge {clock(stop.charge_s)} to {stop.soe_leave_pct:.0f} %"
    else:
        call = "run to the flag" if plan.pit_lap is None else f"box on lap {plan.pit_lap}"
    projection = f"stops to come {plan.stops:2d}   laps at the flag {plan.total_laps}"
    line = f"{clock(plan.t_s):>8}  lap {plan.laps_completed:3d}  {call:<22}  {projection}"
    return f"{line}  ({plan.reason})" if plan.reason else line
