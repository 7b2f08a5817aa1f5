"""The standings, with each car's gaps and projected finish."""

from bisect import bisect_left

from strategist.field.competitor import Competitor, Passing
from strategist.field.estimates import OurCar, estimate
from strategist.field.finish import race_end
from strategist.field.projection import project
from strategist.field.racing_time import present_speed
from strategist.field.rejoin import rejoin
from strategist.field.state import FieldState
from telemetry.messages.standings import CarRow, Projection, Standings


def standings(
    field: FieldState, ours: OurCar, end_s: float | None, race_laps: int | None = None
) -> Standings:
    """`end_s` is when time expires on the official clock; a race over `race_laps` may have none."""
    cars, entered, our_car = field.in_order(), list(field.cars.values()), field.find(ours.number)
    classes: dict[str, list[Competitor]] = {}
    places: dict[int, int] = {}
    for car in cars:
        classes.setdefault(car.class_name, []).append(car)
        places[id(car)] = len(classes[car.class_name])

    now, end = estimate(field, entered, ours), race_end(field, end_s, race_laps)
    racing = end is None or end.flag_s is None
    projected: dict[int, Projection] = {}
    late, our_rejoin = set(), None
    if now and end:
        # On real races the simulated order is no nearer the result than the order now.
        order = [places[id(car)] for car in entered] if racing else None
        finishes = project(field, entered, now, ours, end, order)
        projected = dict(zip(map(id, entered), finishes, strict=True))
    if now and racing and not field.has_pit_records:
        late = {id(car) for car, stopped in zip(entered, now.stopped.flat, strict=True) if stopped}
    if now and racing and our_car and ours.stop_loss_s is not None:
        our_rejoin = rejoin(entered, now, our_car, ours.stop_loss_s, present_speed(field))

    rows, histories = [], {name: _history(members[0]) for name, members in classes.items()}
    for position, car in enumerate(cars, 1):
        row = CarRow(
            number=car.number,
            position=position,
            laps=car.laps,
            gap_s=_gap_s(car, histories[cars[0].class_name], field.clock.t_s),
            laps_down=_laps_down(car, cars[0]),
            name=car.name,
            class_name=car.class_name,
            class_position=places[id(car)],
            class_gap_s=_gap_s(car, histories[car.class_name], field.clock.t_s),
            class_laps_down=_laps_down(car, classes[car.class_name][0]),
            last_lap_s=_rounded(car.last_lap_s),
            pace_s=_rounded(car.pace_s),
            stops=car.stops,
            stint_laps=car.stint_laps,
            in_pit=car.in_pit or (id(car) in late and car.laps > 0 and car.status == "running"),
            status=car.status,
            projected=projected.get(id(car)),
        )
        rows.append(row)
    return Standings(
        t_s=field.clock.t_s,
        cars=rows,
        our_position=next((place for place, car in enumerate(cars, 1) if car is our_car), None),
        rejoin=our_rejoin,
        stops_inferred=not field.has_pit_records,
    )


def _history(car: Competitor) -> list[Passing]:
    return sorted({Passing(0, 0.0), *car.milestones, *car.passings})


def _gap_s(car: Competitor, leader: list[Passing], now_s: float) -> float | None:
    """A car that led at its last crossing is behind by the time since the leader's next one."""
    if not car.passings:
        return None
    gap_s = car.crossed_s - _made_s(leader, car.laps)
    return _rounded(gap_s if gap_s >= 0 else max(now_s - _made_s(leader, car.laps + 1), 0.0))


def _made_s(history: list[Passing], laps: int) -> float:
    """When a lap count was made; interpolated, if that crossing is not kept."""
    index = bisect_left(history, (laps,))
    if index == len(history):
        return history[-1].t_s
    before, after = history[index - 1], history[index]
    return after.t_s - (after.t_s - before.t_s) * (after.laps - laps) / (after.laps - before.laps)


def _laps_down(car: Competitor, leader: Competitor) -> int:
    return max(leader.laps - car.laps - (leader.crossed_s > car.crossed_s), 0)


def _rounded(time_s: float | None) -> float | None:
    """To the timekeepers' millisecond."""
    return None if time_s is None else round(time_s, 3)
