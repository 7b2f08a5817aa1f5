"""Our car as the standings need it: its finish by the plan, and what a stop now would lose."""

from strategist.field.estimates import OurCar
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.snapshot import RaceSnapshot
from strategist.live.timing.follower import TimingFollower
from telemetry.messages.plan import Plan

# Timing may be a moment behind us at the line. Any further, and the counts or the times are apart.
_MAX_SHARE = 1.2


def our_car(
    timing: TimingFollower, snapshot: RaceSnapshot | None, plan: Plan | None, model: ProcessModel
) -> OurCar:
    number = model.race.timed_number
    if snapshot is None or plan is None or plan.status == "no_plan" or snapshot.finished:
        return OurCar(number)
    count, timed = snapshot.tracker.official, timing.state.find(number)
    if timed is None or count.is_other_car or not timing.sync.in_step:
        return OurCar(number)
    laps_to_go = max(plan.total_laps + count.difference - timed.laps, 0)
    ours, car = (
        OurCar(number, laps_to_go, plan.finish_s + timing.sync.offset_s),
        snapshot.inputs.car,
    )
    if snapshot.tracker.stop:
        return ours
    share = car.laps_completed + count.difference - timed.laps + model.time_share(car.lap_fraction)
    loss_s = model.pit_loss_s + _stand_s(snapshot, plan, model)
    return ours._replace(stop_loss_s=loss_s, lap_share=share if 0 <= share < _MAX_SHARE else None)


def _stand_s(snapshot: RaceSnapshot, plan: Plan, model: ProcessModel) -> float:
    """The plan's next stop, less the charge for the laps that would not have been driven."""
    race, inputs = model.race, snapshot.inputs
    least_s = race.shortest_stop_s
    stint = plan.stints[0] if plan.stints else None
    if stint is None or stint.soe_leave_pct is None:
        return least_s + inputs.conditions.penalty_s
    at_line = (lap.soe_pct for lap in plan.forecast if lap.lap > inputs.car.laps_completed)
    arrival_pct, limit_kw = next(at_line, inputs.car.soe_pct), race.charger.limit_kw
    planned_s = model.charge_time(limit_kw, stint.soe_end_pct, stint.soe_leave_pct)
    spared_s = model.charge_time(limit_kw, stint.soe_end_pct, arrival_pct)
    share = min(max(spared_s / planned_s, 0.0), 1.0) if planned_s > 0 else 0.0
    return max(stint.stop_s - share * stint.charge_s, least_s)
