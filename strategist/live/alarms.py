"""Alarms about the car and its feed. An alarm keeps its code while its text changes."""

from collections.abc import Iterator

from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.tracker import Tracker
from strategist.model.race import Race
from telemetry.messages.plan import Notice

_NAMES = {"soe": "SoE", "battery": "Battery temperature", "motor": "Motor temperature"}
_FAULTS = {"dead": "is missing", "absurd": "reads an impossible value", "stuck": "is stuck"}
_UNITS = {"fraction": "a fraction from 0 to 1, not per cent", "kelvin": "kelvin, not °C"}
_LAP_CORRECTIONS = {
    "false": "A false lap trigger was left out",
    "missed": "A lap that the logger missed was counted",
    "reset": "The logger's lap counter went back",
}
_STALL_S = 45.0


def limits_passed(tracker: Tracker, race: Race) -> tuple[bool, bool, bool]:
    """Whether SoE is under its floor, and the battery and the motor over their limits."""
    filters, battery = tracker.filters, race.car.battery
    return (
        filters.soe.value < battery.floor_pct,
        filters.battery.value > battery.limit_c,
        filters.motor.value > race.car.motor.limit_c,
    )


def alarms(tracker: Tracker, race: Race, t_s: float, leave_pct: float) -> list[Notice]:
    found = [*_limits(tracker, race), *_stop(tracker, t_s, leave_pct), *_feed(tracker, t_s)]
    return [Notice(code=code, text=text) for code, text in found]


def _limits(tracker: Tracker, race: Race) -> Iterator[tuple[str, str]]:
    soe_pct, battery_c, motor_c = tracker.filters.values
    empty, hot_battery, hot_motor = limits_passed(tracker, race)
    if empty:
        floor_pct = race.car.battery.floor_pct
        yield "soe_floor", f"SoE is {soe_pct:.1f} %, under the floor of {floor_pct:.1f} %."
    if hot_battery:
        limit_c = race.car.battery.limit_c
        yield "battery_hot", f"The battery is at {battery_c:.1f} °C, over its {limit_c:g} °C limit."
    if hot_motor:
        limit_c = race.car.motor.limit_c
        yield "motor_hot", f"The motor is at {motor_c:.0f} °C, over its {limit_c:g} °C limit."


def _stop(tracker: Tracker, t_s: float, leave_pct: float) -> Iterator[tuple[str, str]]:
    stop = tracker.stop
    if stop is None or stop.charge_from_s is None or stop.peak_pct > leave_pct - 1:
        return
    if t_s - stop.rose_s > _STALL_S:
        yield "charge_stalled", f"SoE has not risen for {t_s - stop.rose_s:.0f} s."
    elif stop.rate is not None and tracker.parameters.corrections.charging < 0.8:
        share = tracker.parameters.estimates.charging.factor
        yield "charge_slow", f"The charger gives {100 * share:.0f} % of the power expected."


def _feed(tracker: Tracker, t_s: float) -> Iterator[tuple[str, str]]:
    for channel in tracker.filters.channels:
        yield from _sensor(channel)
    if tracker.filters.soe.assumed:
        assumed = "SoE has never been read, so the plan assumes the least that is likely"
        yield "soe_unknown", f"{assumed}. Type in the state from the dash."
    history, counter = tracker.history, tracker.counter
    if history.lap_correction and counter.logger_lap != counter.laps:
        lap, kind = history.lap_correction
        counts = f"{counter.laps} laps are done; the logger says {counter.logger_lap}"
        if counter.laps < lap + 3:
            yield "lap_mended", f"{_LAP_CORRECTIONS[kind]}: {counts}."
    if history.restarted_s is not None and t_s < history.restarted_s + 300:
        advice = "Time while it was off is not counted: check the time left"
        yield "clock_restarted", f"The logger's clock started again. {advice}."


def _sensor(channel: SensorFilter) -> Iterator[tuple[str, str]]:
    name = _NAMES[channel.name]
    if channel.fault:
        yield f"{channel.name}_sensor", f"{name} {_FAULTS[channel.fault]}; the model carries it."
    if channel.unit:
        remedy = "It is read as that; set its unit under [channels]"
        yield f"{channel.name}_unit", f"{name} looks like {_UNITS[channel.unit]}. {remedy}."
