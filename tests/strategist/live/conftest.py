import pytest

from tests.strategist.live.scripted_car import ScriptedCar, followed


@pytest.fixture
def laps(race, library):
    """Green laps from lap 9, and a little of the next so that the last crossing is seen."""

    def drive(count, period=1.0, full=False):
        outing = ScriptedCar(race, library, period, full).drive(count)
        return outing.drive(to=0.2) if period else outing

    return drive


@pytest.fixture
def follow(race, library):
    return lambda messages: followed(race, library, messages)
