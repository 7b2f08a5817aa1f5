"""Reviews a replay: each stop against the advice, and the errors of the predictions.

A decision is priced only on what was known when it was taken, not on later cautions.
"""

from dataclasses import dataclass, replace

import numpy as np

from strategist.live.advisor import LiveAdvisor
from strategist.race.inputs import CarState, PlannerInput
from strategist.report.sensitivity import seconds_behind
from telemetry.messages.plan import CurrentStop, Plan
from telemetry.messages.status import History, StopRow

_PREDICTED = (("lap time", "s"), ("lap energy", "kWh"), ("battery", "K"), ("motor", "K"))
# A stop this close to the advice costs nothing: the planner cannot resolve the difference.
_ON_TIME_S, _ON_TARGET_PCT = 1.0, 0.3


@dataclass(frozen=True)
class StopReview:
    """A value is None where the advice had none, or the planner could not price what was done."""

    lap: int
    advised_lap: int | None
    lap_cost_s: float | None
    stood_s: float
    advised_stood_s: float | None
    soe_out_pct: float
    advised_soe_pct: float | None
    stop_cost_s: float | None


@dataclass(frozen=True)
class PredictionError:
    """Statistics of one quantity's residual: measured less predicted, one lap ahead."""

    quantity: str
    unit: str
    laps: int
    mean: float
    rms: float
    worst: float
    worst_lap: int


@dataclass(frozen=True)
class Debrief:
    stops: tuple[StopReview, ...]
    cost_s: float
    """The sum of the costs that could be priced."""
    predictions: tuple[PredictionError, ...]


@dataclass(frozen=True)
class _LapAdvice:
    """The pit lap called during one lap, and the seconds that each possible pit lap loses."""

    call: int | None
    loss_s: dict[int, float]

    def cost_s(self, lap: int, stopped: bool) -> float | None:
        """The seconds lost against the call by stopping in `lap`, or by staying out."""
        if stopped == (self.call == lap):
            return 0.0
        done = [loss for n, loss in self.loss_s.items() if (n == lap if stopped else n > lap)]
        return min(done) - self.loss_s.get(self.call or 0, 0.0) if done else None


