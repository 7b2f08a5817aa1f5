"""Alarms as a stint or a driver's time nears its limit, and once it is missed."""

from collections.abc import Iterator
from math import inf

from strategist.live.estimation.process_model import ProcessModel
from strategist.model.units import clock
from strategist.race.inputs import PlannerInput
from telemetry.messages.plan import Notice, Plan

# Time to get the next driver ready: so many laps, but on a short track no less than this.
_NOTICE_LAPS = 3
_NOTICE_S = 180.0
# The error of the place in the lap and of the pace, within which the box may yet be reached.
_ARRIVAL_ERROR_LAPS = 0.1


def driving_time_alarms(
    inputs: PlannerInput, model: ProcessModel, plan: Plan | None
) -> Iterator[Notice]:
    race, car = model.race, inputs.car
    if car.place == "box":
        return
    counts = car.known_or_assumed(race)
    stint_left_s = (race.rules.max_stint or inf) - car.stint_s
    limits = [("stint", "The stint", "rules.max_stint", stint_left_s)]
    if race.drivers.names:
        name, left_s = race.drivers.names[counts.driver], counts.driver_left_s(race, car.t_s)
        limits.append(("driver", name, "the limit on driving time", left_s))
    caution = model.cautions.get(inputs.conditions.flag)
    lap_s = caution.time if caution else model.typical.time * inputs.corrections.pace
    if not caution and plan and plan.lap_target:
        lap_s = min(plan.lap_target.time_s, model.slow.time)
    to_box_s = (1 - car.lap_fraction) * lap_s
    to_flag_s = plan.finish_s - car.t_s if plan and plan.pit_lap is None else inf
    for code, who, rule, left_s in limits:
        if left_s < 0:
            yield Notice(code=f"{code}_over", text=f"{who} is {clock(-left_s)} over {rule}.")
        elif left_s < to_box_s - _ARRIVAL_ERROR_LAPS * lap_s:
            text = (
                f"{who} will run over {rule}: {clock(left_s)} left, {clock(to_box_s)} to the box."
            )
            yield Notice(code=f"{code}_over", text=text)
        elif left_s < max(_NOTICE_LAPS * lap_s, _NOTICE_S) and not 0 <= to_flag_s <= left_s:
            yield Notice(code=f"{code}_limit", text=f"{who} is {clock(left_s)} from {rule}.")
