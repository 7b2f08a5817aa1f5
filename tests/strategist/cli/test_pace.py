import json

import numpy as np
import pytest

from tests.support.roads import CLUB


def test_the_laps_are_a_convex_curve_that_a_full_stint_solve_lies_on(pitwall):
    laps = json.loads(pitwall("pace", CLUB, "--json")[1])["laps"]
    time, energy = np.array([(lap["time_s"], lap["energy_kwh"]) for lap in laps]).T
    assert len(laps) > 20 and (np.diff(time) > 0).all() and (np.diff(energy) < 0).all()
    assert (np.diff(np.diff(time) / np.diff(energy))[3:] < 0).all()

    # The middle lap of three is a flying lap, and one lap more is its time and energy.
    def stint(count, soe):
        args = ("--laps", count, "--final", "--soe", soe, "--battery", 45, "--motor", 60)
        return json.loads(pitwall("stint", CLUB, *args, "--json")[1])

    three, four = stint(3, 12), stint(4, 13.73)
    lap_kwh = four["energy_kwh"] - three["energy_kwh"]
    expected_s = np.interp(lap_kwh, energy[::-1], time[::-1])
    assert four["time_s"] - three["time_s"] == pytest.approx(expected_s, rel=0.005)


def test_the_table_marks_a_pace_that_overheats_and_the_plot_is_drawn(pitwall, tmp_path):
    status, out, _ = pitwall("pace", "--plot", tmp_path / "pace.svg")
    rows = [line for line in out.splitlines() if line[1:2].isdigit()]
    assert status == 0 and max(map(len, out.splitlines())) <= 80
    assert rows[0].startswith(" 1:32.") and "too hot" in rows[0] and "too hot" not in rows[-1]
    assert "lap time (s)" in (tmp_path / "pace.svg").read_text("utf-8")
