"""`hindsight`: a perfect-foresight dynamic program that knows every caution and the true car.

It runs forwards over laps. Each state holds an exact time, energy, two temperatures and all that
the rules count (`hindsight_states.py`). It drives a library lap (`hindsight_actions.py`), staying
out or pitting, under the flags that it meets (`hindsight_legs.py`), and leaves a stop in every way
allowed (`hindsight_stops.py`). A grid decides only which states go on (`hindsight_grid.py`), so the
result is a race that keeps every rule and limit. docs/validation.md says what it approximates.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from replay.scoring.caution_schedule import CautionSchedule
from replay.scoring.hindsight_actions import ActionPool, ActionSet, LapActions
from replay.scoring.hindsight_grid import Indices, Selection, StateGrid
from replay.scoring.hindsight_legs import legs
from replay.scoring.hindsight_states import (
    BATTERY,
    ENERGY,
    GOT_IN,
    LEFT,
    LEFT_LAP,
    MOTOR,
    OWED,
    PATH,
    STOPS,
    TIME,
    RuleRows,
    States,
)
from replay.scoring.hindsight_stops import StopOptions
from replay.sim.cautions import Period
from replay.sim.race import Result
from strategist.model import physics
from strategist.model.errors import InfeasibleError
from strategist.model.race import MAX_LAPS, Drivers, Race
from strategist.model.units import Array
from strategist.race.inputs import CarState
from strategist.stint.library.lap_library import LapKind, LapLibrary

GRID_ERROR = 0.001
"""The share of the distance by which a finer grid, or a real drive, may do better."""

# A last pass that gains this share on the one before it is followed by one more.
_STILL_GAINING = 0.006
# The flag is looked for in this many of the last laps that any state could make its last.
_LAST_LAPS = 6
# Under `max_stops`, a pass keeps within this many stops of the one before it.
_STOPS_APART = 2
# The edges that a pass adds round the energy of the one before it, as shares of the usable energy.
_NEAR = 0.004 * np.sinh(np.linspace(-3, 3, 12))
# Arrivals in the box are ranked at this many of the laps' prices, and at the charger's.
_ARRIVAL_PRICES = 8


def hindsight(
    race: Race,
    library: LapLibrary,
    cautions: Iterable[Period] = (),
    grid: StateGrid | None = None,
    car: CarState | None = None,
    charger_free_s: float = 0.0,
    as_solved: bool = False,
) -> Result:
    """The best race from the grid, or from `car` at the line. Laps and stops count from the grid.

    The best has the most laps and then the earliest finish, or else the most distance. `as_solved`
    takes the library's laps as they are, which is right only for the car that it was built for.

    Where the cautions leave no way to keep the rules, those that call for stops are relaxed, and
    the result's `breaches` name them.
    """
    car = car or CarState.on_the_grid(race)
    if car.lap_fraction or car.place not in ("track", "out_lap"):
        raise ValueError("hindsight starts on the grid or at the line")
    laps = (race.event.laps or 0) - car.laps_completed
    if race.event.finish != "laps":
        laps = round((race.event.duration - car.t_s) / np.median(library.time[0].sum(axis=1)))
    grid, cautions = grid or StateGrid.for_laps(laps), [*cautions]
    pool, found = ActionPool(race, library, as_solved), list[_Drive]()
    for done, each in enumerate([grid.coarse(), *[grid] * (grid.passes + 1)]):
        if done > grid.passes and (
            len(found) < 2 or found[-1].gain(found[-2], car) < _STILL_GAINING
        ):
            break
        actions = pool.near(found[-1].rows, each.laps) if found else pool.spread(each.laps)
        starts = found[-1].starts if found else {}
        found += _ForwardDp(race, actions, cautions, each, charger_free_s, starts).run(car)
        if not found and each is grid:
            break
    if found:
        return max(found, key=_Drive.merit).result
    if cautions and (relaxed := _rules_that_a_caution_can_break(race)):
        rules = race.rules.model_copy(update={"min_stops": 0, "max_stint": None})
        free = replace(race, rules=rules, drivers=Drivers(names=race.drivers.names))
        best = hindsight(free, library, cautions, grid, car, charger_free_s, as_solved)
        return replace(best, breaches=tuple((best.laps, f"{key} relaxed") for key in relaxed))
    raise InfeasibleError("the true car cannot finish this race within its limits and rules")


def _rules_that_a_caution_can_break(race: Race) -> list[str]:
    rules = [f"rules.{key}" for key in ("min_stops", "max_stint") if getattr(race.rules, key)]
    limits = "max_at_a_time", "min_total", "max_total"
    return rules + [f"drivers.{key}" for key in limits if getattr(race.drivers, key)]


@dataclass(frozen=True)
class _Drive:
    result: Result
    rows: list[int]
    """The library lap that is driven on each lap."""
    starts: dict[int, tuple[int, float]]
    """The stops made and the energy as each lap starts."""

    def merit(self) -> tuple[float, ...]:
        return self.result.laps, -self.result.finish_s, self.result.distance_laps

    def gain(self, other: "_Drive", car: CarState) -> float:
        """The share by which its mean speed from `car` is the higher."""
        ours, theirs = (
            (each.laps - car.laps_completed + 1) / (each.finish_s - car.t_s + 1)
            for each in (self.result, other.result)
        )
        return ours / theirs - 1


class _ForwardDp:
    def __init__(
        self,
        race: Race,
        actions: ActionSet,
        cautions: Iterable[Period],
        grid: StateGrid,
        charger_free_s: float,
        before: dict[int, tuple[int, float]],
    ) -> None:
        """`before` is the `starts` of the last pass's best drive."""
        self._before = before
        self._record: dict[int, NDArray[np.int32]] = {}
        """For each lap, the `PATH`, stops, energy and library lap of each state that drove it."""
        self._race, self._actions, self._counts = race, actions, RuleRows(race)
        motor, battery = self._motor, self._battery = race.car.motor, race.car.battery
        self._floor = battery.floor + race.reserve.soe_pct / 100 * battery.capacity
        self._battery_limit_c = battery.limit_c - race.reserve.battery_k
        self._end_s = math.inf if race.event.finish == "laps" else race.event.duration
        self._past_line = race.pit.box_m / race.track.length

        lap_s = self._lap_s = float(actions.laps(LapKind.FLYING).time[0])
        self._schedule = CautionSchedule(race, cautions, self._end_s, race.track.length / lap_s)
        shares = np.linspace(0, 1, grid.energy + 1) ** 1.5
        self._edges = self._floor + shares * (battery.capacity - self._floor)
        self._stops = StopOptions(self._counts, self._schedule, charger_free_s)
        stop_s = race.stop_work_s
        stop_s += self._actions.laps(LapKind.OUT_AND_IN).time[0] - lap_s
        self._selection = Selection(self._counts, grid, lap_s, stop_s, self._stops.power)
        self._prices = self._actions.prices * [1, motor.heat_capacity, battery.heat_capacity]
        charging = np.outer([0, 1 / (self._stops.power or math.inf)], [1, 0, 0])
        self._arrival_prices = np.vstack([charging, self._prices[:_ARRIVAL_PRICES]])

    def run(self, car: CarState) -> list[_Drive]:
        """The best drive, if there is one."""
        race, start = self._race, self._counts.start(car, self._lap_s)
        flying, leaving = start[:, :0], start
        if car.place == "track":
            flying, leaving = leaving, flying
            laps = self._actions.laps(LapKind.FLYING)
            flying[TIME] += self._past_line * laps.time[0]
            flying[ENERGY] += laps.kinetic[0] - self._past_line * laps.energy[0]
        last_lap = (race.event.laps or 0) if self._end_s == math.inf else MAX_LAPS
        recent: deque[tuple[int, States, States]] = deque(maxlen=_LAST_LAPS)
        for lap in range(car.laps_completed + 1, last_lap + 1):
            if not flying.size and not leaving.size:
                break
            if lap == last_lap or self._end_s < math.inf:
                ready = self._may_finish(flying, car), self._may_finish(leaving, car)
                recent += [(lap, *ready)] * any(states.size for states in ready)
            if lap < last_lap:
                flying, leaving = self._lap(flying, leaving, lap)
        for lap, flying, leaving in reversed(recent):
            ends = self._finish(flying, LapKind.FLYING, lap, car)
            ends += self._finish(leaving, LapKind.OUT, lap, car)
            if ends:
                return [self._trace(*max(ends, key=lambda end: end[0].merit()), lap)]
        return []

    def _trace(self, drive: _Drive, place: int, last_lap: int) -> _Drive:
        for lap in sorted((lap for lap in self._record if lap < last_lap), reverse=True):
            place, stops, energy, row = self._record[lap][:, place].tolist()
            drive.starts[lap] = stops, energy
            drive.rows.append(row)
        return drive

    def _lap(self, flying: States, leaving: States, lap: int) -> tuple[States, States]:
        """The states that start the next lap at speed, and those that start it from the box."""
        counts, on, box = self._counts, [flying[:, :0]], [flying[:, :0]]
        record = np.zeros((4, 0))
        for states, kind in ((flying, LapKind.FLYING), (leaving, LapKind.OUT)):
            states = states[:, states[TIME] < self._end_s]
            if states.size:
                clock_s, barred = self._schedule.green_clock(states[TIME]), self._hot(states, kind)
                action, parent = self._selection.pairs(
                    states, clock_s, self._prices, self._edges_at(lap), barred
                )
                states, rows = states.take(parent, axis=1), np.take(self._actions.rows, action)
                record = np.hstack([record, [states[PATH], states[STOPS], states[ENERGY], rows]])
                states[PATH] = np.arange(record.shape[1] - len(rows), record.shape[1])
                on.append(self._legal(states, kind, action))
                may_stop = states[STOPS] < counts.max_stops
                in_lap = LapKind(kind | LapKind.IN)
                box.append(self._legal(states[:, may_stop], in_lap, action[may_stop]))
        self._record[lap] = record.astype(np.int32)
        flying, arrivals = np.concatenate(on, axis=1), np.concatenate(box, axis=1)
        arrivals = arrivals[:, self._schedule.pit_open(arrivals[TIME])]
        if arrivals.size:
            arrivals[OWED] = np.maximum(arrivals[OWED] - counts.in_window(arrivals, lap), 0)
            clock_s = self._schedule.green_clock(arrivals[TIME])
            arrivals = self._selection.arrivals(
                arrivals, clock_s, self._arrival_prices, self._edges
            )
            arrivals = self._stops.leave(arrivals, self._edges_at(lap + 1))
            arrivals[LEFT_LAP] = lap
        leaving = arrivals[:, arrivals[TIME] < self._end_s]
        return self._hopeful(flying, lap), self._hopeful(leaving, lap)

    def _edges_at(self, lap: int) -> Array:
        """The edges of the cells of energy as `lap` starts: closer round the last pass's drive."""
        if lap not in self._before:
            return self._edges
        low, high = self._edges[[0, -1]]
        near = self._before[lap][1] + (high - low) * _NEAR
        return np.union1d(self._edges, near[(near > low) & (near < high)])

    def _hopeful(self, states: States, lap: int) -> States:
        """Without the states that can no longer make the stops or the driving that they owe."""
        counts, rules, owed = self._counts, self._race.rules, states[OWED]
        keep = states[TIME] < self._end_s
        if self._race.event.finish == "time+1":
            keep[:] = True
        if rules.max_stops is not None and lap + 1 in self._before:
            keep &= abs(states[STOPS] - self._before[lap + 1][0]) <= _STOPS_APART
        if rules.min_stops:
            keep &= states[STOPS] + owed <= counts.max_stops
            keep &= (owed == 0) | (states[TIME] < (rules.window_time or (0, self._end_s))[1])
            keep &= (owed == 0) | (lap + owed <= (rules.window_laps or (0, MAX_LAPS))[1])
        if counts.min_total:
            slowest_s = self._actions.laps(LapKind.FLYING).time.max()
            keep &= states[TIME] + counts.driving_owed(states).sum(0) < self._end_s + 2 * slowest_s
        return states if keep.all() else states[:, keep]

    def _hot(self, states: States, kind: LapKind) -> NDArray[np.bool_]:
        """(laps, states): which green laps would overheat. `_drive` has the last word."""
        laps, battery = self._actions.laps(kind), self._battery
        hot = np.zeros((len(laps.time), states.shape[1]), dtype=bool)
        if states[MOTOR].max() > laps.max_start_c.min():
            hot |= states[MOTOR] > laps.max_start_c[:, None]
        gain = -np.expm1(-laps.time / battery.time_constant)
        kelvin = gain / laps.time / battery.cooling_w_per_k
        peak = gain * battery.coolant_c + kelvin * laps.fixed_heat + laps.battery_peak_k
        response = np.column_stack([1 - gain, kelvin * laps.ohmic_heat, peak])
        weak = 1 / self._short_circuit(states, laps)
        inputs = np.array([states[BATTERY], weak, np.ones_like(weak)])
        if (response @ inputs.max(axis=1)).max() > self._battery_limit_c:
            hot |= response @ inputs > np.maximum(self._battery_limit_c, states[BATTERY])
        if not (green := self._schedule.green_for(states[TIME], laps.time.max())).all():
            hot &= green
        return hot

    def _short_circuit(self, states: States, laps: LapActions) -> Array:
        halfway = states[ENERGY] - laps.energy[0] / 2
        return physics.short_circuit_power(self._battery, halfway, states[BATTERY])

    def _legal(self, states: States, kind: LapKind, action: Indices) -> States:
        """The states after their laps, without those that pass a limit or a rule."""
        if not states.size:
            return states
        after, spare, cool, _ = self._drive(states, kind, action)
        return after[:, cool & (spare >= 0) & (after[TIME] <= self._counts.box_by(after))]

    def _drive(
        self, states: States, kind: LapKind, action: Indices
    ) -> tuple[States, Array, NDArray[np.bool_], Array]:
        """The end of each lap, the least energy over the floor on the way, whether the lap kept
        cool, and the share of it driven before time expired.

        A lap under several flags is the lap under each, in proportion to the distance.
        """
        t_s, energy, motor_c, battery_c = states[:STOPS]
        green = self._actions.laps(kind)
        short_circuit = self._short_circuit(states, green)
        left, in_time, racing = np.ones(1), np.zeros_like(t_s), np.zeros(1)
        too_hot = np.zeros(1)
        for period in self._schedule.periods_from(t_s.min()):
            if period.cap == 0:
                took = np.maximum(period.end_s - t_s, 0) * (left > 0)
                t_s = t_s + took
                motor_c = physics.temperature_after(self._motor, motor_c, took)
                battery_c = physics.temperature_after(self._battery, battery_c, took)
                continue
            for laps, row, most, lap_s in legs(self._actions, period, kind, action, t_s, left):
                share = np.minimum(most, np.maximum(period.end_s - t_s, 0) / lap_s)
                heat = laps.fixed_heat[row] + laps.ohmic_heat[row] / short_circuit
                took = share * lap_s
                energy, left = energy - share * (laps.energy[row] + heat), left - share
                in_time = in_time + share * (period.end_s <= self._end_s)
                racing = racing + share * (period.cap == math.inf)
                if row is action:  # Racing or catching up.
                    too_hot = too_hot + share * (states[MOTOR] > laps.max_start_c[row])
                t_s = t_s + took
                motor_c = physics.temperature_after(
                    self._motor, motor_c, took, laps.motor_heat[row]
                )
                battery_c = physics.temperature_after(self._battery, battery_c, took, heat / lap_s)
            if not left.any():
                break
        peak_c = battery_c + racing * green.battery_peak_k[action]
        cool = peak_c <= np.maximum(self._battery_limit_c, states[BATTERY]) + 1e-9
        cool &= too_hot < 0.5
        spare = energy - green.kinetic[action] - racing * green.dip[action] - self._floor
        after = states.copy()
        after[:STOPS] = t_s, energy, motor_c, battery_c
        return after, spare, cool, in_time

    def _may_finish(self, states: States, car: CarState) -> States:
        counts, ready = self._counts, states[OWED] == 0
        if counts.min_total:
            ready &= ~(counts.driving_owed(states) * ~counts.at_wheel(states)).any(axis=0)
        if self._end_s < math.inf:
            ready &= (counts.box_by(states) >= self._end_s) | self._may_wait(states, car)
        return states if ready.all() else states[:, ready]

    def _may_wait(self, states: States, car: CarState) -> NDArray[np.bool_]:
        """Whether the last stop could have lasted until the stint just reaches the flag."""
        in_turn = self._end_s - states[GOT_IN] <= self._counts.max_turn
        return (states[LEFT] > car.t_s) & (in_turn | (states[GOT_IN] == states[LEFT]))

    def _finish(
        self, states: States, kind: LapKind, lap: int, car: CarState
    ) -> list[tuple[_Drive, int]]:
        """With each library lap, the best way to make this lap the last, and the state's `PATH`.

        A car that can go no further waits for time to expire, on the track or in its last stop.
        """
        counts, finish, end_s = self._counts, self._race.event.finish, self._end_s
        lap_s, may_wait = self._actions.laps(kind).time, self._may_wait(states, car)
        if finish == "time+1" and kind == LapKind.OUT:
            return []
        results = []
        for action in range(len(lap_s) if states.size else 0):
            after, spare, cool, in_time = self._drive(states, kind, np.array([action]))
            before_s, to_line_s = states[TIME], -self._past_line * lap_s[action]
            distance = lap - 1 + in_time + self._past_line * (end_s < math.inf)
            on_time = (after[TIME] <= counts.box_by(after)) & may_wait
            on_time &= ~counts.driving_owed(after).any(axis=0)
            early = (before_s if finish == "time+1" else after[TIME]) < end_s
            if finish == "distance":
                reach = 1 + np.minimum(spare, 0) / np.maximum(states[ENERGY] - after[ENERGY], 1)
                distance, spare = distance - np.maximum(in_time - reach, 0), reach
                after[TIME] = end_s
            elif finish == "time+1":
                late_s = np.maximum(before_s + to_line_s - end_s, 0)
                distance = lap - 1 - late_s / lap_s[action]
                after[TIME] += end_s + late_s - before_s
            else:
                after[TIME] = np.maximum(after[TIME] + to_line_s, 0 if finish == "laps" else end_s)
            legal = (after[TIME] <= counts.box_by(after)) & ~counts.driving_owed(after).any(axis=0)
            legal = cool & (spare >= 0) & (legal | on_time & early)
            if legal.any():
                score = -distance if finish == "distance" else after[TIME]
                best = np.where(legal, score, np.inf).argmin()
                covered, finish_s = float(min(distance[best], lap)), float(after[TIME, best])
                laps = math.floor(covered) if finish == "distance" else lap
                result = Result(laps, covered, finish_s, int(after[STOPS, best]))
                results.append(
                    (_Drive(result, [self._actions.rows[action]], {}), int(after[PATH, best]))
                )
        return results
