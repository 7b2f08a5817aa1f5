"""Puts each telemetry message at its race time, whatever the logger's clock has done.

A message is *next* if it follows the newest by a believable time, and *late* if it fits the
laps already seen. Any other is set aside until those that follow it decide what it was: a jump
that they bear out, a restart of the clock, or a stray that never comes back.
"""

from bisect import bisect
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.race import LONGEST_RACE_S
from telemetry.messages.inbound import Telemetry

_JUST_BOOTED_S = 300.0
# What may pass without a lap: in a sparse feed a whole red flag, in a dense one a short gap.
_SPARSE_GAP_S = 3000.0
_DENSE_GAP_S = 30.0
_STOP_S = 900.0
_MOST_KEPT = 64
_MOST_LAPS = 4000
_RECENT_SPACING_S = 5.0
# Regeneration and noise take the state this far outside those before and after it.
_RIPPLE = 2.0
# Neither SoE nor the battery's temperature comes near this, even in kelvin.
_ABSURD = 400.0

_time = attrgetter("t_s")


class Alignment(NamedTuple):
    samples: tuple[Sample, ...] = ()
    refused: str | None = None
    retract_after_s: float | None = None
    """Samples later than this were believed in error."""


@dataclass
class TimeAligner:
    lap_s: float
    """About how long a lap takes."""
    newest: Sample | None = None
    offset_s: float = 0.0
    """Race time less the logger's time."""
    past_offsets_s: list[float] = field(default_factory=list)
    sessions: dict[str, float] = field(default_factory=dict)
    """The offset of each of the logger's last few sessions."""
    gap_s: float = 1.0
    """Between the two newest samples."""
    dense_run: int = 0
    """How many samples have followed closely. One long gap does not make a dense feed sparse."""
    trail: list[Sample] = field(default_factory=list)
    """The first sample seen of each lap."""
    recent: list[Sample] = field(default_factory=list)
    """A sample every few seconds, for longer than a logger counts as just booted."""
    before_leap: Sample | None = None
    since_leap: int = 0
    run: list[Sample] = field(default_factory=list)
    """Samples that have come one after another without being next."""
    known_s: float = 0.0
    """The race time that was known to have passed before the first of them came."""
    ahead: list[Sample] = field(default_factory=list)
    """Samples set aside as too far ahead, which the feed may yet catch up with."""

    def place(self, message: Telemetry, now_s: float) -> Alignment:
        """`now_s` is the race time as all the messages so far have told it, controls too."""
        if not self.run:
            self.known_s = now_s
        if abs(message.t_s) > LONGEST_RACE_S:
            return Alignment(refused="t_s is not race time in seconds")
        if message.session is not None and message.session not in self.sessions:
            return self._open_session(message, message.session, now_s)
        offset_s = self.offset_s if message.session is None else self.sessions[message.session]
        sample = Sample.of(message, message.t_s + offset_s)
        if self.newest is None:
            return self._advance([sample])
        if message.session is None and not self._follows(self.newest, sample):
            sample = self._on_a_past_clock(sample, self.newest)
        if sample.key <= self.newest.key:
            return self._behind(sample, message, self.newest)
        if self._follows(self.newest, sample):
            return self._advance([sample])
        return self._jumped(sample)

    def _open_session(self, message: Telemetry, session: str, now_s: float) -> Alignment:
        """A logger that says it has restarted needs no bearing out."""
        newest, named = self.newest, bool(self.sessions)
        self.sessions = dict([*self.sessions.items(), (session, self.offset_s)][-8:])
        went_back = newest is not None and message.t_s + self.offset_s < newest.t_s - DENSE_S
        if newest is not None and named and went_back and message.t_s < _JUST_BOOTED_S:
            return self._restart([Sample.of(message, message.t_s + self.offset_s)], message, newest)
        return self.place(message, now_s)

    def _follows(self, earlier: Sample, later: Sample) -> bool:
        seconds, laps = later.t_s - earlier.t_s, max(later.lap - earlier.lap, 0)
        dense = self.dense_run >= 3
        if laps > 2 + 3 * seconds / self.lap_s:
            return seconds <= (_DENSE_GAP_S if dense else 3 * self.lap_s)
        allowed = (_STOP_S if laps else _DENSE_GAP_S) if dense else _SPARSE_GAP_S
        return seconds <= allowed + 2.5 * self.lap_s * laps

    def _on_a_past_clock(self, sample: Sample, newest: Sample) -> Sample:
        """A straggler from before a restart, or a logger that has found the race time again."""
        for offset_s in reversed(self.past_offsets_s):
            other = sample._replace(t_s=sample.t_s - self.offset_s + offset_s)
            nearer = abs(other.t_s - newest.t_s) < sample.t_s - newest.t_s
            if nearer or (other.t_s < newest.t_s and self._between_its_laps(other)):
                return other
        return sample

    def _advance(self, samples: list[Sample]) -> Alignment:
        for sample in samples:
            self.gap_s = sample.t_s - self.newest.t_s if self.newest else self.lap_s
            if self.gap_s > DENSE_S or self.newest is None:
                self.dense_run = 3 if self.dense_run > 3 else 0
                self.before_leap, self.since_leap = self.newest, 0
            else:
                self.dense_run += 1
            self.since_leap += 1
            self.newest = sample
            if not self.trail or self.trail[-1].lap != sample.lap:
                self.trail = [*self.trail[-_MOST_LAPS:], sample]
            if not self.recent or sample.t_s >= self.recent[-1].t_s + _RECENT_SPACING_S:
                self.recent = [*self.recent[-_MOST_KEPT:], sample]
        self.run.clear()
        if self.ahead:
            reached = [sample for sample in self.ahead if sample.t_s <= samples[-1].t_s]
            self.ahead = [sample for sample in self.ahead if sample.t_s > samples[-1].t_s]
            samples = [*filter(self._between_its_laps, reached), *samples]
        return Alignment(tuple(samples))

    def _jumped(self, sample: Sample) -> Alignment:
        if self._extend_run(sample) >= 2:
            return self._advance(self.run.copy())
        self.ahead = [*self.ahead[-_MOST_KEPT:], sample]
        return Alignment(refused="set aside: far ahead")

    def _behind(self, sample: Sample, message: Telemetry, newest: Sample) -> Alignment:
        if sample.key == newest.key:
            return Alignment(refused="duplicate")
        booted = message.t_s < _JUST_BOOTED_S
        late = self._is_late(sample, newest, booted)
        if late and newest.t_s - sample.t_s < _SPARSE_GAP_S / 2:
            self.run.clear()
            return Alignment((sample,))
        count = self._extend_run(sample)
        if count >= 3 or (count == 2 and sample.t_s - self.run[0].t_s > DENSE_S):
            if self._leap_was_false(newest, late, booted):
                return self._retract()
            if not late and not self._is_late(self.run[0], newest, booted):
                return self._restart(self.run.copy(), message, newest)
        return Alignment((sample,)) if late else Alignment(refused="set aside: clock went back")

    def _extend_run(self, sample: Sample) -> int:
        last = self.run[-1] if self.run else None
        if last is None or abs(sample.t_s - last.t_s) > _STOP_S or self._astride(last, sample):
            self.run = [sample]
        elif all(sample.t_s != other.t_s for other in self.run):
            self.run = sorted([*self.run[-2:], sample], key=_time)
        return len(self.run)

    def _astride(self, one: Sample, other: Sample) -> bool:
        now_s = self.newest.t_s if self.newest else 0.0
        return (one.t_s > now_s) != (other.t_s > now_s)

    def _is_late(self, sample: Sample, newest: Sample, booted: bool) -> bool:
        first = self.trail[0]
        if sample.t_s < first.t_s:
            near = first.t_s - sample.t_s < 4 * DENSE_S
            return sample.lap <= first.lap and (
                near or (not booted and self._follows(sample, first))
            )
        if not self._between_its_laps(sample):
            return False
        if not booted:
            return True
        # A rebooted logger repeats the times and laps of its last start, but not the car's state.
        if newest.t_s - sample.t_s < _JUST_BOOTED_S:
            i = bisect(self.recent, sample.t_s, key=_time)
            around = [*self.recent, newest][max(i - 1, 0) : i + 1]
            return _unlikeness(sample, *around) <= _unlikeness(sample, newest) + _RIPPLE
        then = self.trail[bisect(self.trail, sample.t_s, key=_time) - 1]
        return _unlikeness(sample, then) <= _unlikeness(sample, newest)

    def _between_its_laps(self, sample: Sample) -> bool:
        i = bisect(self.trail, sample.t_s, key=_time)
        laps = [mark.lap for mark in self.trail[max(i - 1, 0) : i + 1]]
        return i > 0 and min(laps) <= sample.lap <= max(laps)

    def _leap_was_false(self, newest: Sample, late: bool, booted: bool) -> bool:
        """Whether the feed has gone on from where it was before its last leap."""
        before, first, lone = self.before_leap, self.run[0], self.since_leap == 1
        if before is None:
            rebooted = booted and newest.lap > 1 and _unlikeness(first, newest) < 15
            return lone and not late and not rebooted
        if first.t_s <= before.t_s or not self._follows(before, first):
            return False
        return lone or newest.lap <= before.lap + 1

    def _retract(self) -> Alignment:
        self.newest, self.since_leap = self.before_leap, 2
        after_s = self.newest.t_s if self.newest else -float(LONGEST_RACE_S)
        self.trail = [mark for mark in self.trail if mark.t_s <= after_s]
        self.recent = [mark for mark in self.recent if mark.t_s <= after_s]
        return self._advance(self.run.copy())._replace(retract_after_s=after_s)

    def _restart(self, run: list[Sample], message: Telemetry, newest: Sample) -> Alignment:
        """The logger is taken to have started again just after the newest message of any kind."""
        logger_s = run[0].t_s - self.offset_s
        spacing_s = run[1].t_s - run[0].t_s if len(run) > 1 else self.gap_s
        gap_s = max(logger_s if logger_s < _JUST_BOOTED_S else 0.0, spacing_s)
        shift_s = max(newest.t_s + gap_s, self.known_s) - run[0].t_s
        self.past_offsets_s = [*self.past_offsets_s[-7:], self.offset_s]
        self.offset_s += shift_s
        if message.session is not None:
            self.sessions[message.session] = self.offset_s
        first, *rest = (sample._replace(t_s=sample.t_s + shift_s) for sample in run)
        verdict = self._advance([first._replace(origin="restart"), *rest])
        # The gap is no leap to be taken back: a feed that goes back again has restarted again.
        if self.before_leap is newest:
            self.before_leap, self.since_leap = None, 2
        return verdict


def _unlikeness(one: Sample, *others: Sample) -> float:
    """How far a state of the car lies outside the range of the others, in per cent and kelvin."""
    total = 0.0
    for read in attrgetter("soe_pct"), attrgetter("battery_c"):
        value, *rest = values = [read(sample) for sample in (one, *others)]
        if all(each is not None and abs(each) < _ABSURD for each in values):
            total += max(min(rest) - value, value - max(rest), 0.0)
    return total
