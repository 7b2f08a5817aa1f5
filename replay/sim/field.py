"""Simulated rivals, and the live timing of them and of the simulated car.

A rival is a pace, a stint length and a stop length, scattered about those of our first plan. It
obeys the flags and joins the queue behind a safety car, but never meets another car.
"""

import math
from collections.abc import Iterator

import numpy as np

from replay.sim.race import SimulatedRace
from strategist.model.race import Race
from strategist.model.scalar import clip
from telemetry.limits import LONGEST_LAP_S, SHORTEST_LAP_S
from telemetry.messages.inbound import FlagControl, LeaderControl
from telemetry.messages.plan import Plan
from telemetry.messages.timing import ClockTiming, EntryTiming, LapTiming, LiveTiming

_OWN_CLASS, _SLOWER_CLASS = "Pro", "Am"
_SLOWER_PACE = 1.06
_CAR_SPREAD = 0.012
"""The standard deviation of the cars' pace."""
_LAP_SPREAD = 0.005
"""That of one car's laps."""
_STINT_SPREAD = 0.1
"""That of the stints' lengths. A stop is as much longer as the stint before it."""
_EARLY_STOP_SHARE = 0.5
"""A rival that has run so much of its stint stops under a safety car."""


class SimulatedField:
    def __init__(
        self, race: Race, ours: SimulatedRace, plan: Plan, rivals: int = 19, seed: int = 0
    ) -> None:
        self._race, self._ours, self._random = race, ours, np.random.default_rng([seed, 6])
        numbers = (str(n) for n in range(2, rivals + 3) if str(n) != race.timed_number)
        self._numbers = [next(numbers) for _ in range(rivals)]
        self._slower = np.arange(rivals) % 5 >= 3
        first = plan.stints[0] if plan.stints else None
        laps, self._stop_s = (first.laps, first.stop_s) if first else (1, 0.0)
        lap_s = first.drive_s / laps if first else race.event.duration
        self._pace_s = lap_s * self._scatter(_CAR_SPREAD) * np.where(self._slower, _SLOWER_PACE, 1)
        self._usual_laps = laps
        self._stint_laps = np.maximum(np.round(laps * self._scatter(_STINT_SPREAD)), 1)
        self._lap_s = self._pace_s.copy()
        self._place = -0.002 * (1 + np.argsort(np.argsort(self._pace_s)))  # In laps; the grid.
        self._laps, self._stopped_lap, self._leaves_s, self._slot_s = np.zeros((4, rivals))
        self._t_s, self._our_laps, self._most_laps, self._over = -1, 0, 0, False
        self._leader_s = 0.0
        control = ours.race_control
        self._flag, self._caution, self._queue = control.flag, control.caution, control.queue

    def entries(self) -> Iterator[EntryTiming]:
        number, name = self._race.timed_number, self._race.car.name[:40]
        yield EntryTiming(car=number, number=number, name=name, class_name=_OWN_CLASS)
        for number, slower in zip(self._numbers, self._slower, strict=True):
            class_name, name = _SLOWER_CLASS if slower else _OWN_CLASS, f"Simulated {number}"
            yield EntryTiming(car=number, number=number, name=name, class_name=class_name)

    def advance(self, to_s: float) -> Iterator[LiveTiming]:
        """The messages of each whole second up to then. The flag is seen in the last of them."""
        now_s, control = math.floor(to_s + 1e-6), self._ours.race_control
        while self._t_s < now_s:
            self._t_s += 1
            yield from sorted([*self._step(), *self._our_crossings()], key=lambda lap: lap.t_s)
            if self._t_s == now_s:
                self._see_flag()
            to_go_s = None if self._race.event.finish == "laps" else control.end_s - self._t_s
            flag = "finish" if self._over else self._flag
            yield ClockTiming(t_s=self._t_s, flag=flag, to_go_s=to_go_s and max(to_go_s, 0.0))

    def _scatter(self, spread: float) -> np.ndarray:
        return 1 + spread * self._random.standard_normal(len(self._numbers))

    def _see_flag(self) -> None:
        control, before = self._ours.race_control, self._queue
        self._flag, self._caution, self._queue = control.flag, control.caution, control.queue
        if self._queue and self._queue is not before:
            order = np.argsort(np.argsort(self._behind_safety_car()))
            self._slot_s = self._queue.length_s * (order + 1) / (len(order) + 1)

    def _behind_safety_car(self) -> np.ndarray:
        """In laps."""
        assert self._queue
        laps = (self._t_s - self._queue.passes_s) / self._queue.lap_s
        return (laps + self._race.pit.box_m / self._race.track.length - self._place) % 1

    def _step(self) -> Iterator[LapTiming]:
        """Moves every rival on by a second."""
        step = 1 / self._lap_s
        if self._queue and self._caution:
            to_slot = self._behind_safety_car() - self._slot_s / self._queue.lap_s
            step = np.clip(to_slot, 0.0, step / self._caution.catch_up)
        elif self._caution:
            step = np.minimum(step, self._ours.race_control.speed_cap / self._race.track.length)
        step = step * (self._t_s > self._leaves_s)
        self._place += step
        for car in np.flatnonzero(self._place >= self._laps + 1):
            self._laps[car] += 1
            laps = int(self._laps[car])
            t_s = round(self._t_s - (self._place[car] - laps) / step[car], 3)
            self._begin_lap(car, laps)
            yield self._timed(self._numbers[car], laps, t_s)
            if self._over:
                self._leaves_s[car] = math.inf

    def _begin_lap(self, car: np.intp, laps: int) -> None:
        self._lap_s[car] = self._pace_s[car] * (1 + _LAP_SPREAD * self._random.standard_normal())
        driven = laps - self._stopped_lap[car]
        due = driven >= self._stint_laps[car] * (_EARLY_STOP_SHARE if self._queue else 1)
        if due and self._ours.race_control.pit_open(self._t_s):
            self._stopped_lap[car] = laps
            self._leaves_s[car] = self._t_s + self._stop_s * driven / self._usual_laps

    def _our_crossings(self) -> Iterator[LapTiming]:
        for t_s in self._ours.crossings_s[self._our_laps :]:
            if t_s <= self._t_s:
                self._our_laps += 1
                yield self._timed(self._race.timed_number, self._our_laps, round(t_s, 3))

    def _timed(self, number: str, laps: int, t_s: float) -> LapTiming:
        """The first car to make a lap leads, and its crossings end the simulated car's race too."""
        event, control = self._race.event, self._ours.race_control
        if laps > self._most_laps and not self._over:
            self._most_laps, lap_s, self._leader_s = laps, t_s - self._leader_s, t_s
            all_laps = event.finish == "laps" and laps == event.laps
            if all_laps or (t_s >= control.end_s and event.finish != "time+1"):
                self._over = True
                control.apply(FlagControl(flag="finish"))
            elif event.finish == "leader" and number != self._race.timed_number:
                lap_s = clip(lap_s, SHORTEST_LAP_S, LONGEST_LAP_S)
                control.apply(LeaderControl(crossed_s=t_s, lap_s=lap_s))
        return LapTiming(car=number, laps=laps, t_s=t_s)
