"""The cost curves that both solvers read. Rules, reserves and estimates shape them here, once."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from strategist.model.car import Car
from strategist.model.charging import ChargeCurve, pack_power, peak_power
from strategist.model.errors import InfeasibleError
from strategist.model.race import Race
from strategist.model.units import Array
from strategist.race.arrivals import Arrivals, at_rest, finishing, with_onward
from strategist.race.routes import Body, Leg, Pieces
from strategist.race.situation import Corrections
from strategist.race.table import StintTable, by_length
from strategist.stint.course import Course
from strategist.stint.driven import Driven
from strategist.stint.laps import LapBook, Vitals
from strategist.stint.library import LapLibrary
from strategist.stint.pit import Pit, Stops
from strategist.stint.program import Solution, StintSolver, Timing

_LEVELS = 64
# Stints are sampled closely down to this share of a typical lap's energy, and sparsely beyond.
_SAVING = 0.62
# The laps after the deadline may be driven as if energy cost this many times as much.
_CRAWLS = (3.0, 11.0)


class Curves:
    """What stints cost, for one car as it has been measured, on one charger, under the rules.

    With `always_full`, every stop refills the pack.
    """

    def __init__(
        self,
        race: Race,
        library: LapLibrary,
        corrections: Corrections,
        charger_kw: float,
        always_full: bool = False,
    ) -> None:
        self.race = race
        car, limits = _as_measured(race, corrections)
        power = corrections.charging * min(peak_power(car), 1e3 * charger_kw)
        self.book = LapBook(car, library, limits, corrections.pace, corrections.energy, power)
        self.pit = Pit(car, ChargeCurve(car, charger_kw, corrections.charging), race.rules, limits)
        self.levels = np.linspace(limits.energy, car.battery.capacity, _LEVELS + 1)[1:]
        """The energies at which a stop may end."""
        if always_full:
            self.levels = self.levels[-1:]
        self.max_stint = race.rules.max_stint or math.inf
        self.usable = car.battery.capacity - limits.energy
        self._need = self._least_energy()
        self.longest = self.reach(self.usable)

        self._solver = StintSolver(self.book)
        self._repeating = cache(self._solve_repeating)
        rates = by_length(self._rate, range(1, self.longest + 1), self.likely(self.usable))
        if not len(rates):
            raise InfeasibleError(
                "the car cannot drive one lap from a full battery within its limits and "
                "rules.max_stint; check the battery, the cooling and the reserves"
            )
        self.longest, self.best_length = len(rates), int(np.argmin(rates)) + 1
        self.lap_rate = float(rates.min())
        """The least time that a lap takes in the long run, stops included."""
        best = self._repeating(self.best_length)
        self.usual = self.pit.stop(best.driven.end, self._level(best.driven.start.energy)).leaving
        """The state in which a regular stint leaves the box."""
        self.heat_price = replace(best.heat_price, usual=self.usual)
        self.pit = replace(self.pit, heat_price=self.heat_price)
        self.longest_stop = float(self.pit.stop(limits, car.battery.capacity).stand)
        self.endings = cache(self._endings)
        self.level_finals = cache(self._level_finals)
        self.stint = lru_cache(256)(self._stint)
        self.stop = lru_cache(256)(self.pit.stop)
        self.stops_to = lru_cache(64)(self.pit.sample)

    def need(self, laps: ArrayLike) -> Array:
        """The least usable energy on which `laps` can be driven from the box."""
        return self._need[0] + self._need[1] * np.asarray(laps)

    def reach(self, usable: float) -> int:
        return math.floor((usable / 1.002 - self._need[0]) / self._need[1])

    def likely(self, usable: float) -> int:
        """The most laps that a stint on so much energy would drive without being forced to."""
        return math.ceil(usable / (_SAVING * self.book.flying.energy[self.book.typical]))

    @cached_property
    def body(self) -> Body:
        cycle, charge, energy = self._regular[:, :3].T
        laps, energy = np.arange(1, len(cycle) + 1), self._level(energy)
        stints = Pieces.of(
            [(Leg(int(n), float(e)),) for n, e in zip(laps, energy, strict=True)], cycle
        )

        # The bend is that of the drive's time against its energy, over the shorter charges.
        used = np.maximum(energy - self._regular[:, 5], 1.01 * self.need(laps))
        share = self.need(laps) / used
        shares = np.linspace((1 + share) / 2, 1, 3)
        drive = self._finals(laps, shares * used)[0]
        charge = np.maximum(charge, 1.0)
        pole, charges = charge * share / 2, charge * shares
        bend = np.diff(drive, 2, axis=0) / np.diff(1 / (charges - pole), 2, axis=0)
        return Body(stints, charge, np.fmax(bend[0] / (charge - pole) ** 2, 1e-3), pole)

    def final(self, laps: ArrayLike, energy: ArrayLike, tail: int) -> tuple[Array, Array]:
        """A final stint's time, and its time before the last `tail` laps; NaN if not drivable.

        Along a new first axis, those laps are driven at racing pace and then ever more slowly.
        """
        laps, usable = np.broadcast_arrays(laps, np.asarray(energy) - self.book.limits.energy)
        time, last_lap = self._final(laps, usable)
        times, crossings = [time], [np.where(laps > tail, time - tail * last_lap, 0 * time)]
        for price in _CRAWLS if tail else ():
            lap, row = self.book.flying, self.book.best_at(price)
            crossing, _ = self._final(laps - tail, usable - 1.02 * tail * lap.energy[row])
            crossings.append(np.where(laps >= tail + 1, crossing, np.nan))
            times.append(crossings[-1] + tail * lap.time[row])
        allowed = np.array(times) <= self.max_stint
        return np.where(allowed, times, np.nan), np.where(allowed, crossings, np.nan)

    @cached_property
    def onward(self) -> StintTable:
        """Stints that end in a regular stop, by their usable energy; rows as for `Arrivals`."""
        solver, stops = StintSolver(self.book), self.stops_to(self.usual.energy)

        def solve(laps: int, usable: float) -> list[float]:
            course = Course(0.0, laps * self.book.length)
            return at_rest(solver.fastest(course, self._start(usable), stops).driven)

        return self._table(solve, math.inf, partial(with_onward, self.pit, self.usual.energy))

    def _stint(self, course: Course, start: Vitals, leave: float | None) -> Solution:
        """One stint solved afresh, so that what was asked before cannot change the answer."""
        stops = None if leave is None else self.stops_to(leave)
        return StintSolver(self.book).fastest(
            course, start, stops, Timing(self.max_stint), rounds=2
        )

    def _level_finals(self, tail: int) -> tuple[Array, Array]:
        """`final` for each whole number of laps and each level."""
        return self.final(np.arange(1, self.longest + 1)[:, None], self.levels, tail)

    def _endings(self, tail: int) -> Pieces:
        """A final stint from a regular stop, or a regular stint, any stop and a final stint."""
        laps, levels, usual = np.arange(1, self.longest + 1), self.levels, self.usual
        time, crossing = self.level_finals(tail)
        fuller = np.append(usual.energy, levels[levels > usual.energy])
        top_up = self.pit.curve.time(usual.energy, fuller, usual.battery_c)
        alone = [top_up + times for times in self.final(laps[:, None], fuller, tail)]

        arrivals = Arrivals.of(self.body.stints.legs.tolist(), self._regular[:, 3:])
        leaving = arrivals.leaving(self.pit, usual.energy, levels)
        run, length = np.indices((len(arrivals), len(laps))).reshape(2, -1)
        # Time is convex in laps, so two stints of very unlike lengths are never the best pair.
        alike = np.minimum(run, length) + self.likely(self.usable) // 2 + 2 >= np.maximum(
            run, length
        )
        run, length = run[alike], length[alike]
        paired = [leaving[run] + times[:, length] for times in (time, crossing)]
        return Pieces.joined(
            [
                finishing([()] * len(laps), laps, fuller, *alone),
                finishing(arrivals.legs[run].tolist(), laps[length], levels, *paired),
            ]
        ).best()

    @cached_property
    def _regular(self) -> Array:
        """For each length: the cycle's time, its charge and starting energy, and its arrival."""

        def row(laps: int) -> list[float] | None:
            if not (solution := self._repeating(laps)).within_limits:
                return None
            driven, usual = solution.driven, self.usual
            start = driven.start
            stop = self.pit.stop(driven.end, start.energy)
            credit = float(self.heat_price(start.motor_c, start.battery_c))
            top_up = float(self.pit.curve.time(usual.energy, start.energy, usual.battery_c))
            (arrival,) = with_onward(
                self.pit, usual.energy, np.array([at_rest(driven, top_up - credit)])
            )
            return [
                driven.time + float(stop.cost) - credit,
                float(stop.charge),
                start.energy,
                *arrival,
            ]

        lengths = range(1, self.longest + 1)
        around = range(self.best_length - 3, self.best_length + 4)
        return by_length(row, lengths, self.likely(self.usable), around)

    @cached_property
    def _windows(self) -> Stops:
        """Stops for a repeating stint. Below the peak of the pack's curve, fuller is no slower."""
        power = pack_power(self.book.car, self.levels)
        tops = self.levels[np.flatnonzero(power == power.max())[-1] :][::-2]
        return self.pit.sample(*tops)

    def _solve_repeating(self, laps: int) -> Solution:
        stops = self._windows
        guess = Vitals(
            float(self.levels[-1]), float(stops.motor_c.mean()), self.book.car.charge_limit_c
        )
        course, timing = Course(0.0, laps * self.book.length), Timing(most=self.max_stint)
        return self._solver.fastest(course, guess, stops, timing, repeating=True)

    def _rate(self, laps: int) -> float | None:
        solution = self._repeating(laps)
        driven = solution.driven
        stand = float(self.pit.stop(driven.end, driven.start.energy).stand)
        return (driven.time + stand) / laps if solution.within_limits else None

    @cached_property
    def _finals(self) -> StintTable:
        """The time of a final stint, and of its last lap."""
        solver, length, box = StintSolver(self.book), self.book.length, self.race.pit.box_m

        def solve(laps: int, usable: float) -> list[float]:
            line = laps * length - box
            course = Course(0.0, line, to_box=False, marks=(line - length,))
            driven = solver.fastest(course, self._start(usable)).driven
            return [driven.time, driven.time - driven.time_at(line - length)]

        return self._table(solve, 1.1 * float(self.book.flying.energy.max()))

    def _final(self, laps: Array, usable: Array) -> Array:
        """Part of a lap is taken as that share of a whole one."""
        share = np.clip(laps, 1e-6, 1)
        return share * self._finals(np.maximum(laps, 1), usable / share)

    def _table(
        self,
        solve: Callable[[int, float], list[float]],
        most_per_lap: float,
        complete: Callable[[Array], Array] = np.asarray,
    ) -> StintTable:
        def span(laps: Array) -> tuple[Array, Array]:
            least = self.need(laps)
            return least, np.maximum(np.minimum(laps * most_per_lap, self.usable), 1.001 * least)

        full = math.floor(self.usable / most_per_lap)
        return StintTable(
            solve, span, self.longest, self.likely(self.usable), (full, full + 1), complete
        )

    def _level(self, energy: ArrayLike) -> Array:
        return self.levels[abs(np.subtract.outer(energy, self.levels)).argmin(axis=-1)]

    def _start(self, usable: float) -> Vitals:
        return replace(self.usual, energy=self.book.limits.energy + usable)

    def _least_energy(self) -> tuple[float, float]:
        """Intercept and slope against laps, with the battery at its least efficient."""
        book = self.book
        empty = Vitals(book.limits.energy, book.car.motor.coolant_c, book.car.battery.coolant_c)

        def used(laps: int, to_box: bool) -> float:
            end = laps * book.length - (0 if to_box else self.race.pit.box_m)
            blocks = Course(0.0, end, to_box=to_box).blocks(book)
            return empty.energy - Driven.steady(book, blocks, empty, book.thriftiest).lowest_energy

        slope = used(3, True) - used(2, True)
        return max(used(n, box) - n * slope for n in (1, 2) for box in (True, False)), slope


def _as_measured(race: Race, corrections: Corrections) -> tuple[Car, Vitals]:
    """The car with its cooling as measured, and the limits that the plan keeps it within."""
    car, reserve = race.car, race.reserve
    motor, battery = (
        part.model_copy(update={"cooling_w_per_k": part.cooling_w_per_k * factor})
        for part, factor in (
            (car.motor, corrections.motor_cooling),
            (car.battery, corrections.battery_cooling),
        )
    )
    battery_k = reserve.battery_k + corrections.reserve_battery_k
    battery_k = min(battery_k, battery.limit_c - battery.coolant_c - 2)
    charging = car.charging.model_copy(
        update={"headroom_k": max(car.charging.headroom_k, battery_k)}
    )
    limits = Vitals(
        planning_floor(race, corrections),
        max(motor.limit_c - reserve.motor_k - corrections.reserve_motor_k, motor.coolant_c + 2),
        battery.limit_c - battery_k,
    )
    return car.model_copy(update={"motor": motor, "battery": battery, "charging": charging}), limits


def planning_floor(race: Race, corrections: Corrections) -> float:
    battery = race.car.battery
    return (
        battery.floor
        + (race.reserve.soe_pct + corrections.reserve_soe_pct) / 100 * battery.capacity
    )
