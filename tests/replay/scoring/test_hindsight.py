import itertools
import math
from dataclasses import fields, replace
from types import SimpleNamespace

import pytest

from replay.scoring.hindsight import GRID_ERROR, StateGrid, hindsight
from replay.sim.cautions import Period, flag_messages, random_cautions
from replay.sim.race import SimulatedRace, run_race
from strategist.files.race_file import with_overrides
from strategist.model.errors import InfeasibleError
from strategist.model.rule_state import RuleState
from strategist.model.units import KWH
from strategist.race.inputs import CarState
from tests.replay.scoring.brute_force import best_finish
from tests.replay.scoring.drawn_races import OTHER_CARS, draw
from tests.replay.scoring.plan_audit import behind
from tests.replay.scripted import Script, lap_near

QUICK = StateGrid(energy=16, laps=24, beam=500, passes=1)
ONE_PASS = StateGrid(energy=100, rules=30, passes=0)
TWICE = StateGrid(energy=48, rules=24, laps=72, beam=6000)
FINE = StateGrid(energy=500, rules=30, passes=1)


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
    best = hindsight(short, only(library, [price]), cautions, StateGrid(energy=200, passes=0))
    assert best.finish_s == pytest.approx(min(finishes), rel=0.004)


def test_a_race_under_one_long_caution_is_driven_at_its_speed(race, library):
    hour = with_overrides(race, ["race.duration=1h"])
    best = hindsight(hour, library, [Period(0, 4000, "code60")], QUICK)
    assert best.stops == 0
    assert best.distance_laps == pytest.approx(60_000 / 4259, rel=0.002)


def test_nothing_is_charged_or_driven_under_a_red_flag(race, library):
    low = with_overrides(race, ["start.soe_pct=25", "race.finish=distance", "race.duration=20min"])
    longer = with_overrides(low, ["race.duration=50min"])
    stopped = hindsight(longer, library, [Period(200, 2000, "red")], QUICK)
    green = hindsight(low, library, grid=QUICK)
    assert stopped.distance_laps == pytest.approx(green.distance_laps, rel=0.005)


def quick_distance(race, library):
    return hindsight(race, library, grid=QUICK, as_solved=True).distance_laps


@pytest.fixture(scope="module")
def hot(race):
    return with_overrides(race, ["race.duration=45min", "start.motor_c=150", "start.battery_c=50"])


@pytest.fixture(scope="module")
def hot_distance(hot, library):
    return quick_distance(hot, library)


@pytest.mark.parametrize(
    "worse",
    [
        "start.soe_pct=80",
        "car.motor.cooling_w_per_k=25",
        "car.battery.cooling_w_per_k=100",
        "charger.limit_kw=300",
        "rules.handling=40s",
        "reserve.soe_pct=15",
    ],
)
def test_a_worse_car_or_rule_covers_less(hot, hot_distance, library, worse):
    assert quick_distance(with_overrides(hot, [worse]), library) < hot_distance - 0.03


def test_a_car_with_more_drag_than_its_library_covers_less(race, library):
    short = with_overrides(race, ["race.duration=20min"])
    draggy = with_overrides(short, ["car.drag_area_m2=1.8"])
    more, less = (hindsight(each, library, grid=QUICK).distance_laps for each in (short, draggy))
    assert less < more - 0.03


DRIVERS = 'drivers.names=["Ada", "Ben"]', "drivers.change=40"
THREE_DRIVERS = 'drivers.names=["Ada", "Ben", "Cy"]', "drivers.change=40"
SWAPS = "swap.time=30", "start.soe_pct=25"


@pytest.mark.parametrize(
    "rules",
    [
        ("rules.min_stops=2",),
        ("rules.min_stops=1", "rules.window_laps=[1, 1]", "rules.max_stint=500"),
        ("rules.min_stops=2", "rules.window_time=[400, 600]", "rules.max_stint=350"),
        ("rules.min_stops=1", "rules.window_soe_pct=[90, 100]", "rules.max_stint=500"),
        ("rules.max_stint=250",),
        ("rules.max_stint=250", "rules.max_stops=1"),
        (*DRIVERS, "drivers.max_at_a_time=250"),
        (*DRIVERS, "drivers.max_at_a_time=250", "drivers.min_rest=400"),
        ('drivers.names=["Ada"]', "drivers.max_at_a_time=350", "drivers.min_rest=100"),
        (*DRIVERS, "drivers.max_total=370", "rules.max_stint=250"),
        (*THREE_DRIVERS, "drivers.min_total=150"),
        (*THREE_DRIVERS, "drivers.max_total=250"),
        SWAPS,
        (*SWAPS, "swap.packs=2", "swap.charge_kw=0", "rules.max_stint=250"),
        (*SWAPS, "swap.packs=2", "swap.charge_kw=8", "rules.max_stint=250"),
        ("start.soe_pct=30", "rules.max_charge_kwh=4"),
        ("start.soe_pct=30", "rules.max_charge_kwh=4", "rules.max_stops=1"),
        ("start.soe_pct=30", "rules.max_charge_total=70"),
        ("start.soe_pct=30", "rules.max_charge_total=50"),
    ],
    ids=" ".join,
)
def test_under_each_rule_it_matches_the_best_of_all_six_lap_races(race, library, rules):
    six_laps = "race.finish=laps", "race.laps=6", "rules.handling=10", "reserve.time=0"
    short = with_overrides(race, [*six_laps, *rules])
    assert_matches_brute_force(short, library, CarState.on_the_grid(short))


