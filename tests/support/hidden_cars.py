"""Simulated cars that differ from their class in everything that no data sheet gives."""

from functools import reduce

import numpy as np
import pandas as pd

from strategist.files.paths import bundled
from strategist.files.race_file import read_race_file, with_overrides

SPREAD = 0.25
TIME_NOISE_S, ENERGY_NOISE = 0.3, 0.02
MOTION = (
    *("grip_longitudinal", "grip_lateral", "drag_area_m2", "downforce_area_m2"),
    *("rolling_resistance", "cog_height_m", "pressure_height_m", "auxiliary_kw"),
    *("motor.force_kn", "motor.regen_power_kw", "motor.regen_force_kn"),
    *("motor.inverter_loss_per_w", "motor.loss.constant_w", "motor.loss.speed2_w_per_mps2"),
    *("motor.loss.force2_w_per_n2", "battery.short_circuit_full_kw"),
    *("battery.short_circuit_empty_kw", "motor.final_drive_efficiency"),
)
HEAT = tuple(
    f"{part}.{key}"
    for part in ("motor", "battery")
    for key in ("heat_capacity_kj_per_k", "cooling_w_per_k")
)


def typical(name):
    return read_race_file(bundled(f"configs/classes/{name}.toml")).race


def hidden(race, keys, random):
    """Each key times its own factor. For an efficiency it is the loss that is scaled."""
    overrides = []
    for key in keys:
        value = reduce(getattr, key.split("."), race.car)
        factor = random.uniform(1 - SPREAD, 1 + SPREAD)
        if value:
            changed = 1 - (1 - value) * factor if "efficiency" in key else value * factor
            overrides.append(f"car.{key}={changed}")
    return with_overrides(race, overrides)


def practice(time_s, energy_kwh, slower, random):
    """Noisy laps of a frontier, each `slower` than its first by that share."""
    laps_s = time_s[0] * (1 + np.asarray(slower))
    noise = random.standard_normal((2, len(laps_s)))
    laps = {
        "lap_time_s": laps_s + TIME_NOISE_S * noise[0],
        "energy_kwh": np.interp(laps_s, time_s, energy_kwh) * (1 + ENERGY_NOISE * noise[1]),
    }
    return pd.DataFrame(laps)
