"""The energy used so far in the lap, beside the target's at the same place."""

from math import sqrt

import numpy as np

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.settings import SPACING_S
from strategist.live.estimation.tracker import Tracker
from telemetry.messages.plan import Plan
from telemetry.messages.status import LapEnergy

# A driver acts on a few per cent of a lap's energy, so a larger standard deviation would mislead.
_MAX_ERROR_SHARE = 0.025
# Two places agree within this share of a lap: about half a second's driving.
_SAME_PLACE = 0.008


def lap_energy(tracker: Tracker, ctx: EstimatorContext, plan: Plan | None) -> LapEnergy | None:
    """None unless the car's place and all of the lap's energy were measured, under a green flag."""
    target, lap, soe = plan and plan.lap_target, tracker.lap, tracker.filters.soe
    if not (target and target.used_kwh and target.energy_kwh > 0 and tracker.last):
        return None
    if not _is_placed(tracker, ctx):
        return None
    # A target that has changed since the lap began was not the one for the road behind the car.
    asked = ctx.setpoints.before(tracker.last.t_s + SPACING_S).target
    same = asked and abs(asked.energy_kwh / target.energy_kwh - 1) < _MAX_ERROR_SHARE
    this_lap = same and target.lap == lap.number + 1 == tracker.laps + 1
    measured = lap.timed and lap.measured and soe.is_lively and not soe.is_suspect
    measured = measured and tracker.last.origin != "typed"
    green = ctx.race_control.caution_between(lap.start_s + lap.stood_s, tracker.last.t_s) == "green"
    kwh_per_pct = ctx.model.race.car.battery.capacity_kwh / 100
    # Two readings, each with its noise and its rounding.
    sigma_kwh = kwh_per_pct * sqrt(2 * (soe.variance + soe.least_change**2 / 12))
    # The filter's model knows no throttle, so it cannot smooth a noisy reading within the lap.
    # It takes about the first lap to learn how noisy that is.
    noise_kwh = kwh_per_pct * sqrt(soe.measurement_var)
    precise = lap.number > 0 and max(sigma_kwh, noise_kwh) < _MAX_ERROR_SHARE * target.energy_kwh
    if not (this_lap and measured and green and precise):
        return None
    places = np.linspace(0, 1, len(target.used_kwh))
    return LapEnergy(
        lap=target.lap,
        used_kwh=round(kwh_per_pct * (lap.start.soe_pct + lap.gained_pct - soe.value), 4),
        target_kwh=round(float(np.interp(tracker.fraction, places, target.used_kwh)), 4),
        sigma_kwh=round(sigma_kwh, 4),
    )


def _is_placed(tracker: Tracker, ctx: EstimatorContext) -> bool:
    """From the box the odometer starts at a guess, which the lap distance must bear out."""
    odometer, counter = tracker.odometer, tracker.counter
    if not (odometer.trusted and counter.dense) or counter.ignored:
        return False
    place, agrees = tracker.place(ctx), abs(odometer.reading - tracker.fraction) < _SAME_PLACE
    return place == "track" or (place == "out_lap" and agrees)
