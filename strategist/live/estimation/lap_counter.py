"""The lap count and the position in the lap, validated against the logger's unreliable counter.

Only changes of the logger's counter are used, each checked against the time driven since the
last crossing, so a false lap trigger or a reboot changes `logger_lap` but not `laps`.
"""

from dataclasses import dataclass, field
from statistics import median

from strategist.live.ingest.sample import DENSE_S, Sample

MAX_LAP_FRACTION = 0.999
"""The furthest that the car is placed in a lap whose end has not been seen."""


@dataclass
class LapCounter:
    laps: int = 0
    logger_lap: int = 0
    fraction: float = 0.0
    crossings_s: tuple[float, ...] = ()
    gaps_s: tuple[float, ...] = ()
    """The last three times between samples."""
    period_s: float = 0.0
    dense: bool = False
    trigger_pending: bool = False
    """The last lap was counted ahead of the logger, whose trigger may still come."""
    wrapped_s: float | None = None
    """When the lap distance went back to zero, if the logger's counter has not followed it."""
    recent: list[tuple[float, float]] = field(default_factory=list)
    """Time and SoE used in the last three green laps."""

    def note_gap(self, gap_s: float) -> None:
        self.gaps_s = (*self.gaps_s[-2:], gap_s)
        if len(self.gaps_s) == 3:
            self.period_s = sorted(self.gaps_s)[1]
            self.dense = self.period_s <= DENSE_S

    def shortest_s(self, fastest_s: float) -> float:
        """The least time that can be a lap; until laps are seen, the model is a rough guide."""
        if len(self.recent) < 2 or not self.dense:
            return 0.55 * fastest_s
        return 0.8 * min(fastest_s, *(time for time, _ in self.recent))

    def count(self, logger_lap: int, possible: int, reckoned: int) -> int:
        """The laps that a new `logger_lap` adds, up to `possible`; `reckoned` is the fallback."""
        claimed, self.logger_lap = logger_lap - self.logger_lap, logger_lap
        if claimed < 0 or claimed > possible + 2:
            return logger_lap - self.laps if 0 <= logger_lap - self.laps <= possible else reckoned
        if self.trigger_pending:
            claimed -= 1
        return min(claimed, possible)

    def laps_in(self, driven_s: float, used_pct: float, expected_pct: float) -> float:
        """The lesser of the laps implied by time and by energy; 0 until a lap has been seen."""
        if not self.recent:
            return 0.0
        lap_s, lap_pct = (median(column) for column in zip(*self.recent, strict=True))
        # Laps under a caution that nobody reported are no measure of a racing lap.
        lap_pct = max(lap_pct, 0.85 * expected_pct)
        return min(driven_s / lap_s, used_pct / lap_pct + 0.1) if lap_pct > 0 else 0.0

    def crossing_time(self, last_s: float, now_s: float, due_s: float, lap_s: float) -> float:
        """When, between two samples, the car crossed the line; `due_s` is the dead reckoning."""
        gap_s, period_s = now_s - last_s, self.period_s
        if gap_s < 0.9 * period_s and self.dense:
            return now_s  # An early sample was triggered by the crossing itself.
        if gap_s <= 2.5:
            return now_s - gap_s / 2 if self.dense else now_s
        periodic = abs(gap_s - period_s) < 0.1 * period_s
        if self.dense or (periodic and gap_s < 0.75 * lap_s):
            return min(max(due_s, last_s), now_s)
        return now_s

    def measured_fraction(self, sample: Sample, length: float) -> float | None:
        distance = sample.lap_distance_m
        return None if distance is None or distance > 2.5 * length else distance / length % 1

    def cross(self, t_s: float) -> None:
        self.crossings_s = (*self.crossings_s[-2:], t_s)
        self.wrapped_s, self.trigger_pending = None, False

    def retime(self, t_s: float, lap_start_s: float) -> None:
        """Replaces the crossing of a lap that was counted early, at `lap_start_s`, with `t_s`."""
        self.crossings_s = tuple(at_s for at_s in self.crossings_s if at_s < lap_start_s)
        self.cross(t_s)
