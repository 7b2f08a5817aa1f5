"""The battery's power in a log: its own channel, or the pack's voltage times its current."""

from dataclasses import replace

import numpy as np

from strategist.model.errors import InputError
from strategist.model.units import Array
from telemetry.logs.export import SIGNALS, Log
from telemetry.logs.signals import STANDING_KPH

QUANTITIES = {name: SIGNALS[name] for name in ("t_s", "speed_kph", "power_kw")} | {
    name: replace(SIGNALS[name], aliases=[*SIGNALS[name].aliases, f"battery {word},battery?"])
    for name, word in (("voltage_v", "voltage"), ("current_a", "current"))
}
# Loggers also give the name "battery" to the 12 V supply, which stays under this.
_SUPPLY_V = 16.0
_STUCK_SHARE = 0.05
# A value this many times the 99th percentile is a sensor's error code, not a measurement.
_OUTLIER_FACTOR = 20


def logged_power(log: Log) -> Array | None:
    """Watts, with the log's own sign."""
    columns = log.columns
    if columns.has("power_kw"):
        return 1e3 * log.values("power_kw")
    if not (columns.has("voltage_v") and columns.has("current_a")):
        return None
    voltage = log.values("voltage_v")
    if not columns.channel("voltage_v").field and (voltage > _SUPPLY_V).mean() < 0.01:
        raise InputError(
            f"{columns.label('voltage_v')} stays under {_SUPPLY_V:g} V, so it is not the pack's "
            f"voltage; name that with {columns.remedy('voltage_v')}"
        )
    return voltage * log.values("current_a")


def drawn_power(log: Log) -> Array | None:
    """Watts out of the battery. A moving car draws more than it recovers, which gives the sign."""
    if (power := logged_power(log)) is None:
        return None
    if log.columns.has("power_kw"):
        refuse_stuck(log, "power_kw")
    if log.columns.has("speed_kph"):
        moving = (log.values("speed_kph") > STANDING_KPH) & ~outliers(power)
        if np.nansum(power[moving]) < 0:
            log.columns.note("the power is negative while the car drives; its sign is turned")
            return -power
    return power


def power_problem(log: Log) -> str:
    return f"{log.columns.problem('power_kw')}, or name voltage_v and current_a"


def refuse_stuck(log: Log, signal: str) -> None:
    power_kw = log.values(signal)
    known = power_kw[np.isfinite(power_kw)]
    if known.size and np.ptp(known) <= _STUCK_SHARE * abs(known).max():
        raise InputError(
            f"{log.columns.label(signal)} is stuck between {known.min():g} and {known.max():g} kW"
        )


def outliers(values: Array) -> np.ndarray:
    sizes = abs(values[np.isfinite(values)])
    p99 = np.quantile(sizes, 0.99) if sizes.size else 0.0
    return abs(values) > (_OUTLIER_FACTOR * p99 or np.inf)
