"""Builds one smooth lap from the polylines and waypoints of a file."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from strategist.files.track.marks import distance_of, is_pit_lane
from strategist.files.track.one_lap import OFF_THE_LAP, one_lap
from strategist.files.track.options import TrackOptions
from strategist.files.track.point_data import with_columns
from strategist.files.track.road import Road, TrackError, check_length, interp_lap, stations
from strategist.files.track.smoothing import smooth
from strategist.files.track.trace import Drawing, Trace
from strategist.model.units import Array

# Lower bounds on the standard deviation of a position, however smooth the line looks.
_MAP_STD_M = 0.3
_SURVEY_STD_M = 0.01
_NOISY_M = 1.0
_MAX_LINES = 500
_TRACK_WIDTHS_M = (3, 40)
_MAX_WAYPOINT_OFFSET_M = 100


def road_from(drawing: Drawing, options: TrackOptions) -> Road:
    if len(drawing.traces) > _MAX_LINES:
        raise TrackError(f"it holds over {_MAX_LINES} lines; export the circuit alone")
    longest = max(trace.along[-1] for trace in drawing.traces)
    pit_lanes = [t for t in drawing.traces if is_pit_lane(t.name) and t.along[-1] < 0.6 * longest]
    lines = _joined([trace for trace in drawing.traces if trace not in pit_lanes])
    min_std = _MAP_STD_M if drawing.geographic else _SURVEY_STD_M
    if options.route is None and len(lines) == 2 and _are_edges(*lines):
        line, road = lines[0], _centre_line(lines, min_std, options)
    else:
        road = _smoothed(line := _picked(lines, options.route), min_std, options)
    if line.is_ring and "reverse" not in options.model_fields_set:
        road = road.with_notes(_direction_note(road))
    waypoints = [*drawing.waypoints]
    for lane in pit_lanes[:1]:
        waypoints += [("pit entry", lane.xy[0]), ("pit exit", lane.xy[-1])]
    road = replace(road, source=f"{drawing.source}, {road.source}")
    return _with_marks(road, waypoints).with_notes(*drawing.notes)


def _direction_note(road: Road) -> str:
    turns = round(float(road.curvature.sum()) * road.step / (2 * np.pi))
    way = {1: "anticlockwise", -1: "clockwise"}.get(turns, "in the order of its points")
    return (
        f"a Polygon's winding is not the direction of the race, which was assumed to run {way}; "
        "set track.reverse = true if it runs the other way, or false to confirm it"
    )


def _joined(traces: list[Trace]) -> list[Trace]:
    """Joins lines of which one starts where another ends, as a map's pieces of road do."""
    rest, lines = list(traces), []
    while rest:
        pieces = [rest.pop(0)]
        while (pieces[-1].xy[-1] != pieces[0].xy[0]).any():
            end = pieces[-1].xy[-1]
            following = [trace for trace in rest if (trace.xy[0] == end).all() and trace.gap > 0]
            if len(following) != 1:
                break
            pieces.append(rest.pop(rest.index(following[0])))
        shared = set.intersection(*(set(piece.columns) for piece in pieces))
        columns = {name: np.concatenate([p.columns[name] for p in pieces]) for name in shared}
        name = pieces[0].name if len({piece.name for piece in pieces}) == 1 else ""
        xy = np.vstack([piece.xy for piece in pieces])
        lines.append(Trace(xy, columns, name, pieces[0].is_ring))
    return lines


def _picked(lines: list[Trace], route: str | None) -> Trace:
    if route is None and len(lines) == 1:
        return lines[0]
    wanted = (route or "").strip().casefold()
    named = [line for line in lines if wanted and line.name.casefold() == wanted]
    numbered = [line for number, line in enumerate(lines, 1) if str(number) == wanted]
    if len(named or numbered) == 1:
        return (named or numbered)[0]
    listed = ", ".join(
        f"{number}{f' {line.name[:40]!r}' if line.name else ''} ({line.along[-1]:.0f} m)"
        for number, line in enumerate(lines[:10], 1)
    )
    cause = f"track.route = {route!r} names no single line" if route else "it holds several lines"
    more = f" and {len(lines) - 10} more" if len(lines) > 10 else ""
    raise TrackError(f"{cause}; set track.route to the number or name of one: {listed}{more}")


