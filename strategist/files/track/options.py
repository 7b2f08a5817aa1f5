"""The race file's `[track]` table."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from strategist.files.track.road import MAX_LAP_M, MIN_LAP_M
from strategist.model.section import Section


class TrackOptions(Section):
    """How to read a track file."""

    name: str | None = Field(None, coerce_numbers_to_str=True)
    route: str | None = Field(None, coerce_numbers_to_str=True)
    """The name or number of the line to use, in a file that holds several."""
    lap: int | None = Field(None, ge=1)
    """The lap to use, in a recording of several."""
    width_m: float | None = Field(None, ge=3, le=40)
    """The points are the centre line of a track this wide."""
    margin_m: float = Field(1.0, ge=0, le=5)
    """How close to the edge the middle of the car may go."""
    as_driven: bool = False
    """The points are the line that the car drives, whatever they look like."""
    smoothing_m: float | None = Field(None, ge=0.5, le=100)
    length_m: float | None = Field(None, ge=MIN_LAP_M, le=MAX_LAP_M)
    """Scales a drawing or a model to this length."""
    start_m: float | None = Field(None, ge=-MAX_LAP_M, le=MAX_LAP_M)
    """How far past the file's first point the timing line lies."""
    reverse: bool = False
    flat: bool = False
    """Leaves out the file's heights, slope and banking."""
    banking: Literal["inward", "left_up", "right_up"] | None = None
    """What a positive banking means."""


class TrackTable(TrackOptions):
    file: Path
