"""The nonlinear simulation of a stint, given the mix of library laps in each block."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from strategist.model.car import Thermal
from strategist.model.state import PowertrainState
from strategist.model.units import Array, cumulative
from strategist.stint.lp.blocks import Block
from strategist.stint.lp.lap_model import LapModel, Segment, SegmentTotals, ThermalResponse

_MAX_START_KINETIC_RATIO = 1.2


@dataclass(frozen=True)
class SimulatedSegment:
    """One pass through a segment. `place` and `time` are those at its end."""

    segment: Segment
    mix: Array
    place: float
    time: float
    before: PowertrainState
    after: PowertrainState


@dataclass(frozen=True, eq=False)
class SimulatedStint:
    """`states[b]` is the state before block b, and the last is the state at the end.

    Library laps pass the box's place at different speeds. So that changing from one to another
    is not free, a block that begins faster than the one before it ends pays the difference.
    """

    lap_model: LapModel
    blocks: list[Block]
    mixes: list[Array]
    start: PowertrainState
    kinetic: float
    """The kinetic energy that the car starts with."""

    @classmethod
    def steady(
        cls, lap_model: LapModel, blocks: list[Block], start: PowertrainState, row: int
    ) -> Self:
        """Every racing lap driven as the library's `row`."""
        racing = np.zeros(len(lap_model.flying.time))
        racing[row] = 1.0
        mixes = [racing if block.segment.speed_cap is None else np.ones(1) for block in blocks]
        return cls(lap_model, blocks, mixes, start, float(mixes[0] @ blocks[0].segment.kinetic_in))

    def along(self, blocks: list[Block], start: PowertrainState) -> Self:
        """Other blocks from another start, each with the mix at the same share of this stint."""
        if [b.segment for b in blocks] == [b.segment for b in self.blocks]:
            return replace(self, blocks=blocks, start=start)
        steady = self.steady(self.lap_model, blocks, start, self.lap_model.typical)
        if all(block.segment.speed_cap for block in self.blocks):
            return steady
        mixes = self.mixes_for(steady)
        kinetic = float(mixes[0] @ blocks[0].segment.kinetic_in)
        return replace(steady, mixes=mixes, kinetic=kinetic).with_matched_start()

    def mixes_for(self, other: "SimulatedStint") -> list[Array]:
        """The other's, with each racing block given the mix at the same share of this stint."""
        if [len(mix) for mix in other.mixes] == [len(mix) for mix in self.mixes]:
            return self.mixes
        own = zip(_midpoints(self.blocks), self.blocks, self.mixes, strict=True)
        racing = {share: mix for share, block, mix in own if block.segment.speed_cap is None}
        others = zip(_midpoints(other.blocks), other.blocks, other.mixes, strict=True)
        return [
            racing[min(racing, key=lambda near: abs(near - share))]
            if racing and block.segment.speed_cap is None
            else mix
            for share, block, mix in others
        ]

    def with_matched_start(self) -> Self:
        """Starts at the first block's own entry speed, but not much faster than the typical lap."""
        segment = self.blocks[0].segment
        if segment.speed_cap is not None:
            return self
        usual = float(segment.kinetic_in[self.lap_model.typical])
        return replace(
            self, kinetic=min(self.totals[0].kinetic_in, _MAX_START_KINETIC_RATIO * usual)
        )

    @cached_property
    def time(self) -> float:
        return self.time_at(math.inf)

    def time_at(self, place: float) -> float:
        """When the car passes `place`, which is the edge of a block."""
        pairs = zip(self.blocks, self.totals, strict=True)
        return sum(block.count * lap.time for block, lap in pairs if block.start < place - 1)

    @cached_property
    def states(self) -> list[PowertrainState]:
        states = [self.start]
        for index, block in enumerate(self.blocks):
            states.append(self._advance(index, states[-1], block.count))
        return states

    @property
    def end(self) -> PowertrainState:
        return self.states[-1]

    @property
    def lowest_blocks(self) -> int:
        """In how many of the last blocks the battery may be at its lowest.

        The last may be only a few metres long, and regain more kinetic energy than it uses.
        """
        last = self.blocks[-1].segment
        return min(1 + (last.end - last.start < self.lap_model.length), len(self.blocks))

    @property
    def lowest_energy(self) -> float:
        return min(
            self.states[-n].energy - self.totals[-n].dip for n in range(1, self.lowest_blocks + 1)
        )

    @cached_property
    def steps(self) -> list[SimulatedSegment]:
        steps: list[SimulatedSegment] = []
        clock = 0.0
        for index, (block, mix) in enumerate(zip(self.blocks, self.mixes, strict=True)):
            segment, before = block.segment, self.states[index]
            for done in range(1, block.count + 1):
                after = self._advance(index, self.states[index], done)
                clock += self.totals[index].time
                place = block.start + done * (segment.end - segment.start)
                steps.append(SimulatedSegment(segment, mix, place, clock, before, after))
                before = after
        return steps

    @property
    def lap_times(self) -> list[float]:
        ends = [step.time for step in self.steps[:-1] if step.segment.end == self.lap_model.length]
        return np.diff([0.0, *ends, self.time]).tolist()

    @cached_property
    def motor_peak_c(self) -> float:
        motor = self.lap_model.car.motor
        return max(_peak_c(motor, s.segment.motor, s.mix, s.before.motor_c, 1) for s in self.steps)

    @cached_property
    def battery_peak_c(self) -> float:
        battery, peaks = self.lap_model.car.battery, []
        for step in self.steps:
            start_c = step.before.battery_c
            exponent = float(step.mix @ step.segment.heat_exponent)
            scale = self.lap_model.heat_scale(step.before.energy, start_c) ** exponent
            peaks.append(_peak_c(battery, step.segment.battery, step.mix, start_c, scale))
        return max(peaks)

    @cached_property
    def totals(self) -> list[SegmentTotals]:
        return [b.segment.totals(mix) for b, mix in zip(self.blocks, self.mixes, strict=True)]

    def _advance(self, index: int, state: PowertrainState, count: int) -> PowertrainState:
        lap, car = self.totals[index], self.lap_model.car
        carried = self.totals[index - 1].kinetic_out if index else self.kinetic
        midway = state.energy - count * (lap.terminal_energy + lap.battery_heat) / 2
        scale = self.lap_model.heat_scale(midway, state.battery_c) ** lap.heat_exponent
        used = count * (lap.terminal_energy + scale * lap.battery_heat) + lap.kinetic_in - carried
        motor_c = _after_laps(car.motor, state.motor_c, lap.motor_decay, lap.motor_forced, count)
        forced = scale * lap.battery_forced
        battery_c = _after_laps(car.battery, state.battery_c, lap.battery_decay, forced, count)
        return PowertrainState(state.energy - used, motor_c, battery_c)


