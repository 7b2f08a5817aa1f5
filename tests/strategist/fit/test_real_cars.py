"""The figures of docs/validation.md for real cars, each beside a naive baseline."""

import numpy as np
import pandas as pd
import pytest

from strategist.fit.data import open_files
from strategist.fit.motion import read_motion
from strategist.fit.power import QUANTITIES
from strategist.fit.road_load import estimate_drive
from strategist.model.charging import ChargeCurve
from telemetry.logs.export import as_log
from tests.strategist.fit.samples import pasted

# From each team's own vehicle model: BrightSide.toml and ct16ev.yaml.
UBC_KG, UCONN_KG = 350, 288


@pytest.mark.validate
def test_alternate_laps_of_the_ubc_race_day_predict_the_others(fit, public_data):
    path, channel = (
        public_data / "telemetry/ubc_fsgp2024_day1_decoded.csv",
        "power_kw=motor_power_w",
    )
    print(fit("drive", path, "--mass", UBC_KG, "--channel", channel)[1]["toml"])
    (columns,) = open_files([path], QUANTITIES, [channel])
    motion, table = read_motion([as_log(columns)], UBC_KG), pd.read_csv(path)
    crossings_s = table.time_s[table.track_index.ffill().diff() < -150]
    lap = 1 + np.searchsorted(crossings_s, motion.time_s, side="right")
    # Laps 1, 29 and 33 start in the pits.
    laps = np.setdiff1d(np.arange(1, len(crossings_s) + 1), [1, 29, 33])
    assert len(laps) == 43
    for seen, unseen in ((laps[::2], laps[1::2]), (laps[1::2], laps[::2])):
        training = motion[np.isin(lap, seen)]
        estimate = estimate_drive(training, UBC_KG)
        others = [motion[(lap == n) & motion.moving] for n in unseen]
        logged = np.array([one.energy.sum() for one in others])
        fitted = [estimate.energy(one).sum() for one in others]
        per_km = [
            training.energy.sum() / training.distance.sum() * x.distance.sum() for x in others
        ]
        errors = [100 * abs(np.array(guess) / logged - 1) for guess in (fitted, per_km)]
        print(
            "fit, and energy per km: mean", np.mean(errors, axis=1), "worst", np.max(errors, axis=1)
        )
        assert errors[0].mean() < min(5, errors[1].mean())


@pytest.mark.validate
def test_the_uconn_log_is_matched_and_its_poor_prediction_is_shown(fit, public_data, tmp_path):
    """The second driver uses more energy at the same speeds, which no road load can predict."""
    path = public_data / "telemetry/uconn_endurance_2025_decoded.csv"
    table = pd.read_csv(path)
    wheel, rpm = table["LFspeed (km/h)"], table["RPM (rpm)"]
    table["speed_kph"] = rpm * (wheel / rpm)[wheel > 20].median()
    table.to_csv(tmp_path / "by_rpm.csv", index=False)
    logs = [path, "--channel", "speed_kph=LFspeed"], [tmp_path / "by_rpm.csv"]
    for whole in [fit("drive", *log, "--mass", UCONN_KG)[1]["fits"][0] for log in logs]:
        print(whole["errors"], whole["values"], whole["uncertainty"])
        assert abs(whole["errors"]["energy_pct"]) < 1
        assert -8 < whole["errors"]["prediction_pct"] < 0
        assert "drag_area_m2" in whole["unidentified"]
    drawing = (table["Pack Voltage (V)"] * table["Pack Current (A)"] > 1500)[wheel > 5]
    print("share of the driving on power:", drawing.groupby(table["Time (s)"] > 930).mean().values)


def test_the_tlmoto_motors_first_stint_and_stop_predict_its_second(fit, public_data):
    path = public_data / "telemetry/tlmoto_kiro5_decoded.csv"
    errors = fit("thermal", path, "--predict-from", 1480)[1]["fits"][0]["errors"]
    # The baseline repeats the first stint's rise, from where each stint leaves the pits.
    table = pd.read_csv(path)
    motor_c = table.motor_c.rolling(45, center=True, min_periods=1).median()
    after_s = np.arange(0, table.time_s.max() - 1480)
    first, second = (np.interp(start_s + after_s, table.time_s, motor_c) for start_s in (150, 1480))
    repeated = first - first[0] + second[0]
    baseline_k, peak_k = np.sqrt(np.mean((repeated - second) ** 2)), repeated.max() - second.max()
    print(errors, f"the first stint repeated: {baseline_k:.1f} K RMS, peak {peak_k:+.1f} K")
    assert errors["prediction_rmse_k"] < baseline_k
    assert abs(errors["prediction_peak_k"]) < abs(peak_k)


def test_the_scut_charge_takes_its_logged_time_on_the_fitted_curve(fit, public_data):
    car, report = fit("charging", public_data / "telemetry/scut_dc_charge.csv")
    capacity_kwh = report["fits"][0]["derived"]["capacity_kwh"]
    # That capacity includes the battery's loss, so the battery is given none.
    battery = {"capacity_kwh": capacity_kwh, "charge_loss_share": 0}
    battery |= dict.fromkeys(["short_circuit_full_kw", "short_circuit_empty_kw"], 200_000)
    car = pasted(car, {"battery": battery})
    seconds = ChargeCurve(car, 500).time(
        0.2 * car.battery.capacity, 0.89 * car.battery.capacity, 22
    )
    at_peak_s = 0.69 * capacity_kwh / 58.8 * 3600
    print(f"{report['toml']}\n{seconds:.0f} s of 2670 s; at the peak power {at_peak_s:.0f} s")
    assert seconds == pytest.approx(2670, rel=0.03)


def test_three_minutes_on_a_public_road_identify_nothing(refusal, public_data):
    path = public_data / "telemetry/tesla_model3_trackmode_2020-03-05.csv"
    said = refusal("drive", path, "--mass", 1900, "--channel", "power_kw=Power Level")
    assert "nothing is identified" in said
