"""Aligns the logger's clock with race time, through jumps, restarts and stray messages.

A message is *next* if it follows the newest by a plausible time, and *late* if it fits the
laps already seen. Any other is set aside as a candidate until later messages show it to be a
real gap, a step or a restart of the logger's clock, or an outlier. Temperatures tell a gap from a
step: they move on with time.
"""

from bisect import bisect
from dataclasses import dataclass, field
from itertools import pairwise
from math import exp
from operator import attrgetter
from typing import NamedTuple, Self

from strategist.live.ingest.sample import DENSE_S, Sample
from strategist.model.car import Thermal
from strategist.model.race import MAX_RACE_S
from telemetry.messages.inbound import Telemetry

_JUST_BOOTED_S = 300.0
# The longest plausible time with no new lap: a red flag in a sparse feed, a dropout in a dense one.
_SPARSE_GAP_S = 3000.0
_DENSE_GAP_S = 30.0
_STOP_S = 900.0
# A stop may last this many times as long as planned, on a charger that is slower than modelled.
_STOP_OVERRUN = 1.5
_MAX_KEPT = 64
_MAX_LAPS = 4000
_RECENT_SPACING_S = 5.0
# How far regeneration and noise can take a state outside the range of its neighbours.
_STATE_TOLERANCE = 2.0
# Neither SoE nor the battery's temperature comes near this, even in kelvin.
_MAX_READING = 400.0

_time = attrgetter("t_s")


class Alignment(NamedTuple):
    samples: tuple[Sample, ...] = ()
    refused: str | None = None
    retract_after_s: float | None = None
    """Samples later than this were accepted in error."""


class Cooling(NamedTuple):
    """How one temperature moves with time."""

    field: str
    coolant_c: float
    time_constant_s: float
    lap_rise_k: float
    """From a lap's heat, with no cooling."""
    least_k: float
    """A smaller difference could go unseen."""
    charge_heats: bool

    @classmethod
    def of(cls, name: str, part: Thermal, heat: float, least_k: float, charge_heats: bool) -> Self:
        rise_k = heat / part.heat_capacity
        return cls(name, part.coolant_c, part.time_constant, rise_k, least_k, charge_heats)


