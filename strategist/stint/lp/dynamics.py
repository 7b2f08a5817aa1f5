"""One stint's share of a linear program: its time, energy and temperatures in the mixes.

Block b is driven n_b times with a convex combination w_b of library laps. With θ_b a temperature
above the coolant's before block b, for the motor and for the battery:

    time        Σ n_b·timeᵀw_b, and the energy likewise
    dynamics    θ_b+1 = decay^n_b·θ_b + forced_nᵀw_b
    peak        θ_b ≤ max_start_k(E_b+1)ᵀw_b, and the same before the block's last lap

`decay` depends on the lap time, and the battery's heat on its state, so both are linearised
about a guess. One block may gain δ laps, by letting its weights sum to 1 + δ/n_b. Time and energy
stay exact, and the temperatures are piecewise linear in δ.
"""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np

from strategist.model.scalar import clip
from strategist.model.units import Array
from strategist.stint.lp.affine import Affine, Indices, Triplets
from strategist.stint.lp.highs import LinearProgram, Optimum
from strategist.stint.lp.lap_model import Passes
from strategist.stint.lp.simulate import SimulatedStint

# Of two stints that take the same time, prefer the one that uses less energy: seconds per cent.
_ENERGY_TIE_BREAK = 1e-3
# A driver is better off with an even pace: seconds for each second between two blocks' laps.
_UNEVEN_PACE_COST = 0.1
# The values of δ/n between which the temperatures are interpolated.
_KNOTS = np.array([0, 0.05, -0.05, 0.15, -0.15, 0.4, -0.4, 1, -1, 3, 1000])
# Each block's rows: the sum of its weights, and then pairs, for the motor and the battery.
_DYNAMICS, _FIRST_PEAK, _LAST_PEAK, _ROWS = 1, 3, 5, 7


