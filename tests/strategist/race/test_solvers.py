"""The two solvers against each other, against enumeration, and against brute force on laps."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from strategist.race import misocp
from strategist.race.candidates.first_stint import ProblemBuilder
from strategist.race.dp import DynamicProgram, program_for
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.problem import Candidates, RaceProblem, RegularCosts, StintChoice
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.pit import PitStops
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
        least_charge=np.full(4, 20.0),
        power=np.ones(4),
    )
    parts = (
        candidates(4, 9, [1, 2], True),
        candidates(4, 5, [1, 2], False),
        regular,
        candidates(5, 4, [1, 2], True),
    )
    deadline, stops = rng.uniform(900, 1700), int(rng.integers(0, 6))
    return RaceProblem(*parts, deadline, 1, 20, stops, (stops, stops + 2, None)[seed % 3])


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
    problem = replace(made_up_problem(0), min_stops=30, max_stops=None)
    assert program_for(problem).solve(problem) is None
    assert misocp.solve(problem) is None


def states(quick, full, hard=()):
    marks = [() if seed < quick or seed in hard else pytest.mark.validate for seed in range(full)]
    return [pytest.param(seed, marks=mark) for seed, mark in enumerate(marks)]


# State 16 crashes SCIP's symmetry detection. State 36 has a caution and no deadline.
@pytest.mark.parametrize("seed", states(4, 200, hard=[16, 36]))
def test_the_cone_program_alone_gives_the_dynamic_programs_laps_and_finish(seed, monkeypatch):
    chosen, inputs = seeded(seed)
    problem = ProblemBuilder(chosen.context(inputs)).problem()
    table, optimum = chosen.plan(inputs, "dp"), program_for(problem).solve(problem)
    monkeypatch.delattr(DynamicProgram, "solve")
    cone, unaided = chosen.plan(inputs, "misocp"), misocp.solve(problem)
    assert cone.solver == "misocp"
    assert cone.total_laps == table.total_laps
    assert cone.finish_s == pytest.approx(table.finish_s, abs=1)
    assert (unaided and unaided.laps) == (optimum and optimum.laps)
    assert optimum is None or unaided.time == pytest.approx(optimum.time, abs=0.1)


def least_time_on_a_budget(problem, laps):
    """Every set of stints, with each regular stint's own charge time found by SLSQP."""
    regular, best, j = problem.regular, math.inf, problem.regular.fastest
    ends = list(itertools.product(range(len(problem.first)), range(len(problem.final))))
    for counts in itertools.product(*(range(laps // n + 1) for n in regular.laps)):
        other = laps - counts @ regular.laps
        times = [
            problem.first.time[a] + problem.final.time[b]
            for a, b in ends
            if problem.first.laps[a] + problem.final.laps[b] == other
        ]
        if not any(counts):
            times += problem.complete.time[problem.complete.laps == laps].tolist()
        stints = regular[np.array([*np.repeat(range(len(regular)), counts), j])]
        weight = np.append(np.ones(sum(counts)), other / regular.laps[j])
        if not times or weight @ stints.least_charge > problem.charge_budget_s:
            continue
        found = minimize(
            lambda c, s=stints, w=weight: w @ (s.curvature * (c - s.charge) ** 2 / (c - s.pole_s)),
            stints.least_charge,
            bounds=[(least, None) for least in stints.least_charge],
            constraints={
                "type": "ineq",
                "fun": lambda c, w=weight: problem.charge_budget_s - w @ c,
            },
        )
        best = min(best, min(times) + counts @ regular.time + found.fun)
    return best


@pytest.mark.parametrize("seed", states(3, 30))
def test_on_a_budget_of_charging_time_the_cone_program_finds_what_brute_force_finds(seed):
    free = replace(made_up_problem(seed), deadline=math.inf, min_stops=0, max_stops=None)
    free = replace(free, min_laps=14, max_laps=14)
    per_lap = free.regular.charge[0] / free.regular.laps[free.regular.fastest]
    problem = replace(free, charge_budget_s=0.5 * 14 * per_lap)
    best = least_time_on_a_budget(problem, 14)
    assert best > 1.001 * program_for(free).solve(free).time
    assert misocp.solve(problem).time == pytest.approx(best, rel=1e-3)


def test_the_cone_programs_charge_times_set_the_levels_that_the_stops_charge_to():
    chosen = planner("race.finish=laps", "race.laps=100")
    free = ProblemBuilder(chosen.context(PlannerInput(CarState.on_the_grid(chosen.race)))).problem()
    regular = free.regular
    for budget_s, share in ((math.inf, 1.0), (0.7 * 10 * regular.charge[9], 0.7)):
        middle = misocp.solve(replace(free, charge_budget_s=budget_s)).stints[1:-2]
        stints = regular[np.array([laps - 1 for laps, _ in middle])]
        less = [
            own[0].energy - energy for own, (_, energy) in zip(stints.stints, middle, strict=True)
        ]
        charge_s = stints.charge - less / stints.power
        per_lap = charge_s.sum() / stints.laps.sum()
        one_level_s = free.level_step / regular.power[9]
        assert per_lap == pytest.approx(share * regular.charge[9] / 10, abs=one_level_s / 8)


def brute_force_on_a_budget(tables, start, laps, stops, budget_s):
    """Every split into stints, each solved on its own, and all of the budget spent.

    For each, Nelder-Mead finds the SoE on each arrival and each stop's share of the budget.
    """
    lap_model, pit = tables.lap_model, replace(tables.pit, terminal_cost=None)
    solver, limits = StintSolver(lap_model), lap_model.limits

    def race_time(shares, lengths):
        state, time, left_s = start, 0.0, budget_s
        for n, kept, spent in zip(lengths[:-1], shares[:stops], [*shares[stops:], 1], strict=True):
            energy = limits.energy + kept * (state.energy - limits.energy)
            free = PitStops(np.array([energy]), np.array([limits.battery_c]), *np.zeros((6, 1)))
            stint = solver.fastest(Course(0, n * lap_model.length), state, free)
            end = stint.simulated.end
            stop = pit.stop(end, pit.curve.energy_after(end.energy, end.battery_c, spent * left_s))
            state, time, left_s = stop.leaving, time + stint.cost + stop.stand, left_s - stop.charge
        final = Course(0, lengths[-1] * lap_model.length, to_box=False)
        return time + solver.fastest(final, state).cost

    guess = [0.1] * stops + [0.5] * (stops - 1)
    simplex = guess + 0.3 * np.eye(len(guess) + 1, len(guess))
    options = {"xatol": 0.01, "fatol": 0.05, "initial_simplex": simplex}
    splits = (np.diff([0, *cuts, laps]) for cuts in itertools.combinations(range(1, laps), stops))
    bounds = [(0, 1)] * len(guess)
    return min(
        minimize(race_time, guess, (lengths,), "Nelder-Mead", bounds=bounds, options=options).fun
        for lengths in splits
    )


SMALL_PACK = ("car.battery.capacity_kwh=12", "car.battery.floor_kwh=2")


@pytest.mark.parametrize(
    ("laps", "stops", "budget_s", "overrides"),
    [
        (7, 1, 45, ("start.soe_pct=25",)),
        pytest.param(20, 1, 100, ("start.soe_pct=60",), marks=pytest.mark.validate),
        pytest.param(
            12, 1, 200, ("start.soe_pct=30", "charger.limit_kw=50"), marks=pytest.mark.validate
        ),
        pytest.param(12, 2, 120, SMALL_PACK, marks=pytest.mark.validate),
    ],
)
def test_short_races_on_a_budget_are_within_a_thousandth_of_brute_force(
    laps, stops, budget_s, overrides
):
    race = ("race.finish=laps", f"race.laps={laps}", *overrides)
    chosen = planner(*race, f"rules.max_charge_total={budget_s}")
    grid = PlannerInput(CarState.on_the_grid(chosen.race))
    context, answer = chosen.context(grid), chosen.plan(grid)
    start, left_s = context.now.powertrain, budget_s - chosen.race.reserve.time
    best = brute_force_on_a_budget(context.tables, start, laps, stops, left_s)
    print(answer.finish_s, best, answer.stops)
    assert (answer.solver, answer.status) == ("misocp", "optimal")
    assert answer.finish_s == pytest.approx(best, rel=1e-3)
    assert answer.finish_s > planner(*race).plan(grid).finish_s + 1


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
            3, 2, 128, ("start.soe_pct=15", "rules.min_stops=2"), marks=pytest.mark.validate
        ),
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
