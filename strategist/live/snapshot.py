"""The state estimate extrapolated to the present, as the planner's input and for the screen."""

from dataclasses import replace

from strategist.live.alarms import alarms
from strategist.live.countdown import countdown, leave_pct
from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.state_filter import StateFilter
from strategist.live.estimation.tracker import Tracker
from strategist.live.ingest.cloning import clone
from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.conditions import Conditions
from strategist.race.inputs import PlannerInput
from telemetry.messages.plan import Notice, Plan
from telemetry.messages.status import Countdown, Reading, State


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
        self.finished = tracker.finished(ctx.model.race, conditions)
        if result is not None and self.finished:
            car = result
        call = plan.pit_lap if plan else None
        # A call that was made on a very different SoE is no reason to keep its lap.
        stands = (
            plan and (call or 0) > car.laps_completed and not plan.t_s <= tracker.revised_s == t_s
        )
        standing_call = call if stands else None
        self.inputs = PlannerInput(car, conditions, tracker.parameters.corrections, standing_call)

    def alarms(self) -> list[Notice]:
        stop = self.tracker.stop
        target_pct = leave_pct(self._plan, stop.lap) if stop else None
        return alarms(self.tracker, self._ctx.model.race, self._t_s, target_pct or 0.0)

    def countdown(self) -> Countdown | None:
        stop = self.tracker.stop
        target_pct = leave_pct(self._plan, stop.lap) if stop and not self.finished else None
        if stop is None or target_pct is None:
            return None
        return countdown(stop, target_pct, self.inputs, self._ctx)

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
            flag_until_s=conditions.flag_until_s if caution else None,
            pit_open=conditions.is_pit_open(race.flags),
            penalty_s=conditions.penalty_s,
            charger_limit_kw=conditions.charger_limit_kw,
            pit_call=conditions.pit_call,
            countdown=self.countdown(),
            finished=self.finished or (self._plan is not None and self._plan.finished),
            typed_in=last.origin == "typed",
            alarms=self.alarms(),
        )

    def _conditions(self, laps: int) -> Conditions:
        """An engineer's call lapses with its lap, and a penalty with the stop that served it."""
        flags = self._ctx.model.race.flags
        reported = self._ctx.race_control.as_of(self._t_s).with_expected_ends(flags, self._t_s)
        call = reported.pit_call if (reported.pit_call or 0) > laps else None
        unserved_s = max(reported.penalty_s - self.tracker.history.served_s, 0.0)
        return replace(reported, pit_call=call, penalty_s=unserved_s)


def _from_model(filters: StateFilter, last: Sample) -> tuple[bool, ...]:
    """Which of SoE and the two temperatures are predicted by the model, not measured."""
    if last.origin == "typed":
        return False, last.battery_c is None, last.motor_c is None
    return tuple(channel.fault is not None for channel in filters.channels)
