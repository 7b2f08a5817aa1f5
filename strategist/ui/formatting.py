"""Formats numbers, times and untrusted text for display."""

import math

from rich.cells import cell_len, set_cell_size

from strategist.model.units import clock

CAUTIONS = ("fcy", "code60", "sc", "red")
MIN_CHARGE_S = 0.5
"""A shorter charge would be printed as 0:00."""
_MAX_NAME = 16


def printable(text: str) -> str:
    """Text from the wire on one line, without the characters that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def span(seconds: float) -> str:
    """A length of time: `45 s`, `10 min`, `2 min 30 s`, `1 h 5 min`."""
    if not math.isfinite(seconds):
        return "an unknown time"
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    parts = [(hours, "h"), (minutes, "min"), (rest, "s")]
    return " ".join(f"{number} {unit}" for number, unit in parts if number) or "0 s"


def race_time(seconds: float) -> str:
    """Elapsed race time, always with its hours so that it is never taken for a lap time."""
    if not math.isfinite(seconds):
        return "?"
    return clock(seconds) if round(seconds) >= 3600 else f"0:{clock(max(seconds, 0)):0>5}"


def elide(text: str, width: int) -> str:
    """`text` made printable and exactly `width` cells wide: padded, or cut with an ellipsis."""
    text = printable(text)
    if cell_len(text) > width:
        return set_cell_size(text, width - 1) + "…"
    return set_cell_size(text, width)


def short_name(name: str, width: int = _MAX_NAME) -> str:
    """A name, cut so that it cannot push the rest of a line off the screen."""
    name = printable(name)
    return name if cell_len(name) <= width else set_cell_size(name, width - 1) + "…"


def stop_work(
    charge_s: float, soe_leave_pct: float | None, swaps: bool, new_driver: str | None = None
) -> str:
    """What is done in a stop: `charge 4:12 to 96 %`, `swap to 90 %`, `driver change to Ben`."""
    work = []
    if soe_leave_pct is not None and (swaps or charge_s >= MIN_CHARGE_S):
        work.append(f"{'swap' if swaps else f'charge {clock(charge_s)}'} to {soe_leave_pct:.0f} %")
    if new_driver is not None:
        work.append(f"driver change to {short_name(new_driver)}")
    return ", ".join(work) or "no charge"


def change_to(outgoing: str | None, incoming: str | None) -> str | None:
    """Who gets in, unless the driver stays."""
    return None if incoming == outgoing else incoming
