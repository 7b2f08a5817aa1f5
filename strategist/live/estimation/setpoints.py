"""The setpoints of past plans, kept by race time so that a plan's delay does not matter."""

from bisect import bisect_left
from dataclasses import dataclass, field
from operator import attrgetter

from strategist.live.estimation.process_model import LapCost
from strategist.model.units import KWH
from telemetry.messages.plan import Estimates, Plan

_MAX_ENTRIES = 5000
_OLD_ENTRIES = 40  # To reach back from the oldest sample kept to the start of its lap or stop.
_time = attrgetter("t_s")


@dataclass(frozen=True)
class LapSetpoint:
    lap: int
    time_s: float
    energy_kwh: float
    uncorrected: LapCost  # The same lap without the corrections that the plan was made with.
    held_back: bool  # The lap may be slow on purpose, so it gives no residuals.


@dataclass(frozen=True)
class Setpoint:
    t_s: float = 0.0
    pit_lap: int | None = None
    soe_leave_pct: float = 100.0  # For the stop that the car is in, or else the next.
    target: LapSetpoint | None = None  # The last target that was set for a green lap.
    flying: LapCost | None = None  # The model's lap in the last one with no stop at either end.
    charges: bool = True  # That stop takes a charge.
    stand_s: float = 0.0  # How long the car is still to stand in it.
    catch_up_kph: float | None = None  # None for as quickly as the flag allows.


@dataclass(frozen=True)
class Handover:
    """Whom a plan named to drive on from the stop that the car was in, or else from the next."""

    t_s: float
    driver: str | None
    in_box: bool


@dataclass
class SetpointHistory:
    entries: list[Setpoint] = field(default_factory=list)
    handovers: list[Handover] = field(default_factory=list)

    def add(self, plan: Plan, green: bool, from_box: bool) -> None:
        """Entries dated after the plan, which a clock correction has left behind, are dropped."""
        kept = [setpoint for setpoint in self.entries[-_MAX_ENTRIES:] if setpoint.t_s <= plan.t_s]
        target, flying = (kept[-1].target, kept[-1].flying) if kept else (None, None)
        if green and (new := _lap_setpoint(plan)):
            # A lap is judged against what was asked at its start, which is most of it.
            if target is None or target.lap != new.lap or from_box:
                target = new
            if not from_box and plan.pit_lap != new.lap:
                flying = target.uncorrected
        stop = plan.current_stop or (plan.stints[0] if plan.stints else None)
        leave_pct = stop.soe_leave_pct if stop and stop.soe_leave_pct is not None else 100.0
        charges, stand_s = stop is None or stop.charge_s + stop.charge_kwh > 0, plan.stand_s
        kph = plan.queue.catch_up_kph if plan.queue else None
        setpoint = Setpoint(
            plan.t_s, plan.pit_lap, leave_pct, target, flying, charges, stand_s, kph
        )
        self.entries = [*kept, setpoint]

    def add_handover(self, new: Handover) -> None:
        kept = [old for old in self.handovers[-_MAX_ENTRIES:] if old.t_s <= new.t_s]
        repeats = kept and (kept[-1].driver, kept[-1].in_box) == (new.driver, new.in_box)
        self.handovers = kept if repeats else [*kept, new]

    def driver_after(self, arrived_s: float, left_s: float) -> str | None:
        """By the last plan for that stop. One that took the car to be out again is for the next."""
        named = (h for h in reversed(self.handovers) if h.t_s < (left_s if h.in_box else arrived_s))
        return next((handover.driver for handover in named), None)

    def prune(self, since_s: float) -> None:
        del self.entries[: max(bisect_left(self.entries, since_s, key=_time) - _OLD_ENTRIES, 0)]

    def before(self, t_s: float) -> Setpoint:
        i = bisect_left(self.entries, t_s, key=_time)
        return self.entries[i - 1] if i else Setpoint()


def _lap_setpoint(plan: Plan) -> LapSetpoint | None:
    target, made_with = plan.lap_target, plan.estimates or Estimates()
    if target is None or target.time_s <= 0 or target.energy_kwh <= 0:
        return None
    kwh = target.energy_kwh, target.motor_heat_kwh, target.battery_heat_kwh
    lap, number = LapCost(target.time_s, *(KWH * each for each in kwh)), plan.laps_completed + 1
    uncorrected = lap.corrected(1 / made_with.pace.applied, 1 / made_with.energy.applied)
    held_back = any(warning.code == "hold_back" for warning in plan.warnings)
    return LapSetpoint(number, target.time_s, target.energy_kwh, uncorrected, held_back)
