"""The keys, as many as fit."""

from collections.abc import Iterable, Iterator

from strategist.ui.commands import driver_names
from strategist.ui.queue import PASSING_KEY
from strategist.ui.widgets.panel import LABEL, Line, Panel, length, spread

_CONTROLS = (
    "f flag",
    "b box",
    "p pit lane",
    "u undo",
    "i driver",
    "t penalty",
    "e end",
    "c charger",
    "s state",
)
_PLAYBACK = ("space pause", "n next lap", "+/- speed", "←/→ seek", "j jump")
_ALWAYS = ("tab page", "? help", "q quit")
_WIDE = 100
"""On a narrower bar, the key of a page would take the place of a control's."""


class KeyBar(Panel):
    FADES = False

    def draw(self, width: int, height: int) -> Iterator[Line]:
        keys = [
            *(_PLAYBACK if self.view.playback else ()),
            *(() if self.view.read_only else _CONTROLS),
        ]
        keys = [key for key in keys if key != "i driver" or driver_names(self.view)]
        has_field = self.view.timing or self.view.standings
        right = _hints(("6 field", *_ALWAYS) if has_field and width >= _WIDE else _ALWAYS)
        if not keys:
            yield spread([("READ-ONLY", "bold $accent")], right, width)
            return
        keys.insert(4, "w what-if")
        if self.view.state and self.view.state.queue and not self.view.read_only:
            keys.insert(0, f"{PASSING_KEY} SC passing")
        while keys and length(_hints(keys)) + length(right) + 2 > width:
            keys.pop()
        yield spread(_hints(keys), right, width)


def _hints(keys: Iterable[str]) -> Line:
    line: list[tuple[str, str]] = []
    for hint in keys:
        key, _, meaning = hint.partition(" ")
        line += [(f"  {key}" if line else key, "bold $primary"), (f" {meaning}", LABEL)]
    return line
