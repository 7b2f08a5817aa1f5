import numpy as np
import pytest

from strategist.fit.laps.calibration import calibrate
from strategist.fit.laps.frontier import FlyingLaps
from strategist.fit.laps.regression import ENERGY_STD, MeasuredLaps
from strategist.stint.lp.lap_model import LapModel
from tests.support.hidden_cars import MOTION, hidden, practice, typical

PACES = {"down to the race's pace": [0, 0.03, 0.07, 0.12, 0.18], "quick": np.linspace(0, 0.05, 5)}


def frontier_of(race):
    return FlyingLaps.of(race, lambda: None).frontier(race)


def test_the_frontier_of_13_laps_is_the_librarys(race, library):
    frontier, model = frontier_of(race), LapModel(race.car, library)
    time, energy = model.flying.time[model.frontier], model.flying.energy[model.frontier]
    racing = time < 1.5 * time.min()
    interpolated = np.interp(energy[racing], frontier[::-1, 1], frontier[::-1, 0])
    assert racing.sum() > 20 and interpolated == pytest.approx(time[racing], rel=0.001)


@pytest.mark.validate
def test_laps_near_the_races_pace_matter_to_a_road_car():
    """The error is in the least time for a lap and the charge that it takes."""
    start, errors = typical("road"), {name: [] for name in (*PACES, "not fitted")}

    def cost_s(frontier):
        return (frontier[:, 0] + frontier[:, 1] / (1e3 * start.charger.limit_kw)).min()

    for seed in range(200, 220):
        random = np.random.default_rng(seed)
        true = frontier_of(hidden(start, MOTION, random))
        for name, slower in PACES.items():
            time, energy = practice(true[:, 0], true[:, 1], slower, random).to_numpy().T
            found = calibrate(start, MeasuredLaps(time, energy, ENERGY_STD * energy, time < 0))
            errors[name].append(100 * (cost_s(found.after) / cost_s(true) - 1))
        errors["not fitted"].append(100 * (cost_s(found.before) / cost_s(true) - 1))
    rms = {name: np.sqrt(np.mean(np.square(each))) for name, each in errors.items()}
    for name, each in errors.items():
        print(f"{name}: RMS {rms[name]:.2f} %, worst {np.abs(each).max():.2f} %", np.round(each, 1))
    assert rms["down to the race's pace"] < min(1, rms["quick"], rms["not fitted"])
