"""Reads a data logger's export, plain or in its maker's layout, and finds its signals by name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import product, takewhile
from pathlib import Path

import numpy as np

from telemetry.errors import ReadError
from telemetry.logs.clock import joined_laps, race_time
from telemetry.messages.channels import REQUIRED, Channels
from telemetry.tables.columns import Columns, Quantity, Remedy
from telemetry.tables.dialect import key
from telemetry.tables.table import Array, Table, read_table

LIMIT_MB = 400
_REMEDY = Remedy(
    '{} = "COLUMN" in the race file\'s [channels]',
    '{} = {{ field = "COLUMN", unit = "UNIT" }} in the race file\'s [channels]',
)
# A last segment that is within this share of the usual one is a lap, though the log ends with it.
_LAP_LIKE = 0.1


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
        "the speed",
        "km/h",
        [
            "speed,vehicle speed,car speed,vCar",
            "ground speed",
            "gps speed,velocity",
            "wheel speed",
            "lf speed,fl speed,wheel speed fl,wheel speed lf",
        ],
    ),
    "lap_distance_m": Quantity("the lap distance", "m", ["lap distance,lap dist,sLap"]),
    "power_kw": Quantity("the battery power", "kW", [_pairs(_PACK, "power"), "power,power level"]),
    # "Battery Voltage" is, on most loggers, the 12 V supply.
    "voltage_v": Quantity("the pack voltage", "V", [_pairs("pack,hv,accumulator", "voltage")]),
    "current_a": Quantity("the pack current", "A", [_pairs("pack,hv,accumulator", "current")]),
    "flag": Quantity("the flag", None, ["race flag"]),
}
_POSITION = {
    "longitude": Quantity(
        "the longitude", "deg", ["gps longitude,gps lon,gps long", "lon,lng,long"]
    ),
    "latitude": Quantity("the latitude", "deg", ["gps latitude,gps lat", "lat"]),
}


@dataclass(frozen=True, eq=False)
class Log:
    columns: Columns
    layout: str
    """`plain`, `motec`, `aim`, `vbo`, `racecapture` or `racechrono`."""
    details: Mapping[str, str]
    """The preamble's metadata: venue, vehicle, date and the like."""
    time_s: Array
    """Race time, for each row that has a time."""
    beacons_s: Array
    """When the car crossed the timing line, by the logger's beacon markers."""
    ends_at_marker: bool
    """The last marker was only the session's end, and is not in `beacons_s`."""
    restarts_s: Array
    """When the car crossed the line, by a time column that starts again with each lap."""
    timed: np.ndarray
    """Which of the table's rows have a time."""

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
        """The signals of a plan that can be neither read nor derived from the log alone."""
        columns, has = self.columns, self.columns.has
        marked = bool(self.beacons_s.size) or self.ends_at_marker
        derived = {
            "lap": marked or has("lap_distance_m") or all(map(has, _POSITION)),
            "soe_pct": has("power_kw") or (has("voltage_v") and has("current_a")),
        }
        return [
            signal
            for signal in REQUIRED
            if not has(signal)
            and (signal == "lap" or columns.channel(signal).present)
            and (self.is_unclear(signal) or not derived.get(signal))
        ]

    def is_unclear(self, signal: str) -> bool:
        """Whether several columns could be the signal, or the one that is named is not there."""
        columns = self.columns
        sought = columns.channel(signal).field or columns.candidates(signal)
        return bool(sought) and not columns.has(signal)

    def values(self, signal: str, capacity_kwh: float | None = None) -> Array:
        """A signal in its own unit at each of `time_s`; NaN where the log has no number."""
        return self.columns.values(signal, capacity_kwh)[self.timed]

    def words(self, signal: str) -> list[str]:
        """A signal's cells as lower-case text."""
        cells = self.columns.table.text(self.columns.position(signal))
        return [cells[row].lower() for row in np.flatnonzero(self.timed)]


def read_log(path: Path, channels: Channels | None = None) -> Log:
    return log_of(read_table(path, LIMIT_MB), channels)


def log_of(table: Table, channels: Channels | None = None) -> Log:
    channels = channels or Channels()
    columns = Columns(table, SIGNALS | _POSITION, channels.signals(), _REMEDY)
    return as_log(columns, channels.start)


def as_log(columns: Columns, start: datetime | None = None) -> Log:
    """The log in a table whose quantities include `t_s`."""
    table = columns.table
    columns.require("t_s")
    counter = Columns(table, SIGNALS, {"lap": columns.channel("lap")}, _REMEDY)
    time_s, restarts_s = joined_laps(columns, race_time(columns, start), counter)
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
    layout = next((name for name in ("motec", "aim") if maker.startswith(name)), table.maker)
    time_s, beacons_s = time_s[timed], _beacons(table) + columns.channel("t_s").offset
    ends = _is_end_marker(beacons_s, time_s)
    beacons_s = beacons_s[:-1] if ends else beacons_s
    return Log(columns, layout or "plain", details, time_s, beacons_s, ends, restarts_s, timed)


def _is_end_marker(beacons_s: Array, time_s: Array) -> bool:
    """AiM closes the last segment with a marker, wherever on the lap the session ended."""
    if not beacons_s.size or beacons_s[-1] < time_s[-1] - np.diff(time_s[-2:]).sum():
        return False
    *others_s, last_s = np.diff(beacons_s, prepend=time_s[0])
    return not others_s or bool(abs(last_s - np.median(others_s)) > _LAP_LIKE * last_s)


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
