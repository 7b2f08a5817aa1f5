"""Each car's finishing laps and class position, by Monte Carlo simulation of the rest of the race.

In each sample a car reaches x(τ) = x₀ + (τ − wait) / m laps after the racing time τ. Its mean lap m
includes the stops that it has yet to make, and `wait` is its present stop and any trouble. The
cautions, which set τ, are the same for every car. The draws are fixed (common random numbers), so
the result moves only when the race does. Arrays have a row for each car and a column for each
sample.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from strategist.field.competitor import Competitor
from strategist.field.estimates import FieldEstimate, OurCar
from strategist.field.finish import RaceEnd, finishing_passing
from strategist.field.racing_time import future_loss_s, present_loss_s
from strategist.field.state import FieldState
from strategist.model.units import Array
from telemetry.messages.standings import Projection

# Enough to place a range's ends within three points in a hundred.
_SAMPLES = 120
# The ranges leave out a tenth of the samples at each end. The projection is the mean of the middle
# half, which retirements do not drag down and which, unlike a median of whole laps, does not jump.
_TAIL, _MIDDLE = _SAMPLES // 10, slice(_SAMPLES // 4, -_SAMPLES // 4)
# Enough for the longest race.
_CAUTIONS_DRAWN = 80
# Relative standard deviations: of one car's pace, of the whole track's, of a stint's length and of
# a stop's loss. Fitted.
_PACE_STD, _TRACK_STD, _STINT_STD, _LOSS_STD = 0.005, 0.02, 0.05, 0.1
# Traffic and luck with cautions are a random walk in time lost, of 30 s in an hour. Fitted.
_WALK_VAR_S = 30.0**2 / 3600
# A car has a repair or retires about once in this much racing. Fitted.
_TROUBLE_INTERVAL_S = 15 * 3600.0
# A stop that has overrun by t goes on for t²/loss · exp(σz): a little late is a slow stop, and very
# late a retirement. This is σ. Fitted.
_OVERRUN_STD = 2.0
# A car that has not taken the flag this many of its laps after the winner has not finished.
_LAST_LAP_LIMIT = 3.0
_EPSILON_LAPS = 1e-6
# Longer than any race. It stands for infinity, whose differences are not numbers.
_NEVER_S = 1e9


class _Draws(NamedTuple):
    normal: Array
    uniform: Array
    """Four arrays of each."""
    track: Array
    present: Array
    intervals: Array
    sizes: Array


def project(
    field: FieldState,
    cars: Sequence[Competitor],
    now: FieldEstimate,
    ours: OurCar,
    end: RaceEnd,
    class_positions: Sequence[int] | None = None,
) -> list[Projection]:
    """`cars` are in the order of entry, so that each keeps its draws.

    Any `class_positions` are given in place of the simulated ones, with ranges that hold them.
    """
    laps, crossing_s = _simulate(field, cars, now, ours, end)
    # By laps, then by time, which arctan maps in order to less than a lap.
    score = laps - np.arctan(crossing_s / now.pace_s.max()) / np.pi
    score[[car.status == "excluded" for car in cars]] -= score.max() + 1
    classes: dict[str, list[int]] = {}
    for row, car in enumerate(cars):
        classes.setdefault(car.class_name, []).append(row)
    places, place = np.empty(laps.shape), np.empty(len(cars), int)
    for rows in classes.values():
        places[rows] = np.sort(_ranks(-score[rows]), axis=1)
        place[rows] = _ranks(places[rows, _MIDDLE].mean(axis=1))
    if class_positions is not None:
        place[:] = class_positions
    laps.sort(axis=1)
    columns = (
        laps[:, _MIDDLE].mean(axis=1).round(1),
        laps[:, [_TAIL, -1 - _TAIL]].astype(int),
        place,
        np.c_[np.minimum(places[:, _TAIL], place), np.maximum(places[:, -1 - _TAIL], place)],
    )
    return [
        Projection(laps=mean, laps_range=span, class_position=at, class_position_range=between)
        for mean, span, at, between in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _simulate(
    field: FieldState, cars: Sequence[Competitor], now: FieldEstimate, ours: OurCar, end: RaceEnd
) -> tuple[Array, Array]:
    """Each car's finishing laps, and the racing time from now to its last crossing."""
    draws, t_s = _draws(len(cars)), field.clock.t_s
    running = np.array([[car.status == "running"] for car in cars])
    to_go_s = racing_s = np.full(_SAMPLES, np.inf)
    if end.expires_s is not None:
        to_go_s = np.full(_SAMPLES, max(end.expires_s - t_s, 0.0))
        racing_s = to_go_s - present_loss_s(field, to_go_s, draws.present)
        racing_s -= future_loss_s(field, racing_s, draws.intervals, draws.sizes)
    # Trouble and the stops to come depend on the time left, so that is first found roughly.
    left_laps = np.maximum(end.laps - now.distance_laps, 0)
    cycle_s = now.lap_s + now.loss_s / now.stint_laps
    horizon_s = np.minimum(racing_s, np.min(left_laps * cycle_s, where=running, initial=_NEVER_S))

    overrun_s = now.standing_s**2 / now.loss_s * np.exp(_OVERRUN_STD * draws.normal[0])
    wait_s = np.where(now.standing_s < 0, overrun_s, now.standing_s)
    lap_s = _mean_lap_s(now, np.maximum(horizon_s - wait_s, 0), draws)
    if (car := field.find(ours.number)) and ours.laps_to_go and ours.finish_s:
        row = next(row for row, other in enumerate(cars) if other is car)
        planned_laps = car.laps + ours.laps_to_go - now.distance_laps[row, 0]
        planned_s = ours.finish_s - t_s
        if planned_laps > 0 and planned_s > 0 and end.flag_s is None:
            planned_s -= present_loss_s(field, np.array(planned_s), draws.present).mean()
            lap_s[row], wait_s[row] = max(planned_s, 1.0) / planned_laps, 0.0
    spread = np.sqrt(_PACE_STD**2 + _WALK_VAR_S / np.maximum(horizon_s, now.pace_s))
    lap_s *= np.exp(spread * draws.normal[1] + _TRACK_STD * draws.track)
    # Squaring the share of the race that is lost makes short repairs commoner than retirements.
    troubled = draws.uniform[0] < -np.expm1(-horizon_s / _TROUBLE_INTERVAL_S)
    wait_s = np.where(running, wait_s + troubled * horizon_s * draws.uniform[1] ** 2, _NEVER_S)

    def reached(after_s: Array) -> Array:
        return now.distance_laps + np.maximum(after_s - wait_s, 0) / lap_s

    def time_s(laps: Array) -> Array:
        return wait_s + (laps - now.distance_laps) * lap_s

    if end.flag_s is None:
        racing_s = np.minimum(racing_s, _NEVER_S)
        winning_laps = np.minimum(np.floor((reached(racing_s) * running).max(axis=0)) + 1, end.laps)
        latest_s = racing_s + _LAST_LAP_LIMIT * now.lap_s.max()
        flag_s = np.minimum(time_s(winning_laps).min(axis=0), latest_s)
    else:
        flag_s, wait_s = np.full(_SAMPLES, end.flag_s - t_s), np.maximum(wait_s, -now.standing_s)
    laps = np.maximum(np.ceil(reached(flag_s) - _EPSILON_LAPS), now.laps + 1)
    finishes = running & (wait_s < flag_s + _LAST_LAP_LIMIT * now.pace_s)
    last = [finishing_passing(car, end) for car in cars]
    finishes[[passing is not None for passing in last]] = False
    made = np.array([p or (c.laps, c.crossed_s) for c, p in zip(cars, last, strict=True)], float)
    return np.where(finishes, laps, made[:, :1]), np.where(
        finishes, time_s(laps), made[:, 1:] - t_s
    )


