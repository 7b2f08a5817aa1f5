"""The powertrain's state, as the solvers and the simulated car carry it from lap to lap."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PowertrainState:
    energy: float
    """Stored in the battery, in joules."""
    motor_c: float
    battery_c: float
