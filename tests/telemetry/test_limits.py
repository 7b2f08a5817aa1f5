import pytest
from pydantic import ValidationError

from telemetry import limits
from telemetry.messages.inbound import FlagControl, LeaderControl, SafetyCarControl, StateControl


@pytest.mark.parametrize(
    ("message", "low", "high"),
    [
        (lambda x: FlagControl(flag="sc", t_s=x), 0, limits.MAX_TIME_S),
        (lambda x: SafetyCarControl(lap_s=x), limits.SHORTEST_LAP_S, limits.LONGEST_LAP_S),
        (
            lambda x: LeaderControl(crossed_s=0, lap_s=x),
            limits.SHORTEST_LAP_S,
            limits.LONGEST_LAP_S,
        ),
        (lambda x: StateControl(lap=1, soe_pct=50, motor_c=x), limits.MIN_C, limits.MAX_C),
    ],
)
def test_the_messages_take_exactly_the_limits(message, low, high):
    for inside, outside in (low, low - 0.1), (high, high + 0.1):
        message(inside)
        with pytest.raises(ValidationError):
            message(outside)
