"""Each lap on which the car could stop, and what it costs against the best."""

from collections.abc import Iterator

from strategist.ui.widgets.panel import BAD, GOOD, LABEL, Line, Panel, Piece
from telemetry.messages.plan import Option, Plan

_COLUMN = 6
_HEADING = 7


class PitWindow(Panel):
    def draw(self, width: int, height: int) -> Iterator[Line]:
        plan, lap = self.view.plan, self.view.lap
        options = [option for option in plan.options if option.pit_lap > lap] if plan else []
        if plan is None or not options or self.view.finished:
            self.set_title("Pit window")
            yield [("No stop to choose" if plan else "", LABEL)]
            return
        shown = _around_the_call(options, plan.pit_lap, max(1, (width - _HEADING) // _COLUMN))
        costs_a_lap = any(option.laps_lost > 0 for option in shown)
        title, legend = _title(plan), "  ! costs a lap" * costs_a_lap
        titles = [title + legend]
        if why := plan.pit_lap_reason:
            called = f"Lap {plan.pit_lap}: {why}"
            titles = [f"{title}  ·  {called}{legend}", called + legend, called]
        self.set_title(next((each for each in titles if len(each) <= width - 4), titles[-1]))
        yield [("Lap".ljust(_HEADING), LABEL), *(_lap(option, plan) for option in shown)]
        yield [("Cost, s", LABEL), *(_cost(option) for option in shown)]


def _title(plan: Plan) -> str:
    if plan.pit_lap is None:
        return "A stop that is not needed"
    if plan.window is None:
        return "Pit window"
    first, last = plan.window
    return f"Pit window, lap {first}" if first == last else f"Pit window, laps {first}–{last}"


def _around_the_call(options: list[Option], pit_lap: int | None, room: int) -> list[Option]:
    nearest = sorted(options, key=lambda option: abs(option.pit_lap - (pit_lap or 0)))
    return sorted(nearest[:room], key=lambda option: option.pit_lap)


def _lap(option: Option, plan: Plan) -> Piece:
    if option.pit_lap == plan.pit_lap:
        return f"[{option.pit_lap}]".rjust(_COLUMN), GOOD
    inside = plan.window and plan.window[0] <= option.pit_lap <= plan.window[1]
    return f"{option.pit_lap} ".rjust(_COLUMN), "$success" if inside else ""


def _cost(option: Option) -> Piece:
    seconds = f"{option.loss_s:z{_COLUMN - 1}.{1 if option.loss_s < 99.9 else 0}f}"
    return (f"{seconds}!", BAD) if option.laps_lost > 0 else f"{seconds} "
