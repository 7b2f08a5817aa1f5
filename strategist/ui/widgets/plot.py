"""One quantity lap by lap: as driven up to an upright line at this lap, and as planned beyond."""

from collections.abc import Mapping, Sequence
from typing import Literal

from textual.content import Content
from textual_plot import HiResMode, PlotWidget

from strategist.ui.wall import Wall
from telemetry.plan import Lap
from telemetry.wall import LapRow

Quantity = Literal["soe_pct", "battery_c", "motor_c"]
Points = list[tuple[float, float]]

_NAMES = {"soe_pct": "SoE, %", "battery_c": "Battery, °C", "motor_c": "Motor, °C"}
_ABSURD = 1000


class Plot(PlotWidget, can_focus=False):
    def __init__(self, wall: Wall, quantity: Quantity) -> None:
        super().__init__(id=quantity, allow_pan_and_zoom=False)
        self.wall = wall
        self.quantity = quantity
        self._drawn: object = None

    def on_mount(self) -> None:
        self.margin_top, self.margin_bottom, self.margin_left = 0, 1, 4
        self.border_title = Content(f" {_NAMES[self.quantity]}: past│plan ")
        self._blank()

    def redraw(self) -> bool:
        """Whether there was anything new to draw."""
        state, lap = self.wall.state, self.wall.lap
        if state is None and self._drawn:
            self._blank()
        if state is None or self.size.height < 4:
            return False
        reach = max(4, (self.size.width - 6) // 2)
        first = max(0, lap - (2 * reach if state.finished else reach))
        laps = range(first, first + 2 * reach + 1)
        limit = getattr(state, self.quantity).limit
        if not abs(limit) < _ABSURD:
            return False
        picture = (laps, lap, self._past(laps), self._planned(laps), limit, self._colours())
        if picture == self._drawn:
            return False
        self._drawn = picture
        self._draw(*picture)
        return True

    def _blank(self) -> None:
        self._drawn = None
        self.clear()
        self.set_xticks([])
        self.set_yticks([])

    def _past(self, laps: range) -> Points:
        history = self.wall.history
        left_with = {stop.lap: stop.soe_out_pct for stop in history.stops}
        return self._points(history.laps[-len(laps) :], left_with, laps)

    def _planned(self, laps: range) -> Points:
        plan = self.wall.plan
        if plan is None:
            return []
        left_with = {s.first_lap + s.laps - 1: s.soe_leave_pct for s in plan.stints}
        return self._points(plan.forecast, left_with, range(self.wall.lap + 1, laps.stop))

    def _points(
        self, rows: Sequence[LapRow | Lap], left_with: Mapping[int, float | None], laps: range
    ) -> Points:
        """A point for each lap, and a second for the SoE after a stop."""
        points: Points = []
        for row in rows:
            after_stop = left_with.get(row.lap) if self.quantity == "soe_pct" else None
            for value in (getattr(row, self.quantity), after_stop):
                if row.lap in laps and value is not None and abs(value) < _ABSURD:
                    points.append((row.lap, value))
        return points

    def _colours(self) -> tuple[str, str, str]:
        """For the limit, the plan and the past."""
        theme = self.app.theme_variables
        if self.wall.doubt():
            return theme["secondary"], theme["secondary"], theme["secondary"]
        return theme["error"], theme["primary"], theme["foreground"]

    def _draw(
        self,
        laps: range,
        lap: int,
        past: Points,
        planned: Points,
        limit: float,
        colours: tuple[str, str, str],
    ) -> None:
        values = [limit, *(value for _, value in past + planned)]
        low, high = (0.0, 100.0) if self.quantity == "soe_pct" else _temperature_range(values)
        self.clear()
        self.set_xlimits(laps[0], laps[-1])
        self.set_ylimits(low, high)
        self.set_xticks([number for number in laps[:-1] if number % 10 == 0])
        self.set_yticks([low, high])
        bound: Points = [(laps[0], limit), (laps[-1], limit)]
        for points, colour in zip((bound, planned, past), colours, strict=True):
            if points:
                xs, ys = zip(*points, strict=True)
                self.plot(xs, ys, colour, HiResMode.BRAILLE)
        self.add_v_line(lap + 0.5, self.app.theme_variables["secondary"])


def _temperature_range(values: list[float]) -> tuple[float, float]:
    return 5 * ((min(values) - 2) // 5), 5 * -(-max(values) // 5)
