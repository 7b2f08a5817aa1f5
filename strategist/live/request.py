"""A request for a plan: the planner's input, and what else goes into the `plan` message."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from strategist.race.inputs import PlannerInput, Solver
from telemetry.messages.plan import Estimates, Notice, Plan

if TYPE_CHECKING:
    from strategist.race.planner import Planner


@dataclass(frozen=True)
class PlanRequest:
    inputs: PlannerInput
    estimates: Estimates
    alarms: tuple[Notice, ...] = ()
    call: int | None = None
    """The pit lap of the standing plan."""
    cause: str | None = None
    """The explanation to give if the pit lap changes; None when there is no standing plan."""


def solve_request(
    planner: "Planner", request: PlanRequest, solver: Solver, deadline_s: float | None = None
) -> Plan:
    """Pure, so that it can run in another process."""
    plan = planner.plan(request.inputs, solver, deadline_s)
    codes = {warning.code for warning in plan.warnings}
    warnings = [*plan.warnings, *(alarm for alarm in request.alarms if alarm.code not in codes)]
    reason = None
    if request.cause is not None and plan.pit_lap != request.call:
        reason = _reason(plan, request.call, request.cause)
    update = {"warnings": warnings, "estimates": request.estimates, "reason": reason}
    return plan.model_copy(update=update)


def _reason(plan: Plan, old: int | None, cause: str) -> str:
    if plan.finished:
        return "The race is over."
    call = "No more stops" if plan.pit_lap is None else f"Box lap {plan.pit_lap}"
    if old is None or old <= plan.laps_completed:
        return f"{call}: {cause}."
    loss_s = next((option.loss_s for option in plan.options if option.pit_lap == old), 0.0)
    cost = f"; that would now lose {loss_s:.1f} s" if loss_s >= 0.05 else ""
    return f"{call}: {cause} (was lap {old}{cost})."
