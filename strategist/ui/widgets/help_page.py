"""How to read the screen, and every key."""

from collections.abc import Iterator

from strategist.ui.commands import COMMAND_TYPES
from strategist.ui.queue import PASSING_KEY
from strategist.ui.widgets.list_panel import ListPanel
from strategist.ui.widgets.panel import STRONG, Line

_SECTIONS = {
    "Sent at once, with no Enter": [
        (PASSING_KEY, "The safety car is passing the pits now; u undoes it"),
    ],
    "Tell the strategist. Nothing is sent until you press Enter": [
        *((k.key, f"{k.title.partition(':')[0]}: {' | '.join(k.examples)}") for k in COMMAND_TYPES),
        ("u", "Undo the latest control, or another from a list, whoever sent it"),
        ("w", "What if, changing nothing: sc 10min, penalty 30 | box now"),
    ],
    "Look": [
        ("tab 1-6", "Pages: overview, driver, stints, plots, log, field.  ↑ ↓ scroll"),
        ("a", "Acknowledge the first alarm; it stays until you do"),
        ("d  q", "Dark or light.  Quit; a daemon elsewhere goes on"),
    ],
    "Read": [
        ("BOX IN 3", "Three laps to drive, this one included, and then the stop"),
        ("HOLD 2:10", "In the box: the time to RELEASE, at the measured charging rate"),
        ("UNPLUG NOW", "A cap on charging is reached, and the car must stand on"),
        ("stint 42:10", "The board's top edge: stint clock, driver and their time left"),
        ("STALE", "Grey, in a dashed frame: the red bar says which link is broken"),
        ("in hand", "The time that can be lost before the race is one lap shorter"),
        ("Cost, s", "What a stop on that lap loses against the best; [41] is the call"),
        ("~", "Estimated by the model, or a caution's expected time left"),
        ("est.", "Race control has given no end: the median for a caution this old"),
        ("Out within", "In the box: the time left to get out ahead of the safety car"),
        ("ASSUMED", f"The gap is not known: press {PASSING_KEY} as the safety car passes the pits"),
    ],
    "With live timing": [
        ("by timing", "The flag is live timing's; f overrules it"),
        ("►", "Our car on the field page, in view however far you scroll"),
        ("P3 (2–5)", "Projected place in class; the range should hold 8 times in 10"),
        ("Rejoin", "Where in the class we would come out if we stopped now"),
        ("~3", "The feed has no pit records, so a long lap is taken for a stop"),
    ],
    "In a replay": [
        ("space  n", "Pause or play.  Play to the end of the lap"),
        ("+  -", "Faster, slower"),
        ("←  →  j", "Back or on by 5 min.  Jump to a race time"),
    ],
}


class HelpPage(ListPanel):
    FADES = False

    def draw(self, width: int, height: int) -> Iterator[Line]:
        lines: list[Line] = []
        for heading, entries in _SECTIONS.items():
            lines.append([(heading, STRONG)])
            lines += [[(f"  {key:<12}", "bold $primary"), text] for key, text in entries]
        yield from lines[self.in_view("Help, Esc goes back", len(lines), height)]
