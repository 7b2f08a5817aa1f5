"""Dead reckoning: how far the car has gone between two samples, and when it crossed the line."""

from math import inf
from typing import NamedTuple

from strategist.live.estimation.context import EstimatorContext, Travel
from strategist.live.estimation.lap_counter import MAX_LAP_FRACTION, LapCounter
from strategist.live.estimation.process_model import LapCost
from strategist.live.estimation.residuals import LapInProgress
from strategist.live.estimation.stop_detection import RECALIBRATION_PCT, StopInProgress
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.units import KPH

# How long the logger's counter may lag the lap distance at the line.
_GRACE_S = 3.0


class SampleInterval(NamedTuple):
    """The car's motion from one sample to the next."""

    from_s: float
    from_fraction: float
    crossings: int
    crossed_s: float
    crossing_std_s: float
    fraction: float
    lap: LapCost
    """A whole lap, at this interval's mix of green and caution."""

    @property
    def laps(self) -> float:
        return max(self.crossings + self.fraction - self.from_fraction, 0.0)

    def halted(self, seconds: float) -> bool:
        """Whether the car has barely moved. A position clamped at the line cannot show that."""
        return self.fraction < MAX_LAP_FRACTION and self.laps * self.lap.time < 0.1 * seconds

    def spent(self, seconds: float) -> LapCost:
        lap, laps = self.lap, self.laps
        return LapCost(seconds, laps * lap.energy, laps * lap.motor_heat, laps * lap.battery_heat)


