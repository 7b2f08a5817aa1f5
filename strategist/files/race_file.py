"""The race file, with the car and track that it names."""

import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from strategist.files.places import bundled
from strategist.model.car import Car
from strategist.model.race import Charger, Event, Flags, Race, Reserve, Rules, Start
from strategist.model.track import PitLane, Track


@dataclass(frozen=True, eq=False)
class RaceFile:
    race: Race


def read_race_file(path: Path | None = None, overrides: Sequence[str] = ()) -> RaceFile:
    """Reads `path`, or the bundled example, with `KEY=VALUE` overrides."""
    path = path or bundled("configs/race.toml")
    table = tomllib.loads(path.read_text())
    table["car"] = tomllib.loads((path.parent / table["car"]["file"]).read_text())
    del table["car"]["format"]
    for override in overrides:
        key, value = override.split("=", 1)
        *parents, last = key.split(".")
        inner = table
        for parent in parents:
            inner = inner.setdefault(parent, {})
        inner[last] = value
    listed = tomllib.loads((path.parent / table["track"]["file"]).read_text())
    distance = np.linspace(0, listed["length_m"], int(listed["length_m"]) + 1)
    curvature = np.zeros_like(distance)
    for corner in listed["corners"]:
        angle, radius = np.radians(corner["angle_deg"]), corner["radius_m"]
        shape = np.maximum(0, 1 - abs(distance - corner["apex_m"]) / abs(angle * radius))
        curvature += np.sign(angle) * shape / radius
    names = tuple((c["apex_m"], c["name"]) for c in listed["corners"] if "name" in c)
    track = Track(listed["name"], distance, curvature, 0 * distance, 0 * distance, corners=names)
    return RaceFile(
        Race(
            Car(**table["car"]),
            track,
            Event(**table["race"]),
            PitLane(**table["pit"]),
            Charger(**table["charger"]),
            Rules(**table["rules"]),
            Reserve(**table["reserve"]),
            Start(**table["start"]),
            Flags(**table["flags"]),
        )
    )
