"""The tracker's mutable state, and its update at the end of each lap."""

from dataclasses import dataclass, field, replace

from strategist.live.estimation.backoff import with_backoff
from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.dead_reckoning import SampleInterval
from strategist.live.estimation.history import RaceHistory
from strategist.live.estimation.lap_counter import LapCounter
from strategist.live.estimation.parameters import ParameterEstimator
from strategist.live.estimation.residuals import CompletedLap, LapInProgress, add_lap_residuals
from strategist.live.estimation.state_filter import StateEstimate, StateFilter
from strategist.live.estimation.stop_detection import StopDetector, StopInProgress
from strategist.live.ingest.sample import Sample
from strategist.model.conditions import Conditions
from strategist.model.race import Race
from strategist.race.finish import has_finished
from strategist.race.inputs import CarState, Place


@dataclass
class TrackerState:
    filters: StateFilter
    lap: LapInProgress
    last: Sample | None = None
    counter: LapCounter = field(default_factory=LapCounter)
    detector: StopDetector = field(default_factory=StopDetector)
    stop: StopInProgress | None = None
    parameters: ParameterEstimator = field(default_factory=ParameterEstimator)
    history: RaceHistory = field(default_factory=RaceHistory)
    result: CarState | None = None
    """The car's state when the race could last have ended; frozen once it has."""

    def place(self, ctx: EstimatorContext) -> Place:
        if self.stop:
            return "box"
        last, counter = self.last, self.counter
        in_lane = last is not None and last.in_pit and counter.fraction > 0.5
        # An uncalled car in the pit lane may only be driving through.
        if last and in_lane and ctx.setpoints.before(last.t_s).pit_lap == counter.laps + 1:
            return "pit_entry"
        return "out_lap" if self.lap.from_box else "track"

    def car_state(self, t_s: float, ctx: EstimatorContext) -> CarState:
        stop, history = self.stop, self.history
        return CarState(
            max(t_s, 0.0),
            self.counter.laps,
            *self.filters.values,
            lap_fraction=self.counter.fraction,
            place=self.place(ctx),
            stops_made=history.stops_made + (stop is not None and not history.has_stop(stop.lap)),
            stint_s=max((stop.start_s if stop else t_s) - history.left_s, 0.0),
            stood_s=max(t_s - stop.start_s, 0.0) if stop else 0.0,
            charged_s=stop.charged_s if stop else 0.0,
            crossings_s=self.counter.crossings_s,
        )

    def unserved_penalty_s(self, t_s: float, ctx: EstimatorContext) -> float:
        return max(ctx.race_control.before(t_s).penalty_s - self.history.served_s, 0.0)

    def update_corrections(self, ctx: EstimatorContext) -> None:
        self.parameters.refresh()
        self.parameters.corrections = with_backoff(self.parameters, self.filters, ctx.model)

    def cross(self, interval: SampleInterval, end: StateEstimate, ctx: EstimatorContext) -> None:
        self.close_lap(interval, end, ctx)
        self.counter.cross(interval.crossed_s)
        self.mark_result(interval.crossed_s, ctx)

    def retime(self, t_s: float, ctx: EstimatorContext) -> None:
        """Records the true crossing time of a lap that was counted early."""
        self.counter.retime(t_s, self.lap.start_s)
        self.mark_result(t_s, ctx)

    def finished(self, race: Race, conditions: Conditions) -> bool:
        if self.result is None:
            return False
        if conditions.flag == "finish" and conditions.flag_since_s > self.result.t_s:
            conditions = replace(conditions, flag="green")  # The flag came after that crossing.
        return has_finished(race, self.result, conditions)

    def mark_result(self, t_s: float, ctx: EstimatorContext, fraction: float = 0.0) -> None:
        if not self.finished(ctx.model.race, ctx.race_control.before(t_s)):
            self.result = replace(self.car_state(t_s, ctx), lap_fraction=fraction, place="track")

    def close_lap(
        self, interval: SampleInterval, end: StateEstimate, ctx: EstimatorContext
    ) -> None:
        """Counts and logs the laps that `interval` ends, and learns from one that was clean."""
        lap, counter, end_s = self.lap, self.counter, interval.crossed_s
        counter.laps += interval.crossings
        time_s = max(end_s - lap.start_s - lap.stood_s, 0.0)
        completed = CompletedLap(counter.laps, lap, time_s, interval.crossing_std_s, end)
        # In a sparse feed, a first sample that a whole lap follows was sent at the line.
        fully_timed = lap.timed or (not counter.dense and abs(time_s / interval.lap.time - 1) < 0.1)
        if fully_timed or interval.crossings > 1:
            self.history.add_laps(completed, interval.crossings, end_s, ctx)
        green = ctx.race_control.caution_between(lap.start_s, end_s) == "green"
        if fully_timed and green and interval.crossings == 1 and time_s > 0:
            if lap.measured:
                counter.recent = [*counter.recent[-2:], (time_s, lap.used_pct(end.soe_pct))]
            setpoint = ctx.setpoints.before(end_s)
            if lap.clean and setpoint.pit_lap != counter.laps:
                add_lap_residuals(self.parameters, completed, self.filters, setpoint, ctx.model)
        self.update_corrections(ctx)
        self.lap = LapInProgress(end_s, end, crossing_std_s=interval.crossing_std_s)
        self.lap.measured = self.filters.soe.fault is None
