"""The timekeepers' count of our laps: a third witness, beside the logger and dead reckoning.

A transponder can miss a lap, and the race file can name another car. So the official count decides
only where the logger's is in doubt, and only while its crossings fall where ours do.
"""

from dataclasses import dataclass

from strategist.live.estimation import settings
from strategist.live.estimation.context import Interval
from strategist.live.estimation.lap_counter import LapCounter
from strategist.live.ingest.timing_report import OfficialLap


@dataclass
class OfficialCount:
    matches: int = 0  # Its crossings that fell on the logger's, less those that did not; bounded.
    difference: int = 0  # The official count less ours.
    is_steady: bool = False  # Two crossings in a row have shown that difference.
    is_known: bool = False  # The last crossing showed one.
    sure_offset: int | None = None  # The counter's offset when the count was last beyond doubt.

    @property
    def is_other_car(self) -> bool:
        return self.matches <= -settings.OFFICIAL_MATCHES

    def match(
        self, lap: OfficialLap, counter: LapCounter, place: float, now: Interval
    ) -> int | None:
        """Our number for that crossing, if we made it. The odometer had us at `place` then."""
        if counter.ignored:
            near = abs(place - round(place)) < settings.MISSED_LAP_MARGIN and self.matches == 0
            return round(place) if near or self.matches > 0 else None
        within_s = settings.OFFICIAL_ERROR_LAPS * now.green.time + now.dt * counter.dense / 2
        laps = next((n for n, t_s in counter.crossings if abs(t_s - lap.t_s) < within_s), None)
        most = settings.OFFICIAL_MATCHES
        self.matches = min(max(self.matches + (-1 if laps is None else 1), -most), most)
        return laps

    def vote(self, lap: OfficialLap, laps: int | None, counter: LapCounter, now: Interval) -> int:
        """The laps to add to our count, which was `laps` at that crossing."""
        difference = self.difference if laps is None else lap.laps - laps
        self.is_steady = laps is not None and self.is_known and difference == self.difference
        self.difference, self.is_known = difference, laps is not None
        if laps is not None and not difference:
            self.settle(counter)
        in_doubt = counter.ignored or counter.offsets[0] != self.sure_offset
        if laps is None or not (self.is_steady and in_doubt):
            return 0
        usual = settings.RACING_SHARE * max(lap.official_s, lap.t_s) / now.green.time
        by_time = abs(lap.laps - usual) < abs(laps - usual)
        return difference if abs(difference) <= settings.OFFICIAL_SLIP_LAPS or by_time else 0

    def settle(self, counter: LapCounter) -> None:
        """The count is right as it stands."""
        self.sure_offset, self.difference = counter.offsets[0], 0
