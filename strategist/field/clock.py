"""The timekeepers' clock, their flag and the race's end, from messages that may stray."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from telemetry.messages.timing import ClockTiming, TimingFlag

# Relays reorder records by several seconds. A clock further back than this has been reset.
_MAX_LATE_S = 60.0
# A feed that was cut comes back ahead. One further ahead than this may be a damaged record.
_MAX_STEP_S = 900.0
# So many messages in a row bear out a reset, a long step, or a new end.
_CONFIRMATIONS = 3
# The time and the time to go are each cut to whole seconds.
END_TOLERANCE_S = 2.0
_MAX_CHANGES = 500


class FlagChange(NamedTuple):
    t_s: float
    flag: TimingFlag


@dataclass
class OfficialClock:
    t_s: float = 0.0
    end_s: float | None = None
    """When time expires, if the feed has said."""
    changes: list[FlagChange] = field(default_factory=list)
    """The last few hundred, in order. It is empty until the first message."""
    strays: list[float] = field(default_factory=list)
    """The times of the last messages in a row that did not fit the clock."""
    ends_s: list[float] = field(default_factory=list)
    """The end that each of the last few messages gave."""

    @property
    def flag(self) -> TimingFlag:
        return self.changes[-1].flag if self.changes else "green"

    @property
    def since_s(self) -> float:
        """When the flag was first seen."""
        return self.changes[-1].t_s if self.changes else 0.0

    def update(self, message: ClockTiming, expected_s: float | None = None) -> bool:
        """Returns whether it was believed. `expected_s` is the time by another clock, if any."""
        t_s, step_s = message.t_s, message.t_s - self.t_s
        if self.changes and not 0 <= step_s <= _MAX_STEP_S:
            agrees = expected_s is not None and abs(t_s - expected_s) <= _MAX_LATE_S
            if -_MAX_LATE_S <= step_s < 0 or not (agrees or self._is_borne_out(t_s)):
                return False
            self.changes, self.end_s = [c for c in self.changes if c.t_s < t_s], None
        self.t_s, self.strays = t_s, []
        if not self.changes or message.flag != self.flag:
            self.changes = [*self.changes[1 - _MAX_CHANGES :], FlagChange(t_s, message.flag)]
        if step_s and message.to_go_s:
            self._note_end(t_s + message.to_go_s)
        return True

    def flags(self, from_s: float, to_s: float) -> Iterator[TimingFlag]:
        """Those that were shown between two times, the latest first."""
        for change in reversed(self.changes):
            if change.t_s < to_s:
                yield change.flag
            if change.t_s <= from_s:
                break

    def is_green(self, from_s: float, to_s: float) -> bool:
        """Whether no caution was shown between two times."""
        return all(flag in ("green", "finish") for flag in self.flags(from_s, to_s))

    def _is_borne_out(self, t_s: float) -> bool:
        follows = self.strays and 0 <= t_s - self.strays[-1] <= _MAX_STEP_S
        self.strays = [*self.strays, t_s] if follows else [t_s]
        return len(self.strays) >= _CONFIRMATIONS

    def _note_end(self, end_s: float) -> None:
        """A time to go that stands still moves the end with each message, and is not believed."""
        ends = self.ends_s = [*self.ends_s[1 - _CONFIRMATIONS :], end_s]
        steady = len(ends) == _CONFIRMATIONS and max(ends) - min(ends) < END_TOLERANCE_S
        if steady and (self.end_s is None or abs(end_s - self.end_s) > END_TOLERANCE_S):
            # The cut seconds leave a race of whole minutes a second short.
            self.end_s = max(ends) + (max(ends) % 60 == 59)
