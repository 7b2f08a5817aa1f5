"""The event trigger: decides which telemetry samples call for a new plan."""

from dataclasses import dataclass
from math import inf
from operator import gt
from typing import NamedTuple, Self

from strategist.live.alarms.car import faults, limits_passed
from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.tracker import Tracker
from strategist.live.snapshot import RaceSnapshot
from strategist.model.queue import LEAVE_MARGIN_S
from strategist.race.inputs import Corrections
from telemetry.messages.plan import Plan

_CHECK_S = 15.0
_HOLDOFF_S = 30.0
"""The least time between plans for a cause that may chatter."""
_RELEASE_DRIFT_S = 10.0
_IDLE_LAPS = 3


class TriggerState(NamedTuple):
    """A plan is due when any of these changes, or for the last two when one begins."""

    laps: int
    crossed_s: float | None
    place: str
    corrections: Corrections
    soe_steps: int
    swapped: bool
    gap_found: bool
    faults: tuple[bool, ...]

    @classmethod
    def of(cls, tracker: Tracker, ctx: EstimatorContext) -> Self:
        queue = tracker.queue
        return cls(
            tracker.laps,
            tracker.result.t_s if tracker.result else None,
            tracker.place(ctx),
            tracker.parameters.corrections,
            round(tracker.lap.gained_pct / 2),
            tracker.stop is not None and tracker.stop.swapped,
            bool(queue and queue.source == "speed" and queue.reported_s is None),
            limits_passed(tracker, ctx.model.race) + faults(tracker),
        )


@dataclass
class ReplanTrigger:
    previous: TriggerState | None = None
    due_s: float = 0.0
    """When a plan was last called for."""
    last_fault_s: float = -_HOLDOFF_S
    checked_s: float = 0.0

    def is_due(
        self, tracker: Tracker, ctx: EstimatorContext, plan: Plan | None, t_s: float
    ) -> bool:
        old, new = self.previous, TriggerState.of(tracker, ctx)
        self.previous = new
        if old is None or new[:-2] != old[:-2] or new.gap_found > old.gap_found:
            return True
        if new.faults != old.faults and any(map(gt, new.faults, old.faults)):
            if abs(t_s - self.last_fault_s) >= _HOLDOFF_S:
                self.last_fault_s = t_s
                return True
            self.previous = old
        if abs(t_s - self.checked_s) < _CHECK_S:
            return False
        self.checked_s = t_s
        return self._is_stale(tracker, ctx, plan, t_s)

    def _is_stale(
        self, tracker: Tracker, ctx: EstimatorContext, plan: Plan | None, t_s: float
    ) -> bool:
        """Whether the plan is too old, has outlived an end it assumed, or mistimes the release."""
        race = ctx.model.race
        assumed = ctx.race_control.latest.with_expected_ends(race.flags, self.due_s)
        finish_s = assumed.end_s or race.event.duration
        ends_s = assumed.flag_until_s, assumed.pit_opens_s, assumed.charger_free_s, finish_s
        if any(end_s is not None and self.due_s < end_s <= t_s for end_s in ends_s):
            return True
        if t_s > self.due_s + _IDLE_LAPS * ctx.model.typical.time and not tracker.stop:
            return True
        caution = race.flags.caution(ctx.race_control.before(t_s).flag)
        if not (tracker.stop and plan and plan.current_stop) or (caution and not caution.charging):
            return False
        missed_s = (plan.current_stop.leave_by_s or inf) + LEAVE_MARGIN_S
        if self.due_s < missed_s <= t_s and tracker.stop.reports_motion:
            return True
        countdown = RaceSnapshot(tracker, ctx, t_s, plan).countdown
        if countdown is None or t_s < self.due_s + _HOLDOFF_S:
            return False
        late_s = t_s + countdown.left_s - plan.current_stop.release_s
        if countdown.release and not tracker.stop.reports_motion:
            # The car has probably left, and too little energy has gone yet to show it.
            return late_s > 2 * ctx.model.typical.time
        return abs(late_s) > _RELEASE_DRIFT_S + countdown.left_s / 10
