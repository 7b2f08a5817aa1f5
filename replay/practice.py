"""The laps of a practice session, each with its time and energy, for fitting the car to."""

from pathlib import Path

import numpy as np
import pandas as pd

from replay.energy import ABSURD_KW
from replay.sources import recording_kind
from strategist.files.race_file import RaceFile
from strategist.model.errors import InputError
from strategist.model.units import Array
from telemetry.journal.records import read_journal
from telemetry.logs.export import read_log
from telemetry.logs.laps import dated, find_laps
from telemetry.logs.samples import Signals, flag_changes, measurements, refusal
from telemetry.logs.signals import STANDING_KPH, distance_m, integral
from telemetry.messages.inbound import FlagControl, Telemetry
from telemetry.messages.mapper import HOLD_S

_FIELDS = ("t_s", "lap", "soe_pct", "in_pit", "charging", "speed_kph", "lap_distance_m", "power_kw")
# A step between samples is a gap if it is over both this long and this many usual steps.
_GAP_S, _GAP_STEPS = 3.0, 3.5
# A month: no session is longer.
_LONGEST_S = 30 * 86_400
# A speed that reads 0 for less time is a locked wheel.
_STAND_S = 2.0
# A stop this near the line, in laps, slows the lap on the line's other side too.
_NEAR_LINE = 0.15
# Whole laps agree within this in distance, even at one sample in a few seconds.
_LENGTH_ERROR = 0.08
# A log that starts at speed, this share of a lap from a whole lap before the line, starts on it.
_ON_THE_LINE = 0.01
# More than regeneration gives back in a lap.
_CHARGE_PCT = 3.0
# Terminal energy over stored energy: the battery's loss, and a capacity that is somewhat off.
_AGREEMENT = (0.8, 1.1)
# A lap's energy that is known this well, as a share, gains nothing from a finer sensor.
_FINE_ENOUGH = 0.02


def laps_of_recording(path: Path, file: RaceFile) -> tuple[pd.DataFrame, list[str]]:
    """A row for each complete lap of a logger's export or a journal, and notes.

    `energy_kwh` left the battery, at its terminals if `from_power`; `energy_std_kwh` is what the
    sensor's resolution allows. `left_out` is empty for a flying lap, and else says why it is none.
    """
    kind, capacity_kwh = recording_kind(path), file.race.car.battery.capacity_kwh
    if kind in ("timing", "rmonitor"):
        raise InputError(f"{path} is lap timing, which has no energy; give a log or a journal")
    signals, crossings_s, flags, notes = (_journal if kind == "journal" else _log)(path, file)
    time_s, soe_pct = signals["t_s"], signals["soe_pct"]
    signals["soe_pct"] = np.where((soe_pct > 0) & (soe_pct <= 105), soe_pct, np.nan)
    speed_kph = signals.get("speed_kph")
    dense = len(time_s) > 1 and np.median(np.diff(time_s)) < HOLD_S / 3
    has_speed = bool(dense and speed_kph is not None and (speed_kph > STANDING_KPH).any())
    progress = distance_m(time_s, signals["speed_kph"]) if has_speed else time_s

    lines_s = np.unique([time_s[0], *crossings_s[crossings_s >= time_s[0]]])
    lengths = np.diff(np.interp(lines_s, time_s, progress))
    usual = np.median(lengths[1:]) if len(lengths) > 1 else file.race.track.length * has_speed
    left_out = _reasons(signals, lines_s, flags, progress, has_speed)
    if has_speed and len(lengths) > 2:
        left_out[(abs(lengths - usual) > _LENGTH_ERROR * usual) & (left_out == "")] = (
            "not one lap long"
        )
    first = 0
    if len(lengths) and not (crossings_s == time_s[0]).any():
        # What comes before the first crossing is no lap, an out-lap, or a lap from the line.
        first = int(lengths[0] < (1 - _NEAR_LINE) * usual)
        flying = has_speed and signals["speed_kph"][0] > file.race.pit.speed_limit_kph
        if not (flying and abs(lengths[0] - usual) < _ON_THE_LINE * usual):
            left_out[0] = "out-lap"
    lines_s, left_out = lines_s[first:], left_out[first:]
    if len(lines_s) < 2:
        raise InputError(f"{path} holds no complete lap; `pitwall inspect` says how it is read")

    middles = np.searchsorted(time_s, (lines_s[1:] + lines_s[:-1]) / 2, "right") - 1
    laps = pd.DataFrame(
        {"lap": signals["lap"][middles].astype(int) + 1, "time_s": np.diff(lines_s)}
    )
    energy = _energy(signals, lines_s, left_out == "", capacity_kwh, notes)
    return laps.assign(**energy, left_out=left_out.astype(str)), notes


