"""A published timing file as the `timing` messages that its race would have sent."""

import heapq
import math
from collections.abc import Iterator
from operator import itemgetter

from telemetry.messages.timing import (
    MAX_TEXT,
    ClockTiming,
    EntryTiming,
    LapTiming,
    LiveTiming,
    TimingFlag,
)
from telemetry.timing.al_kamel import CarTiming, RaceTiming


def timed_messages(
    timing: RaceTiming, period_s: float = 1.0, end_s: float | None = None
) -> Iterator[tuple[float, LiveTiming]]:
    """Each message with its race time, in order. There is a `clock` every `period_s`.

    Time expires at `end_s`, or else as the file suggests.
    """
    for car in timing.cars.values():
        texts = {"name": car.team[:MAX_TEXT], "class_name": car.class_name[:MAX_TEXT]}
        yield 0.0, EntryTiming.model_validate({"car": car.number, "number": car.number, **texts})
    laps = map(_laps, timing.cars.values())
    yield from heapq.merge(
        _clocks(timing, period_s, end_s or timing.duration_s), *laps, key=itemgetter(0)
    )


def _laps(car: CarTiming) -> Iterator[tuple[float, LiveTiming]]:
    for laps, t_s in zip(car.lap_numbers.tolist(), car.crossings_s.tolist(), strict=True):
        yield t_s, LapTiming(car=car.number, laps=laps, t_s=t_s)


def _clocks(
    timing: RaceTiming, period_s: float, end_s: float
) -> Iterator[tuple[float, LiveTiming]]:
    finish_s = timing.winner.elapsed_s
    last_s = max(car.elapsed_s for car in timing.cars.values())
    for tick in range(math.ceil(last_s / period_s) + 1):
        t_s = tick * period_s
        shown = (c.flag for c in timing.cautions if c.start_s <= t_s < c.end_s)
        flag: TimingFlag = "finish" if t_s >= finish_s else next(shown, "green")
        yield t_s, ClockTiming(t_s=t_s, flag=flag, to_go_s=max(end_s - t_s, 0.0))
