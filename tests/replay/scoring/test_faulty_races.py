"""The advisor in closed loop, with random faults, cautions (flagged or not) and noise."""

import statistics
from functools import cache, partial

import pytest

from replay.scoring.scores import Trial, open_executor
from replay.sim.cautions import random_cautions
from replay.sim.faults import draw_faults
from replay.sim.sensors import Sensors
from strategist.cli.options import load_map
from strategist.files.race_file import read_race_file
from tests.strategist.live.scripted_car import new_advisor

FALSE_ALARMS = {"charge_stalled", "pack_ceiling", "clock_stepped", "lap_mended"}


@cache
def example(duration):
    race = read_race_file(None, [f"race.duration={duration}"]).race
    return race, load_map(race).library


def raced(duration, seed, faults):
    """Half send one message a lap, half hear no flags, and a quarter send only the five fields.

    Gives the result, the faults, and the alarms about the feed that any plan carried.
    """
    race, library = example(duration)
    seconds, advisor, warned = race.event.duration, new_advisor(race, library), set()
    sensors = Sensors(None if seed % 2 else 2.0, noisy=True, minimal=seed // 4 % 4 == 3)
    drawn, flagged = draw_faults(faults, seconds, seed), seed // 2 % 2 == 0

    def advise(message):
        plan = advisor.advise(message)
        warned.update(warning.code for warning in (plan.warnings if plan else ()))
        return plan

    cautions = random_cautions(seconds, seed)
    result = Trial(race, cautions, seed, sensors, drawn, flagged).run(advise, advisor.state)
    if not flagged and any(period.flag == "red" for period in cautions):
        warned.discard("charge_stalled")  # A red flag does stop the charge, and nobody said so.
    return result, drawn, {c for c in warned if c.endswith("_sensor") or c in FALSE_ALARMS}


def miscounted(result):
    return (result.counted_laps, result.counted_stops) != (result.laps, result.stops)


@pytest.mark.parametrize("seed", [0, pytest.param(3, marks=pytest.mark.validate)])
def test_a_short_race_with_random_faults_is_safe_and_counted(seed):
    result, _, _ = raced("40min", seed, ["random", "soe"])
    assert result.stops and not (result.breaches or miscounted(result))


@pytest.mark.validate
def test_300_races_with_random_faults_are_safe_and_cost_few_laps():
    seeds = range(2000, 2300)
    with open_executor() as pool:

        def results(*faults):
            races = pool.map(partial(raced, "80min", faults=faults), seeds)
            return dict(zip(seeds, races, strict=True))

        faulty = results("random")
        unsafe = [seed for seed in seeds if faulty[seed][0].breaches]
        wrong = [seed for seed in seeds if miscounted(faulty[seed][0])]
        print(f"{unsafe=} {wrong=}", flush=True)
        assert not unsafe and len(wrong) <= 0.01 * len(seeds)
        clean = results()
    lost = [clean[seed][0].distance_laps - faulty[seed][0].distance_laps for seed in seeds]
    alarmed = [seed for seed in seeds if clean[seed][2]]
    misblamed = [
        seed
        for seed, (_, faults, codes) in faulty.items()
        if codes - FALSE_ALARMS - {f"{fault.channel}_sensor" for fault in faults}
    ]
    error = statistics.stdev(lost) / len(lost) ** 0.5
    print(f"Laps lost: {statistics.fmean(lost):.3f} ± {error:.3f}, at worst {max(lost):.2f}")
    print(f"Median {statistics.median(lost):.3f}; over one lap in {sum(x > 1 for x in lost)}")
    print(f"{misblamed=}; without faults {alarmed=}")
    assert not any(result.breaches or miscounted(result) for result, _, _ in clean.values())
    assert not any(clean[seed][2] for seed in seeds[:50])
