import numpy as np
import pytest

from strategist.model.conditions import Conditions
from strategist.model.race import Caution, Flags

# A full-course yellow usually lasts 180 s, and a red flag shuts the lane.
SC = Caution(speed_kph=80, usual_length=900, length_spread=0.6)
FLAGS = Flags(sc=SC, red=Flags().red.model_copy(update={"usual_length": 1800}))


@pytest.mark.parametrize(
    ("announced_s", "median_s", "age_s"),
    [(None, 900, 0), (None, 900, 800), (None, 900, 2000), (1600, 600, 600)],
    ids=["just shown", "nearly due", "long overdue", "announced and overdue"],
)
def test_a_caution_ends_at_the_median_of_those_that_reach_its_age(announced_s, median_s, age_s):
    lengths_s = np.random.default_rng(0).lognormal(np.log(median_s), 0.6, 400_000)
    expected = Conditions("sc", 1000, announced_s).with_expected_ends(FLAGS, 1000 + age_s)
    survivors_s = lengths_s[lengths_s > age_s]
    assert expected.flag_until_s - 1000 == pytest.approx(np.median(survivors_s), rel=0.005)
    assert expected.usual_length_s == median_s
    assert expected.with_expected_ends(FLAGS, 1000 + age_s) == expected


def test_race_controls_own_time_holds_until_it_has_passed():
    announced = Conditions("sc", 1000, 1600)
    assert announced.with_expected_ends(FLAGS, 1599) == announced


@pytest.mark.parametrize("spread", [0, 0.6, 2])
def test_the_end_of_a_caution_far_past_its_usual_length_is_not_always_imminent(spread):
    flags = Flags(sc=SC.model_copy(update={"length_spread": spread}))
    assert 15_100 < Conditions("sc").with_expected_ends(flags, 15_000).flag_until_s < 30_000


@pytest.mark.parametrize(
    ("told", "now_s", "is_open"),
    [(None, 1299, False), (None, 1300, True), (True, 1100, True), (False, 1400, False)],
)
def test_a_flags_lane_may_open_only_later_unless_race_control_says_otherwise(told, now_s, is_open):
    flags = Flags(sc=SC.model_copy(update={"pit_opens_after": 300}))
    expected = Conditions("sc", 1000, pit_open=told).with_expected_ends(flags, now_s)
    assert expected.is_pit_open(flags) == is_open
    assert (expected.pit_opens_s == 1300) == (now_s == 1299)


@pytest.mark.parametrize(
    ("conditions", "opens_s"),
    [
        (Conditions("sc", 1000), None),
        (Conditions("red", 1000, pit_open=True), None),
        (Conditions("red", 1000), 2800),
        (Conditions("sc", 1000, pit_open=False), 1900),
        (Conditions("sc", 1000, pit_open=False, pit_opens_s=1300), 1300),
        (Conditions("sc", 1000, pit_open=False, pit_opens_s=1050), 1220),
        (Conditions(pit_open=False), 1280),
    ],
    ids=[
        "open",
        "opened",
        "by the flag",
        "with the caution",
        "announced",
        "overdue",
        "under green",
    ],
)
def test_a_closed_lane_is_expected_to_open_in_the_future(conditions, opens_s):
    assert conditions.is_pit_open(FLAGS) == (opens_s is None)
    assert conditions.with_expected_ends(FLAGS, 1100).pit_opens_s == pytest.approx(opens_s, abs=0.5)
