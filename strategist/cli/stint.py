"""`pitwall stint`: one full stint solve."""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from strategist.cli import options
from strategist.model.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from strategist.model.race import Race
    from strategist.stint.ocp.problem import Boundary, OcpSolution

_MAX_LAPS = 500
_STEPS_M = (0.5, 200.0)


def register(commands: options.Commands) -> None:
    summary = "solve one stint, from the box to the box, within the car's hard limits"
    example = "pitwall stint --laps 11 --charge 5min --plot stint.png"
    parser = options.add_command(commands, "stint", summary, example, run)
    options.add_race(parser)
    parser.add_argument("--laps", type=int, required=True, metavar="N", help="the stint's length")
    end = parser.add_mutually_exclusive_group(required=True)
    text = "the charge after the stint"
    end.add_argument("--charge", type=options.duration, metavar="TIME", help=text)
    end.add_argument("--final", action="store_true", help="no charge after it: drive to the floor")
    state = parser.add_argument_group("the state (default: that of a stint which can be repeated)")
    percent, celsius = options.within(0, 100), options.within(-50, 260)
    state.add_argument("--soe", type=percent, metavar="PCT", help="state of energy at the start")
    for part in ("battery", "motor"):
        text = f"{part} temperature at the start"
        state.add_argument(f"--{part}", type=celsius, metavar="DEG_C", help=text)
    text = "the state of energy that the charge must reach"
    state.add_argument("--leave", type=percent, metavar="PCT", help=text)
    parser.add_argument(
        "--solver",
        choices=["conic", "ipopt", "library"],
        default="conic",
        help="cone program, nonlinear reference, or a mix of library laps (default: %(default)s)",
    )
    parser.add_argument(
        "--step", type=float, metavar="METRES", help="an even grid (default: one fitted to the lap)"
    )
    options.add_plot(parser, "the stint")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write a row for each grid node")
    options.add_json(parser)


def run(args: argparse.Namespace) -> None:
    _check(args)
    race = options.load(args).race

    from strategist.report import stint_table

    boundary, states = _boundary(race, args)
    solve = _solve_from_library if args.solver == "library" else _solve_ocp
    try:
        stint, figures = solve(race, boundary, args)
    except InfeasibleError as error:
        remedy = "--soe, --battery, --motor and --leave change these"
        described = stint_table.describe_boundary(states)
        raise InfeasibleError(f"{error}\n{described}\n{remedy}") from error
    figures |= states
    if args.json:
        print(json.dumps(figures, allow_nan=False))
    else:
        stint_table.print_stint(stint, figures)
    if args.csv:
        with options.writing(args.csv):
            stint_table.write_csv(stint, args.csv)
    if args.plot:
        from strategist.report.stint_plot import plot_stint

        with options.writing(args.plot):
            plot_stint(stint, race.track.name, args.plot)


def _check(args: argparse.Namespace) -> None:
    """Checks the arguments before the solve, which may be long."""
    if not 1 <= args.laps <= _MAX_LAPS:
        raise InputError(f"--laps {args.laps}: give a whole number from 1 to {_MAX_LAPS}")
    if args.step is not None and args.solver == "library":
        raise InputError(
            "--step: the library has its own grid; leave it out, or use --solver conic"
        )
    if args.step is not None and not _STEPS_M[0] <= args.step <= _STEPS_M[1]:
        raise InputError(f"--step {args.step:g}: give {_STEPS_M[0]:g} to {_STEPS_M[1]:g} metres")
    if args.leave is not None and args.final:
        raise InputError("--leave: the final stint has no charge after it; give --charge instead")
    for path in filter(None, (args.plot, args.csv)):
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}; create it")


