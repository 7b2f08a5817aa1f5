"""Takes the car through a stop: arriving, charging and leaving, seen or inferred."""

from math import log

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.dead_reckoning import SampleInterval
from strategist.live.estimation.lap_counter import MAX_LAP_FRACTION
from strategist.live.estimation.robust_factor import Observation
from strategist.live.estimation.state_filter import StateEstimate
from strategist.live.estimation.stop_detection import StopInProgress, says_charging, says_driving
from strategist.live.estimation.stop_inference import InferredStop, TelemetryGap
from strategist.live.estimation.tracker_state import TrackerState
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.units import KPH

# A car that stands for less than this, and takes no charge, has not made a stop.
_BRIEFEST_S = 3.0
_RECKONED_RATE_ERROR = 0.07


def presume(car: TrackerState, sample: Sample, world: EstimatorContext) -> None:
    """Puts a called car that has just crossed the line in the box, unless it shows otherwise.

    Waiting for SoE to rise would, for some seconds, advise a car that is safely in the pit lane
    as if it had missed its call with an empty battery.
    """
    pit = world.nominal.race.pit
    called = world.briefs.before(sample.t_s).pit_lap == car.odometer.laps
    if called and pit.box_m >= 0 and (pit.box_m > pit.before_box_m or _slowed(car, sample, world)):
        start_s = car.lap.start_s + pit.box_m / (pit.speed_limit_kph * KPH)
        soe_pct = car.vitals.soe.value
        car.stop = StopInProgress(
            car.odometer.laps, start_s, soe_pct, soe_pct, start_s, presumed=True
        )


def _slowed(car: TrackerState, sample: Sample, world: EstimatorContext) -> bool:
    pit = world.nominal.race.pit
    if sample.in_pit is not None:
        return sample.in_pit
    if sample.speed_kph is not None:
        return sample.speed_kph < pit.speed_limit_kph + 20
    row = car.book.laps[-1] if car.book.laps else None
    if pit.box_m > 0 or row is None or row.target_time_s is None:
        return True
    return row.time_s + car.lap.blur_s > row.target_time_s - world.nominal.in_lap_loss_s / 2


def watch(car: TrackerState, sample: Sample, last_s: float, world: EstimatorContext) -> None:
    """Looks for the start of a stop."""
    lookout, nominal, soe, t_s = car.lookout, world.nominal, car.vitals.soe, sample.t_s
    red = nominal.cautions.get(world.controls.before(t_s).flag, True) is None
    start_s = lookout.stopped_at(sample, soe, nominal, red)
    if start_s is None:
        return
    soe_pct = lookout.trough_pct
    if start_s == lookout.trough_s:
        # The trough is where the car began to brake; the charge says when it came to rest.
        charge_s = nominal.charge_time(soe_pct, soe.value, world.charger_kw(t_s))
        start_s = max(t_s - charge_s / car.learner.corrections.charging, start_s)
    elif t_s - last_s <= DENSE_S:
        soe_pct = min(soe.value, soe_pct + nominal.regen_pct)
    charging = soe.value > soe_pct + soe.blur
    charge_from_s = start_s
    if charging and lookout.at_rest_s is None:
        start_s -= nominal.race.rules.handling + car.owed_s(t_s, world)
    start_s = min(max(start_s, car.lap.start_s + car.lap.stood_s), t_s)
    stop = arrive(car, start_s, soe_pct, _line_is_behind(car, start_s, soe_pct, world), world)
    if charging:
        stop.charge(charge_from_s, t_s)
    stop.follow(sample, t_s, soe)
    if t_s - last_s > DENSE_S and says_driving(sample):
        leave(car, stop, t_s, t_s, world)


def _line_is_behind(
    car: TrackerState, start_s: float, soe_pct: float, world: EstimatorContext
) -> bool:
    """It is, if the car has had either no time or no use of energy for a lap since."""
    lap, nominal = car.lap, world.nominal
    driven_s = start_s - lap.start_s - lap.stood_s
    unspent_pct = 0.5 + car.vitals.soe.step + nominal.regen_pct
    again = car.book.has_stop(car.odometer.laps)
    if again and nominal.race.pit.box_m >= 0:
        # More likely the same stop, after a pause, than another whose trigger was missed.
        unspent_pct = max(unspent_pct, 0.5 * nominal.typical.energy / nominal.joules_per_pct)
    unspent = lap.measured and lap.used_pct(soe_pct) < unspent_pct
    behind = unspent or driven_s < 0.6 * nominal.fastest_s
    if lap.timed or again:
        return behind
    return behind and car.odometer.fraction < 0.6 and nominal.race.pit.box_m >= 0


