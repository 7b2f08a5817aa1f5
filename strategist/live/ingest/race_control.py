"""The log of race control's messages in order of race time, and the conditions at any time."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from operator import attrgetter

from strategist.model.conditions import Conditions
from strategist.model.race import Flag
from strategist.model.units import clock
from telemetry.messages.inbound import (
    FLAG_NAMES,
    ChargerControl,
    Control,
    DriverControl,
    FlagControl,
    LeaderControl,
    PenaltyControl,
    PitCallControl,
    PitLaneControl,
    RaceEndControl,
    SafetyCarControl,
    StateControl,
)

_MAX_ENTRIES = 4000
_INITIAL = Conditions()
_time = attrgetter("t_s")


@dataclass(frozen=True)
class ControlEntry:
    t_s: float
    control: Control
    after: Conditions
    """Its `penalty_s` is all that was ever given, served or not."""


@dataclass
class RaceControlLog:
    entries: list[ControlEntry] = field(default_factory=list)

    def add(self, t_s: float, control: Control) -> None:
        """Inserts in time order. A full log's oldest entry sums up the past and stays first."""
        entries = self.entries
        if len(entries) >= _MAX_ENTRIES:
            del entries[0]
            t_s = max(t_s, entries[0].t_s)
        i = bisect_right(entries, t_s, key=_time)
        later = [(t_s, control), *((entry.t_s, entry.control) for entry in entries[i:])]
        del entries[i:]
        for at_s, message in later:
            entries.append(ControlEntry(at_s, message, _apply(self.latest, at_s, message)))

    def find(self, control_id: str) -> ControlEntry | None:
        return next((entry for entry in self.entries if entry.control.id == control_id), None)

    def remove(self, is_wrong: Callable[[Control], bool]) -> None:
        first = next((i for i, e in enumerate(self.entries) if is_wrong(e.control)), None)
        if first is not None:
            self.entries, later = self.entries[:first], self.entries[first:]
            for other in (entry for entry in later if not is_wrong(entry.control)):
                self.add(other.t_s, other.control)

    def bring_forward(self, after_s: float, to_s: float, of_type: str | None = None) -> None:
        """Re-dates the controls, or those of one type, that were dated later than `after_s`."""
        i = bisect_right(self.entries, after_s, key=_time)
        later = self.entries[i:]
        del self.entries[i:]
        if of_type is None:
            to_s = max(to_s, self.last_s(after_s))
        for entry in later:
            self.add(to_s if of_type in (None, entry.control.type) else entry.t_s, entry.control)

    def last_s(self, until_s: float) -> float:
        """The time of the last control that is dated no later than `until_s`."""
        i = bisect_right(self.entries, until_s, key=_time)
        return self.entries[i - 1].t_s if i else 0.0

    def as_of(self, t_s: float) -> Conditions:
        """The conditions to plan with. Controls dated later apply now, bar the chequered flag."""
        i = bisect_right(self.entries, t_s, key=_time)
        now = self.entries[i - 1].after if i else _INITIAL
        for entry in self.entries[i:]:
            if not (isinstance(entry.control, FlagControl) and entry.control.flag == "finish"):
                now = _apply(now, t_s, entry.control)
        return now

    @property
    def latest(self) -> Conditions:
        return self.entries[-1].after if self.entries else _INITIAL

    def latest_of_type(self, control: Control) -> Control:
        return last.control if (last := self._last(control.type)) else control

    def is_timed(self, control_type: str) -> bool | None:
        """Whether the last control of a type is live timing's, which has no id; None with none."""
        return last.control.id is None if (last := self._last(control_type)) else None

    def interruption(self, flag: Flag, since_s: float) -> ControlEntry | None:
        """The last flag, if it is a green from live timing that ended `flag` after that time."""
        last = self._last("flag")
        if last is None or last.control.id is not None or last.after.flag != "green":
            return None
        return last if last.t_s > since_s and self.before(last.t_s).flag == flag else None

    def drivers(self) -> Iterator[tuple[float, str]]:
        """The time and name of each `driver` control."""
        return ((e.t_s, e.control.name) for e in self.entries if e.control.type == "driver")

    def before(self, t_s: float) -> Conditions:
        i = bisect_left(self.entries, t_s, key=_time)
        return self.entries[i - 1].after if i else _INITIAL

    def flags(self, from_s: float, to_s: float) -> Iterator[tuple[Flag, float]]:
        """Each flag that was shown between two times, and for how many seconds."""
        i = bisect_right(self.entries, from_s, key=_time)
        flag = self.entries[i - 1].after.flag if i else "green"
        for entry in self.entries[i:]:
            if entry.t_s >= to_s:
                break
            if entry.after.flag != flag:
                yield flag, entry.t_s - from_s
                flag, from_s = entry.after.flag, entry.t_s
        yield flag, to_s - from_s

    def caution_between(self, from_s: float, to_s: float) -> Flag:
        """The caution shown longest between two times, or green. One of 1 s or less is ignored."""
        flags = self.flags(from_s, to_s)
        shown = [(s, flag) for flag, s in flags if flag not in ("green", "finish") and s > 1]
        return max(shown)[1] if shown else "green"

    def _last(self, control_type: str) -> ControlEntry | None:
        return next((e for e in reversed(self.entries) if e.control.type == control_type), None)


