"""Gathers what the pre-race report shows."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from strategist.model.race import Race
from strategist.model.units import KPH, Array
from strategist.race.compare import compare
from strategist.race.outlook import Moment
from strategist.race.plan import RacePlan
from strategist.race.planner import Planner
from strategist.race.sensitivity import sensitivities
from strategist.race.situation import Situation, Solver
from strategist.race.target import lap_target
from strategist.race.trip import Run
from strategist.stint.along import along
from strategist.stint.driven import Driven
from strategist.stint.laps import Vitals
from strategist.stint.map import StintMap
from strategist.stint.regular import library_stint
from strategist.stint.result import Boundary
from strategist.ui.report import render
from strategist.ui.report_data import Alternative, Briefing, RegularStint, TypicalStint


def write_report(
    path: Path,
    race: Race,
    stint_map: StintMap,
    planner: Planner,
    situation: Situation,
    plan: RacePlan,
    solver: Solver,
) -> None:
    briefing = Briefing(race, plan, stint_map, _regular_stints(planner, situation), (), None, ())
    if plan.stints:
        others = compare(planner, situation, plan)[1:]
        briefing = replace(
            briefing,
            alternatives=[Alternative(s.name, s.plan, not s.name[0].isdigit()) for s in others],
            typical=_typical_stint(planner, situation, plan),
            sensitivities=sensitivities(planner, situation, solver),
        )
    path.write_text(render(briefing), encoding="utf-8")


def _regular_stints(planner: Planner, situation: Situation) -> list[RegularStint]:
    """From the planner's curves: the map is too coarse to rank stints that differ so little."""
    body, length = planner.outlook(situation).curves.body, planner.race.track.length
    rows = enumerate(zip(body.charge.tolist(), body.stints.time.tolist(), strict=True), 1)
    return [RegularStint(laps, charge, laps * length / time / KPH) for laps, (charge, time) in rows]


def _typical_stint(planner: Planner, situation: Situation, plan: RacePlan) -> TypicalStint | None:
    """A stint of the commonest length among those from box to box, solved again for its traces."""
    curves, stints = planner.outlook(situation).curves, plan.stints
    per_cent = planner.race.car.battery.capacity / 100
    whole = range(0 if situation.car.place == "out_lap" else 1, len(stints))
    candidates = [index for index in whole if 0 < index < len(stints) - 1] or whole[:1]
    if not candidates:
        return None
    laps = Counter(stints[index].laps for index in candidates).most_common(1)[0][0]
    alike = [index for index in candidates if stints[index].laps == laps]
    index = alike[len(alike) // 2]
    stint, car = stints[index], situation.car

    start = Vitals(per_cent * car.soe_pct, car.motor_c, car.battery_c)
    if index:
        before = stints[index - 1]
        arrival = Vitals(per_cent * before.soe_end_pct, before.motor_peak_c, before.battery_end_c)
        start = curves.pit.stop(arrival, per_cent * stint.soe_start_pct).leaving
    end = per_cent * stint.soe_end_pct, stint.battery_end_c
    solution = library_stint(
        curves.book, Boundary(laps, start.energy, start.motor_c, start.battery_c, *end)
    )
    middle = Moment(0.0, start, position=(laps // 2 + 0.5) * curves.book.length)
    lap = lap_target(planner.race, Run(middle, laps, solution, None), laps // 2 + 1)
    driven = solution.driven
    return TypicalStint(index + 1, *_traces(driven), driven.lap_times, lap)


def _traces(driven: Driven) -> tuple[Array, Array, Array, Array]:
    """Laps driven, SoE and the motor's and the battery's temperature, node by node."""
    book = driven.book
    share = book.library.distance / book.length
    columns = [
        [lap + share, *along(book, step.stretch, step.mix, step.before, step.after)]
        for lap, step in enumerate(driven.steps)
    ]
    laps, energy, motor_c, battery_c = np.concatenate(columns, axis=1)
    return laps, 100 * energy / book.car.battery.capacity, motor_c, battery_c
