"""`pitwall simulate`: closed-loop races, scored."""

import argparse
import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from strategist.cli import options

if TYPE_CHECKING:
    from replay.scoring.scores import Trial
    from replay.sim.cautions import Period
    from replay.sim.race import Result
    from strategist.model.race import Race

_MAX_RUNS = 10_000
_PERIOD_S = (0.01, 600.0)
"""From a fast logger to several laps."""
_POLICIES = ("live", "flag_blind", "fixed_plan", "hindsight")
_Results = dict[str, list["Result"]]


def register(commands: options.Commands) -> None:
    parser = options.add_command(
        commands,
        "simulate",
        "race a simulated car on the advice, and score it against other policies",
        "pitwall simulate --cautions timing.csv --true car.drag_area_m2=1.7",
        run,
    )
    options.add_race(parser)
    parser.add_argument(
        "--cautions",
        metavar="TIMING.csv",
        help="a real race's timing file, `random` or `none` "
        "(default: none for one run, random for more)",
    )
    parser.add_argument(
        "--true",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="as --set, but for the simulated race alone, unknown to the advisor; repeatable",
    )
    runs = options.within(1, _MAX_RUNS, int)
    parser.add_argument("--runs", type=runs, default=1, metavar="N", help="races (default: 1)")
    parser.add_argument(
        "--seed",
        type=options.within(0, 2**63, int),
        default=0,
        metavar="N",
        help="the first race's seed; the others count up from it (default: 0)",
    )
    parser.add_argument(
        "--driver",
        choices=("trace", "lift"),
        default="trace",
        help="follow the target's speed trace, or only its power cap and lift points "
        "(default: trace)",
    )
    parser.add_argument(
        "--spotter",
        action="store_true",
        help="the crew tells the advisor each time that the safety car passes the pits",
    )
    parser.add_argument("--noisy", action="store_true", help="add noise to the sensors")
    parser.add_argument("--minimal", action="store_true", help="send only the five required fields")
    parser.add_argument(
        "--period",
        type=_period,
        default=2.0,
        metavar="SECONDS|lap",
        help="the time between samples, or one message a lap (default: 2)",
    )
    parser.add_argument(
        "--fault",
        action="append",
        default=[],
        metavar="NAME|random",
        help="break a sensor or the charger for a seeded span: CHANNEL:KIND, such as soe:stale "
        "or charger:dropout, or either half; repeatable",
    )
    parser.add_argument(
        "--policy",
        action="append",
        choices=_POLICIES,
        help="race only this policy; repeatable (default: all four)",
    )
    parser.add_argument(
        "--scheduler",
        metavar="tcp://HOST:PORT",
        help="run on this Dask cluster (default: this machine's cores)",
    )
    options.add_solver(parser, default="dp")
    options.add_json(parser)


def _period(text: str) -> float | None:
    return None if text.lower() == "lap" else options.within(*_PERIOD_S)(text)


def run(args: argparse.Namespace) -> None:
    from rich.console import Console
    from rich.progress import Progress

    from replay.scoring.scores import Team, open_executor, race_policies

    race = options.load(args).race
    args.cautions = args.cautions or ("random" if args.runs > 1 else "none")
    trials = _trials(args, race)
    team = Team(race, options.load_map(race).library, args.solver)
    policies = [name for name in _POLICIES if name in (args.policy or _POLICIES)]
    console = Console(stderr=True)
    bar = Progress(console=console, transient=True, disable=not console.is_terminal)
    with open_executor(args.scheduler) as executor, bar:
        task = bar.add_task("Racing", total=None)

        def progress(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)

        results = race_policies(team, trials, executor, policies, progress)
    (_print_json if args.json else _print_table)(args, race, trials, results)


def _trials(args: argparse.Namespace, race: "Race") -> list["Trial"]:
    from replay.scoring.scores import Trial
    from replay.sim.cautions import random_cautions
    from replay.sim.faults import draw_faults
    from replay.sim.sensors import Sensors
    from strategist.files.race_file import with_overrides

    truth = with_overrides(race, args.true, option="--true")
    sensors, duration = Sensors(args.period, args.noisy, args.minimal), truth.event.duration
    real = () if args.cautions in ("none", "random") else _read_cautions(Path(args.cautions), truth)
    return [
        Trial(
            truth,
            random_cautions(duration, seed) if args.cautions == "random" else real,
            seed,
            sensors,
            draw_faults(args.fault, duration, seed),
            driver=args.driver,
            spotter=args.spotter,
        )
        for seed in range(args.seed, args.seed + args.runs)
    ]


def _read_cautions(path: Path, race: "Race") -> tuple["Period", ...]:
    from replay.sim.cautions import cautions_of
    from strategist.model.units import clock
    from telemetry.timing.al_kamel import read_timing

    timing = read_timing(path, race.timing.fcy)
    notes = list(timing.notes)
    if race.event.finish != "laps" and abs(timing.duration_s - race.event.duration) > 600:
        notes.append(
            f"{path.name} is a race of {clock(timing.duration_s)} and this one lasts "
            f"{clock(race.event.duration)}; to match it, add "
            f"--set race.duration={clock(timing.duration_s)}"
        )
    options.print_notes(notes)
    return cautions_of(timing)


