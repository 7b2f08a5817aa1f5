"""The journal's format, and its reader.

JSON Lines. The first line is the header, and each later line is a record with the Unix time
`at` and one of these keys:

    telemetry, control,  a message, as the advisor was given it
    timing
    plan                 a plan that was published, made after the first `after` messages
    refused              a message that never reached the advisor, and why
    checkpoint           all that a restart needs of the lines above it

Under a channel mapping a record also has, or has only, the logger's own `topic` and `value`.
A line may instead be a bare message of one of those three kinds, and then no header is needed.
The reader also takes comments, and such messages in one JSON array.
"""

import json
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import from_json, to_json

from telemetry.errors import ReadError
from telemetry.messages.codec import as_control, as_telemetry, as_timing
from telemetry.messages.inbound import REQUIRED_SENSORS, Telemetry
from telemetry.messages.plan import Plan
from telemetry.messages.timing import TIMING_TYPES, Inbound, topic_of
from telemetry.text import JSON_COMMENT, content_lines, is_json, open_text, read_head, read_text

FORMAT = 1

_LONGEST_LINE = 32_000_000
_WHOLE_LIMIT_MB = 200
_COMMENT = re.compile(JSON_COMMENT)
# A file with this many unusable lines before its first usable one is something else.
_MAX_LEADING_BAD_LINES = 100
_OTHER_RECORDS = {"journal", "refused", "checkpoint", "topic"}

Record = dict[str, Any]


@dataclass(frozen=True)
class Header:
    car: str
    race: str


@dataclass(frozen=True)
class PlanRecord:
    """A plan, at the place where it was published."""

    plan: Plan
    after: int
    """It was made from the state after this many messages."""


def header_line(car: str, race: str) -> bytes:
    return line_of({"journal": FORMAT, "car": car, "race": race, "at": round(time.time(), 3)})


def line_of(record: Record) -> bytes:
    return to_json(record, inf_nan_mode="null") + b"\n"


def message_record(message: Inbound) -> Record:
    if isinstance(message, Telemetry):
        return {"telemetry": message.model_dump(exclude_defaults=True)}
    return {topic_of(message): {"type": message.type} | message.model_dump(exclude_defaults=True)}


def is_journal(path: Path) -> bool:
    """Whether the file is JSON, or named as JSON Lines, and is no GeoJSON."""
    head = read_head(path)
    # The first line may be torn, or the first few a title.
    objects = [_is_object(line) for line in content_lines(head)[:_MAX_LEADING_BAD_LINES]]
    json_like = is_json(head) or any(objects[:2]) or 2 * sum(objects) > len(objects)
    named = path.suffix.lower() in (".jsonl", ".ndjson")
    geographic = re.search(r'"(coordinates|geometry|features)"\s*:', head) and '"t_s"' not in head
    return bool(json_like or named) and not geographic and path.suffix.lower() != ".geojson"


def read_header(path: Path) -> Header | None:
    """None for a file of bare messages."""
    first = next(iter(content_lines(read_head(path))), "")
    if not _is_object(first) or "journal" not in (record := parse_line(first)):
        return None
    if record["journal"] != FORMAT:
        raise ReadError(
            f"{path} is a journal of format {json.dumps(record['journal'])[:20]}, and this "
            f"pitwall reads format {FORMAT}; upgrade pitwall"
        )
    try:
        return Header(str(record["car"]), str(record["race"]))
    except KeyError as error:
        raise ReadError(f"{path}, line 1: the header is damaged; delete that line") from error


def read_journal(
    path: Path, on_skip: Callable[[int, str], None] | None = None
) -> Iterator[Inbound | PlanRecord]:
    """Messages and plans in the file's order. `on_skip` hears of each unusable line, and why."""
    header = read_header(path)
    usable, skipped, first_fault = header is not None, 0, "it is empty"
    for number, line in numbered_lines(path):
        try:
            entry = entry_of(_with_null_sensors(parse_line(line)))
        except ReadError as error:
            first_fault = first_fault if skipped else f"line {number}: {error}"
            skipped += 1
            if not usable and skipped >= _MAX_LEADING_BAD_LINES:
                break
            if on_skip:
                on_skip(number, str(error))
            continue
        if entry is not None:
            usable = True
            yield entry
    if not usable:
        raise ReadError(
            f"{path} holds no message ({first_fault}); give a journal, or a file with one "
            "telemetry or control object on each line"
        )


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each value's text with its first line's number, less blank lines and comments.

    JSON Lines are read lazily. An array, or objects that are spread over lines, are read whole.
    """
    first = next(iter(content_lines(head := read_head(path))), "")
    spread = re.fullmatch(r'\{(\s*".*[,\[{])?', first) and not any(
        map(_is_object, content_lines(head)[1:3])
    )
    if is_json(head) and (first.startswith("[") or spread):
        yield from _numbered_values(path)
        return
    with open_text(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
            if len(line) == _LONGEST_LINE:
                raise ReadError(f"{path}, line {number}: over 32 MB; write one object on each line")
            if not (line.isspace() or _COMMENT.match(line)):
                yield number, line


def _numbered_values(path: Path) -> Iterator[tuple[int, str]]:
    text = re.sub(f"^{JSON_COMMENT}.*", "", read_text(path, _WHOLE_LIMIT_MB), flags=re.MULTILINE)
    between, decoder = re.compile(r"[\s,\]]*"), json.JSONDecoder()
    number, start, end = 1, 0, len(text) - len(text.lstrip().removeprefix("["))
    while (gap := between.match(text, end)) and gap.end() < len(text):
        number, start = number + text.count("\n", start, gap.end()), gap.end()
        try:
            end = decoder.raw_decode(text, start)[1]
        except (ValueError, RecursionError) as error:
            where = getattr(error, "lineno", number)
            cause = getattr(error, "msg", "too deep or too long").lower()
            raise ReadError(f"{path}, line {where}: not JSON ({cause}); mend it there") from error
        yield number, text[start:end]


def parse_line(line: str | bytes) -> Record:
    try:
        record = from_json(line)
    except ValueError as error:
        raise ReadError(f"not JSON: {str(error).partition(' at line')[0]}") from error
    if not isinstance(record, dict):
        raise ReadError("not a JSON object")
    return record


def entry_of(record: Record) -> Inbound | PlanRecord | None:
    """The message or plan in a record; None for a header, refusal, checkpoint or lone signal."""
    if "soe_pct" in record and record.get("type") != "state":
        return as_telemetry(record)
    if "type" in record:
        is_timing = str(record["type"]).strip().lower() in TIMING_TYPES
        return as_timing(record) if is_timing else as_control(record)
    if "telemetry" in record:
        return as_telemetry(record["telemetry"])
    if "control" in record:
        return as_control(record["control"])
    if "timing" in record:
        return as_timing(record["timing"])
    if "plan" in record:
        try:
            return PlanRecord(Plan.model_validate(record["plan"]), int(record["after"]))
        except (ValidationError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise ReadError("a damaged plan") from error
    return None if _OTHER_RECORDS.intersection(record) else as_telemetry(record)


def _with_null_sensors(record: Record) -> Record:
    """In a file, a bare sample may leave out its temperatures, and its SoE if it has the power."""
    is_sample = ("soe_pct" in record or "power_kw" in record) and record.get("type") != "state"
    return dict.fromkeys(REQUIRED_SENSORS) | record if is_sample else record


def _is_object(line: str) -> bool:
    try:
        parse_line(line)
    except ReadError:
        return False
    return True
