"""A car's Pareto frontier of lap time against energy, from flying laps at a few energy prices."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from strategist.model.race import Race
from strategist.model.units import Array
from strategist.stint.library.builder import flying_laps
from strategist.stint.library.pareto_sampling import MIN_PRICE
from strategist.stint.ocp.grid import common_nodes, make_grid

PRICES = np.array([MIN_PRICE[0], *np.geomspace(0.03, 16, 12)])
"""In shares of the flat-out lap's time for a share of its energy, as the lap library's are."""
_POINTS_PER_PRICE = 12
PLACES = np.linspace(0, len(PRICES) - 1, _POINTS_PER_PRICE * (len(PRICES) - 1) + 1)
"""Where a frontier's points lie, as fractional indices of `PRICES`."""


@dataclass(frozen=True, eq=False)
class FlyingLaps:
    """Solves one race's flying laps on a grid, at prices in s/J that stay the same for any car."""

    unit_price: float
    solved: Callable[[], None]

    @classmethod
    def of(cls, race: Race, solved: Callable[[], None]) -> "FlyingLaps":
        grid = make_grid(race, 1, from_box=False, to_box=False, nodes=coarse_nodes(race))
        time, energy, _ = next(
            flying_laps(race.car, grid, PRICES / (1e3 * race.car.motor.power_kw))
        )
        return cls(time / energy, solved)

    def at(self, race: Race, nodes: Array, prices: Array) -> Array:
        """(prices, 3) time, stored energy and terminal energy."""
        grid, laps = make_grid(race, 1, from_box=False, to_box=False, nodes=nodes), []
        for lap in flying_laps(race.car, grid, prices * self.unit_price):
            laps.append(lap)
            self.solved()
        return np.array(laps)

    def frontier(self, race: Race) -> Array:
        """(PLACES, 3) on the lap library's grid, from flat out to a crawl.

        A price is the frontier's slope, so each two laps are joined by the quadratic Bézier curve
        whose control point is where their tangents meet.
        """
        time, energy, terminal = self.at(race, common_nodes(race), PRICES).T
        price = PRICES * self.unit_price
        cost = time + price * energy
        meet = np.clip(np.diff(cost) / np.diff(price), energy[1:], energy[:-1])
        meet_s = np.clip(cost[:-1] - price[:-1] * meet, time[:-1], time[1:])
        span = np.minimum(PLACES.astype(int), len(PRICES) - 2)
        s = PLACES - span

        def curve(ends: Array, control: Array) -> Array:
            return (
                (1 - s) ** 2 * ends[span] + 2 * s * (1 - s) * control[span] + s**2 * ends[span + 1]
            )

        stored = curve(energy, meet)
        share = np.interp(stored, energy[::-1], (terminal / energy)[::-1])
        return np.column_stack([curve(time, meet_s), stored, share * stored])


def coarse_nodes(race: Race) -> Array:
    """Enough for the ratio of two cars' laps, though not for either's own."""
    return make_grid(race, 1, from_box=False, to_box=False, coarseness=3.0).distance
