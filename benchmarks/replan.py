"""Re-planning from mid-stint states, beside the paper's big-M form in the same solver."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks import big_m
from benchmarks.figure import Figure, seconds
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.conditions import Conditions
from strategist.race.inputs import CarState, Corrections, PlannerInput, Solver
from strategist.race.planner import Planner

STATES = 60
CAP_S = 60.0


def run() -> Iterator[Figure]:
    example = read_race_file().race
    stint_map = load_map(example)
    medians = {}
    for hours in (6, 24, 60):
        planner = Planner(with_overrides(example, [f"race.duration={hours}h"]), stint_map.library)
        states = _mid_stint_states(planner, seed=hours)
        cone, table = _milliseconds(planner, states, "misocp"), _milliseconds(planner, states, "dp")
        p95, median = np.percentile(cone, 95), np.median(table)
        medians[hours] = np.median(cone), median
        if hours == 60:
            measured, at_six = (
                f"MISOCP {a:.0f} ms, dp {b:.0f} ms" for a, b in (medians[60], medians[6])
            )
            yield Figure("Re-plan, 60 h, medians", measured, f"6 h: {at_six}")
            continue
        began = time.perf_counter()
        laps, proven = big_m.solve(stint_map, 3600 * hours, CAP_S)
        found = "no solution" if laps is None else f"{laps} laps{'' if proven else ', not proven'}"
        baseline = f"big-M: {time.perf_counter() - began:.0f} s, {found}"
        yield Figure(
            f"Re-plan, MISOCP, {hours} h",
            f"p95 {p95:.0f} ms",
            baseline,
            "p95 under 500 ms",
            p95 < 500,
        )
        baseline = f"MISOCP: median {np.median(cone):.0f} ms"
        yield Figure(
            f"Re-plan, dp, {hours} h",
            f"median {median:.0f} ms",
            baseline,
            "median under 50 ms",
            median < 50,
        )

    planner = Planner(example, stint_map.library)
    states, green = _mid_stint_states(planner, seed=1), f"green: {medians[6][0]:.0f} ms"
    yield _under_a_safety_car(planner, states)
    changed = [
        replace(s, corrections=Corrections(energy=1 + n / 100)) for n, s in enumerate(states[:6])
    ]
    median = np.median(_milliseconds(planner, changed, "misocp"))
    yield Figure("Re-plan, MISOCP, new estimates", f"median {median:.0f} ms", green)


def _under_a_safety_car(planner: Planner, states: list[PlannerInput]) -> Figure:
    """Of any age and with any gap, half of them known. One state in four is in the box."""
    rng, slowed = np.random.default_rng(0), []
    for n, state in enumerate(states):
        t_s, (age_s, passed_s) = state.car.t_s, rng.uniform(0, (1500, 190)).tolist()
        queue = Conditions(
            "sc", max(t_s - age_s, 0), safety_car_s=t_s - passed_s if n % 2 else None
        )
        slowed.append(PlannerInput(replace(state.car, place="track" if n % 4 else "box"), queue))
    # The daemon has built every table by then, for "if a safety car comes now".
    p95, green = (
        np.percentile(_milliseconds(planner, [s[0], *s], "misocp")[1:], 95)
        for s in (slowed, states)
    )
    measured, baseline = f"p95 {p95:.0f} ms", f"green: p95 {green:.0f} ms"
    return Figure("Re-plan, MISOCP, safety car", measured, baseline, "p95 under 300 ms", p95 < 300)


def _mid_stint_states(planner: Planner, seed: int) -> list[PlannerInput]:
    """Laps of the plan from the grid, moved to any time in the race, with noise; none repeats."""
    rng, race = np.random.default_rng(seed), planner.race
    first = planner.plan(PlannerInput(CarState.on_the_grid(race)))
    laps = first.forecast[first.stints[0].laps :]
    states = []
    for t_s in rng.uniform(0, race.event.duration, STATES):
        lap = laps[rng.integers(len(laps))]
        powertrain = np.array([lap.soe_pct, lap.battery_c, lap.motor_c]) + rng.uniform(-2, 2, 3)
        done = int(first.total_laps * t_s / race.event.duration)
        states.append(PlannerInput(CarState(float(t_s), done, *powertrain.tolist())))
    return states


def _milliseconds(planner: Planner, states: list[PlannerInput], solver: Solver) -> list[float]:
    """With a planner of its own, so that neither solver finds the other's stints cached."""
    fresh = Planner(planner.race, planner.library)
    fresh.plan(PlannerInput(CarState.on_the_grid(planner.race)), solver)
    return [1e3 * seconds(lambda state=state: fresh.plan(state, solver)) for state in states]
