import json

import numpy as np
import pytest

from replay.sim.car import charge
from strategist.files.paths import bundled
from strategist.model.charging import ChargeCurve
from strategist.model.state import PowertrainState
from tests.strategist.fit.samples import pasted, without, write_csv

RACE = bundled("configs/race.toml")
STEPPED = {0: 150, 30: 150, 30.2: 110, 55: 110, 55.2: 70, 80: 70, 80.2: 35, 100: 35}
TAPERING = {0: 90, 10: 130, 45: 140, 70: 80, 85: 45, 100: 12}
SOC, VOLTAGE, CURRENT = "SoC (%)", "Pack Voltage (V)", "Pack Current (A)"


def with_curve(car, curve):
    """Cooled so well that the temperature never limits the power."""
    table = {"curve": "table", "table_soe_pct": list(curve), "table_kw": list(curve.values())}
    return pasted(car, {"charging": table, "battery": {"cooling_w_per_k": 5000}})


def charge_log(car, low=10, high=90, period_s=2, seed=0, limit_kw=5000):
    """The simulator's charge, stepped in time, with noisy current and a whole-per-cent SoE."""
    capacity, rows = car.battery.capacity, []
    state = PowertrainState(low / 100 * capacity, 50, 45)
    while state.energy < high / 100 * capacity:
        _, power, after = charge(car, state, limit_kw, capacity, 1.0)
        rows.append((100 * state.energy / capacity, power))
        state = after
    soe, power = np.array(rows)[::period_s].T
    voltage, noise = 340 + 0.6 * soe, np.random.default_rng(seed).normal(0, 0.01, len(soe))
    return {
        "Time (s)": period_s * np.arange(len(soe), dtype=float),
        SOC: np.round(soe),
        VOLTAGE: voltage,
        CURRENT: -power / voltage * (1 + noise),
    }


def time_error(car, true_car, spans=((12, 88), (15, 45), (40, 70), (60, 85))):
    """The worst error of the planner's own charge times."""
    low, high = np.transpose(spans) / 100 * true_car.battery.capacity
    fitted = pasted(true_car, {"charging": car.charging.model_dump()})
    times = [ChargeCurve(one, 5000).time(low, high, 30.0) for one in (fitted, true_car)]
    return abs(times[0] / times[1] - 1).max()


def joined(*logs):
    whole = {name: np.concatenate([log[name] for log in logs]) for name in logs[0]}
    return whole | {"Time (s)": 2.0 * np.arange(len(whole[SOC]))}


def steady(rows, start_pct, end_pct, current):
    soe = np.round(np.linspace(start_pct, end_pct, rows))
    return {"Time (s)": soe, SOC: soe, VOLTAGE: 340 + 0.6 * soe, CURRENT: current + 0 * soe}


@pytest.fixture(scope="module")
def true_car(race):
    return with_curve(race.car, TAPERING)


@pytest.fixture(scope="module")
def log(true_car):
    return charge_log(true_car)


@pytest.mark.parametrize(("curve", "sign"), [(STEPPED, 1), (TAPERING, -1)])
def test_the_curve_gives_the_true_charge_times(fit, race, tmp_path, curve, sign):
    true_car = with_curve(race.car, curve)
    log = charge_log(true_car)
    path = write_csv(tmp_path / "log.csv", log | {CURRENT: sign * log[CURRENT]})
    car, report = fit("charging", path)
    assert time_error(car, true_car) < 0.01
    assert len(car.charging.table_kw) <= 12
    assert "does not show 0 to 11 % or 89 to 100 %" in report["toml"]


def test_the_capacity_is_net_of_the_loss_only_with_a_car(fit, log, tmp_path):
    path = write_csv(tmp_path / "log.csv", log)
    gross, net = (fit("charging", path, *more)[1]["fits"][0] for more in ([], ["--race", RACE]))
    assert net["derived"]["capacity_kwh"] == pytest.approx(57, rel=0.005)
    assert 57 * 1.02 < gross["derived"]["capacity_kwh"] < 57 * 1.05
    assert "check capacity_kwh" in fit("charging", path, "--capacity", 70)[1]["toml"]