class DeadReckoner:
    """Estimates one interval: from lap distance if it is sent, else speed, else expected pace."""

    def __init__(
        self, counter: LapCounter, ctx: EstimatorContext, last: Sample, green: LapCost
    ) -> None:
        self._counter, self._ctx, self._last, self._green = counter, ctx, last, green

    def interval(
        self, sample: Sample, lap: LapInProgress, stop: StopInProgress | None
    ) -> SampleInterval:
        counter, from_s, t_s = self._counter, self._last.t_s, sample.t_s
        start = counter.fraction
        travel = self._ctx.travel(start, from_s, t_s, self._green.time)
        mix = _mix(self._green, travel)
        reckoned = start if stop else start + self._laps_driven(sample, travel)
        if sample.origin == "restart" and travel.laps > 1.5:
            reckoned = min(reckoned, start + self._max_laps_by_energy(sample, mix))
        measured = None if stop else self._measured_fraction(sample)

        crossings = 0
        if sample.lap != counter.logger_lap:
            possible = self._max_crossings(sample, lap, stop)
            crossings = counter.count(sample.lap, possible, self._laps_at_reset(sample, reckoned))
        if not crossings and measured is not None and measured < start - 0.5:
            crossings = self._crossings_at_wrap(sample, lap, measured)
            measured = measured if crossings else None
        if crossings:
            due_s = from_s + self._time_to_line(start, mix, travel) + (crossings - 1) * mix.time
            crossed_s, std_s, fraction = self._crossing(sample, due_s, measured, mix)
            return SampleInterval(from_s, start, crossings, crossed_s, std_s, fraction, mix)
        if measured is not None and (abs(measured - reckoned) < 0.3 or self._is_lost(sample, lap)):
            reckoned = measured
        return SampleInterval(from_s, start, 0, t_s, 0.0, min(reckoned, MAX_LAP_FRACTION), mix)

    def _laps_driven(self, sample: Sample, travel: Travel) -> float:
        seconds, speed, before = sample.t_s - self._last.t_s, sample.speed_kph, self._last.speed_kph
        if speed is None or before is None or seconds > 2.5:
            return travel.laps
        return seconds * (speed + before) / 2 * KPH / self._ctx.model.length

    def _max_laps_by_energy(self, sample: Sample, lap: LapCost) -> float:
        """The most laps that the fall in SoE allows. A logger is often off because the car is."""
        before_pct, now_pct = self._last.soe_pct, sample.soe_pct
        if before_pct is None or now_pct is None or not 1 < min(before_pct, now_pct) <= 100:
            return inf
        if now_pct > before_pct + RECALIBRATION_PCT:
            return 1.0
        return 1.15 * max(before_pct - now_pct, 0.0) * self._ctx.model.joules_per_pct / lap.energy

    def _measured_fraction(self, sample: Sample) -> float | None:
        """The position from lap distance. An unchanged one counts only in a sparse feed."""
        close = sample.t_s - self._last.t_s <= DENSE_S
        if close and sample.lap_distance_m == self._last.lap_distance_m:
            return None
        return self._counter.measured_fraction(sample, self._ctx.model.length)

    def _is_lost(self, sample: Sample, lap: LapInProgress) -> bool:
        """Whether dead reckoning is too uncertain to overrule a measured position."""
        long_gap = sample.t_s - self._last.t_s > DENSE_S
        return not self._counter.trigger_pending and (not lap.timed or long_gap)

    def _max_crossings(
        self, sample: Sample, lap: LapInProgress, stop: StopInProgress | None
    ) -> int:
        """The most laps that the car can have finished since the last one counted."""
        stood_s = lap.stood_s + (max(stop.until_s - stop.start_s, 0.0) if stop else 0.0)
        driven_s = sample.t_s - lap.start_s + lap.crossing_std_s - stood_s
        shortest_s = self._counter.shortest_s(self._ctx.model.fastest_s)
        return int(max(driven_s, 0.0) / shortest_s) + (not lap.timed)

    def _laps_at_reset(self, sample: Sample, reckoned: float) -> int:
        """The laps finished in this interval, if the logger's counter was reset in it."""
        if sample.t_s - self._last.t_s <= 2.5:
            return 0
        if not self._counter.dense:
            return int(reckoned + 0.3)
        # A restart's length is underestimated, so add a margin; a late trigger is then rejected.
        return int(reckoned + 0.1 if sample.origin == "restart" else reckoned)

    def _crossings_at_wrap(self, sample: Sample, lap: LapInProgress, measured: float) -> int:
        counter = self._counter
        if counter.wrapped_s is None:
            counter.wrapped_s = sample.t_s - self._time_since_line(sample, measured, self._green)
        overdue = sample.t_s - counter.wrapped_s >= _GRACE_S
        return int(overdue and self._max_crossings(sample, lap, None) > 0)

    def _time_to_line(self, fraction: float, mix: LapCost, travel: Travel) -> float:
        share = fraction if travel.slow else self._ctx.model.time_share(fraction)
        return (1 - share) * mix.time

    def _time_since_line(self, sample: Sample, fraction: float, lap: LapCost) -> float:
        metres = fraction * self._ctx.model.length
        if sample.speed_kph and metres < 200:
            return metres / (sample.speed_kph * KPH)
        return self._ctx.model.time_share(fraction) * lap.time

    def _crossing(
        self, sample: Sample, due_s: float, measured: float | None, mix: LapCost
    ) -> tuple[float, float, float]:
        """When the car crossed the line, the error in that, and how far it has gone since."""
        counter, from_s, t_s = self._counter, self._last.t_s, sample.t_s
        if measured is not None:
            # The logger's counter can be a sample ahead of its lap distance.
            fraction = 0.0 if measured > 0.9 and t_s - due_s < mix.time / 2 else measured
            since_s = self._time_since_line(sample, fraction, mix)
            return counter.wrapped_s or max(t_s - since_s, from_s), 0.05 * since_s, fraction
        crossed_s = counter.crossing_time(from_s, t_s, due_s, mix.time)
        at_line = crossed_s == t_s and due_s < t_s + 0.5 * mix.time and not counter.dense
        crossing_std_s = 0.0 if at_line else 0.3 * (t_s - from_s)
        gone = self._ctx.travel(0.0, crossed_s, t_s, self._green.time).laps
        return crossed_s, crossing_std_s, min(gone, MAX_LAP_FRACTION)


def _mix(green: LapCost, travel: Travel) -> LapCost:
    slow, share = travel.slow, travel.slow_share
    if slow is None:
        return green
    return LapCost(*(a + share * (b - a) for a, b in zip(green, slow, strict=True)))
