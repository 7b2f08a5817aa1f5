"""One car of the field: its last crossings, its pace and its stops."""

from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from strategist.field.clock import OfficialClock
from telemetry.messages.timing import CarStatus

_CROSSINGS_KEPT = 12
_PACE_LAPS = 9


class Passing(NamedTuple):
    """A crossing of the line, and the lap count that it made."""

    laps: int
    t_s: float


@dataclass
class Competitor:
    """Its size does not grow with the race, since it is saved in every checkpoint."""

    number: str
    name: str = ""
    class_name: str = ""
    status: CarStatus = "running"
    heard_s: float = 0.0
    """The official clock when the feed last named it."""
    passings: list[Passing] = field(default_factory=list)
    """The last few, in order. Laps are missing where the feed was cut."""
    green_laps_s: list[float] = field(default_factory=list)
    in_pit: bool = False
    stops: int = 0

    @property
    def laps(self) -> int:
        return self.passings[-1].laps if self.passings else 0

    @property
    def crossed_s(self) -> float:
        return self.passings[-1].t_s if self.passings else 0.0

    @property
    def last_lap_s(self) -> float | None:
        """None if the crossing before the last was missed."""
        if len(self.passings) > 1 and self.passings[-2].laps == self.laps - 1:
            return self.crossed_s - self.passings[-2].t_s
        return None

    @property
    def pace_s(self) -> float | None:
        """Its recent racing lap."""
        return median(self.green_laps_s) if self.green_laps_s else None

    def cross(self, passing: Passing, clock: OfficialClock, infer_stops: bool) -> None:
        """Takes in a new lap count, or the timekeepers' correction of an old one."""
        is_new = passing.laps > self.laps
        earlier = [p for p in self.passings if p.laps < passing.laps and p.t_s < passing.t_s]
        self.passings = [*earlier[1 - _CROSSINGS_KEPT :], passing]
        if (
            is_new
            and (lap_s := self.last_lap_s)
            and clock.is_green(passing.t_s - lap_s, passing.t_s)
        ):
            self.green_laps_s = [*self.green_laps_s[1 - _PACE_LAPS :], lap_s]

    def pit(self, in_pit: bool, t_s: float) -> None:
        self.stops += in_pit and not self.in_pit
        self.in_pit = in_pit
