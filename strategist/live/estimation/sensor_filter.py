"""A scalar Kalman filter with fault detection, for SoE or one temperature."""

from dataclasses import dataclass
from math import sqrt
from typing import Literal

Fault = Literal["dead", "absurd", "stuck"]

_KELVIN = 273.15
# A full pack may read a little over full.
_OVERFULL = 1.05
# A step is accepted after `_AGREEING` rejected readings that agree, or `_DISAGREEING` that do not.
_AGREEING = 3
_DISAGREEING = 6
# A fall by this much more than the model's, to under `SensorSpec.coldest`, is a broken sensor.
_PLUNGE_K = 15.0


@dataclass(frozen=True)
class SensorSpec:
    """The plausible range and dynamics of one channel, in its own unit."""

    low: float
    high: float
    max_rate: float
    """The largest true change per second."""
    gate: float
    """A change that exceeds `max_rate` by more than this is a spike or a recalibration."""
    process_var: float
    """The process noise Q: the variance that the prediction gains per second."""
    stuck_drift: float
    """How far the prediction may drift from an unchanging reading before that counts as stuck."""
    coldest: float | None = None
    """For a temperature: the least that the part can quickly cool to."""


@dataclass
class SensorFilter:
    """`value` is the estimate, `variance` its P, and `measurement_var` R, estimated from the feed.

    In a sparse feed a valid reading replaces the estimate. During a fault the model runs open loop.
    """

    name: Literal["soe", "battery", "motor"]
    spec: SensorSpec
    value: float
    fault: Fault | None = None
    unit: str | None = None
    """The unit that the sensor seems to be sending, if it is not the agreed one."""
    reading: float | None = None
    """The last reading that was accepted."""
    stuck: bool = False
    """The sensor has stuck at that reading, whatever else it has sent since."""
    assumed: bool = False
    """The value is a worst-case guess: the race was joined with no reading, and none has come."""
    is_quantised: bool = True
    """Every reading so far has been a whole number."""
    changes: int = 0
    last_change: float = 0.0
    measurement_var: float = 0.0
    variance: float = 0.0
    drift: float = 0.0
    """The predicted change since the reading last changed."""
    unchanged_laps: int = 0
    fault_s: float = 0.0
    fault_laps: int = 0
    rejected: float = 0.0
    """The last reading that failed the gate. `rejections` counts such readings in a row."""
    rejections: int = 0
    agreeing: int = 0

    @property
    def resolution(self) -> float:
        """1 for a sensor that reads in whole numbers, else 0."""
        return 1.0 if self.is_quantised and self.changes >= 2 else 0.0

    @property
    def tolerance(self) -> float:
        """A difference between two values that the sensor alone can account for."""
        return (1.0 if self.is_quantised else 0.1) + 4 * sqrt(self.measurement_var)

    @property
    def sigma(self) -> float:
        return sqrt(self.variance + self.resolution / 12)

    @property
    def open_loop(self) -> float:
        """The prediction from the last reading that changed, with no update since."""
        return self.value if self.fault or self.reading is None else self.reading + self.drift

    @property
    def is_healthy(self) -> bool:
        """Whether the sensor has worked all lap and shows no sign of sticking."""
        return not (self.fault or self.fault_laps) and abs(self.drift) < self.spec.gate / 2

    def predict(self, change: float) -> None:
        self.value = self._clip(self.value + change)
        self.drift += change

    def update(self, sent: float | None, dt: float, dense: bool) -> float:
        """The measurement update. Returns any step in the estimate that was not a real change."""
        self.fault_s = self.fault_s + dt if self.fault else 0.0
        if sent is None:
            self.fault = "dead"
            return 0.0
        reading = self._convert_unit(sent)
        if self._is_absurd(reading, dense):
            self.fault = "absurd"
            return 0.0
        last = self.reading
        if reading == last and (self.stuck or (self.fault and self._has_drifted)):
            self.fault, self.stuck, self.rejections = "stuck", True, 0
            return 0.0
        noise = max(self.tolerance, 5 * sqrt(self.measurement_var))
        allowed = self.spec.gate + self.spec.max_rate * dt + noise
        if self.stuck and dense and abs(reading - self.value) > allowed:
            return self._reject(reading, allowed)
        if last is None or self.fault is not None:
            return self._reset(reading)
        if not dense:
            self._reset(reading)
            return 0.0
        if abs(reading - last) > allowed + self.spec.max_rate * dt * self.rejections:
            return self._reject(reading, allowed)
        if abs(reading - self.value) > allowed:
            self.value = reading  # The readings agree with each other, so the prediction is wrong.
        self._kalman_update(reading, reading - last, dt)
        return 0.0

    def set(self, value: float) -> None:
        """Overrides the estimate, until a working sensor's next reading."""
        self.value, self.drift, self.fault_laps, self.variance = value, 0.0, 0, 0.0
        self.assumed = False

    def assume(self, value: float) -> None:
        """Gives a value to a channel that has never had a reading."""
        if self.reading is None:
            self.value, self.assumed = value, True

    def lap_done(self, min_laps: int) -> None:
        """Counts a crossing. A reading unchanged for `min_laps` of them is checked for sticking."""
        self.unchanged_laps += 1
        self.fault_laps = self.fault_laps + 1 if self.fault else 0
        if self.unchanged_laps >= min_laps:
            self.check_stuck()

    def check_stuck(self) -> None:
        drifted = self._has_drifted or self.unchanged_laps >= 10
        if self.fault is None and self.reading is not None and drifted:
            self.fault, self.stuck = "stuck", True
            self.value = self._clip(self.reading + self.drift)

    @property
    def _has_drifted(self) -> bool:
        return abs(self.drift) > self.spec.stuck_drift + self.resolution

    def _clip(self, value: float) -> float:
        return min(max(value, self.spec.low), self.spec.high)

    def _convert_unit(self, sent: float) -> float:
        if self.name == "soe":
            return self._to_pct(sent)
        spec, celsius = self.spec, sent - _KELVIN
        near = self.reading is None or abs(celsius - self.value) < 60
        is_kelvin = sent > spec.high and spec.low < celsius < spec.high and near
        self.unit = "kelvin" if is_kelvin else None
        return celsius if is_kelvin else sent

    def _to_pct(self, sent: float) -> float:
        """SoE once seen as a fraction is read so until a reading that can only be in per cent."""
        nearer = self.reading is None or abs(100 * sent - self.value) < self.value - sent
        if 0 < sent <= 1 and nearer:
            self.unit = "fraction"
        elif _OVERFULL < sent <= 100 * _OVERFULL:
            self.unit = None
        pct = 100 * sent if self.unit else sent
        return 100.0 if 100 < pct <= 100 * _OVERFULL else pct

    def _is_absurd(self, reading: float, dense: bool) -> bool:
        in_range = self.spec.low <= reading <= self.spec.high
        return not in_range or self._dropped_out(reading, dense) or self._open_circuit(reading)

    def _open_circuit(self, reading: float) -> bool:
        """A thermistor that has lost a wire reads the foot of its scale, or far too cold."""
        if self.spec.coldest is None or reading >= self.spec.coldest:
            return False
        fell = self.reading is not None and reading < min(self.reading, self.value) - _PLUNGE_K
        return fell or reading == self.spec.low

    def _dropped_out(self, reading: float, dense: bool) -> bool:
        """Many loggers send exactly 0 for a sensor that they have lost."""
        return reading == 0 and self.reading is not None and self.value > (5 if dense else 20)

    def _reject(self, reading: float, allowed: float) -> float:
        agrees = self.rejections > 0 and abs(reading - self.rejected) <= allowed
        self.agreeing = self.agreeing + 1 if agrees else 1
        self.rejections, self.rejected = self.rejections + 1, reading
        if self.agreeing >= _AGREEING or self.rejections >= _DISAGREEING:
            return self._reset(reading)
        return 0.0

    def _reset(self, reading: float) -> float:
        step = reading - self.value
        self._accept(reading)
        self.value, self.variance = reading, self.measurement_var
        self.last_change, self.fault = 0.0, None
        self.stuck = self.assumed = False
        return step

    def _kalman_update(self, reading: float, change: float, dt: float) -> None:
        if dt <= 2.5:
            # The second difference of white noise has six times its variance.
            observed_var = (change - self.last_change) ** 2 / 6
            self.measurement_var += 0.02 * (observed_var - self.measurement_var)
        self.last_change = change
        self._accept(reading)
        self.variance += self.spec.process_var * dt + 1e-12
        gain = self.variance / (self.variance + self.measurement_var)
        self.value += gain * (reading - self.value)
        self.variance *= 1 - gain

    def _accept(self, reading: float) -> None:
        self.rejections = 0
        if reading != self.reading:
            self.is_quantised = self.is_quantised and abs(reading - round(reading)) < 1e-9
            self.changes += 1
            self.reading, self.drift, self.unchanged_laps = reading, 0.0, 0
