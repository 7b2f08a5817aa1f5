"""Follows the car from sample to sample: its laps, its stops, and what they teach."""

from dataclasses import dataclass, field, replace
from typing import Self

from strategist.live.estimates import Learner
from strategist.live.lessons import Driven, Lap, learn
from strategist.live.logbook import Logbook
from strategist.live.motion import Leg, Motion
from strategist.live.nominal import Effort
from strategist.live.odometer import ALMOST, Odometer
from strategist.live.sample import DENSE_S, Sample
from strategist.live.stops import RECALIBRATION_PCT, Lookout, Stop, says_charging
from strategist.live.unseen import Gap
from strategist.live.vitals import Values, Vitals
from strategist.live.world import World
from strategist.race.finish import has_finished
from strategist.race.situation import CarState, Place


@dataclass
class Tracker:
    """Its state follows from the samples, in order, and the `World` at the time of each."""

    vitals: Vitals
    lap: Lap
    last: Sample | None = None
    odometer: Odometer = field(default_factory=Odometer)
    lookout: Lookout = field(default_factory=Lookout)
    stop: Stop | None = None
    learner: Learner = field(default_factory=Learner)
    book: Logbook = field(default_factory=Logbook)
    charger_kw: float = 0.0
    at_line: CarState | None = None
    """The car at its last crossing, or at the one that took the flag."""

    @classmethod
    def on_the_grid(cls, world: World) -> Self:
        vitals = Vitals.on_the_grid(world.nominal)
        return cls(vitals, Lap(0.0, vitals.values, clean=False, from_box=True))

    def step(self, sample: Sample, world: World) -> None:
        last = self.last
        if last is None or sample.t_s <= 0:
            self._join(sample, world)
        elif sample.origin == "typed":
            self._type_in(sample, last, world)
        else:
            self._follow(sample, last, world)
        self.last = sample

    def coast(self, t_s: float, world: World) -> None:
        """Dead-reckons to a time for which there is no sample."""
        assert self.last is not None
        self._note_charger(world.controls.latest.charger_limit_kw or 0.0, world)
        sample = Sample(t_s, 0, self.odometer.counter, None, None, None)
        leg = self._leg(sample, self.last, world)
        self._carry(leg, t_s, world)
        self.odometer.fraction = leg.fraction
        if self.stop and self.stop.charging:
            self.stop.charge(t_s, t_s)
        self.last = self.last._replace(t_s=t_s)

    def place(self, world: World) -> Place:
        if self.stop:
            return "box"
        last, odometer = self.last, self.odometer
        in_lane = last is not None and last.in_pit and odometer.fraction > 0.5
        if last and in_lane and world.briefs.before(last.t_s).pit_lap == odometer.laps + 1:
            return "pit_entry"
        return "out_lap" if self.lap.from_box else "track"

    def car(self, t_s: float, world: World) -> CarState:
        stop, book = self.stop, self.book
        return CarState(
            max(t_s, 0.0),
            self.odometer.laps,
            *self.vitals.values,
            lap_fraction=self.odometer.fraction,
            place=self.place(world),
            stops_made=book.stops_made + (stop is not None and not book.has_stop(stop.lap)),
            stint_s=max((stop.start_s if stop else t_s) - book.left_s, 0.0),
            stood_s=max(t_s - stop.start_s, 0.0) if stop else 0.0,
            charged_s=stop.charged_s if stop else 0.0,
            crossings_s=self.odometer.crossings_s,
        )

    def _join(self, sample: Sample, world: World) -> None:
        """The first sample, at whatever point of the race, or one from before the start."""
        odometer, nominal, t_s = self.odometer, world.nominal, max(sample.t_s, 0.0)
        self.vitals.read(sample, 0.0, dense=False)
        odometer.counter = sample.lap
        odometer.laps = sample.lap if sample.t_s > 0 else 0
        values = self.vitals.values
        self.lookout.restart(t_s, values.soe_pct)
        self.learner.refresh(nominal, self.vitals.blur())
        measured = odometer.measured_fraction(sample, nominal.length) if t_s > DENSE_S else None
        if odometer.laps == 0:
            self.lap = Lap(0.0, values, clean=False, measured=t_s <= DENSE_S, from_box=True)
            gone = world.travel(0.0, 0.0, t_s, nominal.typical.time).laps
            odometer.fraction = min(gone if measured is None else measured, ALMOST)
        else:
            odometer.fraction = min(measured or 0.0, ALMOST)
            crossed_s = t_s - nominal.time_share(odometer.fraction) * nominal.typical.time
            odometer.crossings_s = (crossed_s,)
            self.lap = Lap(t_s, values, timed=False)
            # The stint is taken to have begun with a full battery.
            stint_laps = (100 - values.soe_pct) * nominal.per_cent / nominal.typical.energy
            self.book.left_s = max(t_s - stint_laps * nominal.typical.time, 0.0)
        if t_s > DENSE_S and says_charging(sample):
            self._arrive(t_s, values.soe_pct, nominal.race.pit.box_m >= 0, world)
            self._attend(sample, t_s, world)

    def _type_in(self, sample: Sample, last: Sample, world: World) -> None:
        """The engineer's word on the lap and the state at the line overrides everything."""
        odometer, crossings = self.odometer, sample.lap - self.odometer.laps
        leg = self._leg(sample._replace(lap=odometer.counter), last, world)
        leg = leg._replace(crossings=max(crossings, 0), crossed_s=sample.t_s, fraction=0.0)
        before = self.vitals.values
        self._carry(leg, sample.t_s, world)
        for channel, value in zip(self.vitals.channels, sample[3:6], strict=True):
            if value is not None:
                channel.set(value)
        self.lap.clean = False
        if crossings > 0:
            fault, self.vitals.soe.fault = self.vitals.soe.fault, None
            self._bridge(leg, sample, before, world)
            self.vitals.soe.fault = fault
        elif self.stop:
            self.stop.peak_pct = self.vitals.soe.value
        if sample.t_s - last.t_s > DENSE_S:
            odometer.counter += max(crossings, 0)
        odometer.laps, odometer.fraction = sample.lap, 0.0
        self.lap = Lap(sample.t_s, self.vitals.values, timed=False, clean=False)
        self.lookout.restart(sample.t_s, self.vitals.soe.value)

    def _follow(self, sample: Sample, last: Sample, world: World) -> None:
        odometer, t_s, dt = self.odometer, sample.t_s, sample.t_s - last.t_s
        self._note_charger(world.controls.before(t_s).charger_limit_kw or 0.0, world)
        if sample.origin == "restart":
            self.lap.timed = self.lap.clean = False
            self.book.restarted_s = t_s
        claimed = sample.lap - odometer.counter
        leg, before = self._leg(sample, last, world), self.vitals.values
        self._carry(leg, t_s, world)
        self._read(sample, dt, leg)
        leg = self._with_missed_laps(leg, t_s, world)
        if claimed or leg.crossings:
            self._note_trigger(claimed, leg, world)
        odometer.fraction = leg.fraction
        odometer.gaps_s = (*odometer.gaps_s[-2:], dt)
        if leg.crossings:
            if dt > DENSE_S or self.stop:
                self._bridge(leg, sample, before, world)
            else:
                share = min(max((leg.crossed_s - last.t_s) / dt, 0.0), 1.0) if dt else 1.0
                self._cross(leg, before.towards(self.vitals.values, share), world, sample)
            odometer.awaited = claimed == 0
        elif leg.fraction > 0.6:
            odometer.awaited = False
        if self.stop:
            self._attend(sample, last.t_s, world)
        else:
            self._watch(sample, last.t_s, world)

    def _leg(self, sample: Sample, last: Sample, world: World) -> Leg:
        green = world.green_lap(sample.t_s, self.learner.corrections)
        return Motion(self.odometer, world, last, green).leg(sample, self.lap, self.stop)

    def _carry(self, leg: Leg, t_s: float, world: World) -> None:
        spent, stop, corrections = leg.spent(t_s - leg.from_s), self.stop, self.learner.corrections
        if stop and stop.charging and not leg.crossings:
            soe_pct, limit_kw = self.vitals.soe.value, world.charger_kw(t_s)
            rate, heat = world.nominal.charging(
                soe_pct, limit_kw, stop.rate or corrections.charging
            )
            gained = rate * spent.time * world.nominal.per_cent
            spent = Effort(spent.time, -gained, 0.0, heat * spent.time)
        self.vitals.carry(spent, world.nominal, corrections)

    def _read(self, sample: Sample, dt: float, leg: Leg) -> None:
        vitals, lap, was_carried = self.vitals, self.lap, self.vitals.soe.fault is not None
        step_pct = vitals.read(sample, dt, dense=dt <= DENSE_S and self.odometer.dense)
        if leg.crossings:
            vitals.lap_done(self.odometer.dense)
        # Nothing but a charge puts that much back, however quick it seems to have been.
        if step_pct and (was_carried or step_pct < 2 * RECALIBRATION_PCT):
            lap.gained_pct += step_pct
            lap.measured = lap.measured and not was_carried
            self.lookout.shift(step_pct)
            if self.stop:
                self.stop.peak_pct, self.stop.mark = vitals.soe.value, None
        if leg.crossings and vitals.soe.fault:
            lap.measured = False
        if sample.in_pit:
            lap.clean = False

    def _with_missed_laps(self, leg: Leg, t_s: float, world: World) -> Leg:
        """Adds the laps that time and energy both speak for, where no trigger came."""
        lap, odometer = self.lap, self.odometer
        driven_s = t_s - lap.start_s - lap.stood_s
        if leg.crossings > 1 or self.stop or driven_s < 1.25 * leg.lap.time:
            return leg
        if not lap.timed or not lap.measured or self.vitals.soe.fault:
            return leg
        laps = odometer.laps_in(driven_s, lap.used_pct(self.vitals.soe.value))
        if leg.crossings:
            return leg._replace(crossings=min(max(int(laps + 0.25), 1), 3))
        if laps < 1.3 or not odometer.dense:
            return leg
        crossed_s = t_s - driven_s * (1 - 1 / laps)
        gone = world.travel(0.0, crossed_s, t_s, leg.lap.time).laps
        return leg._replace(crossings=1, crossed_s=crossed_s, fraction=min(gone, ALMOST))

    def _note_trigger(self, claimed: int, leg: Leg, world: World) -> None:
        """Notes where the logger's count and ours part. Such a lap teaches nothing."""
        odometer = self.odometer
        if odometer.awaited and claimed > 0:
            claimed -= 1
            if not leg.crossings:
                odometer.retime(leg.crossed_s, self.lap.start_s)
                self._mark_line(leg.crossed_s, world)
                self.book.mended = None
        if claimed != leg.crossings:
            how = "false" if claimed > leg.crossings else "missed"
            self.book.mended = odometer.laps + leg.crossings, "reset" if claimed < 0 else how
            self.lap.clean = self.lap.clean and not leg.crossings

    def _cross(self, leg: Leg, end: Values, world: World, sample: Sample | None = None) -> None:
        """Closes the lap. With the `sample` that showed it, a called car may be in the pit lane."""
        self._close_lap(leg, end, world)
        self.odometer.cross(leg.crossed_s)
        self._mark_line(leg.crossed_s, world)
        if sample is not None:
            self.lap.clean = sample.lap != (self.last or sample).lap
            if self._seems_to_pit(sample, world):
                pit, soe_pct = world.nominal.race.pit, self.vitals.soe.value
                start_s = leg.crossed_s + 3.6 * pit.box_m / pit.speed_limit_kph
                self.stop = Stop(self.odometer.laps, start_s, soe_pct, soe_pct, start_s, True)

    def _close_lap(self, leg: Leg, end: Values, world: World) -> None:
        lap, odometer, end_s = self.lap, self.odometer, leg.crossed_s
        odometer.laps += leg.crossings
        driven = Driven(
            odometer.laps, lap, max(end_s - lap.start_s - lap.stood_s, 0), leg.blur_s, end
        )
        # A first sample that a whole lap follows was sent at the line.
        whole = lap.timed or (not odometer.dense and abs(driven.time_s / leg.lap.time - 1) < 0.1)
        if whole or leg.crossings > 1:
            self.book.add_laps(driven, leg.crossings, end_s, world)
        brief = world.briefs.before(end_s)
        green = world.controls.caution_between(lap.start_s, end_s) == "green"
        if whole and green and leg.crossings == 1 and driven.time_s > 0:
            if lap.measured:
                odometer.recent = [
                    *odometer.recent[-2:],
                    (driven.time_s, lap.used_pct(end.soe_pct)),
                ]
            if lap.clean and brief.pit_lap != odometer.laps:
                learn(self.learner, driven, self.vitals, brief, world.nominal)
        self.learner.refresh(world.nominal, self.vitals.blur())
        self.lap = Lap(end_s, end, blur_s=leg.blur_s, measured=self.vitals.soe.fault is None)

    def _mark_line(self, t_s: float, world: World) -> None:
        race, conditions = world.nominal.race, world.controls.before(t_s)
        if self.at_line is None or not has_finished(race, self.at_line, conditions):
            self.at_line = replace(self.car(t_s, world), lap_fraction=0.0, place="track")

    def _seems_to_pit(self, sample: Sample, world: World) -> bool:
        """Whether a car that has just crossed the line is obeying a call."""
        brief, pit = world.briefs.before(sample.t_s), world.nominal.race.pit
        if brief.pit_lap != self.odometer.laps or pit.box_m < 0:
            return False
        if pit.box_m > pit.before_box_m:
            return True
        if sample.in_pit is not None:
            return sample.in_pit
        if sample.speed_kph is not None:
            return sample.speed_kph < pit.speed_limit_kph + 20
        row = self.book.laps[-1] if self.book.laps else None
        if pit.box_m > 0 or row is None or row.target_time_s is None:
            return True
        return row.time_s + self.lap.blur_s > row.target_time_s - world.nominal.in_lap_loss_s / 2

    def _bridge(self, leg: Leg, sample: Sample, before: Values, world: World) -> None:
        """Closes the laps of a leg that may have had a stop in it."""
        soe, odometer, t_s = self.vitals.soe, self.odometer, sample.t_s
        owed_s = world.controls.before(t_s).penalty_s - self.book.served_s
        rate = self.learner.corrections.charging
        gap = Gap(leg, sample, odometer.laps, before.soe_pct, self.stop, owed_s, rate)
        found = gap.find_stop(soe, world)
        if found is None:
            self.stop = None
            share = 1 - leg.fraction / leg.laps if leg.laps else 1.0
            self._cross(leg, before.towards(self.vitals.values, share), world, sample)
            return
        self.lap.clean = False
        if found.laps_before:
            to_box = leg._replace(crossings=found.laps_before, crossed_s=found.start_s)
            self._cross(to_box, before._replace(soe_pct=found.soe_in_pct), world)
        if self.stop is None:
            self._arrive(found.start_s, found.soe_in_pct, True, world)
        assert self.stop is not None
        self.stop.peak_pct = max(self.stop.peak_pct, found.soe_out_pct)
        self.stop.charge(found.left_s - found.charge_s, found.left_s)
        self._leave(found.left_s, t_s, world)
        self.book.stops_made += found.more
        after = leg.crossings - found.laps_before
        if soe.fault:
            soe.set(found.soe_out_pct - after * leg.lap.energy / world.nominal.per_cent)
        if after:
            odometer.fraction = leg.fraction
            self._cross(leg._replace(crossings=after), self.vitals.values, world, sample)
        elif world.nominal.race.pit.box_m < 0:
            odometer.retime(found.left_s, self.lap.start_s)
            self._mark_line(found.left_s, world)
        self.lookout.restart(t_s, soe.value)

    def _watch(self, sample: Sample, last_s: float, world: World) -> None:
        lookout, lap, nominal, soe = self.lookout, self.lap, world.nominal, self.vitals.soe
        red = nominal.cautions.get(world.controls.before(sample.t_s).flag, True) is None
        start_s = lookout.stopped_at(sample, soe, nominal, red)
        if start_s is None:
            return
        soe_pct, from_s = lookout.trough_pct, start_s
        if soe.value - soe_pct > RECALIBRATION_PCT and sample.t_s - last_s > DENSE_S:
            charge_s = nominal.charge_time(soe_pct, soe.value, world.charger_kw(sample.t_s))
            start_s = from_s = max(sample.t_s - charge_s, last_s)
        elif start_s != lookout.trough_s:
            soe_pct = min(soe.value, soe_pct + nominal.regen_pct)
        # The line is behind the car if it has neither had the time nor used the energy for a lap.
        driven_s = start_s - lap.start_s - lap.stood_s - nominal.race.rules.handling
        unspent = lap.measured and lap.used_pct(soe_pct) < 0.5 + soe.step + nominal.regen_pct
        counted = driven_s < 0.6 * nominal.fastest_s or unspent
        if not lap.timed and not self.book.has_stop(self.odometer.laps):
            counted = counted and self.odometer.fraction < 0.6 and nominal.race.pit.box_m >= 0
        self._arrive(max(start_s, lap.start_s), soe_pct, counted, world)
        assert self.stop is not None
        if soe.value > soe_pct + soe.blur:
            self.stop.charge(from_s, sample.t_s)
        self.stop.follow(sample, last_s, soe)

    def _arrive(self, start_s: float, soe_pct: float, counted: bool, world: World) -> None:
        """The in-lap is counted now if the line lies beyond the box."""
        odometer = self.odometer
        if counted:
            self.learner.forget(odometer.laps)
            self.learner.refresh(world.nominal, self.vitals.blur())
        else:
            self.lap.clean = False
            lap = world.green_lap(start_s, self.learner.corrections)
            leg = Leg(start_s, odometer.fraction, 1, start_s, 0.0, 0.0, lap)
            self._close_lap(leg, self.vitals.values._replace(soe_pct=soe_pct), world)
            odometer.awaited, odometer.wrapped_s = True, None
        odometer.fraction = max(world.nominal.race.pit.box_m, 0.0) / world.nominal.length
        self.stop = Stop(odometer.laps, start_s, soe_pct, soe_pct, start_s)

    def _attend(self, sample: Sample, last_s: float, world: World) -> None:
        stop, soe, nominal, t_s = self.stop, self.vitals.soe, world.nominal, sample.t_s
        assert stop is not None
        left_s = stop.left_at(sample, last_s, soe, nominal)
        if left_s is not None:
            self._leave(left_s, t_s, world)
            return
        stop.follow(sample, last_s, soe)
        if soe.fault and sample.charging is None:
            self._attend_blind(stop, sample, world)
        seen = stop.measure(sample, soe, nominal, world.charger_kw(t_s))
        # A battery at its temperature limit says nothing about the charger.
        if seen and self.vitals.battery.value < nominal.race.car.charge_limit_c - 0.7:
            self.learner.charging.add(seen)
            self.learner.refresh(nominal, self.vitals.blur())

    def _attend_blind(self, stop: Stop, sample: Sample, world: World) -> None:
        """With no SoE and no word of charging, the stop is taken to go as it was planned."""
        t_s, rules = sample.t_s, world.nominal.race.rules
        owed_s = world.controls.before(t_s).penalty_s - self.book.served_s
        full = self.vitals.soe.value >= world.briefs.before(t_s).soe_leave_pct
        stop.charging = not full and t_s >= stop.start_s + rules.handling + owed_s
        if stop.charging:
            stop.charge(t_s, t_s)
        unwatched = sample.in_pit is None and sample.speed_kph is None
        if full and unwatched and t_s >= stop.start_s + rules.min_stop:
            self._leave(t_s, t_s, world)

    def _leave(self, left_s: float, t_s: float, world: World) -> None:
        stop, lap, odometer = self.stop, self.lap, self.odometer
        assert stop is not None
        self.stop, lap.clean = None, False
        if stop.presumed:
            left_s = stop.start_s
        else:
            lap.stood_s += left_s - stop.start_s
            lap.gained_pct += stop.peak_pct - stop.soe_in_pct
            lap.from_box = True
            # A car that only stood in the pit lane under a caution was held there with the field.
            held = world.controls.caution_between(stop.start_s, left_s) != "green"
            called = world.briefs.before(stop.start_s).pit_lap == stop.lap
            if stop.charge_from_s is not None or called or not held:
                self.book.add_stop(stop, left_s, world)
        lap_s = world.green_lap(t_s, self.learner.corrections).time
        gone = world.travel(0.0, min(left_s, t_s), t_s, lap_s).laps
        box = max(world.nominal.race.pit.box_m, 0.0) / world.nominal.length
        odometer.fraction = min(box + gone, ALMOST)
        self.lookout.restart(t_s, self.vitals.soe.value)

    def _note_charger(self, limit_kw: float, world: World) -> None:
        """A new limit may be the very shortfall that was learned, so that is forgotten."""
        if limit_kw != self.charger_kw:
            self.charger_kw, self.learner.charging.seen = limit_kw, []
            if self.stop:
                self.stop.rate = self.stop.mark = None
            self.learner.refresh(world.nominal, self.vitals.blur())
