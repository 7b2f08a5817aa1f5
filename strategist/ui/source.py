"""What the screen needs from whatever feeds it: a broker, or a replay in the same process."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Protocol

from telemetry.messages.inbound import Control, WhatIfRequest
from telemetry.messages.plan import Plan
from telemetry.messages.standings import Standings
from telemetry.messages.status import History, State, Status, WhatIfReply


@dataclass(frozen=True)
class LinkStatus:
    """The link to the broker has come up, or has failed for `cause`."""

    up: bool
    cause: str = ""


@dataclass(frozen=True)
class TopicCleared:
    """A topic was cleared, or now holds something that cannot be read for `cause`."""

    topic: str
    cause: str = ""


Update = Plan | State | History | Status | Standings | WhatIfReply | LinkStatus | TopicCleared


class Source(Protocol):
    def updates(self) -> AsyncIterator[Update]:
        """Each update replaces the last of its type. The screen stays up when they end."""

    async def send(self, message: Control | WhatIfRequest) -> None:
        """Raises ConnectionError if the message did not leave, and TimeoutError if it may not
        have arrived. Either gives the cause."""


class Playback(Protocol):
    """A replay's controls. Every member returns at once; the work follows in `updates`."""

    paused: bool
    speed: float
    """Race seconds for each second; infinite for as fast as possible."""

    @property
    def position_s(self) -> float: ...

    @property
    def end_s(self) -> float:
        """The race time of the log's last message."""

    @property
    def seeking(self) -> bool:
        """Whether a step or a seek is still on its way."""

    def step_lap(self) -> None:
        """Plays on to the next crossing of the line, and pauses there."""

    def seek(self, t_s: float) -> None: ...
