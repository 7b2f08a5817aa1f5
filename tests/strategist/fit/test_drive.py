import tomllib

import numpy as np
import pytest

from strategist.files.paths import bundled
from strategist.model.car import Car
from tests.strategist.fit.samples import driven_log, pasted, write_csv, write_raced_log

TOP_SPEEDS = {
    "car": 70,
    "club-car": 42,
    "examples/cars/student": 30,
    "examples/cars/cruiser": 28,
}
CLUB_RACE = bundled("configs/club-race.toml")
SPEED, POWER = "Speed (km/h)", "Battery Power (kW)"


def file_car(name):
    table = tomllib.loads(bundled(f"configs/{name}.toml").read_text("utf-8"))
    del table["format"]
    return Car.model_validate(table)


def hidden(car, **motor):
    """Unlike its file in every fitted value, so that none can be copied."""
    return pasted(
        car,
        {
            "drag_area_m2": 1.2 * car.drag_area_m2,
            "rolling_resistance": 1.4 * car.rolling_resistance,
            "auxiliary_kw": 0.7 * car.auxiliary_kw,
            "motor": {"final_drive_efficiency": 0.91, **motor},
        },
    )


def energy_error(car, true_car, top_speed):
    """Of a drive that the fit has not seen."""
    logs = [driven_log(one, top_speed, seed=99, minutes=8) for one in (car, true_car)]
    fitted, true = (log[POWER].sum() / log[SPEED].sum() for log in logs)
    return fitted / true - 1


@pytest.fixture(scope="module")
def true_car():
    return hidden(file_car("club-car"), regen_power_kw=20)


@pytest.fixture(scope="module")
def log(true_car):
    return driven_log(true_car, 42, seed=1)


def assert_recovered(car, true_car):
    assert car.drag_area_m2 == pytest.approx(true_car.drag_area_m2, rel=0.06)
    assert car.rolling_resistance == pytest.approx(true_car.rolling_resistance, rel=0.25)
    assert car.motor.final_drive_efficiency == pytest.approx(0.91, abs=0.03)


def test_known_values_are_recovered_and_the_cars_losses_are_kept(fit, log, true_car, tmp_path):
    car, report = fit("drive", write_csv(tmp_path / "log.csv", log), "--race", CLUB_RACE)
    assert_recovered(car, true_car)
    assert car.auxiliary_kw == pytest.approx(true_car.auxiliary_kw, rel=0.02)
    assert car.motor.regen_power_kw == pytest.approx(20, rel=0.05)
    assert [one["table"] for one in report["fits"]] == ["", "motor"]
    assert "inverter_loss_per_w" not in report["fits"][1]["values"]


def test_with_no_race_the_keys_count_no_loss_twice(fit, log, true_car, tmp_path):
    _, report = fit("drive", write_csv(tmp_path / "log.csv", log), "--mass", 920)
    lossy = pasted(true_car, {"motor": {"inverter_loss_per_w": 2e-6, "loss": {"constant_w": 4000}}})
    car = pasted(lossy, tomllib.loads(report["toml"]))
    assert abs(energy_error(car, true_car, 42)) < 0.02
    assert car.motor.loss.force2_w_per_n2 > true_car.motor.loss.force2_w_per_n2 / 2


def test_a_log_as_loggers_write_it_gives_the_same_car(fit, log, true_car, tmp_path):
    """Negative current, a held GPS speed, spikes, empty cells, a gap, a restart and a charge."""
    time_s, speed = log["Time (s)"].copy(), np.repeat(log[SPEED][::2], 2)
    current = -log[POWER] / 0.4
    speed[1000::700], current[1500:1503], current[2000::9] = 0, 65535, np.nan
    time_s[6000:] -= time_s[6000]
    speed[-1500:], current[-1500:] = 0, 250
    columns = {"t_s": time_s, "speed_mph": speed / 1.609344, "battery_a": current}
    columns["battery_v"] = np.full(len(time_s), 400)
    columns = {name: np.delete(x, slice(3000, 3400)) for name, x in columns.items()}
    car, report = fit("drive", write_csv(tmp_path / "log.csv", columns), "--race", CLUB_RACE)
    assert_recovered(car, true_car)
    assert any("sign is turned" in note for note in report["notes"])


@pytest.mark.parametrize(("regen_kw", "printed"), [(0, 0), (2500, None)])
def test_regeneration_is_limited_only_where_the_log_shows_it(fit, tmp_path, regen_kw, printed):
    motor = {"regen_power_kw": regen_kw, "regen_force_kn": 20, "loss": {"force2_w_per_n2": 1e-4}}
    log = driven_log(hidden(file_car("club-car"), **motor), 42, seed=2, minutes=6)
    _, report = fit("drive", write_csv(tmp_path / "log.csv", log), "--mass", 920)
    assert report["fits"][1]["values"].get("regen_power_kw") == printed
    assert ("regen_power_kw" in report["fits"][1]["unidentified"]) == (printed is None)


def test_a_constant_efficiency_is_found_in_a_closed_form_log(fit, tmp_path):
    time_s = np.arange(0, 1200, 0.2)
    waves = [(12, 300), (5, 47), (3, 13)]
    speed = 25 + sum(size * np.sin(2 * np.pi * time_s / period) for size, period in waves)
    wheel = (1000 * np.gradient(speed, time_s) + 0.6 * 0.7 * speed**2 + 0.012 * 9810) * speed
    columns = {"t_s": time_s, "speed_mps": speed, "power_w": np.maximum(wheel, 0) / 0.85}
    car, report = fit("drive", write_csv(tmp_path / "log.csv", columns), "--mass", 1000)
    assert report["fits"][0]["derived"]["efficiency"] == pytest.approx(0.85, abs=0.02)
    assert car.drag_area_m2 == pytest.approx(
        0.7, abs=report["fits"][0]["uncertainty"]["drag_area_m2"]
    )
    assert "drag_area_m2" not in report["fits"][0]["unidentified"]
    assert car.rolling_resistance == pytest.approx(0.012, rel=0.25)


