"""The service around the advisor: messages in from the broker, plans out to it.

Six tasks share one event loop, and only the scheduler ever waits for a solver.

    link          keeps the connection up, and sends what is to be published
    listen        journals and applies what the broker delivers
    follow timing the same for a timing system's own feed, if there is one
    acknowledge   acknowledges each message once it is synced to the disk
    scheduler     sends plan requests to the worker
    report        publishes state, status and the field
"""

import asyncio
import contextlib
import logging
import math
import socket
import time
import zlib
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path

from strategist.live.advisor import LiveAdvisor
from strategist.model.race import MAX_RACE_S, Race
from strategist.race.inputs import Solver
from strategist.service.recovery import JournalledSession
from strategist.service.scheduler import Scheduler
from strategist.service.session import SessionState
from strategist.service.worker import Worker
from strategist.stint.library.lap_library import LapLibrary
from telemetry.messages.channels import Channels
from telemetry.messages.codec import Refusal, decode, parse_what_if
from telemetry.messages.mapper import Mapper
from telemetry.messages.plan import Notice, Plan
from telemetry.messages.status import Status, TimingStatus, WhatIfReply
from telemetry.mqtt.connection import Delivery
from telemetry.mqtt.daemon_link import DaemonLink
from telemetry.mqtt.echo import denial
from telemetry.mqtt.endpoint import Endpoint
from telemetry.timing.rmonitor.client import FeedClient

log = logging.getLogger("pitwall")

STALE_S = 3.0
DEADLINE_S = 2.0

_TICK_S = 0.25
# Timing sends its clock once a second, and a relay may hold that back for a few.
_TIMING_STALE_S = 5.0
_FIELD_PERIOD_S = 1.0
# The race clock is worked out from the wall's only when the feed is plainly dead.
_DEAD_FEED_S = 15.0
_NOTICE_S = 120.0


