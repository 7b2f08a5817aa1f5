"""What the engineer must be told about a plan, and whether it is a plan at all."""

from collections.abc import Iterator

from strategist.model.units import clock
from strategist.race.context import PlanningContext
from strategist.race.rollout import Rollout
from telemetry.messages.plan import Notice

FATAL = {"stranded", "pit_lane_shut", "cannot_finish", "stops_impossible", "cannot_lap"}
"""Codes that make a plan `no_plan`."""
RECOVERY = {"soe_floor", "motor_hot", "battery_hot", "max_stint", "min_stops"}
"""Codes of a limit or rule that even the best plan breaks."""


def plan_warnings(context: PlanningContext, trip: Rollout, lane_shut: bool) -> list[Notice]:
    found = [*_energy(context, trip, lane_shut), *_heat(context, trip)]
    found += [*_rules(context, trip), *_finish(context, trip)]
    return [Notice(code=code, text=text) for code, text in found]


def _energy(context: PlanningContext, trip: Rollout, lane_shut: bool) -> Iterator[tuple[str, str]]:
    battery = context.tables.race.car.battery
    lowest = min(run.solution.simulated.lowest_energy for run in trip.runs)
    soe = f"{100 * lowest / battery.capacity:.1f} %"
    goal = "the box" if len(trip.runs) > 1 else "the line"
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
    elif any(run.solution.short_energy > 1 for run in trip.runs):
        yield "soe_reserve", f"SoE falls to {soe}, into its reserve. Save all you can to {goal}."


def _heat(context: PlanningContext, trip: Rollout) -> Iterator[tuple[str, str]]:
    car = context.tables.race.car
    ahead = [run.solution.simulated for run in trip.runs if run.solution.excess_k > 1e-3]
    now = context.now.powertrain
    motor_c = max([now.motor_c, *(simulated.motor_peak_c for simulated in ahead)])
    battery_c = max([now.battery_c, *(simulated.battery_peak_c for simulated in ahead)])
    for name, part, peak_c in (("motor", car.motor, motor_c), ("battery", car.battery, battery_c)):
        if peak_c > part.limit_c:
            text = f"The {name} reaches {peak_c:.0f} °C, over its {part.limit_c:.0f} °C limit."
            yield f"{name}_hot", f"{text} The plan cools it as fast as it can."


def _rules(context: PlanningContext, trip: Rollout) -> Iterator[tuple[str, str]]:
    rules, car = context.tables.race.rules, context.inputs.car
    if (overtime := max(run.solution.overtime for run in trip.runs)) > 0.05:
        yield "max_stint", f"A stint runs {overtime:.0f} s over the longest allowed."
    if (missing := rules.min_stops - car.stops_made - len(trip.runs) + 1) > 0:
        yield "min_stops", f"The race ends {missing} short of the {rules.min_stops} stops required."


def _finish(context: PlanningContext, trip: Rollout) -> Iterator[tuple[str, str]]:
    finish, last, lap_model = context.finish, trip.runs[-1], context.tables.lap_model
    stops = len(trip.runs) - 1
    idle = finish.deadline - last.end_s if finish.for_distance else 0
    if max(last.solution.wait_s, idle - context.tables.longest_stop) > lap_model.flying.time.max():
        text = f"With {stops} more stops the energy runs out before time does; allow more stops."
        yield "cannot_finish", text
    elif last.solution.held_back and not stops:
        lap = context.inputs.car.laps_completed + last.laps + 1 - finish.tail
        text = (
            f"Do not end lap {lap} before {clock(finish.deadline)}: no energy is left for another."
        )
        yield "hold_back", text
    if finish.leader_unknown:
        text = (
            "There is no timing of the leader, so energy is carried for the latest possible flag."
        )
        yield "leader_unknown", text
