"""Values from files and the command line, laid over one another and then validated.

Each value remembers where it was given, so that a refusal points at the place to mend.
"""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError

from strategist.files import schema
from strategist.files.schema import Key, dotted
from strategist.files.toml_file import Table, read_toml_of
from strategist.model.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_MOST_FAULTS = 6
_MOST_KEYS = 500


@dataclass(frozen=True)
class Origin:
    """A file or a command-line option."""

    label: str
    folder: Path = Path()
    """What its paths are relative to."""
    under: Key = ()
    """The table that its keys belong to, as `car` for a car file."""

    def spell(self, key: Key) -> str:
        depth = len(self.under)
        return dotted(key[depth:] if key[:depth] == self.under and key[depth:] else key)


class Settings(Generic[Model]):
    """The keys of one `model`. A value given later replaces one given earlier."""

    def __init__(self, model: type[Model], home: Origin) -> None:
        self._model = model
        self._home = home
        self.notes: list[str] = []
        self._given: dict[Key, tuple[Any, Origin]] = {}

    def add(self, table: Mapping[str, Any], origin: Origin) -> None:
        for name, value in table.items():
            self._set((*origin.under, name), value, origin)

    def add_beneath(self, table: Mapping[str, Any], origin: Origin) -> None:
        """Adds values that give way to all those given so far."""
        above, self._given = self._given, {}
        self.add(table, origin)
        for key, (value, given_in) in above.items():
            self._put(key, value, given_in)

    def __contains__(self, key: Key) -> bool:
        return key in self._given

    def override(self, assignment: str, option: str) -> Key:
        """Applies one `KEY=VALUE`. The value `none` takes the key back to its default."""
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not (name and text):
            raise InputError(f"{option} {assignment!r}: write KEY=VALUE, such as car.mass_kg=1300")
        key: Key = tuple(name.lower().split("."))
        value: Any = None if text.lower() == "none" else text
        literal = text[0] in "[{" or text in ("true", "false")
        is_text = set(schema.accepted(self._model, key)) <= {str, Path, type(None)}
        if text[0] in "\"'" or (literal and not is_text):
            try:
                value = tomllib.loads(f"value = {text}")["value"]
            except (ValueError, RecursionError) as error:
                raise InputError(
                    f"{option} {dotted(key)}: close its quotes and brackets, as in a TOML file"
                ) from error
        self._set(key, value, Origin(option))
        return key

    def take(self, key: Key) -> tuple[Any, Origin] | None:
        """Removes a key that is not the model's own, and gives its value and origin."""
        return self._given.pop(key, None)

    def build(self) -> Model:
        try:
            return self._model.model_validate(self._nested())
        except ValidationError as error:
            raise InputError("\n".join(self._faults(error)[:_MOST_FAULTS])) from error

    def refusal(self, sentence: str) -> InputError:
        """An error that blames whatever last gave one of the dotted keys in `sentence`."""
        words = set(re.findall(r"\w+(?:\.\w+)+", sentence))
        named = [origin for key, (_, origin) in self._given.items() if dotted(key) in words]
        return InputError(f"{(named or [self._home])[-1].label}: {sentence}")

    def _set(self, key: Key, value: Any, origin: Origin) -> None:
        if len(self._given) > _MOST_KEYS:
            raise InputError(f"{origin.label} has over {_MOST_KEYS} keys; is it the right file?")
        if isinstance(value, dict):
            for name, inner in value.items():
                self._set((*key, name), inner, origin)
        else:
            self._put(key, self._tidy(key, value, origin), origin)

    def _put(self, key: Key, value: Any, origin: Origin) -> None:
        for other in [old for old in self._given if old[: len(key)] == key[: len(old)]]:
            del self._given[other]
        self._given[key] = value, origin

    def _tidy(self, key: Key, value: Any, origin: Origin) -> Any:
        if isinstance(value, list):
            return [self._tidy((*key, i), item, origin) for i, item in enumerate(value)]
        if isinstance(value, dict):
            return {name: self._tidy((*key, name), item, origin) for name, item in value.items()}
        kinds = schema.accepted(self._model, key)
        if isinstance(value, bool) and bool not in kinds and {int, float} & set(kinds):
            # As text it is refused, where pydantic would take true for 1.
            return str(value).lower()
        if isinstance(value, str) and Path in kinds:
            return located(value, origin)
        if isinstance(value, str) and value.strip().lower() in kinds:
            return value.strip().lower()
        return value

    def _nested(self) -> Table:
        table: Table = {}
        for key, (value, _) in self._given.items():
            inner = table
            for part in key[:-1]:
                inner = inner.setdefault(str(part), {})
            if value is not None or not schema.accepted(self._model, key):
                inner[str(key[-1])] = value
        return table

    def _origin(self, key: Key, words: str = "") -> Origin:
        """Where `key` was given; for a table, where its last key in `words` was, or its first."""
        for depth in range(len(key), 0, -1):
            inside = [old for old in self._given if old[:depth] == key[:depth]]
            named = [old for old in inside if str(old[-1]) in words]
            origins = [self._given[old][1] for old in named[::-1] or inside]
            if depth < len(key):
                origins.sort(key=lambda origin: origin.label.startswith("-"))
            if origins:
                return origins[0]
        return self._home

    def _faults(self, error: ValidationError) -> list[str]:
        """One sentence for each key; a misspelt key stands for the one that it left missing."""
        faults: dict[Key, str] = {}
        for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden"):
            location = fault["loc"]
            if fault["type"] == "extra_forbidden":
                key = (*schema.known_part(self._model, location[:-1]), location[-1])
                meant = schema.meant(self._model, key)
                faults.setdefault(meant or key, self._unknown(key, meant))
            else:
                key = schema.known_part(self._model, location)
                faults.setdefault(key, self._invalid(key, fault))
        return list(faults.values())

    def _unknown(self, key: Key, meant: Key | None) -> str:
        origin = self._origin(key)
        cause = f"{origin.label}: unknown key {origin.spell(key)}"
        if meant:
            return f"{cause}; did you mean {origin.spell(meant)}?"
        return f"{cause}; the keys there are {', '.join(schema.siblings_of(self._model, key))}"

    def _invalid(self, key: Key, fault: Mapping[str, Any]) -> str:
        origin = self._origin(key, fault["msg"] if fault["type"] == "value_error" else "")
        name = origin.spell(key)
        if fault["type"] == "missing":
            return f"{origin.label}: {name} is missing; add it, as in the files of `pitwall init`"
        if fault["type"] == "value_error":
            return ": ".join(filter(None, (origin.label, name, str(fault["ctx"]["error"]))))
        wanted = schema.wanted(self._model, key, fault)
        # A broker's address may hold a password.
        found = "" if "mqtt" in key else f" = {_shown(fault['input'])}, but it"
        return f"{origin.label}: {name}{found} must be {wanted}"


def read_model(model: type[Model], kind: str, path: Path) -> Model:
    """Reads and validates one TOML file of this `kind`, with no overrides."""
    settings = Settings(model, origin := Origin(str(path)))
    settings.add(read_toml_of(kind, path), origin)
    return settings.build()


def located(text: str, origin: Origin) -> Path:
    """A path as written on any system, taken from where it was given."""
    path = Path(text.strip().replace("\\", "/"))
    if not str(path).isprintable():
        raise InputError(f"{origin.label}: write the path {text!r} with forward slashes")
    return origin.folder / (path.expanduser() if path.parts[:1] == ("~",) else path)


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return "{…}"
    # A number from the command line is still text.
    text = str(value) if re.fullmatch(r"-?[\d.]+", str(value)) else repr(value)
    return text if len(text) <= 40 else f"{text[:39]}…"
