"""Where each car is now, and how it races: from its own laps, and its class's where they lack."""

from collections.abc import Sequence
from statistics import median, quantiles
from typing import NamedTuple

import numpy as np

from strategist.field.competitor import MAX_SLOWDOWN, Competitor, least_loss_s
from strategist.field.racing_time import caution_share, present_speed, racing_since_s
from strategist.field.state import FieldState
from strategist.model.units import Array

# Until stops have been seen, they lengthen the mean lap by this factor and come this often.
_PRIOR_STOP_FACTOR = 1.03
_PRIOR_STINT_S = 3600.0
# The time lost so far is spread over this much more racing, so that a slow start counts for little.
_START_WEIGHT_S = 900.0
# So few of a class as this share may have stopped for faults, and set no rule for the rest.
_MIN_STOPPED_SHARE = 1 / 3
# A car's pace is moved this share of the way to its class's, but by no more than the limit, which
# is about what one driver differs from the next. Fitted.
_SHRINKAGE, _MAX_SHRINKAGE = 0.5, 0.01
# The weight of the recent pace beside the mean lap. Fitted.
_RECENT_WEIGHT = 0.5
# A stint this many times the usual, with a caution in it, hides a stop.
_MAX_STINT_FACTOR = 1.15
# A stint is a full one if it is this share of the car's longest, and of what its class has run.
# Fitted.
_FULL_STINT = 0.5
# An overdue car waits just short of the line.
_MAX_LAP_SHARE = 0.999


class OurCar(NamedTuple):
    """What the advisor knows of our car better than the timing does."""

    number: str
    laps_to_go: int | None = None
    """By the plan, from our last official crossing to the flag."""
    finish_s: float | None = None
    """When the plan takes the flag, on the official clock."""
    stop_loss_s: float | None = None
    """The time that a stop now would lose; None in the box, or with no plan."""
    lap_share: float | None = None
    """How far it has driven since its last official crossing, in laps; None in the box."""


class FieldEstimate(NamedTuple):
    """Each array has a row for each car, and one column."""

    laps: Array
    distance_laps: Array
    """With the share of the lap that it is on."""
    pace_s: Array
    """Its recent racing lap."""
    lap_s: Array
    """Its racing lap for the rest of the race. If its stints are unknown, stops are included."""
    stint_laps: Array
    """The length of a full stint; infinite if unknown."""
    stint_used: Array
    """The share of the present stint that is done; NaN if unknown."""
    loss_s: Array
    """Of one stop."""
    standing_s: Array
    """What is left of the stop that it is making. It is negative once that has overrun."""
    stopped: Array
    """1 if it is in the pits or late at the line, else 0."""


class _Peers(NamedTuple):
    """What is usual in one class."""

    lap_s: float
    stints: list[float]
    losses_s: list[float]
    """The quartiles of each, if known."""
    stop_factor: float
    """The mean lap with stops over the racing lap, for a car whose stints are unknown."""


def estimate(field: FieldState, cars: Sequence[Competitor], ours: OurCar) -> FieldEstimate | None:
    """None until a car has finished a lap."""
    if not (known_s := [pace_s for car in cars if (pace_s := _own_pace_s(car))]):
        return None
    times_s = np.array([0.0, *(car.crossed_s for car in cars)])
    raced_s, *since_s = racing_since_s(field, times_s, present_speed(field)).tolist()
    slowdown = min(max(field.recent.slowdown(0.0) or 1.0, 1.0), MAX_SLOWDOWN)
    classes: dict[str, list[tuple[Competitor, float]]] = {}
    for car, car_since_s in zip(cars, since_s, strict=True):
        classes.setdefault(car.class_name, []).append((car, raced_s - car_since_s))
    priors = median(known_s), _planned_stop_factor(field, ours)
    peers = {name: _peers(members, *priors) for name, members in classes.items()}
    rows = [
        _car_row(field, car, car_since_s, peers[car.class_name], slowdown)
        for car, car_since_s in zip(cars, since_s, strict=True)
    ]
    now = FieldEstimate(*np.array(rows, float).T[:, :, None])
    # A mean lap so far includes cautions, which the projection adds for itself.
    now.lap_s[[car.pace_s is None for car in cars]] *= 1 - caution_share(field)
    if ours.lap_share is not None and (our_car := field.find(ours.number)):
        row = next(row for row, car in enumerate(cars) if car is our_car)
        now.distance_laps[row] = our_car.laps + ours.lap_share
        now.standing_s[row] = now.stopped[row] = 0.0
    return now


def _planned_stop_factor(field: FieldState, ours: OurCar) -> float:
    """Until their stops are seen, the others are taken to need as much charging as we do."""
    car = field.find(ours.number)
    if not (car and car.pace_s and ours.laps_to_go and ours.finish_s):
        return _PRIOR_STOP_FACTOR
    return max((ours.finish_s - car.crossed_s) / ours.laps_to_go / car.pace_s, 1.0)


