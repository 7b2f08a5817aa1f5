"""Alarms, and the plan's warnings beneath them."""

from collections.abc import Iterator

from rich.cells import cell_len, set_cell_size

from strategist.ui.alarms import Alarm
from strategist.ui.formatting import printable
from strategist.ui.widgets.panel import BAD, CAUTION, LABEL, Line, Panel

_LOUD = "bold $background on $error"


class AlarmBar(Panel):
    FADES = False
    GROWS = True

    def draw(self, width: int, height: int) -> Iterator[Line]:
        rows = [_row(alarm) for alarm in self.wall.alarms.standing()]
        rows += [(f"Warning: {note.text}", CAUTION) for note in self.wall.warnings]
        if not rows:
            yield [] if self.wall.doubt() else [(" No alarms", LABEL)]
        shown = rows[: 3 if self.screen.size.height >= 38 else 1]
        for number, (text, style) in enumerate(shown, 1):
            tail = "  press a" if number == 1 and style == _LOUD else ""
            if number == len(shown) < len(rows):
                tail += f"  +{len(rows) - number} in the log"
            yield [(_cut(f" {text}", width - len(tail) - 1) + f"{tail} ", style)]


def _row(alarm: Alarm) -> tuple[str, str]:
    if alarm.acknowledged:
        return f"Alarm, acknowledged: {alarm.text}", BAD
    return f"ALARM{' (over)' * alarm.over}: {alarm.text}", _LOUD


def _cut(text: str, width: int) -> str:
    text = printable(text)
    if cell_len(text) > width:
        return set_cell_size(text, width - 1) + "…"
    return set_cell_size(text, width)
