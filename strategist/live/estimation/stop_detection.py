"""Detects that the car is standing in the box, and measures its charge.

The optional fields show this directly. Without them a charge is a rise in SoE that regeneration,
the sensor's tolerance and one recalibration together cannot explain, and the car has left when SoE
falls or the motor warms again.
"""

from dataclasses import dataclass
from math import log, sqrt

from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.robust_factor import Observation
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.ingest.sample import DENSE_S, WALKING_KPH, Sample

RECALIBRATION_PCT = 4.0
"""The largest step in SoE that is attributed to the battery management system."""

_AT_REST_S = 2.0
_INFLOW_S = 10.0


@dataclass
class StopInProgress:
    lap: int
    start_s: float
    soe_in_pct: float
    peak_pct: float
    until_s: float
    """The car is known to have stood until then."""
    presumed: bool = False
    """The car was called in and has crossed the line; nothing shows yet that it has stopped."""
    reports_motion: bool = False
    """The car has sent `in_pit` or its speed, so its departure will be observed."""
    charging: bool = False
    charge_from_s: float | None = None
    charged_until_s: float = 0.0
    rose_s: float = 0.0
    rose_pct: float = 0.0
    """When SoE last rose by more than noise, and how far it has then risen."""
    coolest_c: float | None = None
    """The motor's lowest temperature since `rose_s`."""
    rate: float | None = None
    """The latest measured charging power over the model's full power."""
    rate_from: tuple[float, float] | None = None
    """The time and SoE from which the rate is being measured."""

    @property
    def charged_s(self) -> float:
        return 0.0 if self.charge_from_s is None else self.charged_until_s - self.charge_from_s

    def charge(self, from_s: float, to_s: float) -> None:
        if self.charge_from_s is None:
            self.charge_from_s = self.rose_s = max(from_s, self.start_s)
        self.charged_until_s = self.until_s = max(to_s, self.charge_from_s)
        self.presumed = False

    def shift(self, step_pct: float) -> None:
        """Allows for a step in SoE that was a recalibration, not a charge."""
        self.soe_in_pct += step_pct
        self.peak_pct += step_pct
        self.rate_from = None

    def update(self, sample: Sample, last_s: float, soe: SensorFilter) -> None:
        """Takes a sample from a car that has not left."""
        t_s = sample.t_s
        self.reports_motion |= bool(sample.in_pit) or sample.speed_kph is not None
        if self.presumed and t_s <= self.start_s:
            self.soe_in_pct = self.peak_pct = soe.value
            return
        risen = soe.value - self.soe_in_pct
        rose = risen > max(self.rose_pct + soe.tolerance / 2, soe.tolerance + 0.2)
        self.peak_pct = max(self.peak_pct, soe.value)
        if sample.says_charging:
            self.charge(t_s if t_s - last_s > DENSE_S and not rose else last_s, t_s)
            self.charging = True
        elif rose and soe.fault is None:
            self.charge(last_s, t_s)
            self.charging = sample.charging is None
        else:
            paused = sample.charging is False or t_s - self.charged_until_s > DENSE_S
            self.charging = self.charging and not paused
        if rose:
            self.rose_s, self.rose_pct, self.coolest_c = t_s, risen, None
        if sample.speed_kph is not None and sample.speed_kph < WALKING_KPH:
            self.until_s, self.presumed = t_s, False

    def measure_rate(
        self, sample: Sample, soe: SensorFilter, model: ProcessModel, limit_kw: float
    ) -> Observation | None:
        """Observes the charging factor each time that SoE has risen well clear of its noise."""
        # Raw readings are used, as the filtered value is biased towards the predicted rate.
        reading, rising = soe.reading, self.charged_until_s >= sample.t_s
        if sample.charging is False and not rising:
            self.rate_from = None
        if soe.fault or soe.rejections or reading is None or not rising:
            return None
        if self.rate_from is None:
            self.rate_from = sample.t_s, reading
        seconds, risen = sample.t_s - self.rate_from[0], reading - self.rate_from[1]
        error = sqrt(2 * (soe.measurement_var + soe.resolution / 12))
        if seconds < 10 or risen < max(1.0, 15 * error):
            return None
        rate = model.charge_time(self.rate_from[1], reading, limit_kw) / seconds
        sigma, self.rate_from = error / risen, (sample.t_s, reading)
        if self.rate and abs(log(rate / self.rate)) < 3 * sigma:
            self.rate += (rate - self.rate) / 3
        else:
            self.rate = rate
        return Observation(-1, log(rate), sigma)

    def seen_leaving(self, sample: Sample, last_s: float, model: ProcessModel) -> float | None:
        """When the car drove off, if its speed or `in_pit` shows that it has."""
        if sample.speed_kph is None:
            gone, left_s = sample.in_pit is False, sample.t_s - model.pit_lane_s / 2
        elif self.presumed:
            rolling_in = sample.speed_kph < model.race.pit.speed_limit_kph + 20
            gone, left_s = sample.in_pit is False or not rolling_in, last_s
        else:
            gone, left_s = sample.speed_kph > WALKING_KPH, last_s
        return max(left_s, self.until_s) if gone else None

    def seems_gone(self, soe: SensorFilter, motor: SensorFilter) -> bool:
        """SoE is falling, or the motor warming, after the charge."""
        if soe.fault is None and self.peak_pct - soe.value > soe.tolerance + 0.3:
            return True
        if motor.fault or self.charge_from_s is None:
            return False
        self.coolest_c = min(motor.value, self.coolest_c or motor.value)
        return motor.value - self.coolest_c > motor.tolerance + motor.spec.gate


