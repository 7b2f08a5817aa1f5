"""A stop, linearised about a simulated one by finite differences of the true charging curve."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from strategist.model.packs import Pack
from strategist.model.state import PowertrainState
from strategist.model.units import Array
from strategist.race.context import PlanningContext
from strategist.race.multistint.simulate import Decision
from strategist.race.rollout import StintRollout
from strategist.stint.lp.highs import Affine, LinearProgram, Optimum
from strategist.stint.lp.pit import PitModel, PitStops

# The steps of the differences: per cent on arrival, per cent stored, and kelvin on arrival.
_STEPS = np.array([0.05, 0.05, 0.02])
# Exit temperatures take their slope from a cooler arrival, since it is flat once a charge derates.
_COOLER_K = 0.3
# Tangent planes are also taken with this much more stored, in per cent, and this much hotter.
_MORE_STORED, _HOTTER_K = (-12.0, -3.0, 3.0, 12.0, 40.0), (1.0, 5.0)
_REST_STEP_S = 1.0


@dataclass(frozen=True)
class State:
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
    """The stop before `stint`. The caller adds a charge or a swap to it."""

    def __init__(
        self,
        lp: LinearProgram,
        context: PlanningContext,
        pit: PitModel,
        arrival: State,
        stint: StintRollout,
    ) -> None:
        assert stint.stop_before is not None
        self._lp, self._context, self._pit, self.arrival = lp, context, pit, arrival
        self._guess: PitStops = stint.stop_before
        self._left_s, self._per_pct = stint.start.t_s, pit.car.battery.capacity / 100
        self.arrived_s = self._left_s - float(self._guess.stand)
        """In the guess."""
        self.stand = lp.variable(max(pit.rules.min_stop, pit.rules.handling))
        self.charge = self.stored = self.step = Affine()
        """`step` is the distance from the guess, in seconds of charging."""
        self._least_s, self._max_stored = 0.0, 0.0
        self.needed = [Affine(pit.rules.handling)]
        """The stop takes the longest of these, unless something else holds the car."""

        motor, guess = pit.car.motor, self._guess
        decay = math.exp(-float(guess.stand) / motor.time_constant)
        cooling = (float(guess.motor_c) - motor.coolant_c) / motor.time_constant
        cooled = arrival.motor * decay - (self.stand - float(guess.stand)) * cooling
        left_s = lp.equal_to(arrival.t_s + self.stand)
        self.exit = State(left_s, arrival.soe, self._at_least(cooled, motor.coolant_c), Affine())

    def stand_at_least(self, seconds: float) -> None:
        self._least_s = seconds
        self._lp.require(self.stand, low=seconds)

    def decided(self, optimum: Optimum, stint: Decision) -> Decision:
        """With this stop. One that only its charge makes so long is timed by the curve."""
        stand_s, charges = optimum[self.stand], optimum[self.stored] * self._per_pct > 1.0
        held = stand_s > max(optimum[needed] for needed in self.needed) + 1e-3
        leave = min(optimum[self.exit.soe], 100.0) * self._per_pct
        most, least_s = self._max_stored if charges else 0.0, stand_s if held else self._least_s
        return replace(stint, leave=leave, max_stored=most, least_stand_s=least_s)

    def add_charge(self, max_stored: float) -> None:
        """Charge time is at least each tangent plane that lies under it at the guess."""
        lp, pit, guess, per_pct = self._lp, self._pit, self._guess, self._per_pct
        soe, battery_c = float(guess.arrival_energy) / per_pct, float(guess.arrival_battery_c)
        stored, coolant_c = float(guess.energy) / per_pct - soe, pit.car.battery.coolant_c
        if self.arrival.soe.terms:  # A poor guess must not take the slopes from outside the pack.
            soe, battery_c = max(soe, 0.0), min(battery_c, pit.limits.battery_c)
        ceiling = (
            max(self._context.tables.levels[-1], self._context.now.powertrain.energy) / per_pct
        )
        guessed = np.array([soe, stored, battery_c])
        self.stored, self._max_stored = lp.variable(high=max_stored / per_pct), max_stored
        leave = lp.equal_to(self.arrival.soe + self.stored)
        lp.require(leave, high=ceiling)
        inputs = self.arrival.soe, self.stored, self.arrival.battery + coolant_c

        def plane(value: float, slopes: Array, at: Array) -> Affine:
            terms = (x * slope for x, slope in zip(inputs, slopes.tolist(), strict=True))
            return sum(terms, Affine(value - float(slopes @ at)))

        if max_stored > 0:
            more = [(0.0, pct, 0.0) for pct in (0.0, *_MORE_STORED)]
            hotter = [(0.0, 0.0, k) for k in (coolant_c - battery_c, *_HOTTER_K)]
            points = guessed + np.array(more + hotter)
            points[:, 1] = np.clip(points[:, 1], 0, max(100 - soe - 2 * _STEPS[0], 0))
            start, gain, start_c = (points[:, None] + np.vstack([0 * _STEPS, np.diag(_STEPS)])).T
            times = pit.curve.time(start * per_pct, (start + gain) * per_pct, start_c).T
            slopes = (times[:, 1:] - times[:, :1]) / _STEPS
            at_guess = times[:, 0] + (slopes * (points[0] - points)).sum(axis=1)
            self.charge = lp.variable()
            for time, slope, point, value in zip(
                times[:, 0], slopes, points, at_guess, strict=True
            ):
                low = 0.0 if value <= times[0, 0] + 1e-3 else -math.inf
                lp.require(self.charge - plane(time, slope, point), low=low)
            self.needed.append(self.charge + pit.rules.handling)
            if self._context.charging_opens > self._context.now.t_s:
                self.needed.append(self.charge + self._context.charging_opens - self.arrival.t_s)
            for needed in self.needed[1:]:
                lp.require(self.stand - needed, low=0.0)
            moved = lp.absolute(self.arrival.soe - soe) + lp.absolute(leave - soe - stored)
            self.step = moved * float(slopes[1, 1])

        steps = np.array([-_STEPS[0], -_STEPS[1] if stored > _STEPS[1] else _STEPS[1], -_COOLER_K])
        start, gain, start_c = (guessed + np.vstack([0 * steps, np.diag(steps)])).T
        wait_s = self._context.charger_wait(pit, self.arrived_s)
        held = float(guess.stand) > pit.rules.handling + wait_s + float(guess.charge) + 1e-6
        energies = start * per_pct, (start + gain * (max_stored > 0)) * per_pct
        least_s = float(guess.stand) * held
        exit_c = pit.stops(energies[0], 0.0, start_c, energies[1], wait_s, least_s).battery_c
        battery = plane(exit_c[0] - coolant_c, (exit_c[1:] - exit_c[0]) / steps, guessed)
        self.exit = replace(self.exit, soe=leave, battery=self._at_least(battery, coolant_c))

    def add_swap(self, pack: Pack, taken_out: "LinearStop | None") -> None:
        """`pack` is the guess of the one that goes in, as it came off the car.

        `taken_out` is the stop that took it out, if the program has that stop.
        """
        lp, charger, per_pct = self._lp, self._context.tables.spare_charger, self._per_pct
        coolant_c = self._pit.car.battery.coolant_c
        if pack.since_s is None:
            soe, battery = Affine(pack.energy / per_pct), Affine(pack.battery_c - coolant_c)
            self.exit = replace(self.exit, soe=soe, battery=battery)
            return
        changes = [self.exit.t_s - self._left_s, Affine(), Affine()]
        if taken_out:
            changes[0] -= taken_out.exit.t_s - pack.since_s
            changes[1] = taken_out.arrival.soe - pack.energy / per_pct
            changes[2] = taken_out.arrival.battery + coolant_c - pack.battery_c
        fuller = replace(pack, energy=pack.energy + _STEPS[0] * per_pct)
        cooler = replace(pack, battery_c=pack.battery_c - _COOLER_K)

        def planes(sooner_s: float) -> list[Affine]:
            """Of the pack's SoE and temperature, were it to go in that much sooner."""
            t_s, steps = self._left_s - sooner_s, (_REST_STEP_S, _STEPS[0], -_COOLER_K)
            cases = (pack, t_s), (pack, t_s + _REST_STEP_S), (fuller, t_s), (cooler, t_s)
            packs = [charger.pack_at(*case) for case in cases]
            values = np.array([(p.energy / per_pct, p.battery_c - coolant_c) for p in packs]).T
            slopes = (values[:, 1:] - values[:, :1]) / steps
            return [
                sum(
                    (x * s for x, s in zip(changes, slope, strict=True)),
                    Affine(value + slope[0] * sooner_s),
                )
                for value, slope in zip(values[:, 0].tolist(), slopes.tolist(), strict=True)
            ]

        # SoE is concave in the time on charge. A pack that is full needs a plane from before that.
        own, battery = planes(0.0)
        full = self._guess.energy >= self._pit.car.battery.capacity - per_pct * _STEPS[0]
        sooner_s = self._left_s - charger.nearly_full_s(pack)
        soe = lp.variable(-math.inf, 100.0)
        lp.require((planes(sooner_s)[0] if full else own) - soe, low=0.0)
        self.exit = replace(self.exit, soe=soe, battery=self._at_least(battery, coolant_c))

    def _at_least(self, rise: Affine, coolant_c: float) -> Affine:
        """Cooling is convex in time, so its tangent must not be followed below the coolant."""
        state = self._context.now.powertrain
        bounded = self._lp.variable(
            min(state.motor_c - coolant_c, state.battery_c - coolant_c, 0.0)
        )
        self._lp.require(bounded - rise, low=0.0)
        return bounded
