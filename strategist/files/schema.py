"""Inspects a pydantic model by dotted key, to word its validation errors for a user."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from strategist.model.units import parse_duration

Key = tuple[str | int, ...]
"""The path to a value: table names, positions in lists, and the key itself."""

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_REQUIREMENTS = {
    "finite_number": "a finite number",
    "float": "a number, with a decimal point and no unit",
    "int": "a whole number",
    "bool": "true or false",
    "string_pattern": "short text without /, + or #",
    "string": "text in quotes",
    "path": "a path in quotes",
    "tuple": "a list in square brackets",
    "model": "a table of keys",
}


def dotted(key: Key) -> str:
    """`motor.limit_c`, or `corners[3].radius_m` with positions counted from 1."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    text = "".join(parts).removeprefix(".")
    return text if text.isprintable() else repr(text)


def accepted(model: type[BaseModel], key: Key) -> list[Any]:
    """The types and literal values that `key` may hold; none if there is no such key."""
    kinds: list[Any] = [model]
    for name in (part for part in key if isinstance(part, str)):
        field = _fields(kinds).get(name)
        kinds = list(_leaves(field.annotation)) if field else []
    return kinds


def takes_list(model: type[BaseModel], key: Key) -> bool:
    """Whether `key` holds a list of plain values."""
    field = _fields(accepted(model, key[:-1])).get(str(key[-1]))
    if not field or _fields(accepted(model, key)):
        return False
    return tuple in map(get_origin, (field.annotation, *get_args(field.annotation)))


def strip_union_tags(model: type[BaseModel], location: Key) -> Key:
    """An error's location without the tags that pydantic adds for the members of a union."""
    while location and not accepted(model, location):
        location = location[:-1]
    return location


def closest_key(model: type[BaseModel], key: Key) -> Key | None:
    """The key that an unknown one was probably meant to be: misspelt, or in the wrong table."""
    parent, name = key[:-1], str(key[-1])
    siblings = siblings_of(model, key)
    other_unit = [other for other in siblings if other.startswith(f"{name.rsplit('_', 1)[0]}_")]
    if close := difflib.get_close_matches(name, siblings, 1, 0.8):
        return (*parent, close[0])
    if elsewhere := [other for other in all_keys(model) if other[-1] == name]:
        return max(elsewhere, key=lambda other: (len(set(other) & set(parent)), -len(other)))
    close = difflib.get_close_matches(name, other_unit, 1, 0)
    close = close or difflib.get_close_matches(name, siblings, 1)
    return (*parent, close[0]) if close else None


def count_required(model: type[BaseModel], key: Key) -> int:
    """How many values are missing with `key`: one, or for a table all that it requires."""
    fields = _fields(accepted(model, key))
    required = (name for name, field in fields.items() if field.is_required())
    return sum(count_required(model, (*key, name)) for name in required) or 1


def siblings_of(model: type[BaseModel], key: Key) -> list[str]:
    return list(_fields(accepted(model, key[:-1])))


def requirement(model: type[BaseModel], key: Key, error: Mapping[str, Any]) -> str:
    """What the key must be, as the end of the sentence "it must be …"."""
    kind = error["type"]
    if kind.startswith(("greater_than", "less_than")):
        return _range(model, key)
    if kind == "literal_error":
        return str(error["ctx"]["expected"])
    fallback = re.sub(r"^\w+ should (be )?", "", error["msg"])
    return next((text for start, text in _REQUIREMENTS.items() if kind.startswith(start)), fallback)


def _range(model: type[BaseModel], key: Key) -> str:
    *parent, name = (part for part in key if isinstance(part, str))
    field = _fields(accepted(model, tuple(parent)))[name]
    rules = [*field.metadata, *_metadata(field.annotation)]
    bounds = (
        f"{words} {getattr(rule, bound):g}"
        for bound, words in _BOUNDS.items()
        for rule in rules
        if hasattr(rule, bound)
    )
    # Each half of a pair repeats its bounds.
    text = " and ".join(dict.fromkeys(bounds))
    if any(getattr(rule, "func", None) is parse_duration for rule in rules):
        return f'{text} seconds (a bare number is seconds; write "6h" or "5min")'
    return text


def _metadata(annotation: Any) -> Iterator[Any]:
    for part in get_args(annotation):
        yield from part.metadata if isinstance(part, FieldInfo) else (part, *_metadata(part))


def _leaves(annotation: Any) -> Iterator[Any]:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is None:
        yield annotation
    elif origin is Literal:
        yield from parts
    else:
        for part in parts[:1] if origin is Annotated else parts:
            yield from _leaves(part)


def _fields(kinds: list[Any]) -> dict[str, FieldInfo]:
    models = (kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel))
    return {name: field for model in models for name, field in model.model_fields.items()}


def all_keys(model: type[BaseModel], prefix: Key = ()) -> Iterator[Key]:
    for name in _fields(accepted(model, prefix)):
        yield (*prefix, name)
        yield from all_keys(model, (*prefix, name))
