"""Checkpoints: state as strict JSON, stamped with a hash of its field names and types.

A checkpoint only saves replaying the journal, so it is never migrated. One of another layout is
refused, since a renamed field would otherwise come back as its default.
"""

import hashlib
from dataclasses import dataclass, is_dataclass
from functools import cached_property
from typing import Annotated, Any, Generic, TypeVar, get_args, get_origin, get_type_hints

from pydantic import BaseModel, TypeAdapter

T = TypeVar("T")

FORMAT = 2
"""Raised when a field keeps its name and type but changes its meaning, which no hash can see."""


@dataclass
class CheckpointCodec(Generic[T]):
    state_type: type[T]

    @cached_property
    def stamp(self) -> dict[str, Any]:
        digest = hashlib.sha256(_layout(self.state_type).encode()).hexdigest()
        return {"format": FORMAT, "layout": digest[:16]}

    @cached_property
    def _adapter(self) -> TypeAdapter[T]:
        return TypeAdapter(self.state_type)

    def dump(self, state: T) -> dict[str, Any]:
        return self.stamp | self._adapter.dump_python(state, mode="json")

    def load(self, checkpoint: dict[str, Any]) -> T:
        """Raises ValueError unless `checkpoint` is exactly what `dump` makes of the result."""
        for key, expected in self.stamp.items():
            if (found := checkpoint.get(key)) != expected:
                raise ValueError(f"the checkpoint has {key} {found!r}, not {expected!r}")
        state = self._adapter.validate_python(checkpoint)
        if self.dump(state) != checkpoint:
            raise ValueError("the checkpoint lacks a field, or has one too many")
        return state


def _layout(hint: Any) -> str:
    """A type written out in full, without class names, alike on every Python and pydantic."""
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _layout(arguments[0])
    if origin in (list, tuple, dict):
        return f"{origin.__name__}[{','.join(map(_layout, arguments))}]"
    if origin:  # A union, or a Literal's values.
        return "|".join(sorted(map(_layout, arguments)))
    if isinstance(hint, type) and issubclass(hint, BaseModel):
        fields = {name: field.annotation for name, field in hint.model_fields.items()}
    elif is_dataclass(hint) or hasattr(hint, "_fields"):
        fields = get_type_hints(hint)
    else:
        return getattr(hint, "__name__", None) or repr(hint)
    return f"({','.join(f'{name}:{_layout(kind)}' for name, kind in fields.items())})"
