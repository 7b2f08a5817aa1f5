import pytest

from replay.run import Replay
from replay.sources import open_recording
from telemetry.messages.plan import CurrentStop
from tests.replay.recorded import (
    raced,
    shared_planners,  # noqa: F401
    write_bare,
)


def stops_early(plan):
    return plan.model_copy(update={"pit_lap": 2}) if plan.laps_completed < 2 else plan


def in_the_first_stop(soe_pct, late_s):
    """Sends the car out with so much less than was advised on arrival, and so much later."""
    first = {}

    def alter(plan):
        if stop := plan.current_stop:
            advised = first.setdefault("stop", stop)
            if first.setdefault("lap", plan.laps_completed) == plan.laps_completed:
                stop = CurrentStop(
                    soe_leave_pct=advised.soe_leave_pct - soe_pct,
                    charge_s=0.0,
                    charge_kwh=30.0,
                    release_s=advised.release_s + late_s if late_s else 0.0,
                )
        return plan.model_copy(update={"current_stop": stop})

    return alter


@pytest.fixture
def debrief(race, library, tmp_path):
    """The debrief of a simulated race, and the seconds that it really lost to an obedient one."""

    def of(alter=None):
        best, real = (raced(race, library, periods=(), alter=driver) for driver in (None, alter))
        path = write_bare(tmp_path / "race.jsonl", real.messages)
        replay = Replay(open_recording(path, real.race, lambda: library), library, "dp")
        for _ in replay:
            pass
        lost = best.result.distance_laps - real.result.distance_laps
        return replay.debrief(), lost * best.race.event.duration / best.result.distance_laps

    return of


def test_following_the_advice_costs_nothing_and_is_well_predicted(debrief):
    report, _ = debrief()
    assert len(report.stops) >= 1
    for stop in report.stops:
        assert (stop.advised_lap, stop.lap_cost_s) == (stop.lap, 0)
        assert stop.stood_s == pytest.approx(stop.advised_stood_s, abs=3)
        assert stop.soe_out_pct == pytest.approx(stop.advised_soe_pct, abs=0.5)
        assert abs(stop.stop_cost_s) < 3
    rms = {error.quantity: error.rms for error in report.predictions}
    assert rms.keys() == {"lap time", "lap energy", "battery", "motor"}
    assert all(0 < error < 1.5 for error in rms.values())


@pytest.mark.validate
def test_an_uncalled_stop_costs_what_the_simulated_car_loses_by_it(debrief):
    report, lost_s = debrief(stops_early)
    first = report.stops[0]
    assert first.lap == 2 < first.advised_lap
    assert lost_s > 5
    assert first.lap_cost_s == pytest.approx(lost_s, abs=5)


@pytest.mark.parametrize(
    ("soe_pct", "late_s"), [(25, 0), pytest.param(0, 60, marks=pytest.mark.validate)]
)
def test_a_stop_of_the_wrong_length_costs_what_the_simulated_car_loses_by_it(
    debrief, soe_pct, late_s
):
    report, lost_s = debrief(in_the_first_stop(soe_pct, late_s))
    first = report.stops[0]
    assert abs(first.stood_s - first.advised_stood_s) > 30
    assert lost_s > 5
    assert first.stop_cost_s == pytest.approx(lost_s, abs=5, rel=0.05)
