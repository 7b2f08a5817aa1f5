"""The head of the race: from the measured state through the next stop, or to the flag.

Under a caution it runs on to the caution's expected end, with as many stops as pay.
"""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import ArrayLike

from strategist.model.physics import temperature_after
from strategist.model.units import Array
from strategist.race.arrivals import Arrivals, arrival_row, finishing
from strategist.race.outlook import Outlook
from strategist.race.routes import Counts, Leg, Pieces, Problem
from strategist.race.table import by_length
from strategist.stint.laps import Vitals
from strategist.stint.library import LapKind

# A later stop under a caution is tried on each of this many laps before its expected end.
_LAST_CAUTION_LAPS = 4


class Head:
    def __init__(self, outlook: Outlook) -> None:
        self._outlook, self._curves = outlook, outlook.curves
        curves, finish, now = outlook.curves, outlook.finish, outlook.now
        book = curves.book
        self._racing = book.flying
        self._slow = book.stretch(LapKind.FLYING, 0.0, book.length, outlook.speed_cap)
        self._slow_s = float(self._slow.time.max())
        self._slowest_s = max(self._slow_s, float(book.flying.time.max()))
        self._tail = finish.tail if finish.deadline < math.inf else 0
        self._most = finish.most
        if finish.deadline < math.inf:
            racing_s = max(finish.deadline - now.clock, 0)
            self._most = min(finish.most, math.ceil(racing_s / book.flying.time.min()) + 4)
        self.lane_shut = False
        """The car cannot keep above its floor until the pit lane opens."""
        self.stop_laps = range(0)
        """After how many laps the first stop can be made."""
        self.slow_laps = (
            float(self._slow_laps(now.clock)) + now.position / book.length
            if outlook.speed_cap
            else 0.0
        )
        """The laps that will have been driven when the caution ends, this one counted whole."""

    def problem(self) -> Problem:
        outlook, curves, finish = self._outlook, self._curves, self._outlook.finish
        situation = outlook.situation
        required = max(curves.race.rules.min_stops - situation.car.stops_made, 0)
        exact = situation.stops is not None
        stops = required if situation.stops is None else situation.stops
        if situation.car.t_s >= finish.expiry and not exact:
            exact, stops = finish.owed <= 1, 0

        if outlook.in_box:
            here = Arrivals.of([()], np.array([outlook.now.clock, 0, *_values(outlook.now.vitals)]))
            arrivals, wholes = self._resume(here, first=True)
        else:
            first = self._first_arrivals()
            under = first.time < outlook.caution_end
            arrivals, wholes = self._resume(first[under], first=True)
            closed = self._closed(first[~under], first=True)
            wholes = Pieces.joined([wholes, closed, self._without_a_stop(exact or not len(first))])
        wholes = Pieces.joined([wholes, self._closed(arrivals, first=False)])
        if not outlook.in_box:
            arrivals = Arrivals.joined([first[~under], arrivals])
        if situation.stops is not None and situation.stops < required:
            wholes, arrivals = wholes[:0], arrivals[:0]
        body, endings = curves.body, curves.endings(self._tail)
        limits = (finish.deadline, finish.owed, self._most)
        return Problem(wholes, arrivals.openings(), body, endings, *limits, stops, exact)

    def _first_arrivals(self) -> Arrivals:
        outlook, curves, now = self._outlook, self._curves, self._outlook.now
        pit, regular = outlook.pit(first=True), curves.usual.energy
        stops, laps = pit.sample(regular), self._feasible_stop_laps()

        def solve(n: int) -> list[float] | None:
            solution = outlook.to_stop(now, n, stops, rounds=1, wait=not self.lane_shut)
            # The first lap that is possible is kept even if it breaks a limit: it breaks least.
            if n > laps.start and (solution.short_energy > 1 or solution.overtime > 1e-3):
                return None
            return arrival_row(solution.driven, pit, regular, now.clock + solution.early)

        slow = max(math.floor(self.slow_laps), 0)
        usable = now.vitals.energy - curves.book.limits.energy - slow * self._slow.energy.min()
        rows = by_length(solve, laps, slow + curves.likely(usable), (slow, slow + 1, slow + 2))
        self.stop_laps = laps[: len(rows)]
        return Arrivals.of([(Leg(n, None),) for n in self.stop_laps], rows)

    def _feasible_stop_laps(self) -> range:
        outlook, now = self._outlook, self._outlook.now
        earliest, book = outlook.earliest_stop, self._curves.book
        if outlook.situation.car.place == "pit_entry":
            return range(1, min(2, self._most))
        thriftiest = min(self._racing.energy.min(), self._slow.energy.min())
        laps = range(earliest, earliest + 2 + math.ceil(max(now.vitals.energy, 0) / thriftiest))

        def beyond(floor: float) -> int:
            short = lambda n: outlook.thriftiest(now, n).lowest_energy < floor  # noqa: E731
            return earliest + bisect_left(laps, True, key=short)

        first = earliest
        if wait := outlook.time_before_opening(now):
            first += bisect_left(laps, wait, key=lambda n: outlook.thriftiest(now, n).time)
            stranded = max(beyond(book.car.battery.floor), earliest + 1)
            self.lane_shut = first >= stranded and first < self._most
            first = stranded - 1 if self.lane_shut else first
        return range(first, min(max(beyond(book.limits.energy), first + 1), self._most))

    def _without_a_stop(self, needed: bool) -> Pieces:
        """Routes straight to the flag: the longest that meets the deadline, and one lap more."""
        outlook, finish, now = self._outlook, self._outlook.finish, self._outlook.now
        if outlook.situation.car.place == "pit_entry" and len(self.stop_laps):
            return Pieces.joined([])
        laps = self._guess_to_flag()
        if laps is None and not needed:
            return Pieces.joined([])
        found: dict[int, tuple[float, float]] = {}
        tried, laps = set(), max(laps or self.stop_laps.stop, finish.owed)
        while finish.owed <= laps <= self._most and laps not in tried:
            tried.add(laps)
            solution = outlook.to_flag(now, laps, rounds=1)
            crossing = outlook.crossing(now, solution.driven, laps)
            drivable = solution.short_energy < 1 and solution.overtime < 1e-3
            last_resort = laps == finish.owed and (needed or laps <= outlook.earliest_stop)
            if drivable or last_resort:
                time = now.clock + solution.driven.time + solution.early
                found[laps] = (time + outlook.situation.conditions.penalty_s, crossing)
            laps += 1 if drivable and crossing <= finish.deadline else -1
        time, crossings = np.array(list(found.values())).reshape(-1, 2).T
        return Pieces.of([(Leg(n, None),) for n in found], time, crossings)

    def _guess_to_flag(self) -> int | None:
        """About how many laps the car can make with no stop, if that is worth a closer look."""
        finish, now = self._outlook.finish, self._outlook.now
        longest = self.stop_laps.stop + 1
        if finish.deadline == math.inf:
            return finish.owed if finish.owed <= longest else None
        laps = np.arange(1, longest + 1)
        left = np.maximum(laps - now.position / self._outlook.length, 0)
        crossing = self._finals(left, now.clock, *_values(now.vitals))[1][0]
        guess = int(laps[crossing <= finish.deadline].max(initial=finish.owed))
        racing_s = finish.deadline - max(now.clock, self._outlook.caution_end)
        with_stops = racing_s / self._curves.lap_rate
        return guess if guess + 3 >= with_stops else None

    def _closed(self, arrivals: Arrivals, first: bool) -> Pieces:
        """Each arrival after the caution, followed by a last stop and a final stint."""
        curves = self._curves
        laps = np.arange(1, curves.longest + 1)
        time, crossing = curves.level_finals(self._tail)
        quickest = np.fmin.reduce(time[0], axis=1)
        run, length = self._within_reach(arrivals, laps, quickest)
        leaving = arrivals.leaving(self._outlook.pit(first), curves.usual.energy, curves.levels)
        times = (leaving[run] + table[:, length] for table in (time, crossing))
        return self._near_the_flag(arrivals, run, laps[length], curves.levels, *times)

    def _resume(self, arrivals: Arrivals, first: bool) -> tuple[Arrivals, Pieces]:
        """From stops at which any departure may pay: the next arrivals, and routes to the flag.

        That is the stop that the car stands in, and any that begins under a caution.
        """
        if not len(arrivals):
            return arrivals, Pieces.joined([])
        outlook, curves = self._outlook, self._curves
        state = [v[:, None] for v in (arrivals.energy, arrivals.motor_c, arrivals.battery_c)]
        stops = outlook.stops(first, arrivals.time[:, None], *state, curves.levels)
        leaving = (
            arrivals.time[:, None] + stops.stand,
            stops.energy,
            stops.motor_c,
            stops.battery_c,
        )
        slow = np.floor(self._slow_laps(leaving[0][:, -1])).astype(int)

        laps = np.arange(1, slow.max() + curves.longest + 1)
        run, length = self._within_reach(arrivals, laps, laps * self._racing.time.min())
        finals = self._finals(laps[length, None], *(values[run] for values in leaving))
        wholes = self._near_the_flag(arrivals, run, laps[length], stops.energy[run], *finals)

        racing = (
            curves.longest
            if len(arrivals) == 1
            else min(curves.longest, curves.likely(curves.usable))
        )
        run, more = np.indices((len(arrivals), racing + 1)).reshape(2, -1)
        onward = self._onward(arrivals, run, slow[run] + more + 1, leaving)
        again, later = self._resume(self._again(arrivals, slow, leaving), first=False)
        return Arrivals.joined([onward, again]), Pieces.joined([wholes, later])

    def _onward(
        self, arrivals: Arrivals, run: Counts, laps: Counts, leaving: tuple[Array, ...]
    ) -> Arrivals:
        """The best departure for each run and length of the next stint, which ends racing."""
        curves, (clock, energy, *_) = self._curves, leaving
        slow = self._slow_laps(clock)
        green, left = self._at_green(slow, *leaving)
        racing = laps[:, None] - slow[run]
        rows = curves.onward(np.maximum(racing, 1), left[run] - curves.book.limits.energy)
        rows[:2] += green[run]
        allowed = (racing >= 1) & (rows[0] - clock[run] <= curves.max_stint)
        aim = np.where(allowed, rows[1], math.inf)
        (found,) = np.nonzero(aim.min(axis=1) < math.inf)
        level = aim[found].argmin(axis=1)
        best = zip(
            run[found], laps[found].tolist(), energy[run[found], level].tolist(), strict=True
        )
        legs = [(*arrivals.legs[index], Leg(*leg)) for index, *leg in best]
        return Arrivals.of(legs, rows[:, found, level].T)

    def _again(self, arrivals: Arrivals, slow: Counts, leaving: tuple[Array, ...]) -> Arrivals:
        """Further stops under a long caution: when a full pack runs out, and just before green."""
        curves = self._curves
        clock, energy, motor_c, battery_c = (values[:, -1] for values in leaving)
        usable = (curves.usable - curves.need(1)) / self._slow.energy[0]
        most = math.floor(min(usable, curves.max_stint / self._slow_s - 0.5))
        laps = slow[:, None] - np.arange(_LAST_CAUTION_LAPS)
        laps[:, 0] = np.minimum(laps[:, 0], most)
        fits = (laps >= _LAST_CAUTION_LAPS) & (laps <= most)
        run, column = np.nonzero(fits & (arrivals.laps[:, None] + laps < self._most))
        laps = laps[run, column]
        if not len(laps):
            return arrivals[:0]
        stopping = curves.book.stretch(
            LapKind.OUT_AND_IN, 0.0, curves.book.length, self._outlook.speed_cap
        )
        time = clock[run] + (laps - 1) * self._slow_s + stopping.time[0]
        state = self._after_slow_laps(laps, energy[run], motor_c[run], battery_c[run])
        legs = [
            (*arrivals.legs[i], Leg(n, float(energy[i])))
            for i, n in zip(run, laps.tolist(), strict=True)
        ]
        return Arrivals.of(legs, np.column_stack([time, time, *state]))

    def _finals(self, laps: Array, clock: ArrayLike, *state: ArrayLike) -> tuple[Array, Array]:
        """As `Curves.final`, on the race's clock and with any caution laps first."""
        slow = np.minimum(self._slow_laps(clock), laps)
        green, energy = self._at_green(slow, clock, *state)
        time, crossing = self._curves.final(laps - slow, energy, self._tail)
        crossing -= np.clip(self._tail - (laps - slow), 0, slow) * self._slow_s
        allowed = green + time - clock <= self._curves.max_stint
        return np.where(allowed, green + time, np.nan), np.where(allowed, green + crossing, np.nan)

    def _at_green(self, slow: Array, clock: ArrayLike, *state: ArrayLike) -> tuple[Array, Array]:
        """The time after `slow` caution laps, with the price of the heat then, and the energy."""
        energy, *temperatures = self._after_slow_laps(slow, *state)
        return clock + slow * self._slow_s + self._curves.heat_price(*temperatures), energy

    def _after_slow_laps(self, laps: Array, *state: ArrayLike) -> tuple[Array, Array, Array]:
        lap, car, (energy, motor_c, battery_c) = self._slow, self._curves.book.car, state
        motor, battery = (
            temperature_after(
                part, np.asarray(start_c), laps * self._slow_s, part.cooling_w_per_k * steady
            )
            for part, start_c, steady in (
                (car.motor, motor_c, lap.motor.rise[0, -1] / (1 - lap.motor.fading[0, -1])),
                (car.battery, battery_c, lap.battery.rise[0, -1] / (1 - lap.battery.fading[0, -1])),
            )
        )
        return energy - laps * lap.energy[0], motor, battery

    def _slow_laps(self, clock: ArrayLike) -> Array:
        left = np.maximum(self._outlook.caution_end - np.asarray(clock), 0)
        return np.minimum(left / self._slow_s, self._most)

    def _within_reach(
        self, arrivals: Arrivals, laps: Counts, quickest: Array
    ) -> tuple[Counts, Counts]:
        """Pairs of an arrival and a final stint's length that could end about when the race does."""
        finish = self._outlook.finish
        total = arrivals.laps[:, None] + laps
        near = total == self._most
        if finish.deadline < math.inf:
            left = finish.deadline - arrivals.time[:, None]
            longest_stop = self._curves.longest_stop + self._outlook.situation.conditions.penalty_s
            near |= laps * self._slowest_s + longest_stop + 2 * self._slowest_s >= left
            near &= (quickest <= left + (self._tail + 2) * self._slowest_s) | (total == finish.owed)
        run, length = np.nonzero(near & (total <= self._most))
        return run, length

    def _near_the_flag(
        self,
        arrivals: Arrivals,
        run: Counts,
        laps: Counts,
        levels: Array,
        time: Array,
        crossing: Array,
    ) -> Pieces:
        """Of the pairs that were within reach, those that do end within two laps of the race."""
        finish, total = self._outlook.finish, arrivals.laps[run] + laps
        earliest = np.fmin.reduce(crossing, axis=(0, 2), initial=math.inf)
        keep = abs(earliest - min(finish.deadline, 1e9)) <= 2 * self._slowest_s
        keep |= (total == finish.owed) | (total == self._most)
        levels = levels if levels.ndim == 1 else levels[keep]
        return finishing(
            arrivals.legs[run[keep]].tolist(), laps[keep], levels, time[:, keep], crossing[:, keep]
        )


def _values(vitals: Vitals) -> tuple[float, float, float]:
    return vitals.energy, vitals.motor_c, vitals.battery_c
