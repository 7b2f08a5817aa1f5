"""The state estimator's main loop. Every sample, at any rate, takes the steps of `_on_sample`."""

from dataclasses import dataclass
from math import copysign

from strategist.live.estimation import evidence, pit_transitions, queue_evidence, settings, swap
from strategist.live.estimation.context import EstimatorContext, Interval
from strategist.live.estimation.evidence import Claims
from strategist.live.estimation.lap_counter import Crossing, LapCounter
from strategist.live.estimation.odometer import Odometer
from strategist.live.estimation.phase_filter import CHARGING, PIT_LANE, SLOW, TRACK
from strategist.live.estimation.process_model import LapCost
from strategist.live.estimation.queue_filter import QueueFilter
from strategist.live.estimation.residuals import LapInProgress
from strategist.live.estimation.state_filter import StateEstimate
from strategist.live.estimation.stop_inference import gap
from strategist.live.estimation.tracker_state import TrackerState
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.race import MAX_RACE_S


@dataclass
class Tracker(TrackerState):
    """Its state is a function of the samples, in order, and of the context at the time of each."""

    skipped: Sample | None = None  # The newest sample, if it came too soon to be applied yet.
    charger_kw: float | None = None
    inflow_kw: float | None = None

    @property
    def newest(self) -> Sample | None:
        return self.skipped or self.last

    def step(self, sample: Sample, ctx: EstimatorContext) -> None:
        last, skipped, self.skipped = self.last, self.skipped, None
        if last and sample.signals == last.signals:
            self.skipped = sample if 0 <= sample.t_s - last.t_s < settings.SPACING_S else None
        elif skipped:
            self._process(skipped, ctx)
        if not self.skipped:
            self._process(sample, ctx)

    def extrapolate(self, t_s: float, ctx: EstimatorContext) -> None:
        """Dead-reckons to a time for which there is no sample."""
        if self.skipped:
            self._process(self.skipped, ctx)
        now, self.skipped = self._interval(t_s, ctx), None
        self._place_the_queue(now)
        self._note_charger(ctx.race_control.latest.charger_limit_kw)
        if now.dt > 0 <= now.from_s:
            laps, spent = self._in_phase(self.phases.phase, now.dt, now)
            self.odometer.by_model += laps
            self.predict(spent.lasting(now.dt), now)

    def reckoned_s(self, lap: int, ctx: EstimatorContext, now_s: float) -> float:
        """Dates a typed state that has no time. With a dead feed, the laps since give the time."""
        last, laps, now = self.newest, lap - self.laps - self.fraction, self._interval(now_s, ctx)
        live = last is not None and last.origin != "typed" and self.counter.dense and laps < 2
        return now_s if live else max(now_s, min(now.from_s + laps * now.green.time, MAX_RACE_S))

    def _interval(self, t_s: float, ctx: EstimatorContext) -> Interval:
        return Interval(ctx, self.last.t_s if self.last else 0.0, t_s, self.parameters.estimates)

    def _place_the_queue(self, now: Interval) -> None:
        """Sets the pace of a car that may be catching up. A new gap dates from the flag."""
        if now.catching_up is None:  # The flag has no queue.
            self.queue = None
            return
        t_s, place = max(now.from_s, now.conditions.flag_since_s), self.laps_from_box(now.model)
        place += 0.0 if self.stop else (t_s - now.from_s) / now.green.time
        if queue := QueueFilter.under(self.queue, now.conditions, now.model, t_s, place):
            lap_s = queue.queue.lap_s
            now.close_gap(lap_s if self.stop else queue.to_close_s(t_s, place), lap_s)
        self.queue = queue

    def _process(self, sample: Sample, ctx: EstimatorContext) -> None:
        now = self._interval(max(sample.t_s, 0.0), ctx)
        if self.last is None or sample.t_s <= 0 or self.last.t_s < 0:
            self._initialise(sample, now)
        elif sample.origin == "typed":
            self._on_typed_state(sample, now)
        else:
            self._on_sample(self.last, sample, now)
        self.last = sample

    def _initialise(self, sample: Sample, now: Interval) -> None:
        """Starts from the first sample, at any point of the race, or one from before the start."""
        model, t_s, distance, late = now.model, now.t_s, sample.lap_distance_m, now.t_s > DENSE_S
        self.filters.start(sample, model)
        # Laps that the logger counted on the way to the grid are not race laps.
        laps = max(sample.lap, 0) if late or (t_s > 0 and self.last is None) else 0
        place = 0.0 if laps else min(now.travel(0.0, t_s)[0], settings.MAX_LAP_FRACTION)
        if late and distance is not None and distance < 2.5 * model.length:
            place = distance / model.length % 1
        self.odometer, self.counter = Odometer(laps, place, t_s), LapCounter(sample.lap, sample.lap)
        start_s, values, joined = t_s if laps else 0.0, self.filters.values, laps > 0
        self.counter.verify(laps, start_s, timed=not joined)
        self.official.sure_offset = None if joined else self.counter.offsets[0]
        self.counter.crossings = [(laps, t_s - model.time_share(place) * model.typical.time)][:laps]
        self.note_step(0.0, joined, now)
        self.lap = LapInProgress(laps, start_s, values, not joined, 0.0, joined, joined or not late)
        heard, self.racing_s = frozenset(evidence.claims(sample, 0.0).values()), t_s
        charging = "charging: on" in heard and not evidence.votes_against(heard, True)[CHARGING]
        self.phases.impose(CHARGING if late and charging else TRACK, t_s, values)
        pit_transitions.follow(self, heard, 0.0, now)

    def _on_typed_state(self, sample: Sample, now: Interval) -> None:
        """Overrides the lap count and the filters. With no feed, the car is placed at the line."""
        counter, soe, before, start = self.counter, self.filters.soe, self.filters.values, self.laps
        self._place_the_queue(now)
        # Laps beyond what the time allows only correct the count.
        laps = min(max(sample.lap - start, 0), int(now.dt / now.shortest_s) + 1)
        now.dense = now.dt <= DENSE_S
        if now.dense:
            self.extrapolate(now.t_s, now.ctx)
        else:
            heard, soe.sent, soe.steady_s = (soe.sent, soe.steady_s), sample.soe_pct, 0.0
            self.filters.battery.change, counter.logger_lap = None, counter.logger_lap + laps
            gap(self, now, start + self.fraction, start + laps, laps > 0).predict()
            soe.sent, soe.steady_s = heard
        assumed, predicted_pct = soe.assumed, soe.value
        for channel, value in zip(self.filters.channels, sample[3:6], strict=True):
            if value is not None:
                channel.set(value)
        self.note_step(soe.value - predicted_pct, assumed, now)
        self.lap.clean = self.lap.measured = False
        if not now.dense:
            self.cross(Crossing(start + laps, 0.0, now.t_s, 0.0), before, now)
        if shift := sample.lap - self.laps:
            self.renumber(shift)

    def _on_sample(self, last: Sample, sample: Sample, now: Interval) -> None:
        soe, before, health = self.filters.soe, self.filters.values, self.health
        self._note_charger(now.conditions.charger_limit_kw)
        self._place_the_queue(now)
        if sample.origin != "car":
            self.history.clock_fault = now.t_s, sample.origin
            self.counter.timed = self.lap.timed = self.lap.clean = False
        self.filters.read(sample, now.dt)
        claims = evidence.claims(sample, now.race.pit.speed_limit_kph)
        heard = health.believed(claims)
        power_kw, unheard = sample.power_kw, "power" in health.ignored
        self.inflow_kw = None if power_kw is None or unheard else max(-power_kw, 0.0)
        if now.race.swap.time:
            swap.follow(self, heard, now)
        trends = evidence.trends(self.filters, now, self.inflow_kw, self.stop is not None)

        predict = self._predict_dense if now.dense else self._predict_sparse
        crossing = predict(last, sample, now)
        votes = self._update_phase(heard, trends, before, now)
        # SoE may stand still for long, unless the car is racing, lapping or surely charging.
        flows = self.stop and self.stop.charging and (self.inflow_kw or self.stop.warming > 0.5)
        racing, assumed = now.dense and self.racing_s == now.t_s, soe.assumed
        if step_pct := self.filters.update(now.dt, now.dense, bool(racing or crossing or flows)):
            # In a sparse feed a small step cannot be told from the lap's own energy.
            self.note_step(step_pct if now.dense or assumed or soe.is_suspect else 0, assumed, now)
        pit_transitions.follow(self, heard, trends.warming, now)
        self._count_laps(crossing, votes, before, now)
        self._check_official_count(now)
        queue_evidence.follow(self, crossing, now)

        hid_a_stop = not now.dense and self.history.left_s >= now.from_s
        trends = evidence.Trends() if hid_a_stop else trends
        health.check_claims(claims, trends, self.phases.phase, now.dt)
        health.check_power(last, sample, soe, now)
        self.odometer.check_lengths(health, None, now)
        self.odometer.ignored = health.ignored

    def _predict_dense(self, last: Sample, sample: Sample, now: Interval) -> Crossing | None:
        """Dead reckoning, the lap counter's verdict on it, and the time update."""
        odometer, phase, used_pct = self.odometer, self.phases.phase, self._used_pct()
        position, (laps, spent) = odometer.position, self._in_phase(phase, now.dt, now)
        expected_pct = spent.energy / now.per_pct if spent.energy > 0 else 0.0
        if used_pct is not None or not self.filters.motor.fault:
            odometer.used_pct += expected_pct if used_pct is None else used_pct
        odometer.advance(laps, phase == SLOW, expected_pct)
        odometer.measure(last, sample, laps, now)
        moved = odometer.position - position
        crossing = self._read_counter(sample, moved if moved > 0 else laps, now)
        self.predict(spent.lasting(now.dt), now, laps / 2 if phase == SLOW else 0.0)
        return crossing

    def _predict_sparse(self, last: Sample, sample: Sample, now: Interval) -> Crossing | None:
        """A long time may have been spent in any way, so it counts as far as energy shows."""
        soe, start, used_pct = self.filters.soe, self.laps + self.fraction, self._used_pct()
        room, spent = self._in_phase(TRACK, now.dt, now)
        expected_pct = max(spent.energy, 0.0) / now.per_pct
        # A sensor that comes back shows the model's error too, which took no time.
        stood_s = max((soe.news or 0.0) - soe.spread, 0.0) / now.charging(soe.value)[0]
        if (swap_s := now.race.swap.time) and swap.is_likely(self, expected_pct, now):
            stood_s, used_pct = swap_s, None
        room *= max(1 - stood_s / now.dt, 0.0)
        laps = self._by_energy(room, used_pct, expected_pct, now)
        self.odometer.advance(laps, False, 0.0)
        self.odometer.measure(last, sample, laps, now)
        crossing = self._read_counter(sample, room, now)
        end = min(start + laps, self.laps + settings.MAX_LAP_FRACTION)
        end = crossing.laps + crossing.fraction if crossing else end
        at_line = crossing is not None and crossing.t_s == now.t_s and not crossing.std_s
        gap(self, now, start, end, at_line).predict()
        return crossing

    def _used_pct(self) -> float | None:
        """The SoE used on track since the last sample, if it was measured."""
        soe = self.filters.soe
        return None if soe.change is None or soe.fault or self.stop else -soe.change

    def _read_counter(self, sample: Sample, room: float, now: Interval) -> Crossing | None:
        charged_s = self.stop.rose_s - self.stop.start_s if self.stop else 0.0
        return self.counter.read(sample.lap, self.odometer, now.t_s - charged_s, room, now)

    def _by_energy(self, room: float, used: float | None, usual: float, now: Interval) -> float:
        if used is None or used < -settings.RECALIBRATION_PCT:
            return min(room, 1.0)
        # SoE alone does not overrule the counter: racing laps would have heated the motor too.
        if (heat := evidence.heat_made(self.filters.motor, now.race.car.motor, now.dt)) is not None:
            raced = heat / settings.REFERENCE_SHARE / now.green.motor_heat
            used = min(used, max(raced * now.green.energy, now.model.slow.energy) / now.per_pct)
        laps = room * used / max(usual, 1e-9)
        first = laps if self.counter.dense else min(used / now.model.least_lap_pct, room)
        return room if room - laps <= 0.5 else max(laps / settings.THIRSTIEST_LAP, min(first, 1), 0)

    def _in_phase(self, phase: int, seconds: float, now: Interval) -> tuple[float, LapCost]:
        """The laps and the cost of the last `seconds`. Negative seconds take them back."""
        soe, stop = self.filters.soe, self.stop
        if phase in (TRACK, PIT_LANE):
            laps, spent = now.travel(self.odometer.by_model, abs(seconds))
            return (laps, spent) if seconds >= 0 else (-laps, spent.times(-1))
        if phase != CHARGING:
            laps = seconds / now.model.slow.time if phase == SLOW else 0.0
            return laps, now.model.slow.times(laps)
        # A charge that neither SoE, the power nor the battery's heat bears out is not credited.
        rate, warmed = self.parameters.corrections.charging, True
        if stop:
            rate, warmed = stop.rate or rate, stop.warming > (-0.5 if soe.fault else 0.5)
            stop.charged_s = max(stop.charged_s + seconds, 0.0)
        credited = soe.is_lively or (warmed and soe.value < now.leave_pct)
        rate = min(rate, 1.0) if soe.fault else rate  # The fault may have inflated it.
        if self.inflow_kw is None:
            pct, heat = now.charging(soe.value, rate if credited else 0.0)
        else:
            power = 1e3 * min(self.inflow_kw, settings.FASTEST_CHARGE * now.charger_kw)
            pct, heat = now.model.stored(soe.value, power)
        return 0.0, LapCost(1.0, -pct * now.per_pct, 0.0, heat).times(seconds)

    def _update_phase(
        self, heard: Claims, trends: evidence.Trends, before: StateEstimate, now: Interval
    ) -> tuple[int, ...]:
        """Runs the phase filter, and corrects what was predicted for a past that it overturns."""
        phases, odometer, t_s = self.phases, self.odometer, now.t_s
        heard = self._with_context(heard, now)
        votes = evidence.votes_against(heard, bool(self.stop), now.is_red)
        dense_weight = settings.VOTE_PER_S * min(now.dt, settings.VOTE_S)
        weight = dense_weight if now.dt <= DENSE_S else settings.SPARSE_VOTE
        scores = [a - weight * b for a, b in zip(self._scores(trends, now), votes, strict=True)]
        for phase, seconds in phases.update(scores, now.from_s, t_s, before):
            # What came before the last line or stop was settled there.
            if now.dense and (span_s := min(abs(seconds), t_s - odometer.since_s)) > 0:
                laps, spent = self._in_phase(phase, copysign(span_s, seconds), now)
                odometer.advance(laps, phase == SLOW, spent.energy / now.per_pct * bool(laps))
                self.filters.revise(spent, span_s, now.dt, now.model)
        self.racing_s = t_s if phases.phase == TRACK and now.is_green else self.racing_s
        self.lap.clean &= phases.phase != PIT_LANE
        return votes

    def _with_context(self, heard: Claims, now: Interval) -> Claims:
        """Adds the claims of the call and of the clock."""
        model = now.model
        if now.call:
            to_box_m = (now.call + model.box_laps - self.odometer.position) * model.length
            if abs(to_box_m) < now.race.pit.before_box_m:
                heard |= {"called, and at the pits"}
        if self.phases.phase == PIT_LANE and "speed: slow" not in heard:
            path, doubt = self.phases.path, self.health.scores.get("in_pit driving", 0.0)
            lingers = now.t_s > path.seen_s + 2 * model.pit_lane_s and self.racing_s >= path.since_s
            if lingers and doubt < settings.CONTRADICTION / 3:
                heard |= {"too long for the lane"}
        return heard

    def _scores(self, trends: evidence.Trends, now: Interval) -> list[float]:
        """The trends' log-likelihood of each phase. Three part racing from charging, a third each.

        Where they tell nothing, a weak prior has the car do as the flags and the plan say.
        """
        stop, (moving, racing, charging, warming) = self.stop, [each / 3 for each in trends]
        prior, caution = settings.PRIOR_PER_S * now.dt * now.dense, not (now.is_green or now.is_red)
        moving *= now.dense or stop is not None
        charging += 0.0 if self.racing_s == now.from_s else warming  # Racing heats the battery too.
        track, box = 0.0 if now.is_red else moving + racing * now.is_green, 0.0
        if stop and stop.peak_pct < now.leave_pct - 1:
            box = -prior / 2 if self.filters.soe.fault and not stop.charged_s else 0.0
        elif stop and caution and not stop.reports_motion:
            box = -prior if now.t_s > stop.start_s + now.race.rules.min_stop else 0.0
            charging += box
        return [track, moving - 2 * prior * caution, 0.0, moving, box, charging]

    def _count_laps(
        self,
        crossing: Crossing | None,
        votes: tuple[int, ...],
        before: StateEstimate,
        now: Interval,
    ) -> None:
        counter, stop, event = self.counter, self.stop, now.race.event
        if crossing:
            if stop and not crossing.is_trigger:
                stop.lap = crossing.laps + (now.model.box_laps < 0)
            elif stop and crossing.laps > stop.lap:
                self.phases.impose(TRACK, now.t_s, self.filters.values)
                # A lap in the queue takes as long as a stop and a lap of catching up.
                lap_s = self.queue.queue.lap_s if self.queue else now.lap.time
                pit_transitions.leave(self, stop, crossing.t_s - lap_s, now.t_s, now)
            self.cross(crossing, before, now)
            pit_transitions.presume(self, crossing, votes, now)
        hold_call = now.call == self.laps + 1 and self._must_hold_call(now)
        laps, counter.laps = counter.laps, counter.reckon(self.odometer, hold_call)
        if counter.laps > laps:
            self.mark_crossing(now.t_s - self.fraction * now.green.time, now)
            self.update_corrections(now, lap_done=True)
        end_s = now.conditions.end_s or event.duration
        if event.finish == "distance" and now.from_s < end_s <= now.t_s:
            self.mark_result(now.t_s, now, self.fraction)

    def _must_hold_call(self, now: Interval) -> bool:
        """A count that ran early would end a call before the pit entry. That may happen once."""
        spare = (self.filters.soe.value - now.race.car.battery.floor_pct) * now.per_pct
        missed = now.ctx.setpoints.before(now.t_s - now.green.time).pit_lap == self.laps
        return missed or spare < 2 * now.green.energy

    def _check_official_count(self, now: Interval) -> None:
        """Each official crossing is judged a little later, once our trigger has had its turn."""
        wait_s = 2 * settings.OFFICIAL_ERROR_LAPS * now.model.typical.time
        for lap in now.ctx.official_laps:
            if not now.from_s < lap.t_s + wait_s <= now.t_s:
                continue
            counter, since = self.counter, now.travel(0.0, now.t_s - lap.t_s)[0]
            place = self.stop.lap if self.stop else self.odometer.position - since
            laps = self.official.match(lap, counter, place, now)
            if laps is not None and counter.ignored and counter.dense and not self.stop:
                line = Crossing(
                    laps, min(since, settings.MAX_LAP_FRACTION), lap.t_s, 0.0, False, False
                )
                self.cross(line, self.filters.values, now)
            if shift := self.official.vote(lap, laps, counter, now):
                self.renumber(shift)

    def _note_charger(self, limit_kw: float | None) -> None:
        """Resets the charging estimate at a new limit, which may explain the shortfall seen."""
        if limit_kw != self.charger_kw:
            self.charger_kw, self.parameters.seen["charging"] = limit_kw, []
            if self.stop:
                self.stop.rate = self.stop.rate_from = None
            self.parameters.refresh("charging")
