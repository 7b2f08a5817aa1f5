"""A realistic feed of any length: the simulated car's first stints, and then its last again."""

import functools
import itertools
from collections.abc import Iterator

from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file
from strategist.live.advisor import LiveAdvisor

HZ = 10
_STINTS = 3


def samples() -> Iterator[dict]:
    """Telemetry at 10 Hz, for ever."""
    stints = _recorded()
    cycle, before = stints[-1], stints[-2][-1]
    span_s, laps = cycle[-1]["t_s"] - before["t_s"], cycle[-1]["lap"] - before["lap"]
    yield from itertools.chain(*stints)
    for n in itertools.count(1):
        for sample in cycle:
            t_s = round(sample["t_s"] + n * span_s, 3)
            yield sample | {"t_s": t_s, "lap": sample["lap"] + n * laps}


@functools.cache
def _recorded() -> list[list[dict]]:
    """Each stint with the stop after it, as the car drives the advice with noisy sensors."""
    race = read_race_file(None, ["race.duration=24h"]).race
    advisor = LiveAdvisor(race, load_map(race).library, "dp")
    car = SimulatedRace(race, sensors=Sensors(period_s=1 / HZ, noisy=True))
    stints: list[list[dict]] = [[]]
    for message in car:
        if plan := advisor.advise(message):
            car.follow(plan)
        sample = message.model_dump(exclude_none=True)
        if stints[-1] and stints[-1][-1]["in_pit"] and not sample["in_pit"] and sample["lap"]:
            if len(stints) == _STINTS:
                break
            stints.append([])
        stints[-1].append(sample)
    return stints
