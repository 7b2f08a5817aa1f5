"""Begins, follows and ends a stop as the phase changes."""

from math import floor
from statistics import median

from strategist.live.estimation import settings, standstill
from strategist.live.estimation.context import Interval
from strategist.live.estimation.evidence import Claims
from strategist.live.estimation.lap_counter import Crossing
from strategist.live.estimation.odometer import Odometer
from strategist.live.estimation.phase_filter import BOX, CHARGING, PIT_LANE, SLOW, TRACK
from strategist.live.estimation.state_filter import StateEstimate
from strategist.live.estimation.stop import StopInProgress
from strategist.live.estimation.tracker_state import TrackerState
from strategist.model.race import MAX_RACE_S
from strategist.model.scalar import clip
from strategist.model.units import KPH


def arrive(state: TrackerState, lap: int, start_s: float, at: StateEstimate) -> StopInProgress:
    """A second stop on one lap goes on from the first, so no stray sample restarts it."""
    stop = state.stop = StopInProgress(lap, start_s, at, at.soe_pct, at.soe_pct, start_s)
    if state.history.has_stop(lap):
        row = state.history.stops[-1]
        stop.start_s, stop.charged_s = row.start_s, row.charge_s
        stop.arrival = at._replace(soe_pct=row.soe_in_pct, battery_c=row.battery_in_c or 0.0)
        stop.swapped = row.soe_out_pct != row.soe_in_pct
    state.parameters.discard_lap(lap)
    return stop


def presume(state: TrackerState, crossing: Crossing, votes: tuple[int, ...], now: Interval) -> None:
    """Puts a called car that has just crossed the line in the box, unless it shows otherwise.

    Waiting for SoE to rise would advise a car that is safely in as if it had missed its call.
    """
    pit, lap, rows = now.race.pit, crossing.laps, state.history.laps
    called = now.ctx.setpoints.before(crossing.t_s).pit_lap == lap and pit.box_m >= 0
    early_s = (rows[-1].target_time_s or 0.0) - rows[-1].time_s if rows and not pit.box_m else 0.0
    slowed = early_s < now.model.in_lap_loss_s / 2 + crossing.std_s
    against = votes[PIT_LANE if pit.box_m else BOX] - votes[TRACK]
    likely = against < (2 if slowed else 0) or pit.box_m > pit.before_box_m
    settled = state.stop or state.history.has_stop(lap) or state.revised_s >= now.t_s
    if called and likely and not settled:
        stop = arrive(state, lap, crossing.t_s + now.model.line_to_box_s, state.filters.values)
        stop.presumed, stop.least_s = True, 2 * settings.MIN_LOST_S
        state.phases.impose(BOX, crossing.t_s, state.filters.values, lead=settings.CALL_LEAD)


def follow(state: TrackerState, heard: Claims, warming: float, now: Interval) -> None:
    if not state.stop and (stood_s := standstill.stood_s(state, heard, now)):
        state.phases.impose(BOX, now.t_s - stood_s, state.filters.values)
    phase, soe, parameters = state.phases.phase, state.filters.soe, state.parameters
    stop = state.stop or (arrive_as_seen(state, heard, now) if phase >= BOX else None)
    if stop is None:
        return
    if phase < BOX and not (stop.presumed and (phase == PIT_LANE or now.t_s <= stop.start_s)):
        leave(state, stop, state.phases.path.since_s, now.t_s, now)
        state.phases.impose(phase, now.t_s, state.filters.values)
        return
    stop.charging = phase == CHARGING
    if stop.presumed and (stop.charging or "speed: rest" in heard):
        stop.presumed, stop.least_s = False, 0.0
    stop.reports_motion |= bool(heard & {"in_pit: on", "speed: rest"})
    stop.warming = 0.0 if soe.is_lively else clip(stop.warming + warming, -1.0, 1.0)
    # A battery at its temperature limit slows or pauses the charge, whatever the charger does.
    hot_k = state.filters.battery.value - now.race.car.charge_limit_c
    caution = now.race.flags.caution(now.conditions.flag)
    barred = not now.model.charges or now.t_s < now.conditions.charger_free_s
    if hot_k > 0.5 or barred or (caution and not caution.charging):
        stop.due_s, stop.rate_from = now.t_s, None
    stop.due_s = max(stop.due_s, stop.start_s + state.idle_s(now))
    pct_per_s, _ = now.charging(soe.value, parameters.corrections.charging)
    stop.update(now.t_s, soe, pct_per_s, bool(heard & {"charging: off", "power: none in"}))
    if (observation := stop.measure_rate(soe, now)) and hot_k < -0.7:
        parameters.add("charging", observation)
        parameters.refresh("charging")
    learn_ceiling(state, stop, now)


