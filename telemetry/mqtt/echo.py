"""Notices publishes that a broker's ACL denies.

MQTT 3.1.1 cannot refuse a publish, so Mosquitto acknowledges it and drops it. It also grants a
denied subscription, and then delivers nothing. The only proof of delivery is to subscribe to one's
own topic and hear the message come back. A login that may write a topic but not read it hears no
echo either, so a missing echo is no proof that the message was dropped.
"""

import asyncio
import contextlib
import math
import time
from collections.abc import Iterable, Iterator

ECHO_TIMEOUT_S = 2.0
"""A broker forwards a message as it acknowledges it, so this is slack for a busy machine."""


class EchoCheck:
    """The echoes that one connection is owed, on the `topics` that it is subscribed to."""

    def __init__(self) -> None:
        self.reset()

    def reset(self, topics: Iterable[str] = ()) -> None:
        self.topics = set(topics)
        self._acknowledged_at: dict[str, float] = {}

    @contextlib.contextmanager
    def expecting(self, topic: str) -> Iterator[None]:
        """Wraps a publish. The timeout starts at its acknowledgement, which the echo may beat."""
        if topic in self.topics:
            self._acknowledged_at.setdefault(topic, math.inf)
        yield
        if self._acknowledged_at.get(topic) == math.inf:
            self._acknowledged_at[topic] = time.monotonic()

    def hear(self, topic: str) -> None:
        self._acknowledged_at.pop(topic, None)

    def overdue(self) -> list[str]:
        since = time.monotonic() - ECHO_TIMEOUT_S
        return sorted(topic for topic, at in self._acknowledged_at.items() if at < since)

    async def came_back(self, topic: str) -> bool:
        """After a publish, waits for its echo or its timeout."""
        deadline = time.monotonic() + ECHO_TIMEOUT_S
        while topic in self._acknowledged_at:
            if time.monotonic() > deadline:
                return False
            await asyncio.sleep(ECHO_TIMEOUT_S / 100)
        return True


def denial(topics: list[str]) -> str:
    return f"the broker's ACL denies this login {', '.join(topics)}; check the login and the prefix"
