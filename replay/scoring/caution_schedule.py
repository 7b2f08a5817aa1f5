"""A race's cautions as vectorised functions of time."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from replay.sim.cautions import Period, flag_messages
from replay.sim.race_control import RaceControl
from strategist.model.queue import Queue, can_catch_up
from strategist.model.race import Race
from strategist.model.units import Array, cumulative

_NEVER_S = 1e9


@dataclass(frozen=True)
class FlagPeriod:
    """The time under one flag, with the pit lane open or not. `cap` is a speed, in m/s."""

    start_s: float
    end_s: float
    cap: float
    pit_open: bool
    charging: bool
    queue: Queue | None
    """None if there is none, or the car could not catch it."""
    catch_up: float


class CautionSchedule:
    """Flag periods that cover all time from the start, split where time expires at `end_s`."""

    def __init__(
        self, race: Race, cautions: Iterable[Period], end_s: float, green_speed: float
    ) -> None:
        flags = {message.t_s or 0.0: message for message in flag_messages(cautions)}
        shown = ((t_s, race.flags.caution(message.flag)) for t_s, message in flags.items())
        opens = (t_s + caution.pit_opens_after for t_s, caution in shown if caution)
        edges = sorted({0.0, *flags, *opens, min(end_s, _NEVER_S), _NEVER_S})
        now = RaceControl(race)
        self._periods = []
        for start_s, stop_s in pairwise(edges):
            if start_s in flags:
                now.apply(flags[start_s])
            queue, caution, lap_s = now.queue, now.caution, race.track.length / green_speed
            queue = (
                queue if queue and caution and can_catch_up(caution, queue.lap_s, lap_s) else None
            )
            allowed = now.speed_cap, now.pit_open(start_s), now.may_charge
            catch_up = caution.catch_up if caution else 1.0
            self._periods.append(FlagPeriod(start_s, stop_s, *allowed, queue, catch_up))
        self._queues = [(period, period.queue) for period in self._periods if period.queue]
        self._edges = np.array(edges)
        self._open = np.array([period.pit_open for period in self._periods])
        self._green = self._integral([min(1, period.cap / green_speed) for period in self._periods])
        self._moving = self._integral([float(period.cap > 0) for period in self._periods])
        self._charging = self._integral([float(period.charging) for period in self._periods])

    def periods_from(self, t_s: float) -> list[FlagPeriod]:
        return [period for period in self._periods if period.end_s > t_s]

    def pit_open(self, t_s: Array) -> NDArray[np.bool_]:
        return self._open[self._edges.searchsorted(t_s, "right") - 1]

    def green_for(self, t_s: Array, seconds: float) -> NDArray[np.bool_]:
        """Whether no flag slows the car in the `seconds` after `t_s`."""
        return self.green_clock(t_s + seconds) - self.green_clock(t_s) > seconds - 1e-3

    def green_clock(self, t_s: Array) -> Array:
        """The equivalent time under green: ∫ min(1, speed cap / green speed) dt up to `t_s`."""
        return np.interp(t_s, self._edges, self._green)

    def charged_by(self, start_s: Array, charge_s: Array | float) -> Array:
        """When a charge of that length ends. It pauses under a flag that forbids it."""
        return self._after(self._charging, start_s, charge_s)

    def release_s(self, t_s: Array) -> Array:
        """When a car that is ready at `t_s` can leave: not while the field stands or goes by."""
        t_s = self._after(self._moving, t_s, 0.0)
        for period, queue in self._queues:
            if (under := (period.start_s <= t_s) & (t_s < period.end_s)).any():
                open_s = np.minimum(queue.release_s(t_s[under]), period.end_s)
                t_s[under] = self._after(self._moving, open_s, 0.0)
        return t_s

    def exit_shuts_s(self, t_s: Array) -> Array:
        """The first time after `t_s` at which a safety car shuts the pit exit, or else infinity."""
        first_s = np.full_like(t_s, np.inf)
        for period, queue in self._queues:
            shuts_s = queue.exit_shuts_s(np.clip(t_s, period.start_s, period.end_s))
            first_s = np.minimum(first_s, np.where(shuts_s < period.end_s, shuts_s, np.inf))
        return first_s

    def _after(self, clock: Array, start_s: Array, seconds: Array | float) -> Array:
        needed = np.interp(start_s, self._edges, clock) + seconds
        period = clock.searchsorted(needed, "right") - 1
        return self._edges[period] + needed - clock[period]

    def _integral(self, rates: list[float]) -> Array:
        return cumulative(np.diff(self._edges) * rates)
