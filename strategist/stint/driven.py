"""A stint driven with a given mix of library laps in each block, and no linearisation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from strategist.model.units import Array
from strategist.stint.course import Block
from strategist.stint.laps import LapBook, Stretch, Vitals, Warming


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

    @classmethod
    def steady(cls, book: LapBook, blocks: list[Block], start: Vitals, row: int) -> Self:
        """Every racing lap driven as the library's `row`."""
        racing = np.zeros(len(book.flying.time))
        racing[row] = 1.0
        mixes = [racing if block.stretch.speed_cap is None else np.ones(1) for block in blocks]
        return cls(book, blocks, mixes, start)

    @cached_property
    def block_times(self) -> Array:
        pairs = zip(self.blocks, self.mixes, strict=True)
        return np.array([block.count * (mix @ block.stretch.time) for block, mix in pairs])

    @property
    def time(self) -> float:
        return float(self.block_times.sum())

    def time_at(self, place: float) -> float:
        """When the car passes `place`, which is the edge of a block."""
        before = [block.start < place - 1 for block in self.blocks]
        return float(self.block_times[before].sum())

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
        return self.end.energy - float(self.mixes[-1] @ self.blocks[-1].stretch.dip)

    @cached_property
    def steps(self) -> list[Step]:
        steps: list[Step] = []
        clock = 0.0
        for index, (block, mix) in enumerate(zip(self.blocks, self.mixes, strict=True)):
            stretch, before = block.stretch, self.states[index]
            for done in range(1, block.count + 1):
                after = self._advance(index, self.states[index], done)
                clock += self.block_times[index] / block.count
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
                float(self.book.heat_scale(step.before.energy, step.before.battery_c)),
            )
            for step in self.steps
        )

    def _advance(self, index: int, state: Vitals, count: int) -> Vitals:
        stretch, mix, car = self.blocks[index].stretch, self.mixes[index], self.book.car
        if index:
            carried = self.mixes[index - 1] @ self.blocks[index - 1].stretch.kinetic_out
        else:
            carried = mix @ kinetic_at_start(self.book, stretch)
        terminal, heat = mix @ stretch.terminal_energy, mix @ stretch.battery_heat
        midway = state.energy - count * (terminal + heat) / 2
        scale = float(self.book.heat_scale(midway, state.battery_c))
        speeding_up = mix @ stretch.kinetic_in - carried
        return Vitals(
            float(state.energy - count * (terminal + scale * heat) - speeding_up),
            _warmed(stretch.motor, mix, count, state.motor_c, car.motor.coolant_c, 1.0),
            _warmed(stretch.battery, mix, count, state.battery_c, car.battery.coolant_c, scale),
        )


def kinetic_at_start(book: LapBook, stretch: Stretch) -> Array:
    """The car's speed is not part of its state: take it as no more than the typical lap's."""
    if stretch.speed_cap is not None:
        return stretch.kinetic_in
    return np.minimum(stretch.kinetic_in, stretch.kinetic_in[book.typical])


def _warmed(
    warming: Warming, mix: Array, count: int, start_c: float, coolant_c: float, scale: float
) -> float:
    fading, rise = mix @ warming.fading[:, -1], scale * (mix @ warming.rise[:, -1])
    steady_c = coolant_c + rise / (1 - fading)
    return float(steady_c + (start_c - steady_c) * fading**count)


def _peak(warming: Warming, mix: Array, start: float, scale: float) -> float:
    used = np.flatnonzero(mix)
    return float((mix[used] @ (start * warming.fading[used] + scale * warming.rise[used])).max())