def describe(control: Control) -> str:
    """The message in a few words, as the cause of a new call."""
    match control:
        case FlagControl():
            return FLAG_NAMES[control.flag]
        case SafetyCarControl():
            return "the safety car passed the pits"
        case PitLaneControl():
            return "pit lane open" if control.open else "pit lane closed"
        case RaceEndControl():
            return f"the race now ends at {clock(control.end_s)}"
        case PenaltyControl():
            return f"{control.seconds:g} s penalty"
        case ChargerControl(limit_kw=limit_kw, busy_s=busy_s):
            limit = f"charger limited to {limit_kw:g} kW" if limit_kw else ""
            socket = f"socket busy for {clock(busy_s)}" if busy_s else "socket free"
            return ", ".join(filter(None, (limit, "" if busy_s is None else socket)))
        case DriverControl():
            return f"{control.name} is in the car"
        case LeaderControl():
            return "the leader's timing"
        case PitCallControl():
            return "the choice was handed back" if control.lap is None else "the engineer's call"
    return "state typed in"


def describe_in_full(control: Control) -> str:
    """The message with its values, by which to tell it from others of its type."""
    match control:
        case FlagControl(expected_s=float(seconds)) | PitLaneControl(expected_s=float(seconds)):
            return f"{describe(control)} for {clock(seconds)}"
        case RaceEndControl():
            return f"race end at {clock(control.end_s)}"
        case LeaderControl():
            return f"leader's crossing at {clock(control.crossed_s)}, lap of {control.lap_s:g} s"
        case PitCallControl(lap=int(lap)):
            return f"call to box on lap {lap}"
        case PitCallControl():
            return "pit call handed back"
        case StateControl():
            heat = {"battery": control.battery_c, "motor": control.motor_c}
            known = "".join(f", {name} {c:g} °C" for name, c in heat.items() if c is not None)
            return f"typed state (laps {control.lap}, SoE {control.soe_pct:g} %{known})"
    return describe(control)


def _apply(now: Conditions, t_s: float, control: Control) -> Conditions:
    match control:
        case FlagControl():
            return _apply_flag(now, t_s, control)
        case SafetyCarControl():
            return replace(now, safety_car_s=t_s, safety_car_lap_s=control.lap_s)
        case PitLaneControl(open=is_open, expected_s=expected_s):
            opens_s = None if is_open or expected_s is None else t_s + expected_s
            return replace(now, pit_open=is_open, pit_opens_s=opens_s)
        case RaceEndControl():
            return replace(now, end_s=control.end_s)
        case PenaltyControl():
            return replace(now, penalty_s=now.penalty_s + control.seconds)
        case ChargerControl(limit_kw=limit_kw, busy_s=busy_s):
            free_s = now.charger_free_s if busy_s is None else t_s + busy_s
            limit_kw = limit_kw or now.charger_limit_kw
            return replace(now, charger_limit_kw=limit_kw, charger_free_s=free_s)
        case LeaderControl() if not _is_stale(control, now, t_s):
            return replace(now, leader_crossed_s=control.crossed_s, leader_lap_s=control.lap_s)
        case PitCallControl():
            return replace(now, pit_call=control.lap)
    return now


def _is_stale(control: LeaderControl, now: Conditions, t_s: float) -> bool:
    """Whether it reports an earlier crossing than the known one, which is not in the future."""
    standing_s, lap_s = now.leader_crossed_s, control.lap_s
    return standing_s is not None and control.crossed_s + lap_s / 2 < standing_s <= t_s + lap_s


def _apply_flag(now: Conditions, t_s: float, control: FlagControl) -> Conditions:
    until_s = None if control.expected_s is None else t_s + control.expected_s
    if control.flag == now.flag:
        return now if until_s is None else replace(now, flag_until_s=until_s)
    # "Open" overrides one flag's rules only; "closed" holds until the lane is opened.
    pit_open = False if now.pit_open is False else None
    now = replace(now, safety_car_s=None, safety_car_lap_s=None)
    return replace(
        now, flag=control.flag, flag_since_s=t_s, flag_until_s=until_s, pit_open=pit_open
    )
