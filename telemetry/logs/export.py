"""Reads a data logger's CSV export: plain, or in the layout of MoTeC i2 or AiM Race Studio."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import product, takewhile
from pathlib import Path

import numpy as np

from telemetry.errors import ReadError
from telemetry.messages.channels import REQUIRED, WALL_CLOCKS, Channels, since
from telemetry.tables.columns import Columns, Quantity, Remedy
from telemetry.tables.dialect import key
from telemetry.tables.table import Array, Table, read_table

LIMIT_MB = 400
_REMEDY = Remedy(
    '{} = "COLUMN" in the race file\'s [channels]',
    '{} = {{ field = "COLUMN", unit = "UNIT" }} in the race file\'s [channels]',
)
# No race is this long, so larger times count from 1970.
_UNIX_S = 1e8


def _pairs(first: str, second: str) -> str:
    return ",".join(f"{a} {b}" for a, b in product(first.split(","), second.split(",")))


_PACK = "battery,batt,pack,accumulator,hv,hv battery,bms"
_TEMP = "temp,temperature"
_SOC = "soc,state of charge"
_SOE = "soe,state of energy"

SIGNALS = {
    "t_s": Quantity(
        "the time",
        "s",
        ["race time", "time,t", "elapsed,elapsed time,session time,seconds", "timestamp,date time"],
    ),
    "lap": Quantity(
        "the lap count",
        None,
        ["laps,laps completed,lap count,lap counter", "lap number,lap no,current lap"],
    ),
    "soe_pct": Quantity(
        "the state of energy",
        "%",
        [
            f"{_SOE},{_pairs(_PACK, _SOE)}",
            f"{_SOC},{_pairs(_PACK, _SOC)}",
            "energy remaining?",
        ],
    ),
    "battery_c": Quantity(
        "the battery temperature",
        "degC",
        [
            _pairs(_PACK, _TEMP),
            # The last is the hottest thermistor of an Orion BMS.
            f"{_pairs('max cell,high cell,max battery,max pack', _TEMP)},cell temp max,HiThermVal",
            "battery?,cell temp",
        ],
    ),
    "motor_c": Quantity(
        "the motor temperature",
        "degC",
        [_pairs("motor", _TEMP), "winding temp,stator temp,motor?"],
    ),
    "in_pit": Quantity("the pit-lane switch", None, ["in pits,in pit lane,on pit road"]),
    "charging": Quantity("the charging switch", None, ["is charging"]),
    "speed_kph": Quantity(
        "the speed", "km/h", ["speed,vehicle speed,car speed,vCar", "ground speed", "gps speed"]
    ),
    "lap_distance_m": Quantity("the lap distance", "m", ["lap distance,lap dist,sLap"]),
    "power_kw": Quantity("the battery power", "kW", [_pairs(_PACK, "power"), "power"]),
    # "Battery Voltage" is, on most loggers, the 12 V supply.
    "voltage_v": Quantity("the pack voltage", "V", [_pairs("pack,hv,accumulator", "voltage")]),
    "current_a": Quantity("the pack current", "A", [_pairs("pack,hv,accumulator", "current")]),
    "flag": Quantity("the flag", None, ["race flag"]),
}


@dataclass(frozen=True, eq=False)
class Log:
    columns: Columns
    layout: str
    """`plain`, `motec` or `aim`."""
    details: Mapping[str, str]
    """The preamble's metadata: venue, vehicle, date and the like."""
    time_s: Array
    """Race time, for each row that has a time."""
    beacons_s: Array
    """When the car crossed the timing line, by the logger's beacon markers."""
    _timed: np.ndarray

    @property
    def path(self) -> Path:
        return self.columns.table.path

    @property
    def rows(self) -> int:
        return len(self.time_s)

    @property
    def duration_s(self) -> float:
        """The time covered; where the logger restarted, the sum of the parts."""
        return round(float(np.maximum(np.diff(self.time_s), 0).sum()), 6)

    @property
    def channels(self) -> tuple[str, ...]:
        return self.columns.table.names

    @property
    def notes(self) -> list[str]:
        """What was guessed or left out so far. Reading a signal may add to it."""
        return self.columns.notes

    def recognised(self) -> dict[str, str]:
        """The column of each signal that has one."""
        columns, names = self.columns, self.columns.table.names
        return {s: names[columns.position(s)] for s in columns.quantities if columns.has(s)}

    def missing(self) -> list[str]:
        """The signals that a plan needs and that can be neither read nor derived."""
        has = self.columns.has
        laps = bool(self.beacons_s.size) or has("lap_distance_m")
        named = self.columns.channel("lap").field or self.columns.candidates("lap")
        return [
            signal
            for signal in REQUIRED
            if not has(signal)
            and (named or not laps if signal == "lap" else self.columns.channel(signal).present)
        ]

    def values(self, signal: str, capacity_kwh: float | None = None) -> Array:
        """A signal in its own unit at each of `time_s`; NaN where the log has no number."""
        return self.columns.values(signal, capacity_kwh)[self._timed]

    def words(self, signal: str) -> list[str]:
        """A signal's cells as lower-case text."""
        cells = self.columns.table.text(self.columns.position(signal))
        return [cells[row].lower() for row in np.flatnonzero(self._timed)]


