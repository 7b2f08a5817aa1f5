"""How far the car has gone between two samples."""

from math import inf
from typing import NamedTuple

from strategist.live.estimation.context import EstimatorContext, Travel
from strategist.live.estimation.lap_counter import MAX_LAP_FRACTION, LapCounter
from strategist.live.estimation.process_model import LapCost
from strategist.live.estimation.residuals import LapInProgress
from strategist.live.estimation.stop_detection import RECALIBRATION_PCT, StopInProgress
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.units import KPH

# The counter is given this long to follow the lap distance over the line.
_GRACE_S = 3.0


class SampleInterval(NamedTuple):
    """From one sample to the next."""

    from_s: float
    from_fraction: float
    crossings: int
    crossed_s: float
    blur_s: float
    """The error in `crossed_s`."""
    fraction: float
    lap: LapCost
    """A whole lap, at this leg's mix of green and caution."""

    @property
    def laps(self) -> float:
        return max(self.crossings + self.fraction - self.from_fraction, 0.0)

    def halted(self, seconds: float) -> bool:
        """The car has all but stood still. One that is placed at the line may be far past it."""
        return self.fraction < MAX_LAP_FRACTION and self.laps * self.lap.time < 0.1 * seconds

    def spent(self, seconds: float) -> LapCost:
        lap, laps = self.lap, self.laps
        return LapCost(seconds, laps * lap.energy, laps * lap.motor_heat, laps * lap.battery_heat)


