import numpy as np
import pytest

from strategist.model import physics
from tests.strategist.fit.samples import write_csv

SOE = np.linspace(0, 1, 11)


def cell(soe, temperature_c):
    """Voltage and resistance of one of 2,000 cells, in a pack whose V²/R is `pack_w`."""
    voltage = 3.3 + 0.9 * soe
    return voltage, 2000 * voltage**2 / pack_w(soe, temperature_c)


def pack_w(soe, temperature_c):
    return (2e6 + 1e6 * soe) * (1 + 0.012 * (temperature_c - 30))


def cell_table(path, soe=SOE, temperatures_c=(15, 35, 55), leave_out=()):
    soe, temperature_c = (x.ravel() for x in np.meshgrid(soe, temperatures_c))
    voltage, resistance = cell(soe, temperature_c)
    columns = {
        "SoC (%)": 100 * soe,
        "Temp (C)": temperature_c,
        "OCV (V)": voltage,
        "R (mOhm)": 1e3 * resistance,
    }
    return write_csv(path, {name: x for name, x in columns.items() if name not in leave_out})


def assert_is_the_pack(battery):
    soe, temperature_c = np.meshgrid([0, 0.5, 1], [20, 60])
    fitted = physics.short_circuit_power(battery, soe * battery.capacity, temperature_c)
    np.testing.assert_allclose(fitted, pack_w(soe, temperature_c), rtol=1e-3)


def test_the_pack_is_recovered_from_one_cell(fit, tmp_path):
    car, report = fit("battery", cell_table(tmp_path / "cell.csv"), "--cells", 2000)
    assert_is_the_pack(car.battery)
    assert report["fits"][0]["errors"]["worst_pct"] < 0.01


def test_voltage_and_resistance_may_be_in_two_files(fit, tmp_path):
    voltage = write_csv(tmp_path / "ocv.csv", {"soc": [0, 1], "ocv": [3.3, 4.2]})
    resistance = cell_table(tmp_path / "r.csv", leave_out=["OCV (V)"])
    assert_is_the_pack(fit("battery", voltage, resistance, "--cells", 2000)[0].battery)


def test_a_cell_with_an_arrhenius_resistance_is_fitted_within_a_few_per_cent(fit, tmp_path):
    soe, temperature_c = (x.ravel() for x in np.meshgrid(SOE[1:], [25, 35, 45, 55]))
    warmth = np.exp(1500 * (1 / (273.15 + temperature_c) - 1 / 298.15))
    columns = {
        "soc_pct": 100 * soe,
        "temp_c": temperature_c,
        "ocv_v": 3.4 + 0.8 * soe - 0.3 * np.exp(-12 * soe),
        "r_mohm": 12 * (1 + 0.5 * np.exp(-6 * soe)) * warmth,
    }
    _, report = fit("battery", write_csv(tmp_path / "cell.csv", columns), "--cells", 3240)
    print(report["toml"])
    assert report["fits"][0]["errors"]["nrmse_pct"] < 3


def test_a_cell_is_not_taken_for_a_pack(refusal, tmp_path):
    assert "--cells" in refusal("battery", cell_table(tmp_path / "cell.csv"))


def test_one_temperature_cannot_identify_its_effect(fit, tmp_path):
    path = cell_table(tmp_path / "cell.csv", temperatures_c=[30])
    car, report = fit("battery", path, "--cells", 2000)
    assert list(report["fits"][0]["unidentified"]) == ["short_circuit_pct_per_k"]
    assert (car.battery.short_circuit_full_kw, car.battery.reference_c) == (3000, 30)


def test_one_state_of_energy_cannot_tell_full_from_empty(fit, tmp_path):
    car, report = fit("battery", cell_table(tmp_path / "cell.csv", soe=[0.5]), "--cells", 2000)
    assert list(report["fits"][0]["unidentified"]) == ["short_circuit_empty_kw"]
    assert car.battery.short_circuit_empty_kw == car.battery.short_circuit_full_kw == 2650


def test_a_resistance_of_zero_is_refused_by_line(refusal, tmp_path):
    columns = {"soc": [10, 50, 90], "ocv": [600, 650, 700], "resistance": [0.1, 0, 0.1]}
    assert "line 3" in refusal("battery", write_csv(tmp_path / "pack.csv", columns))


def test_a_missing_column_is_named_and_can_be_given(fit, refusal, tmp_path):
    columns = {"soc": [0, 50, 100], "ocv": [600, 650, 700], "Z": [100, 100, 100]}
    path = write_csv(tmp_path / "pack.csv", columns)
    assert "--channel resistance_ohm=COLUMN" in refusal("battery", path)
    car, _ = fit("battery", path, "--channel", "resistance_ohm=Z:mohm")
    assert car.battery.short_circuit_full_kw == pytest.approx(4900, rel=0.01)
