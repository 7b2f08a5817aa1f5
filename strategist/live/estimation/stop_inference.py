"""Predicts across an interval so long that it may hide a stop, from the balance of time and energy.

    interval = time driven + time stood        ΔSoE = charge − energy driven

A charge is believed only as far as the time stood allows. Places are in laps from the race's start.
"""

from math import ceil, log

from strategist.live.estimation import pit_transitions, settings
from strategist.live.estimation.context import Interval
from strategist.live.estimation.evidence import heat_made
from strategist.live.estimation.phase_filter import BOX, CHARGING, TRACK
from strategist.live.estimation.process_model import LapCost
from strategist.live.estimation.robust_factor import Observation
from strategist.live.estimation.standstill import lost_at_the_pits_s
from strategist.live.estimation.stop import StopInProgress
from strategist.live.estimation.tracker_state import TrackerState
from strategist.model.scalar import clip


class TelemetryGap:
    def __init__(
        self, state: TrackerState, now: Interval, start: float, end: float, at_line: bool
    ) -> None:
        """Places a stop on the called lap if that fits, and else on the earliest that does."""
        self.state, self.now, self.laps = state, now, max(end - start, 0.0)
        self.span = start, end, at_line
        stop, soe, line_first = state.stop, state.filters.soe, now.model.box_laps >= 0
        first = ceil(start - 0.1) if line_first else int(start) + 1
        last = int(end) - line_first if at_line else max(int(end), round(start))
        if soe.news is not None:  # Each lap since has drawn on a battery that was at most full.
            since = (100 - soe.value - soe.news) * now.per_pct / now.green.energy
            first = max(first, int(end) - int(since + 0.5))
        call = stop.lap if stop else now.call or -1
        self.called = stop is not None or first <= call <= last
        self.lap = call if self.called else min(first, last)
        self.has_left = at_line or end >= self.lap + 1
        self.before = now.drive(0.0 if stop else self.lap - start)
        self.after = now.drive(min(end - self.lap, now.dt / now.green.time) * self.has_left, -1)
        self.driven = self.before.plus(self.after, 1)
        self.stood_s = now.dt - self.driven.time - now.model.in_lap_loss_s * (self.after.time > 0)
        if start % 1 and not (stop or self.has_left):  # It may have been nearer than reckoned.
            self.stood_s += min(settings.MISSED_LAP_MARGIN * now.green.time, self.before.time)
        self.open_s = max(self.stood_s - (0 if stop and stop.charged_s else state.idle_s(now)), 0)
        self.soe_in = max(soe.value - self.before.energy / now.per_pct, 0.0)
        self.planned_pct = max(now.leave_pct - self.soe_in, 0.0)
        self.busy_s = max(now.conditions.charger_free_s - now.from_s - self.before.time, 0.0)
        self.rate = state.parameters.corrections.charging

    def predict(self) -> None:
        state, now, filters = self.state, self.now, self.state.filters
        if (gained_pct := self._gained_pct()) is None:
            if state.stop:  # It was only presumed, and the car may have stopped a lap later.
                state.stop = None
                return gap(state, now, *self.span).predict()
            return self._drive(now.drive(self.laps), now.from_s, now.dt)
        state.predict(self.before, now)
        state.revised_s = state.revised_s if self.called else now.t_s
        start_s, left_s = now.from_s + self.before.time, now.t_s - self.after.time
        stop = state.stop or pit_transitions.arrive(state, self.lap, start_s, filters.values)
        state.history.stops_made += max(ceil(gained_pct / 100) - 1, 0) if self.laps > 3 else 0
        stop.presumed, stop.least_s = False, 0.0
        charge_s = self._stand(stop, gained_pct, start_s, left_s)
        if self.has_left:
            pit_transitions.leave(state, stop, left_s, left_s, now)
            spare_s = self.after.time + self.open_s - charge_s
            # Under a caution, a slow out-lap and less charge would explain as much.
            self._drive(self.after, left_s, now.dt if self._came_in_slowly() else spare_s)

    def _came_in_slowly(self) -> bool:
        """Whether the in-lap looks like that of a caution which nobody has reported."""
        laps, now = self.state.history.laps, self.now
        slow_s = settings.OWN_PACE_RATIO * now.green.time + now.model.in_lap_loss_s
        return bool(laps) and laps[-1].time_s > slow_s and now.green_since(now.from_s - slow_s)

    def _stand(
        self, stop: StopInProgress, gained_pct: float, start_s: float, left_s: float
    ) -> float:
        """Predicts across the time in the box, and returns how much of it is accounted for."""
        state, now, filters = self.state, self.now, self.state.filters
        full_s = now.charge_time(self.soe_in, min(self.soe_in + gained_pct, 100.0))
        stop.ended, charge_s = self._learn(gained_pct, full_s), min(full_s / self.rate, self.open_s)
        gained_pct = min(gained_pct, self._by_time(max(self.rate, 1.0)))
        pct, heat = now.charging(self.soe_in + gained_pct / 2, self.rate)
        state.predict(LapCost(charge_s, -gained_pct * now.per_pct, 0, heat * gained_pct / pct), now)
        idle_s = max(left_s - start_s - charge_s, 0.0)
        state.predict(LapCost(idle_s), now)
        # The charge may have come at the end of that time, or have gone on unseen.
        filters.battery.spread += heat * idle_s / now.race.car.battery.heat_capacity
        stop.charged_s += charge_s
        if now.race.rules.max_charge_total and charge_s:
            # Time in doubt counts against the cap: the charger may have been slower than thought.
            most_s = self.open_s + now.model.in_lap_loss_s * self.has_left - self.busy_s
            if not self._charge_set_length():
                most_s = min(most_s, (1 + settings.CHARGE_ERROR[1]) * charge_s)
            stop.charged_s += max(most_s - charge_s, 0.0)
        stop.rose_s = start_s + charge_s if charge_s else stop.rose_s
        stop.peak_pct = stop.rose_pct = max(stop.peak_pct, filters.soe.value)
        pit_transitions.learn_ceiling(state, stop, now)
        phase = CHARGING if idle_s < charge_s / 4 else BOX
        state.phases.impose(phase, start_s + charge_s, filters.values)
        return charge_s

    def _gained_pct(self) -> float | None:
        """The charge by SoE, or where that cannot be right as planned. None if there is no stop."""
        now, soe = self.now, self.state.filters.soe
        battery, used_pct = now.race.car.battery, self.driven.energy / now.per_pct
        saved = 0.75 if self.has_left and not self.called else 0.2  # By a caution, or the driver.
        small = (1 if self.called else settings.RECALIBRATION_PCT + soe.spread) + saved * used_pct
        blind_pct = min(self.planned_pct, self._by_time(min(self.rate, 1.0), self.busy_s))
        pct, heat_w = now.charging(self.soe_in, self.rate)
        heat = heat_made(self.state.filters.battery, battery, now.dt) or 0.0
        least_heat = max(heat_w * blind_pct / pct / 2, 4 * battery.heat_capacity)
        warmed = heat - self.driven.battery_heat > least_heat
        gained = max((soe.news or 0.0) + used_pct, 0.0)
        most_pct = settings.FASTEST_CHARGE * self._by_time(1.0) + 2 * settings.RECALIBRATION_PCT
        shown = gained > small + soe.resolution
        unread = soe.news is None or (gained > most_pct and self.laps < 3)
        if unread or (warmed and self.called and not shown):
            gained, shown = blind_pct, self.called or warmed
        slight = self.planned_pct < 2 * small + min(2 * gained, 4)
        if not self._has_stopped(shown, slight):
            return None
        if not (shown or (self.called and now.leave_pct)):
            soe.spread, gained = soe.spread + gained, 0.0  # It is the error of the energy driven.
        return gained

    def _has_stopped(self, shown: bool, slight: bool) -> bool:
        """`shown`: the battery shows a stop. `slight`: the one that was planned would not show."""
        stop, now, soe = self.state.stop, self.now, self.state.filters.soe
        if stop and not (stop.presumed and self.has_left and not soe.is_suspect):
            return True
        stood = self.stood_s > settings.MIN_LOST_S
        if shown and stood:
            return True
        if self.called and slight:
            # The time must bear out the call, unless the stop was to be too short for that too.
            planned_s = now.ctx.setpoints.before(now.t_s).stand_s
            return stood or planned_s < 2 * settings.MIN_LOST_S
        # A green lap that used a racing lap's energy lost its time at a standstill.
        least_s, used_pct = now.model.no_charge_s, self.driven.energy / now.per_pct
        raced = soe.news is not None and -soe.news > settings.RACED_SHARE * used_pct
        as_long = self.stood_s > settings.STOOD_SHARE * least_s > settings.MIN_LOST_S
        return as_long and raced and self.has_left and now.green_since(now.from_s)

    def _charge_set_length(self) -> bool:
        """Whether the whole stop is in this interval, and no rule can have held the car."""
        rules, drivers = self.now.race.rules, self.now.race.drivers
        rested = abs(self.stood_s - drivers.min_rest) < settings.LAP_ERROR * drivers.min_rest
        held = rested or self.stood_s <= max(rules.min_stop, drivers.change) + 20
        return self.has_left and self.laps < 1.5 and not held

    def _learn(self, gained_pct: float, full_s: float) -> bool:
        """A stop's length shows the charging rate, unless the pack ended it; says if it did."""
        state, now, excess_pct = self.state, self.now, gained_pct - self.planned_pct
        timed = self._charge_set_length() and not self.busy_s and full_s > 60 and excess_pct < 2
        if not timed or state.filters.soe.news is None:
            return False
        short = self.soe_in + gained_pct >= settings.LOWEST_CEILING_PCT and excess_pct < -1.5
        ended = short and self.open_s > full_s / self.rate + settings.STALL_S
        cool = state.filters.battery.value < now.race.car.charge_limit_c - 5
        if cool and now.green_since(now.from_s) and not (ended or state.counter.dense):
            rate = min(full_s / max(self.open_s, 1.0), settings.FASTEST_CHARGE)
            state.parameters.add("charging", Observation(-1, log(rate), settings.LAP_ERROR))
        return ended

    def _by_time(self, rate: float, busy_s: float = 0.0) -> float:
        return self.now.model.gain(self.now.charger_kw, self.soe_in, (self.open_s - busy_s) * rate)

    def _drive(self, spent: LapCost, from_s: float, spare_s: float) -> None:
        """Time lost of `spare_s` may have been an unreported caution, which uses far less."""
        state, now, seconds = self.state, self.now, self.now.t_s - from_s
        state.phases.impose(TRACK, from_s, state.filters.values)
        # A long standstill is put first, which leaves the car hottest.
        stood_s = max(seconds - self.laps * now.model.slow.time, 0.0)
        state.predict(LapCost(stood_s), now)
        lost = min(1.5 * max(spare_s - spent.time, stood_s) / now.green.time, self.laps)
        lost += 0.0 if now.green_since(now.from_s) else settings.FLAG_ERROR_LAPS
        state.predict(spent._replace(time=seconds - stood_s), now, lost)


