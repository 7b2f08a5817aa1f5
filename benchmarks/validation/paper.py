"""The paper's stint times, and the fit of the example car to half of them.

The times are from van Kampen, Herrmann, Hofman and Salazar, "Optimal Endurance Race Strategies for
a Fully Electric Race Car under Thermal Constraints". `python -m benchmarks.validation.paper`
repeats the fit.
"""

import numpy as np

from strategist.files.race_file import read_race_file
from strategist.model.race import Race
from strategist.model.units import Array
from strategist.stint.conic import solve_stint
from strategist.stint.regular import regular_boundary

_FINAL_STINT_MIN = """
    1.8064 3.3567 4.9436 6.5241 8.1086 9.6919 11.2934 12.9197 14.5842 16.2913 18.0160 19.7728
    21.5642 23.3715 25.2498 27.1618 29.2240 31.4313 33.7110 36.0724 38.5122 41.0079 43.6338
    46.3101 49.0423
"""
FINAL_STINT_S = {laps: 60 * float(m) for laps, m in enumerate(_FINAL_STINT_MIN.split(), start=1)}
ELEVEN_LAPS_5_MIN_S = 1126.0
FITTED_LAPS = range(1, 26, 2)
HELD_OUT_LAPS = range(2, 26, 2)

# Where the fit starts. It leaves the other keys as they are.
_START = {"drag_area_m2": 1.55, "grip_lateral": 1.62, "motor.cooling_w_per_k": 66.0}
_NUDGE = 0.03
_COARSE_M = 80.0


def errors(race: Race, lengths: range, step: float | None = None) -> Array:
    """The model's final-stint times over the paper's, less one."""
    stints = (solve_stint(race, regular_boundary(race, laps, None), step) for laps in lengths)
    return np.array([stint.time_s / FINAL_STINT_S[stint.boundary.laps] - 1 for stint in stints])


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
