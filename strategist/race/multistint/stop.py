"""A stop, linearised about a simulated one by finite differences of the true charging curve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import numpy as np

from strategist.model.packs import Pack
from strategist.model.queue import LEAVE_MARGIN_S
from strategist.model.state import PowertrainState
from strategist.model.units import Array
from strategist.race.context import PlanningContext
from strategist.race.multistint.simulate import Decision
from strategist.race.rollout import StintRollout
from strategist.stint.lp.affine import Affine
from strategist.stint.lp.highs import LinearProgram, Optimum
from strategist.stint.lp.pit import PitModel, PitStops

# The steps of the differences: per cent on arrival, per cent stored, and kelvin on arrival.
_STEPS = np.array([0.05, 0.05, 0.02])
# Exit temperatures take their slopes at a cooler arrival, as they are flat once a charge derates.
_COOLER_K = 0.3
# Tangent planes are also taken with this much more stored, in per cent, and this much hotter.
_MORE_STORED, _HOTTER_K = (-12.0, -3.0, 3.0, 12.0, 40.0), (1.0, 5.0)
_REST_STEP_S = 1.0
# A spare pack's SoE is concave in its time on charge. Its planes are taken at these shares of
# full, or at the guess if that is less.
_PACK_LEVELS = (0.999, 0.95, 0.8)
# A kelvin on a pack that comes off counts as a step of so many seconds: about its time to cool.
_STEP_S_PER_K = 100.0
# Seconds for each per cent, so that the program takes a pack to be as full as it will be.
_FULLER = 1e-4
# Seconds for each per cent, more than any charger takes.
_UNFILLED_PENALTY = 1e4
# For each second past a time to leave by, and each second's charge off the guess. Both are more
# than a second can gain, and far less than a rule's penalty.
_LEAVE_PENALTY, _GUESS_PENALTY = 30.0, 10.0


@dataclass(frozen=True)
class LinearState:
    """The time, the per cent stored, and the motor's and the battery's rise above its coolant."""

    t_s: Affine
    soe: Affine
    motor: Affine
    battery: Affine

    @classmethod
    def of(cls, context: PlanningContext, t_s: float, state: PowertrainState) -> Self:
        car = context.tables.lap_model.car
        rise = state.motor_c - car.motor.coolant_c, state.battery_c - car.battery.coolant_c
        return cls(*map(Affine, (t_s, 100 * state.energy / car.battery.capacity, *rise)))

    @classmethod
    def after(cls, context: PlanningContext, stint: StintRollout) -> Self:
        return cls.of(context, stint.end_s, stint.solution.simulated.end)


class LinearStop:
    """The stop before `stint`, in which the car stands and its motor cools."""

    def __init__(
        self,
        lp: LinearProgram,
        context: PlanningContext,
        pit: PitModel,
        arrival: LinearState,
        stint: StintRollout,
    ) -> None:
        assert stint.stop_before is not None
        self._lp, self._context, self._pit, self.arrival = lp, context, pit, arrival
        self._guess: PitStops = stint.stop_before
        self._per_pct, self._coolant_c = pit.car.battery.capacity / 100, pit.car.battery.coolant_c
        motor, stand_s = pit.car.motor, float(self._guess.stand)
        self.arrived_s, self._left_s = stint.start.t_s - stand_s, stint.start.t_s
        """In the guess."""
        self._stand = lp.variable(max(pit.rules.min_stop, pit.rules.handling))
        self._least_s = self._max_stored = 0.0
        self._needed = [Affine(pit.rules.handling)]
        """The stop takes the longest of these, unless something else holds the car."""
        self.charge_s = self._stored = Affine()
        self.step = lp.absolute(self._stand - stand_s)
        """The distance from the guess, in seconds."""

        cooling = (float(self._guess.motor_c) - motor.coolant_c) / motor.time_constant
        cooled = arrival.motor * math.exp(-stand_s / motor.time_constant)
        cooled = self._bounded(cooled - (self._stand - stand_s) * cooling, motor.coolant_c)
        self.exit = replace(arrival, t_s=lp.equal_to(arrival.t_s + self._stand), motor=cooled)
        self.preference = Affine()
        """A cost that steers the solution, and is no part of its time."""
        if (queue := context.pace.queue) and self._left_s < context.caution_end:
            # The car leaves between the same two passes of the queue as in the guess.
            shuts_s, outside_s = float(queue.exit_shuts_s(self._left_s)), lp.variable()
            lp.require(self.exit.t_s + outside_s, low=shuts_s - queue.lap_s + queue.length_s)
            by_s = shuts_s - LEAVE_MARGIN_S if shuts_s < context.caution_end else math.inf
            lp.require(self.exit.t_s - outside_s, high=by_s)
            self.preference += outside_s * _LEAVE_PENALTY

    def stand_at_least(self, seconds: float) -> None:
        self._least_s = seconds
        self._lp.require(self._stand, low=seconds)

    def decided(self, optimum: Optimum, stint: Decision) -> Decision:
        """With this stop. One that only its charge makes so long is timed by the true curve."""
        stand_s, charges = optimum[self._stand], optimum[self._stored] * self._per_pct > 1.0
        held = stand_s > max(optimum[needed] for needed in self._needed) + 1e-3
        leave = min(optimum[self.exit.soe], 100.0) * self._per_pct
        most, least_s = self._max_stored if charges else 0.0, stand_s if held else self._least_s
        return replace(stint, leave=leave, max_stored=most, least_stand_s=least_s)

    def _bounded(self, rise: Affine, coolant_c: float) -> Affine:
        """Cooling is convex in time, so its tangent must not be followed below the coolant."""
        state = self._context.now.powertrain
        bounded = self._lp.variable(min(state.motor_c, state.battery_c, coolant_c) - coolant_c)
        self._lp.require(bounded - rise, low=0.0)
        return bounded


class LinearCharge(LinearStop):
    """Its inputs are the SoE on arrival, the per cent stored, and the temperature on arrival."""

    def add(self, max_stored: float) -> Self:
        lp, context, guess, per_pct = self._lp, self._context, self._guess, self._per_pct
        soe, battery_c = float(guess.arrival_energy) / per_pct, float(guess.arrival_battery_c)
        stored = float(guess.energy) / per_pct - soe if max_stored else 0.0
        if self.arrival.soe.terms:  # A poor guess must not take the slopes from outside the pack.
            soe, battery_c = max(soe, 0.0), min(battery_c, self._pit.limits.battery_c)
        self._stored, self._max_stored = lp.variable(high=max_stored / per_pct), max_stored
        self._inputs = self.arrival.soe, self._stored, self.arrival.battery + self._coolant_c

        leave = lp.equal_to(self.arrival.soe + self._stored)
        ceiling = max(context.tables.levels[-1], context.now.powertrain.energy) / per_pct
        lp.require(leave, high=ceiling)
        if context.tables.always_full:
            lp.cost += (ceiling - leave) * _UNFILLED_PENALTY
        guessed = np.array([soe, stored, battery_c])
        if max_stored:
            self._add_time(guessed)
        self.exit = replace(self.exit, soe=leave, battery=self._exit_rise(guessed))
        return self

    def keep_the_guess(self) -> None:
        off_pct = self._lp.absolute(self.exit.soe - float(self._guess.energy) / self._per_pct)
        per_pct_s = self._per_pct / self._context.tables.lap_model.charging_power
        self.preference += off_pct * per_pct_s * _GUESS_PENALTY

    def _add_time(self, guessed: Array) -> None:
        """The charge takes at least each tangent plane that lies under it at the guess."""
        lp, context, (soe, _, battery_c) = self._lp, self._context, guessed.tolist()
        more = [(0.0, pct, 0.0) for pct in (0.0, *_MORE_STORED)]
        hotter = [(0.0, 0.0, k) for k in (self._coolant_c - battery_c, *_HOTTER_K)]
        points = guessed + np.array(more + hotter)
        points[:, 1] = np.clip(points[:, 1], 0, max(100 - soe - 2 * _STEPS[0], 0))
        start, gain, start_c = (points[:, None] + _stencil(_STEPS)).T
        energies = start * self._per_pct, (start + gain) * self._per_pct
        times = self._pit.curve.time(*energies, start_c).T
        slopes = (times[:, 1:] - times[:, :1]) / _STEPS
        under = times[:, 0] + (slopes * (points[0] - points)).sum(axis=1) <= times[0, 0] + 1e-3

        begins = [Affine(self._pit.rules.handling)]
        if context.charging_opens > context.now.t_s:
            begins.append(context.charging_opens - self.arrival.t_s)
        self.charge_s = lp.variable()
        for time, slope, point, is_under in zip(times[:, 0], slopes, points, under, strict=True):
            plane = _plane(time - slope @ point, slope, self._inputs)
            # A row that is left free keeps the program's shape, and so its basis.
            lp.require(self.charge_s - plane, low=0.0 if is_under else -math.inf)
            self._needed += [begin + plane for begin in begins if is_under]
        for begin in begins:
            lp.require(self._stand - begin - self.charge_s, low=0.0)
        self.step += lp.absolute(self.arrival.soe - soe) * float(slopes[len(more), 1])

    def _exit_rise(self, guessed: Array) -> Affine:
        pit, guess, per_pct = self._pit, self._guess, self._per_pct
        steps = _STEPS * (-1, -1 if guessed[1] > _STEPS[1] else 1, -1)
        cooler = guessed - (0.0, 0.0, _COOLER_K)
        start, gain, start_c = np.vstack([guessed, cooler + _stencil(steps)]).T
        wait_s = self._context.charger_wait(pit, self.arrived_s) * (guessed[1] > 0)
        held = guess.stand > pit.rules.handling + wait_s + guess.charge + 1e-6
        least_s = float(guess.stand * held)
        stops = pit.stops(start * per_pct, 0.0, start_c, (start + gain) * per_pct, wait_s, least_s)
        rise, slopes = stops.battery_c[0] - self._coolant_c, _slopes(stops.battery_c[1:], steps)
        return self._bounded(_plane(rise - slopes @ guessed, slopes, self._inputs), self._coolant_c)


class LinearSwap(LinearStop):
    """Its inputs are the pack's time off the car, and its SoE and temperature as it came off."""

    def add(self, pack: Pack, taken_out: LinearStop | None) -> Self:
        """`pack` is how it came off in the guess, at `taken_out` if the program has that stop."""
        lp, per_pct, coolant_c = self._lp, self._per_pct, self._coolant_c
        soe, battery = Affine(pack.energy / per_pct), Affine(pack.battery_c - coolant_c)
        if pack.since_s is not None:
            changes = [self.exit.t_s - self._left_s, Affine(), Affine()]
            if taken_out:
                changes[0] -= taken_out.exit.t_s - pack.since_s
            if taken_out and taken_out.arrival.soe.terms:  # It is not the stop in progress.
                changes[1:] = taken_out.arrival.soe - soe, taken_out.arrival.battery - battery
                self.step += lp.absolute(changes[2]) * _STEP_S_PER_K
            planes = cache(partial(self._planes, pack, changes))
            soe = lp.variable(-math.inf, 100.0, -_FULLER)
            battery = self._bounded(planes(self._left_s)[1], coolant_c)
            for share in _PACK_LEVELS:
                t_s = self._context.tables.spare_charger.ready_s(pack, share)
                lp.require(planes(min(t_s, self._left_s))[0] - soe, low=0.0)
        self.exit = replace(self.exit, soe=soe, battery=battery)
        return self

    def _planes(self, pack: Pack, changes: list[Affine], t_s: float) -> list[Affine]:
        """Tangents to the pack's SoE and rise in temperature, were the car to leave at `t_s`."""
        steps = np.array([_REST_STEP_S, _STEPS[0], -_COOLER_K])
        charger, per_pct = self._context.tables.spare_charger, self._per_pct
        packs = [
            charger.pack_at(
                Pack(pack.energy + pct * per_pct, pack.battery_c + k, pack.since_s), t_s + s
            )
            for s, pct, k in _stencil(steps).tolist()
        ]
        changes = [changes[0] + (self._left_s - t_s), *changes[1:]]
        values = np.array([(p.energy / per_pct, p.battery_c - self._coolant_c) for p in packs]).T
        return [_plane(value[0], _slopes(value, steps), changes) for value in values]


def _stencil(steps: Array) -> Array:
    """No step, and then one along each axis."""
    return np.vstack([0 * steps, np.diag(steps)])


def _slopes(values: Array, steps: Array) -> Array:
    return (values[1:] - values[0]) / steps


def _plane(constant: float, slopes: Array, inputs: Sequence[Affine]) -> Affine:
    terms = (x * slope for x, slope in zip(inputs, slopes.tolist(), strict=True))
    return sum(terms, Affine(float(constant)))
