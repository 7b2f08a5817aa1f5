"""The `timing` message: live timing of the whole field, from any timing system.

Times are on the timekeepers' clock. Each message states a fact in full, so one that is repeated
changes nothing, and one that is lost is made good by the next.
"""

from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field, StringConstraints

from telemetry.messages.inbound import (
    MAX_LAPS,
    NUMBER,
    Control,
    Flag,
    Message,
    RaceTime,
    Telemetry,
    lower_keywords,
)

MAX_CARS = 2000
"""Ten times the largest real fields."""
MAX_TEXT = 100

TimingFlag = Flag | Literal["yellow"]
CarStatus = Literal["running", "retired", "excluded"]
_Key = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=32)]
_Text = Annotated[str, StringConstraints(strip_whitespace=True, max_length=MAX_TEXT)]


class TimingMessage(Message):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


class ClockTiming(TimingMessage):
    """The race clock and the flag, about once a second while a session runs."""

    type: Literal["clock"] = "clock"
    t_s: RaceTime
    flag: TimingFlag
    """`yellow` is the flag that `timing.yellow` names."""
    to_go_s: RaceTime | None = None
    """Until time expires; null or 0 if it is not known."""


class EntryTiming(TimingMessage):
    """A car of the entry list."""

    type: Literal["entry"] = "entry"
    car: _Key
    """Its key in the other messages. With no entry, that is taken for its number too."""
    number: _Key
    """As painted on the car: 007 and 7 are different cars."""
    name: _Text = ""
    class_name: _Text = ""
    status: CarStatus = "running"


class LapTiming(TimingMessage):
    """A car's official lap count, and when it crossed the line to make it."""

    type: Literal["lap"] = "lap"
    car: _Key
    laps: Annotated[int, Field(ge=1, le=MAX_LAPS), NUMBER]
    t_s: RaceTime
    lap_s: RaceTime | None = None
    """The time of that lap. It is used where the crossing before was missed."""


class PitTiming(TimingMessage):
    """A car enters or leaves the pit lane. With none of these, stops are inferred."""

    type: Literal["pit"] = "pit"
    car: _Key
    in_pit: bool


LiveTiming = ClockTiming | EntryTiming | LapTiming | PitTiming
Inbound = Telemetry | Control | LiveTiming
"""All that is journalled and given to the advisor."""
TIMING_TYPES = ("clock", "entry", "lap", "pit")
TaggedTiming = Annotated[LiveTiming, Field(discriminator="type"), BeforeValidator(lower_keywords)]


def topic_of(message: Inbound) -> str:
    if isinstance(message, Telemetry):
        return "telemetry"
    return "timing" if isinstance(message, TimingMessage) else "control"
