"""Reads a journal, a logger's export or a race's timing as a stream of inbound messages."""

import heapq
import math
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Literal

import numpy as np

from replay.energy import soe_from_power
from replay.sim.cautions import cautions_of, flag_messages
from replay.sim.race import SimulatedRace
from strategist.model.errors import InfeasibleError, InputError
from strategist.model.race import MAX_RACE_S, Race
from strategist.race.inputs import Solver
from strategist.stint.library.lap_library import LapLibrary
from telemetry.journal.records import PlanRecord, is_journal, read_header, read_journal
from telemetry.limits import LONGEST_LAP_S, SHORTEST_LAP_S
from telemetry.messages.channels import Channels
from telemetry.messages.inbound import Control, LeaderControl, StateControl, Telemetry
from telemetry.messages.plan import Notice
from telemetry.messages.timing import ClockTiming, Inbound, LapTiming, LiveTiming
from telemetry.tables.file_kind import table_kind
from telemetry.text import is_json, read_head, require_content
from telemetry.timing.rmonitor.recording import is_recording, read_recording

# The leader's last crossings are all that the finish depends on.
_LEADER_LAPS = 6
# A timing file is replayed with a clock message this often.
_CLOCK_PERIOD_S = 2.0
# After our car's last message, the others take the flag within this time.
_LAST_CAR_S = 900.0
_LAP_LENGTH_TOLERANCE = 0.1
_SENSORS = {
    "soe_pct": "the state of energy",
    "battery_c": "the battery temperature",
    "motor_c": "the motor temperature",
}
_ESTIMATED = Notice(code="estimated", text="SoE and temperatures are estimated from lap times.")
_SIMULATED = Notice(code="simulated", text="The car is simulated; the flags and field are real.")


@dataclass(frozen=True)
class PlanRequested:
    """Marks where in a journal the daemon took the state from which it made a plan."""


@dataclass(frozen=True)
class PlanPublished:
    """Marks where the daemon published that plan."""

    solver: Solver


Event = Inbound | PlanRequested | PlanPublished


@dataclass(frozen=True, eq=False)
class Recording:
    """A race's `events`, which can be iterated only once."""

    source: Literal["journal", "log", "timing", "simulated"]
    race: Race
    events: Iterable[Event]
    end_s: float
    journalled_plans: int = 0
    """This many plans are made where the journal marks them; later ones, when they are due."""
    notes: list[str] = field(default_factory=list)
    caveat: Notice | None = None
    """A warning for every plan whose energy and temperatures were not measured."""
    simulation: SimulatedRace | None = None
    """The car that sends `events`, and must be told each plan."""
    start_s: float = 0.0
    """Where the file begins, if `events` begin earlier."""


def open_recording(
    path: Path,
    race: Race,
    library: Callable[[], LapLibrary],
    channels: Channels | None = None,
    car: str | None = None,
    keep_length: bool = False,
) -> Recording:
    """Reads a journal, a logger's export, a timing file or an RMonitor recording.

    The last two set the race's duration, unless `keep_length`. The library is only asked for
    once the file is known to be good, since it may have to be built.
    """
    kind = recording_kind(path)
    if kind == "journal":
        return _journal(path, race, car, channels or Channels())
    if kind == "log":
        return _log(path, _with_car_number(race, car), channels)
    if kind == "rmonitor":
        return _rmonitor(path, race, car, keep_length)
    return _timing(path, race, library, car, keep_length)


def recording_kind(path: Path) -> Literal["journal", "log", "timing", "rmonitor"]:
    if path.is_fifo():
        raise InputError(f"{path} is a pipe, and a log is read more than once; save it to a file")
    require_content(head := read_head(path), str(path))
    if is_journal(path):
        return "journal"
    if is_recording(path):
        return "rmonitor"
    if kind := table_kind(path):
        return kind
    if is_json(head):
        raise InputError(f"{path} is GeoJSON, not a log of a race; give it as track.file")
    raise InputError(
        f"{path} is not a log of a race; give a journal (one JSON object on each line), a "
        "logger's export, an Al Kamel timing file or an RMonitor recording. "
        "`pitwall inspect` says what a file is read as"
    )