def _peers(members: list[tuple[Competitor, float]], pace_s: float, stop_factor: float) -> _Peers:
    """`members` holds each car of a class, with the racing time up to its last crossing."""
    cars = [car for car, _ in members]
    least_laps = _FULL_STINT * median(car.stint_laps or 0 for car in cars)
    stints = [median(own) for car in cars if (own := _stints(car)) and max(own) >= least_laps]
    so_far = [
        (raced_s + _START_WEIGHT_S) / (car.laps * car.pace_s + _START_WEIGHT_S)
        for car, raced_s in members
        if car.pace_s
    ]
    return _Peers(
        median([lap_s for car in cars if (lap_s := _own_lap_s(car))] or [pace_s]),
        _quartiles(stints if len(stints) >= _MIN_STOPPED_SHARE * len(cars) else []),
        _quartiles([median(own) for car in cars if (own := _losses_s(car))]),
        max(median(so_far or [1.0]), stop_factor),
    )


def _car_row(
    field: FieldState, car: Competitor, since_s: float, peers: _Peers, slowdown: float
) -> tuple[float, ...]:
    """`since_s` is the racing time since its last crossing."""
    pace_s, lap_s = _own_pace_s(car) or peers.lap_s, _own_lap_s(car) or peers.lap_s
    limit_s, least_s = _MAX_SHRINKAGE * lap_s, least_loss_s(pace_s)
    lap_s += min(max(_SHRINKAGE * (peers.lap_s - lap_s), -limit_s), limit_s)
    prior_loss_s = (peers.stop_factor - 1) * _PRIOR_STINT_S
    loss_s = max(_usual(_losses_s(car), peers.losses_s) or prior_loss_s, least_s)
    lap_share = min(since_s / pace_s, _MAX_LAP_SHARE)

    stint, used = _usual(_stints(car), peers.stints), np.nan
    if not (stint and car.pace_s):
        stint, lap_s = np.inf, lap_s * (peers.stop_factor if car.pace_s else 1.0)
    elif (done := car.stint_laps) is not None and (
        done < _MAX_STINT_FACTOR * stint or field.clock.is_green(car.stopped_s, car.crossed_s)
    ):
        stint = max(stint, done)
        used = min((done + lap_share) / stint, 1)

    visiting = field.has_pit_records and car.was_in_pit(car.crossed_s)
    stopped = visiting or since_s > slowdown * pace_s + least_s
    # A long lap that still waits for its neighbours is taken for a stop meanwhile.
    unclassified_s = (car.last_lap_s or 0.0) * (car.classified_s < car.crossed_s)
    if stopped or (unclassified_s > slowdown * pace_s + least_s and field.clock.flag == "green"):
        used = 0.0
    # A stop whose in-lap was long has lost that much already.
    booked_s = car.last_stops[-1].loss_s if car.stopped_s >= car.crossed_s else 0.0
    standing_s = max(loss_s - booked_s, 0) - max(since_s - pace_s, 0) if stopped else 0.0
    return car.laps, car.laps + lap_share, pace_s, lap_s, stint, used, loss_s, standing_s, stopped


def _own_pace_s(car: Competitor) -> float | None:
    """With no racing lap timed, as just after joining the feed, its mean lap so far."""
    return car.pace_s or (car.crossed_s / car.laps if car.laps else None)


def _own_lap_s(car: Competitor) -> float | None:
    if car.pace_s and car.mean_laps:
        return _RECENT_WEIGHT * car.pace_s + (1 - _RECENT_WEIGHT) * car.mean_lap_s
    return _own_pace_s(car)


def _losses_s(car: Competitor) -> list[float]:
    return [stop.loss_s for stop in car.last_stops if stop.green and stop.laps < car.laps]


def _stints(car: Competitor) -> list[float]:
    """Without those cut short, by a penalty or a fault, since they say nothing of its range."""
    stints = [stop.stint_laps for stop in car.last_stops if stop.stint_laps]
    least_laps = _FULL_STINT * max(stints, default=0)
    return [laps for laps in stints if laps >= least_laps]


def _quartiles(values: list[float]) -> list[float]:
    return quantiles(values) if len(values) > 1 else values * 3


def _usual(own: list[float], quartiles: list[float]) -> float | None:
    """The median of a car's values and two more, which are held within its class's quartiles.

    So one repair or one short stint is passed over, but a car that keeps differing is believed.
    """
    if not quartiles:
        return median(own) if len(own) > 1 else None
    if not own:
        return quartiles[1]
    usual = min(max(median(own), quartiles[0]), quartiles[2])
    return median([*own, usual, usual])
