"""Finds the column that holds a quantity, by its usual names or by the one the user gave."""

import difflib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from telemetry import units
from telemetry.errors import ReadError
from telemetry.messages.channels import Channel
from telemetry.tables.dialect import key
from telemetry.tables.table import Array, Table

# What loggers write where they know no unit.
_NO_UNIT = ("", "#", "-")
# A state of energy may be logged as an energy.
_CONVERTIBLE = {"energy": "share"}
# Names that are a quantity only in one maker's files, and there come before any other.
_MAKERS_NAMES = {"racecapture": {"t_s": "Interval"}}
_SUFFIX = re.compile(r"(.+?)[\s_.|:-]+([^\s_.|:-]+)")


@dataclass(frozen=True)
class Quantity:
    """A quantity to look for. `aliases` lists comma-separated groups of names, the likeliest first.

    A name that ends in `?` is too vague alone, and counts only with a unit of the right kind.
    """

    title: str
    unit: str | None
    aliases: Sequence[str]


Quantities = Mapping[str, Quantity]


class Column(NamedTuple):
    position: int
    unit: str
    """As the file gives it; empty if it gives none."""


class Remedy(NamedTuple):
    """How a user names a quantity's column, and its unit. `{}` stands for the quantity."""

    column: str
    unit: str


class Columns:
    """A table's columns by quantity."""

    def __init__(
        self, table: Table, quantities: Quantities, named: Mapping[str, Channel], remedy: Remedy
    ) -> None:
        self.table, self.quantities, self._named, self._remedy = table, quantities, named, remedy
        self.notes = list(table.notes)
        self._by_name = defaultdict[str, list[Column]](list)
        for position, (name, unit) in enumerate(zip(table.names, table.units, strict=True)):
            unit = "" if unit in _NO_UNIT else unit
            suffix = _SUFFIX.fullmatch(name[:200])
            in_name = units.lookup(suffix[2]) if suffix else None
            # The F of "Motor Temp F (°C)" is no unit.
            if suffix and in_name and in_name == units.lookup(unit or suffix[2]):
                unit = suffix[2]
                self._by_name[key(suffix[1])].append(Column(position, unit))
            self._by_name[key(name)].append(Column(position, unit))

    def channel(self, name: str) -> Channel:
        return self._named.get(name) or Channel()

    def candidates(self, name: str) -> list[Column]:
        """The columns that may hold the quantity. It can be read only if there is exactly one."""
        channel, quantity = self.channel(name), self.quantities[name]
        if not channel.present:
            return []
        if channel.field:
            position = self.table.find(channel.field)
            if position is None:
                return []
            same_name = self._by_name[key(self.table.names[position])]
            return [column for column in same_name if column.position == position][:1]
        makers_name = _MAKERS_NAMES.get(self.table.maker, {}).get(name, name)
        for group in (makers_name, name, *quantity.aliases):
            found = {
                column.position: column
                for alias in group.split(",")
                for column in self._by_name[key(alias)]
                if _fits(column.unit, quantity.unit, vague=alias.endswith("?"))
            }
            if found:
                return sorted(found.values())
        return []

    def has(self, name: str) -> bool:
        return len(self.candidates(name)) == 1

    def position(self, name: str) -> int:
        return self.candidates(name)[0].position

    def label(self, name: str) -> str:
        return self.table.label(self.position(name))

    def require(self, *names: str) -> None:
        """Refuses the table, naming every one of these quantities that it lacks."""
        if problems := [self.problem(name) for name in names if not self.has(name)]:
            raise self.refusal(problems)

    def refusal(self, problems: Sequence[str]) -> ReadError:
        names = self.table.names
        shown = ", ".join(repr(name[:40]) for name in names[:12]) or "not named in a header"
        more = ", … (`pitwall inspect` lists them)" if len(names) > 12 else ""
        lines = "".join(f"\n  {problem}" for problem in problems)
        return ReadError(f"{self.table.path} cannot be used:{lines}\nIts columns are {shown}{more}")

    def problem(self, name: str) -> str:
        """Why the quantity has no column, and the remedy."""
        title = self.quantities[name].title
        if found := self.candidates(name):
            choices = " or ".join(self.table.label(column.position) for column in found)
            return f"{name}, {title}, could be {choices}; choose with {self.remedy(name)}"
        return f"{name}, {title}, is missing: {self.absence(name)}"

    def absence(self, name: str) -> str:
        """What was looked for in vain, any column that comes close, and the remedy."""
        quantity, field = self.quantities[name], self.channel(name).field
        title, aliases = quantity.title, ",".join(quantity.aliases).split(",")
        alike = [
            c for alias in aliases if not alias.endswith("?") for c in self._by_name[key(alias)]
        ]
        if alike and not field and self.channel(name).present:
            label = self.table.label(alike[0].position)
            return f"{label} is in {alike[0].unit}; name another column with {self.remedy(name)}"
        keys = {key(written): written for written in self.table.names}
        near = difflib.get_close_matches(key(field or title.removeprefix("the ")), keys, 3, 0.7)
        hint = f" (perhaps {' or '.join(repr(keys[close]) for close in near)})" if near else ""
        what = f"there is no column {field!r}" if field else "no column was found"
        return f"{what}{hint}; name it with {self.remedy(name)}"

    def remedy(self, name: str, unit: bool = False) -> str:
        return (self._remedy.unit if unit else self._remedy.column).format(name)

    def values(self, name: str, capacity_kwh: float | None = None) -> Array:
        """The quantity in its own unit; NaN where a cell has no number."""
        self.require(name)
        scale, offset = self.factors(name, capacity_kwh)
        return scale * self.table.numbers(self.position(name), gaps=True) + offset

    def factors(self, name: str, capacity_kwh: float | None = None) -> tuple[float, float]:
        channel, to = self.channel(name), self.quantities[name].unit
        position, unit = self.candidates(name)[0]
        if to and not channel.unit and self.table.units[position] in _NO_UNIT:
            if not unit and key(self.table.names[position]) != key(to):
                self.note(f"{self.label(name)} has no unit and is read in {to}")
            elif len(unit) == 1 and units.lookup(unit) != units.lookup(to):
                self.note(f"{self.label(name)} is read in {unit}, by the end of its name")
        try:
            return channel.factors(to, capacity_kwh, default_unit=unit)
        except ValueError as error:
            raise ReadError(
                f"{self.table.path}: the unit of {self.label(name)}, {error}; "
                f"give the right one with {self.remedy(name, unit=True)}"
            ) from error

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def _fits(unit: str, wanted: str | None, vague: bool) -> bool:
    """Whether a column in `unit` can hold the quantity: a "Speed" in rpm is not the car's."""
    given, target = units.lookup(unit), units.lookup(wanted or "")
    if given is None:
        return not vague
    return target is not None and target.kind in (given.kind, _CONVERTIBLE.get(given.kind))
