"""Writes fitted values into the user's own files, keeping their comments and the old values."""

import contextlib
import json
import re
import shutil
from collections.abc import Mapping
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError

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
        self.path, data = path, path.read_bytes()
        # Bytes of a legacy code page pass through as they are.
        self._encoding = encoding_of(data)
        text = data.decode(self._encoding, "surrogateescape").replace("\N{NO-BREAK SPACE}", " ")
        self._newline = "\r\n" if "\r\n" in text else "\n"
        self._text = re.sub(r"\r*\n|\r", "\n", text.rstrip("\0\x1a")).removesuffix("\n") + "\n"
        self._root = tomlkit.parse(self._text)

    @property
    def changed(self) -> bool:
        return self._root.as_string() != self._text

    def has(self, path: list[str]) -> bool:
        return len(self._items(path)) > len(path)

    def put(self, path: list[str], value: Any) -> None:
        table = self._items(path)[len(path) - 1]
        if table.get(name := _spelling(table, path[-1])) != value:
            table[name] = value

    def rendered(self) -> bytes:
        """Each line that has changed stays above the new one, as a comment."""
        before, after, lines = self._text.split("\n"), self._root.as_string().split("\n"), []
        for kind, i, j, m, n in SequenceMatcher(None, before, after, autojunk=False).get_opcodes():
            old = [f"# before the fit: {line}" for line in before[i:j] if kind != "equal"]
            in_turn = [line for pair in zip(old, after[m:n], strict=False) for line in pair]
            lines += in_turn if len(old) == n - m else old + after[m:n]
        text = "\n".join(lines)
        with contextlib.suppress(TOMLKitError):
            if tomlkit.parse(text).unwrap() == self._root.unwrap():
                return text.replace("\n", self._newline).encode(self._encoding, "surrogateescape")
        raise InputError(f"cannot edit {self.path} as it is laid out; copy the values into it")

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
