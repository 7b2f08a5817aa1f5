"""Builds the lap library.

One solve drives an out-lap and then an in-lap, at equal speeds through one slow corner. Cut at
that seam, its four half-laps make up all four kinds of lap.
"""

from collections.abc import Callable

import joblib
import numpy as np

from strategist.model.car import Car
from strategist.model.race import Race
from strategist.model.units import Array
from strategist.stint.library import pareto_sampling as pricing
from strategist.stint.library.lap_library import LapKind, LapLibrary, typical_short_circuit_power
from strategist.stint.ocp.constraints import CarConstraints
from strategist.stint.ocp.grid import Grid, common_nodes, lay_out
from strategist.stint.ocp.trajectory import Trajectory

MOST_PRICES = 144
_BATCH = 8
_MOST_ROUNDS = 8
_EXACT = 3e-5


def build_library(
    race: Race,
    progress: Callable[[int, int], None] = lambda done, total: None,
    most_prices: int = MOST_PRICES,
    workers: int = -1,
) -> LapLibrary:
    """Solves the laps in `workers` processes; by default one for each core."""
    car, grid = race.car, lay_out(race, 2, nodes=common_nodes(race))
    progress(0, most_prices)
    flat_out = _priced_laps(car, grid, _token_price(car), seam=None)
    seam, scale = _seam(flat_out), _totals(flat_out)
    unit = scale[0] / scale[1:]

    drives: list[Trajectory] = []
    prices, batch = np.empty((0, 3)), pricing.FIRST[:most_prices]
    # joblib's workers, unlike multiprocessing's, never run the calling script again.
    with (
        joblib.parallel_config("loky", idle_worker_timeout=5, inner_max_num_threads=1),
        joblib.Parallel(
            min(joblib.effective_n_jobs(workers), _BATCH), return_as="generator"
        ) as run,
    ):
        while len(batch):
            for trajectory in run(
                joblib.delayed(_priced_laps)(car, grid, p * unit, seam) for p in batch
            ):
                drives.append(trajectory)
                progress(len(drives), most_prices)
            prices = np.vstack([prices, batch])
            laps = np.array([_totals(trajectory) for trajectory in drives]) / scale
            batch = pricing.next_prices(prices, laps, min(_BATCH, most_prices - len(drives)))
    progress(most_prices, most_prices)

    order = np.argsort(laps[:, 0])
    return _spliced([drives[i] for i in order], prices[order] * unit, seam)


def _token_price(car: Car) -> Array:
    return pricing.FLAT_OUT / (1e3 * car.motor.power_kw)


def _priced_laps(car: Car, grid: Grid, price: Array, seam: int | None) -> Trajectory:
    """The two laps that minimise time + price·(energy, motor heat, battery heat).

    The paper's relaxation comes first. If it is exact, it is the global optimum; if it has left
    slack, the tangent form takes over until the cost stands still.
    """
    trajectory, cost_before = None, np.inf
    for _ in range(_MOST_ROUNDS):
        cones = CarConstraints(car, grid, trajectory)
        cones.battery(cones.least_lethargy, typical_short_circuit_power(car))
        if seam is not None:
            cones.constraints.append(cones.kinetic[seam] == cones.kinetic[seam + grid.lap_ends[1]])
        uses = cones.internal_force, cones.motor_heat, cones.battery_heat
        claim = cones.seconds() + sum(
            p * cones.joules(use) for p, use in zip(price, uses, strict=True)
        )
        relaxed, trajectory = trajectory is None, cones.solve(claim)
        time, *used = _totals(trajectory)
        cost = time + price @ used
        error = abs(cost - claim.value) + abs(time - cones.seconds().value)
        if error < _EXACT * cost and (relaxed or cost_before - cost < 30 * _EXACT * cost):
            break
        cost_before = cost
    assert trajectory is not None
    return trajectory


def _profiles(trajectory: Trajectory) -> dict[str, Array]:
    battery_loss = trajectory.battery_loss(typical_short_circuit_power(trajectory.car))
    return {
        "time": trajectory.time,
        "motor_work": trajectory.motor_power * trajectory.time,
        "motor_heat": trajectory.motor_loss * trajectory.time,
        "terminal_energy": trajectory.terminal_power * trajectory.time,
        "battery_heat": battery_loss * trajectory.time,
    }


def _totals(trajectory: Trajectory) -> Array:
    """Time, stored energy, motor heat and battery heat."""
    total = {name: profile.sum() for name, profile in _profiles(trajectory).items()}
    energy = total["terminal_energy"] + total["battery_heat"]
    return np.array([total["time"], energy, total["motor_heat"], total["battery_heat"]])


def _seam(flat_out: Trajectory) -> int:
    """A slow node, far from the box, that the out-lap and the in-lap already pass alike."""
    lap = flat_out.grid.lap_ends[1]
    out_lap, in_lap = flat_out.speed[: lap + 1], flat_out.speed[lap:]
    off_middle = np.abs(np.linspace(-1, 1, lap + 1))
    mismatch = np.abs(out_lap - in_lap) / np.maximum(out_lap, in_lap)
    return int(np.argmin(20 * mismatch + in_lap / in_lap.max() + off_middle**2))


def _spliced(drives: list[Trajectory], prices: Array, seam: int) -> LapLibrary:
    grid = drives[0].grid
    lap = grid.lap_ends[1]

    def kinds(rows: list[Array]) -> Array:
        both = np.array(rows)
        out_lap, in_lap = both[:, : both.shape[1] - lap], both[:, lap:]
        halves = [
            (out_lap if kind & LapKind.OUT else in_lap, in_lap if kind & LapKind.IN else out_lap)
            for kind in LapKind
        ]
        laps = [np.hstack([first[:, :seam], second[:, seam:]]) for first, second in halves]
        # Rounded as the file will round them, so that a new library and a stored one plan alike.
        return np.array(laps, dtype=np.float32).astype(np.float64)

    profiles = [_profiles(trajectory) for trajectory in drives]
    return LapLibrary(
        distance=grid.distance[: lap + 1],
        prices=prices,
        speed=kinds([trajectory.speed for trajectory in drives]),
        short_circuit_power=typical_short_circuit_power(drives[0].car),
        **{name: kinds([profile[name] for profile in profiles]) for name in profiles[0]},
    )
