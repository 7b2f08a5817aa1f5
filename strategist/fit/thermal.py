"""Heat capacity C and cooling λ of one lumped mass, from logs of its temperature and heat.

    C·dθ/dt = heat − λ·(θ − θ_coolant)

This is an output-error fit: the equation is simulated from the logged heat alone and matched to
the logged temperature. Differencing the temperature would amplify the sensor's quantisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from scipy.signal import lfilter

from strategist.fit.heat import HeatRecord, Part
from strategist.fit.result import (
    SCALE_ERROR,
    Chart,
    ChartSeries,
    Fit,
    autocorrelation_time,
    key_range,
    rms,
    rounded,
)
from strategist.model.car import Thermal
from strategist.model.errors import InputError
from strategist.model.units import Array, cumulative

_KEYS = ("heat_capacity_kj_per_k", "cooling_w_per_k", "coolant_c")
# The heat through a longer gap in the log is unknown, so a new segment starts after it.
_GAP_S = 30.0
# A step longer than this, and than a few of the log's usual ones, is a dropout.
_DROPOUT_S = 2.0
_MIN_SPAN_S = 120.0
_MIN_ROWS = 20
_MAX_STEPS = 20_000
_TRAINING_SHARE = 0.6
# A value is identified if its 95 % interval is within a factor of 1.5; the coolant, within 5 K.
_TOLERANCE = np.array([np.log(1.5), np.log(1.5), 5.0])
# A floor on the sensor noise, however small the residuals are.
_MIN_NOISE_K = 0.05


@dataclass(frozen=True, eq=False)
class _LogSegment:
    """A part of a log with no gap, averaged over equal time steps."""

    step_s: float
    temperature_c: Array
    heat: Array
    training: int
    """How many of the first steps the second fit sees."""

    def training_part(self) -> "_LogSegment":
        steps = self.training
        return _LogSegment(self.step_s, self.temperature_c[:steps], self.heat[:steps], steps)

    def simulate(self, x: Array, known: int | None = None) -> Array:
        """The temperature for x = (ln C, ln λ, θ_coolant): the forced plus the free response.

        The initial state is fitted by least squares to the first `known` steps, or to all.
        """
        capacity, cooling = 1e3 * np.exp(x[0]), np.exp(x[1])
        rate = self.step_s * cooling / capacity
        ends = lfilter([-np.expm1(-rate)], [1, -np.exp(-rate)], self.heat / cooling)
        forced = x[2] + (ends + np.append(0, ends[:-1])) / 2
        decay = np.exp(-rate * np.arange(len(ends)))
        residual = (self.temperature_c - forced)[:known]
        return forced + decay * (decay[:known] @ residual) / (decay[:known] @ decay[:known])


@dataclass(frozen=True, eq=False)
class _ThermalEstimate:
    x: Array
    half_width: Array
    """Half the 95 % interval of each of x; infinite for a value that ended on a bound."""
    assumed_coolant: bool = False


def fit_thermal(
    part: Part,
    records: Sequence[HeatRecord],
    coolant_c: float | None = None,
    predict_from_s: float | None = None,
) -> Fit:
    """Fits the coolant's temperature too, unless it is given."""
    segments = [segment for record in records for segment in _segments(record, predict_from_s)]
    if not segments:
        raise InputError(
            f"it takes {_MIN_SPAN_S:.0f} s of temperature and heat with no gap over {_GAP_S:.0f} s"
        )
    seen = [segment.training_part() for segment in segments if segment.training >= _MIN_ROWS / 2]
    if not seen or all(segment.training == len(segment.heat) for segment in segments):
        raise InputError(
            f"--predict-from must leave some of the log on each side; it runs from "
            f"{records[0].time_s.min():.0f} to {records[0].time_s.max():.0f} s"
        )
    estimate, training = _estimate(segments, coolant_c), _estimate(seen, coolant_c)
    errors, chart = _validate(part, segments, estimate.x, training.x)
    swing_k = rms(np.concatenate([s.temperature_c - s.temperature_c.mean() for s in segments]))
    if errors["rmse_k"] > 0.7 * swing_k:
        raise InputError(
            f"its temperature does not follow its heat (the best fit is {errors['rmse_k']:g} K "
            f"off, of a spread of {swing_k:.2g} K); check both channels and their units"
        )

    values, uncertainty, unidentified = _identified(part, estimate, coolant_c)
    minutes = sum(segment.step_s * len(segment.heat) for segment in segments) / 60
    span = f"{_TRAINING_SHARE:.0%}" if predict_from_s is None else f"{predict_from_s:g} s"
    remarks = [
        f"Fitted to {minutes:.0f} min of log: RMS error {errors['rmse_k']:g} K.",
        f"Fitted to the first {span} alone, it predicts the rest within "
        f"{errors['prediction_rmse_k']:g} K RMS (a straight line: {errors['line_rmse_k']:g} K),",
        f"and misses its peak by {errors['prediction_peak_k']:+g} K.",
        *dict.fromkeys(f"The heat is from {record.source}." for record in records),
    ]
    if estimate.assumed_coolant:
        remarks.append(f"The coolant is taken to be at the log's first {estimate.x[2]:.0f} C.")
    return Fit(part, values, errors, remarks, [chart], unidentified, uncertainty)


