import numpy as np
import pytest

from strategist.files.paths import bundled
from tests.strategist.fit.samples import pasted, simulated_log, without, write_csv, write_raced_log

KEYS = ("heat_capacity_kj_per_k", "cooling_w_per_k")
RACE = bundled("configs/race.toml")


@pytest.fixture(scope="module")
def true_car(race):
    """Unlike the example in every thermal value, so that none can be copied from its file."""
    motor = {"heat_capacity_kj_per_k": 31, "cooling_w_per_k": 95, "coolant_c": 48}
    battery = {"heat_capacity_kj_per_k": 240, "cooling_w_per_k": 380, "coolant_c": 22}
    return pasted(race.car, {"motor": motor, "battery": battery})


@pytest.fixture(scope="module")
def log(true_car):
    return simulated_log(true_car, seed=1)


def worst_error(car, true_car, parts=("motor", "battery")):
    return max(
        abs(getattr(getattr(car, part), key) / getattr(getattr(true_car, part), key) - 1)
        for part in parts
        for key in KEYS
    )


def test_known_values_are_recovered_from_logged_losses(fit, log, true_car, tmp_path):
    car, _ = fit("thermal", write_csv(tmp_path / "log.csv", log))
    assert worst_error(car, true_car) < 0.05
    assert car.motor.coolant_c == pytest.approx(48, abs=1)
    assert car.battery.coolant_c == pytest.approx(22, abs=1)


def test_known_values_are_recovered_from_speed_and_power(fit, log, true_car, tmp_path):
    path = write_csv(tmp_path / "log.csv", without(log, "Loss"))
    car, report = fit("thermal", path, "--race", RACE)
    assert worst_error(car, true_car) < 0.05
    for one in report["fits"]:
        assert one["errors"]["prediction_rmse_k"] < one["errors"]["line_rmse_k"] / 3


@pytest.mark.validate
def test_known_values_are_recovered_on_twenty_seeds(fit, true_car, tmp_path):
    errors = []
    for seed in range(20):
        path = write_csv(tmp_path / "log.csv", without(simulated_log(true_car, seed), "Loss"))
        errors.append(worst_error(fit("thermal", path, "--race", RACE)[0], true_car))
    print(f"worst error of C and λ, motor and battery: {max(errors):.2%}")
    assert max(errors) < 0.05


@pytest.mark.validate
@pytest.mark.parametrize("period_s", [0.2, 1.0])
def test_known_values_are_recovered_from_an_hour_of_a_simulated_race(
    fit, race, library, true_car, tmp_path, period_s
):
    write_raced_log(tmp_path / "log.csv", race, true_car, library, period_s, 3600)
    car, report = fit("thermal", tmp_path / "log.csv", "--race", RACE)
    print(f"{report['toml']}\nworst error at {period_s} s: {worst_error(car, true_car):.2%}")
    for one in report["fits"]:
        for key in KEYS:
            true = getattr(getattr(true_car, one["table"]), key)
            assert one["values"][key] == pytest.approx(true, abs=1.5 * one["uncertainty"][key])
    # A slower log misses too much of the heat between its samples; its intervals say so.
    if period_s < 1:
        assert worst_error(car, true_car) < 0.05


def test_battery_heat_comes_from_the_voltage_sag(fit, log, tmp_path):
    current = log["Battery Power (kW)"] / 0.7
    temperature_c = np.full(len(current), 25.0)
    for n in range(1, len(current)):
        flow = 0.08 * current[n] ** 2 - 300 * (temperature_c[n - 1] - 20)
        temperature_c[n] = temperature_c[n - 1] + 0.5 * flow / 200e3
    columns = {
        "Time": log["Time (s)"],
        "Pack Voltage (V)": 650 + log["SoC (%)"] - 0.08 * current,
        "Pack Current (A)": -current,
        "Pack Temp (F)": 32 + 1.8 * temperature_c,
    }
    car, _ = fit("thermal", write_csv(tmp_path / "log.csv", columns))
    assert car.battery.heat_capacity_kj_per_k == pytest.approx(200, rel=0.02)
    assert car.battery.cooling_w_per_k == pytest.approx(300, rel=0.02)


def test_spikes_dropouts_and_gaps_leave_the_fit_as_it_was(fit, log, true_car, tmp_path):
    spoilt = {name: np.delete(values, slice(2000, 2600)) for name, values in log.items()}
    spoilt["Motor Temp (C)"][100::500] = 250
    spoilt["Battery Temp (C)"][300:306] = -1000
    spoilt["Motor Loss (W)"][700:703] = 6.5e6
    spoilt["Battery Loss (W)"][900:904] = np.nan
    car, report = fit("thermal", write_csv(tmp_path / "log.csv", spoilt))
    assert worst_error(car, true_car) < 0.05
    assert any("spikes" in note for note in report["notes"])


def test_several_logs_are_fitted_together(fit, log, true_car, tmp_path):
    halves = [slice(3600, None), slice(0, 3000)]
    paths = [
        write_csv(tmp_path / f"{n}.csv", {name: values[rows] for name, values in log.items()})
        for n, rows in enumerate(halves)
    ]
    assert worst_error(fit("thermal", *paths)[0], true_car) < 0.05