def arrive(
    car: TrackerState, start_s: float, soe_pct: float, counted: bool, world: EstimatorContext
) -> StopInProgress:
    """Unless the in-lap is `counted` already, the line lies beyond the box: it is counted now."""
    odometer = car.odometer
    if counted:
        car.learner.forget(odometer.laps)
        car.learner.refresh()
    else:
        car.lap.clean = False
        lap = world.green_lap(start_s, car.learner.corrections)
        leg = SampleInterval(start_s, odometer.fraction, 1, start_s, 0.0, 0.0, lap)
        car.close_lap(leg, car.vitals.values._replace(soe_pct=soe_pct), world)
        odometer.awaited, odometer.wrapped_s = True, None
    odometer.fraction = world.nominal.box_fraction
    car.stop = StopInProgress(odometer.laps, start_s, soe_pct, soe_pct, start_s)
    return car.stop


def attend(
    car: TrackerState, stop: StopInProgress, sample: Sample, last_s: float, world: EstimatorContext
) -> None:
    """Follows a stop that is under way."""
    soe, nominal, t_s = car.vitals.soe, world.nominal, sample.t_s
    left_s = _departure(car, stop, sample, last_s, world)
    if left_s is not None:
        if soe.fault is None and soe.value > stop.peak_pct + soe.blur:
            # The end of the charge fell between the samples.
            rest_s = nominal.charge_time(stop.peak_pct, soe.value, world.charger_kw(t_s))
            stop.charge(last_s, min(last_s + rest_s, t_s))
            stop.peak_pct, left_s = soe.value, max(left_s, stop.until_s)
        leave(car, stop, left_s, t_s, world)
        return
    idle = stop.charge_from_s is None
    stop.follow(sample, last_s, soe)
    if idle and stop.rose_pct and sample.charging is None:
        # The charge began some time before it showed.
        shown_s = nominal.charge_time(stop.soe_in_pct, soe.value, world.charger_kw(t_s))
        stop.charge_from_s = max(t_s - shown_s / car.learner.corrections.charging, stop.start_s)
    if soe.fault and sample.charging is None:
        _attend_blind(car, stop, sample, world)
    if not world.may_charge(t_s):
        stop.mark, stop.rose_s = None, t_s
    seen = stop.measure(sample, soe, nominal, world.charger_kw(t_s))
    # A battery at its temperature limit says nothing about the charger.
    if seen and car.vitals.battery.value < nominal.race.car.charge_limit_c - 0.7:
        car.learner.charging.add(seen)
        car.learner.refresh()


def _departure(
    car: TrackerState, stop: StopInProgress, sample: Sample, last_s: float, world: EstimatorContext
) -> float | None:
    t_s, vitals = sample.t_s, car.vitals
    if says_charging(sample) or (stop.presumed and t_s <= stop.start_s):
        return None
    if sample.speed_kph is not None or (stop.watched and sample.in_pit is not None):
        return stop.seen_leaving(sample, last_s, world.nominal)
    if not stop.seems_gone(vitals.soe, vitals.motor):
        return None
    # Unseen, the car is taken to have left as soon as it might, if the energy gone since allows.
    lap = world.nominal.cautions.get(world.controls.before(t_s).flag) or world.nominal.typical
    most_pct = stop.peak_pct - vitals.soe.value + vitals.soe.blur
    by_energy_s = t_s - lap.time * most_pct * world.nominal.joules_per_pct / lap.energy
    allowed_s = stop.start_s + world.nominal.race.rules.min_stop
    left_s = max(stop.until_s, by_energy_s, allowed_s if allowed_s < t_s else 0.0)
    car.lap.blur_s += left_s - stop.until_s
    return left_s


def _attend_blind(
    car: TrackerState, stop: StopInProgress, sample: Sample, world: EstimatorContext
) -> None:
    """With no SoE and no word of charging, the stop is taken to go as it was planned."""
    t_s, rules = sample.t_s, world.nominal.race.rules
    full = car.vitals.soe.value >= world.briefs.before(t_s).soe_leave_pct
    stop.charging = not full and t_s >= stop.start_s + rules.handling + car.owed_s(t_s, world)
    if stop.charging:
        known_s = stop.until_s
        stop.charge(t_s, t_s)
        stop.rose_s, stop.until_s = t_s, known_s
    if full and not stop.watched and t_s >= stop.start_s + rules.min_stop:
        leave(car, stop, t_s, t_s, world)


