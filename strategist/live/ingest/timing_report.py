"""What the pipeline is given of live timing. No id names these, so an undo leaves them in place."""

from dataclasses import dataclass
from typing import NamedTuple

from telemetry.messages.inbound import Control


class OfficialLap(NamedTuple):
    t_s: float
    """When the timekeepers saw our car cross the line, on the car's clock."""
    laps: int
    official_s: float
    """The same on theirs."""


@dataclass(frozen=True)
class TimingReport:
    control: Control | None = None
    defers: bool = False
    """It is dropped if the last control of its type was a person's."""
    lap: OfficialLap | None = None
    drops_leader: bool = False
    """What timing has said of the leader no longer holds."""
