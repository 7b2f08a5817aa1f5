"""Flag, time left, lap, projected laps and the margin to one more."""

from collections.abc import Iterator

from strategist.model.units import clock
from strategist.ui.formatting import CAUTIONS, count, race_time
from strategist.ui.widgets.panel import LABEL, STRONG, Line, Panel, first_fit, spread
from telemetry.messages.inbound import FLAG_NAMES
from telemetry.messages.plan import Plan
from telemetry.messages.status import State

_YELLOW = "bold #000000 on #ffd23f"
_FLAG_STYLES = {
    "green": "bold $background on $success",
    "red": "bold #ffffff on #c41a1a",
    "finish": "bold $background on $foreground",
}


class RaceBar(Panel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        state, plan = self.view.state, self.view.plan
        if state is None:
            return
        if state.finished:
            yield [(" FINISHED ", _FLAG_STYLES["finish"])]
            return
        rest = [(" by timing" * state.flag_by_timing, LABEL), *self._progress(state)]
        choices = [
            spread([_flag(state, flag), *rest], _projection(plan, terse), width)
            for flag, terse in ((0, 0), (0, 1), (1, 1), (1, 2), (1, 3))
        ]
        yield first_fit(width, *choices)

    def _progress(self, state: State) -> Line:
        lap = [("  lap ", LABEL), (f"{'~' * state.lap_estimated}{self.view.lap + 1}", STRONG)]
        if state.end_s is None:
            laps_left = count(max(0, (state.race_laps or 0) - self.view.lap), "lap")
            return ["  ", (laps_left, STRONG), (" left", LABEL), *lap]
        if state.t_s >= state.end_s:
            return ["  ", ("time is up", STRONG), *lap]
        return ["  ", (race_time(state.end_s - state.t_s), STRONG), (" left", LABEL), *lap]


def _flag(state: State, terse: int) -> tuple[str, str]:
    name = (state.flag if terse else FLAG_NAMES[state.flag]).upper()
    if state.flag in CAUTIONS and state.flag_until_s is not None:
        name += f" ~{clock(max(0, state.flag_until_s - state.t_s))}"
        name += " est." * state.flag_end_assumed
    return f" {name} ", _FLAG_STYLES.get(state.flag, _YELLOW)


def _seconds(margin_s: float) -> str:
    return f"{margin_s:z.{1 if margin_s < 9.95 else 0}f} s"


def _projection(plan: Plan | None, terse: int) -> Line:
    if plan is None or plan.status == "no_plan":
        return []
    line = [(count(plan.total_laps, "lap"), STRONG), (" at the flag" * (terse < 2), LABEL)]
    margin = plan.margin
    if margin and margin.spare_s is not None and terse < 2:
        line += [(f"  {_seconds(margin.spare_s)}", STRONG), (" in hand", LABEL)]
    if margin and margin.one_more_s is not None and terse < 3:
        line += [("  one more needs ", LABEL), (_seconds(margin.one_more_s), STRONG)]
        if margin.one_more_per_lap_s is not None and not terse:
            line.append((f" ({margin.one_more_per_lap_s:.2f} a lap)", LABEL))
    return line
