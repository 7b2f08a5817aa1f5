import pytest

from strategist.model.conditions import Conditions
from strategist.model.race import Flags

# A safety car usually lasts 900 s, a full-course yellow 180 s, and a red flag shuts the lane.
FLAGS = Flags()


@pytest.mark.parametrize(
    ("announced_s", "now_s", "end_s"),
    [
        (None, 1000, 1900),
        (None, 1800, 2250),
        (None, 3000, 4000),
        (1600, 1599, 1600),
        (1600, 1600, 1900),
    ],
    ids=["just shown", "nearly due", "long overdue", "announced", "announced and overdue"],
)
def test_a_caution_is_expected_to_end_in_the_future(announced_s, now_s, end_s):
    expected = Conditions("sc", 1000, announced_s).with_expected_ends(FLAGS, now_s)
    assert expected.flag_until_s == end_s
    assert expected.with_expected_ends(FLAGS, now_s) == expected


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
    assert conditions.with_expected_ends(FLAGS, 1100).pit_opens_s == opens_s
