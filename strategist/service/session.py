"""The daemon's state, folded from the journal's records, and the detection of a new race.

A record has the same effect when it is first written and when a restart reads it back, because
both go through `SessionState.apply`.
"""

import logging
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic_core import to_json

from strategist.live.advisor import LiveAdvisor
from strategist.live.checkpoint import CheckpointCodec
from strategist.live.ingest.ledger import UNNAMED
from strategist.live.undo import MAX_SAVEPOINTS
from strategist.model.race import Race
from telemetry.journal.records import PlanRecord, Record
from telemetry.messages.inbound import (
    Control,
    FlagControl,
    LeaderControl,
    StateControl,
    Telemetry,
    UndoControl,
)
from telemetry.messages.mapper import Mapper
from telemetry.messages.timing import EntryTiming, Inbound, TimingMessage, topic_of
from telemetry.mqtt.admission import Deduplicator

log = logging.getLogger("pitwall")

# After this much silence, whatever comes belongs to another race.
NEW_DAY_SILENCE_S = 6 * 3600.0
# A car that starts again from lap 0 after this much has begun a new session, not rebooted. It is
# kept short, since a race that is taken to go on from practice would be planned to end too soon.
NEW_SESSION_SILENCE_S = 1200.0
# Once the race is over, this much silence before a start from lap 0 is enough.
FINISHED_SILENCE_S = 30.0
# A control may be meant for a race that starts up to this much later.
GRID_WINDOW_S = 3600.0
_MAX_CARRIED_CONTROLS = 100


@dataclass(slots=True)
class SessionStats:
    """Counters and times that the daemon keeps beside the advisor. Each `_at` is a Unix time."""

    race_checksum: int
    """Of the race file that the plans were made with."""
    message_at: float
    sample_at: float | None = None
    """When the newest sample came, and that sample's own `t_s`."""
    sample_t_s: float = 0.0
    grid_sample_at: float | None = None
    """When the newest sample came before the start. It says nothing of which race this is."""
    timing_at: float | None = None
    """When the newest timing message came."""
    advances: list[tuple[float, float]] = field(default_factory=list)
    """Each race time reached since the newest sample moved it, and when."""
    received: int = 0
    messages: int = 0
    """How many of the `received` reached the advisor."""
    missing: int = 0
    """How many `messages` are counted by a plan's record but have no line in the journal."""
    due_after: int = 0
    planned_after: int = 0
    """The value of `messages` when a plan last fell due, and when the newest was requested."""
    withdrawn_after: int = 0
    """Its value when a control was last withdrawn."""
    plans: int = 0
    refusals: dict[str, int] = field(default_factory=dict)
    last_refusal: str | None = None
    owns_broker_queue: bool = False
    """What the broker queues for the daemon belongs to this race."""
    controls_in_silence: list[tuple[float, Control]] = field(default_factory=list)
    """The controls that have come since the car fell silent, each with its Unix time."""
    was_finished: bool = False
    """The race was over before the first of `controls_in_silence`."""

    @property
    def feed_at(self) -> float | None:
        """When the car's feed was last seen to be live."""
        times = self.sample_at, self.grid_sample_at
        return max((at for at in times if at is not None), default=None)

    @property
    def advanced_at(self) -> float | None:
        """When the race time became what it is. An undo may have taken it back to then."""
        return self.advances[-1][1] if self.advances else None

    def advance(self, t_s: float, by_sample: bool) -> None:
        kept = [] if by_sample else [m for m in self.advances[-MAX_SAVEPOINTS:] if m[0] <= t_s]
        self.advances = kept if kept and kept[-1][0] == t_s else [*kept, (t_s, self.message_at)]

    def refuse(self, reason: str, text: str) -> None:
        self.refusals[reason] = self.refusals.get(reason, 0) + 1
        self.last_refusal = text


@dataclass(frozen=True)
class _SessionCheckpoint:
    stats: SessionStats
    advisor: dict[str, Any]
    mapper: dict[str, Any]
    deduplicator: dict[str, list[int]]


_CODEC = CheckpointCodec(_SessionCheckpoint)


