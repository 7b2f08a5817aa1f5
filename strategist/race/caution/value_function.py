"""The expected laps to the flag while a caution is out, by backward induction over time.

The time gives both the caution's age and, at the box's place, the gap to the queue. So the state
is the time t and the energy E. With U the terminal value at a restart, and S the survival function,

    flying(t, E)  = max(drive on, stop)
    drive on      = E[U where it ends in this lap] + S(t')/S(t)·(1 + flying(t', E'))
    stop          = max over charges of E[U where it ends in this stop] + S(t')/S(t)·leaving(t', E')

and `leaving` is "drive on" from the box. Temperatures are not states: they only slow the charge.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import map_coordinates

from strategist.model.physics import Quantity
from strategist.model.queue import LEAVE_MARGIN_S
from strategist.model.units import Array
from strategist.race.caution.ending import Ending
from strategist.race.caution.terminal_value import TerminalValue
from strategist.race.caution_pace import Departure, Passage
from strategist.race.context import PlanningContext
from strategist.stint.library.lap_library import LapKind

STOP_RISK_LAPS, QUEUE_STOP_RISK_LAPS = 0.04, 0.15
"""What a stop is taken to cost beyond its time: in mishaps, and in a queue in places too.

Green stops pay it by the energy that they store, so it weighs only against a small charge.
"""
# Steps of time in a caution's lap: fewer, down to the least, where the horizon would need more
# than `_MAX_STEPS`.
_STEPS_PER_LAP, _LEAST_STEPS_PER_LAP, _MAX_STEPS = 16, 8, 280
# The charges tried in a later stop, besides those that end at a time to leave by.
_CHARGES = 7
# For a lap that the energy does not last. It is finite, since neighbouring points interpolate it.
_RUNS_OUT_LAPS = 20.0


class Transition(NamedTuple):
    """An action's value is its `reward`, plus `chance` times the value of the state it leads to."""

    reward: Array
    chance: Array
    t_s: Array
    energy: Array


