"""Infers a stop that fell between two samples from the time lost and the energy gained."""

from math import ceil
from typing import NamedTuple

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.dead_reckoning import SampleInterval
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.stop_detection import RECALIBRATION_PCT, StopInProgress
from strategist.live.ingest.sample import Sample
from strategist.model.race import Rules

# The least share of its target energy that a lap is taken to have used.
_MIN_ENERGY_SHARE = 0.25


class InferredStop(NamedTuple):
    laps_before: int
    """How many of the interval's crossings came before the stop."""
    start_s: float
    left_s: float
    charge_s: float
    soe_in_pct: float
    soe_out_pct: float
    rate: float | None
    """The charging power over the model's, if the stop's length tells it."""
    extra_stops: int
    """Further stops that the energy gained implies."""


class TelemetryGap(NamedTuple):
    """A long interval in which the car crossed the line, and the tracker's state before it."""

    interval: SampleInterval
    sample: Sample
    laps: int
    soe_pct: float
    stop: StopInProgress | None
    penalty_s: float
    charging: float
    """The correction factor for charging power."""

    def find_stop(self, soe: SensorFilter, ctx: EstimatorContext) -> InferredStop | None:
        interval, model, t_s = self.interval, ctx.model, self.sample.t_s
        lap_pct = interval.lap.energy / model.joules_per_pct
        lost_s = t_s - interval.from_s - interval.laps * interval.lap.time
        gained_pct = soe.value - self.soe_pct + interval.laps * lap_pct
        setpoint = ctx.setpoints.before(t_s)
        called = 0 if self.stop else (setpoint.pit_lap or -1) - self.laps
        if not self._happened(soe, lap_pct, lost_s, 0 <= called <= interval.crossings):
            return None

        before = self._laps_before(soe, lap_pct, called, model.race.pit.box_m)
        to_box, after = max(before - interval.from_fraction, 0.0), interval.crossings - before
        start_s = min(interval.from_s + to_box * interval.lap.time, t_s)
        soe_in = max(self.soe_pct - to_box * lap_pct, 0.0)
        idle_s = model.race.rules.handling + self.penalty_s
        if self.stop and soe.fault:
            # The charge so far was only assumed; the lap's time now shows how long it lasted.
            start_s, soe_in = self.stop.start_s, self.stop.soe_in_pct
        elif self.stop and self.stop.charging:
            idle_s = 0.0
        laps_since = after + interval.fraction if after else 0.0
        latest_s, limit_kw = max(t_s - laps_since * interval.lap.time, start_s), ctx.charger_kw(t_s)
        soe_out = min(soe.value + laps_since * lap_pct, 100.0)
        if soe.fault:
            per_s = model.charging((soe_in + 100) / 2, limit_kw, self.charging)[0]
            soe_out = min(soe_in + per_s * (latest_s - start_s - idle_s), setpoint.soe_leave_pct)
        soe_out = max(soe_out, soe_in)

        full_power_s = model.charge_time(soe_in, soe_out, limit_kw)
        charge_s = min(full_power_s / self.charging, t_s - start_s)
        left_s = latest_s
        if interval.fraction and not after:
            left_s = min(start_s + idle_s + charge_s, t_s)
        stood_s = left_s - start_s
        timed = interval.crossings == 1 and left_s == latest_s and not soe.fault
        rate = _rate(full_power_s, stood_s, idle_s, model.race.rules) if timed else None
        extra_stops = max(ceil(gained_pct / 100) - 1, 0) if interval.crossings > 3 else 0
        charge_s = min(charge_s, stood_s)
        return InferredStop(before, start_s, left_s, charge_s, soe_in, soe_out, rate, extra_stops)

    def _happened(self, soe: SensorFilter, lap_pct: float, lost_s: float, called: bool) -> bool:
        if self.stop and not self.stop.presumed:
            return True
        if soe.fault:
            return called and lost_s > 0.3 * self.interval.lap.time
        risen_pct, expected_pct = soe.value - self.soe_pct, self.interval.laps * lap_pct
        if risen_pct + _MIN_ENERGY_SHARE * expected_pct > RECALIBRATION_PCT + soe.resolution:
            return True
        return called and lost_s > 15 and risen_pct + 0.8 * expected_pct > 1 + soe.resolution

    def _laps_before(self, soe: SensorFilter, lap_pct: float, called: int, box_m: float) -> int:
        interval = self.interval
        if self.stop:
            return 0
        earliest = 0 if box_m >= 0 and interval.from_fraction < 0.1 else 1
        if self.sample.says_charging:
            return interval.crossings
        # Each lap since the stop has taken its share from a battery that was at most full.
        since = interval.crossings if soe.fault else int((100 - soe.value) / lap_pct + 0.5)
        earliest = max(earliest, interval.crossings - since)
        return called if earliest <= called <= interval.crossings else earliest


def _rate(full_power_s: float, stood_s: float, idle_s: float, rules: Rules) -> float | None:
    """The charging factor from the stop's length, capped at 1 as that length is only estimated."""
    if full_power_s < 60 or stood_s <= max(rules.min_stop + 20, idle_s):
        return None
    return min(full_power_s / (stood_s - idle_s), 1.0)
