"""The tracker's state, and its bookkeeping at each crossing of the line."""

from dataclasses import dataclass, field, replace

from strategist.live.estimation import settings
from strategist.live.estimation.backoff import with_backoff
from strategist.live.estimation.channel_health import ChannelHealth
from strategist.live.estimation.context import EstimatorContext, Interval
from strategist.live.estimation.history import RaceHistory
from strategist.live.estimation.lap_counter import Crossing, LapCounter
from strategist.live.estimation.odometer import Odometer
from strategist.live.estimation.official_count import OfficialCount
from strategist.live.estimation.parameters import ParameterEstimator
from strategist.live.estimation.phase_filter import PIT_LANE, PhaseFilter
from strategist.live.estimation.process_model import LapCost, ProcessModel
from strategist.live.estimation.queue_filter import QueueFilter
from strategist.live.estimation.residuals import LapInProgress, add_lap_residuals
from strategist.live.estimation.state_filter import StateEstimate, StateFilter
from strategist.live.estimation.stop import StopInProgress
from strategist.live.ingest.sample import Sample
from strategist.model.conditions import Conditions
from strategist.model.race import Race
from strategist.model.scalar import clip
from strategist.race.finish import has_finished
from strategist.race.inputs import CarState, Place


@dataclass
class TrackerState:
    filters: StateFilter
    lap: LapInProgress = field(default_factory=LapInProgress)
    last: Sample | None = None
    phases: PhaseFilter = field(default_factory=PhaseFilter)
    health: ChannelHealth = field(default_factory=ChannelHealth)
    odometer: Odometer = field(default_factory=Odometer)
    counter: LapCounter = field(default_factory=LapCounter)
    official: OfficialCount = field(default_factory=OfficialCount)
    stop: StopInProgress | None = None
    queue: QueueFilter | None = None
    parameters: ParameterEstimator = field(default_factory=ParameterEstimator)
    history: RaceHistory = field(default_factory=RaceHistory)
    result: CarState | None = None  # When the race could last have ended; frozen once it has.
    racing_s: float = 0.0  # When the car was last seen racing under green.
    revised_s: float = -1.0  # When a step in SoE, or an uncalled stop, last outdated the call.

    @property
    def laps(self) -> int:
        """In the box the in-lap counts as done, on whichever side the line lies."""
        return max(self.counter.laps, self.stop.lap) if self.stop else self.counter.laps

    @property
    def fraction(self) -> float:
        return clip(self.odometer.position - self.laps, 0.0, settings.MAX_LAP_FRACTION)

    def laps_from_box(self, model: ProcessModel) -> float:
        """The car's place, counted from the box's in the first lap."""
        return self.stop.lap if self.stop else self.odometer.position - model.box_laps

    def idle_s(self, now: Interval) -> float:
        """The time that a stop stands before it may charge: handling, and penalties owed."""
        return now.race.rules.handling + max(now.conditions.penalty_s - self.history.served_s, 0)

    def is_swapping(self, t_s: float, model: ProcessModel) -> bool:
        """Whether the pack may be out, or its sensors still starting up in the pit lane."""
        leaving = self.history.stops and t_s <= self.history.left_s + model.pit_lane_s
        return bool(model.race.swap.time and (self.stop or leaving))

    def fit_pack(self, soe_pct: float, t_s: float) -> None:
        """Books a swap to the stop in progress, or to the one just ended."""
        if stop := self.stop:
            stop.peak_pct, stop.rose_pct, stop.rose_s = soe_pct, soe_pct, max(t_s, stop.start_s)
            stop.swapped, stop.presumed, stop.least_s = True, False, 0.0
        else:
            self.lap.gained_pct += soe_pct - self.filters.soe.value
            self.history.stops[-1] = self.history.stops[-1].model_copy(
                update={"soe_out_pct": soe_pct}
            )

    def place(self, ctx: EstimatorContext) -> Place:
        # An uncalled car in the pit lane may only be driving through.
        laps, in_lane = self.laps, self.phases.phase == PIT_LANE and self.fraction > 0.8
        if in_lane and self.last and ctx.setpoints.before(self.last.t_s).pit_lap == laps + 1:
            return "pit_entry"
        if self.stop:
            return "box"
        return "out_lap" if laps == 0 or self.history.has_stop(laps) else "track"

    def car_state(self, t_s: float, ctx: EstimatorContext) -> CarState:
        stop, history = self.stop, self.history
        stood_s = max(t_s - stop.start_s, 0.0) if stop else 0.0
        return CarState(
            max(t_s, 0.0),
            self.laps,
            *self.filters.values,
            lap_fraction=max(ctx.model.box_laps, 0.0) if stop else self.fraction,
            place=self.place(ctx),
            stops_made=history.stops_made + (stop is not None and not history.has_stop(stop.lap)),
            stint_s=max(t_s - stood_s - history.left_s, 0.0),
            stood_s=stood_s,
            charged_s=min(stop.charged_s, stood_s) if stop else 0.0,
            crossings_s=tuple(crossed_s for _, crossed_s in self.counter.crossings),
        )

    def finished(self, race: Race, now: Conditions) -> bool:
        if self.result and now.flag == "finish" and now.flag_since_s > self.result.t_s:
            now = replace(now, flag="green")  # The flag came after that crossing.
        return self.result is not None and has_finished(race, self.result, now)

    def mark_result(self, t_s: float, now: Interval, fraction: float = 0.0) -> None:
        old, car = self.result, self.car_state(t_s, now.ctx)
        retimed = old and (old.laps_completed, old.lap_fraction) == (self.laps, 0)
        if retimed or not self.finished(now.race, now.ctx.race_control.before(t_s)):
            self.result = replace(car, lap_fraction=fraction, place="track")

    def mark_crossing(self, t_s: float, now: Interval) -> None:
        earlier = [each for each in self.counter.crossings if each[0] < self.counter.laps]
        self.counter.crossings = [*earlier[-2:], (self.counter.laps, t_s)]
        self.mark_result(t_s, now)

    def renumber(self, shift: int) -> None:
        """Corrects the lap count, and leaves the car where it is."""
        counter = self.counter
        counter.offsets, counter.mended, self.lap.number = [], None, self.lap.number + shift
        counter.verify(counter.laps + shift, counter.verified_s, counter.timed)
        counter.crossings = [(laps + shift, t_s) for laps, t_s in counter.crossings]
        self.odometer.origin += shift
        if self.stop:
            self.stop.lap += shift
        self.official.settle(counter)

    def predict(self, spent: LapCost, now: Interval, error_laps: float = 0.0) -> None:
        """The time update. `error_laps` adds to the error that any drive or charge has."""
        estimates, (least, most) = self.parameters.estimates, settings.CHARGE_ERROR
        share = settings.LAP_ERROR + 2 * estimates.energy.sigma
        if self.queue and spent.energy > 0:
            error_laps += settings.CATCH_UP_ERROR * spent.time / now.lap.time
        error = now.green.times(share * spent.energy / now.green.energy + error_laps)
        if spent.energy < 0:
            share = clip(2 * estimates.charging.sigma, least, most)
            error = LapCost(0.0, share * spent.energy, 0.0, most * spent.battery_heat)
        self.filters.predict(spent, error, now.model, estimates)

    def note_step(self, step_pct: float, assumed: bool, now: Interval) -> None:
        """Keeps a step in SoE from counting as a charge, or as energy used."""
        self.lap.gained_pct += step_pct
        if assumed or abs(step_pct) > settings.RECALIBRATION_PCT:
            self.lap.measured, self.revised_s = False, now.t_s
        if self.stop:
            self.stop.shift(step_pct)
        elif assumed and not self.history.stops:
            # A stint whose start was not seen is taken to have begun with a full battery.
            laps = (100 - self.filters.soe.value) * now.per_pct / now.model.typical.energy
            left_s = max(now.t_s - laps * now.model.typical.time, 0.0)
            self.history.left_s = self.history.first_left_s = left_s
            self.history.joined = True
        self.update_corrections(now)

    def update_corrections(self, now: Interval, lap_done: bool = False) -> None:
        for channel in (
            self.filters.channels if lap_done and not self.is_swapping(now.t_s, now.model) else ()
        ):
            channel.fault_laps = channel.fault_laps + 1 if channel.fault else 0
        self.parameters.refresh()
        self.parameters.corrections = with_backoff(self.parameters, self.filters, now.model)

    def cross(self, crossing: Crossing, before: StateEstimate, now: Interval) -> None:
        """Ends the laps up to `crossing`, and starts the odometer again."""
        (laps, fraction, t_s, std_s, *_), counter, old = crossing, self.counter, self.odometer
        regular = crossing.is_trigger and laps - 1 == counter.verified == self.lap.number
        if regular and counter.timed and counter.dense and not counter.false_triggers:
            old.check_lengths(self.health, laps + fraction, now)
        if now.dense:  # The lap's length corrects what the model has been carrying.
            missed = now.lap.times(laps + fraction - old.origin - old.by_model)
            self.filters.revise(missed, max(now.t_s - old.since_s, 1.0), 0.0, now.model)
        self.odometer, counter.laps = Odometer(laps, fraction, t_s), laps
        if crossing.by_logger:
            counter.verify(laps, t_s - std_s - fraction * now.lap.time * (not crossing.is_trigger))
        self.lap.clean &= regular and not (counter.mended and counter.mended[0] == laps)
        end = self.filters.values.towards(before, min((now.t_s - t_s) / (now.dt + 1e-9), 1.0))
        if stop := self.stop:
            self.close_laps(laps, min(t_s, stop.start_s), stop.arrival, now)
        self.close_laps(laps, t_s, end, now, std_s)
        self.lap.clean &= crossing.is_trigger
        if crossing.is_trigger or laps not in dict(counter.crossings):
            self.mark_crossing(t_s, now)

    def close_laps(
        self, number: int, end_s: float, end: StateEstimate, now: Interval, std_s: float = 0.0
    ) -> None:
        """Logs the laps up to `number`, and learns from one that was clean."""
        lap, soe, count = self.lap, self.filters.soe, number - self.lap.number
        lap.number, lap.measured = min(lap.number, number), lap.measured and not soe.is_suspect
        if count <= 0:
            return
        self.lap = LapInProgress(number, end_s, end, crossing_std_s=std_s, measured=not soe.fault)
        pace = lap.totals(self.lap)[0] / now.target.time
        # In a sparse feed, a first sample that a whole lap follows was sent at the line.
        timed = lap.timed or (not self.counter.dense and abs(pace - 1) < 0.1)
        if timed or count > 1:
            self.history.add_laps(lap, self.lap, now.ctx)
        usable = timed and lap.clean and count == 1 and pace > 0 and now.green_since(lap.start_s)
        if usable and now.ctx.setpoints.before(end_s).pit_lap != number:
            add_lap_residuals(self.parameters, lap, self.lap, self.filters, now.ctx)
        self.update_corrections(now, lap_done=True)
