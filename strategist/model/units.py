"""Constants, conversions and durations. Inside the program, a name with no unit suffix is SI."""

import math
import re

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

GRAVITY = 9.81
KWH = 3.6e6
KPH = 1 / 3.6
ZERO_C = 273.15

_SECONDS_PER = {"h": 3600.0, "min": 60.0, "s": 1.0, "": 1.0}
_WITH_UNIT = re.compile(r"(\d+\.?\d*|\.\d+)\s*(h|min|s|)")
_CLOCK = re.compile(r"(?:(\d+):(?=[0-5]\d:))?(\d+):([0-5]\d(?:\.\d*)?)")


def cumulative(steps: Array) -> Array:
    """Running sums along the last axis: from values on intervals to values on nodes."""
    total = np.zeros((*steps.shape[:-1], steps.shape[-1] + 1))
    np.cumsum(steps, axis=-1, out=total[..., 1:])
    return total


def parse_duration(value: object) -> float:
    """Seconds from `6h`, `5min`, `90s`, `4:10:00`, `1:41.2` or a plain number."""
    text = str(value).strip().lower()
    seconds = math.nan
    if isinstance(value, int | float) and not isinstance(value, bool):
        seconds = float(value)
    elif match := _WITH_UNIT.fullmatch(text):
        seconds = float(match[1]) * _SECONDS_PER[match[2]]
    elif match := _CLOCK.fullmatch(text):
        seconds = 3600 * float(match[1] or 0) + 60 * float(match[2]) + float(match[3])
    if not 0 <= seconds < math.inf:
        raise ValueError(
            f"{str(value)!r} is not a duration; write 6h, 5min, 90s, 4:10:00, 1:41.2 or seconds"
        )
    return seconds


def clock(seconds: float, decimals: int = 0) -> str:
    """`4:10:00` from an hour up and `1:41` below; `1:41.2` with one decimal."""
    minutes, rest = divmod(round(abs(seconds), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    width = 3 + decimals if decimals else 2
    front = f"{hours}:{minutes:02d}" if hours else str(minutes)
    return f"{'-' if round(seconds, decimals) < 0 else ''}{front}:{rest:0{width}.{decimals}f}"
