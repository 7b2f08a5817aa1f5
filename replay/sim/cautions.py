"""The cautions of a simulated race: taken from a real race, or drawn from a seeded model."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from telemetry.messages.inbound import Flag, FlagControl

if TYPE_CHECKING:
    from strategist.files.timing_recording import RecordingSummary
    from telemetry.timing.al_kamel import RaceTiming


@dataclass(frozen=True)
class Period:
    start_s: float
    end_s: float
    flag: Flag


@dataclass(frozen=True)
class _CautionType:
    flag: Flag
    share: float
    median_s: float
    log_sigma: float


# Fitted by `pitwall fit cautions` to 60 cautions in nine IMSA and WEC races. A green period lasts
# the minimum plus an exponential time of this mean, which makes the fitted 65 min.
_MEAN_GREEN_S = 3780.0
_MIN_GREEN_S = 120.0
_KINDS = (
    _CautionType("fcy", 0.25, 180.0, 0.6),
    _CautionType("sc", 0.72, 1140.0, 0.65),
    # Two stoppages give no spread, so this one is assumed.
    _CautionType("red", 0.03, 2700.0, 0.5),
)


def random_cautions(duration_s: float, seed: int) -> tuple[Period, ...]:
    """Green periods of exponential length, each followed by a caution of log-normal length."""
    random = np.random.default_rng([seed, 0])
    periods: list[Period] = []
    start = random.exponential(_MEAN_GREEN_S)
    while start < duration_s:
        kind = _KINDS[random.choice(len(_KINDS), p=[kind.share for kind in _KINDS])]
        end = start + random.lognormal(math.log(kind.median_s), kind.log_sigma)
        periods.append(Period(round(start, 1), round(end, 1), kind.flag))
        start = end + _MIN_GREEN_S + random.exponential(_MEAN_GREEN_S)
    return tuple(periods)


def cautions_of(timing: "RaceTiming | RecordingSummary") -> tuple[Period, ...]:
    """The cautions of a real race. Lap timing adds the stoppages that only its lap times show."""
    return tuple(Period(each.start_s, each.end_s, each.flag) for each in timing.cautions)


def flag_messages(periods: Iterable[Period]) -> list[FlagControl]:
    """What race control sends. As in a real race, it does not say how long a caution will last."""
    flags: dict[float, Flag] = {}
    for period in periods:
        flags[period.start_s] = period.flag
        flags[period.end_s] = "green"
    return [FlagControl(flag=flag, t_s=t_s) for t_s, flag in flags.items()]
