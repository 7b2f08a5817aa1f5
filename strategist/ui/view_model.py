"""The screen's state: the latest messages, the alarms, and whether the advice is stale."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from strategist.ui.alarms import Alarms
from strategist.ui.formatting import span
from strategist.ui.source import LinkStatus, Playback, TopicCleared, Update
from telemetry.messages.plan import Notice, Plan
from telemetry.messages.standings import Standings
from telemetry.messages.status import History, State, Status, TimingStatus

FEED_STALE_S = 5.0
DAEMON_SILENT_S = 3.5
"""Three missed renewals of `status`. A frozen daemon sends no last will for much longer."""
SOLVE_GRACE_S = 3.0
"""How long a plan may lag the car before it is stale: the time that a re-plan may take."""
CONFIRM_TIMEOUT_S = 6.0
"""How long the daemon has to confirm a control message."""

# Race times remembered: more than the controls that the undo prompt lists.
_MAX_TIMES = 16
_START_IT = "start `pitwall serve`, or check --car, --prefix and the broker's ACL"


@dataclass(frozen=True)
class Staleness:
    """Why the advice, or the standings, may be out of date."""

    label: str
    cause: str
    remedy: str = ""


@dataclass(frozen=True)
class LogEvent:
    """A log line that this screen recorded itself, and that is not in the daemon's history."""

    t_s: float
    lap: int
    text: str


@dataclass
class _Sent:
    description: str
    at: float
    is_undo: bool
    overdue: bool = False


