"""Alarms, and the plan's warnings beneath them."""

from collections.abc import Iterator

from strategist.ui.alarms import Alarm
from strategist.ui.formatting import elide, printable
from strategist.ui.widgets.panel import BAD, LABEL, TALL_ROWS, WARN, Line, Panel

_LOUD = "bold $background on $error"
# Lines for one alarm: about 200 characters at 80 columns.
_MAX_LINES = 3


class AlarmBar(Panel):
    FADES = False
    GROWS = True

    def draw(self, width: int, height: int) -> Iterator[Line]:
        alarms = self.view.alarms.active()
        # Timing may be lost for hours, and a small screen has only one row.
        last_of_all = [alarm for alarm in alarms if alarm.of_timing and alarm.acknowledged]
        rows = [_row(alarm) for alarm in alarms if alarm not in last_of_all]
        rows += [(f"Warning: {note.text}", WARN) for note in self.view.warnings]
        rows += map(_row, last_of_all)
        if not rows:
            yield [] if self.view.staleness() else [(" No alarms", LABEL)]
        shown = rows[: 3 if self.screen.size.height >= TALL_ROWS else 1]
        for number, (text, style) in enumerate(shown, 1):
            tail = "  press a" if number == 1 and style == _LOUD else ""
            if number == len(shown) < len(rows):
                tail += f"  +{len(rows) - number} in the log"
            *above, last = _wrapped(text, width - 2, len(tail))
            yield from ([(elide(f" {line}", width), style)] for line in above)
            yield [(elide(f" {last}", width - len(tail) - 1) + f"{tail} ", style)]


def _wrapped(text: str, width: int, tail: int) -> list[str]:
    """Breaks the text until its last line leaves `tail` columns free, or lines run out."""
    lines = [printable(text[: 2 * _MAX_LINES * width])]
    while len(lines) < _MAX_LINES and len(lines[-1]) > width - tail:
        rest = lines.pop()
        line = rest[: width + 1].rpartition(" ")[0] or rest[:width]
        lines += line, rest[len(line) :].lstrip()
    return lines


def _row(alarm: Alarm) -> tuple[str, str]:
    if alarm.acknowledged:
        return f"Alarm, acknowledged: {alarm.text}", BAD
    return f"ALARM{' (over)' * alarm.over}: {alarm.text}", _LOUD
