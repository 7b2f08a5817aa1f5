"""Robust corrections to the model, and the reserves that their uncertainty calls for."""

from dataclasses import dataclass, field, replace
from math import exp, log, sqrt
from statistics import fmean, median

from strategist.live.nominal import Effort, Nominal
from strategist.race.situation import Corrections
from telemetry.plan import Estimate, Estimates


@dataclass(frozen=True)
class Prior:
    """What is believed of a factor before the race. Spreads are of its logarithm."""

    spread: float
    scatter: float
    """The least that one observation is taken to be in error."""
    low: float
    high: float
    step: float
    """The least change that is worth new cost curves."""


PACE = Prior(spread=0.03, scatter=0.002, low=0.6, high=3.0, step=0.001)
ENERGY = Prior(spread=0.10, scatter=0.008, low=0.6, high=1.8, step=0.005)
COOLING = Prior(spread=0.25, scatter=0.03, low=0.3, high=2.0, step=0.02)
CHARGING = Prior(spread=0.40, scatter=0.02, low=0.1, high=1.5, step=0.02)

_WINDOW = 16
_RUN = 3


@dataclass(frozen=True)
class Observation:
    lap: int
    value: float
    """The logarithm of the real car over the model."""
    sigma: float = 0.0
    """The error that the sensors alone put on it."""


@dataclass
class Series:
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

    def estimate(self, kept: list[Observation] | None = None) -> Estimate:
        """The posterior from the prior and `kept`, by default the inliers."""
        kept, prior = self.inliers() if kept is None else kept, self.prior
        if not kept:
            return Estimate(sigma=prior.spread)
        mean = fmean(o.value for o in kept)
        # One imagined observation keeps a few that happen to agree from seeming certain.
        scatter2 = (sum((o.value - mean) ** 2 for o in kept) + (2 * prior.scatter) ** 2) / len(kept)
        weights = [1 / max(scatter2, prior.scatter**2, o.sigma**2) for o in kept]
        precision = sum(weights) + prior.spread**-2
        value = sum(w * o.value for w, o in zip(weights, kept, strict=True)) / precision
        factor = min(max(exp(value), prior.low), prior.high)
        return Estimate(factor=factor, sigma=factor / sqrt(precision), samples=len(kept))

    def _centre_and_scatter(self, seen: list[Observation]) -> tuple[float, float]:
        centre = median(o.value for o in seen)
        spread = 1.48 * median(abs(o.value - centre) for o in seen)
        return centre, max(spread, self.prior.scatter)


@dataclass(frozen=True)
class Miss:
    """A green lap against the model's lap that the driver was asked for, as logarithms."""

    lap: int
    asked: float
    """The energy of that lap."""
    time: float
    energy: float
    overspend_pct: float
    """SoE used beyond the target as it was told."""


def along_frontier(nominal: Nominal, asked: float, time: float, energy: float) -> float:
    """How much of a miss in energy the driver traded for time; see `Miss` for the arguments.

    A driver who saves is slower and one who pushes is faster, along the frontier. That says
    nothing about the car, so it is taken out first, as far as both misses agree on it.
    """
    traded = log(nominal.energy_at(nominal.time_at(asked) * exp(time)) / asked)
    return min(max(traded, min(energy, 0.0)), max(energy, 0.0))


@dataclass
class Learner:
    pace: Series = field(default_factory=lambda: Series(PACE))
    energy: Series = field(default_factory=lambda: Series(ENERGY))
    motor_cooling: Series = field(default_factory=lambda: Series(COOLING))
    battery_cooling: Series = field(default_factory=lambda: Series(COOLING))
    charging: Series = field(default_factory=lambda: Series(CHARGING))
    misses: list[Miss] = field(default_factory=list)
    estimates: Estimates = field(default_factory=Estimates)
    corrections: Corrections = field(default_factory=Corrections)

    def add_lap(self, nominal: Nominal, miss: Miss, sigmas: tuple[float, float | None]) -> Effort:
        """Learns from a green lap; gives the model's lap at the effort that the driver made.

        `sigmas` are the errors in its time and its energy, None if that was not measured.
        """
        traded = along_frontier(nominal, miss.asked, miss.time, miss.energy)
        driven = nominal.effort_at(miss.asked * exp(traded))
        slower = log(driven.time / nominal.time_at(miss.asked))
        self.misses = [*self.misses[1 - _WINDOW :], miss]
        self.pace.add(Observation(miss.lap, miss.time - slower, sigmas[0]))
        if sigmas[1] is not None:
            self.energy.add(Observation(miss.lap, miss.energy - traded, sigmas[1]))
        return driven

    def forget(self, lap: int) -> None:
        """That lap has turned out to be an in-lap."""
        self.misses = [miss for miss in self.misses if miss.lap != lap]
        for series in (self.pace, self.energy, self.motor_cooling, self.battery_cooling):
            series.forget(lap)

    def refresh(self, nominal: Nominal, blur: Corrections) -> None:
        """Works the estimates out again. `blur` holds the reserves that the sensors call for."""
        # A spin spoils the lap's energy too, whether or not that stands out.
        steady = {o.lap for o in self.pace.inliers()}
        found = {
            "pace": self.pace.estimate(),
            "energy": self.energy.estimate([o for o in self.energy.inliers() if o.lap in steady]),
            "motor_cooling": self.motor_cooling.estimate(),
            "battery_cooling": self.battery_cooling.estimate(),
            "charging": self.charging.estimate(),
        }
        applied = {
            name: _follow(getattr(self.corrections, name), estimate, getattr(self, name).prior.step)
            for name, estimate in found.items()
        }
        self.estimates = Estimates(
            **{name: _published(found[name], applied[name]) for name in found}
        )
        self.corrections = self._with_reserves(replace(self.corrections, **applied), nominal, blur)

    def _with_reserves(self, now: Corrections, nominal: Nominal, blur: Corrections) -> Corrections:
        """The plan is made anew each lap, so a reserve has to cover the error of one lap."""
        car, lap, found = nominal.race.car, nominal.typical, self.estimates
        overspend = max([0.0, *(miss.overspend_pct for miss in self.misses[-_RUN:])])
        soe = min(max(found.energy.sigma * lap.energy / nominal.per_cent, overspend), 2.0)
        motor = min(found.motor_cooling.sigma * lap.motor_heat / car.motor.heat_capacity, 3.0)
        battery = found.battery_cooling.sigma * lap.battery_heat / car.battery.heat_capacity
        return replace(
            now,
            reserve_soe_pct=_stepped(now.reserve_soe_pct, soe + blur.reserve_soe_pct, 0.5),
            reserve_motor_k=_stepped(now.reserve_motor_k, motor + blur.reserve_motor_k, 1.0),
            reserve_battery_k=_stepped(
                now.reserve_battery_k, min(battery, 0.5) + blur.reserve_battery_k, 0.5
            ),
        )


def _follow(applied: float, estimate: Estimate, step: float) -> float:
    """The factor to plan with: it moves only when the estimate has clearly left it."""
    if abs(estimate.factor - applied) <= max(step, estimate.sigma if estimate.samples else 0.0):
        return applied
    return round(round(estimate.factor / step) * step, 4)


def _stepped(applied: float, needed: float, step: float) -> float:
    return applied if abs(needed - applied) <= 0.7 * step else round(needed / step) * step


def _published(estimate: Estimate, applied: float) -> Estimate:
    factor, sigma = round(estimate.factor, 4), round(estimate.sigma, 4)
    return Estimate(factor=factor, sigma=sigma, samples=estimate.samples, applied=applied)
