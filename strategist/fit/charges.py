"""Finds the charges in a log, and the time and energy that each per cent of SoE took."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from strategist.fit import power
from strategist.model.errors import InputError
from strategist.model.units import Array
from telemetry.logs.export import SIGNALS, Log
from telemetry.logs.signals import STANDING_KPH

QUANTITIES = power.QUANTITIES | {"soe_pct": SIGNALS["soe_pct"]}
# Regeneration, and a BMS that corrects itself, raise the SoE by less than this.
_MIN_RISE_PCT = 5.0
_MIN_LEVELS = 4
# No pack takes a per cent faster than this, at 36 C.
_MIN_LEVEL_S = 1.0
# A step this long, and this many times the steps around it, is a gap in the log.
_GAP_S = 60.0
_GAP_FACTOR = 5
# Under this share of the charge's median power, the car is waiting.
_IDLE_SHARE = 0.03
# With no power logged, a per cent that takes this many times its neighbours holds a wait.
_WAIT_FACTOR = 3.0
_GRID_STEPS = 100_000


@dataclass(frozen=True, eq=False)
class Charge:
    """Each entry is for the SoE within half a point of a whole per cent. Waits are left out."""

    soe_pct: Array
    seconds: Array
    energy: Array | None
    """Joules into the terminals; None if the log has no power."""


def read_charges(log: Log, capacity_kwh: float | None) -> list[Charge]:
    columns = log.columns
    columns.require("soe_pct")
    soe, watts = log.values("soe_pct", capacity_kwh), power.logged_power(log)
    if watts is None and capacity_kwh is None:
        raise columns.refusal([f"{power.power_problem(log)}, or give --capacity"])
    known = (soe >= 0) & (soe <= 100.5)
    if known.sum() < max(2, np.isfinite(soe).sum() / 2):
        label = columns.label("soe_pct")
        raise InputError(f"{label} is mostly empty or outside 0 to 100 %; check its unit")
    if soe[known].max() <= 1:
        columns.note("the state of energy is at most 1, so it is read as a fraction")
        soe = 100 * soe

    def at_known(values: Array) -> Array:
        """Loggers that write each channel at its own rate leave the other's cells empty."""
        rows = np.flatnonzero(np.isfinite(values))
        return np.interp(np.flatnonzero(known), rows, values[rows])

    time_s, soe = log.time_s[known], median_filter(soe[known], 5, mode="nearest")
    steps_s = np.diff(time_s)
    usual_s = median_filter(steps_s, 9, mode="mirror")
    usable = (steps_s >= 0) & (steps_s <= np.maximum(_GAP_S, _GAP_FACTOR * usual_s))
    standing = np.ones(len(soe), bool)
    if columns.has("speed_kph") and np.isfinite(speed_kph := log.values("speed_kph")).any():
        standing = at_known(speed_kph) <= STANDING_KPH
    if watts is not None:
        if not np.isfinite(watts).any():
            raise InputError(f"{log.path}: its power, or its voltage or current, is empty")
        watts = at_known(np.where(power.outliers(watts), np.nan, watts))

    charges = []
    for rows in _rises(soe):
        steps = slice(rows.start, rows.stop - 1)
        elapsed_s = np.append(0, np.cumsum(np.where(usable[steps], steps_s[steps], 0)))
        part = None if watts is None else watts[rows]
        charge = _charge(elapsed_s, soe[rows], part, standing[rows], ~usable[steps])
        charges += [charge] if charge else []
    if not charges:
        raise InputError(
            f"{log.path} holds no charge: {columns.label('soe_pct')} never rises by "
            f"{_MIN_RISE_PCT:g} points while the car stands and takes power"
        )
    return charges


def _rises(soe: Array) -> list[slice]:
    """The rows from each low of the SoE to the high after it."""
    highs = find_peaks(np.append(soe, -np.inf), prominence=_MIN_RISE_PCT)[0]
    starts = np.append(0, highs)[:-1]
    lows = [start + np.argmin(soe[start:high]) for start, high in zip(starts, highs, strict=True)]
    return [slice(low, high + 1) for low, high in zip(lows, highs, strict=True)]


def _charge(
    time_s: Array, soe: Array, watts: Array | None, standing: np.ndarray, gaps: np.ndarray
) -> Charge | None:
    """Sums the time and the energy by the SoE, which needs no derivative of a coarse reading."""
    read_s, read = _readings(time_s, soe)
    # The first and the last per cent hold the waits, the charger's ramps and any balancing.
    lowest = np.ceil(max(soe.min() + 1, read.min() + 0.5))
    levels = np.arange(lowest, np.floor(min(soe.max() - 1, read.max() - 0.5)) + 1)
    seen = np.ones(len(levels), bool)
    for before, after in zip(soe[:-1][gaps], soe[1:][gaps], strict=True):
        seen &= (levels < round(min(before, after))) | (levels > round(max(before, after)))
    if seen.sum() < _MIN_LEVELS or np.ptp(read_s) < _MIN_LEVEL_S * len(levels):
        return None
    grid_s, step_s = np.linspace(read_s[0], read_s[-1], _GRID_STEPS, retstep=True)
    counted = np.interp(grid_s, time_s, standing) > 0.5
    level = np.round(np.interp(grid_s, read_s, read)).astype(int)

    def by_level(weights: Array | np.ndarray) -> Array:
        return step_s * np.bincount(level, weights * counted, 102)[levels.astype(int)]

    energy = None
    if watts is None:
        seconds = by_level(counted)
        seen &= seconds <= _WAIT_FACTOR * median_filter(seconds, 5, mode="mirror")
    else:
        watts = np.interp(grid_s, time_s, watts)
        totals = by_level(watts)[seen]
        watts = watts * np.sign(np.median(totals))
        typical = np.median(abs(totals) / np.maximum(by_level(counted)[seen], step_s))
        counted &= watts > _IDLE_SHARE * typical
        seconds, energy = by_level(counted), by_level(watts)
    seen &= seconds > 0
    if seen.sum() < _MIN_LEVELS:
        return None
    return Charge(levels[seen], seconds[seen], None if energy is None else energy[seen])


def _readings(time_s: Array, soe: Array) -> tuple[Array, Array]:
    """The SoE without its plateaus: a reading in steps is right only at the moment it changes."""
    changes = np.diff(soe) != 0
    alone = np.append(True, changes) & np.append(changes, True)
    rows = np.union1d(np.flatnonzero(changes) + 0.5, np.flatnonzero(alone))
    return np.interp(rows, np.arange(len(soe)), time_s), np.interp(rows, np.arange(len(soe)), soe)
