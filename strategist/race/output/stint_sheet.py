"""Converts a rollout into the plan's stints, lap forecast and distance."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from strategist.model.units import KPH, KWH
from strategist.race.caution.policy import CautionPolicy
from strategist.race.context import PlanningContext
from strategist.race.inputs import CarState
from strategist.race.rollout import Rollout, StintRollout, stops_of
from telemetry.messages.plan import CurrentStop, Lap, QueueAdvice, Stint

_FORECAST_STINTS = 3
# A shorter piece, scaled up, says more of its corners than of the pace.
_MIN_LAPS_FOR_MEAN = 0.5


def stints(context: PlanningContext, rollout: Rollout) -> Iterator[Stint]:
    first_lap = context.inputs.car.laps_completed + 1
    names, stops = context.tables.race.drivers.names, list(stops_of(context, rollout.stints))
    stored_kwh = (stop.stored_kwh for stop in stops[context.in_box :])
    for stint, following in zip_longest(rollout.stints, rollout.stints[1:]):
        simulated, stop = stint.solution.simulated, following and following.stop_before
        # Standing under a red flag belongs to the stint that it interrupts.
        start_s = stint.start.t_s if stint.stop_before else context.inputs.car.t_s
        driven = (simulated.steps[-1].place - stint.start.position) / context.length
        used_kwh = (simulated.start.energy - simulated.end.energy) / KWH
        has_mean = driven >= _MIN_LAPS_FOR_MEAN
        yield Stint(
            laps=stint.laps,
            first_lap=first_lap,
            start_s=round(start_s, 2),
            drive_s=round(stint.end_s - start_s, 2),
            soe_start_pct=_soe(context, simulated.start.energy),
            soe_end_pct=_soe(context, simulated.end.energy),
            battery_end_c=round(simulated.end.battery_c, 2),
            motor_peak_c=round(simulated.motor_peak_c, 2),
            charge_s=round(float(stop.charge), 2) if stop else 0.0,
            stop_s=round(float(stop.stand), 2) if stop else 0.0,
            soe_leave_pct=_soe(context, float(stop.energy)) if stop else None,
            charge_kwh=round(next(stored_kwh), 4) if stop else 0.0,
            driver=names[stint.driver] if names else None,
            battery_peak_c=round(simulated.battery_peak_c, 2),
            lap_time_s=round((stint.end_s - stint.start.t_s) / driven, 2) if has_mean else None,
            lap_energy_kwh=round(used_kwh / driven, 4) if has_mean else None,
        )
        first_lap += stint.laps


def current_stop(
    context: PlanningContext, rollout: Rollout, policy: CautionPolicy | None
) -> CurrentStop | None:
    stint = rollout.stints[0]
    if not (stop := stint.stop_before):
        return None
    leave_by_s = _leave_by(context, stint.start.t_s)
    return CurrentStop(
        soe_leave_pct=_soe(context, float(stop.energy)),
        charge_s=round(float(stop.charge), 2),
        release_s=round(stint.start.t_s, 2),
        charge_kwh=round(next(stops_of(context, rollout.stints)).stored_kwh, 4),
        not_before_s=_not_before(context, stint),
        leave_by_s=leave_by_s and round(leave_by_s, 2),
        miss_cost_laps=round(policy.miss_cost_laps(leave_by_s), 2)
        if policy and leave_by_s
        else None,
    )


def _leave_by(context: PlanningContext, release_s: float) -> float | None:
    """None with no queue, or if the caution or the race is known to end before it comes by."""
    if (queue := context.pace.queue) is None:
        return None
    end_s = math.inf if context.conditions.usual_length_s else context.caution_end
    comes_by = queue.exit_shuts_s(release_s) < min(end_s, context.finish.deadline)
    return float(context.pace.leave_by_s(release_s)) if comes_by else None


def queue_advice(context: PlanningContext) -> QueueAdvice | None:
    pace, now, cap = context.pace, context.now, context.catch_up_cap
    if pace.queue is None:
        return None
    return QueueAdvice(
        gap_s=round(max(float(pace.queue.gap_s(now.t_s, now.position / context.length)), 0.0), 1),
        gap_assumed=pace.gap_assumed,
        catch_up_kph=round(cap / KPH) if cap and cap != pace.catch_up_caps[0] else None,
    )


def _not_before(context: PlanningContext, stint: StintRollout) -> float | None:
    """Until when the stop in progress lasts for a reason other than its charge."""
    assert stint.stop_before is not None
    race, state, pit = context.tables.race, context.rule_state, context.pit(True)
    now_s, times_s = context.now.t_s, []
    charged_s = pit.rules.handling + context.charger_wait(pit, now_s) + stint.stop_before.charge
    if stint.stop_before.stand > max(pit.rules.min_stop, charged_s) + 1e-3:
        times_s.append(stint.start.t_s)
    # A driver who stays in starts a new turn only if the stop is a whole rest.
    stop = replace(context.stop_so_far, left_s=stint.start.t_s, driver=stint.driver)
    if state.ends_turn(race, stop):
        out_s = state.after(race, stop).got_out_s[stint.driver]
        rested_s = 0.0 if out_s is None else out_s + race.drivers.min_rest + race.reserve.time
        changed_s = stop.arrived_s + context.change_s(True) * (stint.driver != state.driver)
        times_s.append(min(max(changed_s, rested_s), stint.start.t_s))
    return round(max(times_s), 2) if times_s else None


def forecast(context: PlanningContext, rollout: Rollout) -> Iterator[Lap]:
    before = context.inputs.car.laps_completed
    for stint in rollout.stints[:_FORECAST_STINTS]:
        steps = stint.solution.simulated.steps
        ends = {math.ceil(step.place / context.length - 1e-6): step for step in steps}
        for lap in range(1, stint.laps + 1):
            step = ends.get(lap, steps[-1])
            yield Lap(
                lap=before + lap,
                end_s=round(_race_time(stint, step.time), 2),
                soe_pct=_soe(context, step.after.energy),
                battery_c=round(step.after.battery_c, 2),
                motor_c=round(step.after.motor_c, 2),
            )
        before += stint.laps


def distance_laps(context: PlanningContext, rollout: Rollout) -> float:
    """Laps covered when time expires."""
    car, expiry = context.inputs.car, context.finish.expiry
    if expiry <= car.t_s:
        return distance_driven(car, expiry, context.tables.average_lap_cost_s)
    before, box = car.laps_completed, context.tables.race.pit.box_m
    for stint in rollout.stints:
        if stint.end_s >= expiry or stint is rollout.stints[-1]:
            break
        before += stint.laps
    steps = stint.solution.simulated.steps
    times = [stint.start.t_s, *(_race_time(stint, step.time) for step in steps)]
    places = [stint.start.position, *(step.place for step in steps)]
    return before + float(np.interp(expiry, times, places) + box) / context.length


def distance_driven(car: CarState, at_s: float, lap_s: float) -> float:
    """Laps covered at a moment in the past, from the last crossings or else at `lap_s` a lap."""
    first = car.laps_completed - len(car.crossings_s) + 1
    times = [*car.crossings_s, car.t_s]
    laps = [*range(first, car.laps_completed + 1), car.laps_completed + car.lap_fraction]
    at_s = min(at_s, car.t_s)
    return max(float(np.interp(at_s, times, laps)) - max(times[0] - at_s, 0) / lap_s, 0.0)


def _race_time(stint: StintRollout, driven_s: float) -> float:
    """Any time that the stint must wait is spread evenly over it."""
    start_s = stint.start.t_s
    return start_s + driven_s * (stint.end_s - start_s) / stint.solution.simulated.time


def _soe(context: PlanningContext, energy: float) -> float:
    return round(100 * energy / context.tables.race.car.battery.capacity, 3)
