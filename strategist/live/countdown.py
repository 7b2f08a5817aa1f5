"""The time left in a stop, from the measured charging rate."""

from functools import lru_cache

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.stop import StopInProgress
from strategist.model.car import Car
from strategist.model.charging import ChargeCurve
from strategist.race.inputs import PlannerInput
from telemetry.messages.plan import Plan
from telemetry.messages.status import Countdown


def leave_pct(plan: Plan | None, lap: int) -> float | None:
    """The SoE at which `plan` leaves the stop at the end of `lap`, if it has that stop."""
    if plan is None:
        return None
    if plan.current_stop is not None and plan.laps_completed == lap:
        return plan.current_stop.soe_leave_pct
    return plan.stints[0].soe_leave_pct if plan.pit_lap == lap and plan.stints else None


def countdown(
    stop: StopInProgress, target_pct: float, inputs: PlannerInput, ctx: EstimatorContext
) -> Countdown:
    model, car, corrections = ctx.model, inputs.car, inputs.corrections
    rules, limit_kw = model.race.rules, inputs.conditions.charger_limit_kw
    limit_kw = limit_kw or model.race.charger.limit_kw
    rate = stop.rate or corrections.charging
    charge_s = 0.0
    # Using the peak keeps noise from revoking a release. A pack may stop just short of full.
    paused = stop.charged_s > 0 and not stop.charging
    if not stop.ended and stop.peak_pct < target_pct - (0.5 if paused else 0.05):
        curve = _curve(model.race.car, limit_kw, corrections.charging, corrections.battery_cooling)
        energies = car.soe_pct * model.joules_per_pct, target_pct * model.joules_per_pct
        at_full_power = model.charge_time(limit_kw, car.soe_pct, target_pct)
        # The measured rate applies unless the battery's temperature limit makes the charge slower.
        held_s = float(curve.time(*energies, car.battery_c))
        hot = held_s > 1.02 * at_full_power / corrections.charging
        charge_s = max(at_full_power / rate, held_s if hot else 0.0)
        caution = model.race.flags.caution(inputs.conditions.flag)
        if caution and not caution.charging:
            charge_s += (inputs.conditions.flag_until_s or car.t_s) - car.t_s
    idle_s = rules.handling + inputs.conditions.penalty_s - (car.stood_s - car.charged_s)
    least_s = rules.min_stop + inputs.conditions.penalty_s
    left_s = max(charge_s + max(idle_s, 0.0), least_s - car.stood_s)
    stored_pct, heat = model.charging(limit_kw, car.soe_pct, rate)
    power_kw = (stored_pct * model.joules_per_pct + heat) / 1e3
    shown_kw = power_kw if stop.charging and stop.rate else None
    return Countdown(
        soe_leave_pct=target_pct, left_s=left_s, release=left_s <= 0, power_kw=shown_kw
    )


@lru_cache(maxsize=8)
def _curve(car: Car, limit_kw: float, rate: float, cooling: float) -> ChargeCurve:
    cooled = {"cooling_w_per_k": cooling * car.battery.cooling_w_per_k}
    battery = car.battery.model_copy(update=cooled)
    return ChargeCurve(car.model_copy(update={"battery": battery}), limit_kw, rate)
