"""The `field` message: the standings from live timing, and what is projected from them."""

from pydantic import Field

from telemetry.messages.inbound import Message
from telemetry.messages.timing import CarStatus


class Projection(Message):
    """A car's result at the flag. Each range is meant to hold it 8 times in 10."""

    laps: float
    """The mean of the middle half of its outcomes. It allows for the cautions to be expected."""
    laps_range: tuple[int, int]
    class_position: int
    """The order now, which no projection has bettered on real races; after the flag, the result."""
    class_position_range: tuple[int, int]
    """The best and the worst. It is projected, so it allows for pace and the stops to come."""


class CarRow(Message):
    number: str
    position: int
    laps: int
    gap_s: float | None
    """Behind the leader, at this car's last crossing; null before its first.

    It is interpolated for a car that is more than about ten laps down.
    """
    laps_down: int = 0
    """How many times the leader has lapped it."""
    name: str = ""
    class_name: str = ""
    class_position: int = 0
    class_gap_s: float | None = None
    class_laps_down: int = 0
    """As `gap_s` and `laps_down`, to the leader of its class."""
    last_lap_s: float | None = None
    pace_s: float | None = None
    """Its recent racing lap, without cautions and stops."""
    stops: int = 0
    """Those made while the feed was followed."""
    stint_laps: int | None = None
    """Laps since its last stop; null if that was not seen."""
    in_pit: bool = False
    """With no pit records: it is late at the line, so it is in the pits or has stopped."""
    status: CarStatus = "running"
    projected: Projection | None = None
    """Null until a car has finished a lap, and if the race's end is not known."""


class Rejoin(Message):
    """Where our car would come out, in its class, if it stopped now."""

    loss_s: float
    """The time that such a stop loses: the pit lane, and standing."""
    class_position: int
    behind: str | None = None
    behind_s: float | None = None
    """The number of the car that would then be next ahead, and by how much."""
    ahead_of: str | None = None
    ahead_of_s: float | None = None
    """The same for the car that would be next behind."""


class Standings(Message):
    """`field`, retained."""

    t_s: float
    """On the timekeepers' clock."""
    cars: list[CarRow] = Field(default_factory=list)
    """In order: by laps, then by who made them first."""
    our_position: int | None = None
    """The `position` of the race file's car; null if the feed does not list it."""
    rejoin: Rejoin | None = None
    stops_inferred: bool = True
    """The feed has no pit records, so a long lap is taken for a stop."""
