"""The baseline policies that `live` advice is scored against: `flag_blind` and `fixed_plan`."""

from dataclasses import dataclass

from replay.sim.race import Advise, SimulatedRace, run_race
from strategist.live.advisor import LiveAdvisor
from strategist.model.errors import InfeasibleError
from strategist.model.race import Race
from strategist.race.inputs import Solver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.inbound import Control, FlagControl, Telemetry
from telemetry.messages.plan import LapTarget, Plan


def flag_blind(advise: Advise) -> Advise:
    """The same policy, but not told the flags."""
    return lambda message: None if isinstance(message, FlagControl) else advise(message)


@dataclass(frozen=True)
class SheetStint:
    targets: tuple[LapTarget, ...]
    leave_pct: float | None
    """The SoE at which to leave the stop after it; None for the last stint."""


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

    run_race(SimulatedRace(race, push_std=0.0), advise)
    by_lap = {plan.lap_target.lap: plan.lap_target for plan in plans if plan.lap_target}
    stops = [(stop.lap, stop.soe_out_pct) for stop in advisor.history().stops]
    stints, first = [], 0
    for last, leave_pct in [*stops, (max(by_lap), None)]:
        if targets := tuple(by_lap[lap] for lap in sorted(by_lap) if first < lap <= last):
            stints.append(SheetStint(targets, leave_pct))
        first = last
    return RunSheet(plans[0], tuple(stints))


class FixedPlan:
    """The open-loop policy: it follows the run sheet, and stops early only to avoid running out."""

    def __init__(self, race: Race, sheet: RunSheet) -> None:
        self._race, self._sheet = race, sheet
        self._stints = iter(sheet.stints)
        self._stint = next(self._stints)
        self._first_lap, self._lap, self._call = 1, 0, 0
        self._peak_pct = 0.0

    def advise(self, message: Telemetry | Control) -> Plan | None:
        if not isinstance(message, Telemetry) or message.soe_pct is None:
            return None
        if self._call and message.in_pit and message.speed_kph == 0:
            self._stint = next(self._stints, self._stint)
            self._first_lap, self._lap, self._call = self._call + 1, self._call + 1, 0
            self._peak_pct = 0.0
            return self._plan(stop=len(self._stint.targets) == 1 and bool(self._stint.leave_pct))
        self._peak_pct = max(self._peak_pct, message.soe_pct)
        if message.lap < self._lap or (self._call and message.in_pit):
            return None
        self._lap = message.lap + 1
        return self._plan(self._must_stop(message.t_s, message.soe_pct))

    def _target(self, lap: int) -> LapTarget:
        targets = self._stint.targets
        return targets[min(lap - self._first_lap, len(targets) - 1)]

    def _must_stop(self, t_s: float, soe_pct: float) -> bool:
        event, battery, lap = self._race.event, self._race.car.battery, self._lap
        if event.finish == "laps":
            last_lap = lap == event.laps
        else:
            last_lap = t_s + self._target(lap).time_s * (event.finish != "time+1") >= event.duration
        planned = self._stint.leave_pct and lap - self._first_lap + 1 >= len(self._stint.targets)

        def energy_kwh(first: int, last: int) -> float:
            return sum(self._target(each).energy_kwh for each in range(first, last + 1))

        used_kwh = (self._peak_pct - soe_pct) / 100 * battery.capacity_kwh
        overuse = max(1.0, used_kwh / (energy_kwh(self._first_lap, lap - 1) or float("inf")))
        left_kwh = soe_pct / 100 * battery.capacity_kwh - overuse * energy_kwh(lap, lap + 1)
        return not last_lap and bool(planned or left_kwh < battery.floor_kwh)

    def _plan(self, stop: bool) -> Plan:
        plan, self._call = self._sheet.plan, self._lap * stop
        stint = plan.stints[0].model_copy(update={"soe_leave_pct": self._stint.leave_pct or 100.0})
        update = {"pit_lap": self._call, "lap_target": self._target(self._lap), "stints": [stint]}
        return plan.model_copy(update=update)
