"""Says in a few words why a lap's target is much slower than usual, by the active constraints."""

import math
from collections.abc import Iterator

import numpy as np

from strategist.race.context import PlanningContext
from strategist.race.output.lap_target import steps_of_the_lap
from strategist.race.rollout import Rollout
from strategist.stint.library.lap_library import LapKind
from strategist.stint.lp.simulate import SimulatedSegment
from telemetry.messages.inbound import FLAG_NAMES

# A lap that takes this many times a usual one is much slower; a driver repeats one to 0.5 %.
_MUCH_SLOWER = 1.02
# A constraint is active within these, which are a little over what the programs converge to.
_ACTIVE_K, _ACTIVE_PCT, _ACTIVE_S = 0.5, 0.1, 1.0
_ENERGY, _MOTOR, _BATTERY = range(3)
_KINDS = {LapKind.OUT: "out-lap", LapKind.IN: "in-lap", LapKind.OUT_AND_IN: "out-lap and in-lap"}


def target_reason(context: PlanningContext, rollout: Rollout, time_s: float) -> str | None:
    """A limit is named only if the lap is also much slower than a usual one of its own kind."""
    lap_model, steps = context.tables.lap_model, steps_of_the_lap(rollout.stints[0])
    kind, usual = steps[-1].segment.kind, lap_model.usual

    def much_slower_than(like: LapKind) -> bool:
        return bool(time_s > _MUCH_SLOWER * lap_model.profiles(like, None).time[usual].sum())

    if not much_slower_than(LapKind.FLYING):
        return None
    words = [_KINDS.get(kind)]
    if any(step.segment.speed_cap for step in steps):
        words = [FLAG_NAMES[context.inputs.conditions.flag], *words]
    elif much_slower_than(kind):
        step = max(steps, key=lambda step: step.segment.end - step.segment.start)
        words.append(next(_waits(context, rollout), None) or _scarcest(context, rollout, step))
    return ", ".join(filter(None, words)) or None


def _waits(context: PlanningContext, rollout: Rollout) -> Iterator[str]:
    """What makes a quicker lap gain nothing."""
    first, *later = rollout.stints
    race, driven_s = context.tables.race, first.end_s - first.start.t_s
    if not later:
        yield from ["not to finish before time expires"] * rollout.held_back
        return
    if driven_s < context.time_before_opening(first.start) + _ACTIVE_S:
        yield "waiting for the pit lane to open"
    opens_s, _ = race.rules.window_time or (-math.inf, math.inf)
    if context.stops_left[0] and 0 <= first.end_s - opens_s < race.reserve.time + _ACTIVE_S:
        yield "waiting for the pit window to open"
    stop, pit = later[0].stop_before, context.pit(not context.in_box)
    assert stop is not None
    if stop.charge and first.end_s + pit.rules.handling < context.charging_opens + _ACTIVE_S:
        yield "waiting for the charger"
    rules, change_s = pit.rules, context.change_s(not context.in_box)
    if stop.stand > max(rules.min_stop, rules.handling + float(stop.charge), change_s) + _ACTIVE_S:
        yield "the stop must wait anyway"


def _scarcest(context: PlanningContext, rollout: Rollout, step: SimulatedSegment) -> str | None:
    """Of the active limits, the one whose price has risen most over a usual lap's.

    Each library lap is optimal at its prices, so the mix's estimate the Lagrange multipliers.
    """
    lap_model = context.tables.lap_model
    lap, library = lap_model.profiles(step.segment.kind, None), lap_model.library
    uses = np.array([lap.terminal_energy, lap.motor_heat, lap.battery_heat]).sum(axis=2) @ step.mix
    rise = (step.mix @ library.prices - library.prices[lap_model.usual]) * uses
    if rollout.stints[0].solution.energy_shortfall > 1:
        rise[_ENERGY] = math.inf
    if active := list(_active_limits(context, rollout)):
        return max(active, key=lambda limit: rise[limit[0]])[1]
    # With no limit active, the lap trades time against the charge alone, or makes up a driver's.
    if context.tables.race.drivers.min_total:
        return None
    charges = any(stint.stop_before and stint.stop_before.charge for stint in rollout.stints[1:])
    return "saving energy to shorten the charge" if charges else None


def _active_limits(context: PlanningContext, rollout: Rollout) -> Iterator[tuple[int, str]]:
    """The resource and the words of each, the nearest first."""
    lap_model, lap = context.tables.lap_model, context.inputs.car.laps_completed
    limits, car, (first, *later) = lap_model.limits, lap_model.car, rollout.stints
    near = _ACTIVE_PCT / 100 * car.battery.capacity

    if first.solution.simulated.motor_peak_c > limits.motor_c - _ACTIVE_K:
        yield _MOTOR, "motor hot"
    if first.solution.simulated.battery_peak_c > limits.battery_c - _ACTIVE_K:
        yield _BATTERY, "battery hot"
    for stint, following in zip(rollout.stints, [*later, None], strict=True):
        lap += stint.laps
        if stint.solution.simulated.lowest_energy < limits.energy + near:
            yield _ENERGY, f"saving energy to reach {f'lap {lap}' if following else 'the flag'}"
            break
        # What is saved reaches a later stint's floor only through stops that may store no more.
        stop = following and following.stop_before
        if not stop or stop.energy - stop.arrival_energy < context.max_stored(False) - near:
            break
    # Heat that a stop does not remove is carried from stint to stint.
    ahead = [stint.solution.simulated for stint in later]
    if not context.tables.pit.pack:
        if any(stint.start.battery_c > car.charge_limit_c - _ACTIVE_K for stint in ahead):
            yield _BATTERY, "keeping the battery cool to charge"
        if any(stint.battery_peak_c > limits.battery_c - _ACTIVE_K for stint in ahead):
            yield _BATTERY, "keeping the battery cool for later"
    if not context.tables.forgets_heat and any(
        stint.motor_peak_c > limits.motor_c - _ACTIVE_K for stint in ahead
    ):
        yield _MOTOR, "keeping the motor cool for later"
