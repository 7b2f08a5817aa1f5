"""`pitwall plan`: the race plan, before the start or from a state at the line."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.cli import options, rule_counts
from strategist.model.errors import InfeasibleError, InputError
from telemetry.limits import MAX_C, MIN_C

if TYPE_CHECKING:
    from strategist.model.race import Race
    from strategist.race.inputs import PlannerInput


def register(commands: options.Commands) -> None:
    summary = "plan the race, from the start or from mid-race"
    example = (
        "pitwall plan --compare --report briefing.html\n"
        "  pitwall plan --time 4:10:00 --lap 118 --soe 43 --battery 55 --motor 140 --flag sc"
    )
    parser = options.add_command(commands, "plan", summary, example, run)
    options.add_race(parser)
    options.add_solver(parser)
    count = options.within(0, 1000, int)
    parser.add_argument("--stops", type=count, metavar="N", help="make exactly N more stops")
    parser.add_argument("--compare", action="store_true", help="compare with simpler strategies")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write the briefing")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write the stint sheet")
    options.add_json(parser)

    state = parser.add_argument_group("from mid-race, at the line")
    state.add_argument("--time", type=options.duration, help="race time, such as 4:10:00")
    state.add_argument("--lap", type=options.within(0, 1_000_000, int), help="laps completed")
    state.add_argument("--soe", type=options.within(0, 100), metavar="PCT", help="state of energy")
    celsius = options.within(MIN_C, MAX_C)
    for part in ("battery", "motor"):
        text = f"{part} temperature (default: mid-race, 5 K under its limit)"
        state.add_argument(f"--{part}", type=celsius, metavar="DEG_C", help=text)
    state.add_argument(
        "--flag", choices=["green", "fcy", "code60", "sc", "red", "finish"], default="green"
    )
    text = "how long the caution should last (default: unknown, and about its usual length)"
    state.add_argument("--flag-for", type=options.duration, metavar="TIME", help=text)
    text = "behind a safety car, the time since the queue's tail passed (default: its mean)"
    state.add_argument("--gap", type=options.duration, metavar="TIME", help=text)
    text = "how long the socket is still taken"
    state.add_argument(
        "--charger-busy", type=options.duration, default=0.0, metavar="TIME", help=text
    )
    rule_counts.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from strategist.race.planner import Planner
    from strategist.report import plan_table
    from strategist.report.compare import compare

    race = options.load(args).race
    inputs = _inputs(args, race)
    stint_map = options.load_map(race)
    planner = Planner(race, stint_map.library)
    plan = planner.plan(inputs, args.solver)
    usable = plan.status != "no_plan"
    compared = compare(planner, inputs, plan) if (args.compare or args.report) and usable else []

    if args.json:
        fields = {"total_laps", "distance_laps", "finish_s", "stops"}
        rows = [
            {"name": row.name, **row.plan.model_dump(include=fields)}
            | {"behind_s": row.behind_s, "legal": not row.breaks, "breaks": row.breaks}
            for row in compared
        ]
        comparison = {"compare": rows} if args.compare else {}
        print(json.dumps(plan.model_dump(mode="json") | comparison))
    else:
        plan_table.print_plan(race, inputs.car, plan)
        if args.compare and compared:
            plan_table.print_comparison(race, compared)
    if not usable:
        raise InfeasibleError(f"no plan: {plan.warnings[0].text}")
    if args.csv:
        with options.writing(args.csv) as path:
            plan_table.write_csv(path, race, plan)
    if args.report:
        from strategist.report.briefing import gather
        from strategist.report.html_page import render

        with options.writing(args.report) as path:
            briefing = gather(stint_map, planner, inputs, compared)
            path.write_text(render(briefing), encoding="utf-8")


def _inputs(args: argparse.Namespace, race: "Race") -> "PlannerInput":
    from strategist.model.conditions import Conditions
    from strategist.model.race import MAX_RACE_S
    from strategist.race.inputs import CarState, PlannerInput

    car = CarState.on_the_grid(race)
    if args.time or args.lap:
        missing = [f"--{name}" for name in ("time", "lap", "soe") if getattr(args, name) is None]
        if missing:
            raise InputError(f"a plan from mid-race also needs {' and '.join(missing)}")
        if args.time > MAX_RACE_S:
            raise InputError(f"--time is past the longest race, {MAX_RACE_S // 3600} h")
        warm = race.car.battery.limit_c - 5, race.car.motor.limit_c - 5
        car = CarState(args.time, args.lap, args.soe, *warm, stint_s=args.stint_time or 0.0)
    given = {"soe_pct": args.soe, "battery_c": args.battery, "motor_c": args.motor}
    given = {name: value for name, value in given.items() if value is not None}
    car = replace(car, stops_made=args.stops_made or 0, **given)
    counts = rule_counts.rule_state(args, race, car)

    if args.flag_for is not None and not race.flags.caution(args.flag):
        raise InputError("--flag-for needs a caution: add --flag fcy, code60, sc or red")
    if args.flag_for == 0:
        raise InputError("--flag-for must be longer than 0 s; for no caution, leave out --flag")
    required = race.rules.min_stops - counts.counted_stops
    if args.stops is not None and args.stops < required:
        raise InfeasibleError(
            f"--stops {args.stops} is under the {required} that rules.min_stops still requires"
        )
    if args.stops and (most := race.rules.max_stops) is not None:
        allowed = max(most - car.stops_made, 0)
        if args.stops > allowed:
            raise InfeasibleError(
                f"--stops {args.stops} is over the {allowed} that rules.max_stops still allows"
            )
    options.print_notes(rule_counts.assumptions(args, race, car))
    until = None if args.flag_for is None else car.t_s + args.flag_for
    free_s = args.charger_busy and car.t_s + args.charger_busy
    conditions = Conditions(args.flag, car.t_s, until, charger_free_s=free_s)
    if args.gap is not None:
        conditions = replace(conditions, safety_car_s=_safety_car_s(args, race, car.t_s))
    return PlannerInput(replace(car, rule_state=counts), conditions, stops=args.stops)


def _safety_car_s(args: argparse.Namespace, race: "Race", t_s: float) -> float:
    from strategist.model.queue import Queue

    caution = race.flags.caution(args.flag)
    if caution is None or not caution.queues:
        raise InputError("--gap needs a flag with a queue: add --flag sc, with flags.sc.queue true")
    queue = Queue.of(race, caution, t_s)
    if args.gap >= (most_s := queue.lap_s - queue.length_s):
        raise InputError(f"--gap must be under {most_s:.0f} s; by then the queue has come round")
    return queue.with_gap(args.gap, t_s, -race.pit.box_m / race.track.length).passes_s
