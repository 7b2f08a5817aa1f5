"""Online estimation of the model's correction factors: pace, energy, cooling and charging."""

from dataclasses import dataclass, field, replace
from typing import Literal

from strategist.live.estimation.robust_factor import Observation, RobustFactor
from strategist.race.inputs import Corrections
from telemetry.messages.plan import Estimates

FACTORS = {
    "pace": RobustFactor(std=0.03, min_obs_std=0.002, low=0.6, high=3.0, deadband=0.003),
    "energy": RobustFactor(std=0.10, min_obs_std=0.008, low=0.6, high=1.8, deadband=0.02),
    "motor_cooling": RobustFactor(std=0.25, min_obs_std=0.02, low=0.3, high=2.0, deadband=0.04),
    "battery_cooling": RobustFactor(std=0.25, min_obs_std=0.04, low=0.3, high=2.0, deadband=0.08),
    "charging": RobustFactor(std=0.40, min_obs_std=0.03, low=0.1, high=1.5, deadband=0.05),
}
_MIN_COOLING_LAPS = 6


@dataclass
class ParameterEstimator:
    seen: dict[str, list[Observation]] = field(default_factory=lambda: {n: [] for n in FACTORS})
    overspent_pct: tuple[float, ...] = ()  # Beyond the target, in each of the last three laps.
    estimates: Estimates = field(default_factory=Estimates)
    corrections: Corrections = field(default_factory=Corrections)
    ceiling_stop: int = 0  # The stop in which the pack's ceiling was last set.

    def add(self, name: str, observation: Observation) -> None:
        self.seen[name] = FACTORS[name].window([*self.seen[name], observation])

    def set_ceiling(self, soe_pct: float, stop: int) -> None:
        self.corrections, self.ceiling_stop = replace(self.corrections, ceiling_pct=soe_pct), stop

    def discard_lap(self, lap: int) -> None:
        """Drops the observations of a lap that has turned out to be an in-lap."""
        self.seen = {name: [o for o in old if o.lap != lap] for name, old in self.seen.items()}
        self.refresh()

    def refresh(self, only: Literal["charging"] | None = None) -> None:
        """Recomputes the estimates, and moves each applied factor that has left its deadband."""
        names = [only] if only else list(FACTORS)
        kept = {name: FACTORS[name].inliers(self.seen[name]) for name in names}
        if not only:
            # A lap that is an outlier in pace, as with a spin, says nothing of energy either.
            steady = {o.lap for o in kept["pace"]}
            kept["energy"] = [o for o in kept["energy"] if o.lap in steady]
        estimates, applied = {}, {}
        for name, inliers in kept.items():
            factor, old = FACTORS[name], getattr(self.corrections, name)
            estimate = factor.estimate(inliers)
            new = factor.applied(old, estimate)
            # Overestimated cooling overheats the car, so raising that factor needs more laps.
            early = name.endswith("cooling") and estimate.samples < _MIN_COOLING_LAPS
            applied[name] = min(old, new) if early else new
            estimates[name] = estimate.model_copy(update={"applied": applied[name]})
        self.estimates = self.estimates.model_copy(update=estimates)
        self.corrections = replace(self.corrections, **applied)
