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
from scipy.signal import correlate, lfilter

from strategist.fit.heat import HeatRecord, Part
from strategist.fit.result import Chart, ChartSeries, Fit, key_range, rms, rounded
from strategist.model.car import Thermal
from strategist.model.errors import InputError
from strategist.model.units import Array

_KEYS = ("heat_capacity_kj_per_k", "cooling_w_per_k", "coolant_c")
# The heat through a longer gap in the log is unknown, so a new segment starts after it.
_GAP_S = 15.0
_MIN_SPAN_S = 120.0
_MAX_STEPS = 20_000
_TRAINING_SHARE = 0.6
# A value is identified if its 95 % interval is within a factor of 1.5; the coolant, within 5 K.
_TOLERANCE = np.array([np.log(1.5), np.log(1.5), 5.0])
# A floor on the sensor noise, however small the residuals are.
_MIN_NOISE_K = 0.05
# The relative error of the heat's scale. C and λ scale with it, so no residual can show it.
_HEAT_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class _LogSegment:
    """A part of a log with no gap, averaged over equal time steps."""

    step_s: float
    temperature_c: Array
    heat: Array

    def training_part(self) -> "_LogSegment":
        steps = round(_TRAINING_SHARE * len(self.heat))
        return _LogSegment(self.step_s, self.temperature_c[:steps], self.heat[:steps])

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


def fit_thermal(part: Part, records: Sequence[HeatRecord], coolant_c: float | None = None) -> Fit:
    """Fits the coolant's temperature too, unless it is given."""
    segments = [segment for record in records for segment in _segments(record)]
    if not segments:
        raise InputError(
            f"it takes {_MIN_SPAN_S:.0f} s of temperature and heat with no gap over {_GAP_S:.0f} s"
        )
    estimate = _estimate(segments, coolant_c)
    training = _estimate([segment.training_part() for segment in segments], coolant_c)
    errors, chart = _validate(part, segments, estimate.x, training.x)
    swing_k = rms(np.concatenate([s.temperature_c - s.temperature_c.mean() for s in segments]))
    if errors["rmse_k"] > 0.7 * swing_k:
        raise InputError(
            f"its temperature does not follow its heat (the best fit is {errors['rmse_k']:g} K "
            f"off, of a spread of {swing_k:.2g} K); check both channels and their units"
        )

    values, uncertainty, unidentified = _identified(part, estimate, coolant_c)
    minutes = sum(segment.step_s * len(segment.heat) for segment in segments) / 60
    remarks = [
        f"Fitted to {minutes:.0f} min of log: RMS error {errors['rmse_k']:g} K.",
        f"Fitted to the first {_TRAINING_SHARE:.0%} alone, it predicts the rest within "
        f"{errors['prediction_rmse_k']:g} K RMS (a straight line: {errors['line_rmse_k']:g} K).",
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


def _segments(record: HeatRecord) -> list[_LogSegment]:
    steps_s = np.diff(record.time_s)
    breaks = 1 + np.flatnonzero((steps_s < 0) | (steps_s > _GAP_S))
    segments = []
    for rows in np.split(np.arange(len(record.time_s)), breaks):
        time_s = record.time_s[rows]
        if len(rows) < 20 or (length_s := np.ptp(time_s)) < _MIN_SPAN_S:
            continue
        steps = int(min(length_s, len(rows) - 1, _MAX_STEPS))
        edges, step_s = np.linspace(time_s[0], time_s[-1], steps + 1, retstep=True)
        signals = [record.temperature_c[rows], record.heat[rows]]
        integrals = cumulative_trapezoid(signals, time_s, initial=0)
        means = (np.diff(np.interp(edges, time_s, integral)) / step_s for integral in integrals)
        segments.append(_LogSegment(float(step_s), *means))
    return segments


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
    noise_k = max(rms(result.fun), _MIN_NOISE_K) * np.sqrt(_autocorrelation_time(result.fun))
    on_bound = abs(result.x - bounds).min(axis=0) < 1e-3
    # The cooling trades off against the coolant, so a coolant on its bound leaves both unknown.
    on_bound[1] |= on_bound[-1]
    half_width = np.where(on_bound, np.inf, 2 * noise_k * sensitivity)
    half_width[:2] = np.hypot(half_width[:2], _HEAT_ERROR)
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


def _autocorrelation_time(residuals: Array) -> float:
    """The integrated autocorrelation time: how many steps count as one independent sample."""
    covariance = correlate(residuals, residuals, method="fft")[len(residuals) - 1 :]
    until = np.argmax(np.append(covariance, 0) <= 0)
    return 1 + 2 * covariance[1:until].sum() / max(covariance[0], 1e-30)


def _validate(
    part: Part, segments: Sequence[_LogSegment], x: Array, training_x: Array
) -> tuple[dict[str, float], Chart]:
    """The errors of the fit, and of predictions from each segment's training part, and a chart."""
    series: dict[str, list[Array]] = {}
    start_s = 0.0
    for segment in segments:
        known = len(segment.training_part().heat)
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
    plotted = [ChartSeries(label, minutes, y, label == "logged") for label, y in whole.items()]
    title = f"{part.capitalize()} temperature"
    return errors, Chart(title, "Logged time (min)", "Temperature (°C)", plotted)


def _remedy(part: Part, key: str, coolant_c: float | None) -> str:
    if key == "coolant_c":
        return f"give it with --{part}-coolant"
    coolant = f", or give --{part}-coolant" if coolant_c is None else ""
    return f"log a hard run and then the {part} cooling down{coolant}"
