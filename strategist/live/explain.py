"""Explains a changed call in a few words, by what has changed since the standing plan."""

from strategist.live.estimation.tracker import Tracker
from strategist.race.inputs import CarState, PlannerInput
from telemetry.messages.inbound import FLAG_NAMES
from telemetry.messages.plan import Estimates, Plan

# For each estimate: its label, and the least change worth naming, by which changes are ranked.
_ESTIMATES = {
    "energy": ("energy use", 0.01),
    "pace": ("lap time", 0.004),
    "motor_cooling": ("motor cooling", 0.05),
    "battery_cooling": ("battery cooling", 0.05),
    "charging": ("charging power", 0.04),
}


def cause(standing: Plan, tracker: Tracker, inputs: PlannerInput, unanswered: list[str]) -> str:
    """In order of priority: race control, a stop, the parameter estimates, the car's state."""
    car, flag = inputs.car, inputs.conditions.flag
    return (
        ", ".join(dict.fromkeys(unanswered[-2:]))
        or _stop(standing, tracker, car)
        or _estimate(standing.estimates or Estimates(), tracker.parameters.estimates)
        or _drift(standing, car)
        or (f"the {FLAG_NAMES[flag]} goes on" if flag not in ("green", "finish") else None)
        or "it is now a little quicker"
    )


def _stop(standing: Plan, tracker: Tracker, car: CarState) -> str | None:
    stops, call = tracker.history.stops, standing.pit_lap
    if standing.current_stop is not None:
        if car.place == "box":
            return None
        if not stops or stops[-1].lap < standing.laps_completed:
            return "the car stayed out"
        if abs(stops[-1].soe_out_pct - standing.current_stop.soe_leave_pct) > 1:
            return f"the car left at {stops[-1].soe_out_pct:.0f} %"
        return None
    stopped = tracker.stop.lap if tracker.stop else None
    if stopped is None and stops and stops[-1].end_s > standing.t_s:
        stopped = stops[-1].lap
    if stopped is not None:
        how = "as called" if stopped == call else "uncalled"
        return f"the car stopped on lap {stopped}, {how}"
    return "the car stayed out" if call is not None and call <= car.laps_completed else None


def _estimate(then: Estimates, now: Estimates) -> str | None:
    moved, name = max(
        (abs(getattr(now, name).applied - getattr(then, name).applied) / scale, name)
        for name, (_, scale) in _ESTIMATES.items()
    )
    if moved < 1:
        return None
    label, error = _ESTIMATES[name][0], 100 * (getattr(now, name).applied - 1)
    return f"{label} is {abs(error):.1f} % {'over' if error > 0 else 'under'} the model"


def _drift(standing: Plan, car: CarState) -> str | None:
    if car.place == "box" and standing.current_stop and car.t_s > standing.current_stop.release_s:
        return "the stop has overrun"
    planned = next((lap for lap in standing.forecast if lap.lap == car.laps_completed), None)
    if planned is None or car.lap_fraction > 0.05 or car.place == "box":
        return None
    differences = [
        (car.soe_pct - planned.soe_pct, 0.5, "SoE is {:.1f} % {} the plan"),
        (car.motor_c - planned.motor_c, 3.0, "the motor is {:.0f} K {} the plan"),
        (car.battery_c - planned.battery_c, 1.0, "the battery is {:.1f} K {} the plan"),
        (car.t_s - planned.end_s, 4.0, "the lap took {:.0f} s {} the plan"),
    ]
    error, scale, text = max(differences, key=lambda row: abs(row[0]) / row[1])
    return (
        text.format(abs(error), "over" if error > 0 else "under") if abs(error) >= scale else None
    )
