"""Write-ahead logging and crash recovery: each message is journalled before it is applied."""

import contextlib
import logging
import time
from collections.abc import Callable
from pathlib import Path

from strategist.service.session import SessionState
from telemetry.errors import ReadError
from telemetry.journal.records import (
    PlanRecord,
    Record,
    entry_of,
    header_line,
    line_of,
    message_record,
    parse_line,
    read_header,
)
from telemetry.journal.writer import JournalFile
from telemetry.messages.codec import Refusal, decode, parse_control, parse_telemetry, parse_timing
from telemetry.messages.plan import Plan
from telemetry.messages.timing import Inbound, LiveTiming, TimingMessage
from telemetry.mqtt.admission import Deduplicator, TokenBucket
from telemetry.mqtt.connection import Delivery

log = logging.getLogger("pitwall")

CHECKPOINT_LINES = 10_000
# A checkpoint holds the whole field, so a larger field must have them further apart.
_CHECKPOINT_LINES_PER_CAR = 70


class JournalledSession:
    """The journal and the session's state, kept in step. It has no socket.

    `fresh` True renames an old journal, False resumes it, and None decides by its race's
    name and its age. With `mapped`, the logger's own messages are journalled beside the samples.
    """

    def __init__(
        self,
        path: Path,
        car: str,
        race_name: str,
        new_session: Callable[[float], SessionState],
        mapped: bool = False,
        fresh: bool | None = None,
    ) -> None:
        self._car, self._race_name = car, race_name
        self._new_session = new_session
        self._mapped = mapped
        self._samples = TokenBucket(per_s=2000, burst=20_000)
        self._controls = TokenBucket(per_s=20, burst=1000)
        self._timings = TokenBucket(per_s=2000, burst=20_000)
        self._refusals = TokenBucket(per_s=10, burst=1000)
        self._lines_since_checkpoint = 0
        self._resume_forced = fresh is False
        self._skipped_checkpoint = False
        self.set_aside: tuple[Path, float] | None = None
        """Where the last race's journal went, and when."""
        self.session = new_session(time.time())
        self.journal = JournalFile(path)
        try:
            self._begin(fresh)
        except BaseException:
            self.journal.close()
            raise

    def take(self, delivery: Delivery, now: float, date_s: float | None = None) -> None:
        """One message from the broker. A control with no `t_s` is given `date_s`, if any."""
        record: Record = {"at": round(now, 3)}
        if not delivery.retained:
            if self.session.deduplicator.is_repeat(delivery):
                return
            if receipt := Deduplicator.of(delivery):
                record["receipt"] = receipt
        try:
            message = self._read(delivery, record)
        except ReadError as error:
            self._refuse(delivery.name, delivery.payload, error, record)
        else:
            self._admit(message, record, date_s)

    def take_timing(self, message: LiveTiming, now: float) -> None:
        """One message from a timing system's own feed."""
        record: Record = {"at": round(now, 3)}
        try:
            self._timings.spend(now, self.session.advisor.field.clock.t_s)
        except Refusal as refusal:
            self._refuse("timing", b"", refusal, record)
        else:
            self._admit(message, record, None)

    def adopt(self, plan: Plan, after: int) -> None:
        record = {"at": round(time.time(), 3), "after": after, "plan": plan}
        self._record(record, PlanRecord(plan, after))
        self.flush()

    def connected(self, resumed: bool) -> None:
        self.session.deduplicator.connected(resumed)
        if not resumed or not self.session.stats.owns_broker_queue:
            self.session.stats.owns_broker_queue = True
            self.checkpoint()

    def flush(self) -> None:
        self.journal.flush()
        close_gap = self.journal.has_gap and not self.journal.problem
        lines = max(
            CHECKPOINT_LINES, _CHECKPOINT_LINES_PER_CAR * len(self.session.advisor.field.cars)
        )
        if close_gap or self._lines_since_checkpoint >= lines:
            self.checkpoint()

    def checkpoint(self) -> None:
        self._lines_since_checkpoint = 0
        record = {"checkpoint": self.session.checkpoint(), "at": round(time.time(), 3)}
        self.journal.append(line_of(record))
        self.journal.has_gap = False
        self.journal.flush()

    def _admit(self, message: Inbound | None, record: Record, date_s: float | None) -> None:
        now = record["at"]
        if message is not None:
            if not self._resume_forced and self.session.is_another_race(message, now):
                self._start_new_race(now)
            elif (
                not isinstance(message, TimingMessage)
                and message.t_s is None
                and date_s is not None
            ):
                message = message.model_copy(update={"t_s": date_s})
            record |= message_record(message)
        self._record(record, message)
        if self.session.stats.sample_at == record["at"]:
            self._resume_forced = False

    def _read(self, delivery: Delivery, record: Record) -> Inbound | None:
        """Parses and rate-limits a message. None for a signal that completes no sample yet."""
        now, stats = record["at"], self.session.stats
        if delivery.retained:
            raise Refusal("retained", "retained by the broker from before, so of any age")
        if delivery.name == "control":
            control = parse_control(delivery.payload)
            self._controls.spend(now, stats.sample_t_s)
            return control
        if delivery.name == "timing":
            self._timings.spend(now, self.session.advisor.field.clock.t_s)
            return parse_timing(delivery.payload)
        if self._mapped:
            value = decode(delivery.payload, bare_text=True)
            sample = self.session.mapper.map(delivery.topic, value, now)
        else:
            sample = parse_telemetry(delivery.payload)
        self._samples.spend(now, sample.t_s if sample else stats.sample_t_s)
        if self._mapped:
            record |= {"topic": delivery.topic, "value": value}
        return sample

    def _refuse(self, topic: str, payload: bytes, error: ReadError, record: Record) -> None:
        reason = error.reason if isinstance(error, Refusal) else "invalid"
        record |= {"refused": reason, "why": f"{topic}: {error}"}
        # A flood is counted, but may not fill the disk.
        if self._refusals.admits(record["at"]):
            self._record(record | {"text": payload[:500].decode(errors="replace")}, None)
        else:
            self.session.apply(record, None)

    def _record(self, record: Record, entry: Inbound | PlanRecord | None) -> None:
        self.journal.append(line_of(record))
        self._lines_since_checkpoint += 1
        self.session.apply(record, entry)

    def _begin(self, fresh: bool | None) -> None:
        if self.journal.is_empty():
            self.journal.append(header_line(self._car, self._race_name))
        elif self._try_resume(fresh):
            log.info("%s: going on from message %d", self.journal.path, self.session.stats.messages)
            if self.session.update_race_checksum() or self._skipped_checkpoint:
                self.session.plan_again()
                self.checkpoint()
        else:
            self.session = self._new_session(time.time())
            self._start_new_race(time.time())
        self.session.stats.owns_broker_queue |= self._resume_forced
        self.flush()
        self.journal.sync()

    def _try_resume(self, fresh: bool | None) -> bool:
        """Restores the state from the journal, and returns whether the journal is this race's."""
        path = self.journal.path
        header = read_header(path)
        if header and header.car != self._car:
            raise ReadError(
                f"{path} is the journal of car {header.car!r}, not {self._car!r}; "
                "give each car its own --journal"
            )
        if fresh or (fresh is None and header and header.race not in ("", self._race_name)):
            return False
        self._restore(path.stat().st_mtime)
        return self._resume_forced or not self.session.is_another_race(None, time.time())

    def _start_new_race(self, now: float) -> None:
        """Starts a new journal. The deduplicator, mapper, entries and grid controls carry over."""
        old, self.session = self.session, self._new_session(now)
        self.session.deduplicator, self.session.mapper = old.deduplicator, old.mapper
        self.session.stats.owns_broker_queue = old.stats.owns_broker_queue
        try:
            self.set_aside = self.journal.set_aside(), now
            log.warning("a new race begins; the last one's journal is now %s", self.set_aside[0])
        except OSError as error:
            log.error("a new race begins in the old journal, which cannot be renamed: %s", error)
        self.journal.append(header_line(self._car, self._race_name))
        carried: list[Inbound] = [*old.entries_for_next_race(now), *old.controls_for_next_race(now)]
        for message in carried:
            self._record({"at": round(now, 3)} | message_record(message), message)
        self.checkpoint()

    def _restore(self, written_at: float) -> None:
        """Replays from the newest checkpoint of this layout, or else from the first line."""
        for offset in self.journal.checkpoints():
            lines = self.journal.lines(offset)
            self.session = self._new_session(written_at)
            with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
                self.session.restore(parse_line(next(lines))["checkpoint"])
                break
        else:
            log.info("%s: no checkpoint can be used; replaying every line", self.journal.path)
            lines = self.journal.lines()
            self.session = self._new_session(written_at)
        damaged = sum(not self._reapply(line) for line in lines if not line.isspace())
        if damaged:
            log.warning("%s: %d damaged lines were passed over", self.journal.path, damaged)
        stats = self.session.stats
        if stats.missing:
            log.warning("%d messages are missing from the journal; check the flags", stats.missing)
        stats.message_at = min(stats.message_at, written_at)

    def _reapply(self, line: bytes) -> bool:
        self._lines_since_checkpoint += 1
        try:
            record = parse_line(line)
            if "checkpoint" in record:
                # It could not be restored, but the lines around it are this race's.
                self.session.stats.owns_broker_queue = self._skipped_checkpoint = True
            elif "journal" in record:
                # A second header is a new race that began in a file which could not be renamed.
                self.session = self._new_session(self.session.stats.message_at)
            else:
                self.session.apply(record, entry_of(record))
        except (ValueError, LookupError, TypeError):
            return False
        if "value" in record:
            # The mapping may have been changed since; the sample itself is in the record.
            with contextlib.suppress(ReadError, KeyError):
                self.session.mapper.map(record["topic"], record["value"], record["at"])
        return True