def _identified(
    part: Part, estimate: _ThermalEstimate, coolant_c: float | None
) -> tuple[dict[str, float], dict[str, float], dict[str, str]]:
    """The values that the logs identify, their uncertainty, and a remedy for each other one."""
    fitted = np.append(np.exp(estimate.x[:2]), estimate.x[2])
    values, uncertainty, unidentified = {}, {}, {}
    for n, key in enumerate(_KEYS):
        if n == 2 and coolant_c is not None:
            values[key] = coolant_c
            continue
        if estimate.half_width[n] > _TOLERANCE[n]:
            unidentified[key] = _remedy(part, key, coolant_c)
        # λ is valid only with the coolant fitted with it, so that is given even if uncertain.
        if key not in unidentified or (n == 2 and _KEYS[1] in values):
            values[key] = rounded(fitted[n])
            uncertainty[key] = rounded(estimate.half_width[n] * (fitted[n] if n < 2 else 1), 2)
    if not uncertainty:
        raise InputError(f"nothing is identified: {_remedy(part, _KEYS[0], coolant_c)}")
    return values, uncertainty, unidentified


def _segments(record: HeatRecord, predict_from_s: float | None) -> list[_LogSegment]:
    steps_s = np.diff(record.time_s)
    breaks = 1 + np.flatnonzero((steps_s < 0) | (steps_s > _GAP_S))
    segments = []
    for rows in np.split(np.arange(len(record.time_s)), breaks):
        time_s = record.time_s[rows]
        if len(rows) < _MIN_ROWS or (length_s := np.ptp(time_s)) < _MIN_SPAN_S:
            continue
        steps = int(min(length_s, len(rows) - 1, _MAX_STEPS))
        edges, step_s = np.linspace(time_s[0], time_s[-1], steps + 1, retstep=True)
        integrals = [
            cumulative_trapezoid(record.temperature_c[rows], time_s, initial=0),
            _heat_integral(time_s, record.heat[rows]),
        ]
        means = (np.diff(np.interp(edges, time_s, integral)) / step_s for integral in integrals)
        training = round(_TRAINING_SHARE * steps)
        if predict_from_s is not None:
            training = int((edges[1:] <= predict_from_s).sum())
        segments.append(_LogSegment(float(step_s), next(means), next(means), training))
    return segments


def _heat_integral(time_s: Array, heat: Array) -> Array:
    """A dropout gets the mean heat of the rows around it; its two ends may be anywhere in a lap."""
    steps_s, means = np.diff(time_s), (heat[:-1] + heat[1:]) / 2
    total = cumulative(heat)
    dropouts = np.flatnonzero(steps_s > max(_DROPOUT_S, 3 * np.median(steps_s)))
    first = np.searchsorted(time_s, time_s[dropouts] - _GAP_S)
    last = np.searchsorted(time_s, time_s[dropouts + 1] + _GAP_S, side="right")
    means[dropouts] = (total[last] - total[first]) / (last - first)
    return cumulative(means * steps_s)


def _estimate(segments: Sequence[_LogSegment], coolant_c: float | None) -> _ThermalEstimate:
    estimate = _least_squares(segments, coolant_c)
    if coolant_c is not None or estimate.half_width[1] <= _TOLERANCE[1]:
        return estimate
    # Where the log hardly shows the cooling, a free coolant temperature overfits. A car that has
    # stood starts at about its coolant's temperature, which is good enough to find C.
    soaked = _least_squares(segments, min(float(segment.temperature_c[0]) for segment in segments))
    widened = np.hypot(soaked.half_width[0], soaked.x[0] - estimate.x[0])
    return _ThermalEstimate(soaked.x, np.array([widened, np.inf, np.inf]), assumed_coolant=True)


