"""The `plan` message: the advice for the rest of the race."""

from typing import Literal

from pydantic import ConfigDict, Field

from telemetry.messages.inbound import Message


class Stint(Message):
    laps: int
    """Laps still to drive, the one under way included."""
    first_lap: int
    start_s: float
    drive_s: float
    soe_start_pct: float
    soe_end_pct: float
    battery_end_c: float
    motor_peak_c: float
    charge_s: float
    """Time on the charger in the stop after it, without handling; 0 for the last."""
    stop_s: float = 0.0
    """All the time standing in that stop: handling, charging, waiting and penalties."""
    soe_leave_pct: float | None = None
    """The SoE at which to leave that stop; null for the last stint."""
    charge_kwh: float = 0.0
    """The energy stored in that stop; 0 for a swap."""
    driver: str | None = None
    """Who drives it; null if the race file names no drivers."""
    battery_peak_c: float | None = None
    lap_time_s: float | None = None
    """The mean lap, with the pit lane and any caution; null if under half a lap is left."""
    lap_energy_kwh: float | None = None
    """The mean lap's fall in stored energy; null likewise."""


class Lap(Message):
    """The planned state at the end of a lap, before any stop."""

    lap: int
    end_s: float
    soe_pct: float
    battery_c: float
    motor_c: float


class LiftPoint(Message):
    """The driver lifts fully, coasts, and brakes for the corner."""

    distance_m: float
    """From the timing line, as are the other places."""
    speed_kph: float
    corner: str | None = None
    """The corner that follows, where the track file names it."""
    brake_m: float | None = None
    """About where the coast ends, and the motor brakes as hard as the cap and the tyres allow."""
    friction: bool = False
    """The motor will not be enough, and the friction brakes follow at the usual last moment."""
    apex_m: float | None = None
    """Where the driver is back on the throttle."""


class LapTarget(Message):
    """The lap under way, or from the box the out-lap: always the whole lap."""

    lap: int = 0
    time_s: float
    energy_kwh: float
    """The fall in stored energy, net of regeneration."""
    motor_heat_kwh: float = 0.0
    battery_heat_kwh: float = 0.0
    lift_points: list[LiftPoint] = Field(default_factory=list)
    distance_m: list[float] = Field(default_factory=list)
    """Stations of the speed trace, from the box's place on the track."""
    speed_kph: list[float] = Field(default_factory=list)
    power_kw: list[float] = Field(default_factory=list)
    """Mean mechanical motor power between each station and the next."""
    power_cap_kw: float | None = None
    """The inverter's limit on the motor's mechanical power, in traction and regeneration alike.

    Full throttle under it, with the lift points, meets the energy and the heat. At the motor's full
    power nothing is capped.
    """
    used_kwh: list[float] = Field(default_factory=list)
    """The energy that they use up to each of even steps from the timing line round to it again.

    On an out-lap it counts from the box.
    """
    reason: str | None = None
    """Why the lap is much slower than usual, when it is."""


class CurrentStop(Message):
    """The stop that the car is standing in."""

    soe_leave_pct: float
    charge_s: float
    """Charging time left."""
    release_s: float
    """The race time at which the car may leave."""
    charge_kwh: float = 0.0
    """The energy to store in the whole stop, with what is already in."""
    not_before_s: float | None = None
    """The race time until which a driver's change or rest, or a pack, keeps the car in the box."""
    leave_by_s: float | None = None
    """The race time by which to leave, with a margin, to stay ahead of the safety car."""
    miss_cost_laps: float | None = None
    """The expected laps lost by leaving later: the lap, less the worth of the longer charge."""


class QueueAdvice(Message):
    """The car against the queue behind a safety car."""

    gap_s: float
    """The time since the queue's tail passed the car's place; 0 in the queue."""
    gap_assumed: bool
    """Nothing has shown where the queue is, so the gap is the mean of what it could be."""
    catch_up_kph: float | None = None
    """The top speed at which to catch up; null for the quickest that the flag allows."""


class Option(Message):
    pit_lap: int
    loss_s: float
    """Seconds lost over the race against the best lap."""
    laps_lost: int = 0
    """Whole laps lost at the flag."""


class Margin(Message):
    spare_s: float | None = None
    """The time that can be lost before the race is one lap shorter."""
    one_more_s: float | None = None
    """The time that must be found for one lap more."""
    one_more_per_lap_s: float | None = None
    """The same, for each lap that is left to find it in."""


class Notice(Message):
    code: str
    text: str


class Estimate(Message):
    """The real car over the model: 1.08 is 8 % more."""

    factor: float = 1.0
    sigma: float = 0.0
    samples: int = 0
    applied: float = 1.0
    """The factor that this plan was made with. It follows `factor` in steps."""


class Estimates(Message):
    pace: Estimate = Estimate()
    energy: Estimate = Estimate()
    motor_cooling: Estimate = Estimate()
    battery_cooling: Estimate = Estimate()
    charging: Estimate = Estimate()


class Plan(Message):
    model_config = ConfigDict(serialize_by_alias=True, validate_by_name=True)

    schema_version: int = Field(1, alias="schema")
    t_s: float
    laps_completed: int
    status: Literal["optimal", "feasible", "no_plan"]
    solver: str
    solve_ms: float
    total_laps: int
    """Laps at the flag, counted from the race's start."""
    finish_s: float
    distance_laps: float
    """Laps covered, with the fraction, when time expires."""
    stops: int
    """Stops to come, without one that the car is standing in."""
    pit_lap: int | None
    """The lap at whose end to stop next."""
    soe_floor_pct: float
    """The lowest SoE allowed, reserves included."""
    stints: list[Stint] = Field(default_factory=list)
    lap_target: LapTarget | None = None
    options: list[Option] = Field(default_factory=list)
    pit_lap_reason: str | None = None
    """Why `pit_lap` is not the cheapest of the options, when it is not."""
    window: tuple[int, int] | None = None
    """The first and last pit lap that cost next to nothing."""
    warnings: list[Notice] = Field(default_factory=list)
    margin: Margin | None = None
    current_stop: CurrentStop | None = None
    queue: QueueAdvice | None = None
    """Null unless the field queues behind a safety car."""
    forecast: list[Lap] = Field(default_factory=list)
    """Lap by lap, for the next few stints."""
    finished: bool = False
    """The car has taken the flag, and this is the result."""
    reason: str | None = None
    """Why the call differs from the last plan's, when it does."""
    estimates: Estimates | None = None

    @property
    def next_driver(self) -> str | None:
        """Who drives on from the stop that the car is in, or else from the next."""
        onward = self.stints if self.current_stop else self.stints[1:]
        return onward[0].driver if onward else None

    @property
    def stand_s(self) -> float:
        """How long the car is still to stand in that stop."""
        if self.current_stop:
            return self.current_stop.release_s - self.t_s
        return self.stints[0].stop_s if self.stints else 0.0
