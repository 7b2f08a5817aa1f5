"""A journal of given messages, written with no daemon."""

from collections.abc import Iterable
from pathlib import Path

from telemetry.journal.records import header_line, line_of, message_record
from telemetry.messages.timing import Inbound


def write_journal(path: Path, messages: Iterable[Inbound], car: str = "1", race: str = "") -> None:
    with path.open("wb") as file:
        file.write(header_line(car, race))
        file.writelines(line_of(message_record(message)) for message in messages)