def test_from_mid_race_it_goes_on_from_the_counts_and_waits_for_the_socket(race, library):
    keys = "race.finish=laps", "race.laps=26", "rules.handling=10", "reserve.time=0"
    short = with_overrides(
        race, [*keys, *DRIVERS, "drivers.max_at_a_time=600", "rules.max_stops=3"]
    )
    known = RuleState(1900, 2, 2, 0, 1, 1550, (1400, 250), (1500, None))
    car = CarState(2000, 20, 30, 30, 80, stops_made=2, stint_s=100, rule_state=known)
    free, busy = (assert_matches_brute_force(short, library, car, free_s) for free_s in (0, 2300))
    assert busy > free + 100


def assert_matches_brute_force(race, library, car, free_s=0.0):
    """Brute force takes the battery's loss from the library, so here it does not vary."""
    one, kw = only(library, [lap_near(library, 104)]), library.short_circuit_power / 1e3
    losses = f"full_kw={kw}", f"empty_kw={kw}", "pct_per_k=0"
    race = with_overrides(race, [f"car.battery.short_circuit_{key}" for key in losses])
    finish_s = best_finish(race, one, car, free_s)
    if finish_s == math.inf:
        with pytest.raises(InfeasibleError):
            hindsight(race, one, (), ONE_PASS, car, free_s, as_solved=True)
    else:
        best = hindsight(race, one, (), FINE, car, free_s, as_solved=True)
        assert best.finish_s == pytest.approx(finish_s, abs=1)
    return finish_s


def test_a_charge_that_heat_slows_does_not_prolong_a_compulsory_stop(race, library):
    keys = "race.finish=laps", "race.laps=2", "rules.min_stops=1", "rules.min_stop=60"
    battery = "cooling_w_per_k=20", "heat_capacity_kj_per_k=60"
    hot = with_overrides(race, [*keys, "start.soe_pct=40", *(f"car.battery.{k}" for k in battery)])
    hot = with_overrides(hot, ["start.battery_c=45", "car.charging.headroom_k=8"])
    one = only(library, [lap_near(library, 150)])
    best = hindsight(hot, one, as_solved=True)
    assert best.finish_s == pytest.approx(one.time[[1, 3]].sum() + 60, abs=0.1)


def test_a_car_that_may_not_charge_waits_for_the_flag_or_loses_distance(race, library):
    keys = "race.duration=2h", "start.soe_pct=20", "rules.max_charge_kwh=0"
    dry, one = with_overrides(race, keys), only(library, [lap_near(library, 150)])
    lap_j = one.terminal_energy[0].sum() + one.battery_heat[0].sum()
    laps = (0.19 * 57 - 5) * KWH / lap_j
    best = hindsight(dry, one, as_solved=True)
    assert (best.laps, best.finish_s, best.stops) == (math.floor(laps), 7200, 0)
    best = hindsight(with_overrides(dry, ["race.finish=distance"]), one, as_solved=True)
    assert best.distance_laps == pytest.approx(laps, abs=0.3)


@pytest.mark.parametrize(("finish", "laps"), [("time", 6), ("time+1", 7), ("distance", 5)])
def test_each_finish_ends_the_race_on_its_own_lap(race, library, finish, laps):
    one = only(library, [lap_near(library, 104)])
    flying_s, out_s = one.time[:2, 0].sum(axis=1)
    timed = with_overrides(race, [f"race.finish={finish}", "race.duration=10min"])
    best = hindsight(timed, one, as_solved=True)
    finish_s = 600 if finish == "distance" else out_s + (laps - 1) * flying_s
    assert (best.laps, best.finish_s) == (laps, pytest.approx(finish_s))
    assert best.distance_laps == pytest.approx(1 + (600 - out_s) / flying_s)


def test_it_sits_out_a_red_flag_in_the_box_or_else_says_which_rule_it_relaxed(race, library):
    short = with_overrides(race, ["race.duration=40min", "rules.max_stint=10min"])
    one = only(library, [lap_near(library, 104)])
    assert hindsight(short, one, [Period(400, 1500, "red")], ONE_PASS).breaches == ()
    caught_out = hindsight(short, one, [Period(30, 1500, "red")], ONE_PASS)
    assert [what for _, what in caught_out.breaches] == ["rules.max_stint relaxed"]


def test_a_car_that_cannot_drive_a_lap_has_no_race(race, library):
    with pytest.raises(InfeasibleError, match="cannot finish"):
        hindsight(with_overrides(race, ["start.soe_pct=10"]), library)


@pytest.mark.validate
@pytest.mark.parametrize("seed", [9, 10, 17, 19, 27, 30, 32, 34, 35, 39, 53])
def test_on_six_cars_under_rules_a_grid_twice_as_fine_gains_little(seed):
    if not OTHER_CARS.is_dir():
        pytest.skip("the four other cars are not in ../shared/cases/cars")
    drawn = draw(seed)
    start = drawn.inputs.car, drawn.inputs.conditions.charger_free_s
    usual, fine = (hindsight(drawn.race, drawn.library, (), g, *start, True) for g in (None, TWICE))
    as_plan = SimpleNamespace(total_laps=usual.laps, **vars(usual))
    assert behind(drawn, as_plan, fine) < 0.002


@pytest.mark.validate
@pytest.mark.parametrize("seed", [None, 2, 3])
def test_a_grid_twice_as_fine_gains_less_than_the_stated_error(race, library, seed):
    cautions = () if seed is None else random_cautions(race.event.duration, seed)
    fine = hindsight(race, library, cautions, TWICE).distance_laps
    assert hindsight(race, library, cautions).distance_laps > fine * (1 - GRID_ERROR)
