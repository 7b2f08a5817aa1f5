"""The simulated car's measurement model: its true state, with noise and rounding, as telemetry."""

from dataclasses import dataclass

import numpy as np

from strategist.model.scalar import clip
from strategist.model.state import PowertrainState
from strategist.model.units import KPH
from telemetry.messages.inbound import Telemetry

_NOISE = np.array([0.2, 0.3, 0.7, 0.5, 2.0])
"""Standard deviations of SoE (%), battery and motor (K), speed (km/h) and power (kW)."""
_NO_NOISE = [0.0] * len(_NOISE)
_SAMPLES_PER_DRAW = 256


@dataclass(frozen=True)
class Sensors:
    period_s: float | None = 2.0
    """None sends a sample only at the start, at each crossing of the line and at the finish."""
    noisy: bool = False
    minimal: bool = False
    """Send only the five required fields."""
    soe_step_pct: float = 0.1


@dataclass(frozen=True)
class TrueState:
    """The truth about the car at one time."""

    t_s: float
    distance: float
    """Metres since the timing line at the start of the race."""
    powertrain: PowertrainState
    speed: float = 0.0
    power: float = 0.0


class Logger:
    def __init__(self, sensors: Sensors, capacity: float, lap_length: float, seed: int) -> None:
        self._sensors, self._capacity, self._lap_length = sensors, capacity, lap_length
        self._random = np.random.default_rng([seed, 2])
        self._noise: list[list[float]] = []
        self._sent = 0

    def sample(self, now: TrueState, laps: int, in_pit: bool) -> Telemetry:
        sensors, powertrain = self._sensors, now.powertrain
        noise = self._next_noise() if sensors.noisy else _NO_NOISE
        soe_pct = clip(100 * powertrain.energy / self._capacity + noise[0], 0, 100)
        fields = {
            "t_s": round(now.t_s, 3),
            "lap": laps,
            "soe_pct": round(round(soe_pct / sensors.soe_step_pct) * sensors.soe_step_pct, 6),
            "battery_c": round(powertrain.battery_c + noise[1], 1),
            "motor_c": round(powertrain.motor_c + noise[2], 1),
        }
        self._sent += 1
        if not sensors.minimal:
            fields |= {
                "in_pit": in_pit,
                "charging": now.speed == 0 and now.power < 0,
                "speed_kph": now.speed and round(abs(now.speed / KPH + noise[3]), 1),
                "lap_distance_m": round((now.distance + 1e-3) % self._lap_length, 1),
                "power_kw": now.power and round(now.power / 1e3 + noise[4], 1),
                "seq": self._sent,
            }
        return Telemetry.model_validate(fields)

    def _next_noise(self) -> list[float]:
        """Drawn for many samples at once, which is faster and gives the same numbers."""
        if not self._noise:
            block = _NOISE * self._random.standard_normal((_SAMPLES_PER_DRAW, len(_NOISE)))
            self._noise = block[::-1].tolist()
        return self._noise.pop()
