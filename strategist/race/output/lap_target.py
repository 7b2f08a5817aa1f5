"""The driver's target for the coming lap: its time and energy, power cap, lift points and trace."""

import math
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from strategist.model.race import Race
from strategist.model.track import Track
from strategist.model.units import KPH, KWH, Array, cumulative
from strategist.race.output.capped_lap import Lift, MixedLap, ReferenceLap
from strategist.race.output.lift_and_coast import Budget, LiftAndCoast, lift_and_coast
from strategist.race.rollout import StintRollout
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.lap_model import LapModel
from strategist.stint.lp.simulate import SimulatedSegment, SimulatedStint
from telemetry.messages.plan import LapTarget, LiftPoint

# The best cap is about this many times the trace's mean power, weighted by work.
_CAP_OVER_MEAN = 1.1
# A lap under a flag is modelled to about this share of a racing lap's energy and heat.
_CAUTION_ERROR = 0.01
# A named corner is the one lifted for if its apex is this near to where the braking ends.
_SAME_CORNER_M = 80.0
# Two coasts with less than this of braking and throttle between them are one lift.
_MIN_THROTTLE_M = 2.0
# The reference only shapes the zones, so its mix and its time are rounded to these many decimals,
# and one serves many laps of a race.
_MIX_DECIMALS, _SLOWER_DECIMALS = 1, 2
_reference_lap = lru_cache(32)(ReferenceLap)


def lap_target(race: Race, stint: StintRollout, lap: int) -> LapTarget:
    simulated = stint.solution.simulated
    lap_model, distance = simulated.lap_model, simulated.lap_model.library.distance
    steps = steps_of_the_lap(stint)
    # The first step stands for what is behind the car, and the last for what lies past the flag.
    edges = [0.0, *(step.segment.start for step in steps[1:]), lap_model.length]
    shares = [np.diff(np.clip(distance, a, b)) / np.diff(distance) for a, b in pairwise(edges)]

    def total(name: str) -> float:
        pairs = zip(steps, shares, strict=True)
        return sum(float(_mixed(lap_model, step, name) @ share) for step, share in pairs)

    # A short step, as between the line and the box, may have a mix that suits no other place.
    alike = (step for step in steps if step.segment.speed_cap == steps[-1].segment.speed_cap)
    shown = max(alike, key=lambda step: step.segment.end - step.segment.start)
    scale = lap_model.heat_scale(steps[0].before.energy, steps[0].before.battery_c)
    battery_heat = scale * total("battery_heat")
    slower = 1 + stint.solution.wait_s / simulated.time

    profiles = lap_model.profiles(shown.segment.kind, shown.segment.speed_cap)
    speed = np.sqrt(shown.mix @ profiles.speed**2) / slower
    work = _mixed(lap_model, shown, "motor_work")
    power = work * (speed[1:] + speed[:-1]) / (2 * np.diff(distance))
    driven = _drivable(race, simulated, shown, slower)
    energy = total("terminal_energy") + battery_heat
    return LapTarget(
        lap=lap,
        time_s=round(slower * total("time"), 2),
        energy_kwh=round(energy / KWH, 4),
        motor_heat_kwh=round(total("motor_heat") / KWH, 5),
        battery_heat_kwh=round(battery_heat / KWH, 5),
        lift_points=_lift_points(race, driven),
        distance_m=distance.round(2).tolist(),
        speed_kph=(speed / KPH).round(2).tolist(),
        power_kw=(power / 1e3).round(1).tolist(),
        power_cap_kw=driven.lap.cap / 1e3,
        used_kwh=(_used(race, lap_model, shown, driven) / KWH).round(4).tolist(),
    )


def steps_of_the_lap(stint: StintRollout) -> list[SimulatedSegment]:
    simulated = stint.solution.simulated
    length = simulated.lap_model.length
    lap = max(math.floor(stint.start.position / length), 0)
    inside = [step for step in simulated.steps if lap < step.place / length <= lap + 1 + 1e-9]
    return inside or simulated.steps[:1]


def _mixed(lap_model: LapModel, step: SimulatedSegment, name: str) -> Array:
    return step.mix @ getattr(lap_model.profiles(step.segment.kind, step.segment.speed_cap), name)


def _reference(
    race: Race, lap_model: LapModel, step: SimulatedSegment, slower: float
) -> ReferenceLap:
    kind, cap = step.segment.kind, step.segment.speed_cap
    profiles = lap_model.profiles(kind, cap), lap_model.profiles(LapKind.FLYING, cap)
    weights = tuple((step.mix / step.mix.max()).round(_MIX_DECIMALS).tolist())
    lap = MixedLap(kind, cap, profiles, weights, round(slower, _SLOWER_DECIMALS))
    return _reference_lap(race, lap_model.library, lap)


