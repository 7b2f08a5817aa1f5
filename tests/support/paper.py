"""The paper's stint times, and the model's errors against them.

The times are from van Kampen, Herrmann, Hofman and Salazar, "Optimal Endurance Race Strategies for
a Fully Electric Race Car under Thermal Constraints".
"""

import numpy as np

from strategist.model.race import Race
from strategist.model.units import Array
from strategist.stint.lp.regular import regular_boundary
from strategist.stint.ocp.socp import solve_stint

_FINAL_STINT_MIN = """
    1.8064 3.3567 4.9436 6.5241 8.1086 9.6919 11.2934 12.9197 14.5842 16.2913 18.0160 19.7728
    21.5642 23.3715 25.2498 27.1618 29.2240 31.4313 33.7110 36.0724 38.5122 41.0079 43.6338
    46.3101 49.0423
"""
FINAL_STINT_S = {laps: 60 * float(m) for laps, m in enumerate(_FINAL_STINT_MIN.split(), start=1)}
ELEVEN_LAPS_5_MIN_S = 1126.0
FITTED_LAPS = range(1, 26, 2)
HELD_OUT_LAPS = range(2, 26, 2)


def errors(race: Race, lengths: range, step: float | None = None) -> Array:
    """The model's final-stint times over the paper's, less one."""
    stints = (solve_stint(race, regular_boundary(race, laps, None), step) for laps in lengths)
    return np.array([stint.time_s / FINAL_STINT_S[stint.boundary.laps] - 1 for stint in stints])
