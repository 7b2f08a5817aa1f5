"""Cheap copies of mutable dataclasses."""

from copy import copy
from dataclasses import is_dataclass
from typing import Any, TypeVar

_T = TypeVar("_T")


def clone(state: _T) -> _T:
    """A copy that shares only what cannot change: frozen objects, and the items of containers."""
    twin: Any = copy(state)
    for name, value in vars(state).items():
        if isinstance(value, list | dict):
            setattr(twin, name, value.copy())
        elif is_dataclass(value) and not value.__dataclass_params__.frozen:  # type: ignore[union-attr]
            setattr(twin, name, clone(value))
    return twin
