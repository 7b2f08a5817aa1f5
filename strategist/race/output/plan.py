"""Assembles the `plan` message from a solved race."""

from strategist.model.race import Race
from strategist.race import pit_policy
from strategist.race.context import PlanningContext
from strategist.race.costs.calibrated_model import planning_floor
from strategist.race.finish import finish_of
from strategist.race.inputs import PlannerInput, Solver
from strategist.race.output import stint_sheet
from strategist.race.output.lap_target import lap_target
from strategist.race.output.plan_warnings import FATAL, RECOVERY, plan_warnings
from strategist.race.rollout import run_out_the_clock
from strategist.race.solve import RaceSolver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.plan import Option, Plan


def result_so_far(race: Race, library: LapLibrary, inputs: PlannerInput, solver: Solver) -> Plan:
    """The race as far as it has been run, which is the result once the flag has been taken."""
    car, finish = inputs.car, finish_of(race, inputs.car, inputs.conditions)
    ended = car.crossings_s[-1] if car.crossings_s else car.t_s
    ended = finish.expiry if finish.for_distance else ended
    lap_s = float(library.time[0, 0].sum())
    floor = planning_floor(race, inputs.corrections)
    return Plan(
        t_s=car.t_s,
        laps_completed=car.laps_completed,
        status="optimal",
        solver=solver,
        solve_ms=0.0,
        total_laps=car.laps_completed,
        finish_s=ended + inputs.conditions.penalty_s,
        distance_laps=round(stint_sheet.distance_driven(car, finish.expiry, lap_s), 4),
        stops=0,
        pit_lap=None,
        soe_floor_pct=round(100 * floor / race.car.battery.capacity, 3),
        finished=finish.over,
    )


def full_plan(so_far: Plan, context: PlanningContext, search: RaceSolver) -> Plan:
    trip, finish, done = search.trip, context.finish, so_far.laps_completed
    finish_s = trip.runs[-1].end_s
    if finish.for_distance:
        trip, finish_s = run_out_the_clock(context, trip), finish.expiry
    if not trip.runs[-1].stop_before:
        finish_s += context.inputs.conditions.penalty_s

    warnings = (*plan_warnings(context, trip, search.lane_shut), *search.notices)
    codes = {warning.code for warning in warnings}
    compromised = search.forced or codes & RECOVERY
    first, options = trip.route.first_stop, search.options()
    window = pit_policy.window(options, first) if first and first in options else None
    return Plan(
        **so_far.model_dump(include={"t_s", "laps_completed", "solve_ms", "soe_floor_pct"}),
        status="no_plan" if codes & FATAL else "feasible" if compromised else "optimal",
        solver=search.solver,
        total_laps=done + trip.route.laps,
        finish_s=round(finish_s, 2),
        distance_laps=round(stint_sheet.distance_laps(context, trip), 4),
        stops=len(trip.runs) - 1,
        pit_lap=done + first if first else None,
        stints=stint_sheet.stints(context, trip),
        lap_target=lap_target(context.tables.race, trip.runs[0], done + 1),
        options=[
            Option(pit_lap=done + laps, loss_s=round(option.loss, 2), laps_lost=option.laps_lost)
            for laps, option in options.items()
            if laps
        ],
        window=window and (done + window[0], done + window[1]),
        warnings=sorted(warnings, key=lambda warning: warning.code not in FATAL),
        margin=search.margin(),
        current_stop=stint_sheet.current_stop(context, trip),
        forecast=stint_sheet.forecast(context, trip),
    )
