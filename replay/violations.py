"""Finds the limits and rules that a recorded car broke, as far as its telemetry shows."""

import math

from strategist.live.advisor import LiveAdvisor
from telemetry.messages.inbound import Telemetry

# The tolerance on durations: a stop's start and end are each known only to within a sample.
_TIMING_S = 2.0


class ViolationMonitor:
    def __init__(self, advisor: LiveAdvisor) -> None:
        self._advisor, self._rules, self._car = advisor, advisor.race.rules, advisor.race.car
        self._passed: dict[tuple[int, str], None] = {}

    def check(self, sample: Telemetry) -> None:
        """Counts a reading past a limit only if the advisor accepted it, so a spike is ignored."""
        suspects = self._past_limits(sample.soe_pct, sample.motor_c, sample.battery_c)
        if suspects and (state := self._advisor.state()) and not state.finished:
            readings = state.soe_pct, state.motor_c, state.battery_c
            accepted = self._past_limits(*(None if r.estimated else r.value for r in readings))
            lap = state.lap + (state.place != "box")
            self._passed.update(dict.fromkeys((lap, what) for what in accepted))

    def breaches(self) -> tuple[tuple[int, str], ...]:
        """Each lap in which a hard limit was passed or a rule was broken, and which."""
        rules, state, history = self._rules, self._advisor.state(), self._advisor.history()
        if state is None:
            return ()
        broken = [
            (stop.lap, "stop too short")
            for stop in history.stops
            if stop.end_s - stop.start_s < rules.min_stop - _TIMING_S
        ]
        # A log that begins mid-race does not show when its first stint began, or earlier stops.
        from_start = bool(history.laps) and history.laps[0].lap == 1
        starts_s = [0.0 if from_start else math.inf, *(stop.end_s for stop in history.stops)]
        ends = [(stop.lap, stop.start_s) for stop in history.stops]
        ends += [(lap.lap, lap.end_s) for lap in history.laps[-1:]]
        broken += [
            (lap, "stint too long")
            for start_s, (lap, end_s) in zip(starts_s, ends, strict=False)
            if end_s - start_s > (rules.max_stint or math.inf) + _TIMING_S
        ]
        if from_start and state.finished and state.stops_made < rules.min_stops:
            broken.append((state.lap, "too few stops"))
        return tuple(sorted([*self._passed, *broken]))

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
