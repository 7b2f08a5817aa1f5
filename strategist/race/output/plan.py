"""Assembles the `plan` message from a solved race."""

import math

from strategist.model.race import Race
from strategist.race import pit_policy
from strategist.race.context import PlanningContext
from strategist.race.costs.calibrated_model import planning_floor
from strategist.race.finish import finish_of
from strategist.race.inputs import PlannerInput, Solver
from strategist.race.output import stint_sheet
from strategist.race.output.lap_target import lap_target
from strategist.race.output.plan_warnings import FATAL, RECOVERY, plan_warnings
from strategist.race.output.target_reason import target_reason
from strategist.race.rollout import breaches
from strategist.race.solve import Solution
from strategist.race.table_solver import TableSolver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.plan import Margin, Notice, Option, Plan

# Options are priced on tables or on stints of fractional laps, and a rollout has the last word.
_IN_FULL = "the best when simulated in full"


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


def full_plan(
    so_far: Plan, context: PlanningContext, tables: TableSolver, solution: Solution
) -> Plan:
    rollout, finish, done = solution.rollout, context.finish, so_far.laps_completed
    finish_s = finish.expiry if finish.for_distance else rollout.finish_s
    if not rollout.stints[-1].stop_before:
        finish_s += context.inputs.conditions.penalty_s

    past = context.rule_state.past_breaches(context.tables.race)
    texts = {breach.key: breach.text for breach in (*past, *breaches(context, rollout.stints))}
    broken = [Notice(code=key.partition(".")[2], text=text) for key, text in texts.items()]
    warnings = [*broken, *plan_warnings(context, rollout, tables)]
    codes = {warning.code for warning in warnings}
    first_stop, options = rollout.first_stop, solution.options
    called = first_stop and done + first_stop == context.inputs.conditions.pit_call
    compromised = called or broken or codes & RECOVERY
    window = (
        pit_policy.window(options, first_stop) if first_stop and first_stop in options else None
    )
    offered = {
        laps: Option(pit_lap=done + laps, loss_s=round(option.loss, 2), laps_lost=option.laps_lost)
        for laps, option in options.items()
        if laps
    }
    chosen_s = offered[first_stop].loss_s if first_stop in offered else math.inf
    dearer = first_stop and any(option.loss_s < chosen_s for option in offered.values())
    target = lap_target(context.tables.race, rollout.stints[0], done + 1)
    slow = target_reason(context, rollout, target.time_s)
    return Plan(
        **so_far.model_dump(include={"t_s", "laps_completed", "solve_ms", "soe_floor_pct"}),
        status="no_plan" if codes & FATAL else "feasible" if compromised else "optimal",
        solver=tables.solver,
        total_laps=done + rollout.laps,
        finish_s=round(finish_s, 2),
        distance_laps=round(stint_sheet.distance_laps(context, rollout), 4),
        stops=rollout.stops,
        pit_lap=done + first_stop if first_stop else None,
        stints=list(stint_sheet.stints(context, rollout)),
        lap_target=target.model_copy(update={"reason": slow}),
        options=list(offered.values()),
        pit_lap_reason=(solution.pit_reason or _IN_FULL) if dearer else None,
        window=window and (done + window[0], done + window[1]),
        warnings=sorted(warnings, key=lambda warning: warning.code not in FATAL),
        margin=_margin(context, solution),
        current_stop=stint_sheet.current_stop(context, rollout, tables.builder.policy),
        queue=stint_sheet.queue_advice(context),
        forecast=list(stint_sheet.forecast(context, rollout)),
    )


def _margin(context: PlanningContext, solution: Solution) -> Margin | None:
    """The time in hand before a lap is lost, and the time to be found for one lap more."""
    finish, laps, (soonest, one_more) = context.finish, solution.rollout.laps, solution.crossings
    if finish.deadline == math.inf:
        return None
    spare = round(finish.deadline - soonest, 1) if laps > finish.min_laps else None
    if one_more == math.inf or laps >= finish.max_laps:
        return Margin(spare_s=spare, one_more_s=None, one_more_per_lap_s=None)
    short = max(one_more - finish.deadline, 0.1)
    per_lap = round(short / max(laps + 1 - finish.laps_after_deadline, 1), 3)
    return Margin(spare_s=spare, one_more_s=round(short, 1), one_more_per_lap_s=per_lap)