def _drivable(
    race: Race, stint: SimulatedStint, step: SimulatedSegment, slower: float
) -> LiftAndCoast:
    """The cap and the lifts for a whole lap that is driven as `step` is."""
    lap_model, car = stint.lap_model, race.car
    library, limits, segment = lap_model.library, lap_model.limits, step.segment
    reference, entry = _reference(race, lap_model, step, slower), math.inf
    heat_scale = lap_model.heat_scale(step.before.energy, step.before.battery_c)
    if segment.kind == LapKind.IN:
        # The lap before may end in a coast, with less kinetic energy than the trace has there.
        flying = lap_model.segment(LapKind.FLYING, 0.0, lap_model.length, segment.speed_cap)
        before = _drivable(race, stint, replace(step, segment=flying), slower)
        speeds = before.lap.speeds(before.depths)
        entry = float(np.interp(lap_model.length, before.lap.reference.distance, speeds))
    time, terminal, motor_heat, battery_heat = (
        float(_mixed(lap_model, step, name).sum())
        for name in ("time", "terminal_energy", "motor_heat", "battery_heat")
    )
    # A temperature's rise is linear in the heat, so each lap may have its share of any headroom.
    parts = (
        (motor_heat, limits.motor_c, stint.motor_peak_c, car.motor.coolant_c),
        (battery_heat, limits.battery_c, stint.battery_peak_c, car.battery.coolant_c),
    )
    heats = (q * max((limit - cold) / max(peak - cold, 0.1), 1) for q, limit, peak, cold in parts)
    # The corrections for the real car scale both laps alike, so they are taken out.
    racing = segment.speed_cap is None
    time /= lap_model.flying.time[0] / library.time[LapKind.FLYING, 0].sum() if racing else 1.0
    energy = terminal / _energy_factor(lap_model) + heat_scale * battery_heat
    budget = np.maximum([slower * time, energy, *heats], 1.0)

    if racing:
        mix, prices = step.mix, step.mix @ library.prices
    else:
        # The search starts from a racing cap, which the driver will need at the restart.
        mix = np.eye(len(library.prices))[lap_model.typical]
        prices = library.prices[lap_model.typical] * [1, 0, 0]
        uses = library.terminal_energy, library.motor_heat, library.battery_heat
        budget[1:] += [_CAUTION_ERROR * use[segment.kind, lap_model.typical].sum() for use in uses]
    work = np.maximum(mix @ library.motor_work[segment.kind], 0)
    guess = _CAP_OVER_MEAN * work @ (work / (mix @ library.time[segment.kind])) / work.sum()
    return lift_and_coast(reference, entry, Budget(budget, prices, heat_scale), guess)


def _energy_factor(lap_model: LapModel) -> float:
    solved = lap_model.library.terminal_energy[LapKind.FLYING, 0].sum()
    return float(lap_model.flying.terminal_energy[0] / solved)


def _lift_points(race: Race, driven: LiftAndCoast) -> list[LiftPoint]:
    reference, length = driven.lap.reference, driven.lap.reference.length
    end = math.inf if reference.kind == LapKind.FLYING else length

    def from_line(place: float) -> float:
        return round((place + race.pit.box_m) % length)

    def point(lift: Lift) -> LiftPoint:
        return LiftPoint(
            distance_m=from_line(lift.start),
            speed_kph=round(lift.speed / KPH),
            corner=_corner_near(race.track, lift.end + race.pit.box_m),
            brake_m=from_line(lift.brake),
            friction=lift.friction,
            apex_m=from_line(lift.end),
        )

    lifts: list[Lift] = []
    for lift in driven.lap.lifts(driven.depths):
        if lifts and lift.start - lifts[-1].brake < _MIN_THROTTLE_M:
            before = lifts.pop()
            lift = replace(lift, start=before.start, speed=before.speed)
        lifts += [lift] * (lift.start < end)
    return sorted(map(point, lifts), key=lambda lift: lift.distance_m)


def _used(race: Race, lap_model: LapModel, step: SimulatedSegment, driven: LiftAndCoast) -> Array:
    """The stored energy used since the line, or since the box if the car has stood in it."""
    lap, reference, distance = driven.lap, driven.lap.reference, lap_model.library.distance
    count, length = len(distance) - 1, lap_model.length
    _, energy, _, heat = lap.costs(lap.speeds(driven.depths))
    heat *= lap_model.heat_scale(step.before.energy, step.before.battery_c)
    energy = energy * _energy_factor(lap_model) + heat
    # Three laps, so that the line may lie on either side of the box. The trace fills any gap.
    flying = lap_model.profiles(LapKind.FLYING, step.segment.speed_cap)
    laps = np.tile(step.mix @ (flying.terminal_energy + flying.battery_heat), (3, 1))
    if reference.kind == LapKind.FLYING:
        laps[:, reference.intervals % count] = energy
    else:
        laps.flat[count + reference.intervals] = energy
    laps[2] *= not reference.kind & LapKind.IN
    nodes = cumulative(np.tile(np.diff(distance), 3)) - length + race.pit.box_m
    start = race.pit.box_m if reference.kind & LapKind.OUT else 0.0
    places = np.maximum(np.r_[start, np.linspace(0, length, count + 1)], start)
    used = np.asarray(np.interp(places, nodes, cumulative(laps.ravel())))
    return np.asarray(used[1:] - used[0])


def _corner_near(track: Track, place: float) -> str | None:
    half = track.length / 2
    gaps = (
        (abs((apex - place + half) % track.length - half), name) for apex, name in track.corners
    )
    gap, name = min(gaps, default=(0, None))
    return name if gap < _SAME_CORNER_M else None
