"""The call, in the largest letters that fit."""

from collections.abc import Iterator

from strategist.model.units import clock
from strategist.ui.big_font import large
from strategist.ui.call import call
from strategist.ui.formatting import race_time, short_name, span
from strategist.ui.queue import queue_wordings
from strategist.ui.widgets.panel import STRONG, Line, Panel, first_fit
from telemetry.messages.status import State

_BANNER = "bold $background on $error"
_QUEUE = "bold $foreground on $panel"


class CallBoard(Panel):
    """A stale call turns grey in a dashed frame, over a bar that gives the cause."""

    FADES = False

    def draw(self, width: int, height: int) -> Iterator[Line]:
        now, staleness = call(self.view), self.view.staleness()
        stale = staleness if now.tone != "idle" else None
        tone = "stale" if stale else now.tone
        if not self.has_class(tone):
            self.set_classes(tone)
            self.call_later(self.refresh)  # The first tone is set in the middle of a repaint.
        self.set_title(
            stale.label if stale else _stint(self.view.state), _conditions(self.view.state)
        )
        for row in large(now.headline, width):
            yield [_centred(row, width)]
        if stale:
            yield [(_centred(f"{self._origin()}: {stale.cause}", width), _BANNER)]
        elif staleness:
            yield [_centred(staleness.cause, width)]
        else:
            yield self._queue(width)
        plain = tone in ("idle", "soon", "hold")
        yield [(_centred(now.detail, width), "bold $foreground" if plain else STRONG)]

    def _queue(self, width: int) -> Line:
        state = self.view.state
        if state is None or state.queue is None or state.finished:
            return []
        wordings = queue_wordings(state, state.queue, self.view.read_only)
        return first_fit(width, *([(_centred(text, width), _QUEUE)] for text in wordings))

    def _origin(self) -> str:
        plan, state = self.view.plan, self.view.state
        if plan is None:
            return "STALE"
        typed = ", from a TYPED state" if state and state.typed_in else ""
        return f"STALE plan of {race_time(plan.t_s)}{typed}"


def _centred(text: str, width: int) -> str:
    return f"{text:^{width}}"


def _stint(state: State | None) -> str:
    """The stint clock, the driver, and the time to the nearest limit on either."""
    if state is None or state.finished or state.stint_s is None:
        return ""
    parts = [short_name(state.driver)] if state.driver else []
    parts.append(f"stint {clock(state.stint_s)}")
    if limits := [s for s in (state.driver_left_s, state.stint_left_s) if s is not None]:
        left_s = min(limits)
        parts.append(f"{clock(abs(left_s))} {'left' if left_s >= 0 else 'OVER'}")
    if state.times_assumed and (limits or state.driver):
        parts.append("times assumed")
    return "  ·  ".join(parts)


def _conditions(state: State | None) -> str:
    """What people have imposed on the plan, so that none of it is forgotten."""
    if state is None or state.finished:
        return ""
    busy_s = (state.charger_free_s or 0.0) - state.t_s
    imposed = [
        "" if state.pit_open else "PIT LANE CLOSED",
        "" if state.pit_call is None else f"PIT LAP {state.pit_call} FORCED",
        f"PENALTY {span(state.penalty_s)}" if state.penalty_s else "",
        "" if state.charger_limit_kw is None else f"CHARGER {state.charger_limit_kw:g} kW",
        f"SOCKET BUSY {clock(busy_s)}" if busy_s > 0 else "",
    ]
    return " · ".join(filter(None, imposed))
