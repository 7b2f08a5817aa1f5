"""Interactive playback of a replay: pause, step, speed, and seeking both ways.

The replay only runs forwards, and its messages and plans are recorded on a tape. The screen shows
a second advisor that is fed from the tape. Seeking back restores a checkpoint and takes the plans
from the tape, so it solves nothing, and a simulated car need not be rewound.
"""

import asyncio
import math
import pickle
import tempfile
import time
from collections import deque
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from replay.run import Played, Replay
from strategist.live.advisor import LiveAdvisor
from strategist.live.request import solve_request
from telemetry.messages.inbound import Control, WhatIfRequest
from telemetry.messages.plan import Plan
from telemetry.messages.standings import Standings
from telemetry.messages.status import History, State, WhatIfReply

Update = State | History | Plan | Standings | WhatIfReply

_FRAME_S = 0.1
# Each checkpoint holds the whole history, so their number is bounded and their spacing grows.
_MAX_CHECKPOINTS = 64
_FIRST_SPACING = 256


@dataclass(frozen=True)
class _SeekPoint:
    t_s: float
    offset: int
    advisor: dict[str, Any]


class _TapeEntry(NamedTuple):
    t_s: float
    played: Played
    end: int
    """The offset of the next entry."""


class _Tape:
    """What a replay has played, with its race times, in a private temporary file."""

    def __init__(self, replay: Replay) -> None:
        self._advisor, self._playing = replay.advisor, iter(replay)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._length = self._count = 0
        self._spacing = _FIRST_SPACING
        self._checkpoints = [_SeekPoint(-math.inf, 0, replay.advisor.checkpoint())]

    def read(self, offset: int) -> _TapeEntry | None:
        """The entry at `offset`. Past the tape's end the replay runs on; None once it is over."""
        self._file.seek(offset)
        if offset < self._length:
            t_s, played = pickle.load(self._file)
            return _TapeEntry(t_s, played, self._file.tell())
        if (played := next(self._playing, None)) is None:
            return None
        pickle.dump((self._advisor.t_s, played), self._file)
        self._length, self._count = self._file.tell(), self._count + 1
        if self._count % self._spacing == 0:
            self._keep_checkpoint()
        return _TapeEntry(self._advisor.t_s, played, self._length)

    def checkpoint_before(self, t_s: float) -> _SeekPoint:
        return next(point for point in reversed(self._checkpoints) if point.t_s <= t_s)

    def close(self) -> None:
        self._file.close()

    def _keep_checkpoint(self) -> None:
        point = _SeekPoint(self._advisor.t_s, self._length, self._advisor.checkpoint())
        self._checkpoints.append(point)
        if len(self._checkpoints) > _MAX_CHECKPOINTS:
            self._checkpoints, self._spacing = self._checkpoints[::2], 2 * self._spacing


