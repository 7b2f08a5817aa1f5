"""The crew member who presses a key each time that the safety car passes the box."""

import math

import numpy as np

from strategist.model.queue import Queue
from telemetry.messages.inbound import SafetyCarControl

_MAX_LATE_S = 2.0
"""A person's delay between seeing the car and pressing the key is uniform up to this."""


class Spotter:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng([seed, 5])
        self._queue: Queue | None = None
        self._passes_s = self.due_s = math.inf

    def watch(self, queue: Queue | None, t_s: float) -> None:
        """Looks out for the first pass after `t_s`, if the queue is another than before."""
        if queue != self._queue:
            self._queue, self.due_s = queue, math.inf
            if queue:
                self._expect(t_s + queue.lap_s - (t_s - queue.passes_s) % queue.lap_s)

    def report(self) -> SafetyCarControl:
        """The message that falls due at `due_s`."""
        assert self._queue
        t_s = round(self.due_s, 3)
        self._expect(self._passes_s + self._queue.lap_s)
        return SafetyCarControl(t_s=t_s, id=f"spotter-{t_s}")

    def _expect(self, passes_s: float) -> None:
        self._passes_s, self.due_s = passes_s, passes_s + self._random.uniform(0, _MAX_LATE_S)
