"""The laps and stops so far. Only the latest `MAX_ROWS` are kept, so memory is bounded."""

from dataclasses import dataclass, field

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.residuals import CompletedLap
from strategist.live.estimation.stop import StopInProgress
from strategist.model.units import KWH
from telemetry.messages.status import LapRow, StopRow

MAX_ROWS = 1000
_MAX_SHARED = 30


@dataclass
class RaceHistory:
    laps: list[LapRow] = field(default_factory=list)
    stops: list[StopRow] = field(default_factory=list)
    stops_made: int = 0
    left_s: float = 0.0
    left_lap: int = 0
    """When the car last left the box or the grid, and with how many laps completed."""
    served_s: float = 0.0
    """The total penalty time served."""
    clock_fault: tuple[float, str] | None = None
    """When the logger's clock last started again or stepped, and which."""

    def add_laps(
        self, completed: CompletedLap, count: int, end_s: float, ctx: EstimatorContext
    ) -> None:
        """Logs `count` laps that share the time and energy equally; of very many, the last."""
        lap, time_s = completed.lap, completed.time_s / count
        used_kwh = lap.used_pct(completed.end.soe_pct) * ctx.model.joules_per_pct / KWH / count
        target = ctx.setpoints.before(end_s).target
        flag = ctx.race_control.caution_between(lap.start_s, end_s)
        for back in reversed(range(count if count <= _MAX_SHARED else 1)):
            number, values = completed.number - back, completed.end.towards(lap.start, back / count)
            issued = target if target and target.lap == number and flag == "green" else None
            row = LapRow(
                lap=number,
                end_s=end_s - back * time_s,
                time_s=time_s,
                energy_kwh=used_kwh if lap.measured else None,
                soe_pct=values.soe_pct,
                battery_c=values.battery_c,
                motor_c=values.motor_c,
                flag=flag,
                target_time_s=issued.time_s if issued else None,
                target_energy_kwh=issued.energy_kwh if issued else None,
            )
            self.laps = [*(old for old in self.laps[1 - MAX_ROWS :] if old.lap < number), row]

    def add_stop(self, stop: StopInProgress, left_s: float, ctx: EstimatorContext) -> None:
        """Logs a stop. One on the same lap as the last replaces it."""
        row = StopRow(
            lap=stop.lap,
            start_s=stop.start_s,
            end_s=left_s,
            charge_s=stop.charged_s,
            soe_in_pct=stop.arrival.soe_pct,
            soe_out_pct=stop.peak_pct,
        )
        if self.has_stop(stop.lap):
            self.stops.pop()
        else:
            self.stops_made += 1
        self.stops = [*self.stops[1 - MAX_ROWS :], row]
        self.left_s, self.left_lap = left_s, stop.lap
        self._serve(row, ctx)

    def has_stop(self, lap: int) -> bool:
        return bool(self.stops) and self.stops[-1].lap == lap

    def _serve(self, stop: StopRow, ctx: EstimatorContext) -> None:
        """A penalty given during the stop counts as served only if the car stood for it."""
        idle_s = stop.end_s - stop.start_s - stop.charge_s - ctx.model.race.rules.handling
        given_s = ctx.race_control.before(stop.end_s).penalty_s
        if idle_s + 3 < given_s - self.served_s:
            given_s = ctx.race_control.before(stop.start_s).penalty_s
        self.served_s = max(self.served_s, given_s)
