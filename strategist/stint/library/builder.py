"""Builds the lap library by weighted-sum scalarisation of time, energy and heat.

Each solve is an out-lap and then an in-lap, constrained to equal speeds at one slow corner, the
seam. Cut there, its four half-laps make up all four kinds of lap.
"""

from collections.abc import Callable, Iterator

import joblib
import numpy as np

from strategist.model.car import Car
from strategist.model.race import Race
from strategist.model.units import Array
from strategist.stint.library import pareto_sampling as sampling
from strategist.stint.library.lap_library import (
    LapKind,
    LapLibrary,
    lap_profiles,
    lap_totals,
    typical_short_circuit_power,
)
from strategist.stint.ocp.constraints import CarConstraints
from strategist.stint.ocp.grid import Grid, common_nodes, make_grid
from strategist.stint.ocp.trajectory import Trajectory

_MAX_PRICES = 144
_BATCH = 8
_MAX_ITERATIONS = 8
_TOLERANCE = 3e-5


def build_library(
    race: Race,
    progress: Callable[[int, int], None] = lambda done, total: None,
    max_prices: int = _MAX_PRICES,
    workers: int = -1,
) -> LapLibrary:
    """Solves the laps in `workers` processes; by default one for each core."""
    car, grid = race.car, make_grid(race, 2, nodes=common_nodes(race))
    progress(0, max_prices)
    flat_out = _solve_laps(car, grid, sampling.MIN_PRICE / (1e3 * car.motor.power_kw), seam=None)
    seam, scale = _seam(flat_out), _totals(flat_out)
    unit = scale[0] / scale[1:]

    solved: list[Trajectory] = []
    prices, batch = np.empty((0, 3)), sampling.INITIAL_PRICES[:max_prices]
    workers = min(joblib.effective_n_jobs(workers), _BATCH)
    # joblib's workers, unlike multiprocessing's, never run the calling script again.
    with (
        joblib.parallel_config("loky", idle_worker_timeout=5, inner_max_num_threads=1),
        joblib.Parallel(workers, return_as="generator") as run,
    ):
        while len(batch):
            jobs = (joblib.delayed(_solve_laps)(car, grid, price * unit, seam) for price in batch)
            for trajectory in run(jobs):
                solved.append(trajectory)
                progress(len(solved), max_prices)
            prices = np.vstack([prices, batch])
            laps = np.array([_totals(trajectory) for trajectory in solved]) / scale
            batch = sampling.next_prices(prices, laps, min(_BATCH, max_prices - len(solved)))
    progress(max_prices, max_prices)

    order = np.argsort(laps[:, 0])
    return _splice([solved[i] for i in order], prices[order] * unit, seam)


def flying_laps(car: Car, grid: Grid, energy_prices: Array) -> Iterator[Array]:
    """Time, stored energy and terminal energy of the periodic lap that is best at each s/J."""
    for price in energy_prices:
        time, energy, _, battery_heat = _totals(_solve_laps(car, grid, price * np.eye(3)[0], 0))
        yield np.array([time, energy, energy - battery_heat])


def _solve_laps(car: Car, grid: Grid, price: Array, seam: int | None) -> Trajectory:
    """The laps that minimise time + price·(energy, motor heat, battery heat).

    The paper's relaxation comes first. If it is exact, it is the global optimum; if it has left
    slack, sequential convex programming continues from it until the cost converges.
    """
    trajectory, cost_before = None, np.inf
    for _ in range(_MAX_ITERATIONS):
        relaxed, model = trajectory is None, CarConstraints(car, grid, trajectory)
        model.battery(model.lethargy_lower, typical_short_circuit_power(car))
        if seam is not None:
            model.zero(model.kinetic[[seam, seam + grid.lap_ends[1]]].diff())
        uses = model.internal_force, model.motor_heat, model.battery_heat
        priced = (p * model.joules(use) for p, use in zip(price, uses, strict=True))
        objective = sum(priced, model.seconds())
        trajectory = model.solve(objective)
        time, *used = _totals(trajectory)
        cost = time + price @ used
        error = abs(cost - model.value(objective)) + abs(time - model.value(model.seconds()))
        if error < _TOLERANCE * cost and (relaxed or cost_before - cost < 30 * _TOLERANCE * cost):
            break
        cost_before = cost
    assert trajectory is not None
    return trajectory


def _profiles(laps: Trajectory) -> dict[str, Array]:
    return lap_profiles(laps.car, laps.grid.step, laps.speed, laps.motor_force)


def _totals(laps: Trajectory) -> Array:
    return lap_totals(_profiles(laps))


def _seam(flat_out: Trajectory) -> int:
    """A slow node, far from the box, that the out-lap and the in-lap pass at nearly one speed."""
    lap = flat_out.grid.lap_ends[1]
    out_lap, in_lap = flat_out.speed[: lap + 1], flat_out.speed[lap:]
    off_middle = np.abs(np.linspace(-1, 1, lap + 1))
    mismatch = np.abs(out_lap - in_lap) / np.maximum(out_lap, in_lap)
    return int(np.argmin(20 * mismatch + in_lap / in_lap.max() + off_middle**2))


def _splice(solved: list[Trajectory], prices: Array, seam: int) -> LapLibrary:
    grid = solved[0].grid
    lap = grid.lap_ends[1]

    def kinds(rows: list[Array]) -> Array:
        both = np.array(rows)
        out_lap, in_lap = both[:, : both.shape[1] - lap], both[:, lap:]
        halves = [
            (out_lap if kind & LapKind.OUT else in_lap, in_lap if kind & LapKind.IN else out_lap)
            for kind in LapKind
        ]
        laps = [np.hstack([first[:, :seam], second[:, seam:]]) for first, second in halves]
        # Rounded as the file will round them, so that new and stored libraries give one plan.
        return np.array(laps, dtype=np.float32).astype(np.float64)

    profiles = [_profiles(trajectory) for trajectory in solved]
    return LapLibrary(
        distance=grid.distance[: lap + 1],
        prices=prices,
        short_circuit_power=typical_short_circuit_power(solved[0].car),
        **{name: kinds([profile[name] for profile in profiles]) for name in profiles[0]},
    )