class ViewModel:
    """The newest message of each type, with the wall-clock times that decide staleness."""

    def __init__(
        self,
        playback: Playback | None = None,
        now: Callable[[], float] = time.monotonic,
        read_only: bool = False,
    ) -> None:
        self.playback, self.read_only = playback, read_only
        self.link: LinkStatus | None = None
        self.status: Status | None = None
        self.state: State | None = None
        self.history = History()
        self.standings: Standings | None = None
        self.alarms = Alarms()
        self.events: deque[LogEvent] = deque(maxlen=500)
        self.now = now
        self._plan: Plan | None = None
        self._status_at = self._caught_up_at = now()
        self._timing_at: float | None = None
        self._reached_at: dict[float, float] = {}
        self._sent: dict[str, _Sent] = {}
        self._refusal_reasons: set[str] = set()

    def apply(self, update: Update) -> None:
        if not self._plan_lags():
            self._caught_up_at = self.now()
        match update:
            case State():
                self._apply_state(update)
            case Plan():
                self._apply_plan(update)
            case History():
                self.history = update
            case Standings():
                self.standings = update
            case Status():
                self._apply_status(update)
            case LinkStatus():
                self.link, self.status = update, None
            case TopicCleared():
                self._clear_topic(update)

    @property
    def plan(self) -> Plan | None:
        """The newest plan, unless it is more than one lap ahead of the car's state."""
        plan, state = self._plan, self.state
        return None if plan and state and plan.laps_completed > state.lap + 1 else plan

    @property
    def lap(self) -> int:
        """Laps completed. A lap's plan may arrive a moment before its state."""
        plan = self.plan
        return max(self.state.lap if self.state else 0, plan.laps_completed if plan else 0)

    @property
    def warnings(self) -> list[Notice]:
        """The plan's warnings, without those that are alarms as well."""
        plan, alarms = self.plan, self.state.alarms if self.state else []
        codes = {alarm.code for alarm in alarms}
        return [note for note in plan.warnings if note.code not in codes] if plan else []

    @property
    def finished(self) -> bool:
        return bool(self.state and self.state.finished)

    @property
    def swaps(self) -> bool:
        return bool(self.state and self.state.swaps)

    @property
    def feed_age_s(self) -> float | None:
        if self.status is None or self.status.feed_age_s is None:
            return None
        return self.status.feed_age_s + (0 if self.playback else self.now() - self._status_at)

    @property
    def timing(self) -> TimingStatus | None:
        return self.status.timing if self.status else None

    @property
    def timing_age_s(self) -> float | None:
        """Since the newest timing record that a daemon told of, even one that has since gone."""
        return None if self._timing_at is None else self.now() - self._timing_at

    @property
    def race_time_s(self) -> float:
        """The race clock, run on by the wall clock for as long as the car has been silent."""
        if self.state is None:
            return 0.0
        if self.playback:
            return self.state.t_s
        by_feed = 0.0 if self.state.typed_in else self.feed_age_s or 0.0
        if self.state.t_s <= 0 and not self.state.typed_in:  # The samples say that it waits.
            return by_feed
        return self.state.t_s + max(by_feed, self.now() - self._reached_at[self.state.t_s])

    def staleness(self) -> Staleness | None:
        """The first broken link between the car and the plan on this screen."""
        return self.daemon_staleness() or self.feed_staleness() or self._plan_staleness()

    def daemon_staleness(self) -> Staleness | None:
        link, silent_s = self.link, self.now() - self._status_at
        if self.playback:
            return None
        if link and not link.up:
            cause, _, remedy = link.cause.partition("; ")
            return Staleness("NO BROKER", cause, remedy)
        if self.status is None:
            return Staleness("NO DAEMON", "nothing heard from the daemon yet", _START_IT)
        if self.status.state == "offline":
            return Staleness("DAEMON OFFLINE", "the daemon is offline", _START_IT)
        if silent_s > DAEMON_SILENT_S:
            return Staleness("DAEMON SILENT", f"nothing from the daemon for {span(silent_s)}")
        return None

    def feed_staleness(self) -> Staleness | None:
        status, age_s = self.status, self.feed_age_s
        if status is None or self.finished:
            return None
        if age_s is None:
            return None if self.playback else Staleness("NO FEED", "no telemetry from the car yet")
        if status.stale or (age_s >= FEED_STALE_S and not self.playback):
            return Staleness("STALE FEED", f"no telemetry for {span(age_s)}")
        return None

    def timing_staleness(self) -> Staleness | None:
        """The first broken link between the timekeepers and this screen. The advice needs none."""
        timing = self.timing
        if (daemon := self.daemon_staleness()) or timing is None:
            return daemon
        if timing.age_s is None:
            return Staleness("NO TIMING", timing.problem or f"nothing from {timing.source} yet")
        if timing.stale or timing.problem:
            label = f"TIMING {span(self.timing_age_s or 0.0)} OLD"
            return Staleness(label, timing.problem or f"nothing new from {timing.source}")
        return None

    def log(self, text: str) -> None:
        self.events.append(LogEvent(self.race_time_s, self.lap, text))

    def await_confirmation(self, control_id: str, description: str, is_undo: bool = False) -> None:
        self._sent[control_id] = _Sent(description, self.now(), is_undo)
        self.log(f"Sent: {description}")

    def mark_undelivered(self, control_id: str, cause: ConnectionError | TimeoutError) -> None:
        """Raises an alarm, unless the message is overdue: it has then left, and may yet arrive."""
        if (sent := self._sent.get(control_id)) and not sent.overdue:
            sent.overdue = True
            verdict = "NOT SENT" if isinstance(cause, ConnectionError) else "NOT CONFIRMED"
            self._raise_once(control_id, f"{verdict}: {sent.description} ({cause})")

    def poll_confirmations(self) -> list[str]:
        """Describes the commands newly applied by the daemon, and raises alarms for overdue ones.

        The broker keeps a message for a daemon that is away, so a late one is still watched for.
        """
        applied = []
        for control_id, sent in list(self._sent.items()):
            if self.state and (reason := self.state.controls_refused.get(control_id)):
                del self._sent[control_id]
                text = f"REFUSED: {sent.description} ({reason})"
                self.alarms.raise_once(control_id, text)
                self.log(text)
            # An undo of the only state that the daemon had leaves none to confirm it in.
            elif control_id in self.state.control_ids if self.state else sent.is_undo:
                applied.append(self._sent.pop(control_id).description)
                if sent.overdue:
                    self.alarms.raise_once(control_id, f"APPLIED LATE: {sent.description}")
                    self.log(f"Applied late: {sent.description}")
            elif self.now() - sent.at > CONFIRM_TIMEOUT_S and not sent.overdue:
                sent.overdue = True
                self._raise_once(control_id, f"NOT CONFIRMED, may yet arrive: {sent.description}")
        return applied

    def _apply_status(self, status: Status) -> None:
        """A refusal is logged once for each reason: a bad logger repeats itself all race long."""
        self.status, self._status_at = status, self.now()
        if status.timing and status.timing.age_s is not None:
            self._timing_at = self._status_at - status.timing.age_s
        self._report("status", status.alarms)
        if status.last_refusal and not status.refusals.keys() <= self._refusal_reasons:
            self._refusal_reasons |= status.refusals.keys()
            self.log(f"The daemon refused {status.last_refusal}")

    def _apply_state(self, state: State) -> None:
        # An undo may take the race time back to one that was reached a while ago.
        earlier = list(self._reached_at.items())[-_MAX_TIMES:] if self.state else []
        self._reached_at = {t_s: at for t_s, at in earlier if t_s <= state.t_s}
        self._reached_at.setdefault(state.t_s, self.now())
        if self.playback and self.state and state.t_s < self.state.t_s:
            self.events.clear()
            self.alarms = Alarms()
        self.state = state
        self._report("state", state.alarms)

    def _apply_plan(self, plan: Plan) -> None:
        known = {warning.code for warning in self._plan.warnings} if self._plan else set()
        self._plan, self._caught_up_at = plan, self.now()
        for warning in self.warnings:
            if warning.code not in known:
                self.log(f"Warning: {warning.text}")

    def _clear_topic(self, gone: TopicCleared) -> None:
        match gone.topic:
            case "plan":
                self._plan = None
            case "state":
                self.state = None
            case "status":
                self.status = None
            case "history":
                self.history = History()
            case "field":
                self.standings = None
        if gone.cause:
            self._raise_once(gone.topic, f"Cannot read the `{gone.topic}` message: {gone.cause}")

    def _report(self, origin: str, notices: list[Notice]) -> None:
        for alarm in self.alarms.report(origin, notices):
            self.log(f"Alarm: {alarm.text}")

    def _raise_once(self, code: str, text: str) -> None:
        if self.alarms.raise_once(code, text):
            self.log(f"Alarm: {text}")

    def _plan_lags(self) -> bool:
        plan, state = self.plan, self.state
        if plan is None or state is None:
            return False
        return state.plan_pending or plan.laps_completed != state.lap

    def _plan_staleness(self) -> Staleness | None:
        plan = self.plan
        if plan is None or self.finished:
            return None
        if self.state is None:
            return Staleness("OLD PLAN", "the car's state is not known")
        overdue = self._plan_lags() and self.now() - self._caught_up_at > SOLVE_GRACE_S
        if overdue or plan.laps_completed < self.state.lap - 1:
            return Staleness("OLD PLAN", "the new plan has not come yet")
        return None
