"""Turns a logger's export into the messages that the car would have sent."""

from collections.abc import Iterator
from typing import Any, get_args

import numpy as np
import pandas as pd

from telemetry.errors import ReadError
from telemetry.logs.export import Log
from telemetry.messages.channels import SWITCH_WORDS
from telemetry.messages.inbound import MAX_LAPS, Flag, FlagControl, Telemetry
from telemetry.messages.mapper import HOLD_S
from telemetry.tables.table import Array

_FLAGS = get_args(Flag)
_BLOCK = 10_000
# Nobody has completed a lap this early in a race.
_EARLY_S = 5.0


def to_messages(
    log: Log, capacity_kwh: float, lap_length_m: float | None = None
) -> Iterator[Telemetry]:
    """A message for each row from the race's start on. A log that lacks a signal is refused."""
    columns = log.columns
    missing = log.missing()
    if lap_length_m and columns.has("speed_kph") and not columns.channel("lap").field:
        missing = [signal for signal in missing if signal != "lap" or columns.candidates("lap")]
    if missing:
        raise columns.refusal([_problem(log, signal) for signal in missing])
    signals: dict[str, Array] = {"t_s": log.time_s}
    for signal in ("soe_pct", "battery_c", "motor_c"):
        absent = np.full(log.rows, np.nan)
        signals[signal] = _held(log, signal, capacity_kwh) if columns.has(signal) else absent
    for signal in ("in_pit", "charging", "speed_kph", "lap_distance_m"):
        if (values := _optional(log, signal)) is not None:
            signals[signal] = values
    if (power_kw := _power(log, signals["soe_pct"])) is not None:
        signals["power_kw"] = power_kw
    signals["lap"] = _laps(log, signals, lap_length_m)
    racing = log.time_s >= 0
    if not racing.any():
        raise ReadError(f"{log.path} ends before the race starts; check channels.start and t_s")
    return _messages({signal: values[racing] for signal, values in signals.items()})


def flag_changes(log: Log) -> list[FlagControl]:
    """The changes of the log's flag channel, which holds a flag's name or its index in `Flag`."""
    if not log.columns.has("flag"):
        return []
    codes = _coded(log, "flag", {flag: float(code) for code, flag in enumerate(_FLAGS)})
    known = np.flatnonzero(np.isfinite(codes))
    if not (known.size and np.isin(codes[known], range(len(_FLAGS))).all()):
        meanings = ", ".join(f"{code} {flag}" for code, flag in enumerate(_FLAGS))
        log.columns.note(f"{log.columns.label('flag')} is left out: its values are not {meanings}")
        return []
    changes = known[np.diff(codes[known], prepend=0) != 0]
    return [
        FlagControl(t_s=min(max(log.time_s[row], 0), 360_000), flag=_FLAGS[int(codes[row])])
        for row in changes
    ]


def _messages(signals: dict[str, Array]) -> Iterator[Telemetry]:
    for first in range(0, len(signals["t_s"]), _BLOCK):
        block: list[Any] = []
        for values in signals.values():
            # Rounding removes a conversion's floating-point error; adding zero makes -0 into 0.
            part = np.round(np.clip(values[first : first + _BLOCK], -1e15, 1e15), 9) + 0.0
            block.append(np.where(np.isnan(part), np.array(None), part).tolist())
        for row in zip(*block, strict=True):
            yield Telemetry.model_validate(dict(zip(signals, row, strict=True)))


def _problem(log: Log, signal: str) -> str:
    problem = log.columns.problem(signal)
    if signal in ("battery_c", "motor_c"):
        return f"{problem}, or write {signal} = false if the car has no such sensor"
    return f"{problem}, or export the log with beacon markers" if signal == "lap" else problem


def _held(log: Log, signal: str, capacity_kwh: float | None = None) -> Array:
    """A measurement with a zero-order hold, for up to `HOLD_S`, over a slow channel's gaps."""
    values = log.values(signal, capacity_kwh)
    known = np.isfinite(values)
    last = np.maximum.accumulate(np.where(known, np.arange(log.rows), 0))
    held = np.where(abs(log.time_s - log.time_s[last]) <= HOLD_S, values[last], np.nan)
    if not known.all():
        gaps = log.rows - known.sum()
        log.columns.note(f"{log.columns.label(signal)} has no value in {gaps} of {log.rows} rows")
    return held


