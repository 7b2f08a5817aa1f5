"""Finite-difference sensitivities: the laps that a change to the car or the pit stop is worth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from strategist.model import physics
from strategist.model.car import Car
from strategist.model.race import Finish
from strategist.race.inputs import PlannerInput
from strategist.race.planner import Planner
from strategist.report.stint_sheet import broken_keys, stop_kinds
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.plan import Plan

STEP = 0.1
PIT_STEP_S = 5.0
# An effect of the wrong sign is the planner's own error. A row is left out where that would show
# in a tenth of a lap or, in a race over laps, is more than the pit window's tolerance.
_MAX_ERROR_LAPS, _MAX_ERROR_S = 0.05, 2.0


@dataclass(frozen=True)
class Effect:
    """One change, and the laps that it gains; None where it leaves no legal plan."""

    change: str
    laps: float | None


@dataclass(frozen=True)
class Sensitivity:
    """`better` is None where the quantity cannot be made better."""

    quantity: str
    worse: Effect
    better: Effect | None


def seconds_behind(plan: Plan, reference: Plan, finish: Finish) -> float:
    """How much longer `plan` takes over the same distance. A lap less counts as a mean lap."""
    lap_s = mean_lap_s(reference)
    if finish == "distance":
        return (reference.distance_laps - plan.distance_laps) * lap_s
    return plan.finish_s - reference.finish_s + (reference.total_laps - plan.total_laps) * lap_s


def mean_lap_s(plan: Plan) -> float:
    """Over the rest of the race, stops included."""
    laps = max(plan.total_laps, plan.distance_laps) - plan.laps_completed
    return (plan.finish_s - plan.t_s) / max(laps, 1)


def sensitivities(planner: Planner, inputs: PlannerInput) -> list[Sensitivity]:
    """Charging power, cooling, drag and pit loss, the one that loses most first.

    A timed race is planned for distance, so that no effect hangs on just making a last crossing.
    Charging power and pit loss are left out where the plan has no use for them.
    """
    race, library = planner.race, planner.library
    if race.event.finish != "laps":
        race = replace(race, event=race.event.model_copy(update={"finish": "distance"}))
        planner = Planner(race, library)

    def is_legal(plan: Plan) -> bool:
        return plan.status != "no_plan" and not broken_keys(race, plan)

    reference = planner.plan(inputs, "dp")
    if reference.finished or not is_legal(reference):
        return []

    def effect(change: str, plan: Plan) -> Effect:
        if not is_legal(plan):
            return Effect(change, None)
        behind_s = seconds_behind(plan, reference, race.event.finish)
        return Effect(change, -behind_s / mean_lap_s(reference))

    def corrected(name: str, factor: float) -> Plan:
        changed = {name: factor * getattr(inputs.corrections, name)}
        corrections = replace(inputs.corrections, **changed)
        return planner.plan(replace(inputs, corrections=corrections), "dp")

    def drag(factor: float) -> Plan:
        car = race.car.model_copy(update={"drag_area_m2": factor * race.car.drag_area_m2})
        repriced = with_drag(library, race.car, car)
        return Planner(replace(race, car=car), repriced).plan(inputs, "dp")

    def spare_charging(factor: float) -> Plan:
        swap = race.swap.model_copy(update={"charge_kw": factor * race.spare_charge_kw})
        return Planner(replace(race, swap=swap), library).plan(inputs, "dp")

    def pit_loss(seconds: float) -> Effect:
        longer = {name: getattr(race.rules, name) + seconds for name in ("handling", "min_stop")}
        rules = race.rules.model_copy(update={name: max(s, 0.0) for name, s in longer.items()})
        drivers = race.drivers.model_copy(update={"change": max(race.drivers.change + seconds, 0)})
        plan = Planner(replace(race, rules=rules, drivers=drivers), library).plan(inputs, "dp")
        return effect(f"{seconds:+.0f} s", plan)

    def scaled(quantity: str, plan: Callable[[float], Plan], worse: float) -> Sensitivity:
        steps = (effect(f"{100 * step:+.0f} %", plan(1 + step)) for step in (worse, -worse))
        return Sensitivity(quantity, *steps)

    found = [
        scaled("Motor cooling", partial(corrected, "motor_cooling"), -STEP),
        scaled("Battery cooling", partial(corrected, "battery_cooling"), -STEP),
        scaled("Drag", drag, STEP),
    ]
    if "charge" in stop_kinds(race, reference):
        found.append(scaled("Charging power", partial(corrected, "charging"), -STEP))
    if race.swap.packs and reference.stops >= race.swap.packs:
        found.append(scaled("Charging power", spare_charging, -STEP))
    if reference.stops:
        quicker = pit_loss(-PIT_STEP_S) if race.rules.handling >= PIT_STEP_S else None
        found.append(Sensitivity("Pit loss", pit_loss(PIT_STEP_S), quicker))

    def has_the_right_signs(row: Sensitivity) -> bool:
        errors = row.worse.laps or 0.0, -(row.better.laps or 0.0) if row.better else 0.0
        if race.event.finish == "laps":
            return max(errors) * mean_lap_s(reference) <= _MAX_ERROR_S
        return max(errors) < _MAX_ERROR_LAPS

    found = list(filter(has_the_right_signs, found))
    return sorted(found, key=lambda s: -np.inf if s.worse.laps is None else s.worse.laps)


def with_drag(library: LapLibrary, built_for: Car, car: Car) -> LapLibrary:
    """The library's speed profiles, with the energy and heat that `car`'s drag makes them take.

    Each profile is optimal, so keeping it is right to first order in the change, except where
    the motor is at its limit. The error is largest for a car that races flat out.
    """
    step, efficiency = np.diff(library.distance), car.motor.final_drive_efficiency
    speed, force = step / library.time, library.motor_work / step
    wheels = np.minimum(force * efficiency, force / efficiency)
    wheels = wheels + physics.drag(car, speed) - physics.drag(built_for, speed)
    force = np.maximum(wheels / efficiency, wheels * efficiency)
    terminal = physics.terminal_power(car, speed, force)
    stored = physics.internal_power(car.battery, terminal, library.short_circuit_power)
    return replace(
        library,
        motor_work=force * step,
        motor_heat=physics.motor_loss(car.motor, speed, force) * library.time,
        terminal_energy=terminal * library.time,
        battery_heat=(stored - terminal) * library.time,
    )