def _midpoints(blocks: list[Block]) -> list[float]:
    """Each block's middle, as a share of the distance."""
    ends = [0.0, *accumulate(b.count * (b.segment.end - b.segment.start) for b in blocks)]
    return [(start + end) / 2 / ends[-1] for start, end in pairwise(ends)]


def _after_laps(part: Thermal, start_c: float, decay: float, forced: float, count: int) -> float:
    """The temperature after `count` steps of θ ← decay·θ + forced, in closed form."""
    steady_c = part.coolant_c + forced / (1 - decay)
    return steady_c + (start_c - steady_c) * decay**count


def _peak_c(part: Thermal, lap: ThermalResponse, mix: Array, start_c: float, scale: float) -> float:
    used = np.flatnonzero(mix)
    rise = (start_c - part.coolant_c) * lap.decay[used] + scale * lap.forced[used]
    return part.coolant_c + float((mix[used] @ rise).max())


def lap_trajectory(
    lap_model: LapModel, lap: Segment, mix: Array, before: PowertrainState, after: PowertrainState
) -> list[Array]:
    """Stored energy, and the motor's and the battery's temperature, at each node of a whole lap.

    The library's profiles give each its shape, and a linear offset fits `before` and `after`.
    """
    profiles, car = lap_model.profiles(lap.kind, lap.speed_cap), lap_model.car
    shapes = [-cumulative(mix @ (profiles.terminal_energy + profiles.battery_heat))]
    for response, above_coolant in (
        (lap.motor, before.motor_c - car.motor.coolant_c),
        (lap.battery, before.battery_c - car.battery.coolant_c),
    ):
        shapes.append(mix @ (above_coolant * response.decay + response.forced))
    share = lap_model.library.distance / lap_model.length
    ends = zip(shapes, vars(before).values(), vars(after).values(), strict=True)
    return [s + (start - s[0]) * (1 - share) + (end - s[-1]) * share for s, start, end in ends]
