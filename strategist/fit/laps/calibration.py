"""The maximum a posteriori fit of a car to laps, with the car file's values as the prior.

Each round solves the frontier, takes its sensitivity to each parameter by a finite difference on
a coarse grid, and fits that log-linear model to the laps. This is the Gauss-Newton method with an
approximate Jacobian, which may slow it but does not move the laps' residuals at its answer.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from strategist.fit.laps.frontier import PLACES, PRICES, FlyingLaps, coarse_nodes
from strategist.fit.laps.parameters import PARAMETERS, Parameter, value_of, values, with_values
from strategist.fit.laps.regression import Mask, MeasuredLaps, Regression
from strategist.model.race import Race
from strategist.model.units import Array

_MAX_ROUNDS = 7
# All three are in the priors' standard deviations.
_DIFFERENCE_STEP = 0.4
_CONVERGED_STEP = 0.02
_NEW_SLOPES_STEP = 0.5
_SLOPE_PRICES = slice(None, None, 2)
# A parameter is left as it is unless the laps narrow its prior to this share.
_MAX_POSTERIOR_SHARE = 0.95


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
    """Fits every parameter but those to `keep`, and those that are zero in the car file."""
    named = {n: p for n, p in PARAMETERS.items() if n not in keep and value_of(race.car, p.keys[0])}
    parameters = list(named.values())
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
    sloped_at = z + np.inf
    for _ in range(_MAX_ROUNDS):
        if abs(z - sloped_at).max() > _NEW_SLOPES_STEP:
            slopes, sloped_at = _slopes(solver, race_at(z), parameters), z
        regression = Regression(laps, frontier, slopes, z, bounds)
        used, scatter = regression.consensus()
        std = regression.fit(used, scatter)[1]
        free = std <= max(_MAX_POSTERIOR_SHARE, std.min())
        last, z = z, regression.fit(used, scatter, free)[0]
        frontier = solver.frontier(race_at(z))
        if abs(z - last).max() < _CONVERGED_STEP:
            break
    progress(expected, expected)
    fitted = {name: index for index, name in enumerate(named) if free[index]}
    z_of, std_of = ({name: float(each[i]) for name, i in fitted.items()} for each in (z, std))
    return Calibration(before, frontier, used, scatter, z_of, std_of)


def _slopes(solver: FlyingLaps, race: Race, parameters: list[Parameter]) -> Array:
    """The derivative of the frontier's logarithm by each z."""
    nodes, prices = coarse_nodes(race), PRICES[_SLOPE_PRICES]
    places = np.arange(len(PRICES))[_SLOPE_PRICES]
    base, slopes = solver.at(race, nodes, prices), []
    for parameter in parameters:
        # Downwards, since an efficiency over 1 would let the motor make energy.
        step = np.array([-_DIFFERENCE_STEP * parameter.prior_std])
        car = with_values(race.car, values(race.car, [parameter], step))
        slope = np.log(base / solver.at(replace(race, car=car), nodes, prices)) / _DIFFERENCE_STEP
        slopes.append([np.interp(PLACES, places, column) for column in slope.T])
    return np.array(slopes).T
