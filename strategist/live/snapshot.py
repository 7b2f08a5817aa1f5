"""The state estimate extrapolated to the present, as the planner's input and for the screen."""

from dataclasses import replace
from functools import cached_property
from math import inf, isfinite
from typing import Any

from strategist.live.alarms.car import car_alarms
from strategist.live.alarms.driving_time import driving_time_alarms
from strategist.live.countdown import countdown, planned_stop
from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.queue_filter import QueueFilter
from strategist.live.estimation.rule_counts import driver_index, rule_counts
from strategist.live.estimation.settings import SPACING_S
from strategist.live.estimation.state_filter import StateFilter
from strategist.live.estimation.tracker import Tracker
from strategist.live.ingest.cloning import clone
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.live.lap_energy import lap_energy
from strategist.model.conditions import Conditions
from strategist.race.inputs import PlannerInput
from telemetry.messages.plan import Notice, Plan
from telemetry.messages.status import Countdown, DriverRow, QueueState, Reading, State, StopRow


class RaceSnapshot:
    def __init__(
        self, tracker: Tracker, ctx: EstimatorContext, t_s: float, plan: Plan | None
    ) -> None:
        assert tracker.last is not None
        entries = ctx.race_control.entries
        has_newer_control = entries and entries[-1].t_s >= tracker.last.t_s
        self._extrapolated = t_s > (tracker.newest or tracker.last).t_s + DENSE_S
        if tracker.skipped or has_newer_control:
            tracker = clone(tracker)
            tracker.extrapolate(t_s, ctx)
        self.tracker, self._ctx, self._plan, self._t_s = tracker, ctx, plan, t_s

        car, result = tracker.car_state(t_s, ctx), tracker.result
        conditions = self._conditions(car.laps_completed)
        self._place = tracker.laps_from_box(ctx.model)
        self._queue = QueueFilter.under(tracker.queue, conditions, ctx.model, t_s, self._place)
        if known := self._queue:
            conditions = replace(
                conditions,
                safety_car_s=known.queue.passes_s,
                safety_car_lap_s=known.queue.lap_s,
                gap_assumed=known.source == "assumed",
            )
        self.finished = tracker.finished(ctx.model.race, conditions)
        if result is not None and self.finished:
            car = result
        stop = None if self.finished else tracker.stop
        arrived_s = stop.start_s if stop else car.t_s if self.finished else None
        self._counts = counts = rule_counts(tracker.history, arrived_s, ctx)
        car = replace(
            car,
            stint_s=max(car.t_s - car.stood_s - counts.state.left_s, 0.0),
            rule_state=counts.state,
            arrival=stop.arrival[:2] if stop else None,
            next_driver=counts.next_driver if stop else None,
        )
        call = plan.pit_lap if plan else None
        # A call that was made on a very different SoE is no reason to keep its lap.
        stands = (
            plan and (call or 0) > car.laps_completed and not plan.t_s <= tracker.revised_s == t_s
        )
        standing_call = call if stands else None
        stops = (
            plan.stops - (car.place == "box" and not plan.current_stop)
            if plan and plan.stints
            else None
        )
        corrections = tracker.parameters.corrections
        self.inputs = PlannerInput(
            car, conditions, corrections, standing_call, standing_stops=stops
        )

    def alarms(self) -> list[Notice]:
        model, now = self._ctx.model, self.countdown
        charging = now and now.charge_s and self._t_s >= self.inputs.conditions.charger_free_s
        found = car_alarms(
            self.tracker, model, self._t_s, now.soe_leave_pct if now and charging else 0.0
        )
        if not self.finished:
            found += driving_time_alarms(self.inputs, model, self._plan)
        return found

    @cached_property
    def countdown(self) -> Countdown | None:
        stop = self.tracker.stop
        planned = planned_stop(self._plan, stop.lap) if stop and not self.finished else None
        if planned is None:
            return None
        changes_driver = self._next_driver() not in (None, self._counts.state.driver)
        return countdown(self.tracker, planned, changes_driver, self.inputs, self._ctx, self._queue)

    def stops(self) -> list[StopRow]:
        """The stops made, each with its driver as the engineer may since have corrected it."""
        rows, names = self.tracker.history.stops, self._ctx.model.race.drivers.names
        drivers = zip(rows, self._counts.drivers if names else (), strict=False)
        named = [row.model_copy(update={"driver": names[i]}) for row, i in drivers]
        return named + rows[len(named) :]

    def state(self) -> State:
        race, filters = self._ctx.model.race, self.tracker.filters
        car, conditions, event = self.inputs.car, self.inputs.conditions, race.event
        limits = race.car.battery.floor_pct, race.car.battery.limit_c, race.car.motor.limit_c
        last = self.tracker.last
        assert last is not None
        from_model = _from_model(filters, last)
        soe, battery, motor = (
            Reading(value=value, limit=limit, estimated=self._extrapolated or predicted)
            for value, limit, predicted in zip(filters.values, limits, from_model, strict=True)
        )
        caution, end_s = race.flags.caution(conditions.flag), conditions.end_s
        if end_s is None and event.finish != "laps":
            end_s = event.duration
        # A control may have moved the race time on, and the estimate with it, past the last sample.
        unsure = self.finished or self._t_s > last.t_s + SPACING_S
        return State(
            race_name=event.name,
            car_name=race.car.name,
            car_number=event.car_number,
            t_s=max(self._t_s, 0.0),
            end_s=end_s,
            race_laps=event.laps if event.finish == "laps" else None,
            lap=car.laps_completed,
            lap_estimated=self.tracker.counter.ignored,
            lap_fraction=car.lap_fraction,
            place=car.place,
            stops_made=car.stops_made,
            soe_pct=soe,
            battery_c=battery,
            motor_c=motor,
            flag=conditions.flag,
            flag_by_timing=conditions.flag != "green"
            and bool(self._ctx.race_control.is_timed("flag")),
            flag_until_s=conditions.flag_until_s if caution else None,
            flag_end_assumed=conditions.usual_length_s is not None,
            queue=self._queue_state(),
            pit_open=conditions.is_pit_open(race.flags),
            penalty_s=conditions.penalty_s,
            charger_limit_kw=conditions.charger_limit_kw,
            charger_free_s=conditions.charger_free_s
            if conditions.charger_free_s > self._t_s
            else None,
            pit_call=conditions.pit_call,
            lap_energy=None if unsure else lap_energy(self.tracker, self._ctx, self._plan),
            countdown=self.countdown,
            finished=self.finished or (self._plan is not None and self._plan.finished),
            typed_in=last.origin == "typed",
            alarms=self.alarms(),
            **self._under_the_rules(),
        )

    def _queue_state(self) -> QueueState | None:
        if (known := self._queue) is None:
            return None
        queue, t_s = known.queue, self._t_s
        passes_s = t_s + (queue.passes_s - t_s) % queue.lap_s
        return QueueState(
            gap_s=known.gap_s(t_s, self._place), source=known.source, passes_s=passes_s
        )

    def _next_driver(self) -> int | None:
        said, named = self.inputs.car.next_driver, self._plan.next_driver if self._plan else None
        return driver_index(self._ctx.model.race, named) if said is None else said

    def _under_the_rules(self) -> dict[str, Any]:
        """The fields of `state` that give what the rules count. In the box, driving time stands."""
        race, car, counts = self._ctx.model.race, self.inputs.car, self._counts.state
        rules, names, onward = race.rules, race.drivers.names, self._next_driver()
        driven_s = counts.left_s + car.stint_s
        totals = zip(names, counts.totals_at(driven_s), strict=False)
        left_s = {
            "stint_left_s": (rules.max_stint or inf) - car.stint_s,
            "driver_left_s": counts.driver_left_s(race, driven_s),
            "charge_left_s": car.charge_left_s(race),
        }
        return {name: s for name, s in left_s.items() if isfinite(s)} | {
            "swaps": race.swap.time is not None,
            "stint_s": car.stint_s,
            "driver": names[counts.driver] if names else None,
            "next_driver": None if onward is None else names[onward],
            "drivers": [DriverRow(name=name, total_s=total_s) for name, total_s in totals],
            "times_assumed": self.tracker.history.joined,
            "stops_left": None if rules.max_stops is None else rules.max_stops - car.stops_made,
        }

    def _conditions(self, laps: int) -> Conditions:
        """An engineer's call lapses with its lap, and a penalty with the stop that served it."""
        flags = self._ctx.model.race.flags
        reported = self._ctx.race_control.as_of(self._t_s).with_expected_ends(flags, self._t_s)
        call = reported.pit_call if (reported.pit_call or 0) > laps else None
        unserved_s = max(reported.penalty_s - self.tracker.history.served_s, 0.0)
        if (call, unserved_s) == (reported.pit_call, reported.penalty_s):
            return reported
        return replace(reported, pit_call=call, penalty_s=unserved_s)


def _from_model(filters: StateFilter, last: Sample) -> tuple[bool, ...]:
    """Which of SoE and the two temperatures are predicted by the model, not measured."""
    if last.origin == "typed":
        return False, last.battery_c is None, last.motor_c is None
    return tuple(channel.fault is not None for channel in filters.channels)
