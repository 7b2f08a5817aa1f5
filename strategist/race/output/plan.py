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


def full_plan(so_far: Plan, context: PlanningContext, race_solver: RaceSolver) -> Plan:
    rollout, finish, done = race_solver.rollout, context.finish, so_far.laps_completed
    finish_s = rollout.stints[-1].end_s
    if finish.for_distance:
        rollout, finish_s = run_out_the_clock(context, rollout), finish.expiry
    if not rollout.stints[-1].stop_before:
        finish_s += context.inputs.conditions.penalty_s

    warnings = (*plan_warnings(context, rollout, race_solver.lane_shut), *race_solver.notices)
    codes = {warning.code for warning in warnings}
    compromised = race_solver.forced or codes & RECOVERY
    first_stop, options = rollout.strategy.first_stop, race_solver.options()
    window = (
        pit_policy.window(options, first_stop) if first_stop and first_stop in options else None
    )
    return Plan(
        **so_far.model_dump(include={"t_s", "laps_completed", "solve_ms", "soe_floor_pct"}),
        status="no_plan" if codes & FATAL else "feasible" if compromised else "optimal",
        solver=race_solver.solver,
        total_laps=done + rollout.strategy.laps,
        finish_s=round(finish_s, 2),
        distance_laps=round(stint_sheet.distance_laps(context, rollout), 4),
        stops=len(rollout.stints) - 1,
        pit_lap=done + first_stop if first_stop else None,
        stints=list(stint_sheet.stints(context, rollout)),
        lap_target=lap_target(context.tables.race, rollout.stints[0], done + 1),
        options=[
            Option(pit_lap=done + laps, loss_s=round(option.loss, 2), laps_lost=option.laps_lost)
            for laps, option in options.items()
            if laps
        ],
        window=window and (done + window[0], done + window[1]),
        warnings=sorted(warnings, key=lambda warning: warning.code not in FATAL),
        margin=race_solver.margin(),
        current_stop=stint_sheet.current_stop(context, rollout),
        forecast=list(stint_sheet.forecast(context, rollout)),
    )
