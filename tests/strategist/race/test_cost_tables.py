"""The cost tables of a corrected car, and the last stint that plans share, against full solves."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from strategist.race.costs.arrivals import at_rest, with_regular_stop
from strategist.race.costs.cost_tables import CostTables
from strategist.race.inputs import Corrections
from strategist.race.table_solver import TableSolver
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.solver import StintSolver
from tests.strategist.race.planner_inputs import at, plan, planner

CORRECTIONS = {
    "pace and energy": Corrections(pace=1.01, energy=1.05, reserve_soe_pct=0.5),
    "a tenth of the cooling": Corrections(motor_cooling=0.9, battery_cooling=1.1),
    "a slow charger": Corrections(charging=0.8),
    "a third of the cooling": Corrections(motor_cooling=0.7, battery_cooling=0.7, energy=1.1),
}


@cache
def tables(corrections, from_nominal):
    race, library = planner().race, planner().library
    nominal = tables(Corrections(), False) if from_nominal else None
    return CostTables(race, library, corrections, race.charger.limit_kw, nominal=nominal)


def errors_pct(table):
    """Of a final stint and of one to a regular stop (columns), for seeded laps and energies."""
    rng, lap_model, found = np.random.default_rng(0), table.lap_model, []
    for laps in rng.integers(1, table.likely_laps(table.usable), 40).tolist():
        usable = laps * lap_model.flying.energy[lap_model.typical] * rng.lognormal(0.1, 0.3)
        usable = np.clip(usable, 1.02 * table.energy_needed(laps), table.usable)
        start = replace(table.reference_state, energy=lap_model.limits.energy + usable)
        end, stops = laps * lap_model.length, table.stops_to(table.regular_level)
        final, to_stop = (
            StintSolver(lap_model).fastest(course, start, stop, min_iterations=2).simulated
            for course, stop in (
                (Course(0.0, end - table.race.pit.box_m, to_box=False), None),
                (Course(0.0, end), stops),
            )
        )
        solved = (
            final.time,
            with_regular_stop(table.pit, table.regular_level, [at_rest(to_stop)])[0, 1],
        )
        read = (
            table.final_times(laps, start.energy, 0)[0][0],
            table.to_regular_stop(laps, usable)[1],
        )
        found.append(100 * abs(np.divide(read, solved) - 1))
    return np.array(found)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=() if "tenth" in n else pytest.mark.validate) for n in CORRECTIONS],
)
def test_tables_updated_from_the_nominal_ones_are_near_the_stints_solved_one_by_one(name):
    updated, afresh = (errors_pct(tables(CORRECTIONS[name], prior)) for prior in (True, False))
    for label, errors in (("updated", updated), ("afresh", afresh)):
        print(name, label, "median and p90, %:", np.percentile(errors, [50, 90]).round(3))
    assert np.median(updated) < 0.05
    assert np.percentile(updated, 90) < 0.3


def test_a_correction_takes_fewer_than_half_the_solves_of_a_new_table(monkeypatch):
    def solves(nominal):
        table = replace(tables(CORRECTIONS["pace and energy"], False), nominal=nominal)
        solved, fastest = [], StintSolver.fastest
        with monkeypatch.context() as patch:
            patch.setattr(StintSolver, "fastest", lambda *a: solved.append(a) or fastest(*a))
            assert len(table.regular_costs)
        return len(solved)

    nominal = tables(Corrections(), False)
    assert len(nominal.regular_costs)
    assert 0 < solves(nominal) < solves(None) / 2


def test_the_shared_last_stint_gives_the_finish_of_the_multi_stint_program(monkeypatch):
    states = [at(3000 + 19 * n, 23, 70) for n in range(7)]
    untimed, used = TableSolver._untimed, []
    monkeypatch.setattr(TableSolver, "_untimed", lambda *a: used.append(untimed(*a)) or used[-1])
    shared = [plan(state) for state in states]
    assert any(used)
    monkeypatch.setattr(TableSolver, "_untimed", lambda *_: None)
    for state, answer in zip(states, shared, strict=True):
        full = plan(state)
        assert (answer.total_laps, answer.pit_lap) == (full.total_laps, full.pit_lap)
        assert answer.finish_s == pytest.approx(full.finish_s, abs=0.5)
