from statistics import median

import pytest

from strategist.files.race_file import with_overrides
from tests.replay.scripted import lap_near, target
from tests.support.pit_cost import pit_costs


@pytest.fixture
def racing(library):
    return target(library, 0, lap_near(library, 104))


def test_a_short_stop_behind_a_safety_car_costs_next_to_nothing(race, racing):
    assert abs(median(pit_costs(race, racing, (60, 120), range(3)))) < 0.1


def test_with_no_queue_it_costs_the_distance_that_the_field_covers_meanwhile(race, racing):
    (lost,) = pit_costs(with_overrides(race, ["flags.sc.queue=false"]), racing, (90, 90), [0])
    assert lost == pytest.approx((90 * 80 / 3.6 - 240) / 4259, abs=0.04)