def _journal(path: Path, race: Race, car: str | None, channels: Channels) -> Recording:
    """Reads the file twice: a plan's record comes after the message at which it was requested."""
    skipped: list[str] = []
    requested_after: list[int] = []
    samples, last_s, end_s = 0, 0.0, 0.0
    unread, powers = dict(_SENSORS), array("d")
    for entry in read_journal(path, lambda line, why: skipped.append(f"line {line}: {why}")):
        if isinstance(entry, PlanRecord):
            requested_after.append(entry.after)
        elif isinstance(entry, Telemetry | StateControl):
            # One wild time stamp must not stretch the race.
            end_s, last_s = max(end_s, min(last_s, _time(entry))), _time(entry)
            samples += 1
            unread = {name: unread[name] for name in unread if getattr(entry, name) is None}
            if isinstance(entry, Telemetry):
                powers.extend((entry.t_s, math.nan if entry.power_kw is None else entry.power_kw))
    if not samples:
        first = f" ({skipped[0]})" if skipped else ""
        raise InputError(
            f"{path} holds no telemetry{first}; a sample needs t_s, lap, and soe_pct or power_kw"
        )

    notes = []
    if skipped:
        many = f"{len(skipped)} unusable lines; the first is " if skipped[1:] else ""
        notes.append(f"skipped {many}{skipped[0]}")
    header = read_header(path)
    if header and header.race and header.race != race.event.name:
        notes.append(
            f"the journal is of {header.race!r}, and is replayed as {race.event.name!r}; "
            "give its race file with --race"
        )
    race = _with_car_number(race, car or (header.car if header else None))
    events = _with_plan_events(path, deque(requested_after))
    time_s, power_kw = np.reshape(powers, (-1, 2)).T
    no_soe = "soe_pct" in unread or not channels.soe_pct.present
    # A daemon's own plans are made again from what it was given.
    if no_soe and np.isfinite(power_kw).any() and not requested_after:
        events = _with_soe(events, iter(soe_from_power(race, notes, time_s, power_kw).tolist()))
        unread.pop("soe_pct", None)
    notes += [f"the model carries {title}: no sample has {name}" for name, title in unread.items()]
    return Recording("journal", race, events, end_s, len(requested_after), notes)


def _with_soe(events: Iterable[Event], soe_pct: Iterator[float]) -> Iterator[Event]:
    for event in events:
        if isinstance(event, Telemetry):
            yield event.model_copy(update={"soe_pct": next(soe_pct)})
        else:
            yield event


def _with_plan_events(path: Path, requests: deque[int]) -> Iterator[Event]:
    """Marks each plan's request and publication. The daemon solves one plan at a time."""
    messages, solving = 0, False
    for entry in read_journal(path):
        if not isinstance(entry, PlanRecord):
            messages += 1
            yield entry
        elif requests:
            if not solving:
                yield PlanRequested()
            yield PlanPublished("dp" if entry.plan.solver == "dp" else "misocp")
            requests.popleft()
            solving = False
        if requests and not solving and messages >= requests[0]:
            solving = True
            yield PlanRequested()


def _log(path: Path, race: Race, channels: Channels | None) -> Recording:
    from telemetry.logs.export import read_log
    from telemetry.logs.samples import flag_changes, to_messages

    log = read_log(path, channels)
    integrated = partial(soe_from_power, race, log.notes)
    samples = to_messages(log, race.car.battery.capacity_kwh, race.track.length, integrated)
    events: Iterable[Telemetry | Control] = heapq.merge(samples, flag_changes(log), key=_time)
    return Recording("log", race, events, float(log.time_s[-1]), notes=list(log.notes))


def _timing(
    path: Path, race: Race, library: Callable[[], LapLibrary], car: str | None, keep_length: bool
) -> Recording:
    from replay.reconstruct import ReconstructedRace
    from telemetry.timing.al_kamel import read_timing
    from telemetry.timing.messages import timed_messages

    timing = read_timing(path, race.timing.fcy)
    timed, notes = timing.car(car), list(timing.notes)
    race = _with_car_number(race, timed.number if car else None)
    cautions, crossings_s = cautions_of(timing), timed.crossings_s.tolist()
    controls: list[Control] = [*flag_messages(cautions)]
    if race.event.finish == "leader":
        crossings_s = timing.leader_crossings_s.tolist()
        controls = sorted([*controls, *_leader_messages(crossings_s)], key=_time)

    try:
        _require_same_circuit(timing.lap_length_m, race)
        reconstructed = ReconstructedRace(race, library(), timed, cautions)
    except InfeasibleError as cause:
        notes.append(
            f"the configured car could not have driven the stints of car {timed.number}: {cause}. "
            "The race's flags and length are replayed instead, with the simulated car following "
            "the advice"
        )
        race = race if keep_length else _with_duration(race, timing.duration_s)
        field = timed_messages(timing, _CLOCK_PERIOD_S, race.event.duration)
        return _simulated(race, controls, field, timed.number, notes, race.event.duration)
    notes.append(
        f"the laps, stops and flags are those of car {timed.number}; "
        "its energy and temperatures are estimated by the model"
    )
    if not keep_length:
        # The real race's rule for the finish may differ, and the flag must not fall a lap early.
        early_s = crossings_s[: -2 if race.event.finish == "time+1" else -1]
        race = _with_duration(race, max([timing.duration_s, *(t_s + 1 for t_s in early_s)]))
    controls = [control for control in controls if _time(control) < timed.elapsed_s]
    field = timed_messages(timing, _CLOCK_PERIOD_S, race.event.duration)
    events = _with_timing(heapq.merge(reconstructed, controls, key=_time), field)
    race = replace(race, timing=race.timing.model_copy(update={"car_number": timed.number}))
    return Recording("timing", race, events, timed.elapsed_s, 0, notes, _ESTIMATED)


