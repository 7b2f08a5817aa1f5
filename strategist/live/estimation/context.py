"""The tracker's inputs besides the samples: the process model, race control, past setpoints."""

from dataclasses import dataclass, field

from strategist.live.estimation.process_model import NO_COST, LapCost, ProcessModel
from strategist.live.estimation.setpoints import SetpointHistory
from strategist.live.estimation.settings import PHASED_LAP_SHARE, SHORTEST_LAP_SHARE
from strategist.live.ingest.race_control import RaceControlLog
from strategist.live.ingest.sample import DENSE_S
from strategist.live.ingest.timing_report import OfficialLap
from strategist.model.units import KPH
from telemetry.messages.plan import Estimates


@dataclass
class EstimatorContext:
    model: ProcessModel
    race_control: RaceControlLog = field(default_factory=RaceControlLog)
    setpoints: SetpointHistory = field(default_factory=SetpointHistory)
    official_laps: list[OfficialLap] = field(default_factory=list)


class Interval:
    """The time from one sample to the next, and what held in it."""

    def __init__(self, ctx: EstimatorContext, from_s: float, t_s: float, car: Estimates) -> None:
        model, setpoint = ctx.model, ctx.setpoints.before(t_s)
        self.ctx, self.model, self.race, self.per_pct = ctx, model, model.race, model.joules_per_pct
        self.from_s, self.t_s, self.dt = from_s, t_s, t_s - from_s
        self.dense = self.dt <= max(DENSE_S, PHASED_LAP_SHARE * model.fastest_s)
        self.conditions = ctx.race_control.before(t_s)
        self.call, self.pack_pct = setpoint.pit_lap, setpoint.soe_leave_pct
        self.leave_pct = setpoint.soe_leave_pct if setpoint.charges and model.charges else 0.0
        self.target = setpoint.target.uncorrected if setpoint.target else model.typical
        self.green = self.target.corrected(car.pace.applied, car.energy.applied)
        self.shortest_s = SHORTEST_LAP_SHARE[car.pace.samples > 1] * model.fastest_s
        self.is_green = self.conditions.flag not in model.cautions
        self.lap = self.green if self.is_green else model.slow
        self.paces = model.cautions
        """A lap under each caution, as the car is taken to drive it."""
        self.catching_up = model.catching_up.get(self.conditions.flag)
        if self.catching_up and setpoint.catch_up_kph:
            self.catching_up = model.capped(setpoint.catch_up_kph * KPH)
        self.is_red = not (self.is_green or model.cautions[self.conditions.flag])
        self.charger_kw = self.conditions.charger_limit_kw or model.race.charger.limit_kw

    def charging(self, soe_pct: float, rate: float = 1.0) -> tuple[float, float]:
        return self.model.charging(self.charger_kw, soe_pct, rate)

    def charge_time(self, from_pct: float, to_pct: float) -> float:
        return self.model.charge_time(self.charger_kw, from_pct, to_pct)

    def close_gap(self, gap_s: float, queue_lap_s: float) -> None:
        """Takes the car to catch up by `gap_s`, as far as time allows, and then to follow."""
        flag, quick = self.conditions.flag, self.catching_up
        following = self.model.cautions[flag]
        assert quick and following
        seconds = max(min(self.dt, self.t_s - self.conditions.flag_since_s), 1e-9)
        laps = min(gap_s / max(queue_lap_s - quick.time, 1e-9), seconds / quick.time)
        share = laps / (laps + (seconds - laps * quick.time) / queue_lap_s)
        self.lap = quick.times(share).plus(following.lasting(queue_lap_s), 1 - share)
        self.paces = self.paces | {flag: self.lap}

    def green_since(self, from_s: float) -> bool:
        return self.ctx.race_control.caution_between(from_s, self.t_s) == "green"

    def travel(self, place: float, seconds: float) -> tuple[float, LapCost]:
        """The laps driven from `place` in the last `seconds` as the flags allow, and their cost."""
        model, start, spent = self.model, place, NO_COST
        for flag, flag_s in self.ctx.race_control.flags(self.t_s - seconds, self.t_s):
            if lap := self.paces.get(flag, self.green):
                more, share = divmod(model.time_share(place % 1) + flag_s / lap.time, 1)
                racing = more + model.fraction_at(share) - place % 1
                laps = racing if lap is self.green else flag_s / lap.time
                place, spent = place + laps, spent.plus(lap, laps)
        return place - start, spent

    def drive(self, laps: float, direction: int = 1) -> LapCost:
        """What `laps` take as the flags allow: the interval's first, or with −1 its last.

        Its last are those after a stop, from which a car catches up with any queue.
        """
        paces = self.paces | self.model.catching_up if direction < 0 else self.paces
        spent, lap, laps = NO_COST, self.green, max(laps, 0.0)
        for flag, seconds in list(self.ctx.race_control.flags(self.from_s, self.t_s))[::direction]:
            if moving := paces.get(flag, self.green):
                share, lap = min(seconds / moving.time, laps), moving
                spent, laps = spent.plus(lap, share), laps - share
            elif laps:
                spent = spent.plus(LapCost(seconds), 1)
        return spent.plus(lap, laps).lasting(min(spent.time + laps * lap.time, self.dt))
