"""SoE and the two temperatures: measured where a sensor can be believed, modelled where not."""

from dataclasses import dataclass
from math import sqrt
from typing import Literal

Fault = Literal["dead", "absurd", "stuck"]

_KELVIN = 273.15
# A full pack may read a little over full.
_OVERFULL = 1.05
# A step is believed when this many samples agree on it, or when that many in a row disagree
# with the model.
_AGREEING = 3
_DISAGREEING = 6
# A fall by this much more than the model's, to under `SensorSpec.coldest`, is a broken sensor.
_PLUNGE_K = 15.0


@dataclass(frozen=True)
class SensorSpec:
    """What one sort of sensor can plausibly do, in its own unit."""

    low: float
    high: float
    fastest: float
    """The most it changes in a second."""
    glitch: float
    """A change beyond that by more than this is a spike or a recalibration."""
    wander: float
    """The variance that the truth gains on the model in a second."""
    stuck: float
    """How far the model may move on from a reading that does not change."""
    coldest: float | None = None
    """For a temperature: the least that the part can quickly cool to."""


@dataclass
class SensorFilter:
    """One quantity. In a dense feed a scalar Kalman filter takes out the sensor's own noise."""

    name: Literal["soe", "battery", "motor"]
    kind: SensorSpec
    value: float
    fault: Fault | None = None
    unit: str | None = None
    """The unit that the sensor seems to be sending, if it is not the agreed one."""
    reading: float | None = None
    """The last that was believed."""
    stuck: bool = False
    """It has stuck at that reading, whatever else it has sent since."""
    assumed: bool = False
    """The race was joined without it, and nothing has told its value since."""
    whole: bool = True
    """Every reading so far has been a whole number."""
    changes: int = 0
    slope: float = 0.0
    noise2: float = 0.0
    variance: float = 0.0
    drift: float = 0.0
    """How far the model has moved since the reading last changed."""
    still_laps: int = 0
    carried_s: float = 0.0
    carried_laps: int = 0
    doubted: float = 0.0
    doubts: int = 0
    agreeing: int = 0

    @property
    def step(self) -> float:
        """The sensor's resolution, where it is coarse."""
        return 1.0 if self.whole and self.changes >= 2 else 0.0

    @property
    def blur(self) -> float:
        """A difference between two values that the sensor alone can account for."""
        return (1.0 if self.whole else 0.1) + 4 * sqrt(self.noise2)

    @property
    def sigma(self) -> float:
        return sqrt(self.variance + self.step / 12)

    @property
    def modelled(self) -> float:
        """The value if the sensor has told nothing since its reading last changed."""
        return self.value if self.fault or self.reading is None else self.reading + self.drift

    @property
    def fresh(self) -> bool:
        """It has been read all lap, and shows no sign of sticking."""
        return not (self.fault or self.carried_laps) and abs(self.drift) < self.kind.glitch / 2

    def carry(self, change: float) -> None:
        self.value = self._in_range(self.value + change)
        self.drift += change

    def read(self, sent: float | None, dt: float, dense: bool) -> float:
        """Takes a reading, after `carry`. Returns any step in the value that was no real change."""
        self.carried_s = self.carried_s + dt if self.fault else 0.0
        if sent is None:
            self.fault = "dead"
            return 0.0
        reading = self._in_our_unit(sent)
        if self._is_absurd(reading, dense):
            self.fault = "absurd"
            return 0.0
        last = self.reading
        if reading == last and (self.stuck or (self.fault and self._moved_on)):
            self.fault, self.stuck, self.doubts = "stuck", True, 0
            return 0.0
        allowed = self.kind.glitch + self.kind.fastest * dt + max(self.blur, 5 * sqrt(self.noise2))
        if self.stuck and dense and abs(reading - self.value) > allowed:
            return self._doubt(reading, allowed)
        if last is None or self.fault is not None:
            return self._reset(reading)
        if not dense:
            self._reset(reading)
            return 0.0
        if abs(reading - last) > allowed + self.kind.fastest * dt * self.doubts:
            return self._doubt(reading, allowed)
        if abs(reading - self.value) > allowed:
            self.value = reading  # The model has gone astray, not the sensor.
        self._filter(reading, reading - last, dt)
        return 0.0

    def set(self, value: float) -> None:
        """Overrides the value. A sensor that works will take it back."""
        self.value, self.drift, self.carried_laps, self.variance = value, 0.0, 0, 0.0
        self.assumed = False

    def assume(self, value: float) -> None:
        """Gives a value to a channel that has never had a reading."""
        if self.reading is None:
            self.value, self.assumed = value, True

    def lap_done(self, patience: int) -> None:
        """A reading is stuck once it has stood for `patience` crossings as the model moved on."""
        self.still_laps += 1
        self.carried_laps = self.carried_laps + 1 if self.fault else 0
        if self.still_laps >= patience:
            self.check_stuck()

    def check_stuck(self) -> None:
        moved_on = self._moved_on or self.still_laps >= 10
        if self.fault is None and self.reading is not None and moved_on:
            self.fault, self.stuck = "stuck", True
            self.value = self._in_range(self.reading + self.drift)

    @property
    def _moved_on(self) -> bool:
        return abs(self.drift) > self.kind.stuck + self.step

    def _in_range(self, value: float) -> float:
        return min(max(value, self.kind.low), self.kind.high)

    def _in_our_unit(self, sent: float) -> float:
        if self.name == "soe":
            return self._per_cent(sent)
        self.unit = None
        known = self.reading is not None
        if sent > self.kind.high:
            celsius = sent - _KELVIN
            if self.kind.low < celsius < self.kind.high and (not known or self._near(celsius)):
                self.unit = "kelvin"
                return celsius
        return sent

    def _per_cent(self, sent: float) -> float:
        """Once a fraction, it is one until a reading comes that can only be in per cent."""
        nearer = self.reading is None or abs(100 * sent - self.value) < self.value - sent
        if 0 < sent <= 1 and nearer:
            self.unit = "fraction"
        elif _OVERFULL < sent <= 100 * _OVERFULL:
            self.unit = None
        pct = 100 * sent if self.unit else sent
        return 100.0 if 100 < pct <= 100 * _OVERFULL else pct

    def _near(self, reading: float) -> bool:
        return abs(reading - self.value) < 60

    def _is_absurd(self, reading: float, dense: bool) -> bool:
        in_range = self.kind.low <= reading <= self.kind.high
        return not in_range or self._dropped_out(reading, dense) or self._open_circuit(reading)

    def _open_circuit(self, reading: float) -> bool:
        """A thermistor that has lost a wire reads the foot of its scale, or far too cold."""
        if self.kind.coldest is None or reading >= self.kind.coldest:
            return False
        fell = self.reading is not None and reading < min(self.reading, self.value) - _PLUNGE_K
        return fell or reading == self.kind.low

    def _dropped_out(self, reading: float, dense: bool) -> bool:
        """Many loggers send exactly 0 for a sensor that they have lost."""
        return reading == 0 and self.reading is not None and self.value > (5 if dense else 20)

    def _doubt(self, reading: float, allowed: float) -> float:
        agrees = self.doubts > 0 and abs(reading - self.doubted) <= allowed
        self.agreeing = self.agreeing + 1 if agrees else 1
        self.doubts, self.doubted = self.doubts + 1, reading
        if self.agreeing >= _AGREEING or self.doubts >= _DISAGREEING:
            return self._reset(reading)
        return 0.0

    def _reset(self, reading: float) -> float:
        step = reading - self.value
        self._note(reading)
        self.value, self.variance, self.slope, self.fault = reading, self.noise2, 0.0, None
        self.stuck = self.assumed = False
        return step

    def _filter(self, reading: float, change: float, dt: float) -> None:
        if dt <= 2.5:
            # The second difference of white noise has six times its variance.
            self.noise2 += 0.02 * ((change - self.slope) ** 2 / 6 - self.noise2)
        self.slope = change
        self._note(reading)
        self.variance += self.kind.wander * dt + 1e-12
        gain = self.variance / (self.variance + self.noise2)
        self.value += gain * (reading - self.value)
        self.variance *= 1 - gain

    def _note(self, reading: float) -> None:
        self.doubts = 0
        if reading != self.reading:
            self.whole = self.whole and abs(reading - round(reading)) < 1e-9
            self.changes += 1
            self.reading, self.drift, self.still_laps = reading, 0.0, 0
