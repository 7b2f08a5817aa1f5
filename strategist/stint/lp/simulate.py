"""A stint driven with a given mix of library laps in each block, and no linearisation."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from strategist.model.car import Thermal
from strategist.model.state import Vitals
from strategist.model.units import Array
from strategist.stint.lp.blocks import Block
from strategist.stint.lp.lap_model import LapBook, Stretch, Totals, Warming, running

_FAST_START = 1.2


@dataclass(frozen=True)
class Step:
    """One pass through a stretch, with the state at its end."""

    stretch: Stretch
    mix: Array
    place: float
    time: float
    before: Vitals
    after: Vitals


@dataclass(frozen=True, eq=False)
class Driven:
    """`states[b]` is the state before block b, and the last is the state at the end.

    Library laps pass the box's place at different speeds. So that changing from one to another
    is not free, a block that begins faster than the one before it ends pays the difference.
    """

    book: LapBook
    blocks: list[Block]
    mixes: list[Array]
    start: Vitals
    kinetic: float
    """The kinetic energy that the car starts with."""

    @classmethod
    def steady(cls, book: LapBook, blocks: list[Block], start: Vitals, row: int) -> Self:
        """Every racing lap driven as the library's `row`."""
        racing = np.zeros(len(book.flying.time))
        racing[row] = 1.0
        mixes = [racing if block.stretch.speed_cap is None else np.ones(1) for block in blocks]
        return cls(book, blocks, mixes, start, float(mixes[0] @ blocks[0].stretch.kinetic_in))

    def at_its_own_speed(self) -> Self:
        """As if the car reached the start driving as it goes on, or not much faster than usual."""
        stretch = self.blocks[0].stretch
        if stretch.speed_cap is not None:
            return self
        usual = float(stretch.kinetic_in[self.book.typical])
        return replace(self, kinetic=min(self._totals[0].kinetic_in, _FAST_START * usual))

    @cached_property
    def time(self) -> float:
        return self.time_at(math.inf)

    def time_at(self, place: float) -> float:
        """When the car passes `place`, which is the edge of a block."""
        pairs = zip(self.blocks, self._totals, strict=True)
        return sum(block.count * lap.time for block, lap in pairs if block.start < place - 1)

    @cached_property
    def states(self) -> list[Vitals]:
        states = [self.start]
        for index, block in enumerate(self.blocks):
            states.append(self._advance(index, states[-1], block.count))
        return states

    @property
    def end(self) -> Vitals:
        return self.states[-1]

    @property
    def lowest_energy(self) -> float:
        return self.end.energy - self._totals[-1].dip

    @cached_property
    def steps(self) -> list[Step]:
        steps: list[Step] = []
        clock = 0.0
        for index, (block, mix) in enumerate(zip(self.blocks, self.mixes, strict=True)):
            stretch, before = block.stretch, self.states[index]
            for done in range(1, block.count + 1):
                after = self._advance(index, self.states[index], done)
                clock += self._totals[index].time
                place = block.start + done * (stretch.end - stretch.start)
                steps.append(Step(stretch, mix, place, clock, before, after))
                before = after
        return steps

    @property
    def lap_times(self) -> list[float]:
        ends = [step.time for step in self.steps[:-1] if step.stretch.end == self.book.length]
        return np.diff([0.0, *ends, self.time]).tolist()

    @cached_property
    def motor_peak_c(self) -> float:
        coolant_c = self.book.car.motor.coolant_c
        return coolant_c + max(
            _peak(step.stretch.motor, step.mix, step.before.motor_c - coolant_c, 1.0)
            for step in self.steps
        )

    @cached_property
    def battery_peak_c(self) -> float:
        coolant_c = self.book.car.battery.coolant_c
        return coolant_c + max(
            _peak(
                step.stretch.battery,
                step.mix,
                step.before.battery_c - coolant_c,
                self.book.heat_scale(step.before.energy, step.before.battery_c),
            )
            for step in self.steps
        )

    @cached_property
    def _totals(self) -> list[Totals]:
        return [b.stretch.totals(mix) for b, mix in zip(self.blocks, self.mixes, strict=True)]

    def _advance(self, index: int, state: Vitals, count: int) -> Vitals:
        lap, car = self._totals[index], self.book.car
        carried = self._totals[index - 1].kinetic_out if index else self.kinetic
        midway = state.energy - count * (lap.terminal_energy + lap.battery_heat) / 2
        scale = self.book.heat_scale(midway, state.battery_c)
        used = count * (lap.terminal_energy + scale * lap.battery_heat) + lap.kinetic_in - carried
        return Vitals(
            state.energy - used,
            _warmed(car.motor, state.motor_c, lap.motor_fading, lap.motor_rise, count),
            _warmed(
                car.battery, state.battery_c, lap.battery_fading, scale * lap.battery_rise, count
            ),
        )


def _warmed(part: Thermal, start_c: float, fading: float, rise: float, count: int) -> float:
    steady_c = part.coolant_c + rise / (1 - fading)
    return steady_c + (start_c - steady_c) * fading**count


def _peak(warming: Warming, mix: Array, start: float, scale: float) -> float:
    used = np.flatnonzero(mix)
    return float((mix[used] @ (start * warming.fading[used] + scale * warming.rise[used])).max())


def along(book: LapBook, lap: Stretch, mix: Array, before: Vitals, after: Vitals) -> list[Array]:
    """Stored energy, and the motor's and the battery's temperature, at each node of a whole lap.

    The library's profiles give each its shape, and it is tilted to meet `before` and `after`.
    """
    profiles, car = book.profiles(lap.kind, lap.speed_cap), book.car
    shapes = [-running(mix @ (profiles.terminal_energy + profiles.battery_heat))]
    for warming, above_coolant in (
        (lap.motor, before.motor_c - car.motor.coolant_c),
        (lap.battery, before.battery_c - car.battery.coolant_c),
    ):
        shapes.append(mix @ (above_coolant * warming.fading + warming.rise))
    share = book.library.distance / book.length
    ends = zip(shapes, vars(before).values(), vars(after).values(), strict=True)
    return [s + (start - s[0]) * (1 - share) + (end - s[-1]) * share for s, start, end in ends]
