"""Reads any kind of track file into the racing line that the optimiser drives.

A list of corners needs neither SciPy nor pandas, so the other readers are imported on demand.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from strategist.files.toml_file import encoding_notes
from strategist.files.track import marks
from strategist.files.track.corner_list import read_corner_list
from strategist.files.track.options import TrackOptions
from strategist.files.track.road import MIN_RADIUS_M, Road, TrackError, left_normals
from strategist.model.errors import InputError
from strategist.model.track import Track
from strategist.model.units import Array
from telemetry.journal.records import is_journal
from telemetry.text import is_json, read_head, read_text, require_content

_MAX_WIDTH_M = 60


@dataclass(frozen=True, eq=False)
class Circuit:
    """A `Track`, with the other information that its file gives."""

    track: Track
    source: str
    """What kind of file it was, in a few words."""
    file_length: float
    """The lap as the file draws it, before any racing line is computed."""
    pit: dict[str, float]
    """The keys of `[pit]` that the file gives."""
    computed: bool
    """The racing line was computed from a centre line."""
    points: Array | None
    """(n, 2) the file's own points on this lap."""
    edges: Array | None
    """(2, n, 2) the left and right edge that a computed line keeps between."""


def read_circuit(path: Path, options: TrackOptions) -> Circuit:
    try:
        given = _transformed(_read_road(path, options), options)
        _check_radius(given)
        widths = _widths(given, options)
        line = _line(given, widths, options)
    except TrackError as error:
        raise InputError(f"{path}: {error}") from error
    return Circuit(
        _track(line, options.name or line.name or path.stem, path),
        given.source,
        given.length * given.polygon_ratio,
        marks.pit_lane(line.marks, line.length),
        widths is not None,
        given.points,
        _edges(given, widths),
    )


def syntax_of(path: Path) -> str:
    """`toml`, `xml`, `json` or `table`: by the file's first characters, else by its name."""
    require_content(head := read_head(path).lstrip(), str(path))
    if head.startswith("<"):
        return "xml"
    if path.suffix.lower() == ".toml" or re.search(r"^(corners|format) *=", head, re.MULTILINE):
        return "toml"
    return "json" if is_json(head) or path.suffix.lower() in (".json", ".geojson") else "table"


def _read_road(path: Path, options: TrackOptions) -> Road:
    syntax = syntax_of(path)
    if syntax == "toml":
        return read_corner_list(path)
    if syntax == "table":
        from strategist.files.track.csv_file import read_track_csv

        return read_track_csv(path, options)
    if syntax == "json" and is_journal(path) and '"t_s"' in read_head(path):
        raise TrackError("it is a journal, which has no positions; give a log with GPS, or a map")
    from strategist.files.track.drawing import road_from
    from strategist.files.track.geo_files import read_geojson, read_gpx

    read = read_gpx if syntax == "xml" else read_geojson
    return road_from(read(read_text(path)), options)


def _transformed(road: Road, options: TrackOptions) -> Road:
    """Applies the options that scale, flatten and reverse the lap, and move its timing line."""
    if options.length_m:
        road = replace(road.scaled_to(options.length_m), polygon_ratio=1.0)
    if options.flat:
        road = replace(road, slope=np.zeros_like(road.slope), banking=np.zeros_like(road.slope))
    if options.reverse:
        road = road.reversed()
    start = marks.distance_of("line", road.marks) if options.start_m is None else options.start_m
    return road.started_at(start) if start else road


def _check_radius(road: Road) -> None:
    tightest = int(np.abs(road.curvature).argmax())
    if abs(road.curvature[tightest]) * MIN_RADIUS_M > 1 + 1e-9:
        turned = "if the car spun or turned round there, set track.lap to another lap; "
        raise TrackError(
            f"the corner at {tightest * road.step:.0f} m has a radius of "
            f"{1 / abs(road.curvature[tightest]):.2g} m, and no car turns tighter than "
            f"{MIN_RADIUS_M} m; {turned * road.recorded}"
            f"if this lap of {road.length:.0f} m is a scale model, give the "
            "real length as track.length_m; if the line is rough, mend it or set track.smoothing_m"
        )


def _widths(road: Road, options: TrackOptions) -> Array | None:
    """The distances to the left and right edge, or None if the road is not a centre line."""
    if options.as_driven:
        return None
    if options.width_m:
        return np.full((len(road.curvature), 2), options.width_m / 2)
    if road.widths is not None and (widest := road.widths.sum(axis=1).max()) > _MAX_WIDTH_M:
        raise TrackError(f"the track is {widest:.0f} m wide in places; give its widths in metres")
    return road.widths


def _line(road: Road, widths: Array | None, options: TrackOptions) -> Road:
    if widths is None and (road.xy is None or road.recorded or options.as_driven):
        return road
    from strategist.files.track.racing_line import looks_like_centre_line, racing_line

    if widths is not None:
        return racing_line(road, widths, options.margin_m)
    if not looks_like_centre_line(road):
        return road
    return road.with_notes(
        "this looks like a centre line, which laps about a tenth slower than a racing line; give "
        "the track's width to have the racing line computed (--set track.width_m=10), or set "
        "track.as_driven = true if the car does drive this line"
    )


def _edges(road: Road, widths: Array | None) -> Array | None:
    if widths is None or road.xy is None:
        return None
    return road.xy + np.stack([widths[:, :1], -widths[:, 1:]]) * left_normals(road.xy)


def _track(road: Road, name: str, path: Path) -> Track:
    def closed(values: Array) -> Array:
        return np.concatenate([values, values[:1]])

    named = not all(text.isascii() for text in (road.name, *(mark for _, mark in road.marks)))
    return Track(
        name,
        np.linspace(0, road.length, len(road.curvature) + 1),
        closed(road.curvature),
        closed(road.slope),
        closed(road.banking),
        None if road.xy is None else closed(road.xy),
        marks.corners(road.marks),
        (*(f"{path}: {note}." for note in road.notes), *(encoding_notes(path) if named else ())),
    )
