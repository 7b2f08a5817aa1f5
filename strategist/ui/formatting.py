"""Formats numbers, times and untrusted text for display."""

import math

from strategist.model.units import clock

CAUTIONS = ("fcy", "code60", "sc", "red")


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


def charge(charge_s: float, soe_leave_pct: float | None) -> str:
    if charge_s < 0.5 or soe_leave_pct is None:
        return "no charge"
    return f"charge {clock(charge_s)} to {soe_leave_pct:.0f} %"
