"""Compares a typed state with a live feed, so that the screen can ask before it sends a slip."""

from strategist.ui.view_model import ViewModel
from telemetry.messages.inbound import StateControl

# A typed state is the car's at the line, so it may differ from the feed by what one lap changes.
MAX_GAP_LAPS = 1
MAX_GAP_SOE_PCT = 10.0
MAX_GAP_BATTERY_K = 10.0
MAX_GAP_MOTOR_K = 30.0


def disagreements(typed: StateControl, view: ViewModel) -> list[str]:
    """A line for each value that is far from the feed's. One that the model gives is no check."""
    state = view.state
    if state is None or view.daemon_staleness() or view.feed_staleness():
        return []
    lines = []
    if abs(typed.lap - state.lap) > MAX_GAP_LAPS and not state.lap_estimated:
        lines.append(f"Laps done: typed {typed.lap}, the feed has {state.lap}")
    for name, value, reading, max_gap, unit in (
        ("SoE", typed.soe_pct, state.soe_pct, MAX_GAP_SOE_PCT, "%"),
        ("Battery", typed.battery_c, state.battery_c, MAX_GAP_BATTERY_K, "°C"),
        ("Motor", typed.motor_c, state.motor_c, MAX_GAP_MOTOR_K, "°C"),
    ):
        if value is not None and not reading.estimated and abs(value - reading.value) > max_gap:
            lines.append(f"{name}: typed {value:g} {unit}, the feed has {reading.value:.1f} {unit}")
    return lines