class DebriefRecorder:
    """Records from each plan what the debrief needs."""

    def __init__(self, advisor: LiveAdvisor) -> None:
        self._advisor = advisor
        self._lap_advice: dict[int, _LapAdvice] = {}
        self._predicted: dict[int, tuple[float, ...]] = {}
        self._in_box: PlannerInput | None = None
        self._advised_stops: dict[int, CurrentStop] = {}
        self._stop_costs_s: dict[int, float] = {}

    def record(self, inputs: PlannerInput, plan: Plan) -> None:
        car, lap = inputs.car, plan.laps_completed + 1
        if car.place == "box":
            self._record_stop(inputs, plan)
        elif self._in_box:
            self._price_stop(self._in_box, car)
            self._in_box = None
        loss_s = {option.pit_lap: option.loss_s for option in plan.options}
        # Once the car is in the pit lane, or past its entry, the choice for this lap is made.
        if car.place != "pit_entry" and (lap in loss_s or lap not in self._lap_advice):
            self._lap_advice[lap] = _LapAdvice(plan.pit_lap, loss_s)
        if plan.forecast and plan.lap_target:
            target, end = plan.lap_target, plan.forecast[0]
            predicted = target.time_s, target.energy_kwh, end.battery_c, end.motor_c
            self._predicted.setdefault(lap, predicted)

    def debrief(self, measured: bool) -> Debrief:
        """Unless energy and temperatures were `measured`, only lap times are judged."""
        history = self._advisor.history()
        earlier = [0, *(stop.lap for stop in history.stops)]
        stops = tuple(map(self._review, history.stops, earlier))
        cost_s = sum((stop.lap_cost_s or 0) + (stop.stop_cost_s or 0) for stop in stops)
        errors = self._errors(history)
        return Debrief(stops, round(cost_s, 1), tuple(errors if measured else errors[:1]))

    def _record_stop(self, inputs: PlannerInput, plan: Plan) -> None:
        """Keeps the advice given on arrival, unless the conditions or corrections change."""
        before = self._in_box
        same = before and before.car.laps_completed == inputs.car.laps_completed
        unchanged = same and before and _stop_conditions(before) == _stop_conditions(inputs)
        if plan.current_stop and not unchanged:
            self._in_box = inputs
            self._advised_stops[plan.laps_completed] = plan.current_stop

    def _price_stop(self, in_box: PlannerInput, left: CarState) -> None:
        """Prices a stop by planning the rest of the race twice: as advised, and as done."""
        advisor, lap = self._advisor, in_box.car.laps_completed
        stop = next((stop for stop in advisor.history().stops if stop.lap == lap), None)
        if stop is None or left.laps_completed != lap:
            return
        advice = self._advised_stops[lap]
        on_time = abs(stop.end_s - advice.release_s) <= _ON_TIME_S
        if on_time and abs(stop.soe_out_pct - advice.soe_leave_pct) <= _ON_TARGET_PCT:
            self._stop_costs_s[lap] = 0.0
            return
        at_box = replace(left, lap_fraction=0.0, place="out_lap", stint_s=0.0)
        leaving = replace(at_box, t_s=stop.end_s, soe_pct=stop.soe_out_pct)
        advised = replace(in_box, standing_call=None)
        done = replace(advised, car=leaving, conditions=replace(in_box.conditions, penalty_s=0.0))
        best, real = (advisor.planner.plan(inputs, "dp") for inputs in (advised, done))
        if "no_plan" not in (best.status, real.status):
            self._stop_costs_s[lap] = seconds_behind(real, best, advisor.race.event.finish)

    def _review(self, stop: StopRow, stop_before: int) -> StopReview:
        laps = [lap for lap in range(stop_before + 1, stop.lap + 1) if lap in self._lap_advice]
        costs_s = [self._lap_advice[lap].cost_s(lap, stopped=lap == stop.lap) for lap in laps]
        priced = stop.lap in laps and None not in costs_s
        last_call = self._lap_advice[laps[-1]].call if laps else None
        advised = self._advised_stops.get(stop.lap)
        return StopReview(
            lap=stop.lap,
            advised_lap=next((lap for lap in laps if self._lap_advice[lap].call == lap), last_call),
            lap_cost_s=_tenths(sum(filter(None, costs_s)) if priced else None),
            stood_s=round(stop.end_s - stop.start_s, 1),
            advised_stood_s=_tenths(advised.release_s - stop.start_s if advised else None),
            soe_out_pct=round(stop.soe_out_pct, 1),
            advised_soe_pct=_tenths(advised.soe_leave_pct if advised else None),
            stop_cost_s=_tenths(self._stop_costs_s.get(stop.lap)),
        )

    def _errors(self, history: History) -> list[PredictionError]:
        """The prediction errors over green laps that neither began nor ended in the box."""
        out_laps = {1, *(stop.lap + 1 for stop in history.stops)}
        errors: list[dict[int, float]] = [{} for _ in _PREDICTED]
        for row in history.laps:
            racing = row.flag == "green" and not row.pitted and row.lap not in out_laps
            if racing and (predicted := self._predicted.get(row.lap)):
                measured = row.time_s, row.energy_kwh, row.battery_c, row.motor_c
                for by_lap, real, forecast in zip(errors, measured, predicted, strict=True):
                    if real is not None:
                        by_lap[row.lap] = real - forecast
        pairs = zip(_PREDICTED, errors, strict=True)
        return [_error(*name, by_lap) for name, by_lap in pairs if by_lap]


def _stop_conditions(inputs: PlannerInput) -> tuple[object, ...]:
    conditions = inputs.conditions
    return replace(conditions, leader_crossed_s=None, leader_lap_s=None), inputs.corrections


def _error(quantity: str, unit: str, by_lap: dict[int, float]) -> PredictionError:
    errors = np.array(list(by_lap.values()))
    worst_lap = max(by_lap, key=lambda lap: abs(by_lap[lap]))
    figures = errors.mean(), np.sqrt(np.mean(errors**2)), by_lap[worst_lap]
    mean, rms, worst = (round(float(figure), 3) for figure in figures)
    return PredictionError(quantity, unit, len(by_lap), mean, rms, worst, worst_lap)


def _tenths(value: float | None) -> float | None:
    return None if value is None else round(float(value), 1) + 0.0