def read_log(path: Path, channels: Channels | None = None) -> Log:
    channels = channels or Channels()
    columns = Columns(read_table(path, LIMIT_MB), SIGNALS, channels.signals(), _REMEDY)
    return as_log(columns, channels.start)


def as_log(columns: Columns, start: datetime | None = None) -> Log:
    """The log in a table whose quantities include `t_s`."""
    table = columns.table
    columns.require("t_s")
    time_s = _race_time(columns, start)
    timed = np.isfinite(time_s)
    if not timed.any():
        raise ReadError(f"{table.path}: {columns.label('t_s')} is empty; export the log again")
    if not timed.all():
        lines = table.lines[~timed]
        columns.note(f"rows with no time are left out: {len(lines)}, the first on line {lines[0]}")
    steps = np.diff(time_s[timed])
    if (back := np.flatnonzero(steps < 0)).size:
        if back.size > (steps > 0).sum():
            raise ReadError(f"{table.path}: its time runs backwards; sort the rows oldest first")
        line = table.lines[timed][back[0] + 1]
        columns.note(f"time steps back on {back.size} of the rows, first on line {line}")
    details = _details(table)
    maker = key(next((text for name, text in details.items() if key(name) == "format"), ""))
    layout = next((name for name in ("motec", "aim") if maker.startswith(name)), "plain")
    beacons_s = _beacons(table) + columns.channel("t_s").offset
    return Log(columns, layout, details, time_s[timed], beacons_s, timed)


def _race_time(columns: Columns, start: datetime | None) -> Array:
    table, channel, position = columns.table, columns.channel("t_s"), columns.position("t_s")
    cells = [] if table.is_numeric(position) else table.text(position)
    first = next((cell for cell in cells if re.search(r"\d", cell)), "")
    if re.match(r"\d{4}-\d\d-\d\d", first):
        return _iso_times(columns, position, cells, start) + channel.offset
    if ":" in first:
        return _clock_times(columns, table.seconds(position, gaps=True), start) + channel.offset
    if channel.unit in WALL_CLOCKS and channel.unit not in ("iso", "arrival") and start:
        return np.round(columns.values("t_s") - start.timestamp(), 6)
    time_s = columns.values("t_s")
    if (time_s > _UNIX_S).sum() > len(time_s) / 2:
        raise ReadError(
            f"{table.path}: {columns.label('t_s')} looks like Unix time; say so with "
            f"{columns.remedy('t_s', unit=True)}, the unit being unix or unix_ms, "
            "and give channels.start"
        )
    return time_s


def _iso_times(columns: Columns, position: int, cells: list[str], start: datetime | None) -> Array:
    seconds = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if cell:
            try:
                stamp = datetime.fromisoformat(cell)
                if start is None:
                    start = stamp
                    columns.note("the race is taken to start at the first row; see channels.start")
                seconds[row] = since(start, stamp)
            except ValueError as error:
                remedy = "write every stamp like channels.start, as 2026-06-13T16:00:00+02:00"
                raise columns.table.refusal(row, position, remedy) from error
    return seconds


def _clock_times(columns: Columns, seconds: Array, start: datetime | None) -> Array:
    """Times written as 16:00:05.2: the time of day if the race has a start, else race time."""
    known = np.isfinite(seconds)
    if start is None:
        if known.any() and seconds[known][0] > 600:
            columns.note("the times are read as race time; for times of day, set channels.start")
        return seconds
    midnight = start.replace(hour=0, minute=0, second=0, microsecond=0)
    seconds[known] = np.unwrap(seconds[known], period=86_400)
    return np.round(seconds - (start - midnight).total_seconds(), 6)


def _details(table: Table) -> dict[str, str]:
    """The preamble's pairs. MoTeC puts a second pair in the fifth and sixth cells of a row."""
    details = {}
    for row in table.preamble:
        for at in (0,) if key(row[0]) in ("beaconmarkers", "segmenttimes") else (0, 4):
            if len(row) > at + 1 and row[at] and row[at + 1]:
                details[row[at]] = row[at + 1]
    return details


def _beacons(table: Table) -> Array:
    """When the car crossed the line: in one cell with spaces between, or in a cell each."""
    row = next((row[1:] for row in table.preamble if key(row[0]) == "beaconmarkers"), ())
    text = " ".join(takewhile(bool, row))
    if table.decimal == "," and "." not in text:
        text = re.sub(r",(?=\d)", ".", text)
    try:
        beacons_s = np.array([float(word) for word in text.replace(",", " ").split()])
    except ValueError:
        beacons_s = np.array([np.nan])
    if not (np.isfinite(beacons_s).all() and (np.diff(beacons_s) >= 0).all()):
        raise ReadError(
            f"{table.path}: the Beacon Markers {text[:60]!r} are not rising times in seconds; "
            "export the log again"
        )
    return beacons_s
