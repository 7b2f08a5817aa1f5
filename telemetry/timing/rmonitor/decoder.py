"""Turns the bytes of an RMonitor feed into timing messages."""

import codecs
import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from telemetry.messages.inbound import MAX_LAPS
from telemetry.messages.timing import (
    MAX_CARS,
    ClockTiming,
    LapTiming,
    LiveTiming,
    PitTiming,
    TimingFlag,
)
from telemetry.timing.rmonitor.entry_list import EntryList
from telemetry.timing.rmonitor.records import RecordError, SkipReason, parse_record, parse_time

MAX_LINE_BYTES = 4096
"""Real records have about 100. This leaves room for a $T that lists every section of a track."""
# A refresh takes under a second from its entries to its standings, so one $F may fall within it.
_REFRESH_TICKS = 2
# A time of day that steps back by more than this has passed midnight.
_HALF_DAY_S = 43_200
# A recorder that loses power leaves zeros, and DOS ends a file with Ctrl-Z.
_PADDING = b" \t\0\x1a"
_FLAGS: dict[str, TimingFlag] = {
    "green": "green",
    "yellow": "yellow",
    "red": "red",
    "finish": "finish",
}
# Pit in, start-finish and pit out: each has a timing line in the pit lane and one on the track.
_IN_PIT_AFTER = {"PIP": True, "SFP": True, "POP": False, "PIT": False, "SFT": False, "POT": False}


@dataclass
class _LastRecords:
    """What the feed last said of one car."""

    lap: LapTiming | None = None
    passing_s: float | None = None
    lap_s: float | None = None
    """The lap that ended at `passing_s`."""
    line_s: float = 0.0
    """The time of day of its last $L."""