class StintDynamics:
    """Adds a stint that starts with the `rise` of the motor and the battery above their coolant.

    `stretch` is a block's index and its δ. Energy is in per cent of the pack. The caller gives a
    cost to the time, and to the `excess` over the temperature limits. All blocks are stated at
    once, in arrays that have a column for each block's library laps in turn.
    """

    def __init__(
        self,
        lp: LinearProgram,
        guess: SimulatedStint,
        rise: list[Affine],
        stretch: tuple[int, Affine] | None = None,
    ) -> None:
        self._lp, self._guess, self._stretch = lp, guess, stretch
        blocks, car = guess.blocks, guess.lap_model.car
        self._coolant_c = np.array([[car.motor.coolant_c], [car.battery.coolant_c]])
        self._sizes = tuple(map(len, guess.mixes))
        self._edges = [0, *accumulate(self._sizes)]
        self._likeliest = [int(mix.argmax()) for mix in guess.mixes]
        likely = [
            guess.lap_model.neighbours(row) + first if size > 1 else [first]
            for row, first, size in zip(self._likeliest, self._edges, self._sizes, strict=False)
        ]
        self._weights = lp.weights(self._edges[-1], np.concatenate(likely))
        self._rises = lp.vector(2 * len(blocks) + 2, -math.inf)
        self._excess = lp.vector(2 * len(blocks))
        self._laps = Passes.joined([block.segment.passes(block.count) for block in blocks])
        self._heat_scales = self._guessed_heat_scales()
        self._heat_scale = np.array(self._heat_scales).repeat(self._sizes)

        self.time = self._weights @ self._laps.time
        self.excess = self._excess @ np.ones(self._excess.size)
        self.end_rise = [self._rises[len(blocks)], self._rises[-1]]
        self.used, self.deepest = self._energy()
        """`deepest` is the most drawn by then, in each block where the battery may be lowest."""
        lp.cost += self.used * _ENERGY_TIE_BREAK
        self._add_temperatures(rise)

    def time_at(self, place: float) -> Affine:
        """When the car passes `place`, which is the edge of a block."""
        before = sum(block.start < place - 1 for block in self._guess.blocks)
        return self._weights @ self._laps.time[: self._edges[before]] if before else Affine()

    def unevenness(self) -> Affine:
        """A cost on the total variation of the time of whole racing laps."""
        flying = self._guess.lap_model.flying
        alike = [i for i, block in enumerate(self._guess.blocks) if block.segment is flying]
        times = [self._mean(index, flying.time) for index in alike]
        steps = (self._lp.absolute(after - before) for before, after in pairwise(times))
        return sum(steps, Affine()) * _UNEVEN_PACE_COST

    def simulated(self, optimum: Optimum) -> SimulatedStint:
        """The guess with the optimal mixes. A block that has lost all its laps keeps its mix."""
        weights = np.maximum(optimum.of(self._weights), 0)
        mixes = [weights[start:stop] for start, stop in pairwise(self._edges)]
        if self._stretch:
            index, total = self._stretch[0], mixes[self._stretch[0]].sum()
            mixes[index] = mixes[index] / total if total > 1e-6 else self._guess.mixes[index]
        return replace(self._guess, mixes=mixes)

    def temperatures(self, optimum: Optimum) -> Array:
        """The linearised motor and battery temperatures (rows) at each edge of a block."""
        return optimum.of(self._rises).reshape(2, -1) + self._coolant_c

    def max_excess_k(self, optimum: Optimum) -> float:
        return float(optimum.of(self._excess).max())

    def _columns(self, index: int) -> slice:
        return slice(*self._edges[index : index + 2])

    def _mean(self, index: int, values: Array) -> Affine:
        """The mean of `values` over the block's laps."""
        mean = self._weights.part(*self._edges[index : index + 2]) @ values
        if self._stretch is None or self._stretch[0] != index:
            return mean
        guessed = float(self._guess.mixes[index] @ values)
        return mean - self._stretch[1] * (guessed / self._guess.blocks[index].count)

    def _guessed_heat_scales(self) -> list[float]:
        """In each block, the battery's heat over the library's."""
        guess, lap_model = self._guess, self._guess.lap_model
        return [
            lap_model.heat_scale(
                (before.energy + after.energy) / 2,
                min(before.battery_c, lap_model.limits.battery_c),
            )
            ** lap.heat_exponent
            for (before, after), lap in zip(pairwise(guess.states), guess.totals, strict=True)
        ]

    def _energy(self) -> tuple[Affine, list[Affine]]:
        guess, laps, last = self._guess, self._laps, len(self._sizes) - 1
        pct_per_j = 100 / guess.lap_model.car.battery.capacity
        # Kinetic energy that one block hands to the next cancels, and any mismatch is paid for.
        handed_on = laps.kinetic_out.copy()
        handed_on[self._columns(last)] = 0
        kinetic = laps.kinetic_in - handed_on
        kinetic[self._columns(0)] -= guess.kinetic
        used = (laps.terminal_energy + self._heat_scale * laps.battery_heat + kinetic) * pct_per_j
        uncounted = Affine()
        if self._stretch:  # The mismatch comes once, however many laps the block gains.
            index, delta = self._stretch
            once = float(guess.mixes[index] @ kinetic[self._columns(index)]) * pct_per_j
            uncounted = delta * (once / guess.blocks[index].count)
        below = (handed_on + laps.dip) * pct_per_j
        deepest = [
            self._weights @ used[: self._edges[index + 1]]
            + self._mean(index, below[self._columns(index)])
            - uncounted
            for index in range(last + 1 - guess.lowest_blocks, last + 1)
        ]
        return self._weights @ used - uncounted, deepest

    def _add_temperatures(self, rise: list[Affine]) -> None:
        """Each block's sum of weights, and its dynamics and peaks."""
        lp, guess, laps, count = self._lp, self._guess, self._laps, len(self._sizes)
        car, limits, start = guess.lap_model.car, guess.lap_model.limits, guess.start
        limit_c = limits.motor_c, limits.battery_c
        ceiling_c = max(limit_c[0], start.motor_c), max(limit_c[1], start.battery_c)
        usable = car.battery.capacity - limits.energy
        # A pair of each, for the motor and the battery: θ, its decay, the factor on the heat, and
        # how full the pack is left.
        by_block = [
            (
                min(before.motor_c, ceiling_c[0]) - car.motor.coolant_c,
                min(before.battery_c, ceiling_c[1]) - car.battery.coolant_c,
                *(lap.motor_decay**block.count, lap.battery_decay**block.count),
                *(1.0, heat_scale),
                *(0.0, clip((after.energy - limits.energy) / usable, 0.0, 1.0)),
            )
            for (before, after), lap, block, heat_scale in zip(
                pairwise(guess.states), guess.totals, guess.blocks, self._heat_scales, strict=True
            )
        ]
        linearised = np.array(by_block).T.reshape(4, 2, count)
        guessed, decay, scale, full = linearised.repeat(self._sizes, axis=2)
        heating = scale * laps.forced + (laps.decay - decay) * guessed
        max_start_k = laps.max_start_k + full * laps.full_pack_gain_k
        max_end_k = laps.lap_decay * max_start_k + scale * laps.lap_forced
        by_weight = np.concatenate([scale[:1], heating, max_start_k, max_end_k])
        rows, columns, signs = _pattern(self._sizes)
        values = np.concatenate([by_weight.ravel(), linearised[1].ravel(), signs])

        last_peak = [0.0 if block.count > 1 else -math.inf for block in guess.blocks]
        equations = [1.0] * count + [0.0] * (2 * count)
        low = equations + [0.0] * (2 * count) + 2 * last_peak
        high = equations + [math.inf] * (4 * count)
        first = lp.require_all(Triplets(rows, columns + self._weights.first, values), low, high)
        for index, row in enumerate(self._likeliest):
            lp.define(first + index, self._weights.first + self._edges[index] + row)
        for part, given in enumerate(rise):
            at_start = part * (count + 1)
            row = lp.require(given - self._rises[at_start], 0.0, 0.0)
            dynamics = first + (_DYNAMICS + part) * count
            for edge, equation in enumerate([row, *range(dynamics, dynamics + count)]):
                lp.define(equation, self._rises.first + at_start + edge)
            if not given.terms:  # A start above the limit is not penalised, but a further rise is.
                over = Affine(ceiling_c[part] - limit_c[part])
                lp.add_to(first + (_FIRST_PEAK + part) * count, over)
        if self._stretch:
            index = self._stretch[0]
            above = by_block[index][:2]
            self._add_stretch(first + index, by_weight[:, self._columns(index)], above)

    def _add_stretch(self, first_row: int, by_weight: Array, guessed: tuple[float, ...]) -> None:
        """Makes the block's rows hold for the mean of its laps, and for δ more of them."""
        assert self._stretch is not None
        lp, (index, delta), stride = self._lp, self._stretch, len(self._sizes)
        count, lap = self._guess.blocks[index].count, self._guess.totals[index]
        for row, mean in enumerate((by_weight @ self._guess.mixes[index]).tolist()):
            lp.add_to(first_row + row * stride, delta * (-mean / count))
        knots, mix = _KNOTS * count, lp.vector(len(_KNOTS))
        lp.sum_to_one(mix)
        lp.define(lp.require(mix @ knots - delta, 0.0, 0.0), mix.first + 1)
        parts = (
            (lap.motor_decay, lap.motor_forced),
            (lap.battery_decay, self._heat_scales[index] * lap.battery_forced),
        )
        for part, (decay, forced) in enumerate(parts):
            # The temperature is above_steady·decay^δ, less a constant. Where that is convex, its
            # tangent alone would reward any large δ.
            rate = math.log(decay)
            above_steady = (guessed[part] - forced / -math.expm1(rate)) * decay**count
            bend = np.expm1(np.minimum(rate * knots, 30)) - rate * knots
            change = delta * (rate * above_steady) + mix @ (max(above_steady, 0.0) * bend)
            lp.add_to(first_row + (_DYNAMICS + part) * stride, change)


