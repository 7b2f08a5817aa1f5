"""What must hold of every plan."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from strategist.model import physics
from strategist.race.caution.value_function import QUEUE_STOP_RISK_LAPS
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.solve import solve_race
from strategist.race.table_solver import TableSolver
from tests.strategist.race.planner_inputs import planner, seeded
from tests.strategist.race.test_solvers import states


def interval_by_interval(car, stint):
    """The extremes of a stint, from the library's terminal energy and the plain physics."""
    simulated = stint.solution.simulated
    lap_model, start = simulated.lap_model, simulated.start
    energy, motor_c, battery_c = start.energy, start.motor_c, start.battery_c
    lowest, hottest, t_s = energy, np.array([motor_c, battery_c]), 0.0
    kinetic = simulated.kinetic
    for step in simulated.steps:
        segment, distance = step.segment, lap_model.library.distance
        laps = lap_model.profiles(segment.kind, segment.speed_cap)
        share = np.diff(np.clip(distance, segment.start, segment.end)) / np.diff(distance)
        moving = step.mix @ laps.speed**2 * car.mass_kg / 2
        energy -= np.interp(segment.start, distance, moving) - kinetic
        kinetic = np.interp(segment.end, distance, moving)
        rows = (step.mix @ values for values in (laps.time, laps.terminal_energy, laps.motor_heat))
        for part, seconds, terminal, motor_heat in zip(share, *rows, strict=True):
            if not part:
                continue
            short_circuit = physics.short_circuit_power(car.battery, energy, battery_c)
            power = physics.internal_power(car.battery, terminal / seconds, short_circuit)
            energy, t_s = energy - power * seconds * part, t_s + seconds * part
            motor_c = physics.temperature_after(
                car.motor, motor_c, seconds * part, motor_heat / seconds
            )
            battery_c = physics.temperature_after(
                car.battery, battery_c, seconds * part, power - terminal / seconds
            )
            lowest, hottest = min(lowest, energy), np.maximum(hottest, [motor_c, battery_c])
    return t_s, energy, lowest, *hottest


@pytest.mark.parametrize("seed", states(8, 200))
def test_every_plan_keeps_within_the_limits_and_obeys_the_rules(seed):
    chosen, inputs = seeded(seed)
    race, answer, context = chosen.race, chosen.plan(inputs, "dp"), chosen.context(inputs)
    car, rules, stints = race.car, race.rules, answer.stints
    assert answer.status == "optimal", answer.warnings
    assert inputs.car.laps_completed + sum(s.laps for s in stints) == answer.total_laps
    assert inputs.car.stops_made + answer.stops >= rules.min_stops
    for stint, following in pairwise(stints):
        assert stint.stop_s >= max(rules.min_stop, rules.handling + stint.charge_s) - 0.02
        assert stint.start_s + stint.drive_s >= context.pit_opens
        assert following.start_s == pytest.approx(
            stint.start_s + stint.drive_s + stint.stop_s, abs=0.03
        )

    rolled = solve_race(context, TableSolver(context, "dp", np.inf, None), False).rollout.stints
    assert [stint.laps for stint in rolled] == [stint.laps for stint in stints]
    for stint in rolled if len(rolled) < 5 else (*rolled[:3], rolled[-1]):
        seconds, energy, lowest, motor_c, battery_c = interval_by_interval(car, stint)
        assert lowest >= car.battery.floor
        assert motor_c <= car.motor.limit_c - race.reserve.motor_k + 0.3
        assert battery_c <= car.battery.limit_c - race.reserve.battery_k + 0.3
        assert (
            inputs.car.stint_s * (stint.stop_before is None) + seconds
            <= (rules.max_stint or np.inf) + 0.01
        )
        assert energy == pytest.approx(
            stint.solution.simulated.end.energy, abs=0.008 * car.battery.capacity
        )


@pytest.mark.parametrize("seed", states(4, 80))
def test_more_energy_or_more_time_never_gives_fewer_laps(seed):
    chosen, inputs = seeded(seed)
    car, conditions = inputs.car, inputs.conditions
    before = chosen.plan(inputs, "dp")

    def no_worse(answer):
        """Under a caution a plan gives up as much as a stop's risk, to make one stop fewer."""
        spared = conditions.flag != "green" and answer.stops < before.stops
        within_risk = spared and answer.distance_laps > before.distance_laps - QUEUE_STOP_RISK_LAPS
        return answer.total_laps >= before.total_laps or within_risk

    for step in (0.5, 8):
        fuller = replace(inputs, car=replace(car, soe_pct=min(car.soe_pct + step, 100)))
        assert no_worse(chosen.plan(fuller, "dp"))
        if chosen.race.event.finish != "laps":
            longer = replace(conditions, end_s=chosen.race.event.duration + 6 * step)
            assert no_worse(chosen.plan(replace(inputs, conditions=longer), "dp"))


@pytest.mark.parametrize(
    "overrides",
    [
        ("race.duration=50min",),
        pytest.param((), marks=pytest.mark.validate),
        pytest.param(
            ("race.finish=laps", "race.laps=100", "car.motor.cooling_w_per_k=40"),
            marks=pytest.mark.validate,
        ),
        pytest.param(
            ("race.duration=3h", "rules.min_stop=5min", "car.battery.cooling_w_per_k=300"),
            marks=pytest.mark.validate,
        ),
    ],
)
def test_following_the_advice_lap_by_lap_ends_as_first_planned(overrides):
    chosen = planner(*overrides)
    car = CarState.on_the_grid(chosen.race)
    first = answer = chosen.plan(PlannerInput(car), "dp")
    while not answer.finished:
        lap = answer.forecast[0]
        place = "box" if answer.pit_lap == lap.lap else "track"
        car = CarState(
            lap.end_s,
            lap.lap,
            lap.soe_pct,
            lap.battery_c,
            lap.motor_c,
            place=place,
            crossings_s=(lap.end_s,),
        )
        answer = chosen.plan(PlannerInput(car, standing_call=answer.pit_lap), "dp")
    print(first.finish_s, answer.finish_s, first.distance_laps, answer.distance_laps)
    assert answer.total_laps == first.total_laps
    assert answer.finish_s == pytest.approx(first.finish_s, rel=5e-4)
