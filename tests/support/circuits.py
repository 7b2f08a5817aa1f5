"""Circuits whose shape is known exactly, and the files that hold them."""

import json

import numpy as np

from strategist.files.track.options import TrackOptions
from strategist.files.track_file import read_circuit

STRAIGHT, RADIUS = 400.0, 50.0
STADIUM = 2 * STRAIGHT + 2 * np.pi * RADIUS
# Metres to a degree of longitude and of latitude at 52° N, from tables for WGS 84.
DEGREE = np.array([68_678.0, 111_267.4])


def stadium(distance, radius=RADIUS):
    """Two straights and two half circles, anticlockwise from the middle of the lower straight."""
    half = STRAIGHT + np.pi * radius
    second, along = np.divmod((np.asarray(distance) + STRAIGHT / 2) % (2 * half), half)
    angle = np.maximum(along - STRAIGHT, 0) / radius
    x = np.minimum(along, STRAIGHT) - STRAIGHT / 2 + radius * np.sin(angle)
    return np.column_stack([x, -radius * np.cos(angle)]) * (1 - 2 * second)[:, None]


def lap(spacing=5.0, radius=RADIUS):
    length = 2 * STRAIGHT + 2 * np.pi * radius
    return stadium(np.linspace(0, length, round(length / spacing), endpoint=False), radius)


def ellipse(count, a=400.0, b=200.0):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return np.column_stack([a * np.cos(angle), b * np.sin(angle)])


def degrees(xy):
    return np.array([5.0, 52.0]) + xy / DEGREE


def csv(header, *columns):
    rows = (",".join(f"{value:.8f}" for value in row) for row in np.column_stack(columns))
    return "\n".join([header, *rows]).lstrip() + "\n"


def gpx(*parts):
    return f'<gpx xmlns="http://www.topografix.com/GPX/1/1">{"".join(parts)}</gpx>'


def gpx_line(xy, name="", tag="trk", heights=None, seconds=None):
    points = []
    for index, (lon, lat) in enumerate(degrees(xy)):
        inner = "" if heights is None else f"<ele>{heights[index]:.2f}</ele>"
        if seconds is not None:
            stamp = np.datetime64("2026-05-01T12:00") + np.timedelta64(
                int(1e3 * seconds[index]), "ms"
            )
            inner += f"<time>{stamp}Z</time>"
        points.append(f'<{tag}pt lat="{lat:.8f}" lon="{lon:.8f}">{inner}</{tag}pt>')
    body = f"<trkseg>{''.join(points)}</trkseg>" if tag == "trk" else "".join(points)
    return f"<{tag}><name>{name}</name>{body}</{tag}>"


def waypoint(name, distance):
    ((lon, lat),) = degrees(stadium([distance]))
    return f'<wpt lat="{lat:.8f}" lon="{lon:.8f}"><name>{name}</name></wpt>'


def geojson(*features):
    """From triples of name, geometry type and coordinates."""
    listed = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": kind, "coordinates": at},
        }
        for name, kind, at in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed}, default=np.ndarray.tolist)


def read(folder, name, text, **options):
    path = folder / name
    path.write_text(text, encoding="utf-8")
    return read_circuit(path, TrackOptions(**options))


def at(track, quantity, distance):
    return np.interp(distance, track.distance, getattr(track, quantity))
