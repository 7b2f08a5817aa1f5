"""Corrections to the model, and the reserves that their uncertainty calls for."""

from dataclasses import dataclass, field, replace
from math import hypot

from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.robust_factor import Prior, RobustFactorEstimator
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.state_filter import StateFilter
from strategist.model.car import Thermal
from strategist.race.inputs import Corrections
from telemetry.messages.plan import Estimate, Estimates

PACE = Prior(spread=0.03, scatter=0.002, low=0.6, high=3.0, band=0.003)
ENERGY = Prior(spread=0.10, scatter=0.008, low=0.6, high=1.8, band=0.02)
MOTOR_COOLING = Prior(spread=0.25, scatter=0.02, low=0.3, high=2.0, band=0.04)
BATTERY_COOLING = Prior(spread=0.25, scatter=0.04, low=0.3, high=2.0, band=0.08)
CHARGING = Prior(spread=0.40, scatter=0.03, low=0.1, high=1.5, band=0.05)
_SURE_LAPS = 6


@dataclass
class ParameterEstimator:
    pace: RobustFactorEstimator = field(default_factory=lambda: RobustFactorEstimator(PACE))
    energy: RobustFactorEstimator = field(default_factory=lambda: RobustFactorEstimator(ENERGY))
    motor_cooling: RobustFactorEstimator = field(
        default_factory=lambda: RobustFactorEstimator(MOTOR_COOLING)
    )
    battery_cooling: RobustFactorEstimator = field(
        default_factory=lambda: RobustFactorEstimator(BATTERY_COOLING)
    )
    charging: RobustFactorEstimator = field(default_factory=lambda: RobustFactorEstimator(CHARGING))
    overspent_pct: tuple[float, ...] = ()
    """SoE used beyond the target as it was told, in the last three green laps."""
    estimates: Estimates = field(default_factory=Estimates)
    corrections: Corrections = field(default_factory=Corrections)

    def forget(self, lap: int) -> None:
        """That lap has turned out to be an in-lap."""
        for series in (self.pace, self.energy, self.motor_cooling, self.battery_cooling):
            series.forget(lap)

    def refresh(self) -> None:
        """Works the estimates out again, and steps the corrections after them."""
        # A spin spoils the lap's energy too, whether or not that stands out.
        steady = {seen.lap for seen in self.pace.inliers()}
        kept = [seen for seen in self.energy.inliers() if seen.lap in steady]
        found, applied = {}, {}
        for name in Estimates.model_fields:
            series: RobustFactorEstimator = getattr(self, name)
            estimate = series.estimate(kept if series is self.energy else series.inliers())
            applied[name] = _follow(getattr(self.corrections, name), estimate, series.prior.band)
            # Cooling taken for better than it is overheats the car, so that needs more laps.
            cooler = name.endswith("cooling") and applied[name] > getattr(self.corrections, name)
            if cooler and estimate.samples < _SURE_LAPS:
                applied[name] = getattr(self.corrections, name)
            found[name] = estimate.model_copy(update={"applied": applied[name]})
        self.estimates = Estimates(**found)
        self.corrections = replace(self.corrections, **applied)

    def set_reserves(self, nominal: ProcessModel, vitals: StateFilter) -> None:
        """Adds to the race file's reserves, half of which are counted on to cover these errors.

        The plan is made anew each lap, so a reserve has to cover the error of one lap only.
        """
        car, given, lap = nominal.race.car, nominal.race.reserve, nominal.typical
        found, now = self.estimates, self.corrections
        lap_pct = max(
            [found.energy.sigma * lap.energy / nominal.joules_per_pct, *self.overspent_pct]
        )
        soe = _needed(vitals.soe, min(lap_pct, 0.75), per_lap=0.4, most=5.0)
        motor_k = _warming_error(vitals.motor, car.motor, found.motor_cooling, lap.motor_heat)
        motor = _needed(vitals.motor, min(motor_k, 1.5), per_lap=1.0, most=6.0)
        battery_k = _warming_error(
            vitals.battery, car.battery, found.battery_cooling, lap.battery_heat
        )
        battery = _needed(vitals.battery, min(battery_k, 0.5), per_lap=0.3, most=2.5)
        self.corrections = replace(
            now,
            reserve_soe_pct=_stepped(now.reserve_soe_pct, soe - given.soe_pct / 2, 0.5),
            reserve_motor_k=_stepped(now.reserve_motor_k, motor - given.motor_k / 2, 1.0),
            reserve_battery_k=_stepped(now.reserve_battery_k, battery - given.battery_k / 2, 0.5),
        )


def _warming_error(
    channel: SensorFilter, part: Thermal, cooling: Estimate, lap_heat: float
) -> float:
    """The error in a lap's warming. It is of no account while the limit is out of a lap's reach."""
    warming = lap_heat / part.heat_capacity
    return cooling.sigma * warming if channel.value + warming > part.limit_c else 0.0


def _needed(channel: SensorFilter, lap_error: float, per_lap: float, most: float) -> float:
    """Two standard errors, and more for each lap that the model has had to carry the channel."""
    return min(2 * hypot(channel.sigma, lap_error) + per_lap * channel.carried_laps, most)


def _follow(applied: float, estimate: Estimate, band: float) -> float:
    """The factor to plan with: it moves only when the estimate has clearly left it."""
    holds = abs(estimate.factor - applied) <= max(band, 2 * estimate.sigma)
    return applied if holds and estimate.samples else round(estimate.factor, 3)


def _stepped(applied: float, needed: float, step: float) -> float:
    needed = max(needed, 0.0)
    return applied if abs(needed - applied) <= 0.7 * step else round(needed / step) * step