def leave(
    car: TrackerState, stop: StopInProgress, left_s: float, t_s: float, world: EstimatorContext
) -> None:
    lap, car.stop = car.lap, None
    lap.clean = False
    # Reckoned times can overshoot, and nothing may hang on what comes after this sample.
    left_s = min(left_s, t_s)
    stop.start_s = min(stop.start_s, left_s)
    if stop.presumed:
        left_s = stop.start_s
    else:
        lap.stood_s += left_s - stop.start_s
        lap.gained_pct += stop.peak_pct - stop.soe_in_pct
        lap.from_box = True
        if _counts(car, stop, left_s, world):
            car.book.add_stop(stop, left_s, world)
    lap_s = world.green_lap(t_s, car.learner.corrections).time
    gone = world.travel(0.0, left_s, t_s, lap_s).laps
    car.odometer.fraction = min(world.nominal.box_fraction + gone, MAX_LAP_FRACTION)
    car.lookout.restart(t_s, car.vitals.soe.value)


def _counts(
    car: TrackerState, stop: StopInProgress, left_s: float, world: EstimatorContext
) -> bool:
    """An uncalled car that only stood in the pit lane under a caution was held with the field."""
    if stop.peak_pct - stop.soe_in_pct > car.vitals.soe.blur + 0.5:
        return True
    called = world.briefs.before(stop.start_s).pit_lap == stop.lap
    green = world.controls.caution_between(stop.start_s, left_s) == "green"
    return left_s - stop.start_s >= _BRIEFEST_S and (called or green)


def bridge(
    car: TrackerState,
    leg: SampleInterval,
    sample: Sample,
    before: StateEstimate,
    world: EstimatorContext,
) -> None:
    """Closes the laps of a leg that may have had a stop in it."""
    soe, t_s, rate = car.vitals.soe, sample.t_s, car.learner.corrections.charging
    gap = TelemetryGap(
        leg, sample, car.odometer.laps, before.soe_pct, car.stop, car.owed_s(t_s, world), rate
    )
    found = gap.find_stop(soe, world)
    if found is None:
        car.stop, car.lap.clean = None, car.lap.clean and car.stop is None
        share = 1 - leg.fraction / leg.laps if leg.laps else 1.0
        car.cross(leg, before.towards(car.vitals.values, share), world)
        presume(car, sample, world)
        return
    _make_stop(car, found, leg, before, t_s, world)
    green = world.controls.caution_between(leg.from_s, t_s) == "green"
    cool = car.vitals.battery.value < world.nominal.race.car.charge_limit_c - 5
    if found.rate and green and cool and not car.odometer.dense:
        car.learner.charging.add(Observation(-1, log(found.rate), _RECKONED_RATE_ERROR))
        car.learner.refresh()
    after = leg.crossings - found.laps_before
    if soe.fault:
        soe.set(max(found.soe_out_pct - after * leg.lap.energy / world.nominal.joules_per_pct, 0.0))
    if after:
        car.odometer.fraction = leg.fraction
        car.cross(leg._replace(crossings=after), car.vitals.values, world)
        presume(car, sample, world)
    car.lookout.restart(t_s, soe.value)


def _make_stop(
    car: TrackerState,
    found: InferredStop,
    leg: SampleInterval,
    before: StateEstimate,
    t_s: float,
    world: EstimatorContext,
) -> None:
    car.lap.clean = False
    line_beyond = found.laps_before > 0 and world.nominal.race.pit.box_m < 0
    if found.laps_before:
        crossed = car.close_lap if line_beyond else car.cross
        to_box = leg._replace(crossings=found.laps_before, crossed_s=found.start_s)
        crossed(to_box, before._replace(soe_pct=found.soe_in_pct), world)
    stop = car.stop or arrive(car, found.start_s, found.soe_in_pct, True, world)
    if car.vitals.soe.fault:
        stop.charge_from_s, stop.peak_pct = None, found.soe_out_pct
    if stop.charge_from_s is None:
        stop.charge(found.left_s - found.charge_s, found.left_s)
    elif stop.charging:
        stop.charge(stop.charge_from_s, stop.charged_until_s + found.charge_s)
    stop.peak_pct = max(stop.peak_pct, found.soe_out_pct)
    leave(car, stop, max(found.left_s, stop.start_s), t_s, world)
    car.book.stops_made += found.more
    if line_beyond:
        car.retime(found.left_s, world)
