"""Sniffs a CSV file's dialect from its first lines: separator, preamble, header and units."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from telemetry import units
from telemetry.errors import ReadError
from telemetry.tables import vbo
from telemetry.text import is_json, require_content

Row = list[str]

# A spreadsheet's errors (#N/A, #DIV/0!) begin like a comment, but are cells.
COMMENT = r"[ \t]*(?:#(?!N/A|[A-Z/0]+[!?])|//|```)"
_HEAD_LINES = 400
# Where two would fit, the earlier is right: "1,5;2,5" is two numbers.
_SEPARATORS = "\t;|, "
# A number, a clock or a date, perhaps with a short unit; but not the unit 1/m.
_VALUE = re.compile(r"(?!1/[a-z])[-+−(]?[.,]?\d[\d.,:+\-eETZ/)\s]*[%°A-Za-z/]{0,4}")
_MISSING = re.compile(r"|-+|nan|[-+]?inf(inity)?|null|none|#?n/?a|#[a-z/0]+[!?]", re.IGNORECASE)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_OTHER_UNITS = {"#", "-", "g", "bar", "psi", "kpa", "deg/s", "hz", "kg", "l", "unit", "units"}
# RaceCapture's "Name"|"unit"|min|max|rate, less any quotes that splitting the row has taken.
_PIPED = re.compile(r'"?([^|"]+)"?\|"?([^|"]*)"?(?:\|[-+\d.,eE ]*)+')
# Where RaceChrono has a channel from: "100: gps", "200: obd" or "calc".
_SOURCE = re.compile(r"\d+: ?[a-z].*|calc", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    separator: str
    preamble: tuple[tuple[str, ...], ...]
    names: tuple[str, ...]
    """Empty where the table has no header."""
    units: tuple[str, ...]
    first_line: int
    """How many lines stand above the data."""
    width: int
    numeric: tuple[int, ...]
    """The columns that usually hold a number, a time or a date."""
    maker: str = ""
    """`vbo`, `racecapture` or `racechrono`, whose layouts show in the table's head."""
    end_line: int | None = None
    """The data's last line, if the file goes on after it."""


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def split(line: str, separator: str) -> Row:
    # A cell longer than the csv module allows is no name or number, so the line may be cut.
    line = line[:100_000].strip() if separator == " " else line[:100_000]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def find_layout(text: str, source: str) -> Layout:
    require_content(text, source)
    if is_json(text):
        raise ReadError(f"{source} is JSON, and a table with a row of names is needed here")
    if vbo.is_vbo(text):
        return _vbo_layout(vbo.read_sections(text, source))
    lines = text.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    comments = {n for n, line in enumerate(lines) if re.match(COMMENT, line)}
    last = [x for n, x in enumerate(lines) if n not in comments and re.search(r"\d", x)][-25:]
    last = [line for line in last if not re.match(r'"[^"]+"\|"[^"]*"\|[-+\d.|]+[,;\t]"', line)]
    separator = _separator(last)
    rows = [split(re.sub(f"^{COMMENT}#*", "", line), separator) for line in lines]
    typical = [row for row in (split(line, separator) for line in last) if _values(row)]
    if not typical:
        raise ReadError(f"{source} has no rows of numbers; export it again as CSV")
    length, filled, numeric = _usual_shape(typical)

    sources = next((n for n, row in enumerate(rows[:40]) if n > 1 and _is_sources(row)), None)
    if sources is not None:
        return _racechrono_layout(separator, rows, sources, numeric)
    data = [n for n, row in enumerate(rows) if n not in comments and _is_data(row, numeric)]
    first = data[0] if data else rows.index(typical[0])
    above = [n for n in reversed(range(first)) if _is_header(rows[n], numeric)]
    above.sort(key=lambda n: n in comments)
    if not above:
        while first and first - 1 not in comments and numeric[0] in _values(rows[first - 1]):
            first -= 1
        width = max(_filled(row) for row in rows if len(row) == length)
        return Layout(separator, _preamble(rows[:first]), (), (), first, width, tuple(numeric))
    header, unit_row = _header_and_units(rows, above, first)
    names = _joined(rows[header]) if separator == " " else rows[header]
    width = max(_filled(names), min(len(names), filled))
    first = (unit_row or header) + 1
    if unit_row and _is_channel_numbering(rows[first : first + 2]):
        first += 1
    labels = _names_and_units(names[:width], rows[unit_row] if unit_row else [])
    maker = "racechrono" if "racechrono" in "".join(lines[:header]).lower() else ""
    maker = "racecapture" if _PIPED.fullmatch(names[0][:200]) else maker
    return Layout(separator, _preamble(rows[:header]), *labels, first, width, tuple(numeric), maker)


def _vbo_layout(sections: vbo.Sections) -> Layout:
    names, lines = sections.names, sections.lines
    shape = lines.start, len(names), tuple(range(len(names)))
    return Layout(" ", sections.details, names, sections.units, *shape, "vbo", lines.stop)


def _is_sources(row: Row) -> bool:
    sources = sum(bool(_SOURCE.fullmatch(cell[:60])) for cell in row)
    return sources > max(sum(map(bool, row)) / 2, 1)


