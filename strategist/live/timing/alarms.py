"""Alarms about live timing: each says what the advisor is not taking from it, and what to do."""

from collections.abc import Iterator

from strategist.live.snapshot import RaceSnapshot
from strategist.live.timing.follower import TimingFollower
from strategist.model.race import Race
from strategist.model.units import clock
from telemetry.messages.plan import Notice

_NEW_END_ALARM_S = 300.0
# An end that is this near the race file's changes no decision worth an alarm.
_SAME_END_S = 30.0
# A feed that is joined late may name a car only when it next crosses the line.
_UNLISTED_S = 600.0


def timing_alarms(timing: TimingFollower, now: RaceSnapshot, race: Race) -> list[Notice]:
    if timing.sync.sample_s is None or now.finished:
        return []
    return [Notice(code=code, text=text) for code, text in _found(timing, now, race)]


def _found(timing: TimingFollower, now: RaceSnapshot, race: Race) -> Iterator[tuple[str, str]]:
    official, car = timing.state.clock, now.inputs.car
    if timing.sync.is_silent(official):
        yield "timing_lost", "Live timing has stopped, and its flag is dropped. Key the flags."
        return
    if not timing.sync.in_step:
        clocks = f"its clock reads {clock(official.t_s)}, and the car's {clock(car.t_s)}"
        yield "timing_ignored", f"Live timing is ignored: {clocks}. Key the flags."
        return
    if timing.flag.doubt:
        yield "timing_flag", f"Live timing {timing.flag.doubt}. If it is right, key the flag."
    yield from _end(timing, now, race)
    number, count = race.timed_number, now.tracker.official
    followed_s = official.t_s - official.changes[0].t_s
    unlisted = timing.state.cars and timing.our_lap is None and followed_s > _UNLISTED_S
    if count.is_other_car or (unlisted and car.laps_completed):
        what = "crosses the line when we do not" if count.is_other_car else "has no laps"
        yield "timing_car", f"In live timing car {number} {what}. Check race.car_number."
    elif count.is_steady and count.difference:
        laps = car.laps_completed
        counts = f"{laps + count.difference} laps, and the car has counted {laps}"
        yield "timing_laps", f"Timing gives us {counts}. Ask the timekeepers, or type the state."


def _end(timing: TimingFollower, now: RaceSnapshot, race: Race) -> Iterator[tuple[str, str]]:
    refused_s, end_s = timing.end.refused_s, timing.end.told_s
    planned_s = now.inputs.conditions.end_s or race.event.duration
    is_news = now.inputs.car.t_s < timing.end.moved_s + _NEW_END_ALARM_S
    if refused_s is not None and abs(refused_s - planned_s) > _SAME_END_S:
        text = f"Live timing ends the race at {clock(max(refused_s, 0))}, which is not believed"
        yield "timing_end", f"{text}. If it is right, key the end."
    elif is_news and end_s == planned_s and abs(planned_s - race.event.duration) > _SAME_END_S:
        text = f"Live timing has moved the end to {clock(planned_s)}"
        yield "timing_end", f"{text}. If that is wrong, key the end."
