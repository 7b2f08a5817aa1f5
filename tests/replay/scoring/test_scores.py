from dataclasses import replace
from operator import attrgetter

import pytest

from replay.scoring.hindsight import GRID_ERROR, hindsight
from replay.scoring.policies import FixedPlan, flag_blind
from replay.scoring.scores import (
    Score,
    Team,
    Trial,
    behind,
    gap_share,
    lead_over_blind,
    open_executor,
    race_policies,
)
from replay.sim.cautions import Period, random_cautions
from replay.sim.faults import Fault
from replay.sim.race import Result, SimulatedRace, run_race
from replay.sim.sensors import Sensors
from strategist.files.race_file import with_overrides
from telemetry.messages.inbound import FlagControl, PenaltyControl

MORE_DRAG, LESS_DRAG = {"drag_area_m2": 1.1}, {"drag_area_m2": 0.9}
LESS_COOLING = {"motor.cooling_w_per_k": 0.75, "battery.cooling_w_per_k": 0.75}
SLOW_CHARGER = {"charging.power_kw": 0.7}


@pytest.fixture(scope="module")
def team(race, library):
    return Team(with_overrides(race, ["race.duration=35min", "start.soe_pct=55"]), library)


@pytest.fixture(scope="module")
def sheet(team):
    return team.run_sheet()


def scaled(race, factors):
    values = {key: factor * attrgetter(key)(race.car) for key, factor in factors.items()}
    return with_overrides(race, [f"car.{key}={value}" for key, value in values.items()])


def scores(team, trials, *policies):
    with open_executor() as executor:
        results = race_policies(team, trials, executor, policies)
    return {name: Score.of(each) for name, each in results.items()}


def test_a_score_has_means_totals_and_the_chance_of_each_lap_count():
    hot = ((3, "motor too hot"), (3, "under the SoE floor"), (4, "under the SoE floor"))
    results = [Result(10, 9.5, 1000, 1)] * 3 + [Result(4, 4.5, 400, 0, True, hot)]
    score = Score.of(results)
    assert (score.distance_laps, score.laps, score.violations, score.stranded) == (8.25, 8.5, 2, 1)
    assert score.lap_chances == {4: 0.25, 10: 0.75}
    assert score.distance_sd_laps == pytest.approx(5 * (0.25 * 0.75) ** 0.5)


def test_a_score_counts_the_races_that_ended_with_a_wrong_count():
    counts = [(None, None), (10, 1), (0, 1), (12, 0)]
    score = Score.of([Result(10, 9.5, 1000, 1, False, (), *each) for each in counts])
    assert (score.lap_count_errors, score.stop_count_errors) == (2, 1)


def test_the_baselines_with_no_estimator_meet_no_sensor_fault(race):
    faults = Fault("soe", "dead", 0, 60), Fault("charger", "short", 0, 60)
    trial = Trial(race, seed=1, sensors=Sensors(None, minimal=True), faults=faults)
    assert trial.for_policy("flag_blind").faults == faults
    assert trial.for_policy("fixed_plan") == Trial(race, seed=1, faults=faults[1:])
    assert trial.for_policy("hindsight") == Trial(race)


def test_the_car_obeys_a_caution_of_which_the_advisor_is_not_told(race):
    short, heard = with_overrides(race, ["race.duration=2min"]), []
    Trial(short, (Period(10, 100, "fcy"),), flagged=False).run(heard.append)
    assert not any(isinstance(message, FlagControl) for message in heard)
    assert max(sample.speed_kph for sample in heard if 30 < sample.t_s < 100) == 80


def test_the_lead_over_flag_blind_is_paired_race_by_race():
    live, blind = (
        [Result(0, laps, 1000 - laps, 0) for laps in each] for each in ((11, 23), (10, 20))
    )
    for finish in ("time", "laps"):
        assert lead_over_blind({"live": live, "flag_blind": blind}, finish) == pytest.approx((2, 1))
    assert lead_over_blind({"live": live}) is None
    assert lead_over_blind({"live": live[:1], "flag_blind": blind[:1]}) is None


def test_a_gap_within_the_grid_error_has_no_share():
    def share(**distances):
        return gap_share({name: Score.of([Result(1, d, 1, 0)]) for name, d in distances.items()})

    assert share(live=163, flag_blind=160, hindsight=164) == 0.75
    assert share(live=163.9, flag_blind=163.8, hindsight=164) is None
    assert share(live=163, hindsight=164) is None


def test_a_race_over_laps_is_ranked_by_time_with_violations_and_stranded_cars_last():
    results = {
        "stranded": Result(4, 4.5, 400, 0, True, ((4, "under the SoE floor"),)),
        "illegal": Result(10, 10, 990, 0, False, ((10, "too few stops"),)),
        "slow": Result(10, 10.01, 1030, 1),
        "quick": Result(10, 10, 1000, 1),
    }
    gaps = behind({name: Score.of([result]) for name, result in results.items()}, "laps")
    assert list(gaps) == ["quick", "slow", "illegal", "stranded"]
    assert (gaps["quick"], gaps["slow"], gaps["illegal"]) == (0, 30, -10)


