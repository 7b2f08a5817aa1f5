"""Maps on disk: `.npz` arrays with JSON metadata, named by hashes of what they were built from.

A file is `<library hash>-<map hash>.npz`. The library, which is the slow part to build, depends
on neither cooling nor charging, so a map that differs only in those borrows it from another file.
"""

import contextlib
import hashlib
import json
import logging
import os
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from strategist.model.errors import InputError
from strategist.model.race import Race
from strategist.stint.library.lap_library import LapLibrary, typical_short_circuit_power
from strategist.stint.library.stint_map import StintMap

FORMAT = 1
METHOD = 1
"""Increase this whenever a change to the code gives another library."""
MAP_METHOD = 2
"""Increase this whenever a change to the code moves a map by 0.1 %."""

_PROFILES = ("speed", "time", "motor_work", "motor_heat", "terminal_energy", "battery_heat")
_TABLES = ("charge_s", "time_s", "final_s")
_THERMAL = {"heat_capacity_kj_per_k", "cooling_w_per_k", "coolant_c", "limit_c"}
_DAMAGED = (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile, zlib.error)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class MapKey:
    library: str
    map: str

    @property
    def file_name(self) -> str:
        return f"{self.library}-{self.map}.npz"


def key_of(race: Race) -> MapKey:
    """Hashes the inputs of the library and of the map. Race length and rules are not inputs."""
    car, track = race.car, race.track
    motion = car.model_dump(
        exclude={"name": True, "battery": True, "charging": True, "motor": _THERMAL}
    )
    losses = [round(typical_short_circuit_power(car)), car.battery.charge_loss_share]
    # Rounded, so that the last bit of another machine's arithmetic gives the same hash.
    road = np.array([track.curvature, track.slope, track.banking]) * 1e6 + 1 / np.pi
    shape = hashlib.sha256(np.floor(road).astype("<i8").tobytes()).hexdigest()
    library = _digest(METHOD, motion, losses, race.pit.model_dump(), round(track.length, 2), shape)
    whole_car = car.model_dump(exclude={"name"})
    return MapKey(library, _digest(MAP_METHOD, library, whole_car, race.charger.limit_kw))


def save(stint_map: StintMap, key: MapKey, folder: Path) -> Path:
    """Writes the file atomically, so that a reader never sees half of one."""
    library = stint_map.library
    metadata = {
        "format": FORMAT,
        "library": key.library,
        "map": key.map,
        "short_circuit_power_w": library.short_circuit_power,
    }
    arrays = {
        "metadata": np.array(json.dumps(metadata)),
        "distance": library.distance,
        "prices": library.prices,
        **{name: getattr(stint_map, name) for name in _TABLES},
    }
    for name in _PROFILES:
        # The kinds of lap share their halves, which compress away when they lie side by side.
        arrays[name] = getattr(library, name).swapaxes(0, 1).astype(np.float32, order="C")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / key.file_name
    partial = path.with_suffix(f".{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, **arrays)
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    return path


def load(path: Path) -> StintMap:
    with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
        metadata = json.loads(str(file["metadata"]))
        if metadata["format"] > FORMAT:
            raise InputError(
                f"{path} has format {metadata['format']}, and this pitwall reads up to {FORMAT}; "
                "upgrade pitwall, or run `pitwall map --rebuild`"
            )
        if MapKey(metadata["library"], metadata["map"]).file_name != path.name:
            raise ValueError("it was built for another car or track")
        library = LapLibrary(
            distance=file["distance"],
            prices=file["prices"],
            short_circuit_power=metadata["short_circuit_power_w"],
            **{name: file[name].swapaxes(0, 1).astype(np.float64, order="C") for name in _PROFILES},
        )
        return StintMap(library, *(file[name] for name in _TABLES))


def first_readable(paths: Iterable[Path]) -> StintMap | None:
    for path in filter(os.path.isfile, paths):
        try:
            return load(path)
        except InputError:
            raise
        except _DAMAGED as error:
            log.warning("ignoring the damaged map %s: %s", path, error)
    return None


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]
