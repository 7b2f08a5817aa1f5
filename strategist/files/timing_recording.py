"""What a recording of live timing holds, from one pass through the field's state."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from strategist.field.clock import OfficialClock
from strategist.field.competitor import Competitor
from strategist.field.state import FieldState
from telemetry.errors import ReadError
from telemetry.messages.inbound import FLAG_NAMES, Flag
from telemetry.messages.timing import ClockTiming, EntryTiming, LiveTiming, PitTiming
from telemetry.timing.cautions import TimedCaution
from telemetry.timing.rmonitor.recording import read_recording
from telemetry.timing.rmonitor.records import SkipReason


@dataclass(frozen=True, eq=False)
class RecordingSummary:
    """Of a recording with several sessions, the last that ran."""

    path: Path
    first_s: float
    last_s: float
    """The race clock at its two ends."""
    end_s: float | None
    """When time expires, if the feed said."""
    cautions: tuple[TimedCaution, ...]
    field: FieldState
    in_laps: dict[str, list[int]]
    """The lap of each stop, by the feed's key."""
    skipped: Counter[str]
    notes: tuple[str, ...]

    def car(self, number: str | None) -> Competitor | None:
        """The car of that number, or the leader if there is one."""
        if number is None:
            return self.field.leader()
        if (car := self.field.find(number.strip().removeprefix("#"))) is None:
            numbers = sorted(
                {c.number for c in self.field.cars.values()}, key=lambda n: (len(n), n)
            )
            remedy = f"give --car one of {', '.join(numbers[:100])}" if numbers else "it lists none"
            raise ReadError(f"{self.path} has no car {number!r}; {remedy}")
        return car

    def pit_laps(self, car: Competitor) -> list[int]:
        key = next(key for key, other in self.field.cars.items() if other is car)
        return sorted(set(self.in_laps[key]))


def summarise(path: Path, yellow: Flag) -> RecordingSummary:
    """`yellow` is the flag that the feed's one yellow stands for."""
    field, skipped, sessions = FieldState(), Counter[str](), 1
    in_laps: dict[str, list[int]] = {}

    def note_stops(key: str, laps_ahead: int = 0) -> None:
        if car := field.cars.get(key):
            laps = in_laps.setdefault(key, [])
            laps[car.stops :] = [car.laps + laps_ahead] * (car.stops - len(laps))

    for message in _without_next_entry_list(read_recording(path, skipped), field):
        before_s = field.clock.t_s
        if not isinstance(message, ClockTiming):
            # A long lap may be taken for a stop only once the other cars have finished theirs.
            note_stops(message.car)
        if refusal := field.apply(message):
            skipped[refusal] += 1
        elif isinstance(message, ClockTiming):
            sessions += message.t_s < before_s
        elif isinstance(message, PitTiming):
            # A car enters the pit lane before its in-lap is counted.
            note_stops(message.car, laps_ahead=1)
    for key in field.cars:
        note_stops(key)
    clock = field.clock
    first_s = clock.changes[0].t_s if clock.changes else 0.0
    cautions, notes = _cautions(clock, yellow), _notes(field, yellow, skipped, sessions)
    return RecordingSummary(
        path, first_s, clock.t_s, clock.end_s, cautions, field, in_laps, skipped, tuple(notes)
    )


def _without_next_entry_list(
    messages: Iterable[LiveTiming], field: FieldState
) -> Iterator[LiveTiming]:
    """Entries after a finished session's last message are those of a session that never ran."""
    held: dict[str, EntryTiming] = {}
    for message in messages:
        if isinstance(message, EntryTiming) and field.clock.flag == "finish":
            held[message.car] = message
        else:
            yield from [*held.values(), message]
            held.clear()


def _cautions(clock: OfficialClock, yellow: Flag) -> tuple[TimedCaution, ...]:
    """One that is still shown ends with the recording."""
    ends_s = [*(change.t_s for change in clock.changes[1:]), clock.t_s]
    return tuple(
        TimedCaution(start_s, end_s, yellow if flag == "yellow" else flag)
        for (start_s, flag), end_s in zip(clock.changes, ends_s, strict=False)
        if flag not in ("green", "finish")
    )


def _notes(field: FieldState, yellow: Flag, skipped: Counter[str], sessions: int) -> Iterator[str]:
    if not field.clock.changes:
        yield "it has no race clock, so its flags are not known"
    if sessions > 1:
        yield f"its race clock starts {sessions} times, and the last session is the one read"
    if any(change.flag == "yellow" for change in field.clock.changes):
        yield (
            f"the feed has one yellow flag, which is read as a {FLAG_NAMES[yellow]}. To overrule "
            "that, set timing.yellow to fcy, code60 or sc"
        )
    if field.cars and not field.has_pit_records:
        yield "it has no pit records, so stops are inferred from lap times"
    if skipped[SkipReason.NEGATIVE_LAPS]:
        yield "a car's laps are not followed while a penalty puts its count below 1"
