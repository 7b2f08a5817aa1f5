"""The time left in a stop, from the measured charging rate and the rules."""

from functools import lru_cache
from math import inf, sqrt
from typing import NamedTuple

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.queue_filter import QueueFilter
from strategist.live.estimation.settings import FASTEST_CHARGE
from strategist.live.estimation.stop import StopInProgress
from strategist.live.estimation.tracker import Tracker
from strategist.model.charging import ChargeCurve
from strategist.model.queue import LEAVE_MARGIN_S
from strategist.model.units import KWH
from strategist.race.inputs import PlannerInput
from telemetry.messages.plan import Plan
from telemetry.messages.status import Countdown

# A car is sent out short of its planned charge only with the energy for so many racing laps.
_LEAST_LAPS = 2.0


class PlannedStop(NamedTuple):
    leave_pct: float
    charges: bool
    not_before_s: float | None = None
    leave_by_s: float | None = None
    miss_cost_laps: float | None = None


def planned_stop(plan: Plan | None, lap: int) -> PlannedStop | None:
    """What `plan` does in the stop at the end of `lap`, if it has that stop."""
    if plan is None:
        return None
    if (now := plan.current_stop) is not None and plan.laps_completed == lap:
        charges = now.charge_s > 0 or now.charge_kwh > 0
        return PlannedStop(
            now.soe_leave_pct, charges, now.not_before_s, now.leave_by_s, now.miss_cost_laps
        )
    if plan.pit_lap != lap or not plan.stints or (stint := plan.stints[0]).soe_leave_pct is None:
        return None
    return PlannedStop(stint.soe_leave_pct, stint.charge_s > 0)


def countdown(
    tracker: Tracker,
    planned: PlannedStop,
    changes_driver: bool,
    inputs: PlannerInput,
    ctx: EstimatorContext,
    queue: QueueFilter | None,
) -> Countdown:
    model, race, stop = ctx.model, ctx.model.race, tracker.stop
    car, conditions = inputs.car, inputs.conditions
    assert stop is not None
    limit_kw = conditions.charger_limit_kw or race.charger.limit_kw
    rate = stop.rate or inputs.corrections.charging
    stored_pct, heat = model.charging(limit_kw, car.soe_pct, rate)
    target_pct, charge_s = planned.leave_pct, 0.0
    if planned.charges and model.charges:
        # Until the rate is measured, the charger may be faster than the estimate.
        fastest_pct = stored_pct if stop.rate else stored_pct * FASTEST_CHARGE
        target_pct = min(target_pct, _highest_pct(tracker, stop, fastest_pct, model))
        charge_s = _charge_s(stop, target_pct, limit_kw, inputs, model)
        allowed_s = max(car.charge_left_s(race) - race.reserve.time, 0.0)
        if charge_s > allowed_s:
            target_pct = car.soe_pct + (target_pct - car.soe_pct) * allowed_s / charge_s
            charge_s = allowed_s

    work_s = race.stop_work_s + conditions.penalty_s
    wait_s = max(work_s - (car.stood_s - car.charged_s), 0.0)
    if charge_s:
        caution = race.flags.caution(conditions.flag)
        if caution and not caution.charging:
            wait_s += (conditions.flag_until_s or car.t_s) - car.t_s
        wait_s = max(wait_s, conditions.charger_free_s - car.t_s)
    least_s = max(race.rules.min_stop, race.drivers.change * changes_driver) + conditions.penalty_s
    held_s = (planned.not_before_s or 0.0) - car.t_s
    held_s = max(wait_s, least_s - car.stood_s, held_s)
    leave_by_s = planned.leave_by_s if queue else None
    if leave_by_s is not None and charge_s:
        # A charge that runs late is cut short, if the car can then leave in time and drive on.
        spare_s = leave_by_s - car.t_s
        cut_s = min(max(spare_s - wait_s, 0.0), charge_s)
        cut_pct = car.soe_pct + (target_pct - car.soe_pct) * cut_s / charge_s
        usable = (cut_pct - race.car.battery.floor_pct) * model.joules_per_pct
        if held_s < spare_s + LEAVE_MARGIN_S and usable > _LEAST_LAPS * model.typical.energy:
            target_pct, charge_s = cut_pct, cut_s
    left_s = max(wait_s + charge_s, held_s)
    if queue and queue.source != "assumed" and stop.reports_motion:
        left_s += float(queue.queue.release_s(car.t_s + left_s) - (car.t_s + left_s))
    power_kw = (stored_pct * model.joules_per_pct + heat) / 1e3
    capped = (race.rules.max_charge_kwh, race.rules.max_charge_total) != (None, None)
    return Countdown(
        soe_leave_pct=target_pct,
        left_s=left_s,
        release=left_s <= 0,
        power_kw=power_kw if stop.charging and stop.rate else None,
        charge_s=charge_s,
        unplug=capped and stop.charging and not charge_s,
        leave_by_s=leave_by_s,
        miss_cost_laps=planned.miss_cost_laps if queue else None,
    )


def _highest_pct(
    tracker: Tracker, stop: StopInProgress, pct_per_s: float, model: ProcessModel
) -> float:
    """The SoE that keeps `rules.max_charge_kwh`, even if the charge runs on to the next sample.

    It is two standard errors of the difference between two readings short of the cap.
    """
    if (cap_kwh := model.race.rules.max_charge_kwh) is None:
        return inf
    period_s = sorted(tracker.counter.gaps_s)[1] if tracker.counter.dense else 0.0
    margin_pct = pct_per_s * period_s + 2 * sqrt(2) * tracker.filters.soe.sigma
    return stop.arrival.soe_pct + max(cap_kwh * KWH / model.joules_per_pct - margin_pct, 0.0)


def _charge_s(
    stop: StopInProgress, to_pct: float, limit_kw: float, inputs: PlannerInput, model: ProcessModel
) -> float:
    car, corrections = inputs.car, inputs.corrections
    # Using the peak keeps noise from revoking a release. A pack may stop just short of full.
    paused = stop.charged_s > 0 and not stop.charging
    if stop.ended or stop.peak_pct >= to_pct - (0.5 if paused else 0.05):
        return 0.0
    curve = _curve(model, limit_kw, corrections.charging, corrections.battery_cooling)
    energies = car.soe_pct * model.joules_per_pct, to_pct * model.joules_per_pct
    at_full_power = model.charge_time(limit_kw, car.soe_pct, to_pct)
    # The measured rate applies unless the battery's temperature limit makes the charge slower.
    held_s = float(curve.time(*energies, car.battery_c))
    hot = held_s > 1.02 * at_full_power / corrections.charging
    return max(at_full_power / (stop.rate or corrections.charging), held_s if hot else 0.0)


@lru_cache(maxsize=8)
def _curve(model: ProcessModel, limit_kw: float, rate: float, cooling: float) -> ChargeCurve:
    car = model.race.car
    cooled = {"cooling_w_per_k": cooling * car.battery.cooling_w_per_k}
    battery = car.battery.model_copy(update=cooled)
    return ChargeCurve(car.model_copy(update={"battery": battery}), limit_kw, rate)
