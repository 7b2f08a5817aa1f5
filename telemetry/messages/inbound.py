"""What the daemon is sent: `telemetry` from the car, `control` and what-ifs from people."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from telemetry.limits import LONGEST_LAP_S, MAX_C, MAX_TIME_S, MIN_C, SHORTEST_LAP_S


def _refuse_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("true and false are not numbers")
    return value


def _absent_if_unreadable(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """An invalid optional field becomes null, and the rest of the sample is kept."""
    try:
        return validate(value)
    except ValidationError:
        return None


def _finite_or_absent(value: Any, validate: ValidatorFunctionWrapHandler) -> float | None:
    if type(value) is not float:
        value = None if isinstance(value, bool) else _absent_if_unreadable(value, validate)
    return value if value is not None and math.isfinite(value) else None


def lower_keywords(control: Any) -> Any:
    """Lower-cases `type` and `flag`, so that a safety car typed as `SC` is not missed."""
    if not isinstance(control, dict):
        return control
    words = {key: control.get(key) for key in ("type", "flag")}
    return control | {k: word.strip().lower() for k, word in words.items() if isinstance(word, str)}


# pydantic would take `true` for 1, and 1 % is a believable SoE.
NUMBER = BeforeValidator(_refuse_bool)
_OPTIONAL = WrapValidator(_absent_if_unreadable)

MAX_LAPS = 1_000_000
"""No lap counter reads more than this, or less than its negative."""

REQUIRED_SENSORS = ("soe_pct", "battery_c", "motor_c")
"""A sample must have these fields, though each may be null."""

Flag = Literal["green", "fcy", "code60", "sc", "red", "finish"]
FLAG_NAMES: dict[str, str] = {
    "green": "green flag",
    "fcy": "full-course yellow",
    "code60": "code 60",
    "sc": "safety car",
    "red": "red flag",
    "finish": "chequered flag",
}
RaceTime = Annotated[float, Field(ge=0, le=MAX_TIME_S), NUMBER]
Celsius = Annotated[float, Field(ge=MIN_C, le=MAX_C), NUMBER]
_LapTime = Annotated[float, Field(ge=SHORTEST_LAP_S, le=LONGEST_LAP_S), NUMBER]
Sensor = Annotated[float | None, WrapValidator(_finite_or_absent)]


class Message(BaseModel):
    """A JSON object on the wire. Unknown fields are ignored."""

    model_config = ConfigDict(
        frozen=True, extra="ignore", use_attribute_docstrings=True, from_attributes=True
    )


class Telemetry(Message):
    """One sample from the car. A sensor that is null or absurd is carried by the model."""

    t_s: Annotated[float, Field(allow_inf_nan=False), NUMBER]
    """Elapsed race time."""
    lap: Annotated[int, Field(ge=-MAX_LAPS, le=MAX_LAPS), NUMBER]
    """Laps completed. Some counters start below 0."""
    soe_pct: Sensor
    """Stored energy as a share of the pack's full energy."""
    battery_c: Sensor
    motor_c: Sensor
    in_pit: Annotated[bool | None, _OPTIONAL] = None
    charging: Annotated[bool | None, _OPTIONAL] = None
    speed_kph: Sensor = None
    lap_distance_m: Sensor = None
    """Distance since the timing line."""
    power_kw: Sensor = None
    """Power at the battery's terminals; negative in regeneration and charging."""
    seq: Annotated[int | None, _OPTIONAL] = None
    """A counter that rises with each message of a session."""
    session: Annotated[str | None, Field(max_length=200, coerce_numbers_to_str=True), _OPTIONAL] = (
        None
    )
    """A name that changes when the logger restarts."""


class _Control(Message):
    model_config = ConfigDict(allow_inf_nan=False)

    t_s: RaceTime | None = None
    """When it took effect; by default the race time on arrival."""
    id: str | None = Field(None, max_length=200, coerce_numbers_to_str=True)
    """A repeated id is applied once."""


class FlagControl(_Control):
    type: Literal["flag"] = "flag"
    flag: Flag
    expected_s: RaceTime | None = None
    """How long the caution should last, from `t_s`; by default its usual length."""


class SafetyCarControl(_Control):
    """The safety car is passing the pits."""

    type: Literal["safety_car"] = "safety_car"
    lap_s: _LapTime | None = None
    """Its lap time; by default the time since it last passed, or that at the flag's speed."""


class PitLaneControl(_Control):
    type: Literal["pit_lane"] = "pit_lane"
    open: bool
    expected_s: RaceTime | None = None
    """How long it should stay closed, from `t_s`."""


class RaceEndControl(_Control):
    type: Literal["race_end"] = "race_end"
    end_s: RaceTime


class PenaltyControl(_Control):
    type: Literal["penalty"] = "penalty"
    seconds: Annotated[float, Field(ge=0, le=7200), NUMBER]
    """Served standing at the next stop, without charging, or else added to the finish."""


class ChargerControl(_Control):
    type: Literal["charger"] = "charger"
    limit_kw: Annotated[float, Field(ge=0.5, le=5000), NUMBER] | None = None
    busy_s: RaceTime | None = None
    """How long the socket is taken, from `t_s`; 0 frees it."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.limit_kw is None and self.busy_s is None:
            raise ValueError("a charger message needs limit_kw or busy_s")
        return self


class DriverControl(_Control):
    """Who is in the car now."""

    type: Literal["driver"] = "driver"
    name: str = Field(min_length=1, max_length=200, coerce_numbers_to_str=True)
    """One of the race file's `drivers.names`, in any letter case."""


class LeaderControl(_Control):
    type: Literal["leader"] = "leader"
    crossed_s: RaceTime
    lap_s: _LapTime


class PitCallControl(_Control):
    type: Literal["pit_call"] = "pit_call"
    lap: Annotated[int, Field(ge=1, le=MAX_LAPS), NUMBER] | None
    """The lap at whose end to stop; null hands the choice back."""


class StateControl(_Control):
    """The car's state at the line, typed in by the engineer when telemetry is dead."""

    type: Literal["state"] = "state"
    lap: Annotated[int, Field(ge=0, le=MAX_LAPS), NUMBER]
    soe_pct: Annotated[float, Field(ge=0, le=100), NUMBER]
    battery_c: Celsius | None = None
    motor_c: Celsius | None = None


class UndoControl(_Control):
    """Withdraws a control, as if it had never been sent. Its own `t_s` is not used."""

    type: Literal["undo"] = "undo"
    of: str = Field(max_length=200, coerce_numbers_to_str=True)
    """That control's `id`, or the one that `state.controls` gives it."""


Control = Annotated[
    FlagControl
    | SafetyCarControl
    | PitLaneControl
    | RaceEndControl
    | PenaltyControl
    | ChargerControl
    | DriverControl
    | LeaderControl
    | PitCallControl
    | StateControl
    | UndoControl,
    Field(discriminator="type"),
    BeforeValidator(lower_keywords),
]


class WhatIfRequest(Message):
    """Asks for the plan as it would be after these control messages. Nothing changes."""

    id: str = Field(max_length=200, coerce_numbers_to_str=True)
    controls: list[Control] = Field(max_length=16)
