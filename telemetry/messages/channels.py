"""The race file's `[channels]` table: where a logger keeps each signal, and in what unit."""

from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from telemetry import units
from telemetry.errors import ReadError

REQUIRED = ("t_s", "lap", "soe_pct", "battery_c", "motor_c")
# The unit that each measured signal has inside a message.
UNITS = {
    "t_s": "s",
    "soe_pct": "%",
    "battery_c": "degC",
    "motor_c": "degC",
    "speed_kph": "km/h",
    "lap_distance_m": "m",
    "power_kw": "kW",
    "voltage_v": "V",
    "current_a": "A",
}
# Seconds for each count of a wall clock; an ISO stamp and the time of arrival are in seconds.
WALL_CLOCKS = {
    "unix": 1.0,
    "unix_ms": 1e-3,
    "unix_us": 1e-6,
    "unix_ns": 1e-9,
    "iso": 1.0,
    "arrival": 1.0,
}
SWITCH_WORDS = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}


def _exact_topic(topic: str) -> str:
    if set(topic) & set("+#\0"):
        raise ValueError("name one topic in full, without the wildcards + and #")
    return topic


Topic = Annotated[str, Field(min_length=1, max_length=1000), AfterValidator(_exact_topic)]


class _ConfigTable(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


class Channel(_ConfigTable):
    """One signal's source. Its value, in `unit`, is `scale * reading + offset`."""

    field: str | None = Field(None, min_length=1)
    """A log's column, or a JSON field with dots for nesting. By default the signal's name."""
    topic: Topic | None = None
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    present: bool = True
    """False for a sensor that the car does not have."""

    @model_validator(mode="before")
    @classmethod
    def _short_forms(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return {"present": value}
        return {"field": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _keeps_the_signal(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0; write `false` for a sensor that is absent")
        return self

    def factors(
        self, to: str | None, capacity_kwh: float | None = None, default_unit: str | None = None
    ) -> tuple[float, float]:
        """The scale and offset from a reading to the unit `to`, if the signal has a unit."""
        if self.unit in WALL_CLOCKS and to == "s":
            scale, offset = WALL_CLOCKS[self.unit], 0.0
        elif to:
            scale, offset = units.factors(self.unit or default_unit or to, to, capacity_kwh)
        else:
            scale, offset = 1.0, 0.0
        return scale * self.scale, scale * self.offset + offset


class Channels(_ConfigTable):
    """A signal that is not named here is read under its own name, in its own unit."""

    topic: Topic | None = None
    """The topic of every signal that names none; by default the car's `telemetry` topic."""
    start: datetime | None = None
    """When the race starts, for a logger that stamps its samples by the wall clock."""

    t_s: Channel = Channel()
    lap: Channel = Channel()
    soe_pct: Channel = Channel()
    battery_c: Channel = Channel()
    motor_c: Channel = Channel()
    in_pit: Channel = Channel()
    charging: Channel = Channel()
    speed_kph: Channel = Channel()
    lap_distance_m: Channel = Channel()
    power_kw: Channel = Channel()
    voltage_v: Channel = Channel()
    """With `current_a`, it stands in for `power_kw`."""
    current_a: Channel = Channel()
    seq: Channel = Channel()
    session: Channel = Channel()
    flag: Channel = Channel()
    """Read from logs only: live flags come as control messages."""

    @model_validator(mode="after")
    def _units_fit_their_signals(self) -> Self:
        for signal, channel in self.signals().items():
            if channel.unit and signal not in UNITS:
                raise ValueError(f"{signal} takes no unit; use scale and offset")
            try:
                channel.factors(UNITS.get(signal), capacity_kwh=1)
            except ValueError as error:
                clocks = f", {', '.join(WALL_CLOCKS)}" if signal == "t_s" else ""
                raise ValueError(f"{signal}: {error}{clocks}") from error
        return self

    @model_validator(mode="after")
    def _has_a_race_clock(self) -> Self:
        unit = self.t_s.unit
        if not self.t_s.present:
            raise ValueError('t_s cannot be absent; write t_s = { unit = "arrival" } and start')
        if unit in WALL_CLOCKS and self.start is None:
            raise ValueError(
                f't_s in "{unit}" needs the start of the race, as in '
                "start = 2026-06-13T16:00:00+02:00"
            )
        if unit in WALL_CLOCKS and unit != "iso" and self.start and not self.start.tzinfo:
            raise ValueError("start needs its time zone, as in 2026-06-13T16:00:00+02:00")
        return self

    def signals(self) -> dict[str, Channel]:
        return {name: value for name, value in self if isinstance(value, Channel)}


def since(start: datetime, stamp: datetime) -> float:
    """Seconds from `start` to `stamp`. A stamp with no time zone is in that of `start`."""
    if stamp.tzinfo and not start.tzinfo:
        raise ReadError("the stamps have a time zone, so channels.start needs one too")
    zone = start.tzinfo or UTC
    return (stamp.replace(tzinfo=stamp.tzinfo or zone) - start.replace(tzinfo=zone)).total_seconds()
