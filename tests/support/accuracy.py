"""Each solver against something that it does not share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

import numpy as np

from strategist.files.paths import bundled, cache_dir
from strategist.files.race_file import read_race_file, with_overrides
from strategist.model.charging import ChargeCurve
from strategist.model.race import Race
from strategist.stint.lp.lap_model import LapModel
from strategist.stint.lp.regular import library_stint, regular_boundary
from strategist.stint.ocp import nlp, socp
from strategist.stint.ocp.problem import Boundary, OcpSolution
from strategist.stint.ocp.verify import Drift, drift
from strategist.stint.precompute import find_or_build

CLUB = bundled("configs/club-race.toml")

LIMITED_STINTS = {
    "energy": ((), 18, None),
    "motor temperature": (("car.motor.cooling_w_per_k=25",), 6, None),
    "battery temperature": (("car.battery.cooling_w_per_k=100",), 5, None),
}
"""For each limit, the overrides, laps and charge time of a stint that it holds back."""


@dataclass(frozen=True)
class Agreement:
    conic: OcpSolution
    ipopt: OcpSolution
    drift: Drift
    library_s: float


def agreement(limit: str) -> Agreement:
    overrides, laps, charge_s = LIMITED_STINTS[limit]
    race = read_race_file(None, overrides).race
    boundary = regular_boundary(race, laps, charge_s)
    stint = socp.solve_stint(race, boundary)
    library_s = library_stint(_lap_model(race), boundary).simulated.time
    return Agreement(stint, nlp.solve_stint(race, boundary), drift(race, stint), library_s)


def races(line: Path | None) -> list[Race]:
    """Each example car on its own track, and the first on the racing line in the file `line`."""
    third = [] if line is None else [read_race_file(None, [f"track.file={line}"]).race]
    return [read_race_file().race, read_race_file(CLUB).race, *third]


def weakly_cooled(divisor: float) -> list[Race]:
    """Each example with the cooling of its motor, and then of its battery, over `divisor`."""
    return [
        with_overrides(race, [f"car.{name}.cooling_w_per_k={part.cooling_w_per_k / divisor}"])
        for race in races(None)
        for name, part in (("motor", race.car.motor), ("battery", race.car.battery))
    ]


def grid_cases(line: Path | None) -> list[tuple[Race, int, float | None]]:
    """The paper's stint, and for each race one of two laps, which is all but flat out."""
    every = races(line)
    return [(every[0], 11, 300.0), *((race, 2, None) for race in every)]


def default_and_fine(
    race: Race, laps: int, charge_s: float | None
) -> tuple[OcpSolution, OcpSolution]:
    boundary = regular_boundary(race, laps, charge_s)
    return socp.solve_stint(race, boundary), socp.solve_stint(race, boundary, step=2.0)


@dataclass(frozen=True)
class Sample:
    race: Race
    full: OcpSolution
    library_s: float

    @property
    def error(self) -> float:
        return self.library_s / self.full.time_s - 1


def library_samples(among: list[Race], count: int, seed: int = 0) -> Iterator[Sample]:
    """Random stints that can be driven, every other one from a mid-stint state."""
    random = np.random.default_rng(seed)
    kinds = [
        (race, lap_model, mid)
        for race, lap_model in zip(among, map(_lap_model, among), strict=True)
        for mid in (False, True)
    ]
    for _, (race, lap_model, mid_stint) in zip(range(count), cycle(kinds)):
        while True:
            boundary = _random_stint(race, lap_model, random, mid_stint)
            if (solution := library_stint(lap_model, boundary)).within_limits:
                break
        if mid_stint:
            # The library takes a speed that suits its first lap; the full solve starts from it too.
            speed = np.sqrt(2 * solution.simulated.kinetic / race.car.mass_kg)
            boundary = replace(boundary, start_speed=float(speed))
        yield Sample(race, socp.solve_stint(race, boundary), solution.simulated.time)


def final_samples(among: list[Race], laps: int) -> Iterator[Sample]:
    """Each race's final stint. A short one has energy to spare, so heat holds it back."""
    for race in among:
        boundary = regular_boundary(race, laps, None)
        library_s = library_stint(_lap_model(race), boundary).simulated.time
        yield Sample(race, socp.solve_stint(race, boundary), library_s)


def weak_cooling_samples(divisor: int) -> list[Sample]:
    """For each race, a random stint from the box, one from mid-stint and two final stints."""
    among = weakly_cooled(divisor)
    finals = [sample for laps in (4, 8) for sample in final_samples(among, laps)]
    return [*library_samples(among, 2 * len(among), seed=divisor), *finals]


def _lap_model(race: Race) -> LapModel:
    return LapModel(race.car, find_or_build(race, cache_dir(), bundled("data")).library)


def _random_stint(
    race: Race, lap_model: LapModel, random: np.random.Generator, mid: bool
) -> Boundary:
    """From 3 to 14 laps, on 60 to 140 % of a typical lap's energy for each."""
    battery, motor = race.car.battery, race.car.motor
    top = battery.capacity * random.uniform(0.45 if mid else 0.8, 0.9 if mid else 1.0)
    per_lap = lap_model.flying.energy[lap_model.typical] * random.uniform(0.6, 1.4)
    laps = int(random.integers(3, np.clip((top - battery.floor) / per_lap, 3, 14) + 1))
    arrival = max(top - laps * per_lap, battery.floor)
    if not mid:
        curve = ChargeCurve(race.car, race.charger.limit_kw)
        return regular_boundary(race, laps, float(curve.time(arrival, top, battery.coolant_c)), top)
    motor_c = motor.limit_c - random.uniform(2, 50)
    battery_c = battery.limit_c - random.uniform(2, 15)
    arrival_c = min(battery_c + random.uniform(-1, 0.5) * laps, battery.limit_c)
    return Boundary(laps, top, motor_c, battery_c, arrival, arrival_c, start_speed=np.inf)
