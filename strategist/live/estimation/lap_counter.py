"""The lap count: the logger's triggers, each checked against the time and distance driven.

A lap that no trigger has borne out is provisional, and the next trigger may take it back.
"""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from strategist.live.estimation import settings
from strategist.live.estimation.context import Interval
from strategist.live.estimation.odometer import Odometer
from strategist.live.ingest.sample import DENSE_S
from strategist.model.scalar import clip


class Crossing(NamedTuple):
    laps: int
    fraction: float  # Of the next lap, driven since.
    t_s: float
    std_s: float
    is_trigger: bool = False  # It fell in this interval; else the counter has only caught up.
    by_logger: bool = True


@dataclass
class LapCounter:
    logger_lap: int = 0
    first_logger_lap: int = 0
    laps: int = 0
    verified: int = 0  # The laps at the last trigger that was believed.
    verified_s: float = 0.0  # Its time, plus any time on the charger since.
    timed: bool = True  # That time is known.
    crossings: list[tuple[int, float]] = field(default_factory=list)
    changed_s: float = 0.0
    offsets: list[int] = field(default_factory=list)  # `laps` less `logger_lap`, newest first.
    false_triggers: int = 0
    silent: bool = False
    mended: tuple[int, str] | None = None  # The lap and kind of the logger's last error.
    gaps_s: tuple[float, ...] = (0.0, 0.0, 0.0)  # The last times between samples.

    @property
    def running(self) -> bool:
        return self.false_triggers >= settings.RUNAWAY_TRIGGERS

    @property
    def ignored(self) -> bool:
        return self.silent or self.running

    @property
    def dense(self) -> bool:
        return _is_dense(self.gaps_s)

    def most(self, t_s: float, now: Interval) -> int:
        """The most laps that the time since the last trigger allows."""
        laps = int(max(t_s - self.verified_s, 0) / now.shortest_s)
        return self.verified + laps + (not self.timed)

    def read(
        self, logger_lap: int, odometer: Odometer, driven_to_s: float, room: float, now: Interval
    ) -> Crossing | None:
        """Judges the counter. `room` is how many laps at the usual pace the interval can hold.

        `driven_to_s` is the time now, less any on the charger in the stop under way.
        """
        gaps_s, self.gaps_s = self.gaps_s, (*self.gaps_s[1:], now.dt)
        claimed, self.logger_lap = logger_lap - self.logger_lap, logger_lap
        if now.dense and not claimed:
            return None
        best, lapped = odometer.position, self.changed_s == now.from_s
        period_s, dense = sorted(gaps_s)[1] or gaps_s[2], _is_dense(gaps_s)
        most = self.most(driven_to_s, now)
        # A sample off the feed's beat was sent by the crossing itself.
        on_the_beat = abs(now.dt - period_s) < 0.1 * period_s and now.dt < now.model.fastest_s
        at_line = now.dt < 0.9 * period_s if dense else not on_the_beat
        if claimed and (judged := self._judge(claimed, odometer, most, room, at_line, now)):
            laps, is_trigger = judged
            past = clip(best - laps, 0.0, settings.MAX_LAP_FRACTION)
            if at_line and (is_trigger or not now.dense):
                return Crossing(laps, 0.0, now.t_s, 0.0, is_trigger)
            std_s = 0.3 * now.dt
            if is_trigger and now.dense and odometer.reading < 1.1 * room:
                past, std_s = odometer.reading, 0.0
            elif is_trigger:
                past = room / 2 if now.dt <= settings.NOISE_PERIOD_S else min(past, room)
            t_s = now.t_s - now.dt * min(past / max(room, 1e-9), 1.0)
            return Crossing(laps, past, t_s, std_s, is_trigger)
        # In a feed of one message a lap, the message stands in for a counter that has failed.
        lap, per_lap = max(round(best), odometer.origin + 1), at_line and not now.dense
        self.silent |= per_lap and best >= self.verified + settings.SILENT_LAPS
        regular = lapped and min(gaps_s) > DENSE_S and abs(now.dt - gaps_s[2]) > 0.1
        due = regular and best > lap - 0.15 and not 0.01 <= odometer.reading <= 0.99
        failed = self.silent or self.false_triggers or due
        stands_in = per_lap and failed and lap <= most and not now.is_red
        return Crossing(lap, 0.0, now.t_s, 0.0, False, False) if stands_in else None

    def _judge(
        self, claimed: int, odometer: Odometer, most: int, room: float, at_line: bool, now: Interval
    ) -> tuple[int, bool] | None:
        """The count after a change of the counter, and whether the car has only just crossed."""
        self.false_triggers *= now.t_s - self.changed_s < now.shortest_s
        self.changed_s, verified = now.t_s, self.verified
        least, best = odometer.at_least(False), odometer.position
        # A counter that mends returns to an old offset, which may take back laps that it added.
        newest, *older = (self.logger_lap + offset for offset in self.offsets)
        choices = [lap for lap in older if abs(lap - best) < 1.6 and self.logger_lap > 0]
        choices = [lap for lap in [newest] * (newest >= verified) + choices if lap <= most]
        supported = claimed <= max(room + 0.1, least - verified + 0.5, 1)
        due = claimed == 1 or not now.dense or verified + 0.9 < best < min([*choices, inf]) - 0.5
        is_trigger = claimed > 0 and due and not self.running
        if is_trigger and most > verified:
            # Off the line, the car may be as far into the next lap as the interval is long.
            least -= min(room, 1.0) * (not at_line)
            reckoned = max(verified + (claimed if supported else 1), int(least + 0.25))
            choices = [min(reckoned, most), *(lap for lap in choices if lap > verified)]
        elif is_trigger or not choices:
            self.false_triggers += 1
            self.mended = self.laps, "false" if claimed > 0 else "reset"
            return None
        laps = min(choices, key=lambda lap: abs(lap + 0.5 * (now.dense and not is_trigger) - best))
        if is_trigger and laps != verified + claimed:
            self.mended = laps, "missed" if laps > verified + claimed else "false"
        return laps, is_trigger

    def verify(self, laps: int, t_s: float, timed: bool = True) -> None:
        offset = laps - self.logger_lap
        self.offsets = [offset, *(old for old in self.offsets if old != offset)]
        del self.offsets[settings.OFFSETS_KEPT : -1]
        self.verified, self.laps, self.verified_s, self.timed = laps, laps, t_s, timed
        self.false_triggers, self.silent = max(self.false_triggers - 1, 0), False

    def reckon(self, odometer: Odometer, hold_call: bool) -> int:
        """The count by the odometer. It waits for the trigger, unless none can be expected."""
        least, margin = odometer.at_least(self.ignored), settings.MISSED_LAP_MARGIN
        self.silent |= least >= self.verified + settings.SILENT_LAPS
        if 0 <= odometer.origin <= self.laps <= least < self.laps + 1 - margin:
            return self.laps  # Well inside the lap.
        most, witnesses = int(least + margin * (1 + self.ignored)), len(odometer.trusted)
        if self.ignored and not hold_call:
            error = 0.005 if witnesses > 1 else settings.RECKONING_ERROR * (least - odometer.origin)
            margin = -min(error, margin / 2)
        elif witnesses:
            margin /= 3
        return max(min(max(int(least - margin), self.laps), most), odometer.origin)


def _is_dense(gaps_s: tuple[float, ...]) -> bool:
    return min(gaps_s) > 0 and sorted(gaps_s)[1] <= DENSE_S
