"""Reads a track from a list of corners, for a circuit with no survey or GPS trace.

Curvature rises linearly to 1/r at each apex and falls again. A triangle of that height turns the
car by the corner's angle a when its half-length is |a|·r. Banking follows the same shape.
"""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from strategist.files.settings import read_model
from strategist.files.track import road
from strategist.model.section import Section
from strategist.model.units import Array


class Corner(Section):
    apex_m: float = Field(ge=0)
    radius_m: float = Field(ge=road.MIN_RADIUS_M, le=10_000)
    angle_deg: float = Field(ge=-360, le=360)
    banking_deg: float = Field(0.0, ge=-20, le=45)
    name: str = Field("", coerce_numbers_to_str=True)

    @model_validator(mode="after")
    def _turns(self) -> Self:
        if self.half_length < 2:
            raise ValueError("the corner is under 4 m long; give angle_deg in degrees")
        return self

    @property
    def half_length(self) -> float:
        return float(abs(np.radians(self.angle_deg) * self.radius_m))


class Height(Section):
    at_m: float = Field(ge=0)
    height_m: float = Field(ge=-500, le=6000)


class CornerList(Section):
    name: str = ""
    length_m: float = Field(ge=road.MIN_LAP_M, le=road.MAX_LAP_M)
    corners: tuple[Corner, ...] = Field(max_length=1000)
    heights: tuple[Height, ...] = ()

    @model_validator(mode="after")
    def _fits_the_lap(self) -> Self:
        for number, corner in enumerate(self.corners, 1):
            if corner.apex_m > self.length_m:
                raise ValueError(
                    f"corners[{number}].apex_m = {corner.apex_m:g} is past the end of the lap; "
                    f"it must be at most length_m ({self.length_m:g})"
                )
            if 2 * corner.half_length > self.length_m:
                raise ValueError(
                    f"corners[{number}] is {2 * corner.half_length:.0f} m long, more than the lap; "
                    "check its radius_m and angle_deg"
                )
        if len({corner.apex_m for corner in self.corners}) < len(self.corners):
            raise ValueError("two corners have the same apex_m; remove one")
        return self

    @model_validator(mode="after")
    def _heights_are_plausible(self) -> Self:
        if not self.heights:
            return self
        at, height = self.profile()
        if np.diff(at).min() <= 0:
            raise ValueError("heights: at_m must rise, and stay below length_m")
        if np.abs(np.diff(height) / np.diff(at)).max() > road.MAX_GRADE:
            raise ValueError(
                f"heights: a grade is over {100 * road.MAX_GRADE:.0f} %; give both in metres"
            )
        return self

    def profile(self) -> tuple[Array, Array]:
        """Distances and heights, with the first point repeated one lap later."""
        first = self.heights[0]
        rows = [(h.at_m, h.height_m) for h in self.heights if h.at_m != first.at_m + self.length_m]
        at, height = np.array([*rows, (first.at_m + self.length_m, first.height_m)]).T
        return at, height


def read_corner_list(path: Path) -> road.Road:
    spec = read_model(CornerList, "track", path)
    distance = road.stations(spec.length_m)
    curvature, banking = np.zeros_like(distance), np.zeros_like(distance)
    for corner in spec.corners:
        away = abs(distance - corner.apex_m)
        shape = np.maximum(0, 1 - np.minimum(away, spec.length_m - away) / corner.half_length)
        curvature += np.sign(corner.angle_deg) * shape / corner.radius_m
        banking += shape * np.radians(corner.banking_deg)
    return road.Road(
        spec.length_m,
        curvature,
        _slope(spec, distance),
        banking,
        marks=tuple((corner.apex_m, corner.name) for corner in spec.corners if corner.name),
        name=spec.name,
        source=f"list of {len(spec.corners)} corners",
        notes=road.turning_notes(curvature, distance[1]),
    )


def _slope(spec: CornerList, distance: Array) -> Array:
    """The grade is constant between one height and the next."""
    if not spec.heights:
        return np.zeros_like(distance)
    at, height = spec.profile()
    ahead, behind = (
        np.interp(distance + step, at, height, period=spec.length_m) for step in (0.5, -0.5)
    )
    return np.arcsin(ahead - behind - np.mean(ahead - behind))
