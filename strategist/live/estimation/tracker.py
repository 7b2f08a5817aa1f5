"""Follows the car from sample to sample."""

from dataclasses import dataclass
from typing import Self

from strategist.live.estimation import pit_transitions
from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.dead_reckoning import DeadReckoner, SampleInterval
from strategist.live.estimation.lap_counter import MAX_LAP_FRACTION
from strategist.live.estimation.process_model import LapCost
from strategist.live.estimation.residuals import LapInProgress
from strategist.live.estimation.state_filter import StateEstimate, StateFilter
from strategist.live.estimation.stop_detection import RECALIBRATION_PCT, says_charging
from strategist.live.estimation.tracker_state import TrackerState
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.race import LONGEST_RACE_S

# Closer samples add nothing to a strategy, unless something has happened between them.
_SPACING_S = 0.45


@dataclass
class Tracker(TrackerState):
    """Its state follows from the samples, in order, and the context at the time of each."""

    passed: Sample | None = None
    """The newest sample, if it was passed over for coming so soon after the last."""
    charger_kw: float | None = None

    @classmethod
    def on_the_grid(cls, world: EstimatorContext) -> Self:
        vitals = StateFilter.on_the_grid(world.nominal)
        return cls(vitals, LapInProgress(0.0, vitals.values, clean=False, from_box=True))

    @property
    def newest(self) -> Sample | None:
        return self.passed or self.last

    @property
    def laps(self) -> int:
        return self.odometer.laps

    def step(self, sample: Sample, world: EstimatorContext) -> None:
        last = self.last
        if last is not None and sample.signals == last.signals:
            self.passed = sample if 0 <= sample.t_s - last.t_s < _SPACING_S else None
            if self.passed:
                return
        self.catch_up(world)
        self._take(sample, world)

    def catch_up(self, world: EstimatorContext) -> None:
        if self.passed:
            sample, self.passed = self.passed, None
            self._take(sample, world)

    def coast(self, t_s: float, world: EstimatorContext) -> None:
        """Dead-reckons to a time for which there is no sample."""
        self.catch_up(world)
        assert self.last is not None
        self._note_charger(world.controls.latest.charger_limit_kw, world)
        if t_s > self.last.t_s >= 0:
            leg = self._leg(Sample(t_s, 0, self.odometer.counter, None, None, None), world)
            self._carry(leg, t_s, world)
            self.odometer.fraction = leg.fraction
            if self.stop and self.stop.charging:
                self.stop.charge(t_s, t_s)
                self.stop.rose_s = t_s

    def reckoned_s(self, lap: int, world: EstimatorContext, now_s: float) -> float:
        """With no time given and a dead feed, the laps since the last sample tell the time."""
        last, odometer = self.newest, self.odometer
        laps = lap - odometer.laps - odometer.fraction
        live = last is not None and last.origin != "typed" and odometer.dense and laps < 2
        lap_s = world.green_lap(now_s, self.learner.corrections).time
        t_s = (last.t_s if last else 0.0) + (0.0 if live else laps * lap_s)
        return max(now_s, min(t_s, LONGEST_RACE_S))

    def _take(self, sample: Sample, world: EstimatorContext) -> None:
        if self.last is None or sample.t_s <= 0 or self.last.t_s < 0:
            self._join(sample, world)
        elif sample.origin == "typed":
            self._type_in(sample, self.last.t_s, world)
        else:
            self._follow(sample, self.last.t_s, world)
        self.last = sample

    def _join(self, sample: Sample, world: EstimatorContext) -> None:
        """The first sample, at whatever point of the race, or one from before the start."""
        odometer, nominal, t_s = self.odometer, world.nominal, max(sample.t_s, 0.0)
        self.vitals.read(sample, 0.0, dense=False)
        if t_s > DENSE_S:
            self.vitals.assume_the_worst(nominal, t_s)
        values, typical = self.vitals.values, nominal.typical
        self.lookout.restart(t_s, values.soe_pct)
        self.reconsider(world)
        # Laps that the logger counted on the way to the grid are not race laps.
        from_grid = t_s == 0 or (self.last is not None and t_s <= DENSE_S)
        odometer.counter, odometer.laps = sample.lap, 0 if from_grid else sample.lap
        measured = odometer.measured_fraction(sample, nominal.length) if t_s > DENSE_S else None
        if odometer.laps == 0:
            self.lap = LapInProgress(
                0.0, values, clean=False, measured=t_s <= DENSE_S, from_box=True
            )
            gone = world.travel(0.0, 0.0, t_s, typical.time).laps
            odometer.fraction = min(gone if measured is None else measured, MAX_LAP_FRACTION)
        else:
            self.lap = LapInProgress(t_s, values, timed=False)
            odometer.fraction = min(measured or 0.0, MAX_LAP_FRACTION)
            odometer.crossings_s = (t_s - nominal.time_share(odometer.fraction) * typical.time,)
            self._guess_stint(t_s, world)
        if t_s > DENSE_S and says_charging(sample):
            counted = nominal.race.pit.box_m >= 0 and odometer.fraction < 0.5
            pit_transitions.arrive(self, t_s, values.soe_pct, counted, world).follow(
                sample, t_s, self.vitals.soe
            )

    def _guess_stint(self, t_s: float, world: EstimatorContext) -> None:
        """A stint whose start was not seen is taken to have begun with a full battery."""
        typical = world.nominal.typical
        laps = (100 - self.vitals.soe.value) * world.nominal.joules_per_pct / typical.energy
        self.book.left_s = max(t_s - laps * typical.time, 0.0)

    def _replace_assumed(
        self, before: StateEstimate, assumed_pct: float, t_s: float, world: EstimatorContext
    ) -> StateEstimate:
        """The first word of SoE is no charge. Returns `before` as it must then have been."""
        step_pct = self.vitals.soe.value - assumed_pct
        self.lap.measured = False
        self.lookout.restart(t_s, self.vitals.soe.value)
        if self.stop:
            self.stop.shift(step_pct)
        elif not self.book.stops:
            self._guess_stint(t_s, world)
        return before._replace(soe_pct=min(before.soe_pct + step_pct, 100.0))

    def _type_in(self, sample: Sample, last_s: float, world: EstimatorContext) -> None:
        """The engineer's word overrides the count and the model. With no feed, it is the line."""
        odometer, vitals, before = self.odometer, self.vitals, self.vitals.values
        leg = self._leg(sample._replace(lap=odometer.counter), world)
        if sample.t_s - last_s > DENSE_S:
            # Laps beyond what the time allows only correct the count.
            most = int((sample.t_s - last_s) / odometer.shortest_s(world.nominal.fastest_s)) + 1
            crossings = min(max(sample.lap - odometer.laps, 0), most)
            leg = leg._replace(crossings=crossings, crossed_s=sample.t_s, fraction=0.0)
            odometer.counter += crossings
        self._carry(leg, sample.t_s, world)
        assumed, carried_pct = vitals.soe.assumed, vitals.soe.value
        typed = sample.soe_pct, sample.battery_c, sample.motor_c
        for channel, value in zip(vitals.channels, typed, strict=True):
            if value is not None:
                channel.set(value)
        if assumed:
            before = self._replace_assumed(before, carried_pct, sample.t_s, world)
        self.lap.clean, odometer.fraction = False, leg.fraction
        if leg.crossings:
            fault, vitals.soe.fault = vitals.soe.fault, None
            pit_transitions.bridge(self, leg, sample, before, world)
            vitals.soe.fault = fault
        elif self.stop:
            self.stop.peak_pct, self.stop.mark = vitals.soe.value, None
        odometer.laps, self.book.mended = sample.lap, None
        self.lookout.restart(sample.t_s, vitals.soe.value)

    def _follow(self, sample: Sample, last_s: float, world: EstimatorContext) -> None:
        odometer, t_s = self.odometer, sample.t_s
        conditions = world.controls.before(t_s)
        self._note_charger(conditions.charger_limit_kw, world)
        if sample.origin == "restart":
            self.lap.timed = self.lap.clean = False
            self.book.restarted_s = t_s
        claimed = sample.lap - odometer.counter
        leg, before = self._leg(sample, world), self.vitals.values
        self._carry(leg, t_s, world)
        assumed, carried_pct = self.vitals.soe.assumed, self.vitals.soe.value
        self._read(sample, t_s - last_s, leg.crossings > 0)
        if assumed and not self.vitals.soe.assumed:
            before = self._replace_assumed(before, carried_pct, t_s, world)
        if not self.stop and leg.halted(t_s - last_s):
            self.lap.halted_s += t_s - last_s
        leg = self._with_missed_laps(leg, t_s, world)
        odometer.fraction = leg.fraction
        if claimed or leg.crossings:
            self._count(claimed, leg, sample, before, world)
        elif leg.fraction > 0.6:
            odometer.awaited = False
        odometer.note_gap(t_s - last_s)
        if self.stop:
            pit_transitions.attend(self, self.stop, sample, last_s, world)
        else:
            pit_transitions.watch(self, sample, last_s, world)
        event = world.nominal.race.event
        if event.finish == "distance" and last_s < (conditions.end_s or event.duration) <= t_s:
            self.mark_result(t_s, world, odometer.fraction)

    def _leg(self, sample: Sample, world: EstimatorContext) -> SampleInterval:
        assert self.last is not None
        green = world.green_lap(sample.t_s, self.learner.corrections)
        return DeadReckoner(self.odometer, world, self.last, green).leg(sample, self.lap, self.stop)

    def _carry(self, leg: SampleInterval, t_s: float, world: EstimatorContext) -> None:
        spent, stop, corrections = leg.spent(t_s - leg.from_s), self.stop, self.learner.corrections
        if stop and stop.charging and not leg.crossings:
            rate = stop.rate or corrections.charging
            pct, heat = world.nominal.charging(self.vitals.soe.value, world.charger_kw(t_s), rate)
            gained = pct * spent.time * world.nominal.joules_per_pct
            spent = LapCost(spent.time, -gained, 0.0, heat * spent.time)
        self.vitals.carry(spent, world.nominal, corrections)

    def _read(self, sample: Sample, dt: float, crossed: bool) -> None:
        soe, lap, dense = self.vitals.soe, self.lap, self.odometer.dense
        was_carried, assumed = soe.fault is not None, soe.assumed
        step_pct = self.vitals.read(sample, dt, dense and dt <= DENSE_S)
        if crossed:
            self.vitals.lap_done(dense)
            lap.measured = lap.measured and soe.fault is None
        lap.clean = lap.clean and not sample.in_pit
        # Nothing but a charge puts much back, however quick it seems to have been.
        if step_pct and step_pct < 2 * RECALIBRATION_PCT and not assumed:
            lap.gained_pct += step_pct
            lap.measured = lap.measured and not (was_carried and abs(step_pct) > soe.blur + 0.5)
            self.lookout.shift(step_pct)
            if self.stop:
                self.stop.shift(step_pct)

    def _with_missed_laps(
        self, leg: SampleInterval, t_s: float, world: EstimatorContext
    ) -> SampleInterval:
        """Adds the laps that time and energy both speak for, where no trigger came."""
        lap, odometer, soe = self.lap, self.odometer, self.vitals.soe
        driven_s = t_s - lap.start_s - lap.stood_s - lap.halted_s
        if driven_s < 1.25 * leg.lap.time or leg.crossings > 1 or self.stop:
            return leg
        if not lap.timed or not lap.measured or soe.fault:
            return leg
        expected_pct = leg.lap.energy / world.nominal.joules_per_pct
        laps = odometer.laps_in(driven_s, lap.used_pct(soe.value), expected_pct)
        if leg.crossings:
            return leg._replace(crossings=min(max(int(laps + 0.25), 1), 3))
        if laps < 1.3 or not odometer.dense:
            return leg
        # No further back than the energy speaks for: an unseen stoppage stretches the time.
        crossed_s = t_s - (laps - 1) * min(driven_s / laps, leg.lap.time)
        gone = world.travel(0.0, crossed_s, t_s, leg.lap.time).laps
        return leg._replace(crossings=1, crossed_s=crossed_s, fraction=min(gone, MAX_LAP_FRACTION))

    def _count(
        self,
        claimed: int,
        leg: SampleInterval,
        sample: Sample,
        before: StateEstimate,
        world: EstimatorContext,
    ) -> None:
        """Ends the leg's laps. One in which the logger's count and ours part teaches nothing."""
        odometer, triggers = self.odometer, claimed
        if odometer.awaited and claimed > 0:
            triggers, self.book.mended = claimed - 1, None
            if not leg.crossings:
                odometer.fraction = 0.0
                self.retime(sample.t_s, world)
                # Begun too soon, this lap would seem long and thirsty enough to hide another.
                self.lap.measured &= self.lap.from_box or self.stop is not None
        if triggers != leg.crossings:
            how = "reset" if triggers < 0 else "false" if triggers > leg.crossings else "missed"
            self.book.mended = odometer.laps + leg.crossings, how
            self.lap.clean = self.lap.clean and not leg.crossings
        if not leg.crossings:
            return
        dt = sample.t_s - leg.from_s
        if dt > DENSE_S or self.stop:
            pit_transitions.bridge(self, leg, sample, before, world)
        else:
            end = before.towards(self.vitals.values, self._share(leg, dt))
            if leg.crossed_s < leg.from_s:
                end = self.lap.start.towards(end, 1 / (1 + leg.fraction))
            self.cross(leg, end, world)
            pit_transitions.presume(self, sample, world)
        odometer.awaited = claimed == 0
        self.lap.clean = self.lap.clean and claimed > 0

    @staticmethod
    def _share(leg: SampleInterval, dt: float) -> float:
        """How much of the leg came before the line."""
        return min(max((leg.crossed_s - leg.from_s) / dt, 0.0), 1.0) if dt > 0 else 1.0

    def _note_charger(self, limit_kw: float | None, world: EstimatorContext) -> None:
        """A new limit may be the very shortfall that was learned, so that is forgotten."""
        if limit_kw != self.charger_kw:
            self.charger_kw, self.learner.charging.seen = limit_kw, []
            if self.stop:
                self.stop.rate = self.stop.mark = None
            self.learner.refresh()
