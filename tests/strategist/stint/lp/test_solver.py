"""The stint's linear program and the course that it runs on."""

import numpy as np
import pytest
from scipy.optimize import linprog

from strategist.files.race_file import with_overrides
from strategist.model.state import PowertrainState
from strategist.model.units import KWH
from strategist.stint.lp import highs
from strategist.stint.lp.blocks import Course
from strategist.stint.lp.lap_model import LapModel
from strategist.stint.lp.simulate import SimulatedStint
from strategist.stint.lp.solver import StintSolver, TimeBounds


@pytest.fixture(scope="module")
def lap_model(race, library):
    return LapModel(race.car, library)


def flying(lap_model, laps, **more):
    return Course(0.0, laps * lap_model.length, from_box=False, to_box=False, **more)


@pytest.mark.parametrize("seed", range(40))
def test_blocks_cover_a_course_once_and_break_at_its_marks(lap_model, seed):
    rng, length = np.random.default_rng(seed), lap_model.length
    start = rng.choice([0, 0.2, -150, length - 0.1, rng.uniform(0, length)])
    end = rng.integers(2, 14) * length - rng.choice([0, 0.1, 200, -150])
    green, mark = rng.uniform(0, end), end - length
    course = Course(
        start, end, start == 0, False, 25.0, green, (mark,), single_block=bool(seed % 2)
    )
    place = start
    for block in course.blocks(lap_model):
        assert block.start == pytest.approx(place, abs=0.3)
        place = block.start + block.count * (block.segment.end - block.segment.start)
        assert not any(block.start + 1 < cut < place - 1 for cut in (green, mark))
        assert (block.segment.speed_cap is not None) == (block.start + place < 2 * green)
    assert place == pytest.approx(end, abs=0.3)


def test_a_cool_car_short_of_energy_drives_the_frontiers_lap(lap_model):
    start = PowertrainState(lap_model.limits.energy + 16 * KWH, 60, 25)
    simulated = (
        StintSolver(lap_model)
        .fastest(flying(lap_model, 8, single_block=True), start, min_iterations=3)
        .simulated
    )
    laps = lap_model.flying
    scale = lap_model.heat_scale(start.energy - 8 * KWH, 25)
    energy = (laps.terminal_energy + scale * laps.battery_heat) / KWH
    best = linprog(laps.time, [energy], [2.0], [np.ones_like(energy)], [1])
    assert simulated.time == pytest.approx(8 * best.fun, rel=0.003)
    assert simulated.lowest_energy == pytest.approx(lap_model.limits.energy, abs=0.01 * KWH)


def test_a_hot_motor_is_held_at_its_limit_and_not_below(lap_model):
    simulated = (
        StintSolver(lap_model)
        .fastest(flying(lap_model, 6), PowertrainState(57 * KWH, 150, 30), min_iterations=2)
        .simulated
    )
    assert simulated.motor_peak_c == pytest.approx(lap_model.limits.motor_c, abs=0.3)
    assert (
        simulated.time
        > SimulatedStint.steady(lap_model, simulated.blocks, simulated.start, 0).time + 10
    )


def test_a_stint_that_cannot_be_driven_says_by_how_much(lap_model):
    start = PowertrainState(lap_model.limits.energy + KWH, 60, 25)
    solution = StintSolver(lap_model).fastest(flying(lap_model, 5), start, min_iterations=2)
    assert not solution.is_feasible
    short = lap_model.limits.energy - solution.simulated.lowest_energy
    assert solution.energy_shortfall == pytest.approx(short, rel=0.01)


def test_a_stint_keeps_to_the_times_that_it_is_given(lap_model):
    start, course = (
        PowertrainState(20 * KWH, 60, 25),
        flying(lap_model, 4, marks=(3 * lap_model.length,)),
    )
    free = StintSolver(lap_model).fastest(course, start).simulated
    bounds = TimeBounds(
        not_before=free.time + 30,
        not_after=free.time_at(course.marks[0]) - 3,
        not_after_at=course.marks[0],
    )
    timed = StintSolver(lap_model).fastest(course, start, bounds=bounds)
    assert timed.simulated.time == pytest.approx(bounds.not_before)
    assert timed.simulated.time_at(bounds.not_after_at) <= bounds.not_after + 1e-6


def test_a_warm_start_from_a_very_different_stint_still_keeps_the_motors_limit(race, library):
    weak = LapModel(with_overrides(race, ["car.motor.cooling_w_per_k=40"]).car, library)
    solver, start = StintSolver(weak), PowertrainState(57 * KWH, 135, 40)
    for laps in (45, 20, 6):
        simulated = solver.fastest(Course(0.0, laps * weak.length), start).simulated
        assert simulated.motor_peak_c < weak.limits.motor_c + 0.4


@pytest.mark.parametrize("seed", range(12))
def test_sifting_from_one_lap_a_block_finds_the_optimum_of_the_whole_library(
    race, library, seed, monkeypatch
):
    rng, lap_model = np.random.default_rng(seed), LapModel(race.car, library)
    laps = int(rng.integers(1, 14))
    energy = lap_model.limits.energy + laps * rng.uniform(1.5, 4) * KWH
    start = PowertrainState(energy, rng.uniform(60, 160), rng.uniform(30, 59))

    def cost(likely):
        lap_model.neighbours = likely
        return StintSolver(lap_model).fastest(Course(0.0, laps * lap_model.length), start).cost

    whole = cost(lambda row: np.arange(len(library.prices)))
    assert cost(lambda row: np.array([row])) == pytest.approx(whole, abs=0.01)
    monkeypatch.setattr(highs, "_PRICING_TOLERANCE", np.inf)
    assert cost(lambda row: np.array([row])) > whole + 0.01