@lru_cache(64)
def _pattern(sizes: tuple[int, ...]) -> tuple[Indices, Indices, Array]:
    """The rows and columns of a stint's entries, and the values of the last five kinds."""
    count, weights = len(sizes), sum(sizes)
    block = np.arange(count).repeat(sizes)
    row = np.arange(_ROWS * count).reshape(_ROWS, count)
    rise = weights + np.arange(2 * count + 2).reshape(2, -1)
    before, after, excess = rise[:, :-1], rise[:, 1:], rise.max() + 1 + np.arange(2 * count)
    dynamics, first, last = (row[k : k + 2] for k in (_DYNAMICS, _FIRST_PEAK, _LAST_PEAK))
    entries = (
        (row[:, block], np.tile(np.arange(weights), _ROWS)),
        (dynamics, before),
        (dynamics, after),
        (first, before),
        (last, after),
        (first, excess),
        (last, excess),
    )
    rows, columns = (np.concatenate(part, axis=None) for part in zip(*entries, strict=True))
    return rows, columns, np.repeat([-1.0, -1.0, -1.0, 1.0, 1.0], 2 * count)


def rise_of(guess: SimulatedStint) -> list[Affine]:
    """The temperatures above the coolant's with which `guess` starts."""
    car, start = guess.lap_model.car, guess.start
    return [
        Affine(start.motor_c - car.motor.coolant_c),
        Affine(start.battery_c - car.battery.coolant_c),
    ]
