"""Reads a TOML file in any encoding, checks its format version, and explains syntax errors."""

import re
import tomllib
from pathlib import Path
from typing import Any, Literal

from strategist.model.errors import InputError
from telemetry.text import read_text

FORMAT = 1
"""The newest version of the race, car and track files."""

TomlTable = dict[str, Any]

_LIMIT_MB = 1
_MAX_DEPTH = 10
_ERROR_LOCATION = re.compile(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", re.DOTALL)
_SECRET = r"broker|passw|://"
# The first pattern that matches the offending line gives the remedy. The last matches any line.
_REMEDIES = (
    (r"[“”‘’„]", 'use straight quotes (")'),
    (r'=\s*"[^"]*\\', "write a path with forward slashes"),
    (r"=\s*-?\d+,\d", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*-?\.\d", "write a 0 before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(#.*)?$", "give the key a value, or remove the line"),
    (r"=\s*(?!true|false)[^\s\"'\[{]", 'write a bare number, or text in quotes, such as "6h"'),
    (r"", "write [table] or key = value, and close each quote and bracket"),
)


def read_toml(path: Path) -> TomlTable:
    """The file's tables, with keys in lower case and without its `format`."""
    text = read_text(path, limit_mb=_LIMIT_MB).replace("\N{NO-BREAK SPACE}", " ")
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_error(path, text, str(error))) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: a value is too long or too deeply nested; remove it") from error
    table = _lower_keys(table, path)
    _check_format(path, table.pop("format", FORMAT))
    return table


def encoding_notes(path: Path) -> tuple[str, ...]:
    """A note if the file is in a legacy code page, which the reader can only guess."""
    data = path.read_bytes() if path.is_file() else b""
    if data.isascii() or b"\0" in data or "\ufffd" not in data.decode(errors="replace"):
        return ()
    return (f"{path} is not UTF-8, so names in it may be garbled; save it as UTF-8.",)


def kind_of(table: TomlTable) -> Literal["race", "car", "track"] | None:
    """The kind of file, by the keys that only that kind has."""
    if table.keys() & {"race", "car", "track"}:
        return "race"
    if table.keys() & {"mass_kg", "motor", "battery"}:
        return "car"
    return "track" if table.keys() & {"corners", "length_m"} else None


def read_toml_of(kind: str, path: Path) -> TomlTable:
    """As `read_toml`, but refuses a file of another kind with one error, not one for each key."""
    table = read_toml(path)
    if not table:
        raise InputError(f"{path} holds no keys; `pitwall init DIR` writes an example {kind} file")
    if (found := kind_of(table)) not in (kind, None):
        raise InputError(f"{path} is a {found} file; name a {kind} file in its place")
    return table


def _check_format(path: Path, version: object) -> None:
    if not re.fullmatch(r"[1-9]\d{0,5}", str(version)):
        raise InputError(f"{path}: format = {version!r} is not a version; write format = {FORMAT}")
    if int(str(version)) > FORMAT:
        raise InputError(
            f"{path}: format = {version} is newer than this pitwall reads ({FORMAT}); "
            "upgrade pitwall"
        )


def _lower_keys(value: Any, path: Path, depth: int = 0) -> Any:
    if depth > _MAX_DEPTH:
        raise InputError(f"{path}: tables or lists are nested over {_MAX_DEPTH} deep; flatten them")
    if isinstance(value, list):
        return [_lower_keys(item, path, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    table: TomlTable = {}
    for key, item in value.items():
        if key.lower() in table:
            raise InputError(f"{path}: {key!r} is given twice, in different letter case; keep one")
        table[key.lower()] = _lower_keys(item, path, depth + 1)
    return table


def _syntax_error(path: Path, text: str, message: str) -> str:
    lines = text.rstrip("\n").split("\n")
    location = _ERROR_LOCATION.fullmatch(message)
    cause = (location[1] if location else message).lower()
    number = min(int(location[2]), len(lines)) if location and location[2] else len(lines)
    line = lines[number - 1].strip()[:120]
    remedy = next(remedy for pattern, remedy in _REMEDIES if re.search(pattern, line))
    if "twice" in cause or "overwrite" in cause:
        cause, remedy = "it is given twice", "keep one"
    shown = "it" if re.search(_SECRET, line, re.IGNORECASE) else repr(line)
    return f"{path}, line {number}: cannot read {shown} as TOML ({cause}); {remedy}"
