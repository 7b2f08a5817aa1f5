"""Admission control for the daemon: deduplication of redeliveries, and rate limits."""

import zlib
from collections import deque
from dataclasses import dataclass, field

from telemetry.messages.codec import Refusal
from telemetry.mqtt.connection import Delivery


class Deduplicator:
    """Recognises a message that the broker sends again because its acknowledgement was lost.

    A redelivery has the packet number and the bytes of the original. That alone proves nothing,
    since some brokers reuse a number at once and two 30 s penalties are two penalties. So it
    must also be marked as a redelivery or, since a broker that crashed forgets the mark, come
    ahead of every new message of its connection.
    """

    def __init__(self) -> None:
        # The advisor drops repeated telemetry by its time, so a short memory will do. Controls
        # without an id have no such check, so telemetry must not push them out.
        self._kept: dict[str, deque[int]] = {
            "control": deque(maxlen=1000),
            "other": deque(maxlen=1000),
        }
        self._may_be_resending = True

    @staticmethod
    def of(delivery: Delivery) -> int | None:
        """The packet number and a checksum. There is none at QoS 0, which is never resent."""
        if not delivery.packet_id:
            return None
        return delivery.packet_id << 32 | zlib.crc32(delivery.topic.encode() + delivery.payload)

    def add(self, receipt: int, control: bool) -> None:
        self._kept["control" if control else "other"].append(receipt)

    def is_repeat(self, delivery: Delivery) -> bool:
        if delivery.packet_id and (delivery.redelivered or self._may_be_resending):
            receipt = self.of(delivery)
            if any(receipt in kept for kept in self._kept.values()):
                return True
            self._may_be_resending = False
        return False

    def connected(self, resumed: bool) -> None:
        self._may_be_resending = True
        if not resumed:
            for kept in self._kept.values():
                kept.clear()

    def checkpoint(self) -> dict[str, list[int]]:
        return {kind: list(kept) for kind, kept in self._kept.items()}

    def restore(self, saved: dict[str, list[int]]) -> None:
        for kind, kept in self._kept.items():
            kept.extend(saved[kind])


@dataclass
class TokenBucket:
    """A token bucket that fills with the wall clock or the race's, whichever moved further.

    A backlog comes fast but spans race time, which refills the bucket. A flood does not.
    """

    per_s: float
    burst: float
    _spent: float = field(default=0.0, init=False)
    _clocks_s: tuple[float, float] = field(default=(0.0, 0.0), init=False)

    def admits(self, wall_s: float, race_s: float = 0.0) -> bool:
        elapsed_s = max(wall_s - self._clocks_s[0], race_s - self._clocks_s[1], 0.0)
        self._clocks_s = wall_s, race_s
        self._spent = max(self._spent - self.per_s * elapsed_s, 0.0)
        if self._spent + 1 > self.burst:
            return False
        self._spent += 1
        return True

    def spend(self, wall_s: float, race_s: float = 0.0) -> None:
        if not self.admits(wall_s, race_s):
            raise Refusal("too_fast", f"more than {self.per_s:,.0f} messages a second")
