"""Changed calls with their reasons, stops, alarms and what was sent from here; newest first."""

import functools
import textwrap
from collections.abc import Iterator

from strategist.ui.formatting import printable, race_time, short_name, stop_work
from strategist.ui.widgets.list_panel import ListPanel
from strategist.ui.widgets.panel import LABEL, Line
from telemetry.messages.status import CallRow, StopRow

_STAMP_WIDTH = 14


class LogPanel(ListPanel):
    _drawn_from: tuple[object, ...] = ()
    _rows: tuple[Line, ...] = ()

    def draw(self, width: int, height: int) -> Iterator[Line]:
        history, events = self.view.history, self.view.events
        sources = (
            width,
            history.calls,
            history.stops,
            self.view.swaps,
            events[-1] if events else None,
        )
        if sources != self._drawn_from:
            self._drawn_from, self._rows = sources, tuple(self._wrapped(width))
        rows = self.in_view("Log", len(self._rows), height)
        yield from self._rows[rows] or [[("Nothing yet", LABEL)]]

    def _wrapped(self, width: int) -> Iterator[Line]:
        history, room = self.view.history, max(20, width - _STAMP_WIDTH)
        entries = [(stop.start_s, stop.lap, _stop(stop, self.view.swaps)) for stop in history.stops]
        entries += [(row.t_s, row.lap + 1, _call(row)) for row in history.calls]
        entries += [(event.t_s, event.lap + 1, event.text) for event in self.view.events]
        for t_s, lap, text in sorted(entries, key=lambda entry: entry[0])[::-1]:
            stamp = f"{race_time(t_s)} L{lap}"
            for part in _wrap(text, room):
                yield [(stamp.ljust(_STAMP_WIDTH), LABEL), part]
                stamp = ""


@functools.lru_cache(maxsize=4096)
def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(printable(text[:500]), width)


def _call(row: CallRow) -> str:
    """Most reasons begin with the call."""
    call = f"Box lap {row.pit_lap}"
    return row.reason if row.pit_lap is None or call in row.reason else f"{call}. {row.reason}"


def _stop(stop: StopRow, swaps: bool) -> str:
    work = stop_work(stop.charge_s, stop.soe_out_pct, swaps)
    driver = "" if stop.driver is None else f"; {short_name(stop.driver)} drove on"
    return f"Stopped at {stop.soe_in_pct:.0f} %: {work}{driver}"