class SessionState:
    def __init__(self, advisor: LiveAdvisor, mapper: Mapper, opened_at: float) -> None:
        self.advisor = advisor
        self.mapper = mapper
        self.deduplicator = Deduplicator()
        self.stats = SessionStats(_checksum(advisor.race), opened_at)

    @property
    def plan_due(self) -> bool:
        return self.stats.due_after > self.stats.planned_after

    def plan_again(self) -> None:
        stats = self.stats
        stats.due_after = stats.messages
        stats.planned_after = min(stats.planned_after, stats.messages - 1)

    def update_race_checksum(self) -> bool:
        """After a restart: whether the race file has changed, which outdates the standing plan."""
        saved, self.stats.race_checksum = self.stats.race_checksum, _checksum(self.advisor.race)
        return saved != self.stats.race_checksum

    def apply(self, record: Record, entry: Inbound | PlanRecord | None) -> None:
        """`entry` is the record's message or plan, parsed."""
        stats = self.stats
        if isinstance(entry, PlanRecord):
            self.advisor.adopt(entry.plan)
            stats.plans += 1
            stats.planned_after = entry.after
            stats.missing += max(entry.after - stats.messages, 0)
            stats.messages = max(entry.after, stats.messages)
            return
        stats.received += 1
        if "receipt" in record:
            self.deduplicator.add(record["receipt"], "control" in record)
        if "refused" in record:
            stats.refuse(record["refused"], record["why"])
        elif entry is not None:
            stats.message_at = record.get("at", stats.message_at)
            self._accept(entry)

    def is_another_race(self, message: Inbound | None, now: float) -> bool:
        """Whether `message`, or with None whatever comes next, is from a later race."""
        stats = self.stats
        if not isinstance(message, Telemetry) or stats.sample_at is None:
            return stats.messages > 0 and now - stats.message_at > NEW_DAY_SILENCE_S
        step_s, silence_s = message.t_s - stats.sample_t_s, now - stats.sample_at
        # Where the car's clock runs on without a break, it is the wall clock that has jumped.
        if silence_s <= FINISHED_SILENCE_S or 0 <= step_s <= 60:
            return False
        if silence_s > NEW_DAY_SILENCE_S:
            return True
        if step_s > -60 or message.lap > 1 or (state := self.advisor.state()) is None:
            return False
        finished = state.finished or stats.was_finished
        return finished or (silence_s > NEW_SESSION_SILENCE_S and state.flag != "red")

    def controls_for_next_race(self, now: float) -> list[Control]:
        """The controls that were sent on the grid of a race starting `now`, with `t_s` removed."""
        last_at = self.stats.sample_at
        if last_at is None:
            return []
        from_at = max(
            last_at + min((now - last_at) / 2, NEW_SESSION_SILENCE_S), now - GRID_WINDOW_S
        )
        return [
            control.model_copy(update={"t_s": None})
            for at, control in self.stats.controls_in_silence
            if at >= from_at and _can_precede_a_race(control)
        ]

    def entries_for_next_race(self, now: float) -> list[EntryTiming]:
        """The entry list, which live timing may have sent only once, before the start."""
        heard_at = self.stats.timing_at
        return self.advisor.field.entries() if heard_at and now - heard_at < GRID_WINDOW_S else []

    def checkpoint(self) -> dict[str, Any]:
        parts = self.advisor.checkpoint(), self.mapper.checkpoint(), self.deduplicator.checkpoint()
        return _CODEC.dump(_SessionCheckpoint(self.stats, *parts))

    def restore(self, checkpoint: dict[str, Any]) -> None:
        saved = _CODEC.load(checkpoint)
        self.stats = saved.stats
        self.advisor.restore(saved.advisor)
        self.mapper.restore(saved.mapper)
        self.deduplicator.restore(saved.deduplicator)

    def _accept(self, message: Inbound) -> None:
        stats, before_s = self.stats, self.advisor.t_s
        kind = topic_of(message)
        stats.messages += 1
        target = self.advisor.target_of(message) if isinstance(message, UndoControl) else None
        try:
            if isinstance(message, TimingMessage):
                stats.timing_at = stats.message_at
            elif not isinstance(message, Telemetry):
                self._note_if_silent(message)
            outcome = self.advisor.accept(message)
        except Exception as error:
            # It is in the journal, so a crash here would be repeated by every restart.
            if "fault" not in stats.refusals:
                log.exception("the advisor failed on %r", message)
            stats.refuse("fault", f"{kind}: the advisor failed on it: {error!r}")
            return
        moved = self.advisor.t_s != before_s
        if outcome.refused:
            stats.refuse(outcome.refused, f"{kind}: {outcome.refused}")
        elif isinstance(message, Telemetry) and (moved or message.t_s > stats.sample_t_s):
            stats.sample_at, stats.sample_t_s = stats.message_at, message.t_s
            stats.controls_in_silence, stats.was_finished = [], False
        if isinstance(message, Telemetry) and self._is_live_on_the_grid(message, outcome.refused):
            stats.grid_sample_at = stats.message_at
        if moved:
            stats.advance(self.advisor.t_s, isinstance(message, Telemetry))
        if target and not outcome.refused:
            stats.withdrawn_after = stats.messages
            stats.controls_in_silence = _without(stats.controls_in_silence, target)
        if outcome.due:
            stats.due_after = stats.messages

    def _is_live_on_the_grid(self, sample: Telemetry, refused: str | None) -> bool:
        """A logger may hold its clock at 0 until the start, so a repeated 0 counts too."""
        return self.advisor.t_s == 0 and (sample.t_s == 0 or (sample.t_s < 0 and not refused))

    def _note_if_silent(self, control: Control) -> None:
        stats = self.stats
        if stats.sample_at is None or stats.message_at - stats.sample_at <= FINISHED_SILENCE_S:
            return
        if not stats.controls_in_silence and (state := self.advisor.state()):
            stats.was_finished = state.finished
        stats.controls_in_silence = [
            *stats.controls_in_silence[1 - _MAX_CARRIED_CONTROLS :],
            (stats.message_at, control),
        ]


def _without(noted: list[tuple[float, Control]], withdrawn: Control) -> list[tuple[float, Control]]:
    """Drops a control that came with no id. One that has an id is followed by its undo."""
    as_sent = withdrawn.model_copy(update={"id": None})
    last = next((item for item in reversed(noted) if item[1] == as_sent), None)
    return [item for item in noted if item is not last]


def _can_precede_a_race(control: Control) -> bool:
    if isinstance(control, FlagControl):
        return control.flag != "finish"
    if isinstance(control, UndoControl):
        return not control.of.startswith(UNNAMED)  # The next race numbers its own.
    return not isinstance(control, LeaderControl | StateControl)


def _checksum(race: Race) -> int:
    """Of every field but the track's notes, which may hold a path as it was typed."""
    return zlib.crc32(to_json(race, exclude={"track": {"notes"}}, fallback=np.ndarray.tolist))
