"""What the pre-race report shows. It is gathered elsewhere, since the report runs no solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from strategist.model.race import Race
from strategist.model.units import Array
from strategist.race.plan import LapTarget, RacePlan
from strategist.stint.map import StintMap


@dataclass(frozen=True)
class Alternative:
    """Another strategy for the same race: a habit, or the best with a set number of stops."""

    name: str
    plan: RacePlan
    habit: bool


@dataclass(frozen=True)
class RegularStint:
    """A length of stint with its best charge, and its mean speed with that stop."""

    laps: int
    charge_s: float
    speed_kph: float


@dataclass(frozen=True, eq=False)
class TypicalStint:
    """One stint of the plan, with its states along it, and the lap in its middle."""

    number: int
    laps: Array
    """Laps driven in the stint, with the fraction, at each value of the traces."""
    soe_pct: Array
    motor_c: Array
    battery_c: Array
    lap_times_s: Sequence[float]
    lap: LapTarget


class Effect(Protocol):
    @property
    def change(self) -> str: ...
    @property
    def laps(self) -> float | None: ...


class Sensitivity(Protocol):
    @property
    def quantity(self) -> str: ...
    @property
    def worse(self) -> Effect: ...
    @property
    def better(self) -> Effect | None: ...


@dataclass(frozen=True, eq=False)
class Briefing:
    race: Race
    plan: RacePlan
    stint_map: StintMap
    regular: Sequence[RegularStint]
    alternatives: Sequence[Alternative]
    typical: TypicalStint | None
    """None when no whole lap is left to drive."""
    sensitivities: Sequence[Sensitivity]
