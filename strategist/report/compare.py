"""The optimum beside simpler strategies, as in the paper's results."""

import math
from dataclasses import dataclass, replace

import numpy as np

from strategist.model.race import Race
from strategist.race.finish import finish_of
from strategist.race.inputs import PlannerInput
from strategist.race.planner import Planner
from strategist.report.sensitivity import seconds_behind
from strategist.report.stint_sheet import broken_keys
from strategist.stint.library.lap_library import LapLibrary
from strategist.ui.formatting import count
from telemetry.messages.plan import Plan

_MAX_STOP_COUNTS = 18


@dataclass(frozen=True)
class ComparedPlan:
    name: str
    plan: Plan
    is_baseline: bool
    """Whether it follows a baseline policy, and is not the best for a number of stops."""
    breaks: list[str]
    """The keys of the rules and limits that make it illegal."""
    behind_s: float | None
    behind_laps: float | None
    """Against the first plan or, if that is illegal, the best legal one. None if it is illegal."""

    @property
    def stint_laps(self) -> list[int]:
        """The fewest and the most laps in a stint, or one number if they are the same.

        Where there are others, the first and last stints are left out: the start and the flag
        set their lengths.
        """
        laps = [stint.laps for stint in self.plan.stints[1:-1] or self.plan.stints] or [0]
        return sorted({min(laps), max(laps)})


def compare(planner: Planner, inputs: PlannerInput, chosen: Plan) -> list[ComparedPlan]:
    """The chosen plan, the baseline policies and each number of stops, where they have a plan."""
    race, free = planner.race, replace(inputs, stops=None)
    is_optimum = inputs.stops is None and not broken_keys(race, chosen)
    baselines = {name: other.plan(free, "dp") for name, other in _baselines(planner).items()}
    plans = {"optimum" if is_optimum else "this plan": chosen} | baselines
    plans |= {count(p.stops, "stop"): p for p in _by_stops(planner, inputs, chosen.stops)}
    finish = finish_of(race, inputs.car, inputs.conditions)

    def takes_the_flag(plan: Plan) -> bool:
        on_time = finish.expiry == math.inf or plan.finish_s >= finish.expiry
        return plan.status != "no_plan" and on_time

    plans = {name: plan for name, plan in plans.items() if plan is chosen or takes_the_flag(plan)}

    def behind_s(plan: Plan, other: Plan) -> float:
        return seconds_behind(plan, other, race.event.finish)

    legal = [plan for plan in plans.values() if not broken_keys(race, plan)]
    reference = chosen
    if broken_keys(race, chosen):
        reference = min(legal, key=lambda plan: behind_s(plan, chosen), default=chosen)
    rows = []
    for name, plan in plans.items():
        breaks = broken_keys(race, plan)
        seconds = None if breaks else round(behind_s(plan, reference), 2)
        laps = None if breaks else reference.distance_laps - plan.distance_laps
        rows.append(ComparedPlan(name, plan, name in baselines, breaks, seconds, laps))
    return rows


def charges_freely(race: Race) -> bool:
    """Whether a stop may charge the car to any level."""
    rules, capacity_kwh = race.rules, race.car.battery.capacity_kwh
    capped = rules.max_charge_kwh is not None and rules.max_charge_kwh < capacity_kwh
    return not (race.swap.time or capped or 0 in (rules.max_charge_total, rules.max_stops))


def _by_stops(planner: Planner, inputs: PlannerInput, chosen: int) -> list[Plan]:
    """The best plan for each number of stops, from the fewest that reach the flag."""
    counts = np.linspace(chosen // 3, chosen + 3, _MAX_STOP_COUNTS).round().astype(int)
    plans = []
    for stops in np.unique(counts)[::-1].tolist():
        plan = planner.plan(replace(inputs, stops=stops), "dp")
        if plan.status != "no_plan" and plan.stops == stops:
            plans.append(plan)
        elif stops < chosen:
            break
    return plans[::-1]


def _baselines(planner: Planner) -> dict[str, Planner]:
    race, library = planner.race, planner.library
    baselines = {
        "best stint repeated": Planner(race, library, "repeat"),
        "always to full": Planner(race, library, "always_full"),
        "flat out, heat ignored": Planner(_never_hot(race), _flat_out(library), "repeat_longest"),
    }
    if not charges_freely(race):
        del baselines["always to full"]
    return baselines


def _flat_out(library: LapLibrary) -> LapLibrary:
    profiles = ("speed", "time", "motor_work", "motor_heat", "terminal_energy", "battery_heat")
    fastest = {name: getattr(library, name)[:, :1] for name in profiles}
    return replace(library, prices=library.prices[:1], **fastest)


def _never_hot(race: Race) -> Race:
    car = race.car
    motor = car.motor.model_copy(update={"limit_c": 5000.0})
    battery = car.battery.model_copy(update={"limit_c": 5000.0, "short_circuit_pct_per_k": 0.0})
    return replace(race, car=car.model_copy(update={"motor": motor, "battery": battery}))