def _boundary(race: "Race", args: argparse.Namespace) -> tuple["Boundary", dict[str, Any]]:
    """The boundary conditions, and the same as the fields of the JSON."""
    from strategist.model.charging import ChargeCurve
    from strategist.stint.lp.regular import best_top, regular_boundary

    car, per_pct = race.car, race.car.battery.capacity / 100
    for flag, pct in (("--soe", args.soe), ("--leave", args.leave)):
        if pct is not None and pct <= car.battery.floor_pct:
            floor = f"{car.battery.floor_pct:.1f} % (car.battery.floor_kwh)"
            raise InputError(f"{flag} {pct:g} is not above the floor of {floor}; give per cent")
    for name, part in (("battery", car.battery), ("motor", car.motor)):
        if (celsius := getattr(args, name)) is not None and celsius > part.limit_c:
            raise InputError(f"--{name} {celsius:g} is above car.{name}.limit_c ({part.limit_c:g})")

    top = None
    if args.leave is not None:
        top = args.leave * per_pct
    elif not args.final:
        best = best_top(race, ChargeCurve(car, race.charger.limit_kw), args.charge)
        top = min(best, (args.soe or 100) * per_pct)
    given = {
        "start_energy": args.soe and args.soe * per_pct,
        "start_battery_c": args.battery,
        "start_motor_c": args.motor,
    }
    boundary = regular_boundary(race, args.laps, args.charge, top)
    boundary = replace(boundary, **{k: v for k, v in given.items() if v is not None})
    return boundary, {
        "soe_start_pct": round(boundary.start_energy / per_pct, 2),
        "battery_start_c": round(boundary.start_battery_c, 2),
        "motor_start_c": round(boundary.start_motor_c, 2),
        "soe_end_min_pct": round(boundary.end_energy / per_pct, 2),
        "battery_end_max_c": round(boundary.end_battery_c, 2),
        "soe_leave_pct": top and round(top / per_pct, 2),
    }


def _solve_ocp(
    race: "Race", boundary: "Boundary", args: argparse.Namespace
) -> tuple["OcpSolution", dict[str, Any]]:
    from strategist.stint.ocp import nlp, socp
    from strategist.stint.ocp.verify import drift

    if args.solver == "ipopt":
        # IPOPT is slow to give up on an impossible stint, and cannot say which limit is at fault.
        socp.check_possible(race, boundary)
    solve = socp.solve_stint if args.solver == "conic" else nlp.solve_stint
    start = time.perf_counter()
    stint = solve(race, boundary, args.step)
    figures = _figures(stint, args.solver, time.perf_counter() - start)
    drifted = drift(race, stint)
    figures["drift"] = {
        "energy_pct": round(100 * drifted.energy_share, 4),
        "motor_k": round(drifted.motor_k, 3),
        "battery_k": round(drifted.battery_k, 3),
    }
    return stint, figures


def _solve_from_library(
    race: "Race", boundary: "Boundary", args: argparse.Namespace
) -> tuple["OcpSolution", dict[str, Any]]:
    from strategist.model.units import KWH
    from strategist.stint.lp import to_trajectory

    library = options.load_map(race).library
    start = time.perf_counter()
    simulated = to_trajectory.solve_stint(race, library, boundary)
    solve_s = time.perf_counter() - start
    stint = to_trajectory.trace(race, boundary, simulated)
    # The figures are the ones that a race plan would use, not those of the blended trace.
    return stint, _figures(stint, args.solver, solve_s) | {
        "time_s": round(simulated.time, 3),
        "lap_times_s": [round(seconds, 3) for seconds in simulated.lap_times],
        "energy_kwh": round((boundary.start_energy - simulated.end.energy) / KWH, 4),
        "motor_peak_c": round(simulated.motor_peak_c, 2),
        "battery_end_c": round(simulated.end.battery_c, 2),
    }


def _figures(stint: "OcpSolution", solver: str, solve_s: float) -> dict[str, Any]:
    from strategist.model.units import KWH

    return {
        "solver": solver,
        "time_s": round(stint.time_s, 3),
        "lap_times_s": stint.lap_times_s.round(3).tolist(),
        "energy_kwh": round(float(stint.energy[0] - stint.energy[-1]) / KWH, 4),
        "motor_peak_c": round(float(stint.motor_c.max()), 2),
        "battery_end_c": round(float(stint.battery_c[-1]), 2),
        "limited_by": stint.limited_by,
        "slack_s": round(stint.slack_s, 4) + 0.0,
        "solve_s": round(solve_s, 3),
    }
