import numpy as np
import pytest
from scipy.optimize import linprog

from strategist.live.estimation.process_model import ProcessModel
from strategist.model.units import KPH
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.lap_model import LapModel


@pytest.mark.parametrize("flag", ["fcy", "code60", "sc"])
def test_the_estimator_expects_the_caution_lap_that_the_planner_plans(race, library, flag):
    planner, speed = LapModel(race.car, library), race.flags.caution(flag).speed_kph * KPH
    planned = planner.segment(LapKind.FLYING, 0.0, planner.length, speed)
    expected = ProcessModel(race, library).cautions[flag]
    assert (expected.time, expected.energy) == pytest.approx((planned.time[0], planned.energy[0]))
    assert 1 - 1e-9 <= expected.time / (race.track.length / speed) < 1.05


def test_the_frontier_is_the_fastest_mix_of_laps_on_each_energy(race, library):
    laps, model = LapModel(race.car, library).flying, ProcessModel(race, library)
    for energy in np.linspace(laps.energy.min(), laps.energy.max(), 12)[1:]:
        best = linprog(laps.time, [laps.energy / energy], [1], [np.ones_like(laps.time)], [1])
        assert model.lap_at(energy).time == pytest.approx(best.fun, abs=1e-4)
