"""A stop that only the clock shows: no optional channel is sent, and SoE does not rise.

time since the last line = time that the energy used accounts for + time lost
"""

from strategist.live.estimation import settings
from strategist.live.estimation.context import Interval
from strategist.live.estimation.evidence import Claims, denies_box
from strategist.live.estimation.phase_filter import TRACK
from strategist.live.estimation.tracker_state import TrackerState


def lost_at_the_pits_s(state: TrackerState, now: Interval) -> float:
    """The time lost against the pace that the flags allow; 0 if energy puts the car elsewhere."""
    odometer, to_box = state.odometer, int(now.model.box_laps < 0)
    allowed, spent = now.travel(0.0, now.t_s - odometer.since_s)
    laps = odometer.used_pct * now.per_pct * allowed / max(spent.energy, 1.0)
    near = abs(laps - to_box) < settings.MISSED_LAP_MARGIN and odometer.origin + to_box > 0
    return max(allowed - to_box, 0.0) * now.lap.time * near


def stood_s(state: TrackerState, heard: Claims, now: Interval) -> float:
    """How long the car has been in the box, in a race whose stops need take no charge; or 0."""
    model, soe, phases = now.model, state.filters.soe, state.phases
    called = now.call == state.odometer.origin + 1 and model.box_laps < 0
    slowed = phases.phase != TRACK
    if not (model.no_charge_s and now.dense and (called or slowed)) or denies_box(heard):
        return 0.0
    lost_s = 0.0 if now.is_red else lost_at_the_pits_s(state, now)
    if called and slowed and lost_s > settings.MIN_LOST_S:
        return lost_s
    # A caution that nobody has reported loses time too, but uses energy.
    used = (phases.path.state.soe_pct - soe.value + 2 * soe.sigma) * now.per_pct
    slow = (now.t_s - phases.path.since_s) * model.slow.energy / model.slow.time
    pack_out = now.race.swap.time and soe.sent is None and state.filters.battery.sent is None
    at_rest = called or pack_out or (used < settings.REFERENCE_SHARE * slow and not soe.fault)
    least_s = max(settings.STOOD_SHARE * model.no_charge_s, settings.MIN_LOST_S)
    return lost_s if at_rest and lost_s > least_s else 0.0