class Decoder:
    """The result does not depend on where the bytes are split. Nothing in them makes it raise."""

    def __init__(self) -> None:
        self.skipped = Counter[str]()
        """Lines, by `SkipReason`."""
        self.records = 0
        """Intact records of a known type, whether or not they gave a message."""
        self._entries = EntryList()
        self._cars: dict[str, _LastRecords] = {}
        self._refresh_ticks = 0
        self._partial = b""
        self._in_long_line = False

    def feed(self, data: bytes) -> list[LiveTiming]:
        messages: list[LiveTiming] = []
        for line in self._lines(data):
            try:
                messages += self._read(line.removeprefix(codecs.BOM_UTF8).strip(_PADDING))
            except RecordError as error:
                self.skipped[str(error)] += 1
        return messages

    def disconnect(self) -> None:
        """Drops the half line of a cut connection. A $I may be missed, so it stands for one."""
        if self._partial:
            self.skipped[SkipReason.TORN.value] += 1
        self._partial, self._in_long_line = b"", False
        self._reset()

    def _lines(self, data: bytes) -> list[bytes]:
        data = data.replace(b"\r", b"\n")
        if self._in_long_line:
            _, line_end, data = data.partition(b"\n")
            self._in_long_line = not line_end
        *lines, self._partial = (self._partial + data).split(b"\n")
        if len(self._partial) > MAX_LINE_BYTES:
            self.skipped[SkipReason.LONG_LINE.value] += 1
            self._partial, self._in_long_line = b"", True
        whole = [line for line in lines if len(line) <= MAX_LINE_BYTES]
        if too_long := len(lines) - len(whole):
            self.skipped[SkipReason.LONG_LINE.value] += too_long
        return [*filter(None, whole)]

    def _read(self, line: bytes) -> Sequence[LiveTiming]:
        if not line or line.startswith(b"##"):
            return ()
        try:
            kind, fields = parse_record(line.decode())
        except UnicodeDecodeError:
            self.skipped[SkipReason.NOT_UTF8.value] += 1
            kind, fields = _legacy_names(line)
        self.records += bool(kind)
        match kind, *fields:
            case "F", _, *times, flag:
                self._refresh_ticks = max(self._refresh_ticks - 1, 0)
                to_go_s, _, t_s = map(parse_time, times)
                return _clock(t_s, to_go_s, flag.lower())
            case ("A", key, number, first, last, nationality, class_id) | (
                "COMP", key, number, class_id, first, last, nationality
            ):  # fmt: skip
                self._car(key)
                if kind == "A" and key in self._entries:
                    self._refresh_ticks = _REFRESH_TICKS
                name = first if first == last else f"{first} {last}".strip()
                return self._entries.enter(kind, key, number, name, class_id, nationality)
            case "C", class_id, name:
                return self._entries.name_class(class_id, name)
            case ("G", _, key, laps, total) | ("COR", key, laps, total):
                return self._lap(key, int(laps or 0), parse_time(total))
            case "J", key, lap_time, total:
                return self._passing(key, parse_time(lap_time), parse_time(total))
            case "L", number, line_name, time_of_day if line_name.upper() in _IN_PIT_AFTER:
                return self._pit(number, _IN_PIT_AFTER[line_name.upper()], parse_time(time_of_day))
            case "I", _:
                self._reset()
        return ()

    def _reset(self) -> None:
        """$I also comes in mid-race, with no refresh after it. So only a full table is cleared."""
        self._entries.repeat()
        if len(self._cars) >= MAX_CARS:
            self._entries, self._cars = EntryList(), {}

    def _car(self, key: str) -> _LastRecords:
        if key not in self._cars:
            if not key:
                raise RecordError(SkipReason.UNKNOWN_CAR)
            if len(self._cars) >= MAX_CARS:
                raise RecordError(SkipReason.TOO_MANY_CARS)
            self._cars[key] = _LastRecords()
        return self._cars[key]

    def _lap(self, key: str, laps: int, t_s: float) -> list[LapTiming]:
        if laps < 0:
            raise RecordError(SkipReason.NEGATIVE_LAPS)
        if not (laps and t_s):
            raise RecordError(SkipReason.NO_LAPS)
        if laps > MAX_LAPS:
            raise RecordError(SkipReason.OUT_OF_RANGE)
        car = self._car(key)
        sent, lap_s = car.lap, car.lap_s if car.passing_s == t_s else None
        if sent and (sent.laps, sent.t_s) == (laps, t_s) and lap_s in (None, sent.lap_s):
            return []
        # A refresh can lag a lap behind. The timekeepers withdraw a lap outside of one.
        if sent and self._refresh_ticks and laps == sent.laps - 1 and t_s < sent.t_s:
            raise RecordError(SkipReason.STALE_LAPS)
        car.lap = LapTiming(car=key, laps=laps, t_s=t_s, lap_s=lap_s)
        return [car.lap]

    def _passing(self, key: str, lap_s: float, t_s: float) -> list[LapTiming]:
        """A $J alone counts no lap: the start, a re-timed crossing and a false one send it too."""
        car = self._car(key)
        car.passing_s, car.lap_s = t_s, lap_s or None
        return self._lap(key, car.lap.laps, t_s) if car.lap and car.lap.t_s == t_s else []

    def _pit(self, number: str, in_pit: bool, time_of_day_s: float) -> list[PitTiming]:
        # A late joiner may have no entry list, and most registrations are the car's number.
        key = self._entries.registrations.get(number, "" if number in self._entries else number)
        if (car := self._cars.get(key)) is None:
            raise RecordError(SkipReason.UNKNOWN_CAR)
        # A pit entry can be reported after the exit that followed it.
        is_late = 0 < car.line_s - time_of_day_s < _HALF_DAY_S
        car.line_s = time_of_day_s
        return [] if is_late else [PitTiming(car=key, in_pit=in_pit)]


def _clock(t_s: float, to_go_s: float, flag: str) -> list[ClockTiming]:
    """The flag is blank while no session runs."""
    if flag and flag not in _FLAGS:
        raise RecordError(SkipReason.UNKNOWN_FLAG)
    return [ClockTiming(t_s=t_s, flag=_FLAGS[flag], to_go_s=to_go_s or None)] if flag else []


def _legacy_names(line: bytes) -> tuple[str, list[str]]:
    """An entry or a class in the Windows code page, where a wrong guess can only garble a name."""
    with contextlib.suppress(RecordError):
        kind, fields = parse_record(line.decode("cp1252", errors="replace"))
        if kind == "C" or (kind in ("A", "COMP") and (fields[0] + fields[1]).isascii()):
            return kind, fields
    return "", []