def _least_squares(segments: Sequence[_LogSegment], coolant_c: float | None) -> _ThermalEstimate:
    given = [] if coolant_c is None else [coolant_c]
    free = 3 - len(given)

    def residuals(x: Array) -> Array:
        x = np.append(x, given)
        return np.concatenate([segment.simulate(x) - segment.temperature_c for segment in segments])

    ranges = [key_range(Thermal, key) for key in _KEYS]
    bounds = np.vstack([np.log(ranges[:2]), ranges[2]])[:free].T
    guesses = [np.clip(x[:free], *bounds) for x in _initial_guesses(segments)]
    results = [least_squares(residuals, x, bounds=bounds, x_scale="jac") for x in guesses]
    result = min(results, key=lambda result: result.cost)
    _, singular, directions = np.linalg.svd(result.jac, full_matrices=False)
    sensitivity = np.linalg.norm(directions.T / np.maximum(singular, 1e-12), axis=1)
    noise_k = max(rms(result.fun), _MIN_NOISE_K) * np.sqrt(autocorrelation_time(result.fun))
    on_bound = abs(result.x - bounds).min(axis=0) < 1e-3
    # The cooling trades off against the coolant, so a coolant on its bound leaves both unknown.
    on_bound[1] |= on_bound[-1]
    half_width = np.where(on_bound, np.inf, 2 * noise_k * sensitivity)
    half_width[:2] = np.hypot(half_width[:2], SCALE_ERROR)
    return _ThermalEstimate(np.append(result.x, given), np.append(half_width, [0.0] * len(given)))


def _initial_guesses(segments: Sequence[_LogSegment]) -> list[Array]:
    """Two guesses, a short and a long time constant, with λ = mean heat / temperature range."""
    temperature_c = np.concatenate([segment.temperature_c for segment in segments])
    heat = max(float(np.concatenate([segment.heat for segment in segments]).mean()), 1.0)
    cooling = heat / max(np.ptp(temperature_c), 1.0)
    return [
        np.array([np.log(cooling * tau_s / 1e3), np.log(cooling), temperature_c.min()])
        for tau_s in (100, 2000)
    ]


def _validate(
    part: Part, segments: Sequence[_LogSegment], x: Array, training_x: Array
) -> tuple[dict[str, float], Chart]:
    """The errors of the fit, and of predictions from each segment's training part, and a chart."""
    series: dict[str, list[Array]] = {}
    start_s = 0.0
    for segment in segments:
        # A segment that is all predicted starts from its first readings.
        known = max(segment.training, 2)
        time_s = start_s + segment.step_s * np.arange(len(segment.heat))
        line = np.polyval(np.polyfit(time_s[:known], segment.temperature_c[:known], 1), time_s)
        held_out = np.where(np.arange(len(time_s)) < known, np.nan, 1)
        rows = {
            "time": time_s,
            "logged": segment.temperature_c,
            "fit": segment.simulate(x),
            "prediction": segment.simulate(training_x, known) * held_out,
            "straight line": line * held_out,
        }
        for label, values in rows.items():
            # The NaN breaks the plotted line between segments.
            series.setdefault(label, []).append(np.append(values, np.nan))
        start_s = time_s[-1]
    whole = {label: np.concatenate(parts) for label, parts in series.items()}
    minutes = whole.pop("time") / 60
    keys = {"rmse_k": "fit", "prediction_rmse_k": "prediction", "line_rmse_k": "straight line"}
    residuals = {key: whole[label] - whole["logged"] for key, label in keys.items()}
    errors = {key: round(rms(r[np.isfinite(r)]), 2) for key, r in residuals.items()}
    held_out = np.isfinite(whole["prediction"])
    peaks = [np.max(whole[label][held_out]) for label in ("prediction", "logged")]
    errors["prediction_peak_k"] = round(float(peaks[0] - peaks[1]), 1) + 0.0
    plotted = [ChartSeries(label, minutes, y, label == "logged") for label, y in whole.items()]
    title = f"{part.capitalize()} temperature"
    return errors, Chart(title, "Logged time (min)", "Temperature (°C)", plotted)


def _remedy(part: Part, key: str, coolant_c: float | None) -> str:
    if key == "coolant_c":
        return f"give it with --{part}-coolant"
    coolant = f", or give --{part}-coolant" if coolant_c is None else ""
    return f"log a hard run and then the {part} cooling down{coolant}"
