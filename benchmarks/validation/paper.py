"""Repeats the fit of the example car to half of the paper's stint times."""

import numpy as np

from strategist.files.race_file import read_race_file
from strategist.model.race import Race
from strategist.model.units import Array
from tests.support.paper import FITTED_LAPS, errors

# Where the fit starts. It leaves the other keys as they are.
_START = {"drag_area_m2": 1.55, "grip_lateral": 1.62, "motor.cooling_w_per_k": 66.0}
_NUDGE = 0.03
_COARSE_M = 80.0


def fit() -> dict[str, float]:
    """Gauss–Newton on the odd lengths, with the slopes taken once on a coarse grid."""
    start = np.array(list(_START.values()))

    def race_with(values: Array) -> Race:
        overrides = [f"car.{key}={value}" for key, value in zip(_START, values, strict=True)]
        return read_race_file(None, overrides).race

    nudged = start * (1 + _NUDGE * np.vstack([0 * start, np.eye(len(start))]))
    base, *moved = (errors(race_with(values), FITTED_LAPS, _COARSE_M) for values in nudged)
    slopes = (np.array(moved) - base).T / _NUDGE
    values = start
    for _ in range(2):
        values = values * (1 - np.linalg.lstsq(slopes, errors(race_with(values), FITTED_LAPS))[0])
    return dict(zip(_START, values.tolist(), strict=True))


if __name__ == "__main__":
    for key, value in fit().items():
        print(f"{key} = {value:.3g}")
