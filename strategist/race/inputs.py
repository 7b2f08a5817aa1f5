"""The planner's input: the state estimate, race conditions and parameter estimates."""

import math
from dataclasses import dataclass, field
from typing import Literal, Self

from strategist.model.conditions import Conditions
from strategist.model.packs import GRID_WARMTH_K, fresh_pack
from strategist.model.race import Race
from strategist.model.rule_state import RuleState

Place = Literal["track", "out_lap", "pit_entry", "box"]
Solver = Literal["misocp", "dp"]


@dataclass(frozen=True)
class CarState:
    """The car at one moment.

    `place` is `out_lap` in a lap that began standing, `pit_entry` once the car is committed to
    the pit lane, and `box` while it stands there. In the box, `laps_completed` includes the
    in-lap and `stops_made` this stop, on whichever side of the box the timing line lies.
    """

    t_s: float
    laps_completed: int
    soe_pct: float
    battery_c: float
    motor_c: float
    lap_fraction: float = 0.0
    """The share of the current lap's distance that is behind the car."""
    place: Place = "track"
    stops_made: int = 0
    stint_s: float = 0.0
    """Time since the car left the box or the grid."""
    stood_s: float = 0.0
    """In the box: time since the car came to rest."""
    charged_s: float = 0.0
    """In the box: how much of `stood_s` was spent charging."""
    crossings_s: tuple[float, ...] = ()
    """When the car last crossed the line, latest last; two are enough."""
    rule_state: RuleState | None = None
    """As the car last left the box or the grid, so without a stop in progress. None if unknown."""
    arrival: tuple[float, float] | None = None
    """In the box: the SoE and the battery's temperature on arrival; by default the present ones."""
    next_driver: int | None = None
    """In the box: who has got in, if the engineer has said so."""

    @classmethod
    def on_the_grid(cls, race: Race) -> Self:
        start, car = race.start, race.car
        return cls(
            t_s=0.0,
            laps_completed=0,
            soe_pct=start.soe_pct,
            battery_c=fresh_pack(race).battery_c,
            motor_c=car.motor.coolant_c + GRID_WARMTH_K if start.motor_c is None else start.motor_c,
            place="out_lap",
        )

    def known_or_assumed(self, race: Race) -> RuleState:
        if self.rule_state:
            return self.rule_state
        in_box = self.place == "box"
        left_s = self.t_s - self.stint_s - self.stood_s * in_box
        return RuleState.assumed(race, left_s, max(self.stops_made - in_box, 0))

    def charge_left_s(self, race: Race) -> float:
        """What is left of `rules.max_charge_total`; infinite with no such rule."""
        if (cap_s := race.rules.max_charge_total) is None:
            return math.inf
        return cap_s - self.known_or_assumed(race).charge_s - self.charged_s * (self.place == "box")


@dataclass(frozen=True)
class Corrections:
    """Estimated ratios of the real car to the model, and constraint back-offs for uncertainty.

    Each new value rebuilds the cost tables, so change them in steps.
    """

    pace: float = 1.0
    energy: float = 1.0
    motor_cooling: float = 1.0
    battery_cooling: float = 1.0
    charging: float = 1.0
    reserve_soe_pct: float = 0.0
    reserve_motor_k: float = 0.0
    reserve_battery_k: float = 0.0
    ceiling_pct: float = 100.0
    """The SoE at which the pack ends a charge."""


@dataclass(frozen=True)
class PlannerInput:
    """Everything that a plan depends on: the same input always gives the same plan."""

    car: CarState
    conditions: Conditions = field(default_factory=Conditions)
    corrections: Corrections = field(default_factory=Corrections)
    standing_call: int | None = None
    """The pit lap last called. It is kept unless another is clearly better."""
    stops: int | None = None
    """The exact number of stops still to make; None for the best."""
    standing_stops: int | None = None
    """The stops to come in the last plan. A search over their number starts there."""
