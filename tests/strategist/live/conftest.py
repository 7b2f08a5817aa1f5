from functools import partial

import pytest

from tests.strategist.live.pit_wall import PitWall
from tests.strategist.live.scripted_car import ScriptedCar, followed


@pytest.fixture
def laps(race, library):
    """Green laps from lap 9, and a little of the next so that the last crossing is seen."""

    def drive(count, period=1.0, full=False):
        car = ScriptedCar(race, library, period, full).drive(count)
        return car.drive(to=0.2) if period else car

    return drive


@pytest.fixture
def follow(race, library):
    return lambda messages: followed(race, library, messages)


@pytest.fixture
def pit_wall(race, library):
    return partial(PitWall, race, library)
