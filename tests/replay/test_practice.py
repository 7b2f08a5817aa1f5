import json

import numpy as np
import pytest

from replay.practice import laps_of_recording
from strategist.files.paths import bundled
from strategist.files.race_file import RaceFile
from strategist.model.errors import InputError
from telemetry.messages.channels import Channels
from telemetry.mqtt.endpoint import BrokerSettings
from tests.support.circuits import csv
from tests.support.loggers import CAPACITY_KWH, LAP_TIMES_S, LAYOUTS, RACING_KW, export, session

ENERGIES_KWH = RACING_KW * np.array(LAP_TIMES_S) / 3600
SIMULATED = bundled("data/example_simulated.jsonl").read_text()


@pytest.fixture
def laps_of(tmp_path, race):
    def read(text, **channels):
        (tmp_path / "practice").write_text(text, encoding="utf-8")
        file = RaceFile(race, BrokerSettings(), Channels(**channels))
        return laps_of_recording(tmp_path / "practice", file)

    assert race.car.battery.capacity_kwh == CAPACITY_KWH
    return read


def plain(run, **columns):
    columns = {"time_s": run.time_s, "lap": run.crossed, "speed_mps": run.speed_mps} | columns
    return csv(",".join(columns), *columns.values())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_laps_that_were_driven(laps_of, layout):
    laps, _ = laps_of(export(layout, session(run_up_m=0 if layout == "racecapture" else 200)))
    # A bare lap counter dates a crossing only to within a sample.
    error_s = 0.2 if layout.startswith("race") else 0.01
    assert list(laps.lap) == [1, 2, 3, 4, 5]
    assert list(laps.time_s[1:]) == pytest.approx(LAP_TIMES_S[1:], abs=error_s)
    assert list(laps.energy_kwh[1:]) == pytest.approx(ENERGIES_KWH[1:], rel=0.005)
    assert laps.from_power.all() and not laps.left_out[1:].any()


def test_the_simulated_race_has_its_stops_and_caution_left_out(laps_of):
    laps, _ = laps_of(SIMULATED)
    reasons = {1: "out-lap", 9: "in-lap", 10: "out-lap", 16: "in-lap", 17: "out-lap", 18: "caution"}
    assert dict(laps[laps.left_out != ""][["lap", "left_out"]].to_numpy()) == reasons
    samples = [each for each in map(json.loads, SIMULATED.splitlines()) if "lap" in each]
    at_line = [next(each for each in samples if each["lap"] == lap) for lap in range(21)]
    assert list(laps.time_s) == pytest.approx(np.diff([s["t_s"] for s in at_line]), abs=0.01)
    used_kwh = -np.diff([s["soe_pct"] for s in at_line]) * CAPACITY_KWH / 100
    assert list(laps.energy_kwh) == pytest.approx(used_kwh, abs=0.01)


def test_one_sample_a_lap_with_no_temperatures_out_of_order(laps_of):
    rows = [(0, 90), (105, 85), (205, 80), (310, 75), (700, 93), (801, 88), (903, 83)]
    lines = [json.dumps({"t_s": t, "lap": n, "soe_pct": pct}) for n, (t, pct) in enumerate(rows)]
    laps, _ = laps_of("\n".join([*lines[:3], *lines[2:]]))
    assert list(laps.left_out) == ["out-lap", "", "in-lap", "out-lap", "", ""]
    assert list(laps.time_s[4:]) == [101, 102]
    assert laps.energy_kwh[5] == pytest.approx(0.05 * CAPACITY_KWH)


def test_a_wild_time_stamp_costs_no_lap(laps_of):
    wild = SIMULATED.replace('"t_s":400.0', '"t_s":1e19').replace('"t_s":600.0', '"t_s":0.5')
    assert wild.count("1e19") == 1
    assert list(laps_of(wild)[0].time_s) == list(laps_of(SIMULATED)[0].time_s)


def test_whole_per_cents_have_the_error_that_is_stated(laps_of):
    run = session()
    laps, _ = laps_of(plain(run, soc=run.soe_pct.round()))
    assert not laps.from_power.any()
    assert list(laps.energy_std_kwh) == pytest.approx([0.57 / np.sqrt(6)] * 5)
    assert 0.05 < abs(laps.energy_kwh - ENERGIES_KWH).max() < 0.57


def test_power_that_disagrees_with_soe_is_used_only_if_soe_stands_still_or_is_put_aside(laps_of):
    run = session()
    text = plain(run, soc=run.soe_pct, power_kw=run.power_kw / 2)
    laps, notes = laps_of(text)
    assert list(laps.energy_kwh) == pytest.approx(ENERGIES_KWH, rel=0.005)
    assert "the power adds up to" in notes[-1]
    assert laps_of(text, soe_pct=False)[0].from_power.all()
    plateaus = np.where(run.crossed < 3, 95, 91.3)
    assert laps_of(plain(run, soc=plateaus, power_kw=run.power_kw))[0].from_power.all()


def test_a_stop_on_track_and_a_gap_are_left_out_and_unknown_energy_is_nan(laps_of):
    lines = plain(session(stop=2)).splitlines()
    laps, notes = laps_of("\n".join(lines[:1300] + lines[1340:]))
    assert list(laps.left_out) == ["", "stopped", "", "gap in the data", ""]
    assert laps.energy_kwh.isna().all() and "no energy" in notes[-1]


@pytest.mark.parametrize("text", ["Time,Lap,SoC\n0,0,90\n1,0,89\n", SIMULATED.partition("\n")[0]])
def test_a_recording_with_no_whole_lap_is_refused(laps_of, text):
    with pytest.raises(InputError, match="no complete lap"):
        laps_of(text)