def _mean_lap_s(now: FieldEstimate, racing_s: Array, draws: _Draws) -> Array:
    """m = τ / R, where the laps R solve R·lap + n·loss = τ and n = used + R / stint − 1 stops.

    A part of a stop is a short fill. How much of a stop's loss is fixed, and so is paid for a short
    fill too, is not known and is drawn. A car makes no last stop that would cost it laps.
    """
    stint = np.minimum(now.stint_laps, _NEVER_S) * np.exp(_STINT_STD * draws.normal[2])
    loss_s = now.loss_s * np.exp(_LOSS_STD * draws.normal[3])
    used = np.where(np.isnan(now.stint_used), draws.uniform[2], now.stint_used)
    racing_s = np.maximum(racing_s, 1.0)
    stops = np.maximum(
        (racing_s - (1 - used) * stint * now.lap_s) / (stint * now.lap_s + loss_s), 0
    )
    whole = np.ceil(stops)
    paid = stops + (whole - stops) * draws.uniform[3]
    laps = np.maximum((racing_s - paid * loss_s) / now.lap_s, (whole - used) * stint)
    return racing_s / np.maximum(laps, _EPSILON_LAPS)


def _ranks(values: Array) -> Array:
    """From 1, down each column."""
    ranks, order = np.empty(values.shape), values.argsort(axis=0, kind="stable")
    np.put_along_axis(ranks, order, np.indices(values.shape)[0] + 1, axis=0)
    return ranks


@lru_cache(maxsize=1)
def _draws(cars: int) -> _Draws:
    """A car's draws do not depend on how many cars come after it."""
    normal, uniform, common = np.random.default_rng(0).spawn(3)
    return _Draws(
        normal.standard_normal((cars, 4, _SAMPLES)).swapaxes(0, 1).copy(),
        uniform.random((cars, 4, _SAMPLES)).swapaxes(0, 1).copy(),
        common.standard_normal(_SAMPLES),
        common.standard_exponential(_SAMPLES),
        *common.standard_exponential((2, _CAUTIONS_DRAWN, _SAMPLES)),
    )
