"""The laps and stops so far. Only the latest `MAX_ROWS` are kept, so memory is bounded."""

from dataclasses import dataclass, field

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.residuals import LapInProgress
from strategist.live.estimation.stop import StopInProgress
from strategist.model.units import KWH
from telemetry.messages.status import LapRow, StopRow

MAX_ROWS = 1000
_MAX_SHARED = 30  # Laps with no sample between. More, and their mean says nothing.


@dataclass
class RaceHistory:
    laps: list[LapRow] = field(default_factory=list)
    stops: list[StopRow] = field(default_factory=list)
    stops_made: int = 0
    left_s: float = 0.0  # When the car last left the box or the grid.
    first_left_s: float = 0.0  # The same before the first of `stops`.
    joined: bool = False  # The start of the race was not seen.
    served_s: float = 0.0  # The total penalty time served.
    clock_fault: tuple[float, str] | None = None  # When the clock last restarted or stepped.

    def add_laps(self, lap: LapInProgress, after: LapInProgress, ctx: EstimatorContext) -> None:
        """Logs the laps between, with equal shares of time and energy; of very many, the last."""
        count, end_s = after.number - lap.number, after.start_s
        time_s, used_pct = (total / count for total in lap.totals(after))
        target = ctx.setpoints.before(end_s).target
        flag = ctx.race_control.caution_between(lap.start_s, end_s)
        for back in reversed(range(count if count <= _MAX_SHARED else 1)):
            number, values = after.number - back, after.start.towards(lap.start, back / count)
            issued = target if target and target.lap == number and flag == "green" else None
            row = LapRow(
                lap=number,
                end_s=end_s - back * time_s,
                time_s=time_s,
                energy_kwh=used_pct * ctx.model.joules_per_pct / KWH if lap.measured else None,
                **values._asdict(),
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
            charge_s=0.0 if ctx.model.race.swap.time else stop.charged_s,
            soe_in_pct=stop.arrival.soe_pct,
            soe_out_pct=stop.peak_pct,
            battery_in_c=stop.arrival.battery_c,
            driver=ctx.setpoints.driver_after(stop.start_s, left_s),
        )
        again = self.has_stop(stop.lap)
        if len(self.stops) == MAX_ROWS:
            self.first_left_s = self.stops[0].end_s
        self.stops = [*self.stops[1 - MAX_ROWS : len(self.stops) - again], row]
        self.stops_made, self.left_s = self.stops_made + (not again), left_s
        # A penalty given during the stop counts as served only if the car stood for it.
        work_s = ctx.model.race.stop_work_s
        idle_s = left_s - stop.start_s - row.charge_s - work_s
        given_s = ctx.race_control.before(left_s).penalty_s
        if idle_s + 3 < given_s - self.served_s:
            given_s = ctx.race_control.before(stop.start_s).penalty_s
        self.served_s = max(self.served_s, given_s)

    def has_stop(self, lap: int) -> bool:
        return bool(self.stops) and self.stops[-1].lap == lap
