"""Gathers what the pre-race report shows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from strategist.model.race import Race
from strategist.model.state import PowertrainState
from strategist.model.units import KPH, Array
from strategist.race.context import StintStart
from strategist.race.inputs import PlannerInput, Solver
from strategist.race.output.lap_target import lap_target
from strategist.race.planner import Planner
from strategist.race.rollout import StintRollout
from strategist.report.compare import ComparedPlan, compare
from strategist.report.sensitivity import Sensitivity, sensitivities
from strategist.stint.library.stint_map import StintMap
from strategist.stint.lp.regular import library_stint
from strategist.stint.lp.simulate import SimulatedStint, lap_trajectory
from strategist.stint.ocp.problem import Boundary
from telemetry.messages.plan import LapTarget, Plan


@dataclass(frozen=True)
class RegularStint:
    """A length of stint with its best charge, and its mean speed with that stop."""

    laps: int
    charge_s: float
    speed_kph: float


@dataclass(frozen=True, eq=False)
class TypicalStint:
    """One stint of the plan, with its states along it, and the lap in its middle."""

    number: int
    laps: Array
    """Laps driven in the stint, with the fraction, at each value of the traces."""
    soe_pct: Array
    motor_c: Array
    battery_c: Array
    lap_times_s: Sequence[float]
    lap: LapTarget


@dataclass(frozen=True, eq=False)
class Briefing:
    race: Race
    plan: Plan
    stint_map: StintMap
    regular: Sequence[RegularStint]
    alternatives: Sequence[ComparedPlan]
    typical: TypicalStint | None
    """None when no whole lap is left to drive."""
    sensitivities: Sequence[Sensitivity]


def gather(
    race: Race,
    stint_map: StintMap,
    planner: Planner,
    inputs: PlannerInput,
    plan: Plan,
    solver: Solver,
) -> Briefing:
    regular = _regular_stints(planner, inputs)
    if not plan.stints:
        return Briefing(race, plan, stint_map, regular, (), None, ())
    others, typical = compare(planner, inputs, plan)[1:], _typical_stint(planner, inputs, plan)
    effects = sensitivities(planner, inputs, solver)
    return Briefing(race, plan, stint_map, regular, others, typical, effects)


def _regular_stints(planner: Planner, inputs: PlannerInput) -> list[RegularStint]:
    """From the cost tables, since the stint-time map is too coarse to rank similar stints."""
    regular, length = planner.context(inputs).tables.regular_costs, planner.race.track.length
    rows = enumerate(zip(regular.charge.tolist(), regular.time.tolist(), strict=True), 1)
    return [RegularStint(laps, charge, laps * length / time / KPH) for laps, (charge, time) in rows]


def _typical_stint(planner: Planner, inputs: PlannerInput, plan: Plan) -> TypicalStint | None:
    """A stint of the commonest length among those from box to box, solved again for its traces."""
    tables, stints = planner.context(inputs).tables, plan.stints
    joules_per_pct = planner.race.car.battery.capacity / 100
    whole = range(0 if inputs.car.place == "out_lap" else 1, len(stints))
    candidates = [index for index in whole if 0 < index < len(stints) - 1] or whole[:1]
    if not candidates:
        return None
    laps = Counter(stints[index].laps for index in candidates).most_common(1)[0][0]
    alike = [index for index in candidates if stints[index].laps == laps]
    index = alike[len(alike) // 2]
    stint, car = stints[index], inputs.car

    start = PowertrainState(joules_per_pct * car.soe_pct, car.motor_c, car.battery_c)
    if index:
        before = stints[index - 1]
        energy = joules_per_pct * before.soe_end_pct
        arrival = PowertrainState(energy, before.motor_peak_c, before.battery_end_c)
        start = tables.pit.stop(arrival, joules_per_pct * stint.soe_start_pct).leaving
    end = joules_per_pct * stint.soe_end_pct, stint.battery_end_c
    boundary = Boundary(laps, start.energy, start.motor_c, start.battery_c, *end)
    solution = library_stint(tables.lap_model, boundary)
    middle = StintStart(0.0, start, position=(laps // 2 + 0.5) * tables.lap_model.length)
    lap = lap_target(planner.race, StintRollout(middle, laps, solution, None), laps // 2 + 1)
    simulated = solution.simulated
    return TypicalStint(index + 1, *_traces(simulated), simulated.lap_times, lap)


def _traces(simulated: SimulatedStint) -> tuple[Array, Array, Array, Array]:
    """Laps driven, SoE and the motor's and the battery's temperature, node by node."""
    lap_model = simulated.lap_model
    share = lap_model.library.distance / lap_model.length
    columns = [
        [lap + share, *lap_trajectory(lap_model, step.segment, step.mix, step.before, step.after)]
        for lap, step in enumerate(simulated.steps)
    ]
    laps, energy, motor_c, battery_c = np.concatenate(columns, axis=1)
    return laps, 100 * energy / lap_model.car.battery.capacity, motor_c, battery_c
