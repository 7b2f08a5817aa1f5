"""The laps and stops so far. It keeps the latest, so that a long race needs no more memory."""

from dataclasses import dataclass, field

from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.residuals import CompletedLap
from strategist.live.estimation.stop_detection import StopInProgress
from strategist.model.units import KWH
from telemetry.messages.status import LapRow, StopRow

MOST_ROWS = 1000


@dataclass
class RaceHistory:
    laps: list[LapRow] = field(default_factory=list)
    stops: list[StopRow] = field(default_factory=list)
    stops_made: int = 0
    left_s: float = 0.0
    """When the car last left the box or the grid."""
    served_s: float = 0.0
    """All the penalty time served."""
    mended: tuple[int, str] | None = None
    """The lap at which the count was last put right, and how."""
    restarted_s: float | None = None
    """When the logger's clock last started again."""

    def add_laps(
        self, driven: CompletedLap, count: int, end_s: float, world: EstimatorContext
    ) -> None:
        """Laps that were not seen singly share alike; of a long run of them the last is kept."""
        lap, time_s = driven.lap, driven.time_s / count
        used_kwh = lap.used_pct(driven.end.soe_pct) * world.nominal.joules_per_pct / KWH / count
        target = world.briefs.before(end_s).target
        flag = world.controls.caution_between(lap.start_s, end_s)
        for back in reversed(range(count if count <= 3 else 1)):
            values = driven.end.towards(lap.start, back / count)
            told = target if target and target.lap == driven.number - back else None
            row = LapRow(
                lap=driven.number - back,
                end_s=end_s - back * time_s,
                time_s=time_s,
                energy_kwh=used_kwh if lap.measured else None,
                soe_pct=values.soe_pct,
                battery_c=values.battery_c,
                motor_c=values.motor_c,
                flag=flag,
                target_time_s=told.told_s if told and flag == "green" else None,
                target_energy_kwh=told.told_kwh if told and flag == "green" else None,
            )
            self.laps = [*self.laps[1 - MOST_ROWS :], row]

    def add_stop(self, stop: StopInProgress, left_s: float, world: EstimatorContext) -> None:
        """A stop in the same lap as the last is that one, taken up again."""
        row = StopRow(
            lap=stop.lap,
            start_s=stop.start_s,
            end_s=left_s,
            charge_s=stop.charged_s,
            soe_in_pct=stop.soe_in_pct,
            soe_out_pct=stop.peak_pct,
        )
        if self.has_stop(stop.lap):
            first = self.stops.pop()
            kept = {"start_s": first.start_s, "soe_in_pct": first.soe_in_pct}
            row = row.model_copy(update=kept | {"charge_s": first.charge_s + row.charge_s})
        else:
            self.stops_made += 1
        self.stops = [*self.stops[1 - MOST_ROWS :], row]
        self.left_s = left_s
        self._serve(row, world)

    def has_stop(self, lap: int) -> bool:
        return bool(self.stops) and self.stops[-1].lap == lap

    def _serve(self, stop: StopRow, world: EstimatorContext) -> None:
        """A penalty given during the stop counts as served only if the car stood for it."""
        idle_s = stop.end_s - stop.start_s - stop.charge_s - world.nominal.race.rules.handling
        given_s = world.controls.before(stop.end_s).penalty_s
        if idle_s + 3 < given_s - self.served_s:
            given_s = world.controls.before(stop.start_s).penalty_s
        self.served_s = max(self.served_s, given_s)
