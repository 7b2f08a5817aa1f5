"""Layered configuration: merges values from files and the command line, then validates them.

Each value keeps its origin, so that an error names the file or option to correct.
"""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError

from strategist.files import schema
from strategist.files.list_text import split_list
from strategist.files.schema import Key, dotted
from strategist.files.toml_file import TomlTable, read_toml_of
from strategist.model.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_MAX_ERRORS = 6
_MAX_KEYS = 500


@dataclass(frozen=True)
class Origin:
    """A file or a command-line option."""

    label: str
    folder: Path = Path()
    """What its paths are relative to."""
    prefix: Key = ()
    """The table that its keys belong to, as `car` for a car file."""

    def key_name(self, key: Key) -> str:
        depth = len(self.prefix)
        return dotted(key[depth:] if key[:depth] == self.prefix and key[depth:] else key)


class Settings(Generic[Model]):
    """The keys of one `model`. A value given later replaces one given earlier."""

    def __init__(self, model: type[Model], main: Origin) -> None:
        self._model = model
        self._main = main
        self.notes: list[str] = []
        self._values: dict[Key, tuple[Any, Origin]] = {}

    def add(self, table: Mapping[str, Any], origin: Origin) -> None:
        for name, value in table.items():
            self._set((*origin.prefix, name), value, origin)

    def add_defaults(self, table: Mapping[str, Any], origin: Origin) -> None:
        """Adds values with a lower precedence than all those added so far."""
        above, self._values = self._values, {}
        self.add(table, origin)
        for key, (value, given_in) in above.items():
            self._put(key, value, given_in)

    def __contains__(self, key: Key) -> bool:
        return key in self._values

    def override(self, assignment: str, option: str) -> Key:
        """Applies one `KEY=VALUE`. The value `none` takes the key back to its default."""
        name, _, text = (part.strip() for part in assignment.partition("="))
        if not (name and text):
            raise InputError(f"{option} {assignment!r}: write KEY=VALUE, such as car.mass_kg=1300")
        key: Key = tuple(override_key(assignment).split("."))
        value: Any = None if text.lower() == "none" else text
        literal = text[0] in "[{" or text in ("true", "false")
        is_text = set(schema.accepted(self._model, key)) <= {str, Path, type(None)}
        is_toml = text[0] in "\"'" or (literal and not is_text)
        if is_toml and not schema.takes_list(self._model, key):
            try:
                value = tomllib.loads(f"value = {text}")["value"]
            except (ValueError, RecursionError) as error:
                raise InputError(
                    f"{option} {dotted(key)}: close its quotes and brackets, as in a TOML file"
                ) from error
        self._set(key, value, Origin(option))
        return key

    def pop(self, key: Key) -> tuple[Any, Origin] | None:
        """Removes a key that is not the model's own, and gives its value and origin."""
        return self._values.pop(key, None)

    def build(self) -> Model:
        try:
            return self._model.model_validate(self._nested())
        except ValidationError as error:
            raise InputError("\n".join(self._messages(error))) from error

    def refusal(self, sentence: str) -> InputError:
        """An error that blames whatever last gave one of the dotted keys in `sentence`."""
        words = set(re.findall(r"\w+(?:\.\w+)+", sentence))
        named = [origin for key, (_, origin) in self._values.items() if dotted(key) in words]
        return InputError(f"{(named or [self._main])[-1].label}: {sentence}")

    def _set(self, key: Key, value: Any, origin: Origin) -> None:
        if len(self._values) > _MAX_KEYS:
            raise InputError(f"{origin.label} has over {_MAX_KEYS} keys; is it the right file?")
        if isinstance(value, dict):
            for name, inner in value.items():
                self._set((*key, name), inner, origin)
        else:
            self._put(key, self._normalise(key, value, origin), origin)

    def _put(self, key: Key, value: Any, origin: Origin) -> None:
        """Stores one value, in place of any at the same key, at a parent or at a child."""
        for other in [old for old in self._values if old[: len(key)] == key[: len(old)]]:
            del self._values[other]
        self._values[key] = value, origin

    def _normalise(self, key: Key, value: Any, origin: Origin) -> Any:
        if isinstance(value, str) and schema.takes_list(self._model, key):
            try:
                return split_list(value)
            except ValueError as error:
                raise InputError(
                    f"{origin.label}: {origin.key_name(key)}: close its quotes and brackets, and "
                    'put a comma between its values, as in [1, 2] or ["A", "B"]'
                ) from error
        if isinstance(value, list):
            return [self._normalise((*key, i), item, origin) for i, item in enumerate(value)]
        if isinstance(value, dict):
            return {k: self._normalise((*key, k), item, origin) for k, item in value.items()}
        kinds = schema.accepted(self._model, key)
        if isinstance(value, bool) and bool not in kinds and {int, float} & set(kinds):
            # pydantic would accept true as the number 1, but it refuses the text "true".
            return str(value).lower()
        if isinstance(value, str) and Path in kinds:
            return resolve_path(value, origin)
        if isinstance(value, str) and value.strip().lower() in kinds:
            return value.strip().lower()
        return value

    def _nested(self) -> TomlTable:
        table: TomlTable = {}
        for key, (value, _) in self._values.items():
            inner = table
            for part in key[:-1]:
                inner = inner.setdefault(str(part), {})
            if value is not None or not schema.accepted(self._model, key):
                inner[str(key[-1])] = value
        return table

    def _origin(self, key: Key, words: str = "") -> Origin:
        """The origin of `key`. For a table: of its last key named in `words`, else of its first."""
        for depth in range(len(key), 0, -1):
            inside = [old for old in self._values if old[:depth] == key[:depth]]
            named = [old for old in inside if str(old[-1]) in words]
            origins = [self._values[old][1] for old in named[::-1] or inside]
            if depth < len(key):
                origins.sort(key=lambda origin: origin.label.startswith("-"))
            if origins:
                return origins[0]
        return self._main

    def _messages(self, error: ValidationError) -> list[str]:
        """One message per key, for the first few. A misspelt key is not also a missing one."""
        messages: dict[Key, str] = {}
        missing: dict[Key, int] = {}
        for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden"):
            location = fault["loc"]
            if fault["type"] == "extra_forbidden":
                key = (*schema.strip_union_tags(self._model, location[:-1]), location[-1])
                closest = schema.closest_key(self._model, key)
                messages.setdefault(closest or key, self._unknown(key, closest))
            else:
                key = schema.strip_union_tags(self._model, location)
                if fault["type"] == "missing" and key not in messages:
                    missing[key] = schema.count_required(self._model, key)
                messages.setdefault(key, self._invalid(key, fault))
        lines, rest = list(messages.values())[:_MAX_ERRORS], list(messages)[_MAX_ERRORS:]
        if absent := sum(missing.get(key, 0) for key in rest):
            keys = "key is" if absent == 1 else "keys are"
            lines.append(f"{absent} more {keys} missing; `pitwall init --class` has typical values")
        if wrong := sum(key not in missing for key in rest):
            lines.append(f"{wrong} more {'key is' if wrong == 1 else 'keys are'} wrong")
        return lines

    def _unknown(self, key: Key, closest: Key | None) -> str:
        origin = self._origin(key)
        cause = f"{origin.label}: unknown key {origin.key_name(key)}"
        if closest:
            return f"{cause}; did you mean {origin.key_name(closest)}?"
        return f"{cause}; the keys there are {', '.join(schema.siblings_of(self._model, key))}"

    def _invalid(self, key: Key, fault: Mapping[str, Any]) -> str:
        origin = self._origin(key, fault["msg"] if fault["type"] == "value_error" else "")
        name = origin.key_name(key)
        if fault["type"] == "missing":
            return f"{origin.label}: {name} is missing; add it, as in the files of `pitwall init`"
        if fault["type"] == "value_error":
            return ": ".join(filter(None, (origin.label, name, str(fault["ctx"]["error"]))))
        requirement = schema.requirement(self._model, key, fault)
        # A broker's address may hold a password.
        found = "" if "mqtt" in key else f" = {_abbreviated(fault['input'])}, but it"
        return f"{origin.label}: {name}{found} must be {requirement}"


def override_key(assignment: str) -> str:
    """The dotted key of a `KEY=VALUE`, in which letter case does not matter."""
    return assignment.partition("=")[0].strip().lower()


def read_model(model: type[Model], kind: str, path: Path) -> Model:
    """Reads and validates one TOML file of this `kind`, with no overrides."""
    settings = Settings(model, origin := Origin(str(path)))
    settings.add(read_toml_of(kind, path), origin)
    return settings.build()


def resolve_path(text: str, origin: Origin) -> Path:
    """A path written with either kind of slash, relative to its origin's folder."""
    path = Path(text.strip().replace("\\", "/"))
    if not str(path).isprintable():
        raise InputError(f"{origin.label}: write the path {text!r} with forward slashes")
    return origin.folder / (path.expanduser() if path.parts[:1] == ("~",) else path)


def _abbreviated(value: object) -> str:
    if isinstance(value, dict):
        return "{…}"
    # A number from the command line is still text.
    text = str(value) if re.fullmatch(r"-?[\d.]+", str(value)) else repr(value)
    return text if len(text) <= 40 else f"{text[:39]}…"
