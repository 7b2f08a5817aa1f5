"""Reads a user's file as text, whichever editor or spreadsheet saved it."""

import codecs
import re
from pathlib import Path
from typing import TextIO

from telemetry.errors import ReadError, unreadable

_HEAD_BYTES = 256_000
# UTF-32 comes first: its little-endian byte order mark begins with UTF-16's.
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = (
    (b"PK\x03\x04", "a workbook or a zip archive; save the sheet as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"),
    (b"\x1f\x8b", "compressed; unpack it first"),
    (b"%PDF", "a PDF; use the CSV version"),
)
# A line that JSON's writers and readers often take for a comment, though JSON has none.
JSON_COMMENT = r"[ \t]*(?:#|//|```|/\*.*\*/\s*$)"


def read_text(path: Path, limit_mb: float = 20) -> str:
    """The whole file, with `\\n` for every line end."""
    limit = int(limit_mb * 1e6)
    # A pipe or a device reports no size, so the read is bounded too.
    too_large = path.is_file() and path.stat().st_size > limit
    data = b"" if too_large else _read(path, limit + 1)
    if too_large or len(data) > limit:
        raise ReadError(
            f"{path} is over the limit of {limit_mb:g} MB for this kind of file; "
            "check that it is the right file, or export less of it"
        )
    return decode(data, str(path))


def read_head(path: Path) -> str:
    """The start of the file: enough to tell what it is."""
    data = _read(path, _HEAD_BYTES)
    return decode(data, str(path), whole=len(data) < _HEAD_BYTES)


def open_text(path: Path) -> TextIO:
    """For a file too long to read whole. Damaged bytes are replaced, and spoil only their line."""
    return path.open(encoding=encoding_of(_read(path, _HEAD_BYTES)), errors="replace")


def content_lines(head: str) -> list[str]:
    """The lines that are neither blank nor comments."""
    lines = (line.strip() for line in head.split("\n"))
    return [line for line in lines if line and not re.match(JSON_COMMENT, line)]


def is_json(head: str) -> bool:
    """Whether the text begins, under any comments, with an object or an array."""
    start = "".join(content_lines(head[:_HEAD_BYTES])[:2])
    return bool(re.match(r'\{\s*(["}]|$)|\[\s*([{\[\]]|$|(-?[\d.]+|"[^"]*")\s*,)', start))


def require_content(head: str, source: str) -> None:
    if not content_lines(head[:_HEAD_BYTES]) and len(head) < _HEAD_BYTES // 4:
        what = "holds nothing but comments" if head.strip() else "is empty"
        raise ReadError(f"{source} {what}; check that it is the right file, and was saved in full")


def decode(data: bytes, source: str, whole: bool = True) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or, failing those, the Windows code page 1252.

    Legacy code pages agree on digits and English letters, so a wrong guess among them can
    garble a name but never a number.
    """
    for signature, what in _NOT_TEXT:
        if data.startswith(signature):
            raise ReadError(f"{source} is {what}")
    encoding = encoding_of(data)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, final=whole)
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise ReadError(f"{source} is damaged {encoding.upper()}; save it as UTF-8") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # A logger that loses power leaves the rest of its last block as zeros.
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise ReadError(f"{source} is not a text file; export it as text, such as CSV")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _read(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise unreadable(path, error) from error


def encoding_of(data: bytes) -> str:
    """By the byte order mark; UTF-8 also stands for a legacy code page."""
    for bom, encoding in _BOMS:
        if data.startswith(bom):
            return encoding
    # Without a byte order mark, UTF-16 shows as a zero beside each Latin letter.
    even, odd = data[0:200:2], data[1:200:2]
    if 0 not in even and odd.count(0) > 0.8 * len(odd):
        return "utf-16-le"
    if 0 not in odd and even.count(0) > 0.8 * len(even) and odd:
        return "utf-16-be"
    return "utf-8"
