"""One quantity by lap: as driven up to a vertical line at this lap, then as planned beyond."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

from strategist.ui.braille import polyline
from strategist.ui.view_model import ViewModel
from strategist.ui.widgets.panel import LABEL, Line, Panel
from telemetry.messages.plan import Lap
from telemetry.messages.status import LapRow

Quantity = Literal["soe_pct", "battery_c", "motor_c"]
Points = tuple[tuple[int, float], ...]

_NAMES = {"soe_pct": "SoE, %", "battery_c": "Battery, °C", "motor_c": "Motor, °C"}
_MARGIN = 4
_MAX_LAPS_AHEAD = 25


class Plot(Panel):
    def __init__(self, view: ViewModel, quantity: Quantity) -> None:
        super().__init__(view)
        self.quantity = quantity

    def draw(self, width: int, height: int) -> Iterator[Line]:
        self.set_title(f"{_NAMES[self.quantity]}: past│plan")
        state, lap = self.view.state, self.view.lap
        if state is None or height < 3 or width < 12:
            return
        shown = width - _MARGIN
        ahead = 0 if state.finished else min(shown // 2, _MAX_LAPS_AHEAD)
        first = max(0, lap + ahead - shown + 1)
        laps = range(first, min(first + shown, max(lap + ahead, 2 * ahead, 1) + 1))
        limit = getattr(state, self.quantity).limit
        past, planned = self._past(laps), self._planned(laps)
        values = [limit, *(value for _, value in past + planned)]
        low, high = 5 * ((min(values) - 2) // 5), 5 * -(-max(values) // 5)
        scale = (0.0, 100.0) if self.quantity == "soe_pct" else (low, high)
        yield from _picture(laps, lap, past, planned, limit, scale, (shown, height - 1))

    def _past(self, laps: range) -> Points:
        history = self.view.history
        left_with = {stop.lap: stop.soe_out_pct for stop in history.stops}
        return tuple(self._points(history.laps[-len(laps) :], left_with, laps))

    def _planned(self, laps: range) -> Points:
        plan = self.view.plan
        if plan is None:
            return ()
        left_with = {s.first_lap + s.laps - 1: s.soe_leave_pct for s in plan.stints}
        return tuple(self._points(plan.forecast, left_with, range(self.view.lap + 1, laps.stop)))

    def _points(
        self, rows: Sequence[LapRow | Lap], left_with: Mapping[int, float | None], laps: range
    ) -> Iterator[tuple[int, float]]:
        """A point for each lap, and a second for the SoE after a stop."""
        for row in rows:
            if row.lap in laps:
                yield row.lap, getattr(row, self.quantity)
                if self.quantity == "soe_pct" and (soe_pct := left_with.get(row.lap)):
                    yield row.lap, soe_pct


@functools.lru_cache(maxsize=6)
def _picture(
    laps: range,
    lap: int,
    past: Points,
    planned: Points,
    limit: float,
    scale: tuple[float, float],
    size: tuple[int, int],
) -> list[Line]:
    """Later layers cover earlier ones: the limit, this lap, the plan, the past."""
    (low, high), (width, height) = scale, size

    def place(number: float, value: float) -> tuple[float, float]:
        across, up = (number - laps[0]) / (len(laps) - 1), (value - low) / (high - low)
        return min(1.0, across), min(1.0, max(0.0, up))

    def layer(points: Points, style: str) -> dict[tuple[int, int], tuple[str, str]]:
        marks = polyline([place(*point) for point in points], width, height)
        return {cell: (mark, style) for cell, mark in marks.items()}

    def column_of(number: float) -> int:
        return round(place(number, low)[0] * (width - 1))

    cells = layer(((laps[0], limit), (laps[-1], limit)), "$error")
    cells |= {(column_of(lap + 0.5), row): ("│", LABEL) for row in range(height)}
    cells |= layer(planned, "$primary") | layer(past, "$foreground")
    lines: list[Line] = []
    for row in range(height):
        label = {0: f"{high:.0f}", height - 1: f"{low:.0f}"}.get(row, "")
        pieces = _runs([cells.get((column, row)) for column in range(width)])
        lines.append([(f"{label:>{_MARGIN - 1}} ", LABEL), *pieces])
    ruler = "lap"
    for number in laps:
        start = _MARGIN + column_of(number)
        if number % 10 == 0 and len(ruler) < start <= _MARGIN + width - len(str(number)):
            ruler = f"{ruler:<{start}}{number}"
    return [*lines, [(ruler, LABEL)]]


def _runs(marks: list[tuple[str, str] | None]) -> list[tuple[str, str]]:
    """Blanks join the run before them, since each change of style is slow to paint."""
    runs = [("", "")]
    for mark in marks:
        text, style = runs[-1]
        if mark is None or mark[1] == style:
            runs[-1] = (text + (mark[0] if mark else " "), style)
        else:
            runs.append(mark)
    return runs
