"""The energy delta within the lap, against the simulated car's true energy."""

import numpy as np
import pytest

from replay.sim.cautions import Period, flag_messages
from replay.sim.faults import Fault
from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from strategist.cli.options import load_map
from strategist.files.race_file import with_overrides
from strategist.live.advisor import LiveAdvisor
from telemetry.messages.inbound import PenaltyControl


def watch(race, library, until_s, truth=None, **more):
    """The advisor, and each `state` up to that time."""
    simulated = SimulatedRace(truth or race, push_std=0.0, driver="lift", **more)
    advisor, states = LiveAdvisor(race, library, "dp"), []
    for message in simulated:
        if plan := advisor.advise(message):
            simulated.follow(plan)
        simulated.read_screen(advisor.state)
        states.append(advisor.state())
        if simulated.now.t_s > until_s:
            break
    return advisor, states


def deltas(states):
    return np.array([e.used_kwh - e.target_kwh for s in states if (e := s.lap_energy)])


@pytest.mark.validate
@pytest.mark.parametrize("box_m", [0, -150, 200])
def test_a_driver_on_the_cap_and_points_is_on_target_all_round_every_kind_of_lap(race, box_m):
    race = with_overrides(race, [f"pit.box_m={box_m}", "start.soe_pct=28"])
    library = load_map(race).library
    _, states = watch(race, library, 750)
    assert states[-1].stops_made == 1
    assert len(deltas(states)) > 0.9 * sum(state.place == "track" for state in states) > 30
    assert not any(state.lap_energy for state in states if state.place == "box")
    assert any(s.lap_energy for s in states if s.place == "out_lap" and s.stops_made)
    assert abs(deltas(states)).max() < 0.15
    assert abs(deltas(states)).mean() < 0.05


def test_the_delta_grows_by_what_the_car_wastes(race, library):
    wasteful = with_overrides(race, [f"car.auxiliary_kw={race.car.auxiliary_kw + 12}"])
    _, states = watch(race, library, 212, wasteful)
    assert deltas(states)[-5:].mean() == pytest.approx(12 * 100 / 3600, abs=0.06)
    assert abs(deltas(states)[:5]).max() < 0.08


@pytest.mark.parametrize(
    "feed",
    [
        {"sensors": Sensors(minimal=True)},
        pytest.param({"sensors": Sensors(period_s=None)}, marks=pytest.mark.validate),
        {"sensors": Sensors(soe_step_pct=0.5)},
        {"sensors": Sensors(noisy=True)},
        pytest.param({"faults": [Fault("soe", "stale", 120, 500)]}, marks=pytest.mark.validate),
        pytest.param(
            {"controls": flag_messages([Period(120, 140, "fcy")])}, marks=pytest.mark.validate
        ),
    ],
    ids=["no place", "once a lap", "coarse", "noisy", "stuck", "a flag in the lap"],
)
def test_there_is_no_delta_where_it_would_mislead(race, library, feed):
    _, states = watch(race, library, 220, **feed)
    late = [state for state in states if state.t_s > 160][:15]
    assert late
    assert not deltas(late).size
    assert not any(state.lap_energy for state in states if state.lap == 0)


def test_there_is_none_once_the_clock_has_run_on_without_a_sample(race, library):
    advisor, _ = watch(race, library, 130)
    assert advisor.state().lap_energy
    advisor.accept(PenaltyControl(seconds=5, t_s=advisor.t_s + 8))
    assert advisor.state().lap_energy is None
