"""Race control in a simulated race: what its messages allow, and when the race is over."""

import math
from dataclasses import replace

import numpy as np

from strategist.model.queue import Queue
from strategist.model.race import MAX_RACE_S, Caution, Flag, Race
from strategist.model.units import KPH
from telemetry.messages import inbound


class RaceControl:
    def __init__(self, race: Race) -> None:
        self._race = race
        self._applied: list[inbound.Control] = []
        self._late: set[int] = set()
        self._late_laps = 2 if race.event.finish == "time+1" else 1
        self.penalty_s = 0.0
        self._reset()

    def _reset(self) -> None:
        race = self._race
        self.flag: Flag = "green"
        self.caution: Caution | None = None
        self.queue: Queue | None = None
        self.pit_opens_s = 0.0
        """The end of the flag's `pit_opens_after`."""
        self._chequered = False
        self._pit_open: bool | None = None
        self._leader: inbound.LeaderControl | None = None
        self.end_s = MAX_RACE_S if race.event.finish == "laps" else race.event.duration
        self.charger_kw = race.charger.limit_kw
        self.charger_free_s = 0.0
        self._named: list[tuple[float, int]] = []

    def apply(self, control: inbound.Control) -> None:
        self._applied.append(control)
        match control:
            case inbound.UndoControl():
                self._withdraw(control.of)
            case inbound.FlagControl(flag="finish"):
                self._chequered = True
            case inbound.FlagControl() if control.flag != self.flag:
                self._show(control.flag, control.t_s or 0.0)
            case inbound.SafetyCarControl() if self.queue and self.caution:
                self.queue = Queue.of(self._race, self.caution, control.t_s or 0.0, control.lap_s)
            case inbound.PitLaneControl():
                self._pit_open = control.open
            case inbound.RaceEndControl():
                self.end_s = control.end_s
            case inbound.PenaltyControl():
                self.penalty_s += control.seconds
            case inbound.ChargerControl():
                self.charger_kw = control.limit_kw or self.charger_kw
                if control.busy_s is not None:
                    self.charger_free_s = (control.t_s or 0.0) + control.busy_s
            case inbound.DriverControl():
                names = [name.casefold() for name in self._race.drivers.names]
                if (name := control.name.casefold()) in names:
                    self._named.append((control.t_s or 0.0, names.index(name)))
            case inbound.LeaderControl():
                self._leader = control

    def _show(self, flag: Flag, t_s: float) -> None:
        """The safety car's place is drawn from the flag's time, so every policy meets the same."""
        caution = self._race.flags.caution(flag)
        self.flag, self.caution, self.queue = flag, caution, None
        self.pit_opens_s = t_s + caution.pit_opens_after if caution else 0.0
        # A message that opens the lane overrides the rule of the current flag only.
        if self._pit_open:
            self._pit_open = None
        if caution and caution.queues:
            queue = Queue.of(self._race, caution, t_s)
            laps_to_box = np.random.default_rng(round(1e3 * abs(t_s))).random()
            self.queue = replace(queue, passes_s=t_s + laps_to_box * queue.lap_s)

    def _withdraw(self, control_id: str) -> None:
        """Applies all the others again. A penalty that has been served stays served."""
        others, owed_s = self._applied, self.penalty_s
        self._applied = []
        self._reset()
        for control in others:
            if control.id != control_id and not isinstance(control, inbound.UndoControl):
                self.apply(control)
            elif isinstance(control, inbound.PenaltyControl):
                owed_s -= control.seconds
        self.penalty_s = max(owed_s, 0.0)

    @property
    def speed_cap(self) -> float:
        return math.inf if self.caution is None else self.caution.speed_kph * KPH

    def pit_open(self, t_s: float) -> bool:
        by_flag = self.caution is None or (self.caution.pit_open and t_s >= self.pit_opens_s)
        return by_flag if self._pit_open is None else self._pit_open

    @property
    def may_charge(self) -> bool:
        return self.caution is None or self.caution.charging

    def driver(self, from_s: float, to_s: float, otherwise: int) -> int:
        """The last driver to be named in that span."""
        return next((i for t_s, i in reversed(self._named) if from_s <= t_s < to_s), otherwise)

    def cross(self, t_s: float, laps: int) -> bool:
        """Records that the car completed lap `laps`, and says whether that ends its race."""
        event = self._race.event
        all_laps = event.finish == "laps" and laps == event.laps
        return self._chequered or all_laps or self.time_is_up(t_s, laps)

    def time_is_up(self, t_s: float, lap: int) -> bool:
        """Records that `lap` lasted until `t_s`, and says whether the clock makes it the last."""
        if t_s >= self._flag_falls_s():
            self._late.add(lap)
        return len(self._late) >= self._late_laps

    def exit_closes_s(self, lap_s: float) -> float:
        """The pit exit closes once every car that laps in `lap_s` has taken the flag."""
        return self._flag_falls_s() + self._late_laps * lap_s

    def _flag_falls_s(self) -> float:
        """When the chequered flag falls. With no leader message, the simulated car leads."""
        leader = self._leader
        if self._race.event.finish != "leader" or leader is None:
            return self.end_s
        laps_to_go = max(0, math.ceil((self.end_s - leader.crossed_s) / leader.lap_s))
        return leader.crossed_s + laps_to_go * leader.lap_s
