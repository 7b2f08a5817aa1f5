import json
import time
import tomllib

import numpy as np
import pytest

from strategist.cli.fit_laps import KEEPABLE
from strategist.cli.init import CLASSES
from strategist.cli.options import load_map
from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file, with_overrides
from strategist.fit.laps.parameters import PARAMETERS
from strategist.race.inputs import CarState, PlannerInput
from strategist.race.planner import Planner
from strategist.stint.lp.lap_model import LapModel
from tests.support.hidden_cars import HEAT, MOTION, hidden, practice, typical

TYPED = "lap_time_s,energy_kwh\n1:58,2.9\n2:03,2.3\n"


def frontier(race):
    model = LapModel(race.car, load_map(race).library)
    rows = model.frontier[::-1]
    return model.flying.time[rows], model.flying.energy[rows] / 3.6e6


def fitted(pitwall, *args):
    status, out, err = pitwall("fit", "laps", *args, "--json")
    assert status == 0, err
    return json.loads(out)


def test_a_wrong_car_file_is_put_right_by_the_true_cars_laps(pitwall, race, tmp_path):
    pitwall("init", tmp_path)
    car = tmp_path / "car.toml"
    wrong = {"1.45 ": "1.2 ", "1.62 ": "1.458 ", "= 1.56": "= 1.404"}
    text = car.read_text("utf-8")
    for right, other in wrong.items():
        text = text.replace(right, other)
    car.write_text(text, "utf-8")
    time_s, energy_kwh = frontier(race)
    rows = [f"{t},{np.interp(t, time_s, energy_kwh)}" for t in (93.5, 97, 104, 115, 130)]
    (tmp_path / "laps.csv").write_text(
        "\n".join(["lap_time_s,energy_kwh", "112,3.4", *rows, "9,1"])
    )

    keep = [arg for name in ("downforce", "rolling", "efficiency") for arg in ("--keep", name)]
    more = ("--race", tmp_path, "--write", "--plot", tmp_path / "fit.svg", *keep)
    status, out, err = pitwall("fit", "laps", tmp_path / "laps.csv", *more)
    assert status == 0 and "Fitting the car" in err
    true = {"grip_longitudinal": 1.62, "grip_lateral": 1.56, "drag_area_m2": 1.45}
    assert tomllib.loads(out) == pytest.approx(true, rel=0.005)
    assert read_race_file(tmp_path).race.car.drag_area_m2 == tomllib.loads(out)["drag_area_m2"]
    assert "Fitted to 5 of 7 laps" in out
    assert "slow for its energy" in out and "far too quick" in out
    assert "laps left out" in (tmp_path / "fit.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "args", "said"),
    [
        ("lap_time_s,energy_kwh\n118,2900\n123,2300\n", (), "more energy than full power uses (2)"),
        ("lap_time_s,energy_kwh\n01:58:00,2.9\n02:03:00,2.3\n", (), "far too slow (2)"),
        ("lap_time_s,energy_kwh\n1.58,2.9\n2.03,2.3\n", (), "as 1:58.2"),
        ("lap_time_s,energy_kwh\n" + "118,2.9\n123,2.3\n" * 1001, (), "the most is 2,000"),
        ("lap_time_s\n118\n123\n", (), "energy_kwh"),
        ("", (), "is empty"),
        (TYPED, ("--write",), "--write needs --race"),
        (TYPED, ("--write", "--race", bundled("configs/race.toml")), "pitwall's examples"),
        (TYPED, [arg for name in KEEPABLE for arg in ("--keep", name)], "nothing to fit"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "",
)
def test_laps_that_cannot_be_this_cars_are_refused_with_the_cause(
    pitwall, tmp_path, text, args, said
):
    (tmp_path / "laps.csv").write_text(text)
    status, out, err = pitwall("fit", "laps", tmp_path / "laps.csv", *args)
    assert (status, out) == (2, "") and said in err


@pytest.mark.validate
def test_laps_that_lie_on_no_curve_are_refused_however_many(pitwall, tmp_path):
    rows = np.random.default_rng(0).uniform((70, 0.3), (250, 8), (60, 2))
    np.savetxt(tmp_path / "laps.csv", rows, "%.2f", ",", header="lap_time_s,energy_kwh")
    status, _, err = pitwall("fit", "laps", tmp_path / "laps.csv")
    assert status == 2 and "no car like that of the car file" in err


def test_every_parameter_can_be_kept():
    assert tuple(PARAMETERS) == KEEPABLE


@pytest.mark.validate
def test_the_journal_of_a_simulated_race_finds_the_car_that_drove_it(pitwall, race):
    wrong = ("--set", "car.drag_area_m2=1.8", "--set", "car.grip_lateral=1.4")
    fit = fitted(pitwall, bundled("data/example_simulated.jsonl"), *wrong)
    reasons = {lap["left_out"] for lap in fit["laps"]}
    assert {None, "in-lap", "out-lap"} <= reasons
    used = [lap for lap in fit["laps"] if not lap["left_out"]]
    time_s, energy_kwh = frontier(race)
    for lap in used:
        true_kwh = np.interp(lap["model_time_s"], time_s, energy_kwh)
        assert lap["model_energy_kwh"] == pytest.approx(true_kwh, rel=0.03)


@pytest.mark.validate
@pytest.mark.parametrize("name", ["road", "touring"])
def test_two_typed_laps_are_matched_in_time_and_in_energy(pitwall, tmp_path, name):
    pitwall("init", tmp_path, "--class", name)
    (tmp_path / "laps.csv").write_text(TYPED)
    fitted(pitwall, tmp_path / "laps.csv", "--race", tmp_path, "--write")
    laps = json.loads(pitwall("pace", tmp_path, "--json")[1])["laps"]
    time_s, energy_kwh = np.array([(lap["time_s"], lap["energy_kwh"]) for lap in laps]).T
    at_energy = np.interp([2.9, 2.3], energy_kwh[::-1], time_s[::-1])
    at_time = np.interp([118, 123], time_s, energy_kwh)
    print(name, at_energy, at_time)
    assert at_energy == pytest.approx([118, 123], abs=0.3)
    assert at_time == pytest.approx([2.9, 2.3], rel=0.02)


def race_speed(race):
    """Laps for a second when time expires or, in a race over laps, at the flag."""
    plan = Planner(race, load_map(race).library).plan(PlannerInput(CarState.on_the_grid(race)))
    assert plan.status != "no_plan"
    if race.event.finish == "laps":
        return plan.total_laps / plan.finish_s
    return plan.distance_laps / race.event.duration


@pytest.mark.validate
@pytest.mark.parametrize("name", CLASSES)
def test_five_noisy_laps_give_the_race_distance_of_a_car_unlike_its_class(pitwall, tmp_path, name):
    random, start = np.random.default_rng([1, CLASSES.index(name)]), typical(name)
    true = hidden(start, MOTION + HEAT, random)
    laps = practice(*frontier(true), [0, 0.03, 0.07, 0.12, 0.18], random)
    laps.to_csv(tmp_path / "laps.csv", index=False)
    pitwall("init", tmp_path, "--class", name)

    began = time.perf_counter()
    values = fitted(pitwall, tmp_path / "laps.csv", "--race", tmp_path)["set"]
    seconds = time.perf_counter() - began
    fit = with_overrides(start, [f"{key}={value}" for key, value in values.items()])
    speed = race_speed(true)
    error, naive = (100 * (race_speed(race) / speed - 1) for race in (fit, start))
    print(f"{name}: fitted {error:+.2f} %, the class's car {naive:+.2f} %, in {seconds:.0f} s")
    assert abs(error) < 1
