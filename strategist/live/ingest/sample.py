"""One telemetry sample, dated in race time."""

from math import isfinite
from typing import Literal, NamedTuple, Self

from telemetry.messages.inbound import Telemetry

DENSE_S = 15.0
"""The longest sampling period of a dense feed. In a sparse one, events in a lap are inferred."""


class Sample(NamedTuple):
    """Samples are ordered, and told apart, by their first three fields."""

    t_s: float
    seq: int
    lap: int
    soe_pct: float | None
    battery_c: float | None
    motor_c: float | None
    in_pit: bool | None = None
    charging: bool | None = None
    speed_kph: float | None = None
    lap_distance_m: float | None = None
    power_kw: float | None = None
    origin: Literal["car", "restart", "stepped", "typed"] = "car"
    """`restart` and `stepped` mark the first sample after the logger's clock did so."""

    @classmethod
    def of(cls, message: Telemetry, t_s: float) -> Self:
        """Drops an optional field that is out of range. `SensorFilter` checks the required ones."""
        speed, distance, power = message.speed_kph, message.lap_distance_m, message.power_kw
        return cls(
            t_s,
            message.seq or 0,
            message.lap,
            _finite(message.soe_pct),
            _finite(message.battery_c),
            _finite(message.motor_c),
            message.in_pit,
            message.charging,
            speed if speed is not None and 0 <= speed < 500 else None,
            distance if distance is not None and 0 <= distance < 1e5 else None,
            power if power is not None and -1e4 < power < 1e4 else None,
        )

    @property
    def key(self) -> tuple[float, int, int]:
        return self[:3]

    @property
    def signals(self) -> tuple[object, ...]:
        """The fields whose change is an event."""
        return self.lap, self.in_pit, self.charging, self.origin


def _finite(value: float | None) -> float | None:
    return value if value is not None and isfinite(value) else None
