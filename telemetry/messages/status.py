"""What the daemon publishes beside the plan, so that a screen needs only the broker."""

from typing import Literal

from pydantic import Field

from telemetry.messages.inbound import Flag, Message
from telemetry.messages.plan import Notice, Plan


class TimingStatus(Message):
    """The live timing feed."""

    source: str
    """Its address, or `mqtt`."""
    age_s: float | None = None
    """Wall-clock seconds since its newest record; null before the first."""
    stale: bool = False
    problem: str | None = None
    """Why there is no connection."""
    skipped: dict[str, int] = Field(default_factory=dict)
    """Counts of its unusable lines by reason, since the daemon started."""


class Status(Message):
    """`status`, retained, renewed every second. The last will is `{"state": "offline"}`."""

    state: Literal["online", "offline"]
    instance: str | None = None
    """Names the daemon: its host and journal."""
    feed_age_s: float | None = None
    """Wall-clock seconds since the newest telemetry; null before the first."""
    stale: bool = False
    received: int = 0
    refused: int = 0
    refusals: dict[str, int] = Field(default_factory=dict)
    """Counts by reason."""
    last_refusal: str | None = None
    plans: int = 0
    timing: TimingStatus | None = None
    """Null with no live timing."""
    alarms: list[Notice] = Field(default_factory=list)


class Reading(Message):
    value: float
    limit: float
    """The car's hard limit: a floor for SoE, a ceiling for a temperature."""
    estimated: bool = False
    """The value comes from the model, not from a sensor."""


class Countdown(Message):
    """The stop under way."""

    soe_leave_pct: float
    left_s: float
    """Time to release, from the measured charging rate."""
    release: bool
    power_kw: float | None = None
    charge_s: float | None = None
    """Charging time left. The rules may hold the car for longer."""
    unplug: bool = False
    """Under a cap on charging: the car has had its charge, and is still taking more."""
    leave_by_s: float | None = None
    """The race time by which to leave, with a margin, to stay ahead of the safety car."""
    miss_cost_laps: float | None = None
    """The expected laps lost by leaving later."""


class QueueState(Message):
    """The queue behind a safety car."""

    gap_s: float
    """The time since its tail passed the car's place; 0 in the queue."""
    source: Literal["assumed", "speed", "reported"]
    """What the gap rests on: its mean, the car's having caught up, or a `safety_car` control."""
    passes_s: float
    """When the safety car will next pass the pits."""


class LapEnergy(Message):
    """The fall in stored energy since the line, or on an out-lap since the box."""

    lap: int
    """The lap under way."""
    used_kwh: float
    target_kwh: float
    """What the power cap and lift points of the plan use up to this place."""
    sigma_kwh: float
    """The standard deviation that the SoE sensor leaves in `used_kwh`."""


class Contingency(Message):
    """The call if a safety car came now."""

    laps_completed: int
    pit_lap: int | None
    stop_in_caution: bool
    charge_s: float
    soe_leave_pct: float | None
    total_laps: int
    driver: str | None = None
    """Who would drive on from the stop."""
    queues: bool = False
    """The field would queue. The gap is taken at its mean, so the charge may come out otherwise."""


class DriverRow(Message):
    name: str
    total_s: float
    """Time at the wheel so far, without stops."""


class ControlRow(Message):
    """A control that stands."""

    id: str
    """What an `undo` names: its own id, or `unnamed-<number>` if it came without one."""
    t_s: float
    type: str
    text: str
    """What it says, in words."""


class State(Message):
    """`state`, retained: the live values."""

    race_name: str
    car_name: str
    car_number: str
    t_s: float
    end_s: float | None
    """When time expires; null in a race over a number of laps."""
    race_laps: int | None = None
    lap: int
    """Laps completed."""
    lap_estimated: bool = False
    """The lap count is dead-reckoned."""
    lap_fraction: float = 0.0
    place: Literal["track", "out_lap", "pit_entry", "box"] = "track"
    stops_made: int = 0
    soe_pct: Reading
    battery_c: Reading
    motor_c: Reading
    flag: Flag = "green"
    flag_by_timing: bool = False
    """The flag is not green, and is live timing's and not a person's."""
    flag_until_s: float | None = None
    flag_end_assumed: bool = False
    """Race control has given no end, so `flag_until_s` is the median for a caution of this age."""
    queue: QueueState | None = None
    """Null unless the field queues behind a safety car."""
    pit_open: bool = True
    penalty_s: float = 0.0
    charger_limit_kw: float | None = None
    charger_free_s: float | None = None
    """Until when the socket is busy; null while it is free."""
    pit_call: int | None = None
    swaps: bool = False
    """Each stop swaps the pack."""
    stint_s: float | None = None
    """Time since the car left the box or the grid. In the box it stands still."""
    stint_left_s: float | None = None
    """Until `rules.max_stint`, and negative past it; null with no such rule."""
    driver: str | None = None
    """Who is at the wheel, or in the box who drove in; null if the race file names no drivers."""
    driver_left_s: float | None = None
    """Until the nearer of that driver's limits, and negative past it; null with none."""
    next_driver: str | None = None
    """Who drives on from the stop that the car is in, or else from the next."""
    drivers: list[DriverRow] = Field(default_factory=list)
    times_assumed: bool = False
    """The advisor joined after the start, so what the rules count from before then is assumed."""
    charge_left_s: float | None = None
    """What is left of `rules.max_charge_total`; null with no such rule."""
    stops_left: int | None = None
    """What is left of `rules.max_stops`; null with no such rule."""
    lap_energy: LapEnergy | None = None
    """Null in the box, under a flag, and where the place or the energy is not known well enough."""
    countdown: Countdown | None = None
    if_safety_car: Contingency | None = None
    finished: bool = False
    plan_pending: bool = False
    """Something has happened that the standing plan does not know of."""
    typed_in: bool = False
    """The newest state of the car was typed in, not sent by the car."""
    control_ids: list[str] = Field(default_factory=list)
    """The ids of the last few control messages applied."""
    controls: list[ControlRow] = Field(default_factory=list)
    """The last few controls that stand, the newest first; one `leader` and one `safety_car`."""
    controls_refused: dict[str, str] = Field(default_factory=dict)
    """The reason for each of the last few that the advisor refused, by id."""
    alarms: list[Notice] = Field(default_factory=list)
    """What is wrong now with the car or its sensors."""


class LapRow(Message):
    """A completed lap, with the state at its end."""

    lap: int
    end_s: float
    time_s: float
    """Without time standing in the box."""
    energy_kwh: float | None
    soe_pct: float
    battery_c: float
    motor_c: float
    flag: Flag = "green"
    """A caution that was shown in the lap, or green."""
    pitted: bool = False
    target_time_s: float | None = None
    target_energy_kwh: float | None = None


class StopRow(Message):
    lap: int
    """The lap at whose end the car stopped."""
    start_s: float
    end_s: float
    charge_s: float
    soe_in_pct: float
    soe_out_pct: float
    battery_in_c: float | None = None
    driver: str | None = None
    """Who drove on from it; null if the race file names no drivers."""


class CallRow(Message):
    t_s: float
    lap: int
    pit_lap: int | None
    reason: str


class History(Message):
    """`history`, retained: the race so far."""

    laps: list[LapRow] = Field(default_factory=list)
    stops: list[StopRow] = Field(default_factory=list)
    calls: list[CallRow] = Field(default_factory=list)


class WhatIfReply(Message):
    id: str
    plan: Plan | None = None
    error: str | None = None
