"""The planner on any car under any rules: each plan is audited, and refereed by hindsight."""

import numpy as np
import pytest

from replay.scoring.hindsight import hindsight
from strategist.model.errors import InfeasibleError
from strategist.race.planner import Planner
from tests.replay.scoring.drawn_races import OTHER_CARS, draw, three_laps_with_two_owed_stops
from tests.replay.scoring.plan_audit import behind, breaches


@pytest.fixture
def six_cars():
    if not OTHER_CARS.is_dir():
        pytest.skip("the four other cars are not in ../shared/cases/cars")


def referee(drawn):
    """The plan's breaches, and its share behind hindsight; None if hindsight finds no race."""
    inputs = drawn.inputs
    plan = Planner(drawn.race, drawn.library).plan(inputs)
    start = {"car": inputs.car, "charger_free_s": inputs.conditions.charger_free_s}
    try:
        best = hindsight(drawn.race, drawn.library, **start, as_solved=True)
    except InfeasibleError:
        return breaches(drawn, plan) if plan.status == "optimal" else [], None
    return breaches(drawn, plan), behind(drawn, plan, best)


@pytest.mark.validate
def test_on_200_drawn_races_every_plan_is_legal_and_close_to_hindsight(six_cars):
    results = {seed: referee(draw(seed)) for seed in range(200)}
    results["three laps"] = referee(three_laps_with_two_owed_stops())
    assert {seed: wrong for seed, (wrong, _) in results.items() if wrong} == {}
    gaps = {seed: gap for seed, (_, gap) in results.items() if gap is not None}
    assert len(gaps) >= 190
    assert {seed: gap for seed, gap in gaps.items() if gap > 0.01} == {}
    assert np.mean([gap <= 0.002 for gap in gaps.values()]) >= 0.95
