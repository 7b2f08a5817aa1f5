"""Reads a track from CSV: x and y, latitude and longitude, curvature, or a logger's export."""

import re
from pathlib import Path

import numpy as np

from strategist.files.track.curvature_table import road_from_curvature
from strategist.files.track.drawing import road_from
from strategist.files.track.options import TrackOptions
from strategist.files.track.road import Road, TrackError
from strategist.files.track.trace import Drawing, PointData, Trace, to_local_plane
from strategist.model.units import Array
from telemetry import units
from telemetry.errors import ReadError
from telemetry.logs import positions
from telemetry.logs.export import LIMIT_MB, Log, log_of
from telemetry.logs.laps import find_laps
from telemetry.tables.dialect import key
from telemetry.tables.file_kind import table_kind
from telemetry.tables.table import Table, read_table

_LENGTH = {"": 1.0, "m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "mi": 1609.344}
_ANGLE = {"deg": np.pi / 180, "rad": 1.0}
_DEGREES = {"": 1.0, "deg": 1.0, "rad": 180 / np.pi}
_PER_LENGTH = {"": 1.0, "1/m": 1.0, "1pm": 1.0, "per_m": 1.0, "radpm": 1.0, "1/km": 1e-3}
# For each quantity: the names that it goes by, and the factor to SI for each of its units.
_COLUMNS = {
    "x": ("x pos_x position_x x_pos east easting", _LENGTH),
    "y": ("y pos_y position_y y_pos north northing", _LENGTH),
    "longitude": ("lon lng long longitude gps_longitude gps_lon", _DEGREES),
    "latitude": ("lat latitude gps_latitude gps_lat", _DEGREES),
    "distance": ("s distance dist lap_distance station", _LENGTH),
    "curvature": ("curvature kappa curv k", _PER_LENGTH),
    "radius": ("radius corner_radius r", _LENGTH),
    "height": ("z height elevation ele elev altitude alt gps_altitude pos_z position_z", _LENGTH),
    "altitude": ("gps_altitude altitude height", _LENGTH),
    "slope": ("slope grade gradient", _ANGLE),
    "grade": ("slope grade gradient", {"pct": 0.01}),
    "banking": ("banking bank banking_angle bank_angle", _ANGLE),
    "left": ("w_tr_left width_left w_left left_width left", _LENGTH),
    "right": ("w_tr_right width_right w_right right_width right", _LENGTH),
    "width": ("width track_width w", _LENGTH),
    "pit": ("pit pit_lane", {"": 1.0}),
}
# In g or m/s², no car's acceleration spans more, and in metres every lap does.
_MAX_ACCELERATION = 60
_NOTE_IF_UNREAD = ("bank", "camber", "slope", "grad", "elev", "height", "width", "wtr")


def read_track_csv(path: Path, options: TrackOptions) -> Road:
    table = read_table(path, LIMIT_MB) if table_kind(path) == "log" else read_table(path)
    columns = _TrackColumns(table)
    if log := _log_with_positions(table, columns):
        road = _recorded(log, columns, options)
    elif not table.names:
        road = _headerless(table, options)
    elif columns.has("x", "y"):
        trace = Trace(np.column_stack([columns["x"], columns["y"]]), columns.extras(options))
        drawing = Drawing("x,y CSV", (trace,))
        if _are_degrees(trace.xy):
            # GIS programs call longitude and latitude X and Y.
            note = "x and y were read as longitude and latitude"
            drawing = to_local_plane(Drawing("latitude,longitude CSV", (trace,), notes=(note,)))
        road = road_from(drawing, options)
    elif columns.has("longitude", "latitude"):
        degrees = np.column_stack([columns["longitude"], columns["latitude"]])
        trace = Trace(degrees, columns.extras(options))
        road = road_from(to_local_plane(Drawing("latitude,longitude CSV", (trace,))), options)
    elif columns.has("distance", "curvature") or columns.has("distance", "radius"):
        road = road_from_curvature(
            columns["distance"], columns.curvature(), columns.extras(options), table.lines, options
        )
    else:
        raise TrackError(
            f"its columns are {', '.join(map(repr, table.names[:8]))}; a track needs x_m and y_m, "
            "or lat and lon, or s_m and curvature"
        )
    return road.with_notes(*table.notes, *(() if options.flat or log else columns.unread_notes()))


def _log_with_positions(table: Table, columns: "_TrackColumns") -> Log | None:
    """The table as a log, if it has times and GPS. A logger's X and Y are accelerations."""
    try:
        if columns.has("x", "y") and np.ptp(columns["x"]) > _MAX_ACCELERATION:
            return None
    except (ReadError, TrackError):
        pass
    try:
        log = log_of(table)
    except ReadError:
        if table.maker:
            raise
        return None  # Times only choose the quickest lap, so the points serve without them.
    return log if positions.has_positions(log) else None


def _recorded(log: Log, columns: "_TrackColumns", options: TrackOptions) -> Road:
    """One of a log's laps, with the timing line where the logger has it."""
    rows, degrees = positions.moving_fixes(log)
    if len(rows) < 2:
        raise TrackError("its GPS has no fix, or the car never moves; give a log of a whole lap")
    columns.rows = np.flatnonzero(log.timed)[rows]
    own_table = log.layout == "plain" and not columns.has("x", "y")
    extras = columns.extras(options) if own_table else columns.altitude(options)
    trace = Trace(degrees, extras | {"time": log.time_s[rows]})
    line = positions.start_line(log)
    if line is None and (log.beacons_s.size or log.columns.has("lap")):
        laps = find_laps(log)
        if laps and (crossings_s := laps.crossings_s).size:
            # The end of the quickest lap is not in the pit lane.
            at_s = crossings_s[np.diff(crossings_s, prepend=-np.inf).argmin()]
            line = np.array([np.interp(at_s, log.time_s[rows], axis) for axis in degrees.T])
    waypoints = () if line is None else (("timing line", line),)
    source = "VBO" if log.layout == "vbo" else "latitude,longitude CSV"
    drawing = to_local_plane(Drawing(source, (trace,), waypoints=waypoints))
    road = road_from(drawing, options)
    return road.with_notes(*columns.unread_notes()) if own_table and not options.flat else road


def _headerless(table: Table, options: TrackOptions) -> Road:
    if table.width != 2:
        raise TrackError(
            "with no header it must have two columns; add a first line that names them, "
            "such as x_m,y_m,w_tr_right_m,w_tr_left_m"
        )
    above = table.preamble[-1] if table.preamble else ()
    if len(above) == 2 and any(re.fullmatch(r"-?\d+[.,]?\d*", cell) for cell in above):
        raise TrackError(
            f"the row above line {table.lines[0]} is neither a header nor two plain numbers; "
            "mend or remove it"
        )
    first, second = table.numbers(0), table.numbers(1)
    # A coordinate of a closed line cannot be monotonic, so a monotonic first column is distance.
    if (np.diff(first) >= 0).all() and np.abs(second).max() < 1:
        return road_from_curvature(first, second, {}, table.lines, options)
    xy = np.column_stack([first, second])
    if _are_degrees(xy):
        raise TrackError("its numbers look like degrees; add the header lat,lon or lon,lat")
    return road_from(Drawing("x,y CSV", (Trace(xy),)), options)


def _are_degrees(xy: Array) -> bool:
    extent, reach = np.ptp(xy, axis=0).max(), np.abs(xy).max()
    return bool(0 < extent < 0.3 and 10 * extent < reach <= 180)


class _TrackColumns:
    """A table's columns by the quantity that they hold, in SI."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._read: set[int] = set()
        self.rows: np.ndarray | None = None
        """The rows to read, in a log. Its slower channels are interpolated to them."""

    def has(self, *quantities: str) -> bool:
        return all(self._find(quantity) for quantity in quantities)

    def __getitem__(self, quantity: str) -> Array:
        found = self._find(quantity)
        assert found, quantity
        column, unit = found
        factors = _COLUMNS[quantity][1]
        same = [known for known in factors if _same_unit(known, unit)]
        if not same:
            stem, known = _COLUMNS[quantity][0].split()[0], filter(None, factors)
            names = [f"{stem} ({unit})" for unit in (*known, *("%" * (quantity == "slope")))]
            cause = f"is in {unit!r}" if unit else "has no unit"
            raise TrackError(f"{self._table.label(column)} {cause}; name it {' or '.join(names)}")
        self._read.add(column)
        values = factors[same[0]] * self._table.numbers(column, gaps=self.rows is not None)
        if self.rows is None:
            return values
        if not (read := np.flatnonzero(np.isfinite(values))).size:
            raise TrackError(f"{self._table.label(column)} has no readings; remove it")
        return np.interp(self.rows, read, values[read])

    def curvature(self) -> Array:
        if self.has("curvature"):
            return self["curvature"]
        radius = self["radius"]
        return np.divide(1, radius, out=np.zeros_like(radius), where=radius != 0)

    def extras(self, options: TrackOptions) -> PointData:
        extras = {"pit": self["pit"]} if self._filled("pit") else {}
        if self._filled("left") and self._filled("right"):
            extras |= {"left": self["left"], "right": self["right"]}
        elif self._filled("width"):
            extras |= dict.fromkeys(("left", "right"), self["width"] / 2)
        if (time := self._time()) is not None:
            extras["time"] = time
        if options.flat:
            return extras
        if (grade := self._filled("grade")) and _same_unit("pct", grade[1]):
            extras["slope"] = np.arctan(self["grade"])
        wanted = {"height", "slope", "banking"} - extras.keys()
        return extras | {name: self[name] for name in sorted(wanted) if self._filled(name)}

    def altitude(self, options: TrackOptions) -> PointData:
        """All that a logger knows of the road: its other channels are the car's, by any name."""
        return {"height": self["altitude"]} if not options.flat and self._filled("altitude") else {}

    def unread_notes(self) -> list[str]:
        return [
            f"column {name!r} was not read; those that are have numbers, and names like "
            "z_m, slope_pct, banking_deg, width_m, or w_tr_left_m with w_tr_right_m"
            for column, name in enumerate(self._table.names)
            if column not in self._read and any(word in key(name) for word in _NOTE_IF_UNREAD)
        ]

    def _time(self) -> Array | None:
        """Times only select the quickest lap, so a column that is not plain numbers is ignored."""
        column = self._table.find("t_s", "time_s", "time")
        try:
            return None if column is None else self._table.numbers(column)
        except ReadError:
            return None

    def _filled(self, quantity: str) -> tuple[int, str] | None:
        """As `_find`, but an empty column counts as absent."""
        found = self._find(quantity)
        cells = self._table.text(found[0]) if found else ()
        filled = any(cells) if self.rows is None else any(re.search(r"\d", x) for x in cells)
        return found if filled else None

    def _find(self, quantity: str) -> tuple[int, str] | None:
        """The column and its unit, which may stand in brackets or end its name."""
        stems, factors = _COLUMNS[quantity]
        for stem in stems.split():
            for suffix in ("", *factors):
                if (column := self._table.find(stem + suffix)) is not None:
                    return column, self._table.units[column].strip("-") or suffix
        return None


def _same_unit(first: str, second: str) -> bool:
    unit = units.lookup(first)
    return first == second.lower() or (unit is not None and unit == units.lookup(second))