def _racechrono_layout(separator: str, rows: list[Row], sources: int, numeric: list[int]) -> Layout:
    """Names, units and sources. Where a name repeats, the later columns have their source added."""
    header, unit_row = [0, 0, *(n for n in range(sources) if any(rows[n]))][-2:]
    names, all_units = _names_and_units(rows[header][: _filled(rows[header])], rows[unit_row])
    origins = [cell.rpartition(":")[2].strip() for cell in rows[sources]] + [""] * len(names)
    names = tuple(
        f"{name} {origins[column]}".strip() if name in names[:column] else name
        for column, name in enumerate(names)
    )
    shape = sources + 1, len(names), tuple(numeric)
    return Layout(separator, _preamble(rows[:header]), names, all_units, *shape, "racechrono")


def _separator(lines: list[str]) -> str:
    def fitting_rows(separator: str) -> int:
        rows = (split(line, separator) for line in lines)
        return sum(len(row) > 1 and bool(_values(row)) for row in rows)

    scores = {separator: fitting_rows(separator) for separator in _SEPARATORS}
    best = max(scores.values())
    return next(s for s, score in scores.items() if 2 * score >= best) if best else ";"


def _usual_shape(rows: list[Row]) -> tuple[int, int, list[int]]:
    """How many cells a row of data has, how far it is filled, and which cells hold values."""
    # In a short file these rows include the preamble, so weight each row by its count of values.
    values_by_length = Counter(len(row) for row in reversed(rows) for _ in _values(row))
    length = values_by_length.most_common()[0][0]
    rows = [row for row in rows if len(row) == length]
    counts = Counter(column for row in rows for column in _values(row))
    most = max(counts.values())
    numeric = sorted(column for column, count in counts.items() if 2 * count > most)
    return length, sorted(map(_filled, rows))[len(rows) // 2], numeric


def _values(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row) if _VALUE.fullmatch(cell[:60])]


def _filled(row: Row) -> int:
    """The row's length without its empty cells at the end."""
    return max((column + 1 for column, cell in enumerate(row) if cell), default=0)


def _is_data(row: Row, numeric: list[int]) -> bool:
    # "Beacon Markers", 91.2, 183.0, … is mostly numbers too, but not in its first cell.
    values = set(_values(row))
    return numeric[0] in values and 2 * len(values.intersection(numeric)) > len(numeric)


def _is_header(row: Row, numeric: list[int]) -> bool:
    values = _values(row)
    words = sum(not _MISSING.fullmatch(cell) for cell in row) - len(values)
    return 2 * words > len(numeric) > 2 * len(values)


def _header_and_units(rows: list[Row], above: list[int], first: int) -> tuple[int, int | None]:
    """Which row holds the names, and which the units. `above` lists candidates, nearest first."""
    nearest, *others = above
    if others and others[0] < nearest and _is_units(rows[nearest], rows[others[0]]):
        return others[0], nearest
    below = next((n for n in range(nearest + 1, first) if any(rows[n])), None)
    if below and _is_units(rows[below], rows[nearest]):
        return nearest, below
    return nearest, None


def _is_units(row: Row, names: Row) -> bool:
    cells = [cell for cell in row if cell]
    if _filled(row) > _filled(names) or _values(row)[:1] == [0]:
        return False
    known = [c for c in cells if units.lookup(c) or c.lower() in _OTHER_UNITS or c[0] in "(["]
    under_time = key(names[0]) == "time" and units.lookup(row[0]) is not None
    return under_time or 2 * len(known) > len(cells)


def _is_channel_numbering(rows: list[Row]) -> bool:
    """Some AiM exports have a row 1, 2, 3, … under their units, and then an empty one."""
    if len(rows) < 2 or any(rows[1]):
        return False
    cells = [cell for cell in rows[0] if cell]
    return cells == [str(n + 1) for n in range(len(cells))]


def _joined(cells: Row) -> Row:
    """Rejoins a name and its unit that a space separator split, as in `Time (s)`."""
    names: Row = []
    for cell in cells:
        if names and cell.startswith(("(", "[")):
            names[-1] += cell
        else:
            names.append(cell)
    return names


def _names_and_units(names: Row, unit_row: Row) -> tuple[tuple[str, ...], tuple[str, ...]]:
    pairs = []
    for column, name in enumerate(names):
        unit = unit_row[column].strip("()[]") if column < len(unit_row) else ""
        name = name.translate(str.maketrans("（）［］％", "()[]%"))
        match = _BRACKETED.fullmatch(name[:200])
        if piped := _PIPED.fullmatch(name[:200]):
            name, unit = piped[1], piped[2]
        elif match and match[1] and (units.lookup(match[2]) or not unit):
            name, unit = match[1], match[2]
        pairs.append((name, unit.strip()))
    return tuple(name for name, _ in pairs), tuple(unit for _, unit in pairs)


def _preamble(rows: list[Row]) -> tuple[tuple[str, ...], ...]:
    return tuple(tuple(row) for row in rows if any(row))