class Player:
    """The screen's `Source` and `Playback`. Commands return at once; `advance` does the work."""

    def __init__(self, replay: Replay, speed: float = 1.0) -> None:
        self.paused = False
        self.speed = speed
        self.position_s = 0.0
        self._replay, self._tape = replay, _Tape(replay)
        self._shown = LiveAdvisor(replay.recording.race, replay.library)
        self._offset = 0
        self._next = self._tape.read(0)
        self._end_s = replay.recording.end_s
        # Seek targets, or None for a lap step. The screen appends; the first is under way.
        self._moves: deque[float | None] = deque()
        if replay.recording.start_s:
            self.seek(replay.recording.start_s)
        self._what_ifs: deque[WhatIfRequest] = deque()
        self._last: dict[type, Update] = {}
        self._step_from: int | None = None
        self._contingency_for: Plan | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._tape.close()

    @property
    def end_s(self) -> float:
        return max(self._end_s, self.position_s)

    @property
    def seeking(self) -> bool:
        return bool(self._moves)

    def step_lap(self) -> None:
        self.paused = True
        self._moves.append(None)

    def seek(self, t_s: float) -> None:
        self._moves.append(max(t_s, 0.0))

    async def send(self, message: Control | WhatIfRequest) -> None:
        if not isinstance(message, WhatIfRequest):
            raise ConnectionError("a replay cannot be changed; ask a what-if instead")
        self._what_ifs.append(message)

    async def updates(self) -> AsyncIterator[Update]:
        before = time.monotonic()
        while True:
            now = time.monotonic()
            for update in await asyncio.to_thread(self.advance, now - before):
                yield update
            before = now
            hurry = self.seeking or (self.speed == math.inf and not self.paused)
            await asyncio.sleep(0.01 if hurry else _FRAME_S)

    def advance(self, elapsed_s: float) -> list[Update]:
        """Plays what is due in `elapsed_s`, for at most about a frame. Returns what changed."""
        offset, moved, deadline = self._offset, self.seeking, time.monotonic() + _FRAME_S
        caught_up = False
        while len(self._moves) > 1 and self._moves[1] is not None:
            self._moves.popleft()
            self._step_from = None
        if self._moves:
            target_s = self._moves[0]
            if self._step(deadline) if target_s is None else self._seek(target_s, deadline):
                self._moves.popleft()
                caught_up = not self._moves
        else:
            played_s = 0.0 if self.paused or not elapsed_s else self.speed * elapsed_s
            caught_up = self._play(self.position_s + played_s, deadline)
        if self._next is None:
            self.paused, self._end_s = True, self.position_s
        changed = moved or self._offset != offset
        changed |= caught_up and self._prepare_for_safety_car()
        return [*(self._changes() if changed else ()), *self._what_if_replies()]

    def _seek(self, t_s: float, deadline: float) -> bool:
        point = self._tape.checkpoint_before(t_s)
        if t_s < self._shown.t_s or point.offset > self._offset:
            self._shown.restore(point.advisor)
            self._offset, self._next = point.offset, self._tape.read(point.offset)
            self._last.clear()
        return self._play(t_s, deadline)

    def _step(self, deadline: float) -> bool:
        if self._step_from is None:
            self._step_from = self._lap()
        while self._next and self._lap() <= self._step_from:
            if time.monotonic() > deadline:
                return False
            self._play(self._next.t_s, math.inf)
        self._step_from = None
        return True

    def _play(self, until_s: float, deadline: float) -> bool:
        """Plays up to the race time `until_s`. Returns False if the deadline came first."""
        while self._next and self._next.t_s <= until_s:
            self.position_s, played, self._offset = self._next
            if isinstance(played, Plan):
                self._shown.adopt(played)
            else:
                self._shown.accept(played)
            self._next = self._tape.read(self._offset)
            if time.monotonic() > deadline and self._next and self._next.t_s > self.position_s:
                return False
        if self._next is None:
            self.position_s = self._shown.t_s
        else:
            # A log may begin hours into the race.
            self.position_s = until_s if self._offset else self._next.t_s
        return True

    def _prepare_for_safety_car(self) -> bool:
        """Solves the safety-car contingency, once for each plan. Returns whether it did."""
        previous, self._contingency_for = self._contingency_for, self._shown.plan
        if self._contingency_for is previous or not (request := self._shown.contingency()):
            return False
        self._shown.adopt_contingency(solve_request(self._replay.planner, request, "dp"))
        return True

    def _lap(self) -> int:
        state = self._shown.state()
        return state.lap if state else 0

    def _changes(self) -> Iterator[Update]:
        state = self._shown.state()
        if state and self._replay.recording.caveat:
            state = _estimated(state)
        for update in (state, self._shown.history(), self._shown.plan, self._shown.standings()):
            if update is not None and update != self._last.get(type(update)):
                self._last[type(update)] = update
                yield update

    def _what_if_replies(self) -> Iterator[WhatIfReply]:
        while self._what_ifs:
            what_if = self._what_ifs.popleft()
            if request := self._shown.what_if(what_if.controls):
                plan = solve_request(self._replay.planner, request, "dp")
                yield WhatIfReply(id=what_if.id, plan=plan)
            else:
                yield WhatIfReply(id=what_if.id, error="no telemetry has been played yet")


def _estimated(state: State) -> State:
    readings = {
        name: getattr(state, name).model_copy(update={"estimated": True})
        for name in ("soe_pct", "battery_c", "motor_c")
    }
    return state.model_copy(update=readings)
