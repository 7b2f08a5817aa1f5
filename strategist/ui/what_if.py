"""The answer to a what-if, set beside the live plan."""

from strategist.ui.call import describe_stop
from strategist.ui.formatting import race_time
from telemetry.messages.plan import Plan
from telemetry.messages.status import WhatIfReply

_ROW = "{:<10}{:<35}{:>6}{:>6}{:>10}{:>9}"


def comparison(reply: WhatIfReply, live: Plan | None) -> str:
    if reply.plan is None:
        return f"No answer: {reply.error or 'there is no state to plan from'}"
    lines = [_ROW.format("", "Next stop", "Stops", "Laps", "Distance", "Finish")]
    if live:
        lines.append(_row("As it is", live))
    lines.append(_row("What if", reply.plan))
    lines += [f"Warning: {warning.text}" for warning in reply.plan.warnings[:2]]
    return "\n".join(lines)


def _row(name: str, plan: Plan) -> str:
    if plan.status == "no_plan":
        return f"{name:<10}NO PLAN"
    stop = f"lap {plan.pit_lap}, {describe_stop(plan)}" if plan.pit_lap else "none"
    if len(stop) > 35:
        stop = stop.replace(", standing ", "; ")
    distance, finish = f"{plan.distance_laps:.2f}", race_time(plan.finish_s)
    return _ROW.format(name, stop, plan.stops, plan.total_laps, distance, finish)
