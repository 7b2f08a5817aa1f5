"""Feeds the queue's filter from a sample's best witness: distance, energy or the line."""

from strategist.live.estimation import settings
from strategist.live.estimation.context import Interval
from strategist.live.estimation.lap_counter import Crossing
from strategist.live.estimation.phase_filter import SLOW
from strategist.live.estimation.tracker_state import TrackerState


def follow(state: TrackerState, crossing: Crossing | None, now: Interval) -> None:
    if (queue := state.queue) is None or now.catching_up is None:
        return
    model, soe, place = now.model, state.filters.soe, state.laps_from_box(now.model)
    if state.stop or state.phases.phase > SLOW:
        return queue.restart_from(now.t_s, place)
    if state.history.stops and (left_s := state.history.left_s) > queue.t_s:
        queue.restart_from(left_s, state.history.stops[-1].lap)

    measured = now.dense and bool(state.odometer.trusted)
    if now.dense and not measured and soe.is_lively and soe.change is not None:
        laps = now.catching_up, model.cautions[now.conditions.flag] or model.slow
        halfway_w = sum(lap.energy / lap.time for lap in laps) / 2
        fakeable_pct = model.regen_pct + 2 * soe.tolerance
        evidence = (halfway_w * now.dt / now.per_pct + soe.change) / fakeable_pct
    elif measured or (crossing and crossing.is_trigger):
        measured, evidence = True, queue.by_distance(now.t_s, place, now.catching_up)
    else:
        return None
    # The pit lane is slow too, and so is a car that was told not to catch up.
    lane_m = max(now.race.pit.before_box_m, now.race.pit.after_box_m) + settings.LANE_APPROACH_M
    at_the_pits = now.dense and abs(place - round(place)) * model.length < lane_m
    holds_back = now.catching_up.time > queue.queue.lap_s - 2 * settings.FOLLOWING_S
    return queue.update(now.t_s, place, 0.0 if at_the_pits or holds_back else evidence, measured)
