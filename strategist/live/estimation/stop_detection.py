"""Whether the car is standing in the box, and how its charge is going.

The optional fields say so outright. Without them a charge is a rise in SoE that regeneration,
the sensor's blur and one recalibration together cannot explain, and the car has left when SoE
falls or the motor warms again.
"""

from dataclasses import dataclass
from math import log, sqrt

from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.robust_factor import Observation
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.ingest.sample import DENSE_S, Sample

RECALIBRATION_PCT = 4.0
"""The largest step in SoE that is put down to the battery's management."""

_WALKING_KPH = 5.0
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
    watched: bool = False
    """The car has said that it is in the pit lane or at rest, so it will say when it is not."""
    charging: bool = False
    charge_from_s: float | None = None
    charged_until_s: float = 0.0
    rose_s: float = 0.0
    rose_pct: float = 0.0
    """When SoE last rose by more than noise, and how far it has then risen."""
    coolest_c: float | None = None
    """The motor's lowest temperature since."""
    rate: float | None = None
    """The latest measured charging power over the model's full power."""
    mark: tuple[float, float] | None = None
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
        """SoE has taken a step that was no charge."""
        self.soe_in_pct += step_pct
        self.peak_pct += step_pct
        self.mark = None

    def follow(self, sample: Sample, last_s: float, soe: SensorFilter) -> None:
        """Takes a sample from a car that has not left."""
        t_s = sample.t_s
        self.watched = self.watched or bool(sample.in_pit) or sample.speed_kph is not None
        if self.presumed and t_s <= self.start_s:
            self.soe_in_pct = self.peak_pct = soe.value
            return
        risen = soe.value - self.soe_in_pct
        rose = risen > max(self.rose_pct + soe.blur / 2, soe.blur + 0.2)
        self.peak_pct = max(self.peak_pct, soe.value)
        if says_charging(sample):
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
        if sample.speed_kph is not None and sample.speed_kph < _WALKING_KPH:
            self.until_s, self.presumed = t_s, False

    def measure(
        self, sample: Sample, soe: SensorFilter, nominal: ProcessModel, limit_kw: float
    ) -> Observation | None:
        """The charging rate, each time that SoE has risen far enough to tell."""
        # The readings are used as they are: the filter leans towards the rate it expects.
        reading, rising = soe.reading, self.charged_until_s >= sample.t_s
        if sample.charging is False and not rising:
            self.mark = None
        if soe.fault or soe.doubts or reading is None or not rising:
            return None
        if self.mark is None:
            self.mark = sample.t_s, reading
        seconds, risen = sample.t_s - self.mark[0], reading - self.mark[1]
        error = sqrt(2 * (soe.noise2 + soe.step / 12))
        if seconds < 10 or risen < max(1.0, 15 * error):
            return None
        rate = nominal.charge_time(self.mark[1], reading, limit_kw) / seconds
        sigma, self.mark = error / risen, (sample.t_s, reading)
        if self.rate and abs(log(rate / self.rate)) < 3 * sigma:
            self.rate += (rate - self.rate) / 3
        else:
            self.rate = rate
        return Observation(-1, log(rate), sigma)

    def seen_leaving(self, sample: Sample, last_s: float, nominal: ProcessModel) -> float | None:
        """When a `watched` car drove off, if it has."""
        if sample.speed_kph is None:
            gone, left_s = sample.in_pit is False, sample.t_s - nominal.pit_lane_s / 2
        elif self.presumed:
            rolling_in = sample.speed_kph < nominal.race.pit.speed_limit_kph + 20
            gone, left_s = sample.in_pit is False or not rolling_in, last_s
        else:
            gone, left_s = sample.speed_kph > _WALKING_KPH, last_s
        return max(left_s, self.until_s) if gone else None

    def seems_gone(self, soe: SensorFilter, motor: SensorFilter) -> bool:
        """SoE is falling, or the motor warming, after the charge."""
        if soe.fault is None and self.peak_pct - soe.value > soe.blur + 0.3:
            return True
        if motor.fault or self.charge_from_s is None:
            return False
        self.coolest_c = min(motor.value, self.coolest_c or motor.value)
        return motor.value - self.coolest_c > motor.blur + motor.kind.glitch


@dataclass
class StopDetector:
    """Watches a car that is thought to be driving for the first sign of a stop."""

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
        self, sample: Sample, soe: SensorFilter, nominal: ProcessModel, red: bool
    ) -> float | None:
        """When the car came to rest in the box, if it has. Under red, only a charge is a stop."""
        t_s, speed = sample.t_s, sample.speed_kph
        in_pit = bool(sample.in_pit) and not red
        at_rest = in_pit and speed is not None and speed < _WALKING_KPH
        self.in_pit_s = _since(self.in_pit_s, in_pit, t_s)
        self.at_rest_s = _since(self.at_rest_s, at_rest, t_s)
        inflow = sample.power_kw is not None and sample.power_kw < -1 and not says_driving(sample)
        self.inflow_s = _since(self.inflow_s, inflow, t_s)

        risen = self._risen(t_s, soe.value)
        if says_charging(sample) and self.at_rest_s is not None and self.at_rest_s < t_s:
            return self.at_rest_s
        if says_charging(sample):
            return self.trough_s if risen > soe.blur else t_s
        if self.at_rest_s is not None and t_s - self.at_rest_s >= _AT_REST_S:
            return self.at_rest_s
        if self.inflow_s is not None and t_s - self.inflow_s >= _INFLOW_S:
            return self.inflow_s
        lingers = self.in_pit_s is not None and t_s - self.in_pit_s > 1.5 * nominal.pit_lane_s + 10
        if self.in_pit_s is not None and lingers and speed is None:
            return self.in_pit_s + nominal.pit_lane_s / 2
        if soe.fault is None and risen > 1.2 * nominal.regen_pct + soe.blur:
            if says_driving(sample) and risen < RECALIBRATION_PCT:
                return None
            return self.trough_s
        return None

    def _risen(self, t_s: float, soe_pct: float) -> float:
        self.steepest_pct = max(self.steepest_pct, soe_pct - self.last_pct)
        self.last_pct = soe_pct
        if soe_pct <= self.trough_pct:
            self.trough_pct, self.trough_s, self.steepest_pct = soe_pct, t_s, 0.0
        return soe_pct - self.trough_pct - min(self.steepest_pct, RECALIBRATION_PCT)


def says_charging(sample: Sample) -> bool:
    """Some packs report regeneration as charging."""
    return bool(sample.charging) and not says_driving(sample)


def says_driving(sample: Sample) -> bool:
    if sample.speed_kph is not None:
        return sample.speed_kph > _WALKING_KPH
    return sample.in_pit is False


def _since(since_s: float | None, holds: bool, t_s: float) -> float | None:
    if not holds:
        return None
    return t_s if since_s is None else since_s
