"""What became of each control, by its id: this tells a resend, and what an undo may name."""

from dataclasses import dataclass, field
from itertools import islice
from typing import Literal

from telemetry.messages.inbound import Control, UndoControl

UNNAMED = "unnamed-"
"""Begins the id that a control is given if it came without one."""

_MAX_IDS = 10_000
# Ids reported in `state`: more than a sender has unconfirmed at one time.
_MAX_REPORTED = 16

Fate = Literal["applied", "unnamed", "withdrawn", "undo", "cancelled"]
"""An `unnamed` control was given its id here. The undo of a `cancelled` one came before it."""

_TOO_OLD = "undo of a control that is too old; send the right values instead"
_NOT_UNDONE: dict[Fate | None, str] = {
    None: "undo of an unknown id",
    "cancelled": "undo of an unknown id",
    "withdrawn": "undo of a control already withdrawn",
    "undo": "undo of an undo; send the control again with a new id",
}


@dataclass
class ControlLedger:
    ids: dict[str, Fate] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)
    """The reason for each of the last few refusals."""
    unnamed: int = 0
    """How many controls have come without an id."""

    @property
    def confirmed(self) -> list[str]:
        """The last few ids that were applied, the oldest first."""
        newest_first = reversed(self.ids.items())
        ids = (key for key, fate in newest_first if fate not in ("unnamed", "cancelled"))
        return list(islice(ids, _MAX_REPORTED))[::-1]

    def named(self, control: Control) -> Control:
        """Gives an id to a control that has none, so that it too can be withdrawn."""
        if control.id is not None:
            return control
        self.unnamed += 1
        self._set(name := f"{UNNAMED}{self.unnamed}", "unnamed")
        return control.model_copy(update={"id": name})

    def is_withdrawn(self, control_id: str) -> bool:
        return self.ids.get(control_id) == "withdrawn"

    def bar(self, control: Control) -> str | None:
        """Why its id keeps a control from being applied, if it does."""
        if control.id not in self.ids:
            return None
        return "withdrawn before it came" if self.ids[control.id] == "cancelled" else "duplicate"

    def note_undo(self, undo: UndoControl, found: bool) -> str | None:
        """Returns the reason if its control was not `found`. One yet to come is cancelled."""
        fate = self.ids.get(undo.of)
        if found or fate is None:
            self._set(undo.of, "withdrawn" if found else "cancelled")
        return None if found else _NOT_UNDONE.get(fate, _TOO_OLD)

    def note(self, control: Control, refused: str | None) -> None:
        if control.id is None or refused == "duplicate":
            return
        self.refused.pop(control.id, None)
        if refused:
            self.refused = dict([*self.refused.items(), (control.id, refused)][-_MAX_REPORTED:])
        else:
            self._set(control.id, "undo" if isinstance(control, UndoControl) else "applied")

    def _set(self, control_id: str, fate: Fate) -> None:
        self.ids[control_id] = fate
        if len(self.ids) > _MAX_IDS:
            del self.ids[next(iter(self.ids))]