@dataclass
class TimeAligner:
    lap_s: float
    lap_pct: float
    """About how long a lap takes, and how much SoE."""
    charge_pct_per_s: float
    parts: tuple[Cooling, ...]
    newest: Sample | None = None
    offset_s: float = 0.0
    """Race time less the logger's time."""
    past_offsets_s: list[float] = field(default_factory=list)
    sessions: dict[str, float] = field(default_factory=dict)
    """The offset of each of the logger's last few sessions."""
    gap_s: float = 1.0
    """The time between the two newest samples."""
    dense_count: int = 0
    """How many samples have followed closely. One long gap does not make a dense feed sparse."""
    lap_marks: list[Sample] = field(default_factory=list)
    """The first sample seen of each lap."""
    recent: list[Sample] = field(default_factory=list)
    """A sample every few seconds, for longer than a logger counts as just booted."""
    before_jump: Sample | None = None
    since_jump: int = 0
    """The sample before the last gap of over `DENSE_S`, and the number of samples since."""
    candidates: list[Sample] = field(default_factory=list)
    """Consecutive samples that were not next, and so may show a jump or a restart."""
    known_s: float = 0.0
    """The race time just before the first candidate came."""
    ahead: list[Sample] = field(default_factory=list)
    """Samples set aside as too far ahead, which the feed may yet catch up with."""

    red: bool = False
    stand_s: float = 0.0

    def align(self, message: Telemetry, now_s: float, red: bool, stand_s: float) -> Alignment:
        """Dates one message. `now_s` is the race time from all messages so far, controls too.

        `stand_s` is how long the car is to stand in a stop that is under way or due this lap.
        """
        if not self.candidates:
            self.known_s, self.red, self.stand_s = now_s, red, stand_s
        if abs(message.t_s) > MAX_RACE_S:
            return Alignment(refused="t_s is not race time in seconds")
        if message.session is not None and message.session not in self.sessions:
            return self._open_session(message, message.session, now_s)
        offset_s = self.offset_s if message.session is None else self.sessions[message.session]
        sample = Sample.of(message, message.t_s + offset_s)
        if self.newest is None:
            return self._advance([sample])
        if message.session is None:
            sample = self._with_past_offset(sample, self.newest)
        on_the_beat = self.dense_count >= 3 and 0 < sample.t_s - self.newest.t_s <= DENSE_S
        if on_the_beat and not self.candidates:
            return self._advance([sample])
        if sample.key <= self.newest.key:
            return self._on_behind(sample, message, self.newest)
        confirms = self.candidates and self.newest.t_s < self.candidates[-1].t_s < sample.t_s
        doubtful = self._stepped(self.newest, self.candidates[0] if confirms else sample)
        if self._follows(self.newest, sample) and not doubtful:
            return self._advance([sample])
        return self._on_far_ahead(sample, message, self.newest)

    def _open_session(self, message: Telemetry, session: str, now_s: float) -> Alignment:
        """A new session name shows a restart at once, with no need of further samples."""
        newest, named = self.newest, bool(self.sessions)
        self.sessions = dict([*self.sessions.items(), (session, self.offset_s)][-8:])
        went_back = newest is not None and message.t_s + self.offset_s < newest.t_s - DENSE_S
        if newest is not None and named and went_back and message.t_s < _JUST_BOOTED_S:
            return self._restart([Sample.of(message, message.t_s + self.offset_s)], message, newest)
        return self.align(message, now_s, self.red, self.stand_s)

    def _follows(self, earlier: Sample, later: Sample) -> bool:
        seconds, laps = later.t_s - earlier.t_s, max(later.lap - earlier.lap, 0)
        dense = self.dense_count >= 3
        if not self._could_lap(earlier, later):
            # A counter that comes back goes on from its value before the fault.
            before = self.lap_marks[-2:-1]
            if not any(m.lap <= later.lap and self._could_lap(m, later) for m in before):
                return seconds <= (_DENSE_GAP_S if dense else 3 * self.lap_s)
            laps = 0
        allowed = (_STOP_S if laps else _DENSE_GAP_S) if dense else _SPARSE_GAP_S
        return seconds <= max(allowed, self._longest_stop_s(laps)) + 2.5 * self.lap_s * laps

    def _could_lap(self, earlier: Sample, later: Sample) -> bool:
        return later.lap - earlier.lap <= 2 + 3 * (later.t_s - earlier.t_s) / self.lap_s

    def _longest_stop_s(self, laps: int) -> float:
        """How much of a gap the planned stop explains. A dense feed must have gained a lap."""
        return _STOP_OVERRUN * self.stand_s if laps or self.dense_count < 3 else 0.0

    def _stepped(self, earlier: Sample, later: Sample) -> bool:
        """Whether the car has run on as if most of the time between the samples had not passed."""
        seconds, expected_s = later.t_s - earlier.t_s, self._expected_gap_s(earlier, later)
        laps, dense = max(later.lap - earlier.lap, 0), self.dense_count >= 3
        longest_s = expected_s + (_DENSE_GAP_S if dense else 2 * self.lap_s) + 2 * self.lap_s * laps
        longest_s = max(longest_s, self._longest_stop_s(laps) + 2 * self.lap_s * laps)
        if seconds < longest_s or self.red or self.known_s > earlier.t_s + seconds / 2:
            return False
        used = ((earlier.soe_pct or 0.0) - (later.soe_pct or 0.0)) / self.lap_pct
        charged, warm = used < -0.5, []
        for part in self.parts:
            before_c, now_c = getattr(earlier, part.field), getattr(later, part.field)
            if None in (before_c, now_c) or before_c == now_c or (charged and part.charge_heats):
                continue
            # What is left of its heat if the time has passed, and if it has not.
            cold_k, hot_k = (
                (before_c - part.coolant_c) * exp(-s / part.time_constant_s)
                for s in (seconds, expected_s)
            )
            heat_k = part.lap_rise_k * (max(laps, 1) if charged else max(used, 0.0) + 0.05)
            excess_k = now_c - part.coolant_c - heat_k - cold_k
            # A part that was cold already tells nothing, and the safe guess is a step.
            told = hot_k - cold_k > part.least_k
            warm += [excess_k > (hot_k - cold_k) / 3] if told else [True] * bool(laps)
        return bool(warm) and all(warm)

    def _expected_gap_s(self, earlier: Sample, later: Sample) -> float:
        """The time between two samples by the feed's beat, or by their laps and charge."""
        if self.dense_count >= 3 and later.lap - earlier.lap <= 1:
            return min(self.gap_s, DENSE_S)
        rise_pct = (later.soe_pct or 0.0) - (earlier.soe_pct or 100.0)
        charge_s = (rise_pct + self.lap_pct) / self.charge_pct_per_s if rise_pct > 0 else 0.0
        return min(self.gap_s, self.lap_s) * min(max(later.lap - earlier.lap, 1), 2) + charge_s

    def _with_past_offset(self, sample: Sample, newest: Sample) -> Sample:
        """Tries earlier offsets, for a straggler or a logger that has regained the race time."""
        for offset_s in reversed(self.past_offsets_s):
            other = sample._replace(t_s=sample.t_s - self.offset_s + offset_s)
            due_s = newest.t_s + self._expected_gap_s(newest, sample)
            nearer = abs(other.t_s - due_s) < abs(sample.t_s - due_s) / 2
            if nearer and other.t_s > newest.t_s and self._follows(newest, other):
                self.past_offsets_s.remove(offset_s)
                self.past_offsets_s.append(self.offset_s)
                self.offset_s = offset_s
                return other
            if (
                other.t_s < newest.t_s
                and not self._follows(newest, sample)
                and self._fits_lap_marks(other)
            ):
                return other
        return sample

    def _advance(self, samples: list[Sample]) -> Alignment:
        for sample in samples:
            self.gap_s = sample.t_s - self.newest.t_s if self.newest else self.lap_s
            if self.gap_s > DENSE_S or self.newest is None:
                self.dense_count = 3 if self.dense_count > 3 else 0
                self.before_jump, self.since_jump = self.newest, 0
            else:
                self.dense_count += 1
            self.since_jump += 1
            self.newest = sample
            if not self.lap_marks or self.lap_marks[-1].lap != sample.lap:
                self.lap_marks = [*self.lap_marks[-_MAX_LAPS:], sample]
            if not self.recent or sample.t_s >= self.recent[-1].t_s + _RECENT_SPACING_S:
                del self.recent[:-_MAX_KEPT]
                self.recent.append(sample)
        self.candidates.clear()
        if self.ahead:
            reached = [sample for sample in self.ahead if sample.t_s <= samples[-1].t_s]
            self.ahead = [sample for sample in self.ahead if sample.t_s > samples[-1].t_s]
            samples = [*filter(self._fits_lap_marks, reached), *samples]
        return Alignment(tuple(samples))

    def _on_far_ahead(self, sample: Sample, message: Telemetry, newest: Sample) -> Alignment:
        if self._add_candidate(sample) >= 2:
            if self._stepped(newest, self.candidates[0]):
                return self._restart(self.candidates.copy(), message, newest)
            return self._advance(self.candidates.copy())
        self.ahead = [*self.ahead[-_MAX_KEPT:], sample]
        return Alignment(refused="set aside: far ahead")

    def _on_behind(self, sample: Sample, message: Telemetry, newest: Sample) -> Alignment:
        if sample.key == newest.key:
            return Alignment(refused="duplicate")
        booted = message.t_s < _JUST_BOOTED_S
        late = self._is_late(sample, newest, booted)
        if late and newest.t_s - sample.t_s < _SPARSE_GAP_S / 2:
            self.candidates.clear()
            return Alignment((sample,))
        count = self._add_candidate(sample)
        if count >= 3 or (count == 2 and sample.t_s - self.candidates[0].t_s > DENSE_S):
            if self._jump_was_false(newest, late, booted):
                return self._retract()
            if not late and not self._is_late(self.candidates[0], newest, booted):
                return self._restart(self.candidates.copy(), message, newest)
        return Alignment((sample,)) if late else Alignment(refused="set aside: clock went back")

    def _add_candidate(self, sample: Sample) -> int:
        last = self.candidates[-1] if self.candidates else None
        apart_s = (
            _DENSE_GAP_S if self.dense_count >= 3 and last and sample.lap == last.lap else _STOP_S
        )
        if last is None or abs(sample.t_s - last.t_s) > apart_s or self._straddle(last, sample):
            self.candidates = [sample]
        elif all(sample.t_s != other.t_s for other in self.candidates):
            self.candidates = sorted([*self.candidates[-2:], sample], key=_time)
        return len(self.candidates)

    def _straddle(self, one: Sample, other: Sample) -> bool:
        now_s = self.newest.t_s if self.newest else 0.0
        return (one.t_s > now_s) != (other.t_s > now_s)

    def _is_late(self, sample: Sample, newest: Sample, booted: bool) -> bool:
        first = self.lap_marks[0]
        if sample.t_s < first.t_s:
            near = first.t_s - sample.t_s < 4 * DENSE_S
            plausible = near or (not booted and self._follows(sample, first))
            return sample.lap <= first.lap and plausible
        if not self._fits_lap_marks(sample):
            return False
        if not booted:
            return True
        # A rebooted logger repeats the times and laps of its last start, but not the car's state.
        if newest.t_s - sample.t_s < _JUST_BOOTED_S:
            i = bisect(self.recent, sample.t_s, key=_time)
            around = [*self.recent, newest][max(i - 1, 0) : i + 1]
            from_newest = _state_distance(sample, newest)
            return _state_distance(sample, *around) <= from_newest + _STATE_TOLERANCE
        then = self.lap_marks[bisect(self.lap_marks, sample.t_s, key=_time) - 1]
        return _state_distance(sample, then) <= _state_distance(sample, newest)

    def _fits_lap_marks(self, sample: Sample) -> bool:
        i = bisect(self.lap_marks, sample.t_s, key=_time)
        laps = [mark.lap for mark in self.lap_marks[max(i - 1, 0) : i + 1]]
        return i > 0 and min(laps) <= sample.lap <= max(laps)

    def _jump_was_false(self, newest: Sample, late: bool, booted: bool) -> bool:
        """Whether the candidates continue the feed from where it was before its last jump."""
        before, first, lone = self.before_jump, self.candidates[0], self.since_jump == 1
        if before is None:
            rebooted = booted and newest.lap > 1 and _state_distance(first, newest) < 15
            return lone and not late and not rebooted
        if first.t_s <= before.t_s or not self._follows(before, first):
            return False
        return lone or newest.lap <= before.lap + 1

    def _retract(self) -> Alignment:
        self.newest, self.since_jump = self.before_jump, 2
        after_s = self.newest.t_s if self.newest else -float(MAX_RACE_S)
        self.lap_marks = [mark for mark in self.lap_marks if mark.t_s <= after_s]
        self.recent = [mark for mark in self.recent if mark.t_s <= after_s]
        return self._advance(self.candidates.copy())._replace(retract_after_s=after_s)

    def _could_hide(self, step_s: float) -> Sample | None:
        """In a sparse feed, the start of the last lap that lost time enough to hide such a step."""
        laps = pairwise(self.lap_marks) if step_s > 0 and self.dense_count < 3 else ()
        slow = [a for a, b in laps if b.t_s - a.t_s - step_s > 0.8 * self._expected_gap_s(a, b)]
        return slow[-1] if slow else None

    def _take_back_step(self, before: Sample, step_s: float) -> Alignment:
        """Believes a clock that has gone back, which is safe: the race is then the longer."""
        since = [m._replace(t_s=m.t_s - step_s) for m in self.lap_marks if m.t_s > before.t_s]
        first, *rest = self.candidates
        self.candidates = [*since, first._replace(origin="stepped"), *rest]
        self.before_jump = before
        return self._retract()

    def _restart(self, candidates: list[Sample], message: Telemetry, newest: Sample) -> Alignment:
        """Joins the logger's new clock on just after the newest message of any kind."""
        logger_s = candidates[0].t_s - self.offset_s
        spacing_s = candidates[1].t_s - candidates[0].t_s if len(candidates) > 1 else self.gap_s
        booted = 0 <= logger_s < _JUST_BOOTED_S
        gap_s = max(logger_s, spacing_s)
        if not booted or self._stepped(newest, candidates[0]._replace(t_s=newest.t_s + gap_s)):
            booted, gap_s = False, self._expected_gap_s(newest, candidates[0])
        shift_s = max(newest.t_s + gap_s, self.known_s) - candidates[0].t_s
        if not booted and (before := self._could_hide(shift_s)):
            return self._take_back_step(before, shift_s)
        self.past_offsets_s = [*self.past_offsets_s[-7:], self.offset_s]
        self.offset_s += shift_s
        if message.session is not None:
            self.sessions[message.session] = self.offset_s
        first, *rest = (sample._replace(t_s=sample.t_s + shift_s) for sample in candidates)
        self.ahead = []
        alignment = self._advance(
            [first._replace(origin="restart" if booted else "stepped"), *rest]
        )
        # This gap must not be retracted as a false jump: a clock that goes back has restarted.
        if self.before_jump is newest:
            self.before_jump, self.since_jump = None, 2
        return alignment


def _state_distance(one: Sample, *others: Sample) -> float:
    """How far one sample's SoE (%) and battery temperature (K) lie outside the others' range."""
    total = 0.0
    for getter in attrgetter("soe_pct"), attrgetter("battery_c"):
        value, *rest = values = [getter(sample) for sample in (one, *others)]
        if all(each is not None and abs(each) < _MAX_READING for each in values):
            total += max(min(rest) - value, value - max(rest), 0.0)
    return total
