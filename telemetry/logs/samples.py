"""Turns a logger's export into the messages that the car would have sent."""

from collections.abc import Callable, Iterator
from typing import Any, get_args

import numpy as np

from telemetry.errors import ReadError
from telemetry.limits import MAX_TIME_S
from telemetry.logs.export import Log
from telemetry.logs.laps import find_laps
from telemetry.logs.signals import coded, held, optional, power_kw
from telemetry.messages.inbound import Flag, FlagControl, Telemetry
from telemetry.messages.mapper import HOLD_S
from telemetry.tables.table import Array

_FLAGS = get_args(Flag)
_BLOCK = 10_000
# Three steps of the coarsest usual gauge, which reads whole per cents.
_STUCK_PCT = 3.0
_TEMPERATURES = ("battery_c", "motor_c")
_OTHER_REMEDIES = {
    "lap": "export the log with beacon markers, GPS or speed",
    "soe_pct": "log the battery's power, or its voltage and current",
}

Signals = dict[str, Array]
"""Columns by the fields of `Telemetry`, with NaN where a value is not known."""


def to_messages(
    log: Log,
    capacity_kwh: float,
    lap_length_m: float | None = None,
    soe_from_power: Callable[[Array, Array, float | None], Array] | None = None,
) -> Iterator[Telemetry]:
    """A message for each row from the race's start on.

    `soe_from_power` takes the times, the powers and any first reading of a log whose SoE is absent
    or stands still. Temperatures may be absent; a log that lacks more than that is refused.
    """
    columns, signals = log.columns, measurements(log, capacity_kwh)
    problems = [signal for signal in ("soe_pct", *_TEMPERATURES) if log.is_unclear(signal)]
    unread = np.isnan(signals["soe_pct"]).all()
    stuck = not (unread or columns.channel("soe_pct").field) and _is_stuck(signals, capacity_kwh)
    integrate = soe_from_power if (unread or stuck) and "power_kw" in signals else None
    if columns.channel("soe_pct").present and not (columns.has("soe_pct") or integrate):
        problems.insert(0, "soe_pct")
    if (laps := find_laps(log, lap_length_m)) is None or problems:
        raise refusal(log, *dict.fromkeys(["lap"] * (laps is None) + problems))
    for signal in _TEMPERATURES:
        signals[signal] = np.full(log.rows, np.nan)
        if columns.has(signal):
            signals[signal] = held(log, signal)
        elif columns.channel(signal).present:
            title = columns.quantities[signal].title
            columns.note(f"the model carries {title}, {signal}: {columns.absence(signal)}")
    racing = log.time_s >= 0
    if not racing.any():
        raise ReadError(f"{log.path} ends before the race starts; check channels.start and t_s")
    signals = {name: values[racing] for name, values in (signals | {"lap": laps.completed}).items()}
    if integrate:
        if stuck:
            columns.note(
                f"{columns.label('soe_pct')} stands still while most of the energy is drawn, so "
                f"only its first reading is used; to use it all, name it with "
                f"{columns.remedy('soe_pct')}"
            )
        first_pct = next(iter(signals["soe_pct"][signals["soe_pct"] > 0].tolist()), None)
        signals["soe_pct"] = integrate(signals["t_s"], signals["power_kw"], first_pct)
    return _messages(signals)


def _is_stuck(signals: Signals, capacity_kwh: float) -> bool:
    """Whether most of the energy is drawn while SoE stays at one reading for far too long."""
    if "power_kw" not in signals:
        return False
    steps_s = np.diff(signals["t_s"]).clip(0, HOLD_S)
    drawn_pct = np.nan_to_num(signals["power_kw"][1:]) * steps_s / 36 / capacity_kwh
    plateau = np.cumsum(np.diff(signals["soe_pct"]) != 0)
    by_plateau = np.bincount(plateau, drawn_pct).clip(0)
    return bool(by_plateau[by_plateau > _STUCK_PCT].sum() > by_plateau.sum() / 2)


def measurements(log: Log, capacity_kwh: float) -> Signals:
    """The time, SoE, and those of the optional signals that the log has."""
    signals = {"t_s": log.time_s, "soe_pct": np.full(log.rows, np.nan)}
    if log.columns.has("soe_pct"):
        signals["soe_pct"] = held(log, "soe_pct", capacity_kwh)
    for signal in ("in_pit", "charging", "speed_kph", "lap_distance_m"):
        if (values := optional(log, signal)) is not None:
            signals[signal] = values
    if (power := power_kw(log, signals["soe_pct"], signals.get("speed_kph"))) is not None:
        signals["power_kw"] = power
    return signals


def refusal(log: Log, *signals: str) -> ReadError:
    """Names each of these signals that cannot be read, with its remedies."""
    others = _OTHER_REMEDIES | {s: f"write {s} = false for no such sensor" for s in _TEMPERATURES}
    return log.columns.refusal([f"{log.columns.problem(s)}, or {others[s]}" for s in signals])


def flag_changes(log: Log) -> list[FlagControl]:
    """The changes of the log's flag channel, which holds a flag's name or its index in `Flag`."""
    if not log.columns.has("flag"):
        return []
    codes = coded(log, "flag", {flag: float(code) for code, flag in enumerate(_FLAGS)})
    known = np.flatnonzero(np.isfinite(codes))
    if not (known.size and np.isin(codes[known], range(len(_FLAGS))).all()):
        meanings = ", ".join(f"{code} {flag}" for code, flag in enumerate(_FLAGS))
        log.columns.note(f"{log.columns.label('flag')} is left out: its values are not {meanings}")
        return []
    changes = known[np.diff(codes[known], prepend=0) != 0]
    return [
        FlagControl(t_s=min(max(log.time_s[row], 0), MAX_TIME_S), flag=_FLAGS[int(codes[row])])
        for row in changes
    ]


def _messages(signals: Signals) -> Iterator[Telemetry]:
    for first in range(0, len(signals["t_s"]), _BLOCK):
        block: list[Any] = []
        for values in signals.values():
            # Rounding removes a conversion's floating-point error; adding zero makes -0 into 0.
            part = np.round(np.clip(values[first : first + _BLOCK], -1e15, 1e15), 9) + 0.0
            block.append(np.where(np.isnan(part), np.array(None), part).tolist())
        for row in zip(*block, strict=True):
            yield Telemetry.model_validate(dict(zip(signals, row, strict=True)))
