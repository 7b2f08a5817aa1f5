"""The state estimator's main loop: dead reckoning, predict, update, then laps and stops."""

from dataclasses import dataclass
from typing import Self

from strategist.live.estimation import pit_transitions
from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.dead_reckoning import DeadReckoner, SampleInterval
from strategist.live.estimation.lap_counter import MAX_LAP_FRACTION
from strategist.live.estimation.process_model import LapCost
from strategist.live.estimation.residuals import LapInProgress
from strategist.live.estimation.state_filter import StateEstimate, StateFilter
from strategist.live.estimation.stop_detection import RECALIBRATION_PCT
from strategist.live.estimation.tracker_state import TrackerState
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.race import MAX_RACE_S

# Closer samples add nothing to a strategy, unless something has happened between them.
_SPACING_S = 0.45


@dataclass
class Tracker(TrackerState):
    """Its state is a function of the samples, in order, and of the context at the time of each."""

    skipped: Sample | None = None
    """The newest sample, if it came within `_SPACING_S` of the last and is not yet applied."""
    charger_kw: float | None = None

    @classmethod
    def on_the_grid(cls, ctx: EstimatorContext) -> Self:
        filters = StateFilter.on_the_grid(ctx.model)
        return cls(filters, LapInProgress(0.0, filters.values, clean=False, from_box=True))

    @property
    def newest(self) -> Sample | None:
        return self.skipped or self.last

    @property
    def laps(self) -> int:
        return self.counter.laps

    def step(self, sample: Sample, ctx: EstimatorContext) -> None:
        last = self.last
        if last is not None and sample.signals == last.signals:
            self.skipped = sample if 0 <= sample.t_s - last.t_s < _SPACING_S else None
            if self.skipped:
                return
        self._apply_skipped(ctx)
        self._process(sample, ctx)

    def _apply_skipped(self, ctx: EstimatorContext) -> None:
        if self.skipped:
            sample, self.skipped = self.skipped, None
            self._process(sample, ctx)

    def extrapolate(self, t_s: float, ctx: EstimatorContext) -> None:
        """Dead-reckons to a time for which there is no sample."""
        self._apply_skipped(ctx)
        assert self.last is not None
        self._note_charger(ctx.race_control.latest.charger_limit_kw, ctx)
        if t_s > self.last.t_s >= 0:
            blank = Sample(t_s, 0, self.counter.logger_lap, None, None, None)
            interval = self._interval(blank, ctx)
            self._predict(interval, t_s, ctx)
            self.counter.fraction = interval.fraction
            if self.stop and self.stop.charging:
                self.stop.charge(t_s, t_s)
                self.stop.rose_s = t_s

    def reckoned_s(self, lap: int, ctx: EstimatorContext, now_s: float) -> float:
        """Dates a typed state that has no time. With a dead feed, the laps since give the time."""
        last, counter = self.newest, self.counter
        laps = lap - counter.laps - counter.fraction
        live = last is not None and last.origin != "typed" and counter.dense and laps < 2
        lap_s = ctx.green_lap(now_s, self.parameters.corrections).time
        t_s = (last.t_s if last else 0.0) + (0.0 if live else laps * lap_s)
        return max(now_s, min(t_s, MAX_RACE_S))

    def _process(self, sample: Sample, ctx: EstimatorContext) -> None:
        if self.last is None or sample.t_s <= 0 or self.last.t_s < 0:
            self._initialise(sample, ctx)
        elif sample.origin == "typed":
            self._on_typed_state(sample, self.last.t_s, ctx)
        else:
            self._on_telemetry(sample, self.last.t_s, ctx)
        self.last = sample

    def _initialise(self, sample: Sample, ctx: EstimatorContext) -> None:
        """Starts from the first sample, at any point of the race, or one from before the start."""
        counter, model, t_s = self.counter, ctx.model, max(sample.t_s, 0.0)
        self.filters.update(sample, 0.0, dense=False)
        if t_s > DENSE_S:
            self.filters.assume_worst_case(model, t_s)
        values, typical = self.filters.values, model.typical
        self.detector.restart(t_s, values.soe_pct)
        self.update_corrections(ctx)
        # Laps that the logger counted on the way to the grid are not race laps.
        from_grid = t_s == 0 or (self.last is not None and t_s <= DENSE_S)
        counter.logger_lap, counter.laps = sample.lap, 0 if from_grid else sample.lap
        measured = counter.measured_fraction(sample, model.length) if t_s > DENSE_S else None
        if counter.laps == 0:
            self.lap = LapInProgress(0.0, values, clean=False, from_box=True)
            self.lap.measured = t_s <= DENSE_S
            gone = ctx.travel(0.0, 0.0, t_s, typical.time).laps
            counter.fraction = min(gone if measured is None else measured, MAX_LAP_FRACTION)
        else:
            self.lap = LapInProgress(t_s, values, timed=False)
            counter.fraction = min(measured or 0.0, MAX_LAP_FRACTION)
            counter.crossings_s = (t_s - model.time_share(counter.fraction) * typical.time,)
            self._guess_stint(t_s, ctx)
        if t_s > DENSE_S and sample.says_charging:
            counted = model.race.pit.box_m >= 0 and counter.fraction < 0.5
            stop = pit_transitions.arrive(self, t_s, values.soe_pct, counted, ctx)
            stop.update(sample, t_s, self.filters.soe)

    def _guess_stint(self, t_s: float, ctx: EstimatorContext) -> None:
        """A stint whose start was not seen is taken to have begun with a full battery."""
        typical = ctx.model.typical
        laps = (100 - self.filters.soe.value) * ctx.model.joules_per_pct / typical.energy
        self.history.left_s = max(t_s - laps * typical.time, 0.0)

    def _replace_assumed(
        self, before: StateEstimate, assumed_pct: float, t_s: float, ctx: EstimatorContext
    ) -> StateEstimate:
        """Keeps the first known SoE from counting as a charge; returns `before` shifted to it."""
        step_pct = self.filters.soe.value - assumed_pct
        self.lap.measured = False
        self.detector.restart(t_s, self.filters.soe.value)
        if self.stop:
            self.stop.shift(step_pct)
        elif not self.history.stops:
            self._guess_stint(t_s, ctx)
        return before._replace(soe_pct=min(before.soe_pct + step_pct, 100.0))

    def _on_typed_state(self, sample: Sample, last_s: float, ctx: EstimatorContext) -> None:
        """Overrides the lap count and the filters. With no feed, the car is placed at the line."""
        counter, filters, before = self.counter, self.filters, self.filters.values
        interval = self._interval(sample._replace(lap=counter.logger_lap), ctx)
        if sample.t_s - last_s > DENSE_S:
            # Laps beyond what the time allows only correct the count.
            max_laps = int((sample.t_s - last_s) / counter.shortest_s(ctx.model.fastest_s)) + 1
            crossings = min(max(sample.lap - counter.laps, 0), max_laps)
            interval = interval._replace(crossings=crossings, crossed_s=sample.t_s, fraction=0.0)
            counter.logger_lap += crossings
        self._predict(interval, sample.t_s, ctx)
        assumed, predicted_pct = filters.soe.assumed, filters.soe.value
        typed = sample.soe_pct, sample.battery_c, sample.motor_c
        for channel, value in zip(filters.channels, typed, strict=True):
            if value is not None:
                channel.set(value)
        if assumed:
            before = self._replace_assumed(before, predicted_pct, sample.t_s, ctx)
        self.lap.clean, counter.fraction = False, interval.fraction
        if interval.crossings:
            fault, filters.soe.fault = filters.soe.fault, None
            pit_transitions.infer_stop(self, interval, sample, before, ctx)
            filters.soe.fault = fault
        elif self.stop:
            self.stop.peak_pct, self.stop.rate_from = filters.soe.value, None
        counter.laps, self.history.lap_correction = sample.lap, None
        self.detector.restart(sample.t_s, filters.soe.value)

    def _on_telemetry(self, sample: Sample, last_s: float, ctx: EstimatorContext) -> None:
        counter, t_s = self.counter, sample.t_s
        conditions = ctx.race_control.before(t_s)
        self._note_charger(conditions.charger_limit_kw, ctx)
        if sample.origin == "restart":
            self.lap.timed = self.lap.clean = False
            self.history.restarted_s = t_s
        claimed = sample.lap - counter.logger_lap
        interval, before = self._interval(sample, ctx), self.filters.values
        self._predict(interval, t_s, ctx)
        assumed, predicted_pct = self.filters.soe.assumed, self.filters.soe.value
        self._update(sample, t_s - last_s, interval.crossings > 0)
        if assumed and not self.filters.soe.assumed:
            before = self._replace_assumed(before, predicted_pct, t_s, ctx)
        if not self.stop and interval.halted(t_s - last_s):
            self.lap.halted_s += t_s - last_s
        interval = self._with_missed_laps(interval, t_s, ctx)
        counter.fraction = interval.fraction
        if claimed or interval.crossings:
            self._count_laps(claimed, interval, sample, before, ctx)
        elif interval.fraction > 0.6:
            counter.trigger_pending = False
        counter.note_gap(t_s - last_s)
        if self.stop:
            pit_transitions.update_stop(self, self.stop, sample, last_s, ctx)
        else:
            pit_transitions.detect_stop(self, sample, last_s, ctx)
        event = ctx.model.race.event
        if event.finish == "distance" and last_s < (conditions.end_s or event.duration) <= t_s:
            self.mark_result(t_s, ctx, counter.fraction)

    def _interval(self, sample: Sample, ctx: EstimatorContext) -> SampleInterval:
        assert self.last is not None
        green = ctx.green_lap(sample.t_s, self.parameters.corrections)
        reckoner = DeadReckoner(self.counter, ctx, self.last, green)
        return reckoner.interval(sample, self.lap, self.stop)

    def _predict(self, interval: SampleInterval, t_s: float, ctx: EstimatorContext) -> None:
        stop, corrections = self.stop, self.parameters.corrections
        spent = interval.spent(t_s - interval.from_s)
        if stop and stop.charging and not interval.crossings:
            rate = stop.rate or corrections.charging
            pct, heat = ctx.model.charging(self.filters.soe.value, ctx.charger_kw(t_s), rate)
            gained = pct * spent.time * ctx.model.joules_per_pct
            spent = LapCost(spent.time, -gained, 0.0, heat * spent.time)
        self.filters.predict(spent, ctx.model, corrections)

    def _update(self, sample: Sample, dt: float, crossed: bool) -> None:
        soe, lap, dense = self.filters.soe, self.lap, self.counter.dense
        had_fault, assumed = soe.fault is not None, soe.assumed
        step_pct = self.filters.update(sample, dt, dense and dt <= DENSE_S)
        if crossed:
            self.filters.lap_done(dense)
            lap.measured = lap.measured and soe.fault is None
        lap.clean = lap.clean and not sample.in_pit
        # A large rise is a charge, however fast it seems. Any other step is a recalibration.
        if step_pct and step_pct < 2 * RECALIBRATION_PCT and not assumed:
            lap.gained_pct += step_pct
            lap.measured = lap.measured and not (had_fault and abs(step_pct) > soe.tolerance + 0.5)
            self.detector.shift(step_pct)
            if self.stop:
                self.stop.shift(step_pct)

    def _with_missed_laps(
        self, interval: SampleInterval, t_s: float, ctx: EstimatorContext
    ) -> SampleInterval:
        """Adds laps for which no lap trigger came, if both time and energy used show them."""
        lap, counter, soe = self.lap, self.counter, self.filters.soe
        driven_s = t_s - lap.start_s - lap.stood_s - lap.halted_s
        if driven_s < 1.25 * interval.lap.time or interval.crossings > 1 or self.stop:
            return interval
        if not lap.timed or not lap.measured or soe.fault:
            return interval
        expected_pct = interval.lap.energy / ctx.model.joules_per_pct
        laps = counter.laps_in(driven_s, lap.used_pct(soe.value), expected_pct)
        if interval.crossings:
            return interval._replace(crossings=min(max(int(laps + 0.25), 1), 3))
        if laps < 1.3 or not counter.dense:
            return interval
        # Date the crossing by the energy used, since an unseen stoppage inflates the time.
        crossed_s = t_s - (laps - 1) * min(driven_s / laps, interval.lap.time)
        fraction = min(ctx.travel(0.0, crossed_s, t_s, interval.lap.time).laps, MAX_LAP_FRACTION)
        return interval._replace(crossings=1, crossed_s=crossed_s, fraction=fraction)

    def _count_laps(
        self,
        claimed: int,
        interval: SampleInterval,
        sample: Sample,
        before: StateEstimate,
        ctx: EstimatorContext,
    ) -> None:
        """Ends the interval's laps. A lap whose count the logger disputes gives no residuals."""
        counter, triggers, crossings = self.counter, claimed, interval.crossings
        if counter.trigger_pending and claimed > 0:
            triggers, self.history.lap_correction = claimed - 1, None
            if not interval.crossings:
                counter.fraction = 0.0
                self.retime(sample.t_s, ctx)
                # This lap began too early, so its time and energy could suggest a missed lap.
                self.lap.measured &= self.lap.from_box or self.stop is not None
        if triggers != crossings:
            kind = "reset" if triggers < 0 else "false" if triggers > crossings else "missed"
            self.history.lap_correction = counter.laps + crossings, kind
            self.lap.clean = self.lap.clean and not interval.crossings
        if not interval.crossings:
            return
        dt = sample.t_s - interval.from_s
        if dt > DENSE_S or self.stop:
            pit_transitions.infer_stop(self, interval, sample, before, ctx)
        else:
            share = (interval.crossed_s - interval.from_s) / dt if dt > 0 else 1.0
            end = before.towards(self.filters.values, min(max(share, 0.0), 1.0))
            if interval.crossed_s < interval.from_s:
                end = self.lap.start.towards(end, 1 / (1 + interval.fraction))
            self.cross(interval, end, ctx)
            pit_transitions.on_called_crossing(self, sample, ctx)
        counter.trigger_pending = claimed == 0
        self.lap.clean = self.lap.clean and claimed > 0

    def _note_charger(self, limit_kw: float | None, ctx: EstimatorContext) -> None:
        """Resets the charging estimate at a new limit, which may explain the shortfall seen."""
        if limit_kw != self.charger_kw:
            self.charger_kw, self.parameters.charging.observations = limit_kw, []
            if self.stop:
                self.stop.rate = self.stop.rate_from = None
            self.parameters.refresh()