class DeadReckoner:
    """Works out one leg, from the best of lap distance, speed and dead reckoning."""

    def __init__(
        self, odometer: LapCounter, world: EstimatorContext, last: Sample, green: LapCost
    ) -> None:
        self._odometer, self._world, self._last, self._green = odometer, world, last, green

    def leg(
        self, sample: Sample, lap: LapInProgress, stop: StopInProgress | None
    ) -> SampleInterval:
        odometer, from_s, t_s = self._odometer, self._last.t_s, sample.t_s
        start = odometer.fraction
        travel = self._world.travel(start, from_s, t_s, self._green.time)
        mix = _mix(self._green, travel)
        reckoned = start if stop else start + self._gone(sample, travel)
        if sample.origin == "restart" and travel.laps > 1.5:
            reckoned = min(reckoned, start + self._laps_paid_for(sample, mix))
        measured = None if stop else self._measured(sample)

        crossings = 0
        if sample.lap != odometer.counter:
            crossings = odometer.count(
                sample.lap, self._possible(sample, lap, stop), self._unseen(sample, reckoned)
            )
        if not crossings and measured is not None and measured < start - 0.5:
            crossings = self._wrapped(sample, lap, measured)
            measured = measured if crossings else None
        if crossings:
            due_s = from_s + self._seconds(start, mix, travel) + (crossings - 1) * mix.time
            crossed_s, blur_s, fraction = self._crossing(sample, due_s, measured, mix)
            return SampleInterval(from_s, start, crossings, crossed_s, blur_s, fraction, mix)
        if measured is not None and (abs(measured - reckoned) < 0.3 or self._lost(sample, lap)):
            reckoned = measured
        return SampleInterval(from_s, start, 0, t_s, 0.0, min(reckoned, MAX_LAP_FRACTION), mix)

    def _gone(self, sample: Sample, travel: Travel) -> float:
        seconds, speed, before = sample.t_s - self._last.t_s, sample.speed_kph, self._last.speed_kph
        if speed is None or before is None or seconds > 2.5:
            return travel.laps
        return seconds * (speed + before) / 2 * KPH / self._world.nominal.length

    def _laps_paid_for(self, sample: Sample, lap: LapCost) -> float:
        """The most laps that the fall in SoE allows. A logger is often off because the car is."""
        before_pct, now_pct = self._last.soe_pct, sample.soe_pct
        if before_pct is None or now_pct is None or not 1 < min(before_pct, now_pct) <= 100:
            return inf
        if now_pct > before_pct + RECALIBRATION_PCT:
            return 1.0
        return (
            1.15 * max(before_pct - now_pct, 0.0) * self._world.nominal.joules_per_pct / lap.energy
        )

    def _measured(self, sample: Sample) -> float | None:
        """A lap distance that stands still says nothing, unless it is sent at the line."""
        close = sample.t_s - self._last.t_s <= DENSE_S
        if close and sample.lap_distance_m == self._last.lap_distance_m:
            return None
        return self._odometer.measured_fraction(sample, self._world.nominal.length)

    def _lost(self, sample: Sample, lap: LapInProgress) -> bool:
        """The dead reckoning has nothing firm to go on."""
        return not self._odometer.awaited and (
            not lap.timed or sample.t_s - self._last.t_s > DENSE_S
        )

    def _possible(self, sample: Sample, lap: LapInProgress, stop: StopInProgress | None) -> int:
        """The most laps that the car can have finished since the last one counted."""
        stood_s = lap.stood_s + (max(stop.until_s - stop.start_s, 0.0) if stop else 0.0)
        driven_s = sample.t_s - lap.start_s + lap.blur_s - stood_s
        shortest_s = self._odometer.shortest_s(self._world.nominal.fastest_s)
        return int(max(driven_s, 0.0) / shortest_s) + (not lap.timed)

    def _unseen(self, sample: Sample, reckoned: float) -> int:
        """The laps finished in this leg, when the counter has been reset in it."""
        if sample.t_s - self._last.t_s <= 2.5:
            return 0
        if not self._odometer.dense:
            return int(reckoned + 0.3)
        # A restart took longer than is known, and a trigger that still comes is left out.
        return int(reckoned + 0.1 if sample.origin == "restart" else reckoned)

    def _wrapped(self, sample: Sample, lap: LapInProgress, measured: float) -> int:
        odometer = self._odometer
        if odometer.wrapped_s is None:
            odometer.wrapped_s = sample.t_s - self._since_line(sample, measured, self._green)
        if sample.t_s - odometer.wrapped_s < _GRACE_S or not self._possible(sample, lap, None):
            return 0
        return 1

    def _seconds(self, fraction: float, mix: LapCost, travel: Travel) -> float:
        """From `fraction` to the line."""
        share = fraction if travel.slow else self._world.nominal.time_share(fraction)
        return (1 - share) * mix.time

    def _since_line(self, sample: Sample, fraction: float, lap: LapCost) -> float:
        metres = fraction * self._world.nominal.length
        if sample.speed_kph and metres < 200:
            return metres / (sample.speed_kph * KPH)
        return self._world.nominal.time_share(fraction) * lap.time

    def _crossing(
        self, sample: Sample, due_s: float, measured: float | None, mix: LapCost
    ) -> tuple[float, float, float]:
        """When the car crossed the line, the error in that, and how far it has gone since."""
        odometer, from_s, t_s = self._odometer, self._last.t_s, sample.t_s
        if measured is not None:
            # The counter can be a sample ahead of the distance.
            fraction = 0.0 if measured > 0.9 and t_s - due_s < mix.time / 2 else measured
            since_s = self._since_line(sample, fraction, mix)
            return odometer.wrapped_s or max(t_s - since_s, from_s), 0.05 * since_s, fraction
        crossed_s = odometer.crossing_time(from_s, t_s, due_s, mix.time)
        at_line = crossed_s == t_s and due_s < t_s + 0.5 * mix.time and not odometer.dense
        blur_s = 0.0 if at_line else 0.3 * (t_s - from_s)
        gone = self._world.travel(0.0, crossed_s, t_s, self._green.time).laps
        return crossed_s, blur_s, min(gone, MAX_LAP_FRACTION)


def _mix(green: LapCost, travel: Travel) -> LapCost:
    slow, share = travel.slow, travel.slow_share
    if slow is None:
        return green
    return LapCost(
        green.time + share * (slow.time - green.time),
        green.energy + share * (slow.energy - green.energy),
        green.motor_heat + share * (slow.motor_heat - green.motor_heat),
        green.battery_heat + share * (slow.battery_heat - green.battery_heat),
    )
