"""A stint of the linear program, from the state in which the stop before it leaves the car."""

import numpy as np

from strategist.model.units import Array
from strategist.race.context import PlanningContext
from strategist.race.multistint.stop import LinearState, LinearStop
from strategist.race.rollout import StintRollout
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.affine import Affine
from strategist.stint.lp.dynamics import StintDynamics
from strategist.stint.lp.highs import Bounds, LinearProgram, Optimum
from strategist.stint.lp.solver import LpSolution

# Seconds for each kelvin over a limit, each per cent into the reserve or under the floor, and each
# second lost beyond the slowest lap. The cheapest limit is violated first.
_HEAT_PENALTY, _RESERVE_PENALTY, _FLOOR_PENALTY, _WAIT_PENALTY = 5e4, 3e4, 1e6, 20.0
# Such laps are not held to the temperature limits, so an iteration adds only a few.
_MAX_EXTRA_LAPS = 4
ENERGY_TOLERANCE_PCT = 0.01
"""Between the program and its simulation. The program keeps this much above the floor."""


class LinearStint:
    """The stint may come to have any number of laps within `lengths`.

    Laps are gained or lost by the longest block of flying laps. A stint too short to have one
    gains or loses `extra` laps of its guessed pace.
    """

    def __init__(
        self,
        lp: LinearProgram,
        context: PlanningContext,
        start: LinearState,
        stop: LinearStop | None,
        guess: StintRollout,
        lengths: tuple[float, float],
    ) -> None:
        laps = guess.laps + guess.part_lap
        self.guess, self.stop, self.start_s, self._guessed_laps = guess, stop, start.t_s, laps
        self._context, self._lp, simulated = context, lp, guess.solution.simulated
        lap_model, battery = simulated.lap_model, simulated.lap_model.car.battery
        self._per_pct = battery.capacity / 100
        self._index = self._longest_block()
        racing = (i for i, block in enumerate(simulated.blocks) if block.segment.speed_cap is None)
        self._pace = next(racing, 0) if self._index is None else self._index
        self._count = 0 if self._index is None else simulated.blocks[self._index].count
        fewer, more = min(lengths[0] - laps, 0), max(lengths[1] - laps, 0)
        self._range = max(fewer, -self._count), more if self._count else 0.0
        self._stretch = lp.variable(*self._range)
        self._extra = lp.variable(
            *((0.0, 0.0) if self._count else (max(fewer, -1), min(more, _MAX_EXTRA_LAPS)))
        )
        self.change = self._stretch + self._extra
        self.laps = self.change + laps

        stretch = (
            None if self._index is None or not (fewer or more) else (self._index, self._stretch)
        )
        self.dynamics = dynamics = StintDynamics(
            lp, simulated, [start.motor, start.battery], stretch
        )
        self._added = LinearState(Affine(), Affine(), Affine(), Affine())
        self._add(self._extra, self._flying_lap(simulated.blocks[-1].segment.speed_cap))
        self._leave_at_another_time()
        self.wait_s, added = lp.variable(cost=_WAIT_PENALTY), self._added
        self.end = LinearState(
            lp.equal_to(start.t_s + dynamics.time + added.t_s + self.wait_s),
            lp.equal_to(start.soe - dynamics.used + added.soe),
            dynamics.end_rise[0] + added.motor,
            dynamics.end_rise[1] + added.battery,
        )
        floor = lap_model.limits.energy / self._per_pct + ENERGY_TOLERANCE_PCT
        reserve = lp.variable(high=floor - battery.floor_pct, cost=_RESERVE_PENALTY)
        allowed = start.soe + added.soe + reserve + lp.variable(cost=_FLOOR_PENALTY)
        for drawn in dynamics.deepest:
            lp.require(allowed - drawn, low=floor)
        lp.cost += dynamics.excess * _HEAT_PENALTY

    def drift_s(self) -> Affine:
        """How far its driving time is from the guess's."""
        return self._lp.absolute(self.dynamics.time - self.guess.solution.simulated.time)

    def time_at(self, place: float) -> Affine:
        """The race time at `place`, the edge of a block after any laps that are gained."""
        return self.start_s + self.dynamics.time_at(place) + self._added.t_s

    def fixed_at(self, laps: float) -> Bounds:
        change = laps - self._guessed_laps
        in_block = max(change, -self._count) if self._count else 0
        return {self._stretch: (in_block,) * 2, self._extra: (change - in_block,) * 2}

    def trust_region(self, laps: float) -> Bounds:
        return {self._stretch: (max(self._range[0], -laps), min(self._range[1], laps))}

    def solution(self, optimum: Optimum) -> LpSolution:
        excess_k = self.dynamics.max_excess_k(optimum)
        simulated = self.dynamics.simulated(optimum)
        return LpSolution(simulated, excess_k=excess_k, wait_s=optimum[self.wait_s])

    def _longest_block(self) -> int | None:
        """Of whole flying laps, driven as the stint ends and before any laps after the deadline."""
        context, blocks = self._context, self.guess.solution.simulated.blocks
        end, last = blocks[-1].start, blocks[-1].segment
        end += blocks[-1].count * (last.end - last.start)
        end -= 0 if last.kind & LapKind.IN else context.finish.laps_after_deadline * context.length
        lap = context.tables.lap_model.segment(LapKind.FLYING, 0.0, context.length, last.speed_cap)
        whole = [
            i for i, block in enumerate(blocks) if block.segment is lap and block.start < end - 1
        ]
        return max(whole, key=lambda index: blocks[index].count, default=None)

    def _flying_lap(self, cap: float | None) -> Array:
        """The change in a `LinearState` over a lap at the guessed pace, or under a cap."""
        context, simulated = self._context, self.guess.solution.simulated
        lap_model, end, car = simulated.lap_model, simulated.end, simulated.lap_model.car
        mix = np.ones(1) if cap else simulated.mixes[self._pace]
        lap = lap_model.segment(LapKind.FLYING, 0.0, context.length, cap).totals(mix)
        motor_k = lap.motor_forced - (1 - lap.motor_decay) * (end.motor_c - car.motor.coolant_c)
        battery_k = lap.battery_forced - (1 - lap.battery_decay) * (
            end.battery_c - car.battery.coolant_c
        )
        soe = -(lap.terminal_energy + lap.battery_heat) / self._per_pct
        return np.array([lap.time, soe, motor_k, battery_k])

    def _add(self, laps: Affine, each: Array) -> None:
        changes = zip(vars(self._added).values(), each.tolist(), strict=True)
        self._added = LinearState(*(before + laps * change for before, change in changes))

    def _leave_at_another_time(self) -> None:
        """A car that leaves the box later has further to catch up, or meets the restart sooner."""
        context, blocks = self._context, self.guess.solution.simulated.blocks
        if self.stop is None or self.stop.arrived_s >= context.caution_end:
            return
        quick, caps = context.pace.catch_up_caps[0], [block.segment.speed_cap for block in blocks]
        if context.pace.queue and context.speed_cap in caps:
            # The queue takes the car to the same place at the same time, on more energy.
            time, soe, *_ = (self._flying_lap(quick) - self._flying_lap(context.speed_cap)).tolist()
            laps = (self.start_s - self.guess.start.t_s) * (1 / max(-time, 1.0))
            self._add(laps, np.array([time, soe, 0.0, 0.0]))
        elif caps[-1] is None:
            self._meet_the_green(self.stop, quick)

    def _meet_the_green(self, stop: LinearStop, cap: float | None) -> None:
        """It drives fewer laps under the cap, and more racing.

        The time under the caution is only bounded from below. So more of it than in the guess is
        given its costs and none of its gains, or a car short of energy would prolong the caution.
        """
        context = self._context
        more, fewer, capped = self._lp.variable(), self._lp.variable(), self._flying_lap(cap)
        # The heat of those laps has faded by the stint's end.
        time, soe, *_ = (capped - self._flying_lap(None)).tolist()
        self._add(more, np.array([max(time, 0.0), min(soe, 0.0), 0.0, 0.0]))
        self._add(fewer, np.array([-time, -soe, 0.0, 0.0]))
        stop.step += more * float(capped[0])
        capped_s = (more - fewer) * float(capped[0])
        capped_s += max(context.caution_end - self.guess.start.t_s, 0.0)
        self._lp.require(capped_s, low=0.0)
        self._lp.require(self.start_s + capped_s, low=context.caution_end)
