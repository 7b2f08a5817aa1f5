"""A scalar Kalman filter with an innovation gate, for SoE or one temperature.

A reading outside the gate is a jump, and the model runs open loop until the two agree again or the
jump becomes credible. What is then believed stays in `bias`, which the planner holds in reserve.
"""

from dataclasses import dataclass
from math import sqrt
from typing import Literal

from strategist.live.estimation import settings
from strategist.live.ingest.sample import DENSE_S
from strategist.model.scalar import clip
from strategist.model.units import ZERO_C


@dataclass(frozen=True)
class SensorSpec:
    low: float
    high: float
    max_rate: float  # The largest true change per second.
    gate: float  # The innovation that the model's coarseness explains within a lap.
    process_var: float  # Q: the variance that the prediction gains per second.
    stuck_drift: float  # How far the prediction may drift from a reading that does not change.
    coolant_c: float = 0.0


@dataclass
class SensorFilter:
    """Each sample takes `read`, then `predict`, then `update`."""

    name: Literal["soe", "battery", "motor"]
    spec: SensorSpec
    value: float
    variance: float = 0.0  # P.
    measurement_var: float = 0.0  # R, estimated from the feed.
    spread: float = 0.0  # A bound on the model's own error since the last accepted reading.
    fault: Literal["dead", "absurd", "stuck", "jump"] | None = None
    fault_s: float = 0.0
    fault_laps: int = 0
    unit: str | None = None  # The unit that the sensor seems to send, if not the agreed one.
    assumed: bool = False  # The race was joined with no reading, so `value` is a worst case.
    whole_changes: int | None = 0  # How often it has changed, while it reads in whole numbers.
    least_change: float = 1.0  # The smallest seen, which is the sensor's step if that is under 1.
    sent: float | None = None  # The newest reading, if it is valid.
    change: float | None = None  # From the one before, if the car could have made that change.
    backlog: float = 0.0  # How far the readings have outrun the car's greatest rate.
    steady_s: float = 0.0  # For how long `sent` has not changed.
    settled_s: float = 0.0  # The same for the reading before it.
    reading: float | None = None  # The last reading that was accepted.
    drift: float = 0.0  # The predicted change since that one first came.
    jump: float = 0.0  # The last innovation that left the gate.
    jump_age_s: float = 0.0
    doubted: bool = False  # It lasted, and was not believed.
    bias: float = 0.0  # The sum of the jumps that were believed; positive is good news.

    @property
    def resolution(self) -> float:
        return 1.0 if (self.whole_changes or 0) >= 2 else 0.0

    @property
    def tolerance(self) -> float:
        """A difference between two values that the sensor alone can account for."""
        return (0.1 if self.whole_changes is None else 1.0) + 4 * sqrt(self.measurement_var)

    @property
    def sigma(self) -> float:
        return sqrt(self.variance + self.resolution / 12)

    @property
    def open_loop(self) -> float:
        """The prediction from the last reading that changed, with no update since."""
        return self.value if self.fault or self.reading is None else self.reading + self.drift

    @property
    def is_lively(self) -> bool:
        """Whether `change` is evidence: a sensor that has not moved lately may be frozen."""
        return self.change is not None and self.steady_s <= DENSE_S

    @property
    def is_suspect(self) -> bool:
        """Whether it is faulty, or has jumped by more than a recalibration and not jumped back."""
        return bool(self.fault) or abs(self.bias) > 2 * self.spec.stuck_drift + self.tolerance

    @property
    def news(self) -> float | None:
        """The innovation, if the sensor has sent something new that is not in doubt."""
        unsure = self.steady_s or self.assumed or self.fault == "jump"
        return None if self.sent is None or unsure else self.sent - self.value

    def read(self, sent: float | None, dt: float) -> None:
        """Checks a reading against its range and the one before, and measures the noise."""
        last, before, spec = self.sent, self.change, self.spec
        self.sent, self.change = None if sent is None else self._validated(sent), None
        if self.sent is None:
            self.fault = "dead" if sent is None else "absurd"
        elif last is not None:
            change = self.sent - last
            size, limit = abs(change), spec.gate + self.tolerance + spec.max_rate * dt
            if change:
                self.settled_s, self.steady_s = self.steady_s, 0.0
            else:
                self.steady_s += dt
            if 0 < size < self.least_change:
                self.least_change = size
            if size <= limit:
                self.change = change
            if dt <= DENSE_S and before is not None and size < 2 * limit:
                # The second difference of white noise has six times its variance. Slower noise,
                # such as sag under load, shows as readings that outrun the car.
                white = clip(change - before, -limit, limit) if dt <= settings.NOISE_PERIOD_S else 0
                span_s = dt if dt > 2.0 else 2.0
                outrun = max(abs(self.backlog), size - spec.max_rate * span_s)
                noise_var, gain = max(white**2 / 6, outrun**2), settings.NOISE_GAIN * span_s / 2
                self.measurement_var += gain * (noise_var - self.measurement_var)

    def rate_limited(self, max_rise: float, dt: float) -> float:
        """The part of `change` that the car could have made so soon. The rest waits its turn."""
        due = 0.0 if self.change is None else self.backlog + self.change
        self.backlog = due - clip(due, -self.spec.max_rate * dt, max_rise * dt)
        return due - self.backlog

    def predict(self, change: float, error: float = 0.0) -> None:
        self.value = clip(self.value + change, self.spec.low, self.spec.high)
        self.drift, self.spread = self.drift + change, self.spread + error

    def update(self, dt: float, dense: bool, may_stick: bool = True) -> float:
        """The measurement update. Returns any step in the estimate that was not a real change."""
        step, self.jump_age_s = 0.0, self.jump_age_s + dt
        if self.jump_age_s >= settings.BIAS_HOLD_S:
            self.bias = 0.0
        if self.sent is not None and self.sent == self.reading and self._is_stuck(dt, may_stick):
            self.value, self.fault = self.open_loop, "stuck"
            self.predict(0.0)
        elif self.sent is not None:
            step = self._gate(self.sent, dt, dense)
        self.fault_s = self.fault_s + dt if self.fault else 0.0
        return step

    def set(self, value: float) -> None:
        """Overrides the estimate, until a working sensor's next reading."""
        self.spread, self.assumed = 0.0 if self.fault else abs(value - self.value), False
        self.value, self.drift, self.variance, self.bias, self.fault_laps = value, 0.0, 0.0, 0.0, 0

    def restart(self, value: float) -> None:
        """Starts again from `value` on another part, of which the past says nothing."""
        self.set(value)
        self.fault, self.doubted, self.change, self.backlog = None, False, None, 0.0
        self.variance, self.steady_s = self.measurement_var, 0.0

    def _is_stuck(self, dt: float, may_stick: bool) -> bool:
        """Judges a reading that repeats the last one accepted."""
        if abs(self.drift) <= self.spec.stuck_drift + self.resolution:
            return self.fault == "stuck"
        # A temperature that settles changes ever less often, and is not stuck.
        wait_s = settings.CONFIRM_S + (0 if self.name == "soe" else 4 * self.settled_s + 1.5 * dt)
        return bool(self.fault) or (may_stick and self.steady_s > wait_s)

    def _gate(self, sent: float, dt: float, dense: bool) -> float:
        spec, innovation, in_doubt = self.spec, sent - self.value, self.fault == "jump"
        near = (2 * spec.gate if self.fault else spec.gate) + self.tolerance
        if dense and abs(innovation) > near:  # Further, as far as the car can have moved.
            cools = self.name != "soe" and innovation < 0  # A part cools far slower than it heats.
            span_s = min(dt, 5.0 if in_doubt else DENSE_S if self.name != "soe" else dt)
            near += spec.max_rate * span_s / (5 if cools else 1)
        latched = in_doubt and self.steady_s > settings.CONFIRM_S
        implausible = latched or self.backlog > settings.RECALIBRATION_PCT
        agrees = abs(innovation) <= near + self.spread and not implausible
        is_step = self.assumed or not agrees or (in_doubt and abs(innovation) > near)
        if is_step and self.reading is not None:
            news, self.jump_age_s = innovation if self.name == "soe" else -innovation, 0.0
            if not in_doubt:
                self.jump, self.fault_s = innovation, 0.0
            lasts = not dense or self.fault_s >= max(settings.CONFIRM_S, 1.5 * dt)
            credible = lasts and not implausible and self._is_credible(news, near, dense)
            if not (agrees or credible):
                self.fault, self.doubted = "jump", self.fault_s + dt > settings.CONFIRM_S
                return 0.0
            self.bias, self.fault_laps = self.bias + news, self.fault_laps + (news > 0)
        prior_var = self.variance + spec.process_var * dt + 1e-12
        restart = is_step or self.fault or self.spread > spec.gate
        gain = 1.0 if restart else prior_var / (prior_var + self.measurement_var)
        self.value, self.variance = sent - (1 - gain) * innovation, gain * self.measurement_var
        self.fault, self.assumed, self.spread = None, False, 0.0
        if sent != self.reading:
            self.reading, self.drift, count = sent, 0.0, self.whole_changes
            self.whole_changes = None if count is None or round(sent, 6) % 1 else count + 1
        return innovation if is_step else 0.0

    def _is_credible(self, news: float, near: float, dense: bool) -> bool:
        """A jump that lasts is believed if it is small, undoes another, or is bad news."""
        gate, bad_lap = near + self.spread, settings.WORST_LAP_DRIFTS * self.spec.stuck_drift
        best, worst = gate - self.bias, -gate - max(self.bias, 0.0)
        if self.name != "soe":
            return worst - bad_lap * (not dense) <= news <= best
        moves = self.fault_s > 0 and bool(self.change)
        return news <= best + settings.RECALIBRATION_PCT and (news >= worst - bad_lap or moves)

    def _validated(self, sent: float) -> float | None:
        """The reading in the agreed unit, unless it is out of range or from a broken wire."""
        spec, last, value, overfull = self.spec, self.reading, self.value, settings.OVERFULL
        if self.name == "soe":
            # Once seen as a fraction it is read so, until a reading that can only be in per cent.
            if 0 < sent <= 1 and (last is None or abs(100 * sent - value) < value - sent):
                self.unit = "fraction"
            elif overfull < sent <= 100 * overfull:
                self.unit = None
            sent *= 100 if self.unit else 1
            sent = 100.0 if 100 < sent <= 100 * overfull else sent
        else:
            fits = sent > spec.high > sent - ZERO_C > spec.low
            kelvin = fits and (last is None or abs(sent - ZERO_C - value) < 60)
            self.unit = "kelvin" if kelvin else None
            sent -= ZERO_C if self.unit else 0
        # Loggers send 0 for a lost sensor, and an open thermistor reads far too cold.
        if sent == 0 and last is not None and value > 2 * spec.stuck_drift:
            return None
        if sent < spec.coolant_c - settings.OPEN_CIRCUIT_K:
            fell = last is not None and sent < min(last, value) - settings.OPEN_CIRCUIT_K
            if fell or sent == spec.low:
                return None
        return sent if spec.low <= sent <= spec.high else None
