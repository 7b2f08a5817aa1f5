"""Reads the lines of GPX and GeoJSON files, with heights and times, and their waypoints."""

import json
import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any
from xml.etree import ElementTree

import numpy as np

from strategist.files.track.road import TrackError
from strategist.files.track.trace import Drawing, Trace, to_local_plane
from strategist.model.units import Array


def read_gpx(text: str) -> Drawing:
    """Each track and each route is one line; a track's segments are joined."""
    if "<!ENTITY" in text:
        raise TrackError("it declares XML entities, which GPX has no use for; export it again")
    try:
        root = ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise TrackError(f"it is not well-formed XML ({error}); export it again") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    if root.tag != "gpx":
        raise TrackError(f"it is {root.tag[:20].upper()}, not GPX; convert it to GPX or GeoJSON")
    lines = [line for line in root if line.tag in ("trk", "rte")]
    waypoints = [
        (_name(point), np.array(_position(point, f"waypoint {number}")))
        for number, point in enumerate(root.iter("wpt"), 1)
    ]
    return to_local_plane(Drawing("GPX", tuple(map(_gpx_line, lines)), waypoints=tuple(waypoints)))


def _gpx_line(line: ElementTree.Element) -> Trace:
    rows = []
    for number, point in enumerate(line.iter(f"{line.tag}pt"), 1):
        label, ele = f"point {number}", point.findtext("ele", "").strip()
        position = _position(point, label)
        height = math.nan if ele.lower() in ("", "nan") else _number(ele, f"{label}: ele")
        rows.append((*position, height, _time(point)))
    return _trace(np.array(rows).reshape(-1, 4), _name(line))


def _name(element: ElementTree.Element) -> str:
    return " ".join(element.findtext("name", "").split())


def _position(point: ElementTree.Element, label: str) -> tuple[float, float]:
    return _number(point.get("lon"), f"{label}: lon"), _number(point.get("lat"), f"{label}: lat")


def _time(point: ElementTree.Element) -> float:
    """Times only select the quickest lap, so an unreadable one is NaN and not an error."""
    try:
        stamp = datetime.fromisoformat(point.findtext("time", "").strip())
    except ValueError:
        return math.nan
    return stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()


def read_geojson(text: str) -> Drawing:
    """Each LineString, and each ring of a Polygon, is one line."""
    try:
        shapes = list(_shapes(json.loads(text or "{}", parse_int=float), ""))
    except json.JSONDecodeError as error:
        raise TrackError(
            f"line {error.lineno} is not JSON ({error.msg.lower()}); export the file again"
        ) from error
    except RecursionError as error:
        raise TrackError("it is nested too deeply to be GeoJSON; export it again") from error
    traces = [
        replace(_trace(rows, name), is_ring=ring) for name, rows, ring in shapes if rows[1:].size
    ]
    waypoints = [(name, rows[0, :2]) for name, rows, _ in shapes if len(rows) == 1]
    return to_local_plane(Drawing("GeoJSON", tuple(traces), waypoints=tuple(waypoints)))


def _shapes(node: Any, name: str) -> Iterator[tuple[str, Array, bool]]:
    """Every point and line under a GeoJSON object: its feature's name, and whether it is a ring."""
    if isinstance(node, list):
        for item in node:
            yield from _shapes(item, name)
    elif isinstance(node, dict):
        members = _lower(node)
        name = " ".join(str(_lower(members.get("properties")).get("name") or name).split())
        for member in ("features", "geometry", "geometries"):
            yield from _shapes(members.get(member), name)
        for positions in _position_lists(members.get("coordinates") or []):
            rows = [_json_position(p, f"position {n}") for n, p in enumerate(positions, 1)]
            yield name, np.array(rows), str(members.get("type")).lower().endswith("polygon")


def _lower(node: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in node.items()} if isinstance(node, dict) else {}


def _position_lists(coordinates: Any) -> Iterator[list[Any]]:
    if not isinstance(coordinates, list):
        raise TrackError("its coordinates are not a list of positions; export it again")
    if not coordinates:
        return
    first = coordinates[0]
    if not isinstance(first, list):
        yield [coordinates]
    elif first and not isinstance(first[0], list):
        yield coordinates
    else:
        for part in coordinates:
            yield from _position_lists(part)


def _json_position(position: Any, label: str) -> tuple[float, float, float, float]:
    if not isinstance(position, list) or len(position) < 2:
        raise TrackError(f"{label} is not [longitude, latitude]; mend or remove it")
    longitude, latitude, height = (*position, None)[:3]
    return (
        _number(longitude, f"{label}: longitude"),
        _number(latitude, f"{label}: latitude"),
        math.nan if height is None else _number(height, f"{label}: height"),
        math.nan,
    )


def _number(value: object, label: str) -> float:
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        found = "missing" if value is None else repr(str(value)[:30])
        raise TrackError(f"{label} is {found}; write a number with a decimal point")
    return number


def _trace(rows: Array, name: str) -> Trace:
    """From rows of longitude, latitude, height and time. Gaps in the last two are interpolated."""
    index, columns = np.arange(len(rows)), {}
    for column, values in zip(("height", "time"), rows.T[2:], strict=True):
        known = np.isfinite(values)
        if 2 * known.sum() > len(rows):
            columns[column] = np.interp(index, index[known], values[known])
    return Trace(rows[:, :2], columns, name)
