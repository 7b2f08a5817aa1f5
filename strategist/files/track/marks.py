"""Classifies a named point on the lap as the timing line, a part of the pit lane, or a corner."""

import re
from collections.abc import Sequence

Mark = tuple[float, str]
"""A distance along the lap, and its name."""

_ROLES = {
    "line": r"start|finish|startfinish|sf|(start|finish|startfinish|timing)line",
    "entry": r"pit(lane)?(entry|entrance|in)",
    "exit": r"pit(lane)?(exit|out)",
    "box": r"(pit)?box|pit|garage",
}


def is_pit_lane(name: str) -> bool:
    return bool(re.search(r"\b(pits?|pitlane|pitroad|boxengasse)\b", name.replace("_", " "), re.I))


def distance_of(role: str, marks: Sequence[Mark]) -> float | None:
    return next((distance for distance, name in marks if _role(name) == role), None)


def corners(marks: Sequence[Mark]) -> tuple[Mark, ...]:
    return tuple(sorted((float(distance), name) for distance, name in marks if not _role(name)))


def pit_lane(marks: Sequence[Mark], lap: float) -> dict[str, float]:
    """The keys of `[pit]` that the marks give. Unless it is marked, the box is half way."""
    entry, box, exit_ = (distance_of(role, marks) for role in ("entry", "box", "exit"))
    if entry is not None and exit_ is not None:
        if (exit_ - entry) % lap > lap / 2:
            # The lane, or the lap, was drawn against the direction of the race.
            entry, exit_ = exit_, entry
        if box is None:
            box = entry + (exit_ - entry) % lap / 2
    if box is None:
        return {}
    keys = {"box_m": (box + lap / 2) % lap - lap / 2}
    if entry is not None:
        keys["before_box_m"] = (box - entry) % lap
    if exit_ is not None:
        keys["after_box_m"] = (exit_ - box) % lap
    return {key: round(float(value), 1) for key, value in keys.items()}


def _role(name: str) -> str | None:
    letters = re.sub(r"[\W_]", "", name.lower())
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, letters)), None)