def steady_warming(path, heat_w=4000.0):
    time_s = np.arange(900.0)
    temperature_c = 40 + heat_w / 50 * (1 - np.exp(-time_s / 400))
    temperature_c += np.random.default_rng(0).normal(0, 0.2, len(time_s))
    columns = {"t_s": time_s, "motor_c": temperature_c, "motor_loss_w": np.full(900, heat_w)}
    return write_csv(path, columns)


def test_constant_heat_identifies_nothing_until_the_coolant_is_given(fit, refusal, tmp_path):
    path = steady_warming(tmp_path / "bench.csv")
    assert "--motor-coolant" in refusal("thermal", path)
    car, _ = fit("thermal", path, "--motor-coolant", 40)
    assert car.motor.heat_capacity_kj_per_k == pytest.approx(20, rel=0.01)
    assert car.motor.cooling_w_per_k == pytest.approx(50, rel=0.01)


def test_cooling_that_the_log_does_not_show_is_not_printed(fit, log, race, tmp_path):
    heat = log["Battery Loss (W)"]
    columns = {"t_s": log["Time (s)"], "battery_loss_w": heat}
    columns["battery_c"] = np.round(25 + np.cumsum(heat) * 0.5 / 900e3)
    car, report = fit("thermal", write_csv(tmp_path / "log.csv", columns))
    assert "cooling_w_per_k" in report["fits"][0]["unidentified"]
    assert car.battery.cooling_w_per_k == race.car.battery.cooling_w_per_k
    assert car.battery.heat_capacity_kj_per_k == pytest.approx(900, rel=0.05)


def test_a_temperature_that_ignores_its_heat_is_refused(refusal, log, tmp_path):
    columns = without(log, "Battery") | {"Motor Temp (C)": 80 + 20 * np.sin(log["Time (s)"] / 37)}
    assert "does not follow" in refusal("thermal", write_csv(tmp_path / "log.csv", columns))


def test_the_example_car_is_not_assumed_for_a_log_without_losses(refusal, log, tmp_path):
    path = write_csv(tmp_path / "log.csv", without(log, "Loss", "Motor"))
    assert "--race" in refusal("thermal", path)


@pytest.fixture(scope="module")
def copper_car(true_car):
    motor = {"inverter_loss_per_w": 0, "loss": {"constant_w": 0, "speed2_w_per_mps2": 0}}
    return pasted(true_car, {"auxiliary_kw": 0, "motor": motor})


def test_with_no_loss_map_the_keys_and_an_assumed_loss_give_the_true_temperature(
    fit, copper_car, tmp_path
):
    log = without(simulated_log(copper_car, seed=2), "Loss", "Battery Temp")
    log["Battery Power (kW)"] *= -1
    car, report = fit("thermal", write_csv(tmp_path / "log.csv", log))
    assert report["fits"][1]["remarks"][0].startswith("Assumed")
    again = simulated_log(pasted(copper_car, {"motor": car.motor.model_dump()}), seed=2)
    # The assumed loss is nearly three times this motor's, which leaves less power for its force.
    rise_k = log["Motor Temp (C)"].max() - copper_car.motor.coolant_c
    assert abs(again["Motor Temp (C)"] - log["Motor Temp (C)"]).max() < 0.1 * rise_k


def test_a_prediction_runs_through_dropouts_and_false_readings(fit, log, true_car, tmp_path):
    spoilt = {name: values.copy() for name, values in without(log, "Battery").items()}
    spoilt["Motor Temp (C)"][5000:5006] -= [60, 40, 25, 14, 9, 6]
    heard = log["Time (s)"] % 97 > 18
    path = write_csv(tmp_path / "log.csv", {name: x[heard] for name, x in spoilt.items()})
    car, report = fit("thermal", path, "--predict-from", "20min")
    assert worst_error(car, true_car, ["motor"]) < 0.05
    assert report["fits"][0]["errors"]["prediction_rmse_k"] < 1.5
    assert "in 6 rows" in report["notes"][0]


@pytest.mark.parametrize("time", ["0", "2h"])
def test_a_prediction_from_outside_the_log_is_refused(refusal, tmp_path, time):
    path = steady_warming(tmp_path / "bench.csv")
    assert "from 0 to 899 s" in refusal("thermal", path, "--predict-from", time)


def test_one_faulty_sensor_leaves_the_other_part_fitted(fit, log, tmp_path):
    columns = log | {"Motor Temp (C)": log["Motor Temp (C)"] + 273.15}
    _, report = fit("thermal", write_csv(tmp_path / "log.csv", columns))
    assert [one["table"] for one in report["fits"]] == ["battery"]
    assert any("'Motor Temp'" in note and "unit" in note for note in report["notes"])


def test_the_uconn_pack_is_predicted_better_than_by_a_straight_line(fit, public_data):
    _, report = fit("thermal", public_data / "telemetry/uconn_endurance_2025_decoded.csv")
    (battery,) = report["fits"]
    print(report["toml"])
    assert battery["errors"]["prediction_rmse_k"] < battery["errors"]["line_rmse_k"] < 1.5
    assert list(battery["values"]) == ["heat_capacity_kj_per_k"]


def test_the_faults_of_the_rutgers_log_are_named(refusal, public_data):
    said = refusal("thermal", public_data / "telemetry/motec_fsae_ev_rutgers_2026-05-22.csv")
    assert "'Engine Power' is stuck between 101.8 and 104.1 kW" in said
    assert "'Motor Temp' jumps" in said
    assert "'Battery Temp' has spikes, as far as 80 C" in said