def _optional(log: Log, signal: str) -> Array | None:
    """A signal that a plan can do without. A fault is an error only if the user mapped it."""
    columns = log.columns
    named = columns.channel(signal).field is not None
    if not (named or columns.candidates(signal)):
        return None
    try:
        columns.require(signal)
        if signal in ("in_pit", "charging"):
            return np.sign(abs(_forward_filled(_coded(log, signal, SWITCH_WORDS))))
        return _held(log, signal)
    except ReadError as error:
        if named:
            raise
        cause = error if columns.has(signal) else columns.problem(signal)
        columns.note(f"{signal} is left out: {cause}")
        return None


def _coded(log: Log, signal: str, words: dict[str, float]) -> Array:
    """A signal whose cells are numbers, or words that stand for numbers."""
    values = log.values(signal)
    if np.isnan(values).any():
        scale, offset = log.columns.factors(signal)
        spelt = np.array([words.get(word, np.nan) for word in log.words(signal)])
        values = np.where(np.isnan(values), scale * spelt + offset, values)
    return values


def _forward_filled(values: Array) -> Array:
    return pd.Series(values).ffill().to_numpy()


def _power(log: Log, soe_pct: Array) -> Array | None:
    power_kw = _optional(log, "power_kw")
    if power_kw is None:
        voltage, current = _optional(log, "voltage_v"), _optional(log, "current_a")
        if voltage is None or current is None:
            return None
        power_kw = voltage * current / 1e3
    channels = map(log.columns.channel, ("power_kw", "current_a"))
    if not any("scale" in channel.model_fields_set for channel in channels):
        drawn, known = _integral(log, power_kw), (soe_pct >= 0) & (soe_pct <= 100)
        varies = known.sum() > 2 and np.ptp(soe_pct[known]) > 2 and np.ptp(drawn[known]) > 0
        if varies and np.corrcoef(drawn[known], soe_pct[known])[0, 1] > 0.8:
            log.columns.note("the power is negative while the battery drains; its sign is turned")
            return -power_kw
    return power_kw


def _laps(log: Log, signals: dict[str, Array], lap_length_m: float | None) -> Array:
    """Laps completed: by the lap channel, else the beacons, the lap distance or the speed."""
    if log.columns.has("lap"):
        return _lap_channel(log)
    if log.beacons_s.size:
        log.columns.note("laps are counted at the beacon markers")
        crossings_s = log.beacons_s[log.beacons_s > _EARLY_S]
        return np.searchsorted(crossings_s, log.time_s, side="right").astype(float)
    if "lap_distance_m" in signals:
        log.columns.note("laps are counted where the lap distance starts again")
        distance = np.nan_to_num(_forward_filled(signals["lap_distance_m"]))
        restarts = np.diff(distance, prepend=0) < -np.quantile(distance, 0.99) / 2
        return np.cumsum(restarts & (log.time_s > _EARLY_S)).astype(float)
    if "speed_kph" not in signals or not lap_length_m:
        raise log.columns.refusal([_problem(log, "lap")])
    log.columns.note(f"laps are estimated from the speed and the track's {lap_length_m:.0f} m")
    speed = np.clip(signals["speed_kph"], 0, 500) / 3.6
    return _integral(log, speed * (log.time_s > 0)) // lap_length_m


def _lap_channel(log: Log) -> Array:
    columns = log.columns
    laps = pd.Series(log.values("lap")).ffill().bfill().to_numpy()
    if not (np.abs(laps) <= MAX_LAPS).all():
        raise ReadError(
            f"{log.path}: {columns.label('lap')} is not a count of laps; "
            f"name the right column with {columns.remedy('lap')}"
        )
    # An export that interpolates between samples gives fractions of a lap.
    laps = np.floor(laps + 1e-9)
    start = np.argmax(log.time_s >= 0)
    offset_given = "offset" in columns.channel("lap").model_fields_set
    if laps[start] == 1 and log.time_s[start] < _EARLY_S and not offset_given:
        columns.note(f"{columns.label('lap')} starts at 1, so it is read as the lap being driven")
        return np.maximum(laps - 1, 0)
    return laps


def _integral(log: Log, values: Array) -> Array:
    steps_s = np.clip(np.diff(log.time_s, prepend=log.time_s[0]), 0, HOLD_S)
    return np.cumsum(np.nan_to_num(values) * steps_s)
