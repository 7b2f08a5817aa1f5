"""The baseline policies that `live` advice is scored against: `flag_blind` and `fixed_plan`."""

import math
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from replay.sim.race import Advise, SimulatedRace, run_race
from strategist.live.advisor import LiveAdvisor
from strategist.model.charging import ChargeCurve
from strategist.model.errors import InfeasibleError
from strategist.model.race import Race
from strategist.model.rule_state import Stop
from strategist.model.units import KWH, Array
from strategist.race.inputs import Solver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.inbound import Control, FlagControl, SafetyCarControl, Telemetry
from telemetry.messages.plan import LapTarget, Plan, Stint


def flag_blind(advise: Advise) -> Advise:
    """The same policy, but not told the flags or where the safety car is."""
    return lambda message: (
        None if isinstance(message, FlagControl | SafetyCarControl) else advise(message)
    )


@dataclass(frozen=True)
class SheetStint:
    targets: tuple[LapTarget, ...]
    stop: Stop | None
    """The stop after it; None for the last stint."""


@dataclass(frozen=True)
class RunSheet:
    """The pre-race plan, with a target for every lap."""

    plan: Plan
    stints: tuple[SheetStint, ...]


def write_run_sheet(race: Race, library: LapLibrary, solver: Solver) -> RunSheet:
    """Simulates a green race with the modelled car, since a plan has only one lap's target."""
    advisor = LiveAdvisor(race, library, solver)
    plans: list[Plan] = []

    def advise(message: Telemetry | Control) -> Plan | None:
        if plan := advisor.advise(message):
            if not plans and plan.status == "no_plan":
                raise InfeasibleError(" ".join(warning.text for warning in plan.warnings))
            plans.append(plan)
        return plan

    run_race(simulated := SimulatedRace(race, push_std=0.0), advise)
    by_lap = {plan.lap_target.lap: plan.lap_target for plan in plans if plan.lap_target}
    stints, first = [], 0
    for stop in [*simulated.stops(), None]:
        last = stop.lap if stop else max(by_lap)
        if targets := tuple(by_lap[lap] for lap in sorted(by_lap) if first < lap <= last):
            stints.append(SheetStint(targets, stop))
        first = last
    return RunSheet(plans[0], tuple(stints))


class FixedPlan:
    """The open-loop policy: it follows the run sheet, and stops early only to avoid running out.

    Where the sheet's next stint would run past the flag, it charges only for the laps to the flag.
    """

    def __init__(self, race: Race, sheet: RunSheet) -> None:
        self._race, self._plan, self._stints = race, sheet.plan, list(sheet.stints)
        self._curve = ChargeCurve(race.car, race.charger.limit_kw)
        self._first_lap, self._lap, self._call = 1, 0, 0
        self._peak_pct = 0.0

    def advise(self, message: Telemetry | Control) -> Plan | None:
        if not isinstance(message, Telemetry) or message.soe_pct is None:
            return None
        if self._call and message.in_pit and message.speed_kph == 0:
            self._stints = self._stints[1:] or self._stints
            self._first_lap, self._lap, self._call = self._call + 1, self._call, 0
            self._peak_pct = 0.0
            target = self._target(self._first_lap)
            return self._plan.model_copy(update={"pit_lap": 0, "lap_target": target, "stints": []})
        self._peak_pct = max(self._peak_pct, message.soe_pct)
        if message.lap < self._lap or message.in_pit:
            return None
        self._lap = message.lap + 1
        return self._lap_plan(message, message.soe_pct)

    def _target(self, lap: int) -> LapTarget:
        targets = self._stints[0].targets
        return targets[min(lap - self._first_lap, len(targets) - 1)]

    def _energy(self, first_lap: int, last_lap: int) -> float:
        return KWH * sum(self._target(lap).energy_kwh for lap in range(first_lap, last_lap + 1))

    def _lap_plan(self, sample: Telemetry, soe_pct: float) -> Plan:
        race, lap, stint = self._race, self._lap, self._stints[0]
        event, battery, target = race.event, race.car.battery, self._target(lap)
        if event.finish == "laps":
            last_lap = lap == event.laps
        else:
            last_lap = sample.t_s + target.time_s * (event.finish != "time+1") >= event.duration
        planned = stint.stop and lap - self._first_lap + 1 >= len(stint.targets)

        used = (self._peak_pct - soe_pct) / 100 * battery.capacity
        overuse = max(1.0, used / (self._energy(self._first_lap, lap - 1) or math.inf))
        arrival = soe_pct / 100 * battery.capacity - overuse * self._energy(lap, lap)
        runs_out = arrival - overuse * self._energy(lap + 1, lap + 1) < battery.floor
        caps = race.rules.max_charge_kwh, race.rules.max_charge_total
        refills = race.swap.time or 0 not in caps
        self._call = lap if not last_lap and (planned or (runs_out and refills)) else 0

        stints = self._stop(sample, arrival, overuse) if self._call else []
        update = {"pit_lap": self._call, "lap_target": target, "stints": stints}
        return self._plan.model_copy(update=update)

    def _stop(self, sample: Telemetry, arrival: float, overuse: float) -> list[Stint]:
        """What the crew reads of the stint that ends in this lap, and of the next."""
        race, stop, capacity = self._race, self._stints[0].stop, self._race.car.battery.capacity
        following = self._stints[:2][-1].targets
        laps, needed = self._to_the_flag(sample, arrival, overuse, following)
        leave = min(needed, capacity)
        most_kwh = stop.stored_kwh if stop else race.rules.max_charge_kwh or 0.0
        if stop:
            on_sheet = stop.soe_pct / 100 * capacity + stop.stored_kwh * KWH
            leave = min(leave, on_sheet) if laps < len(following) else on_sheet
        advice = {
            "soe_leave_pct": 100 * leave / capacity,
            "charge_kwh": most_kwh,
            "charge_s": stop.charge_s if stop else float(self._charge_s(sample, arrival, leave)),
            "stop_s": stop.left_s - stop.arrived_s if stop else 0.0,
        }
        driver = race.drivers.names[stop.driver] if stop and race.drivers.names else None
        blank = self._plan.stints[0]
        return [blank.model_copy(update=advice), blank.model_copy(update={"driver": driver})]

    def _to_the_flag(
        self, sample: Telemetry, arrival: float, overuse: float, targets: tuple[LapTarget, ...]
    ) -> tuple[int, float]:
        """The laps from this lap's stop to the flag, and the energy to leave with for them."""
        race, event, battery = self._race, self._race.event, self._race.car.battery
        lap_s = fmean(target.time_s for target in targets)
        lap_energy = overuse * KWH * max(target.energy_kwh for target in targets)
        reserve = battery.floor + race.reserve.soe_pct / 100 * battery.capacity
        if event.finish == "laps":
            laps = (event.laps or 0) - self._lap
        else:
            left_s = event.duration - sample.t_s - self._target(self._lap).time_s
            tried = np.arange(1, max(left_s / lap_s, 0) + 2)
            charge_s = self._charge_s(sample, arrival, reserve + tried * lap_energy)
            laps = int(tried[np.argmax(charge_s + tried * lap_s >= left_s)])
            laps += event.finish == "time+1"
        return laps, reserve + laps * lap_energy

    def _charge_s(self, sample: Telemetry, arrival: float, leave: Array | float) -> Array:
        battery_c = sample.battery_c or self._race.car.battery.coolant_c
        return self._curve.time(arrival, leave, battery_c)
