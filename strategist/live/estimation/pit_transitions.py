"""The transitions of a pit stop (arrive, charge, leave), observed or inferred."""

from math import log

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.dead_reckoning import SampleInterval
from strategist.live.estimation.lap_counter import MAX_LAP_FRACTION
from strategist.live.estimation.robust_factor import Observation
from strategist.live.estimation.state_filter import StateEstimate
from strategist.live.estimation.stop_detection import StopInProgress
from strategist.live.estimation.stop_inference import InferredStop, TelemetryGap
from strategist.live.estimation.tracker_state import TrackerState
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.units import KPH

# A car that stands for less than this, and takes no charge, has not made a stop.
_MIN_STAND_S = 3.0
_RECKONED_RATE_ERROR = 0.07


def on_called_crossing(state: TrackerState, sample: Sample, ctx: EstimatorContext) -> None:
    """Puts a called car that has just crossed the line in the box, unless it shows otherwise.

    Waiting for SoE to rise would, for some seconds, advise a car that is safely in the pit lane
    as if it had missed its call with an empty battery.
    """
    pit = ctx.model.race.pit
    called = ctx.setpoints.before(sample.t_s).pit_lap == state.counter.laps
    if called and pit.box_m >= 0 and (pit.box_m > pit.before_box_m or _slowed(state, sample, ctx)):
        start_s = state.lap.start_s + pit.box_m / (pit.speed_limit_kph * KPH)
        lap, soe_pct = state.counter.laps, state.filters.soe.value
        state.stop = StopInProgress(lap, start_s, soe_pct, soe_pct, start_s, presumed=True)


def _slowed(state: TrackerState, sample: Sample, ctx: EstimatorContext) -> bool:
    pit = ctx.model.race.pit
    if sample.in_pit is not None:
        return sample.in_pit
    if sample.speed_kph is not None:
        return sample.speed_kph < pit.speed_limit_kph + 20
    row = state.history.laps[-1] if state.history.laps else None
    if pit.box_m > 0 or row is None or row.target_time_s is None:
        return True
    return row.time_s + state.lap.crossing_std_s > row.target_time_s - ctx.model.in_lap_loss_s / 2


def detect_stop(state: TrackerState, sample: Sample, last_s: float, ctx: EstimatorContext) -> None:
    detector, model, soe, t_s = state.detector, ctx.model, state.filters.soe, sample.t_s
    red = model.cautions.get(ctx.race_control.before(t_s).flag, True) is None
    start_s = detector.stopped_at(sample, soe, model, red)
    if start_s is None:
        return
    soe_pct = detector.trough_pct
    if start_s == detector.trough_s:
        # SoE is lowest where braking began, so the arrival is dated from the charge taken.
        charge_s = model.charge_time(soe_pct, soe.value, ctx.charger_kw(t_s))
        start_s = max(t_s - charge_s / state.parameters.corrections.charging, start_s)
    elif t_s - last_s <= DENSE_S:
        soe_pct = min(soe.value, soe_pct + model.regen_pct)
    charging = soe.value > soe_pct + soe.tolerance
    charge_from_s = start_s
    if charging and detector.at_rest_s is None:
        start_s -= model.race.rules.handling + state.unserved_penalty_s(t_s, ctx)
    start_s = min(max(start_s, state.lap.start_s + state.lap.stood_s), t_s)
    stop = arrive(state, start_s, soe_pct, _line_is_behind(state, start_s, soe_pct, ctx), ctx)
    if charging:
        stop.charge(charge_from_s, t_s)
    stop.update(sample, t_s, soe)
    if t_s - last_s > DENSE_S and sample.says_driving:
        leave(state, stop, t_s, t_s, ctx)


def _line_is_behind(
    state: TrackerState, start_s: float, soe_pct: float, ctx: EstimatorContext
) -> bool:
    """Whether the in-lap is already counted: too little time or energy has gone for another."""
    lap, model = state.lap, ctx.model
    driven_s = start_s - lap.start_s - lap.stood_s
    unspent_pct = 0.5 + state.filters.soe.resolution + model.regen_pct
    again = state.history.has_stop(state.counter.laps)
    if again and model.race.pit.box_m >= 0:
        # More likely the same stop, after a pause, than another whose trigger was missed.
        unspent_pct = max(unspent_pct, 0.5 * model.typical.energy / model.joules_per_pct)
    unspent = lap.measured and lap.used_pct(soe_pct) < unspent_pct
    behind = unspent or driven_s < 0.6 * model.fastest_s
    if lap.timed or again:
        return behind
    return behind and state.counter.fraction < 0.6 and model.race.pit.box_m >= 0


