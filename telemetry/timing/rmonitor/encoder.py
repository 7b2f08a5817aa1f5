"""Writes timing messages as the RMonitor records that the timekeepers would send."""

import re

from telemetry.messages.timing import ClockTiming, EntryTiming, LapTiming, LiveTiming, PitTiming
from telemetry.units import DAY_S

# A message has no date, so the race starts at midnight on this one.
_DATE = "01/01/2000"
_LAPS_TO_GO_UNUSED = 9999
_FLAG_WORDS = {"green": "Green", "red": "Red", "finish": "Finish"}


class Encoder:
    def __init__(self) -> None:
        self._entries: dict[str, EntryTiming] = {}
        self._laps: dict[str, LapTiming] = {}
        self._class_ids: dict[str, int] = {}
        self._time_of_day = _time(0.0)

    def encode(self, message: LiveTiming) -> bytes:
        match message:
            case ClockTiming():
                self._time_of_day = _time(message.t_s % DAY_S)
                times = _time(message.to_go_s or 0.0), self._time_of_day, _time(message.t_s)
                flag = _FLAG_WORDS.get(message.flag, "Yellow").ljust(6)
                return _record("F", _LAPS_TO_GO_UNUSED, *(time[:-4] for time in times), flag)
            case EntryTiming():
                self._entries[message.car] = message
                return self._entry(message)
            case LapTiming():
                last, self._laps[message.car] = self._laps.get(message.car), message
                follows = last and last.laps == message.laps - 1 and last.t_s < message.t_s
                lap_s = message.lap_s or (message.t_s - last.t_s if last and follows else 0.0)
                passing = _record("J", message.car, _time(lap_s), _time(message.t_s))
                return passing + _standing(self._in_order().index(message.car) + 1, message)
            case PitTiming():
                entry = self._entries.get(message.car)
                line = ("P3", "PIP") if message.in_pit else ("P2", "POP")
                number = entry.number if entry else message.car
                return _record("L", number, *line, _DATE, self._time_of_day)

    def refresh(self) -> bytes:
        """The entries and the standings, as a server sends them to a new client."""
        places = enumerate(self._in_order(), 1)
        standings = (_standing(place, self._laps[car]) for place, car in places)
        return b"".join([*map(self._entry, self._entries.values()), *standings])

    def _in_order(self) -> list[str]:
        return sorted(self._laps, key=lambda car: (-self._laps[car].laps, self._laps[car].t_s))

    def _entry(self, entry: EntryTiming) -> bytes:
        class_id = self._class_ids.setdefault(entry.class_name, len(self._class_ids) + 1)
        status = "" if entry.status == "running" else entry.status.title()
        return (
            _record("C", class_id, entry.class_name)
            + _record("A", entry.car, entry.number, 0, entry.name, "", "", class_id)
            + _record("COMP", entry.car, entry.number, class_id, entry.name, "", status, "")
        )


def _standing(position: int, lap: LapTiming) -> bytes:
    return _record("G", position, lap.car, lap.laps, _time(lap.t_s))


def _record(kind: str, *fields: str | int) -> bytes:
    texts = (_quoted(field) if isinstance(field, str) else str(field) for field in fields)
    return f"${kind},{','.join(texts)}\r\n".encode()


def _quoted(text: str) -> str:
    """The protocol has no escapes, so what would end the field or start a record is replaced."""
    text = re.sub(r"\$(?=[A-Z]+,)", "S", text.replace('"', "'"))
    return '"' + re.sub(r"[\x00-\x1f]", "?", text) + '"'


def _time(t_s: float) -> str:
    minutes, milliseconds = divmod(round(1000 * t_s), 60_000)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{milliseconds / 1000:06.3f}"
