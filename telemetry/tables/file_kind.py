"""Tells a timing file from a logger's export by its header alone."""

import re
from pathlib import Path
from typing import Literal

from telemetry.errors import ReadError
from telemetry.tables.dialect import find_layout, key
from telemetry.tables.vbo import is_vbo
from telemetry.text import read_head

_TIME = re.compile(r"t(|s|ms|sec)|.*(time|elapsed|seconds|interval).*")
_LOGGED = re.compile(r"lap.*|.*(so[ce]|stateof|temp|batt|pack|motor|power|volt|current).*")


def table_kind(path: Path) -> Literal["timing", "log"] | None:
    """None for anything else, such as a track's points or a file that is no table."""
    head = read_head(path)
    if re.search(r"(motec|aim) csv file", head[:200], re.IGNORECASE):
        return "log"
    if is_vbo(head):
        return "log"
    try:
        layout = find_layout(head, str(path))
    except ReadError:
        return None
    names = [key(name) for name in layout.names]
    if layout.maker and "speed" in names:
        return "log"
    if "number" in names and {"lapnumber", "laptime", "elapsed"}.intersection(names):
        return "timing"
    logged = sum(bool(_LOGGED.fullmatch(name)) for name in names)
    timed = any(_TIME.fullmatch(name) for name in names)
    # A log whose time has an odd name is still a log: its reader says how to name the column.
    return "log" if logged >= (1 if timed else 2) else None
