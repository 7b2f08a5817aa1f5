"""Which states the hindsight dynamic program goes on from, and with which lap.

Each library lap is the best one at a price p on energy and heat. By the minimum principle, a best
race drives that lap from a state x that is a local minimum of t + p·x. So in each cell of a grid
over energy and the rules' counts, each lap is driven from the one state that is best at the lap's
own price. No price is assumed, and temperatures need no cells.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from replay.scoring.hindsight_states import (
    BATTERY,
    CHARGED,
    DRIVER_OUT,
    ENERGY,
    LEFT,
    LEFT_LAP,
    MOTOR,
    OWED,
    STOPS,
    TIME,
    RuleRows,
    States,
)
from strategist.model.units import Array

Indices = NDArray[np.intp]

# Inside a cell, time in hand under a rule counts as this share of the stops that it could save.
# Any share breaks ties the right way; the whole would mislead where the rule does not bind.
_RULE_SHARE = 0.5
# A spare pack's heat counts at this share of its price, since it cools before it goes in again.
_SPARE_SHARE = 0.5
# Rules multiply the cells. The beam widens with them, or each cell would keep only one price.
_LAPS_PER_CELL = 4


@dataclass(frozen=True)
class StateGrid:
    energy: int = 24
    """Cells of energy, which narrow towards the floor, and as many levels to charge to."""
    rules: int = 10
    """Cells along a time that a rule limits; fewer where several are limited."""
    laps: int = 32
    """The library laps to choose from in each pass."""
    beam: int = 1500
    """About the most laps driven from the states at speed, and from the box, on each lap."""
    passes: int = 2
    """After the coarse one, and before one more if they have not settled."""

    @classmethod
    def for_laps(cls, laps: int) -> Self:
        """Finer for a short race, in which a cell is a larger share, and quicker for a long one."""
        if laps <= 50:
            return cls(rules=16, laps=48, beam=2000)
        return cls() if laps <= 300 else cls(16, 6, 24, 700, 1)

    def coarse(self) -> Self:
        """The grid of the first pass, which finds the laps worth driving."""
        return replace(
            self, energy=self.energy * 3 // 4, rules=self.rules * 2 // 3, beam=self.beam // 2
        )


class Selection:
    def __init__(
        self,
        counts: RuleRows,
        grid: StateGrid,
        lap_s: float,
        stop_s: float,
        spare_power: float,
    ) -> None:
        """`lap_s` and `stop_s` are what a typical lap takes and what a stop loses."""
        self._counts, self._spare_power = counts, spare_power
        self._beam, self._lap_s, self._stop_s = grid.beam, lap_s, stop_s
        self._max_drive = min(counts.max_turn, counts.max_total)
        limits = counts.max_stint, self._max_drive, counts.max_charge_s
        axes = sum(map(math.isfinite, limits)) + bool(counts.min_total) + bool(counts.spares)
        self._cells = grid.rules / max(axes, 1) ** 0.7

    def arrivals(self, states: States, clock_s: Array, prices: Array, edges: Array) -> States:
        """The best of each cell at each price. A stop moves the price, so all cells are kept."""
        return states[:, np.unique(self.pairs(states, clock_s, prices, edges, None)[1])]

    def pairs(
        self,
        states: States,
        clock_s: Array,
        prices: Array,
        edges: Array,
        barred: NDArray[np.bool_] | None,
    ) -> tuple[Indices, Indices]:
        """(lap, state) for each lap to drive. `barred` is (laps, states), or None in the box."""
        in_box = barred is None
        places, debit_s, features = self._place(states, in_box)
        places.append(edges.searchsorted(states[ENERGY]))
        axes = [(place - place.min()).astype(np.intp) for place in places]
        shape = tuple(axis.max() + 1 for axis in axes)
        cell = np.ravel_multi_index(axes, shape)
        order = np.argsort(cell, kind="stable")
        cell = cell[order]
        first = np.flatnonzero(np.diff(cell, prepend=-1))
        sizes = np.diff(first, append=len(cell))

        features = np.vstack([clock_s + debit_s, features])
        features = (features - features[:, :1]).take(order, axis=1).astype(np.float32)
        cost = np.column_stack([np.ones(len(prices)), prices]).astype(np.float32) @ features
        if barred is not None:
            np.putmask(cost, barred.take(order, axis=1), np.inf)
        best = np.minimum.reduceat(cost, first, axis=1)
        beam = self._beam // 8 if in_box else max(self._beam, _LAPS_PER_CELL * len(first))
        keep = self._promising(best.T, cell[first], shape, beam).T
        found = np.flatnonzero(cost == np.repeat(np.where(keep, best, np.nan), sizes, axis=1))
        lap, state = np.divmod(found, len(cell))
        once = np.diff(lap * math.prod(shape) + cell[state], prepend=-1) > 0
        return lap[once], order[state[once]]

    def _promising(
        self, best: Array, cells: Indices, shape: tuple[int, ...], beam: int
    ) -> NDArray[np.bool_]:
        """(cells, laps): not beaten with more in hand under every rule, and nearly a local minimum.

        A cell in which no lap is at a local minimum keeps those that are nearest to one.
        """
        table = np.full((math.prod(shape), best.shape[1]), np.inf, dtype=np.float32)
        table[cells] = best
        view = table.reshape(*shape, -1)
        for axis in range(len(shape) - 1):
            layers = np.moveaxis(view, axis, 0)
            for k in range(1, len(layers)):
                np.minimum(layers[k], layers[k - 1], out=layers[k])
        level = cells % shape[-1]
        below, above = table[cells - (level > 0)], table[cells + (level < shape[-1] - 1)]
        unbeaten = (best <= table[cells]) & np.isfinite(best)
        with np.errstate(invalid="ignore"):
            regret = np.where(unbeaten, best - np.minimum(below, above), np.inf)
        if unbeaten.sum() <= beam:
            return unbeaten
        regret = np.maximum(regret, -1e9)
        regret[np.arange(len(cells)), regret.argmin(axis=1)] = -np.inf
        return unbeaten & (regret <= np.partition(regret[unbeaten], beam)[beam])

    def _place(self, states: States, in_box: bool) -> tuple[list[Array], Array, Array]:
        """Each state's cell under the rules, its debit in seconds, and what the prices multiply.

        Along each rule's axis a lower cell has more in hand.
        """
        counts, cells, lap_s = self._counts, self._cells, self._lap_s
        owed, debit = states[OWED], np.zeros(states.shape[1])
        energy, battery_c = states[ENERGY], states[BATTERY]
        axes = [states[STOPS]] if math.isfinite(counts.max_stops) else []
        # A deadline's cell is the lap on which it should fall, so no state drifts through cells.
        if math.isfinite(counts.max_stint) and not in_box:
            axes.append(-np.floor(states[LEFT_LAP] * min(cells * lap_s / counts.max_stint, 1)))
            debit += (states[TIME] - states[LEFT]) / counts.max_stint
        if math.isfinite(self._max_drive):
            out_lap = states[LEFT_LAP] + (states[DRIVER_OUT] - states[LEFT]) / lap_s
            axes.append(-np.floor(out_lap * min(cells * lap_s / self._max_drive, 1)))
            debit += (states[TIME] - states[DRIVER_OUT]) / self._max_drive
        if math.isfinite(counts.max_total):
            debit += ((counts.totals_now(states) / counts.max_total) ** 2).sum(axis=0)
        if counts.min_total:
            lacking = counts.driving_owed(states) / counts.min_total
            owed = owed + ((lacking > 0) & ~counts.at_wheel(states)).sum(axis=0)
            axes.append(np.ceil(lacking.mean(axis=0) * cells))
            debit += lacking.sum(axis=0)
        if 0 < counts.max_charge_s < math.inf:
            axes.append(np.ceil(states[CHARGED] / counts.max_charge_s * cells))
        if counts.spares:
            lack, warm_c = counts.spares_now(states, self._spare_power)
            axes.append(np.floor(lack / max(lack.max(), counts.race.car.battery.capacity) * cells))
            energy, battery_c = energy - lack, battery_c + _SPARE_SHARE * warm_c
        axes.append(owed)
        return (
            axes,
            _RULE_SHARE * self._stop_s * debit,
            np.array([-energy, states[MOTOR], battery_c]),
        )
