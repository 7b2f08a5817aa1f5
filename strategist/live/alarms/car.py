"""Alarms about the car and its feed."""

from collections.abc import Iterator
from math import inf

from strategist.live.estimation.lap_counter import LapCounter
from strategist.live.estimation.process_model import ProcessModel
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.settings import CONFIRM_S
from strategist.live.estimation.tracker import Tracker
from strategist.model.race import Race
from telemetry.messages.plan import Notice

_NAMES = {
    "soe": "SoE",
    "battery": "Battery temperature",
    "motor": "Motor temperature",
    "speed": "Speed",
    "in_pit": "The in_pit signal",
    "charging": "The charging signal",
    "power": "Power",
    "distance": "Lap distance",
}
_CONTRADICTIONS = {
    "speed driving": "it reads 0 while the car uses energy; probably dead",
    "speed charging": "it shows motion while the car charges; probably stale or offset",
    "in_pit driving": "it is on while the car laps; probably latched, blinking or inverted",
    "in_pit charging": "it is off while the car charges; probably dead or inverted",
    "charging driving": "it is on while SoE falls; probably latched, blinking or inverted",
    "charging charging": "it is off while SoE rises; probably dead or inverted",
    "power charging": "it shows no inflow while SoE rises; dead, or of the other sign",
}
_CLOCK_FAULTS = {
    "restart": (
        "clock_restarted",
        "The logger's clock started again. Time while it was off is not counted: "
        "check the time left.",
    ),
    "stepped": (
        "clock_stepped",
        "The logger's clock stepped while the car ran on. The step is ignored: "
        "check the time left.",
    ),
}
_FAULTS: dict[str | None, str] = {
    "dead": "is missing",
    "absurd": "reads an impossible value",
    "stuck": "is stuck",
}
_UNITS = {"fraction": "a fraction from 0 to 1, not per cent", "kelvin": "kelvin, not °C"}
_LAP_CORRECTIONS = {
    "false": "A false lap trigger was left out",
    "missed": "A lap that the logger missed was counted",
    "reset": "The logger's lap counter went back",
}
_CLOCK_ALARM_S = 300.0
_JUMP_ALARM_S = 60.0
_STUCK_S = 240.0


def limits_passed(tracker: Tracker, race: Race) -> tuple[bool, bool, bool]:
    """Whether SoE is under its floor, and the battery and the motor over their limits."""
    filters, battery = tracker.filters, race.car.battery
    return (
        filters.soe.value < battery.floor_pct,
        filters.battery.value > battery.limit_c,
        filters.motor.value > race.car.motor.limit_c,
    )


def faults(tracker: Tracker) -> tuple[bool, ...]:
    """Which channels have a fault that lasts, and whether the charge has stalled."""
    ignored, stop = tracker.health.ignored, tracker.stop
    return (
        *(channel.fault_s > CONFIRM_S for channel in tracker.filters.channels),
        *(name in ignored for name in _NAMES),
        tracker.counter.ignored,
        tracker.history.clock_fault is not None,
        stop is not None and (stop.stalled or stop.ended),
    )


def car_alarms(tracker: Tracker, model: ProcessModel, t_s: float, leave_pct: float) -> list[Notice]:
    """`leave_pct` is the SoE that the car should now be charging to, or 0."""
    pack_out = tracker.is_swapping(t_s, model)
    found = [
        *_limits(tracker, model.race),
        *_stop(tracker, leave_pct),
        *_feed(tracker, t_s, pack_out),
    ]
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


def _stop(tracker: Tracker, leave_pct: float) -> Iterator[tuple[str, str]]:
    stop, ceiling_pct = tracker.stop, tracker.parameters.corrections.ceiling_pct
    if ceiling_pct < 100:
        text = f"The pack ended its charge at {ceiling_pct:g} %; stops are planned to no more."
        yield "pack_ceiling", text
    if stop is None or stop.ended or stop.peak_pct > leave_pct - 1 or tracker.last is None:
        return
    if stop.stalled:
        idle_s, since = (
            tracker.last.t_s - stop.rose_s,
            "has stopped" if stop.gained_pct > 2 else "has not begun",
        )
        yield "charge_stalled", f"The charge {since}: SoE has not risen for {idle_s:.0f} s."
    elif stop.rate is not None and tracker.parameters.corrections.charging < 0.8:
        share = tracker.parameters.estimates.charging.factor
        yield "charge_slow", f"The charger gives {100 * share:.0f} % of the power expected."


