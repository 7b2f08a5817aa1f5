import numpy as np
import pytest

from strategist.cli.options import load_map
from strategist.files.race_file import with_overrides
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.planner import Planner
from strategist.report.sensitivity import mean_lap_s, seconds_behind, sensitivities, with_drag


def plan_of(race, library):
    return Planner(race, library).plan(PlannerInput(CarState.on_the_grid(race)), "dp")


def test_the_same_drag_gives_the_library_back(race, library):
    again = with_drag(library, race.car, race.car)
    for name in ("motor_work", "motor_heat", "terminal_energy", "battery_heat"):
        np.testing.assert_allclose(getattr(again, name), getattr(library, name), 1e-3, 1.0)


def test_more_drag_costs_its_work_along_the_lap(race, library):
    car = with_overrides(race, [f"car.drag_area_m2={race.car.drag_area_m2 + 0.2}"]).car
    squared = (library.speed[..., 1:] ** 2 + library.speed[..., :-1] ** 2) / 2
    work = 0.5 * car.air_density_kg_per_m3 * 0.2 * squared @ np.diff(library.distance)

    extra = (with_drag(library, race.car, car).motor_work - library.motor_work).sum(axis=-1)

    assert extra == pytest.approx(work, rel=1.05 - car.motor.final_drive_efficiency)


@pytest.mark.validate
def test_effects_agree_with_sums_on_the_stint_sheet(race, library):
    race = with_overrides(race, ["rules.handling=10s"])
    planner, grid = Planner(race, library), PlannerInput(CarState.on_the_grid(race))
    plan = planner.plan(grid, "dp")

    found = {row.quantity: row for row in sensitivities(planner, grid)}

    # To first order, the plan keeps its stints and only its stops change.
    charging = sum(stint.charge_s for stint in plan.stints) / mean_lap_s(plan)
    pit_loss = 5 * plan.stops / mean_lap_s(plan)
    assert found["Charging power"].worse.laps == pytest.approx(-charging / 9, rel=0.15)
    assert found["Charging power"].better.laps == pytest.approx(charging / 11, rel=0.15)
    assert found["Pit loss"].worse.laps == pytest.approx(-pit_loss, rel=0.2)
    assert found["Pit loss"].better.laps == pytest.approx(pit_loss, rel=0.2)
    assert found["Drag"].worse.laps < -1 < 1 < found["Drag"].better.laps
    losses = [row.worse.laps for row in found.values()]
    assert losses == sorted(losses)


def test_a_row_in_which_less_cooling_gains_a_lap_is_left_out(race, library, monkeypatch):
    plan = plan_of(with_overrides(race, ["race.duration=10min"]), library)

    def erratic(self, inputs, solver):
        gain = inputs.corrections.motor_cooling < 1
        return plan.model_copy(update={"distance_laps": plan.distance_laps + gain})

    monkeypatch.setattr(Planner, "plan", erratic)
    rows = sensitivities(Planner(race, library), PlannerInput(CarState.on_the_grid(race)))
    assert {row.quantity for row in rows} == {"Battery cooling", "Drag"}


def test_a_lap_less_counts_as_a_mean_lap(race, library):
    plan = plan_of(race, library).model_copy(
        update={"total_laps": 100, "finish_s": 12_000.0, "distance_laps": 99.5}
    )
    other = plan.model_copy(update={"total_laps": 99, "finish_s": 11_990.0, "distance_laps": 99.0})
    assert seconds_behind(other, plan, "time") == pytest.approx(110)
    assert seconds_behind(other, plan, "distance") == pytest.approx(60)


@pytest.mark.validate
def test_repricing_for_drag_agrees_with_a_library_built_for_it(race, library):
    draggy = with_overrides(race, [f"car.drag_area_m2={1.1 * race.car.drag_area_m2}"])
    before = plan_of(race, library)

    repriced, rebuilt = (
        seconds_behind(plan_of(draggy, laps), before, "time") / mean_lap_s(before)
        for laps in (with_drag(library, race.car, draggy.car), load_map(draggy).library)
    )

    print(f"10 % more drag: {repriced:.2f} laps repriced, {rebuilt:.2f} laps rebuilt")
    assert repriced == pytest.approx(rebuilt, abs=0.1)
