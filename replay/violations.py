"""Finds the limits and rules that a recorded car broke, as far as its telemetry shows."""

from dataclasses import replace

from replay.sim.breaches import Resolution, rule_breaches
from strategist.live.advisor import LiveAdvisor
from strategist.model.rule_state import RuleState, Stop
from telemetry.messages.inbound import Telemetry
from telemetry.messages.status import StopRow

# A stop's ends are known only to within a sample, and many packs report whole per cents.
_RESOLUTION = Resolution(time_s=2.0, soe_pct=1.0)


class ViolationMonitor:
    def __init__(self, advisor: LiveAdvisor) -> None:
        self._advisor, self._race, self._car = advisor, advisor.race, advisor.race.car
        self._passed: dict[tuple[int, str], None] = {}
        self._from_s: float | None = None
        """When the log joins the race: 0 if in its first lap."""

    def check(self, sample: Telemetry) -> None:
        """Counts a reading past a limit only if the advisor accepted it, so a spike is ignored."""
        if self._from_s is None and (state := self._advisor.state()):
            self._from_s = state.t_s if state.lap else 0.0
        suspects = self._past_limits(sample.soe_pct, sample.motor_c, sample.battery_c)
        if suspects and (state := self._advisor.state()) and not state.finished:
            readings = state.soe_pct, state.motor_c, state.battery_c
            accepted = self._past_limits(*(None if r.estimated else r.value for r in readings))
            lap = state.lap + (state.place != "box")
            self._passed.update(dict.fromkeys((lap, what) for what in accepted))

    def breaches(self) -> tuple[tuple[int, str], ...]:
        """Each lap in which a hard limit was passed or a rule was broken, and which."""
        state, history, from_s = self._advisor.state(), self._advisor.history(), self._from_s
        if state is None or from_s is None:
            return ()
        # What came before the log is not known, so it counts for nothing, and nothing is owed.
        start = replace(RuleState.assumed(self._race), left_s=from_s, got_in_s=from_s)
        finished = state.finished and not from_s
        stops = [self._stop(row) for row in history.stops]
        lap_ends_s = {row.lap: row.end_s for row in history.laps}
        broken = rule_breaches(self._race, start, stops, lap_ends_s, finished, _RESOLUTION)
        return tuple(sorted({*self._passed, *broken}))

    def _stop(self, row: StopRow) -> Stop:
        names = self._race.drivers.names
        stored_pct = 0.0 if self._race.swap.time else row.soe_out_pct - row.soe_in_pct
        return Stop(
            row.lap,
            row.start_s,
            row.end_s,
            row.soe_in_pct,
            battery_c=self._car.battery.coolant_c,  # No rule depends on it.
            charge_s=row.charge_s,
            stored_kwh=stored_pct / 100 * self._car.battery.capacity_kwh,
            driver=names.index(row.driver) if row.driver in names else 0,
        )

    def _past_limits(
        self, soe_pct: float | None, motor_c: float | None, battery_c: float | None
    ) -> list[str]:
        past = []
        if soe_pct is not None and soe_pct < self._car.battery.floor_pct:
            past.append("under the SoE floor")
        if motor_c is not None and motor_c > self._car.motor.limit_c:
            past.append("motor too hot")
        if battery_c is not None and battery_c > self._car.battery.limit_c:
            past.append("battery too hot")
        return past
