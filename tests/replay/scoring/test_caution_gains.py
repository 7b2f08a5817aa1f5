"""What the advice gains under cautions, over many paired 6 h races. All of it is simulated."""

import math

import numpy as np
import pytest

from replay.scoring.hindsight import GRID_ERROR
from replay.scoring.scores import Team, Trial, open_executor, paired_difference, race_policies
from replay.sim.cautions import Period, cautions_of, random_cautions
from strategist.files.race_file import with_overrides
from telemetry.timing.al_kamel import read_timing

pytestmark = pytest.mark.validate
SIX_HOURS = 6 * 3600
NO_QUEUE = ["flags.sc.queue=false"]


def raced(race, library, trials, *policies):
    with open_executor() as executor:
        results = race_policies(Team(race, library), trials, executor, policies)
    for name, each in results.items():
        print(name, [round(result.distance_laps, 2) for result in each])
        assert not {n: result.breaches for n, result in enumerate(each) if result.breaches}, name
    for result in results["live"]:
        assert (result.counted_laps, result.counted_stops) == (result.laps, result.stops)
    return {name: [result.distance_laps for result in each] for name, each in results.items()}


def lead(what, first, second):
    mean, error = paired_difference(first, second)
    print(f"{what}: {mean:.2f} ± {error:.2f} laps in {len(first)} races")
    return mean


def test_knowing_of_the_queue_is_worth_a_lap(race, library):
    trials = [Trial(race, random_cautions(SIX_HOURS, seed), seed) for seed in range(40)]
    knowing = raced(race, library, trials, "live")["live"]
    limited = raced(with_overrides(race, NO_QUEUE), library, trials, "live")["live"]
    assert lead("Over the advisor with no queue", knowing, limited) >= 1


def frequent_cautions(seed):
    """Shorter and more frequent than the fitted ones, and fixed, so that scores can be compared."""
    kinds = ("fcy", 170, 0.5), ("sc", 780, 0.6), ("red", 2100, 0.4)
    random, periods = np.random.default_rng([seed, 0]), []
    start = random.exponential(2700)
    while start < SIX_HOURS:
        flag, median_s, spread = kinds[random.choice(3, p=[0.45, 0.5, 0.05])]
        end = start + random.lognormal(math.log(median_s), spread)
        periods.append(Period(round(start, 1), round(end, 1), flag))
        start = end + 120 + random.exponential(2700)
    return tuple(periods)


@pytest.fixture(scope="module")
def speed_limits_alone(race, library):
    race = with_overrides(race, NO_QUEUE)
    trials = [Trial(race, frequent_cautions(seed), seed) for seed in range(24)]
    return raced(race, library, trials, "live", "hindsight")


def test_under_speed_limits_alone_the_advice_is_safe_and_behind_hindsight(speed_limits_alone):
    laps = speed_limits_alone
    assert np.all(np.divide(laps["live"], laps["hindsight"]) < 1 + GRID_ERROR)
    behind = lead("Behind hindsight", laps["hindsight"], laps["live"])
    assert behind <= 3.0, "worse than docs/simulation.md says"


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="see docs/simulation.md")
def test_under_speed_limits_alone_it_is_within_two_and_a_half_laps_of_hindsight(speed_limits_alone):
    laps = speed_limits_alone
    assert lead("Behind hindsight", laps["hindsight"], laps["live"]) <= 2.5


def six_hour_spans(timing):
    for start in range(0, int(timing.duration_s) - SIX_HOURS + 1, SIX_HOURS):
        yield tuple(
            Period(max(each.start_s - start, 0.0), each.end_s - start, each.flag)
            for each in cautions_of(timing)
            if each.end_s > start and each.start_s < start + SIX_HOURS
        )


def test_under_real_cautions_knowing_the_flags_is_worth_two_laps(race, library, public_data):
    files = sorted((public_data / "timing").rglob("*.csv"))
    spans = [(path.stem, span) for path in files for span in six_hour_spans(read_timing(path))]
    print([name for name, _ in spans])
    trials = [Trial(race, span, seed) for seed, (_, span) in enumerate(spans)]
    laps = raced(race, library, trials, "live", "flag_blind", "hindsight")
    assert lead("Behind hindsight", laps["hindsight"], laps["live"]) > 0
    assert lead("Over flag_blind", laps["live"], laps["flag_blind"]) >= 2
