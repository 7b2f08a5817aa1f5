"""Where the queue behind a safety car is, and whether the car has caught up with it.

The gap starts at its mean. It is known once the car is seen to follow the queue, or the safety car
is reported at the pits. Following is told from catching up by a two-sided cumulative sum (CUSUM)
against a pace halfway between them. Places are in laps from the box.
"""

from dataclasses import dataclass, replace
from typing import Literal

from strategist.live.estimation import settings
from strategist.live.estimation.process_model import LapCost, ProcessModel
from strategist.model.conditions import Conditions
from strategist.model.queue import Queue
from strategist.model.scalar import clip

Source = Literal["assumed", "speed", "reported"]


@dataclass
class QueueFilter:
    queue: Queue
    flag_since_s: float
    t_s: float  # With `place`, the last time that the car's place was measured.
    place: float
    source: Source = "assumed"
    following_since: tuple[float, float] | None = None  # A time and a place.
    evidence: float = 0.0  # From 0, for catching up, to 1, for following.
    closed_s: float = 0.0  # Of an assumed gap.
    reported_s: float | None = None

    @classmethod
    def under(
        cls,
        old: "QueueFilter | None",
        now: Conditions,
        model: ProcessModel,
        t_s: float,
        place: float,
    ) -> "QueueFilter | None":
        """The filter for this flag, with any new report taken in. None where there is no queue."""
        if (usual := model.queues.get(now.flag)) is None:
            return None
        if old is None or old.flag_since_s != now.flag_since_s:
            old = cls(usual.with_gap(usual.mean_gap_s, t_s, place), now.flag_since_s, t_s, place)
        if now.safety_car_s is None or now.safety_car_s == old.reported_s:
            return old
        lap_s = now.safety_car_lap_s or old._lap_between(now.safety_car_s)
        queue = replace(old.queue, passes_s=now.safety_car_s, lap_s=lap_s)
        return replace(old, queue=queue, source="reported", reported_s=now.safety_car_s)

    def gap_s(self, t_s: float, place: float) -> float:
        return max(float(self.queue.gap_s(t_s, place)), 0.0)

    def to_close_s(self, t_s: float, place: float) -> float:
        """The gap that the car is taken to be closing."""
        return 0.0 if self.following_since else self.gap_s(t_s, place)

    def restart_from(self, t_s: float, place: float) -> None:
        """For a car that stands, which follows nobody. A stop leaves an assumed gap at any size."""
        self.t_s, self.place, self.evidence = t_s, place, 0.0
        self.following_since, self.closed_s = None, 0.0

    def by_distance(self, t_s: float, place: float, catching_up: LapCost) -> float:
        """The evidence for following in the distance since the place was last measured."""
        halfway_s = (catching_up.time + self.queue.lap_s) / 2
        return (t_s - self.t_s - (place - self.place) * halfway_s) / settings.FOLLOWING_S

    def update(self, t_s: float, place: float, evidence: float, measured: bool) -> None:
        """`measured` says that the place does not rest on the pace that this filter gave."""
        queue, closed_s = self.queue, (place - self.place) * self.queue.lap_s - (t_s - self.t_s)
        self.t_s, self.place = t_s, place
        self.evidence = clip(self.evidence + evidence, 0.0, 1.0)
        if self.evidence in (0, 1):
            self.following_since = (self.following_since or (t_s, place)) if self.evidence else None
        since_report = t_s - (self.reported_s or 0.0)
        if self.source == "reported" and since_report < settings.REPORT_LAPS * queue.lap_s:
            return
        if self.following_since:
            seconds, laps = t_s - self.following_since[0], place - self.following_since[1]
            if measured and laps > settings.TIMED_LAP_SHARE:
                queue = replace(queue, lap_s=_if_changed(queue.lap_s, seconds / laps))
                self.following_since = t_s, place
            self.queue, self.source = queue.with_gap(0.0, t_s, place), "speed"
        elif self.source == "assumed" or queue.gap_s(t_s, place) < -queue.length_s / 2:
            # The gap was uniform, and is now known to have been more than the car has closed.
            self.closed_s, self.source = max(self.closed_s + closed_s, 0.0), "assumed"
            gap_s = max(queue.mean_gap_s - self.closed_s / 2, settings.LEAST_ASSUMED_GAP_S)
            self.queue = queue.with_gap(gap_s, t_s, place)

    def _lap_between(self, reported_s: float) -> float:
        """The lap time that two reports show, unless they are of one pass or far apart."""
        lap_s = self.queue.lap_s
        seconds = reported_s - (reported_s if self.reported_s is None else self.reported_s)
        laps = round(seconds / lap_s)
        return _if_changed(lap_s, seconds / laps) if 0 < laps < settings.REPORT_LAPS else lap_s


def _if_changed(lap_s: float, measured_s: float) -> float:
    least, most = settings.QUEUE_LAP_ERROR
    return round(measured_s) if least < abs(measured_s / lap_s - 1) < most else lap_s
