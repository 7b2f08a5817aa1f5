"""The whole race on one line: what has been driven, and the stints and stops to come."""

import itertools
from collections.abc import Iterator

from strategist.ui.formatting import CAUTIONS, count, race_time
from strategist.ui.widgets.panel import LABEL, Line, Panel
from telemetry.messages.status import State

_DRIVEN = ("─", LABEL)
_UNDER_CAUTION = ("~", "bold $warning")
_STOPPED = ("▪", LABEL)
_TO_DRIVE = ("━", "$primary")
_TO_STOP = ("■", "$accent")
_NOW = ("►", "bold $foreground")
_TICKS_S = (60, 300, 600, 1800, 3600, 7200, 14_400, 43_200)


class Timeline(Panel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        state, plan = self.view.state, self.view.plan
        to_come = f", {plan.stops} to come" if plan and not self.view.finished else ""
        made = f": {count(state.stops_made, 'stop')} made{to_come}" if state else ""
        self.set_title(f"Race{made}    ► car  ━ stint  ■ stop  ~ caution")
        if state is None or width < 1:
            return
        end_s = max(1.0, state.t_s, plan.finish_s if plan else state.end_s or 0)
        cells = [_DRIVEN] * width
        for start_s, stop_s, mark in self._spans(state, end_s):
            first = min(width - 1, max(0, int(width * start_s / end_s)))
            last = min(width, first + max(1, round(width * (stop_s - start_s) / end_s)))
            cells[first:last] = [mark] * (last - first)
        yield [(mark * len(list(run)), style) for (mark, style), run in itertools.groupby(cells)]
        yield [(_ruler(end_s, width), LABEL)]

    def _spans(self, state: State, end_s: float) -> Iterator[tuple[float, float, tuple[str, str]]]:
        """Later spans are painted over earlier ones."""
        history, plan, now_s = self.view.history, self.view.plan, state.t_s
        for lap in history.laps:
            if lap.flag in CAUTIONS:
                yield lap.end_s - lap.time_s, lap.end_s, _UNDER_CAUTION
        for stop in history.stops:
            yield stop.start_s, stop.end_s, _STOPPED
        yield now_s, 2 * end_s, _TO_DRIVE
        if state.flag in CAUTIONS and state.flag_until_s is not None:
            yield now_s, state.flag_until_s, _UNDER_CAUTION
        for stint in plan.stints[:-1] if plan else []:
            arrival_s = stint.start_s + stint.drive_s
            yield arrival_s, arrival_s + stint.stop_s, _TO_STOP
        yield now_s, now_s, _NOW


def _ruler(end_s: float, width: int) -> str:
    step_s = next((step for step in _TICKS_S if width * step / end_s >= 9), end_s)
    finish, ruler = race_time(end_s), ""
    for tick in range(int(end_s / step_s) + 1):
        label = race_time(tick * step_s)[:-3]
        column = int(width * tick * step_s / end_s)
        if column + len(label) < width - len(finish):
            ruler = ruler.ljust(column) + label
    return ruler + finish.rjust(width - len(ruler))
