"""The pack's short-circuit power V²/R, from open-circuit voltage and internal resistance.

The model is that of `physics.short_circuit_power`, fitted by least squares on its relative error:

    P_sc = (P_empty + (P_full − P_empty)·SoE) · (1 + k·(θ − θ_ref))
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from strategist.fit.result import Chart, ChartSeries, Fit, key_range, out_of_range, rms, rounded
from strategist.model.car import Battery
from strategist.model.errors import InputError
from strategist.model.units import Array
from telemetry.limits import MAX_C, MIN_C
from telemetry.logs.export import SIGNALS
from telemetry.tables.columns import Columns, Quantity

QUANTITIES = {
    "soe_pct": SIGNALS["soe_pct"],
    "ocv_v": Quantity(
        "the open-circuit voltage", "V", ["ocv,open circuit voltage,voc,uoc", "voltage,v?,u?"]
    ),
    "resistance_ohm": Quantity(
        "the resistance", "ohm", ["resistance,internal resistance,dcir,dcr,r0,ri,rint,ir,r"]
    ),
    "battery_c": Quantity(
        "the temperature", "degC", ["temp,temperature,t", *SIGNALS["battery_c"].aliases]
    ),
}
_MIN_SOE_SPAN = 0.2
_MIN_SPAN_K = 5.0
_POOR_FIT_PCT = 20.0
_MAX_CELL_V = 5.0


@dataclass(frozen=True, eq=False)
class BatteryPoints:
    soe: Array
    temperature_c: Array | None
    short_circuit_kw: Array


def read_points(files: Sequence[Columns], cells: int | None) -> BatteryPoints:
    """V²/R at each resistance. The voltage may stand beside it, or in a file of its own."""
    with_voltage = [columns for columns in files if columns.has("ocv_v")]
    with_resistance = [columns for columns in files if columns.has("resistance_ohm")]
    for columns in files:
        if not (with_voltage and with_resistance) or columns not in with_voltage + with_resistance:
            columns.require("soe_pct", "ocv_v", "resistance_ohm")
    voltages = np.vstack([_rows(columns, "ocv_v") for columns in with_voltage])
    if cells is None and voltages[:, 1].max() < _MAX_CELL_V:
        raise InputError(
            f"{with_voltage[0].table.path} is for one cell; give --cells, the number in the pack"
        )
    levels, level = np.unique(voltages[:, 0], return_inverse=True)
    curve = np.bincount(level, voltages[:, 1]) / np.bincount(level)

    with_temperature = [columns for columns in with_resistance if columns.candidates("battery_c")]
    extra = ["battery_c"] if with_temperature else []
    rows = np.vstack([_rows(columns, "resistance_ohm", *extra) for columns in with_resistance])
    rows = rows[(rows[:, 0] >= levels[0] - 0.05) & (rows[:, 0] <= levels[-1] + 0.05)]
    if not len(rows):
        raise InputError("the voltages and the resistances share no range of SoE; check the files")
    # However n cells are wired, the pack's V²/R is n times a cell's.
    power_kw = (cells or 1) * np.interp(rows[:, 0], levels, curve) ** 2 / rows[:, 1] / 1e3
    return BatteryPoints(rows[:, 0], rows[:, 2] if with_temperature else None, power_kw)


def _rows(columns: Columns, positive: str, *others: str) -> Array:
    """The complete rows of SoE (as a fraction), `positive` and `others`, checked for range."""
    names = ("soe_pct", positive, *others)
    columns.require(*names)
    rows = np.column_stack([columns.values(name) for name in names])
    limits = {"soe_pct": (0, 100), positive: (1e-9, 1e4), "battery_c": (MIN_C, MAX_C)}
    for name, values in zip(names, rows.T, strict=True):
        low, high = limits[name]
        if (odd := np.flatnonzero((values < low) | (values > high))).size:
            remedy = f"that cannot be {QUANTITIES[name].title}; check the value and its unit"
            raise columns.table.refusal(odd[0], columns.position(name), remedy)
    complete = np.isfinite(rows).all(axis=1)
    if not complete.any():
        raise InputError(f"{columns.table.path} has no row with all of {', '.join(names)}")
    if not complete.all():
        lines = columns.table.lines[~complete]
        columns.note(f"incomplete rows are left out: {len(lines)}, the first on line {lines[0]}")
    rows = rows[complete]
    if rows[:, 0].max() > 1:
        rows[:, 0] /= 100
    else:
        columns.note("the state of energy is at most 1, so it is read as a fraction")
    return rows


def fit_battery(points: BatteryPoints) -> Fit:
    soe, power_kw = points.soe, points.short_circuit_kw
    temperature_c = np.zeros_like(soe) if points.temperature_c is None else points.temperature_c
    reference_c = float(np.round(temperature_c.mean()))
    delta_k = temperature_c - reference_c
    unidentified = _unidentified(soe, delta_k)
    by_soe = "short_circuit_empty_kw" not in unidentified
    by_temperature = "short_circuit_pct_per_k" not in unidentified
    typical_kw = float(np.median(power_kw))

    def model(x: Array, soe: Array, delta_k: Array) -> Array:
        full, empty, pct_per_k = x[0], x[1] if by_soe else x[0], x[2] * by_temperature
        temperature_factor = np.maximum(1 + pct_per_k / 100 * delta_k, 0.2)
        return typical_kw * (empty + (full - empty) * soe) * temperature_factor

    steepest = key_range(Battery, "short_circuit_pct_per_k")[1]
    x = least_squares(
        lambda x: model(x, soe, delta_k) / power_kw - 1,
        [1.0, 1.0, 0.5],
        bounds=([0.05, 0.05, 0], [np.inf, np.inf, steepest]),
    ).x
    values = {
        "short_circuit_full_kw": rounded(typical_kw * x[0]),
        "short_circuit_empty_kw": rounded(typical_kw * x[1 if by_soe else 0]),
    }
    if problem := out_of_range(Battery, values):
        raise InputError(f"{problem}; check --cells and the unit of the resistance")
    if by_temperature:
        values["short_circuit_pct_per_k"] = round(float(x[2]), 3)
    if points.temperature_c is not None:
        values["reference_c"] = reference_c

    series = []
    for at in np.unique(np.quantile(delta_k, np.linspace(0, 1, 9), method="nearest")):
        near, span = abs(delta_k - at) < 1, np.array([0.0, 1.0])
        label = "pack" if points.temperature_c is None else f"{reference_c + at:.0f} °C"
        series.append(ChartSeries(label, 100 * soe[near], power_kw[near], measured=True))
        series.append(ChartSeries(label, 100 * span, model(x, span, at)))
    chart = Chart("Short-circuit power: data and fit", "SoE (%)", "V²/R (kW)", series)
    errors, remarks = _errors(model(x, soe, delta_k), power_kw)
    return Fit("battery", values, errors, remarks, [chart], unidentified)


def _unidentified(soe: Array, delta_k: Array) -> dict[str, str]:
    reasons = {}
    if np.ptp(soe) < _MIN_SOE_SPAN:
        reasons["short_circuit_empty_kw"] = (
            f"the data span under {100 * _MIN_SOE_SPAN:.0f} % of SoE, so full and empty are alike"
        )
    if np.ptp(delta_k) < _MIN_SPAN_K:
        reasons["short_circuit_pct_per_k"] = (
            f"that takes resistances at temperatures {_MIN_SPAN_K:.0f} K or more apart"
        )
    elif not reasons and abs(np.corrcoef(soe, delta_k)[0, 1]) > 0.95:
        reasons["short_circuit_pct_per_k"] = (
            "temperature and SoE change together in the data; measure one SoE at two temperatures"
        )
    return reasons


def _errors(fitted_kw: Array, power_kw: Array) -> tuple[dict[str, float], list[str]]:
    errors = {
        "nrmse_pct": rounded(100 * rms(fitted_kw - power_kw) / power_kw.max(), 3),
        "worst_pct": rounded(100 * abs(fitted_kw / power_kw - 1).max(), 3),
    }
    remarks = [
        f"Fitted to {len(power_kw)} points: RMS error {errors['nrmse_pct']:g} % of the largest "
        f"short-circuit power; the worst point is {errors['worst_pct']:g} % off."
    ]
    if errors["worst_pct"] > _POOR_FIT_PCT:
        remarks.append("The model is linear: keep only the SoE and temperatures that you race at.")
    return errors, remarks
