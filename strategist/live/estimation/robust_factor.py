"""A robust estimate of one factor from its last few observations."""

from dataclasses import dataclass, field
from math import exp, sqrt
from statistics import fmean, median

from telemetry.messages.plan import Estimate


@dataclass(frozen=True)
class Prior:
    """A log-normal prior with median 1. Both standard deviations are of the factor's logarithm."""

    std: float
    min_obs_std: float
    low: float
    high: float
    deadband: float
    """The least change that is worth rebuilding the cost tables."""


_WINDOW = 24
_CHANGE_COUNT = 3
_CONSECUTIVE = 4
"""About how many observations follow one another without a break."""


@dataclass(frozen=True)
class Observation:
    lap: int
    value: float
    """The logarithm of the real car over the model."""
    sigma: float = 0.0
    """Its standard deviation from sensor error alone."""


@dataclass
class RobustFactorEstimator:
    """A windowed mean with a median-absolute-deviation gate and change detection.

    The mean is used because the errors of a coarse sensor cancel from lap to lap in a mean and
    not in a median. Three outliers in a row on one side are a change in the car, and the
    observations before them are dropped.
    """

    prior: Prior
    observations: list[Observation] = field(default_factory=list)

    def add(self, observation: Observation) -> None:
        self.observations = [*self.observations[1 - _WINDOW :], observation]
        older, latest = self.observations[:-_CHANGE_COUNT], self.observations[-_CHANGE_COUNT:]
        if older:
            centre, scale = self._median_and_scale(older)
            scores = [(o.value - centre) / max(scale, o.sigma / 2) for o in latest]
            if min(scores) > 2.5 or max(scores) < -2.5:
                self.observations = latest

    def discard_lap(self, lap: int) -> None:
        self.observations = [o for o in self.observations if o.lap != lap]

    def inliers(self) -> list[Observation]:
        if len(self.observations) < _CHANGE_COUNT:
            return [o for o in self.observations if abs(o.value) < 2 * self.prior.std + 2 * o.sigma]
        centre, scale = self._median_and_scale(self.observations)
        return [o for o in self.observations if abs(o.value - centre) <= 4 * max(scale, o.sigma)]

    def estimate(self, kept: list[Observation]) -> Estimate:
        """The Gaussian posterior of the log factor: a precision-weighted mean with the prior."""
        prior, floor = self.prior, self.prior.min_obs_std
        if not kept:
            return Estimate(sigma=prior.std)
        mean = fmean(o.value for o in kept)
        # One pseudo-observation keeps the variance up when a few observations happen to agree.
        unexplained = max(sum((o.value - mean) ** 2 - o.sigma**2 for o in kept), 0.0)
        obs_var = max((unexplained + (2 * floor) ** 2) / len(kept), floor**2)
        # A sensor's error at a crossing enters consecutive laps with opposite signs, and cancels.
        weights = [1 / (obs_var + o.sigma**2 / min(len(kept), _CONSECUTIVE)) for o in kept]
        precision = sum(weights) + prior.std**-2
        value = sum(w * o.value for w, o in zip(weights, kept, strict=True)) / precision
        factor = min(max(exp(value), prior.low), prior.high)
        sigma = factor / sqrt(precision)
        return Estimate(factor=round(factor, 4), sigma=round(sigma, 4), samples=len(kept))

    def _median_and_scale(self, observations: list[Observation]) -> tuple[float, float]:
        centre = median(o.value for o in observations)
        mad_std = 1.48 * median(abs(o.value - centre) for o in observations)
        return centre, max(mad_std, self.prior.min_obs_std)
