import pytest

from strategist.field.estimates import OurCar
from strategist.field.standings import standings
from tests.support.timing_feeds import field_after


def spaced(laps_s):
    """Car 2 is 10 s behind car 1, and so on."""
    return {
        n: [laps_s[0] + gap_s, *laps_s[1:]]
        for n, gap_s in zip("1234", (0, 10, 30, 70), strict=True)
    }


def rejoin(field, loss_s):
    r = standings(field, OurCar("2", stop_loss_s=loss_s), None).rejoin
    return r and (r.class_position, r.behind, r.behind_s, r.ahead_of, r.ahead_of_s)


@pytest.mark.parametrize(
    ("loss_s", "expected"),
    [
        (5, (2, "1", 15, "3", 15)),
        (45, (3, "3", 25, "4", 15)),
        (1800, (4, "4", 1740, None, None)),
        (None, None),
    ],
)
def test_the_cars_within_the_loss_go_by(loss_s, expected):
    assert rejoin(field_after(spaced([100] * 9), 590), loss_s) == expected


def test_other_classes_are_left_out():
    field = field_after(spaced([100] * 9), 590, classes={"3": "GT"})
    assert rejoin(field, 45) == (2, "1", 55, "4", 15)


def test_under_a_caution_the_others_gain_at_its_pace():
    """At half speed the 20 s to car 3 have become 40 s."""
    laps_s = {
        n: [100 + gap_s, *[100] * 4, 200 + gap_s, *[200] * 4] for n, gap_s in (("2", 0), ("3", 20))
    }
    assert rejoin(field_after(laps_s, 1190, flags=[(500, "fcy")]), 30) == (1, None, None, "3", 10)


def test_a_car_that_has_stopped_does_not_go_by():
    laps_s = {"2": [100] * 9, "3": [101] * 4}
    assert rejoin(field_after(laps_s, 850), 1800)[0] == 1
