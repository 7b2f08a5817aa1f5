import json

import numpy as np
import pytest

from tests.support.roads import CLUB


def figures(pitwall, *args):
    status, out, _ = pitwall("stint", *args, "--json")
    assert status == 0
    return json.loads(out)


def test_the_three_solvers_answer_alike(pitwall):
    conic, *others = (
        figures(pitwall, CLUB, "--laps", 3, "--charge", "3min", "--solver", solver)
        for solver in ("conic", "ipopt", "library")
    )
    assert sum(conic["lap_times_s"]) == pytest.approx(conic["time_s"], abs=0.01)
    assert abs(conic["slack_s"]) < 0.05 < conic["solve_s"]
    assert conic["drift"]["energy_pct"] < 0.5
    for other in others:
        assert other["time_s"] == pytest.approx(conic["time_s"], rel=0.002)
        assert other["energy_kwh"] == pytest.approx(conic["energy_kwh"], rel=0.005)
        assert other["motor_peak_c"] == pytest.approx(conic["motor_peak_c"], abs=2)
        assert other["battery_end_c"] <= 55


def test_the_table_the_csv_and_the_plot_show_one_stint(pitwall, tmp_path):
    csv, plot = tmp_path / "stint.csv", tmp_path / "stint.svg"
    stint = ("--laps", 11, "--charge", "5min", "--solver", "library")
    status, out, _ = pitwall("stint", *stint, "--csv", csv, "--plot", plot)
    rows, expected = np.genfromtxt(csv, delimiter=",", names=True), figures(pitwall, *stint)
    assert status == 0
    assert out.startswith("11 laps in 18:")
    assert (rows["lap"][0], rows["lap"][-1], rows["distance_m"][-1]) == (1, 11, 11 * 4259)
    assert rows["t_s"][-1] == pytest.approx(expected["time_s"], rel=0.001)
    assert 0.57 * (100 - rows["soe_pct"][-1]) == pytest.approx(expected["energy_kwh"], rel=0.005)
    assert rows["motor_kw"].max() < 460
    for label in ("speed (km/h)", "losses (kW)", "SoE (%)", "battery (°C)", "rear axle"):
        assert label in plot.read_text(encoding="utf-8")


@pytest.mark.parametrize("solver", ["conic", "ipopt", "library"])
def test_an_impossible_stint_exits_with_3(pitwall, solver):
    status, out, err = pitwall("stint", CLUB, "--laps", 1, "--charge", "1s", "--solver", solver)
    assert (status, out) == (3, "")
    assert "kWh more" in err


@pytest.mark.parametrize(
    ("args", "named"),
    [
        (("--laps", 0, "--final"), "--laps 0"),
        (("--laps", 10**9, "--final"), "--laps"),
        (("--laps", 3), "--charge"),
        (("--laps", 3, "--charge", "soon"), "not a duration"),
        (("--laps", 3, "--final", "--step", "nan"), "--step"),
        (("--laps", 3, "--final", "--step", 4, "--solver", "library"), "--step"),
        (("--laps", 3, "--final", "--plot", "stint.doc"), ".png"),
        (("--laps", 3, "--final", "--csv", "no/such/folder.csv"), "no folder"),
    ],
)
def test_bad_arguments_are_named(pitwall, args, named):
    status, out, err = pitwall("stint", *args)
    assert (status, out) == (2, "")
    assert named in err


@pytest.mark.parametrize("solver", ["conic", "library"])
def test_it_starts_from_the_state_given_even_below_the_coolant(pitwall, tmp_path, solver):
    state = ("--soe", 14, "--battery", 5, "--motor", 12, "--csv", tmp_path / "stint.csv")
    status, out, _ = pitwall("stint", CLUB, "--laps", 2, "--final", "--solver", solver, *state)
    rows = np.genfromtxt(tmp_path / "stint.csv", delimiter=",", names=True)
    assert status == 0
    assert "Starts at 14.0 % SoE, with the battery at 5.0 °C and the motor at 12.0 °C" in out
    assert [rows[name][0] for name in ("soe_pct", "battery_c", "motor_c")] == [14, 5, 12]
    assert rows["soe_pct"].min() > 100 * 1.5 / 22 - 0.01


def test_on_a_tapering_curve_it_drives_the_plans_own_stints(pitwall):
    stints = json.loads(pitwall("plan", CLUB, "--json")[1])["stints"]

    def solved(stint, *more):
        length = ("--laps", stint["laps"], "--charge", stint["charge_s"])
        return figures(pitwall, CLUB, *length, "--solver", "library", *more)

    regular = solved(stints[1])
    assert regular["soe_start_pct"] == pytest.approx(stints[1]["soe_start_pct"], abs=2)
    assert regular["soe_start_pct"] == regular["soe_leave_pct"] < 80
    assert regular["time_s"] == pytest.approx(stints[1]["drive_s"], rel=0.005)
    first = solved(stints[0], "--soe", 100, "--leave", stints[0]["soe_leave_pct"])
    assert first["time_s"] == pytest.approx(stints[0]["drive_s"], rel=0.002)
    assert first["soe_end_min_pct"] == pytest.approx(stints[0]["soe_end_pct"], abs=0.1)


def test_a_short_charge_of_a_road_car_is_in_the_best_window_of_its_curve(pitwall, public_data):
    race = public_data.parent / "cases" / "cars" / "road-car" / "race.toml"
    stint = figures(pitwall, race, "--laps", 8, "--charge", "4min", "--step", 40)
    # The pack takes the charger's 120 kW up to 57 %, which is 8 kWh in 4 min less its own loss.
    assert 50 < stint["soe_start_pct"] < 57
    assert 7.4 < stint["energy_kwh"] < 8


@pytest.mark.parametrize(
    ("args", "named"),
    [
        (("--final", "--soe", 0.4), "not above the floor"),
        (("--final", "--motor", 200), "car.motor.limit_c"),
        (("--final", "--leave", 80), "no charge after it"),
    ],
)
def test_a_state_outside_the_limits_is_refused(pitwall, args, named):
    status, _, err = pitwall("stint", "--laps", 3, *args)
    assert status == 2 and named in err