def test_a_narrow_range_of_speed_does_not_tell_drag_from_rolling(fit, tmp_path):
    time_s = np.arange(0, 900, 0.5)
    speed, acceleration = 25 + np.sin(time_s / 20), np.cos(time_s / 20) / 20
    power_kw = (1000 * acceleration + 0.4 * speed**2 + 150) * speed / 900
    columns = {"t_s": time_s, "speed_mps": speed, "power_kw": power_kw}
    columns["power_kw"] += np.random.default_rng(0).normal(0, 1, len(time_s))
    _, report = fit("drive", write_csv(tmp_path / "log.csv", columns), "--mass", 1000)
    assert {"rolling_resistance", "auxiliary_kw"} <= set(report["fits"][0]["unidentified"])
    assert abs(report["fits"][0]["errors"]["prediction_pct"]) < 2


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda log: {name: x[:900] for name, x in log.items()}, "120 s of driving"),
        (lambda log: {name: x[::50] for name, x in log.items()}, "5 Hz"),
        (lambda log: log | {SPEED: 0 * log[SPEED]}, "120 s of driving"),
        (lambda log: log | {POWER: 0 * log[POWER] + 30}, "stuck"),
        (lambda log: log | {POWER: log[POWER] * (log[SPEED] == 0)}, "draws no power"),
        (lambda log: log | {POWER: 1000 * log[POWER]}, "the units"),
        (lambda log: log | {POWER: log[POWER] / 1000}, "the units"),
        (lambda log: log | {POWER: log[POWER][::-1]}, "does not follow"),
        (lambda log: log | {SPEED: 0 * log[SPEED] + 90}, "nothing is identified"),
        (lambda log: {"t_s": log["Time (s)"], SPEED: log[SPEED]}, "voltage_v and current_a"),
    ],
)
def test_a_log_that_identifies_nothing_is_refused(refusal, log, tmp_path, spoil, said):
    path = write_csv(tmp_path / "log.csv", spoil({name: x[:4000] for name, x in log.items()}))
    assert said in refusal("drive", path, "--mass", 920)


def test_the_twelve_volt_supply_is_not_taken_for_the_pack(refusal, tmp_path):
    (tmp_path / "log.csv").write_text("t_s,speed_kph,Battery (V),Pack Current (A)\n0,0,13.8,2\n")
    assert "not the pack's voltage" in refusal("drive", tmp_path / "log.csv", "--mass", 920)
    assert "--mass" in refusal("drive", tmp_path / "log.csv")


@pytest.mark.validate
@pytest.mark.parametrize("name", TOP_SPEEDS)
def test_four_cars_are_recovered_within_their_intervals(fit, tmp_path, name):
    race_file, top_speed = tmp_path / "race.toml", TOP_SPEEDS[name]
    race = CLUB_RACE.read_text("utf-8").replace(
        "club-car.toml", bundled(f"configs/{name}.toml").as_posix()
    )
    race_file.write_text(race.replace("../data", bundled("data").as_posix()), "utf-8")
    errors, covered, energies = {}, [], []
    for seed in range(10, 20):
        true = hidden(file_car(name), **({"regen_power_kw": 0} if seed % 2 else {}))
        path = write_csv(tmp_path / "log.csv", driven_log(true, top_speed, seed, minutes=30))
        report = fit("drive", path, "--race", race_file)[1]
        for one, section in zip(report["fits"], (true, true.motor), strict=True):
            for key, width in one["uncertainty"].items():
                errors.setdefault(key, []).append(one["values"][key] / getattr(section, key) - 1)
                covered.append(abs(one["values"][key] - getattr(section, key)) <= width)
        for toml in (report["toml"], fit("drive", path, "--mass", true.mass_kg)[1]["toml"]):
            car = pasted(file_car(name), tomllib.loads(toml))
            energies.append(energy_error(car, true, top_speed))
    worst = {key: round(100 * max(x, key=abs), 1) for key, x in errors.items()}
    with_race, without_race = 100 * abs(np.reshape(energies, (-1, 2))).max(axis=0)
    print(f"{name}: worst % {worst}; {sum(covered)} of {len(covered)} in their intervals")
    print(f"another drive's energy: {with_race:.1f} % with --race, {without_race:.1f} % without")
    assert np.mean(covered) >= 0.85
    assert with_race < 3
    assert without_race < 6


@pytest.mark.validate
def test_known_values_are_recovered_from_a_simulated_race(fit, race, library, tmp_path):
    true = hidden(race.car)
    write_raced_log(tmp_path / "log.csv", race, true, library, 0.2, 1800)
    _, report = fit("drive", tmp_path / "log.csv", "--race", bundled("configs/race.toml"))
    print(report["toml"], true.drag_area_m2, true.rolling_resistance)
    for one, section in zip(report["fits"], (true, true.motor), strict=True):
        for key, width in one["uncertainty"].items():
            assert one["values"][key] == pytest.approx(getattr(section, key), abs=1.5 * width)
    assert abs(report["fits"][0]["errors"]["prediction_pct"]) < 2
