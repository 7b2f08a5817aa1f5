"""A lap of the racing line, and the pit lane beside it."""

from dataclasses import dataclass

from pydantic import Field

from strategist.model.section import Section
from strategist.model.units import Array


@dataclass(frozen=True, eq=False)
class Track:
    """The racing line at evenly spaced stations, from the timing line to the timing line.

    The last station repeats the first, at the lap's length. Curvature is positive to the left,
    slope (radians) uphill, and banking (radians) into the turn.
    """

    name: str
    distance: Array
    curvature: Array
    slope: Array
    banking: Array
    xy: Array | None = None
    corners: tuple[tuple[float, str], ...] = ()
    """Named corners, by the distance of their apex."""
    notes: tuple[str, ...] = ()
    """What a user should know about how the file was read."""

    @property
    def length(self) -> float:
        return float(self.distance[-1])


class PitLane(Section):
    """The speed-limited section on either side of the box."""

    speed_limit_kph: float = Field(60.0, ge=15, le=150)
    before_box_m: float = Field(120.0, ge=5, le=1500)
    after_box_m: float = Field(120.0, ge=5, le=1500)
    box_m: float = Field(0.0, ge=-1500, le=1500)
    """How far the box lies past the timing line; negative before it."""
