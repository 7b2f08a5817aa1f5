"""What one sample says of the car's phase: the required channels' trends, and the others' claims.

A trend is a cumulative-sum (CUSUM) statistic: a channel's change less a reference rate, over the
most that regeneration and noise can fake. Its sum over a time does not depend on the sampling rate.
"""

from functools import cache
from math import expm1
from typing import NamedTuple

from strategist.live.estimation import settings
from strategist.live.estimation.context import Interval
from strategist.live.estimation.phase_filter import (
    BOX,
    CHARGING,
    PIT_LANE,
    SLOW,
    STOPPED,
    TRACK,
    Phase,
)
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.state_filter import StateFilter
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.car import Thermal
from strategist.model.scalar import clip

RULES_OUT = {
    "speed: rest": {TRACK, SLOW, PIT_LANE},
    "in_pit: on": {TRACK, SLOW, STOPPED},
    "charging: on": {TRACK, SLOW, STOPPED, PIT_LANE, BOX},
    "called, and at the pits": {STOPPED},
    "too long for the lane": {PIT_LANE},
    "speed: slow": {STOPPED, BOX, CHARGING},
    "speed: fast": {STOPPED, PIT_LANE, BOX, CHARGING},
    "in_pit: off": {PIT_LANE, BOX, CHARGING},
    "charging: off": {CHARGING},
    "power: in": {STOPPED, BOX},
    "power: none in": {CHARGING},
}
"""The phases that each claim votes against. The first five speak for a stop."""
_FOR_A_STOP = set(list(RULES_OUT)[:5])


Claims = frozenset[str]
"""Keys of `RULES_OUT`."""


def claims(sample: Sample, lane_kph: float) -> dict[str, str]:
    """Each optional channel that was sent, and its key in `RULES_OUT`."""
    speed, power, said = sample.speed_kph, sample.power_kw, {}
    if speed is not None:
        pace = (speed > settings.WALKING_KPH) + (speed > lane_kph + settings.LANE_MARGIN_KPH)
        said["speed"] = ("speed: rest", "speed: slow", "speed: fast")[pace]
    if sample.in_pit is not None:
        said["in_pit"] = "in_pit: on" if sample.in_pit else "in_pit: off"
    if sample.charging is not None:
        said["charging"] = "charging: on" if sample.charging else "charging: off"
    if power is not None:
        said["power"] = "power: in" if power < -settings.INFLOW_KW else "power: none in"
    return said


@cache
def votes_against(heard: Claims, in_box: bool, red: bool = False) -> tuple[int, ...]:
    """The votes against each phase. It takes two claims to begin a stop, and under red a charge."""
    votes = [sum(phase in RULES_OUT[claim] for claim in heard) for phase in Phase]
    if not in_box and (len(heard & _FOR_A_STOP) < 2 or (red and "charging: on" not in heard)):
        votes[BOX:] = [max(against, min(votes[:BOX])) for against in votes[BOX:]]
    return tuple(votes)


def denies_box(heard: Claims) -> bool:
    return any(BOX in RULES_OUT[claim] for claim in heard)


class Trends(NamedTuple):
    moving: float = 0.0  # For driving at any pace, against standing.
    racing: float = 0.0  # For racing, against a caution's pace.
    charging: float = 0.0  # For charging, against standing.
    warming: float = 0.0  # The same from the battery's heat, while SoE says nothing.


def trends(filters: StateFilter, now: Interval, inflow_kw: float | None, in_box: bool) -> Trends:
    soe, green, slow, car, dt = filters.soe, now.green, now.model.slow, now.race.car, now.dt
    share, (charger_pct, charger_heat) = settings.REFERENCE_SHARE, now.charging(soe.value)
    fastest = soe.spec.max_rate
    if in_box:
        fastest = settings.FASTEST_CHARGE * max(charger_pct, 1e3 * (inflow_kw or 0) / now.per_pct)
    rise_pct, regen_pct = soe.rate_limited(fastest, dt), 1.2 * now.model.regen_pct
    tolerance, limit = soe.tolerance, settings.MAX_EVIDENCE * max(dt / DENSE_S, 1.0)

    def by_soe(change_pct: float, reference_w: float, fakeable_pct: float = regen_pct) -> float:
        trend = (change_pct - reference_w * dt / now.per_pct) / (fakeable_pct + tolerance)
        return 0.0 if soe.change is None or soe.fault == "stuck" else clip(trend, -limit, limit)

    slow_w = max(share * slow.energy / slow.time, 1.5e3 * car.auxiliary_kw)
    moving = by_soe(-rise_pct, slow_w, soe.spec.gate / 3 if in_box else regen_pct)
    if not now.dense:  # The rest is left to the balance of time and energy.
        return Trends(max(moving, 0.0))
    if soe.is_lively:
        charging = by_soe(rise_pct, settings.WEAKEST_CHARGE_SHARE * charger_pct * now.per_pct)
        return Trends(moving, by_soe(-rise_pct, share * green.energy / green.time), charging)
    racing_w = share * green.motor_heat / green.time
    moving += _by_heat(filters.motor, car.motor, racing_w / 2, dt) if in_box else 0.0
    warming = _by_heat(filters.battery, car.battery, share * charger_heat, dt)
    return Trends(moving, _by_heat(filters.motor, car.motor, racing_w, dt), 0.0, warming)


def _by_heat(channel: SensorFilter, part: Thermal, reference_w: float, dt: float) -> float:
    heat, fakeable_k = heat_made(channel, part, dt), channel.spec.gate / 2 + channel.tolerance
    return 0.0 if heat is None else (heat - reference_w * dt) / part.heat_capacity / fakeable_k


def heat_made(channel: SensorFilter, part: Thermal, dt: float) -> float | None:
    """The heat since the last sample by C·dθ/dt = heat/dt − λ·(θ − θ_coolant), if θ is read."""
    if channel.fault or channel.sent is None or channel.change is None or not channel.is_lively:
        return None
    settles_k = channel.change / -expm1(-max(dt, 1e-6) / part.time_constant)
    return part.cooling_w_per_k * dt * (channel.sent - channel.change + settles_k - part.coolant_c)
