"""A robust estimate of one factor from its last few observations."""

from dataclasses import dataclass
from math import exp, sqrt
from statistics import fmean, median
from typing import NamedTuple

from strategist.model.scalar import clip
from telemetry.messages.plan import Estimate

_WINDOW = 24  # About two stints.
_CHANGE_COUNT = 3  # Traffic may spoil two laps in a row.
_CONSECUTIVE = 4  # About how many observations follow one another without a break.


class Observation(NamedTuple):
    lap: int
    value: float  # The logarithm of the real car over the model.
    sigma: float = 0.0  # Its standard deviation from sensor error alone.


@dataclass(frozen=True)
class RobustFactor:
    """A windowed mean with a median-absolute-deviation gate and change detection.

    The mean is used because the errors of a coarse sensor cancel from lap to lap in a mean and
    not in a median. The prior has median 1; both standard deviations are of the factor's logarithm.
    """

    std: float
    min_obs_std: float
    low: float
    high: float
    deadband: float  # The least change that is worth rebuilding the cost tables.

    def window(self, observations: list[Observation]) -> list[Observation]:
        """Three outliers in a row on one side are a change in the car, and drop those before."""
        older, latest = observations[-_WINDOW:-_CHANGE_COUNT], observations[-_CHANGE_COUNT:]
        centre, scale = self._median_and_scale(older or latest)
        scores = [(o.value - centre) / max(scale, o.sigma / 2) for o in latest]
        return latest if min(scores) > 2.5 or max(scores) < -2.5 else older + latest

    def inliers(self, observations: list[Observation]) -> list[Observation]:
        if len(observations) < _CHANGE_COUNT:
            return [o for o in observations if abs(o.value) < 2 * self.std + 2 * o.sigma]
        centre, scale = self._median_and_scale(observations)
        return [o for o in observations if abs(o.value - centre) <= 4 * max(scale, o.sigma)]

    def estimate(self, kept: list[Observation]) -> Estimate:
        """The Gaussian posterior of the log factor: a precision-weighted mean with the prior."""
        if not kept:
            return Estimate(sigma=self.std)
        mean, floor = fmean([o.value for o in kept]), self.min_obs_std
        # One pseudo-observation keeps the variance up when a few observations happen to agree.
        unexplained = max(sum((o.value - mean) ** 2 - o.sigma**2 for o in kept), 0.0)
        obs_var = max((unexplained + (2 * floor) ** 2) / len(kept), floor**2)
        # A sensor's error at a crossing enters consecutive laps with opposite signs, and cancels.
        run = min(len(kept), _CONSECUTIVE)
        weights = [1 / (obs_var + o.sigma**2 / run) for o in kept]
        precision = sum(weights) + self.std**-2
        value = sum(w * o.value for w, o in zip(weights, kept, strict=True)) / precision
        factor = clip(exp(value), self.low, self.high)
        sigma = factor / sqrt(precision)
        return Estimate(factor=round(factor, 4), sigma=round(sigma, 4), samples=len(kept))

    def applied(self, old: float, estimate: Estimate) -> float:
        """The factor to plan with: it moves only when the estimate has clearly left it."""
        holds = abs(estimate.factor - old) <= max(self.deadband, 2 * estimate.sigma)
        return old if holds and estimate.samples else round(estimate.factor, 3)

    def _median_and_scale(self, observations: list[Observation]) -> tuple[float, float]:
        centre = median([o.value for o in observations])
        mad_std = 1.48 * median([abs(o.value - centre) for o in observations])
        return centre, max(mad_std, self.min_obs_std)
