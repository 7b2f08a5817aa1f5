"""`hindsight`: a perfect-foresight dynamic program that knows every caution and the true car.

It runs forwards over laps. Each state holds an exact time, energy and two temperatures. It is
expanded by every lap action, staying out or pitting, and at a stop by every charge level. Of the
states that end a lap in one cell of a grid over energy and temperatures, only one is kept: the
earliest, after a credit in seconds for its energy and thermal margin within the cell.

It keeps the reserves, the thermal limits, the true charging curve, the time that the rules make
a stop take, and what each flag allows. It relaxes the rest: see docs/simulation.md.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from replay.scoring.caution_schedule import CautionSchedule
from replay.scoring.hindsight_actions import ActionSet
from replay.sim.cautions import Period
from replay.sim.race import Result, on_the_grid
from strategist.model import physics
from strategist.model.charging import ChargeCurve
from strategist.model.errors import InfeasibleError
from strategist.model.race import MAX_LAPS, Race
from strategist.model.units import Array
from strategist.stint.library.lap_library import LapKind, LapLibrary

GRID_ERROR = 0.001
"""The share of the distance by which a finer grid, or a real drive, may do better."""

_TIME, _ENERGY, _MOTOR, _BATTERY, _STOPS = range(5)
States = Array
"""(5, states): time, stored plus kinetic energy, motor and battery temperature, stops made."""


@dataclass(frozen=True)
class StateGrid:
    """Cells along each axis, and how far a state may lag the best at its energy level."""

    energy: int = 24
    motor: int = 8
    battery: int = 6
    behind_laps: float = 0.1


def hindsight(
    race: Race, library: LapLibrary, cautions: Iterable[Period] = (), grid: StateGrid | None = None
) -> Result:
    return _ForwardDp(race, ActionSet(race, library), cautions, grid or StateGrid()).run()


class _ForwardDp:
    def __init__(
        self, race: Race, actions: ActionSet, cautions: Iterable[Period], grid: StateGrid
    ) -> None:
        self._race, self._actions, self._grid = race, actions, grid
        motor, battery = self._motor, self._battery = race.car.motor, race.car.battery
        self._curve = ChargeCurve(race.car, race.charger.limit_kw)
        self._floor = battery.floor + race.reserve.soe_pct / 100 * battery.capacity
        self._battery_limit_c = battery.limit_c - race.reserve.battery_k
        self._end_s = math.inf if race.event.finish == "laps" else race.event.duration

        # A rough value in seconds of each axis's full span, to rank states that lie close together.
        flying, usable = actions.laps(LapKind.FLYING), battery.capacity - self._floor
        s_per_j = float(self._curve.time(self._floor, battery.capacity, battery.coolant_c)) / usable
        self._best = np.array([[battery.capacity], [motor.coolant_c], [battery.coolant_c]])
        self._span = np.array([[self._floor], [motor.limit_c], [battery.limit_c]]) - self._best
        joules = np.array([-1, motor.heat_capacity, battery.heat_capacity / 5])
        self._span_value_s = s_per_j * joules * self._span[:, 0]
        self._lap_s = flying.time[np.argmin(flying.time + s_per_j * flying.energy)]
        green_speed = race.track.length / self._lap_s
        self._schedule = CautionSchedule(race, cautions, self._end_s, green_speed)
        self._finishers: list[Result] = []

    def run(self) -> Result:
        grid = on_the_grid(self._race)
        leaving = np.array([[0.0], [grid.energy], [grid.motor_c], [grid.battery_c], [0.0]])
        flying = leaving[:, :0]
        for lap in range(1, MAX_LAPS + 1):
            if not flying.size and not leaving.size:
                break
            on = [self._lap(flying, LapKind.FLYING, lap), self._lap(leaving, LapKind.OUT, lap)]
            box = [self._lap(flying, LapKind.IN, lap), self._lap(leaving, LapKind.OUT_AND_IN, lap)]
            flying, leaving = self._prune(on), self._prune([self._stop(self._prune(box))])
        if not self._finishers:
            raise InfeasibleError("the true car cannot finish this race within its limits")
        return max(self._finishers, key=lambda result: (result.distance_laps, -result.finish_s))

    def _lap(self, states: States, kind: LapKind, lap: int) -> States:
        """Expands each state by every lap action, and drops those that break a limit or finish."""
        if not states.size:
            return states
        green = self._actions.laps(kind)
        after, in_time = self._drive(states, kind)
        slowed = after[_TIME] > states[_TIME, :, None] + 2 * green.time
        cool = (states[_MOTOR, :, None] <= green.max_start_c) | slowed
        cool &= after[_BATTERY] <= np.maximum(self._battery_limit_c, states[_BATTERY, :, None])
        spare = after[_ENERGY] - green.kinetic - self._floor
        all_laps = lap == self._race.event.laps and self._end_s == math.inf
        last = (after[_TIME] >= self._end_s) | all_laps
        if last.any():
            used = states[_ENERGY, :, None] - after[_ENERGY]
            done = cool & last & (spare >= self._needed_to_finish(used, in_time))
            self._finish(after[:, done], np.broadcast_to(in_time, done.shape)[done], lap)
        return after[:, cool & (spare >= 0) & ~last]

    def _drive(self, states: States, kind: LapKind) -> tuple[Array, Array]:
        """(5, states, actions) at the lap's end, and the share driven before time expired.

        A lap under several flags is the lap under each, in proportion to the distance.
        """
        t_s, energy, motor_c, battery_c, stops = states[:, :, None]
        green = self._actions.laps(kind)
        halfway = energy - green.energy.mean() / 2
        short_circuit = physics.short_circuit_power(self._battery, halfway, battery_c)
        left, in_time = np.ones(1), np.zeros(1)
        for period in self._schedule.periods_from(t_s.min()):
            available = np.maximum(period.end_s - t_s, 0)
            if period.cap == 0:
                took, motor_heat, battery_heat = available * (left > 0), np.zeros(1), np.zeros(1)
            else:
                laps = self._actions.laps(kind, period.cap)
                fits = available.min() >= laps.time.max()
                share = left if fits else np.minimum(left, available / laps.time)
                heat = laps.fixed_heat + laps.ohmic_heat / short_circuit
                took = share * laps.time
                motor_heat, battery_heat = laps.motor_heat, heat / laps.time
                energy, left = energy - share * (laps.energy + heat), left - share
                in_time = in_time + share * (period.end_s <= self._end_s)
            t_s = t_s + took
            motor_c = physics.temperature_after(self._motor, motor_c, took, motor_heat)
            battery_c = physics.temperature_after(self._battery, battery_c, took, battery_heat)
            if not left.any():
                break
        *rows, _ = np.broadcast_arrays(t_s, energy, motor_c, battery_c, stops, green.time)
        return np.stack(rows), in_time

    def _needed_to_finish(self, used: Array, in_time: Array) -> Array | float:
        """The energy over the floor with which the lap in which time expires must end."""
        if self._race.event.finish == "distance":
            return -used * (1 - in_time)
        extra_laps = self._race.event.finish == "time+1"
        return extra_laps * self._actions.laps(LapKind.FLYING).energy.min()

    def _finish(self, states: States, in_time: Array, lap: int) -> None:
        if not states.size:
            return
        race, best = self._race, np.lexsort((states[_TIME], -in_time))[0]
        finish_s, stops = float(states[_TIME, best]), int(states[_STOPS, best])
        distance = lap - 1 + float(in_time[best])
        if race.event.finish != "laps":
            distance += race.pit.box_m / race.track.length
        if race.event.finish == "distance":
            lap, finish_s = lap - 1, self._end_s
        elif race.event.finish == "time+1":
            lap, finish_s = lap + 1, finish_s + self._lap_s
        self._finishers.append(Result(lap, distance, finish_s, stops))

    def _stop(self, states: States) -> States:
        """Expands each state that finds the pit lane open by every charge level above its own."""
        rules, battery = self._race.rules, self._battery
        states = states[:, self._schedule.pit_open(states[_TIME])]
        levels = np.linspace(self._floor, battery.capacity, self._grid.energy + 1)
        parent, level = np.nonzero(levels > states[_ENERGY, :, None])
        (t_s, energy, motor_c, battery_c, stops), target = states[:, parent], levels[level]

        plugged_s = self._schedule.charged_by(t_s + rules.handling, 0.0)
        battery_c = physics.temperature_after(battery, battery_c, plugged_s - t_s)
        charge_s = self._curve.time(energy, target, battery_c)
        battery_c = self._curve.temperature(energy, target, battery_c)
        leave_s = np.maximum(self._schedule.charged_by(plugged_s, charge_s), t_s + rules.min_stop)
        battery_c = physics.temperature_after(battery, battery_c, leave_s - plugged_s - charge_s)
        motor_c = physics.temperature_after(self._motor, motor_c, leave_s - t_s)
        return np.stack([leave_s, target, motor_c, battery_c, stops + 1])

    def _prune(self, groups: Sequence[States]) -> States:
        """Keeps each cell's best state, unless it lags far or a better cell's state dominates it.

        Spare energy may prove worthless, so the earliest state at each energy level is kept too.
        """
        states, grid = np.concatenate(groups, axis=1), self._grid
        shape = (grid.energy, grid.motor, grid.battery)
        # Cells are counted from the best corner: full and cold.
        place = np.clip((states[_ENERGY:_STOPS] - self._best) / self._span, 0, 1 - 1e-9)
        index = (place * np.array(shape)[:, None]).astype(np.intp)
        cell = (index[0] * grid.motor + index[1]) * grid.battery + index[2]
        cost = self._schedule.green_clock(states[_TIME]) + self._span_value_s @ place
        winner = _argmin_by_cell(cell, cost, math.prod(shape))
        first = _argmin_by_cell(index[0], states[_TIME], grid.energy)

        cell, cost, index = cell[winner], cost[winner], index[:, winner]
        at_corner = cost - self._span_value_s / shape @ index
        earliest, least = np.full(shape, np.inf), np.full(grid.energy, np.inf)
        earliest.flat[cell] = at_corner
        for axis in range(3):
            earliest = np.minimum.accumulate(earliest, axis)
        np.minimum.at(least, index[0], cost)
        behind = cost - least[index[0]]
        keep = (at_corner <= earliest.flat[cell]) & (behind <= grid.behind_laps * self._lap_s)
        return states[:, np.union1d(winner[keep], first)]


def _argmin_by_cell(cell: NDArray[np.intp], cost: Array, cells: int) -> NDArray[np.intp]:
    least = np.full(cells, np.inf)
    np.minimum.at(least, cell, cost)
    tied = np.flatnonzero(cost == least[cell])
    return tied[np.unique(cell[tied], return_index=True)[1]]
