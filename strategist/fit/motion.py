"""Speed, acceleration and battery power of a moving car, on equal time steps."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import savgol_filter

from strategist.fit.power import drawn_power, outliers, power_problem
from strategist.model.errors import InputError
from strategist.model.units import GRAVITY, KPH, Array
from telemetry.logs.export import Log
from telemetry.logs.signals import STANDING_KPH, TOP_SPEED_KPH

_MIN_STEP_S = 0.1
# Rows further apart than this miss whole bursts of throttle, and have a gap between them.
_MAX_STEP_S = 2.5
# Speed is smoothed until the noise in its derivative is this share of the mean thrust over mass,
# but over no less than the wobble of a wheel's speed, and no more than a short straight.
_NOISE_SHARE = 0.03
_SMOOTHING_S = (0.7, 8.0)
# No tyre gives this, so a reading that takes it is false.
_MAX_ACCELERATION = 4 * GRAVITY


@dataclass(frozen=True, eq=False)
class Motion:
    """One entry for each time step, in the order of the logs."""

    time_s: Array
    step_s: Array
    speed: Array
    acceleration: Array
    power: Array

    def __getitem__(self, rows: np.ndarray) -> "Motion":
        return Motion(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def moving(self) -> np.ndarray:
        return self.speed > STANDING_KPH * KPH

    @property
    def distance(self) -> Array:
        return self.speed * self.step_s

    @property
    def energy(self) -> Array:
        return self.power * self.step_s


def read_motion(logs: Sequence[Log], mass_kg: float) -> Motion:
    parts = [part for log in logs for part in _parts(log, mass_kg)]
    if not parts:
        raise InputError(
            f"{logs[0].path} has no stretch of speed and power with rows at most "
            f"{_MAX_STEP_S:g} s apart; log both at 5 Hz or more"
        )
    return Motion(*np.hstack(parts))


def _parts(log: Log, mass_kg: float) -> list[Array]:
    """The fields of `Motion` as rows, for each stretch of the log that has no gap."""
    columns, power = log.columns, drawn_power(log)
    if power is None or not columns.has("speed_kph"):
        problems = [] if columns.has("speed_kph") else [columns.problem("speed_kph")]
        raise columns.refusal(problems + [power_problem(log)] * (power is None))
    speed_kph = log.values("speed_kph")
    if not (np.isfinite(speed_kph).any() and np.isfinite(power).any()):
        raise InputError(f"{log.path}: its speed or its power is empty; export the log again")
    false = outliers(power) | (abs(speed_kph) > TOP_SPEED_KPH)
    if false.any():
        columns.note(f"rows with an impossible speed or power are left out: {false.sum()}")
    # Loggers that write each channel at its own rate leave the other's cells empty.
    speed, power = (_filled(log.time_s, np.where(false, np.nan, x)) for x in (speed_kph, power))
    rows = np.vstack([log.time_s, KPH * np.maximum(speed, 0), power])
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    rows = rows[:, np.diff(rows[0], prepend=np.inf) != 0]
    steps_s = np.diff(rows[0])
    stretches = np.split(rows, 1 + np.flatnonzero((steps_s < 0) | (steps_s > _MAX_STEP_S)), axis=1)
    return [
        _resampled(stretch, mass_kg)
        for stretch in stretches
        if stretch.shape[1] > 5 and np.ptp(stretch[0]) > _SMOOTHING_S[1]
    ]


def _filled(time_s: Array, values: Array) -> Array:
    """Interpolates over empty cells, where the readings on both sides are no gap apart."""
    known, rows = np.flatnonzero(np.isfinite(values)), np.arange(len(values))
    if known.size < 2:
        return values
    after = np.clip(np.searchsorted(known, rows), 1, known.size - 1)
    near = abs(time_s[known[after]] - time_s[known[after - 1]]) <= _MAX_STEP_S
    return np.where(near, np.interp(rows, known, values[known], np.nan, np.nan), values)


def _resampled(stretch: Array, mass_kg: float) -> Array:
    time_s, speed, power = stretch
    period_s = float(np.median(np.diff(time_s)))
    steps = round(np.ptp(time_s) / max(period_s, _MIN_STEP_S))
    nodes_s, step_s = np.linspace(time_s[0], time_s[-1], steps + 1, retstep=True)
    energy = np.interp(nodes_s, time_s, cumulative_trapezoid(power, time_s, initial=0))

    read_s, readings = _readings(time_s, speed)
    thrust = np.maximum(power, 0).sum() / max(speed.sum(), 1.0)
    window_s = _smoothing_s(read_s, readings, _NOISE_SHARE * max(thrust / mass_kg, 0.01))
    rows_per_step = round(step_s / period_s) | 1
    averaged = uniform_filter1d(np.interp(time_s, read_s, readings), rows_per_step, mode="nearest")
    nodes, width = np.interp(nodes_s, time_s, averaged), min(round(window_s / step_s), steps) | 1
    if width > 3:
        nodes = np.maximum(savgol_filter(nodes, width, 2, mode="nearest"), 0)
    mean = (nodes[:-1] + nodes[1:]) / 2
    rates = np.diff([nodes, energy]) / step_s
    return np.vstack([nodes_s[:-1], np.full(steps, step_s), mean, rates])


def _readings(time_s: Array, speed: Array) -> tuple[Array, Array]:
    """The speed without its spikes, and without the repeats of a sensor slower than the log."""
    changes = np.flatnonzero(np.diff(speed, prepend=np.nan) != 0)
    ends = np.append(changes[1:], len(speed)) - 1
    steady = time_s[ends] - time_s[changes] > _MAX_STEP_S
    rows = np.union1d(changes, np.append(ends[steady], ends[-1]))
    time_s, speed = time_s[rows], speed[rows]
    reach = _MAX_ACCELERATION * max(float(np.median(np.diff(time_s))), _MIN_STEP_S)
    true = abs(speed - median_filter(speed, 5, mode="nearest")) <= reach
    return time_s[true], speed[true]


def _smoothing_s(time_s: Array, speed: Array, wanted_noise: float) -> float:
    """The slope of a line through T seconds of readings, h apart, has a variance of 12σ²h/T³."""
    if len(speed) < 5:
        return _SMOOTHING_S[0]
    # The third difference of white noise has 20 times its variance, and a median size of 0.6745σ.
    noise = np.median(abs(np.diff(speed, 3))) / 0.6745 / np.sqrt(20)
    window_s = np.cbrt(12 * np.median(np.diff(time_s)) * (noise / wanted_noise) ** 2)
    return float(np.clip(window_s, *_SMOOTHING_S))
