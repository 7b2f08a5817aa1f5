"""Alarms, and the plan's warnings beneath them."""

from collections.abc import Iterator

from strategist.ui.alarms import Alarm
from strategist.ui.widgets.panel import BAD, LABEL, WARN, Line, Panel, elide

_LOUD = "bold $background on $error"


class AlarmBar(Panel):
    FADES = False
    GROWS = True

    def draw(self, width: int, height: int) -> Iterator[Line]:
        rows = [_row(alarm) for alarm in self.view.alarms.active()]
        rows += [(f"Warning: {note.text}", WARN) for note in self.view.warnings]
        if not rows:
            yield [] if self.view.staleness() else [(" No alarms", LABEL)]
        shown = rows[: 3 if self.screen.size.height >= 38 else 1]
        for number, (text, style) in enumerate(shown, 1):
            tail = "  press a" if number == 1 and style == _LOUD else ""
            if number == len(shown) < len(rows):
                tail += f"  +{len(rows) - number} in the log"
            yield [(elide(f" {text}", width - len(tail) - 1) + f"{tail} ", style)]


def _row(alarm: Alarm) -> tuple[str, str]:
    if alarm.acknowledged:
        return f"Alarm, acknowledged: {alarm.text}", BAD
    return f"ALARM{' (over)' * alarm.over}: {alarm.text}", _LOUD
