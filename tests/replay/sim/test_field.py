"""The advisor in closed loop on the simulated field's timing: honest, dead and absurd."""

import random
import statistics
from functools import cache, partial
from itertools import pairwise

import pytest

from replay.scoring.scores import open_executor
from replay.sim.cautions import Period, flag_messages, random_cautions
from replay.sim.field import SimulatedField
from replay.sim.race import SimulatedRace
from replay.sim.sensors import Sensors
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file
from telemetry.messages.inbound import Telemetry
from telemetry.messages.timing import ClockTiming, LapTiming
from tests.strategist.live.scripted_car import new_advisor


def on_clock(change):
    return lambda m, random: m.model_copy(update=change(m)) if isinstance(m, ClockTiming) else m


def on_lap(change):
    return lambda m, random: m.model_copy(update=change(m)) if isinstance(m, LapTiming) else m


def noise(message, random):
    t_s, flags = random.uniform(0, 30_000), ["green", "yellow", "red", "finish"]
    if isinstance(message, ClockTiming):
        return ClockTiming(t_s=t_s, flag=random.choice(flags), to_go_s=random.uniform(0, 9000))
    return LapTiming(car=message.car, laps=random.randint(1, 300), t_s=t_s)


FAULTS = {
    "dead": lambda message, random: None,
    "stuck yellow": on_clock(lambda m: {"flag": "yellow"}),
    "stuck red": on_clock(lambda m: {"flag": "red"}),
    "stuck finish": on_clock(lambda m: {"flag": "finish", "to_go_s": 0.0}),
    "chatter": on_clock(lambda m: {"flag": "red" if m.t_s % 10 < 5 else "green"}),
    "a minute to go": on_clock(lambda m: {"to_go_s": 60 - m.t_s % 60}),
    "another session": on_clock(lambda m: {"t_s": m.t_s + 4000, "flag": "red"}),
    "laps doubled": on_lap(lambda m: {"laps": 2 * m.laps}),
    "noise": noise,
}


@cache
def example(*overrides):
    race = read_race_file(None, overrides).race
    return race, load_map(race).library


def raced(overrides, seed, cautions=None, fault=None, from_s=0.0, timed=True):
    """Nobody keys a flag. Gives the result, the advisor, and the timing as it truly was."""
    race, library = example(*overrides)
    cautions = random_cautions(race.event.duration, seed) if cautions is None else cautions
    car = SimulatedRace(race, flag_messages(cautions), Sensors(5.0, noisy=True), seed)
    advisor, field, truth, draws = new_advisor(race, library), None, [], random.Random(seed)
    for message in car:
        timing = list(field.advance(car.now.t_s)) if field else []
        truth += timing
        if fault and car.now.t_s >= from_s:
            timing = [FAULTS[fault](each, draws) for each in timing]
        for each in filter(None, [*timing * timed, isinstance(message, Telemetry) and message]):
            if plan := advisor.advise(each):
                car.follow(plan)
        car.read_screen(advisor.state)
        field = field or SimulatedField(race, car, advisor.plan, seed=seed)
    return car.result(), advisor, truth


def test_rivals_queue_behind_the_safety_car_and_the_advisor_finds_it():
    race, _ = example("race.duration=20min", "race.finish=leader")
    result, advisor, truth = raced(
        ("race.duration=20min", "race.finish=leader"), 0, [Period(100, 1000, "sc")]
    )
    queue_lap_s = race.track.length / (80 / 3.6)
    laps = [m for m in truth if isinstance(m, LapTiming) and 1000 - queue_lap_s < m.t_s < 1000]
    assert sum(b.t_s - a.t_s < 5 for a, b in pairwise(laps)) > 12
    assert any(
        entry.control.type == "safety_car" for entry in advisor._pipeline.race_control.entries
    )
    assert (advisor.plan.finished, advisor.plan.total_laps) == (True, result.laps)
    assert not result.breaches


def distance(overrides, fault, timed, seed):
    from_s = random.Random(seed).uniform(300, 2400)
    result, _, _ = raced(overrides, seed, None, fault, from_s, timed)
    return result.distance_laps, result.breaches, result.stranded


@pytest.mark.validate
def test_no_faulty_feed_breaks_a_limit_or_does_much_worse_than_a_dead_one():
    """A false caution looks like a true one for most of a lap, and the driver slows for it."""
    overrides, seeds = ("race.duration=80min",), range(3000, 3024)
    with open_executor() as pool:

        def gain(fault, baseline, timed=True):
            runs = list(pool.map(partial(distance, overrides, fault, timed), seeds))
            assert not timed or not any(breaches or stranded for _, breaches, stranded in runs)
            gains = [run[0] - base[0] for run, base in zip(runs, baseline or runs, strict=True)]
            mean, error = statistics.mean(gains), statistics.stdev(gains) / len(gains) ** 0.5
            print(f"{fault}: {mean:+.2f} ± {error:.2f} laps, worst {min(gains):+.2f}")
            return runs, mean + 2 * error

        none, _ = gain(None, None, timed=False)
        assert gain(None, none)[1] > 0
        dead, at_most = gain("dead", none)
        assert at_most >= 0
        for fault in list(FAULTS)[1:]:
            assert gain(fault, dead)[1] >= (-0.5 if fault == "stuck yellow" else -0.1), fault
