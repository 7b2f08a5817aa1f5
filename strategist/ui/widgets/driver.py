"""What to tell the driver, how this lap's energy is going, and how the last lap went."""

from collections.abc import Iterator

from strategist.model.units import clock
from strategist.ui.formatting import count
from strategist.ui.queue import in_queue
from strategist.ui.widgets.panel import GOOD, LABEL, STRONG, WARN, Line, Panel, Piece, first_fit
from telemetry.messages.plan import LapTarget, QueueAdvice
from telemetry.messages.status import LapEnergy, LapRow, QueueState

_ON_TARGET = 0.01
"""A lap within this share of its target is on it."""
_FULL_SCALE = 0.1
"""The share of the lap's energy at either end of the delta's bar."""
_HALF_BAR = 8
_AIM = "bold $primary"


class DriverPanel(Panel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        plan, state, laps = self.view.plan, self.view.state, self.view.history.laps
        target = plan.lap_target if plan and not self.view.finished else None
        self.set_title(f"Tell the driver, lap {target.lap}" if target else "Driver")
        if plan and target:
            aim = f"{clock(target.time_s, 1)}  {target.energy_kwh:.2f} kWh"
            yield [_label("Target"), (aim, _AIM)]
            yield _cap_and_lifts(target, width)
            live = state.lap_energy if state and not self.view.staleness() else None
            if plan.queue and state and state.queue:  # Under a flag there is no energy delta.
                yield _catch_up(plan.queue, state.queue)
            else:
                yield _so_far(live if live and live.lap == target.lap else None, target, width)
        if target and target.reason:
            why = target.reason, WARN
            yield first_fit(width, [_label("Slower"), why], [why])
        # On a small screen a reason takes this line's place.
        if laps:
            yield _last_lap(laps[-1], width)


def _label(text: str) -> Piece:
    return f"{text:<7} ", LABEL


def _cap_and_lifts(target: LapTarget, width: int) -> Line:
    points, cap_kw = target.lift_points, target.power_cap_kw
    cap = [_label("Cap"), ("–", LABEL) if cap_kw is None else (f"{cap_kw:g} kW", _AIM)]
    if not points:
        return [*cap, "  no lifts"]
    named = [f"{point.corner or 'at'} {point.distance_m:.0f} m" for point in points]
    bare = [f"{point.distance_m:.0f}" for point in points]
    return first_fit(
        width,
        [*cap, ("  lift ", LABEL), ", ".join(named)],
        [*cap, ("  lift at ", LABEL), ", ".join(bare), " m"],
        [*cap, f"  {count(len(points), 'lift')}", (": press 2", LABEL)],
    )


def _catch_up(advice: QueueAdvice, queue: QueueState) -> Line:
    if in_queue(queue):
        return [_label("Queue"), ("hold position", _AIM)]
    kph = advice.catch_up_kph
    pace = "as quickly as allowed" if kph is None else f"at up to {kph:.0f} km/h"
    return [_label("Queue"), (f"catch up {pace}", _AIM)]


def _so_far(energy: LapEnergy | None, target: LapTarget, width: int) -> Line:
    """A bar grows to the right for energy over the target's, and to the left for energy saved."""
    if energy is None:
        return [_label("So far"), ("–", LABEL)]
    delta = energy.used_kwh - energy.target_kwh
    on_target = abs(delta) <= max(_ON_TARGET * target.energy_kwh, 2 * energy.sigma_kwh)
    word, style = ("ok", STRONG) if on_target else ("OVER", WARN) if delta > 0 else ("under", GOOD)
    decimals = 2 if target.energy_kwh >= 1 else 3
    text = f"{delta:+z.{decimals}f} kWh {word:<5} "
    half = min(_HALF_BAR, max(width - len(text) - 9, 0) // 2)
    cells = min(round(half * abs(delta) / (_FULL_SCALE * target.energy_kwh)), half)
    left, right = (0, cells) if delta > 0 else (cells, 0)
    bar = f"{'■' * left}│{'■' * right}", style
    dots = ("·" * (half - left), LABEL), ("·" * (half - right), LABEL)
    return [_label("So far"), (text, style), dots[0], bar, dots[1]]


def _last_lap(lap: LapRow, width: int) -> Line:
    """Its time and energy, each followed by its difference from the target."""
    line = [_label(f"Lap {lap.lap}"), (clock(lap.time_s, 1), STRONG)]
    line += _gap(lap.time_s, lap.target_time_s, "+z.1f")
    if lap.energy_kwh is not None:
        line += [(f"  {lap.energy_kwh:.2f} kWh", STRONG)]
        line += _gap(lap.energy_kwh, lap.target_energy_kwh, "+z.2f")
    remark = "  pit" if lap.pitted else "" if lap.flag == "green" else f"  {lap.flag.upper()}"
    return first_fit(width, [*line, (remark, LABEL)], line)


def _gap(value: float, target: float | None, shape: str) -> list[Piece]:
    if target is None:
        return []
    return [(f" {value - target:{shape}}", WARN if value > target * (1 + _ON_TARGET) else "")]
