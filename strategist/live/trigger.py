"""When the car's own messages call for a new plan."""

from dataclasses import dataclass
from operator import gt
from typing import NamedTuple, Self

from strategist.live.alarms import limits_passed
from strategist.live.estimation.context import EstimatorContext
from strategist.live.estimation.tracker import Tracker
from strategist.live.snapshot import RaceSnapshot
from strategist.race.inputs import Corrections
from telemetry.messages.plan import Plan

_CHECK_S = 15.0
_QUIET_S = 30.0
"""The least time between plans for a cause that may come and go."""
_RELEASE_DRIFT_S = 10.0
_IDLE_LAPS = 3


class TriggerState(NamedTuple):
    """A plan is due when any of these changes, or for `troubles` when one begins."""

    laps: int
    crossed_s: float | None
    place: str
    corrections: Corrections
    soe_steps: int
    troubles: tuple[bool, ...]

    @classmethod
    def of(cls, tracker: Tracker, world: EstimatorContext) -> Self:
        return cls(
            tracker.odometer.laps,
            tracker.result.t_s if tracker.result else None,
            tracker.place(world),
            tracker.learner.corrections,
            round(tracker.lap.gained_pct / 2),
            limits_passed(tracker, world.nominal.race) + tracker.vitals.carried,
        )


@dataclass
class ReplanTrigger:
    marks: TriggerState | None = None
    due_s: float = 0.0
    """When a plan was last called for."""
    troubled_s: float = -_QUIET_S
    checked_s: float = 0.0

    def is_due(
        self, tracker: Tracker, world: EstimatorContext, plan: Plan | None, t_s: float
    ) -> bool:
        old, marks = self.marks, TriggerState.of(tracker, world)
        self.marks = marks
        if old is None or marks[:-1] != old[:-1]:
            return True
        if marks.troubles != old.troubles and any(map(gt, marks.troubles, old.troubles)):
            if abs(t_s - self.troubled_s) >= _QUIET_S:
                self.troubled_s = t_s
                return True
            self.marks = old
        if abs(t_s - self.checked_s) < _CHECK_S:
            return False
        self.checked_s = t_s
        return self._has_aged(tracker, world, plan, t_s)

    def _has_aged(
        self, tracker: Tracker, world: EstimatorContext, plan: Plan | None, t_s: float
    ) -> bool:
        """Whether the clock has passed an end that the plan counted on."""
        race = world.nominal.race
        assumed = world.controls.latest.with_expected_ends(race.flags, self.due_s)
        ends_s = assumed.flag_until_s, assumed.pit_opens_s, assumed.end_s or race.event.duration
        if any(end_s is not None and self.due_s < end_s <= t_s for end_s in ends_s):
            return True
        if t_s > self.due_s + _IDLE_LAPS * world.nominal.typical.time and not tracker.stop:
            return True
        if not (tracker.stop and plan and plan.current_stop and world.may_charge(t_s)):
            return False
        countdown = RaceSnapshot(tracker, world, t_s, plan).countdown()
        if countdown is None or t_s < self.due_s + _QUIET_S:
            return False
        late_s = t_s + countdown.left_s - plan.current_stop.release_s
        if countdown.release and not tracker.stop.watched:
            # The car has probably left, and too little energy has gone yet to show it.
            return late_s > 2 * world.nominal.typical.time
        return abs(late_s) > _RELEASE_DRIFT_S + countdown.left_s / 10
