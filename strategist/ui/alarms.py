"""Alarms that stay up until someone has seen them, however briefly their cause lasted."""

from collections.abc import Iterable
from dataclasses import dataclass

from telemetry.plan import Notice


@dataclass
class Alarm:
    origin: str
    text: str
    active: bool = True
    """Whether its cause still holds."""
    acknowledged: bool = False


class Alarms:
    """An alarm goes once it is both acknowledged and over."""

    def __init__(self) -> None:
        self._by_code: dict[tuple[str, str], Alarm] = {}

    def report(self, origin: str, notices: Iterable[Notice]) -> list[Alarm]:
        """Takes all that `origin` finds wrong now. Returns the alarms that are new."""
        texts: dict[tuple[str, str], str] = {}
        for notice in notices:
            key = (origin, notice.code)
            texts[key] = f"{texts[key]} {notice.text}" if key in texts else notice.text
        for key, alarm in self._by_code.items():
            if alarm.origin == origin:
                alarm.active = key in texts
                alarm.text = texts.pop(key, alarm.text)
        raised = {key: Alarm(origin, text) for key, text in texts.items()}
        self._by_code |= raised
        self._drop_the_finished()
        return list(raised.values())

    def standing(self) -> list[Alarm]:
        """Those not yet acknowledged first, each group oldest first."""
        return sorted(self._by_code.values(), key=lambda alarm: alarm.acknowledged)

    def acknowledge(self) -> None:
        """Acknowledges the first alone: a small screen shows no other."""
        for alarm in self.standing()[:1]:
            alarm.acknowledged = True
        self._drop_the_finished()

    def _drop_the_finished(self) -> None:
        self._by_code = {
            key: alarm
            for key, alarm in self._by_code.items()
            if alarm.active or not alarm.acknowledged
        }
