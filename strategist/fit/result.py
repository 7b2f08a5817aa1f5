"""The result of a fit: keys of the car file, their errors, and the keys left unidentified."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import BaseModel
from scipy.signal import correlate

from strategist.model.units import Array

SCALE_ERROR = 0.02
"""The relative error of the scale of a logged power or heat, which no residual can show."""


@dataclass(frozen=True, eq=False)
class ChartSeries:
    label: str
    x: Array
    y: Array
    measured: bool = False


@dataclass(frozen=True, eq=False)
class Chart:
    """One chart of the data beside the fit."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[ChartSeries]


@dataclass(frozen=True, eq=False)
class Fit:
    table: str
    """The table that the values belong in; empty for the keys above any table."""
    values: Mapping[str, float | str | list[float]]
    errors: Mapping[str, float]
    remarks: Sequence[str]
    """The errors and the assumptions, in sentences."""
    charts: Sequence[Chart]
    unidentified: Mapping[str, str] = field(default_factory=dict)
    """Why the data cannot give a key. It is in `values` only where the others depend on it."""
    uncertainty: Mapping[str, float] = field(default_factory=dict)
    """Half the width of each value's 95 % interval, in the value's unit."""
    derived: Mapping[str, float] = field(default_factory=dict)
    """Figures that the remarks give, and that are no keys to copy."""

    def toml(self) -> str:
        lines = [f"[{self.table}]"] if self.table else []
        lines += [f"# {remark}" for remark in self.remarks]
        for key, value in self.values.items():
            interval = f"  # +/- {self.uncertainty[key]:.2g}" if key in self.uncertainty else ""
            lines.append(f"{key} = {json.dumps(value)}{interval}")
        lines += [f"# {key} is not identified: {why}" for key, why in self.unidentified.items()]
        return "\n".join(lines)

    def json(self) -> dict[str, Any]:
        fields = ("table", "values", "uncertainty", "unidentified", "errors", "remarks")
        return {name: getattr(self, name) for name in (*fields, "derived")}


def rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def autocorrelation_time(residuals: Array) -> float:
    """The integrated autocorrelation time: how many steps count as one independent sample."""
    covariance = correlate(residuals, residuals, method="fft")[len(residuals) - 1 :]
    until = np.argmax(np.append(covariance, 0) <= 0)
    return 1 + 2 * covariance[1:until].sum() / max(covariance[0], 1e-30)


def key_range(section: type[BaseModel], key: str) -> tuple[float, float]:
    """The range that the car file accepts for a key."""
    limits = section.model_fields[key].metadata
    low = [getattr(limit, op) for limit in limits for op in ("ge", "gt") if hasattr(limit, op)]
    high = [limit.le for limit in limits if hasattr(limit, "le")]
    return max(low, default=-np.inf), min(high, default=np.inf)


def out_of_range(section: type[BaseModel], values: Mapping[str, float]) -> str | None:
    """What is wrong with the first value that the car file would refuse."""
    for key, value in values.items():
        low, high = key_range(section, key)
        if not low <= value <= high:
            return f"{key} comes out at {value:.3g}, outside the car file's {low:g} to {high:g}"
    return None
