"""The planner's answer. Field names are those of the `plan` message."""

from dataclasses import dataclass
from typing import Literal

from strategist.race.inputs import Solver


@dataclass(frozen=True)
class PlannedStint:
    laps: int
    first_lap: int
    start_s: float
    drive_s: float
    soe_start_pct: float
    soe_end_pct: float
    battery_end_c: float
    motor_peak_c: float
    charge_s: float
    stop_s: float
    soe_leave_pct: float | None


@dataclass(frozen=True)
class PlannedLap:
    lap: int
    end_s: float
    soe_pct: float
    battery_c: float
    motor_c: float


@dataclass(frozen=True)
class LiftPoint:
    distance_m: float
    speed_kph: float
    corner: str | None


@dataclass(frozen=True)
class LapTarget:
    lap: int
    time_s: float
    energy_kwh: float
    motor_heat_kwh: float
    battery_heat_kwh: float
    lift_points: tuple[LiftPoint, ...]
    distance_m: tuple[float, ...]
    speed_kph: tuple[float, ...]
    power_kw: tuple[float, ...]


@dataclass(frozen=True)
class CurrentStop:
    soe_leave_pct: float
    charge_s: float
    release_s: float


@dataclass(frozen=True)
class PitOption:
    pit_lap: int
    loss_s: float
    laps_lost: int


@dataclass(frozen=True)
class Margin:
    spare_s: float | None
    one_more_s: float | None
    one_more_per_lap_s: float | None


@dataclass(frozen=True)
class Notice:
    code: str
    text: str


@dataclass(frozen=True)
class RacePlan:
    t_s: float
    laps_completed: int
    status: Literal["optimal", "feasible", "no_plan"]
    solver: Solver
    solve_ms: float
    total_laps: int
    finish_s: float
    distance_laps: float
    stops: int
    pit_lap: int | None
    soe_floor_pct: float
    stints: tuple[PlannedStint, ...] = ()
    lap_target: LapTarget | None = None
    options: tuple[PitOption, ...] = ()
    window: tuple[int, int] | None = None
    warnings: tuple[Notice, ...] = ()
    margin: Margin | None = None
    current_stop: CurrentStop | None = None
    forecast: tuple[PlannedLap, ...] = ()
    finished: bool = False