class ValueFunction:
    def __init__(
        self,
        context: PlanningContext,
        terminal: TerminalValue,
        ending: Ending,
        stops: int,
        until_s: float,
    ) -> None:
        """For a car that has made `stops` from now. Laps are counted up to the time `until_s`."""
        self._context, self._pace, self._ending = context, context.pace, ending
        self._terminal, self._energies, self._until_s = terminal, terminal.energies, until_s
        now_s, pace = context.now.t_s, context.pace
        self.stop_risk = QUEUE_STOP_RISK_LAPS if pace.queue else STOP_RISK_LAPS
        lap_s = pace.lap_s(pace.speed_cap) if pace.queue is None else pace.queue.lap_s
        steps = _MAX_STEPS * lap_s // max(ending.latest_s - now_s, 1.0)
        self._step_s = lap_s / min(max(steps, _LEAST_STEPS_PER_LAP), _STEPS_PER_LAP)
        # The value of leaving falls by a step at each time to leave by, so those are on the grid.
        on_grid_s = pace.queue.exit_shuts_s(now_s) - LEAVE_MARGIN_S if pace.queue else now_s
        first_s = now_s - (now_s - on_grid_s) % self._step_s
        self._stops = terminal.stops_to(np.linspace(self._energies, self._energies[-1], _CHARGES).T)
        last_s = ending.latest_s + 2 * lap_s + float(self._stops.stand.max())
        self._times = np.arange(first_s, last_s, self._step_s)

        self._at_speed = self.tabulated(terminal.at_speed(stops))
        self._in_box = self.tabulated(terminal.in_box(stops))
        self._flying = self._at_speed.copy()
        self._stop_gain = np.full_like(self._flying, -_RUNS_OUT_LAPS)
        self._back_up(self._stop_price(stops))

    def tabulated(self, times: Array) -> Array:
        """A table of `TerminalValue`, as laps on this grid."""
        regular = self._context.tables.regular_costs
        stored = float((regular.charge * regular.power)[regular.fastest])
        risk_saved = self.stop_risk * (self._energies - self._energies[-1]) / stored
        return self._terminal.laps(times, self._until_s - self._times) + risk_saved

    def at(self, table: Array, t_s: Quantity, energy: Quantity) -> Array:
        """Interpolates bilinearly."""
        level = (energy - self._energies[0]) / (self._energies[1] - self._energies[0])
        places = np.broadcast_arrays((t_s - self._times[0]) / self._step_s, level)
        return np.asarray(map_coordinates(table, places, order=1, mode="nearest"))

    def stop_gain(self, passing: Passage) -> Array:
        """What stopping gains over driving on, for a car that comes round to the box."""
        return self.at(self._stop_gain, passing.t_s, passing.energy)

    def charges(
        self, t_s: Array, stand_s: Array, energy: Array, is_now: bool
    ) -> tuple[Array, Array]:
        """The energy and the value of each charge, least first, in stops that begin at `t_s`.

        A car that is ready now may leave within the margin.
        """
        stop = self._stop(t_s, stand_s, energy, is_now)
        out_lap = self._lap(stop.t_s, stop.energy, self._pace.from_box, self._in_box)
        return stop.energy, stop.reward + stop.chance * self._value(out_lap, self._flying)

    def _value(self, step: Transition, table: Array, rows: slice = slice(None)) -> Array:
        reward, chance, t_s, energy = (part[rows] for part in step)
        return np.asarray(reward + chance * self.at(table, t_s, energy))

    def _stop_price(self, stops: int) -> float:
        """What one more stop costs beyond its time: its risk, and its place under `max_stops`."""
        if not self._terminal.allows(stops + 1):
            return math.inf
        if self._context.stop_range[1] is None:
            return self.stop_risk
        fewer = self._in_box[0, -1] - self.tabulated(self._terminal.in_box(stops + 1))[0, -1]
        return self.stop_risk + max(float(fewer), 0.0)

    def _back_up(self, stop_price: float) -> None:
        """All the steps within one lap's time depend only on later ones, and are done together."""
        pace, energies, start = self._pace, self._energies, self._pace.from_box
        t_s = self._times[self._times < self._ending.latest_s, None]
        out_lap = self._lap(t_s, energies, start, self._in_box)
        lap = self._lap(t_s, energies, start._replace(from_box=False), self._at_speed)
        in_lap_s, in_lap_j = pace.lane_loss(pace.speed_cap, LapKind.IN)
        charged = np.minimum(self._stops.energy - in_lap_j, energies[-1])
        stop = self._stop(t_s[..., None] + in_lap_s, self._stops.stand, charged, is_now=False)
        price = np.where(t_s < self._context.charging_opens, math.inf, stop_price)
        leaving, block = self._in_box.copy(), max(int(pace.lap_s(start.cap) / self._step_s), 1)
        for end in range(len(t_s), 0, -block):
            rows = slice(max(end - block, 0), end)
            leaving[rows] = self._value(out_lap, self._flying, rows)
            driving_on = self._value(lap, self._flying, rows)
            gain = self._value(stop, leaving, rows).max(axis=-1) - price[rows] - driving_on
            self._stop_gain[rows] = np.maximum(gain, -_RUNS_OUT_LAPS)
            self._flying[rows] = driving_on + np.maximum(gain, 0)

    def _lap(self, t_s: Array, energy: Array, start: Departure, restart: Array) -> Transition:
        """The car must be able to reach the box, under the caution or if it ends at once."""
        end_s, left = np.broadcast_arrays(*self._pace.drive(t_s, energy, 1.0, start))
        times = np.stack(np.broadcast_arrays(t_s, end_s), axis=-1)
        ended = self.at(restart, t_s, energy), 1 + self.at(self._at_speed, end_s, left)
        reward, chance = (x[..., 0] for x in self._ending.along(times, np.stack(ended, axis=-1)))
        least = np.minimum(left, energy - self._context.tables.energy_needed(1))
        runs_out = (least < self._energies[0]) & (t_s < self._until_s)
        return Transition(reward + chance - _RUNS_OUT_LAPS * runs_out, chance, end_s, left)

    def _stop(self, t_s: Array, stand_s: Array, energy: Array, is_now: bool) -> Transition:
        exit_s, energy = np.broadcast_arrays(t_s + stand_s, energy)
        if queue := self._pace.queue:
            # The first charge that would miss a time to leave by is cut short there.
            before_s, before = exit_s[..., :-1], energy[..., :-1]
            by_s = queue.exit_shuts_s(before_s + LEAVE_MARGIN_S) - LEAVE_MARGIN_S - 1e-3
            share = np.clip((by_s - before_s) / np.maximum(np.diff(exit_s), 1e-9), 0, 1)
            exit_s, energy = (
                np.concatenate([x[..., :1], start + share * np.diff(x), x[..., -1:]], axis=-1)
                for x, start in ((exit_s, before_s), (energy, before))
            )
            margin_s = np.where(is_now & (exit_s <= exit_s[..., :1]), 0.0, LEAVE_MARGIN_S)
            exit_s = np.asarray(queue.release_s(exit_s, margin_s))
        ended = self.at(self._in_box, exit_s, energy)
        times = np.concatenate([np.broadcast_to(t_s, exit_s[..., :1].shape), exit_s], axis=-1)
        ended = np.concatenate([ended[..., :1], ended], axis=-1)
        return Transition(*self._ending.along(times, ended), exit_s, energy)