@dataclass
class StopDetector:
    """Detects the start of a stop. The trough is the lowest SoE since the last `restart`."""

    trough_pct: float = 100.0
    trough_s: float = 0.0
    last_pct: float = 100.0
    steepest_pct: float = 0.0
    """The largest single rise since the trough."""
    in_pit_s: float | None = None
    at_rest_s: float | None = None
    inflow_s: float | None = None

    def restart(self, t_s: float, soe_pct: float) -> None:
        self.trough_pct = self.last_pct = soe_pct
        self.trough_s, self.steepest_pct = t_s, 0.0
        self.in_pit_s = self.at_rest_s = self.inflow_s = None

    def shift(self, step_pct: float) -> None:
        self.trough_pct += step_pct
        self.last_pct += step_pct

    def stopped_at(
        self, sample: Sample, soe: SensorFilter, model: ProcessModel, red: bool
    ) -> float | None:
        """When the car came to rest in the box, if it has. Under red, only a charge is a stop."""
        t_s, speed = sample.t_s, sample.speed_kph
        in_pit = bool(sample.in_pit) and not red
        at_rest = in_pit and speed is not None and speed < WALKING_KPH
        self.in_pit_s = _since(self.in_pit_s, in_pit, t_s)
        self.at_rest_s = _since(self.at_rest_s, at_rest, t_s)
        inflow = sample.power_kw is not None and sample.power_kw < -1 and not sample.says_driving
        self.inflow_s = _since(self.inflow_s, inflow, t_s)

        risen = self._risen(t_s, soe.value)
        if sample.says_charging and self.at_rest_s is not None and self.at_rest_s < t_s:
            return self.at_rest_s
        if sample.says_charging:
            return self.trough_s if risen > soe.tolerance else t_s
        if self.at_rest_s is not None and t_s - self.at_rest_s >= _AT_REST_S:
            return self.at_rest_s
        if self.inflow_s is not None and t_s - self.inflow_s >= _INFLOW_S:
            return self.inflow_s
        lingers = self.in_pit_s is not None and t_s - self.in_pit_s > 1.5 * model.pit_lane_s + 10
        if self.in_pit_s is not None and lingers and speed is None:
            return self.in_pit_s + model.pit_lane_s / 2
        if soe.fault is None and risen > 1.2 * model.regen_pct + soe.tolerance:
            if sample.says_driving and risen < RECALIBRATION_PCT:
                return None
            return self.trough_s
        return None

    def _risen(self, t_s: float, soe_pct: float) -> float:
        self.steepest_pct = max(self.steepest_pct, soe_pct - self.last_pct)
        self.last_pct = soe_pct
        if soe_pct <= self.trough_pct:
            self.trough_pct, self.trough_s, self.steepest_pct = soe_pct, t_s, 0.0
        return soe_pct - self.trough_pct - min(self.steepest_pct, RECALIBRATION_PCT)


def _since(since_s: float | None, holds: bool, t_s: float) -> float | None:
    if not holds:
        return None
    return t_s if since_s is None else since_s
