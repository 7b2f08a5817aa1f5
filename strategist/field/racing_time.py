"""Racing time: the time that the field would have needed under green to go as far as it did."""

import numpy as np

from strategist.field.state import FieldState
from strategist.model.units import Array

# The share of racing speed that a caution leaves, until a lap has been timed under it.
_CAUTION_SPEED = 0.55
_SPEED = {"green": 1.0, "finish": 1.0, "red": 0.0}
# The mean of what is left of a caution. An exponential length has the same at any age.
_REMAINING_S = {"fcy": 150.0, "code60": 300.0, "yellow": 300.0, "sc": 900.0, "red": 1200.0}
# Cautions come about this often, and cost this share of a race, until the race shows otherwise.
# Fitted, on professional races.
_CAUTION_INTERVAL_S = 5400.0
_PRIOR_SHARE = 0.08
# The prior counts for as much as this much of the race. Fitted.
_PRIOR_WEIGHT_S = 6 * 3600.0


def present_speed(field: FieldState) -> float:
    """As a share of racing speed."""
    if (speed := _SPEED.get(field.clock.flag)) is not None:
        return speed
    slowdown = field.recent.slowdown(field.clock.since_s)
    return 1 / max(slowdown, 1.0) if slowdown else _CAUTION_SPEED


def racing_since_s(field: FieldState, times_s: Array, speed_now: float) -> Array:
    """∫ speed dt from each time to now. The time before the first flag is taken for green."""
    clock = field.clock
    edges_s = np.array([0.0, *(change.t_s for change in clock.changes), clock.t_s])
    speeds = [1.0, *(_SPEED.get(change.flag, _CAUTION_SPEED) for change in clock.changes)]
    raced_s = np.cumsum([0.0, *(np.diff(edges_s) * [*speeds[:-1], speed_now])])
    return raced_s[-1] - np.interp(times_s, edges_s, raced_s)


def present_loss_s(field: FieldState, to_go_s: Array, exponential: Array) -> Array:
    """The racing time that the rest of the present caution takes, for each standard draw."""
    left_s = np.minimum(_REMAINING_S.get(field.clock.flag, 0.0) * exponential, to_go_s)
    return left_s * (1 - present_speed(field))


def caution_share(field: FieldState) -> float:
    """The share of time that cautions take: (lost + prior · weight) / (time followed + weight)."""
    clock = field.clock
    joined_s = clock.changes[0].t_s if clock.changes else clock.t_s
    speed, followed_s = _SPEED.get(clock.flag, _CAUTION_SPEED), clock.t_s - joined_s
    lost_s = followed_s - racing_since_s(field, np.array([joined_s]), speed).item()
    return (lost_s + _PRIOR_SHARE * _PRIOR_WEIGHT_S) / (followed_s + _PRIOR_WEIGHT_S)


def future_loss_s(field: FieldState, to_go_s: Array, intervals: Array, sizes: Array) -> Array:
    """The racing time that cautions yet to come take: a compound Poisson process.

    `intervals` and `sizes` are standard exponential draws, with a row for each caution.
    """
    left_s = np.maximum(to_go_s - _CAUTION_INTERVAL_S * intervals.cumsum(axis=0), 0)
    losses_s = caution_share(field) * _CAUTION_INTERVAL_S * sizes
    return np.minimum(np.minimum(losses_s, (1 - _CAUTION_SPEED) * left_s).sum(axis=0), to_go_s)
