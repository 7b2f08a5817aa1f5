"""The planner on any car under any rules: each plan is audited, and refereed by hindsight."""

from dataclasses import replace

import numpy as np
import pytest

from replay.scoring.hindsight import hindsight
from strategist.files.race_file import with_overrides
from strategist.model.conditions import Conditions
from strategist.model.errors import InfeasibleError
from strategist.race.inputs import PlannerInput
from strategist.race.planner import Planner
from tests.replay.scoring.drawn_races import (
    CARS,
    OTHER_CARS,
    draw,
    from_the_grid,
    three_laps_with_two_owed_stops,
)
from tests.replay.scoring.plan_audit import behind, breaches

DRIVERS = 'drivers.names=["Ada", "Ben"]', "drivers.change=20"
SWAP_AND_CHANGE = "swap.time=40", "swap.packs=2", *DRIVERS, "drivers.max_at_a_time=12min"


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


@pytest.mark.parametrize(
    "drawn",
    [
        three_laps_with_two_owed_stops,
        lambda: from_the_grid("club", "race.duration=20min", "start.soe_pct=40", *SWAP_AND_CHANGE),
    ],
    ids=["three laps with two owed stops", "a swap and a change of driver"],
)
def test_a_short_race_is_legal_and_close_to_hindsight(drawn):
    wrong, gap = referee(drawn())
    assert wrong == []
    assert abs(gap) <= 0.002


@pytest.fixture(scope="module")
def planned():
    keys = "race.finish=laps", "race.laps=8", "start.soe_pct=35", "rules.handling=10"
    drawn = from_the_grid("example", *keys, *DRIVERS, "drivers.min_total=2min")
    plan = Planner(drawn.race, drawn.library).plan(drawn.inputs, "dp")
    assert (plan.stops, breaches(drawn, plan)) == (1, [])
    return drawn, plan


@pytest.mark.parametrize(
    ("stricter", "found"),
    [
        ("rules.min_stops=2", "min_stops"),
        ("rules.max_stint=3min", "max_stint"),
        ("rules.max_charge_kwh=1", "max_charge_kwh"),
        ("rules.max_charge_total=10", "max_charge_total"),
        ("rules.handling=11", "stop 1 stands"),
        ("drivers.max_at_a_time=3min", "max_at_a_time"),
        ("drivers.min_total=445", "min_total"),
        ("drivers.change=5min", "change"),
        ("charger.limit_kw=400", "stop 1 charges for"),
        ("reserve.soe_pct=2", "goes under the floor"),
        ("car.motor.cooling_w_per_k=20", "overheats the motor"),
        ("car.battery.cooling_w_per_k=200", "ends with a hotter battery"),
    ],
)
def test_the_audit_finds_that_a_plan_breaks_a_stricter_race(planned, stricter, found):
    drawn, plan = planned
    drawn = replace(drawn, race=with_overrides(drawn.race, [stricter]))
    assert any(found in text for text in breaches(drawn, plan))


def test_the_audit_finds_a_stint_that_is_half_a_per_cent_too_quick(planned):
    drawn, plan = planned
    first, last = plan.stints
    quicker = last.model_copy(update={"drive_s": 0.995 * last.drive_s})
    update = {"stints": [first, quicker], "finish_s": last.start_s + quicker.drive_s}
    assert any("stint 2 is too quick" in x for x in breaches(drawn, plan.model_copy(update=update)))


@pytest.mark.validate
@pytest.mark.parametrize(
    ("seed", "bound"),
    [
        pytest.param(130, 0.002, id="a window moves the stop far from the first guess"),
        pytest.param(298, 0.002, id="a window spoils the first rotation of drivers"),
        pytest.param(399, 0.002, id="one stop fewer makes the same laps sooner"),
        pytest.param(246, 0.005, id="the best relaxations all need fractions of a lap"),
    ],
)
def test_a_race_that_misleads_the_search_is_legal_and_close_to_hindsight(six_cars, seed, bound):
    wrong, gap = referee(draw(seed))
    assert wrong == []
    assert gap <= bound


@pytest.mark.validate
@pytest.mark.parametrize("flag", ["fcy", "code60", "sc"])
@pytest.mark.parametrize("car", CARS)
def test_every_car_has_a_safe_plan_under_every_flag(six_cars, car, flag):
    drawn = from_the_grid(car, "race.finish=time", "race.duration=47min", "charger.limit_kw=200")
    state = replace(drawn.inputs.car, t_s=200, laps_completed=2, soe_pct=92, stint_s=200)
    for place in ("track", "pit_entry"):
        car_state = replace(state, place=place, lap_fraction=0.54)
        inputs = PlannerInput(car_state, Conditions(flag=flag, flag_since_s=190))
        assert Planner(drawn.race, drawn.library).plan(inputs).status == "optimal"


@pytest.mark.validate
def test_on_200_drawn_races_every_plan_is_legal_and_close_to_hindsight(six_cars):
    results = {seed: referee(draw(seed)) for seed in range(200)}
    results["three laps"] = referee(three_laps_with_two_owed_stops())
    assert {seed: wrong for seed, (wrong, _) in results.items() if wrong} == {}
    gaps = {seed: gap for seed, (_, gap) in results.items() if gap is not None}
    print({seed: f"{gap:+.2%}" for seed, gap in gaps.items() if abs(gap) > 0.002}, len(gaps))
    assert len(gaps) >= 190
    assert {seed: gap for seed, gap in gaps.items() if gap > 0.01} == {}
    assert np.mean([gap <= 0.002 for gap in gaps.values()]) >= 0.95
