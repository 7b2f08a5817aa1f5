"""Gathers what the pre-race report shows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from strategist.model.charging import ChargeCurve
from strategist.model.packs import Pack, SpareCharger, fresh_pack
from strategist.model.physics import temperature_after
from strategist.model.race import Race
from strategist.model.state import PowertrainState
from strategist.model.units import KPH, Array
from strategist.race.context import StintStart
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.output.lap_target import lap_target
from strategist.race.planner import Planner
from strategist.race.rollout import StintRollout
from strategist.report.compare import ComparedPlan, charges_freely
from strategist.report.sensitivity import Sensitivity, sensitivities
from strategist.report.stint_sheet import driver_totals, stop_kinds
from strategist.stint.library.stint_map import StintMap
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.regular import library_stint
from strategist.stint.lp.simulate import SimulatedStint, lap_trajectory
from strategist.stint.lp.solver import StintSolver
from strategist.stint.ocp.problem import Boundary
from telemetry.messages.plan import LapTarget, Plan

# A stint whose time, solved again, is off by more than this share is not the plan's stint.
_MAX_TIME_ERROR = 0.01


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
    """Empty unless the race repeats stints between charges."""
    compared: Sequence[ComparedPlan]
    """This plan first."""
    typical: TypicalStint | None
    """None when no whole stint is left to drive."""
    sensitivities: Sequence[Sensitivity]
    driver_totals: Mapping[str, float]


def gather(
    stint_map: StintMap, planner: Planner, inputs: PlannerInput, compared: Sequence[ComparedPlan]
) -> Briefing:
    """The briefing for the first of the `compared` plans."""
    race, plan = planner.race, compared[0].plan
    # From mid-race, the charges may already be behind the car.
    repeats = inputs.car.t_s > 0 or stop_kinds(race, plan).count("charge") > 1
    regular = _regular_stints(planner, inputs) if repeats and charges_freely(race) else []
    if not plan.stints:
        return Briefing(race, plan, stint_map, regular, (), None, (), {})
    typical = _typical_stint(planner, inputs, plan)
    effects, totals = sensitivities(planner, inputs), driver_totals(race, inputs.car, plan)
    return Briefing(race, plan, stint_map, regular, compared, typical, effects, totals)


def _regular_stints(planner: Planner, inputs: PlannerInput) -> list[RegularStint]:
    """From the cost tables, since the stint-time map is too coarse to rank similar stints."""
    regular, length = planner.context(inputs).tables.regular_costs, planner.race.track.length
    rows = enumerate(zip(regular.charge.tolist(), regular.time.tolist(), strict=True), 1)
    return [RegularStint(laps, charge, laps * length / time / KPH) for laps, (charge, time) in rows]


def _typical_stint(planner: Planner, inputs: PlannerInput, plan: Plan) -> TypicalStint | None:
    """A middle stint of the commonest length, or else the longest, solved again for its traces."""
    tables, stints = planner.context(inputs).tables, plan.stints
    joules_per_pct = planner.race.car.battery.capacity / 100
    whole = range(0 if inputs.car.place == "out_lap" else 1, len(stints))
    candidates = [index for index in whole if 0 < index < len(stints) - 1]
    candidates = candidates or sorted(whole, key=lambda index: -stints[index].laps)[:1]
    if not candidates:
        return None
    laps = Counter(stints[index].laps for index in candidates).most_common(1)[0][0]
    alike = [index for index in candidates if stints[index].laps == laps]
    index = alike[len(alike) // 2]
    stint, start = stints[index], _start_of(index, planner.race, inputs.car, plan)
    if stint is stints[-1]:
        to_flag = Course(0.0, laps * tables.lap_model.length, to_box=False)
        solution = StintSolver(tables.lap_model).fastest(to_flag, start, None)
    else:
        end = joules_per_pct * stint.soe_end_pct, stint.battery_end_c
        boundary = Boundary(laps, start.energy, start.motor_c, start.battery_c, *end)
        solution = library_stint(tables.lap_model, boundary)
    if abs(solution.simulated.time / stint.drive_s - 1) > _MAX_TIME_ERROR:
        return None
    middle = StintStart(0.0, start, position=(laps // 2 + 0.5) * tables.lap_model.length)
    lap = lap_target(planner.race, StintRollout(middle, laps, solution, None), laps // 2 + 1)
    simulated = solution.simulated
    return TypicalStint(index + 1, *_traces(simulated), simulated.lap_times, lap)


def _start_of(index: int, race: Race, car: CarState, plan: Plan) -> PowertrainState:
    """The state in which a stint of the plan begins, from the stop before it."""
    battery, joules_per_pct = race.car.battery, race.car.battery.capacity / 100
    energy = joules_per_pct * plan.stints[index].soe_start_pct
    if not index:
        return PowertrainState(energy, car.motor_c, car.battery_c)
    before = plan.stints[index - 1]
    if race.swap.time:
        packs = list(car.known_or_assumed(race).spares)
        incoming = fresh_pack(race)
        for old, new in pairwise(plan.stints[: index + 1] if packs else ()):
            packs.append(Pack(joules_per_pct * old.soe_end_pct, old.battery_end_c, new.start_s))
            incoming = SpareCharger(race).pack_at(packs.pop(0), new.start_s)
        battery_c = incoming.battery_c
    else:
        curve = ChargeCurve(race.car, race.charger.limit_kw)
        hot_c = curve.temperature(joules_per_pct * before.soe_end_pct, energy, before.battery_end_c)
        idle_s = max(before.stop_s - before.charge_s - race.rules.handling, 0.0)
        battery_c = float(temperature_after(battery, hot_c, idle_s))
    motor_c = float(temperature_after(race.car.motor, before.motor_peak_c, before.stop_s))
    return PowertrainState(energy, motor_c, battery_c)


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
