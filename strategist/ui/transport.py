"""The playback controls of a replay: pause, step, speed and seek."""

import math

from strategist.ui.source import Playback

SPEEDS = (1, 2, 5, 10, 30, 60, 120, 300, math.inf)


class Transport:
    def __init__(self, playback: Playback) -> None:
        self._playback = playback
        self._target_s: float | None = None

    def pause_or_play(self) -> None:
        self._playback.paused = not self._playback.paused

    def step_lap(self) -> None:
        self._target_s = None
        self._playback.step_lap()

    def change_speed(self, direction: int) -> None:
        now = self._playback.speed
        beyond = (speed for speed in SPEEDS[::direction] if direction * speed > direction * now)
        self._playback.speed = next(beyond, now)

    def skip(self, seconds: float) -> None:
        """Seeks by `seconds`. Repeated presses add up, even while a seek is still under way."""
        under_way = self._target_s if self._playback.seeking else None
        self.jump((self._playback.position_s if under_way is None else under_way) + seconds)

    def jump(self, t_s: float) -> None:
        self._target_s = min(max(t_s, 0.0), self._playback.end_s)
        self._playback.seek(self._target_s)
