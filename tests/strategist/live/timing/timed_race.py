"""Live timing of a scripted car, merged into its telemetry in the order of arrival."""

import math
from operator import itemgetter

from telemetry.messages.timing import ClockTiming, LapTiming

END_S = 21_600.0


def clocks(from_s, to_s, flags=(), ahead_s=0.0, end_s=END_S, period=2):
    """`flags` holds (since_s, flag) on the car's clock; the official one is `ahead_s` of it."""
    for t_s in range(math.ceil(from_s), math.ceil(to_s), period):
        flag = next((flag for since_s, flag in reversed(flags) if since_s <= t_s), "green")
        to_go_s = None if end_s is None else max(end_s - t_s - ahead_s, 0)
        yield t_s, ClockTiming(t_s=t_s + ahead_s, flag=flag, to_go_s=to_go_s)


def crossings(car, times_s, first_lap, ahead_s=0.0):
    for laps, t_s in enumerate(times_s, first_lap):
        yield t_s, LapTiming(car=car, laps=laps, t_s=t_s + ahead_s)


def our_laps(car, more=0, ahead_s=0.0):
    """The crossings of a `ScriptedCar`, with `more` laps than it has driven."""
    return crossings("1", car.crossings_s, car.laps - len(car.crossings_s) + 1 + more, ahead_s)


def merged(messages, *feeds):
    dated = [(message.t_s, message) for message in messages]
    dated += [item for feed in feeds for item in feed]
    return [message for _, message in sorted(dated, key=itemgetter(0))]


def flags_shown(advisor, messages):
    """Each change of the advisor's flag, with the race time to the nearest 10 s."""
    shown = [(0, "green")]
    for message in messages:
        if advisor.accept(message).due and (flag := advisor.state().flag) != shown[-1][1]:
            shown.append((round(advisor.t_s, -1), flag))
    return shown[1:]
