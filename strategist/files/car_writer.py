"""Writes fitted values into the user's own files, keeping their comments and the old values."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from strategist.files.paths import bundled
from strategist.files.race_file import RaceFile, with_overrides
from strategist.model.errors import InputError
from telemetry.text import encoding_of


def check_writable(file: RaceFile) -> None:
    for path in filter(None, (file.path, file.car_path)):
        if path.resolve().is_relative_to(bundled("configs")):
            raise InputError(
                f"--write would change {path}, which is one of pitwall's examples; "
                "make your own files with `pitwall init`, and name them with --race"
            )


def write_car(file: RaceFile, values: Mapping[str, Any]) -> list[Path]:
    """Puts each `car.` key where the race takes it from: the race file, or else the car file."""
    check_writable(file)
    with_overrides(file.race, [f"{key}={json.dumps(v)}" for key, v in values.items()], "the fit")
    race = _Document(file.path)
    car = _Document(file.car_path) if file.car_path else None
    for key, value in values.items():
        path = key.split(".")
        if car is None or race.has(path):
            race.put(path, value)
        else:
            car.put(path[1:], value)
    # Both are rendered before either is saved, so that an error leaves them as they were.
    changed = {doc.path: doc.rendered() for doc in (race, car) if doc and doc.changed}
    for target, data in changed.items():
        _replace(target.resolve(), data)
    return list(changed)


class _Document:
    """A TOML file that is saved again in its own encoding and with its own line ends."""

    def __init__(self, path: Path) -> None:
        self.path, self.changed, data = path, False, path.read_bytes()
        # Bytes of a legacy code page pass through as they are.
        self._encoding = encoding_of(data)
        text = data.decode(self._encoding, "surrogateescape").replace("\N{NO-BREAK SPACE}", " ")
        self._newline = "\r\n" if "\r\n" in text else "\n"
        text = text.rstrip("\0\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n")
        self._root = tomlkit.parse(text.replace("\r", "\n").removesuffix("\n") + "\n")

    def has(self, path: list[str]) -> bool:
        return len(self._items(path)) > len(path)

    def put(self, path: list[str], value: Any) -> None:
        """Sets the key, and notes its old value in front of its line's comment."""
        items = self._items(path)
        table, name = items[len(path) - 1], _spelling(items[len(path) - 1], path[-1])
        old = items[-1].unwrap() if len(items) > len(path) else None
        if old == value:
            return
        self.changed, table[name] = True, value
        # An inline table can hold no comment, so the note follows it and names the key.
        inline = next((item for item in items if isinstance(item, InlineTable)), None)
        line = table[name] if inline is None else inline
        note = f"{'' if inline is None else f'{name} '}fitted"
        note += "" if old is None else f", was {json.dumps(old)}"
        before = line.trivia.comment.removeprefix("#").strip()
        line.trivia.comment = f"# {note}; {before}" if before else f"# {note}"
        line.trivia.comment_ws = line.trivia.comment_ws or "  "

    def rendered(self) -> bytes:
        text = self._root.as_string()
        if tomlkit.parse(text).unwrap() != self._root.unwrap():
            raise InputError(f"cannot edit {self.path} as it is laid out; copy the values into it")
        return text.replace("\n", self._newline).encode(self._encoding, "surrogateescape")

    def _items(self, path: list[str]) -> list[Any]:
        """The root, and then each table and value along `path` as far as they exist."""
        items: list[Any] = [self._root]
        for part in path:
            if (name := _spelling(items[-1], part)) not in items[-1]:
                break
            items.append(items[-1][name])
        return items


def _spelling(table: Mapping[str, Any], name: str) -> str:
    return next((key for key in table if key.lower() == name), name)


def _replace(path: Path, data: bytes) -> None:
    """Atomically, so that a full disk cannot leave half a car."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        # A file that its owner has made read-only is not to be replaced.
        path.open("ab").close()
        partial.write_bytes(data)
        shutil.copymode(path, partial)
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise InputError(f"cannot write {path}: {error.strerror}; it is unchanged") from error