def test_the_fixed_plan_is_the_pre_race_plan_when_nothing_happens(team, sheet):
    result = Trial(team.race).run(FixedPlan(team.race, sheet).advise)
    assert (result.stops, result.violations) == (sheet.plan.stops, 0)
    assert result.distance_laps == pytest.approx(sheet.plan.distance_laps, rel=0.005)


def test_the_fixed_plan_stops_early_rather_than_run_out(team, sheet):
    thirsty = Trial(with_overrides(team.race, ["car.drag_area_m2=2.4"]))
    result = thirsty.run(FixedPlan(team.race, sheet).advise)
    assert "under the SoE floor" not in {what for _, what in result.breaches}
    assert result.stops > sheet.plan.stops


def test_the_fixed_plan_charges_only_for_the_laps_to_the_flag(team, sheet):
    heard, advise = [], FixedPlan(team.race, sheet).advise
    thirsty = Trial(with_overrides(team.race, ["car.drag_area_m2=1.7"]))
    result = thirsty.run(lambda message: heard.append(message) or advise(message))
    assert (result.stops, result.violations) == (sheet.plan.stops + 1, 0)
    assert heard[-1].soe_pct < 25


def test_the_fixed_plan_follows_the_sheets_drivers_and_waits(team, sheet):
    names = 'drivers.names=["A", "B"]', "drivers.min_total=2min", "swap.time=30s"
    race = with_overrides(team.race, names)
    first, *rest = sheet.stints
    waited = replace(first.stop, driver=1, charge_s=0, left_s=first.stop.arrived_s + 77)
    policy = FixedPlan(race, replace(sheet, stints=(replace(first, stop=waited), *rest)))
    run_race(simulated := SimulatedRace(race, sensors=Sensors(10)), policy.advise)
    stop = simulated.stops()[0]
    assert (stop.lap, stop.driver, stop.charge_s) == (first.stop.lap, 1, 0)
    assert stop.left_s - stop.arrived_s == pytest.approx(77, abs=0.01)


def test_live_advice_stops_under_a_safety_car_and_does_not_beat_hindsight(team):
    caution, advisor = Period(30, 930, "sc"), team.advisor()
    live = Trial(team.race, (caution,)).run(advisor.advise)
    best = hindsight(team.race, team.library, [caution]).distance_laps
    assert advisor.history().stops[0].start_s < caution.end_s
    assert 0.97 * best < live.distance_laps < (1 + GRID_ERROR) * best
    assert live.violations == 0


@pytest.mark.validate
def test_stops_that_only_the_rules_demand_are_made_once_and_take_no_needless_charge(team):
    race = with_overrides(team.race, ["race.duration=25min", "rules.min_stops=3"])
    advisor = Team(race, team.library).advisor()
    live = Trial(race).run(advisor.advise)
    assert (live.stops, live.violations) == (3, 0)
    assert len(advisor.history().stops) == 3
    assert advisor.history().laps[-1].soe_pct < 15


def test_flag_blind_hears_all_but_the_flags():
    heard = []
    advise, penalty = flag_blind(heard.append), PenaltyControl(seconds=5)
    advise(FlagControl(flag="sc"))
    advise(penalty)
    assert heard == [penalty]


@pytest.mark.validate
@pytest.mark.parametrize("truth", [MORE_DRAG, LESS_DRAG, LESS_COOLING, SLOW_CHARGER])
def test_in_a_green_race_live_advice_is_close_to_hindsight(race, library, truth):
    scored = scores(Team(race, library), [Trial(scaled(race, truth))], "live", "hindsight")
    share = scored["live"].distance_laps / scored["hindsight"].distance_laps
    print(truth, {name: round(score.distance_laps, 2) for name, score in scored.items()})
    assert 0.997 <= share <= 1 + GRID_ERROR
    assert scored["live"].violations == 0


@pytest.mark.validate
def test_a_hundred_disturbed_races_break_no_limit(race, library):
    trials = [
        Trial(
            scaled(race, (MORE_DRAG, LESS_DRAG)[seed % 2] | LESS_COOLING | SLOW_CHARGER),
            random_cautions(race.event.duration, seed),
            seed,
            Sensors(noisy=True),
        )
        for seed in range(100)
    ]
    with open_executor() as executor:
        results = race_policies(Team(race, library), trials, executor, ["live"])["live"]
    broken = {seed: each.breaches for seed, each in enumerate(results) if each.breaches}
    assert not broken
    assert not any(each.stranded for each in results)