def _print_json(
    args: argparse.Namespace, race: "Race", trials: list["Trial"], results: _Results
) -> None:
    from replay.scoring.hindsight import GRID_ERROR
    from replay.scoring.scores import Score, behind, gap_share, lead_over_blind

    scores = {name: Score.of(each) for name, each in results.items()}
    policies = {name: asdict(score) for name, score in scores.items()}
    for name, each in results.items():
        policies[name]["runs"] = [asdict(result) for result in each]
        for raced, trial in zip(policies[name]["runs"], trials, strict=True):
            faults = trial.for_policy(name).faults
            raced["faults"] = [{"name": fault.name, **asdict(fault)} for fault in faults]
    if "hindsight" in scores:
        policies["hindsight"]["grid_error_laps"] = GRID_ERROR * scores["hindsight"].distance_laps
    about = {"race": race.event.name, "runs": args.runs, "seed": args.seed, "driver": args.driver}
    finish = trials[0].truth.event.finish
    lead, unit = lead_over_blind(results, finish), "s" if finish == "laps" else "laps"
    scored = {
        "cautions": args.cautions,
        "spotter": args.spotter,
        "policies": policies,
        "ranking": list(behind(scores, finish)),
        "gap_share": gap_share(scores, finish),
        "lead_over_flag_blind": lead and {"mean": lead[0], "standard_error": lead[1], "unit": unit},
    }
    print(json.dumps({"simulated": True, **about, **scored}, allow_nan=False))


def _print_table(
    args: argparse.Namespace, race: "Race", trials: list["Trial"], results: _Results
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    from replay.scoring.hindsight import GRID_ERROR
    from replay.scoring.scores import Score, behind, gap_share, lead_over_blind
    from strategist.model.units import clock

    scores, many = {name: Score.of(each) for name, each in results.items()}, args.runs > 1
    finish = trials[0].truth.event.finish
    over_laps = finish == "laps"
    first, last = ("Time", []) if over_laps else ("Distance", ["Finish"])
    table = Table("Policy", box=box.SIMPLE_HEAD, collapse_padding=True)
    for heading in (first, *["Spread"] * many, "Behind", "Laps", *last, "Stops", "Violations"):
        table.add_column(heading, justify="right")
    for name, gap in behind(scores, finish).items():
        score = scores[name]
        if over_laps:
            figures = clock(score.finish_s, 1), f"± {score.finish_sd_s:.1f} s", f"{gap:.1f} s"
        else:
            figures = f"{score.distance_laps:.2f}", f"± {score.distance_sd_laps:.2f}", f"{gap:.2f}"
        table.add_row(
            name + " *" * bool(score.violations),
            figures[0],
            *[figures[1]] * many,
            "–" if score.stranded else figures[2],
            f"{score.laps:.{many:d}f}",
            *[clock(score.finish_s)] * len(last),
            f"{score.stops:.{many:d}f}",
            f"{score.violations}" + f", {score.stranded} stranded" * bool(score.stranded),
        )
    console = Console(markup=False, highlight=False, emoji=False)
    races = f"{args.runs} simulated races" if many else "one simulated race"
    races += " on the power cap and lift points" * (args.driver == "lift")
    console.print(f"{race.event.name}: {races}, seed {args.seed}, cautions: {args.cautions}")
    console.print(table)
    for name in scores:
        for seed, result in enumerate(results[name], args.seed):
            if result.breaches:
                lap, what = result.breaches[0]
                console.print(
                    f"* First violation of {name} with seed {seed}: {what}, in lap {lap}."
                )
                if name != "live":
                    break
    counting = [name for name, each in results.items() if each[0].counted_laps is not None]
    if counting:
        errors = Table("Policy", box=box.SIMPLE_HEAD)
        for heading in ("Lap count errors", "Stop count errors"):
            errors.add_column(heading, justify="right")
        for name in counting:
            score = scores[name]
            errors.add_row(name, str(score.lap_count_errors), str(score.stop_count_errors))
        console.print(errors)
    for trial in trials:
        if trial.faults:
            console.print(f"Faults with seed {trial.seed}: {', '.join(map(str, trial.faults))}.")
    if lead := lead_over_blind(results, finish):
        amount = f"{lead[0]:.2f} ± {lead[1]:.2f} {'s' if over_laps else 'laps'}"
        console.print(f"live leads flag_blind by {amount} (mean and standard error, paired).")
    if (share := gap_share(scores, finish)) is not None:
        console.print(f"live takes {100 * share:.0f} % of the gap from flag_blind to hindsight.")
    if "hindsight" in scores:
        best = scores["hindsight"]
        seconds, laps = GRID_ERROR * best.finish_s, GRID_ERROR * best.distance_laps
        error = f"{seconds:.1f} s" if over_laps else f"{laps:.2f} laps"
        console.print(f"The grid error of hindsight is {error}.")
    name = next(iter(scores))
    if many and not over_laps:
        chances = Table("Laps", f"Chance for {name}", "", box=box.SIMPLE_HEAD)
        for laps, chance in scores[name].lap_chances.items():
            chances.add_row(str(laps), f"{100 * chance:3.0f} %", "#" * round(40 * chance))
        console.print(chances)