class Daemon:
    def __init__(
        self,
        journalled: JournalledSession,
        worker: Worker,
        endpoint: Endpoint,
        on_plan: Callable[[Plan], None] | None,
    ) -> None:
        self._journalled, self._on_plan = journalled, on_plan
        self._instance = f"{socket.gethostname()}-{_checksum(journalled.journal.path)}"
        session = journalled.session
        discard_queue = not session.stats.owns_broker_queue
        self.link = DaemonLink(
            endpoint, session.mapper.topics, self._instance, discard_queue, journalled.connected
        )
        source = session.advisor.race.timing.source
        self._feed = FeedClient(source) if source else None
        self._from_feed = 0
        self._field_of: tuple[float | None, int, int] | None = None
        self._field_at = -math.inf
        self._unacknowledged: asyncio.Queue[list[Delivery]] = asyncio.Queue()
        self._scheduler = Scheduler(journalled, worker, self._announce, self.link.reply)
        self._down_at = time.time()
        self._reported: tuple[bool, list[str]] = False, []
        self._reported_at = -math.inf
        self._fault: tuple[str, float] | None = None

    @property
    def session(self) -> SessionState:
        return self._journalled.session

    @property
    def advisor(self) -> LiveAdvisor:
        return self.session.advisor

    async def run(self) -> None:
        """Serves until it is cancelled, or until it finds that the car has a daemon already."""
        self._publish_race()
        link = asyncio.create_task(self.link.stay_connected())
        jobs = self._listen, self._acknowledge, self._scheduler.run, self._report
        tasks = [asyncio.create_task(job()) for job in jobs]
        if self._feed:
            tasks.append(asyncio.create_task(self._follow_timing(self._feed)))
        try:
            done, _ = await asyncio.wait([*tasks, link], return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            await self.link.sign_off()
            link.cancel()
            await asyncio.wait([*tasks, link])

    async def settled(self, received: int) -> Plan | None:
        """The standing plan, once so many messages are in from the broker and no plan is due."""
        await self._scheduler.settled(lambda: received + self._from_feed)
        return self.advisor.plan

    def status(self, now: float) -> Status:
        stats, journal = self.session.stats, self._journalled.journal
        age_s = None if stats.feed_at is None else round(max(now - stats.feed_at, 0.0), 1)
        alarms = {}
        if journal.problem:
            alarms["journal"] = f"The journal is not being written: {journal.problem}."
        if denied := self.link.echoes.overdue():
            alarms["acl"] = f"The daemon may not be heard: {denial(denied)}."
        if self._scheduler.fault:
            alarms["solver"] = f"The plan is not being renewed: {self._scheduler.fault}."
        if self._fault and now - self._fault[1] < _NOTICE_S:
            alarms["fault"] = f"A fault in pitwall, which its log shows in full: {self._fault[0]}."
        if (aside := self._journalled.set_aside) and now - aside[1] < _NOTICE_S:
            alarms["new_race"] = (
                f"Taken for a new race. The last one is in {aside[0].name}. "
                "Check the end time, the flag and the charger's limit."
            )
        return Status(
            state="online",
            instance=self._instance,
            feed_age_s=age_s,
            stale=age_s is not None and age_s >= STALE_S,
            received=stats.received,
            refused=sum(stats.refusals.values()),
            refusals=stats.refusals,
            last_refusal=stats.last_refusal,
            plans=stats.plans,
            timing=self._timing_status(now),
            alarms=[Notice(code=code, text=text) for code, text in alarms.items()],
        )

    def _timing_status(self, now: float) -> TimingStatus | None:
        feed, heard_at = self._feed, self.session.stats.timing_at
        if feed is None and heard_at is None:
            return None
        heard_at = max(heard_at or 0.0, (feed and feed.heard_at) or 0.0)
        age_s = round(max(now - heard_at, 0.0), 1) if heard_at else None
        return TimingStatus(
            source=feed.url if feed else "mqtt",
            age_s=age_s,
            stale=age_s is None or age_s >= _TIMING_STALE_S,
            problem=feed.problem if feed else None,
            skipped=dict(feed.skipped) if feed else {},
        )

    async def _listen(self) -> None:
        while True:
            batch, session = await self.link.receive(), self.session
            for delivery in batch:
                with self._alarm_on_error():
                    self._take(delivery, time.time())
            self._commit(batch, session)
            if any(delivery.name == "control" for delivery in batch):
                self._publish_state()

    async def _follow_timing(self, feed: FeedClient) -> None:
        """A fault here must not end the service, which can advise with no timing."""
        while True:
            with self._alarm_on_error():
                async for batch in feed.batches():
                    session = self.session
                    for message in batch:
                        with self._alarm_on_error():
                            self._journalled.take_timing(message, time.time())
                    self._from_feed += len(batch)
                    self._commit([], session)
            await asyncio.sleep(_TIMING_STALE_S)

    def _commit(self, batch: list[Delivery], before: SessionState) -> None:
        """Has what was taken written and synced, and then `batch` acknowledged."""
        with self._alarm_on_error():
            self._journalled.flush()
        self._unacknowledged.put_nowait(batch)
        if self.session is not before:
            self.link.clear_race()
        self._scheduler.notify()

    def _take(self, delivery: Delivery, now: float) -> None:
        if delivery.name != "whatif/request":
            self._journalled.take(delivery, now, self._race_time(now))
        elif not delivery.retained:
            self._queue_what_if(delivery)

    def _race_time(self, now: float) -> float | None:
        """Race time by the wall clock, for a control message that comes while the car is silent.

        Until the link has been up for a while, what arrives may have waited in the broker's queue.
        """
        advanced_at = self.session.stats.advanced_at
        if advanced_at is None or now - max(advanced_at, self._down_at) < _DEAD_FEED_S:
            return None
        return min(round(self.advisor.t_s + now - advanced_at, 1), MAX_RACE_S)

    async def _acknowledge(self) -> None:
        """Group commit: one sync covers every message that came during the previous one."""
        waiting = self._unacknowledged
        while True:
            batches = [await waiting.get(), *(waiting.get_nowait() for _ in range(waiting.qsize()))]
            await asyncio.to_thread(self._journalled.journal.sync)
            if self._journalled.journal.problem:
                self._publish_status()  # Now, or the next sync could clear it unseen.
            for batch in batches:
                for delivery in batch:
                    delivery.acknowledge()

    def _queue_what_if(self, delivery: Delivery) -> None:
        try:
            self._scheduler.ask(parse_what_if(delivery.payload))
        except Refusal as refusal:
            self.session.stats.refuse(refusal.reason, f"{delivery.name}: {refusal}")
            with contextlib.suppress(Refusal, LookupError, TypeError):
                asker = str(decode(delivery.payload)["id"])[:200]
                self.link.reply(WhatIfReply(id=asker, error=str(refusal)))

    async def _report(self) -> None:
        while True:
            with self._alarm_on_error():
                self._journalled.flush()
            if self._journalled.journal.problem and self._unacknowledged.empty():
                self._unacknowledged.put_nowait([])  # Tries the sync again, even with no feed.
            self._publish_status()
            if not self.link.connected:
                self._down_at = time.time()
            self._scheduler.tick()
            self._publish_state()
            self._publish_field()
            await asyncio.sleep(_TICK_S)

    def _publish_status(self) -> None:
        """Status goes out every second, and at once when the feed turns stale or an alarm comes."""
        status, (was_stale, old_alarms) = self.status(time.time()), self._reported
        alarms = [alarm.text for alarm in status.alarms]
        if status.stale != was_stale:
            log.info("the feed is silent" if status.stale else "the feed is back")
        for text in alarms:
            if text not in old_alarms:
                log.error("%s", text)
        due = time.monotonic() - self._reported_at > 1 - _TICK_S / 2
        if due or (status.stale, alarms) != self._reported:
            self.link.retain("status", status)
            self._reported, self._reported_at = (status.stale, alarms), time.monotonic()

    def _announce(self, plan: Plan) -> None:
        self._publish_race()
        if self._on_plan:
            self._on_plan(plan)

    def _publish_race(self) -> None:
        if plan := self.advisor.plan:
            self.link.retain("plan", plan)
            self._publish_state()
            with self._alarm_on_error():
                self.link.retain("history", self.advisor.history())

    def _publish_state(self) -> None:
        with self._alarm_on_error():
            if state := self.advisor.state():
                self.link.retain("state", state)
            elif self.session.stats.withdrawn_after:
                self.link.clear_race()  # The only state was typed in, and has been withdrawn.

    def _publish_field(self) -> None:
        stats = self.session.stats
        known = stats.timing_at, stats.messages, stats.plans
        if known != self._field_of and time.monotonic() > self._field_at + _FIELD_PERIOD_S:
            self._field_of, self._field_at = known, time.monotonic() - _TICK_S / 2
            with self._alarm_on_error():
                if standings := self.advisor.standings():
                    self.link.retain("field", standings)

    @contextlib.contextmanager
    def _alarm_on_error(self) -> Iterator[None]:
        """A restart would replay to the same state and fail again, so raise an alarm and go on."""
        try:
            yield
        except Exception as error:
            if not self._fault or self._fault[0] != repr(error):
                log.exception("a fault; going on")
            self._fault = repr(error), time.time()


@contextlib.asynccontextmanager
async def serving(
    race: Race,
    library: LapLibrary,
    endpoint: Endpoint,
    journal: Path,
    *,
    solver: Solver = "misocp",
    deadline_s: float | None = DEADLINE_S,
    channels: Channels | None = None,
    fresh: bool | None = None,
    on_plan: Callable[[Plan], None] | None = None,
) -> AsyncIterator[Daemon]:
    """Runs a daemon in this event loop. The block begins once it is heard and warm."""
    channels = channels or Channels()

    def new_session(now: float) -> SessionState:
        mapper = Mapper(channels, endpoint.topic("telemetry"), race.car.battery.capacity_kwh)
        return SessionState(LiveAdvisor(race, library, solver), mapper, now)

    mapped = channels != Channels()
    journalled = JournalledSession(
        journal, endpoint.car, race.event.name, new_session, mapped, fresh
    )
    worker = Worker(race, library, solver, deadline_s)
    try:
        daemon = Daemon(journalled, worker, endpoint, on_plan)
        async with asyncio.TaskGroup() as tasks:
            running = tasks.create_task(daemon.run())
            await daemon.link.is_heard.wait()
            await daemon.settled(0)
            yield daemon
            running.cancel()
    except BaseExceptionGroup as failures:
        raise failures.exceptions[0] from None
    finally:
        worker.stop()
        journalled.journal.close()


def _checksum(path: Path) -> str:
    return f"{zlib.crc32(bytes(path.resolve())):08x}"
