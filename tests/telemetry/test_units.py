import math

import pytest

from telemetry.units import convert, factors


@pytest.mark.parametrize(
    ("value", "unit", "to", "expected"),
    [
        (212, "°F", "degC", 100),
        (-40, "deg F", "C", -40),
        (20, "ºC", "K", 293.15),
        (20, "℃", "degC", 20),
        (0.632, "fraction", "%", 63.2),
        (1500, "ms", "s", 1.5),
        (2e6, "µs", "s", 2),
        (60, "MPH", "km/h", 96.56064),
        (60, "rpm", "rad/s", 2 * math.pi),
        (25, "mΩ", "ohm", 0.025),
        (10, "N·m", "Nm", 10),
    ],
)
def test_units_convert_however_they_are_spelt(value, unit, to, expected):
    assert convert(value, unit, to) == pytest.approx(expected)


def test_energy_is_a_share_only_of_a_known_capacity():
    assert factors("kWh", "%", capacity_kwh=50) == pytest.approx((2, 0))
    with pytest.raises(ValueError, match="%, fraction"):
        factors("kWh", "%")
