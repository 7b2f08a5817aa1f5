"""What to tell the driver, and how the last lap compared with what they were told."""

from collections.abc import Iterator

from strategist.model.units import clock
from strategist.ui.formatting import count
from strategist.ui.widgets.panel import LABEL, STRONG, WARN, Line, Panel, Piece, first_fit
from telemetry.messages.plan import LiftPoint
from telemetry.messages.status import LapRow

_ON_TARGET = 0.01
"""A lap within this share of its target is on it."""


class DriverPanel(Panel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        plan, laps = self.view.plan, self.view.history.laps
        target = plan.lap_target if plan and not self.view.finished else None
        self.set_title(f"Tell the driver, lap {target.lap}" if target else "Driver")
        if target:
            aim = f"{clock(target.time_s, 1):>8}{target.energy_kwh:8.2f} kWh"
            yield [("Target    ", LABEL), (aim, "bold $primary")]
        if laps:
            yield from _last_lap(laps[-1])
        if target:
            yield _lifts(target.lift_points, width)


def _last_lap(lap: LapRow) -> Iterator[Line]:
    energy = "" if lap.energy_kwh is None else f"{lap.energy_kwh:8.2f} kWh"
    remark = "  pit" if lap.pitted else "" if lap.flag == "green" else f"  {lap.flag.upper()}"
    done = f"{clock(lap.time_s, 1):>8}{energy}"
    yield [(f"{f'Lap {lap.lap}':<10}", LABEL), (done, STRONG), (remark, LABEL)]
    yield [
        ("vs target ", LABEL),
        _gap(lap.time_s, lap.target_time_s, "+z8.1f"),
        _gap(lap.energy_kwh, lap.target_energy_kwh, "+z8.2f"),
    ]


def _gap(value: float | None, target: float | None, shape: str) -> Piece:
    if value is None or target is None:
        return f"{'–':>8}", LABEL
    return f"{value - target:{shape}}", WARN if value > target * (1 + _ON_TARGET) else ""


def _lifts(points: list[LiftPoint], width: int) -> Line:
    if not points:
        return [("Lift      ", LABEL), "nowhere"]
    named = [f"{point.corner or 'at'} {point.distance_m:.0f} m" for point in points]
    bare = [f"{point.distance_m:.0f}" for point in points]
    return first_fit(
        width,
        [("Lift      ", LABEL), ", ".join(named)],
        [("Lift at   ", LABEL), ", ".join(bare), " m"],
        [("Lift      ", LABEL), count(len(points), "place"), (": press 2", LABEL)],
    )
