"""Made-up races as `timing` messages, from each car's lap times."""

from itertools import accumulate

from strategist.field.state import FieldState
from telemetry.messages.timing import ClockTiming, EntryTiming, LapTiming

CLOCK_PERIOD_S = 10


def timing_feed(laps_s, until_s=None, flags=(), classes=None):
    """`laps_s` has each car's lap times, by number, and `flags` holds (from_s, flag) in order."""
    laps = [
        LapTiming(car=car, laps=lap, t_s=t_s)
        for car, times_s in laps_s.items()
        for lap, t_s in enumerate(accumulate(times_s), 1)
    ]
    until_s = max(lap.t_s for lap in laps) + 40 if until_s is None else until_s
    clocks = [
        ClockTiming(t_s=t_s, flag=["green", *(f for from_s, f in flags if from_s <= t_s)][-1])
        for t_s in [*range(0, int(until_s), CLOCK_PERIOD_S), until_s]
    ]
    timed = sorted((m for m in clocks + laps if m.t_s <= until_s), key=lambda m: m.t_s)
    entries = [EntryTiming(car=n, number=n, class_name=(classes or {}).get(n, "")) for n in laps_s]
    return entries + timed


def applied(messages, field=None):
    field = field or FieldState()
    for message in messages:
        field.apply(message)
    return field


def field_after(*args, **kwargs):
    return applied(timing_feed(*args, **kwargs))
