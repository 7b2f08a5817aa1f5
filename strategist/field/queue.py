"""What the field shows of a caution: where its queue is, or that nobody has slowed for it."""

from itertools import pairwise
from typing import NamedTuple

from strategist.field.competitor import Competitor
from strategist.field.state import FieldState

# Cars in a queue cross the line one to three seconds apart, and stragglers much further.
_MAX_HEADWAY_S = 8.0
_MIN_CARS = 3
# A car that has not crossed for so many laps behind the safety car has stopped.
_RUNNING_LAPS = 1.5
# A lap under a caution takes at least 1.1 times a racing lap, even when catching up.
_RACING_MARGIN = 0.06
# So many of the running cars must agree, and so many of those that can be judged.
_QUORUM, _MAJORITY = 0.15, 0.65
# A bunch that laps in up to this many times its racing lap is still catching up.
_CATCH_UP_RATIO = 1.35
# A field that was bunched when the flag fell is not behind the safety car until it has come out.
_DEPLOY_S = 30.0


class QueueHead(NamedTuple):
    t_s: float
    """When the first car of the queue crossed the line."""
    lap_s: float | None
    """Its lap time, if it ran all of that lap under the flag."""


def queue_head(field: FieldState, queue_lap_s: float) -> QueueHead | None:
    """The queue that has just passed the line: most of the field, close behind one another."""
    now_s, since_s = field.clock.t_s, field.clock.since_s
    running = _running(field, _RUNNING_LAPS * queue_lap_s)
    crossed = sorted((c for c in running if c.crossed_s > since_s), key=lambda c: -c.crossed_s)
    passed = [car for car in crossed if car.crossed_s < now_s - _MAX_HEADWAY_S]
    if not passed or passed[0].crossed_s < now_s - 2 * _MAX_HEADWAY_S:
        return None
    later = crossed[: len(crossed) - len(passed)]
    if later and later[-1].crossed_s - passed[0].crossed_s <= _MAX_HEADWAY_S:
        return None
    headways_s = [behind.crossed_s - ahead.crossed_s for behind, ahead in pairwise(passed)]
    count = next((i for i, s in enumerate(headways_s, 1) if s > _MAX_HEADWAY_S), len(passed))
    head = passed[count - 1]
    is_compact = passed[0].crossed_s - head.crossed_s < queue_lap_s / 2
    if not is_compact or count < _MIN_CARS or 2 * count < len(running):
        return None
    lap_s = _lap_under_flag_s(head, since_s)
    catching_up = lap_s and lap_s < _CATCH_UP_RATIO * (head.pace_s or 0.0)
    too_soon = head.crossed_s < since_s + _DEPLOY_S
    return None if catching_up or too_soon else QueueHead(head.crossed_s, lap_s)


def is_racing(field: FieldState, lap_s: float, pace_s: float | None = None) -> bool | None:
    """Whether the field keeps its racing pace under the present flag; None if it cannot tell.

    `lap_s` is a lap under the flag, and `pace_s` stands in for a pace that is not known.
    """
    running, since_s = _running(field, _RUNNING_LAPS * lap_s), field.clock.since_s
    laps = (
        was_raced(car.last_lap_s, car.crossed_s, car.pace_s or pace_s, since_s) for car in running
    )
    votes = [vote for vote in laps if vote is not None]
    for verdict in True, False:
        if votes.count(verdict) >= max(_MIN_CARS, _QUORUM * len(running), _MAJORITY * len(votes)):
            return verdict
    return None


def was_raced(
    lap_s: float | None, end_s: float, pace_s: float | None, since_s: float
) -> bool | None:
    """Of a lap that was at least half under the flag, with a margin in proportion; else None."""
    if not (lap_s and pace_s) or (share := min((end_s - since_s) / lap_s, 1.0)) < 0.5:
        return None
    return lap_s < pace_s * (1 + share * _RACING_MARGIN)


def _running(field: FieldState, within_s: float) -> list[Competitor]:
    from_s = field.clock.t_s - within_s
    return [car for car in field.cars.values() if car.passings and car.crossed_s > from_s]


def _lap_under_flag_s(car: Competitor, since_s: float) -> float | None:
    lap_s = car.last_lap_s
    return lap_s if lap_s and car.crossed_s - lap_s > since_s else None
