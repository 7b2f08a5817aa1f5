"""How long a caution lasts: a log-normal distribution, given that it has lasted until now."""

import math
from statistics import NormalDist

# An older caution is taken to be this many standard deviations over its median. Far out in the
# tail the end would always be imminent, and such a caution is not of the kind that was fitted.
_MAX_Z = 2.0
# Even a caution of a set length varies by this much, in the logarithm.
_MIN_SPREAD = 0.05
_NORMAL = NormalDist()


def length_outlasted(share: float, age_s: float, median_s: float, spread: float) -> float:
    """The length that this share of the cautions which reach `age_s` go on to exceed.

    With the survival function S(t) = Φ(−ln(t / median) / spread), it solves S(t) = share·S(age).
    """
    spread, age_s = max(spread, _MIN_SPREAD), max(age_s, 1e-3)
    z = min(math.log(age_s / median_s) / spread, _MAX_Z)
    later = -_NORMAL.inv_cdf(min(share * _NORMAL.cdf(-z), 1 - 1e-12))
    return age_s * math.exp(spread * (later - z))
