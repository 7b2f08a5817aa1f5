import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from replay.sim.race import Result

SHORT = ("simulate", "--set", "race.duration=12min", "--set", "start.soe_pct=35")


@pytest.fixture
def in_one_process(monkeypatch):
    """Spares a test the start of the workers."""
    monkeypatch.setattr("replay.scoring.scores.open_executor", lambda _: ThreadPoolExecutor(1))


def test_it_scores_all_four_policies_and_prints_json_alone(pitwall, in_one_process):
    status, out, _ = pitwall(*SHORT, "--true", "car.drag_area_m2=1.7", "--json")
    policies = json.loads(out)["policies"]
    assert status == 0
    assert list(policies) == ["live", "flag_blind", "fixed_plan", "hindsight"]
    for score in policies.values():
        assert 5 < score["distance_laps"] < score["laps"] < 8
    assert policies["live"] == policies["flag_blind"]
    assert policies["live"]["violations"] == 0


def test_each_run_names_its_faults_and_each_policy_its_wrong_counts(pitwall, in_one_process):
    faults = ("--fault", "Power.Dead", "--fault", "dropout", "--minimal", "--period", "lap")
    command = ("simulate", "--set", "race.duration=4min", *faults)
    policies = json.loads(pitwall(*command, "--json")[1])["policies"]
    names = [[fault["name"] for fault in each["runs"][0]["faults"]] for each in policies.values()]
    assert names == [["power:dead", "charger:dropout"]] * 2 + [["charger:dropout"], []]
    assert all(p["lap_count_errors"] == p["stop_count_errors"] == 0 for p in policies.values())
    assert policies["live"]["runs"][0]["counted_laps"] == policies["live"]["laps"]
    _, out, _ = pitwall(*command, "--policy", "live")
    assert "Lap count errors" in out
    assert "Faults with seed 0: power:dead from" in out


def test_several_runs_give_a_spread_and_the_chance_of_each_lap_count(pitwall, in_one_process):
    hour = ("simulate", "--set", "race.duration=1h", "--policy", "hindsight")
    status, out, _ = pitwall(*hour, "--runs", "2", "--seed", "1")
    assert status == 0
    assert "2 simulated races, seed 1, cautions: random" in out
    assert "Chance for hindsight" in out
    assert "±" in out
    assert "± 0.00" not in out


def test_cautions_come_from_a_timing_file(pitwall, in_one_process, race, public_data):
    cota = public_data / "timing" / "wec_2025_cota_6h.csv"
    hour = ("simulate", "--set", "race.duration=1h", "--policy", "hindsight", "--json")
    _, out, err = pitwall(*hour, "--cautions", cota)
    # The first hour of that race ran behind the safety car.
    distance = json.loads(out)["policies"]["hindsight"]["distance_laps"]
    assert distance == pytest.approx(race.flags.sc.speed_kph / 4.259, rel=0.02)
    assert "--set race.duration=6:00:00" in err


@pytest.mark.validate
def test_a_dask_cluster_gives_the_same_results_for_a_seed(pitwall):
    distributed = pytest.importorskip("distributed")
    command = (*SHORT, "--runs", "2", "--seed", "5", "--noisy", "--policy", "live", "--json")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        status, on_dask, _ = pitwall(*command, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 2
    assert (status, on_dask) == pitwall(*command)[:2]
    first, second = json.loads(on_dask)["policies"]["live"]["runs"]
    assert first != second


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--true", "car.drag=2"], "--true"),
        (["--true", "car.mass_kg=-1"], "mass_kg"),
        (["--fault", "soe:wet"], "charger: no_start|dropout|short"),
        (["--period", "0"], "--period"),
        (["--runs", "0"], "--runs"),
        (["--seed", "-1"], "--seed"),
        (["--cautions", "nowhere.csv"], "nowhere.csv"),
        (["--scheduler", "carrier://pigeon"], "--scheduler"),
    ],
)
def test_a_mistake_is_named(pitwall, arguments, named):
    status, out, err = pitwall("simulate", *arguments)
    assert (status, out) == (2, "")
    assert named in err


def test_a_race_that_cannot_be_driven_has_no_score(pitwall, in_one_process):
    status, out, _ = pitwall(*SHORT, "--set", "start.soe_pct=10", "--policy", "hindsight")
    assert (status, out) == (3, "")


def test_a_race_over_laps_shows_time_and_marks_a_policy_that_breaks_a_rule(pitwall, in_one_process):
    laps = ("--set", "race.finish=laps", "--set", "race.laps=2", "--true", "rules.min_stops=1")
    _, out, _ = pitwall("simulate", *laps, "--policy", "live", "--period", "lap")
    assert re.search(r"Policy +Time +Behind", out)
    assert re.search(r"live \* +3:\d\d\.\d +0\.0 s", out)
    assert "* First violation of live with seed 0: too few stops, in lap 2." in out


def test_the_driver_follows_the_trace_unless_told_to_lift(pitwall, in_one_process):
    command = "simulate", "--set", "race.duration=1min", "--policy", "live", "--json"
    usual, lift = (json.loads(pitwall(*command, *more)[1]) for more in ((), ("--driver", "lift")))
    assert (usual["driver"], lift["driver"]) == ("trace", "lift")
    ahead, behind = (each["policies"]["live"]["distance_laps"] for each in (usual, lift))
    assert ahead != behind == pytest.approx(ahead, rel=0.01)
    assert pitwall("simulate", "--driver", "robot")[0] == 2


@pytest.mark.parametrize("queue", [False, True])
def test_true_changes_the_flags_of_the_simulated_race_alone(pitwall, monkeypatch, queue):
    def race_policies(team, trials, *_):
        assert team.race.flags.sc.queue is not queue
        assert {(trial.truth.flags.sc.queue, trial.spotter) for trial in trials} == {(queue, True)}
        live, blind = ([Result(9, laps, 600, 0) for laps in each] for each in ((9, 7), (8, 4)))
        return {"live": live, "flag_blind": blind}

    monkeypatch.setattr("replay.scoring.scores.race_policies", race_policies)
    believed, true = (f"flags.sc.queue={str(each).lower()}" for each in (not queue, queue))
    command = "simulate", "--runs", 2, "--spotter", "--set", believed, "--true", true
    assert "live leads flag_blind by 2.00 ± 1.00 laps" in pitwall(*command)[1]
    lead = json.loads(pitwall(*command, "--json")[1])["lead_over_flag_blind"]
    assert lead == {"mean": 2, "standard_error": pytest.approx(1), "unit": "laps"}