def _are_edges(first: Trace, second: Trace) -> bool:
    """Whether both are laps that stay a track's width apart all the way round."""
    if any(line.gap > 0.05 * line.along[-1] or line.along[-1] > 2e5 for line in (first, second)):
        return False
    if "time" in first.columns or "time" in second.columns:
        return False
    apart = KDTree(second.resampled_xy(0.5)).query(first.resampled_xy(5))[0]
    return bool(_TRACK_WIDTHS_M[0] <= apart.min() and apart.max() <= _TRACK_WIDTHS_M[1])


def _centre_line(edges: list[Trace], min_std: float, options: TrackOptions) -> Road:
    """The centre line between two edges, with its widths. It runs the way the first edge does."""
    first, second = (one_lap(edge, None).trace for edge in edges)
    curves = [smooth(_densified(edge).xy, min_std) for edge in (first, second)]
    near, far = (curve.xy(np.arange(0, curve.length, 0.25)) for curve in curves)
    near = near[::16]
    apart, opposite = KDTree(far).query(near)
    columns = {"left": apart / 2, "right": apart / 2}
    if "height" in first.columns:
        along = first.along * curves[0].length / (first.along[-1] + first.gap)
        columns["height"] = np.interp(4.0 * np.arange(len(near)), along, first.columns["height"])
    road = _smoothed(Trace((near + far[opposite]) / 2, columns), min_std, options)
    return replace(road, source="two edges", points=np.vstack([first.xy, second.xy]))


def _smoothed(trace: Trace, min_std: float, options: TrackOptions) -> Road:
    if options.length_m:
        # Only roughly, so that the tolerances in metres apply; the lap is scaled exactly later.
        trace = _roughly_scaled(trace, options.length_m)
    lap = one_lap(trace, options.lap)
    check_length(lap.trace.along[-1] + lap.trace.gap)
    filled = _densified(lap.trace)
    curve = smooth(filled.xy, min_std, options.smoothing_m)
    distance = stations(curve.length)
    flat = np.zeros_like(distance)
    polygon = Trace(curve.xy(np.append(curve.along, curve.along[0]) % curve.length))
    road = Road(
        curve.length,
        curve.curvature(distance),
        flat,
        flat,
        curve.xy(distance),
        name=trace.name,
        source=f"{len(lap.trace)} points",
        points=lap.trace.xy,
        polygon_ratio=polygon.along[-1] / curve.length,
        recorded="time" in trace.columns,
        notes=lap.notes,
    )
    if curve.scatter > _NOISY_M:
        road = road.with_notes(
            f"the points scatter {curve.scatter:.1f} m about the smoothed line, so its corners "
            "are uncertain; compare them with `pitwall inspect --plot`"
        )
    return with_columns(road, curve.along, filled.columns, options).started_at(-lap.start_offset)


def _roughly_scaled(trace: Trace, length: float) -> Trace:
    """Scales the trace to `length`, unless its extent fits already: it may hold several laps."""
    extent = float(np.hypot(*np.ptp(trace.xy, axis=0)))
    if extent == 0 or length / 10 < extent < length / 2:
        return trace
    factor = length / (trace.along[-1] + trace.gap)
    lengths = {"left", "right", "height"}
    columns = {name: v * factor if name in lengths else v for name, v in trace.columns.items()}
    return replace(trace, xy=factor * trace.xy, columns=columns)


def _densified(trace: Trace) -> Trace:
    """Adds points along long straights, where a drawing has none and a spline would bow."""
    steps = np.append(trace.steps, trace.gap)
    long = steps > max(3 * float(np.median(steps)), 60)
    pieces = np.where(long & (trace.is_drawn | trace.collinear), np.ceil(steps / 50), 1).astype(int)
    index = np.concatenate([start + np.arange(n) / n for start, n in enumerate(pieces)])
    rows = np.arange(len(trace), dtype=float)
    return trace.map(lambda values: interp_lap(index, rows, values, len(trace)))


def _with_marks(road: Road, waypoints: list[tuple[str, Array]]) -> Road:
    """Adds a mark at the nearest station for each named waypoint beside the track."""
    if road.xy is None or not waypoints:
        return road
    apart, nearest = KDTree(road.xy).query([xy for _, xy in waypoints])
    marks = [
        (index * road.step, name)
        for (name, _), away, index in zip(waypoints, apart, nearest, strict=True)
        if name and away < _MAX_WAYPOINT_OFFSET_M
    ]
    marked = distance_of("line", marks) is not None
    notes = tuple(note for note in road.notes if not (marked and note.startswith(OFF_THE_LAP)))
    return replace(road, marks=(*road.marks, *marks), notes=notes)
