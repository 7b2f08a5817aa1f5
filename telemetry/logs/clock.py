"""Race time from a log's time column, whichever clock the logger kept."""

import re
from datetime import UTC, datetime

import numpy as np

from telemetry.errors import ReadError
from telemetry.messages.channels import WALL_CLOCKS, since
from telemetry.tables.columns import Columns
from telemetry.tables.dialect import key
from telemetry.tables.table import Array
from telemetry.units import DAY_S

# No race is this long, so larger times count from 1970.
_UNIX_S = 1e8
# A lap timer starts again within this time of the lap counter's rise, and falls by more.
_LAP_TIMER_S = 2.0


def race_time(columns: Columns, start: datetime | None) -> Array:
    """For each row of the table; NaN where it has no time."""
    table, channel, position = columns.table, columns.channel("t_s"), columns.position("t_s")
    cells = [] if table.is_numeric(position) else table.text(position)
    first = next((cell for cell in cells if re.search(r"\d", cell)), "")
    unit = "" if channel.unit else key(table.units[position])
    if re.match(r"\d{4}-\d\d-\d\d", first):
        return _iso_times(columns, position, cells, start) + channel.offset
    if unit == "hhmmss":
        seconds = table.seconds(position, gaps=True) if ":" in first else _hhmmss(columns)
        # A satellite receiver keeps UTC.
        utc = start.astimezone(UTC) if start and start.tzinfo else start
        return _from_start(columns, _unwrapped(seconds), _of_day(seconds, utc) if utc else None)
    if ":" in first:
        seconds = table.seconds(position, gaps=True)
        if start:
            return _from_start(columns, _unwrapped(seconds), _of_day(seconds, start))
        if _first(seconds) > 600:
            columns.note("the times are read as race time; for times of day, set channels.start")
        return seconds + channel.offset
    if channel.unit in WALL_CLOCKS and channel.unit not in ("iso", "arrival") and start:
        return np.round(columns.values("t_s") - start.timestamp(), 6)
    time_s = table.numbers(position, gaps=True) if unit == "unixtime" else columns.values("t_s")
    if (time_s > _UNIX_S).sum() > len(time_s) / 2:
        if not channel.unit and (unit == "unixtime" or table.maker == "racechrono"):
            seconds = table.numbers(position, gaps=True)
            return _from_start(columns, seconds, _unix(start) if start else None)
        raise ReadError(
            f"{table.path}: {columns.label('t_s')} looks like Unix time; say so with "
            f"{columns.remedy('t_s', unit=True)}, the unit being unix or unix_ms, "
            "and give channels.start"
        )
    # RaceCapture counts from when it was switched on, which may be long before it logs.
    since_power_on = table.maker == "racecapture" and "offset" not in channel.model_fields_set
    if since_power_on and _first(time_s) > 0:
        columns.note("the race is taken to start at the first row; see the offset of channels.t_s")
        return np.round(time_s - _first(time_s), 6)
    return time_s


def joined_laps(columns: Columns, time_s: Array, counter: Columns) -> tuple[Array, Array]:
    """The running time, and the crossings of the line, where the time starts again each lap.

    `counter` has the `lap`. The step over the line is taken to be as long as the usual step.
    """
    timed = np.flatnonzero(np.isfinite(time_s))
    timer_s = time_s[timed] - (offset_s := _offset_s(columns))
    steps_s = np.diff(timer_s)
    rows = np.flatnonzero((steps_s < -_LAP_TIMER_S) & (timer_s[1:] < timer_s[:-1] / 2)) + 1
    if not (rows.size and (steps_s > 0).any() and counter.has("lap")):
        return time_s, np.empty(0)
    laps, step_s = counter.values("lap")[timed], float(np.median(steps_s[steps_s > 0]))
    counted = np.flatnonzero(np.isfinite(laps))
    rises, near = counted[1:][np.diff(laps[counted]) > 0], max(_LAP_TIMER_S / step_s, 1.5)
    rows = rows[np.searchsorted(rises, rows + near) > np.searchsorted(rises, rows - near)]
    if not rows.size:
        return time_s, np.empty(0)
    columns.note(f"{columns.label('t_s')} starts again with each lap, so the laps' times are added")
    starts_s = np.cumsum(timer_s[rows - 1] + np.maximum(step_s - timer_s[rows], 0))
    joined_s = time_s.copy()
    joined_s[timed] += np.append(0, starts_s)[np.searchsorted(rows, range(len(timed)), "right")]
    return np.round(joined_s, 6), starts_s + offset_s


def _offset_s(columns: Columns) -> float:
    channel, column = columns.channel("t_s"), columns.candidates("t_s")[0]
    try:
        return channel.factors("s", default_unit=column.unit)[1]
    except ValueError:  # A clock's offset is in seconds.
        return channel.offset


def _first(seconds: Array) -> float:
    return float(next(iter(seconds[np.isfinite(seconds)]), 0.0))


def _from_start(columns: Columns, seconds: Array, start_s: float | None) -> Array:
    if start_s is None:
        start_s = _first(seconds)
        columns.note("the race is taken to start at the first row; see channels.start")
    return np.round(seconds - start_s + columns.channel("t_s").offset, 6)


def _unix(start: datetime) -> float:
    return start.replace(tzinfo=start.tzinfo or UTC).timestamp()


def _hhmmss(columns: Columns) -> Array:
    """Seconds since midnight, from times such as 143005.20."""
    table, position = columns.table, columns.position("t_s")
    digits = table.numbers(position, gaps=True)
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    # A writer that rounds may give 60.00 seconds.
    if (wrong := np.flatnonzero((hours < 0) | (minutes > 59) | (seconds > 60.001))).size:
        remedy = f"write HHMMSS.ss, or give the unit with {columns.remedy('t_s', unit=True)}"
        raise table.refusal(wrong[0], position, remedy)
    of_day_s = np.round(3600 * hours + 60 * minutes + seconds, 6)
    # A receiver writes 0 until it has a fix. At a true midnight the nearest times are close to it.
    running = np.flatnonzero(digits > 0)
    if running.size:
        zeros = np.flatnonzero(digits == 0)
        beside_s = of_day_s[running[np.searchsorted(running, zeros).clip(max=len(running) - 1)]]
        of_day_s[zeros[np.minimum(beside_s, DAY_S - beside_s) > 120]] = np.nan
    return of_day_s


def _unwrapped(of_day_s: Array) -> Array:
    """Times of day that run on past midnight."""
    seconds, known = of_day_s.copy(), np.isfinite(of_day_s)
    seconds[known] = np.unwrap(of_day_s[known], period=DAY_S)
    return seconds


def _of_day(of_day_s: Array, start: datetime) -> float:
    """The start in seconds since the log's first midnight: on the next day, if the log has it."""
    start_s = (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()
    return start_s + DAY_S * bool((_unwrapped(of_day_s) > start_s + DAY_S).any())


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
