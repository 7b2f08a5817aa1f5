import pytest

from strategist.model.units import clock, parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("6h", 21600), ("5 MIN", 300), ("90s", 90), ("4:10:00", 15000), ("1:41.2", 101.2), (12, 12)],
)
def test_a_duration_is_read_in_each_of_its_forms(text, seconds):
    assert parse_duration(text) == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["", "-5", "5m", "1:75", "1:75:00", "nan", "1e999", True])
def test_anything_else_is_refused_with_the_forms(text):
    with pytest.raises(ValueError, match="write 6h"):
        parse_duration(text)


def test_a_clock_carries_when_it_rounds_up():
    assert [clock(3599.6), clock(59.96, 1), clock(-5)] == ["1:00:00", "1:00.0", "-0:05"]
