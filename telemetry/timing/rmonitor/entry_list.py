"""The entry list, pieced together from the $A, $COMP and $C records."""

from collections import Counter
from typing import NamedTuple

from telemetry.messages.timing import MAX_TEXT, CarStatus, EntryTiming
from telemetry.timing.rmonitor.records import RecordError, SkipReason

MAX_CLASSES = 500
"""Far more than any race has."""
# Each new name of a class sends all its cars again. After so many it waits for their own records.
_MAX_RENAMES = 10
_MAX_NUMBER = 32
# IMSA puts these in place of the nationality.
_STATUSES: dict[str, CarStatus] = {"retired": "retired", "excluded": "excluded"}


class _EntryFields(NamedTuple):
    number: str = ""
    name: str = ""
    class_id: str = ""
    status: str = ""


class EntryList:
    """Each method returns the entries that differ from those it last returned."""

    def __init__(self) -> None:
        self.registrations: dict[str, str] = {}
        """By the car's number."""
        self._classes: dict[str, str] = {}
        self._records: dict[tuple[str, str], _EntryFields] = {}
        self._merged: dict[str, _EntryFields] = {}
        self._sent: dict[str, tuple[_EntryFields, str]] = {}
        self._renames = Counter[str]()

    def __contains__(self, key: str) -> bool:
        return key in self._merged

    def repeat(self) -> None:
        """Has each entry sent again when its record next comes."""
        self._sent.clear()
        self._renames.clear()

    def enter(
        self, kind: str, key: str, number: str, name: str, class_id: str, nationality: str
    ) -> list[EntryTiming]:
        """A car's $A and $COMP may disagree, so a field is taken only when it changes in one."""
        status = _STATUSES.get(nationality.lower(), "")
        record = _EntryFields(number[:_MAX_NUMBER], name[:MAX_TEXT], class_id, status)
        last = self._records.get((kind, key), _EntryFields())
        known = self._merged.get(key, _EntryFields())
        fields = zip(record, last, known, strict=True)
        merged = _EntryFields(*(kept if new == old else new for new, old, kept in fields))
        self._records[kind, key], self._merged[key] = record, merged
        if self.registrations.get(known.number) == key:
            del self.registrations[known.number]
        self.registrations[merged.number] = key
        return self._changed(key)

    def name_class(self, class_id: str, name: str) -> list[EntryTiming]:
        if self._classes.get(class_id) == name[:MAX_TEXT]:
            return []
        if class_id not in self._classes and len(self._classes) >= MAX_CLASSES:
            raise RecordError(SkipReason.TOO_MANY_CLASSES)
        self._classes[class_id] = name[:MAX_TEXT]
        self._renames[class_id] += 1
        if self._renames[class_id] > _MAX_RENAMES:
            return []
        members = [key for key, (sent, _) in self._sent.items() if sent.class_id == class_id]
        return [entry for key in members for entry in self._changed(key)]

    def _changed(self, key: str) -> list[EntryTiming]:
        fields = self._merged[key]
        class_name = self._classes.get(fields.class_id, "")
        if self._sent.get(key) == (fields, class_name):
            return []
        self._sent[key] = fields, class_name
        entry = EntryTiming(
            car=key,
            number=fields.number or key,
            name=fields.name,
            class_name=class_name,
            status=_STATUSES.get(fields.status, "running"),
        )
        return [entry]
