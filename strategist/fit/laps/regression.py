"""Robust orthogonal distance regression of laps on a frontier that is log-linear in its parameters.

A lap's pace is not known, so its residual r is its distance from the nearest point of the frontier,
with time and energy each in standard deviations. With z the parameters in their priors' standard
deviations, the fit minimises Σ r² + Σ ρ(z). The prior ρ is Student's t, whose heavy tails let the
laps win where the car is unlike its class.

Traffic, in-laps and out-laps are left out by sample consensus (MSAC): each pair of laps proposes a
fit, and the fit with the least truncated cost Σ min(r², gate²) + Σ ρ(z) says which laps belong.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from strategist.model.units import Array

Mask = NDArray[np.bool_]

# A driver repeats a lap to within this many seconds or, on a long track, this share of its time.
_TIME_STD_S, _TIME_STD = 0.3, 0.002
ENERGY_STD = 0.02
"""The share of a lap's energy to which gauges read and drivers repeat."""
# In standard deviations. Traffic makes a lap slow; only a fault in timing or gauge makes it good.
_SLOW_GATE, _FAST_GATE = 4.0, 6.0
_MAX_PAIRS = 16
_PRIOR_DEGREES_OF_FREEDOM = 2.0
# With fewer laps their scatter cannot be told from the parameters.
_MIN_LAPS_FOR_SCATTER = 8
# The fit that is closest at this quantile of |r| gives the scatter; the other laps may be traffic.
_QUANTILE = 1 / 3


@dataclass(frozen=True, eq=False)
class MeasuredLaps:
    time: Array
    energy: Array
    energy_std: Array
    at_terminals: Mask

    @property
    def time_std(self) -> Array:
        return np.maximum(_TIME_STD_S, _TIME_STD * self.time)

    def __getitem__(self, chosen: Mask) -> "MeasuredLaps":
        return MeasuredLaps(*(column[chosen] for column in vars(self).values()))

    def nearest(self, frontier: Array) -> tuple[Array, Array, Array]:
        """The time and energy of each lap's nearest point, and r: positive for a slower lap."""
        time_std = self.time_std[:, None]
        energy = np.where(self.at_terminals[:, None], frontier[:, 2], frontier[:, 1])
        points = (frontier[:, 0] - self.time[:, None]) / time_std + 1j * (
            (energy - self.energy[:, None]) / self.energy_std[:, None]
        )
        start, along = points[:, :-1], np.diff(points)
        share = np.clip(-(start * along.conj()).real / (abs(along) ** 2 + 1e-12), 0, 1)
        feet = start + share * along
        foot = feet[np.arange(len(feet)), abs(feet).argmin(axis=1)]
        residual = -np.sign(foot.real + foot.imag) * abs(foot)
        offsets = foot.real * time_std[:, 0], foot.imag * self.energy_std
        return self.time + offsets[0], self.energy + offsets[1], residual


@dataclass(frozen=True, eq=False)
class Regression:
    """The frontier as it is at `z0`, and its logarithm's `slopes`: (points, 3, parameters)."""

    laps: MeasuredLaps
    frontier: Array
    slopes: Array
    z0: Array
    bounds: Array
    """(2, parameters)"""

    def residuals(self, z: Array, laps: MeasuredLaps) -> Array:
        return laps.nearest(self.frontier * np.exp(self.slopes @ (z - self.z0)))[2]

    def fit(self, used: Mask, scatter: float, free: Mask | None = None) -> tuple[Array, Array]:
        """z, and its posterior standard deviation. Those that are not `free` stay at 0."""
        laps, free = self.laps[used], np.ones(len(self.z0), bool) if free is None else free
        spread = np.eye(len(free))[:, free]

        def whitened(z: Array) -> Array:
            return np.concatenate([self.residuals(spread @ z, laps) / scatter, _prior(z)])

        start = np.clip(self.z0, *self.bounds)[free]
        found = least_squares(whitened, start, bounds=self.bounds[:, free], xtol=1e-4, ftol=1e-5)
        jacobian = found.jac[: len(laps.time)]
        std = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian + np.eye(len(start)))))
        return spread @ found.x, spread @ std

    def consensus(self) -> tuple[Mask, float]:
        """The laps that belong, and their scatter in the standard deviations assumed."""
        samples = self._samples()
        fits = np.array([self.fit(sample, 1.0)[0] for sample in samples])
        residuals = np.array([self.residuals(z, self.laps) for z in fits])
        scatter = _scatter(residuals[np.quantile(abs(residuals), _QUANTILE, axis=1).argmin()])

        def cost(z: Array, sample: Mask) -> tuple[float, Mask]:
            r = self.residuals(z, self.laps) / scatter
            gated = np.where(sample, r, np.clip(r, -_FAST_GATE, _SLOW_GATE))
            return float(gated @ gated + _prior(z) @ _prior(z)), gated == r

        # A pair fits its own noise, so each is refitted to the laps that agree with it.
        agreeing = {cost(*pair)[1].tobytes(): pair for pair in zip(fits, samples, strict=True)}
        refits = [
            cost(self.fit(cost(z, sample)[1], scatter)[0], sample)
            for z, sample in agreeing.values()
        ]
        return min(refits, key=lambda refit: refit[0])[1], scatter

    def _samples(self) -> list[Mask]:
        """Seeded pairs in which neither lap is clearly the worse; failing those, single laps."""
        laps, count = self.laps, len(self.laps.time)
        slower = (laps.time[:, None] - laps.time) / laps.time_std
        dearer = (laps.energy[:, None] - laps.energy) / laps.energy_std
        worse = (slower > _SLOW_GATE) & (dearer > 0)
        pairs = np.argwhere(np.triu(~(worse | worse.T), 1))
        chosen = np.random.default_rng(0).permutation(pairs if len(pairs) else np.c_[:count])
        return [np.isin(np.arange(count), sample) for sample in chosen[:_MAX_PAIRS]]


def _prior(z: Array) -> Array:
    """The signed root of ρ(z) = ν·log(1 + z²/ν), which is z² near 0."""
    freedom = _PRIOR_DEGREES_OF_FREEDOM
    return np.sign(z) * np.sqrt(freedom * np.log1p(z**2 / freedom))


def _scatter(residuals: Array) -> float:
    """The median absolute residual of the laps inside the gates that it sets, and at least 1."""
    if len(residuals) < _MIN_LAPS_FOR_SCATTER:
        return 1.0
    inside, scatter = np.sort(abs(residuals))[: round(2 * _QUANTILE * len(residuals))], 0.0
    for _ in range(5):
        # Rousseeuw's factors: for a normal distribution, and for the best of many fits to few laps.
        scatter = max(1.0, 1.4826 * (1 + 5 / len(inside)) * float(np.median(inside)))
        inside = abs(residuals[abs(residuals) < _SLOW_GATE * scatter])
    return scatter
