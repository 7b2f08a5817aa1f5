"""The driver's target for the coming lap: its time, energy, speed trace and lift points."""

import math
from itertools import pairwise

import numpy as np

from strategist.model.race import Race
from strategist.model.track import Track
from strategist.model.units import KPH, KWH, Array
from strategist.race.rollout import StintRollout
from strategist.stint.lp.lap_model import LapModel
from strategist.stint.lp.simulate import SimulatedSegment
from telemetry.messages.plan import LapTarget, LiftPoint

# The driver has lifted when the motor gives less than this share of the lap's peak power.
_LIFT_POWER_SHARE = 0.1
# A lift is reported only if it comes this far before a flat-out lap would brake.
_MIN_COAST_M = 15.0


def lap_target(race: Race, stint: StintRollout, lap: int) -> LapTarget:
    simulated = stint.solution.simulated
    lap_model, distance = simulated.lap_model, simulated.lap_model.library.distance
    steps = _steps_of_the_lap(stint)
    # The first step stands for what is behind the car, and the last for what lies past the flag.
    edges = [0.0, *(step.segment.start for step in steps[1:]), lap_model.length]
    shares = [np.diff(np.clip(distance, a, b)) / np.diff(distance) for a, b in pairwise(edges)]

    def total(name: str) -> float:
        pairs = zip(steps, shares, strict=True)
        return sum(float(_mixed(lap_model, step, name) @ share) for step, share in pairs)

    scale = lap_model.heat_scale(steps[0].before.energy, steps[0].before.battery_c)
    battery_heat = scale * total("battery_heat")
    slower = 1 + stint.solution.wait_s / simulated.time

    shown = steps[-1]
    profiles = lap_model.profiles(shown.segment.kind, shown.segment.speed_cap)
    speed = np.sqrt(shown.mix @ profiles.speed**2) / slower
    work = _mixed(lap_model, shown, "motor_work")
    power = work * (speed[1:] + speed[:-1]) / (2 * np.diff(distance))
    racing = shown.segment.speed_cap is None
    flat_out = lap_model.library.motor_work[shown.segment.kind, 0]
    return LapTarget(
        lap=lap,
        time_s=round(slower * total("time"), 2),
        energy_kwh=round((total("terminal_energy") + battery_heat) / KWH, 4),
        motor_heat_kwh=round(total("motor_heat") / KWH, 5),
        battery_heat_kwh=round(battery_heat / KWH, 5),
        lift_points=_lift_points(race, distance, speed, power, flat_out) if racing else [],
        distance_m=distance.round(2).tolist(),
        speed_kph=(speed / KPH).round(2).tolist(),
        power_kw=(power / 1e3).round(1).tolist(),
    )


def _steps_of_the_lap(stint: StintRollout) -> list[SimulatedSegment]:
    simulated = stint.solution.simulated
    length = simulated.lap_model.length
    lap = max(math.floor(stint.start.position / length), 0)
    inside = [step for step in simulated.steps if lap < step.place / length <= lap + 1 + 1e-9]
    return inside or simulated.steps[:1]


def _mixed(lap_model: LapModel, step: SimulatedSegment, name: str) -> Array:
    return step.mix @ getattr(lap_model.profiles(step.segment.kind, step.segment.speed_cap), name)


def _lift_points(
    race: Race, distance: Array, speed: Array, power: Array, flat_out_work: Array
) -> list[LiftPoint]:
    pulling, length = power > _LIFT_POWER_SHARE * power.max(), distance[-1]
    lane_speed = race.pit.speed_limit_kph * KPH
    lifts = []
    for node in np.flatnonzero(pulling[:-1] & ~pulling[1:]) + 1:
        ahead = slice(node, np.searchsorted(distance, distance[node] + _MIN_COAST_M))
        in_lane = speed[node] <= lane_speed + 0.1 and distance[node] <= race.pit.after_box_m
        if (flat_out_work[ahead] > 0).all() and not in_lane:
            place = float((distance[node] + race.pit.box_m) % length)
            kph, corner = round(speed[node] / KPH), _corner_after(race.track, place)
            lifts.append(LiftPoint(distance_m=round(place), speed_kph=kph, corner=corner))
    return sorted(lifts, key=lambda lift: lift.distance_m)


def _corner_after(track: Track, place: float) -> str | None:
    """The next named corner, unless it is so far that another must lie between."""
    ahead = (((apex - place) % track.length, name) for apex, name in track.corners)
    gap, name = min(ahead, default=(0, None))
    return name if gap < track.length / 12 else None