def arrive(
    state: TrackerState, start_s: float, soe_pct: float, counted: bool, ctx: EstimatorContext
) -> StopInProgress:
    """Starts a stop. An in-lap that is not yet `counted` ends beyond the box, and is closed now."""
    counter = state.counter
    if counted:
        state.parameters.discard_lap(counter.laps)
        state.parameters.refresh()
    else:
        state.lap.clean = False
        lap = ctx.green_lap(start_s, state.parameters.corrections)
        interval = SampleInterval(start_s, counter.fraction, 1, start_s, 0.0, 0.0, lap)
        state.close_lap(interval, state.filters.values._replace(soe_pct=soe_pct), ctx)
        counter.trigger_pending, counter.wrapped_s = True, None
    counter.fraction = ctx.model.box_fraction
    state.stop = StopInProgress(counter.laps, start_s, soe_pct, soe_pct, start_s)
    return state.stop


def update_stop(
    state: TrackerState, stop: StopInProgress, sample: Sample, last_s: float, ctx: EstimatorContext
) -> None:
    """Applies one sample to a stop in progress, and ends the stop if the car has left."""
    soe, model, t_s = state.filters.soe, ctx.model, sample.t_s
    left_s = _departure(state, stop, sample, last_s, ctx)
    if left_s is not None:
        if soe.fault is None and soe.value > stop.peak_pct + soe.tolerance:
            # The end of the charge fell between the samples.
            rest_s = model.charge_time(stop.peak_pct, soe.value, ctx.charger_kw(t_s))
            stop.charge(last_s, min(last_s + rest_s, t_s))
            stop.peak_pct, left_s = soe.value, max(left_s, stop.until_s)
        leave(state, stop, left_s, t_s, ctx)
        return
    idle = stop.charge_from_s is None
    stop.update(sample, last_s, soe)
    if idle and stop.rose_pct and sample.charging is None:
        # The charge began some time before it showed.
        shown_s = model.charge_time(stop.soe_in_pct, soe.value, ctx.charger_kw(t_s))
        shown_s /= state.parameters.corrections.charging
        stop.charge_from_s = max(t_s - shown_s, stop.start_s)
    if soe.fault and sample.charging is None:
        _update_without_soe(state, stop, sample, ctx)
    if not ctx.may_charge(t_s):
        stop.rate_from, stop.rose_s = None, t_s
    observation = stop.measure_rate(sample, soe, model, ctx.charger_kw(t_s))
    # A battery at its temperature limit says nothing about the charger.
    if observation and state.filters.battery.value < model.race.car.charge_limit_c - 0.7:
        state.parameters.charging.add(observation)
        state.parameters.refresh()


def _departure(
    state: TrackerState, stop: StopInProgress, sample: Sample, last_s: float, ctx: EstimatorContext
) -> float | None:
    t_s, filters = sample.t_s, state.filters
    if sample.says_charging or (stop.presumed and t_s <= stop.start_s):
        return None
    if sample.speed_kph is not None or (stop.reports_motion and sample.in_pit is not None):
        return stop.seen_leaving(sample, last_s, ctx.model)
    if not stop.seems_gone(filters.soe, filters.motor):
        return None
    # Assume the earliest departure that the rules and the energy used since allow.
    lap = ctx.model.cautions.get(ctx.race_control.before(t_s).flag) or ctx.model.typical
    max_used_pct = stop.peak_pct - filters.soe.value + filters.soe.tolerance
    by_energy_s = t_s - lap.time * max_used_pct * ctx.model.joules_per_pct / lap.energy
    allowed_s = stop.start_s + ctx.model.race.rules.min_stop
    left_s = max(stop.until_s, by_energy_s, allowed_s if allowed_s < t_s else 0.0)
    state.lap.crossing_std_s += left_s - stop.until_s
    return left_s


def _update_without_soe(
    state: TrackerState, stop: StopInProgress, sample: Sample, ctx: EstimatorContext
) -> None:
    """With neither SoE nor a `charging` signal, the stop is assumed to go as planned."""
    t_s, rules = sample.t_s, ctx.model.race.rules
    full = state.filters.soe.value >= ctx.setpoints.before(t_s).soe_leave_pct
    earliest_s = stop.start_s + rules.handling + state.unserved_penalty_s(t_s, ctx)
    stop.charging = not full and t_s >= earliest_s
    if stop.charging:
        known_s = stop.until_s
        stop.charge(t_s, t_s)
        stop.rose_s, stop.until_s = t_s, known_s
    if full and not stop.reports_motion and t_s >= stop.start_s + rules.min_stop:
        leave(state, stop, t_s, t_s, ctx)


