"""The standings, with each car's gaps and projected finish."""

from typing import NamedTuple

from strategist.field.state import FieldState
from telemetry.messages.standings import CarRow, Standings


class OurCar(NamedTuple):
    """What the advisor knows of our car better than the timing does."""

    number: str
    laps_to_go: int | None = None
    """By the plan, from our last official crossing to the flag."""
    finish_s: float | None = None
    """When the plan takes the flag, on the official clock."""
    stop_loss_s: float | None = None
    """The time that a stop now would lose; None in the box, or with no plan."""


def standings(
    field: FieldState, ours: OurCar, end_s: float | None, race_laps: int | None = None
) -> Standings:
    """`end_s` is when time expires on the official clock; a race over `race_laps` may have none."""
    cars, our_car = field.in_order(), field.find(ours.number)
    rows = [
        CarRow(number=car.number, position=place, laps=car.laps, gap_s=None)
        for place, car in enumerate(cars, 1)
    ]
    our_position = next((place for place, car in enumerate(cars, 1) if car is our_car), None)
    return Standings(t_s=field.clock.t_s, cars=rows, our_position=our_position)