def _log(path: Path, file: RaceFile) -> tuple[Signals, Array, list[FlagControl], list[str]]:
    log, race = read_log(path, file.channels), file.race
    if log.is_unclear("soe_pct"):
        raise refusal(log, "soe_pct")
    if (laps := find_laps(log, race.track.length)) is None:
        raise refusal(log, "lap")
    signals = measurements(log, race.car.battery.capacity_kwh) | {"lap": laps.completed}
    crossings_s, flags = laps.crossings_s, flag_changes(log)
    if (np.diff(log.time_s) < 0).any() or abs(log.time_s).max() >= _LONGEST_S:
        signals, crossings_s = _in_order(signals)
    return signals, crossings_s, flags, log.notes


def _journal(path: Path, file: RaceFile) -> tuple[Signals, Array, list[FlagControl], list[str]]:
    rows, flags, skipped = list[list[float]](), list[FlagControl](), list[int]()
    for entry in read_journal(path, lambda line, _: skipped.append(line)):
        if isinstance(entry, Telemetry):
            rows.append([getattr(entry, name) for name in _FIELDS])
        elif isinstance(entry, FlagControl):
            arrived = {"t_s": rows[-1][0] if rows else 0.0} if entry.t_s is None else {}
            flags.append(entry.model_copy(update=arrived))
    if not rows:
        raise InputError(f"{path} holds no telemetry; give a journal of the car's laps")
    signals = dict(zip(_FIELDS, np.array(rows, float).T, strict=True))
    if not file.channels.soe_pct.present:
        signals["soe_pct"] = np.full(len(rows), np.nan)
    notes = [f"unusable lines are skipped: {len(skipped)}, first line {n}" for n in skipped[:1]]
    return *_in_order(signals), flags, notes


def _in_order(signals: Signals) -> tuple[Signals, Array]:
    """Sorts late samples in, puts a restarted clock after a gap, and finds the lap's changes."""
    # A wild stamp is far from the median of itself and its neighbours.
    middle_s = pd.Series(signals["t_s"]).rolling(3, center=True).median().to_numpy()
    sound = ~(abs(signals["t_s"] - middle_s) > 2 * HOLD_S) & (abs(signals["t_s"]) < _LONGEST_S)
    if not sound.any():
        raise InputError("the recording's times are not seconds since its start; check t_s")
    signals = {name: values[sound] for name, values in signals.items()}
    steps_s = np.diff(signals["t_s"], prepend=signals["t_s"][0])
    restarts_s = np.where(steps_s < -2 * HOLD_S, 10 * HOLD_S - steps_s, 0)
    time_s, rows = np.unique(signals["t_s"] + np.cumsum(restarts_s), return_index=True)
    signals = {name: values[rows] for name, values in signals.items()} | {"t_s": time_s}
    changes = np.flatnonzero(np.diff(signals["lap"]) > 0) + 1
    return signals, dated(time_s, changes, signals.get("lap_distance_m"))


def _reasons(
    signals: Signals, lines_s: Array, flags: list[FlagControl], progress: Array, has_speed: bool
) -> np.ndarray:
    """Why each lap is no flying lap. A later reason here replaces an earlier one."""
    time_s, reasons = signals["t_s"], np.full(len(lines_s) - 1, "", object)

    def mark(from_s: float, to_s: float, reason: str) -> None:
        reasons[(lines_s[:-1] < to_s) & (lines_s[1:] > from_s)] = reason

    steps_s = np.diff(time_s)
    gap_s = max(_GAP_S, _GAP_STEPS * np.median(steps_s)) if len(steps_s) else _GAP_S
    for row in np.flatnonzero((steps_s > gap_s) | ~np.isin(np.diff(signals["lap"]), (0, 1))):
        mark(time_s[row], time_s[row + 1], "gap in the data")
    changes = sorted((flag.t_s or 0.0, flag.flag) for flag in flags)
    for (from_s, flag), (to_s, _) in zip(changes, [*changes[1:], (np.inf, "")], strict=False):
        if flag not in ("green", "finish"):
            mark(from_s, to_s, "caution")

    absent, late = np.zeros(len(time_s)), np.append(0, steps_s) > HOLD_S
    boxed = (signals.get("in_pit", absent) > 0) | (signals.get("charging", absent) > 0)
    soe = pd.Series(signals["soe_pct"], pd.to_timedelta(time_s, "s"))
    if not (has_speed or boxed.any()):
        boxed = ((soe - soe.rolling("60s", closed="both").min()).fillna(0) > _CHARGE_PCT).to_numpy()
        boxed = boxed | (late & (soe.diff() > 0).to_numpy())
    stopped = boxed | (has_speed & (signals.get("speed_kph", absent) < STANDING_KPH))
    edges = np.flatnonzero(np.diff(stopped, prepend=False, append=False)).reshape(-1, 2) - (0, 1)
    lines = np.interp(lines_s, time_s, progress)
    near = _NEAR_LINE * np.median(np.diff(lines)) if len(lines) > 1 else 0.0
    for rows in edges:
        from_s, to_s = time_s[rows]
        if not (boxed[rows[0] : rows[1] + 1].any() or to_s - from_s >= _STAND_S):
            continue
        mark(from_s - 1e-6, to_s, "stopped")
        # In a feed of one sample a lap, a charge shows at the end of the lap after it.
        apart = abs(lines - (progress[rows[0] - 1] if late[rows[0]] else progress[rows].mean()))
        for line in np.flatnonzero(apart <= max(near, apart.min() * boxed[rows].any())):
            reasons[max(line - 1, 0) : line], reasons[line : line + 1] = "in-lap", "out-lap"
    return reasons


