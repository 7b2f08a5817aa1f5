"""Racelogic's VBO: sections under bracketed titles, of which `[data]` is the table."""

import re
from dataclasses import dataclass

from telemetry import units
from telemetry.errors import ReadError

_TITLE = re.compile(r"^[ \t]*\[([a-z ]+)\][ \t]*$", re.IGNORECASE | re.MULTILINE)
_HEAD_CHARACTERS = 200_000
# The receiver's channels, whose units the file does not give.
_STANDARD = {
    "time": "hhmmss",
    "lat": "arcmin",
    "latitude": "arcmin",
    "long": "arcmin W",
    "longitude": "arcmin W",
    "velocity": "km/h",
    "heading": "deg",
    "height": "m",
}


@dataclass(frozen=True)
class Sections:
    names: tuple[str, ...]
    units: tuple[str, ...]
    details: tuple[tuple[str, ...], ...]
    """Pairs of a name and a text; `Start line` is its longitude and latitude in degrees."""
    lines: slice
    """The lines of data."""


def is_vbo(text: str) -> bool:
    titles = {title.lower() for title in _TITLE.findall(text[:_HEAD_CHARACTERS])}
    return "column names" in titles or {"header", "data"} <= titles


def read_sections(text: str, source: str) -> Sections:
    titles = list(_TITLE.finditer(text))
    ends = [*(title.start() for title in titles[1:]), len(text)]
    spans = [(t[1].lower(), t.end(), end) for t, end in zip(titles, ends, strict=True)]
    data = [(start, end) for title, start, end in spans if title == "data"]
    if len(data) != 1:
        raise ReadError(
            f"{source} has {len(data)} [data] sections; give one VBO file as the logger wrote it"
        )
    sections = {
        title: [line.strip() for line in text[start:end].splitlines()[1:]]
        for title, start, end in spans
        if title != "data"
    }
    header, listed = ([x for x in sections.get(t, ()) if x] for t in ("header", "column names"))
    # Some apps put each name on a line of its own, as in the header.
    names = listed[0].split() if len(listed) == 1 else listed or [_parted(x)[0] for x in header]
    cells = len(text[data[0][0] : data[0][1]][:100_000].lstrip().partition("\n")[0].split())
    if len(names) != cells == len(header) > 0:  # A name with a space in it has been split.
        names = [_parted(line)[0] for line in header]
    if not names:
        raise ReadError(f"{source} has nothing under [column names]; export it again")
    described = header if len(header) == len(names) else [""] * len(names)
    given = _channel_units(sections.get("channel units", []), names)
    speed = next((_parted(x)[1] for x in header if x.lower().startswith("velocity")), "")
    standard = _STANDARD | ({"velocity": speed} if speed else {})
    all_units = tuple(
        standard.get(name.lower()) or unit or _parted(description)[1]
        for name, unit, description in zip(names, given, described, strict=True)
    )
    first, last = (text.count("\n", 0, at) + 1 for at in data[0])
    lines = slice(first, last - (data[0][1] < len(text)))
    return Sections(tuple(names), all_units, _details(text, sections), lines)


def _parted(description: str) -> tuple[str, str]:
    """A line of the header may end in a unit, as `velocity kmh` does."""
    name, _, unit = description.rpartition(" ")
    return (name, unit) if name and len(unit) > 1 and units.lookup(unit) else (description, "")


def _channel_units(lines: list[str], names: list[str]) -> list[str]:
    """The units are those of the last columns, one on a line. An empty line ends the section."""
    lines = lines[:-1] if lines and not lines[-1] else lines
    if len(lines) > len(names):
        lines = [line for line in lines if line]
    padded = [""] * len(names) + ["" if line == "(null)" else line for line in lines]
    return padded[-len(names) :]


def _details(text: str, sections: dict[str, list[str]]) -> tuple[tuple[str, ...], ...]:
    details = [("Created", x) for x in re.findall(r"File created on (.+)", text[:200])]
    for line in sections.get("comments", ()):
        name, _, value = line.partition(":")
        details += [(name.strip(), value.strip())] * bool(name and value)
    for line in sections.get("laptiming", ()):
        # The second point only gives a direction, and makers disagree on which.
        if start := re.match(r"start\s+([-+]?\d+\.\d+)\s+([-+]?\d+\.\d+)", line, re.IGNORECASE):
            west, north = map(float, start.groups())
            details.append(("Start line", f"{-west / 60:.7f} {north / 60:.7f}"))
    return tuple(details)
