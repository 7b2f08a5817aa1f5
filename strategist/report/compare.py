"""The optimum beside simpler strategies, as in the paper's results."""

from dataclasses import dataclass, replace

import numpy as np

from strategist.model.race import Race
from strategist.race.inputs import PlannerInput
from strategist.race.planner import Planner
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.plan import Plan

_MAX_STOP_COUNTS = 18


@dataclass(frozen=True)
class ComparedPlan:
    name: str
    plan: Plan
    is_baseline: bool = False
    """Whether it follows a baseline policy, and is not the best for a number of stops."""


def compare(planner: Planner, inputs: PlannerInput, optimum: Plan) -> list[ComparedPlan]:
    """The optimum, the baseline policies and each number of stops, where they have a plan."""
    race, library, free = planner.race, planner.library, replace(inputs, stops=None)
    baselines = {
        "best stint repeated": Planner(race, library, "repeat"),
        "always to full": Planner(race, library, "always_full"),
        "flat out, heat ignored": Planner(_never_hot(race), _flat_out(library), "repeat_longest"),
    }
    strategies = [ComparedPlan("optimum" if inputs.stops is None else "this plan", optimum)]
    strategies += [ComparedPlan(name, p.plan(free, "dp"), True) for name, p in baselines.items()]
    counts = np.linspace(optimum.stops // 3, optimum.stops + 3, _MAX_STOP_COUNTS)
    for stops in np.unique(counts.round().astype(int)).tolist():
        plan = planner.plan(replace(inputs, stops=stops), "dp")
        strategies.append(ComparedPlan(f"{stops} stop{'s' * (stops != 1)}", plan))
    return [strategy for strategy in strategies if strategy.plan.status != "no_plan"]


def _flat_out(library: LapLibrary) -> LapLibrary:
    profiles = ("speed", "time", "motor_work", "motor_heat", "terminal_energy", "battery_heat")
    fastest = {name: getattr(library, name)[:, :1] for name in profiles}
    return replace(library, prices=library.prices[:1], **fastest)


def _never_hot(race: Race) -> Race:
    car = race.car
    motor = car.motor.model_copy(update={"limit_c": 5000.0})
    battery = car.battery.model_copy(update={"limit_c": 5000.0, "short_circuit_pct_per_k": 0.0})
    return replace(race, car=car.model_copy(update={"motor": motor, "battery": battery}))
