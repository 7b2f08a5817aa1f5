"""A driven trip, written out as the plan's stints, forecast and distance."""

import math

import numpy as np

from strategist.race.context import PlanningContext
from strategist.race.inputs import CarState
from strategist.race.rollout import Rollout, StintRollout
from telemetry.messages.plan import CurrentStop, Lap, Stint

_FORECAST_STINTS = 3


def stints(context: PlanningContext, trip: Rollout) -> list[Stint]:
    rows, first_lap = [], context.inputs.car.laps_completed + 1
    for run, following in zip(trip.runs, [*trip.runs[1:], None], strict=True):
        simulated, stop = run.solution.simulated, following and following.stop_before
        # Standing under a red flag belongs to the stint that it interrupts.
        start_s = run.start.clock if run.stop_before else context.inputs.car.t_s
        rows.append(
            Stint(
                laps=run.laps,
                first_lap=first_lap,
                start_s=round(start_s, 2),
                drive_s=round(run.end_s - start_s, 2),
                soe_start_pct=_soe(context, simulated.start.energy),
                soe_end_pct=_soe(context, simulated.end.energy),
                battery_end_c=round(simulated.end.battery_c, 2),
                motor_peak_c=round(simulated.motor_peak_c, 2),
                charge_s=round(float(stop.charge), 2) if stop else 0.0,
                stop_s=round(float(stop.stand), 2) if stop else 0.0,
                soe_leave_pct=_soe(context, float(stop.energy)) if stop else None,
            )
        )
        first_lap += run.laps
    return rows


def current_stop(context: PlanningContext, trip: Rollout) -> CurrentStop | None:
    run = trip.runs[0]
    if not (stop := run.stop_before):
        return None
    leave = _soe(context, float(stop.energy))
    return CurrentStop(
        soe_leave_pct=leave,
        charge_s=round(float(stop.charge), 2),
        release_s=round(run.start.clock, 2),
    )


def forecast(context: PlanningContext, trip: Rollout) -> list[Lap]:
    laps, before = [], context.inputs.car.laps_completed
    for run in trip.runs[:_FORECAST_STINTS]:
        steps = run.solution.simulated.steps
        ends = {math.ceil(step.place / context.length - 1e-6): step for step in steps}
        for lap in range(1, run.laps + 1):
            step = ends.get(lap, steps[-1])
            end_s, after = _clock(run, step.time), step.after
            laps.append(
                Lap(
                    lap=before + lap,
                    end_s=round(end_s, 2),
                    soe_pct=_soe(context, after.energy),
                    battery_c=round(after.battery_c, 2),
                    motor_c=round(after.motor_c, 2),
                )
            )
        before += run.laps
    return laps


def distance_laps(context: PlanningContext, trip: Rollout) -> float:
    """Laps covered when time expires."""
    car, expiry = context.inputs.car, context.finish.expiry
    if expiry <= car.t_s:
        return distance_driven(car, expiry, context.tables.lap_rate)
    before, box = car.laps_completed, context.tables.race.pit.box_m
    for run in trip.runs:
        if run.end_s >= expiry or run is trip.runs[-1]:
            break
        before += run.laps
    steps = run.solution.simulated.steps
    times = [run.start.clock, *(_clock(run, step.time) for step in steps)]
    place = np.interp(
        min(expiry, times[-1]), times, [run.start.position, *(s.place for s in steps)]
    )
    return before + float(place + box) / context.length


def distance_driven(car: CarState, at_s: float, lap_s: float) -> float:
    """Laps covered at a moment in the past, from the last crossings or else at `lap_s` a lap."""
    first = car.laps_completed - len(car.crossings_s) + 1
    times = [*car.crossings_s, car.t_s]
    laps = [*range(first, car.laps_completed + 1), car.laps_completed + car.lap_fraction]
    at_s = min(at_s, car.t_s)
    return max(float(np.interp(at_s, times, laps)) - max(times[0] - at_s, 0) / lap_s, 0.0)


def _clock(run: StintRollout, driven_s: float) -> float:
    return run.start.clock + driven_s * (run.end_s - run.start.clock) / run.solution.simulated.time


def _soe(context: PlanningContext, energy: float) -> float:
    return round(100 * energy / context.tables.race.car.battery.capacity, 3)
