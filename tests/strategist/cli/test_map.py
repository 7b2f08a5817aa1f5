import json
from pathlib import Path

from tests.support.roads import CLUB


def test_the_example_s_map_needs_no_building(pitwall):
    status, out, err = pitwall("map", CLUB)
    assert (status, err) == (0, "")
    assert "Best charge" in out


def test_weaker_cooling_gets_a_slower_map_of_its_own(pitwall):
    usual, hot = (
        json.loads(pitwall("map", "--json", *overrides)[1])
        for overrides in ((), ("--set", "car.motor.cooling_w_per_k=25"))
    )
    assert Path(hot["file"]).is_file()
    assert hot["file"] != usual["file"]
    assert hot["final_s"][9] > 1.05 * usual["final_s"][9]
    assert usual["time_s"][-1][0] is None
    assert len(usual["time_s"][0]) == len(usual["charge_s"])
