"""The maximum a posteriori fit of a car to laps, with the car file's values as the prior.

Each round solves the frontier, takes its sensitivity to each parameter by a finite difference on
a coarse grid, and fits that log-linear model to the laps. This is the Gauss-Newton method with an
approximate Jacobian, which may slow it but does not move the laps' residuals at its answer.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy.interpolate import PchipInterpolator

from strategist.fit.laps.frontier import PLACES, PRICES, FlyingLaps, coarse_nodes
from strategist.fit.laps.parameters import PARAMETERS, Parameter, values, with_values
from strategist.fit.laps.regression import Mask, MeasuredLaps, Regression
from strategist.model.car import Car
from strategist.model.errors import InputError
from strategist.model.race import Race
from strategist.model.units import Array

_MAX_ROUNDS = 7
# Converged once the solved frontier is this near the predicted one, in the laps' deviations.
_MAX_MODEL_ERROR = 0.05
# Both are in the priors' standard deviations.
_DIFFERENCE_STEP, _NEW_SLOPES_STEP = 0.25, 1.0
# A step that turns back has overshot, and the trust region shrinks to this share of it.
_SHRINK = 1 / 3
_SLOPE_PRICES = slice(None, None, 2)
IDENTIFIED_SHARE = 0.7
"""A value whose posterior is wider than this share of its prior owes more to the file than to the
laps. It is left as it is, unless the laps pull it by `_MIN_PULL` of the prior's deviation."""
_MIN_PULL = 0.25


@dataclass(frozen=True, eq=False)
class Calibration:
    before: Array
    after: Array
    """The frontiers of the car file and of the fitted car."""
    used: Mask
    scatter: float
    z: dict[str, float]
    std: dict[str, float]
    """Each parameter that was fitted, and its posterior, in its prior's standard deviations."""


def calibrate(
    race: Race,
    laps: MeasuredLaps,
    keep: Collection[str] = (),
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Calibration:
    """Fits every parameter but those to `keep`, and those that the car file lacks."""
    named = {n: p for n, p in PARAMETERS.items() if n not in keep and p.is_in(race.car)}
    if not (parameters := list(named.values())):
        raise InputError("--keep leaves nothing to fit")
    prior_std = np.array([parameter.prior_std for parameter in parameters])
    bounds = np.array([parameter.bounds(race.car) for parameter in parameters]).T / prior_std

    # Most fits take four rounds, and new slopes in two of them.
    expected = 4 * len(PRICES) + 2 * (len(named) + 1) * len(PRICES[_SLOPE_PRICES])
    solves = count(1)

    def solved() -> None:
        progress(done := next(solves), max(expected, done + len(PRICES)))

    def race_at(z: Array) -> Race:
        return replace(race, car=with_values(race.car, values(race.car, parameters, z * prior_std)))

    solver, z = FlyingLaps.of(race, solved), np.zeros(len(named))
    before = frontier = solver.frontier(race)
    sloped_at, step, radius = z + np.inf, z, np.inf
    for _ in range(_MAX_ROUNDS):
        if abs(z - sloped_at).max() > _NEW_SLOPES_STEP:
            slopes, sloped_at = _slopes(solver, race_at(z), parameters, frontier), z
        regression = Regression(laps, frontier, slopes, z, bounds)
        used, scatter = regression.consensus()
        pull, std = regression.fit(used, scatter)
        free = (std <= max(IDENTIFIED_SHARE, std.min())) | (abs(pull) > _MIN_PULL)
        trusted = replace(regression, bounds=np.clip([z - radius, z + radius], *bounds))
        last, step = step, trusted.fit(used, scatter, free)[0] - z
        z = z + step
        if step @ last < 0:
            radius = _SHRINK * max(abs(step).max(), _DIFFERENCE_STEP)
        frontier = solver.frontier(race_at(z))
        error = regression.residuals(z, laps[used]) - laps[used].nearest(frontier)[2]
        if abs(error).max() < _MAX_MODEL_ERROR:
            break
    progress(expected, expected)
    fitted = {name: index for index, name in enumerate(named) if free[index]}
    z_of, std_of = ({name: float(each[i]) for name, i in fitted.items()} for each in (z, std))
    return Calibration(before, frontier, used, scatter, z_of, std_of)


def _slopes(solver: FlyingLaps, race: Race, parameters: list[Parameter], frontier: Array) -> Array:
    """The derivative of the frontier's logarithm by each z.

    At one price a lap may slide far along the frontier, which says nothing of where the frontier
    lies. Its cost, time + price × energy, does, and is smooth; so the time is taken from that.
    """
    nodes, prices = coarse_nodes(race), PRICES[_SLOPE_PRICES]
    places = np.arange(len(PRICES))[_SLOPE_PRICES]

    def logarithms(car: Car) -> Array:
        laps = solver.at(replace(race, car=car), nodes, prices)
        laps[:, 0] += prices * solver.unit_price * laps[:, 1]
        return np.log(laps)

    price = solver.unit_price * np.interp(PLACES, np.arange(len(PRICES)), PRICES)
    energy_share = price * frontier[:, 1] / frontier[:, 0]
    base, slopes = logarithms(race.car), []
    for parameter in parameters:
        # Downwards, since an efficiency over 1 would let the motor make energy.
        step = np.array([-_DIFFERENCE_STEP * parameter.prior_std])
        lower = logarithms(with_values(race.car, values(race.car, [parameter], step)))
        cost, stored, terminal = PchipInterpolator(places, (base - lower).T, axis=1)(PLACES)
        slopes.append([cost + energy_share * (cost - stored), stored, terminal])
    return np.array(slopes).T / _DIFFERENCE_STEP
