"""What the sheet, the CSV and the report read off a plan: stops, totals and broken rules."""

import math
from itertools import pairwise
from typing import Literal

from strategist.model.race import Drivers, Race, Rules
from strategist.model.units import clock
from strategist.race.inputs import CarState
from strategist.ui.formatting import MIN_CHARGE_S
from telemetry.messages.plan import Plan

StopKind = Literal["swap", "charge", "driver change", "stand"]

# With no reserve a plan runs at a limit, to within the solver's accuracy.
_HEAT_TOLERANCE_K = 0.05
_KEY_OF_WARNING = {
    **{name: f"rules.{name}" for name in Rules.model_fields},
    **{name: f"drivers.{name}" for name in Drivers.model_fields},
    "soe_floor": "car.battery.floor_kwh",
    "stranded": "car.battery.floor_kwh",
    "motor_hot": "car.motor.limit_c",
    "battery_hot": "car.battery.limit_c",
}


def stop_kinds(race: Race, plan: Plan) -> list[StopKind]:
    """What each stop to come is for. A driver may also change during a swap or a charge."""
    kinds: list[StopKind] = []
    for stint, following in pairwise(plan.stints):
        if race.swap.time:
            kinds.append("swap")
        elif stint.charge_s >= MIN_CHARGE_S:
            kinds.append("charge")
        else:
            kinds.append("stand" if following.driver == stint.driver else "driver change")
    return kinds


def next_stop(race: Race, plan: Plan) -> str:
    """The first stop to come, in words."""
    (stint, following), kind = plan.stints[:2], stop_kinds(race, plan)[0]
    words = [f"{kind} {clock(stint.stop_s)}"]
    if kind == "swap":
        words = [f"swap to a pack at {stint.soe_leave_pct:.0f} %, stand {clock(stint.stop_s)}"]
    elif kind == "charge":
        stored = f"{kwh(stint.charge_kwh)} kWh"
        words = [f"charge {clock(stint.charge_s)} to {stint.soe_leave_pct:.0f} % ({stored})"]
        if clock(stint.stop_s) != clock(stint.charge_s):
            words.append(f"stand {clock(stint.stop_s)} in all")
    if following.driver:
        words.append(
            f"{following.driver} {'stays' if following.driver == stint.driver else 'gets'} in"
        )
    return ", ".join(words)


def kwh(energy_kwh: float) -> str:
    return f"{energy_kwh:.{2 if energy_kwh < 10 else 1}f}"


def lap_kwh(energy_kwh: float | None) -> str:
    if energy_kwh is None or not math.isfinite(energy_kwh):
        return "-"
    return f"{energy_kwh:.{3 if abs(energy_kwh) < 1 else 2}f}"


def driver_totals(race: Race, car: CarState, plan: Plan) -> dict[str, float]:
    """Each driver's total at the flag, with the driving before the plan."""
    before_s = car.known_or_assumed(race).totals_at(plan.t_s)
    return {
        name: seconds + sum(stint.drive_s for stint in plan.stints if stint.driver == name)
        for name, seconds in zip(race.drivers.names, before_s, strict=False)
    }


def broken_keys(race: Race, plan: Plan) -> list[str]:
    """The keys of the rules and hard limits that the plan breaks.

    A plan that was made with heat ignored has no warning of it, so its stints are read too.
    """
    codes = [warning.code for warning in plan.warnings]
    if any(
        stint.motor_peak_c > race.car.motor.limit_c + _HEAT_TOLERANCE_K for stint in plan.stints
    ):
        codes.append("motor_hot")
    if any(
        stint.battery_end_c > race.car.battery.limit_c + _HEAT_TOLERANCE_K for stint in plan.stints
    ):
        codes.append("battery_hot")
    return list(dict.fromkeys(_KEY_OF_WARNING[code] for code in codes if code in _KEY_OF_WARNING))
