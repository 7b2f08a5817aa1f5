"""The answer to a what-if, set beside the live plan."""

from strategist.ui.call import describe_stop
from strategist.ui.formatting import elide, race_time
from telemetry.messages.plan import Plan
from telemetry.messages.status import WhatIfReply

_STOP_WIDTH = 35
_ROW = "{:<10}{}{:>6}{:>6}{:>10}{:>9}"


def comparison(reply: WhatIfReply, live: Plan | None, swaps: bool) -> str:
    if reply.plan is None:
        return f"No answer: {reply.error or 'there is no state to plan from'}"
    lines = [_ROW.format("", "Next stop".ljust(_STOP_WIDTH), "Stops", "Laps", "Distance", "Finish")]
    if live:
        lines.append(_row("As it is", live, swaps))
    lines.append(_row("What if", reply.plan, swaps))
    lines += [f"Warning: {warning.text}" for warning in reply.plan.warnings[:2]]
    return "\n".join(lines)


def _row(name: str, plan: Plan, swaps: bool) -> str:
    if plan.status == "no_plan":
        return f"{name:<10}NO PLAN"
    stop = f"lap {plan.pit_lap}, {describe_stop(plan, swaps)}" if plan.pit_lap else "none"
    for long, short in (", standing ", "; "), ("driver change to ", ""):
        stop = stop.replace(long, short) if len(stop) > _STOP_WIDTH else stop
    distance, finish = f"{plan.distance_laps:.2f}", race_time(plan.finish_s)
    return _ROW.format(
        name, elide(stop, _STOP_WIDTH), plan.stops, plan.total_laps, distance, finish
    )
