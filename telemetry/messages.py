"""What the daemon is sent: `telemetry` from the car, `control` and what-ifs from people."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Flag = Literal["green", "fcy", "code60", "sc", "red", "finish"]
RaceTime = Annotated[float, Field(ge=0, le=360_000)]


class Message(BaseModel):
    """A JSON object on the wire. Unknown fields are ignored."""

    model_config = ConfigDict(
        frozen=True, extra="ignore", use_attribute_docstrings=True, from_attributes=True
    )


class Telemetry(Message):
    """One sample from the car. A sensor that is null or absurd is carried by the model."""

    t_s: float = Field(allow_inf_nan=False)
    """Elapsed race time."""
    lap: int = Field(ge=0, le=1_000_000)
    """Laps completed."""
    soe_pct: float | None
    """Stored energy as a share of the pack's full energy."""
    battery_c: float | None
    motor_c: float | None
    in_pit: bool | None = None
    charging: bool | None = None
    speed_kph: float | None = None
    lap_distance_m: float | None = None
    """Distance since the timing line."""
    power_kw: float | None = None
    """Power at the battery's terminals; negative in regeneration and charging."""
    seq: int | None = None
    """A counter that rises with each message of a session."""
    session: str | None = Field(None, max_length=200, coerce_numbers_to_str=True)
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
    seconds: float = Field(ge=0, le=7200)
    """Served standing at the next stop, without charging, or else added to the finish."""


class ChargerControl(_Control):
    type: Literal["charger"] = "charger"
    limit_kw: float = Field(ge=0.5, le=5000)


class LeaderControl(_Control):
    type: Literal["leader"] = "leader"
    crossed_s: RaceTime
    lap_s: float = Field(ge=5, le=7200)


class PitCallControl(_Control):
    type: Literal["pit_call"] = "pit_call"
    lap: int | None = Field(ge=1, le=1_000_000)
    """The lap at whose end to stop; null hands the choice back."""


class StateControl(_Control):
    """The car's state at the line, typed in by the engineer when telemetry is dead."""

    type: Literal["state"] = "state"
    lap: int = Field(ge=0, le=1_000_000)
    soe_pct: float = Field(ge=0, le=100)
    battery_c: float | None = Field(None, ge=-50, le=260)
    motor_c: float | None = Field(None, ge=-50, le=260)


Control = Annotated[
    FlagControl
    | PitLaneControl
    | RaceEndControl
    | PenaltyControl
    | ChargerControl
    | LeaderControl
    | PitCallControl
    | StateControl,
    Field(discriminator="type"),
]


class WhatIfRequest(Message):
    """Asks for the plan as it would be after these control messages. Nothing changes."""

    id: str = Field(max_length=200, coerce_numbers_to_str=True)
    controls: list[Control] = Field(max_length=16)