def _feed(tracker: Tracker, t_s: float, pack_out: bool) -> Iterator[tuple[str, str]]:
    for channel in tracker.filters.channels:
        if not (pack_out and channel.name != "motor" and channel.sent is None):
            yield from _sensor(channel)
    if tracker.filters.soe.assumed:
        assumed = "SoE has never been read, so the plan assumes the least that is likely"
        yield "soe_unknown", f"{assumed}. Type in the state from the dash."
    # An integral says more of the cause than a contradiction, and sorts after it.
    for name, key in {key.split()[0]: key for key in sorted(tracker.health.failures)}.items():
        cause = _CONTRADICTIONS.get(key) or _wrong_sum(key, tracker.health.failures[key])
        yield f"{name}_sensor", f"{_NAMES[name]} is ignored: {cause}."
    yield from _lap_counter(tracker.counter)
    since_s, kind = tracker.history.clock_fault or (-inf, "")
    if t_s < since_s + _CLOCK_ALARM_S:
        yield _CLOCK_FAULTS[kind]


def _sensor(channel: SensorFilter) -> Iterator[tuple[str, str]]:
    name, code = _NAMES[channel.name], f"{channel.name}_sensor"
    jump = f"jumped by {channel.jump:+.1f} {'%' if channel.name == 'soe' else 'K'}"
    if _is_faulty(channel):
        yield code, f"{name} {_FAULTS.get(channel.fault, jump)}; the model carries it."
    elif channel.is_suspect and not channel.fault:
        yield code, f"{name} {jump}; the plan is safe on the worse of the two values."
    elif channel.doubted and channel.jump_age_s < _JUMP_ALARM_S:
        yield code, f"{name} {jump} for a while, and is believed again."
    if channel.unit:
        remedy = "It is read as that; set its unit under [channels]"
        yield f"{channel.name}_unit", f"{name} looks like {_UNITS[channel.unit]}. {remedy}."


def _is_faulty(channel: SensorFilter) -> bool:
    """A lone spike is no alarm, and a steady temperature may repeat for a lap or two."""
    if channel.fault == "stuck" and channel.name != "soe":
        return channel.steady_s > _STUCK_S
    return channel.fault is not None and (channel.fault != "jump" or channel.fault_s > CONFIRM_S)


def _wrong_sum(key: str, ratio: float) -> str:
    whole = "the lap" if key.endswith("length") else "the change in SoE"
    if ratio < -0.5:
        return f"it has the other sign to {whole}. Set scale = -1 under [channels]"
    likely = "dead or stale" if ratio < 0.2 else "its unit, scale or offset is wrong"
    return f"it adds up to {100 * ratio:z.0f} % of {whole}; probably {likely}"


def _lap_counter(counter: LapCounter) -> Iterator[tuple[str, str]]:
    counts = f"{counter.laps} laps are done; the logger says {counter.logger_lap}"
    if counter.ignored:
        cause = "ticks faster than any lap" if counter.running else "has stopped counting"
        yield "lap_sensor", f"The lap counter {cause}, and is ignored. By reckoning {counts}."
    elif (first := counter.first_logger_lap) < 0 and counter.logger_lap != counter.laps:
        remedy = f"set offset = {-first} for lap under [channels]"
        yield (
            "lap_sensor",
            f"The lap counter began at {first}, so only its changes count; {remedy}.",
        )
    elif counter.mended and counter.logger_lap != counter.laps < counter.mended[0] + 3:
        yield "lap_mended", f"{_LAP_CORRECTIONS[counter.mended[1]]}: {counts}."
