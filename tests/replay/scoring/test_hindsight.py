import itertools
from dataclasses import fields, replace

import pytest

from replay.scoring.hindsight import GRID_ERROR, StateGrid, hindsight
from replay.sim.cautions import Period, flag_messages, random_cautions
from replay.sim.race import SimulatedRace, run_race
from strategist.files.race_file import with_overrides
from strategist.model.errors import InfeasibleError
from tests.replay.scripted import Script, lap_near


def only(library, prices):
    profiles = [
        f.name for f in fields(library) if getattr(getattr(library, f.name), "ndim", 0) == 3
    ]
    chosen = {name: getattr(library, name)[:, prices] for name in profiles}
    return replace(library, prices=library.prices[prices], **chosen)


@pytest.mark.parametrize("cautions", [(), (Period(150, 420, "sc"),)])
def test_it_matches_the_best_of_all_stops_driven_by_the_simulated_car(race, library, cautions):
    short = with_overrides(race, ["race.finish=laps", "race.laps=7", "start.soe_pct=30"])
    price, floor_pct = lap_near(library, 104), 100 * 5 / 57 + 1

    def drive(pit_lap, leave_pct):
        script = Script(library, price, [pit_lap], leave_pct)
        result = run_race(SimulatedRace(short, flag_messages(cautions), push_std=0), script.advise)
        arrivals = [b for a, b in itertools.pairwise(script.samples) if b.lap > a.lap]
        return result.finish_s, min(s.soe_pct for s in arrivals), arrivals[-1].soe_pct

    finishes = []
    for pit_lap in range(1, 6):
        *_, left_pct = drive(pit_lap, 50)
        finish_s, lowest_pct, _ = drive(pit_lap, 50 - left_pct + floor_pct + 0.2)
        finishes += [finish_s] * (lowest_pct >= floor_pct)
    best = hindsight(short, only(library, [price]), cautions, StateGrid(energy=200))
    assert best.finish_s == pytest.approx(min(finishes), rel=0.004)


def test_a_race_under_one_long_caution_is_driven_at_its_speed(race, library):
    hour = with_overrides(race, ["race.duration=1h"])
    best = hindsight(hour, library, [Period(0, 4000, "code60")])
    assert best.stops == 0
    assert best.distance_laps == pytest.approx(60_000 / 4259, rel=0.002)


def test_nothing_is_charged_or_driven_under_a_red_flag(race, library):
    low = with_overrides(race, ["start.soe_pct=25", "race.finish=distance", "race.duration=20min"])
    longer = with_overrides(low, ["race.duration=50min"])
    stopped = hindsight(longer, library, [Period(200, 2000, "red")])
    assert stopped.distance_laps == pytest.approx(hindsight(low, library).distance_laps, rel=0.005)


@pytest.mark.parametrize(
    "worse",
    [
        "car.drag_area_m2=1.8",
        "car.motor.cooling_w_per_k=25",
        "car.battery.cooling_w_per_k=100",
        "charger.limit_kw=300",
        "rules.handling=40s",
        "reserve.soe_pct=15",
    ],
)
def test_a_worse_car_or_rule_covers_less(race, library, worse):
    hot = with_overrides(race, ["race.duration=45min", "start.motor_c=150", "start.battery_c=50"])
    few = only(library, slice(None, None, 3))
    distance = hindsight(hot, few).distance_laps
    assert hindsight(with_overrides(hot, [worse]), few).distance_laps < distance - 0.03


def test_a_car_that_cannot_drive_a_lap_has_no_race(race, library):
    with pytest.raises(InfeasibleError, match="cannot finish"):
        hindsight(with_overrides(race, ["start.soe_pct=10"]), library)


@pytest.mark.validate
@pytest.mark.parametrize("seed", [None, 2, 3])
def test_a_grid_twice_as_fine_gains_less_than_the_stated_error(race, library, seed):
    cautions = () if seed is None else random_cautions(race.event.duration, seed)
    fine = hindsight(race, library, cautions, StateGrid(64, 20, 64, 6000, 2)).distance_laps
    assert hindsight(race, library, cautions).distance_laps > fine * (1 - GRID_ERROR)
