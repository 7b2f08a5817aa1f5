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