def _rmonitor(path: Path, race: Race, car: str | None, keep_length: bool) -> Recording:
    """A recording is seldom of a whole race, so no car's stints can be reconstructed from it."""
    from strategist.files.timing_recording import summarise

    summary = summarise(path, race.timing.yellow)
    number = timed.number if (timed := summary.car(car)) else race.timed_number
    race = _with_car_number(race, number if car else None)
    if not keep_length:
        race = _with_duration(race, summary.end_s or max(race.event.duration, summary.last_s))
    notes = [*summary.notes, "the flags and the field are real; a simulated car follows the advice"]
    controls: list[Control] = [*flag_messages(cautions_of(summary))]
    field = _dated(read_recording(path))
    recording = _simulated(race, controls, field, number, notes, summary.last_s)
    return replace(recording, start_s=summary.first_s)


def _dated(messages: Iterable[LiveTiming]) -> Iterator[tuple[float, LiveTiming]]:
    """Each message with the latest race time that the feed has shown."""
    t_s = 0.0
    for message in messages:
        if isinstance(message, ClockTiming | LapTiming):
            t_s = max(t_s, message.t_s)
        yield t_s, message


def _simulated(
    race: Race,
    controls: list[Control],
    field: Iterator[tuple[float, LiveTiming]],
    number: str,
    notes: list[str],
    end_s: float,
) -> Recording:
    """The car is none of the timed ones, so their laps and their queue are only shown."""
    shown = race.timing.model_copy(update={"car_number": number, "advise": False})
    race = replace(race, timing=shown)
    simulation = SimulatedRace(race, controls)
    cut_s = end_s if end_s < race.event.duration else math.inf
    events = _with_timing(takewhile(lambda m: _time(m) <= cut_s, simulation), field)
    return Recording("simulated", race, events, end_s, 0, notes, _SIMULATED, simulation)


def _with_timing(
    own: Iterable[Telemetry | Control], field: Iterator[tuple[float, LiveTiming]]
) -> Iterator[Inbound]:
    """A merge that does not read ahead in `own`, since a simulated car awaits each plan."""
    waiting, t_s = next(field, None), 0.0
    for message in own:
        t_s = _time(message)
        while waiting and waiting[0] < t_s:
            yield waiting[1]
            waiting = next(field, None)
        yield message
    while waiting and waiting[0] < t_s + _LAST_CAR_S:
        if not isinstance(waiting[1], ClockTiming) or waiting[1].flag == "finish":
            yield waiting[1]
        waiting = next(field, None)


def _require_same_circuit(length: float | None, race: Race) -> None:
    if length and abs(length / race.track.length - 1) > _LAP_LENGTH_TOLERANCE:
        raise InfeasibleError(
            f"they were on a lap of {length:.0f} m, and the race's track is "
            f"{race.track.length:.0f} m (give that circuit with --race or --set track.file=FILE)"
        )


def _leader_messages(crossings_s: list[float]) -> list[LeaderControl]:
    last = [0.0, *crossings_s][-_LEADER_LAPS - 1 :]
    return [
        LeaderControl(t_s=crossed_s, crossed_s=crossed_s, lap_s=crossed_s - before_s)
        for before_s, crossed_s in pairwise(last)
        if SHORTEST_LAP_S <= crossed_s - before_s <= LONGEST_LAP_S and crossed_s <= MAX_RACE_S
    ]


def _time(message: Telemetry | Control) -> float:
    return message.t_s or 0.0


def _with_car_number(race: Race, car: str | None) -> Race:
    return replace(race, event=race.event.model_copy(update={"car_number": car})) if car else race


def _with_duration(race: Race, duration_s: float) -> Race:
    duration_s = min(max(duration_s, 60), MAX_RACE_S)
    return replace(race, event=race.event.model_copy(update={"duration": duration_s}))
