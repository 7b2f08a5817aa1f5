"""A stop that fell between two samples, worked out from the time and the energy it left."""

from math import ceil
from typing import NamedTuple

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.dead_reckoning import SampleInterval
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.stop_detection import (
    RECALIBRATION_PCT,
    StopInProgress,
    says_charging,
)
from strategist.live.ingest.sample import Sample
from strategist.model.race import Rules

# The least share of its target energy that a lap is taken to have used.
_THRIFTIEST = 0.25


class InferredStop(NamedTuple):
    laps_before: int
    """How many of the leg's crossings came before the stop."""
    start_s: float
    left_s: float
    charge_s: float
    soe_in_pct: float
    soe_out_pct: float
    rate: float | None
    """The charging power over the model's, if the stop's length tells it."""
    more: int
    """Further stops that so long a leg must have had."""


class TelemetryGap(NamedTuple):
    """A long leg in which the car crossed the line."""

    leg: SampleInterval
    sample: Sample
    laps: int
    """Laps completed before it."""
    soe_pct: float
    """SoE before it."""
    stop: StopInProgress | None
    """The stop that was under way before it."""
    penalty_s: float
    charging: float
    """The charging rate learned so far."""

    def find_stop(self, soe: SensorFilter, world: EstimatorContext) -> InferredStop | None:
        leg, nominal, t_s = self.leg, world.nominal, self.sample.t_s
        lap_pct = leg.lap.energy / nominal.joules_per_pct
        lost_s = t_s - leg.from_s - leg.laps * leg.lap.time
        gained_pct = soe.value - self.soe_pct + leg.laps * lap_pct
        brief = world.briefs.before(t_s)
        called = 0 if self.stop else (brief.pit_lap or -1) - self.laps
        if not self._happened(soe, lap_pct, lost_s, 0 <= called <= leg.crossings):
            return None

        before = self._laps_before(soe, lap_pct, called, nominal.race.pit.box_m)
        to_box, after = max(before - leg.from_fraction, 0.0), leg.crossings - before
        start_s = min(leg.from_s + to_box * leg.lap.time, t_s)
        soe_in = max(self.soe_pct - to_box * lap_pct, 0.0)
        idle_s = nominal.race.rules.handling + self.penalty_s
        if self.stop and soe.fault:
            # The charge so far was only assumed; the lap's time now shows how long it lasted.
            start_s, soe_in = self.stop.start_s, self.stop.soe_in_pct
        elif self.stop and self.stop.charging:
            idle_s = 0.0
        driven = after + leg.fraction if after else 0.0
        latest_s, limit_kw = max(t_s - driven * leg.lap.time, start_s), world.charger_kw(t_s)
        soe_out = min(soe.value + driven * lap_pct, 100.0)
        if soe.fault:
            per_s = nominal.charging((soe_in + 100) / 2, limit_kw, self.charging)[0]
            soe_out = min(soe_in + per_s * (latest_s - start_s - idle_s), brief.soe_leave_pct)
        soe_out = max(soe_out, soe_in)

        full_power_s = nominal.charge_time(soe_in, soe_out, limit_kw)
        charge_s = min(full_power_s / self.charging, t_s - start_s)
        left_s = latest_s if after or not leg.fraction else min(start_s + idle_s + charge_s, t_s)
        stood_s = left_s - start_s
        timed = leg.crossings == 1 and left_s == latest_s and not soe.fault
        rate = _rate(full_power_s, stood_s, idle_s, nominal.race.rules) if timed else None
        more = max(ceil(gained_pct / 100) - 1, 0) if leg.crossings > 3 else 0
        return InferredStop(
            before, start_s, left_s, min(charge_s, stood_s), soe_in, soe_out, rate, more
        )

    def _happened(self, soe: SensorFilter, lap_pct: float, lost_s: float, called: bool) -> bool:
        if self.stop and not self.stop.presumed:
            return True
        if soe.fault:
            return called and lost_s > 0.3 * self.leg.lap.time
        risen_pct, expected_pct = soe.value - self.soe_pct, self.leg.laps * lap_pct
        if risen_pct + _THRIFTIEST * expected_pct > RECALIBRATION_PCT + soe.step:
            return True
        return called and lost_s > 15 and risen_pct + 0.8 * expected_pct > 1 + soe.step

    def _laps_before(self, soe: SensorFilter, lap_pct: float, called: int, box_m: float) -> int:
        leg = self.leg
        if self.stop:
            return 0
        earliest = 0 if box_m >= 0 and leg.from_fraction < 0.1 else 1
        if says_charging(self.sample):
            return leg.crossings
        # Each lap since the stop has taken its share from a battery that was at most full.
        since = leg.crossings if soe.fault else int((100 - soe.value) / lap_pct + 0.5)
        earliest = max(earliest, leg.crossings - since)
        return called if earliest <= called <= leg.crossings else earliest


def _rate(full_power_s: float, stood_s: float, idle_s: float, rules: Rules) -> float | None:
    """The stop's ends are only reckoned, so a charger is never credited with more than its own."""
    if full_power_s < 60 or stood_s <= max(rules.min_stop + 20, idle_s):
        return None
    return min(full_power_s / (stood_s - idle_s), 1.0)
