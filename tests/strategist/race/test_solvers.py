"""The two solvers against each other, against enumeration, and against brute force on laps."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from strategist.race import misocp
from strategist.race.candidates.first_stint import ProblemBuilder
from strategist.race.dp import program_for
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.problem import Candidates, RaceProblem, RegularCosts, StintChoice
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.solver import StintSolver
from tests.strategist.race.planner_inputs import planner, seeded


def made_up_problem(seed):
    rng = np.random.default_rng(seed)

    def candidates(count, max_laps, sizes, ends):
        rows = [
            tuple(StintChoice(int(n), 1.0) for n in rng.integers(1, max_laps, rng.choice(sizes)))
            for _ in range(count)
        ]
        time = np.array([sum(100 * s.laps + rng.uniform(0, 80) for s in row) for row in rows])
        return Candidates.of(rows, time, time - rng.uniform(90, 160, count) if ends else None)

    stints = Candidates.of(
        [(StintChoice(n, 1.0),) for n in (1, 2, 3, 5)],
        rng.uniform(0, 80, 4) + 100 * np.array([1, 2, 3, 5]),
    )
    regular = RegularCosts(
        **vars(stints),
        charge=np.full(4, 60.0),
        curvature=rng.uniform(0.1, 5, 4),
        pole_s=np.full(4, 10.0),
    )
    parts = (
        candidates(4, 9, [1, 2], True),
        candidates(4, 5, [1, 2], False),
        regular,
        candidates(5, 4, [1, 2], True),
    )
    return RaceProblem(
        *parts, rng.uniform(900, 1700), 1, 20, int(rng.integers(0, 6)), rng.random() < 0.4
    )


def enumerated(problem):
    complete, first, stints, final = problem.complete, problem.first, problem.regular, problem.final
    strategies = list(
        zip(complete.laps, complete.stops, complete.time, complete.crossing, strict=True)
    )
    for counts in itertools.product(range(15), range(8), range(5), range(3)):
        for o, e in itertools.product(range(len(first)), range(len(final))):
            before = first.time[o] + counts @ stints.time
            laps = first.laps[o] + counts @ stints.laps + final.laps[e]
            stops = first.stops[o] + sum(counts) + final.stops[e]
            strategies.append((laps, stops, before + final.time[e], before + final.crossing[e]))
    allowed = [
        (laps, -time)
        for laps, stops, time, crossing in strategies
        if problem.allows(stops) and crossing <= problem.deadline
    ]
    return max(allowed, default=None)


@pytest.mark.parametrize("seed", range(6))
def test_both_solvers_find_what_enumeration_finds(seed):
    problem = made_up_problem(seed)
    laps, time = enumerated(problem)
    for strategy in (program_for(problem).solve(problem), misocp.solve(problem)):
        assert strategy.laps == laps
        assert strategy.time == pytest.approx(-time, abs=0.02)


def test_both_solvers_say_when_there_is_no_strategy():
    problem = replace(made_up_problem(0), stops=30)
    assert program_for(problem).solve(problem) is None
    assert misocp.solve(problem) is None


def states(quick, full):
    marks = [() if seed < quick else pytest.mark.validate for seed in range(full)]
    return [pytest.param(seed, marks=mark) for seed, mark in enumerate(marks)]


@pytest.mark.parametrize("seed", states(8, 200))
def test_the_two_solvers_give_the_same_laps_and_finish(seed):
    chosen, inputs = seeded(seed)
    cone, table = chosen.plan(inputs, "misocp"), chosen.plan(inputs, "dp")
    assert cone.solver == "misocp"
    assert cone.total_laps == table.total_laps
    assert cone.finish_s == pytest.approx(table.finish_s, abs=1)


@pytest.mark.parametrize("seed", states(1, 16))
def test_the_cone_program_needs_no_bound_from_the_dynamic_program(seed):
    chosen, inputs = seeded(seed)
    problem = ProblemBuilder(chosen.context(inputs)).problem()
    cone, table = misocp.solve(problem), program_for(problem).solve(problem)
    assert cone.laps == table.laps
    assert cone.time == pytest.approx(table.time, abs=0.1)


def brute_force(tables, start, laps, stops, levels):
    """Every split into stints and every charge level, each stint solved from the state before."""
    lap_model, pit = tables.lap_model, replace(tables.pit, terminal_cost=None)
    solver, optional = StintSolver(lap_model), stops - tables.race.rules.min_stops

    def rest(state, laps, stops):
        final = solver.fastest(Course(0, laps * lap_model.length, to_box=False), state)
        best = final.simulated.time if final.within_limits and stops <= optional else math.inf
        for first, leave in itertools.product(range(1, laps) if stops else (), levels):
            stint = solver.fastest(Course(0, first * lap_model.length), state, pit.sample(leave))
            if stint.within_limits:
                stop = pit.stop(stint.simulated.end, leave)
                best = min(
                    best,
                    stint.simulated.time + stop.stand + rest(stop.leaving, laps - first, stops - 1),
                )
        return best

    return rest(start, laps, stops)


@pytest.mark.parametrize(
    ("laps", "stops", "levels", "overrides"),
    [
        (6, 1, 24, ("start.soe_pct=25",)),
        pytest.param(
            4, 2, 64, ("start.soe_pct=20", "rules.min_stops=2"), marks=pytest.mark.validate
        ),
        pytest.param(
            14, 1, 32, ("start.soe_pct=45", "start.battery_c=55"), marks=pytest.mark.validate
        ),
        pytest.param(
            12, 1, 32, ("start.soe_pct=35", "rules.min_stop=3min"), marks=pytest.mark.validate
        ),
        pytest.param(
            11,
            2,
            8,
            ("car.battery.capacity_kwh=16", "car.battery.floor_kwh=2"),
            marks=pytest.mark.validate,
        ),
        pytest.param(
            10,
            2,
            10,
            ("start.soe_pct=20", "car.motor.cooling_w_per_k=30", "start.motor_c=150"),
            marks=pytest.mark.validate,
        ),
    ],
)
def test_short_races_are_within_a_thousandth_of_brute_force(laps, stops, levels, overrides):
    chosen = planner("race.finish=laps", f"race.laps={laps}", *overrides)
    grid = PlannerInput(CarState.on_the_grid(chosen.race))
    context = chosen.context(grid)
    tried = np.linspace(
        context.tables.lap_model.limits.energy, chosen.race.car.battery.capacity, levels + 1
    )
    best = brute_force(context.tables, context.now.powertrain, laps, stops, tried[1:])
    for solver in ("misocp", "dp"):
        answer = chosen.plan(grid, solver)
        print(solver, answer.finish_s, best, answer.stops)
        assert answer.finish_s == pytest.approx(best, rel=1e-3)
