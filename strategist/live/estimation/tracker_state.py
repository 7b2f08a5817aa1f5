"""Where the car has got to, and what is done each time that it ends a lap."""

from dataclasses import dataclass, field, replace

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
    vitals: StateFilter
    lap: LapInProgress
    last: Sample | None = None
    odometer: LapCounter = field(default_factory=LapCounter)
    lookout: StopDetector = field(default_factory=StopDetector)
    stop: StopInProgress | None = None
    learner: ParameterEstimator = field(default_factory=ParameterEstimator)
    book: RaceHistory = field(default_factory=RaceHistory)
    result: CarState | None = None
    """The car as it was when the race may last have ended. It stands once the race has."""

    def place(self, world: EstimatorContext) -> Place:
        if self.stop:
            return "box"
        last, odometer = self.last, self.odometer
        in_lane = last is not None and last.in_pit and odometer.fraction > 0.5
        # An uncalled car in the pit lane may only be driving through.
        if last and in_lane and world.briefs.before(last.t_s).pit_lap == odometer.laps + 1:
            return "pit_entry"
        return "out_lap" if self.lap.from_box else "track"

    def car(self, t_s: float, world: EstimatorContext) -> CarState:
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

    def owed_s(self, t_s: float, world: EstimatorContext) -> float:
        """Penalty time not yet served."""
        return max(world.controls.before(t_s).penalty_s - self.book.served_s, 0.0)

    def reconsider(self, world: EstimatorContext) -> None:
        self.learner.refresh()
        self.learner.set_reserves(world.nominal, self.vitals)

    def cross(self, leg: SampleInterval, end: StateEstimate, world: EstimatorContext) -> None:
        self.close_lap(leg, end, world)
        self.odometer.cross(leg.crossed_s)
        self.mark_result(leg.crossed_s, world)

    def retime(self, t_s: float, world: EstimatorContext) -> None:
        """The true crossing for a lap that was counted ahead of it."""
        self.odometer.retime(t_s, self.lap.start_s)
        self.mark_result(t_s, world)

    def finished(self, race: Race, conditions: Conditions) -> bool:
        if self.result is None:
            return False
        if conditions.flag == "finish" and conditions.flag_since_s > self.result.t_s:
            conditions = replace(conditions, flag="green")  # It was not out yet at that crossing.
        return has_finished(race, self.result, conditions)

    def mark_result(self, t_s: float, world: EstimatorContext, fraction: float = 0.0) -> None:
        if not self.finished(world.nominal.race, world.controls.before(t_s)):
            self.result = replace(self.car(t_s, world), lap_fraction=fraction, place="track")

    def close_lap(self, leg: SampleInterval, end: StateEstimate, world: EstimatorContext) -> None:
        """Counts and logs the laps that `leg` ends, and learns from one that was clean."""
        lap, odometer, end_s = self.lap, self.odometer, leg.crossed_s
        odometer.laps += leg.crossings
        time_s = max(end_s - lap.start_s - lap.stood_s, 0.0)
        driven = CompletedLap(odometer.laps, lap, time_s, leg.blur_s, end)
        # In a sparse feed, a first sample that a whole lap follows was sent at the line.
        whole = lap.timed or (not odometer.dense and abs(time_s / leg.lap.time - 1) < 0.1)
        if whole or leg.crossings > 1:
            self.book.add_laps(driven, leg.crossings, end_s, world)
        green = world.controls.caution_between(lap.start_s, end_s) == "green"
        if whole and green and leg.crossings == 1 and time_s > 0:
            if lap.measured:
                odometer.recent = [*odometer.recent[-2:], (time_s, lap.used_pct(end.soe_pct))]
            brief = world.briefs.before(end_s)
            if lap.clean and brief.pit_lap != odometer.laps:
                add_lap_residuals(self.learner, driven, self.vitals, brief, world.nominal)
        self.reconsider(world)
        self.lap = LapInProgress(
            end_s, end, blur_s=leg.blur_s, measured=self.vitals.soe.fault is None
        )
