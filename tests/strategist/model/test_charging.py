"""The closed-form charge against stepping through it."""

import numpy as np
import pytest

from strategist.files.race_file import with_overrides
from strategist.model import physics
from strategist.model.charging import ChargeCurve, pack_power
from strategist.model.units import KWH

TAPER = (
    "car.charging.curve=table",
    "car.charging.table_soe_pct=[0, 50, 55, 80, 100]",
    "car.charging.table_kw=[400, 520, 380, 250, 30]",
)


def stepped(car, limit_kw, energy, leave, battery_c, step=0.25):
    """Each step takes the most power that leaves the battery within its charging limit."""
    battery, seconds = car.battery, 0.0
    while energy < leave:
        power = min(pack_power(car, energy), 1e3 * limit_kw) * np.linspace(1, 0, 400)
        short_circuit = physics.short_circuit_power(battery, energy, battery_c)
        stored = -physics.internal_power(battery, -power, short_circuit)
        after_c = physics.temperature_after(battery, battery_c, step, power - stored)
        most = np.argmax(np.append(after_c[:-1] <= car.charge_limit_c, True))
        energy, battery_c, seconds = energy + stored[most] * step, after_c[most], seconds + step
    return seconds, battery_c


@pytest.mark.parametrize(
    ("overrides", "limit_kw", "arrival_kwh", "leave_kwh", "battery_c"),
    [
        ((), 600, 25, 57, 30),
        ((), 600, 8, 57, 52),
        ((), 600, 20, 40, 66),
        ((), 200, 10, 45, 50),
        (("car.charging.curve=constant_power",), 600, 10, 57, 40),
        (TAPER, 450, 6, 54, 50),
    ],
    ids=["cool", "derated", "overheated", "weak charger", "constant power", "taper"],
)
def test_a_charge_takes_and_heats_as_stepping_through_it_does(
    race, overrides, limit_kw, arrival_kwh, leave_kwh, battery_c
):
    car = with_overrides(race, overrides).car
    charge, curve = (arrival_kwh * KWH, leave_kwh * KWH, battery_c), ChargeCurve(car, limit_kw)
    seconds, end_c = stepped(car, limit_kw, *charge)
    assert curve.time(*charge) == pytest.approx(seconds, rel=0.005)
    assert curve.temperature(*charge) == pytest.approx(end_c, abs=1.0)
    halfway = curve.energy_after(charge[0], battery_c, 0.8 * seconds)
    assert curve.time(charge[0], halfway, battery_c) == pytest.approx(0.8 * seconds, rel=0.002)


def test_the_hottest_arrival_is_the_last_that_loses_no_time(race):
    curve, window = ChargeCurve(race.car, 600), (20 * KWH, 57 * KWH)
    hottest_c = curve.hottest_arrival(*window)
    assert curve.time(*window, hottest_c) == pytest.approx(curve.time(*window, 15), abs=0.01)
    assert curve.time(*window, hottest_c + 1) > curve.time(*window, 15) + 1


def test_a_battery_that_is_already_there_takes_no_time(race):
    assert ChargeCurve(race.car, 600).time(40 * KWH, 30 * KWH, 70) == 0


@pytest.mark.parametrize("overrides", [(), TAPER])
@pytest.mark.parametrize("limit_kw", [20, 600])
def test_floats_give_what_arrays_give(race, overrides, limit_kw):
    car = with_overrides(race, overrides).car
    curve, energy = ChargeCurve(car, limit_kw), np.linspace(-0.05, 1.05, 9) * car.battery.capacity
    charges = np.reshape(np.meshgrid(energy, energy, [20, 50, car.charge_limit_c, 70]), (3, -1))
    for function in curve.time, curve.temperature:
        singly = [function(*charge) for charge in charges.T.tolist()]
        assert singly == pytest.approx(function(*charges), rel=1e-12)
    assert [pack_power(car, e) for e in energy.tolist()] == pytest.approx(pack_power(car, energy))
