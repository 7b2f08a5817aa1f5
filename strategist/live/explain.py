"""What has changed since the standing plan, in a few words: the cause of any new call."""

from strategist.live.estimation.tracker import Tracker
from strategist.race.inputs import CarState, PlannerInput
from telemetry.messages.inbound import FLAG_NAMES
from telemetry.messages.plan import Estimates, Plan

# For each estimate: its name, and the change that matters about as much as those of the others.
_ESTIMATES = {
    "energy": ("energy use", 0.01),
    "pace": ("lap time", 0.004),
    "motor_cooling": ("motor cooling", 0.05),
    "battery_cooling": ("battery cooling", 0.05),
    "charging": ("charging power", 0.04),
}


def cause(standing: Plan, tracker: Tracker, inputs: PlannerInput, news: list[str]) -> str:
    """The weightiest first: race control, then a stop, the estimates, and the car's state."""
    car, flag = inputs.car, inputs.conditions.flag
    return (
        ", ".join(dict.fromkeys(news[-2:]))
        or _stop(standing, tracker, car)
        or _estimate(standing.estimates or Estimates(), tracker.learner.estimates)
        or _drift(standing, car)
        or (f"the {FLAG_NAMES[flag]} goes on" if flag not in ("green", "finish") else None)
        or "it is now a little quicker"
    )


def _stop(standing: Plan, tracker: Tracker, car: CarState) -> str | None:
    stops, call = tracker.book.stops, standing.pit_lap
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
        (abs(getattr(now, name).applied - getattr(then, name).applied) / matters, name)
        for name, (_, matters) in _ESTIMATES.items()
    )
    if moved < 1:
        return None
    off = 100 * (getattr(now, name).applied - 1)
    return f"{_ESTIMATES[name][0]} is {abs(off):.1f} % {'over' if off > 0 else 'under'} the model"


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
    off, matters, text = max(differences, key=lambda row: abs(row[0]) / row[1])
    return text.format(abs(off), "over" if off > 0 else "under") if abs(off) >= matters else None