class SwapGap(TelemetryGap):
    """In a race with swaps, where a stop may change SoE by any amount, and either way."""

    def _gained_pct(self) -> float | None:
        now, soe, stop = self.now, self.state.filters.soe, self.state.stop
        used_pct = self.driven.energy / now.per_pct
        if soe.sent is None or soe.sent == soe.reading or soe.assumed:
            due = self.has_left and not (stop and stop.swapped)
            gained_pct, shown = (
                (now.pack_pct - self.soe_in) * due,
                soe.sent is None and not soe.fault_s,
            )
        else:
            # A caution may have saved most of the energy, and a hard lap used as much again.
            gained_pct = soe.sent - soe.value + used_pct
            shown = abs(gained_pct) > used_pct + soe.spec.gate + soe.tolerance + soe.spread
        # The pack changes before the stop ends, so a sample from the box may come at any time.
        shown &= self.stood_s > (now.race.swap.time or 0.0) / 2 * self.has_left
        return gained_pct if self._has_stopped(shown, slight=True) else None

    def _stand(
        self, stop: StopInProgress, gained_pct: float, start_s: float, left_s: float
    ) -> float:
        state, now, filters = self.state, self.now, self.state.filters
        state.predict(LapCost(max(left_s - start_s, 0.0)), now)
        if gained_pct:
            read = filters.soe.sent not in (None, filters.soe.reading)
            pack_pct = clip(filters.soe.value + gained_pct, 0.0, 100.0)
            if state.counter.dense and not self.has_left:  # It may have stood before the silence.
                stop.start_s = min(stop.start_s, now.t_s - lost_at_the_pits_s(state, now))
            done_s = stop.start_s + state.idle_s(now) + (now.race.swap.time or 0.0)
            state.fit_pack(pack_pct, min(done_s, left_s))
            (filters.soe.restart if read else filters.soe.set)(pack_pct)
            filters.soe.spread = filters.battery.spread = settings.ANY_SPREAD
            filters.battery.bias = 0.0
        state.phases.impose(BOX, start_s, filters.values)
        return self.open_s


def gap(
    state: TrackerState, now: Interval, start: float, end: float, at_line: bool
) -> TelemetryGap:
    return (SwapGap if now.race.swap.time else TelemetryGap)(state, now, start, end, at_line)
