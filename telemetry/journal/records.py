"""The journal's format, and its reader.

JSON Lines. The first line is the header, and each later line is a record with the Unix time
`at` and one of these keys:

    telemetry, control   a message, as the advisor was given it
    plan                 a plan that was published, made after the first `after` messages
    refused              a message that never reached the advisor, and why
    checkpoint           all that a restart needs of the lines above it

Under a channel mapping a record also has, or has only, the logger's own `topic` and `value`.
A line may instead be a bare `telemetry` or `control` message, and then no header is needed.
"""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from pydantic import ValidationError
from pydantic_core import from_json, to_json

from telemetry.errors import ReadError
from telemetry.messages.codec import as_control, as_telemetry
from telemetry.messages.inbound import Control, Telemetry
from telemetry.messages.plan import Plan
from telemetry.text import read_head

FORMAT = 1

_LONGEST_LINE = 32_000_000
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


def message_record(message: Telemetry | Control) -> Record:
    if isinstance(message, Telemetry):
        return {"telemetry": message.model_dump(exclude_defaults=True)}
    return {"control": {"type": message.type} | message.model_dump(exclude_defaults=True)}


def write_journal(
    path: Path, messages: Iterable[Telemetry | Control], car: str = "1", race: str = ""
) -> None:
    with path.open("wb") as file:
        file.write(header_line(car, race))
        file.writelines(line_of(message_record(message)) for message in messages)


def is_journal(path: Path) -> bool:
    """Whether one of the first lines is a JSON object by itself."""
    lines = read_head(path).lstrip().split("\n", 2)[:2]
    return any(_is_object(line) for line in lines)


def read_header(path: Path) -> Header | None:
    """None for a file of bare messages."""
    first = read_head(path).lstrip().partition("\n")[0]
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
) -> Iterator[Telemetry | Control | PlanRecord]:
    """Messages and plans in the file's order. `on_skip` hears of each unusable line, and why."""
    header = read_header(path)
    usable, skipped, first_fault = header is not None, 0, "it is empty"
    for number, line in numbered_lines(path):
        try:
            entry = entry_of(parse_line(line))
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
    """The lines that are not blank, read lazily."""
    with _open(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
            if len(line) == _LONGEST_LINE:
                raise ReadError(f"{path}, line {number}: over 32 MB; write one object on each line")
            if not line.isspace():
                yield number, line


def parse_line(line: str | bytes) -> Record:
    try:
        record = from_json(line)
    except ValueError as error:
        raise ReadError(f"not JSON: {str(error).partition(' at line')[0]}") from error
    if not isinstance(record, dict):
        raise ReadError("not a JSON object")
    return record


def entry_of(record: Record) -> Telemetry | Control | PlanRecord | None:
    """The message or plan in a record; None for a header, refusal, checkpoint or lone signal."""
    if "soe_pct" in record and record.get("type") != "state":
        return as_telemetry(record)
    if "type" in record:
        return as_control(record)
    if "telemetry" in record:
        return as_telemetry(record["telemetry"])
    if "control" in record:
        return as_control(record["control"])
    if "plan" in record:
        try:
            return PlanRecord(Plan.model_validate(record["plan"]), int(record["after"]))
        except (ValidationError, KeyError, TypeError, ValueError, OverflowError) as error:
            raise ReadError("a damaged plan") from error
    return None if _OTHER_RECORDS.intersection(record) else as_telemetry(record)


def _is_object(line: str) -> bool:
    try:
        parse_line(line)
    except ReadError:
        return False
    return True


def _open(path: Path) -> TextIO:
    """PowerShell saves what `mosquitto_sub` prints as UTF-16."""
    try:
        with path.open("rb") as file:
            start = file.read(2)
    except OSError as error:
        raise ReadError(f"cannot read {path}: {error.strerror}; check the path") from error
    wide = {b"\xff\xfe": "utf-16", b"\xfe\xff": "utf-16", b"{\0": "utf-16-le", b"\0{": "utf-16-be"}
    return path.open(encoding=wide.get(start, "utf-8-sig"), errors="replace")