def arrive_as_seen(state: TrackerState, heard: Claims, now: Interval) -> StopInProgress:
    counter, odometer, path = state.counter, state.odometer, state.phases.path
    start_s, charging = path.seen_s, state.phases.phase == CHARGING
    if charging and not heard & {"speed: rest", "charging: on"}:
        # Regeneration on the way in looks like the charge's start, so that is dated by its size.
        full_s = now.charge_time(path.state.soe_pct, state.filters.soe.value)
        start_s = max(path.since_s, now.t_s - full_s / state.parameters.corrections.charging)
        start_s -= state.idle_s(now)
    start_s = clip(start_s, state.lap.start_s + state.lap.stood_s, now.t_s)
    # The stop is at the nearest line. With the line beyond the box, a lap's time shows that too.
    place = odometer.position - (0.0 if odometer.trusted or counter.ignored else odometer.slow)
    lapped = odometer.origin == counter.verified < counter.most(start_s, now)
    ahead = place > odometer.origin + 0.5 or (lapped and now.model.box_laps < 0)
    lap = round(place if counter.ignored else odometer.at_least(False))
    stop = arrive(state, max(lap, odometer.origin + ahead), start_s, path.state)
    stop.charged_s += now.t_s - path.since_s if charging else 0.0
    if now.ctx.setpoints.before(start_s).pit_lap != stop.lap:
        # Under a caution or after one, an uncalled car that stands may be held by race control.
        slowed = start_s - state.racing_s > 4 * now.model.pit_lane_s
        held = charging or (slowed and not ("speed: rest" in heard and _is_own_pace(state, now)))
        stop.least_s = MAX_RACE_S if held else settings.MIN_STAND_S
    return stop


def _is_own_pace(state: TrackerState, now: Interval) -> bool:
    """Whether the car has been far slower than its model for most of the race, under green."""
    times_s = [lap.time_s for lap in state.history.laps]
    if len(times_s) < settings.OWN_PACE_LAPS or not now.green_since(state.racing_s):
        return False
    return median(times_s) > settings.OWN_PACE_RATIO * now.green.time


def leave(
    state: TrackerState, stop: StopInProgress, left_s: float, t_s: float, now: Interval
) -> None:
    """Ends a stop, as known at `t_s`. It is logged if the car charged or stood long enough."""
    soe, counter, state.stop, state.lap.clean = state.filters.soe, state.counter, None, False
    # A channel that went on saying that the car stood has delayed this; the energy used tells.
    used = (stop.peak_pct - soe.value - soe.tolerance) * now.per_pct / now.green.energy
    left_s = _earliest_departure_s(stop, min(left_s, t_s - used * now.green.time), now)
    left_s = clip(left_s, stop.rose_s, t_s)
    stop.start_s = min(stop.start_s, left_s)
    gained_pct = min(stop.gained_pct, soe.spec.max_rate * (stop.charged_s + settings.CONFIRM_S))
    least_pct = soe.tolerance + (0.5 if stop.reports_motion else settings.RECALIBRATION_PCT)
    too_short_to_show = stop.presumed and now.leave_pct < stop.arrival.soe_pct + least_pct
    too_short_to_show &= now.ctx.setpoints.before(stop.start_s).stand_s < 2 * stop.least_s
    if too_short_to_show or gained_pct > least_pct or left_s - stop.start_s >= stop.least_s:
        if now.race.swap.time and soe.fault and not stop.swapped:
            stop.peak_pct = soe.value = now.pack_pct  # With no reading, the pack is as planned.
        state.history.add_stop(stop, left_s, now.ctx)
        state.close_laps(stop.lap, stop.start_s, stop.arrival, now)
        lap = state.lap
        lap.stood_s, lap.clean = max(left_s - max(stop.start_s, lap.start_s), 0.0), False
        lap.gained_pct = stop.peak_pct - lap.start.soe_pct
        if soe.fault:
            soe.fault_laps += int(stop.gained_pct / settings.BLIND_CHARGE_PCT) * now.model.charges
            lap.measured = False
        counter.verified_s = min(counter.verified_s + stop.rose_s - stop.start_s, stop.rose_s)
        slow = (t_s - left_s) / now.model.slow.time if state.phases.phase == SLOW else 0.0
        gone = now.model.box_laps + (slow or _laps_from_the_box(state, t_s - left_s, now))
        state.odometer, counter.laps = Odometer(stop.lap, gone, left_s, slow), stop.lap


def _laps_from_the_box(state: TrackerState, seconds: float, now: Interval) -> float:
    """The model spreads the pit lane's loss over the lap. A measured odometer would keep that."""
    pit, lane_speed = now.race.pit, now.race.pit.speed_limit_kph * KPH
    lane_s = min(seconds, pit.after_box_m / lane_speed) if state.odometer.trusted else 0.0
    return lane_s * lane_speed / now.model.length + now.travel(0.0, seconds - lane_s)[0]


def _earliest_departure_s(stop: StopInProgress, seen_s: float, now: Interval) -> float:
    """Energy shows a departure late, so where driving time is limited a planned one stands."""
    if stop.reports_motion or not (now.race.rules.max_stint or now.race.drivers.names):
        return seen_s
    planned = now.ctx.setpoints.before(seen_s)
    release_s = (stop.start_s if planned.pit_lap == stop.lap else planned.t_s) + planned.stand_s
    return (
        release_s if stop.start_s < release_s < seen_s < release_s + settings.MIN_LOST_S else seen_s
    )


def learn_ceiling(state: TrackerState, stop: StopInProgress, now: Interval) -> None:
    """A charge that ends short of its target shows the ceiling, and a fuller one disproves it."""
    soe, parameters, stops = state.filters.soe, state.parameters, state.history.stops_made
    target_pct = now.ctx.setpoints.before(stop.rose_s + 1e-6).soe_leave_pct
    old_pct, old_stops = parameters.corrections.ceiling_pct, parameters.ceiling_stop
    if stop.ended and stop.peak_pct < target_pct - 0.5 and not soe.is_suspect:
        parameters.set_ceiling(min(floor(2 * soe.value + 0.01) / 2, old_pct), stops)
    elif soe.value > old_pct + 1 + soe.tolerance or stops > old_stops + settings.CEILING_STOPS:
        parameters.set_ceiling(100.0, stops)
