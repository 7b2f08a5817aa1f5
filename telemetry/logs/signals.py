"""A log's signals as arrays: slow channels held, words read as numbers, and their integrals."""

import numpy as np
import pandas as pd

from telemetry.errors import ReadError
from telemetry.logs.export import Log
from telemetry.messages.channels import SWITCH_WORDS
from telemetry.messages.mapper import HOLD_S
from telemetry.tables.table import Array

STANDING_KPH = 5.0
"""A speed sensor at rest reads less."""
TOP_SPEED_KPH = 500


def held(log: Log, signal: str, capacity_kwh: float | None = None) -> Array:
    """A measurement with a zero-order hold, for up to `HOLD_S`, over a slow channel's gaps."""
    values = log.values(signal, capacity_kwh)
    known = np.isfinite(values)
    last = np.maximum.accumulate(np.where(known, np.arange(log.rows), 0))
    filled = np.where(abs(log.time_s - log.time_s[last]) <= HOLD_S, values[last], np.nan)
    # RaceCapture writes each channel at its own rate, so its empty cells are no news.
    if gaps := np.isnan(filled[known.argmax() :] if log.layout == "racecapture" else values).sum():
        log.columns.note(f"{log.columns.label(signal)} has no value in {gaps} of {log.rows} rows")
    return filled


def optional(log: Log, signal: str) -> Array | None:
    """A signal that a plan can do without. A fault is an error only if the user mapped it."""
    columns = log.columns
    named = columns.channel(signal).field is not None
    if not (named or columns.candidates(signal)):
        return None
    try:
        columns.require(signal)
        if signal in ("in_pit", "charging"):
            return np.sign(abs(forward_filled(coded(log, signal, SWITCH_WORDS))))
        return held(log, signal)
    except ReadError as error:
        if named:
            raise
        cause = error if columns.has(signal) else columns.problem(signal)
        columns.note(f"{signal} is left out: {cause}")
        return None


def coded(log: Log, signal: str, words: dict[str, float]) -> Array:
    """A signal whose cells are numbers, or words that stand for numbers."""
    values = log.values(signal)
    if np.isnan(values).any():
        scale, offset = log.columns.factors(signal)
        spelt = np.array([words.get(word, np.nan) for word in log.words(signal)])
        values = np.where(np.isnan(values), scale * spelt + offset, values)
    return values


def forward_filled(values: Array) -> Array:
    return pd.Series(values).ffill().to_numpy()


def power_kw(log: Log, soe_pct: Array, speed_kph: Array | None) -> Array | None:
    """Battery power, or else V·I; positive out of the battery."""
    power = optional(log, "power_kw")
    if power is None:
        voltage, current = optional(log, "voltage_v"), optional(log, "current_a")
        if voltage is None or current is None:
            return None
        power = voltage * current / 1e3
    channels = map(log.columns.channel, ("power_kw", "current_a"))
    if any("scale" in channel.model_fields_set for channel in channels):
        return power
    drawn, known = integral(log.time_s, power), (soe_pct >= 0) & (soe_pct <= 100)
    if known.sum() > 2 and np.ptp(soe_pct[known]) > 2 and np.ptp(drawn[known]) > 0:
        turned = np.corrcoef(drawn[known], soe_pct[known])[0, 1] > 0.8
    elif speed_kph is not None:
        turned = integral(log.time_s, power * (speed_kph > STANDING_KPH))[-1] < 0
    else:  # A race begins with more energy to spend than room to charge.
        turned = not known.any() and -drawn.min() > drawn.max()
    if turned:
        log.columns.note("the power is negative while the battery drains; its sign is turned")
    return -power if turned else power


def integral(time_s: Array, values: Array) -> Array:
    """The running integral by the trapezoidal rule. A gap counts for at most `HOLD_S`."""
    values, steps_s = np.nan_to_num(values), np.clip(np.diff(time_s), 0, HOLD_S)
    return np.append(0, np.cumsum((values[1:] + values[:-1]) / 2 * steps_s))


def distance_m(time_s: Array, speed_kph: Array) -> Array:
    return integral(time_s, np.clip(speed_kph, 0, TOP_SPEED_KPH) / 3.6)
