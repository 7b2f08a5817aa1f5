"""SoE and both temperatures against their limits, and the estimated correction factors."""

from collections.abc import Iterator

from strategist.ui.widgets.panel import BAD, LABEL, STRONG, Line, Panel, first_fit
from telemetry.messages.plan import Estimates
from telemetry.messages.status import Reading

_COLD_C = 20.0
"""The left end of a temperature's bar; the right end is its limit."""
_MIN_DEVIATION = 0.005


class Gauges(Panel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        state, plan = self.view.state, self.view.plan
        readings = (state.soe_pct, state.battery_c, state.motor_c) if state else ()
        estimated = any(reading.estimated for reading in readings)
        self.set_title("Car, ~ estimated" if estimated else "Car")
        if state is None:
            return
        cells = max(0, width - 27)
        soe = state.soe_pct
        yield _gauge("SoE", soe, "% ", soe.value / 100, soe.value < soe.limit, "min", cells)
        for name, heat in (("Battery", state.battery_c), ("Motor", state.motor_c)):
            share = (heat.value - _COLD_C) / max(1.0, heat.limit - _COLD_C)
            yield _gauge(name, heat, "°C", share, heat.value > heat.limit, "max", cells)
        if plan and plan.estimates:
            yield _estimates(plan.estimates, width)


def _gauge(
    name: str, reading: Reading, unit: str, share: float, broken: bool, bound: str, cells: int
) -> Line:
    value = f"{'~' if reading.estimated else ''}{reading.value:.1f}"
    filled = round(cells * min(1.0, max(0.0, share)))
    verdict = {"min": "LOW", "max": "HOT"}[bound] if broken else bound
    colour = "$error" if broken else "$success" if bound == "min" else "$primary"
    return [
        (f"{name:<8}", LABEL),
        (f"{value:>6} {unit} ", BAD if broken else STRONG),
        ("■" * filled, colour),
        ("·" * (cells - filled), LABEL),
        (f" {verdict} {reading.limit:.0f}", BAD if broken else LABEL),
    ]


def _estimates(estimates: Estimates, width: int) -> Line:
    factors = {
        "lap time": estimates.pace.factor,
        "energy": estimates.energy.factor,
        "charging": estimates.charging.factor,
        "motor cooling": estimates.motor_cooling.factor,
        "battery cooling": estimates.battery_cooling.factor,
    }
    gaps = [
        f"{name} {100 * (factor - 1):+.0f} %"
        for name, factor in factors.items()
        if abs(factor - 1) > _MIN_DEVIATION
    ]
    none = "no difference" if estimates.energy.samples else "not measured yet"
    choices = [", ".join(gaps[:kept]) for kept in range(len(gaps), 0, -1)] or [none]
    return first_fit(width, *([("vs model  ", LABEL), (choice, "")] for choice in choices))