def _energy(
    signals: Signals, lines_s: Array, flying: np.ndarray, capacity_kwh: float, notes: list[str]
) -> dict[str, Array | bool]:
    time_s, kwh_per_pct = signals["t_s"], capacity_kwh / 100

    def per_lap(total: Array, known: np.ndarray) -> Array:
        """The change of a running total, in the laps throughout which it is known."""
        if not known.any():
            return np.full(len(lines_s) - 1, np.nan)
        blind_s = np.diff(np.interp(lines_s, time_s, integral(time_s, 1.0 * ~known)))
        change = np.diff(np.interp(lines_s, time_s[known], total[known]))
        return np.where(blind_s > _GAP_S, np.nan, change)

    def typical(values: Array) -> float:
        return float(pd.Series(values[flying] if flying.any() else values).median())

    soe_pct, power_kw = signals["soe_pct"], signals.get("power_kw", time_s * np.nan)
    by_soe = -kwh_per_pct * per_lap(soe_pct, np.isfinite(soe_pct))
    # Two readings, each rounded to the sensor's step q, differ by an error of q/√6.
    soe_steps = abs(np.diff(soe_pct[np.isfinite(soe_pct)])).round(6)
    step_pct = min(soe_steps[soe_steps > 0], default=1.0)
    step_pct = next(q for q in (1.0, 0.5, 0.1, step_pct) if q == step_pct or _on_grid(soe_pct, q))
    soe_std = kwh_per_pct * step_pct / np.sqrt(6)

    known = abs(power_kw) < ABSURD_KW
    power_kw = np.where(known, power_kw, 0.0)
    by_power = per_lap(integral(time_s, power_kw) / 3600, known)
    # Power may have stepped at any time between two samples, which is an error of ΔP·Δt/√12.
    variance = np.append(0, np.cumsum((np.diff(power_kw) * np.diff(time_s) / 3600) ** 2 / 12))
    power_std = np.sqrt(per_lap(variance, known))

    from_power = bool(typical(by_power) > 0)
    if from_power and np.isfinite(by_soe).any():
        both = np.isfinite(by_power + by_soe) & (flying | ~flying.any())
        drawn, fell, slack = by_power[both].sum(), by_soe[both].sum(), 3 * soe_std
        if (abs(by_soe[both]) < 1e-9).any() and typical(by_power) > 2 * slack:
            notes.append("SoE stands still for whole laps, so it is not used")
        elif typical(power_std) > max(soe_std, _FINE_ENOUGH * typical(by_power)):
            from_power = False
            notes.append("the power is sampled too seldom to be integrated, so SoE is used")
        elif not _AGREEMENT[0] * (fell - slack) <= drawn <= _AGREEMENT[1] * (fell + slack):
            from_power = False
            notes.append(
                f"the power adds up to {drawn:.3g} kWh where SoE falls by {fell:.3g} kWh, and SoE "
                "is used; check car.battery.capacity_kwh, or set channels.soe_pct = false"
            )
    if not from_power and np.isnan(by_soe).all():
        notes.append("it has neither SoE nor the battery's power, so the laps have no energy")
    energy, std = (by_power, power_std) if from_power else (by_soe, soe_std + 0 * by_soe)
    return {"energy_kwh": energy, "energy_std_kwh": std, "from_power": from_power}


def _on_grid(values: Array, step: float) -> bool:
    return not (abs(values / step - np.round(values / step)) > 1e-6).any()
