"""The car's values that laps can identify, each a factor exp(x) on the car file's."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pydantic import BaseModel

from strategist.fit.result import key_range
from strategist.model.car import Car
from strategist.model.units import Array

MAX_FACTOR = 4.0
"""A car that needs more than this on any value is not the one in the file."""


@dataclass(frozen=True)
class Parameter:
    keys: tuple[str, ...]
    prior_std: float
    """Of x: how far the cars of one class differ."""

    def is_in(self, car: Car) -> bool:
        """No factor changes a key that is zero or left out."""
        return all(value_of(car, key) for key in self.keys)

    def bounds(self, car: Car) -> tuple[float, float]:
        """The range of x that the car file accepts, within `MAX_FACTOR`."""
        low, high = 1 / MAX_FACTOR, MAX_FACTOR
        for key in self.keys:
            *tables, name = key.split(".")
            section = type(reduce(getattr, tables, car))
            least, most = sorted(np.array(key_range(section, name)) / value_of(car, key))
            low, high = max(low, least), min(high, most)
        return float(np.log(low)), float(np.log(high))


# The efficiency stands for every loss that grows with the power, and for a driver who wastes some.
# It makes no heat in the model, so a thermal fit stays as it was. Regeneration shapes only the
# quickest laps, whose energy would otherwise be put down to drag.
PARAMETERS = {
    "grip": Parameter(("grip_longitudinal", "grip_lateral"), 0.2),
    "drag": Parameter(("drag_area_m2",), 0.25),
    "downforce": Parameter(("downforce_area_m2",), 0.2),
    "rolling": Parameter(("rolling_resistance",), 0.25),
    "regeneration": Parameter(("motor.regen_power_kw", "motor.regen_force_kn"), 0.25),
    "efficiency": Parameter(("motor.final_drive_efficiency",), 0.05),
}


def value_of(car: Car, key: str) -> float:
    value: Any = reduce(getattr, key.split("."), car)
    return float(value or 0)


def values(car: Car, parameters: list[Parameter], x: Array) -> dict[str, float]:
    pairs = zip(parameters, np.exp(x), strict=True)
    return {key: value_of(car, key) * float(factor) for each, factor in pairs for key in each.keys}


def with_values(car: Car, changed: dict[str, float]) -> Car:
    """Unchecked, since a finite difference may step just outside a key's range."""

    def put(section: Any, path: list[str], value: float) -> BaseModel:
        inner = put(getattr(section, path[0]), path[1:], value) if path[1:] else value
        return section.model_copy(update={path[0]: inner})

    return reduce(lambda made, item: put(made, item[0].split("."), item[1]), changed.items(), car)  # type: ignore[arg-type,return-value]
