"""Reads a file to which an RMonitor feed was saved."""

import codecs
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from telemetry.errors import ReadError, unreadable
from telemetry.messages.timing import LiveTiming
from telemetry.text import encoding_of
from telemetry.timing.rmonitor.decoder import Decoder
from telemetry.timing.rmonitor.records import SkipReason

LIMIT_MB = 200
"""Twice 24 hours of 150 cars with a refresh every 30 s."""
_CHUNK_BYTES = 65_536
# Title rows may outnumber the records of a short recording by this much.
_MAX_OTHER_LINES_PER_RECORD = 4


def is_recording(path: Path) -> bool:
    """By its first lines. A file that cannot be read is left for another reader to explain."""
    decoder = Decoder()
    try:
        # A pipe's first lines would be lost to the next reader.
        decoder.feed(next(_chunks(path), b"") + b"\n" if path.is_file() else b"")
    except (ReadError, OSError):
        return False
    others = decoder.skipped[SkipReason.UNKNOWN]
    return decoder.records > 0 and others <= _MAX_OTHER_LINES_PER_RECORD * decoder.records


def read_recording(path: Path, skipped: Counter[str] | None = None) -> Iterator[LiveTiming]:
    """The messages in order. The lines that give none for a fault are counted in `skipped`."""
    decoder, size, is_usable = Decoder(), 0, False
    if skipped is not None:
        decoder.skipped = skipped
    for chunk in chain(_chunks(path), [b"\n"]):
        # A pipe or a device reports no size, so its bytes are counted.
        size = path.stat().st_size if path.is_file() else size + len(chunk)
        if size > LIMIT_MB * 1e6:
            raise ReadError(
                f"{path} is over the limit of {LIMIT_MB} MB for a recording; split it by session"
            )
        messages = decoder.feed(chunk)
        is_usable |= bool(messages)
        yield from messages
    if not is_usable:
        raise ReadError(
            f"{path} holds no flag, entry or lap of an RMonitor feed; give one that was recorded "
            "while a session ran, and not saved again by a spreadsheet, which drops the quotes"
        )


def _chunks(path: Path) -> Iterator[bytes]:
    """UTF-16 and UTF-32, as PowerShell saves a stream, are turned into UTF-8."""
    try:
        with path.open("rb") as file:
            head = file.read(_CHUNK_BYTES)
            chunks = chain([head], iter(lambda: file.read(_CHUNK_BYTES), b""))
            if (encoding := encoding_of(head)).startswith("utf-8"):
                yield from chunks
            else:
                yield from map(str.encode, codecs.iterdecode(chunks, encoding, "replace"))
    except OSError as error:
        raise unreadable(path, error) from error
