"""Cheap copies of mutable dataclasses."""

from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

_T = TypeVar("_T")


def clone(state: _T) -> _T:
    """A copy that shares only what cannot change: frozen objects, and the items of containers."""
    # Not by `copy` or `vars`: CPython reads attributes more slowly once `__dict__` has been used.
    names = [field.name for field in fields(state)]  # type: ignore[arg-type]
    return type(state)(**{name: _copied(getattr(state, name)) for name in names})


def _copied(value: Any) -> Any:
    if isinstance(value, list | dict):
        return value.copy()
    mutable = is_dataclass(value) and not value.__dataclass_params__.frozen  # type: ignore[union-attr]
    return clone(value) if mutable else value
