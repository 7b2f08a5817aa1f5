"""Any track file, told apart by its name and its first characters."""

from dataclasses import replace
from pathlib import Path

from strategist.files.corner_list import read_corner_list
from strategist.files.track_options import Circuit, TrackOptions
from strategist.model.errors import InputError
from strategist.model.track import Track


def read_track(path: Path, options: TrackOptions | None = None) -> Track:
    return read_circuit(path, options or TrackOptions()).track


def read_circuit(path: Path, options: TrackOptions) -> Circuit:
    circuit = read_corner_list(path)
    return replace(circuit, track=replace(circuit.track, name=options.name or circuit.track.name))
