"""The syntax of a record: `$`, its type, and fields after commas, with text in double quotes.

The protocol has no checksum. So each field must have its exact form, which is all that tells a
damaged record from a sound one.
"""

import re
from enum import StrEnum

from telemetry.limits import MAX_TIME_S


class SkipReason(StrEnum):
    TORN = "torn record"
    UNKNOWN = "unknown record"
    UNKNOWN_FLAG = "unknown flag"
    UNKNOWN_CAR = "unknown car"
    NOT_UTF8 = "not UTF-8"
    NO_LAPS = "no lap count"
    NEGATIVE_LAPS = "negative lap count"
    STALE_LAPS = "stale lap count"
    NEGATIVE_TIME = "negative time"
    OUT_OF_RANGE = "out of range"
    LONG_LINE = "line too long"
    TOO_MANY_CARS = "too many cars"
    TOO_MANY_CLASSES = "too many classes"


class RecordError(ValueError):
    """A line that cannot be used. Its text is a `SkipReason`."""


# Quotes in a name are not escaped, so text ends at the quote before a comma or the line's end.
# The possessive repeat keeps the match linear in the line's length.
# Groups are atomic and not possessive, which Python before 3.11.5 matches wrongly.
_TEXT = r'(?>(?:[^"]++|"(?! *(?:,|$)))*)'
_BARE = r'[^",$]*+'
_FORMS = {
    "key": r'"([^"\x00-\x1f]{1,32})"',
    "text": f'"({_TEXT})"',
    "time": r'"((?:\d{2,3}|-\d+)(?::(?:[0-5]\d|-\d\d?)){2}(?:\.\d{1,6})?)"',
    "int": r"(-?\d{1,9}|)",
    "any": f'(?:"{_TEXT}"|{_BARE})',
}
_LAYOUTS = {
    # Laps to go, time to go, time of day, race time, flag.
    "F": "int time time time text",
    # Registration, number, transponder, first name, last name, nationality, class.
    "A": "key text any text text text int",
    # Registration, number, class, first name, last name, nationality, more text.
    "COMP": "key text int text text text any",
    # Class, its name.
    "C": "int text",
    # Position, registration, laps, total time.
    "G": "int key int time",
    # Registration, number, laps, total time, correction.
    "COR": "key any int time any",
    # Registration, lap time, total time.
    "J": "key time time",
    # Number, the timing line's id and name, date, time of day.
    "L": "text any text any time",
    # Time of day, date.
    "I": "time any",
}
_EXTRA_FIELDS = rf'(?>(?:, *+(?:"[^"]*+" *|{_BARE}))*)'
_PATTERNS = {
    kind: re.compile(
        "".join(f", *+{_FORMS[form]} *+" for form in layout.split()) + _EXTRA_FIELDS, re.ASCII
    )
    for kind, layout in _LAYOUTS.items()
}
_UNUSED_TYPE = re.compile(r"[BEHT]|S[PR]|RM[A-Z]+")
_UNUSED_FIELDS = re.compile(f"(?>(?:, *+{_FORMS['any']} *+)+)")
_TYPE = re.compile(r"\$([A-Z]*)")
_RECORD_START = re.compile(r'\$[A-Z]+,(?=\d| ?"|$)')


def parse_record(line: str) -> tuple[str, list[str]]:
    """The type, and the fields of its layout but for those of the form `any`."""
    if not (start := _TYPE.match(line)):
        raise RecordError(SkipReason.UNKNOWN)
    kind = start[1]
    if kind not in _PATTERNS and not _UNUSED_TYPE.fullmatch(kind):
        raise RecordError(SkipReason.UNKNOWN)
    fields = _PATTERNS.get(kind, _UNUSED_FIELDS).fullmatch(line, start.end())
    if not fields or _RECORD_START.search(line, 1):
        raise RecordError(SkipReason.TORN)
    return kind, [field.strip() for field in fields.groups()]


def parse_time(text: str) -> float:
    """Seconds from a field of the form `time`. Before a start it can read `00:00:-47`."""
    if "-" in text:
        raise RecordError(SkipReason.NEGATIVE_TIME)
    hours, minutes, seconds = text.split(":")
    t_s = round(3600 * int(hours) + 60 * int(minutes) + float(seconds), 3)
    if t_s > MAX_TIME_S:
        raise RecordError(SkipReason.OUT_OF_RANGE)
    return t_s
