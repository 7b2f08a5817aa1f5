"""Words the call for the large board: do we stop this lap, and for how long?"""

import math
from dataclasses import dataclass
from typing import Literal

from strategist.model.units import clock
from strategist.ui.formatting import CAUTIONS, change_to, count, race_time, short_name, stop_work
from strategist.ui.view_model import ViewModel
from telemetry.messages.plan import Plan, Stint
from telemetry.messages.status import State

Tone = Literal["idle", "running", "soon", "box", "hold", "release", "trouble"]


@dataclass(frozen=True)
class Call:
    headline: str
    detail: str
    tone: Tone


def call(view: ViewModel) -> Call:
    plan, state = view.plan, view.state
    if state and state.finished:
        return _result(state, plan)
    if state and state.place == "box":
        return _countdown(state, plan)
    if plan is None:
        return Call("WAITING", _waiting_for(view), "idle")
    if plan.status == "no_plan":
        return _no_plan(plan, view.lap)
    if plan.pit_lap is None:
        return _run_to_the_flag(plan, view.lap)
    return _next_stop(plan, plan.pit_lap - view.lap, state)


def stint_before_the_stop(plan: Plan) -> Stint | None:
    return next((s for s in plan.stints if s.first_lap + s.laps - 1 == plan.pit_lap), None)


def describe_stop(plan: Plan, swaps: bool) -> str:
    """What happens in the next stop, and any other time standing."""
    stint = stint_before_the_stop(plan)
    if stint is None:
        return "charge not known"
    onward = next((s.driver for s in plan.stints if s.first_lap > stint.first_lap), None)
    words = stop_work(stint.charge_s, stint.soe_leave_pct, swaps, change_to(stint.driver, onward))
    if stint.stop_s >= stint.charge_s + 1:
        words += f", standing {clock(stint.stop_s)}"
    return words


def _next_stop(plan: Plan, laps_to_go: int, state: State | None) -> Call:
    work = describe_stop(plan, swaps=bool(state and state.swaps))
    detail = f"Box at the end of lap {plan.pit_lap}  ·  {work}"
    if laps_to_go < 1:
        return Call("STAND BY", f"Lap {plan.pit_lap} is over; the next call is on its way", "soon")
    if state and state.flag == "red" and not state.pit_open:
        return Call("RED FLAG", f"After the restart  ·  {detail}", "soon")
    if laps_to_go == 1:
        return Call("BOX THIS LAP", detail, "box")
    if state and _stays_out(plan, state):
        return Call("STAY OUT", f"{count(laps_to_go, 'lap')} to go  ·  {detail}", "running")
    return Call(f"BOX IN {laps_to_go}", detail, "soon" if laps_to_go == 2 else "running")


def _stays_out(plan: Plan, state: State) -> bool:
    """Whether a caution is out, and expected to end before the planned stop."""
    stint = stint_before_the_stop(plan)
    if stint is None or state.flag not in CAUTIONS or state.flag_until_s is None:
        return False
    return stint.start_s + stint.drive_s > state.flag_until_s


def _run_to_the_flag(plan: Plan, lap: int) -> Call:
    laps_to_go = plan.total_laps - lap
    arrival = f"  ·  finishing with {plan.stints[-1].soe_end_pct:.0f} %" if plan.stints else ""
    if laps_to_go <= 1:
        return Call("LAST LAP", f"No more stops{arrival}", "running")
    return Call("TO THE FLAG", f"No more stops  ·  {laps_to_go} laps to go{arrival}", "running")


def _no_plan(plan: Plan, lap: int) -> Call:
    cause = plan.warnings[0].text if plan.warnings else "No plan keeps the car inside its limits"
    if plan.pit_lap is None or plan.pit_lap <= lap:
        return Call("NO PLAN", cause, "trouble")
    if plan.pit_lap == lap + 1:
        return Call("BOX THIS LAP", f"NO PLAN: {cause}", "trouble")
    return Call("NO PLAN", f"Best left: box at the end of lap {plan.pit_lap}. {cause}", "trouble")


def _countdown(state: State, plan: Plan | None) -> Call:
    stop, soe = state.countdown, f"SoE {'~' * state.soe_pct.estimated}{state.soe_pct.value:.1f} %"
    if stop is None:
        return Call("HOLD", f"In the box  ·  {soe}  ·  working out the stop", "hold")
    incoming = change_to(state.driver, state.next_driver)
    if stop.release:
        fresh = plan and plan.current_stop and plan.stints
        onward = f"  ·  next stint {count(plan.stints[0].laps, 'lap')}" if plan and fresh else ""
        driver = f"  ·  {short_name(state.next_driver)} drives" if state.next_driver else ""
        return Call("RELEASE", f"{soe}{driver}{onward}", "release")
    parts, leave = [soe], f"at {race_time(state.t_s + stop.left_s)}"
    if stop.unplug:
        parts.insert(0, "UNPLUG NOW")
    elif state.swaps:
        parts.append("swap the pack")
    elif stop.charge_s != 0:
        leave = f"at {stop.soe_leave_pct:.0f} %, {leave}"
        parts += [] if stop.power_kw is None else [f"{stop.power_kw:.0f} kW"]
    parts += [] if incoming is None else [f"{short_name(incoming)} gets in"]
    detail = "  ·  ".join([*parts, f"leave {leave}"])
    return Call(f"HOLD {clock(math.ceil(stop.left_s))}", detail, "box" if stop.unplug else "hold")


def _result(state: State, plan: Plan | None) -> Call:
    laps, finish_s = state.lap, state.t_s
    if plan and plan.finished:
        laps, finish_s = plan.total_laps, plan.finish_s
    detail = f"Finished in {race_time(finish_s)} with {count(state.stops_made, 'stop')}"
    return Call(count(laps, "lap").upper(), detail, "running")


def _waiting_for(view: ViewModel) -> str:
    if staleness := view.daemon_staleness():
        return staleness.remedy[:1].upper() + staleness.remedy[1:]
    if view.state:
        return "The first plan is on its way"
    refusal = view.status and view.status.last_refusal
    return f"Refused {refusal}" if refusal else "The first sample brings a plan"
