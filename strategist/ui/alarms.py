"""Latched alarms: each stays up until it is acknowledged, however briefly its cause lasted."""

from collections.abc import Iterable
from dataclasses import dataclass

from telemetry.messages.plan import Notice

_ONE_OFF = "event"


@dataclass
class Alarm:
    origin: str
    text: str
    of_timing: bool = False
    """It is about live timing, and not about the car."""
    over: bool = False
    """Its cause has gone."""
    acknowledged: bool = False


class Alarms:
    """An alarm goes once it is both acknowledged and over."""

    def __init__(self) -> None:
        self._by_code: dict[tuple[str, str], Alarm] = {}

    def report(self, origin: str, notices: Iterable[Notice]) -> list[Alarm]:
        """Takes the full list of current alarms from `origin`. Returns those that are new."""
        texts: dict[tuple[str, str], str] = {}
        for notice in notices:
            key = (origin, notice.code)
            texts[key] = f"{texts[key]} {notice.text}" if key in texts else notice.text
        for key, alarm in self._by_code.items():
            if alarm.origin == origin:
                alarm.over = key not in texts
                alarm.text = texts.pop(key, alarm.text)
        raised = {
            key: Alarm(origin, text, of_timing=key[1].startswith("timing_"))
            for key, text in texts.items()
        }
        self._by_code |= raised
        self._drop_finished()
        return list(raised.values())

    def raise_once(self, code: str, text: str) -> bool:
        """Raises an alarm for an event, which ends when it is acknowledged. Says if it is new."""
        new = (_ONE_OFF, code) not in self._by_code
        self._by_code[_ONE_OFF, code] = Alarm(_ONE_OFF, text)
        return new

    def active(self) -> list[Alarm]:
        """The most pressing first: unacknowledged, then not timing's, not yet over, the newest."""
        newest_first = reversed(self._by_code.values())
        return sorted(newest_first, key=lambda a: (a.acknowledged, a.of_timing, a.over))

    def acknowledge(self) -> None:
        """Acknowledges only the most pressing alarm, since a small screen shows no other."""
        for alarm in self.active()[:1]:
            alarm.acknowledged = True
        self._drop_finished()

    def _drop_finished(self) -> None:
        self._by_code = {
            key: alarm
            for key, alarm in self._by_code.items()
            if not (alarm.acknowledged and (alarm.over or alarm.origin == _ONE_OFF))
        }