def leave(
    state: TrackerState, stop: StopInProgress, left_s: float, t_s: float, ctx: EstimatorContext
) -> None:
    lap, state.stop = state.lap, None
    lap.clean = False
    # An estimated time can overshoot, and the state must not depend on anything after this sample.
    left_s = min(left_s, t_s)
    stop.start_s = min(stop.start_s, left_s)
    if stop.presumed:
        left_s = stop.start_s
    else:
        lap.stood_s += left_s - stop.start_s
        lap.gained_pct += stop.peak_pct - stop.soe_in_pct
        lap.from_box = True
        if _is_stop(state, stop, left_s, ctx):
            state.history.add_stop(stop, left_s, ctx)
    lap_s = ctx.green_lap(t_s, state.parameters.corrections).time
    gone = ctx.travel(0.0, left_s, t_s, lap_s).laps
    state.counter.fraction = min(ctx.model.box_fraction + gone, MAX_LAP_FRACTION)
    state.detector.restart(t_s, state.filters.soe.value)


def _is_stop(
    state: TrackerState, stop: StopInProgress, left_s: float, ctx: EstimatorContext
) -> bool:
    """Whether to log a stop. An uncalled car that only stood under a caution was merely held."""
    if stop.peak_pct - stop.soe_in_pct > state.filters.soe.tolerance + 0.5:
        return True
    called = ctx.setpoints.before(stop.start_s).pit_lap == stop.lap
    green = ctx.race_control.caution_between(stop.start_s, left_s) == "green"
    return left_s - stop.start_s >= _MIN_STAND_S and (called or green)


def infer_stop(
    state: TrackerState,
    interval: SampleInterval,
    sample: Sample,
    before: StateEstimate,
    ctx: EstimatorContext,
) -> None:
    """Closes the laps of an interval, with any stop that is inferred to lie within it."""
    soe, t_s, rate = state.filters.soe, sample.t_s, state.parameters.corrections.charging
    laps, penalty_s = state.counter.laps, state.unserved_penalty_s(t_s, ctx)
    gap = TelemetryGap(interval, sample, laps, before.soe_pct, state.stop, penalty_s, rate)
    inferred = gap.find_stop(soe, ctx)
    if inferred is None:
        state.stop, state.lap.clean = None, state.lap.clean and state.stop is None
        share = 1 - interval.fraction / interval.laps if interval.laps else 1.0
        state.cross(interval, before.towards(state.filters.values, share), ctx)
        on_called_crossing(state, sample, ctx)
        return
    _make_stop(state, inferred, interval, before, t_s, ctx)
    green = ctx.race_control.caution_between(interval.from_s, t_s) == "green"
    cool = state.filters.battery.value < ctx.model.race.car.charge_limit_c - 5
    if inferred.rate and green and cool and not state.counter.dense:
        state.parameters.charging.add(Observation(-1, log(inferred.rate), _RECKONED_RATE_ERROR))
        state.parameters.refresh()
    after = interval.crossings - inferred.laps_before
    if soe.fault:
        used_pct = after * interval.lap.energy / ctx.model.joules_per_pct
        soe.set(max(inferred.soe_out_pct - used_pct, 0.0))
    if after:
        state.counter.fraction = interval.fraction
        state.cross(interval._replace(crossings=after), state.filters.values, ctx)
        on_called_crossing(state, sample, ctx)
    state.detector.restart(t_s, soe.value)


def _make_stop(
    state: TrackerState,
    inferred: InferredStop,
    interval: SampleInterval,
    before: StateEstimate,
    t_s: float,
    ctx: EstimatorContext,
) -> None:
    state.lap.clean = False
    line_beyond = inferred.laps_before > 0 and ctx.model.race.pit.box_m < 0
    if inferred.laps_before:
        crossed = state.close_lap if line_beyond else state.cross
        to_box = interval._replace(crossings=inferred.laps_before, crossed_s=inferred.start_s)
        crossed(to_box, before._replace(soe_pct=inferred.soe_in_pct), ctx)
    stop = state.stop or arrive(state, inferred.start_s, inferred.soe_in_pct, True, ctx)
    if state.filters.soe.fault:
        stop.charge_from_s, stop.peak_pct = None, inferred.soe_out_pct
    if stop.charge_from_s is None:
        stop.charge(inferred.left_s - inferred.charge_s, inferred.left_s)
    elif stop.charging:
        stop.charge(stop.charge_from_s, stop.charged_until_s + inferred.charge_s)
    stop.peak_pct = max(stop.peak_pct, inferred.soe_out_pct)
    leave(state, stop, max(inferred.left_s, stop.start_s), t_s, ctx)
    state.history.stops_made += inferred.extra_stops
    if line_beyond:
        state.retime(inferred.left_s, ctx)
