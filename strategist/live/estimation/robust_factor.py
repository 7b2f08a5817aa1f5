"""A robust estimate of one factor from its last few observations."""

from dataclasses import dataclass, field
from math import exp, sqrt
from statistics import fmean, median

from telemetry.messages.plan import Estimate


@dataclass(frozen=True)
class Prior:
    """What is believed of a factor before the race. Spreads are of its logarithm."""

    spread: float
    scatter: float
    """The least that one observation is taken to be in error."""
    low: float
    high: float
    band: float
    """The least change that is worth new cost curves."""


_WINDOW = 24
_RUN = 3
_UNBROKEN = 4
"""About how many observations follow one another without a break."""


@dataclass(frozen=True)
class Observation:
    lap: int
    value: float
    """The logarithm of the real car over the model."""
    sigma: float = 0.0
    """The error that the sensors alone put on it."""


@dataclass
class RobustFactorEstimator:
    """The last few observations of one factor.

    Their mean is taken, without outliers, because the errors of a coarse sensor cancel from
    lap to lap in a mean and not in a median. Three outliers in a row on one side are a change
    in the car, and what came before them is forgotten.
    """

    prior: Prior
    seen: list[Observation] = field(default_factory=list)

    def add(self, observation: Observation) -> None:
        self.seen = [*self.seen[1 - _WINDOW :], observation]
        older, run = self.seen[:-_RUN], self.seen[-_RUN:]
        if older:
            centre, scatter = self._centre_and_scatter(older)
            off = [(o.value - centre) / max(scatter, o.sigma / 2) for o in run]
            if min(off) > 2.5 or max(off) < -2.5:
                self.seen = run

    def forget(self, lap: int) -> None:
        self.seen = [o for o in self.seen if o.lap != lap]

    def inliers(self) -> list[Observation]:
        if len(self.seen) < _RUN:
            return [o for o in self.seen if abs(o.value) < 2 * self.prior.spread + 2 * o.sigma]
        centre, scatter = self._centre_and_scatter(self.seen)
        return [o for o in self.seen if abs(o.value - centre) <= 4 * max(scatter, o.sigma)]

    def estimate(self, kept: list[Observation]) -> Estimate:
        """The posterior from the prior and the observations `kept`."""
        prior = self.prior
        if not kept:
            return Estimate(sigma=prior.spread)
        mean = fmean(o.value for o in kept)
        # One imagined observation keeps a few that happen to agree from seeming certain.
        unexplained = max(sum((o.value - mean) ** 2 - o.sigma**2 for o in kept), 0.0)
        scatter2 = max((unexplained + (2 * prior.scatter) ** 2) / len(kept), prior.scatter**2)
        # A sensor's error at the end of one lap is taken back by the next.
        weights = [1 / (scatter2 + o.sigma**2 / min(len(kept), _UNBROKEN)) for o in kept]
        precision = sum(weights) + prior.spread**-2
        value = sum(w * o.value for w, o in zip(weights, kept, strict=True)) / precision
        factor = min(max(exp(value), prior.low), prior.high)
        sigma = factor / sqrt(precision)
        return Estimate(factor=round(factor, 4), sigma=round(sigma, 4), samples=len(kept))

    def _centre_and_scatter(self, seen: list[Observation]) -> tuple[float, float]:
        centre = median(o.value for o in seen)
        spread = 1.48 * median(abs(o.value - centre) for o in seen)
        return centre, max(spread, self.prior.scatter)
