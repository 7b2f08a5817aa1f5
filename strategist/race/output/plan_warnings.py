"""A plan's warnings, and the codes that decide its status."""

from collections.abc import Iterator

from strategist.model.units import clock
from strategist.race.context import PlanningContext
from strategist.race.rollout import Rollout
from strategist.race.table_solver import TableSolver
from telemetry.messages.plan import Notice

FATAL = {"stranded", "pit_lane_shut", "cannot_finish", "stops_impossible", "cannot_lap"}
"""Codes that make a plan `no_plan`."""
RECOVERY = {"soe_floor", "motor_hot", "battery_hot"}
"""Codes of a limit that even the best plan passes."""
BELOW_THE_FLOOR = {"stranded", "soe_floor"}
OUT_OF_ENERGY = {*BELOW_THE_FLOOR, "cannot_finish"}
_Warnings = Iterator[tuple[str, str]]


def plan_warnings(context: PlanningContext, rollout: Rollout, tables: TableSolver) -> list[Notice]:
    found = [*_energy(context, rollout, tables.horizon.lane_shut), *_heat(context, rollout)]
    found += [*_finish(context, rollout), *_solve(context, rollout, tables)]
    return [Notice(code=code, text=text) for code, text in found]


def _energy(context: PlanningContext, rollout: Rollout, lane_shut: bool) -> _Warnings:
    battery = context.tables.race.car.battery
    lowest = min(stint.solution.simulated.lowest_energy for stint in rollout.stints)
    soe = f"{100 * lowest / battery.capacity:.1f} %"
    goal = "the box" if len(rollout.stints) > 1 else "the line"
    if lane_shut:
        yield (
            "pit_lane_shut",
            f"The energy will not last until the pit lane opens at {clock(context.pit_opens)}. "
            "Save all you can, and ask race control for emergency service.",
        )
    if lowest < 0:
        text = f"The car cannot reach {goal}, even saving all it can. Coast, and stop safely."
        yield "stranded", text
    elif lowest < battery.floor - 1:
        yield "soe_floor", f"SoE falls to {soe}, under its floor. Save all you can to {goal}."
    elif any(stint.solution.energy_shortfall > 1 for stint in rollout.stints):
        yield "soe_reserve", f"SoE falls to {soe}, into its reserve. Save all you can to {goal}."


def _heat(context: PlanningContext, rollout: Rollout) -> _Warnings:
    car = context.tables.race.car
    ahead = [stint.solution.simulated for stint in rollout.stints if stint.solution.excess_k > 1e-3]
    now = context.now.powertrain
    motor_c = max([now.motor_c, *(simulated.motor_peak_c for simulated in ahead)])
    battery_c = max([now.battery_c, *(simulated.battery_peak_c for simulated in ahead)])
    for name, part, peak_c in (("motor", car.motor, motor_c), ("battery", car.battery, battery_c)):
        if peak_c > part.limit_c:
            text = f"The {name} reaches {peak_c:.0f} °C, over its {part.limit_c:.0f} °C limit."
            yield f"{name}_hot", f"{text} The plan cools it as fast as it can."


def _solve(context: PlanningContext, rollout: Rollout, tables: TableSolver) -> _Warnings:
    called, done = context.inputs.conditions.pit_call or 0, context.inputs.car.laps_completed
    if done < called != done + rollout.first_stop:
        text = f"The car cannot stop on lap {called} as called, so the best lap is planned."
        yield "pit_call_refused", text
    if context.inputs.stops and not rollout.in_time:
        yield "stops_impossible", f"Time expires before {rollout.stops} more stops can be made."
    if context.pace.queue and context.pace.gap_assumed:
        yield (
            "gap_assumed",
            "Where the safety car is on the lap is not known, so the gap is assumed.",
        )
    if tables.failure:
        yield "solver_fallback", f"The dynamic program answered, because {tables.failure}."


def _saves_all_it_can(context: PlanningContext, rollout: Rollout) -> bool:
    """To within a lap a stint. A car that waits with more to burn is held by some other rule."""
    used = sum(s.start.powertrain.energy - s.solution.simulated.end.energy for s in rollout.stints)
    return used < sum(context.tables.energy_needed(stint.laps + 1) for stint in rollout.stints)


def _finish(context: PlanningContext, rollout: Rollout) -> _Warnings:
    finish, last, lap_model = context.finish, rollout.stints[-1], context.tables.lap_model
    stops, race, drivers = rollout.stops, context.tables.race, context.tables.race.drivers
    idle_s = finish.deadline - last.end_s if finish.for_distance else last.solution.wait_s
    # Under a cap on stops or charging, a car that is out of energy may as well wait in the box.
    capped = race.rules.caps or context.inputs.stops is not None
    if rollout.held_back and capped and _saves_all_it_can(context, rollout):
        rules = context.tables.pit.rules
        usual_s = max(rules.min_stop, rules.handling, drivers.change, drivers.min_rest)
        usual_s += context.inputs.conditions.penalty_s + max(
            context.charging_opens - context.now.t_s, 0
        )
        made = [stint.stop_before for stint in rollout.stints if stint.stop_before]
        idle_s += sum(max(float(stop.stand - stop.charge) - usual_s, 0.0) for stop in made)
    if idle_s > lap_model.flying.time.max():
        text = f"With {stops} more stops the energy runs out before time does; allow more stops."
        yield "cannot_finish", text
    elif rollout.held_back and not stops:
        lap = context.inputs.car.laps_completed + last.laps + 1 - finish.laps_after_deadline
        deadline = clock(finish.deadline)
        yield "hold_back", f"Do not end lap {lap} before {deadline}: no energy is left for another."
    if finish.leader_unknown:
        text = (
            "There is no timing of the leader, so energy is carried for the latest possible flag."
        )
        yield "leader_unknown", text
