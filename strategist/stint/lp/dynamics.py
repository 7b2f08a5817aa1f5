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
from itertools import pairwise

import numpy as np

from strategist.model.state import PowertrainState
from strategist.model.units import Array
from strategist.stint.lp.highs import Affine, LinearProgram, Optimum
from strategist.stint.lp.simulate import SimulatedStint

# Of two stints that take the same time, prefer the one that uses less energy: seconds per cent.
_ENERGY_TIE_BREAK = 1e-3
# A driver is better off with an even pace: seconds for each second between two blocks' laps.
_UNEVEN_PACE_COST = 0.1
# The values of δ/n between which the temperatures are interpolated.
_KNOTS = np.array([0, 0.05, -0.05, 0.15, -0.15, 0.4, -0.4, 1, -1, 3, 1000])


class StintDynamics:
    """Adds a stint that starts with the `rise` of the motor and the battery above their coolant.

    `stretch` is a block's index and its δ. A `local` stint mixes only the neighbours of its guessed
    laps, which makes a long program several times quicker. Energy is in per cent of the pack. The
    caller gives a cost to the time, and to each `excess` over a temperature limit.
    """

    def __init__(
        self,
        lp: LinearProgram,
        guess: SimulatedStint,
        rise: list[Affine],
        stretch: tuple[int, Affine] | None = None,
        local: bool = False,
    ) -> None:
        self._lp, self._guess, self._stretch = lp, guess, stretch
        car = guess.lap_model.car
        self._pct_per_j = 100 / car.battery.capacity
        self._coolant_c = car.motor.coolant_c, car.battery.coolant_c
        near = [local and len(mix) > 1 for mix in guess.mixes]
        self._likely = [
            0 if n else int(mix.argmax()) for mix, n in zip(guess.mixes, near, strict=True)
        ]
        self._mixes = [
            lp.mix(len(mix), guess.lap_model.neighbours(int(mix.argmax())) if is_near else None)
            for mix, is_near in zip(guess.mixes, near, strict=True)
        ]
        if stretch:
            self._knots = _KNOTS * guess.blocks[stretch[0]].count
            self._knot_mix = lp.mix(len(_KNOTS))
            lp.sum_to_one(self._knot_mix @ np.ones(len(_KNOTS)), self._knot_mix, 0)
            lp.sum_to_one(self._knot_mix @ self._knots - stretch[1] + 1, self._knot_mix, 1)
        self._times: list[Affine] = []
        self._rises = [rise]
        self.used = Affine()
        self.deepest: list[Affine] = []
        """The most energy drawn by then, in each block where the battery may be at its lowest."""
        self.excess: list[Affine] = []
        for index in range(len(guess.blocks)):
            self._add_block(index)
        self.time, self.end_rise = self.time_at(math.inf), self._rises[-1]
        lp.cost += self.used * _ENERGY_TIE_BREAK

    def time_at(self, place: float) -> Affine:
        """When the car passes `place`, which is the edge of a block."""
        pairs = zip(self._guess.blocks, self._times, strict=True)
        return sum((time for block, time in pairs if block.start < place - 1), Affine())

    def unevenness(self) -> Affine:
        """A cost on the total variation of the time of whole racing laps."""
        flying = self._guess.lap_model.flying
        alike = [i for i, block in enumerate(self._guess.blocks) if block.segment is flying]
        times = [self._mean(index, flying.time) for index in alike]
        steps = (self._lp.absolute(after - before) for before, after in pairwise(times))
        return sum(steps, Affine()) * _UNEVEN_PACE_COST

    def simulated(self, optimum: Optimum) -> SimulatedStint:
        """The guess with the optimal mixes. A block that has lost all its laps keeps its mix."""
        weights = [optimum.weights(mix) for mix in self._mixes]
        if self._stretch:
            index, total = self._stretch[0], weights[self._stretch[0]].sum()
            weights[index] = weights[index] / total if total > 1e-6 else self._guess.mixes[index]
        return replace(self._guess, mixes=weights)

    def temperatures(self, optimum: Optimum) -> Array:
        """The linearised motor and battery temperatures (columns) at each edge of a block."""
        return (
            np.array([[optimum[part] for part in rise] for rise in self._rises]) + self._coolant_c
        )

    def _mean(self, index: int, values: Array) -> Affine:
        """The mean of `values` over the block's laps."""
        mean = self._mixes[index] @ values
        if self._stretch is None or self._stretch[0] != index:
            return mean
        guessed = float(self._guess.mixes[index] @ values)
        return mean - self._stretch[1] * (guessed / self._guess.blocks[index].count)

    def _add_block(self, index: int) -> None:
        guess, lap_model, mix = self._guess, self._guess.lap_model, self._mixes[index]
        block, state = guess.blocks[index], guess.states[index]
        segment, count = block.segment, block.count
        midway = (state.energy + guess.states[index + 1].energy) / 2
        scale = lap_model.heat_scale(midway, min(state.battery_c, lap_model.limits.battery_c))
        scale **= float(guess.mixes[index] @ segment.heat_exponent)
        self._lp.sum_to_one(self._mean(index, np.ones(mix.size)), mix, self._likely[index])
        self._times.append(mix @ (count * segment.time))

        # Kinetic energy that one block hands to the next cancels, and any mismatch is paid for.
        kinetic = segment.kinetic_in - (0 if index else guess.kinetic)
        kinetic = kinetic - (0 if index == len(guess.blocks) - 1 else segment.kinetic_out)
        driven = count * (segment.terminal_energy + scale * segment.battery_heat)
        used = self._mean(index, (driven + kinetic) * self._pct_per_j)
        if self._stretch and self._stretch[0] == index:
            used += self._stretch[1] * (
                float(guess.mixes[index] @ driven) * self._pct_per_j / count
            )
        self.used += used
        if index >= len(guess.blocks) - guess.lowest_blocks:
            handed_on = 0 if index == len(guess.blocks) - 1 else segment.kinetic_out
            self.deepest.append(
                self.used + self._mean(index, (handed_on + segment.dip) * self._pct_per_j)
            )
        self._rises.append([self._add_part(index, 0, 1.0), self._add_part(index, 1, scale)])

    def _add_part(self, index: int, part: int, heat_scale: float) -> Affine:
        """The block's dynamics and peaks for the motor (0) or the battery (1); gives θ after it."""
        lp, guess, before = self._lp, self._guess, self._rises[index][part]
        block, mix = guess.blocks[index], guess.mixes[index]
        limit_c = _temperature(guess.lap_model.limits, part)
        ceiling_c = max(limit_c, _temperature(guess.start, part))
        guessed = min(_temperature(guess.states[index], part), ceiling_c) - self._coolant_c[part]

        response = block.segment.battery if part else block.segment.motor
        decay, forced = response.over(block.count)
        mean_decay = float(mix @ decay)
        heating = heat_scale * forced + (decay - mean_decay) * guessed
        after = before * mean_decay + self._mean(index, heating)
        lap_decay, lap_forced = response.over(1)
        if self._stretch and self._stretch[0] == index:
            # The temperature is above_steady·decay^δ, less a constant. Where that is convex, its
            # tangent alone would reward any large δ.
            rate = math.log(mix @ lap_decay)
            steady = heat_scale * float(mix @ lap_forced) / -math.expm1(rate)
            above_steady = (guessed - steady) * mean_decay
            bend = np.expm1(np.minimum(rate * self._knots, 30)) - rate * self._knots
            after += self._stretch[1] * (rate * above_steady)
            after += self._knot_mix @ (max(above_steady, 0.0) * bend)
        after, excess = lp.equal_to(after), lp.variable()
        self.excess.append(excess)

        floor, full = guess.lap_model.limits.energy, guess.lap_model.car.battery.capacity
        left = min(max((guess.states[index + 1].energy - floor) / (full - floor), 0.0), 1.0)
        max_start_k = response.max_start_k + left * response.full_pack_gain_k
        # A given start above the limit is not penalised, but any further rise is.
        over = 0.0 if before.terms else ceiling_c - limit_c
        lp.require(self._mean(index, max_start_k) + excess - before, low=-over)
        if block.count > 1:
            last_start = lap_decay * max_start_k + heat_scale * lap_forced
            lp.require(self._mean(index, last_start) + excess - after, low=0.0)
        return after


def rise_of(guess: SimulatedStint) -> list[Affine]:
    """The temperatures above the coolant's with which `guess` starts."""
    car, start = guess.lap_model.car, guess.start
    return [
        Affine(start.motor_c - car.motor.coolant_c),
        Affine(start.battery_c - car.battery.coolant_c),
    ]


def _temperature(state: PowertrainState, part: int) -> float:
    return state.battery_c if part else state.motor_c
