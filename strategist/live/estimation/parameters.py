"""Online estimation of the model's correction factors: pace, energy, cooling and charging."""

from dataclasses import dataclass, field, replace

from strategist.live.estimation.robust_factor import Prior, RobustFactorEstimator
from strategist.race.inputs import Corrections
from telemetry.messages.plan import Estimate, Estimates

PACE = Prior(std=0.03, min_obs_std=0.002, low=0.6, high=3.0, deadband=0.003)
ENERGY = Prior(std=0.10, min_obs_std=0.008, low=0.6, high=1.8, deadband=0.02)
MOTOR_COOLING = Prior(std=0.25, min_obs_std=0.02, low=0.3, high=2.0, deadband=0.04)
BATTERY_COOLING = Prior(std=0.25, min_obs_std=0.04, low=0.3, high=2.0, deadband=0.08)
CHARGING = Prior(std=0.40, min_obs_std=0.03, low=0.1, high=1.5, deadband=0.05)
_MIN_COOLING_LAPS = 6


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
    """SoE used beyond the lap target, in each of the last three green laps."""
    estimates: Estimates = field(default_factory=Estimates)
    corrections: Corrections = field(default_factory=Corrections)
    ceiling_stop: int = 0
    """The stop in which the pack's ceiling was last set."""

    def set_ceiling(self, soe_pct: float, stop: int) -> None:
        self.corrections, self.ceiling_stop = replace(self.corrections, ceiling_pct=soe_pct), stop

    def discard_lap(self, lap: int) -> None:
        """Drops the observations of a lap that has turned out to be an in-lap."""
        for estimator in (self.pace, self.energy, self.motor_cooling, self.battery_cooling):
            estimator.discard_lap(lap)
        self.refresh()

    def refresh(self) -> None:
        """Recomputes the estimates, and moves each applied factor that has left its deadband."""
        # A lap that is an outlier in pace, as with a spin, is left out of the energy estimate too.
        steady = {o.lap for o in self.pace.inliers()}
        kept = [o for o in self.energy.inliers() if o.lap in steady]
        estimates, applied = {}, {}
        for name in Estimates.model_fields:
            estimator: RobustFactorEstimator = getattr(self, name)
            estimate = estimator.estimate(kept if estimator is self.energy else estimator.inliers())
            old = getattr(self.corrections, name)
            new = _with_deadband(old, estimate, estimator.prior.deadband)
            # Overestimated cooling overheats the car, so raising that factor needs more laps.
            early = name.endswith("cooling") and estimate.samples < _MIN_COOLING_LAPS
            applied[name] = min(old, new) if early else new
            estimates[name] = estimate.model_copy(update={"applied": applied[name]})
        self.estimates = Estimates(**estimates)
        self.corrections = replace(self.corrections, **applied)


def _with_deadband(applied: float, estimate: Estimate, deadband: float) -> float:
    """The factor to plan with: it moves only when the estimate has clearly left it."""
    holds = abs(estimate.factor - applied) <= max(deadband, 2 * estimate.sigma)
    return applied if holds and estimate.samples else round(estimate.factor, 3)
