"""Battery swaps: in the box, SoE and the battery's temperature step to those of another pack.

There the step is taken as read, in either direction, and while the pack is out its sensors may be
missing. Anywhere else it is a jump like any other.
"""

from strategist.live.estimation import pit_transitions, settings
from strategist.live.estimation.context import Interval
from strategist.live.estimation.evidence import Claims, denies_box
from strategist.live.estimation.phase_filter import BOX, PIT_LANE, STOPPED
from strategist.live.estimation.sensor_filter import SensorFilter
from strategist.live.estimation.standstill import lost_at_the_pits_s
from strategist.live.estimation.tracker_state import TrackerState
from strategist.live.ingest.sample import DENSE_S


def is_likely(state: TrackerState, most_pct: float, now: Interval) -> bool:
    """Whether a long interval holds a swap, so that the change in SoE says nothing of the laps."""
    news = state.filters.soe.news or 0.0
    return now.call == state.laps + 1 or not -settings.HARD_LAP * most_pct <= news <= 0


def follow(state: TrackerState, heard: Claims, now: Interval) -> None:
    """Takes the new pack's readings before they meet the gate, or count as evidence of a phase."""
    soe, battery = state.filters.soe, state.filters.battery
    lap_pct = settings.HARD_LAP * now.green.energy / now.per_pct
    stepped = _has_stepped(soe, min(soe.spec.max_rate * now.dt, lap_pct), now.model.regen_pct)
    # After a silence, the balance of time says whether the car can have stood for a swap.
    now.dense &= now.dt <= DENSE_S or not stepped
    if not now.dense:
        return
    if not state.is_swapping(now.from_s, now.model):
        # The step must have lasted from the sample before, so that no spike makes a stop.
        if not (stepped and soe.fault == "jump") or denies_box(heard):
            return
        lost_s = lost_at_the_pits_s(state, now)
        if lost_s < settings.MIN_LOST_S and state.phases.phase not in (STOPPED, PIT_LANE):
            return
        state.phases.impose(BOX, now.t_s - max(lost_s, now.dt), state.filters.values)
        pit_transitions.arrive_as_seen(state, heard, now)
    if battery.sent is not None and _has_stepped(battery, 0.0, 0.0):
        battery.restart(battery.sent)
    if soe.sent is not None and stepped:
        state.fit_pack(soe.sent, now.from_s)
        soe.restart(soe.sent)


def _has_stepped(channel: SensorFilter, fall: float, rise: float) -> bool:
    """Whether a new reading lies beyond the noise, and what driving off could have done."""
    if channel.sent is None or channel.sent == channel.reading:
        return False
    near = channel.spec.gate + channel.tolerance
    return not -near - fall <= channel.sent - channel.value <= near + rise
