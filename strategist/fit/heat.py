"""Extracts a part's temperature and heat input from a log, and checks them for sensor faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import binary_propagation, median_filter

from strategist.fit import power
from strategist.fit.result import rounded
from strategist.model import physics
from strategist.model.car import Car
from strategist.model.errors import InputError
from strategist.model.units import KPH, Array
from telemetry.errors import ReadError
from telemetry.limits import MAX_C, MIN_C
from telemetry.logs.export import SIGNALS, Log
from telemetry.logs.signals import STANDING_KPH
from telemetry.tables.columns import Quantity

Part = Literal["motor", "battery"]

_LOGGED = {name: SIGNALS[name] for name in ("motor_c", "battery_c", "soe_pct")} | power.QUANTITIES
QUANTITIES = _LOGGED | {
    "motor_power_kw": Quantity("the shaft power", "kW", ["motor power,engine power,shaft power"]),
    "motor_loss_w": Quantity("the motor's loss", "W", ["motor loss,motor losses,motor heat"]),
    "battery_loss_w": Quantity(
        "the battery's loss", "W", ["battery loss,battery losses,battery heat,pack loss"]
    ),
}
# No real motor or pack changes its temperature by this much in a second.
_JUMP_K = {"motor": 15.0, "battery": 3.0}
_SPIKE_S = 9.0
_RECOVERED_K = 2.0
_MIN_RISE_K = 2.0
COPPER_SHARE = 0.08
"""A motor with no known losses is taken to lose about this share of its energy, as is typical."""


@dataclass(frozen=True, eq=False)
class HeatRecord:
    """The rows of one log that have both a valid temperature and a heat input, in watts."""

    time_s: Array
    temperature_c: Array
    heat: Array
    source: str
    """Where the heat comes from, in words."""


def read_heat_record(
    log: Log, part: Part, car: Car | None, copper: float | None = None
) -> HeatRecord:
    """Raises an `InputError` that lists every fault, where the log cannot serve for this part.

    `copper` is the coefficient of the motor's loss k·F², for want of a car or a logged loss.
    """
    temperature_c, faults, spikes = _temperature(log, part)
    try:
        if copper and (force := _bare_force(log, copper)) is not None:
            heat, source = copper * force**2, "the assumed [motor.loss] below"
        else:
            heat, source = _heat(log, part, car, temperature_c)
    except (InputError, ReadError) as error:
        faults.append(str(error))
    if faults:
        raise InputError("; ".join(spikes + faults))
    for text in spikes:
        log.columns.note(f"{text}, which are left out")
    valid = np.isfinite(temperature_c) & np.isfinite(heat)
    if not valid.any():
        raise InputError(f"no row has both its temperature and its heat, which is from {source}")
    if (spiky := power.outliers(heat)).any():
        log.columns.note(f"the {part}'s heat has spikes in {spiky.sum()} rows, which are left out")
        valid &= ~spiky
    return HeatRecord(log.time_s[valid], temperature_c[valid], heat[valid], source)


def _temperature(log: Log, part: Part) -> tuple[Array, list[str], list[str]]:
    """The temperature with spikes set to NaN, messages on faults, and messages on spikes."""
    values, label = log.values(f"{part}_c"), log.columns.label(f"{part}_c")
    rows = np.flatnonzero((values >= MIN_C) & (values <= MAX_C))
    clean = np.full(log.rows, np.nan)
    if len(rows) < max(2, np.isfinite(values).sum() / 2):
        return (
            clean,
            [f"{label} is mostly empty or outside {MIN_C} to {MAX_C} C; check its unit"],
            [],
        )
    time_s, values = log.time_s[rows], values[rows]
    per_s = _rows_in(time_s, 1.0)
    smooth = median_filter(values, size=_rows_in(time_s, _SPIKE_S) | 3, mode="mirror")
    noise_k = 1.5 * np.median(abs(values - smooth))
    jump_k = _JUMP_K[part] + 5 * noise_k
    # A filtered sensor takes some rows to recover from a spike, and those are false too.
    astray = abs(values - smooth) > _RECOVERED_K + 3 * noise_k
    spiky = binary_propagation(abs(values - smooth) > jump_k, mask=astray)
    clean[rows[~spiky]] = values[~spiky]
    spikes = []
    if spiky.any():
        worst = values[np.argmax(abs(values - smooth))]
        spikes.append(f"{label} has spikes, as far as {worst:g} C, in {spiky.sum()} rows")

    faults = []
    steps_k, steps_s = abs(np.diff(smooth[::per_s])), np.diff(time_s[::per_s])
    jumps = np.flatnonzero((steps_k > jump_k * np.maximum(steps_s, 1)) & (steps_s > 0))
    if jumps.size:
        faults.append(
            f"{label} jumps by up to {steps_k[jumps].max():.0f} K in a second, first at "
            f"{time_s[::per_s][jumps[0]]:.0f} s, between {values.min():g} and {values.max():g} C: "
            "the sensor or its wiring is faulty"
        )
    elif np.ptp(np.quantile(smooth, [0.03, 0.97])) < _MIN_RISE_K:
        faults.append(f"{label} moves by under {_MIN_RISE_K:g} K; log a longer, harder run")
    return clean, faults, spikes


def _heat(log: Log, part: Part, car: Car | None, temperature_c: Array) -> tuple[Array, str]:
    has, loss = log.columns.has, f"{part}_loss_w"
    if has(loss):
        return log.values(loss), "the logged loss"
    if part == "battery" and car is None and has("voltage_v") and has("current_a"):
        return _ohmic_heat(log)
    terminal = power.drawn_power(log)
    shaft = _shaft_power(log) if part == "motor" or terminal is None else None
    if part == "battery" and car and terminal is not None:
        heat = _battery_heat(log, car, terminal, temperature_c)
        return heat, "the car file's short-circuit power"
    if part == "motor" and car and has("speed_kph"):
        speed = np.maximum(KPH * log.values("speed_kph"), 0)
        if (force := _force(car, speed, shaft, terminal)) is not None:
            # At rest the motor is off, and a charge does not pass through it.
            moving = speed > car.min_speed_mps
            heat = moving * physics.motor_loss(car.motor, speed, force)
            return heat, "the car file's [motor.loss]"
    other = {
        "motor": "speed_kph and power_kw",
        "battery": "voltage_v and current_a, or power_kw with --race for the car's losses",
    }
    raise InputError(f"its heat is unknown: that takes the channel {loss}, or {other[part]}")


def copper_loss(logs: Sequence[Log]) -> float | None:
    """The k of a loss k·F² that is about `COPPER_SHARE` of the work, if the logs give F."""
    work, squared = 0.0, 0.0
    for log in logs:
        if (force := _bare_force(log, 0.0)) is not None:
            work += np.nansum(np.maximum(force, 0) * KPH * log.values("speed_kph"))
            squared += np.nansum(force**2)
    return min(rounded(COPPER_SHARE * work / squared, 3), 1.0) if work > 0 else None


def _bare_force(log: Log, copper: float) -> Array | None:
    """The force F of a motor that takes P = F·v + k·F². At rest the motor is off."""
    if not log.columns.has("speed_kph"):
        return None
    if (watts := _shaft_power(log)) is not None:
        copper = 0.0
    elif (watts := power.drawn_power(log)) is None:
        return None
    speed_kph = log.values("speed_kph")
    speed = KPH * np.maximum(speed_kph, STANDING_KPH)
    watts = np.where(power.outliers(watts), np.nan, watts * (speed_kph > STANDING_KPH))
    return 2 * watts / (speed + np.sqrt(np.maximum(speed**2 + 4 * copper * watts, 0)))


def _shaft_power(log: Log) -> Array | None:
    if not log.columns.has("motor_power_kw"):
        return None
    power.refuse_stuck(log, "motor_power_kw")
    return 1e3 * log.values("motor_power_kw")


def _ohmic_heat(log: Log) -> tuple[Array, str]:
    """I²R, with R from regressing the one-second change in voltage on that in current."""
    voltage, current = log.values("voltage_v"), log.values("current_a")
    lag = _rows_in(log.time_s, 1.0)
    sag, step = voltage[lag:] - voltage[:-lag], current[lag:] - current[:-lag]
    known = (abs(sag) < abs(voltage[lag:]) / 2) & np.isfinite(step)
    sag, step = sag[known], step[known]
    if not abs(sag @ step) > 0.7 * np.linalg.norm(sag) * np.linalg.norm(step):
        raise InputError(
            "its voltage does not follow its current, so the log gives no resistance; "
            "give --race for the car's losses"
        )
    resistance = abs(sag @ step) / (step @ step)
    return resistance * current**2, f"the current and a resistance of {resistance:.3g} ohm, fitted"


def _battery_heat(log: Log, car: Car, terminal: Array, temperature_c: Array) -> Array:
    battery = car.battery
    soe = log.values("soe_pct", battery.capacity_kwh) / 100 if log.columns.has("soe_pct") else 0.5
    energy = np.clip(soe, 0, 1) * battery.capacity
    short_circuit = physics.short_circuit_power(battery, energy, temperature_c)
    return physics.internal_power(battery, terminal, short_circuit) - terminal


def _force(car: Car, speed: Array, shaft: Array | None, terminal: Array | None) -> Array | None:
    """The motor's force from its shaft power, or else by inverting `physics.terminal_power`."""
    motor, moving = car.motor, np.maximum(speed, car.min_speed_mps)
    if shaft is not None:
        force = shaft / moving
    elif terminal is not None:
        drive = terminal - 1e3 * car.auxiliary_kw
        ac = 2 * drive / (1 + np.sqrt(np.maximum(1 + 4 * motor.inverter_loss_per_w * drive, 0)))
        # The AC power is a·F² + b·F + c; of its roots, the one that tends to P/v is the motor's.
        a = motor.loss.force2_w_per_n2
        b = moving * (1 + motor.loss.speed_force_w_per_w) + motor.loss.force_w_per_n
        c = physics.motor_loss(motor, speed, 0.0) - ac
        force = (np.sqrt(np.maximum(b**2 - 4 * a * c, 0)) - b) / (2 * a)
    else:
        return None
    return np.clip(force, -motor.regen_force, 1e3 * motor.force_kn)


def _rows_in(time_s: Array, seconds: float) -> int:
    steps = np.diff(time_s)
    step_s = np.median(steps[steps > 0]) if (steps > 0).any() else seconds
    return int(np.clip(round(seconds / step_s), 1, max(1, len(time_s) // 2)))