@pytest.mark.parametrize("left_out", [(), ("Pack",)], ids=["power", "soe alone"])
def test_driving_waiting_gaps_and_spikes_are_left_out(fit, log, true_car, tmp_path, left_out):
    first, rest = ({name: x[rows] for name, x in log.items()} for rows in np.s_[:300, 300:])
    pause = steady(200, first[SOC][-1], first[SOC][-1], 0.5)
    drive = [steady(300, 70, 30, 200), steady(15, 30, 33, -200), steady(200, 33, 10, 200)]
    whole = joined(*drive, steady(300, 10, 10, 1), first, pause, rest, steady(900, 90, 90, 0))
    whole[SOC][900::170], whole[CURRENT][1000] = 0, 65535
    whole = {name: np.delete(x, slice(1500, 1540)) for name, x in whole.items()}
    path = write_csv(tmp_path / "log.csv", without(whole, *left_out))
    car, report = fit("charging", path, "--race", RACE)
    assert time_error(car, true_car) < 0.02
    if not left_out:
        assert report["fits"][0]["derived"]["capacity_kwh"] == pytest.approx(57, rel=0.01)


@pytest.mark.parametrize("step_pct", [0.4, 1, 5])
def test_the_soe_alone_gives_the_curve_with_a_capacity(fit, refusal, tmp_path, step_pct):
    time_s = np.arange(0, 1500, 5.0)
    # A power of 1.5 kW for each point short of 110 % fills 50 kWh with a time constant of 1200 s.
    soe = np.round((110 - 100 * np.exp(-time_s / 1200)) / step_pct) * step_pct
    path = write_csv(tmp_path / "log.csv", {"t_s": time_s, "soc": soe / 100})
    assert "--capacity" in refusal("charging", path)
    table, at = fit("charging", path, "--capacity", 50)[0].charging, np.array([25, 45, 65])
    power_kw = np.interp(at, table.table_soe_pct, table.table_kw)
    assert power_kw == pytest.approx(1.5 * (110 - at), rel=0.05)


def test_a_few_typed_rows_will_do(fit, tmp_path):
    (tmp_path / "log.csv").write_text("Time (min),SoC (%)\n0,20\n10,50\n20,70\n40,90\n")
    table = fit("charging", tmp_path / "log.csv", "--capacity", 60)[0].charging
    power_kw = np.interp([30, 60, 80], table.table_soe_pct, table.table_kw)
    assert power_kw == pytest.approx([108, 72, 36], rel=0.02)


def test_charges_are_joined_and_one_on_a_weaker_charger_is_left_out(fit, true_car, tmp_path):
    logs = [charge_log(true_car, 10, 55), charge_log(true_car, 50, 90)]
    logs.append(charge_log(true_car, 30, 50, limit_kw=50))
    car, report = fit(
        "charging", *(write_csv(tmp_path / f"{n}.csv", x) for n, x in enumerate(logs))
    )
    assert time_error(car, true_car) < 0.01
    assert "slower than another at the same SoE: 1" in report["toml"]


@pytest.mark.parametrize(
    ("spoil", "said"),
    [
        (lambda log: log | {SOC: log[SOC][::-1]}, "holds no charge"),
        (lambda log: log | {CURRENT: 0 * log[CURRENT]}, "holds no charge"),
        (lambda log: log | {"speed_kph": 80 + 0 * log[SOC]}, "holds no charge"),
        (lambda log: log | {CURRENT: 1000 * log[CURRENT]}, "check the units"),
        (lambda log: log | {SOC: 100 * log[SOC]}, "check its unit"),
        (lambda log: without(log, "SoC"), "--channel soe_pct"),
    ],
)
def test_a_log_that_identifies_nothing_is_refused(refusal, log, tmp_path, spoil, said):
    assert said in refusal("charging", write_csv(tmp_path / "log.csv", spoil(log)))


@pytest.mark.validate
def test_charges_simulated_from_road_cars_curves_are_recovered(fit, race, public_data, tmp_path):
    text = (public_data / "telemetry/charge_curves_open-ev-data.json").read_text("utf-8")
    chargers = [one["dc_charger"] for one in json.loads(text)["data"] if one.get("dc_charger")]
    errors = []
    for seed, one in enumerate(c for c in chargers if not c.get("is_default_charging_curve")):
        points = sorted((p["percentage"], p["power"]) for p in one["charging_curve"])
        true_car = with_curve(race.car, {soe: max(kw, 1) for soe, kw in points})
        log = charge_log(true_car, period_s=5, seed=seed)
        paths = [
            write_csv(tmp_path / f"{n}.csv", x) for n, x in enumerate([log, without(log, "Pack")])
        ]
        cars = [fit("charging", paths[0])[0], fit("charging", paths[1], "--race", RACE)[0]]
        errors.append([time_error(car, true_car) for car in cars])
    median, worst = np.round(100 * np.quantile(errors, [0.5, 1], axis=0), 1)
    print(
        f"{len(errors)} curves, with power and with the SoE alone: {median} %, at worst {worst} %"
    )
    assert len(errors) > 100
    assert (worst < 3).all()
