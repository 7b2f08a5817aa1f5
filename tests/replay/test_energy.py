"""Recordings that lack SoE or temperatures, and the real endurance run that needs this."""

import json

import numpy as np
import pandas as pd
import pytest

from replay.energy import soe_from_power
from replay.run import Replay
from replay.sources import open_recording
from strategist.cli.options import load_map
from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file, with_overrides
from telemetry.messages.channels import Channels
from tests.support.circuits import csv

UCONN = (
    "track.length_m=1000",
    "race.laps=22",
    "rules.window_laps=[11, 11]",
)


def test_a_steady_power_drains_the_pack_by_itself_and_the_packs_loss(race):
    keys = (f"car.battery.short_circuit_{end}_kw=1000" for end in ("full", "empty"))
    race = with_overrides(race, [*keys, "car.battery.short_circuit_pct_per_k=0"])
    time_s = np.arange(0, 361.0)
    # 100 kW from the cells loses 100²/1000 kW, which leaves 90 kW at the terminals.
    soe_pct = soe_from_power(race, [], time_s, np.full(361, 90.0))
    assert soe_pct[-1] == pytest.approx(100 - 100 * 10 / race.car.battery.capacity_kwh)


def test_a_full_pack_stores_no_more_and_a_gap_is_noted(race):
    notes, time_s = [], np.array([0, 20, 20.001, 40, 400, 420])
    soe_pct = soe_from_power(race, notes, time_s, np.array([-50, -50, 50, 50, np.nan, 50]))
    assert soe_pct[1] == 100 > soe_pct[3] == soe_pct[5]
    assert "not known for 6:20, first at 0:40" in notes[-1]


@pytest.mark.parametrize("shape", ["csv", "json", "soe put aside"])
def test_power_alone_replays_with_notes_and_no_verdict_on_temperatures(
    tmp_path, race, library, shape
):
    time_s = np.arange(0, 215.0, 2)
    columns = {"t_s": time_s, "lap": time_s // 104, "power_kw": 100 + 0 * time_s}
    if shape == "soe put aside":
        columns["soe_pct"] = 50 + 0 * time_s
    rows = json.dumps(pd.DataFrame(columns).to_dict("records"))
    (path := tmp_path / "log").write_text(
        rows if shape == "json" else csv(",".join(columns), *columns.values())
    )
    race = with_overrides(race, ["race.duration=10min"])
    channels = Channels(soe_pct=shape != "soe put aside")
    replay = Replay(open_recording(path, race, lambda: library, channels), library, "dp")
    list(replay)
    summary, notes = replay.summary(), " ".join(replay.recording.notes)
    terminal_pct = 100 * 100 * 214 / 3600 / race.car.battery.capacity_kwh
    assert 1 < (100 - replay.advisor.state().soe_pct.value) / terminal_pct < 1.06
    assert summary["laps"] == 2 and "SoE is integrated" in notes
    assert "carries the battery temperature" in notes and "carries the motor temperature" in notes
    assert [error["quantity"] for error in summary["debrief"]["predictions"]] == [
        "lap time",
        "lap energy",
    ]


@pytest.mark.parametrize(("step_pct", "named", "integrated"), [(1, 0, 0), (8, 0, 1), (8, 1, 0)])
def test_a_gauge_that_stands_still_gives_way_to_the_power_unless_it_is_named(
    tmp_path, race, step_pct, named, integrated
):
    time_s = np.arange(0, 600.0)
    true_pct = 80 - 100 * 100 * time_s / 3600 / race.car.battery.capacity_kwh
    read_pct = np.ceil(true_pct / step_pct) * step_pct
    columns = time_s, time_s // 104, 100 + 0 * time_s, read_pct
    (path := tmp_path / "log.csv").write_text(csv("t_s,lap,power_kw,soe_pct", *columns))
    recording = open_recording(path, race, None, Channels(soe_pct="soe_pct") if named else None)
    soe_pct = np.array([sample.soe_pct for sample in recording.events])
    assert ("stands still" in " ".join(recording.notes)) == bool(integrated)
    assert soe_pct == pytest.approx(true_pct if integrated else read_pct, abs=0.7)


@pytest.mark.validate
def test_the_uconn_endurance_has_its_official_laps_and_one_driver_change(public_data):
    """Laps 1 and 12 begin in the pits, and the official times leave that part out."""
    file = read_race_file(bundled("configs/examples/driver-change.toml"), UCONN)
    library, path = load_map(file.race).library, public_data / "telemetry"
    log = path / "uconn_endurance_2025_decoded.csv"
    replay = Replay(open_recording(log, file.race, lambda: library, file.channels), library)
    list(replay)
    history, summary = replay.advisor.history(), replay.summary()
    assert (summary["laps"], summary["stops"]) == (22, 1)
    assert [(stop.lap, stop.driver) for stop in history.stops] == [(11, file.race.drivers.names[1])]

    official_s = pd.read_csv(path / "uconn_2025_official_laps.csv").lap_time_s.to_numpy()
    speed_kph = pd.read_csv(log).iloc[:, 1].to_numpy()
    time_s, driven_m = np.arange(len(speed_kph)) / 10, np.cumsum(speed_kph) / 36
    estimates_s = {
        "replayed": np.array([lap.time_s for lap in history.laps]),
        "a lap every 1000 m": np.diff(np.interp(1000 * np.arange(23), driven_m, time_s)),
        "moving time / 22": np.full(22, (speed_kph > 5).sum() / 10 / 22),
    }
    errors_s = {name: abs(np.delete(s - official_s, [0, 11])) for name, s in estimates_s.items()}
    for name, error_s in errors_s.items():
        figures = error_s.mean(), np.median(error_s), error_s.max()
        print("{}: mean error {:.2f} s, median {:.2f} s, worst {:.2f} s".format(name, *figures))
    print(f"laps 1 and 12: {(estimates_s['replayed'] - official_s)[[0, 11]].round(1)} s")
    used_kwh = (95 - history.laps[-1].soe_pct) / 100 * file.race.car.battery.capacity_kwh
    print(f"energy from the cells: {used_kwh:.3f} kWh; officially 3.275 kWh at the terminals")
    replayed_s, *baselines_s = (error_s.mean() for error_s in errors_s.values())
    assert replayed_s < min(baselines_s)
    assert 3.275 < used_kwh < 1.05 * 3.275


@pytest.mark.validate
@pytest.mark.parametrize(
    "rules",
    [
        (),
        ("drivers={names=[],min_total=0,change=0}", "rules.max_charge_kwh=none"),
    ],
    ids=["a driver change", "a compulsory stop on a trickle charger"],
)
def test_the_uconn_driver_change_is_counted_though_it_was_not_called(public_data, rules):
    """The example car is so much quicker that the real one seems to run under a caution."""
    keys = (*UCONN, "rules.window_laps=[14, 20]", "rules.min_stop=3min", "charger.limit_kw=0.5")
    keys += rules
    file = read_race_file(bundled("configs/examples/driver-change.toml"), keys)
    library = load_map(file.race).library
    log = public_data / "telemetry/uconn_endurance_2025_decoded.csv"
    replay = Replay(open_recording(log, file.race, lambda: library, file.channels), library, "dp")
    list(replay)
    assert [stop.lap for stop in replay.advisor.history().stops] == [11]
    assert replay.summary()["laps"] == 22
